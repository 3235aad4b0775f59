"""References as the second pass takes them, and its sizes and constants, which torch and the compiled kernel share."""

from typing import NamedTuple

import numpy as np

from dsae.model.filters import PAIRS, size_weights
from dsae.spectra.axis import Array, Resampler, covered

MOST_REFERENCES = 8
SECOND_PASS_SIZES = {"width": 128, "depth": 4, "hidden": 64, "local": 16, "middle": 32}
CURVE_UNITS = (0.3, 0.3, 0.3, 0.1)  # of the gain, the dispersion, the base and the saturation

# What the network reads at each position: the slopes of the misfit, those of the reference, and eight summaries.
FEATURES = PAIRS + PAIRS // 2 + 8
# These bring each feature to a size of about 1.
SLOPE_WEIGHT, SHAPE_WEIGHT, LEVEL_WEIGHT, MISFIT_WEIGHT = 16.0, 4.0, 0.75, 8.0
GAIN_WEIGHT, BEND_WEIGHT, SATURATION_WEIGHT = 6.0, 12.0, 4.0
LEAST_POWER = 0.01  # of the reference's slopes at a position, below which they say little of the optics

# A spectrum's own reference is a mixture, so that a gradient between two materials shows no step.
SWEEPS = 24
LEAST_SHARE = 0.18  # of the largest amount. Optics can mimic that much of another material, so it is taken off each.
NO_AMOUNT = 1e-20
_FADE = 6  # pairs of channels, over which a reference gives way where it ends


class ReferenceTable(NamedTuple):
    """MOST_REFERENCES references on the pairs of a grid's channels, for spectra on one axis. Unused rows are zero."""

    probes: Array  # Its product with a spectrum is the overlap of their slopes.
    spectra: Array  # with slopes of unit length
    overlaps: Array  # between the slopes of every two
    unknown: Array  # the share of each pair for which a spectrum is its own reference


def reference_table(references: Array, own_axis: Array, grid: Array, axis: Array) -> ReferenceTable:
    """For (references, channels) on their own ascending axis, and spectra that were measured on `axis`."""
    known = covered_pairs(own_axis, grid)
    weights = slope_weights(known * covered_pairs(axis, grid), grid)
    spectra = on_pairs(references, own_axis, grid)
    spectra /= np.linalg.norm(weighted_slopes(spectra, weights), axis=1, keepdims=True) + NO_AMOUNT
    spectra = np.pad(spectra, ((0, MOST_REFERENCES - len(spectra)), (0, 0)))
    slopes = weighted_slopes(spectra, weights)
    weighted = slopes * weights
    probes = np.pad(weighted, ((0, 0), (2, 0))) - np.pad(weighted, ((0, 0), (0, 2)))

    lacking = covered_pairs(axis, grid) * (1 - known)
    nearby = np.convolve(lacking, np.bartlett(2 * _FADE + 1), "same").clip(max=1)
    unknown = np.maximum(1 - known, nearby)
    fields = probes, spectra * (1 - unknown), slopes @ slopes.T, unknown
    return ReferenceTable(*(np.ascontiguousarray(field, np.float32) for field in fields))


def on_pairs(spectra: Array, axis: Array, grid: Array) -> Array:
    """(spectra, channels) on an ascending axis, as means over each two channels of the grid."""
    return Resampler.between(axis, grid.reshape(-1, 2).mean(1))(spectra)


def covered_pairs(axis: Array, grid: Array) -> Array:
    """1 for each two channels of the grid that an ascending axis has measured, and 0 for the others."""
    return np.asarray(covered(axis, grid).reshape(-1, 2).all(1), np.float32)


def slope_weights(seen: Array, grid: Array) -> Array:
    """How much each of the `weighted_slopes` counts, given the pairs that were seen. The fingerprint region rules."""
    return seen[..., 2:] * seen[..., :-2] * np.sqrt(size_weights(grid)[2:-2:2])


def weighted_slopes(pairs: Array, weights: Array) -> Array:
    """Slopes over about 16 cm⁻¹, which hold a spectrum's chemistry and little of its baseline."""
    return (pairs[:, 2:] - pairs[:, :-2]) * weights
