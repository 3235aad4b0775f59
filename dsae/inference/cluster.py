"""Running on worker processes, or on a Dask cluster."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import xarray as xr

from dsae.errors import InputError, require
from dsae.io.image import CHUNK_BYTES, pixel_chunks
from dsae.system.processes import Processes

_CHUNKS_PER_THREAD = 4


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
