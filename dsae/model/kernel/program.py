"""A network as one compiled function, from spectra on any axis to their corrections. Its machine code is cached.

The function also finds each spectrum's extremes and sharpest bends. `spectra.flaws.Outline` is the plain version.
"""

import ctypes
import threading
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np
from llvmlite import binding

from dsae.io.caches import cache_name, load_arrays, store_arrays
from dsae.io.checksums import content_checksum
from dsae.io.files import cache_folder
from dsae.model.diagnostics import Diagnostics
from dsae.model.kernel import lanes
from dsae.model.kernel.lanes import LANES, PREFERS_INTEGERS, SQUARE, Code, Index, Lanes, Numbers, Rows, Spectra
from dsae.model.kernel.optics import Notes, OpticsKernel
from dsae.model.kernel.products import BANDED_TILE, Banded, Dense, IntegerDense, in_tiles
from dsae.model.kernel.second_pass import in_one_array
from dsae.model.model_file import Model
from dsae.model.reference_table import ReferenceTable
from dsae.spectra.arrays import aligned_zeros
from dsae.spectra.axis import Array, Resampler
from dsae.spectra.errors import InputError
from dsae.spectra.flaws import STRETCH, USUAL_BEND, Outline, unbroken_bends

_OPTIMISATION = 2
_SOURCES = ("model", "model/kernel", "spectra")  # folders of the package

# `cache` alone lets two threads compile one module. It keeps one engine, and the other's code is freed while in use.
_COMPILING = threading.Lock()

_NAME = "correct"
_ARRAYS, _SIZES = 11, 5
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (2 + _ARRAYS), *[ctypes.c_int64] * _SIZES)
# Where the notes on each spectrum start: its outline, then the fields of `Notes`.
_AMOUNT = len(Outline._fields)
_DETAIL, _HEADS = _AMOUNT + 1, _AMOUNT + 2


@cache
def _target_machine(features: str) -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    return partial(target.create_target_machine, lanes.NAME, features, _OPTIMISATION, jit=True)


@cache
def _machine_code(text: str, features: str) -> bytes:
    """It depends on the sizes of a model alone, so models of one architecture share it."""
    return _target_machine(features)().emit_object(binding.parse_assembly(text))


@cache
def _loaded(machine_code: bytes, features: str) -> tuple[Any, Any]:
    """The function, and the LLVM engine that holds it for as long as the process lives."""
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target_machine(features)())
    engine.add_object_file(binding.ObjectFileRef.from_data(machine_code))
    engine.finalize_object()
    return _SIGNATURE(engine.get_function_address(_NAME)), engine


@cache
def _source_digest() -> str:
    """Of the files that the code and its constants are written from."""
    package = Path(__file__).parents[2]
    return content_checksum(sorted(file for folder in _SOURCES for file in package.glob(f"{folder}/*.py")))


def write_outline(block: Rows, channels: Index, unbroken: Numbers, outline: Rows) -> None:
    """Fill `outline` with the fields of `Outline`. `unbroken` is 1 for each bend that spans no gap."""
    code = block.code
    zero = code.lanes(0)
    bends = channels - 2
    length = bends.at_most(STRETCH)
    outline[0] = block[0].at_least(block[channels - 1])
    outline[1] = block[0].at_most(block[channels - 1])
    outline[2] = outline[3] = zero

    def bend_at(place: Index) -> Lanes:
        i = place.at_most(bends - 1)
        return (block[i] + block[i + 2] - block[i + 1] * 2) * unbroken[i]

    def step(start: Index, i: Index, found: list[Lanes]) -> list[Lanes]:
        highest, lowest, sharpest, total, product, bend, following = found
        middle, second = block[start + i + 1], bend_at(start + i + 2)
        return [
            highest.at_least(middle),
            lowest.at_most(middle),
            sharpest.at_least(abs(bend)),
            total + abs(bend),
            product.at_most(bend * following).at_most(bend * second),
            following,
            second,
        ]

    for nominal in code.loop(bends, STRETCH):
        start = nominal.at_most(bends - length)
        first = [outline[0], outline[1], zero, zero, zero, bend_at(start), bend_at(start + 1)]
        outline[0], outline[1], sharpest, total, product, _, _ = code.fold(length, first, partial(step, start))
        usual = total * (USUAL_BEND / STRETCH)
        outline[2] = outline[2].at_least(sharpest - usual)
        outline[3] = outline[3].at_least(abs(product).root() - usual)


class Program:
    """A model's machine code and constants, from the cache if they are there.

    Raises where the code could not be run, since running it would crash the process.
    """

    def __init__(self, model: Model, exact: bool) -> None:
        binding.check_jit_execution()
        features = lanes.runnable_features()
        machine = llvmlite.__version__, binding.get_process_triple(), lanes.NAME, features
        path = cache_folder() / "kernels" / cache_name(*machine, _source_digest(), model.checksum(), str(exact))
        with _COMPILING:
            if not (parts := load_arrays(path)):
                parts = self._compiled(model, exact, features)
                store_arrays(path, parts)
            self.function = _loaded(parts["machine_code"].tobytes(), features)[0]
        self.grid = model.axis
        self.constants = parts["constants"]
        self.first_latent, self.note_count, self.memory_rows = parts["sizes"].tolist()

    def _compiled(self, model: Model, exact: bool, features: str) -> dict[str, Array]:
        code = Code(_NAME, _ARRAYS, _SIZES)
        network = OpticsKernel(code, model, IntegerDense if PREFERS_INTEGERS and not exact else Dense)
        self.first_latent = _HEADS + network.head_count
        self.note_count = self.first_latent + network.width
        self._write(code, network)
        return {
            "machine_code": np.frombuffer(_machine_code(code.finish(), features), np.uint8),
            "constants": np.concatenate(code.constants),
            "sizes": np.array([self.first_latent, self.note_count, code.memory_rows]),
        }

    def _write(self, code: Code, network: OpticsKernel) -> None:
        on_axis, raw, out, notes, table, references, bends, *resampling = code.arrays
        grid_first, grid_weights, axis_first, axis_weights = resampling
        count, channels, grid_taps, axis_taps, has_references = code.sizes
        block = on_axis.rows()
        to_axis = Banded(axis_first, axis_weights, axis_taps, channels)
        for start in code.loop(count, LANES):
            own = notes.after(start * self.note_count).rows()
            Spectra(raw, count, channels).load(start, block)
            write_outline(block, channels, bends, own)
            Banded(grid_first, grid_weights, grid_taps, network.channels).apply(block, network.x)
            places = Notes(*map(own.after, (_AMOUNT, _DETAIL, _HEADS, self.first_latent)))
            network.correct(table, references, has_references, to_axis, block, places)
            Spectra(out, count, channels).store(start, block)


class OnAxis:
    """A `Runner` for one ascending axis. Several threads may call it at once."""

    def __init__(self, program: Program, axis: Array, latent: bool, references: ReferenceTable | None) -> None:
        if len(axis) < SQUARE:
            raise InputError(f"the network needs {SQUARE} or more channels: measure whole spectra")
        self._program = program
        self._channels = len(axis)
        self._kept_notes = program.note_count if latent else program.first_latent
        to_grid, to_axis = Resampler.between(axis, program.grid), Resampler.between(program.grid, axis)
        table = OpticsKernel.table(program.grid, axis)
        compared = in_one_array(references, program.grid, axis) if references else np.empty(0, np.float32)
        self._tables = table, compared, unbroken_bends(axis), *in_tiles(to_grid), *in_tiles(to_axis)
        self._sizes = to_grid.weights.shape[1], to_axis.weights.shape[1], references is not None
        self._own = threading.local()

    def __call__(self, rows: Array, out: Array) -> Diagnostics:
        program = self._program
        for array in (rows, out):
            # The compiled code checks nothing.
            if array.shape != (len(rows), self._channels) or array.dtype != np.float32 or not array.flags.c_contiguous:
                raise ValueError(f"the kernel takes contiguous float32 arrays of shape {len(rows), self._channels}")
        if not out.flags.writeable:
            raise ValueError("the kernel cannot write its result into a read-only array")
        in_lanes = np.empty((-(-len(rows) // LANES), program.note_count, LANES), np.float32)
        if len(rows):
            arrays = program.constants, *self._workspace(), rows, out, in_lanes, *self._tables
            program.function(*(array.ctypes.data for array in arrays), len(rows), self._channels, *self._sizes)

        notes = in_lanes[:, : self._kept_notes].swapaxes(1, 2).reshape(-1, self._kept_notes)[: len(rows)]
        heads, latent = np.split(notes[:, _HEADS:], [program.first_latent - _HEADS], axis=1)
        return Diagnostics.from_heads(
            heads, latent, Outline(*notes[:, :_AMOUNT].T), notes[:, _AMOUNT], notes[:, _DETAIL]
        )

    def _workspace(self) -> list[Array]:
        """This thread's memory for a block of spectra: the network's, and that for the block on its own axis."""
        if not hasattr(self._own, "workspace"):
            sizes = self._program.memory_rows, self._channels + BANDED_TILE
            self._own.workspace = [aligned_zeros(rows, LANES) for rows in sizes]
        return self._own.workspace
