"""The synthetic data sets of Solheim (2017) and Pissot (2020), which add scatter to known spectra."""

from typing import Any

import numpy as np

from dsae.classical.curves import BassanCurves, KonevskikhCurves
from dsae.classical.me_emsc import MeEMSC
from dsae.classical.reference import make_frame, tanh_weights
from dsae.classical.subspace import MieSubspace, SvdDecomposer
from dsae.physics.bands import band_shapes, components, gaussians, reference_spectrum
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.pairs import Pairs

# Solheim's groups.
_CHANGED_BANDS = (1000, 1400)  # cm⁻¹
_HEIGHT_CHANGE = 0.2
_HEIGHT_NOISE = 0.02  # from spectrum to spectrum
_MIE_COMPONENTS = 7
_LEAST_SCALING = 0.25  # as a share of the median

# Pissot's peaks and curves. A pair is the range of a draw.
_PEAKS = 5
_HIGHEST_PEAK = 1800  # cm⁻¹
_PEAK_HEIGHT = (0, 0.3)
_PEAK_WIDTH = (15, 80)  # cm⁻¹
_CURVES = 5
_CURVE_STRENGTH = (0, 0.2)
_INDICES = np.linspace(1.1, 1.4, 10)
_RADII_UM = np.linspace(2, 8, 10)


def solheim_pairs(measured: Array, wavenumbers: Array, count: int = 50, seed: int = 0) -> tuple[Pairs, Array]:
    """Two chemical groups, scattered as measured spectra are.

    The groups move the heights of Matrigel's bands at 1000-1400 cm⁻¹ by 20 % and their positions by 1 cm⁻¹, in
    opposite directions.

    Parameters
    ----------
    measured : (spectra, channels) array
        Raw absorbance, whose scatter is borrowed.
    wavenumbers : (channels,) array
        Ascending, in cm⁻¹.
    count : int, default 50
    seed : int, default 0

    Returns
    -------
    pairs : Pairs
        `raw` and `pure` are (count, channels), and `scale` and `status` (count,).
    group : (count,) int array
        0 or 1.
    """
    group = np.arange(count) % 2
    pure = _two_groups(group, wavenumbers, np.random.default_rng(seed))

    teacher = MeEMSC("matrix_protein", wavenumbers, n_components=_MIE_COMPONENTS, weights=tanh_weights(wavenumbers))
    corrected, fit = teacher.transform(measured, details=True)
    donors = _donors(fit.scale, count)
    raw = fit.scale[donors, None] * pure
    for row, spectrum, donor in zip(raw, pure, donors, strict=True):
        scatter = measured[donor] - fit.scale[donor] * corrected[donor]
        row += _in_own_components(scatter, spectrum, wavenumbers)
    return Pairs(raw, pure, fit.scale[donors], np.zeros(count, np.uint8)), group


def _two_groups(group: Array, wavenumbers: Array, rng: np.random.Generator) -> Array:
    """(spectra, channels), each with a peak of 1."""
    centres, widths, heights = components()["matrix_protein"].T
    low, high = _CHANGED_BANDS
    is_changed = (centres > low) & (centres < high)
    group_sign = 2 * group[:, None] - 1
    change = group_sign * rng.choice([-1, 1], len(centres)) * is_changed
    varied = heights * (1 + _HEIGHT_CHANGE * change + rng.normal(0, _HEIGHT_NOISE, change.shape))
    shapes = (band_shapes(wavenumbers, centres + shift, widths) for shift in change)
    pure = np.array([own @ bands for own, bands in zip(varied, shapes, strict=True)])
    return pure / pure.max(1, keepdims=True)


def _donors(scaling: Array, count: int) -> Array:
    """The measured spectrum that lends each simulated one its scatter. Each lends to both groups."""
    scaling = np.nan_to_num(scaling)
    # A fit whose scaling is near zero has failed, and would leave the chemistry no part in the spectrum.
    sound = np.flatnonzero(scaling > _LEAST_SCALING * np.median(abs(scaling)))
    if not len(sound):
        raise InputError("ME-EMSC could fit none of the measured spectra: give scattered spectra of cells")
    return sound[np.arange(count) // 2 % len(sound)]


def _in_own_components(scatter: Array, pure: Array, wavenumbers: Array) -> Array:
    """A donor's scatter, expressed in the components that the index of `pure` gives."""
    own = MieSubspace(make_frame(pure, wavenumbers), KonevskikhCurves(), SvdDecomposer(_MIE_COMPONENTS), None)
    basis = np.vstack([own.first_components, np.ones(len(pure))]).T
    return basis @ np.linalg.lstsq(basis, scatter)[0]


def pissot_pairs(wavenumbers: Array, count: int = 4096, seed: int = 0, substrate: Any = "lignin") -> Pairs:
    """A substrate with five random Gaussian peaks, plus five of its Bassan curves at random strengths.

    Parameters
    ----------
    wavenumbers : (channels,) array
        Ascending, in cm⁻¹.
    count : int, default 4096
    seed : int, default 0
    substrate : str or (channels,) array, default "lignin"
        A built-in name, or absorbance on the axis.

    Returns
    -------
    Pairs
        `raw` and `pure` are (count, channels), and `scale` and `status` (count,).
    """
    rng = np.random.default_rng(seed)
    base = reference_spectrum(substrate, wavenumbers) if isinstance(substrate, str) else substrate / np.max(substrate)
    curves = BassanCurves(_INDICES, _RADII_UM)
    raw, pure = np.empty((2, count, len(wavenumbers)))
    for i in range(count):
        pure[i] = base + _random_peaks(wavenumbers, rng)
        raw[i] = pure[i] + _random_scatter(pure[i], wavenumbers, curves, rng)
    return Pairs(raw, pure, np.ones(count), np.zeros(count, np.uint8))


def _random_peaks(wavenumbers: Array, rng: np.random.Generator) -> Array:
    highest = np.clip(_HIGHEST_PEAK, wavenumbers[1], wavenumbers[-1])
    centres = rng.uniform(wavenumbers[0], highest, _PEAKS)
    heights = rng.uniform(*_PEAK_HEIGHT, _PEAKS)
    widths = rng.uniform(*_PEAK_WIDTH, _PEAKS)
    return heights @ gaussians(wavenumbers, centres, widths)


def _random_scatter(pure: Array, wavenumbers: Array, curves: BassanCurves, rng: np.random.Generator) -> Array:
    chosen = rng.choice(curves.constants.shape[1], _CURVES, replace=False)
    some = BassanCurves()
    some.constants = curves.constants[:, chosen]
    return rng.uniform(*_CURVE_STRENGTH, _CURVES) @ some.generate(pure, wavenumbers)
