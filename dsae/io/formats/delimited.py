"""Delimited text such as CSV and TSV: detecting its delimiter and decimal mark, and writing it."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from dsae.io.formats import orange_tab
from dsae.io.image import Hints
from dsae.io.result import per_spectrum
from dsae.io.tables.grid import COMMENTS, LOWEST_WAVENUMBER, MISSING, CellGrid, decimal_mark, to_number
from dsae.io.tables.layout import from_grid, from_long_text
from dsae.io.tables.roles import SEARCHED
from dsae.io.tables.wide import ORIGIN
from dsae.io.text import ERROR, as_text, read_whole
from dsae.io.units.labels import units_headed
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError

_DELIMITERS = ("\t", ";", "|", ",", " ")
_TOP_LINES = SEARCHED + 20
_LONGEST_SHORT_LINE = 200  # characters, on average
# The name of a spectrum such as #3, or a spreadsheet's error, and not a row that was commented out.
_HASH_LABEL = re.compile(r"#\d{1,2}$|#[^\W\d]")
_ONE_WAVENUMBER = re.compile(r"\s*\d{3,}(,\d+)?\s*")


def read_text(path: Path, hints: Hints) -> xr.DataArray:
    text = read_whole(path)
    if (image := _as_large_long_table(text, hints)) is not None:
        return image
    lines = text.split("\n")
    if orange_tab.is_result(lines):
        hints.refuse_layout("rows")
        return orange_tab.read_result(lines)
    lines = orange_tab.without_note(lines)
    if hints.axis_only and all(_ONE_WAVENUMBER.fullmatch(line) for line in lines[1:] if line.strip()):
        lines = [line.replace(",", ".") if _ONE_WAVENUMBER.fullmatch(line) else line for line in lines]
    return from_grid(parse_lines(lines), hints, xyz=path.suffix.lower() == ".xyz")


def _as_large_long_table(text: str, hints: Hints) -> xr.DataArray | None:
    """Read a table with one value in each of very many lines through pandas. Return None for any other table."""
    lines = text[: 2 * _TOP_LINES * _LONGEST_SHORT_LINE].split("\n", 2 * _TOP_LINES)
    if len(lines) <= 2 * _TOP_LINES or orange_tab.is_result(lines):
        return None
    top = lines[:_TOP_LINES]
    try:
        marks = _detect_marks(top)
        grid = _parse(top, *marks)
    except InputError:
        # The rest of the file may settle it.
        return None
    return from_long_text(text, grid, *marks, hints) if grid.rows else None


def parse_lines(lines: list[str]) -> CellGrid:
    """Split lines into cells, with the delimiter and the decimal mark that fit them best."""
    return _parse(lines, *_detect_marks(lines))


def _detect_marks(lines: list[str]) -> tuple[str, str]:
    """The delimiter and the decimal mark."""
    filled = [line for line in lines if line.strip() and not line.lstrip().startswith(COMMENTS[:3])]
    sample = [line[:4000] for line in filled[len(filled) // 2 :][:20]]
    delimiter = max(_DELIMITERS, key=lambda candidate: _fit(sample, candidate))
    spread = filled[:: max(1, len(filled) // 40)] + filled[:3]
    decimal = decimal_mark([cell for line in spread for cell in _split(line[:4000], delimiter)[:50]])
    if delimiter == "," and len(sample) > 1 and all(re.fullmatch(r"[-+\d,\s]+", line) for line in filled[1:]):
        raise InputError(
            "it has commas and no decimal points, so decimal commas cannot be told from separators: "
            "save it with semicolons or tabs between the values"
        )
    return delimiter, decimal


def _parse(lines: list[str], delimiter: str, decimal: str) -> CellGrid:
    notes: list[str] = []
    cells = ((number, _split(line, delimiter)) for number, line in _records(lines, delimiter, decimal, notes))
    grid = CellGrid.from_cells(cells, decimal)
    grid.notes = "\n".join(notes)
    return grid


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _fit(sample: list[str], delimiter: str) -> float:
    """The share of a typical line's digits that end up in numbers. A comma must earn more, as it may be a decimal."""
    shares = [0.0]
    for line in sample:
        cells = _split(line, delimiter)
        numbers = [cell for cell in cells if _is_number(cell.strip())]
        digits = _digits_in(line)
        if len(cells) > 1 and digits:
            shares.append(_digits_in("".join(numbers)) / digits)
    typical = float(np.median(shares[1:] or shares)) * min(1.0, 2 * (len(shares) - 1) / max(len(sample), 1))
    return typical * {",": 0.9, " ": 0.8}.get(delimiter, 1.0)


def _is_number(cell: str) -> bool:
    return not (math.isnan(to_number(cell, ".")) and math.isnan(to_number(cell, ",")))


def _digits_in(text: str) -> int:
    return sum(map(str.isdigit, text))


def _records(lines: list[str], delimiter: str, decimal: str, notes: list[str]) -> Iterator[tuple[int, str]]:
    """The number and the text of each line of the table. Comments are appended to `notes`."""
    unclosed = re.compile(rf'(^|{re.escape(delimiter)})"([^"]|"")*$')
    marks = tuple(mark for mark in COMMENTS if mark != delimiter)
    rest = iter(enumerate(lines, start=1))
    for number, line in rest:
        # A quoted cell may hold line breaks.
        while '"' in line and line.count('"') % 2 and delimiter != " " and unclosed.search(line):
            if (following := next(rest, None)) is None:
                raise InputError(f"the quotation mark on line {number} is never closed: mend that line")
            line += "\n" + following[1]
        if not line.lstrip().startswith(marks):
            yield number, line
            continue
        mark = next(filter(line.lstrip().startswith, marks))
        uncommented = line.lstrip().removeprefix(mark).lstrip(" ")
        numbers = np.array([to_number(cell.strip(), decimal) for cell in _split(uncommented, delimiter)])
        label = _split(line, delimiter)[0].strip()
        if (numbers > LOWEST_WAVENUMBER).sum() >= max(3, 0.6 * len(numbers)):
            # An axis behind a comment mark, as NumPy writes a header. The # of a spreadsheet's error is no such mark.
            is_error = ERROR.fullmatch(label) or label.lower() in MISSING
            yield number, line if is_error else uncommented
        elif (_HASH_LABEL.match(label) or (mark == "%" and units_headed(label))) and np.isfinite(
            numbers[1:]
        ).sum() > 0.6 * len(numbers[1:]) > 0:
            yield number, line
        else:
            notes.append(line)


def write_text(result: xr.Dataset, path: Path, delimiter: str) -> None:
    """A spectrum per row, after its name, position and maps."""
    columns, spectra = per_spectrum(result), result["spectra"].values
    # Names that were read from a label are written once, under its heading.
    sources = [key for key, values in columns.items() if key != "name" and _same_text(values, columns.get("name"))]
    if sources:
        columns = {sources[0]: columns.pop("name")} | columns
    if spectra.ndim == 3 and result.attrs.get("origin") == "lower":
        columns[ORIGIN] = np.full(len(columns["map_x"]), "lower")
    digits = ".9g" if spectra.dtype == np.float32 else ".17g"
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerow([*map(as_text, columns), *result["wavenumber"].values.tolist()])
        for i, row in enumerate(spectra.reshape(-1, spectra.shape[-1])):
            labels = [as_text(str(values[i])) if values.dtype.kind == "U" else values[i] for values in columns.values()]
            writer.writerow(labels + [format(value, digits) for value in row.tolist()])


def _same_text(label: Array, names: Array | None) -> bool:
    return names is not None and label.dtype.kind == "U" and np.array_equal(label, names)
