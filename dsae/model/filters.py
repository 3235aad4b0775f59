"""The grid and the fixed filters of the optics network, which torch and the compiled kernel share.

A spectrum is split into a smooth part, which is a spline with one knot for each TOKEN channels, and the bands, which
are the rest. The two add up to the spectrum exactly.
"""

from functools import cache
from typing import Any

import numpy as np

from dsae.model.layout import FINGERPRINT, GROUP, POOL, TOKEN, spline_weights
from dsae.spectra.axis import CARBON_DIOXIDE_BRIDGED, Array, Resampler, within

FULL_RANGE = (880.0, 4000.0)
ANCHOR = 3  # the channels that are averaged for each end of the line that bridges carbon dioxide

# The curves that the network gives, as one spline knot for each position.
CURVES = 4
GAIN, DISPERSION, SMOOTH_GAIN, BASE = range(CURVES)
SMOOTH_GAIN_UNIT = 0.4  # the smooth part is larger than the bands, so its gain moves more slowly in training

# What the network reads at each position: the bands in pairs of channels, then the slope and the level of the smooth
# part, the roughness and the coverage.
PAIRS = TOKEN // 2
FEATURES = PAIRS + 4
SLOPE_WEIGHT, HEIGHT_WEIGHT, LEVEL_WEIGHT = 2.0, 0.3, 0.25
SQUASH = 2.0  # features larger than this grow only as their roots

# The grid's step in cm⁻¹: in the fingerprint region, and above it, where bands are wider.
_FINE_STEP, _WIDE_STEP = 4.0, 5.44
_STEP_CHANGE, _STEP_CHANGE_WIDTH = 1900.0, 100.0
_SAMPLES = 8192
_BLUR, _BLUR_REACH = 3.0, 6  # in samples, before thinning
_HILBERT_TERMS = 8
# How much a channel outside the fingerprint region counts towards the size of a spectrum's bands.
_OUTER_WEIGHT = 0.05
# The least of the fingerprint region, in cm⁻¹, over which a result is normalised.
_LEAST_FINGERPRINT = 150


def optics_grid(low: float, high: float) -> Array:
    """Channels over FULL_RANGE, and further if the limits are. Knots are never closer than TOKEN fine steps."""
    fine = np.linspace(min(low, FULL_RANGE[0]), max(high, FULL_RANGE[1]), _SAMPLES)
    widening = 0.5 + 0.5 * np.tanh((fine - _STEP_CHANGE) / _STEP_CHANGE_WIDTH)
    position = np.cumsum((fine[1] - fine[0]) / (_FINE_STEP + widening * (_WIDE_STEP - _FINE_STEP)))
    unit = TOKEN * GROUP
    count = unit * int(position[-1] / unit)
    return np.interp(np.linspace(position[0], position[-1], count), position, fine)


def carbon_dioxide_channels(grid: Array) -> tuple[int, int]:
    """As start and stop of a slice."""
    start, stop = np.searchsorted(grid, CARBON_DIOXIDE_BRIDGED)
    return int(start), int(stop)


def bridge_ramp(count: int) -> Array:
    """The share of the upper anchor in each of `count` channels between the anchors."""
    return ((np.arange(count) + (ANCHOR + 1) / 2) / (count + ANCHOR)).astype(np.float32)


def detail_channels(grid: Array, axis: Array) -> tuple[Array, Array]:
    """For each channel of an axis: the nearest of the grid, and whether what is finer than the grid passes there."""
    nearest = np.rint(np.interp(axis, grid, np.arange(len(grid)))).astype(np.int32)
    start, stop = carbon_dioxide_channels(grid)
    return nearest, (axis <= grid[start - 1]) | (axis >= grid[stop])


def size_weights(grid: Array) -> Array:
    """How much each channel counts towards the size of the bands. The fingerprint region rules if it was measured."""
    return np.where(within(grid, FINGERPRINT), 1, _OUTER_WEIGHT).astype(np.float32)


def fingerprint_mask(grid: Array) -> Array:
    return within(grid, FINGERPRINT).astype(np.float32)


def normalising_weights(seen: Any, fingerprint: Any) -> Any:
    """Weights that sum to 1 over the measured part of the fingerprint region, or else over all that was measured.

    The arguments are masks on the grid, as floats: arrays or tensors.
    """
    enough = ((seen * fingerprint).sum(-1) >= _LEAST_FINGERPRINT / _FINE_STEP)[..., None]
    weights = seen * (fingerprint + (1 - fingerprint) * ~enough)
    return weights / weights.sum(-1)[..., None]


def hilbert_taps() -> Array:
    """The weights of x[i + d] - x[i - d] for d = 1, 3, 5, ..., which give the dispersion of a band."""
    distance = 2 * np.arange(_HILBERT_TERMS) + 1
    window = np.cos(np.pi / 2 * distance / (2 * _HILBERT_TERMS + 1))
    return (2 / np.pi / distance * window).astype(np.float32)


def reduction(samples: int) -> Resampler:
    """Blurs, and keeps one sample in POOL."""
    offsets = np.arange(-_BLUR_REACH, POOL + _BLUR_REACH)
    bell = np.exp(-0.5 * ((offsets - (POOL - 1) / 2) / _BLUR) ** 2)
    columns = np.arange(0, samples, POOL)[:, None] + offsets
    return _with_repeated_edges(columns, bell / bell.sum(), samples)


def spline(samples: int, factor: int = POOL) -> Resampler:
    """A cubic B-spline, which makes `factor` samples of each."""
    pieces = spline_weights(factor)
    reach = pieces.shape[1] // 2
    columns = np.arange(samples * factor)[:, None] // factor + np.arange(-reach, reach + 1)
    return _with_repeated_edges(columns, np.tile(pieces, (samples, 1)), samples)


@cache
def filter_matrices(channels: int) -> tuple[Array, Array, Array]:
    """The matrices that take a spectrum to its knots, knots to a curve, and bands to their dispersion.

    The short Hilbert filter serves narrow bands, and the same filter on a thinned copy serves wide ones.
    """
    coarse, knots = channels // POOL, channels // TOKEN
    thinned = reduction(channels)(np.eye(channels))
    to_knots = reduction(coarse)(thinned)
    to_curve = spline(coarse)(spline(knots)(np.eye(knots)))
    narrow = np.eye(channels) - spline(coarse)(thinned)
    hilbert = narrow @ _hilbert_matrix(channels) + spline(coarse)(thinned @ _hilbert_matrix(coarse))
    return to_knots.astype(np.float32), to_curve.astype(np.float32), hilbert.astype(np.float32)


def _hilbert_matrix(samples: int) -> Array:
    """Samples beyond either end count as zero."""
    above = sum(tap * np.eye(samples, k=2 * number + 1) for number, tap in enumerate(hilbert_taps()))
    return np.transpose(above) - above


def _with_repeated_edges(columns: Array, weights: Array, samples: int) -> Resampler:
    """The weights of columns beyond either end gather on the first and the last sample."""
    first = columns[:, 0].clip(0, samples - columns.shape[1])
    gathered = np.zeros(columns.shape, np.float32)
    rows = np.arange(len(columns))[:, None]
    np.add.at(gathered, (rows, columns.clip(0, samples - 1) - first[:, None]), weights)
    return Resampler(first, gathered)
