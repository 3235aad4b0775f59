"""A network as one compiled function, from spectra on any axis to their corrections."""

import ctypes
import threading

import numpy as np

from dsae.errors import InputError
from dsae.kernel.lanes import Code
from dsae.kernel.machine_code import compile_module
from dsae.kernel.optics import Notes, OpticsKernel
from dsae.kernel.outline import write_outline
from dsae.kernel.processor import LANES, PREFERS_INTEGERS
from dsae.kernel.products import BANDED_TILE, Banded, Dense, IntegerDense, in_tiles
from dsae.kernel.second_pass import in_one_array
from dsae.kernel.transpose import SQUARE, Spectra
from dsae.networks.diagnostics import Diagnostics
from dsae.networks.model_file import Model
from dsae.networks.reference_table import ReferenceTable
from dsae.spectra.arrays import aligned_zeros
from dsae.spectra.axis import Array, Resampler
from dsae.spectra.flaws import Outline, unbroken_bends

_NAME = "correct"
_ARRAYS, _SIZES = 11, 5
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (2 + _ARRAYS), *[ctypes.c_int64] * _SIZES)
# Where the notes on each spectrum start: its outline, then the fields of `Notes`.
_AMOUNT = len(Outline._fields)
_DETAIL, _HEADS = _AMOUNT + 1, _AMOUNT + 2


class Program:
    """The machine code depends on the sizes of the model alone, and its weights are passed in."""

    def __init__(self, model: Model, exact: bool) -> None:
        self.grid = model.axis
        code = Code(_NAME, _ARRAYS, _SIZES)
        layer = IntegerDense if PREFERS_INTEGERS and not exact else Dense
        network = OpticsKernel(code, model, layer)
        self.first_latent = _HEADS + network.head_count
        self.note_count = self.first_latent + network.width
        self._write(code, network)
        self.function = _SIGNATURE(compile_module(code.finish()).get_function_address(_NAME))
        self.constants = np.concatenate(code.constants)
        self.memory_rows = code.memory_rows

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
        return Diagnostics.of(heads, latent, Outline(*notes[:, :_AMOUNT].T), notes[:, _AMOUNT], notes[:, _DETAIL])

    def _workspace(self) -> list[Array]:
        """This thread's memory for a block of spectra: the network's, and that for the block on its own axis."""
        if not hasattr(self._own, "workspace"):
            sizes = self._program.memory_rows, self._channels + BANDED_TILE
            self._own.workspace = [aligned_zeros(rows, LANES) for rows in sizes]
        return self._own.workspace
