"""The open image under one set of settings: first a few of its spectra, if the method is slow, and then all.

The correction is cached while only the steps after it change.
"""

import os
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr

from dsae.analysis.gauge import Gauge
from dsae.analysis.raw_files import Fingerprint, usable_raw
from dsae.analysis.settings import AnalyzeSettings
from dsae.app.opened import Opened
from dsae.app.settings import MIE_METHODS, all_steps, method_label, named_files_stamp, own_model
from dsae.app.wording import NETWORK
from dsae.app.worker import noting
from dsae.classical.reference import MEAN, MOST_SAMPLED, mean_reference
from dsae.io.reading import read
from dsae.io.writing import as_dataset
from dsae.plot.inputs import as_image
from dsae.prediction.image import Removal, Replay, postprocessed
from dsae.prediction.job import Job
from dsae.prediction.method import Method
from dsae.prediction.settings import PredictSettings
from dsae.preprocess.from_settings import read_steps
from dsae.preprocess.steps import learns, parse_steps, plan_steps
from dsae.spectra.arrays import random_batches, sampled_rows
from dsae.spectra.axis import Array
from dsae.spectra.errors import silent

_FEW = 256  # spectra, which even a Mie method corrects in about a second

# Within the app's folder, since the system's own for temporary files may be small or in memory.
SCRATCH = ".dsae-app-scratch"
_SCRATCH_RESULT = "corrected.zarr"
_MOST_PREVIEWED = 32  # spectra of a region
_QUICK_STEPS = ("crop", "normalise", "savgol")


class CachedCorrection:
    """`is_wanted` says whether to correct the whole image. For a slow method, the user is asked first."""

    def __init__(self, opened: Opened, settings: PredictSettings) -> None:
        self.opened = opened
        self.settings = replace(settings, postprocess=[])
        self.stamp = named_files_stamp(self.settings)
        self.is_wanted = settings.method.name not in MIE_METHODS or opened.grid.count <= _FEW
        self.notes: list[str] = []
        self._whole: xr.Dataset | None = None
        self.method: Method | None = None  # once it has made its choices and its references
        self._preparing = threading.Lock()
        self._correcting = threading.Lock()

    @property
    def is_quick(self) -> bool:
        settings = self.settings
        is_network_alone = settings.method.name == NETWORK and not (settings.preprocess or settings.reference_from)
        return is_network_alone or self._whole is not None

    def whole(self) -> xr.Dataset:
        with self._correcting, noting(self.notes):
            if self._whole is None:
                self._whole = self._prepared().correct(self.opened.image)
            return self._whole

    def part(self, numbers: Array) -> xr.Dataset:
        """These spectra, as a list."""
        if self._whole is not None:
            return self.opened.grid.picked(self._whole, numbers)
        opened = self.opened
        dims = ("spectrum", "wavenumber")
        rows = xr.DataArray(opened.rows(numbers), {"wavenumber": opened.axis}, dims, attrs=opened.image.attrs)
        return self._prepared().correct(rows)

    def removal(self, numbers: Array) -> Removal:
        """What the method took from these spectra."""
        return self._replay.removal(self.opened.rows(numbers)[:, self.opened.axis.argsort()])

    @cached_property
    def _replay(self) -> Replay:
        method = self._prepared()
        return Replay.learn(self.opened.image, method.corrector(self.opened.axis), *method.steps)

    def _prepared(self) -> Method:
        """With all that is learned from the whole image, so that it is the same for any part of it."""
        with self._preparing, noting(self.notes):
            if self.method is None:
                opened = self.opened
                job = Job(self.settings, self.notes.append, verbose=False)
                signs = (
                    job.signs_in(Path(opened.name)) if opened.is_sampled else job.method.survey().signs_in(opened.image)
                )
                job.use(job.method_for({opened.name: signs}))
                self.method = self._with_mean(job.method) if job.method.reference is MEAN else job.method
            return self.method

    def _with_mean(self, method: Method) -> Method:
        """With the mean of the whole image as its reference."""
        image, axis = self.opened.image.values, self.opened.axis
        prepare, kept = plan_steps(method.steps[0], axis, partial(random_batches, image))
        return replace(method, reference=mean_reference(prepare(sampled_rows(image, MOST_SAMPLED)), axis[kept]))


@dataclass(eq=False)
class Preview:
    """Each of `whole` and `part` is None until it has been computed. `part` is some spectra, after their numbers."""

    correction: CachedCorrection
    settings: PredictSettings
    whole: xr.Dataset | None = None
    part: tuple[Array, xr.Dataset] | None = None
    notes: list[str] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)  # why "whole" or "part" could not be computed
    gauge: Gauge | str = ""  # for errors, or why there is none; empty until it has been made

    def __post_init__(self) -> None:
        self.stamp = named_files_stamp(self.settings)
        if self.settings.method.name != NETWORK and not self.opened.is_result:
            self.gauge = "the spectra were not corrected by a network"

    @classmethod
    def for_settings(cls, opened: Opened, settings: PredictSettings) -> "Preview":
        return cls(CachedCorrection(opened, settings), settings, as_dataset(opened.image) if opened.is_result else None)

    def under(self, settings: PredictSettings) -> "Preview":
        """The same image with these settings, keeping the work that they and the files they name leave as it is."""
        if settings == self.settings and named_files_stamp(settings) == self.stamp:
            return self
        before = replace(settings, postprocess=[])
        is_reusable = before == self.correction.settings and named_files_stamp(before) == self.correction.stamp
        if is_reusable and not self.opened.is_result:
            return Preview(self.correction, settings)
        return Preview.for_settings(self.opened, settings)

    def is_like(self, other: "Preview") -> bool:
        """Whether both show the same spectra."""
        is_made_alike = (self.settings, self.stamp) == (other.settings, other.stamp)
        return self.opened is other.opened and (is_made_alike or self.opened.is_result)

    @property
    def opened(self) -> Opened:
        return self.correction.opened

    @property
    def fault(self) -> str:
        """Once the whole image has been tried, a few of its spectra no longer count."""
        return self.faults.get("whole", self.faults.get("part", ""))

    @property
    def label(self) -> str:
        return "Corrected" if self.opened.is_result else method_label(self.settings)

    @property
    def is_quick(self) -> bool:
        steps = parse_steps(self.settings.postprocess)
        return self.correction.is_quick and all(step["name"] in _QUICK_STEPS for step in steps)

    @property
    def has_parts(self) -> bool:
        """Whether a few spectra alone come out as they do within the image."""
        return not any(map(learns, all_steps(self.settings)))

    def correct_whole(self) -> xr.Dataset:
        return postprocessed(self.correction.whole(), read_steps(self.settings.postprocess))

    def unsampled(self) -> xr.DataArray:
        """Every corrected spectrum of the file, as `dsae.read` gives a result. For a large image that takes long."""
        opened = self.opened
        if opened.is_result:
            return opened.whole_image()
        return read(Path(self._scratch.name, _SCRATCH_RESULT)) if opened.is_sampled else self._image()

    def raw_reader(self, result: xr.DataArray) -> Callable[[], xr.DataArray] | None:
        """What gives every raw spectrum of that `unsampled` result. An opened result may have no raw file at hand."""
        opened = self.opened
        if not opened.is_result:
            return opened.whole_image
        path = Path(opened.name)
        fingerprint = Fingerprint(result.attrs, opened.grid.whole, opened.axis)
        raw = usable_raw({path: fingerprint}, AnalyzeSettings.from_values())[0]
        return raw[path].read if raw else None

    @property
    def own_model(self) -> str | None:
        """The file of the user's own network, if that has corrected the image."""
        return None if self.opened.is_result else own_model(self.settings)

    def new_gauge(self) -> Gauge:
        """It takes a few seconds. Raises `InputError`, with the reason as a clause, if there can be no errors."""
        opened, image = self.opened, self._image()
        raw: xr.DataArray | None = opened.image
        if opened.is_result:
            read_raw = self.raw_reader(image)
            raw = opened.grid.sample(read_raw()).compute() if read_raw else None
        return Gauge(image, raw, self.own_model)

    def _image(self) -> xr.DataArray:
        """The spectra that are shown, as `dsae.read` gives a result."""
        assert self.whole is not None
        return as_image(self.whole)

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
