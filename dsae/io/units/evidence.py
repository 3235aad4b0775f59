"""Scoring whether values are absorbance or transmittance, by their level and the direction of their bands."""

from dataclasses import dataclass

import numpy as np

from dsae.io.units.direction import direction
from dsae.spectra.axis import Array

# Evidence adds up as log odds do: positive for absorbance, and negative for a fraction of the light.
LEANING = 1.5  # enough to doubt a label
CLEAR = 3.0  # enough to decide a file that has no label
SURE = 5.0  # enough to do so without a warning
CERTAIN = 12.0  # enough in a single spectrum; wrong guesses of measured plastics reach 10

# What a level says, as (value, evidence), with straight lines between. Few samples let almost no light through.
_BY_HIGHEST_VALUE = ((0.01, 5.0), (0.03, 4.0), (0.13, 3.0), (0.3, 1.5), (0.6, 0.0))
# Only noise takes light below zero, and a baseline at zero is usual in absorbance.
_BY_LOWEST_VALUE = ((-0.1, 20.0), (-0.025, 2.5), (0.0, 1.5), (0.1, 0.5), (0.3, 0.0))
# A thin sample lets nearly all light through, even at its lowest value, and seldom more than all.
_BY_BRIGHTNESS = ((0.4, 0.0), (0.9, -2.5), (1.05, -2.5), (1.3, 0.0))
_NOISE_BELOW_ZERO = 0.2  # of the highest values


@dataclass(frozen=True)
class Evidence:
    """The level of the values, and the direction of their bands."""

    low: float
    middle: float
    high: float
    upward: float

    @classmethod
    def measure(cls, rows: Array, axis: Array) -> "Evidence":
        """From complete (spectra, channels) on an ascending axis."""
        low, middle, high = np.quantile(rows, [0.02, 0.5, 0.98]).tolist()
        return cls(low, middle, high, direction(rows, axis))

    def for_absorbance(self, full_light: float = 1.0) -> float:
        """As against a transmittance in which an empty beam has the value `full_light`."""
        if self.middle < 0 and self.is_negative:
            return np.inf
        low = self.low / full_light
        darkness = max(_read_off(_BY_LOWEST_VALUE, low), _read_off(_BY_HIGHEST_VALUE, self.high / full_light))
        return self.upward + darkness + _read_off(_BY_BRIGHTNESS, low)

    @property
    def is_negative(self) -> bool:
        """Further below zero than noise takes any light."""
        return self.low < -_NOISE_BELOW_ZERO * self.high

    @property
    def summary(self) -> str:
        span = f"{self.low:.2g} to {self.high:.3g}"
        if abs(self.upward) < LEANING:
            return span
        return f"{span} with bands that point {'up' if self.upward > 0 else 'down'}"


def _read_off(table: tuple[tuple[float, float], ...], value: float) -> float:
    return float(np.interp(value, *np.transpose(table)))
