"""What the spectrum of any cell or tissue may look like, as a covariance made from the band tables.

It is what lets us tell a sample's own bands from those of wax or water: an ester band, for one, says that C-H
bands belong to the sample. Values are in units of the sample's tallest band, spreads are standard deviations, and
lengths are in cm⁻¹. They were set on spectra from this project's simulator.
"""

import numpy as np

from dsae.physics import bands
from dsae.spectra.axis import Array

_ANIMAL = ("mammalian", "tissue")
_ANIMAL_WEIGHT = 4.0  # beside 1 for each other family, since it is mostly these that are embedded
_OTHER_PROTEINS = ("sheet_protein", "disordered_protein")
_LIPIDS = ("lipid", "phospholipid", "fatty_acid")
# Of each compound's amount: as a share of the usual amount, and whatever that is.
_RELATIVE_SPREAD = 0.7
_LEAST_SPREAD = 0.05
# The same for each kind of lipid, in two kinds of sample.
LEAN_LIPID, FAT_LIPID = 0.04, 0.8
# Some samples have blunter bands than the tables: their share, and the width that is added.
_BLUNT_SHARE, _BLUNT_WIDTH = 0.15, 60.0
_DISPERSION = (0.1, 400.0)

# Smooth random curves, each as its spread and its length.
_BAND_FACTORS = ((0.15, 400.0), (0.075, 50.0), (0.1, 12.0))
_BASELINES = ((3.0, 1500.0), (0.2, 400.0), (0.04, 100.0), (0.005, 25.0))
_UNLISTED_BANDS = (0.06, 25.0)
_UNLISTED_END, _UNLISTED_END_WIDTH = 1780.0, 40.0
_BOUND_WATER = (0.2, 70.0)
_BOUND_WATER_CENTRE, _BOUND_WATER_REACH = 3450.0, 250.0

NOISE = 0.015
_NOISY_BELOW, _NOISY_FACTOR = 900.0, 4.0  # where detectors and windows cut off
_DEEPEST_EXPONENT = 50  # which keeps clear of denormal numbers


def sample_covariance(axis: Array, lipid: float) -> Array:
    """(channels, channels) second moments of a sample on a baseline, with noise, on an ascending axis.

    `lipid` is the spread of the amount of each kind of lipid.
    """
    names, moments = _amount_moments(lipid)
    sharp = np.array([tabulated(name, axis) for name in names])
    blunt = np.array([tabulated(name, axis, _BLUNT_WIDTH) for name in names])
    chemistry = (1 - _BLUNT_SHARE) * sharp.T @ moments @ sharp + _BLUNT_SHARE * blunt.T @ moments @ blunt
    fingerprint = 0.5 - 0.5 * np.tanh((axis - _UNLISTED_END) / _UNLISTED_END_WIDTH)
    hydroxyl = bell((axis - _BOUND_WATER_CENTRE) / _BOUND_WATER_REACH)
    return (
        chemistry * (1 + _curves(axis, *_BAND_FACTORS))
        + np.outer(fingerprint, fingerprint) * _curves(axis, _UNLISTED_BANDS)
        + np.outer(hydroxyl, hydroxyl) * _curves(axis, _BOUND_WATER)
        + _curves(axis, *_BASELINES)
        + np.diag((NOISE * np.where(axis < _NOISY_BELOW, _NOISY_FACTOR, 1)) ** 2)
    )


def dispersion_covariance(axis: Array, lipid: float) -> Array:
    """What scatter adds to `sample_covariance` in spectra that are not corrected, by skewing the sample's bands."""
    from dsae.physics.kramers_kronig import kramers_kronig

    names, moments = _amount_moments(lipid)
    dispersion = kramers_kronig(np.array([tabulated(name, axis) for name in names]), axis)
    return dispersion.T @ moments @ dispersion * _curves(axis, _DISPERSION)


def tabulated(name: str, axis: Array, added_width: float = 0.0) -> Array:
    """A compound or family at the heights of the tables, whether or not the axis has its tallest band."""
    spectrum = np.zeros(len(axis))
    for compound, amount in bands.families().get(name, {name: 1.0}).items():
        centres, widths, heights = bands.band_table(compound).T
        wider = np.hypot(widths, added_width)
        spectrum += amount * heights * np.sqrt(widths / wider) @ bands.band_shapes(axis, centres, wider)
    return spectrum


def bell(distance: Array) -> Array:
    return np.exp(-np.minimum(distance**2, _DEEPEST_EXPONENT))


def _amount_moments(lipid: float) -> tuple[list[str], Array]:
    """The compounds of living matter, and the second moments of their amounts."""
    families = bands.families()
    names = sorted({name for recipe in families.values() for name in recipe} | set(_OTHER_PROTEINS))
    amounts = np.array([[recipe.get(name, 0.0) for name in names] for recipe in families.values()])
    weights = np.where(np.isin(list(families), _ANIMAL), _ANIMAL_WEIGHT, 1)
    moments = amounts.T * weights @ amounts / weights.sum()
    least = np.where(np.isin(names, _LIPIDS), lipid, _LEAST_SPREAD)
    return names, moments + np.diag(_RELATIVE_SPREAD**2 * np.diag(moments) + least**2)


def _curves(axis: Array, *kinds: tuple[float, float]) -> Array:
    """The covariance of a sum of smooth random curves."""
    distance = (axis[:, None] - axis) / np.sqrt(2)
    return np.sum([spread**2 * bell(distance / length) for spread, length in kinds], axis=0)
