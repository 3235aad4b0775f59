"""Excel workbooks."""

from itertools import islice
from pathlib import Path
from typing import Any

import xarray as xr

from dsae.io.image import Hints
from dsae.io.limits import MAX_TEXT_BYTES, WORKBOOK, check_archive
from dsae.io.tables.grid import CellGrid, decimal_mark
from dsae.io.tables.layout import from_grid
from dsae.spectra.errors import InputError, require, setting

_SAMPLED = 200
_EXCEL_ROWS = 1 << 20
# A sheet may span this many cells however few it fills, and beyond that so many for each that it fills.
_FREE_CELLS = 1_000_000
_CELLS_PER_VALUE = 100


def read_xlsx(path: Path, hints: Hints) -> xr.DataArray:
    """The sheet named by `hints.variable`, or the only one that holds spectra."""
    check_archive(path, MAX_TEXT_BYTES, WORKBOOK)
    found = {}
    complaints = []
    with path.open("rb") as file:
        book = require("openpyxl", "formats").load_workbook(file, read_only=True, data_only=True)
        if hints.variable not in (None, *book.sheetnames):
            raise InputError(f"it has no sheet {hints.variable}: its sheets are {', '.join(book.sheetnames)}")
        for sheet in (sheet for sheet in book.worksheets if hints.variable in (None, sheet.title)):
            rows = _filled_rows(sheet)
            width = max(map(len, rows.values()), default=0)
            top = islice(rows.values(), _SAMPLED)
            typed = [cell for row in top for cell in row[:_SAMPLED] if isinstance(cell, str)]
            try:
                cells = ((line, _padded_cells(row, width)) for line, row in rows.items())
                found[sheet.title] = from_grid(CellGrid.from_cells(cells, decimal_mark(typed)), hints)
            except InputError as error:
                complaints.append((len(rows) * width, f"sheet {sheet.title}: {error}"))
    if len(found) > 1:
        raise InputError(
            f"several of its sheets hold spectra: choose one with {setting('variable')} ({', '.join(found)})"
        )
    if not found:
        raise InputError(max(complaints)[1])
    return next(iter(found.values()))


def _padded_cells(row: tuple[Any, ...], width: int) -> list[str | float]:
    """Dates, whole numbers and truth values become text, and absent cells become empty."""
    cells = [cell if type(cell) is float else "" if cell is None else str(cell) for cell in row]
    return cells + [""] * (width - len(row))


def _filled_rows(sheet: Any) -> dict[int, tuple[Any, ...]]:
    """The rows by their line, each up to its last value. The size that a sheet states is often wrong."""
    sheet.reset_dimensions()
    rows = {}
    width = filled = spanned = 0
    for line, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        spanned += len(row)
        if count := len(row) - row.count(None):
            last = next(i for i in reversed(range(len(row))) if row[i] is not None)
            rows[line] = tuple(row[: last + 1])
            filled += count
            width = max(width, last + 1)
        claimed = max(line * width if count else 0, spanned // _CELLS_PER_VALUE)
        if claimed > max(_FREE_CELLS, _CELLS_PER_VALUE * filled) or line > _EXCEL_ROWS:
            raise InputError(
                f"sheet {sheet.title} reaches row {line} and column {width} with only {filled} values, "
                "beyond the limit on empty cells: delete the stray cells, or copy the table to a new workbook"
            )
    return rows
