"""ENVI: a text header beside a raw cube.

The header's lines are `name = value`. A list stands in braces, and may span several lines.
"""

import json
import re
import textwrap
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote, unquote

import numpy as np
import xarray as xr

from dsae.io.blocks import Blocks, Place
from dsae.io.checksums import short_digest, strided_checksum
from dsae.io.formats.agilent import check_not_preview, pixel_positions, stated_attributes
from dsae.io.image import POSITION_UNITS, Hints, beside, labelled, pixel_chunks
from dsae.io.lazy_arrays import RawArray
from dsae.io.limits import check_channels, whole_file
from dsae.io.result import check_version, label_arrays, map_names, to_provenance
from dsae.io.text import read_lines
from dsae.io.units.labels import TECHNIQUE_FIELD, axis_units_named, length_units_named, technique_named, units_named
from dsae.io.wavenumbers import CHANNEL_NUMBERS
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning

_LINE = 100  # GDAL drops a line of over 10,000 characters
_OWN_CHECKSUM = "dsae header checksum = "

DATA_SUFFIXES = (".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".bin", ".sli", "")
_ORDERS = {"bsq": "byx", "bil": "ybx", "bip": "yxb"}
_DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_UNSUPPORTED = ("file compression", "major frame offsets", "minor frame offsets")
_AXIS_UNITS = {"": None, "unknown": None, "<unspecified>": None, "index": CHANNEL_NUMBERS}
# The fields by which a result's header knows its own data files.
_CUBE_CHECKSUM = "dsae cube checksum"
_MAPS_CHECKSUM = "dsae maps checksum"


class EnviHeader(dict[str, str]):
    """Values by their names in lower case, without their braces."""

    @classmethod
    def read(cls, path: Path) -> "EnviHeader":
        lines = [line.strip() for line in read_lines(path, quiet=True)]
        lines = [line for line in lines if line and not line.startswith(";")]
        if not lines or not lines[0].startswith("ENVI"):
            raise InputError(f"{path.name} does not start with the word ENVI, as a header does: check the name")
        header = cls()
        rest = iter(lines[1:])
        for line in rest:
            name, _, value = line.partition("=")
            parts = [value.strip()]
            if parts[0].startswith("{"):
                while "}" not in parts[-1]:
                    if (following := next(rest, None)) is None:
                        raise InputError(
                            f"{path.name} is truncated: its {name.strip()} has no closing brace; copy it again"
                        )
                    parts.append(following)
                parts = ["\n".join(parts)[1:].rpartition("}")[0]]
            header[" ".join(name.lower().split())] = parts[0].strip()
        return header

    def whole(self, name: str, default: int | None = None) -> int:
        if name not in self and default is not None:
            return default
        if not re.fullmatch(r"\+?\d{1,18}", self.get(name, "")):
            raise InputError(f"its header gives {name} as {self.get(name, 'nothing')[:30]}, which is no count: mend it")
        return int(self[name])

    def words(self, name: str) -> list[str]:
        return [word.strip() for word in self[name].split(",")] if self.get(name) else []

    def numbers(self, name: str, count: int) -> Array:
        try:
            values = np.array(self[name].replace(",", " ").split(), float)
        except ValueError:
            raise InputError(f"the {name} of its header holds something that is no number: mend it") from None
        if len(values) != count:
            raise InputError(f"the {name} of its header has {len(values)} values where {count} belong: mend it")
        return values


def write_header(path: Path, fields: dict[str, Any]) -> None:
    """Lists, and text without spaces, are wrapped."""
    lines = ["ENVI"]
    for name, value in fields.items():
        if isinstance(value, list):
            items = ", ".join(str(item).replace(",", "-").replace(" ", "\0") for item in value)
            value = "{\n" + textwrap.fill(items, _LINE, break_on_hyphens=False).replace("\0", " ") + "}"
        elif len(str(value)) > _LINE:
            value = "{\n" + "\n".join(value[i : i + _LINE] for i in range(0, len(value), _LINE)) + "}"
        lines.append(f"{name} = {value}")
    text = "\n".join(lines) + "\n"
    path.write_text(f"{text}{_OWN_CHECKSUM}{short_digest(text)}\n", encoding="utf-8", newline="\n")


def is_as_written(path: Path) -> bool:
    """Whether `write_header` wrote this file, and nothing has edited it since."""
    text, _, checksum = path.read_text("utf-8", errors="replace").rpartition(_OWN_CHECKSUM)
    return checksum.strip() == short_digest(text)


def find_header(path: Path) -> Path | None:
    return beside(path, path.name + ".hdr", path.stem + ".hdr")


def _header_for(path: Path) -> Path | None:
    """`path` itself if it is a header, whatever its name."""
    with path.open("rb") as file:
        is_header = path.suffix.lower() == ".hdr" or file.read(4) == b"ENVI"
    return path if is_header else find_header(path)


def source_files(path: Path) -> list[Path | None]:
    """The header, the cube, the maps of a result, and the Agilent files that give the units and the true size."""
    header = _header_for(path)
    if header is None:
        return []
    maps = beside(header, f"{header.stem}.maps.hdr")
    data = _find_data(header) if path == header else path
    agilent = beside(header, header.stem + ".bsp", header.stem + ".dmt")
    return [header, data, maps, _find_data(maps) if maps else None, agilent]


def _find_data(header: Path) -> Path | None:
    return beside(header, *(header.stem + suffix for suffix in DATA_SUFFIXES))


def read_envi(path: Path, hints: Hints) -> xr.DataArray:
    header_path = _header_for(path)
    assert header_path is not None
    header = EnviHeader.read(header_path)
    cube = _cube(header, header_path, None if path == header_path else path)
    notes = json.loads(unquote("".join(header.get("dsae", "{}").split())) or "{}")
    attrs = check_version(notes.get("provenance", {}))
    # Other programs copy a header's fields to the files that they derive from it.
    checksums = header if is_as_written(header_path) else {}
    _check_belongs(checksums, _CUBE_CHECKSUM, _find_data(header_path) if path == header_path else path)
    coords = notes.get("labels", {})
    if notes.get("maps") and (maps_path := beside(header_path, f"{header_path.stem}.maps.hdr")):
        _check_belongs(checksums, _MAPS_CHECKSUM, _find_data(maps_path))
        maps = _cube(EnviHeader.read(maps_path), maps_path).compute()
        maps = maps[:, 0] if notes.get("list") else maps
        coords |= {name: maps[..., i].astype(kind) for i, (name, kind) in enumerate(notes["maps"].items())}
    if not notes:
        coords, attrs = _foreign_labels(header, header_path, cube.shape[:2])

    if "spectral library" in header.get("file type", "").lower():
        cube = cube[:, :, 0]
        coords = {"name": header.words("spectra names")}
    elif notes.get("list"):
        cube = cube[:, 0]
    cube = _calibrated(cube, header)
    axis, attrs["axis_units"] = _axis(header, cube.shape[-1], hints)
    return labelled(cube, axis, coords, **attrs)


def _check_belongs(checksums: dict[str, str], field: str, data: Path | None) -> None:
    if data and field in checksums and checksums[field] != strided_checksum(data):
        raise InputError(
            f"{data.name} is not the file that was written with this header, so the set is mixed or damaged: "
            f"copy or make it again; or, if you changed that file on purpose, delete the header's line '{field}'"
        )


def _cube(header: EnviHeader, header_path: Path, data: Path | None = None) -> Any:
    """(y, x, band) as stored."""
    data = data or _find_data(header_path)
    if data is None:
        raise InputError(f"its data file, such as {header_path.stem}.img or .dat, is missing: copy it too")
    sizes = {"y": header.whole("lines"), "x": header.whole("samples"), "b": header.whole("bands")}
    check_channels(max(sizes["b"], 2))
    if header.whole("data type") not in _DATA_TYPES:
        raise InputError(f"its data type {header['data type']} is not one of real numbers: export it as floats")
    if any(re.search("[1-9]", header.get(name, "")) for name in _UNSUPPORTED):
        raise InputError("its data are compressed or have frame offsets: export them as a plain ENVI file")
    order = _ORDERS.get(header.get("interleave", "").lower())
    if order is None:
        raise InputError("its header has no interleave of bsq, bil or bip: mend it")
    dtype = np.dtype(_DATA_TYPES[header.whole("data type")]).newbyteorder(">" if header.whole("byte order", 0) else "<")
    offset = header.whole("header offset", 0)
    raw = RawArray.in_file(data, offset, dtype, tuple(sizes[dim] for dim in order))
    # Narrow integers are worked on as float32.
    stored = raw.in_chunks(pixel_chunks(raw.shape, max(dtype.itemsize, 4), [order.index(dim) for dim in "yx"]))
    spare = data.stat().st_size - offset - stored.nbytes
    if spare >= stored.nbytes / max(sizes.values()):
        message = f"{data} has {spare} bytes more than its header describes: check the header's sizes and data type"
        warnings.warn(message, InputWarning, stacklevel=2)
    return stored.transpose([order.index(dim) for dim in "yxb"])


def _calibrated(cube: Any, header: EnviHeader) -> Any:
    """Scaled as the header says, with NaN for ignored values and bad bands."""
    bands = cube.shape[-1]
    missing = np.float32("nan")
    if header.get("data ignore value"):
        (ignored,) = header.numbers("data ignore value", 1)
        cube = np.where(cube == (cube.dtype.type(ignored) if cube.dtype.kind == "f" else ignored), missing, cube)
    if header.get("reflectance scale factor"):
        cube = cube / np.float32(header.numbers("reflectance scale factor", 1)[0])
    prefix = "data reflectance" if "data reflectance gain values" in header else "data"
    if header.get(f"{prefix} gain values"):
        cube = cube * _per_band(header, f"{prefix} gain values", bands)
    if header.get(f"{prefix} offset values"):
        cube = cube + _per_band(header, f"{prefix} offset values", bands)
    if header.get("bbl") and not (good := header.numbers("bbl", bands) != 0).all():
        warnings.warn(f"{np.sum(~good)} bands that the header marks as bad are NaN", InputWarning, stacklevel=2)
        cube = np.where(good, cube, missing)
    return cube


def _per_band(header: EnviHeader, name: str, bands: int) -> Array:
    return header.numbers(name, 1 if len(header[name].replace(",", " ").split()) == 1 else bands).astype(np.float32)


def _axis(header: EnviHeader, bands: int, hints: Hints) -> tuple[Array, str | None]:
    """With its units. GDAL and others give the axis as the names of the bands."""
    stated = header.get("wavelength units", "").lower()
    if hints.wavenumbers is not None and len(header.words("wavelength")) != bands:
        return hints.axis(bands), None
    if header.get("wavelength"):
        return header.numbers("wavelength", bands), axis_units_named(stated) or _AXIS_UNITS.get(stated, stated)
    names = [re.fullmatch(r"(\d+\.?\d*)\s*(\D.*)?", name) for name in header.words("band names")]
    if len(names) == bands and all(names):
        axis = np.array([name[1] for name in names if name], float)
        return axis, axis_units_named(f"{stated} {header.words('band names')[0]}")
    return hints.axis(bands), None


def _positions(header: EnviHeader, rows: int, columns: int) -> tuple[dict[str, Array], str | None]:
    """With their unit. From the tie point of `map info`, which counts from 1 and has north up, or from `pixel size`."""
    with suppress(ValueError):
        tie_x, tie_y, east, north, width, height = map(float, header.words("map info")[1:7])
        if width > 0 and height > 0 and "rotation" not in header["map info"]:
            x = east + width * (np.arange(columns) + 1 - tie_x)
            return {"x": x, "y": north - height * (np.arange(rows) + 1 - tie_y)}, _length_units(header["map info"])
    with suppress(ValueError):
        width, height = map(float, header.words("pixel size")[:2])
        if width > 0 and height > 0:
            return {"x": width * np.arange(columns), "y": height * np.arange(rows)}, _length_units(header["pixel size"])
    return {}, None


def _length_units(field: str) -> str | None:
    return length_units_named(field.lower().partition("units")[2])


def _foreign_labels(header: EnviHeader, path: Path, shape: tuple[int, ...]) -> tuple[dict[str, Array], dict[str, Any]]:
    """The positions and attributes of a file that dsae did not write.

    Agilent's software puts an ENVI header beside a tile, and beside the preview of a mosaic. Its own header says more.
    """
    coords, length_units = _positions(header, *shape)
    fields = [header.get("data units", ""), *header.words("z plot titles")[-1:]]
    modes = [value for name, value in header.items() if TECHNIQUE_FIELD.fullmatch(name)]
    attrs = {"units": next(filter(None, map(units_named, fields)), None), "technique": technique_named(*fields, *modes)}
    if agilent := beside(path, path.stem + ".bsp", path.stem + ".dmt"):
        if agilent.suffix.lower() == ".dmt":
            check_not_preview(agilent, shape)
        own = whole_file(agilent)
        attrs |= {name: value for name, value in stated_attributes(own).items() if value}
        if not coords:
            coords, length_units = pixel_positions(own, shape)
    return coords, attrs | {POSITION_UNITS: length_units}


def envi_files(header: Path) -> list[Path]:
    """The header, the cube, and a second pair for the maps."""
    return [header, *(header.with_suffix(suffix) for suffix in (".img", ".maps.hdr", ".maps.img"))]


def write_envi(result: xr.Dataset, blocks: Blocks, paths: list[Path]) -> None:
    """`paths` stand for those of `envi_files`. The last two are written only if the result has maps."""
    header_path, cube_path, maps_header_path, maps_path = paths
    spectra = result["spectra"]
    maps = map_names(result)
    listed = spectra.ndim == 2
    shared: dict[str, Any] = {
        "lines": spectra.shape[0],
        "samples": 1 if listed else spectra.shape[1],
        "header offset": 0,
        "file type": "ENVI Standard",
    }
    shared |= {"byte order": 0, "interleave": "bip", "data type": 4 if spectra.dtype == np.float32 else 5}
    notes = {
        "provenance": to_provenance(result),
        "labels": {name: label.values.tolist() for name, label in label_arrays(result).items()},
        "maps": {name: result[name].dtype.name for name in maps},
        "list": listed,
    }
    header = {
        "bands": spectra.shape[-1],
        "wavelength units": "Wavenumber",
        "wavelength": result["wavenumber"].values.tolist(),
    }
    header["dsae"] = quote(json.dumps(notes))
    dtype = "<" + _DATA_TYPES[shared["data type"]]

    with ExitStack() as stack:
        cube_file = stack.enter_context(cube_path.open("wb"))
        maps_file = stack.enter_context(maps_path.open("wb")) if maps else None
        for place, arrays in blocks(["spectra", *maps]):
            _write_at(cube_file, place, shared["samples"], np.ascontiguousarray(arrays["spectra"], dtype))
            if maps_file:
                stacked = np.stack([arrays[name] for name in maps], axis=-1)
                _write_at(maps_file, place, shared["samples"], np.ascontiguousarray(stacked, dtype))
    header[_CUBE_CHECKSUM] = strided_checksum(cube_path)
    if maps:
        header[_MAPS_CHECKSUM] = strided_checksum(maps_path)
        write_header(maps_header_path, shared | {"bands": len(maps), "band names": maps})
    write_header(header_path, shared | header)


def _write_at(file: BinaryIO, place: Place, samples: int, values: Array) -> None:
    """A block of (..., bands), into a file that is interleaved by pixel and has that many samples in a line."""
    pixel_bytes = values.shape[-1] * values.itemsize
    first_column = place[1].start if len(place) > 1 else 0
    is_one_run = values.nbytes == len(values) * samples * pixel_bytes
    for line, run in enumerate([values] if is_one_run else values, place[0].start):
        file.seek((line * samples + first_column) * pixel_bytes)
        file.write(run.data)
