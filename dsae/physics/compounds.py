"""Finding paraffin wax and liquid water in spectra. Every corrector takes both for the sample's own chemistry.

The amount of each is estimated by generalised least squares, against the covariance of cells and tissue. A compound
is seen where that amount stands well clear of all that the fit leaves unexplained, be it noise or unusual chemistry.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsae.physics.sample_covariance import FAT_LIPID, sample_covariance, tabulated
from dsae.spectra.axis import Array, Resampler, covered, within

Ranges = tuple[tuple[float, float], ...]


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
