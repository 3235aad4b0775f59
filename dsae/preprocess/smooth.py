"""Savitzky-Golay smoothing and derivatives."""

import numpy as np
from numpy.typing import ArrayLike

from dsae.errors import InputError
from dsae.preprocess.base import Filter, Step
from dsae.spectra.axis import Array, Resampler, gaps, is_even

_WIDE_STEP = 1.5  # times the median


class SavitzkyGolay(Step):
    """Smooths or differentiates by a polynomial in a sliding window (Savitzky and Golay 1964).

    Parameters
    ----------
    wavenumbers : array_like, shape (channels,)
        In cm⁻¹, in any order.
    window : int, default 9
        An odd number of channels. It never spans a gap, and uneven channels are fitted where they lie.
    order : int, default 3
        Of the polynomial, below `window`.
    derivative : int, default 0
        At most `order`. It is per cm⁻¹ of rising wavenumber, whichever way the axis runs.
    """

    __module__ = "dsae.preprocess"

    def __init__(self, wavenumbers: ArrayLike, window: int = 9, order: int = 3, derivative: int = 0) -> None:
        self.wavenumbers = wavenumbers
        self.window = window
        self.order = order
        self.derivative = derivative

    def _filter(self, axis: Array) -> Filter:
        from scipy.signal import savgol_filter

        steps = np.diff(axis)
        # Beside two channels that nearly coincide, as where two scans are joined, an ordinary step seems a gap.
        runs = np.split(np.arange(len(axis)), np.flatnonzero(gaps(axis) & (steps > _WIDE_STEP * np.median(steps))) + 1)
        narrowest = axis[min(runs, key=len)]
        shortest = len(narrowest)
        if len(runs) > 1 and shortest < self.window:
            raise InputError(
                f"Savitzky-Golay needs an odd window of at most {shortest} channels, since a gap leaves only those at "
                f"{narrowest[0]:g}-{narrowest[-1]:g} cm-1: crop them away, or choose such a window"
            )
        if not (self.window % 2 == 1 and 0 <= self.derivative <= self.order < self.window <= shortest):
            raise InputError(
                f"Savitzky-Golay needs an odd window of at most {shortest} channels and derivative ≤ order < window, "
                f"not window={self.window}, order={self.order}, derivative={self.derivative}"
            )

        def smoother(own: Array) -> Filter:
            if not is_even(own):
                return Resampler.local_fits(own, self.window, self.order, self.derivative)
            step = (own[-1] - own[0]) / max(len(own) - 1, 1)
            return lambda rows: savgol_filter(rows, self.window, self.order, self.derivative, step)

        parts = [(at, smoother(axis[at])) for at in runs]
        return lambda rows: np.hstack([smooth(rows[:, at]) for at, smooth in parts])
