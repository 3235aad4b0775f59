"""The inner loop of the Mie corrections, compiled: curves, their Gram matrix, and its leading eigenvectors.

Everything per channel is float32 and free of library calls, so that the compiler turns it into vector
instructions. Array expressions would take many times longer to compile than these loops.
`MieSubspace` in float64 is the plain version, and the tests compare the two.
"""

import math
from collections.abc import Sequence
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
# Refinement ends when the summed squared change of the wanted vectors is below the first, and the next is expected
# to be below the second.
_NEARLY_SETTLED, _SETTLED = 0.02, 1e-8
_TINY = 1e-200  # keeps a vector of zeros from being divided by its length
_RIDGE = 1e-10  # of the trace. Where curves coincide, it keeps the spare vectors from falling onto the others.
_SMALL_PHASE = 0.03  # below it, the closed form of a curve cancels to nothing and its series takes over
_LARGEST_TRACE = 1e30  # beyond it, a curve has overflowed
_TILE = 3  # rows that `_gram` and `_combine` take at once. More would not fit the registers of AVX2.
_ROW_MULTIPLE = 32  # channels

_LN_2 = math.log(2)
_MOST_DOUBLINGS = 24  # of an exponential. Further on, it no longer matters beside the other terms, or they beside it.
_EXPONENT_BIAS, _FRACTION_BITS = np.int32(127), np.int32(23)  # of a float32


def leading_components(rules: list[Array], profiles: Sequence[Array], out: Array) -> None:
    """Fill `out` (spectra, components, channels) with the leading singular vectors of each spectrum's curves.

    Each spectrum has a rule, with a row of a, b, c and a factor for each curve. The `profiles` are the axis and a
    factor for each channel, then for each spectrum u and v (see `PhaseCurves`) and a unit vector that is projected out
    of its curves. Where these overflow, it gets NaN.
    """
    _, wanted, channels = out.shape
    width = _round_up(channels, _ROW_MULTIPLE)
    # The channels that fill up a row have a factor of zero.
    padded = aligned_zeros(len(profiles), width)
    axis, factors, u, v, unit = padded[:, :channels]
    axis[:], factors[:] = profiles[:2]
    rows = aligned_zeros(_round_up(max(map(len, rules)) + 1, _TILE), width)
    components = aligned_zeros(_round_up(wanted, _TILE), width)
    for rule, result, *own in zip(rules, out, *profiles[2:], strict=True):
        u[:], v[:], unit[:] = own
        start = _cosines(min(wanted + SPARE, len(rule)), len(rule))
        is_sound = _components(rule, padded, start, wanted, rows, components)
        result[:] = components[:wanted, :channels] if is_sound else np.nan


def normal_equations(models: Array, spectra: Array) -> tuple[Array, Array]:
    """models @ models.T and models @ spectrum, for each spectrum. BLAS is several times slower on so few rows."""
    count, terms, _ = models.shape
    normal, projections = np.empty((count, terms, terms)), np.empty((count, terms, 1))
    _products_with_spectra(np.ascontiguousarray(models), np.ascontiguousarray(spectra), normal, projections)
    return normal, projections


@lru_cache(64)
def _cosines(count: int, length: int) -> Array:
    """Where the search for eigenvectors starts."""
    return np.cos(np.outer(np.arange(count), np.arange(length) + 0.5) * np.pi / length)


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


@_part
def _decay(x: f32) -> f32:
    """exp(-x) - 1, from a series and a whole power of two. It keeps the digits that a small x needs."""
    exponent = min(max(x * f32(-1 / _LN_2), f32(-_MOST_DOUBLINGS)), f32(_MOST_DOUBLINGS))
    whole = np.rint(exponent)
    t = exponent - whole
    series = f32(0.24022241) + t * (f32(0.05550341) + t * (f32(0.00967159) + t * f32(0.00133997)))
    rest = t * (f32(_LN_2) + t * series)
    power = np.int32((np.int32(whole) + _EXPONENT_BIAS) << _FRACTION_BITS).view(f32)
    return power * rest + (power - f32(1))


@_part
def _half_turn(angle: f32) -> tuple[f32, f32]:
    """The sine and the cosine of half the angle, from series. Both may have the wrong sign."""
    turns = angle * f32(0.5 / np.pi)
    t = turns - np.rint(turns)
    q = t * t
    series = f32(-5.1677098) + q * (f32(2.5500673) + q * (f32(-0.59821785) + q * f32(0.077505289)))
    sin = t * (f32(np.pi) + q * series)
    cos = f32(1) + q * (f32(-4.9347955) + q * (f32(4.0584513) + q * (f32(-1.3320938) + q * f32(0.22008065))))
    return sin, cos


@_part
def _extinction(x: f32, y: f32, decay: f32, sin: f32, cos: f32) -> f32:
    """Half the extinction efficiency for the phase w = x + iy, given `_decay(x)` and `_half_turn(y)`."""
    # exp(-w) - 1 = re + i·im
    shared = (f32(-2) * decay - f32(2)) * sin
    re, im = decay + shared * sin, shared * cos
    squared = x * x + y * y
    inverse = f32(2) / squared
    along = re * x + im * y
    closed = f32(1) + inverse * (x - re + along + along * x * inverse)
    series = f32(0.25) * squared + x * (f32(2 / 3) - f32(0.5) * x)
    return series if squared < f32(_SMALL_PHASE**2) else closed


@_kernel
def _components(rule: Array, profiles: Array, start: Array, wanted: int, rows: Array, out: Array) -> bool:
    """Those of one spectrum, or False. `rows` has room for the curves and the unit vector, in whole tiles.

    The factors and the projection are applied to the small matrices, which spares a pass over the curves.
    """
    count = len(rule)
    rows = rows[: -(-(count + 1) // _TILE) * _TILE]
    _curves(rule, profiles, rows)
    products = np.empty((len(rows), len(rows)), f32)
    _gram(rows, products)
    factors, along = rule[:, 3], products[count].astype(np.float64)
    gram = np.empty((count, count))
    for i in range(count):
        for j in range(count):
            gram[i, j] = (products[i, j] - along[i] * along[j]) * factors[i] * factors[j]

    vectors = start.copy()
    if not _leading_vectors(gram, vectors, wanted):
        return False
    mix = np.zeros((len(out), len(rows)))
    for k in range(wanted):
        for i in range(count):
            mix[k, i] = vectors[k, i] * factors[i]
            mix[k, count] -= mix[k, i] * along[i]
    _combine(mix.astype(f32), rows, out)
    return True


@_kernel
def _curves(rule: Array, profiles: Array, rows: Array) -> None:
    """Fill `rows` with the curves, and then with the unit vector."""
    axis, factors, u, v, unit = profiles[0], profiles[1], profiles[2], profiles[3], profiles[4]
    sin, cos = np.empty_like(axis), np.empty_like(axis)
    for i in range(len(rule)):
        a, b, c, curve = rule[i, 0], rule[i, 1], rule[i, 2], rows[i]
        # In three loops, the constants of each stay in the registers.
        for j in range(len(axis)):
            curve[j] = _decay(a * u[j]) if a else f32(0)
        for j in range(len(axis)):
            sin[j], cos[j] = _half_turn(b * v[j] + c * axis[j])
        for j in range(len(axis)):
            curve[j] = factors[j] * _extinction(a * u[j], b * v[j] + c * axis[j], curve[j], sin[j], cos[j])
    for i in range(len(rule), len(rows)):
        for j in range(len(axis)):
            rows[i, j] = unit[j]


@_part
def _gram(rows: Array, out: Array) -> None:
    """rows @ rows.T in the precision of `out`, and in tiles, so that each value loaded serves several products."""
    kind, last = out.dtype.type, len(rows) - 1
    for i in range(0, len(rows), _TILE):
        first, second, third = rows[i], rows[min(i + 1, last)], rows[min(i + 2, last)]
        for j in range(0, i + 1, _TILE):
            left, middle, right = rows[j], rows[min(j + 1, last)], rows[min(j + 2, last)]
            ax = ay = az = bx = by = bz = cx = cy = cz = kind(0)
            for k in range(len(first)):
                a, b, c = kind(first[k]), kind(second[k]), kind(third[k])
                x, y, z = kind(left[k]), kind(middle[k]), kind(right[k])
                ax, ay, az = ax + a * x, ay + a * y, az + a * z
                bx, by, bz = bx + b * x, by + b * y, bz + b * z
                cx, cy, cz = cx + c * x, cy + c * y, cz + c * z
            totals = (ax, ay, az, bx, by, bz, cx, cy, cz)
            for k in range(_TILE * _TILE):
                row, column = min(i + k // _TILE, last), min(j + k % _TILE, last)
                out[row, column] = out[column, row] = totals[k]


@_kernel
def _products_with_spectra(models: Array, spectra: Array, normal: Array, projections: Array) -> None:
    for s in range(len(models)):
        _gram(models[s], normal[s])
        for i in range(models.shape[1]):
            projections[s, i, 0] = _dot(models[s], i, spectra, s)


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
        # In each refinement, errors shrink by about the square of the ratio of these two eigenvalues.
        ratio = _dot(vectors, wanted - 1, vectors, wanted - 1) / _dot(vectors, len(image) - 1, vectors, len(image) - 1)
        if change < _NEARLY_SETTLED and change * ratio**4 < _SETTLED:
            break
    return True


@_part
def _dot(a: Array, i: int, b: Array, j: int) -> float:
    """a[i] @ b[j], for rows too short to be worth a call of BLAS."""
    total = 0.0
    for k in range(a.shape[1]):
        total += np.float64(a[i, k]) * b[j, k]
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
    first, second = rows[i], rows[j]
    excess = cross = 0.0
    for k in range(len(first)):
        excess += (first[k] - second[k]) * (first[k] + second[k])
        cross += first[k] * second[k]
    cross *= 2
    larger = abs(excess) + math.sqrt(excess * excess + cross * cross + _TINY)
    scale = 1 / math.sqrt(larger * larger + cross * cross)
    cos, sin = (scale * larger, scale * cross) if excess >= 0 else (scale * cross, scale * larger)
    for k in range(len(first)):
        first[k], second[k] = cos * first[k] + sin * second[k], cos * second[k] - sin * first[k]
