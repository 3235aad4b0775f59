"""Galactic SPC, after the definitions in its `spc.h`.

spc-io serves the tests as the reference. It is not used here because it scales a lone spectrum by the wrong
exponent, and fails on valid logs, maps and files of the old layout.
"""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from dsae.io.image import Hints, labelled
from dsae.io.limits import check_channels, check_holds, whole_file
from dsae.io.units.labels import REFLECTION, axis_units_named, technique_named, units_named
from dsae.io.wavenumbers import CHANNEL_NUMBERS
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError

_BYTE_ORDERS = {0x4B: "<", 0x4C: ">"}
_OLD = 0x4D
_SUBHEADER = 32
_FLOATS = -128  # in place of an exponent
# Flags
_SHORT_VALUES = 0x01
_SEVERAL = 0x04
_OWN_LEVELS = 0x08 | 0x10
_OWN_LABELS = 0x20
_OWN_AXES = 0x40
_LISTED_AXIS = 0x80

_DIFFERENTIATED = 1 << 4  # among the modifications
_RAMAN_SHIFT = 13
_RAMAN_TECHNIQUE = 11
_AXIS_UNITS = {0: None, 1: "cm-1", 2: "um", 3: "nm", _RAMAN_SHIFT: "cm-1"} | dict.fromkeys(
    (16, 17, 22), CHANNEL_NUMBERS
)
_LENGTH_UNITS = {2: "um", 3: "nm", 27: "cm", 28: "m", 29: "mm"}
_LOG_REFLECTANCE = 10
_UNITS = {
    0: None,
    1: "interferogram",
    2: "absorbance",
    3: "Kubelka-Munk",
    4: "counts",
    _LOG_REFLECTANCE: "absorbance",
    11: None,
    12: "intensity",
    13: "intensity",
    14: "single-beam",
    128: "transmittance",
    129: "reflectance",
    130: "single-beam",
    131: "emission",
}


@dataclass
class _Header:
    flags: int
    exponent: int
    channels: int
    first: float
    last: float
    count: int
    x_type: int
    y_type: int
    labels: bytes
    size: int
    order: str = "<"
    old: bool = False
    technique: int = 0
    modifications: int = 0
    z_step: float = 0.0
    planes: int = 0
    w_step: float = 0.0
    position_units: str | None = None


@dataclass
class _Subfile:
    axis: Array | None
    values: Array
    z: float
    next_z: float
    w: float
    end: int


def read_spc(path: Path, hints: Hints) -> xr.DataArray:
    """A list of spectra, or an image if the file has planes."""
    data = whole_file(path)
    header = _old_header(data) if data[1] == _OLD else _header(data)
    start = header.size
    axis = None
    if not header.flags & _OWN_AXES:
        check_channels(header.channels)
        check_holds("the file", start + header.count * (_SUBHEADER + 2 * header.channels), len(data))
        axis = np.linspace(header.first, header.last, header.channels)
        if header.flags & _LISTED_AXIS:
            axis = _numbers(data, start, header.order + "f4", header.channels)
            start += axis.nbytes

    parts = _subfiles(data, header, start)
    axes = [axis] if axis is not None else [part.axis for part in parts if part.axis is not None]
    if any(not np.array_equal(other, axes[0]) for other in axes[1:]):
        raise InputError("its spectra have different axes: export them as separate files")
    values = np.array([part.values for part in parts])
    coords = {}
    if header.planes > 1 and header.count % header.planes == 0:
        values = values.reshape(header.planes, -1, values.shape[-1])
        coords = _positions(header, parts)
    return labelled(values, axes[0], coords, position_units=header.position_units, **_units(header))


def _header(data: bytes) -> _Header:
    if data[1] not in _BYTE_ORDERS:
        raise InputError("it does not start as a Galactic SPC file does: export it as that, or as text")
    check_holds("the file", 512, len(data))
    order = _BYTE_ORDERS[data[1]]
    flags, technique, *fields = struct.unpack_from(order + "BxBbIddIBB", data)
    exponent, channels, first, last, count, x_type, y_type = fields
    header = _Header(flags, exponent, channels, first, last, max(count, 1), x_type, y_type, data[218:248], 512, order)
    header.technique = technique
    (header.modifications,) = struct.unpack_from(order + "I", data, 252)
    header.z_step, header.planes, header.w_step = struct.unpack_from(order + "fIf", data, 312)
    z_type, w_type = data[30], data[324]
    header.position_units = _LENGTH_UNITS.get(z_type) if z_type == w_type else None
    return header


def _old_header(data: bytes) -> _Header:
    """It has no count of spectra, which follows from the size of the file."""
    size = 224
    flags, exponent, channels, first, last, x_type, y_type = struct.unpack_from("<BxhfffBB", data)
    check_channels(int(channels))
    each = _SUBHEADER + int(channels) * (2 if flags & _SHORT_VALUES else 4)
    count = -((size - len(data)) // each) if flags & _SEVERAL else 1
    return _Header(flags, exponent, int(channels), first, last, count, x_type, y_type, data[194:size], size, old=True)


def _subfiles(data: bytes, header: _Header, start: int) -> list[_Subfile]:
    check_holds("the file", _SUBHEADER * header.count, len(data))
    if header.flags & _OWN_AXES and header.channels:
        # That field then points to a directory, and the spectra may lie in any order.
        directory = _numbers(data, header.channels, header.order + "u4", 3 * header.count).reshape(-1, 3)
        starts = directory[:, 0].tolist()
        check_holds("the file", header.count * (_subfile(data, header, starts[0]).end - starts[0]), len(data))
        return [_subfile(data, header, start) for start in starts]
    parts = []
    for _ in range(header.count):
        parts.append(_subfile(data, header, start))
        start = parts[-1].end
    return parts


def _subfile(data: bytes, header: _Header, start: int) -> _Subfile:
    check_holds("the file", start + _SUBHEADER, len(data))
    own_exponent, z, next_z, own_channels, w = struct.unpack_from(header.order + "xb2xff4xI4xf", data, start)
    start += _SUBHEADER
    channels = header.channels
    axis = None
    if header.flags & _OWN_AXES:
        channels = own_channels
        check_channels(channels)
        axis = _numbers(data, start, header.order + "f4", channels)
        start += axis.nbytes

    exponent = own_exponent if header.flags & _SEVERAL else header.exponent
    # Some programs mark floats in the main header only, and leave each spectrum's exponent at zero.
    if exponent == _FLOATS or (header.exponent == _FLOATS and exponent == 0):
        values = _numbers(data, start, header.order + "f4", channels)
        return _Subfile(axis, values.astype(np.float32), z, next_z, w, start + values.nbytes)
    stored = _numbers(data, start, header.order + ("i2" if header.flags & _SHORT_VALUES else "i4"), channels)
    if header.old and stored.itemsize == 4:
        stored = stored.view("<u2").reshape(-1, 2)[:, ::-1].copy().view("<i4").ravel()
    values = np.ldexp(stored.astype(float), exponent - 8 * stored.itemsize)
    return _Subfile(axis, values, z, next_z, w, start + stored.nbytes)


def _numbers(data: bytes, start: int, dtype: str, count: int) -> Array:
    check_holds("the file", start + count * np.dtype(dtype).itemsize, len(data))
    return np.frombuffer(data, dtype, count, start)


def _positions(header: _Header, parts: list[_Subfile]) -> dict[str, Array]:
    """The format's Z runs along a row of the image, and its W across the rows."""
    columns = header.count // header.planes
    first = parts[0]
    x = first.z + (header.z_step or first.next_z - first.z) * np.arange(columns)
    if header.flags & _OWN_LEVELS:
        x = np.array([part.z for part in parts[:columns]])
    y = first.w + header.w_step * np.arange(header.planes)
    if not header.w_step:
        y = np.array([part.w for part in parts[::columns]])
    return {name: line for name, line in (("x", x), ("y", y)) if len(np.unique(line)) == len(line)}


def _units(header: _Header) -> dict[str, str | None]:
    units = _UNITS.get(header.y_type, f"type {header.y_type}")
    axis_units = _AXIS_UNITS.get(header.x_type, f"units of type {header.x_type}")
    x_label = y_label = ""
    if header.flags & _OWN_LABELS:
        x_label, y_label, *_ = (header.labels + b"\0").decode("cp1252", "replace").split("\0")
        axis_units = axis_units_named(x_label) or axis_units
        units = units_named(y_label) or units
    if header.x_type == _RAMAN_SHIFT or header.technique == _RAMAN_TECHNIQUE or units_named(x_label) == "Raman":
        units = "Raman"
    elif header.modifications & _DIFFERENTIATED:
        units = "derivative"
    technique = technique_named(y_label, REFLECTION if header.y_type == _LOG_REFLECTANCE else "")
    return {"units": units, "axis_units": axis_units, "technique": technique}
