"""`predict` at scale: a whole slide, a cluster, and a batch of thousands of files. Linux only."""

import os
import shutil
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import dask.array
import numpy as np
import xarray as xr

import dsae
from benchmarks.common import ROOT, Figures, image_of, peak_of, timed
from benchmarks.release import python_with, released

_TILE_SIDE = 128
_TILE_STEP = 3.857  # cm⁻¹, as an Agilent instrument has it at a resolution of 8
_CUBE_WIDTH = 612
_COPY_BYTES = 1 << 24
_FILES = 500


class Cost(NamedTuple):
    seconds: float
    peak_gb: float


def mosaic() -> Figures:
    """The tiles are links to one file, and the larger result takes 10 GB of the disk."""
    for columns, rows in ((20, 1), (40, 5)):
        with _folder() as folder:
            size = _write_mosaic(folder, columns, rows)
            label = f"{columns} x {rows} tiles, {size / 1e9:.1f} GB"
            for extra, kind in (([], ""), (["report=out.html"], " with a report")):
                cost = _predict(folder, "input=slide.dmt", "output=out.zarr", *extra)
                yield f"{label}, peak resident GB{kind}", cost.peak_gb
                yield f"{label}, seconds{kind}", cost.seconds


def streaming() -> Figures:
    """Beside a copy by plain reads and writes. They take turns, and neither waits for the disk."""
    run = ("input=cube.hdr", "output=out.zarr")
    with _folder() as folder:
        size = _write_cube(folder, 1224)
        turns = [
            (*_predict(folder, *run), _copy_seconds(folder / "cube.img"), _predict(folder, *run, "method=none").seconds)
            for _ in range(3)
        ]
    seconds, peak, copy, uncorrected = np.min(turns, axis=0)
    yield f"{size / 1e9:.1f} GB, peak resident GB", peak
    yield "seconds", seconds
    yield "seconds of a copy", copy
    yield "time over a copy's", seconds / copy
    yield "time with method=none over a copy's", uncorrected / copy


def cluster() -> Figures:
    """ME-EMSC from ENVI to Zarr. The times include the start of the workers, and the small image fills the caches."""
    run = ("input=cube.hdr", "output=out.zarr", "method=me_emsc", "reference=auto")
    with _folder() as small, _folder() as large:
        sizes = [_write_cube(small, 8), _write_cube(large, 144)]
        costs = [_predict(folder, *run, "dask.workers=2") for folder in (small, large)]
        for size, cost in zip(sizes, costs, strict=True):
            yield f"{size / 1e9:.2f} GB on two workers, seconds", cost.seconds
            yield f"{size / 1e9:.2f} GB on two workers, the client's peak resident GB", cost.peak_gb
        alone = _predict(large, *run, "dask.workers=1").seconds
    yield f"{sizes[1] / 1e9:.2f} GB on one worker, seconds", alone
    yield "speed on two workers over that on one", alone / costs[1].seconds


def batch() -> Figures:
    """Files of one spectrum each, beside release 1.2.0. The time of a batch of two is taken off."""
    axis, spectra = image_of(_FILES)
    with _folder() as folder, released("1.2.0") as release:
        for name, count in (("few", 2), ("many", _FILES)):
            (folder / name).mkdir()
            for number, spectrum in enumerate(spectra[:count]):
                np.savetxt(folder / name / f"{number}.dpt", np.column_stack([axis, spectrum]), "%.5f", "\t")

        def seconds(source: Path, name: str) -> np.ndarray:
            shutil.rmtree(folder / "out", ignore_errors=True)
            run = ("-m", "dsae", "predict", f"input={name}", "output=out/", "units=absorbance")
            start = _clocks()
            python_with(source, *run, folder=str(folder), cache=f"{folder}/cache")
            return _clocks() - start

        def milliseconds(source: Path) -> np.ndarray:
            start = np.min([seconds(source, "few") for _ in range(2)], axis=0)
            return 1000 * (seconds(source, "many") - start) / (_FILES - 2)

        times = zip(("time", "processor time"), milliseconds(ROOT), milliseconds(release), strict=True)
    for clock, ours, theirs in times:
        yield f"{clock}, ms for each file", ours
        yield f"{clock}, ms for each file of the release", theirs
        yield f"{clock} over the release's", ours / theirs


def _clocks() -> np.ndarray:
    """In seconds: the wall clock, and the processor time of the child processes that have ended."""
    times = os.times()
    return np.array([times.elapsed, times.children_user + times.children_system])


@contextmanager
def _folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def _predict(folder: Path, *arguments: str) -> Cost:
    shutil.rmtree(folder / "out.zarr", ignore_errors=True)
    return Cost(*peak_of("predict", *arguments, folder=str(folder), repeats=1))


def _copy_seconds(source: Path) -> float:
    target = source.with_name("copy")
    with source.open("rb") as reader, target.open("wb") as writer:
        seconds = timed(lambda: shutil.copyfileobj(reader, writer, _COPY_BYTES))[0]
    target.unlink()
    return seconds


def _write_cube(folder: Path, rows: int) -> int:
    """An ENVI file that is interleaved by pixel. Returns its size in bytes."""
    axis, spectra = image_of(4 * _CUBE_WIDTH)
    lines = dask.array.from_array(spectra.reshape(4, _CUBE_WIDTH, -1), -1)
    cube = xr.DataArray(dask.array.tile(lines, (rows // 4, 1, 1)), {"wavenumber": axis}, ("y", "x", "wavenumber"))
    dsae.write(cube, folder / "cube.hdr")
    return cube.nbytes


def _write_mosaic(folder: Path, columns: int, rows: int) -> int:
    """An Agilent mosaic. Returns the size of its tiles in bytes."""
    own, spectra = image_of(_TILE_SIDE**2)
    numbers = np.arange(np.ceil(own.min() / _TILE_STEP), own.max() / _TILE_STEP)
    order = np.argsort(own)
    tile = np.array([np.interp(_TILE_STEP * numbers, own[order], spectrum[order]) for spectrum in spectra], "<f4")
    (folder / "tile").write_bytes(bytes(1020) + tile.T.tobytes())
    for x, y in np.ndindex(columns, rows):
        os.link(folder / "tile", folder / f"slide_{x:04}_{y:04}.dmd")
    axis = struct.pack("<d4xi4xi", _TILE_STEP, int(numbers[0]), len(numbers))
    units = b"Wavenumber" + struct.pack("<3i", 4, 10, 1) + b"Absorbance"
    (folder / "slide.dmt").write_bytes(bytes(2216) + axis + units + bytes(4))
    return tile.nbytes * columns * rows
