"""The open image's correction by one method, cached while only the steps after it change."""

import threading
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import xarray as xr

from dsae.app.opened import Opened
from dsae.app.settings import MIE_METHODS, NETWORK, stamp_of
from dsae.app.worker import noting
from dsae.classical.mean_reference import MOST_SAMPLED, mean_reference
from dsae.classical.reference import MEAN
from dsae.inference.replay import Removal, Replay
from dsae.preprocess.sampling import batches_of
from dsae.preprocess.steps import plan_steps
from dsae.settings.commands import PredictSettings
from dsae.spectra.arrays import sampled_rows
from dsae.spectra.axis import Array
from dsae.workflow.predict.job import Job
from dsae.workflow.predict.method import Method

_FEW = 256  # spectra, which even a Mie method corrects in about a second


class CachedCorrection:
    """`is_wanted` says whether to correct the whole image. For a slow method, the user is asked first."""

    def __init__(self, opened: Opened, settings: PredictSettings) -> None:
        self.opened = opened
        self.settings = replace(settings, postprocess=[])
        self.stamp = stamp_of(self.settings)
        self.is_wanted = settings.method.name not in MIE_METHODS or opened.grid.count <= _FEW
        self.notes: list[str] = []
        self._whole: xr.Dataset | None = None
        self._method: Method | None = None
        self._preparing = threading.Lock()
        self._correcting = threading.Lock()

    @property
    def is_quick(self) -> bool:
        is_network_alone = self.settings.method.name == NETWORK and not self.settings.preprocess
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
        return Replay.of(self.opened.image, method.corrector(self.opened.axis), *method.steps)

    def _prepared(self) -> Method:
        """With all that is learned from the whole image, so that it is the same for any part of it."""
        with self._preparing, noting(self.notes):
            if self._method is None:
                opened = self.opened
                job = Job(self.settings, self.notes.append, verbose=False)
                signs = (
                    job.signs_in(Path(opened.name)) if opened.is_sampled else job.method.survey().signs_in(opened.image)
                )
                job.use(job.method.for_signs({opened.name: signs}))
                self._method = self._with_mean(job.method) if job.method.reference is MEAN else job.method
            return self._method

    def _with_mean(self, method: Method) -> Method:
        """With the mean of the whole image as its reference."""
        image, axis = self.opened.image.values, self.opened.axis
        prepare, kept = plan_steps(method.steps[0], axis, partial(batches_of, image))
        return replace(method, reference=mean_reference(prepare(sampled_rows(image, MOST_SAMPLED)), axis[kept]))
