"""The inner loop of the Mie corrections, compiled: curves, their Gram matrix, and its leading eigenvectors.

Everything per channel is float32 and free of library calls, so that the compiler turns it into vector
instructions. Array expressions would take many times longer to compile than these loops.
`MieSubspace` in float64 is the plain version, and the tests compare the two.
"""

import math
from functools import lru_cache

import numpy as np

from dsae.spectra.arrays import aligned_zeros
from dsae.spectra.axis import Array
from dsae.spectra.compiling import compiled

f32 = np.float32
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}, "no_cfunc_wrapper": True}
_kernel = compiled(nogil=True, **_OPTIONS)
_part = compiled(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)

SPARE = 4  # vectors tracked beyond those in use, which speeds their convergence
_MOST_REFINEMENTS = 30
_SETTLED = 1e-8  # the summed squared change of the wanted vectors in the last refinement
_TINY = 1e-200  # keeps a vector of zeros from being divided by its length
_RIDGE = 1e-10  # of the trace. Where curves coincide, it keeps the spare vectors from falling onto the others.
_SMALL_PHASE = 0.03  # below it, the closed form of a curve cancels to nothing and its series takes over
_LARGEST_TRACE = 1e30  # beyond it, a curve has overflowed
_TILE = 3  # rows that `_gram` and `_combine` take at once. More would not fit the registers of AVX2.
_ROW_MULTIPLE = 32  # channels


def leading_components(rules: list[Array], axis: Array, u: Array, v: Array, units: Array, out: Array) -> None:
    """Fill `out` (spectra, components, channels) with the leading singular vectors of each spectrum's curves.

    Each spectrum has a rule, with a row of a, b, c and a factor for each curve, and a row of the profiles `u` and
    `v`: see `PhaseCurves`. Its row of `units` is projected out of the curves. Where they overflow, it gets NaN.
    """
    spectra, wanted, channels = out.shape
    width = _round_up(channels, _ROW_MULTIPLE)
    inputs = aligned_zeros(spectra, 5, width)
    for row, values in enumerate((axis, u, v, units, 1)):
        inputs[:, row, :channels] = values
    most = _round_up(max(map(len, rules)), _TILE)
    curves = aligned_zeros(most, width)
    components = aligned_zeros(_round_up(wanted, _TILE), width)
    mix = np.zeros((len(components), most), f32)
    for rule, given, result in zip(rules, inputs, out, strict=True):
        count = _round_up(len(rule), _TILE)
        gram = np.empty((count, count))
        vectors = _cosines(min(wanted + SPARE, len(rule)), count).copy()
        _curves_and_gram(rule, given, curves[:count], gram)
        if _leading_vectors(gram, vectors, wanted):
            mix[:wanted, :count] = vectors[:wanted]
            _combine(mix, curves[:count], components)
            result[:] = components[:wanted, :channels]
        else:
            result[:] = np.nan


def normal_equations(models: Array, spectra: Array) -> tuple[Array, Array]:
    """models @ models.T and models @ spectrum, for each spectrum. BLAS is several times slower on so few rows."""
    count, terms, _ = models.shape
    products = np.empty((count, terms + 1, terms + 1))
    _products_with_spectra(np.ascontiguousarray(models), np.ascontiguousarray(spectra), products)
    return products[:, :terms, :terms], products[:, :terms, terms:]


@lru_cache(64)
def _cosines(count: int, length: int) -> Array:
    """Where the search for eigenvectors starts."""
    return np.cos(np.outer(np.arange(count), np.arange(length) + 0.5) * np.pi / length)


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


@_part
def _decay(x: f32) -> f32:
    """exp(-x) as the 16th power of a series; beyond 12 it no longer matters beside the other terms."""
    t = min(max(x, f32(-8)), f32(12)) * f32(-1 / 16)
    # Squaring exp(t) - 1 rather than exp(t) keeps the digits that a small x needs.
    e = t + t * t * (f32(1 / 2) + t * (f32(1 / 6) + t * (f32(1 / 24) + t * (f32(1 / 120) + t * f32(1 / 720)))))
    for _ in range(4):
        e = e * (e + f32(2))
    return e


@_part
def _turn(angle: f32) -> tuple[f32, f32]:
    """sin and cos - 1, from series for the half angle."""
    h = f32(0.5) * angle - f32(np.pi) * np.rint(angle * f32(0.5 / np.pi))
    q = h * h
    s = h + h * q * (f32(-0.166666571) + q * (f32(8.3330173e-3) + q * (f32(-1.9806615e-4) + q * f32(2.6000547e-6))))
    c = f32(1) + q * (f32(-0.49999932) + q * (f32(4.1663989e-2) + q * (f32(-1.3855927e-3) + q * f32(2.3194386e-5))))
    return f32(2) * s * c, f32(-2) * s * s


@_part
def _extinction(x: f32, y: f32) -> f32:
    """Of the phase w = x + iy."""
    e = _decay(x)
    sin, cos = _turn(y)
    # exp(-w) - 1 = re + i·im, and 1/w = p - i·q
    re, im = e + cos + e * cos, -(sin + e * sin)
    squared = x * x + y * y
    inverse = f32(1) / squared
    p, q = x * inverse, y * inverse
    closed = f32(2) + f32(4) * (p + re * (p + p * p - q * q) + im * (q + f32(2) * p * q))
    series = f32(0.5) * squared + x * (f32(4 / 3) - x)
    return series if squared < f32(_SMALL_PHASE**2) else closed


@_kernel
def _curves_and_gram(rule: Array, inputs: Array, curves: Array, gram: Array) -> None:
    axis, u, v, unit, measured = inputs[0], inputs[1], inputs[2], inputs[3], inputs[4]
    for i in range(len(rule)):
        a, b, c, factor, curve = rule[i, 0], rule[i, 1], rule[i, 2], rule[i, 3], curves[i]
        along = f32(0)
        for j in range(len(axis)):
            value = _extinction(a * u[j], b * v[j] + c * axis[j])
            curve[j] = value
            along += value * unit[j]
        for j in range(len(axis)):
            curve[j] = factor * measured[j] * (curve[j] - along * unit[j])
    for i in range(len(rule), len(curves)):
        for j in range(len(axis)):
            curves[i, j] = 0
    _gram(curves, gram)


@_part
def _gram(rows: Array, out: Array) -> None:
    """rows @ rows.T in tiles, so that each value loaded serves several products."""
    for i in range(0, len(rows), _TILE):
        a, b, c = rows[i], rows[i + 1], rows[i + 2]
        for j in range(0, i + 1, _TILE):
            x, y, z = rows[j], rows[j + 1], rows[j + 2]
            ax = ay = az = bx = by = bz = cx = cy = cz = f32(0)
            for k in range(len(a)):
                ax, ay, az = ax + a[k] * x[k], ay + a[k] * y[k], az + a[k] * z[k]
                bx, by, bz = bx + b[k] * x[k], by + b[k] * y[k], bz + b[k] * z[k]
                cx, cy, cz = cx + c[k] * x[k], cy + c[k] * y[k], cz + c[k] * z[k]
            totals = (ax, ay, az, bx, by, bz, cx, cy, cz)
            for k in range(_TILE * _TILE):
                row, column = i + k // _TILE, j + k % _TILE
                out[row, column] = out[column, row] = totals[k]


@_kernel
def _products_with_spectra(models: Array, spectra: Array, out: Array) -> None:
    """The Gram matrix of each model, with its spectrum as a last row."""
    count, terms, channels = models.shape
    rows = np.zeros(((terms // _TILE + 1) * _TILE, channels))
    gram = np.empty((len(rows), len(rows)))
    for s in range(count):
        for i in range(terms + 1):
            source = models[s, i] if i < terms else spectra[s]
            for k in range(channels):
                rows[i, k] = source[k]
        _gram(rows, gram)
        for i in range(terms + 1):
            for j in range(terms + 1):
                out[s, i, j] = gram[i, j]


@_kernel
def _combine(mix: Array, rows: Array, out: Array) -> None:
    """mix @ rows, for a multiple of three rows of each. With so few, BLAS would spend its time packing them."""
    for i in range(0, len(out), _TILE):
        a, b, c = out[i], out[i + 1], out[i + 2]
        for k in range(len(a)):
            a[k] = b[k] = c[k] = 0
        for j in range(0, len(rows), _TILE):
            x, y, z = rows[j], rows[j + 1], rows[j + 2]
            ax, ay, az = mix[i, j], mix[i, j + 1], mix[i, j + 2]
            bx, by, bz = mix[i + 1, j], mix[i + 1, j + 1], mix[i + 1, j + 2]
            cx, cy, cz = mix[i + 2, j], mix[i + 2, j + 1], mix[i + 2, j + 2]
            for k in range(len(a)):
                p, q, r = x[k], y[k], z[k]
                a[k] += ax * p + ay * q + az * r
                b[k] += bx * p + by * q + bz * r
                c[k] += cx * p + cy * q + cz * r


@_kernel
def _leading_vectors(gram: Array, vectors: Array, wanted: int) -> bool:
    """Subspace iteration on `vectors` until the first `wanted` have settled. False if `gram` is unusable.

    Each ends as an eigenvector divided by the root of its eigenvalue.
    """
    trace = 0.0
    for i in range(len(gram)):
        trace += gram[i, i]
    if not 0 < trace < _LARGEST_TRACE:
        return False
    for i in range(len(gram)):
        gram[i, i] += _RIDGE * trace
    basis = np.empty(vectors.shape)
    image = np.empty(vectors.shape)
    for _ in range(_MOST_REFINEMENTS):
        np.dot(vectors, gram, basis)
        _orthonormalise(basis)
        np.dot(basis, gram, image)
        for i in range(len(image)):
            for j in range(i + 1, len(image)):
                _rotate_apart(image, i, j)
        change = 0.0
        for i in range(len(image)):
            value = math.sqrt(_dot(image, i, image, i) + _TINY)
            if i < wanted:
                change += 1 - _dot(image, i, vectors, i) ** 2 / (value * value * _dot(vectors, i, vectors, i))
            for k in range(len(gram)):
                vectors[i, k] = image[i, k] / (value * math.sqrt(value))
        if change < _SETTLED:
            break
    return True


@_part
def _dot(a: Array, i: int, b: Array, j: int) -> float:
    """a[i] @ b[j], for rows too short to be worth a call of BLAS."""
    total = 0.0
    for k in range(a.shape[1]):
        total += a[i, k] * b[j, k]
    return total


@_part
def _orthonormalise(rows: Array) -> None:
    for i in range(len(rows)):
        scale = 1 / math.sqrt(_dot(rows, i, rows, i) + _TINY)
        for k in range(rows.shape[1]):
            rows[i, k] *= scale
        for j in range(i + 1, len(rows)):
            share = _dot(rows, i, rows, j)
            for k in range(rows.shape[1]):
                rows[j, k] -= share * rows[i, k]


@_part
def _rotate_apart(rows: Array, i: int, j: int) -> None:
    """Jacobi's rotation, which makes two rows orthogonal and leaves the longer one in row i."""
    excess = cross = 0.0
    for k in range(rows.shape[1]):
        excess += rows[i, k] * rows[i, k] - rows[j, k] * rows[j, k]
        cross += 2 * rows[i, k] * rows[j, k]
    larger = abs(excess) + math.sqrt(excess * excess + cross * cross + _TINY)
    scale = 1 / math.sqrt(larger * larger + cross * cross)
    cos, sin = (scale * larger, scale * cross) if excess >= 0 else (scale * cross, scale * larger)
    for k in range(rows.shape[1]):
        rows[i, k], rows[j, k] = cos * rows[i, k] + sin * rows[j, k], cos * rows[j, k] - sin * rows[i, k]
