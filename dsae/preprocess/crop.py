"""Cropping spectra to wavenumber ranges."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dsae.errors import InputError
from dsae.estimator import Estimator
from dsae.spectra.arrays import as_rows
from dsae.spectra.axis import Array, check_axis, within


class Crop(Estimator):
    """Keeps part of the axis.

    Parameters
    ----------
    wavenumbers : array_like, shape (channels,)
        In cm⁻¹, in any order.
    limits : (float, float) or a sequence of them
        The ranges to keep in cm⁻¹, each in either order.
    """

    __module__ = "dsae.preprocess"

    def __init__(self, wavenumbers: ArrayLike, limits: Sequence[float] | Sequence[Sequence[float]]) -> None:
        self.wavenumbers = wavenumbers
        self.limits = limits

    @property
    def mask(self) -> Array:
        """Which channels are kept, so that `wavenumbers[mask]` is the new axis."""
        axis = check_axis(self.wavenumbers)
        several = np.iterable(self.limits) and any(map(np.iterable, self.limits))
        ranges = self.limits if several else [self.limits]
        kept = np.sum([within(axis, limits) for limits in ranges], axis=0) > 0
        if kept.sum() < 2:
            raise InputError(f"cropping to {self.limits} leaves nothing of {axis.min():g}-{axis.max():g} cm-1")
        return kept

    def transform(self, spectra: ArrayLike) -> Array:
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

    def _names_out(self, names: Array) -> Array:
        return names[self.mask]
