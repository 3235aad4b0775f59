"""Dense layers, resampling and filters on blocks of spectra in lanes.

Each keeps a tile of sums in registers and hands it to the caller there, so what follows costs no pass over memory.
At these sizes a BLAS call spends more on packing than on arithmetic.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dsae.kernel import integers
from dsae.kernel.lanes import Code, Index, Lanes, Numbers, Position, Rows
from dsae.kernel.processor import MOST_SUMS
from dsae.spectra.axis import Array, Resampler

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

    _plus_product = staticmethod(integers.plus_integer_products)

    def tiles(self, *sources: Features, layer: Position = 0) -> Iterator[tuple[Index, list[Lanes]]]:
        code = self.code
        zero = code.lanes(0)
        unit = integers.unit_for(sum((sum_of_squares(source.rows, source.count) for source in sources), zero))
        scaled = [_as_integers(source, unit.inverse()) for source in sources]
        product_unit = unit * self._unit[0]
        for tile in code.loop(self.tile_count):
            first = (tile + layer * self.tile_count) * self.tile
            sums = map(integers.as_floats, self._added([zero] * self.tile, first, scaled))
            bias = self._bias.after(first)
            yield tile, [bias[i].plus_product(total, product_unit) for i, total in enumerate(sums)]

    def _columns(self, weights: Array) -> Array:
        columns, unit = integers.integer_columns(weights)
        self._unit = self.code.constant(np.array([unit]))
        return columns


def _as_integers(source: Features, factor: Lanes) -> Features:
    scaled = Features.new(factor.code, source.count // 2)
    for i in factor.code.loop(source.count // 2):
        scaled.rows[i] = integers.integer_pair(source.rows[2 * i] * factor, source.rows[2 * i + 1] * factor)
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
