"""Estimating which part of a spectrum is wax, water or another compound, by generalised least squares.

A spectrum is a sample plus any amount of the compound, and both are known only roughly: the sample by its covariance,
and the compound by its variations, which grow with its amount. For a given ratio of the two the best estimate is
linear, so the estimate and the ratio are found in turn.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from dsae.errors import InputError
from dsae.physics.sample_covariance import (
    FAT_LIPID,
    LEAN_LIPID,
    NOISE,
    dispersion_covariance,
    sample_covariance,
    tabulated,
)
from dsae.preprocess.carbonyl import carbonyl_height
from dsae.preprocess.compounds import Compound
from dsae.spectra.arrays import noise_level
from dsae.spectra.axis import Array, within
from dsae.spectra.blank import CARBON_DIOXIDE

_CELL = 3.0  # cm⁻¹, over which finer channels are averaged for the fit
_FITTED = (600.0, 3800.0)
_FEWEST_CELLS = 30
_OTHERS_AMOUNT = 2.0  # to expect of the compounds that are yet to be removed, in units of the sample
# The height of the carbonyl band in two kinds of sample, as a share of their size.
_LEAN_CARBONYL, _FAT_CARBONYL = 0.05, 0.3
_FIRST_RATIO = 2.0
_ROUNDS = 3
# An amount is removed by half at this many standard errors, and all but wholly at twice as many.
_SIGNIFICANT, _SIGNIFICANT_IF_NEGATIVE = 2.5, 5.0
_SIGNIFICANT_IF_NARROW = 1.6  # since a sample has less like wax's bands than its covariance allows
_STEEPNESS = 6
_NOISE_WEIGHT = 0.1  # of a noisy spectrum's noise in its size, which makes the fit more cautious

# A sample's size is measured by its slopes over this many cm⁻¹, in this range if there is enough of it.
_LAG = 16.0
_SIZE_RANGE = (1000.0, 1800.0)
_TINY = 1e-30


class Estimate(NamedTuple):
    """For each spectrum, in its own units."""

    part: Array  # (spectra, channels) that belong to the compound
    amount: Array  # the height of the compound's tallest band
    sample: Array  # about the height of the tallest band of what is left
    error: Array  # to expect of `part`, as a share of the sample


class _Cells(NamedTuple):
    """Runs of channels that are averaged."""

    channels: Array
    starts: Array
    counts: Array

    @classmethod
    def on_axis(cls, axis: Array) -> Self:
        channels = np.flatnonzero(within(axis, _FITTED) & ~within(axis, CARBON_DIOXIDE))
        _, starts, counts = np.unique(axis[channels] // _CELL, return_index=True, return_counts=True)
        if len(starts) < _FEWEST_CELLS:
            raise InputError(
                f"remove needs {_FEWEST_CELLS} channels within {_FITTED[0]:g}-{_FITTED[1]:g} cm-1, {_CELL:g} or more "
                f"apart, and has {len(starts)}: crop after it"
            )
        return cls(channels, starts, counts)

    def __call__(self, rows: Array) -> Array:
        return np.add.reduceat(rows[..., self.channels], self.starts, axis=-1) / self.counts


class CompoundFit:
    """Made once for a compound on an ascending axis. `others` are compounds that the spectra may hold as well."""

    def __init__(self, compound: Compound, axis: Array, others: Sequence[Compound] = ()) -> None:
        self._axis = axis
        self._lean, self._fat = (_LinearFit(compound, axis, others, lipid) for lipid in (LEAN_LIPID, FAT_LIPID))

    def __call__(self, rows: Array) -> Estimate:
        """For valid (spectra, channels). The taller a sample's carbonyl band, the more C-H it may have of its own."""
        lean, fat = self._lean(rows), self._fat(rows)
        carbonyl = carbonyl_height(rows, self._axis) / (lean.sample + _TINY)
        # Without that band on the axis, any sample may be fat.
        share = np.nan_to_num(np.interp(carbonyl, (_LEAN_CARBONYL, _FAT_CARBONYL), (0, 1)), nan=1)
        return Estimate(*((one.T + share * (other - one).T).T for one, other in zip(lean, fat, strict=True)))


class _LinearFit:
    """For samples with about that much lipid."""

    def __init__(self, compound: Compound, axis: Array, others: Sequence[Compound], lipid: float) -> None:
        from scipy.linalg import solve_triangular

        self._cells = cells = _Cells.on_axis(axis)
        self._significant = _SIGNIFICANT_IF_NARROW if compound.has_narrow_bands(axis) else _SIGNIFICANT
        grid = cells(axis)
        covariance = sample_covariance(grid, lipid) + dispersion_covariance(grid, lipid)
        for other in others:
            curves = _OTHERS_AMOUNT * cells(np.vstack([other.spectrum, other.variations(axis)]))
            covariance += curves.T @ curves
        root = np.linalg.cholesky(covariance)

        # Whitened, the sample is standard normal. The variations are made independent of the amount and of each other.
        variations = compound.variations(axis)
        white_spectrum = solve_triangular(root, cells(compound.spectrum), lower=True)
        white = solve_triangular(root, cells(variations).T, lower=True)
        self._standard_error = 1 / np.linalg.norm(white_spectrum)
        overlap = white_spectrum @ white * self._standard_error**2
        directions, self._strengths, rotation = np.linalg.svd(white - np.outer(white_spectrum, overlap), False)

        # The first of each is for the amount, and the others are for the variations.
        readers = np.column_stack([white_spectrum * self._standard_error**2, directions])
        self._readers = solve_triangular(root.T, readers)
        self._curves = np.vstack([compound.spectrum, rotation @ (variations - np.outer(overlap, compound.spectrum))])
        self._cell_curves = cells(self._curves)
        self._heights = self._curves @ compound.spectrum / np.sum(compound.spectrum**2)

        self._slopes = _slope_ends(grid)
        typical = tabulated("tissue", axis)
        self._typical_slope = self._slope(cells(typical)[None])
        self._shares = np.sum(self._curves**2, axis=1) / np.sum(typical**2)

    def __call__(self, rows: Array) -> Estimate:
        """For valid (spectra, channels)."""
        rows = self._cells(rows)
        readings = rows @ self._readers
        noise = noise_level(rows)
        ratio = np.full((len(rows), 1), _FIRST_RATIO)
        for _ in range(_ROUNDS):
            weights = self._weights(readings, ratio)
            amount = weights @ self._heights
            slope = self._slope(rows - weights @ self._cell_curves)
            size = np.hypot(slope / self._typical_slope, _NOISE_WEIGHT * noise / NOISE) + _TINY
            ratio = (amount / size)[:, None]

        weights = self._weights(readings, ratio)
        significance = ratio / self._standard_error / np.where(ratio > 0, self._significant, _SIGNIFICANT_IF_NEGATIVE)
        removed = 1 - 1 / (1 + significance**_STEEPNESS)
        weights *= removed
        sample = np.sqrt(np.maximum(slope**2 - 2 * noise**2, 0)) / self._typical_slope
        variance = self._standard_error**2 * self._shares[0] + self._variances(ratio) @ self._shares[1:]
        return Estimate(weights @ self._curves, weights @ self._heights, sample, removed[:, 0] * np.sqrt(variance))

    def _variances(self, ratio: Array) -> Array:
        """Of each variation's weight once the spectrum is known, in units of the sample."""
        return ratio**2 / (1 + (ratio * self._strengths) ** 2)

    def _weights(self, readings: Array, ratio: Array) -> Array:
        return np.hstack([readings[:, :1], readings[:, 1:] * self._strengths * self._variances(ratio)])

    def _slope(self, rows: Array) -> Array:
        first, last = self._slopes
        return (rows[:, last] - rows[:, first]).std(1)


def _slope_ends(grid: Array) -> tuple[Array, Array]:
    """Pairs of cells that lie about _LAG apart, with no gap between them."""
    last = np.searchsorted(grid, grid + _LAG).clip(max=len(grid) - 1)
    distance = grid[last] - grid
    usable = (distance >= _LAG) & (distance <= 2 * np.median(distance))
    if (usable & within(grid, _SIZE_RANGE)).sum() >= _FEWEST_CELLS:
        usable &= within(grid, _SIZE_RANGE)
    return np.flatnonzero(usable), last[usable]
