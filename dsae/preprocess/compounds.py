"""A compound to remove: its spectrum, and the ways in which it may differ from that in a sample."""

from typing import NamedTuple, Self

import numpy as np

from dsae.errors import InputError
from dsae.physics.bands import reference_names
from dsae.physics.sample_covariance import bell, tabulated
from dsae.preprocess.baseline import Baseline
from dsae.spectra.axis import Array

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
