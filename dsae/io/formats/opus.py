"""Bruker OPUS files, whose names end in a number. Each is a directory of typed blocks of data and parameters.

The layout follows the notes of brukeropus, which serves the tests as the reference. It is not used here because it
reads whole-number data as floats, leaves a series unscaled, and copies a whole image for each of its pixels.
"""

import struct
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsae.io.image import Hints, filled_up, labelled
from dsae.io.limits import check_channels, check_holds, whole_file
from dsae.io.units.labels import ABSORBANCE_OR_TRANSMITTANCE, ATR, REFLECTION, technique_named
from dsae.io.wavenumbers import CHANNEL_NUMBERS
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning, setting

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

# By code, with the name that `variable=` takes, in order of preference.
_CORRECTABLE = {
    4: ("a", ABSORBANCE_OR_TRANSMITTANCE),
    5: ("t", "transmittance"),
    12: ("r", "reflectance"),
    16: ("atr", "absorbance"),
    15: ("logr", "absorbance"),
    19: ("aria", "absorbance"),
    18: ("arit", "transmittance"),
}
_QUANTITIES = _CORRECTABLE | {
    6: ("km", "Kubelka-Munk"),
    10: ("ra", "Raman"),
    11: ("e", "emission"),
    17: ("pas", "photoacoustic"),
    1: ("", "single-beam"),
    14: ("pw", "power spectrum"),
    2: ("ig", "interferogram"),
    3: ("ph", "phase"),
    7: ("tr", "trace"),
}
_ATR_BLOCK = 16
_LOG_REFLECTANCE_BLOCK = 15
_AXIS_UNITS = {"WN": "cm-1", "MI": "um", "NM": "nm", "PNT": CHANNEL_NUMBERS}
_POINT_FORMATS = {1: "<f4", 2: "<i4"}
_SCALE_IN_RECORD = 104  # the byte at which a spectrum of a series has its own factor
_MOST_BLOCKS = 2000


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


def read_opus(path: Path, hints: Hints) -> xr.DataArray:
    """The block named by `hints.variable`, or else the best that can be corrected: an image before a spectrum."""
    blocks = parse_blocks(whole_file(path))
    if len(blocks) > _MOST_BLOCKS:
        raise InputError(f"its directory lists {len(blocks)} blocks, so it is damaged: copy it again")
    named = _named([block for block in blocks if block.is_data and any(map(block.is_described_by, blocks))])
    key = hints.variable.lower() if hints.variable else min(named, key=lambda name: _rank(named[name]), default="")
    if key not in named:
        raise InputError(f"it has no block {key or 'of spectra'}: its blocks are {', '.join(named) or 'none'}")
    block = named[key]
    others = [name for name, other in named.items() if name != key and _is_correctable(other)]
    if others and not hints.variable:
        message = (
            f"{path}: block {key} was read, and it also holds {', '.join(others)}: choose with {setting('variable')}"
        )
        warnings.warn(message, InputWarning, stacklevel=2)

    status = _status_fields(block, blocks)
    check_channels(status["NPT"])
    values, coords = _series(block, status) if block.form == SERIES else (_spectrum(block, status), {})
    axis = np.linspace(status["FXV"], status["LXV"], status["NPT"])
    axis_units = status.get("DXU")
    if axis_units == "LGW":
        axis, axis_units = np.exp(axis), "WN"
    if axis_units == "WN" and axis.min() == 0:
        # A spectrum that was saved over the whole range of its transform starts at zero.
        values, axis = values[..., axis > 0], axis[axis > 0]
    return labelled(
        values,
        axis,
        coords,
        units=_label(block),
        axis_units=_AXIS_UNITS.get(axis_units or "", axis_units),
        technique=_technique(block, blocks),
        position_units="um" if status.get("DDX") and status.get("DDY") else None,
    )


def _technique(block: OpusBlock, blocks: list[OpusBlock]) -> str | None:
    """By the kinds of spectra in the file, and by the accessory and the beam path of the sample's measurement."""
    if any(other.is_data and other.quantity == _ATR_BLOCK for other in blocks):
        return ATR
    optics = [other.parameters() for other in blocks if other.is_sample_optics]
    fields = [str(settings.get(name, "")) for settings in optics for name in ("ACC", "CHN")]
    return technique_named(*fields, REFLECTION if block.quantity == _LOG_REFLECTANCE_BLOCK else "")


def _named(blocks: list[OpusBlock]) -> dict[str, OpusBlock]:
    """Of several blocks of one kind, OPUS shows and exports the last in the file. The others are numbered from 2."""
    named = {}
    seen: Counter[str] = Counter()
    for block in sorted(blocks, key=lambda block: -block.start):
        name = _QUANTITIES.get(block.quantity, (f"_{block.quantity}",))[0] + {1: "sm", 2: "rf"}.get(block.beam, "")
        name += f"_{block.detectors}ch" if block.detectors > 1 else ""
        name += "_c" if block.form == COMPACT else ""
        name += f"_d{block.derivative}" if block.derivative else ""
        seen[name] += 1
        named[name if seen[name] == 1 else f"{name}_{seen[name]}"] = block
    return named


def _is_correctable(block: OpusBlock) -> bool:
    return block.quantity in _CORRECTABLE and not block.derivative and not block.is_imaginary


def _rank(block: OpusBlock) -> tuple[int, ...]:
    order = [*_QUANTITIES, block.quantity].index(block.quantity)
    return not _is_correctable(block), block.form != SERIES, order, block.form == COMPACT, block.detectors


def _label(block: OpusBlock) -> str:
    if block.derivative:
        return "derivative"
    if block.is_imaginary:
        return "imaginary"
    return _QUANTITIES[block.quantity][1] if block.quantity in _QUANTITIES else f"type {block.quantity}"


def _status_fields(block: OpusBlock, blocks: list[OpusBlock]) -> dict[str, Any]:
    """Among several of one kind, a block's parameters are known by the extremes that they record, or by their order."""
    statuses = [other.parameters() for other in blocks if block.is_described_by(other)]
    if len(statuses) == 1:
        return statuses[0]
    matching = [status for status in statuses if _has_extremes(block, status)]
    same_kind = [other.start for other in blocks if other.code == block.code]
    if len(matching) != 1 and len(same_kind) == len(statuses):
        return statuses[same_kind.index(block.start)]
    if not matching:
        raise InputError("its blocks of spectra and of parameters do not pair up: save it again in OPUS")
    return matching[0]


def _has_extremes(block: OpusBlock, status: dict[str, Any]) -> bool:
    if block.form == SERIES or not 0 < 4 * status.get("NPT", 0) <= len(block.content):
        return False
    values = _spectrum(block, status)
    return bool(np.allclose([values.min(), values.max()], [status.get("MNY", 0), status.get("MXY", 0)], 1e-6, 0))


def _point_format(status: dict[str, Any]) -> str:
    if status.get("DPF", 1) not in _POINT_FORMATS:
        raise InputError(f"its values are in the unknown format {status['DPF']}: export it from OPUS as text or ENVI")
    return _POINT_FORMATS[status.get("DPF", 1)]


def _spectrum(block: OpusBlock, status: dict[str, Any]) -> Array:
    check_holds("its spectrum", 4 * status["NPT"], len(block.content))
    stored = np.frombuffer(block.content, _point_format(status))
    # A compact block starts with a description.
    points = stored[-status["NPT"] :] if block.form == COMPACT else stored[: status["NPT"]]
    return status.get("CSF", 1.0) * points


def _series(block: OpusBlock, status: dict[str, Any]) -> tuple[Array, dict[str, Array]]:
    """Records of a spectrum and its own parameters, as an image if the status gives the size of a map."""
    _, claimed, offset, data_size, info_size, run_count = struct.unpack_from("<6I", block.content)
    check_holds("each spectrum of its series", 4 * status["NPT"], data_size)
    check_holds("its series", max(offset + data_size + info_size, 24 + 8 * run_count), len(block.content))
    record = data_size + info_size
    count = min(claimed, (len(block.content) - offset) // record)
    points = np.ndarray((count, status["NPT"]), _point_format(status), block.content, offset, (record, 4))
    factors = np.full(count, status.get("CSF", 1.0))
    if info_size >= _SCALE_IN_RECORD + 8:
        own = np.ndarray(count, "<f8", block.content, offset + data_size + _SCALE_IN_RECORD, (record,))
        factors = np.where((own > 0) & (own != 1), own, factors)
    values = np.multiply(points, factors[:, None], dtype=np.result_type(points, np.float32))

    columns = status.get("NPX", 0)
    rows = status.get("NPY", 0)
    if min(columns, rows) < 1 or count > columns * rows:
        return values, {}
    if count < columns * rows:
        runs = np.frombuffer(block.content, "<u4", 2 * run_count, 24).reshape(-1, 2).astype(np.int64)
        values = _with_holes(values, runs, columns * rows)
    coords = {
        "x": status.get("AOX", 0.0) + (status.get("DDX") or 1.0) * np.arange(columns),
        "y": status.get("AOY", 0.0) + (status.get("DDY") or 1.0) * np.arange(rows),
    }
    return values.reshape(rows, columns, -1), coords


def _with_holes(values: Array, runs: Array, pixels: int) -> Array:
    """`runs` are the first and last pixel of each stretch that was stored."""
    lengths = runs[:, 1] - runs[:, 0] + 1
    whole = filled_up(values, pixels)
    if len(runs) and lengths.min() > 0 and lengths.sum() == len(values) and runs.max() < pixels:
        whole[:] = np.nan
        whole[np.concatenate([np.arange(first, last + 1) for first, last in runs])] = values
    elif len(runs) > 1:
        raise InputError("its map is incomplete, and its table of stored pixels is damaged: save it again in OPUS")
    message = f"only {len(values)} of the map's {pixels} pixels were stored, and the others are NaN"
    warnings.warn(message, InputWarning, stacklevel=2)
    return whole
