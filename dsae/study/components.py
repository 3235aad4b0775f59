"""Incremental mean, variance and PCA of more spectra than memory holds."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from dsae.spectra.axis import Array

# The sums grow with the square of the channels, so beyond this many, neighbours are pooled.
_MOST_CHANNELS = 3000
# A component with less than this share of the variance is rounding error.
_NEGLIGIBLE = 1e-12


class Components(NamedTuple):
    """Principal components. `loadings` is (components, channels), and `explained` each one's share of the variance."""

    mean: Array
    loadings: Array
    explained: Array

    @property
    def names(self) -> list[str]:
        return [f"PC{number + 1}" for number in range(len(self.loadings))]

    def scores(self, rows: Array) -> Array:
        """(..., channels) → (..., components)."""
        return (rows - self.mean) @ self.loadings.T


class Moments:
    """The count, mean and variance of the spectra added so far, each of `channels` values."""

    def __init__(self, channels: int) -> None:
        self.count = 0
        self.mean = np.zeros(channels)
        self._squares = np.zeros(channels)

    def add(self, rows: Array) -> None:
        """Take in (spectra, channels), by the update of Chan, Golub and LeVeque, which loses no digits."""
        if not len(rows):
            return
        own_mean = rows.mean(0, dtype=float)
        shift = own_mean - self.mean
        share = len(rows) / (self.count + len(rows))
        self._add_deviations(rows - own_mean)
        self._add_deviations(math.sqrt(self.count * share) * shift[None])
        self.mean += share * shift
        self.count += len(rows)

    @property
    def variance(self) -> Array:
        return self._squares / max(self.count, 1)

    def _add_deviations(self, deviations: Array) -> None:
        self._squares += np.einsum("sc,sc->c", deviations, deviations)


class Covariance(Moments):
    """Moments that also keep the products between channels."""

    def __init__(self, channels: int) -> None:
        super().__init__(channels)
        self._starts = np.arange(0, channels, math.ceil(channels / _MOST_CHANNELS))
        self._sizes = np.diff(self._starts, append=channels)
        self._products = np.zeros((len(self._starts), len(self._starts)))

    def components(self, count: int) -> Components:
        """Up to `count` leading components, each with its largest value positive."""
        size = len(self._products)
        variances, vectors = eigh(self._products, subset_by_index=(max(0, size - count), size - 1))
        total = self._squares.sum()
        kept = np.flatnonzero(variances > _NEGLIGIBLE * total)[::-1]
        loadings = np.repeat(vectors.T[kept] / np.sqrt(self._sizes), self._sizes, axis=1)
        peaks = np.take_along_axis(loadings, abs(loadings).argmax(1)[:, None], axis=1)
        return Components(self.mean, loadings * np.sign(peaks), variances[kept] / total)

    def _add_deviations(self, deviations: Array) -> None:
        super()._add_deviations(deviations)
        if len(self._starts) < deviations.shape[1]:
            deviations = np.add.reduceat(deviations, self._starts, axis=1) / np.sqrt(self._sizes)
        self._products += deviations.T @ deviations
