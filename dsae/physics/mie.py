"""The extinction of a sphere: van de Hulst's approximation, and Mie's exact series as a microscope sees it.

A microscope does not lose the scattered light that its objective collects.
The series is that of Bohren and Huffman. It is compiled here because the simulator's table needs
two thirds of a million spheres; the tests hold it to miepython.
"""

import numpy as np
from numpy.typing import ArrayLike

from dsae.spectra.axis import Array
from dsae.spectra.compiling import compiled
from dsae.spectra.errors import InputError

TABLE_APERTURES = np.array([0.2, 0.35, 0.5, 0.65, 0.8])
_N = np.linspace(0.7, 2.0, 105)
_ROOT_K = np.linspace(0.0, 1.0, 21)
_SIZE = np.linspace(0.0, 40.0, 321)
_TABLE_NODES = 6  # Gauss points in each ring of the table
_FEWEST_NODES = 16  # for an exact value, which takes one more for each unit of size
_INSIDE = 1.001  # steps from the table's end, so that a position always has a point after it
_SIZE_PER_UM = 2e-4 * np.pi  # 2πrν for a radius of 1 µm at 1 cm⁻¹
_SMALLEST_SIZE = 1e-6
_SPARE_ORDERS = 12  # from which the downward recurrence has forgotten its start

_inline = compiled(inline="always")


def extinction_from_phase(w: Array) -> Array:
    """Extinction efficiency from the attenuation (real part) and phase delay (imaginary) through the centre."""
    small = abs(w) < 1e-2
    inverse, decay = 1 / np.where(small, 1, w), np.exp(-w)
    quarter = np.asarray(0.5 + inverse * (decay + (decay - 1) * inverse))
    # The closed form cancels to nothing near zero, where its series takes over.
    near = np.asarray(w)[small]
    quarter[small] = near * (1 / 3 - near * (1 / 8 - near * (1 / 30 - near / 144)))
    return 4 * quarter.real


def mie_extinction(index: ArrayLike, size: ArrayLike, aperture: float = 0.0) -> Array:
    """Extinction efficiency of a sphere in air, seen through an objective.

    `index` is n + ik with k ≥ 0 and `size` is 2πrν; they broadcast. `aperture` is the numerical
    aperture, and 0 gives the plain extinction efficiency.
    """
    index, size = np.broadcast_arrays(np.asarray(index, dtype=complex), np.asarray(size, dtype=float))
    if not (0 <= aperture <= 1 and np.isfinite(index + size).all() and (size >= 0).all() and (index.imag >= 0).all()):
        raise InputError("Mie theory needs finite values with k ≥ 0, size ≥ 0 and an aperture from 0 to 1")
    nodes = _FEWEST_NODES + int(size.max(initial=0))
    return _efficiencies(index.ravel(), size.ravel(), np.array([aperture]), nodes).reshape(size.shape)


def tabulated_extinction(
    table: Array, n: Array, k: Array, wavenumbers: Array, radius_um: Array, aperture: Array
) -> Array:
    """Interpolate `mie_extinction` from `extinction_table()`, and average over sizes. It is some hundred times faster.

    `n` and `k` are (spectra, channels). `radius_um` is (spectra, sizes), where 0 marks an unused slot, and
    `aperture` (spectra,) is rounded to one of TABLE_APERTURES. Values beyond the table take its edge.
    """
    nearest = abs(aperture[:, None] - TABLE_APERTURES).argmin(1)
    size_steps = (_SIZE_PER_UM * wavenumbers / _SIZE[1]).astype(np.float32)
    n_steps = ((n - _N[0].item()) / (_N[1] - _N[0]).item()).clip(0, len(_N) - _INSIDE)
    k_steps = (np.sqrt(k.clip(0)) / _ROOT_K[1].item()).clip(0, len(_ROOT_K) - _INSIDE)
    return _look_up(table, nearest, n_steps, k_steps, size_steps, radius_um.astype(np.float32))


def extinction_table() -> Array:
    """The efficiencies that `tabulated_extinction` interpolates, as (apertures, n, k, sizes). It takes two seconds."""
    n, root_k, size = np.meshgrid(_N, _ROOT_K, _SIZE, indexing="ij")
    values = _efficiencies((n + 1j * root_k**2).ravel(), size.ravel(), TABLE_APERTURES, _TABLE_NODES)
    return np.ascontiguousarray(values.T.reshape(-1, *n.shape), dtype=np.float32)


def _efficiencies(index: Array, size: Array, apertures: Array, nodes: int) -> Array:
    """(spheres, apertures). Each ring between two apertures gets `nodes` Gauss points."""
    edges = np.arcsin(np.r_[0, apertures])
    points, weights = np.polynomial.legendre.leggauss(nodes)
    half = np.diff(edges)[:, None] / 2
    angles = edges[:-1, None] + half * (points + 1)
    pi, tau = _angular_functions(np.cos(angles).ravel(), _orders(size.max(initial=0)))
    return _sum_series(index, size, pi, tau, half * weights * np.sin(angles))


def _angular_functions(mu: Array, orders: int) -> tuple[Array, Array]:
    """π and τ as (orders + 2, angles), for the cosines `mu`."""
    pi, tau = np.zeros((2, orders + 2, len(mu)))
    pi[1] = 1
    for order in range(1, orders + 1):
        tau[order] = order * mu * pi[order] - (order + 1) * pi[order - 1]
        pi[order + 1] = ((2 * order + 1) * mu * pi[order] - (order + 1) * pi[order - 1]) / order
    return pi, tau


@compiled
def _orders(size: float) -> int:
    """Wiscombe's rule for where the series may end."""
    return int(size + 4.05 * size ** (1 / 3) + 2)


@_inline
def _fill_log_derivative(m: complex, x: float, orders: int, out: Array) -> None:
    """D(mx) for each order, by the downward recurrence, which is the stable one."""
    inverse_mx = 1 / (m * x)
    d = 0j
    for order in range(max(orders, _orders(abs(m) * x)) + _SPARE_ORDERS, 0, -1):
        if order <= orders:
            out[order] = d
        d = order * inverse_mx - 1 / (d + order * inverse_mx)


@_inline
def _coefficient(d: complex, xi: complex, xi_before: complex) -> complex:
    """Mie's a or b, according to `d`. The real part of the Riccati-Bessel function ξ is ψ."""
    return (d * xi.real - xi_before.real) / (d * xi - xi_before)


@_inline
def _add_order(a: complex, b: complex, pi: Array, tau: Array, order: int, amplitudes: Array) -> None:
    """The rows of `amplitudes` are the real and imaginary parts of S₁ and S₂."""
    for j in range(amplitudes.shape[1]):
        amplitudes[0, j] += a.real * pi[order, j] + b.real * tau[order, j]
        amplitudes[1, j] += a.imag * pi[order, j] + b.imag * tau[order, j]
        amplitudes[2, j] += a.real * tau[order, j] + b.real * pi[order, j]
        amplitudes[3, j] += a.imag * tau[order, j] + b.imag * pi[order, j]


@compiled(fastmath=True, error_model="numpy")
def _sum_series(index: Array, size: Array, pi: Array, tau: Array, weights: Array) -> Array:
    rings, nodes = weights.shape
    result = np.zeros((len(size), rings))
    log_derivative = np.zeros(len(pi), np.complex128)
    amplitudes = np.zeros((4, rings * nodes))
    for i in range(len(size)):
        m = index[i]
        x = size[i]
        if x < _SMALLEST_SIZE:
            continue
        orders = _orders(x)
        inverse_m = 1 / m
        _fill_log_derivative(m, x, orders, log_derivative)

        xi_before = complex(np.cos(x), np.sin(x))
        xi = complex(np.sin(x), -np.cos(x))
        amplitudes[:] = 0
        extinction = 0.0
        for order in range(1, orders + 1):
            xi_before, xi = xi, (2 * order - 1) / x * xi - xi_before
            electric = log_derivative[order] * inverse_m + order / x
            magnetic = log_derivative[order] * m + order / x
            a = _coefficient(electric, xi, xi_before)
            b = _coefficient(magnetic, xi, xi_before)
            extinction += 2 * (2 * order + 1) * (a + b).real
            factor = (2 * order + 1) / (order * (order + 1))
            _add_order(a * factor, b * factor, pi, tau, order, amplitudes)

        # What is scattered into a ring is collected by every objective that wide, and so is not lost.
        for ring in range(rings):
            for node in range(nodes):
                for part in range(4):
                    extinction -= weights[ring, node] * amplitudes[part, ring * nodes + node] ** 2
            result[i, ring] = extinction / x**2
    return result


@_inline
def _between(low: float, high: float, share: float) -> float:
    return low + share * (high - low)


@compiled(fastmath=True, nogil=True)
def _look_up(table: Array, aperture: Array, n: Array, k: Array, size_steps: Array, radius: Array) -> Array:
    """Trilinear interpolation. `n`, `k` and `radius * size_steps` are positions in the table, in its steps."""
    result = np.zeros(n.shape, np.float32)
    # Unsigned strides spare each look-up the test for a negative index.
    next_x = np.uint32(1)
    next_k = np.uint32(table.shape[3])
    next_n = np.uint32(table.shape[2] * next_k)
    last_x = np.float32(next_k - _INSIDE)
    for i in range(len(n)):
        values = table[aperture[i]].ravel()
        share = np.float32(1 / max(1, (radius[i] > 0).sum()))
        for r in radius[i]:
            if r <= 0:
                continue
            for j in range(len(size_steps)):
                x = min(r * size_steps[j], last_x)
                at_n, at_k, at_x = np.uint32(n[i, j]), np.uint32(k[i, j]), np.uint32(x)
                past_n = n[i, j] - np.float32(at_n)
                past_k = k[i, j] - np.float32(at_k)
                past_x = x - np.float32(at_x)
                p = at_n * next_n + at_k * next_k + at_x
                q = p + next_n
                a = _between(values[p], values[p + next_x], past_x)
                b = _between(values[p + next_k], values[p + next_k + next_x], past_x)
                c = _between(values[q], values[q + next_x], past_x)
                d = _between(values[q + next_k], values[q + next_k + next_x], past_x)
                result[i, j] += share * _between(_between(a, b, past_k), _between(c, d, past_k), past_n)
    return result
