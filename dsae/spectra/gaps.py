"""Sorting spectra by the channels that they lack, so that each is corrected on what was measured of it."""

from typing import NamedTuple

import numpy as np

from dsae.spectra.arrays import LARGEST_VALUE, MAX_BRIDGE, MAX_MISSING_SHARE
from dsae.spectra.axis import Array, as_slice

_LEAST_PADDING = 40.0  # cm⁻¹ of zeros
LEAST_PADDING_CHANNELS = 4
# Zeros are padding if a spectrum jumps to them, by this share of its span and this many of its steps nearby.
_LEAST_JUMP, _JUMP_OVER_STEPS = 0.005, 3.0
_STEPS_NEARBY = 5
_MOST_TRIED = 16  # of the spectra that have the same zeros
_FEWEST_LEFT = 32  # channels; a spectrum with a gap and fewer values is invalid


class GapGroup(NamedTuple):
    """Spectra that have the same gaps."""

    rows: Array  # their ascending numbers
    measured: Array  # a mask of the channels outside those gaps


def gap_groups(rows: Array, axis: Array, bridges_ends: bool = True) -> list[GapGroup]:
    """Sort (spectra, channels) by their gaps, with the largest group first. The axis may be in any order.

    A gap is a run of NaN that is too long to bridge, or of zeros with which a program filled it. Unless `bridges_ends`,
    so is any run of NaN at an end of the axis. Spectra with next to no values join the largest group.
    """
    order = np.argsort(axis)
    whole = np.ones(len(axis), bool)
    if abs(rows.min(initial=0)) + abs(rows.max(initial=0)) < LARGEST_VALUE and not (rows == 0).any():
        return [GapGroup(np.arange(len(rows)), whole)]
    missing, zeros = _holes(rows[:, as_slice(order)])
    holed = missing.any(1) | zeros.any(1)
    empty = (missing | zeros).all(1)
    members: dict[bytes, list[Array]] = {whole.tobytes(): [np.flatnonzero(~holed)]}
    left_over = [np.flatnonzero(empty)]
    for alike in _alike(np.flatnonzero(holed & ~empty), missing, zeros):
        padding = padding_mask(rows[alike[:_MOST_TRIED]][:, order], zeros[alike[0]], axis[order])
        measured = whole.copy()
        measured[order] = ~_gaps(missing[alike[0]], padding, axis[order], bridges_ends)
        if measured.sum() < min(_FEWEST_LEFT, len(axis) / 2):
            left_over.append(alike)
        else:
            members.setdefault(measured.tobytes(), []).append(alike)

    largest_first = sorted(members, key=lambda mask: -sum(map(len, members[mask])))
    members[largest_first[0]] += left_over
    groups = [GapGroup(np.sort(np.concatenate(members[mask])), np.frombuffer(mask, bool)) for mask in largest_first]
    return [groups[0], *(group for group in groups[1:] if len(group.rows))]


def usual_channels(rows: Array, axis: Array) -> Array:
    """The indices, by ascending wavenumber, of the channels that the largest group of (spectra, channels) has."""
    order = np.argsort(axis)
    return order[gap_groups(rows, axis, bridges_ends=False)[0].measured[order]]


def _holes(rows: Array) -> tuple[Array, Array]:
    """Masks of the missing values, and of the zeros in rows that have several in a run."""
    missing = ~(abs(rows) < LARGEST_VALUE)
    zeros = rows == 0
    some = np.flatnonzero(zeros.any(1))
    runs = zeros[some]
    for _ in range(LEAST_PADDING_CHANNELS - 1):
        runs = runs[:, 1:] & runs[:, :-1]
    zeros[some[~runs.any(1)]] = False
    return missing, zeros


def _alike(numbers: Array, missing: Array, zeros: Array) -> list[Array]:
    """Sort these row numbers into sets whose rows have the same holes."""
    sets: dict[bytes, list[int]] = {}
    patterns = np.packbits(np.hstack([missing[numbers], zeros[numbers]]), axis=1)
    for number, pattern in zip(numbers.tolist(), patterns, strict=True):
        sets.setdefault(pattern.tobytes(), []).append(number)
    return [np.array(alike) for alike in sets.values()]


def _runs(mask: Array) -> Array:
    """(runs, 2): where each run of True starts and stops."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _gaps(missing: Array, padding: Array, axis: Array, bridges_ends: bool) -> Array:
    """A mask of the padding, and of the missing channels that are not to be bridged."""
    gaps = padding.copy()
    for start, stop in _runs(missing):
        is_long = stop - start > 1 and axis[min(stop, len(axis) - 1)] - axis[max(start - 1, 0)] > MAX_BRIDGE
        is_at_end = start == 0 or stop == len(axis)
        gaps[start:stop] = is_long or (is_at_end and not bridges_ends)
    are_many = (missing & ~gaps).sum() > MAX_MISSING_SHARE * (~gaps).sum()
    return gaps | missing if are_many else gaps


def padding_mask(rows: Array, zeros: Array, axis: Array) -> Array:
    """A mask of the long runs among the `zeros` of some spectra that not all of them fade into."""
    padding = np.zeros(len(axis), bool)
    spans = np.nanmax(rows, axis=1) - np.nanmin(rows, axis=1)
    for start, stop in _runs(zeros):
        if stop - start >= LEAST_PADDING_CHANNELS and axis[stop - 1] - axis[start] >= _LEAST_PADDING:
            sides = rows[:, :start][:, ::-1], rows[:, stop:]
            jumps = [_start_abruptly(side[:, : _STEPS_NEARBY + 1], spans) for side in sides if side.shape[1] > 1]
            padding[start:stop] = np.any(jumps)
    return padding


def _start_abruptly(rows: Array, spans: Array) -> Array:
    usual_step = np.median(abs(np.diff(rows)), axis=1)
    return abs(rows[:, 0]) > np.maximum(_LEAST_JUMP * spans, _JUMP_OVER_STEPS * usual_step)
