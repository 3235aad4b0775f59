"""Finding and removing close interference fringes, without a reference spectrum."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike

from dsae.preprocess.base import Filter, Step
from dsae.spectra.axis import CARBON_DIOXIDE, Array, within

# In cm⁻¹. The networks take a longer period for baseline, and remove it themselves.
_SHORTEST_PERIOD, _LONGEST_PERIOD = 6.0, 250.0
_CHANNELS_PER_PERIOD = 2.2
_SILENT = (1850.0, 2750.0)
_LEAST_SILENT = 350.0  # cm⁻¹; with less, fringes are sought among the bands
_FEWEST_PERIODS = 3.5
_OVERSAMPLING = 6
_BASELINE_LENGTH = 200.0  # cm⁻¹ for each order of the polynomial under the fringes

# The share of what the baseline leaves that a fringe must explain, at these periods: scatter gives slow waves too.
_JUDGED_PERIODS = (90.0, 170.0)
_LEAST_SHARES, _LEAST_SHARES_AMONG_BANDS = (0.2, 0.88), (0.35, 0.88)
# It must also explain this many times what a wave explains of noise that is alike over this many cm⁻¹.
_NOISE_LENGTH, _OVER_NOISE = 8.0, 22.0
# Unlike a few bands, it has at least this share of its height in each of so many parts of the region.
_PARTS, _LEAST_PERSISTENCE = 4, 0.4

_MOST_WAVES = 3  # in one spectrum: those of two layers, and an overtone
# Its height and phase drift along the axis as a polynomial, whose orders are expected to be these shares of it.
_DRIFTS = np.array([1.0, 1.0, 0.4, 0.15])
_REWEIGHTINGS = 3
_BAND_WIDTH = 40.0  # cm⁻¹, over which the misfit of a band is alike
_LEAST_MISFIT = 0.02  # of the fringe's height


class Waves(NamedTuple):
    """The strongest fringe of each spectrum."""

    period: Array  # in cm⁻¹
    height: Array  # its amplitude in absorbance, or 0 where the spectrum has none


class _Search(NamedTuple):
    channels: Array
    baseline: Array  # (channels, terms), orthonormal
    frequencies: Array  # per cm⁻¹
    waves: Array  # (channels, 2, frequencies): two orthonormal waves each, which are blind to the baseline
    least_shares: Array  # for each frequency


class Fringes(Step):
    """Subtracts interference fringes with a period of up to 250 cm⁻¹. A spectrum that has none is left as it is.

    The period is found in the silent region, where the axis has one. The wave is then fitted along the whole axis,
    with little weight where the sample has bands.

    Parameters
    ----------
    wavenumbers : array_like, shape (channels,)
        In cm⁻¹, in any order.
    """

    __module__ = "dsae.preprocess"

    def __init__(self, wavenumbers: ArrayLike | None = None) -> None:
        self.wavenumbers = wavenumbers

    def _filter(self, axis: Array) -> Filter:
        def remove(rows: Array) -> Array:
            at = np.arange(len(rows))
            for _ in range(_MOST_WAVES):
                period, height = find_fringes(rows[at], axis)
                at = at[height > 0]
                if len(at):
                    rows[at] -= _fitted_waves(rows[at], axis, Waves(period[height > 0], height[height > 0]))
            return rows

        return remove


def find_fringes(rows: Array, axis: Array) -> Waves:
    """In (spectra, channels) without NaN, on an ascending axis."""
    search = _search(axis.tobytes())
    if search is None:
        return Waves(np.full(len(rows), np.nan), np.zeros(len(rows)))
    left = rows[:, search.channels].astype(np.float64)
    left = (left - left @ search.baseline @ search.baseline.T).astype(np.float32)
    amounts = np.tensordot(left, search.waves, 1)
    power = np.square(amounts).sum(1)
    best = power.argmax(1)
    each = np.arange(len(rows))
    wave = np.einsum("sw,cws->sc", amounts[each, :, best], search.waves[:, :, best])

    # What is left of a curved baseline looks like the slowest wave.
    is_fringe = (best > 0) & (power[each, best] > search.least_shares[best] * np.vecdot(left, left))
    for part in np.array_split(np.arange(left.shape[1]), _PARTS):
        own = wave[:, part]
        is_fringe &= np.vecdot(left[:, part], own) > _LEAST_PERSISTENCE * np.vecdot(own, own)
    height = np.sqrt(2 * power[each, best] / left.shape[1])
    return Waves(1 / search.frequencies[best], np.where(is_fringe, height, 0))


@lru_cache(4)
def _search(wavenumbers: bytes) -> _Search | None:
    """None for an axis that is too short or too coarse to show close fringes."""
    axis = np.frombuffer(wavenumbers)
    if len(axis) < 2:
        return None
    step = np.median(np.diff(axis))
    usable = ~within(axis, CARBON_DIOXIDE)
    silent = usable & within(axis, _SILENT)
    has_silence = silent.sum() * step >= _LEAST_SILENT
    channels = np.flatnonzero(silent if has_silence else usable)
    if len(channels) < _OVER_NOISE:
        return None
    points = axis[channels]
    lowest = max(1 / _LONGEST_PERIOD, _FEWEST_PERIODS / np.ptp(points))
    highest = 1 / max(_SHORTEST_PERIOD, _CHANNELS_PER_PERIOD * step)
    frequencies = np.arange(lowest, highest, 1 / (_OVERSAMPLING * np.ptp(points)))
    if len(frequencies) < 2:
        return None

    baseline = np.linalg.qr(_polynomials(points)).Q
    # Whole turns are dropped first, since float32 makes the sines several times faster.
    phases = (2 * np.pi * (np.outer(points, frequencies) % 1)).astype(np.float32)
    smooth = baseline.astype(np.float32)
    sines, cosines = (wave - smooth @ (smooth.T @ wave) for wave in (np.sin(phases), np.cos(phases)))
    sines /= np.linalg.norm(sines, axis=0)
    cosines -= sines * (sines * cosines).sum(0)
    cosines /= np.linalg.norm(cosines, axis=0)
    by_chance = _OVER_NOISE * max(step, _NOISE_LENGTH) / (len(channels) * step)
    shares = np.interp(1 / frequencies, _JUDGED_PERIODS, _LEAST_SHARES if has_silence else _LEAST_SHARES_AMONG_BANDS)
    return _Search(channels, baseline, frequencies, np.stack([sines, cosines], axis=1), shares.clip(by_chance))


def _polynomials(points: Array, order: int | None = None) -> Array:
    """(points, terms). By default as many as a baseline needs that is smoother than any close fringe."""
    order = round(np.ptp(points) / _BASELINE_LENGTH) if order is None else order
    return legvander(np.interp(points, points[[0, -1]], [-1, 1]), order)


def _fitted_waves(rows: Array, axis: Array, found: Waves) -> Array:
    """The fringe of each spectrum along the whole axis, by least squares that give bands less and less weight."""
    phases = 2 * np.pi * axis / found.period[:, None]
    drifts = (_polynomials(axis, len(_DRIFTS) - 1) * _DRIFTS).T
    waves = np.concatenate([wave[:, None] * drifts for wave in (np.sin(phases), np.cos(phases))], axis=1)
    baseline = np.linalg.qr(_polynomials(axis)).Q.T
    model = np.concatenate([waves, np.broadcast_to(baseline, (len(rows), *baseline.shape))], axis=1)
    # In units of each fringe's height, so that the expected size of every wave's amount is 1.
    target = rows / found.height[:, None]
    expected = np.diag(np.arange(model.shape[1]) < waves.shape[1])
    width = max(1, round(_BAND_WIDTH / np.median(np.diff(axis))))

    weights = np.ones_like(target)
    for _ in range(_REWEIGHTINGS + 1):
        weighted = model * weights[:, None]
        amounts = np.linalg.solve(weighted @ model.mT + expected, weighted @ target[..., None]).mT
        misfit = _running_mean((target - (amounts @ model)[:, 0]) ** 2, 2 * width)
        weights = 1 / (width * (misfit + _LEAST_MISFIT**2))
    return (amounts[..., : waves.shape[1]] @ waves)[:, 0] * found.height[:, None]


def _running_mean(rows: Array, reach: int) -> Array:
    sums = np.pad(rows, ((0, 0), (reach + 1, reach)), "edge").cumsum(1)
    return (sums[:, 2 * reach + 1 :] - sums[:, : -2 * reach - 1]) / (2 * reach + 1)
