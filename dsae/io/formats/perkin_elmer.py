"""PerkinElmer images (`.fsm`) and spectra (`.sp`), which are runs of blocks with an id and a length, and its text."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from dsae.io.formats.delimited import parse_lines
from dsae.io.image import Hints, labelled
from dsae.io.limits import check_channels, check_holds, whole_file
from dsae.io.tables.grid import checked_numbers
from dsae.io.text import read_lines
from dsae.io.units.labels import axis_units_named, length_units_named, technique_named, units_named
from dsae.spectra.errors import InputError

_IMAGE = 5100
_IMAGE_HISTORY = 5104
_PIXEL = 5105
_SPECTRUM = 120
# Within a spectrum
_RANGE = 35698
_COUNT = 35701
_AXIS_UNITS = 35703
_UNITS = 35704
_VALUES = 35708
_HISTORY = 35711
# Within a history, the ids and the string's tag of the kind of ratio, as in "Ratio (%R)", and of the accessory.
_TECHNIQUE_RECORD = re.compile(rb"[\x06\x0e]\x8c.\0\0\0#u", re.DOTALL)


def read_binary(path: Path, hints: Hints) -> xr.DataArray:
    data = whole_file(path)
    if data[:4] != b"PEPE":
        raise InputError("it does not start as a PerkinElmer file does: check that the extension is right")
    blocks = list(_blocks(memoryview(data)[44:]))
    if _IMAGE in dict(blocks):
        return _image(blocks)
    if _SPECTRUM not in dict(blocks):
        raise InputError("it is truncated, or holds neither a spectrum nor an image: export it again")
    return _spectrum(dict(blocks)[_SPECTRUM], path.stem)


def read_ascii(path: Path, hints: Hints) -> xr.DataArray:
    """After #GR come the units of the axis and of the values, and as the seventh line the count."""
    lines = [line.strip() for line in read_lines(path, quiet=True)]
    if "#GR" not in lines or "#DATA" not in lines:
        raise InputError("it is truncated: a PerkinElmer text file has a #GR and a #DATA line; export it again")
    fields = lines[lines.index("#GR") + 1 :]
    first = lines.index("#DATA") + 1
    grid = parse_lines([""] * first + lines[first:])
    pairs = checked_numbers(grid.rows, np.arange(2)) if grid.rows else np.empty((0, 2))
    if len(pairs) != int(fields[6]):
        raise InputError(
            f"it is truncated or damaged: it has {len(pairs)} values and claims {fields[6]}; export it again"
        )
    return labelled(pairs[:, 1], pairs[:, 0], {"name": [path.stem]}, **_attributes(fields[0], fields[1]))


def _image(blocks: list[tuple[int, memoryview]]) -> xr.DataArray:
    _, rest = _text(dict(blocks)[_IMAGE])
    dx, dy, _, first, last, _, _, x0, y0, _, nx, ny, bands = struct.unpack_from("<10d3i", rest)
    check_channels(bands)
    if min(nx, ny) < 1:
        raise InputError(f"it is damaged: its header gives {nx} × {ny} pixels; export it again")
    rest = rest[92:]
    labels = []
    for _ in range(4):
        label, rest = _text(rest)
        labels.append(label)
    pixels = b"".join(payload for kind, payload in blocks if kind == _PIXEL)
    check_holds("the image", 4 * nx * ny * bands, len(pixels))
    values = np.frombuffer(pixels, "<f4").reshape(ny, nx, bands).copy()
    coords = {"x": x0 + dx * np.arange(nx), "y": y0 + dy * np.arange(ny)}
    attrs = _attributes(labels[2], labels[3], dict(blocks).get(_IMAGE_HISTORY, b""))
    axis = np.linspace(first, last, bands)
    return labelled(values, axis, coords, origin="lower", position_units=length_units_named(*labels[:2]), **attrs)


def _spectrum(block: memoryview, name: str) -> xr.DataArray:
    fields = {kind: payload[2:] for kind, payload in _blocks(block)}
    (count,) = struct.unpack("<i", fields[_COUNT])
    check_channels(count)
    check_holds("the spectrum", 4 + 8 * count, len(fields[_VALUES]))
    first, last = struct.unpack("<2d", fields[_RANGE])
    axis = np.linspace(first, last, count)
    attrs = _attributes(_text(fields[_AXIS_UNITS])[0], _text(fields[_UNITS])[0], fields.get(_HISTORY, b""))
    return labelled(np.frombuffer(fields[_VALUES], "<f8", count, 4).copy(), axis, {"name": [name]}, **attrs)


def _blocks(data: memoryview) -> Iterator[tuple[int, memoryview]]:
    while len(data):
        check_holds("the last block", 6, len(data))
        kind, size = struct.unpack_from("<HI", data)
        check_holds(f"block {kind}", size, len(data) - 6)
        yield kind, data[6 : 6 + size]
        data = data[6 + size :]


def _text(data: memoryview) -> tuple[str, memoryview]:
    end = 2 + struct.unpack_from("<H", data)[0]
    return bytes(data[2:end]).decode("cp1252", "replace"), data[end:]


def _attributes(axis: str, values: str, history: memoryview | bytes = b"") -> dict[str, str | None]:
    """From the labels of the axis and of the values, and from the record of the instrument's settings."""
    settings = [_text(memoryview(history)[record.end() :])[0] for record in _TECHNIQUE_RECORD.finditer(history)]
    return {
        "axis_units": axis_units_named(axis) or axis or None,
        "units": units_named(values) or values or None,
        "technique": technique_named(values, *settings),
    }
