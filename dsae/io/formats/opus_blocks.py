"""The container of an OPUS file: a directory of typed blocks, and the parameters in them.

The layout follows the notes of brukeropus, which serves the tests as the reference. It is not used here because it
reads whole-number data as floats, leaves a series unscaled, and copies a whole image for each of its pixels.
"""

import struct
from dataclasses import dataclass
from typing import Any

from dsae.errors import InputError
from dsae.io.limits import check_holds

MAGIC = b"\n\n\xfe\xfe"
SERIES = 2
COMPACT = 4

_STATUS = 1
_OPTICS = 6
_REFERENCE_BEAM = 2
_REPORT = 5
_DIRECTORY = 13
_PARAMETER_BITS = 0x3F << 4
_IDENTITY_BITS = (1 << 22) - 1
_NUMBERS = {(0, 2): "<h", (0, 4): "<i", (1, 4): "<f", (1, 8): "<d"}  # by type and size


@dataclass(frozen=True)
class OpusBlock:
    code: int
    start: int
    content: memoryview

    def _bits(self, first: int, count: int) -> int:
        return (self.code >> first) & ((1 << count) - 1)

    @property
    def is_imaginary(self) -> bool:
        return self._bits(0, 2) == 2

    @property
    def beam(self) -> int:
        """1 for the sample, 2 for the reference and 3 for their ratio."""
        return self._bits(2, 2)

    @property
    def quantity(self) -> int:
        return self._bits(10, 5)

    @property
    def detectors(self) -> int:
        return self._bits(15, 2) + 1

    @property
    def derivative(self) -> int:
        return self._bits(17, 2)

    @property
    def form(self) -> int:
        return self._bits(19, 3)

    @property
    def is_data(self) -> bool:
        return not self._bits(4, 6) and self.quantity not in (0, _DIRECTORY) and self.form != _REPORT

    @property
    def is_sample_optics(self) -> bool:
        return self._bits(4, 6) == _OPTICS and self.beam != _REFERENCE_BEAM

    def is_described_by(self, other: "OpusBlock") -> bool:
        same = not (self.code ^ other.code) & _IDENTITY_BITS & ~_PARAMETER_BITS
        return same and other._bits(4, 6) == _STATUS

    def parameters(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        at = 0
        while at + 8 <= len(self.content):
            name, kind, words = struct.unpack_from("<3sxHH", self.content, at)
            if name == b"END":
                break
            value = bytes(self.content[at + 8 : at + 8 + 2 * words])
            number = _NUMBERS.get((kind, len(value)))
            text = value.partition(b"\0")[0].decode("latin-1")
            found[name.decode("latin-1")] = struct.unpack(number, value)[0] if number else text
            at += 8 + 2 * words
        return found


def parse_blocks(data: bytes) -> list[OpusBlock]:
    """In the order of the directory."""
    if not data.startswith(MAGIC):
        raise InputError("it is not an OPUS file, though its name ends in a number: check the name")
    directory, capacity, count = struct.unpack_from("<3I", data, 12)
    check_holds("its directory", directory + 12 * count, len(data))
    entries = memoryview(data)[directory : directory + 12 * max(count, capacity)]
    blocks = []
    for code, words, start in struct.iter_unpack("<3I", entries[: len(entries) // 12 * 12]):
        if not start:
            break
        check_holds("the file", start + 4 * words, len(data))
        blocks.append(OpusBlock(code, start, memoryview(data)[start : start + 4 * words]))
    return blocks
