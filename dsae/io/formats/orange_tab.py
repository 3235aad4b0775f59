"""Results in Orange's `.tab` format, which Quasar opens: three header rows of names, types and roles.

Orange allows `key=value` notes in the third row, and the provenance is one of the first channel. It keeps such notes
when it saves a table that it has changed, but it never quotes the types. So only a file with quoted types and bare
wavenumbers counts as a result, and any other is read as a plain table.
"""

import csv
import json
import re
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np
import xarray as xr

from dsae.io.image import labelled, placed
from dsae.io.result import check_version, per_spectrum, status_codes, to_provenance
from dsae.io.text import as_text, from_text
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.status import Status

_HEADER_ROWS = 3
_NUMBER = "continuous"
_TEXT = "string"
_META = "meta"
_STATUSES = " ".join(status.label.replace(" ", "\\ ") for status in Status)
# Orange evaluates a note that starts with no letter, and takes quadratic time over one that does not end with =.
_NOTE = "dsae=json:{}="
_NOTE_PATTERN = re.compile(_NOTE.format(r"([\w%.~-]*)"))
_POSITIONS = {"map_x": "x", "map_y": "y"}


def channel_name(wavenumber: float) -> str:
    """The name of a feature, as Quasar's own readers spell it."""
    return f"{wavenumber:f}"


def write_tab(result: xr.Dataset, path: Path) -> None:
    """A spectrum per row, after its name, position and maps, which are Orange's metas."""
    spectra = result["spectra"].values
    rows = spectra.reshape(-1, spectra.shape[-1])
    labels = per_spectrum(result)
    columns = [_column(name, values) for name, values in labels.items()]
    singles = [name for name, values in (labels | {"spectra": spectra}).items() if values.dtype == np.float32]
    axis = result["wavenumber"].values.tolist()
    rounded = [wavenumber for wavenumber in axis if float(channel_name(wavenumber)) != wavenumber]
    record = {
        "shape": spectra.shape[:-1],
        "float32": singles,
        "rounded": rounded,
        "provenance": to_provenance(result),
    }
    note = _NOTE.format(quote(json.dumps(record), safe=""))
    channels = rows.shape[1]
    header = [
        [*map(_quoted, labels), *map(channel_name, axis)],
        # Orange guesses the quotation mark, and these many outvote the apostrophes in names.
        [f'"{kind}"' for kind in [kind for kind, _ in columns] + [_NUMBER] * channels],
        [_META] * len(columns) + [note] + [""] * (channels - 1),
    ]
    numbers = "\t".join(["%.9g" if spectra.dtype == np.float32 else "%.17g"] * channels)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines("\t".join(cells) + "\n" for cells in header)
        for i, row in enumerate(rows):
            file.write("\t".join([*(cells[i] for _, cells in columns), numbers % tuple(row.tolist())]) + "\n")


def _column(name: str, values: Array) -> tuple[str, list[str]]:
    """Orange's type, and the cells."""
    if values.dtype.kind not in "fiub":
        return _TEXT, [_quoted(text) for text in values.astype(str).tolist()]
    # A result that was read from a map with holes has no status there.
    if name == "status" and np.isin(values[np.isfinite(values)], list(Status)).all():
        words = {status.value: status.label for status in Status}
        return _STATUSES, [words.get(code, "nan") for code in values.tolist()]
    return _NUMBER, [str(value) for value in (values.astype(int) if values.dtype.kind == "b" else values)]


def _quoted(text: str) -> str:
    return '"' + as_text(text).replace('"', '""') + '"'


def is_result(lines: list[str]) -> bool:
    """Whether `write_tab` wrote these lines."""
    if len(lines) < _HEADER_ROWS:
        return False
    quotes_only_types = lines[1].endswith(f'\t"{_NUMBER}"') and not lines[0].endswith('"')
    return quotes_only_types and bool(_NOTE_PATTERN.search(lines[2]))


def without_note(lines: list[str]) -> list[str]:
    """The lines of a table that was a result before another program saved it."""
    return [_NOTE_PATTERN.sub("", line) for line in lines[:_HEADER_ROWS]] + lines[_HEADER_ROWS:]


def read_result(lines: list[str]) -> xr.DataArray:
    """The result as it was written."""
    record = json.loads(unquote(_NOTE_PATTERN.findall(lines[2])[0]))
    attrs = check_version(record["provenance"])
    reader = csv.reader((line + "\n" for line in without_note(lines)), delimiter="\t")
    names, kinds, roles = (next(reader) for _ in range(_HEADER_ROWS))
    metas = roles.count(_META)
    labels, rows = [], []
    for cells in filter(any, reader):
        if len(cells) != len(names):
            raise InputError(
                f"line {reader.line_num} has {len(cells)} cells where {len(names)} are expected: "
                "the file is truncated, or that line needs mending"
            )
        labels.append(cells[:metas])
        rows.append(_numbers(cells[metas:], f"line {reader.line_num}"))
    shape = tuple(record["shape"])
    if len(rows) != np.prod(shape):
        raise InputError(
            f"it has {len(rows)} spectra, and was written with {np.prod(shape)}: copy it again, "
            "or if you changed its rows, save it from Quasar"
        )

    coords = {}
    for name, kind, column in zip(map(from_text, names), kinds, zip(*labels, strict=True), strict=False):
        values = _label(name, kind, list(column))
        coords[_POSITIONS.get(name, name)] = values.astype(np.float32) if name in record["float32"] else values
    spectra = np.array(rows, np.float32 if "spectra" in record["float32"] else float)
    exact = {channel_name(wavenumber): str(wavenumber) for wavenumber in record.get("rounded", ())}
    axis = _numbers([exact.get(name, name) for name in names[metas:]], "line 1")
    return (
        _as_image(spectra, axis, coords, shape, attrs) if len(shape) == 2 else labelled(spectra, axis, coords, **attrs)
    )


def _numbers(cells: list[str], place: str) -> Array:
    try:
        return np.array(cells, float)
    except ValueError as error:
        word = str(error).rpartition(": ")[2][:30]
        raise InputError(f"{place} holds {word}, which is no number: mend it") from error


def _label(name: str, kind: str, cells: list[str]) -> Array:
    if kind == _NUMBER:
        return _numbers(cells, f"column {name}")
    texts = np.array([from_text(cell) for cell in cells])
    return texts if kind == _TEXT else status_codes(texts)


def _as_image(
    spectra: Array, axis: Array, coords: dict[str, Array], shape: tuple[int, ...], attrs: dict
) -> xr.DataArray:
    maps = {name: values.reshape(shape) for name, values in coords.items()}
    x, y = maps["x"][0], maps["y"][:, 0]
    if not np.array_equal(np.meshgrid(x, y), [maps["x"], maps["y"]]):
        # Its lines have been sorted.
        return placed(spectra, axis, coords, **attrs)
    return labelled(spectra.reshape(*shape, -1), axis, maps | {"x": x, "y": y}, **attrs)
