"""The open image's correction by one method, cached while only the steps after it change."""

import threading
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import xarray as xr

from dsae.app.opened import Opened
from dsae.app.settings import MIE_METHODS, NETWORK, stamp_of
from dsae.app.worker import noting
from dsae.classical.mean_reference import MOST_SAMPLED
from dsae.correction import Corrector
from dsae.inference.choices import choose
from dsae.inference.image import correct
from dsae.inference.replay import Removal, Replay
from dsae.preprocess.sampling import batches_of
from dsae.preprocess.steps import plan_steps
from dsae.settings.commands import PredictSettings
from dsae.settings.conf import Values
from dsae.spectra.arrays import sampled_rows
from dsae.spectra.axis import Array
from dsae.workflow.messages import silent
from dsae.workflow.methods import classical
from dsae.workflow.predict.job import Job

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
        self._method: tuple[Corrector, list[Values]] | None = None
        self._preparing = threading.Lock()
        self._correcting = threading.Lock()

    @property
    def is_quick(self) -> bool:
        is_network_alone = self.settings.method.name == NETWORK and not self.settings.preprocess
        return is_network_alone or self._whole is not None

    def whole(self) -> xr.Dataset:
        with self._correcting, noting(self.notes):
            if self._whole is None:
                self._whole = self._correct(self.opened.image)
            return self._whole

    def part(self, numbers: Array) -> xr.Dataset:
        """These spectra, as a list."""
        if self._whole is not None:
            return self.opened.grid.picked(self._whole, numbers)
        opened = self.opened
        dims = ("spectrum", "wavenumber")
        rows = xr.DataArray(opened.rows(numbers), {"wavenumber": opened.axis}, dims, attrs=opened.image.attrs)
        return self._correct(rows)

    def _correct(self, image: xr.DataArray) -> xr.Dataset:
        """Vapour and fringes have been sought in the whole image, and are among the steps if it shows them."""
        return correct(image, *self._prepared(), keep_vapour=True, keep_fringes=True)

    def removal(self, numbers: Array) -> Removal:
        """What the method took from these spectra."""
        return self._replay.removal(self.opened.rows(numbers)[:, self.opened.axis.argsort()])

    @cached_property
    def _replay(self) -> Replay:
        return Replay.of(self.opened.image, *self._prepared(), [])

    def _prepared(self) -> tuple[Corrector, list[Values]]:
        """The corrector, and the steps before it."""
        with self._preparing, noting(self.notes):
            if self._method is None:
                job = Job(self.settings, silent, verbose=False)
                opened = self.opened
                signs = job.signs_in(Path(opened.name)) if opened.is_sampled else job.survey.signs_in(opened.image)
                job = job.choosing(choose({opened.name: signs}))
                self.notes += job.choices.notes()
                self._method = job.network or self._classical(job), job.steps[0]
            return self._method

    def _classical(self, job: Job) -> Corrector:
        """Automatic references are made from the whole image, and so are the same for any part of it."""
        axis = self.opened.axis
        method = classical(job.method, job.reference, axis, n_jobs=self.settings.n_jobs)
        if not method.learns_from_data:
            return method
        prepare, kept = plan_steps(job.steps[0], axis, partial(batches_of, self.opened.image.values))
        return method.learned_from(prepare(sampled_rows(self.opened.image.values, MOST_SAMPLED)), axis[kept])
