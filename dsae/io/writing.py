"""`dsae.write`: choosing the writer for a path, protecting the inputs, and streaming a large result."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import xarray as xr

from dsae.io.blocks import Block, compute_blocks, in_memory
from dsae.io.checksums import check_unchanged
from dsae.io.files import PathLike, Protected, atomic_set, check_free, replacing_error, user_path
from dsae.io.formats.delimited import write_text
from dsae.io.formats.envi import DATA_SUFFIXES, envi_files, write_envi
from dsae.io.formats.hdf5 import write_hdf5
from dsae.io.formats.matlab import LAYOUTS, write_mat
from dsae.io.formats.numpy_files import write_npz
from dsae.io.formats.orange_tab import write_tab
from dsae.io.formats.zarr_store import write_zarr
from dsae.io.interrupts import HeldInterrupts
from dsae.io.limits import MAX_MEMORY_BYTES
from dsae.io.recognise import files_read
from dsae.io.replacing import clean_up_output
from dsae.io.workers import Workers, without_graph_advice
from dsae.migrations import with_nan_background
from dsae.spectra.correction import files_behind
from dsae.spectra.errors import InputError, setting
from dsae.spectra.status import EXTRA_MAPS, MAPS, declared_maps

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_CHUNK_WRITERS = {".zarr": write_zarr, ".h5": write_hdf5, ".hdf5": write_hdf5, ".nc": write_hdf5}
STREAMED = (".hdr", *_CHUNK_WRITERS)
SUFFIXES = (".npz", ".mat", ".tab", *STREAMED, *_DELIMITERS)
# Scripts find the columns and bands of these by position, as Quasar does the variables of its layout.
_BY_POSITION = (".hdr", *_DELIMITERS)
# A variable holds 2 GB, and the spectra share theirs with the axis.
_MAX_MAT_BYTES = 2**31 - 2**20


def write(
    result: xr.Dataset | xr.DataArray,
    path: PathLike,
    overwrite: bool = False,
    *,
    layout: str = "octavvs",
    verbose: bool = False,
) -> None:
    """Write what `dsae.correct` or `dsae.read` returned. The file appears only once it is complete.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        Spectra as (y, x, wavenumber) or (spectrum, wavenumber), with any maps. CSV, ENVI and the "quasar"
        layout leave out those that a corrector adds to scale, trust and status.
    path : str or os.PathLike
        Its extension names the format. Zarr, HDF5 and ENVI (`.hdr`) are computed and written chunk by chunk.
    overwrite : bool, default False
        Whether an existing file may be replaced. One that `result` was made from never is.
    layout : {"octavvs", "quasar", "saisir"}, default "octavvs"
        That of a `.mat` file.
    verbose : bool, default False
        Whether to show progress.
    """
    result = as_dataset(result)
    path = user_path(path)
    check_format(path, layout)
    check_size(result, path)
    sources = files_behind(result["spectra"]) or files_behind(result)
    check_output(path, Protected(file for source in sources for file in files_read(Path(source))), overwrite)
    if set(MAPS) <= set(result.data_vars):
        # It may be of format 1 and have been opened by xarray, or come from a corrector that gives zeros.
        result = result.assign(spectra=with_nan_background(result["spectra"], result["status"]))
    with atomic_set(files_written(path), overwrite) as temporaries:
        fill_files(result, path.suffix, temporaries, layout, Workers.from_dask(), verbose)


@without_graph_advice()
def fill_files(
    result: xr.Dataset, suffix: str, paths: list[Path], layout: str, workers: Workers, verbose: bool
) -> None:
    """Write in place, and without the checks of `write`. `paths` stand for the files of a name with that suffix."""
    suffix = suffix.lower()
    label = "Writing" if verbose else ""
    if suffix in _BY_POSITION or (suffix, layout) == (".mat", "quasar"):
        result = _without_extra_maps(result)
    if suffix in STREAMED:
        _write_streamed(result, suffix, paths, workers, label)
    else:
        whole = in_memory(result, workers, label) if result["spectra"].chunks else result
        _write_whole(whole, suffix, paths[0], layout)
    check_unchanged(result["spectra"])


def _without_extra_maps(result: xr.Dataset) -> xr.Dataset:
    """Drop the maps that the corrector added to `MAPS`. Variables that the caller added stay."""
    kept = result.drop_vars(declared_maps(result))
    kept.attrs = {name: value for name, value in result.attrs.items() if name != EXTRA_MAPS}
    return kept


def _write_streamed(result: xr.Dataset, suffix: str, paths: list[Path], workers: Workers, label: str) -> None:
    with HeldInterrupts() as held, ExitStack() as stack:

        def blocks(names: Sequence[str]) -> Iterator[Block]:
            return held.allowed_in(stack.enter_context(closing(compute_blocks(result, names, workers, label))))

        if suffix == ".hdr":
            write_envi(result, blocks, paths)
        else:
            _CHUNK_WRITERS[suffix](result, blocks, paths[0])


def _write_whole(result: xr.Dataset, suffix: str, path: Path, layout: str) -> None:
    if suffix == ".npz":
        write_npz(result, path)
    elif suffix == ".mat":
        write_mat(result, path, layout)
    elif suffix == ".tab":
        write_tab(result, path)
    else:
        write_text(result, path, _DELIMITERS[suffix])


def check_size(result: xr.Dataset, path: Path) -> None:
    """Refuse, before any of it is computed, a result that is too large for the format of `path`."""
    suffix = path.suffix.lower()
    spectra = result["spectra"]
    if suffix == ".mat" and spectra.nbytes > _MAX_MAT_BYTES:
        limit = f"a .mat variable holds at most {_MAX_MAT_BYTES / 2**30:.0f} GB"
    elif suffix not in STREAMED and spectra.chunks and spectra.nbytes > MAX_MEMORY_BYTES:
        limit = f"a {suffix} file is written from memory, up to {MAX_MEMORY_BYTES / 2**30:.0f} GB"
    else:
        return
    raise InputError(
        f"{path}: the result would take {spectra.nbytes / 2**30:.1f} GB, and {limit}: "
        f"write .zarr, .h5, .nc or .hdr, which are streamed (for a folder of results, set {setting('format', 'zarr')})"
    )


def check_format(path: Path, layout: str = "octavvs") -> str:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: dsae cannot write this kind of file: end the name with one of {' '.join(SUFFIXES)}")
    if layout not in LAYOUTS:
        raise InputError(f"the .mat layout is {layout!r}: choose from {', '.join(LAYOUTS)}")
    return path.suffix.lower()


def check_output(path: Path, inputs: Protected, overwrite: bool) -> None:
    """Refuse a result's path if any of its files is one of the inputs, or exists and may not be replaced.

    What a killed run left of that result is cleaned up first, so that no fragment is in the way.
    """
    if source := input_at_risk(path, inputs):
        raise replacing_error(path, source)
    clean_up_output(path)
    for file in files_written(path):
        check_free(file, overwrite)


def input_at_risk(path: Path, inputs: Protected) -> Path | None:
    """The input, if any, that writing to `path` would replace, or would pair with a header that is not its own."""
    for file in files_written(path):
        if source := inputs.threatened_by(file):
            return source
    if path.suffix.lower() != ".hdr":
        return None
    # A header beside a file of these kinds, under its name, changes how that file is read.
    paired = (*DATA_SUFFIXES, ".bsp", ".dmt")
    stem = path.stem.casefold()
    for source in (source for source in inputs if source.name.casefold().startswith(stem)):
        named_alike = stem in (source.stem.casefold(), source.name.casefold())
        if named_alike and source.suffix.lower() in paired and source.parent.resolve() == path.parent.resolve():
            return source
    return None


def files_written(path: Path) -> list[Path]:
    """Everything that writing to `path` may create."""
    return envi_files(path) if path.suffix.lower() == ".hdr" else [path]


def as_dataset(result: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if isinstance(result, xr.DataArray):
        maps = [name for name in (*MAPS, *declared_maps(result)) if name in result.coords]
        result = result.to_dataset(name="spectra", promote_attrs=True).reset_coords(maps)
    if not isinstance(result, xr.Dataset) or "spectra" not in result or "wavenumber" not in result["spectra"].coords:
        raise InputError("only what dsae.read or dsae.correct returns can be written: it needs spectra over wavenumber")
    if result["spectra"].ndim == 1:
        result = result.expand_dims("spectrum")
    order = ("y", "x") if set(result["spectra"].dims) == {"y", "x", "wavenumber"} else ("spectrum",)
    if set(result["spectra"].dims) != {*order, "wavenumber"}:
        raise InputError(
            f"the dimensions are {result['spectra'].dims}: name them (y, x, wavenumber) or (spectrum, wavenumber)"
        )
    return result.transpose(*order, "wavenumber", ...)
