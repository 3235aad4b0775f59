"""Computing a Dask result block by block, so that memory follows neither the width nor the height of its image."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dsae.io.checksums import check_unchanged
from dsae.io.image import pixel_chunks
from dsae.io.workers import Workers
from dsae.spectra.axis import Array
from dsae.spectra.threads import progress

Place = tuple[slice, ...]


class Block(NamedTuple):
    """Some variables by name, at the `place` of the image or list that has a slice for each of its dimensions."""

    place: Place
    arrays: dict[str, Array]


# Gives a writer the blocks of the variables that it names.
Blocks = Callable[[Sequence[str]], Iterator[Block]]


def block_shape(spectra: xr.DataArray) -> tuple[int, ...]:
    """The rows and columns of a block, or its number of spectra. Only those at the far edges are smaller."""
    if spectra.chunks:
        return tuple(map(max, spectra.chunks[:-1]))
    return pixel_chunks(spectra.shape, spectra.dtype.itemsize, range(spectra.ndim - 1))[:-1]


def compute_blocks(result: xr.Dataset, names: Sequence[str], workers: Workers, label: str = "") -> Generator[Block]:
    """Compute the named variables in blocks of `block_shape`, and yield them in any order. `label` shows progress."""
    shape = block_shape(result["spectra"])
    counts = [-(-size // step) for size, step in zip(result["spectra"].shape, shape, strict=False)]
    arrays = {name: result[name].data for name in names}
    lazy = {name: _in_blocks(values, shape) for name, values in arrays.items() if result[name].chunks}

    def block_place(index: tuple[int, ...]) -> Place:
        sides = zip(index, shape, result["spectra"].shape, strict=False)
        return tuple(slice(i * step, min((i + 1) * step, size)) for i, step, size in sides)

    def held_at(place: Place) -> Block:
        return Block(place, {name: values[place] for name, values in arrays.items() if name not in lazy})

    if not lazy:
        yield from map(held_at, map(block_place, np.ndindex(*counts)))
        return
    import dask

    graph = dict(dask.highlevelgraph.HighLevelGraph.merge(*(values.dask for values in lazy.values())))
    get = dask.get
    if workers.client and workers.client.futures_of(list(lazy.values())):
        # Only the client can name the chunks that were persisted on its cluster.
        get, workers = workers.client.get, Workers(n_jobs=workers.threads)

    def task(index: tuple[int, ...]) -> tuple[None, Callable[[], Block]]:
        keys = {name: (values.name, *index, *[0] * (values.ndim - len(index))) for name, values in lazy.items()}
        compute = partial(get, dask.optimization.cull(graph, list(keys.values()))[0])
        return None, partial(_computed, compute, keys, held_at(block_place(index)))

    with closing(workers.as_finished(map(task, np.ndindex(*counts)))) as finished:
        for _, outcome in progress(finished, label, int(np.prod(counts))):
            try:
                block = outcome()
            except Exception:
                # A file that is being replaced may look damaged.
                check_unchanged(result["spectra"])
                raise
            yield block


def in_memory(result: xr.Dataset, workers: Workers, label: str = "") -> xr.Dataset:
    """Compute the whole result. `result.compute()` would hold it twice, and leave warnings in a cluster's logs."""
    pixels = result["spectra"].dims[:-1]
    names = [str(name) for name, each in result.data_vars.items() if each.chunks and each.dims[: len(pixels)] == pixels]
    whole = {name: np.empty(result[name].shape, result[name].dtype) for name in names}
    with closing(compute_blocks(result, names, workers, label)) as blocks:
        for place, arrays in blocks:
            for name, values in arrays.items():
                whole[name][place] = values
    return result.assign({name: result[name].copy(deep=False, data=values) for name, values in whole.items()}).compute()


def _in_blocks(values: Any, shape: tuple[int, ...]) -> Any:
    return values.rechunk((*shape, *values.shape[len(shape) :]))


def _computed(compute: Callable[[Any], Any], keys: dict[str, Any], held: Block) -> Block:
    return Block(held.place, held.arrays | dict(zip(keys, compute(list(keys.values())), strict=True)))
