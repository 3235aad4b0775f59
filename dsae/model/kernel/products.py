"""Dense layers, resampling and filters on blocks of spectra in lanes.

Each keeps a tile of sums in registers and hands it to the caller there, so what follows costs no pass over memory.
At these sizes a BLAS call spends more on packing than on arithmetic.

AVX2 and VNNI multiply twice as many 16-bit integers at a time as floats, so some products use those.
Inputs and rows of weights are scaled to a length of at most _LENGTH. So no value leaves 16 bits, and no sum of their
products 32. A pair of such values takes the place of one float32.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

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

_LENGTH = 32000
_NO_LENGTH = 1e-20
_HALF_BITS = 16
# A float32 of this size has steps of 1, so adding it rounds a number and leaves that in the lowest bits.
_ROUNDER = 1.5 * 2**23
_WORDS = ir.VectorType(WORD, LANES)
_PAIR_PRODUCTS = {8: "llvm.x86.avx2.pmadd.wd", 16: "llvm.x86.avx512.pmaddw.d.512"}  # by their lanes
_WORDS_OF_ONE = ir.VectorType(WORD, REGISTER_LANES)
_HALVES_OF_ONE = ir.VectorType(ir.IntType(_HALF_BITS), 2 * REGISTER_LANES)

BANDED_TILE = 4
_SQUARES_ABREAST = 4


def integer_columns(weights: Array) -> tuple[Array, float]:
    """The weights with their last dimension halved, and what a 1 among them stands for."""
    unit = max(float(np.linalg.norm(weights, axis=-1).max()), _NO_LENGTH) / _LENGTH
    return np.ascontiguousarray(np.rint(weights / unit), np.int16).view(np.int32), unit


def unit_for(sum_of_squares: Lanes) -> Lanes:
    return (sum_of_squares + _NO_LENGTH).root() * (1 / _LENGTH)


def integer_pair(first: Lanes, second: Lanes) -> Lanes:
    builder = first.code.builder
    low, high = (builder.bitcast((lanes + _ROUNDER).value, _WORDS) for lanes in (first, second))
    both = builder.or_(builder.and_(low, _WORDS(2**_HALF_BITS - 1)), builder.shl(high, _WORDS(_HALF_BITS)))
    return Lanes(first.code, builder.bitcast(both, VECTOR))


def plus_integer_products(total: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """`total` holds 32-bit integers."""
    code, builder = total.code, total.code.builder
    halves = []
    for factors in zip(a.registers(), b.registers(), strict=True):
        pairs = (builder.bitcast(factor, _HALVES_OF_ONE) for factor in factors)
        halves.append(code.call(_PAIR_PRODUCTS[REGISTER_LANES], *pairs, returns=_WORDS_OF_ONE))
    products = code.picked(halves, range(LANES))
    return Lanes(code, builder.bitcast(builder.add(builder.bitcast(total.value, _WORDS), products), VECTOR))


def as_floats(total: Lanes) -> Lanes:
    builder = total.code.builder
    return Lanes(total.code, builder.sitofp(builder.bitcast(total.value, _WORDS), VECTOR))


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

    def put(self, tile: Position, values: Sequence[Lanes]) -> None:
        """Store the part of that number, when parts are as long as `values`."""
        rows = self.part(tile, len(values)).rows
        for i, lanes in enumerate(values):
            rows[i] = lanes

    def fill(self, source: Rows, factor: Lanes | None = None) -> None:
        for i in source.code.loop(self.count):
            self.rows[i] = source[i] if factor is None else source[i] * factor


class Dense:
    """(outputs, inputs) weights, or a stack of them.

    The first half of a `gated` layer's outputs are values and the second their gates, and so it is in each tile.
    """

    def __init__(self, code: Code, weights: Array, bias: Array, gated: bool = False) -> None:
        self.code = code
        outputs = weights.shape[-2]
        unit = 1 + gated
        self.tile = max(size for size in range(unit, MOST_SUMS + 1, unit) if outputs % size == 0)
        self.tile_count = outputs // self.tile

        order = np.arange(outputs).reshape(1 + gated, self.tile_count, -1).swapaxes(0, 1).reshape(-1, self.tile)
        columns = self._columns(weights)
        self._steps = columns.shape[-1]
        self._weights = code.constant(columns[..., order, :].swapaxes(-1, -2))
        self._bias = code.constant(bias[..., order])

    def tiles(self, *sources: Features, layer: Position = 0) -> Iterator[tuple[Index, list[Lanes]]]:
        """The number and the outputs of each tile, for inputs that are the `sources` joined."""
        for tile in self.code.loop(self.tile_count):
            first = (tile + layer * self.tile_count) * self.tile
            bias = self._bias.after(first)
            yield tile, self._added([bias[i] for i in range(self.tile)], first, sources)

    def _added(self, sums: list[Lanes], first: Index, sources: Sequence[Features]) -> list[Lanes]:
        """The `sums`, plus the products for the tile that starts at output `first`."""
        weights = self._weights.after(first * self._steps)
        for source in sources:
            steps = source.count
            sums = self.code.fold(steps, sums, partial(self._step, weights, source.rows))
            weights = weights.after(steps * self.tile)
        return sums

    def _step(self, weights: Numbers, inputs: Rows, step: Index, sums: list[Lanes]) -> list[Lanes]:
        column, values = weights.after(step * self.tile), inputs[step]
        return [self._plus_product(total, column[i], values) for i, total in enumerate(sums)]

    def _columns(self, weights: Array) -> Array:
        return weights

    @staticmethod
    def _plus_product(total: Lanes, a: Lanes, b: Lanes) -> Lanes:
        return total.plus_product(a, b)


class IntegerDense(Dense):
    """Reads and gives floats, and multiplies 16-bit integers."""

    _plus_product = staticmethod(plus_integer_products)

    def tiles(self, *sources: Features, layer: Position = 0) -> Iterator[tuple[Index, list[Lanes]]]:
        code = self.code
        zero = code.lanes(0)
        unit = unit_for(sum((sum_of_squares(source.rows, source.count) for source in sources), zero))
        scaled = [_as_integers(source, unit.inverse()) for source in sources]
        product_unit = unit * self._unit[0]
        for tile in code.loop(self.tile_count):
            first = (tile + layer * self.tile_count) * self.tile
            sums = map(as_floats, self._added([zero] * self.tile, first, scaled))
            bias = self._bias.after(first)
            yield tile, [bias[i].plus_product(total, product_unit) for i, total in enumerate(sums)]

    def _columns(self, weights: Array) -> Array:
        columns, unit = integer_columns(weights)
        self._unit = self.code.constant(np.array([unit]))
        return columns


def _as_integers(source: Features, factor: Lanes) -> Features:
    scaled = Features.new(factor.code, source.count // 2)
    for i in factor.code.loop(source.count // 2):
        scaled.rows[i] = integer_pair(source.rows[2 * i] * factor, source.rows[2 * i + 1] * factor)
    return scaled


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
