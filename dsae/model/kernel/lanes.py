"""Writing vector code for LLVM in ordinary Python, for the processor of this machine.

These objects stand for values of the compiled function, and arithmetic on them writes its instructions. A `Lanes`
holds one number from each of LANES spectra. Lanes never mix, so no spectrum's result can depend on its neighbours.
A Python loop is unrolled, while `Code.loop` and `Code.fold` are loops of the compiled function. Nothing checks bounds.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir

from dsae.spectra.axis import Array

FLOAT, INDEX, WORD = ir.FloatType(), ir.IntType(64), ir.IntType(32)
FLOAT_BYTES = 4


SQUARE = 8  # the side of the squares that are transposed, and so the fewest channels

_RUN = ir.VectorType(FLOAT, SQUARE)


def _host_features() -> str:
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:
        return ""


def _features() -> str:
    # Whoever names a processor wants its instructions, and no others of this one.
    default = "" if "NUMBA_CPU_NAME" in os.environ else _host_features()
    features = os.environ.get("NUMBA_CPU_FEATURES", default)
    # Every later vector extension depends on this one, and goes with it.
    return "-avx" if os.environ.get("NUMBA_ENABLE_AVX") == "0" else features


NAME = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
FEATURES = _features()

_HAS_AVX512 = "+avx512f" in FEATURES.split(",")
# With AVX-512, integers gain on floats only where one instruction both multiplies and adds them.
PREFERS_INTEGERS = ("+avx512vnni" if _HAS_AVX512 else "+avx2") in FEATURES.split(",")

REGISTER_LANES = 16 if _HAS_AVX512 else 8
# How many spectra are corrected side by side: two registers' worth.
LANES = 2 * REGISTER_LANES
# How many sums over them fit in the registers, beside their operands.
MOST_SUMS = 12 if _HAS_AVX512 else 6


def runnable_features() -> str:
    """FEATURES, less whatever NAME implies and this processor lacks. Raises if FEATURES itself asks for such."""
    host = _host_features().split(",")
    absent = [feature for feature in host if feature.startswith("-")]
    wanted = FEATURES.split(",")
    if impossible := [feature[1:] for feature in absent if f"+{feature[1:]}" in wanted]:
        raise RuntimeError(f"NUMBA_CPU_FEATURES asks for {', '.join(impossible)}, which this processor lacks")
    # LLVM aborts without this one, and assumes none for a name that it does not know.
    essential = ["+64bit"] if "+64bit" in host else []
    return ",".join(dict.fromkeys(filter(None, [*wanted, *absent, *essential])))


VECTOR = ir.VectorType(FLOAT, LANES)
_FIRST_TO_ALL = ir.VectorType(WORD, LANES)(None)


@dataclass(frozen=True)
class Index:
    """A whole number from 0 up."""

    code: "Code"
    value: Any

    def _with(self, instruction: Any, other: "Position") -> "Index":
        return Index(self.code, instruction(self.value, whole(other)))

    def __add__(self, other: "Position") -> "Index":
        return self if other == 0 else self._with(self.code.builder.add, other)

    def __sub__(self, other: "Position") -> "Index":
        return self._with(self.code.builder.sub, other)

    def __mul__(self, other: "Position") -> "Index":
        return self if other == 1 else self._with(self.code.builder.mul, other)

    def __floordiv__(self, other: int) -> "Index":
        return self._with(self.code.builder.udiv, other)

    def __mod__(self, other: int) -> "Index":
        return self._with(self.code.builder.urem, other)

    def at_most(self, limit: "Position") -> "Index":
        return Index(self.code, self.code.call("llvm.smin.i64", self.value, whole(limit)))

    def in_lanes(self) -> "Lanes":
        return self.code.spread(self.code.builder.sitofp(self.value, FLOAT))

    __radd__, __rmul__ = __add__, __mul__


Position = Index | int


def whole(position: Position) -> Any:
    return position.value if isinstance(position, Index) else INDEX(int(position))


@dataclass(frozen=True)
class Lanes:
    code: "Code"
    value: Any

    def _with(self, instruction: Any, other: "Lanes | float") -> "Lanes":
        # The flag lets a product and a sum become one instruction.
        return Lanes(self.code, instruction(self.value, self.code.lanes(other).value, flags=["contract"]))

    def __add__(self, other: "Lanes | float") -> "Lanes":
        return self._with(self.code.builder.fadd, other)

    def __sub__(self, other: "Lanes | float") -> "Lanes":
        return self._with(self.code.builder.fsub, other)

    def __mul__(self, other: "Lanes | float") -> "Lanes":
        return self._with(self.code.builder.fmul, other)

    def __truediv__(self, other: "Lanes | float") -> "Lanes":
        return self._with(self.code.builder.fdiv, other)

    def __abs__(self) -> "Lanes":
        return Lanes(self.code, self.code.call(f"llvm.fabs.v{LANES}f32", self.value))

    def root(self) -> "Lanes":
        return Lanes(self.code, self.code.call(f"llvm.sqrt.v{LANES}f32", self.value))

    def inverse(self) -> "Lanes":
        return self.code.lanes(1) / self

    def at_least(self, other: "Lanes | float") -> "Lanes":
        return self._unless(">", other)

    def at_most(self, other: "Lanes | float") -> "Lanes":
        return self._unless("<", other)

    def _unless(self, comparison: str, other: "Lanes | float") -> "Lanes":
        limit, builder = self.code.lanes(other).value, self.code.builder
        return Lanes(self.code, builder.select(builder.fcmp_ordered(comparison, limit, self.value), limit, self.value))

    def any_lane(self, comparison: str, other: "Lanes") -> Index:
        """0 if the comparison holds in no lane. It never holds for NaN."""
        builder = self.code.builder
        mask = builder.bitcast(builder.fcmp_ordered(comparison, self.value, other.value), ir.IntType(LANES))
        return Index(self.code, builder.zext(mask, INDEX))

    def relu(self) -> "Lanes":
        return self.at_least(0)

    def plus_product(self, a: "Lanes", b: "Lanes") -> "Lanes":
        return Lanes(self.code, self.code.call(f"llvm.fmuladd.v{LANES}f32", a.value, b.value, self.value))

    def registers(self) -> list[Any]:
        """Its two halves, for instructions that take one register. `Code.picked` joins them again."""
        halves = range(REGISTER_LANES), range(REGISTER_LANES, LANES)
        return [self.code.picked([self.value], half) for half in halves]


@dataclass(frozen=True)
class Numbers:
    """Consecutive 32-bit numbers. Reading one puts it into every lane."""

    code: "Code"
    pointer: Any

    def after(self, count: Position) -> "Numbers":
        return self if count == 0 else Numbers(self.code, self.code.builder.gep(self.pointer, [whole(count)]))

    def pointer_to(self, kind: Any) -> Any:
        return self.code.builder.bitcast(self.pointer, kind.as_pointer())

    def __getitem__(self, index: Position) -> Lanes:
        return self.code.spread(self.code.builder.load(self.after(index).pointer))

    def index(self, index: Position) -> Index:
        """Read an entry that holds an integer."""
        builder = self.code.builder
        return Index(self.code, builder.sext(builder.load(self.after(index).pointer_to(WORD)), INDEX))

    def rows(self) -> "Rows":
        return Rows(self.code, self.pointer_to(VECTOR))


@dataclass(frozen=True)
class Rows:
    """A block of spectra, stored as (features, LANES)."""

    code: "Code"
    pointer: Any

    def after(self, count: Position) -> "Rows":
        return self if count == 0 else Rows(self.code, self.code.builder.gep(self.pointer, [whole(count)]))

    def __getitem__(self, row: Position) -> Lanes:
        return Lanes(self.code, self.code.builder.load(self.after(row).pointer, align=FLOAT_BYTES))

    def __setitem__(self, row: Position, lanes: Lanes) -> None:
        self.code.builder.store(lanes.value, self.after(row).pointer, align=FLOAT_BYTES)

    def numbers(self) -> Numbers:
        return Numbers(self.code, self.code.builder.bitcast(self.pointer, FLOAT.as_pointer()))


class Code:
    """A function being written. It takes its constants and its working memory, then arrays, then sizes."""

    def __init__(self, name: str, arrays: int, sizes: int) -> None:
        self.module = ir.Module()
        signature = ir.FunctionType(ir.VoidType(), [FLOAT.as_pointer()] * (2 + arrays) + [INDEX] * sizes)
        function = ir.Function(self.module, signature, name)
        self.builder = ir.IRBuilder(function.append_basic_block())
        constants, memory, *self.arrays = (Numbers(self, pointer) for pointer in function.args[: 2 + arrays])
        self.sizes = [Index(self, size) for size in function.args[2 + arrays :]]
        self._constants, self._memory = constants, memory.rows()
        self.constants: list[Array] = []
        self.memory_rows = 0

    def constant(self, values: Array) -> Numbers:
        """Room among the constants, which the caller joins and passes in. Integers keep their bits."""
        start = sum(map(len, self.constants))
        kind = np.int32 if values.dtype.kind == "i" else np.float32
        self.constants.append(values.astype(kind).ravel().view(np.float32))
        return self._constants.after(start)

    def memory(self, rows: int) -> Rows:
        """Working memory, which is zero before the first call."""
        self.memory_rows += rows
        return self._memory.after(self.memory_rows - rows)

    def lanes(self, value: Lanes | float) -> Lanes:
        return value if isinstance(value, Lanes) else Lanes(self, VECTOR([float(value)] * LANES))

    def spread(self, number: Any) -> Lanes:
        """One float of the compiled function in every lane."""
        first = self.builder.insert_element(VECTOR(ir.Undefined), number, WORD(0))
        return Lanes(self, self.builder.shuffle_vector(first, first, _FIRST_TO_ALL))

    def call(self, name: str, *arguments: Any, returns: Any = None) -> Any:
        """An intrinsic of LLVM, which by default returns the type of its first argument."""
        kind = ir.FunctionType(returns or arguments[0].type, [argument.type for argument in arguments])
        return self.builder.call(self.module.globals.get(name) or ir.Function(self.module, kind, name), arguments)

    def picked(self, vectors: Sequence[Any], positions: Iterable[int]) -> Any:
        """The numbers at these positions, which count through one vector or two."""
        mask = list(positions)
        return self.builder.shuffle_vector(vectors[0], vectors[-1], ir.VectorType(WORD, len(mask))(mask))

    def loop(self, stop: Position, step: int = 1) -> Iterator[Index]:
        """As `range(0, stop, step)`, except that it always runs at least once."""
        builder = self.builder
        before, body = builder.block, builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        counter = builder.phi(INDEX)
        counter.add_incoming(INDEX(0), before)
        yield Index(self, counter)

        following = builder.add(counter, INDEX(step), flags=["nuw", "nsw"])
        counter.add_incoming(following, builder.block)
        done = builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", following, whole(stop)), body, done)
        builder.position_at_end(done)

    @contextmanager
    def unless_zero(self, flag: Index) -> Iterator[None]:
        """The code that is written within the block runs only then. It can hand on its results only in memory."""
        with self.builder.if_then(self.builder.icmp_signed("!=", flag.value, INDEX(0))):
            yield

    def fold(
        self, count: Position, sums: Sequence[Lanes], step: Callable[[Index, list[Lanes]], list[Lanes]]
    ) -> list[Lanes]:
        """A loop that carries `sums` along in registers: `sums = step(i, sums)` for each i in `range(count)`."""
        before = self.builder.block
        for index in self.loop(count):
            carried = [self.builder.phi(VECTOR) for _ in sums]
            results = step(index, [Lanes(self, value) for value in carried])
            for value, first, later in zip(carried, sums, results, strict=True):
                value.add_incoming(first.value, before)
                value.add_incoming(later.value, self.builder.block)
        return results

    def total(self, count: Position, term: Callable[[Index], Lanes]) -> Lanes:
        return self.fold(count, [self.lanes(0)], lambda index, sums: [sums[0] + term(index)])[0]

    def finish(self) -> str:
        self.builder.ret_void()
        return str(self.module)


_REGISTER = ir.VectorType(FLOAT, REGISTER_LANES)
# A spectrum is too short for the processor to fetch ahead by itself. A fetch past the end of an array is harmless.
_AHEAD = 96  # channels
_SOON_READ = WORD(0), WORD(3), WORD(1)  # for reading, into the nearest cache, as data


class Spectra(NamedTuple):
    """A C-ordered (rows, channels) array. As many squares are transposed side by side as fill a register."""

    values: Numbers
    order: Numbers  # in which the rows are taken
    rows: Index
    channels: Index

    def load(self, start: Index, block: Rows) -> None:
        """LANES spectra from `start`. Past the end, the last one repeats."""
        code, builder = block.code, block.code.builder
        for in_spectra, in_block in self._squares(start, block):
            runs = [builder.load(place.pointer_to(_RUN), align=FLOAT_BYTES) for place in in_spectra]
            registers = [code.picked(runs[i::SQUARE], range(REGISTER_LANES)) for i in range(SQUARE)]
            for register, place in zip(_transposed(code, registers), in_block, strict=True):
                builder.store(register, place.pointer_to(_REGISTER), align=FLOAT_BYTES)

    def store(self, start: Index, block: Rows) -> None:
        code, builder = block.code, block.code.builder
        for in_spectra, in_block in self._squares(start, block):
            registers = [builder.load(place.pointer_to(_REGISTER), align=FLOAT_BYTES) for place in in_block]
            turned = _transposed(code, registers)
            for i, place in enumerate(in_spectra):
                square, row = divmod(i, SQUARE)
                run = code.picked([turned[row]], range(square * SQUARE, (square + 1) * SQUARE))
                builder.store(run, place.pointer_to(_RUN), align=FLOAT_BYTES)

    def _spectrum(self, place: Index) -> Numbers:
        return self.values.after(self.order.index(place.at_most(self.rows - 1)) * self.channels)

    def _squares(self, start: Index, block: Rows) -> Iterator[tuple[list[Numbers], list[Numbers]]]:
        """Where each spectrum's run and each channel's register lie. A row's last square overlaps the one before."""
        code = block.code
        for lane in code.loop(LANES, REGISTER_LANES):
            spectra = [self._spectrum(start + lane + i) for i in range(REGISTER_LANES)]
            for nominal in code.loop(self.channels, SQUARE):
                channel = nominal.at_most(self.channels - SQUARE)
                for ahead in (row.after(channel + _AHEAD) for row in spectra):
                    code.call("llvm.prefetch.p0", ahead.pointer, *_SOON_READ, returns=ir.VoidType())
                corner = block.after(channel).numbers().after(lane)
                yield [row.after(channel) for row in spectra], [corner.after(i * LANES) for i in range(SQUARE)]


def _transposed(code: Code, registers: Sequence[Any]) -> list[Any]:
    rows = list(registers)
    # Each round swaps one bit of the row number with that bit of the column number.
    for bit in (1, 2, 4):
        low = [REGISTER_LANES + (j ^ bit) if j & bit else j for j in range(REGISTER_LANES)]
        high = [REGISTER_LANES + j if j & bit else j | bit for j in range(REGISTER_LANES)]
        for i in (i for i in range(SQUARE) if not i & bit):
            rows[i], rows[i | bit] = [code.picked([rows[i], rows[i | bit]], mask) for mask in (low, high)]
    return rows
