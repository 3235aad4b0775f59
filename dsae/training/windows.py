"""Data augmentation by cropping to the spectral ranges that instruments, windows and users leave."""

from collections.abc import Callable

import numpy as np

from dsae.networks.layout import LEAST_MEASURED, core_range
from dsae.pairs import Examples
from dsae.spectra.axis import Array, within

# Draws a mask of some of the measured channels, given the grid and the mask of those.
Window = Callable[[Array, Array, np.random.Generator], Array]

# The lower end, the upper end and the share of each kind of window. Each end is a range, in cm⁻¹.
_KINDS = (
    ((850, 1060), (3500, 4100), 0.26),  # a detector's or a user's limits
    ((850, 1100), (1700, 1840), 0.34),  # the fingerprint region, or a laser's range
    ((1000, 1500), (3100, 4100), 0.14),  # a window or a filter that absorbs
    ((1100, 1500), (1700, 1900), 0.08),  # around the amide bands
    ((1900, 2800), (3100, 4100), 0.08),  # glass
    ((850, 3700), (1150, 4100), 0.1),  # any other
)
# The same for regions that are cut out, each with its own chance.
_WAX = (((1320, 1440), (1480, 1510)), ((2750, 2830), (2970, 3030)))
_SILENT = ((1770, 2320), (2390, 2820))
_WAX_CHANCE, _SILENT_CHANCE, _ANY_GAP_CHANCE = 0.12, 0.12, 0.08
_ANY_GAPS = 3
_GAP_WIDTHS = (15, 700)  # log-uniform


def any_window(grid: Array, measured: Array, rng: np.random.Generator) -> Array:
    """A mask of some of the `measured` channels, over LEAST_MEASURED or more. All of them if it would be less."""
    lower, upper, _ = _KINDS[rng.choice(len(_KINDS), p=[share for _, _, share in _KINDS])]
    keep = measured & within(grid, (rng.uniform(*lower), rng.uniform(*upper)))
    regions = [*_WAX * (rng.random() < _WAX_CHANCE), *(_SILENT,) * (rng.random() < _SILENT_CHANCE)]
    for start, stop in regions:
        keep &= ~within(grid, (rng.uniform(*start), rng.uniform(*stop)))
    for _ in range(rng.binomial(_ANY_GAPS, _ANY_GAP_CHANCE)):
        width = np.exp(rng.uniform(*np.log(_GAP_WIDTHS)))
        keep &= abs(grid - rng.choice(grid)) > width / 2
    return keep if np.gradient(grid) @ keep >= LEAST_MEASURED else measured


def core_window(grid: Array, measured: Array, rng: np.random.Generator) -> Array:
    """As `any_window`, for the paper's network, which needs all of its core range."""
    low, high = core_range(grid)
    return any_window(grid, measured, rng) | (measured & within(grid, (low, high)))


def cut(examples: Examples, grid: Array, rows: Array, keep: Array) -> None:
    """Fill what those rows lack the way prediction does: level beyond the ends, and straight across a gap."""
    edges = np.flatnonzero(np.diff(keep, prepend=True, append=True))
    for start, stop in edges.reshape(-1, 2):
        left = start - 1 if start else stop
        right = stop if stop < len(grid) else left
        share = ((grid[start:stop] - grid[left]) / ((grid[right] - grid[left]) or np.inf)).astype(np.float32)
        for spectra in (examples.raw, examples.quiet, examples.probe_raw):
            low, high = spectra[rows, left, None], spectra[rows, right, None]
            spectra[rows, start:stop] = low + share * (high - low)
