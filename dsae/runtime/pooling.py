"""Sorting a sample's spectra into pools of one material each. In a pool's mean, each spectrum's optics averages out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsae.errors import InputError
from dsae.networks.filters import FULL_RANGE, optics_grid
from dsae.networks.layout import LEAST_MEASURED
from dsae.networks.reference_table import covered_pairs, on_pairs, slope_weights, weighted_slopes
from dsae.spectra.axis import Array, covered, interpolate

# The spectra are first sorted into up to this many clusters, with so many members on average.
_MOST_CLUSTERS, _MEMBERS_EACH = 24, 6
_ITERATIONS = 8
# Clusters become one pool if their slopes, at unit length, differ by less than this beyond what optics explains and
# beyond the error that is expected of their members.
_LEAST_DISTANCE = 0.24
# Errors of the optics do not average out as noise does, so the best spectra get more than their inverse variance.
_WEIGHT_POWER = -4
_OPTICS_LENGTH = 24  # pairs of channels, about 200 cm⁻¹, over which the gain and the dispersion may change
_RIDGE = 0.01
_TINY = 1e-12


class Estimates(NamedTuple):
    """(spectra, channels) without scatter on an ascending axis, and the shape error to expect of each."""

    spectra: Array
    axis: Array
    errors: Array


def pool_means(parts: Sequence[Estimates], most: int, fewest_members: int) -> tuple[Array, Array]:
    """An ascending axis, and on it the means of up to `most` pools, each with a peak of 1. The largest comes first."""
    grid = optics_grid(*FULL_RANGE)
    shared, parts = _comparable(parts, grid)
    slope_weight = slope_weights(shared, grid)
    pairs = np.concatenate([on_pairs(part.spectra, part.axis, grid) for part in parts])
    sizes = np.linalg.norm(weighted_slopes(pairs, slope_weight), axis=1, keepdims=True) + _TINY
    pairs /= sizes
    weights = np.concatenate([part.errors for part in parts]).astype(np.float32) ** _WEIGHT_POWER

    clusters = _k_means(weighted_slopes(pairs, slope_weight), weights)
    counts = (clusters > 0).sum(1)
    pools = _merged(clusters[counts >= min(fewest_members, counts.max())], pairs, slope_weight, most)
    pools = pools[np.argsort(-(pools > 0).sum(1), kind="stable")]

    # The files may have different ranges, and each channel gets the mean of those that have it.
    axis = max((part.axis for part in parts), key=lambda own: (covered_pairs(own, grid).sum(), len(own)))
    sums, totals = np.zeros((2, len(pools), len(axis)))
    ends = np.cumsum([len(part.spectra) for part in parts])
    for part, rows in zip(parts, np.split(np.arange(len(pairs)), ends[:-1]), strict=True):
        known = covered(part.axis, axis)
        sums += known * interpolate(pools[:, rows] / sizes[rows].T @ part.spectra, part.axis, axis)
        totals += known * pools[:, rows].sum(1, keepdims=True)
    whole = (totals > 0).all(0)
    means = sums[:, whole] / totals[:, whole]
    return axis[whole], means / means.max(1, keepdims=True).clip(_TINY)


def typical_error(parts: Sequence[Estimates]) -> float:
    """That of the spectra which count the most in their pools."""
    return float(np.mean(np.concatenate([part.errors for part in parts]) ** _WEIGHT_POWER) ** (1 / _WEIGHT_POWER))


def _comparable(parts: Sequence[Estimates], grid: Array) -> tuple[Array, list[Estimates]]:
    """The pairs of channels that the most spectra share, and the parts that have enough of them to be compared."""
    kept: list[Estimates] = []
    shared = np.ones(len(grid) // 2, np.float32)
    widths = np.gradient(grid).reshape(-1, 2).sum(1)
    for part in sorted(parts, key=lambda part: -len(part.spectra)):
        both = shared * covered_pairs(part.axis, grid)
        if both @ widths >= LEAST_MEASURED / 2:
            shared = both
            kept.append(part)
    if not kept:
        raise InputError(f"the references cover too little of {grid[0]:.0f}-{grid[-1]:.0f} cm-1: give whole spectra")
    return shared, [part for part in parts if any(part is own for own in kept)]


def _k_means(features: Array, weights: Array) -> Array:
    """(clusters, spectra): each spectrum's weight in its own cluster, for rows of unit length. It has a fixed seed."""
    rng = np.random.default_rng(0)
    centres = [features[weights.argmax()]]
    likeness = features @ centres[0]
    for _ in range(1, min(_MOST_CLUSTERS, max(len(features) // _MEMBERS_EACH, min(len(features), _MEMBERS_EACH)))):
        chances = (1 - likeness).clip(_TINY) * weights.astype(float)
        centres.append(features[rng.choice(len(features), p=chances / chances.sum())])
        likeness = np.maximum(likeness, features @ centres[-1])
    means = np.array(centres)
    for _ in range(_ITERATIONS):
        labels = (features @ means.T).argmax(1)
        members = (labels == np.unique(labels)[:, None]) * weights
        means = members @ features
        means /= np.linalg.norm(means, axis=1, keepdims=True) + _TINY
    return members


def _merged(clusters: Array, pairs: Array, slope_weight: Array, most: int) -> Array:
    """Join the closest two clusters, until all differ in their chemistry and there are few enough."""
    pools = list(clusters)
    models = [_OpticsModel(pool @ pairs, slope_weight) for pool in pools]
    while len(pools) > 1:
        slopes = np.array([model.slopes for model in models])
        distances = np.array([model.unexplained(slopes) for model in models])
        errors = np.array([pool[pool > 0].mean() for pool in pools]) ** (1 / _WEIGHT_POWER)
        distances = np.maximum(distances, distances.T) - np.maximum.outer(errors, errors)
        np.fill_diagonal(distances, np.inf)
        first, second = sorted(np.unravel_index(distances.argmin(), distances.shape))
        if distances.min() >= _LEAST_DISTANCE and len(pools) <= most:
            break
        del models[second]
        pools[first] = pools[first] + pools.pop(second)
        models[first] = _OpticsModel(pools[first] @ pairs, slope_weight)
    return np.array(pools)


class _OpticsModel:
    """The slopes of one spectrum, and the changes that a smooth gain, dispersion and saturation can make to them."""

    def __init__(self, pairs: Array, slope_weight: Array) -> None:
        slopes = weighted_slopes(pairs[None], slope_weight)[0]
        self.slopes = slopes / (np.linalg.norm(slopes) + _TINY)
        places = np.arange(len(slopes))
        knots = np.arange(0, len(slopes) + _OPTICS_LENGTH, _OPTICS_LENGTH)
        smooth = (1 - abs(places - knots[:, None]) / _OPTICS_LENGTH).clip(0)
        padded = 2 * len(slopes)
        skewed = np.fft.irfft(1j * np.fft.rfft(self.slopes, padded), padded)[: len(slopes)] * (slope_weight > 0)
        saturated = self.slopes * pairs[1:-1] / (abs(pairs).max() + _TINY)
        self._changes = np.vstack([smooth * self.slopes, smooth * skewed, saturated])
        normal = self._changes @ self._changes.T + _RIDGE * np.eye(len(self._changes))
        self._fit = np.linalg.solve(normal, self._changes).T

    def unexplained(self, others: Array) -> Array:
        """The length of what optics cannot explain of each of the other slopes."""
        rest = others - np.outer(others @ self.slopes, self.slopes)
        return np.linalg.norm(rest - rest @ self._fit @ self._changes, axis=1)
