"""The basic steps: cropping to wavenumber ranges, Savitzky-Golay smoothing and derivatives, and normalisation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsae.preprocess.base import Filter, Step
from dsae.spectra.arrays import as_rows
from dsae.spectra.axis import Array, Resampler, check_axis, covered, gap_width, gaps, interpolate, is_even, within
from dsae.spectra.errors import InputError
from dsae.spectra.estimator import Estimator
from dsae.spectra.labels import takes_labels

_WIDE_STEP = 1.5  # times the median

METHODS = ("mean", "l2", "max", "band")
_MOST_CUT_OUT = 0.25  # of the band, whose top may have been there
# As a share of the mean absolute value. A smaller mean is what is left of values that cancel, as in a derivative.
_LEAST_MEAN = 0.2


Range = Sequence[float | None]


def _closed(limits: Any) -> Any:
    """With infinity for an open end. `within` refuses what is no range."""
    if not isinstance(limits, list | tuple) or len(limits) != 2:
        return limits
    return [open_end if end is None else end for end, open_end in zip(limits, (-np.inf, np.inf), strict=True)]


class Crop(Estimator):
    """Keeps part of the axis.

    Parameters
    ----------
    wavenumbers : array_like, shape (channels,)
        In cm⁻¹, in any order.
    limits : (float, float) or a sequence of them
        The ranges to keep in cm⁻¹, each in either order. An end may be None: (None, 1800) keeps all up to 1800.
    """

    __module__ = "dsae.preprocess"

    def __init__(self, wavenumbers: ArrayLike, limits: Range | Sequence[Range]) -> None:
        self.wavenumbers = wavenumbers
        self.limits = limits

    @property
    def mask(self) -> Array:
        """Which channels are kept, so that `wavenumbers[mask]` is the new axis."""
        axis = check_axis(self.wavenumbers)
        several = np.iterable(self.limits) and any(map(np.iterable, self.limits))
        ranges = self.limits if several else [self.limits]
        kept = np.sum([within(axis, _closed(limits)) for limits in ranges], axis=0) > 0
        if kept.sum() < 2:
            raise InputError(f"cropping to {self.limits} leaves nothing of {axis.min():g}-{axis.max():g} cm-1")
        return kept

    @takes_labels
    def transform(self, spectra: ArrayLike) -> Any:
        """Drop the channels outside the limits.

        Parameters
        ----------
        spectra : array_like, shape (..., channels)

        Returns
        -------
        ndarray, shape (..., kept channels)
            On `wavenumbers[mask]`.
        """
        self._check_features(spectra)
        rows, shape = as_rows(spectra)
        check_axis(self.wavenumbers, rows.shape[1])
        kept = np.flatnonzero(self.mask)
        return self._contained(np.take(rows, kept, axis=1).reshape(*shape, len(kept)), spectra)

    def _channels_out(self) -> Array:
        return self.mask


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

    def __init__(
        self, wavenumbers: ArrayLike | None = None, window: int = 9, order: int = 3, derivative: int = 0
    ) -> None:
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


class Normalise(Step):
    """Divides each spectrum by its size. If that is not positive, it comes back NaN rather than upside down.

    Parameters
    ----------
    wavenumbers : array_like, shape (channels,)
        In cm⁻¹, in any order.
    method : {"mean", "l2", "max", "band"}, default "l2"
        "mean" and "l2" count each channel once, however the channels are spaced. "mean" gives NaN for a spectrum
        that swings about zero, such as a derivative.
    band : float or (float, float), default (1630, 1680)
        For "band", in cm⁻¹: the size is the value at a wavenumber, or the top of a range.
    """

    __module__ = "dsae.preprocess"

    def __init__(
        self, wavenumbers: ArrayLike | None = None, method: str = "l2", band: float | Sequence[float] = (1630, 1680)
    ) -> None:
        self.wavenumbers = wavenumbers
        self.method = method
        self.band = band

    def _filter(self, axis: Array) -> Filter:
        if self.method not in METHODS:
            raise InputError(f"there is no normalisation {self.method!r}: choose from {', '.join(METHODS)}")
        at = np.atleast_1d(np.asarray(self.band, float))
        points = at[covered(axis, at)] if len(at) == 1 else axis[within(axis, at)]
        if self.method == "band" and (not len(points) or gap_width(axis, at) > _MOST_CUT_OUT * np.ptp(at)):
            raise InputError(
                f"the band {self.band} is not within {axis[0]:g}-{axis[-1]:g} cm-1, or lies in a gap there: "
                "choose one that was measured"
            )

        def normalise(rows: Array) -> Array:
            if self.method == "band":
                size = interpolate(rows, axis, points).max(1)
            elif self.method == "l2":
                size = np.linalg.norm(rows, axis=1)
            elif self.method == "max":
                size = rows.max(1)
            else:
                size = rows.mean(1)
                size[size < _LEAST_MEAN * abs(rows).mean(1)] = np.nan
            return rows / np.where(size > 0, size, np.nan)[:, None]

        return normalise
