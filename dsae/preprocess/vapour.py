"""Seeing the lines of water vapour in spectra, and a linear fit of them that noise does not weaken."""

from functools import lru_cache

import numpy as np

from dsae.physics.gases import water_vapour
from dsae.preprocess.base import Filter
from dsae.spectra.axis import Array, within
from dsae.spectra.flaws import unbroken_bends

_REGIONS = ((1350.0, 1950.0), (3550.0, 3950.0))
_RESOLUTIONS = (2.5, 4.5, 6.5, 9.0, 14.0)  # cm⁻¹, as the lines appear
_FEWEST_CHANNELS = 30
# Vapour is seen where it correlates this well with a spectrum's bends, and better than chance would by this much.
_LEAST_CORRELATION, _LEAST_OVER_CHANCE = 0.35, 5.0
_LEAST_HEIGHT = 0.005  # of its strongest line, over the tallest band
_LEAST_SHARE = 0.1  # of the spectra
_AVERAGED = (1, 8, 64)  # Means of so many spectra show vapour that noise hides in each one.

# What the linear fit expects, as shares of the tallest band: the vapour, and the noise at a step of 2 cm⁻¹.
_VAPOUR, _NOISE, _NOISE_STEP = 0.05, 0.002, 2.0
# The sample's bands: their widths in cm⁻¹ with their heights, and how those heights change along the axis.
_BANDS = ((50.0, 0.5), (20.0, 0.05), (8.0, 0.003))
_BAND_PLACES, _BAND_SHARES = (1780, 1830, 3000, 3100, 3600, 3700), (1, 0.1, 0.1, 0.3, 0.3, 0.1)
_BASELINE_WIDTH, _BASELINE_HEIGHT, _OFFSET = 470.0, 3.0, 10.0
_COMPONENTS = 6  # span the lines as any instrument records them


def shows_vapour(rows: Array, axis: Array, band_height: float) -> bool:
    """Whether (spectra, channels) on an ascending axis have vapour that matters beside bands of that height."""
    if len(axis) < _FEWEST_CHANNELS or not len(rows):
        return False
    channels, lines = _line_bends(axis.tobytes())
    if len(channels) < _FEWEST_CHANNELS:
        return False
    bends = rows[:, channels] - 2 * rows[:, channels + 1] + rows[:, channels + 2]
    sizes = np.linalg.norm(lines, axis=1)
    least = max(_LEAST_CORRELATION, _LEAST_OVER_CHANCE / np.sqrt(len(channels)))
    for count in _AVERAGED:
        starts = np.arange(0, len(rows), count)
        means = np.add.reduceat(bends, starts) / np.diff([*starts, len(rows)])[:, None]
        overlap = abs(means @ lines.T) / sizes
        alike = overlap > least * np.linalg.norm(means, axis=1, keepdims=True)
        strong = overlap / sizes > _LEAST_HEIGHT * band_height
        if (alike & strong).any(1).mean() >= _LEAST_SHARE:
            return True
    return False


@lru_cache(8)
def _line_bends(wavenumbers: bytes) -> tuple[Array, Array]:
    """Which second differences of the axis lie where vapour absorbs, and those of vapour at each resolution."""
    axis = np.frombuffer(wavenumbers)
    inside = np.any([within(axis[1:-1], region) for region in _REGIONS], axis=0)
    channels = np.flatnonzero(inside * unbroken_bends(axis))
    lines = np.array([np.diff(water_vapour(axis, resolution), 2)[channels] for resolution in _RESOLUTIONS])
    return channels, lines.astype(np.float32)


def linear_remover(axis: Array, candidates: Array) -> Filter:
    """Subtracts a mixture of the (candidates, channels) that is fitted by generalised least squares.

    The fit takes the sample's own bands for a smooth random curve, and so finds the vapour by its sharp lines.
    """
    candidates = _VAPOUR * candidates / abs(candidates).max(1, keepdims=True)
    mixtures = np.linalg.eigh(candidates @ candidates.T).eigenvectors[:, -_COMPONENTS:]
    components = mixtures.T @ candidates / np.sqrt(len(candidates))

    distance = axis[:, None] - axis
    shares = np.interp(axis, _BAND_PLACES, _BAND_SHARES)
    sample = sum(height**2 * _overlap(distance, width) for width, height in _BANDS) * np.outer(shares, shares)
    sample += _BASELINE_HEIGHT**2 * _overlap(distance, _BASELINE_WIDTH) + _OFFSET**2
    sample += _NOISE**2 * _NOISE_STEP / np.median(np.diff(axis)) * np.eye(len(axis))
    weighted = np.linalg.solve(sample, components.T)
    to_amounts = weighted @ np.linalg.inv(components @ weighted + np.eye(len(components)))
    return lambda rows: rows - rows @ to_amounts @ components


def _overlap(distance: Array, width: float) -> Array:
    """Of two Gaussian bands with that full width at half height, as a share of its most."""
    return 0.25 ** np.square(distance / width).clip(max=100)
