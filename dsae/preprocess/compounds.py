"""Estimating which part of a spectrum is wax, water or another compound, by generalised least squares.

A spectrum is a sample plus any amount of the compound, and both are known only roughly: the sample by its covariance,
and the compound by its variations, which grow with its amount. For a given ratio of the two the best estimate is
linear, so the estimate and the ratio are found in turn.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from dsae.physics.bands import reference_names
from dsae.physics.compounds import (
    FAT_LIPID,
    LEAN_LIPID,
    NOISE,
    bell,
    dispersion_covariance,
    sample_covariance,
    tabulated,
)
from dsae.preprocess.baseline import Baseline
from dsae.spectra.arrays import noise_level
from dsae.spectra.axis import CARBON_DIOXIDE, Array, covered, interpolate, within
from dsae.spectra.errors import InputError

_CENTRES = np.arange(1705.0, 1756.0, 4)  # cm⁻¹, from fatty acids to esters
_REACH = 25.0  # to the feet of the band

# How far a compound's bands may differ from the given ones. Those of wax depend on its blend and its crystals.
_LOOSENESS = {"paraffin": 1.0}
_USUAL_LOOSENESS = 0.25
_LEAST_BAND = 0.03  # of the tallest, for the axis to have any band of a compound
_WIDEST_NARROW = 35.0  # cm⁻¹, as a half width
_FLOOR_PERCENTILE = 5

# Standard deviations, in units of the compound's tallest band. These are from the optics, and change along the axis.
_GAIN = 0.15
_SATURATION = 0.25
_DISPERSION = 0.1
_OPTICS_LENGTH = 500.0  # cm⁻¹
# These are multiplied by the looseness. Lengths are in units of the tallest band's half width.
_SHIFT = 0.1
_BROADENING = 0.1
_STEP = 0.25  # of the differences that give the two above
_SHAPE, _SHAPE_LENGTH = 0.2, 0.6
_DETAIL, _DETAIL_LENGTH = 0.1, 0.25
_WING_HEIGHT, _WING_LENGTH = 0.5, 2.0
_DISPERSION_LENGTH = 8.0  # beyond which it is left to the baseline
_DISPERSION_EDGE = 0.1
_SHORTEST_LENGTH = 2.0  # cm⁻¹
_SMALLEST_VARIATION = 1e-3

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


def carbonyl_height(rows: Array, axis: Array) -> Array:
    """For each of (spectra, channels), over the line between the band's feet. NaN if the axis lacks it."""
    points = _CENTRES + np.array([[-_REACH], [0], [_REACH]])
    if not covered(np.sort(axis), points.ravel()).all():
        return np.full(len(rows), np.nan)
    below, top, above = (interpolate(rows, axis, each) for each in points)
    return (top - (below + above) / 2).max(1).clip(0)


class Compound(NamedTuple):
    """On an ascending axis, in units of the compound's tallest band."""

    spectrum: Array
    looseness: float

    @classmethod
    def built_in(cls, name: str, axis: Array) -> Self:
        if name not in reference_names():
            raise InputError(f"there is no built-in compound '{name}': choose from {', '.join(reference_names())}")
        spectrum = tabulated(name, axis)
        if spectrum.max() < _LEAST_BAND:
            raise InputError(
                f"{name} has no band in the channels that were measured, within {axis[0]:.0f}-{axis[-1]:.0f} cm-1: "
                "leave it out of the remove step"
            )
        return cls(spectrum, _LOOSENESS.get(name, _USUAL_LOOSENESS))

    @classmethod
    def measured(cls, spectrum: Array, axis: Array) -> Self:
        """From the absorbance of the compound alone, in any amount and on any baseline."""
        flat = Baseline(axis).transform(spectrum)
        if not flat.max() > 0:
            raise InputError("a compound to remove has no bands: give its absorbance spectra")
        if _half_width(flat, axis) > _WIDEST_NARROW:
            # The tails of bands as wide as water's cannot be told from a baseline, and belong to the compound.
            flat = (spectrum - np.percentile(spectrum, _FLOOR_PERCENTILE)).clip(0)
        return cls(flat / flat.max(), _USUAL_LOOSENESS)

    def has_narrow_bands(self, axis: Array) -> bool:
        return _half_width(self.spectrum, axis) <= _WIDEST_NARROW

    def variations(self, axis: Array) -> Array:
        """(variations, channels): independent changes of the spectrum, each of one standard deviation."""
        every = np.vstack([self._by_optics(axis), self.looseness * self._by_structure(axis)])
        return every[abs(every).max(1) > _SMALLEST_VARIATION]

    def _by_optics(self, axis: Array) -> Array:
        from dsae.physics.kramers_kronig import kramers_kronig

        spectrum = self.spectrum
        regions = _bumps(axis, _OPTICS_LENGTH)
        near = _blurred(spectrum, axis, _DISPERSION_LENGTH * _half_width(spectrum, axis))
        dispersion = kramers_kronig(spectrum, axis) * near / (near + _DISPERSION_EDGE * near.max())
        return np.vstack([_GAIN * spectrum * regions, _SATURATION * spectrum**2, _DISPERSION * dispersion * regions])

    def _by_structure(self, axis: Array) -> Array:
        spectrum = self.spectrum
        width = _half_width(spectrum, axis)
        regions = _bumps(axis, _OPTICS_LENGTH)
        below, above = (np.interp(axis + side * _STEP * width, axis, spectrum) for side in (-1, 1))
        envelope = _blurred(spectrum, axis, width)
        wings = np.array([envelope[abs(axis - centre) <= _WING_LENGTH * width].max() for centre in axis])
        envelope = np.maximum(envelope, _WING_HEIGHT * wings)
        return np.vstack(
            [
                _SHIFT * (above - below) / (2 * _STEP) * regions,
                _BROADENING * (above + below - 2 * spectrum) / _STEP**2 * regions,
                _SHAPE * envelope * _bumps(axis, _SHAPE_LENGTH * width),
                _DETAIL * envelope * _bumps(axis, _DETAIL_LENGTH * width),
            ]
        )


def _half_width(spectrum: Array, axis: Array) -> float:
    """Of the tallest band, at half its height, in cm⁻¹."""
    top = spectrum.argmax()
    low = np.r_[0, np.flatnonzero(spectrum < spectrum[top] / 2), len(axis) - 1]
    after = np.searchsorted(low, top).clip(1, len(low) - 1)
    return max(float(axis[low[after]] - axis[low[after - 1]]) / 2, _SHORTEST_LENGTH)


def _bumps(axis: Array, length: float) -> Array:
    """(bumps, channels), whose sum with standard normal weights is a smooth curve with a variance of 1."""
    length = max(length, _SHORTEST_LENGTH)
    centres = np.arange(axis[0] - length, axis[-1] + 2 * length, length)
    bumps = bell((axis - centres[:, None]) / length)
    return bumps / np.linalg.norm(bumps, axis=0)


def _blurred(spectrum: Array, axis: Array, length: float) -> Array:
    bumps = _bumps(axis, length)
    return (bumps @ spectrum / bumps.sum(1)) @ bumps / bumps.sum(0)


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
