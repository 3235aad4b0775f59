"""Arrays of spectra: converting them to rows, bridging missing values, sampling, and estimating noise."""

import math
import warnings
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning

# A run of missing channels is bridged if its neighbours are no further apart than this, in cm⁻¹,
# or if it is a single channel.
MAX_BRIDGE = 16.0
MAX_MISSING_SHARE = 0.05
# No absorbance comes near this; instruments write such numbers to mark a dead channel.
LARGEST_VALUE = 1e15
# About this many values are worked on at a time.
BLOCK_VALUES = 2_000_000
_FIRST_ROWS = 128
_CACHED_VALUES = 50_000
_CACHE_LINE = 64  # bytes

# Gives batches of (spectra, channels), the same at each call. A step draws only as many as it needs.
Batches = Callable[[], Iterator[Array]]

# Each batch is a pass over a streamed image. The later ones are for an image that is mostly background.
_BATCH_SIZES = (4096, 16384, 16384, 16384, 16384)


def channels_last(spectra: Any) -> Any:
    """Labelled spectra, or those of a result, with their channels last. Anything else stays as it is."""
    if hasattr(spectra, "data_vars"):
        if "spectra" not in spectra.data_vars:
            raise InputError("the Dataset has no variable named spectra: pass the variable that holds them")
        spectra = spectra["spectra"]
    return spectra.transpose(..., "wavenumber") if "wavenumber" in getattr(spectra, "dims", ()) else spectra


def as_rows(spectra: ArrayLike) -> tuple[Array, tuple[int, ...]]:
    """(spectra, channels) in float32 or float64, a view where possible, and the leading shape it had."""
    if hasattr(spectra, "toarray"):
        raise InputError("the spectra are a sparse matrix, which is not supported: pass spectra.toarray()")
    try:
        values = np.asarray(channels_last(spectra))
        if isinstance(spectra, np.ma.MaskedArray):
            values = np.where(np.ma.getmaskarray(spectra), np.nan, values)
        if values.dtype not in (np.float32, np.float64) and values.dtype.kind != "c":
            values = values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("the spectra are not an array of real numbers: pass absorbance values") from error
    if values.dtype.kind == "c":
        # The first words are those that scikit-learn looks for.
        raise InputError("Complex data not supported: pass the spectra as real numbers, in absorbance")
    if values.ndim == 0 or values.shape[-1] == 0:
        raise InputError("the spectra have no channels: the last dimension must be the spectral one")
    return values.reshape(-1, values.shape[-1]), values.shape[:-1]


def repair(rows: Array, axis: Array) -> tuple[Array, Array]:
    """Bridge short runs of NaN or infinity on an ascending axis, and say which rows are then usable.

    A constant row is not. The input is copied only if something has to be bridged.
    """
    with np.errstate(all="ignore"):
        damaged = np.flatnonzero(~(np.vecdot(rows, rows) < LARGEST_VALUE**2))
    valid = rows[:, 0] != rows[:, len(axis) // 2]
    if not valid.all():
        valid[~valid] = (rows[~valid] != rows[~valid, :1]).any(1)
    valid[damaged] = False
    known = abs(rows[damaged]) < LARGEST_VALUE
    mendable = known.sum(1) >= (1 - MAX_MISSING_SHARE) * len(axis)
    if mendable.any():
        rows = rows.copy()
    for i, good in zip(damaged[mendable], map(np.flatnonzero, known[mendable]), strict=True):
        edges = np.r_[-1, good, len(axis)]
        if ((np.diff(edges) > 2) & (np.diff(axis[edges.clip(0, len(axis) - 1)]) > MAX_BRIDGE)).any():
            continue
        rows[i] = np.interp(axis, axis[good], rows[i, good])
        valid[i] = np.ptp(rows[i]) > 0
    return rows, valid


def has_values(rows: Array) -> Array:
    """For each channel, whether any spectrum has a number there."""
    # The first spectra mostly settle it.
    found = np.isfinite(rows[:_FIRST_ROWS]).any(0)
    return found if found.all() else np.isfinite(rows).any(0)


def sampled_rows(spectra: Any, most: int) -> Array:
    """Up to `most` of (..., channels) as rows, always the same ones. A Dask array is read chunk by chunk."""
    count = math.prod(spectra.shape[:-1])
    chosen = np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))
    return rows_at(spectra, chosen)


def rows_at(spectra: Any, numbers: Array) -> Array:
    """Load the spectra of these numbers from (..., channels), counting along the rows.

    A Dask array is not reshaped, since that would join its chunks.
    """
    if not hasattr(spectra, "vindex") or spectra.ndim < 3:
        return np.asarray(spectra.reshape(math.prod(spectra.shape[:-1]), spectra.shape[-1])[numbers])
    return np.asarray(spectra.vindex[np.unravel_index(numbers, spectra.shape[:-1])])


def pixel_parts(spectra: Any) -> Iterator[tuple[slice, ...]]:
    """The index of each chunk of a Dask array of (..., channels), or of each block of lines of a NumPy one."""
    if hasattr(spectra, "chunks"):
        edges = [np.cumsum([0, *sizes]).tolist() for sizes in spectra.chunks[:-1]]
        return product(*(map(slice, ends[:-1], ends[1:]) for ends in edges))
    lines = max(1, BLOCK_VALUES * len(spectra) // max(spectra.size, 1))
    return ((slice(start, start + lines),) for start in range(0, len(spectra), lines))


def in_blocks(rows: Array) -> list[Array]:
    """(spectra, channels) in parts that stay in the processor's cache. There is always at least one."""
    return np.array_split(rows, rows.size // _CACHED_VALUES + 1) if len(rows) > 1 else [rows]


def aligned_zeros(*shape: int) -> Array:
    """Float32 zeros that start on a cache line, from where vector code loads them twice as fast."""
    size = math.prod(shape) * np.float32().itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    skip = -memory.ctypes.data % _CACHE_LINE
    return memory[skip : skip + size].view(np.float32).reshape(shape)


def noise_level(rows: Array) -> Array:
    """The standard deviation of white noise in each row, from the median second difference."""
    # Sorting is several times faster than `np.median`, and leaves NaN at the end.
    medians = []
    for few in in_blocks(rows.reshape(-1, rows.shape[-1])):
        bends = np.sort(abs(np.diff(few, 2)).astype(np.float32))
        middle = bends[:, (bends.shape[1] - 1) // 2 : bends.shape[1] // 2 + 1].mean(1)
        medians.append(np.where(np.isnan(bends[:, -1:]).any(1), np.nan, middle))
    return np.concatenate(medians).reshape(rows.shape[:-1]) / (0.6745 * np.sqrt(6))


def band_height(spectra: Array, wavenumbers: Array) -> Array:
    """A column with the rough height of the tallest band, blind to the baseline: the largest rise in 50 cm⁻¹."""
    marks = np.unique(np.searchsorted(wavenumbers, np.arange(wavenumbers[0], wavenumbers[-1], 12.5)))
    lag = min(4, len(marks) - 1)
    sampled = spectra[:, marks]
    return abs(sampled[:, lag:] - sampled[:, :-lag]).max(1, keepdims=True)


def channels_within(axis: Array, low: float, high: float, owner: str, warn: bool = False) -> Array:
    """Indices, by ascending wavenumber, of the channels in a corrector's range."""
    slack = 1e-6 * axis.max()
    order = np.argsort(axis)
    channels = order[(axis[order] >= low - slack) & (axis[order] <= high + slack)]
    if len(channels) < min(8, len(axis)):
        raise InputError(
            f"the spectra cover {axis.min():g}-{axis.max():g} and {owner} {low:.0f}-{high:.0f} cm-1, "
            "so they do not overlap: check that the axis is in cm-1"
        )
    if warn and len(channels) < len(axis):
        message = f"{len(axis) - len(channels)} channels lie outside {owner} ({low:.0f}-{high:.0f} cm-1) and are NaN"
        warnings.warn(message, InputWarning, stacklevel=4)
    return channels


def random_batches(spectra: Any) -> Iterator[Array]:
    """Random rows of a NumPy or Dask array of (..., channels), none of them twice."""
    count = math.prod(spectra.shape[:-1])
    drawn = np.random.default_rng(0).choice(count, min(count, sum(_BATCH_SIZES)), replace=False)
    for chosen in np.split(drawn, np.cumsum(_BATCH_SIZES)):
        if len(chosen):
            yield rows_at(spectra, np.sort(chosen))
