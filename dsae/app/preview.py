"""The open image under one set of settings: first a few of its spectra, if the method is slow, and then all."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr

from dsae.app.cached_correction import CachedCorrection
from dsae.app.opened import Opened
from dsae.app.settings import label_of, stamp_of, steps_of
from dsae.inference.image import postprocessed
from dsae.io.reading import read
from dsae.io.writing import as_dataset
from dsae.preprocess.steps import learns, parse_steps
from dsae.settings.commands import PredictSettings
from dsae.spectra.axis import Array
from dsae.workflow.messages import silent
from dsae.workflow.paths.inputs import read_input, read_steps
from dsae.workflow.predict.job import Job

# Within the app's folder, since the system's own for temporary files may be small or in memory.
SCRATCH = ".dsae-app-scratch"
_SCRATCH_RESULT = "corrected.zarr"
_MOST_PREVIEWED = 32  # spectra of a region
_QUICK_STEPS = ("crop", "normalise", "savgol")


@dataclass(eq=False)
class Preview:
    """Each of `whole` and `part` is None until it has been computed. `part` is some spectra, after their numbers."""

    correction: CachedCorrection
    settings: PredictSettings
    whole: xr.Dataset | None = None
    part: tuple[Array, xr.Dataset] | None = None
    notes: list[str] = field(default_factory=list)
    fault: str = ""

    def __post_init__(self) -> None:
        self.stamp = stamp_of(self.settings)

    @classmethod
    def of(cls, opened: Opened, settings: PredictSettings) -> "Preview":
        return cls(CachedCorrection(opened, settings), settings, as_dataset(opened.image) if opened.is_result else None)

    def under(self, settings: PredictSettings) -> "Preview":
        """The same image with these settings, keeping the work that they and the files they name leave as it is."""
        if settings == self.settings and stamp_of(settings) == self.stamp:
            return self
        before = replace(settings, postprocess=[])
        is_reusable = before == self.correction.settings and stamp_of(before) == self.correction.stamp
        if is_reusable and not self.opened.is_result:
            return Preview(self.correction, settings)
        return Preview.of(self.opened, settings)

    def is_like(self, other: "Preview") -> bool:
        """Whether both show the same spectra."""
        is_made_alike = (self.settings, self.stamp) == (other.settings, other.stamp)
        return self.opened is other.opened and (is_made_alike or self.opened.is_result)

    @property
    def opened(self) -> Opened:
        return self.correction.opened

    @property
    def label(self) -> str:
        return "Corrected" if self.opened.is_result else label_of(self.settings)

    @property
    def is_quick(self) -> bool:
        steps = parse_steps(self.settings.postprocess)
        return self.correction.is_quick and all(step["name"] in _QUICK_STEPS for step in steps)

    @property
    def has_parts(self) -> bool:
        """Whether a few spectra alone come out as they do within the image."""
        return not any(map(learns, steps_of(self.settings)))

    def correct_whole(self) -> xr.Dataset:
        return postprocessed(self.correction.whole(), read_steps(self.settings.postprocess))

    def unsampled(self) -> xr.DataArray:
        """Every corrected spectrum of the file, as `dsae.read` gives a result. For a large image that takes long."""
        opened = self.opened
        if not opened.is_sampled:
            assert self.whole is not None
            return self.whole.set_coords(["scale", "status"])["spectra"]
        if opened.is_result:
            return read_input(opened.name, opened.reading)
        return read(Path(self._scratch.name, _SCRATCH_RESULT))

    @cached_property
    def _scratch(self) -> TemporaryDirectory[str]:
        """It holds the result of the whole file, and is removed with this preview."""
        os.makedirs(SCRATCH, exist_ok=True)
        scratch = TemporaryDirectory(dir=SCRATCH, ignore_cleanup_errors=True)
        job = Job(self.settings, silent, verbose=False).for_file(Path(self.opened.name))
        job.predict(Path(self.opened.name), Path(scratch.name, _SCRATCH_RESULT), overwrite=False)
        return scratch

    def correct_part(self, numbers: Array) -> tuple[Array, xr.Dataset]:
        numbers = evenly_spread(numbers)
        return numbers, postprocessed(self.correction.part(numbers), read_steps(self.settings.postprocess))

    def at(self, numbers: Array) -> tuple[Array, xr.Dataset] | None:
        """Those of these spectra that have been corrected, as a list, after their numbers."""
        if self.whole is None:
            return self.part if self.part and np.isin(self.part[0], numbers).all() else None
        return numbers, self.opened.grid.picked(self.whole, numbers)


def evenly_spread(numbers: Array) -> Array:
    """Up to some dozens of these spectra, spread evenly over them."""
    return numbers[np.linspace(0, len(numbers) - 1, min(len(numbers), _MOST_PREVIEWED)).astype(int)]
