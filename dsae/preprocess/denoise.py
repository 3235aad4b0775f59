"""Noise reduction by principal components or minimum noise fraction."""

import warnings
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dsae.errors import InputError, InputWarning
from dsae.preprocess.base import Filter, Step
from dsae.preprocess.noise_components import NoiseComponents, has_noise, noise_fraction_components, principal_components
from dsae.spectra.arrays import as_rows, noise_level, repair
from dsae.spectra.axis import Array, as_slice, check_axis
from dsae.spectra.blank import is_blank
from dsae.spectra.gaps import gap_groups, usual_channels

METHODS = {"pca": principal_components, "mnf": noise_fraction_components}
FEWEST_SPECTRA = 30  # to tell how many components stand above the noise
_SPARE_SPECTRA = 2  # beyond a given number of components: one for the mean, and one to drop
_FEWEST_CHANNELS = 30
_MANY_COMPONENTS = 0.5  # of all
_BAND_WIDTH = 16.0  # cm⁻¹, over which what is removed is averaged in search of a band
_OUTLIER_LIMIT = 6.0  # standard deviations of that average
_MEDIAN_SIZE = 0.6745  # of a standard normal variable
_TINY = 1e-30


class _Subspace(NamedTuple):
    channels: Array  # those that were measured, by ascending wavenumber
    noisy: slice | Array  # the part of them that the components span
    components: NoiseComponents
    limits: Array  # of `_in_bands`, above which a spectrum is an outlier


class Denoise(Step):
    """Projects spectra on their leading components. A weak band that few of them have is lost with the noise.

    `fit` learns the components. Blank spectra take no part, and come back as they are.

    Parameters
    ----------
    wavenumbers : array_like, shape (channels,)
        In cm⁻¹, in any order.
    method : {"pca", "mnf"}, default "pca"
        Principal components, or minimum noise fraction, which takes each channel in units of its own noise.
    n_components : int, optional
        By default those that stand above the noise.
    keep_outliers : bool, default True
        Whether a spectrum comes back as it is if it would lose a band that stands clear of its noise.

    Attributes
    ----------
    n_components_ : int or None
        How many components are kept, beside the mean. None if the spectra were too few.
    n_spectra_ : int
        How many spectra they were learned from.
    """

    __module__ = "dsae.preprocess"
    _learns = True
    _subspace: _Subspace | None

    def __init__(
        self, wavenumbers: ArrayLike, method: str = "pca", n_components: int | None = None, keep_outliers: bool = True
    ) -> None:
        self.wavenumbers = wavenumbers
        self.method = method
        self.n_components = n_components
        self.keep_outliers = keep_outliers

    def fit(self, spectra: ArrayLike, y: Any = None) -> Self:
        """Learn the components.

        Parameters
        ----------
        spectra : array_like, shape (..., channels)
            With fewer than 30 that are neither blank nor invalid, or `n_components` + 2 if that is given, it warns
            and will remove nothing.
        y : ignored
        """
        rows, _ = as_rows(spectra)
        axis = check_axis(self.wavenumbers, rows.shape[1])
        self._check_settings(len(axis))
        rows = rows[has_bands(rows, axis)]
        self.n_spectra_ = len(rows)
        self._subspace = None
        needed = FEWEST_SPECTRA if self.n_components is None else self.n_components + _SPARE_SPECTRA
        if len(rows) >= needed:
            self._subspace = self._learn(rows, axis)
        else:
            message = (
                f"denoise leaves the spectra as they are: it needs {needed} that are neither background nor invalid, "
                f"and found {len(rows)}; give it more in one file, set n_components, or smooth with the savgol step"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        self.n_components_ = len(self._subspace.components.directions) if self._subspace else None
        self._note_features(spectra)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_components_")

    def _check_settings(self, n_channels: int) -> None:
        if self.method not in METHODS:
            raise InputError(f"there is no denoising method {self.method!r}: choose from {', '.join(METHODS)}")
        count = self.n_components
        is_whole = isinstance(count, Integral) and not isinstance(count, bool)
        if count is not None and not (is_whole and 1 <= count < n_channels):
            raise InputError(
                f"denoise has n_components={count!r}: give a whole number from 1 to {n_channels - 1}, or leave it out"
            )

    def _learn(self, rows: Array, axis: Array) -> _Subspace | None:
        channels = usual_channels(rows, axis)
        if len(channels) < _FEWEST_CHANNELS:
            raise InputError(f"denoise needs {_FEWEST_CHANNELS} channels, and has {len(channels)}: crop after it")
        rows, _ = repair(np.take(rows, channels, axis=1).astype(np.float64), axis[channels])
        # Channels without noise would make the rest seem quieter than they are.
        noisy = np.flatnonzero(has_noise(rows))
        noisy = noisy if len(noisy) >= _FEWEST_CHANNELS else np.arange(len(channels))
        rows, axis = rows[:, noisy], axis[channels][noisy]

        components = METHODS[self.method](rows, axis, self.n_components)
        count = len(components.directions)
        if self.n_components is None and count > _MANY_COMPONENTS * min(rows.shape):
            message = (
                f"denoise leaves the spectra as they are: {count} components stand above the noise, in {len(rows)} "
                f"spectra of {len(axis)} channels; it needs more spectra, or noisier ones, to tell the two apart"
            )
            warnings.warn(message, InputWarning, stacklevel=3)
            return None
        spread = np.median(abs(_in_bands(components.residuals(rows), axis)), axis=0) / _MEDIAN_SIZE
        return _Subspace(channels, as_slice(noisy), components, _OUTLIER_LIMIT * np.maximum(spread, np.median(spread)))

    def _channels(self, measured: Array, axis: Array) -> Array:
        if not self.__sklearn_is_fitted__():
            from dsae.not_fitted import NotFittedError

            raise NotFittedError("Denoise has not seen any spectra: call fit_transform(spectra), or fit first")
        if self._subspace and measured[self._subspace.channels].all():
            return self._subspace.channels
        return super()._channels(measured, axis)

    def _filter(self, axis: Array) -> Filter:
        # The components do not fit a spectrum that lacks some of their channels.
        if self._subspace is None or not np.array_equal(axis, check_axis(self.wavenumbers)[self._subspace.channels]):
            return lambda rows: rows
        _, noisy, components, limits = self._subspace

        def denoise(rows: Array) -> Array:
            residuals = components.residuals(rows[:, noisy])
            spared = is_blank(rows, axis)
            if self.keep_outliers:
                spared |= (abs(_in_bands(residuals, axis[noisy])) > limits).any(1)
            residuals[spared] = 0
            rows[:, noisy] -= residuals * components.channel_noise
            return rows

        return denoise


def has_bands(rows: Array, axis: Array) -> Array:
    """Which of (spectra, channels) have the usual gaps, and are neither blank nor invalid."""
    usual, channels = gap_groups(rows, axis, bridges_ends=False)[0].rows, usual_channels(rows, axis)
    spectra, valid = repair(rows[np.ix_(usual, channels)], axis[channels])
    found = np.zeros(len(rows), bool)
    found[usual[valid]] = ~is_blank(spectra[valid], axis[channels])
    return found


def _in_bands(residuals: Array, axis: Array) -> Array:
    """Running means over a narrow band's width, in units of each row's own noise."""
    from scipy.ndimage import uniform_filter1d

    width = max(1, round(_BAND_WIDTH / np.median(np.diff(axis))))
    return uniform_filter1d(residuals, width, axis=1) / (noise_level(residuals)[:, None] + _TINY)
