"""MATLAB files in the layouts of OCTAVVS, SAISIR and Quasar, or with a plain array beside its axis.

The array sizes that a file declares are checked before it is loaded.
"""

import json
import math
import re
import struct
import zlib
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr

from dsae.io.image import Hints, filled_up, labelled, placed
from dsae.io.limits import check_holds, check_memory, check_unpacks
from dsae.io.result import check_version, label_arrays, parsed_provenance, per_spectrum, plain_arrays, to_provenance
from dsae.io.variables import axis_values, from_variables, unnamed
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, setting
from dsae.spectra.threads import ignoring

_HEADER = 128
_MATRIX = 14
_COMPRESSED = 15
_CELL = 1
_STRUCT = 2
_OBJECT = 3
_SPARSE = 5
_LAST_NUMERIC = 15
_VERSION_4_BYTES = {0: 8, 1: 4, 2: 4, 3: 2, 4: 2, 5: 1}  # by the tens digit of the type
_OPENING = 1 << 16  # bytes of a variable that hold its size and name

LAYOUTS = ("octavvs", "quasar", "saisir")
_QUASAR_AXIS = "axis_for_quasar"
_QUASAR_PREFIX = "pixel_"
_VARIABLE_NAME = re.compile(r"[A-Za-z]\w{0,56}", re.ASCII)  # with room for that prefix


def check_sizes(path: Path) -> None:
    """Raise `InputError` if loading the file would take more memory than it can account for."""
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_HEADER)
        order = {b"IM": "<", b"MI": ">"}.get(header[126:])
        if 0 in header[:4]:
            _check_version_4(file, size)
        elif header.startswith(b"MATLAB 7.3") or header[124:] == b"\0\2IM":
            _check_claim(_hdf5_size(path), size)
        elif order:
            _check_variables(file, order, size)
        else:
            raise InputError("it is truncated, or does not start as a MATLAB file does: save it again")


def _check_version_4(file: IO[bytes], size: int) -> None:
    """Each matrix starts with its type, its size, whether it is complex, and the length of its name."""
    file.seek(0)
    while tag := file.read(20):
        order = "<" if tag[2:4] == b"\0\0" else ">"
        kind, rows, columns, is_complex, name_length = struct.unpack(order + "5I", tag)
        value_bytes = _VERSION_4_BYTES.get(kind // 10 % 10, 8) * (2 if is_complex else 1)
        end = file.tell() + name_length + rows * columns * value_bytes
        check_holds("the file", end, size)
        file.seek(end)


def _check_claim(claimed: int, held: int) -> None:
    check_memory(claimed)
    check_unpacks(claimed, held)


def _hdf5_size(path: Path) -> int:
    import h5py

    sizes: list[int] = []
    with h5py.File(path) as store:
        store.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    return sum(sizes)


def _check_variables(file: IO[bytes], order: str, size: int) -> None:
    claimed = 0
    while tag := file.read(8):
        kind, length = struct.unpack(order + "II", tag)
        start = file.tell()
        check_holds("the file", start + length, size)
        opening = file.read(min(length, _OPENING))
        opening = zlib.decompressobj().decompress(opening, _OPENING) if kind == _COMPRESSED else tag + opening
        claimed += struct.unpack_from(order + "4xI", opening)[0]
        _check_claim(claimed, size)
        if opening[16 if order == "<" else 19 :][:1] in (bytes([_CELL]), bytes([_STRUCT]), bytes([_OBJECT])):
            # What a container holds can claim any size too, so all of it is looked at.
            file.seek(start)
            rest = file.read(length)
            unpacked_size = 8 + struct.unpack_from(order + "4xI", opening)[0]
            opening = zlib.decompressobj().decompress(rest, unpacked_size) if kind == _COMPRESSED else tag + rest
        _check_matrices(memoryview(opening), order)
        file.seek(start + length)


def _check_matrices(data: memoryview, order: str) -> None:
    """No array has more elements than bytes."""
    for kind, length, content in _elements(data, order):
        if kind != _MATRIX or not length:
            continue
        parts = _elements(content, order)
        array_class = struct.unpack_from(order + "I", parts[0][2])[0] & 0xFF
        if array_class == _SPARSE or array_class > _LAST_NUMERIC:
            continue
        count = math.prod(size for (size,) in struct.iter_unpack(order + "I", parts[1][2]))
        # A struct without fields, and a row of blanks, take no bytes.
        if count > max(length, _OPENING) or any(part[1] > length for part in parts):
            raise InputError("it is damaged: an array claims more values than it holds; save it again")
        if array_class in (_CELL, _STRUCT, _OBJECT):
            _check_matrices(content, order)


def _elements(data: memoryview, order: str) -> list[tuple[int, int, memoryview]]:
    """The type, the claimed length and as much as there is of each."""
    elements = []
    at = 0
    while at + 8 <= len(data):
        kind, length = struct.unpack_from(order + "II", data, at)
        if kind >> 16:
            # Four bytes or fewer share their tag.
            elements.append((kind & 0xFFFF, kind >> 16, data[at + 4 : at + 8]))
            at += 8
        else:
            elements.append((kind, length, data[at + 8 : at + 8 + length]))
            at += 8 + length + -length % 8
    return elements


def read_mat(path: Path, hints: Hints) -> xr.DataArray:
    import pymatreader

    check_sizes(path)
    with ignoring():
        content = {name: value for name, value in pymatreader.read_mat(str(path)).items() if not name.startswith("__")}
    attrs = check_version(parsed_provenance(content.pop("provenance", None)))
    content.pop(_QUASAR_AXIS, None)
    structs = {name: value for name, value in content.items() if isinstance(value, dict) and {"d", "v"} <= value.keys()}
    arrays = _arrays(content)
    for short in "xy":
        if f"map_{short}" in arrays and "wavenumber" not in arrays:
            arrays[short] = arrays.pop(f"map_{short}")

    if structs and (hints.variable is None or hints.variable in structs):
        if hints.variable is None and len(structs) > 1:
            raise InputError(
                f"it holds several sets of spectra: choose one with {setting('variable')} ({', '.join(structs)})"
            )
        hints.refuse_layout("rows")
        return _from_saisir(structs[hints.variable or next(iter(structs))], arrays, attrs)
    if hints.variable in (None, "AB") and np.ndim(arrays.get("AB", 0)) == 2 and ("wh" in arrays or attrs):
        hints.refuse_layout("columns")
        return _from_octavvs(arrays, attrs)
    largest = max(map(np.size, arrays.values()), default=0)
    if hints.variable in (None, "y") and "wavenumber" in arrays and np.size(arrays.get("y", ())) == largest:
        return _from_quasar(arrays, attrs, hints)
    return from_variables({name: unnamed(name, values) for name, values in arrays.items()}, attrs, hints)


def _from_saisir(struct: dict[str, Any], arrays: dict[str, Array], attrs: dict[str, Any]) -> xr.DataArray:
    coords = {name: np.atleast_1d(label) for name, label in arrays.items() if "/" not in name}
    coords |= {"name": _text(struct["i"]).reshape(-1)} if "i" in struct else {}
    return placed(np.atleast_2d(struct["d"]), axis_values(unnamed("v", np.asarray(struct["v"]))), coords, **attrs)


def _from_quasar(arrays: dict[str, Array], attrs: dict[str, Any], hints: Hints) -> xr.DataArray:
    prefix = _QUASAR_PREFIX if attrs else ""
    arrays = {name.removeprefix(prefix): np.atleast_1d(values) for name, values in arrays.items()}
    arrays["spectra"] = np.atleast_2d(arrays.pop("y"))
    # OCTAVVS writes this layout with the width and height swapped in map_x and map_y, and the true positions beside.
    if "map_x" in arrays and not attrs and (positions := _octavvs_positions(arrays, len(arrays["map_x"]))):
        arrays = {name: values for name, values in arrays.items() if name not in ("X", "Y")}
        arrays |= {f"map_{name}": values for name, values in positions.items()}
    square = arrays["spectra"].shape == (arrays["wavenumber"].size,) * 2
    hints = replace(hints, variable=None, layout=hints.layout or ("rows" if square else None))
    return from_variables({name: unnamed(name, values) for name, values in arrays.items()}, attrs, hints)


def _from_octavvs(arrays: dict[str, Array], attrs: dict[str, Any]) -> xr.DataArray:
    table = arrays.pop("AB")
    axis = arrays.pop("exact_wavenumbers", table[:, 0])
    values = np.ascontiguousarray(table[:, 1:].T)
    count = len(values)
    shape = tuple(int(size) for size in arrays.pop("wh")[::-1]) if "wh" in arrays else (count,)
    # Where spectra have positions, OCTAVVS only guesses wh.
    if not attrs and (positions := _octavvs_positions(arrays, count)):
        return placed(values, axis, arrays | positions)
    pixels = math.prod(shape)
    # The last row may be short.
    if min(shape) < 1 or not 0 <= pixels - count < shape[-1]:
        raise InputError(f"its wh gives an image of {shape[::-1]} pixels, but AB has {count} spectra: mend wh")
    coords = dict(arrays)
    for name, label in arrays.items():
        if label.size == count and (count == pixels or label.dtype.kind in "fiu"):
            coords[name] = filled_up(label.ravel(), pixels).reshape(shape)
    return labelled(filled_up(values, pixels).reshape(*shape, -1), axis, coords, **attrs)


def _octavvs_positions(arrays: dict[str, Array], count: int) -> dict[str, Array]:
    if np.shape(arrays.get("X", ())) == np.shape(arrays.get("Y", ())) == (count,):
        return {"x": arrays["X"], "y": arrays["Y"]}
    if np.shape(arrays.get("xy", ())) == (count, 2):
        return {"x": arrays["xy"][:, 0], "y": arrays["xy"][:, 1]}
    return {}


def _arrays(content: dict[str, Any], prefix: str = "") -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    for name, value in content.items():
        if isinstance(value, dict):
            arrays |= _arrays(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray | np.number | int | float) and np.asarray(value).dtype.kind in "fiu":
            arrays[prefix + name] = np.asarray(value)
        elif isinstance(value, str | list | np.ndarray) and all(map(_is_text, value)):
            arrays[prefix + name] = _text(value)
        elif isinstance(value, list):
            arrays |= _from_cells(value, prefix + name)
    return arrays


def _is_text(cell: Any) -> bool:
    """An empty cell counts. A list is a row of a cell array, whose cells may differ in size."""
    return isinstance(cell, str) or (not cell if isinstance(cell, list) else not np.size(cell))


def _from_cells(cells: list[Any], name: str) -> dict[str, Array]:
    """A cell array of numbers as one array, and otherwise the vectors in it, one of which may be the axis."""
    if all(isinstance(cell, np.number | int | float) for cell in cells):
        return _arrays({name: np.array(cells)})
    vectors = (cell for cell in cells if isinstance(cell, list) or np.ndim(cell) == 1)
    return _arrays({f"{name}/{number}": cell for number, cell in enumerate(vectors, start=1)})


def _text(value: Any) -> Array:
    """Character arrays are padded with spaces."""
    return np.array(
        [str(item).rstrip() if np.size(item) else "" for item in ([value] if isinstance(value, str) else value)]
    )


def write_mat(result: xr.Dataset, path: Path, layout: str) -> None:
    """A label whose heading cannot be the name of a variable, as in another alphabet, is numbered."""
    from scipy.io import savemat

    unfit = [name for name in label_arrays(result) if not _VARIABLE_NAME.fullmatch(name)]
    result = result.rename_vars({name: f"label_{number}" for number, name in enumerate(unfit, 1)})
    axis, shape = result["wavenumber"].values, result["spectra"].shape[:-1]
    rows = result["spectra"].values.reshape(-1, len(axis))
    content: dict[str, Any] = per_spectrum(result)
    if layout == "octavvs":
        content = {
            f"map_{name}" if name in ("x", "y") else name: values.ravel()
            for name, values in plain_arrays(result).items()
        }
        content |= {"AB": np.vstack([axis.astype(rows.dtype), rows]).T, "exact_wavenumbers": axis}
        content |= {"wh": np.array(shape[::-1], float)} if len(shape) == 2 else {}
    elif layout == "quasar":
        # Quasar takes the first two per-pixel variables, by name, as the position.
        content = {name if name >= "map_x" else _QUASAR_PREFIX + name: values for name, values in content.items()}
        content |= {"y": rows, "wavenumber": axis[None]}
        if len(rows) == len(axis):
            # Quasar takes as its axis the first variable, by name, with a value for each channel. Names then have that.
            content[_QUASAR_AXIS] = axis[None]
    else:
        names = content.pop("name", np.arange(1, len(rows) + 1).astype(str))
        content["Spectra"] = {"d": rows, "v": axis.astype(str), "i": names}
    with path.open("wb") as file:
        savemat(
            file,
            content | {"provenance": json.dumps(to_provenance(result))},
            oned_as="column",
            long_field_names=True,
        )
