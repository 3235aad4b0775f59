"""The channel grid, layer sizes and output heads that the torch networks and the compiled kernel share."""

import numpy as np

from dsae.spectra.axis import Array, within

POOL = 4  # channels per coarse sample
TOKEN = 16  # channels per encoder position
GROUP = 4  # encoder positions per bottleneck position
FINE_FILTERS, FINE_TAPS = 3, 17
COARSE_FILTERS, COARSE_TAPS = 5, 33
FEATURES = TOKEN // POOL + 3  # the slopes, then level, roughness and coverage
LEVEL_WEIGHT = 0.06  # brings the level to about the size of the slopes
BASE = 2  # baseline knots per encoder position
CONTROLS = FINE_FILTERS + COARSE_FILTERS + BASE
# What is added to mean squares before dividing by their roots.
SIZE_FLOOR, OUTPUT_FLOOR = 1e-24, 1e-20

# The columns of a network's `heads`.
# "steered" lacks the last: whether the spectrum comes from the other kind of slide than the model's own.
LOG_SCALE, LOG_ERROR, BACKGROUND, FOREIGN, OTHER_SLIDE = range(5)
REVISED_HEADS = (LOG_SCALE, LOG_ERROR, FOREIGN)  # which the second pass adds to
HEAD_WIDTH = 32
OPTICS = "optics"
TRAINABLE = (OPTICS, "paper")  # the steered networks only run
# How many heads each architecture has, but for the paper's.
HEADS = {"steered": 4, "steered2": 5, OPTICS: 5}

# The paper's network: the default size of each layer, the taps of the last, and the heads that dsae gives it.
PAPER_FILTERS = (32, 64, 32, 16, 8, 4, 16, 32, 64, 32, 1)
PAPER_KERNEL_SIZES = (23, 17, 13, 7, 5, 3, 3, 5, 7, 11, 17)
PAPER_STRIDES = (1, 2, 1, 1, 1, 2, 2, 2, 4, 2, 1)
PAPER_OUTPUT_TAPS, PAPER_HEADS = 17, 4

FINGERPRINT = (1020.0, 1780.0)
# In cm⁻¹, for the optics network: from the first channel to the last, and the least that gaps may leave of that.
NARROWEST_WINDOW, LEAST_MEASURED = 300.0, 150.0


def model_grid(low: float, high: float) -> Array:
    """About 2 cm⁻¹ a channel in the fingerprint region and 4 above, where bands are wider."""
    fine = np.linspace(low, high, 8192)
    position = np.cumsum(1 / (3 + np.tanh((fine - 1900) / 100))) * (fine[1] - fine[0])
    unit = TOKEN * GROUP
    count = unit * max(2, round(position[-1] / unit))
    return np.interp(np.linspace(position[0], position[-1], count), position, fine)


def core_range(grid: Array) -> tuple[float, float]:
    """The fingerprint region, or all of a grid that has too little of it. A steered network needs it whole."""
    low, high = max(grid[0], FINGERPRINT[0]), min(grid[-1], FINGERPRINT[1])
    return (float(low), float(high)) if high - low >= 300 else (float(grid[0]), float(grid[-1]))


def core_channels(grid: Array) -> tuple[int, int]:
    """The core range as start and stop of a slice, in whole coarse samples."""
    inside = np.flatnonzero(within(grid, core_range(grid)))
    return -(-int(inside[0]) // POOL) * POOL, (int(inside[-1]) + 1) // POOL * POOL


def spline_weights(factor: int) -> Array:
    """(factor, 5): a cubic B-spline that makes `factor` samples of one, from it and two on either side."""
    distance = abs((np.arange(factor)[:, None] + 0.5) / factor - 0.5 - np.arange(-2, 3))
    return (((2 - distance).clip(0) ** 3 - 4 * (1 - distance).clip(0) ** 3) / 6).astype(np.float32)


def ramp_weights(factor: int) -> Array:
    """(factor, 3): linear interpolation that makes `factor` samples of one, from it and its neighbours."""
    distance = abs((np.arange(factor)[:, None] + 0.5) / factor - 0.5 - np.arange(-1, 2))
    return (1 - distance).clip(0).astype(np.float32)
