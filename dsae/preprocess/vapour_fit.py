"""The inner loop of the atmospheric correction, compiled. `tests/preprocess/test_atmosphere.py` has it in NumPy.

It works on bends, which are second differences: there, vapour lines tower over a sample's much wider bands.
"""

from functools import lru_cache

import numpy as np

from dsae.spectra.axis import Array
from dsae.spectra.compiling import compiled

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}, "no_cfunc_wrapper": True}
_kernel = compiled(nogil=True, **_OPTIONS)
_part = compiled(no_cpython_wrapper=True, **_OPTIONS)

# A channel's weight falls with the misfit over so many channels to each side, plus a share of the mean misfit.
_MISFIT_REACH = 4
_MISFIT_WINDOW = 2 * _MISFIT_REACH + 1
_MISFIT_FLOOR = 0.05
# The share of the bends that vapour must explain for the fit, and for its refinement, to count by half.
_HALF_FIT = 0.06
_HALF_REFINEMENT = 0.5
_ENERGY_FLOOR = 0.3  # of the mean
_TINY = 1e-300


def subtract_vapour(rows: Array, candidates: Array, best: Array, window: int, reached: float) -> Array:
    """Take from each of the C-ordered `rows` as much of its `best` candidate as makes it smoothest.

    Then the share `reached` of a further scaling is taken, fitted in a `window` of channels that slides along the axis.
    Returns how far such a refinement counts for each row, from 0 to 1.
    """
    count = rows.shape[1] - 2
    work = np.empty((5, count))
    wide = np.empty((3, count + window + _MISFIT_WINDOW))
    trust = np.empty(len(rows))
    _subtract(rows, candidates, best, _mirrored(count, window), reached, work, wide, trust)
    return trust


@lru_cache(16)
def _mirrored(count: int, window: int) -> Array:
    """The indices that a window slides over, reflected at both ends."""
    return np.pad(np.arange(count, dtype=np.uintp), (window // 2, (window - 1) // 2), "symmetric")


@_kernel
def _subtract(
    rows: Array, candidates: Array, best: Array, mirrored: Array, reached: float, work: Array, wide: Array, trust: Array
) -> None:
    own, bends, weights = work[0], work[1], work[2]
    for i in range(len(rows)):
        row, vapour = rows[i], candidates[best[i]]
        _bend(row, own)
        _bend(vapour, bends)
        _weigh(own, bends, wide[0], weights)
        overlap = size = total = 0.0
        for k in range(len(own)):
            overlap += weights[k] * own[k] * bends[k]
            size += weights[k] * bends[k] * bends[k]
            total += weights[k] * own[k] * own[k]
        # Without clear vapour, a fit would only take bites out of real bands, so it counts as far as it explains.
        explained = overlap * overlap / (size * total + _TINY)
        amount = explained**4 / (explained**4 + _HALF_FIT**4) * overlap / size
        trust[i] = explained**2 / (explained**2 + _HALF_REFINEMENT**2)

        energy, local = work[3], work[4]
        for k in range(len(own)):
            energy[k] = weights[k] * bends[k] * bends[k]
            local[k] = weights[k] * bends[k] * (own[k] - amount * bends[k])
        _fit_locally(energy, local, mirrored, wide)
        share = trust[i] * reached
        for k in range(len(own)):
            row[k + 1] -= (amount + share * local[k]) * vapour[k + 1]
        row[0] -= (amount + share * local[0]) * vapour[0]
        row[-1] -= (amount + share * local[-1]) * vapour[-1]


@_part
def _bend(values: Array, out: Array) -> None:
    for k in range(len(out)):
        out[k] = values[k] - 2 * values[k + 1] + values[k + 2]


@_part
def _weigh(own: Array, bends: Array, misfit: Array, weights: Array) -> None:
    """Where the sample bends sharply itself, it says little about the vapour."""
    count = len(own)
    overlap = size = total = 0.0
    for k in range(count):
        overlap += own[k] * bends[k]
        size += bends[k] * bends[k]
    amount = overlap / size
    for k in range(count):
        square = (own[k] - amount * bends[k]) ** 2
        misfit[k + _MISFIT_REACH] = square
        total += square
    for k in range(_MISFIT_REACH):
        misfit[_MISFIT_REACH - 1 - k] = misfit[_MISFIT_REACH + k]
        misfit[_MISFIT_REACH + count + k] = misfit[_MISFIT_REACH + count - 1 - k]
    floor = _MISFIT_WINDOW * _MISFIT_FLOOR * total / count + _TINY
    for k in range(count):
        around = floor
        for offset in range(_MISFIT_WINDOW):
            around += misfit[k + offset]
        weights[k] = 1 / around


@_part
def _fit_locally(energy: Array, local: Array, mirrored: Array, sums: Array) -> None:
    """Replace `local` by its sum over each window, divided by that of `energy`."""
    window = len(mirrored) - len(local) + 1
    energies, overlaps = sums[1], sums[2]
    energies[0] = overlaps[0] = energy_so_far = overlap_so_far = 0.0
    for k in range(len(mirrored)):
        energy_so_far += energy[mirrored[k]]
        overlap_so_far += local[mirrored[k]]
        energies[k + 1] = energy_so_far
        overlaps[k + 1] = overlap_so_far
    later_energies, later_overlaps = energies[window:], overlaps[window:]
    total = 0.0
    for k in range(len(local)):
        energy[k] = later_energies[k] - energies[k]
        total += energy[k]
    # Where there are hardly any lines, the local fit would only follow noise.
    floor = _ENERGY_FLOOR * total / len(local)
    for k in range(len(local)):
        local[k] = (later_overlaps[k] - overlaps[k]) / (energy[k] + floor)
