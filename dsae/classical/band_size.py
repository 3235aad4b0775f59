"""The strength of a spectrum's bands, whatever its baseline. Rows lie on an ascending axis."""

from functools import lru_cache

import numpy as np

from dsae.spectra.axis import Array

_BIN = 22.0  # cm⁻¹, about half the width of a band
_FEWEST_BINS = 4


@lru_cache(8)
def _bin_width(wavenumbers: bytes) -> int:
    """The number of channels in a bin. The axis is given as bytes, so that the answer can be cached."""
    axis = np.frombuffer(wavenumbers)
    wanted = round(_BIN / np.median(np.diff(axis)))
    widest = max(1, len(axis) // _FEWEST_BINS)
    return int(np.clip(wanted, 1, widest))


def binned(rows: Array, axis: Array) -> Array:
    width = _bin_width(np.asarray(axis, float).tobytes())
    count = len(axis) // width
    return rows[:, : count * width].reshape(len(rows), count, width) @ np.ones(width, rows.dtype)


def band_size(rows: Array, axis: Array) -> Array:
    """The RMS of the second differences between bins."""
    bends = np.diff(binned(rows, axis), 2)
    return np.sqrt(np.vecdot(bends, bends) / bends.shape[1])
