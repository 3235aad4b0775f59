"""Dense layers, resampling and filters on blocks of spectra in lanes.

Each keeps a tile of sums in registers. At these sizes a BLAS call spends more on packing than on arithmetic.

AVX2 and VNNI multiply twice as many 16-bit integers at a time as floats, so some products use those.
A pair of such values takes the place of one float32.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from dsae.model.kernel.lanes import (
    LANES,
    MOST_SUMS,
    REGISTER_LANES,
    VECTOR,
    WORD,
    Code,
    Index,
    Lanes,
    Numbers,
    Position,
    Rows,
)
from dsae.spectra.axis import Array, Resampler

# An input plus a weight must fit 16 bits, and a sum of their products 32.
_INPUT_LENGTH = 20_000
_LARGEST_WEIGHT = 12_500
_WEIGHT_LENGTH = 100_000  # of a row
INTEGER_STEP = 4  # inputs that are multiplied at once
_NO_LENGTH = 1e-20
_HALF_BITS = 16
# A float32 of this size has steps of 1, so adding it rounds a number and leaves that in the lowest bits.
_ROUNDER = 1.5 * 2**23
_WORDS = ir.VectorType(WORD, LANES)
_HALVES = ir.VectorType(ir.IntType(_HALF_BITS), 2 * LANES)
_PAIR_PRODUCTS = {8: "llvm.x86.avx2.pmadd.wd", 16: "llvm.x86.avx512.pmaddw.d.512"}  # by their lanes
_WORDS_OF_ONE = ir.VectorType(WORD, REGISTER_LANES)
_HALVES_OF_ONE = ir.VectorType(ir.IntType(_HALF_BITS), 2 * REGISTER_LANES)

BANDED_TILE = 4
_SQUARES_ABREAST = 4


@dataclass(frozen=True)
class Features:
    """What a dense layer reads: `count` rows."""

    rows: Rows
    count: int

    @classmethod
    def new(cls, code: Code, count: int) -> "Features":
        return cls(code.memory(count), count)

    def part(self, number: Position, size: int) -> "Features":
        return Features(self.rows.after(number * size), size)


class Dense:
    """(outputs, inputs) weights, or a stack of them."""

    _largest_tile = MOST_SUMS

    def __init__(self, code: Code, weights: Array, bias: Array) -> None:
        self.code = code
        self.outputs, inputs = weights.shape[-2:]
        self.tile = max(size for size in range(1, self._largest_tile + 1) if self.outputs % size == 0)
        columns = self._columns(weights.reshape(-1, self.tile, inputs))
        self._column_count = columns.shape[-1]
        self._weights = code.constant(columns.swapaxes(-1, -2))
        self._bias = code.constant(bias)

    def apply(self, *sources: Features, layer: Position = 0, out: Rows | None = None) -> Features:
        """The outputs for inputs that are the `sources` joined, in `out` or in memory of their own."""
        out = out or self.code.memory(self.outputs)
        for row, value in self.outputs_for(*sources, layer=layer):
            out[row] = value
        return Features(out, self.outputs)

    def outputs_for(
        self, *sources: Features, layer: Position = 0, factor: Lanes | float = 1
    ) -> Iterator[tuple[Index, Lanes]]:
        """The number and the value of each output, for inputs that are first multiplied by `factor`."""
        products, unit = self._prepared(sources)
        unit *= factor
        for start in self.code.loop(self.outputs, self.tile):
            first = start + layer * self.outputs
            bias = self._bias.after(first)
            for i, total in enumerate(products(self._weights.after(first * self._column_count))):
                yield start + i, bias[i].plus_product(total, unit)

    def _columns(self, weights: Array) -> Array:
        return weights

    def _prepared(self, sources: Sequence[Features]) -> tuple[Callable[[Numbers], list[Lanes]], Lanes]:
        """What writes the sums of a tile from its weights, and what a 1 among those sums stands for."""
        return partial(self._products, sources), self.code.lanes(1)

    def _products(self, sources: Sequence[Features], weights: Numbers) -> list[Lanes]:
        sums = [self.code.lanes(0)] * self.tile
        for source in sources:
            sums = self.code.fold(source.count, sums, partial(self._step, weights, source.rows))
            weights = weights.after(source.count * self.tile)
        return sums

    def _step(self, weights: Numbers, inputs: Rows, step: Index, sums: list[Lanes]) -> list[Lanes]:
        column, values = weights.after(step * self.tile), inputs[step]
        return [total.plus_product(column[i], values) for i, total in enumerate(sums)]


class IntegerDense(Dense):
    """Reads and gives floats, and multiplies 16-bit integers. Each source has a multiple of INTEGER_STEP rows.

    Processors can add more often than they can multiply, so half of the products become sums (Winograd 1968):

        x·v + y·w = (x + w)·(y + v) - x·y - v·w

    Here x·y is the same for all outputs, and v·w for all spectra. What overflows in between cancels exactly.
    """

    _largest_tile = 2 * MOST_SUMS // 3  # it has twice the operands

    def _columns(self, weights: Array) -> Array:
        """The sum of -v·w, and then the pairs v and w in turn."""
        lengths = np.linalg.norm(weights, axis=-1)
        unit = max(abs(weights).max() / _LARGEST_WEIGHT, lengths.max() / _WEIGHT_LENGTH, _NO_LENGTH)
        self._unit = self.code.constant(np.array([unit]))
        rounded = np.ascontiguousarray(np.rint(weights / unit), np.int16)
        v, w = np.split(rounded.reshape(*lengths.shape, -1, INTEGER_STEP).astype(np.int64), 2, axis=-1)
        offsets = -(v * w).sum((-2, -1)).astype(np.int32)
        return np.concatenate([offsets[..., None], rounded.view(np.int32)], axis=-1)

    def _prepared(self, sources: Sequence[Features]) -> tuple[Callable[[Numbers], list[Lanes]], Lanes]:
        code = self.code
        squares = sum((sum_of_squares(source.rows, source.count) for source in sources), code.lanes(_NO_LENGTH))
        unit = squares.root() * (1 / _INPUT_LENGTH)
        pairs = code.memory(self._column_count - 1)
        overlap, filled = code.lanes(0), 0
        for source in sources:
            step = partial(_round_into, pairs.after(filled), source.rows, unit.inverse())
            (overlap,) = code.fold(source.count // INTEGER_STEP, [overlap], step)
            filled += source.count // 2
        return partial(self._integer_products, pairs, overlap), unit * self._unit[0]

    def _integer_products(self, pairs: Rows, overlap: Lanes, weights: Numbers) -> list[Lanes]:
        code, builder = self.code, self.code.builder

        def step(number: Index, sums: list[Lanes]) -> list[Lanes]:
            x, y = pairs[2 * number], pairs[2 * number + 1]
            v = weights.after((2 * number + 1) * self.tile)
            w = v.after(self.tile)
            return [
                _plus_pair_products(total, _as(_HALVES, builder.add, x, w[i]), _as(_HALVES, builder.add, y, v[i]))
                for i, total in enumerate(sums)
            ]

        offsets = [_as(_WORDS, builder.sub, weights[i], overlap) for i in range(self.tile)]
        sums = code.fold(self._column_count // 2, offsets, step)
        return [Lanes(code, builder.sitofp(builder.bitcast(total.value, _WORDS), VECTOR)) for total in sums]


def _round_into(pairs: Rows, source: Rows, factor: Lanes, number: Index, sums: list[Lanes]) -> list[Lanes]:
    """Store the two pairs x and y of that number, and add x·y to the sum."""
    values = [source[number * INTEGER_STEP + i] * factor for i in range(INTEGER_STEP)]
    x, y = _integer_pair(*values[:2]), _integer_pair(*values[2:])
    pairs[2 * number], pairs[2 * number + 1] = x, y
    return [_plus_pair_products(sums[0], x, y)]


def _integer_pair(first: Lanes, second: Lanes) -> Lanes:
    builder = first.code.builder
    low, high = (builder.bitcast((lanes + _ROUNDER).value, _WORDS) for lanes in (first, second))
    both = builder.or_(builder.and_(low, _WORDS(2**_HALF_BITS - 1)), builder.shl(high, _WORDS(_HALF_BITS)))
    return Lanes(first.code, builder.bitcast(both, VECTOR))


def _as(kind: Any, instruction: Any, *operands: Lanes) -> Lanes:
    """An instruction on lanes whose bits are integers of that kind."""
    code = operands[0].code
    result = instruction(*(code.builder.bitcast(lanes.value, kind) for lanes in operands))
    return Lanes(code, code.builder.bitcast(result, VECTOR))


def _plus_pair_products(total: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """`total` holds 32-bit integers."""
    code, builder = total.code, total.code.builder
    halves = []
    for factors in zip(a.registers(), b.registers(), strict=True):
        pairs = (builder.bitcast(factor, _HALVES_OF_ONE) for factor in factors)
        halves.append(code.call(_PAIR_PRODUCTS[REGISTER_LANES], *pairs, returns=_WORDS_OF_ONE))
    return _as(_WORDS, builder.add, total, Lanes(code, code.picked(halves, range(LANES))))


def sum_of_squares(rows: Rows, count: int) -> Lanes:
    """Several sums run abreast, so that none waits for its last term."""
    code = rows.code
    abreast = math.gcd(count, _SQUARES_ABREAST)

    def step(i: Index, sums: list[Lanes]) -> list[Lanes]:
        terms = [rows[i * abreast + j] for j in range(abreast)]
        return [total.plus_product(term, term) for total, term in zip(sums, terms, strict=True)]

    first, *others = code.fold(count // abreast, [code.lanes(0)] * abreast, step)
    return sum(others, first)


class Banded(NamedTuple):
    """A `Resampler`, from the arrays of `in_tiles`. Its target needs room for a whole last tile."""

    first: Numbers
    weights: Numbers
    taps: Position
    outputs: Position

    @classmethod
    def fixed(cls, code: Code, matrix: Resampler) -> "Banded":
        first, weights = in_tiles(matrix)
        return cls(code.constant(first), code.constant(weights), matrix.weights.shape[1], len(matrix.first))

    def apply(self, source: Rows, target: Rows, factor: Lanes | None = None) -> None:
        code = source.code
        for row in code.loop(self.outputs, BANDED_TILE):
            windows = [source.after(self.first.index(row + i)) for i in range(BANDED_TILE)]
            step = partial(_banded_step, self.weights.after(row * self.taps), windows)
            for i, total in enumerate(code.fold(self.taps, [code.lanes(0)] * BANDED_TILE, step)):
                target[row + i] = total if factor is None else total * factor

    def output(self, row: Index, *sources: Rows) -> list[Lanes]:
        """One output for each of several sources."""
        code = row.code
        first = self.first.index(row)
        weights = self.weights.after((row - row % BANDED_TILE) * self.taps + row % BANDED_TILE)

        def step(tap: Index, sums: list[Lanes]) -> list[Lanes]:
            weight = weights[tap * BANDED_TILE]
            return [total.plus_product(weight, rows[first + tap]) for total, rows in zip(sums, sources, strict=True)]

        return code.fold(self.taps, [code.lanes(0)] * len(sources), step)


def _banded_step(weights: Numbers, windows: list[Rows], tap: Index, sums: list[Lanes]) -> list[Lanes]:
    column = weights.after(tap * BANDED_TILE)
    return [total.plus_product(column[i], windows[i][tap]) for i, total in enumerate(sums)]


def in_tiles(matrix: Resampler) -> tuple[Array, Array]:
    """The first input of each output, and the weights as (tiles, taps, BANDED_TILE)."""
    padding = (0, -len(matrix.first) % BANDED_TILE)
    weights = np.pad(matrix.weights, (padding, (0, 0))).reshape(-1, BANDED_TILE, matrix.weights.shape[1])
    return np.pad(matrix.first, padding).astype(np.int32), np.ascontiguousarray(weights.swapaxes(1, 2), np.float32)
