"""A few nodes in place of the channels of each silent region, where extinction curves are smooth."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dsae.spectra.axis import Array

_SILENT_WEIGHT = 1e-3
# Dispersion bends sharply beside the bands, so a region keeps this far, in cm⁻¹, from any weight of that size.
_MARGIN, _LOUD_WEIGHT = 60.0, 0.1
# For a region as long as its margin. It gets one more for each radian by which a curve's phase turns across it.
_NODES_FOR_MARGIN = 4
_LEAST_CHANNELS_EACH = 4  # for each node, or the region is too short to gain


class _Region(NamedTuple):
    channels: slice
    basis: Array | None  # (nodes, channels) orthonormal polynomials, of which each peaks at its node


class Nodes:
    """Gauss's nodes in the regions that `weights` switch off, and every channel elsewhere.

    A product of two curves is the same over the channels as over the nodes, if each value there is multiplied by its
    entry in `factors`. `turning` is the most that a phase changes, in radians for each cm⁻¹.
    """

    def __init__(self, axis: Array, weights: Array | None, turning: float) -> None:
        silent = np.zeros(len(axis), bool) if weights is None else _silent(axis, abs(weights))
        edges = np.r_[0, np.flatnonzero(np.diff(silent)) + 1, len(axis)]
        self._channels = len(axis)
        self._regions = []
        for start, stop in pairwise(edges):
            length = np.ptp(axis[start:stop])
            count = 1 + math.ceil(_NODES_FOR_MARGIN * math.sqrt(length / _MARGIN) + turning * length)
            if silent[start] and stop - start > _LEAST_CHANNELS_EACH * count:
                # The discrete Hilbert transform of noise zigzags, so only every other channel is smooth.
                halves = slice(start, stop, 2), slice(start + 1, stop, 2)
                self._regions += [_Region(half, _gauss_basis(axis[half], count)) for half in halves]
            else:
                self._regions.append(_Region(slice(start, stop), None))
        factors = [np.ones(len(axis[at])) if basis is None else basis.sum(1) for at, basis in self._regions]
        self.factors = np.concatenate(factors, dtype=np.float32)
        self.axis = (self.condensed(axis) / self.factors).astype(np.float32)
        self._splits = np.cumsum([len(part) for part in factors[:-1]], dtype=int)

    def condensed(self, rows: Array) -> Array:
        """The values of (..., channels) at the nodes, times `factors`."""
        parts = [rows[..., at] if basis is None else _times(rows[..., at], basis.T) for at, basis in self._regions]
        return np.concatenate(parts, axis=-1)

    def spread(self, condensed: Array) -> Array:
        """The inverse of `condensed`, for what is smooth in the silent regions."""
        rows = np.empty((*condensed.shape[:-1], self._channels), condensed.dtype)
        for (at, basis), part in zip(self._regions, np.split(condensed, self._splits, axis=-1), strict=True):
            rows[..., at] = part if basis is None else _times(part, basis)
        return rows


def _times(rows: Array, matrix: Array) -> Array:
    """Row by row, so that the rounding of one does not depend on the others."""
    return (np.ascontiguousarray(rows)[..., None, :] @ matrix)[..., 0, :]


def _silent(axis: Array, weights: Array) -> Array:
    # What is left of a band must be small both as an absorbance and beside the other bands.
    weights = weights / min(weights.max(), 1)
    loud = axis[weights > _LOUD_WEIGHT]
    is_far = np.searchsorted(loud, axis - _MARGIN) == np.searchsorted(loud, axis + _MARGIN)
    return is_far & (weights < _SILENT_WEIGHT)


def _gauss_basis(axis: Array, count: int) -> Array:
    ramp = np.interp(axis, axis[[0, -1]], [-1, 1])
    polynomials = np.linalg.qr(np.polynomial.legendre.legvander(ramp, count - 1)).Q
    basis = (polynomials @ np.linalg.eigh(polynomials.T * ramp @ polynomials).eigenvectors).T
    return np.ascontiguousarray(basis * np.sign(basis.sum(1, keepdims=True)), np.float32)
