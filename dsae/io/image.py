"""Building the labelled images that readers return, and placing spectra on a grid by their stage positions."""

import math
import os
import time
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from dsae.io.limits import check_channels, check_memory, check_unpacks
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, setting

_Labelled = TypeVar("_Labelled", xr.DataArray, xr.Dataset)

# Fewer points than this fall near a grid by chance, so they must fit it more closely.
FEW_POINTS = 9
_FEWEST_WITH_BACKLASH = 4
# How far the positions on one line may lie apart, in steps of the grid.
_JITTER = 0.48
_JITTER_OF_FEW = 0.15
_ROUNDING = 0.01
_SEPARATION = 1.1  # the least ratio of a gap between two lines to a gap within one
_OFF_STEP = 0.1  # how far a distance between lines may be from a whole number of steps
_UNEVEN_STEP = 0.25  # the same, where no line is missing
# Shares of a grid's pixels.
_MOSTLY_FILLED = 0.5
_LEAST_FILLED = 0.1
_POINTS_PER_LINE = 3
_POINTS_PER_WIDE_LINE = 1.75
_MOST_GROUPINGS = 8

# About this many bytes of a streamed image are worked on at a time.
CHUNK_BYTES = 12 << 20
_LARGEST_CHUNK = 256 << 20
# A folder's date may stay the same over changes within this time, as on a FAT disk.
_SECONDS_OF_A_DATE = 2
# What readers give, and results record, for the `units` attribute of the coordinates `x` and `y`.
POSITION_UNITS = "position_units"
_MICROMETRES = {"nm": 0.001, "um": 1.0, "mm": 1000.0}  # in each of those units
_INDEX_TYPES = (np.float32, np.float64, np.int32, np.int64)


@dataclass(frozen=True)
class GridLines:
    """The rows or the columns of a grid."""

    positions: Array
    index: Array  # the line of each point
    is_even: bool
    jitter: float = 0.0

    def __len__(self) -> int:
        return len(self.positions)


def rows_and_columns(y: Array, x: Array) -> tuple[GridLines, GridLines] | None:
    """The smallest grid on which each point has a pixel of its own. None for points that form no image."""
    grids = product(_groupings(y), _groupings(x))
    for rows, columns in sorted(grids, key=lambda grid: len(grid[0]) * len(grid[1])):
        if _is_image(rows, columns):
            return rows, columns
    return None


def _groupings(positions: Array) -> Iterator[GridLines]:
    """Each way to gather the positions into lines that lie well apart."""
    distinct = np.unique(positions)
    if len(distinct) == 1:
        yield GridLines(distinct, np.zeros(len(positions), int), is_even=True)
        return
    gaps = np.diff(distinct)
    sizes = np.unique(gaps)
    tolerances = sizes[:-1][sizes[1:] > _SEPARATION * sizes[:-1]]
    for tolerance in [0.0, *tolerances[-_MOST_GROUPINGS:]]:
        starts = distinct[np.r_[True, gaps > tolerance]]
        ends = distinct[np.r_[gaps > tolerance, True]]
        distances = np.diff(starts + ends) / 2
        jitter = (ends - starts).max() / distances.min()
        if jitter <= _allowed_jitter(len(positions)):
            yield _with_missing_lines(starts, np.searchsorted(starts, positions, side="right") - 1, distances, jitter)


def _allowed_jitter(count: int) -> float:
    if count < _FEWEST_WITH_BACKLASH:
        return _ROUNDING
    return _JITTER_OF_FEW if count < FEW_POINTS else _JITTER


def _with_missing_lines(starts: Array, index: Array, distances: Array, jitter: float) -> GridLines:
    """Lines that were skipped are put back, unless they would outnumber the others."""
    step = np.median(distances[np.rint(distances / distances.min()) == 1])
    steps = np.maximum(np.rint(distances / step), 1)
    allowed = _UNEVEN_STEP if steps.max() == 1 else _OFF_STEP
    is_even = bool(abs(distances / step - steps).max() <= allowed + jitter)
    if not is_even or steps.sum() >= 2 * len(starts):
        return GridLines(starts, index, is_even, jitter)
    places = np.r_[0, np.cumsum(steps)].astype(int)
    return GridLines(np.interp(np.arange(places[-1] + 1), places, starts), places[index], is_even, jitter)


def _is_image(rows: GridLines, columns: GridLines) -> bool:
    count = len(rows.index)
    filled = count / (len(rows) * len(columns))
    pixels = rows.index * len(columns) + columns.index
    if count == 1 or len(np.unique(pixels)) < count:
        return False
    is_even = rows.is_even and columns.is_even
    if min(len(rows), len(columns)) == 1:
        return is_even and (filled == 1 or count >= FEW_POINTS)

    has_right = np.isin(pixels + 1, pixels) & (columns.index < len(columns) - 1)
    has_above = np.isin(pixels + len(columns), pixels)
    # Rows that are staggered, as on a hexagonal grid, fill every other pixel.
    if not (has_right.any() and has_above.any()):
        return False
    # Random points can be gathered into a few wide lines, but hardly any then share a line the other way.
    is_exact = max(rows.jitter, columns.jitter) <= _ROUNDING
    if not is_exact and count < _POINTS_PER_WIDE_LINE * max(len(rows), len(columns)):
        return False
    if filled > _MOSTLY_FILLED:
        return True
    # A region of interest holds together, and a random part of a map still has several points on each line.
    is_region = (has_right | has_above).mean() > _MOSTLY_FILLED
    shares_lines = count >= _POINTS_PER_LINE * max(len(rows), len(columns))
    return is_even and count >= FEW_POINTS and filled >= _LEAST_FILLED and bool(is_region or shares_lines)


@dataclass(frozen=True)
class Hints:
    """What the user says about a file that does not say it itself."""

    variable: str | None = None
    wavenumbers: Array | None = None
    layout: str | None = None
    axis_units: str | None = None
    axis_only: bool = False  # the file is given for its axis, and need not hold spectra

    def axis(self, count: int) -> Array:
        """The given axis; two values stand for the first and last of `count` even steps."""
        if self.wavenumbers is None:
            raise InputError(f"it has no wavenumber axis: give its two ends, or a file, with {setting('wavenumbers')}")
        check_channels(count)
        given = self.wavenumbers
        return np.linspace(given[0], given[1], count) if len(given) == 2 else given

    def refuse_layout(self, actual: str | None = None) -> None:
        """For a file whose spectra lie in a known way: `actual`, or None for an image."""
        if self.layout not in (None, actual):
            raise InputError(
                f"{setting('layout', self.layout)} does not fit it, as the file says how its spectra lie: leave it out"
            )


def as_variable(dims: Sequence[Hashable], values: Any, attrs: Mapping[str, Any] | None = None) -> xr.Variable:
    """`xr.Variable`, without the import of Dask and SciPy that its check of the values would cause.

    That import would add 0.4 s to a prediction of 1 s. `fastpath` skips the check, which leaves a plain array as it is.
    """
    is_plain = type(values) is np.ndarray and values.dtype.kind in "fiubSU"
    return xr.Variable(dims, values, attrs, fastpath=is_plain)


def dimension_labels(values: Array) -> Any:
    """The coordinate of a dimension. xarray takes a pandas index as it is, and imports Dask to look at an array."""
    return pd.Index(values) if values.dtype in _INDEX_TYPES else values


def labelled(values: Any, axis: Any, coords: Mapping[str, Any] | None = None, **attrs: Any) -> xr.DataArray:
    """(y, x, wavenumber) or (spectrum, wavenumber), from values with the spectral dimension last.

    Each of `coords` is `x` or `y` of an image, or has one value per spectrum; any other is left out. The axis is
    as the file has it, and `attrs` may give its `axis_units` and the values' `units`: `read` checks all three.
    Its `position_units` go to `x` and `y`.
    """
    values = values[None] if values.ndim == 1 else values
    if values.ndim > 3 or values.dtype.kind not in "fiu" or not values.size:
        raise InputError(
            f"it holds {values.dtype} values of shape {values.shape}, which is no list or image of spectra"
        )
    check_channels(values.shape[-1])
    dims = ("y", "x") if values.ndim == 3 else ("spectrum",)
    if np.size(axis) != values.shape[-1]:
        raise InputError(
            f"there are {np.size(axis)} wavenumbers but the spectra have {values.shape[-1]} channels: "
            f"give the right ones with {setting('wavenumbers')}"
        )
    labels: dict[str, Any] = {"wavenumber": dimension_labels(np.array(axis, float).ravel())}
    for name, label in (coords or {}).items():
        if name in dims:
            if np.size(label) == values.shape[dims.index(name)]:
                labels[name] = dimension_labels(np.ravel(label))
        elif np.shape(label) == values.shape[:-1] and name not in labels:
            labels[name] = as_variable(dims, np.asarray(label))
    if values.dtype not in (np.float32, np.float64):
        values = values.astype(np.float64 if values.dtype.itemsize == 8 else np.float32)
    known = {name: value for name, value in attrs.items() if value is not None}
    units = known.pop(POSITION_UNITS, None)
    spectra = as_variable((*dims, "wavenumber"), values)
    image = xr.DataArray(spectra, labels, spectra.dims, name="spectra", attrs=known)
    for name in "xy":
        if units and name in labels:
            image.coords.variables[name].attrs["units"] = units
    return image


def position_units(image: xr.DataArray | xr.Dataset) -> str | None:
    """The unit that the coordinates `x` and `y` share, if they have one."""
    units = {label.attrs.get("units") for name, label in image.coords.variables.items() if name in ("x", "y")}
    return units.pop() if len(units) == 1 else None


def pixel_sides_um(image: xr.DataArray | xr.Dataset) -> tuple[float, float] | None:
    """The width and the height of a pixel, if the image's positions have a unit. A raster's steps may differ."""
    factor = _MICROMETRES.get(position_units(image) or "")
    if not factor or not {"x", "y"} <= set(image.dims) or min(image.sizes["x"], image.sizes["y"]) < 2:
        return None
    width, height = (factor * float(np.median(abs(np.diff(image[name].values)))) for name in "xy")
    return (width, height) if width > 0 and height > 0 else None


def pixel_size_um(image: xr.DataArray | xr.Dataset) -> float | None:
    """The side of a square with a pixel's area, if that is known."""
    sides = pixel_sides_um(image)
    return math.sqrt(math.prod(sides)) if sides else None


def with_pixel_size(image: _Labelled, size_um: float) -> _Labelled:
    """With `x` and `y` in µm. They start at 0, and run the way they did. A list of spectra has no pixels."""
    if not (isinstance(size_um, Real) and 0 < size_um < math.inf):
        raise InputError(f"pixel_um is {size_um!r}: give the size of a pixel in µm, such as 2.7")
    for name in set(image.dims) & {"x", "y"}:
        places = np.argsort(np.argsort(image[name].values, kind="stable")) * float(size_um)
        image = image.assign_coords({name: (name, places, {"units": "um"})})
    return image


def bare_axis(axis: Array, units: str | None) -> xr.DataArray:
    """What a reader returns for a file that holds an axis and no spectra."""
    return labelled(np.full(len(axis), np.nan), axis, axis_units=units)


def placed(values: Array, axis: Any, coords: Mapping[str, Any], **attrs: Any) -> xr.DataArray:
    """Listed spectra as an image if their `x` and `y` form a grid, with NaN in its holes; otherwise as a list."""
    coords = dict(coords)
    has_positions = all(_are_positions(coords.get(name), len(values)) for name in "xy")
    grid = rows_and_columns(*(np.asarray(coords[name], float) for name in "yx")) if has_positions else None
    holes = grid is not None and len(values) < len(grid[0]) * len(grid[1])
    # A few points with a name each were picked by hand, even if they share a row and a column.
    if grid is None or (holes and "name" in coords and len(values) < FEW_POINTS):
        return labelled(values, axis, coords, **attrs | {"origin": None})
    ys, xs = (lines.positions for lines in grid)
    row, column = (lines.index for lines in grid)
    pixel = row * len(xs) + column

    def spread(listed: Array) -> Array:
        check_memory(len(ys) * len(xs) * listed[:1].nbytes)
        full = np.zeros(
            (len(ys), len(xs), *listed.shape[1:]), float if holes and listed.dtype.kind in "iub" else listed.dtype
        )
        if holes and full.dtype.kind == "f":
            full[:] = np.nan
        full[row, column] = listed
        return full

    maps = {name: spread(np.asarray(label)) for name, label in coords.items() if np.shape(label) == pixel.shape}
    image = labelled(spread(values), axis, maps | {"x": xs, "y": ys}, **attrs)
    # A whole image listed line by line keeps its order, also where the positions fall.
    steps = [-1 if line[0] else 1 for line in (row, column)]
    raster = np.arange(len(ys) * len(xs)).reshape(len(ys), -1)[:: steps[0], :: steps[1]]
    return image[:: steps[0], :: steps[1]] if np.array_equal(pixel, raster.ravel()) else image


def _are_positions(label: Any, count: int) -> bool:
    label = np.asarray(label)
    return label.shape == (count,) and label.dtype.kind in "fiu" and bool(np.isfinite(label).all())


def filled_up(listed: Array, count: int) -> Array:
    """`listed` followed by NaN, for a map that was stopped before its `count` pixels were measured."""
    if len(listed) == count:
        return listed
    dtype = np.result_type(listed, np.float32)
    check_unpacks(count * dtype.itemsize * listed[:1].size, listed.nbytes)
    return np.concatenate([listed, np.full((count - len(listed), *listed.shape[1:]), np.nan, dtype)])


def pixel_chunks(
    shape: tuple[int, ...],
    itemsize: int,
    pixels: Sequence[int],
    stored: Sequence[int] | None = None,
    most_bytes: int | None = None,
) -> tuple[int, ...]:
    """The shape of chunks of whole spectra, of up to CHUNK_BYTES. A row is divided only if it is larger than that.

    `pixels` are the dimensions of the rows and the columns, or the one of a list. With the shape of the file's `stored`
    chunks, those are kept whole where that is affordable, and so are unpacked only once.
    """
    spectrum_bytes = itemsize * math.prod(size for i, size in enumerate(shape) if i not in pixels)
    chunks = [1 if i in pixels else size for i, size in enumerate(shape)]
    if stored and spectrum_bytes * math.prod(min(stored[i], shape[i]) for i in pixels) <= _LARGEST_CHUNK:
        chunks = [min(stored[i], size) if i in pixels else size for i, size in enumerate(shape)]
    for i in reversed(pixels):
        fitting = (most_bytes or CHUNK_BYTES) // max(1, itemsize * math.prod(chunks))
        chunks[i] = min(shape[i], chunks[i] * max(1, fitting))
    return tuple(chunks)


def beside(path: Path, *names: str) -> Path | None:
    """The first of `names` that is a file in the folder of `path`, in any letter case."""
    present = _spellings_in(path.parent)
    for name in names:
        for spelling in (name, present.get(name.casefold(), name)):
            if (path.parent / spelling).is_file():
                return path.parent / spelling
    return None


def _spellings_in(folder: Path) -> dict[str, str]:
    """Its entries by their names in lower case. A batch asks for each file, so an unchanged folder is listed once."""
    state = folder.stat()
    is_settled = time.time() - state.st_mtime > _SECONDS_OF_A_DATE
    listing = _listing if is_settled else _listing.__wrapped__
    return listing(os.path.abspath(folder), (state.st_ino, state.st_mtime_ns, state.st_ctime_ns))


@lru_cache(4)
def _listing(folder: str, _version: object) -> dict[str, str]:
    return {name.casefold(): name for name in os.listdir(folder)}
