"""MATLAB files in the layouts of OCTAVVS, SAISIR and Quasar, or with a plain array beside its axis."""

import json
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsae.errors import InputError
from dsae.io.arrays.axis import axis_values
from dsae.io.arrays.variables import from_variables, unnamed
from dsae.io.formats.matlab_sizes import check_sizes
from dsae.io.image import Hints, filled_up, labelled, placed
from dsae.io.result import check_version, label_arrays, parsed_provenance, per_spectrum, plain_arrays, to_provenance
from dsae.spectra.axis import Array
from dsae.system.process_state import ignoring

LAYOUTS = ("octavvs", "quasar", "saisir")
_QUASAR_AXIS = "axis_for_quasar"
_QUASAR_PREFIX = "pixel_"
_VARIABLE_NAME = re.compile(r"[A-Za-z]\w{0,56}", re.ASCII)  # with room for that prefix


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
            raise InputError(f"it holds several sets of spectra: choose one with variable= ({', '.join(structs)})")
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
