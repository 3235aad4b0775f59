"""Finding paraffin wax and liquid water in spectra. Every corrector takes both for the sample's own chemistry.

The amount of each is estimated by generalised least squares, against the covariance of cells and tissue. A compound
is seen where that amount stands well clear of all that the fit leaves unexplained, be it noise or unusual chemistry.

That covariance is made from the band tables, and says what the spectrum of any cell or tissue may look like.
It is what lets us tell a sample's own bands from those of wax or water: an ester band, for one, says that C-H
bands belong to the sample. Values are in units of the sample's tallest band, spreads are standard deviations, and
lengths are in cm⁻¹. They were set on spectra from this project's simulator.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsae.physics import bands
from dsae.spectra.axis import Array, Resampler, covered, within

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

Ranges = tuple[tuple[float, float], ...]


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


class _Sought(NamedTuple):
    description: str
    ranges: Ranges  # that lie under its bands, in cm⁻¹
    grid: Array  # the wavenumbers of the fit
    telling_bands: Array  # of which one must have been measured
    least_amount: float  # its tallest band, over the sample's tallest band in the fingerprint region
    least_score: float  # the amount over its standard error


_SOUGHT = {
    "paraffin": _Sought(
        description="paraffin wax",
        ranges=((710.0, 735.0), (1365.0, 1385.0), (1440.0, 1480.0), (2820.0, 2980.0)),
        # The ester band is there to say how much of the C-H belongs to lipids.
        grid=np.r_[1340:1504:4.0, 1700:1784:4.0, 2800:3004:4.0],
        telling_bands=np.array([1465.0, 2850.0]),
        least_amount=0.07,
        least_score=5.0,
    ),
    "water": _Sought(
        description="liquid water",
        ranges=((400.0, 900.0), (1560.0, 1720.0), (2950.0, 3700.0)),
        grid=np.r_[1000:1800:10.0, 1800:2270:20.0, 2420:3700:20.0],
        # The O-H stretch alone could be that of a carbohydrate.
        telling_bands=np.array([1640.0]),
        # Dried samples keep some bound water.
        least_amount=0.5,
        least_score=7.0,
    ),
}
COMPOUNDS = tuple(_SOUGHT)

_MOST_TRIED = 256  # spectra
_GROUP_SIZES = (1, 8, _MOST_TRIED)  # of neighbouring spectra that are averaged, so that noise hides less
# A compound must be in a tenth of the spectra, or in a hundredth at twice the least amount and score.
_LEAST_SHARES = {1: 0.1, 2: 0.01}
_GLIMPSED_CHANNELS = 8  # which tell a spectrum from background
_FEWEST_POINTS = 30  # of the grid that must have been measured
_FINGERPRINT = (1000.0, 1800.0)
_USUAL_LIPID = 0.1  # the spread of each kind of lipid: enough that pure phospholipid does not pass for wax
_ESTER = np.array([1720.0, 1760.0])


class Seen(NamedTuple):
    """A compound that spectra hold."""

    name: str  # as the remove step takes it
    description: str  # for messages
    ranges: Ranges  # that lie under its bands, as (low, high) in cm⁻¹
    share: float  # of the spectra that show it


def find_compounds(spectra: Array, axis: Array) -> list[Seen]:
    """Which of wax and liquid water these spectra hold, in all or in part of them.

    They are absorbance as (..., channels), of any scale but no derivative, on an axis in any order. Those that are
    all NaN or all zero do not count. Of many spectra, a fixed sample is tried.
    """
    rows, axis = _measured_sample(np.asarray(spectra), np.asarray(axis, float))
    found = []
    for name, sought in _SOUGHT.items():
        fit = _fit(name, axis.tobytes()) if len(rows) else None
        if fit and (share := fit.share_holding(rows)):
            found.append(Seen(name, sought.description, sought.ranges, share))
    return found


def _measured_sample(spectra: Array, axis: Array) -> tuple[Array, Array]:
    """Rows without NaN, on the ascending channels that most of them have."""
    rows = spectra.reshape(-1, len(axis))
    glimpse = rows[:, :: len(axis) // _GLIMPSED_CHANNELS + 1]
    measured = np.flatnonzero((abs(glimpse) > 0).any(1))
    rows = rows[measured[:: len(measured) // _MOST_TRIED + 1]]
    channels = np.argsort(axis)
    channels = channels[np.isfinite(rows).sum(0)[channels] > len(rows) / 2]
    rows = rows.take(channels, axis=1)
    usable = np.isfinite(rows).all(1) & (len(channels) >= _FEWEST_POINTS)
    return rows[usable], axis[channels]


class _Fit(NamedTuple):
    """One compound's fit on one axis. Spectra that are whitened have no preferred direction but the compound's."""

    sought: _Sought
    to_grid: Resampler
    whitening: Array
    white_compound: Array
    sized: Array  # mask of the channels that give a spectrum's size

    def share_holding(self, rows: Array) -> float:
        """The share of (spectra, channels) that hold the compound, singly or in groups. 0 if they are too few."""
        white = self.to_grid(rows) @ self.whitening.T
        sized = rows.compress(self.sized, axis=1)
        shares = [0.0]
        for group_size in _GROUP_SIZES:
            starts = np.arange(0, len(rows), group_size)
            evidence = self._evidence(np.add.reduceat(white, starts), np.add.reduceat(sized, starts))
            evidence = evidence.repeat(group_size)[: len(rows)]
            if any(np.mean(evidence > factor) >= share for factor, share in _LEAST_SHARES.items()):
                shares.append(float(np.mean(evidence > 1)))
        return max(shares)

    def _evidence(self, white: Array, sized: Array) -> Array:
        """How many times each spectrum reaches both the least amount and the least score."""
        length = np.linalg.norm(self.white_compound)
        amounts = white @ self.white_compound / length**2
        errors = (white - np.outer(amounts, self.white_compound)).std(1) / length
        needed = np.maximum(self.sought.least_amount * np.ptp(sized, axis=1), self.sought.least_score * errors)
        return np.divide(amounts, needed, out=np.zeros(len(white)), where=needed > 0)


@lru_cache(maxsize=8)
def _fit(name: str, axis_bytes: bytes) -> _Fit | None:
    """Prepare the fit of a compound on an axis. Return None if too little of its bands was measured."""
    sought, axis = _SOUGHT[name], np.frombuffer(axis_bytes)
    # Values between coarse channels would be taken for measurements, so each point moves to its nearest channel.
    wanted = sought.grid[covered(axis, sought.grid)]
    grid = np.unique(axis[np.rint(np.interp(wanted, axis, np.arange(len(axis)))).astype(int)])
    if len(grid) < _FEWEST_POINTS or not covered(axis, sought.telling_bands).any():
        return None
    # Without the ester band on the axis, any sample may be fat.
    lipid = _USUAL_LIPID if covered(axis, _ESTER).all() else FAT_LIPID
    whitening = np.linalg.inv(np.linalg.cholesky(sample_covariance(grid, lipid)))
    sized = within(axis, _FINGERPRINT)
    if sized.sum() < _FEWEST_POINTS:
        sized[:] = True
    return _Fit(sought, Resampler.between(axis, grid), whitening, whitening @ tabulated(name, grid), sized)
