"""The families of extinction curves that the Mie corrections fit, and the Kramers-Kronig transform behind them.

Gauss quadrature replaces a family by a few weighted curves with the same singular vectors.
Those vectors depend only on the sum of each curve's outer product with itself. Along a run of curves whose constants
lie on a straight line, that product is smooth, so Gauss's rule gives the sum from a few curves between the members.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.linalg import hessenberg
from scipy.special import gammaln

from dsae.physics.mie import extinction_from_phase
from dsae.spectra.axis import Array, interpolate, is_even
from dsae.spectra.errors import InputError

_PAD = 200  # channels at each end, for the Hilbert transform
_LOWEST_PADDED = 100.0  # cm⁻¹
_FFT_MULTIPLE = 16  # lengths with this factor take half the time of odd ones

_DAMPING = 0.3  # for each unit of the constant a. It moves the correction of a cell by about 1e-5.

_CM_PER_UM = 1e-4
# The published grids: the first value, the last, and for Bassan's, how many.
_KONEVSKIKH_COUNT = 10
_KONEVSKIKH_INDICES = (1.1, 1.4)
_KONEVSKIKH_RADII_UM = (2, 7.1)
_BASSAN_INDICES = (1.1, 1.5, 6)
_BASSAN_RADII_UM = (2, 8, 6)


def dispersion(absorbance: Array, axis: Array) -> Array:
    """The Hilbert transform of absorbance/ν along an ascending axis, with the edge values held for a stretch."""
    return _transform_for(np.asarray(axis, float).tobytes(), np.result_type(absorbance, np.float32))(absorbance)


@lru_cache(8)
def _transform_for(wavenumbers: bytes, dtype: np.dtype) -> Callable[[Array], Array]:
    axis = np.frombuffer(wavenumbers)
    if is_even(axis):
        return _PaddedTransform(axis, dtype)
    even = np.linspace(axis[0], axis[-1], round((axis[-1] - axis[0]) / np.median(np.diff(axis))) + 1)
    transform = _PaddedTransform(even, dtype)
    return lambda absorbance: interpolate(transform(interpolate(absorbance, axis, even)), even, axis)


class _PaddedTransform:
    """An FFT of exactly the padded length is slow where that has a large prime factor. This gives the same sums."""

    def __init__(self, axis: Array, dtype: np.dtype) -> None:
        self.axis = axis.astype(dtype)
        padded = _padded(axis)
        place = np.arange(len(padded))
        pads = np.array([place < _PAD, place >= _PAD + len(axis)])
        self.from_below, self.from_above = _hilbert(pads / padded)[:, _PAD:-_PAD].astype(dtype)

        lags = np.arange(1 - len(axis), len(axis))
        self.length = _FFT_MULTIPLE * fft.next_fast_len(math.ceil(len(lags) / _FFT_MULTIPLE), real=True)
        response = np.zeros(self.length)
        response[lags] = _hilbert(place == 0)[lags]
        self.gain = fft.rfft(response).astype(np.result_type(dtype, np.complex64))

    def __call__(self, absorbance: Array) -> Array:
        waves = fft.rfft(absorbance / self.axis, self.length)
        waves *= self.gain
        from_inside = fft.irfft(waves, self.length)[..., : len(self.axis)]
        return from_inside + absorbance[..., :1] * self.from_below + absorbance[..., -1:] * self.from_above


def _padded(axis: Array) -> Array:
    steps = np.arange(1, _PAD + 1)
    below = axis[0] - (axis[1] - axis[0]) * steps[::-1]
    above = axis[-1] + (axis[-1] - axis[-2]) * steps
    # On a coarse axis the padding would run down through zero.
    return np.maximum(np.r_[below, axis, above], min(axis[0], _LOWEST_PADDED))


def _hilbert(rows: Array) -> Array:
    return fft.irfft(1j * fft.rfft(rows), rows.shape[-1])


class PhaseCurves:
    """Van de Hulst curves whose phase is `a·u + i(b·v + c·ν)`.

    The rows of `constants` are a, b and c for each curve, and `profiles` gives u and v for each spectrum.
    The compiled kernel handles any family of this form.
    """

    constants: Array

    def profiles(self, absorbance: Array, wavenumbers: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def runs(self) -> Array:
        """`constants` as (runs, 3, members), such that the members of each run lie on a straight line."""
        return self.constants.T[..., None]

    def generate(self, pure_absorbance: Array, wavenumbers: Array) -> Array:
        """(curves, channels) of extinction efficiency for one spectrum on an ascending axis in cm⁻¹."""
        u, v = self.profiles(pure_absorbance, wavenumbers)
        a, b, c = self.constants[..., None]
        return extinction_from_phase(a * u + 1j * (b * v + c * wavenumbers))


class KonevskikhCurves(PhaseCurves):
    """The two-parameter curves of ME-EMSC, for a complex index (Konevskikh et al. 2016; Solheim et al. 2019).

    Each radius in µm is paired with one index. Every pair gives an α and a γ, and every α with every γ a curve.
    """

    def __init__(self, n0s: ArrayLike | None = None, radiuses: ArrayLike | None = None, h: float = 0.25) -> None:
        given = radiuses if n0s is None else n0s
        count = _KONEVSKIKH_COUNT if given is None else np.size(given)
        index = np.linspace(*_KONEVSKIKH_INDICES, count) if n0s is None else np.ravel(n0s)
        radius_um = np.linspace(*_KONEVSKIKH_RADII_UM, count) if radiuses is None else np.ravel(radiuses)
        if len(index) != len(radius_um) or not ((index > 1).all() and (radius_um > 0).all() and h > 0):
            raise InputError("n0s and radiuses must be equally many, with n0s above 1 and radiuses and h above 0")
        path_cm = _CM_PER_UM * radius_um * (index - 1)
        alpha = 4 * np.pi * path_cm
        gamma = h * np.log(10) / (2 * np.pi**2 * path_cm)
        both = np.outer(alpha, gamma).ravel()
        self.constants = np.stack([both, both, np.repeat(alpha, count)])

    def profiles(self, absorbance: Array, wavenumbers: Array) -> tuple[Array, Array]:
        n_kk = dispersion(absorbance, wavenumbers)
        return absorbance, wavenumbers.astype(n_kk.dtype) * n_kk

    def runs(self) -> Array:
        """One for each α."""
        count = math.isqrt(self.constants.shape[1])
        return self.constants.reshape(3, count, count).transpose(1, 0, 2)


class BassanCurves(PhaseCurves):
    """The three-parameter curves of RMieS-EMSC, for a real index a + b·n_kk (Bassan et al. 2010).

    Every mean index a in `n0s` meets every radius in µm, with `amplitudes` values of b from 0 to a - 1.
    """

    def __init__(self, n0s: ArrayLike | None = None, radiuses: ArrayLike | None = None, amplitudes: int = 5) -> None:
        index = np.linspace(*_BASSAN_INDICES) if n0s is None else np.ravel(n0s)
        radius_um = np.linspace(*_BASSAN_RADII_UM) if radiuses is None else np.ravel(radiuses)
        if not ((index > 1).all() and (radius_um > 0).all() and amplitudes >= 1):
            raise InputError("n0s must be above 1, and radiuses and amplitudes above 0")
        delay = np.outer(4 * _CM_PER_UM * np.pi * radius_um, index - 1).ravel()
        resonant = np.outer(delay, np.linspace(0, 1, amplitudes)).ravel()
        self.constants = np.stack([0 * resonant, resonant, np.repeat(delay, amplitudes)])

    def profiles(self, absorbance: Array, wavenumbers: Array) -> tuple[Array, Array]:
        n_kk = dispersion(absorbance, wavenumbers)
        return absorbance, wavenumbers.astype(n_kk.dtype) * n_kk / abs(n_kk.min(-1, keepdims=True))

    def runs(self) -> Array:
        """One for each strength of resonance."""
        delays = np.count_nonzero(self.constants[1] == 0)
        return self.constants.reshape(3, delays, -1).transpose(2, 0, 1)


class Quadrature:
    """Chooses the curves for each spectrum: the stronger its bands, the more, up to the whole family.

    `runs` is that of `PhaseCurves`. `tolerance` bounds the error of the curves' mean product at any two channels, in
    squared extinction efficiency. No rule has fewer than `fewest` curves, unless the family has.
    """

    def __init__(self, runs: Array, tolerance: float, fewest: int) -> None:
        self._runs = [_Run(constants) for constants in runs]
        self._reach = np.array([_reach(run.jacobi, tolerance) * run.damping for run in self._runs])
        self._fewest = math.ceil(fewest / len(runs))
        directions = np.array([run.direction for run in self._runs], np.float32)
        self._directions, self._direction_of_run = np.unique(directions, axis=0, return_inverse=True)
        self._known: dict[tuple[int, ...], Array] = {}

    def rules(self, axis: Array, u: Array, v: Array) -> list[Array]:
        """For each row of the profiles, (curves, 4): the constants a, b and c, and the root of the curve's weight."""
        squares = [((a * u) ** 2 + (b * v + c * axis) ** 2).max(1) for a, b, c in self._directions]
        # How fast the phase changes along each run, at the channel where that is fastest.
        rates = np.sqrt(squares).T[:, self._direction_of_run.ravel()]
        counts = np.maximum(1 + (rates[..., None] > self._reach).sum(-1), self._fewest)
        return [self._rule(tuple(row)) for row in counts.tolist()]

    def _rule(self, counts: tuple[int, ...]) -> Array:
        if counts not in self._known:
            self._known[counts] = np.concatenate(list(map(_Run.gauss_rule, self._runs, counts)))
        return self._known[counts]


class _Run:
    """Curves whose (3, members) `constants` lie on a straight line."""

    def __init__(self, constants: Array) -> None:
        self.members = constants.T
        offsets = self.members - self.members[0]
        lengths = np.linalg.norm(offsets, axis=1)
        self.direction = offsets[lengths.argmax()] / (lengths.max() or 1)
        self.jacobi = _jacobi_matrix(offsets @ self.direction)
        # The phase changes fastest at the bands, and there strong attenuation flattens the curves.
        self.damping = 1 + _DAMPING * np.ptp(constants[0])
        self._known: dict[int, Array] = {}

    def gauss_rule(self, count: int) -> Array:
        if count not in self._known:
            self._known[count] = self._new_rule(count).astype(np.float32)
        return self._known[count]

    def _new_rule(self, count: int) -> Array:
        """After Golub and Welsch (1969)."""
        size = len(self.members)
        if count >= size:
            return np.column_stack([self.members, np.ones(size)])
        nodes, vectors = np.linalg.eigh(self.jacobi[:count, :count])
        constants = self.members[0] + np.outer(nodes, self.direction)
        return np.column_stack([constants, np.sqrt(size) * abs(vectors[0])])


def _jacobi_matrix(positions: Array) -> Array:
    """The recurrence of the polynomials that are orthogonal over these points. Points may coincide."""
    bordered = np.diag(np.r_[0, positions])
    bordered[0, 1:] = bordered[1:, 0] = 1
    return hessenberg(bordered)[1:, 1:]


def _reach(jacobi: Array, tolerance: float) -> Array:
    """The highest rate that 1, 2, ... nodes can follow, up to one fewer than there are members.

    The error of n nodes is the 2n-th derivative over (2n)!, times the mean square of the n-th monic polynomial. An
    extinction curve is a mean of exponentials of its phase, so that derivative is about (2·rate)²ⁿ at most.
    """
    order = 2 * np.arange(1, len(jacobi))
    with np.errstate(divide="ignore", over="ignore"):
        log_mean_square = 2 * np.cumsum(np.log(abs(np.diag(jacobi, -1))))
        reach = np.exp((np.log(tolerance) + gammaln(order + 1) - log_mean_square) / order) / 2
    return np.maximum.accumulate(reach)
