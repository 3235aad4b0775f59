"""Reading one file, correcting it on this machine or on a cluster, and writing its result and its report."""

import copy
import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from dsae.classical.reference import AUTO
from dsae.io.blocks import in_memory
from dsae.io.checksums import Watch
from dsae.io.files import LastCheck, atomic_set, user_path
from dsae.io.image import CHUNK_BYTES, pixel_chunks
from dsae.io.paths import blamed_on, expand, read_input
from dsae.io.reading import read
from dsae.io.recognise import files_read
from dsae.io.workers import Processes, Workers, dask_threads
from dsae.io.writing import STREAMED, as_dataset, check_size, files_written, fill_files
from dsae.model.references import FEWEST_SPECTRA
from dsae.prediction.choices import Signs
from dsae.prediction.method import Method
from dsae.prediction.settings import PredictSettings
from dsae.preprocess.from_settings import NO_METHOD
from dsae.spectra.errors import InputError, Say, require, setting, silent
from dsae.spectra.status import Status, has_material

_CHUNKS_PER_THREAD = 4

# A smaller image is quicker whole than in chunks.
_STREAM_ABOVE_BYTES = 128 << 20
_MANY = 0.2
_FAINT, _HIGH_QUANTILE = 0.15, 0.95  # a share of a high scale


@contextmanager
def cluster(scheduler: str | None = None, workers: int | None = None) -> Iterator[Any]:
    """Yields a client of an existing scheduler, or new local workers, or with neither None.

    It does not become Dask's default, so the cluster gets only the work that is handed to it.
    """
    if scheduler is None and workers is None:
        yield None
        return
    if scheduler is not None and workers is not None:
        raise InputError("dask.scheduler joins a cluster and dask.workers starts one: give only one of them")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"dask.workers is {workers!r}: give a positive whole number")
    if workers:
        # Dask's own local cluster would listen on ports, and run the code of any user who connects.
        with closing(Processes(workers)) as processes:
            yield processes
        return
    distributed = require("distributed", "cluster")
    keys = distributed.Security()
    if str(scheduler).startswith("tls://") and not (keys.tls_ca_file and keys.tls_client_cert):
        raise InputError(
            f"{scheduler} needs your keys: set the variable DASK_DISTRIBUTED__COMM__TLS__CA_FILE, "
            "and those that end in TLS__CLIENT__CERT and TLS__CLIENT__KEY, to their files"
        )
    with ExitStack() as stack:
        stack.enter_context(_without_client_logs())
        try:
            client = distributed.Client(scheduler, timeout=10, set_as_default=False)
            # As a context it would make itself the default.
            stack.callback(client.close)
            client.wait_for_workers(1, timeout=60)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler with workers answers at {scheduler}: check the address, and any keys"
            ) from error
        yield client


@contextmanager
def _without_client_logs() -> Iterator[None]:
    """A client that loses its scheduler logs tracebacks, and the run has a line of its own for that."""

    def refuse(record: logging.LogRecord) -> bool:
        return False

    with ExitStack() as stack:
        for logger in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            logger.addFilter(refuse)
            stack.callback(logger.removeFilter, refuse)
        yield


def spread(image: xr.DataArray, threads: int) -> xr.DataArray:
    """The image in enough chunks that every thread gets several."""
    wanted = _CHUNKS_PER_THREAD * threads
    if image.chunks and image.data.npartitions >= wanted:
        return image
    most_bytes = min(CHUNK_BYTES, image.nbytes // wanted)
    chunks = pixel_chunks(image.shape, image.dtype.itemsize, range(image.ndim - 1), most_bytes=most_bytes)
    return image.chunk(dict(zip(image.dims, chunks, strict=True)))


class Job:
    """The model and the steps of a prediction, loaded once for all its inputs."""

    def __init__(self, settings: PredictSettings, say: Say, verbose: bool) -> None:
        self.settings = settings
        self.say = say
        self.verbose = verbose
        self.workers = Workers(n_jobs=settings.n_jobs)
        self.method = Method.loaded(settings)
        self._surveyed: dict[Path, tuple[Watch, xr.DataArray]] = {}

    def signs_in(self, source: Path, file_count: int = 1) -> Signs:
        """What one of so many files shows. Small ones are kept until they are corrected, so that they are read once."""
        survey = self.method.survey(file_count)
        if not survey.is_needed:
            return Signs()
        watch = Watch(files_read(source))
        image = self.read(source)
        kept = sum(each.nbytes for _, each in self._surveyed.values())
        is_for_cluster = self.settings.dask.scheduler or self.settings.dask.workers
        if not (image.chunks or is_for_cluster) and (not kept or is_small(kept + image.nbytes)):
            self._surveyed[source] = watch, image
        with dask_threads(self.settings.n_jobs), blamed_on(source):
            return survey.signs_in(image)

    def method_for(self, signs: Mapping[str, Signs]) -> Method:
        """The one that inputs with these signs call for. Its references are from them, or from `reference_from`."""
        if not self.settings.reference_from:
            return self.method.for_signs(signs)
        paths = expand(self.settings.reference_from)[0]
        pooled = {str(path): self.signs_in(path, len(paths)) for path in paths}
        others = {name: own._replace(sample=Signs().sample) for name, own in signs.items() if name not in pooled}
        return self.method.for_signs(pooled | others)

    def use(self, method: Method) -> None:
        """Correct with this from now on, and say what it has decided by itself."""
        self.method = method
        for note in method.choices.notes():
            self.say(note)

    def for_file(self, source: Path) -> Self:
        """This job, with the choices and the references that one file calls for."""
        self.use(self.method_for({str(source): self.signs_in(source)}))
        return self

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
        job.method, job._surveyed = self.method.on_one_thread(), {}
        return job

    def predict(
        self, source: Path, output: Path, overwrite: bool, last_check: LastCheck | None = None
    ) -> tuple[xr.DataArray, xr.Dataset]:
        """Write the result, and return the input beside it. A `last_check` must refuse an input that has changed."""
        if last_check is None:
            last_check = partial(_check_unchanged, Watch(files_read(source)))
        image = self.read(source)
        result = self.corrected(image, source, output)
        with atomic_set(files_written(output), overwrite, last_check) as temporaries:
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
            result = self.method.correct(image, self.verbose)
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
        lacks_references = self.method.reference is AUTO and "references" not in result.attrs
        if lacks_references and counts[Status.OK] >= FEWEST_SPECTRA:
            yield (
                "Each spectrum was corrected without references, because too few of the spectra that were sampled for "
                "them hold material. Shape may then bias band ratios. To get references, give reference_from a raw "
                "file with more material."
            )
        if many[Status.NOT_CONVERGED]:
            remedy = setting("method", "crmiesc") if self.method.network else setting("reference", "auto")
            yield f"Many spectra did not converge, and their bands may be upside down. Try {remedy}, or the network."
        if many[Status.UNFAMILIAR] and any(step["name"] == "remove" for steps in self.method.steps for step in steps):
            yield (
                "Many spectra are marked unfamiliar. So is any in which remove found far more wax or water than "
                "sample. For water, crop the O-H stretch away first, with {name:crop,limits:[1000,3000]}."
            )
        elif many[Status.UNFAMILIAR] and self.settings.method.name != NO_METHOD:
            yield (
                "Many spectra are unfamiliar to this model, so their chemistry may be wrong. Check the units and the "
                "kind of slide. With scatter-free spectra of the sample, train a model for it: "
                "dsae train data=pure 'data.files=[...]' output=mine.safetensors"
            )

    def report(self, image: xr.DataArray, result: xr.Dataset, path: Path) -> None:
        from dsae.prediction.image import Replay
        from dsae.prediction.report import prediction_page

        # The memory that a thread has used for chunks stays with it, and a report needs much for its libraries.
        with dask_threads(1) if image.chunks or result.chunks else nullcontext():
            replay = Replay.learn(image, self.method.corrector(image["wavenumber"].values), *self.method.steps)
            prediction_page(image, result, replay).save(path, self.settings.overwrite)
        self.say(f"Report: {path}")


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
