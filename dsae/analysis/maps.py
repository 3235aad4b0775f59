"""Band maps and band ratios: one number per spectrum."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from dsae.analysis.bands import Band, band_measure
from dsae.spectra.axis import Array

BANDS = {"amide I": (1600, 1700), "ester": (1720, 1770), "phosphate": (1185, 1290)}

Bands = Mapping[str, Band]


def band_map(spectra: ArrayLike, wavenumbers: ArrayLike, limits: Sequence[float]) -> Array:
    """The mean absorbance between two wavenumbers, with no baseline subtracted. `band_measure` has other measures.

    Uneven channels count by their widths, and a gap does not count.

    Parameters
    ----------
    spectra : ndarray, shape (..., channels)
    wavenumbers : ndarray, shape (channels,)
        In cm⁻¹, in any order.
    limits : (float, float)
        The ends of the band in cm⁻¹, in either order.

    Returns
    -------
    ndarray, shape (...)

    Raises
    ------
    InputError
        If the axis covers less than three quarters of the band.
    """
    return band_measure(spectra, wavenumbers, limits)


def ratio_map(spectra: ArrayLike, wavenumbers: ArrayLike, top: Sequence[float], bottom: Sequence[float]) -> Array:
    """The mean absorbance of one band over that of another.

    Parameters
    ----------
    spectra : ndarray, shape (..., channels)
    wavenumbers : ndarray, shape (channels,)
        In cm⁻¹, in any order.
    top, bottom : (float, float)
        The ends of each band in cm⁻¹.

    Returns
    -------
    ndarray, shape (...)
        NaN where `bottom` is not positive.
    """
    return ratio_of(band_map(spectra, wavenumbers, top), band_map(spectra, wavenumbers, bottom))


def ratio_of(top: Array, bottom: Array) -> Array:
    """NaN where `bottom` is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def band_values(spectra: Array, axis: Array, bands: Bands, ratios: Sequence[str]) -> dict[str, Array]:
    """The map of each band and ratio, by name: (..., channels) → (...)."""
    return with_ratios({name: band_measure(spectra, axis, *band) for name, band in bands.items()}, ratios)


def with_ratios(values: dict[str, Array], ratios: Sequence[str]) -> dict[str, Array]:
    """The values of the bands, and after them each ratio that is written as "top/bottom"."""
    return values | {ratio: ratio_of(*(values[name] for name in ratio.split("/"))) for ratio in ratios}
