"""Time and memory of `analyze` on large images."""

import tempfile
from pathlib import Path

import dask.array
import xarray as xr

import dsae
from benchmarks.common import Figures, command, image_of, peak_of
from dsae.simulate import phantom

_WIDTH = 920
_TILE_LINES = 4
_RUNS = {"default": (), "with MCR-ALS and a report": ("mcr=4", "report=report.html")}


def analyze() -> Figures:
    axis, spectra = image_of(_TILE_LINES * _WIDTH)
    small = xr.DataArray(spectra.reshape(_TILE_LINES, _WIDTH, -1), {"wavenumber": axis}, ("y", "x", "wavenumber"))
    tile = dask.array.from_array(dsae.correct(small)["spectra"].values, -1)
    seconds = {}
    for lines in (92, 920):
        cube = xr.DataArray(dask.array.tile(tile, (lines // _TILE_LINES, 1, 1)), small.coords, small.dims)
        with tempfile.TemporaryDirectory() as folder:
            dsae.write(cube, Path(folder, "cube.hdr"))
            for name, options in _RUNS.items():
                label = f"{cube.nbytes / 1e9:.1f} GB, {name}"
                arguments = ("analyze", "input=cube.hdr", "output=out", "overwrite=true", *options)
                seconds[lines, name], peak = peak_of(*arguments, folder=folder)
                yield f"{label}, seconds", seconds[lines, name]
                yield f"{label}, peak resident GB", peak
    for name in _RUNS:
        yield f"{name}, time for ten times the size", seconds[920, name] / seconds[92, name]


def objects() -> Figures:
    """A whole `analyze` with objects and errors, of an image of cells and of ten such images in one."""
    axis = image_of(1)[0]
    cells = phantom(axis, (128, 128)).spectra
    seconds = []
    for copies in (1, 10):
        with tempfile.TemporaryDirectory() as folder:
            image = dask.array.tile(dask.array.from_array(cells, (16, -1, -1)), (copies, 1, 1))
            dsae.write(xr.DataArray(image, {"wavenumber": axis}, ("y", "x", "wavenumber")), Path(folder, "raw/a.hdr"))
            command("predict", "input=raw/", "output=clean/", "format=zarr", folder=folder)
            took, peak = peak_of(
                "analyze", "input=clean/", "output=out", "objects=auto", "overwrite=true", folder=folder
            )
            assert "lipid_error" in Path(folder, "out/objects.csv").read_text("utf-8")
            seconds.append(took)
            yield f"{128 * copies} x 128, seconds", took
            yield f"{128 * copies} x 128, peak resident GB", peak
    yield "time for ten times the size", seconds[1] / seconds[0]
