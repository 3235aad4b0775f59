"""A network as one compiled function, from spectra on any axis to their corrections. Its machine code is cached."""

import ctypes
import threading
from functools import cache, partial
from itertools import chain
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
from dsae.model.kernel.lanes import LANES, PREFERS_INTEGERS, SQUARE, Code, Spectra
from dsae.model.kernel.optics import Notes, OpticsKernel
from dsae.model.kernel.products import BANDED_TILE, Banded, Dense, IntegerDense, in_tiles
from dsae.model.kernel.screening import sign_of_bands, write_outline
from dsae.model.kernel.second_pass import in_one_array
from dsae.model.layout import BACKGROUND
from dsae.model.model_file import Model
from dsae.model.reference_table import ReferenceTable
from dsae.spectra.arrays import aligned_zeros
from dsae.spectra.axis import Array, Resampler
from dsae.spectra.blank import coarse_means
from dsae.spectra.errors import InputError
from dsae.spectra.flaws import Outline, unbroken_bends

_OPTIMISATION = 2
_SOURCES = ("model", "model/kernel", "spectra")  # folders of the package

# `cache` alone lets two threads compile one module. It keeps one engine, and the other's code is freed while in use.
_COMPILING = threading.Lock()

_NAME = "correct"
_ARRAYS, _SIZES = 16, 9
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (2 + _ARRAYS), *[ctypes.c_int64] * _SIZES)
# Where the notes on each spectrum start: its outline, its sign of bands, then the fields of `Notes`.
_BANDS, _AMOUNT, _DETAIL, _HEADS = range(len(Outline._fields), len(Outline._fields) + 4)

_SORTED_TOGETHER = 512  # spectra, which stay in the cache between their sorting and their correction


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
        on_axis, means, raw, out, order, empty_from, notes, table, references, bends, *resampling = code.arrays
        count, channels, has_references, *shapes = code.sizes
        to_grid, to_axis, to_means = map(Banded, resampling[::2], resampling[1::2], shapes[::2], shapes[1::2])
        source, target = (Spectra(values, order, count, channels) for values in (raw, out))
        block = on_axis.rows()
        for start in code.loop(count, LANES):
            own = notes.after(start * self.note_count).rows()
            source.load(start, block)
            write_outline(block, channels, bends, own)
            to_grid.apply(block, network.x)
            reading = network.read(table, Notes(*map(own.after, (_AMOUNT, _DETAIL, _HEADS, self.first_latent))))

            # These stand for whatever is left out below.
            own[_BANDS], own[_AMOUNT], own[_DETAIL] = map(code.lanes, (0, 1, 0))
            emptiness = reading.notes.heads[BACKGROUND]
            with code.unless_zero(emptiness.any_lane(">", empty_from[0])):
                to_means.apply(block, means.rows())
                own[_BANDS] = sign_of_bands(means.rows(), count=shapes[-1])
            with code.unless_zero(emptiness.any_lane("<=", empty_from[0])):
                network.correct(reading, references, has_references, to_axis, block)
                target.store(start, block)


def _faintest_first(rows: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.argsort(np.vecdot(rows, rows))


class OnAxis:
    """A `Runner` for one ascending axis. Several threads may call it at once."""

    def __init__(self, program: Program, axis: Array, latent: bool, references: ReferenceTable | None) -> None:
        if len(axis) < SQUARE:
            raise InputError(f"the network needs {SQUARE} or more channels: measure whole spectra")
        self._program = program
        self._channels = len(axis)
        self._kept_notes = program.note_count if latent else program.first_latent
        matrices = Resampler.between(axis, program.grid), Resampler.between(program.grid, axis), coarse_means(axis)
        table = OpticsKernel.table(program.grid, axis)
        compared = in_one_array(references, program.grid, axis) if references else np.empty(0, np.float32)
        self._tables = table, compared, unbroken_bends(axis), *chain(*map(in_tiles, matrices))
        self._sizes = len(axis), references is not None, *chain(*(matrix.weights.T.shape for matrix in matrices))
        self._own = threading.local()

    def __call__(self, rows: Array, out: Array, empty_from: float = np.inf) -> Diagnostics:
        for array in (rows, out):
            # The compiled code checks nothing.
            if array.shape != (len(rows), self._channels) or array.dtype != np.float32 or not array.flags.c_contiguous:
                raise ValueError(f"the kernel takes contiguous float32 arrays of shape {len(rows), self._channels}")
        if not out.flags.writeable:
            raise ValueError("the kernel cannot write its result into a read-only array")
        notes = np.empty((len(rows), self._kept_notes), np.float32)
        has_background = True
        for start in range(0, len(rows), _SORTED_TOGETHER):
            part = slice(start, start + _SORTED_TOGETHER)
            # The kernel can only leave out whole blocks, so sorting pays where the last part had background.
            order = _faintest_first(rows[part]) if has_background else np.arange(len(rows[part]))
            self._run(rows[part], out[part], notes[part], order.astype(np.int32), empty_from)
            has_background = bool((notes[part, _HEADS + BACKGROUND] > empty_from).any())

        heads, latent = np.split(notes[:, _HEADS:], [self._program.first_latent - _HEADS], axis=1)
        diagnostics = Diagnostics(heads, latent, Outline(*notes[:, :_BANDS].T), notes[:, _BANDS] > 0)
        diagnostics.add_optics(notes[:, _AMOUNT], notes[:, _DETAIL])
        return diagnostics

    def _run(self, rows: Array, out: Array, notes: Array, order: Array, empty_from: float) -> None:
        program = self._program
        in_lanes = np.empty((-(-len(rows) // LANES), program.note_count, LANES), np.float32)
        limit = np.array(empty_from, np.float32)
        arrays = program.constants, *self._workspace(), rows, out, order, limit, in_lanes, *self._tables
        program.function(*(array.ctypes.data for array in arrays), len(rows), *self._sizes)
        notes[order] = in_lanes[:, : self._kept_notes].swapaxes(1, 2).reshape(-1, self._kept_notes)[: len(rows)]

    def _workspace(self) -> list[Array]:
        """This thread's memory for a block of spectra: the network's, that on their own axis, and that of the means."""
        if not hasattr(self._own, "workspace"):
            on_axis = self._channels + BANDED_TILE
            self._own.workspace = [aligned_zeros(rows, LANES) for rows in (self._program.memory_rows, on_axis, on_axis)]
        return self._own.workspace
