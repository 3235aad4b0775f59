"""Thermo OMNIC: single spectra (`.spa`), groups (`.spg`) and maps (`.map`), which share one container."""

import re
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from dsae.io.image import Hints, labelled, placed
from dsae.io.limits import check_channels, check_holds, whole_file
from dsae.io.units.labels import ATR, REFLECTION, technique_named
from dsae.io.wavenumbers import CHANNEL_NUMBERS
from dsae.spectra.errors import InputError, require

_EXTENDED = b"Spectral Exte File"
_HEADER = 0x02
_VALUES = 0x03
_HISTORY = 0x1B
_TITLE = 0x6B
_NOTES = 0x82
_PIXEL = 0x94
# The notes that describe the experiment start with this byte, and name the accessory at this place.
_EXPERIMENT = b"\x79"
_ACCESSORY = slice(413, 670)
_LOG_REFLECTANCE = 12
_RAMAN_SHIFT = 32
_AXIS_UNITS = {1: "cm-1", 2: CHANNEL_NUMBERS, 3: "nm", 4: "um", _RAMAN_SHIFT: "cm-1"}
# As spectrochempy-omnic documents them.
_UNITS = {
    11: "percent_reflectance",
    _LOG_REFLECTANCE: "absorbance",
    15: "single-beam",
    16: "percent_transmittance",
    17: "absorbance",
    20: "Kubelka-Munk",
    21: "reflectance",
    22: "interferogram",
    26: "photoacoustic",
    31: "Raman",
}


class _Entry(NamedTuple):
    key: int
    start: int
    size: int


class _OmnicHeader(NamedTuple):
    channels: int
    x_code: int
    y_code: int
    first: float
    last: float


def read_omnic(path: Path, hints: Hints) -> xr.DataArray:
    data = whole_file(path)
    if not data.startswith(b"Spectral "):
        raise InputError("it does not start as an OMNIC file does: check that the extension is right")
    entries = [] if data.startswith(_EXTENDED) else _directory(data)
    keys = [entry.key for entry in entries]
    if not entries or _PIXEL in keys or (path.suffix.lower() == ".map" and keys.count(_VALUES) > 1):
        return _read_map(path, _technique(data, entries))
    return _read_spectra(path, data, entries)


def _read_map(path: Path, technique: str | None) -> xr.DataArray:
    file = require("ftir_map", "formats").read_omnic(path)
    # The library names a few codes, and gives the number of any other.
    code = re.search(r"code (\d+)", file.data_kind)
    units = _UNITS.get(int(code[1])) if code else file.data_kind.replace("_", "-")
    coords = {"x": file.x, "y": file.y}
    attrs = {"units": units, "axis_units": file.axis_unit, "technique": technique, "origin": "lower"}
    return placed(file.spectra, file.axis, coords, position_units="um", **attrs)


def _read_spectra(path: Path, data: bytes, entries: list[_Entry]) -> xr.DataArray:
    """Each spectrum has a header and its values, and in a group a title."""
    headers = [_header(data, entry) for entry in entries if entry.key == _HEADER]
    arrays = [entry for entry in entries if entry.key == _VALUES]
    if not headers or len(arrays) != len(headers):
        raise InputError("it is damaged: its headers and spectra do not pair up; save it again in OMNIC")
    if len(set(headers)) > 1:
        raise InputError("its spectra have different axes or units: save them as separate files")
    header = headers[0]
    check_channels(header.channels)
    check_holds("a spectrum", 4 * header.channels, min(entry.size for entry in arrays))
    check_holds("the file", 4 * header.channels * len(arrays), len(data))
    values = np.array([np.frombuffer(data, "<f4", header.channels, entry.start) for entry in arrays])
    titles = [data[entry.start : entry.start + 256].partition(b"\0")[0] for entry in entries if entry.key == _TITLE]
    names = [title.decode("cp1252", "replace") for title in titles] if len(arrays) > 1 else [path.stem]
    units = "Raman" if header.x_code == _RAMAN_SHIFT else _UNITS.get(header.y_code, f"type {header.y_code}")
    axis_units = _AXIS_UNITS.get(header.x_code, f"units of type {header.x_code}")
    axis = np.linspace(header.first, header.last, header.channels)
    technique = _technique(data, entries)
    return labelled(values, axis, {"name": names}, units=units, axis_units=axis_units, technique=technique)


def _technique(data: bytes, entries: list[_Entry]) -> str | None:
    """By the accessory, an ATR correction in the history, and the unit log(1/R)."""
    fields = []
    for entry in entries:
        if entry.key == _HEADER and _header(data, entry).y_code == _LOG_REFLECTANCE:
            fields.append(REFLECTION)
        elif entry.key == _HISTORY and b"atr correction" in data[entry.start : entry.start + entry.size].lower():
            fields.append(ATR)
        elif entry.key == _NOTES and data.startswith(_EXPERIMENT, entry.start):
            accessory = data[entry.start : entry.start + entry.size][_ACCESSORY]
            fields.append(accessory.partition(b"\0")[0].decode("cp1252", "replace"))
    return technique_named(*fields)


def _header(data: bytes, entry: _Entry) -> _OmnicHeader:
    return _OmnicHeader(*struct.unpack_from("<4xIB3xB3xff", data, entry.start))


def _directory(data: bytes) -> list[_Entry]:
    (count,) = struct.unpack_from("<H", data, 294)
    entries = [_Entry(*struct.unpack_from("<HII", data, 304 + 16 * i)) for i in range(count)]
    for entry in entries:
        if entry.key in (_HEADER, _VALUES, _TITLE, _PIXEL):
            check_holds("the file", entry.start + entry.size, len(data))
    return entries
