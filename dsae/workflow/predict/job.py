"""Reading one file, correcting it, and writing its result and its report."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsae.classical.reference import AUTO
from dsae.correction import Corrector
from dsae.errors import InputError
from dsae.inference.choices import Choices, Signs, Survey, choose
from dsae.inference.cluster import cluster, spread
from dsae.inference.dsae import DSAE
from dsae.inference.image import correct
from dsae.inference.no_correction import NoCorrection
from dsae.inference.references import AutoReference
from dsae.io.blocks import in_memory
from dsae.io.companions import files_read
from dsae.io.reading import read
from dsae.io.watching import Watch
from dsae.io.writing import STREAMED, as_dataset, check_size, files_of, fill_files
from dsae.networks.pretrained import find_model
from dsae.settings.commands import PredictSettings
from dsae.settings.conf import Values
from dsae.status import Status, has_material
from dsae.system.files import LastCheck, atomic_set, user_path
from dsae.system.workers import Workers, dask_threads
from dsae.workflow.messages import Say, silent
from dsae.workflow.methods import CLASSICAL, NO_METHOD, classical
from dsae.workflow.paths.inputs import blamed_on, read_input, read_method, read_reference, read_steps
from dsae.workflow.predict.recipe import Recipe

# A smaller image is quicker whole than in chunks.
_STREAM_ABOVE_BYTES = 128 << 20
_MANY = 0.2
_FAINT, _HIGH_QUANTILE = 0.15, 0.95  # a share of a high scale


class Job:
    """The model and the steps of a prediction, loaded once for all its inputs."""

    def __init__(self, settings: PredictSettings, say: Say, verbose: bool) -> None:
        self.settings = settings
        self.say = say
        self.verbose = verbose
        self.workers = Workers(n_jobs=settings.n_jobs)
        self._given_steps = read_steps(settings.preprocess), read_steps(settings.postprocess)
        self.method = read_method(settings.method)
        self.choices = Choices()
        self.network: DSAE | None = None
        self.reference: Any = None
        names_model = settings.model not in (None, AUTO, "general")
        if settings.method.name in CLASSICAL:
            self.reference = read_reference(settings.reference)
            if self.reference is not AUTO and names_model:
                raise InputError(
                    f"method={settings.method.name} uses a model only for reference=auto: leave out one of them"
                )
        elif settings.method.name == NO_METHOD:
            if settings.reference or names_model:
                raise InputError("method=none applies only the steps: leave out the reference and the model")
        elif settings.reference:
            raise InputError("the network needs no reference: leave it out, or add method=me_emsc")
        self._load_network()
        self.survey = self._survey()
        self._surveyed: dict[Path, tuple[Watch, xr.DataArray]] = {}

    @property
    def steps(self) -> tuple[list[Values], list[Values]]:
        """Those before and after descattering, with the ones that the run has chosen by itself."""
        first, last = self._given_steps
        return [*self.choices.steps, *first], last

    def _load_network(self) -> None:
        settings = self.settings
        if settings.method.name == NO_METHOD or (settings.method.name in CLASSICAL and not self._has_auto_reference()):
            return
        model = find_model(self.choices.model if settings.model in (None, AUTO) else settings.model)
        network = DSAE._of(
            model, device=settings.device, precision=settings.precision, n_jobs=settings.n_jobs, engine=settings.engine
        )
        if self._has_auto_reference():
            self.reference = AutoReference(network)
        else:
            self.network = network

    def _has_auto_reference(self) -> bool:
        return self.reference is AUTO or isinstance(self.reference, AutoReference)

    def _survey(self) -> Survey:
        settings = self.settings
        general = self.reference.network() if self._has_auto_reference() else self.network
        corrector = NoCorrection() if self.method.name == NO_METHOD else self.network
        return Survey.before(
            corrector,
            [step for steps in self._given_steps for step in steps],
            settings.keep_vapour,
            settings.keep_fringes or self.method.name == "fringe_emsc",
            general if settings.model in (None, AUTO) else None,
        )

    def signs_in(self, source: Path) -> Signs:
        """What a file shows. Small files are kept in memory until they are corrected, so that they are read once."""
        if not self.survey.is_needed:
            return Signs()
        watch = Watch(files_read(source))
        image = self.read(source)
        kept = sum(each.nbytes for _, each in self._surveyed.values())
        is_for_cluster = self.settings.dask.scheduler or self.settings.dask.workers
        if not (image.chunks or is_for_cluster) and (not kept or is_small(kept + image.nbytes)):
            self._surveyed[source] = watch, image
        with dask_threads(self.settings.n_jobs), blamed_on(source):
            return self.survey.signs_in(image)

    def choosing(self, choices: Choices) -> "Job":
        """A copy that corrects with these choices."""
        job = copy.copy(self)
        job.choices = choices
        if choices.mirror != self.choices.mirror:
            job._load_network()
        return job

    def for_files(self, sources: list[Path]) -> "Job":
        """A copy with the choices that these files call for. It says what they are."""
        job = self.choosing(choose({str(source): self.signs_in(source) for source in sources}))
        job.say_choices()
        return job

    def say_choices(self) -> None:
        for note in self.choices.notes():
            self.say(note)

    def recipe(self) -> Recipe:
        settings = replace(self.settings, method=self.method)
        if self.network:
            return Recipe(settings, self.steps, self.network.model_.checksum(), None)
        if isinstance(self.reference, AutoReference):
            return Recipe(settings, self.steps, self.reference.network().model_.checksum(), AUTO)
        reference = np.ravel(self.reference).tolist() if isinstance(self.reference, tuple) else self.reference
        return Recipe(settings, self.steps, "", reference or NO_METHOD)

    @contextmanager
    def on_cluster(self) -> Iterator[None]:
        """Within the block, the work goes to the cluster that the settings name, if any."""
        threads = self.workers
        with cluster(self.settings.dask.scheduler, self.settings.dask.workers) as client:
            self.workers = replace(threads, client=client)
            try:
                yield
            finally:
                self.workers = threads

    def for_worker(self) -> "Job":
        """A silent copy for one thread of another process, which may stand in another folder."""
        job = copy.copy(self)
        job.settings = replace(self.settings, n_jobs=1)
        if isinstance(axis := self.settings.wavenumbers, str):
            job.settings = replace(job.settings, wavenumbers=str(user_path(axis).absolute()))
        job.say, job.verbose, job.workers = silent, False, Workers(n_jobs=1)
        job.survey, job._surveyed = Survey(False, False, None), {}
        job.network = self.network and copy.copy(self.network).set_params(n_jobs=1)
        return job

    def predict(
        self, source: Path, output: Path, overwrite: bool, last_check: LastCheck | None = None
    ) -> tuple[xr.DataArray, xr.Dataset]:
        """Write the result, and return the input beside it. A `last_check` must refuse an input that has changed."""
        if last_check is None:
            last_check = partial(_check_unchanged, Watch(files_read(source)))
        image = self.read(source)
        result = self.corrected(image, source, output)
        with atomic_set(files_of(output), overwrite, last_check) as temporaries:
            fill_files(result, output.suffix, temporaries, self.settings.mat_layout, self.workers, self.verbose)
        # Reading a streamed result back is far cheaper than computing it again.
        return image, read_result(output) if result.chunks else result

    def read(self, source: Path) -> xr.DataArray:
        """In memory, unless it is large or its chunks are for a cluster to read."""
        watch, image = self._surveyed.pop(source, (None, None))
        if watch and image is not None and watch.stamp == Watch(files_read(source)).stamp:
            return image
        with dask_threads(self.settings.n_jobs):
            image = read_input(source, self.settings)
            with blamed_on(source):
                return image.compute() if image.chunks and is_small(image.nbytes) and not self.workers.client else image

    def corrected(self, image: xr.DataArray, source: Path, output: Path) -> xr.Dataset:
        """Not yet computed if it is in chunks, and the format of `output` is written so."""
        with dask_threads(self.settings.n_jobs), blamed_on(source):
            image = spread(image, self.workers.threads) if self.workers.client else image
            result = correct(image, self._corrector(image), *self.steps, keep_vapour=True, keep_fringes=True)
        result.attrs |= self.choices.attrs
        check_size(result, output)
        if not result.chunks or output.suffix.lower() in STREAMED:
            return result
        with blamed_on(source):
            return in_memory(result, self.workers, "Correcting" if self.verbose else "")

    def summarise(self, source: Path, output: Path, result: xr.Dataset) -> None:
        for line in self.summary(source, output, result):
            self.say(line)

    def summary(self, source: Path, output: Path, result: xr.Dataset) -> Iterator[str]:
        """A line with the count of each status, and any advice."""
        counts = np.bincount(result["status"].values.ravel(), minlength=len(Status))
        axis = result["wavenumber"].values
        tally = ", ".join(f"{counts[status]} {status.label}" for status in Status if counts[status])
        total = "1 spectrum" if counts.sum() == 1 else f"{counts.sum()} spectra"
        yield f"{source} -> {output}: {total} over {axis.min():.0f}-{axis.max():.0f} cm-1 ({tally})"
        many = _are_many(result["status"].values, result["scale"].values)
        if counts[Status.INVALID] == counts.sum():
            yield "Every spectrum is invalid: it is constant, or has too few values. Check the file and its range."
        if many[Status.NOT_CONVERGED]:
            automatic = isinstance(self.reference, AutoReference)
            remedy = "method=crmiesc" if automatic else "reference=auto"
            yield f"Many spectra did not converge, and their bands may be upside down. Try {remedy}, or the network."
        if many[Status.UNFAMILIAR] and any(step["name"] == "remove" for steps in self.steps for step in steps):
            yield (
                "Many spectra are marked unfamiliar. So is any in which remove found far more wax or water than "
                "sample. For water, crop the O-H stretch away first, with {name:crop,limits:[1000,3000]}."
            )
        elif many[Status.UNFAMILIAR] and self.method.name != NO_METHOD:
            yield (
                "Many spectra are unfamiliar to this model, so their chemistry may be wrong. Check the units and the "
                "kind of slide. With scatter-free spectra of the sample, train a model for it: "
                "dsae train data=pure 'data.files=[...]' output=mine.safetensors"
            )

    def report(self, image: xr.DataArray, result: xr.Dataset, path: Path) -> None:
        from dsae.inference.replay import Replay
        from dsae.report.pages import prediction_page

        # The memory that a thread has used for chunks stays with it, and a report needs much for its libraries.
        with dask_threads(1) if image.chunks or result.chunks else nullcontext():
            replay = Replay.of(image, self._corrector(image), *self.steps)
            prediction_page(image, result, replay).save(path, self.settings.overwrite)
        self.say(f"Report: {path}")

    def _corrector(self, image: xr.DataArray) -> Corrector:
        if self.method.name == NO_METHOD:
            return NoCorrection()
        axis = image["wavenumber"].values
        return self.network or classical(self.method, self.reference, axis, self.verbose, self.settings.n_jobs)


def _are_many(status: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """For each status, whether it is that of many spectra. The faint halo around a cell is often unfamiliar."""
    material = has_material(status)
    sizes = abs(scale[material])
    is_faint = sizes < _FAINT * np.quantile(sizes, _HIGH_QUANTILE) if material.any() else np.zeros(0, bool)
    counted = status[material][~is_faint | (status[material] == Status.NOT_CONVERGED)]
    return np.bincount(counted, minlength=len(Status)) > _MANY * len(counted)


def _check_unchanged(watch: Watch, _written: list[Path]) -> None:
    watch.check()


def is_small(size: int) -> bool:
    """Whether an image of so many bytes is corrected whole."""
    return size < _STREAM_ABOVE_BYTES


def read_result(path: Path) -> xr.Dataset:
    return as_dataset(read(path, "absorbance"))
