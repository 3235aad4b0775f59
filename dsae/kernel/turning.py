"""Turning spectra, which arrive one after another, into lanes and back."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from llvmlite import ir

from dsae.kernel.lanes import FLOAT, FLOAT_BYTES, WORD, Index, Numbers, Rows
from dsae.kernel.processor import LANES

SQUARE = 8  # the side of the squares that are transposed, and so the fewest channels

_RUN = ir.VectorType(FLOAT, SQUARE)


class Spectra(NamedTuple):
    """A C-ordered (rows, channels) array."""

    values: Numbers
    rows: Index
    channels: Index

    def load(self, start: Index, block: Rows) -> None:
        """LANES spectra from `start`. Past the end, the last one repeats."""
        for in_spectra, in_block in self._squares(start, block):
            _transpose(in_spectra, in_block)

    def store(self, start: Index, block: Rows) -> None:
        for in_spectra, in_block in self._squares(start, block):
            _transpose(in_block, in_spectra)

    def _squares(self, start: Index, block: Rows) -> Iterator[tuple[list[Numbers], list[Numbers]]]:
        """Where the runs of each square lie. The last square of a row overlaps the one before it."""
        code = block.code
        for lane in code.loop(LANES, SQUARE):
            rows = [(start + lane + i).at_most(self.rows - 1) for i in range(SQUARE)]
            spectra = [self.values.after(row * self.channels) for row in rows]
            for nominal in code.loop(self.channels, SQUARE):
                channel = nominal.at_most(self.channels - SQUARE)
                corner = block.after(channel).numbers().after(lane)
                yield [row.after(channel) for row in spectra], [corner.after(i * LANES) for i in range(SQUARE)]


def _transpose(sources: Sequence[Numbers], targets: Sequence[Numbers]) -> None:
    builder = sources[0].code.builder
    runs = [builder.load(source.pointer_to(_RUN), align=FLOAT_BYTES) for source in sources]
    # Each round swaps one bit of the row number with that bit of the column number.
    for bit in (1, 2, 4):
        low = [SQUARE + (j ^ bit) if j & bit else j for j in range(SQUARE)]
        high = [SQUARE + j if j & bit else j | bit for j in range(SQUARE)]
        masks = [ir.VectorType(WORD, SQUARE)(mask) for mask in (low, high)]
        for i in (i for i in range(SQUARE) if not i & bit):
            runs[i], runs[i | bit] = [builder.shuffle_vector(runs[i], runs[i | bit], mask) for mask in masks]
    for run, target in zip(runs, targets, strict=True):
        builder.store(run, target.pointer_to(_RUN), align=FLOAT_BYTES)
