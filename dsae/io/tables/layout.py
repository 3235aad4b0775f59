"""Detecting a table's layout (rows, columns or long), and reading it accordingly."""

import warnings
from contextlib import suppress

import numpy as np
import xarray as xr

from dsae.io.image import Hints, bare_axis, labelled
from dsae.io.tables.axes import RANGES, axis_places
from dsae.io.tables.grid import CellGrid, CellRow, checked_numbers, is_count, is_ordered
from dsae.io.tables.long import from_long
from dsae.io.tables.long_cells import NoLinesError, cells_from_rows, cells_from_text
from dsae.io.tables.roles import heads_labels, stated_axis_units, stated_technique, stated_units
from dsae.io.tables.wide import from_columns, from_rows
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning, setting


def from_grid(grid: CellGrid, hints: Hints, xyz: bool = False, default_to_columns: bool = False) -> xr.DataArray:
    """Read the spectra of a table in any layout.

    `xyz` marks Quasar's format of that name. With `default_to_columns`, a tall table that fits both is read by columns.
    """
    rows = grid.rows
    if not rows:
        raise InputError("it is empty: check that this is the right file")
    named = stated_axis_units(grid)
    if hints.axis_only and (axis := _lone_series(rows)) is not None:
        return bare_axis(axis, next(iter(named), None))
    for units in _units_to_try(named, hints):
        limits = RANGES[units]
        header, column = axis_places(rows, units, hints.layout)
        if header is not None and (column is None or _rows_win(rows, header, column, xyz, default_to_columns)):
            image = from_rows(rows[header], rows[header + 1 :], limits, xyz)
            above = rows[: header + 1]
            _warn_of_spectra(rows[:header], image.sizes["wavenumber"])
            headings = []
        elif header is None and (cells := cells_from_rows(rows)) and (long := from_long(cells, grid.notes, units)):
            hints.refuse_layout()
            image, above, headings = long[0], cells.above, [long[1]]
        elif column is not None:
            image, above = from_columns(rows, column, limits)
            headings = image["name"].values.tolist() if "name" in image.coords else []
        else:
            continue
        image.attrs |= {"axis_units": units} if units in named else {}
        break
    else:
        image, above, headings = _without_axis(rows, hints)
    return _with_units(image, above, grid.notes, headings)


def from_long_text(text: str, top: CellGrid, delimiter: str, decimal: str, hints: Hints) -> xr.DataArray | None:
    """A large long table, of which only the `top` is read cell by cell. None leaves the file to `from_grid`."""
    named = stated_axis_units(top)
    units = _units_to_try(named, hints)[0]
    first = cells_from_rows(top.rows)
    if hints.layout or not first or axis_places(top.rows, units, "rows")[0] is not None:
        return None
    cells = cells_from_text(text, first, delimiter, decimal)
    with suppress(NoLinesError):
        if cells and (long := from_long(cells, top.notes, units)):
            image = long[0].assign_attrs({"axis_units": units} if units in named else {})
            return _with_units(image, cells.above, top.notes, [long[1]])
    return None


def _units_to_try(named: list[str], hints: Hints) -> list[str]:
    """A title may well give the size of a pixel in µm, so wavelengths are tried only after wavenumbers."""
    if hints.axis_units:
        return [hints.axis_units]
    return ["nm", "cm-1"] if set(named) == {"nm"} else ["cm-1", *named]


def _with_units(image: xr.DataArray, above: list[CellRow], notes: str, headings: list[str]) -> xr.DataArray:
    stated = {"units": stated_units(above, notes, headings), "technique": stated_technique(above, notes, headings)}
    return image.assign_attrs({name: value for name, value in stated.items() if value})


def has_axis(grid: CellGrid, hints: Hints) -> bool:
    return axis_places(grid.rows, hints.axis_units or "cm-1", None) != (None, None)


def _lone_series(rows: list[CellRow]) -> Array | None:
    """The numbers of a table that has one row or column of them, apart from a count."""
    filled = [row for row in rows if row.count]
    width = max((len(row.values) for row in filled), default=0)
    if not filled or min(len(filled), width) > 2:
        return None
    table = np.array([row.padded(width) for row in filled])
    series = [values[np.isfinite(values)] for values in (table if width > len(filled) else table.T)]
    # pandas heads an unnamed column with a zero.
    series = [values[1:] if len(values) and values[0] == 0 and not is_count(values) else values for values in series]
    series = [values for values in series if len(values) and not is_count(values)]
    return series[0] if len(series) == 1 else None


def _warn_of_spectra(above: list[CellRow], channels: int) -> None:
    """Lines above the axis may number the channels, or give the axis in other units."""
    for row in (row for row in above if row.count >= channels):
        values = row.values[np.isfinite(row.values)]
        if np.ptp(values) > 0 and not is_ordered(values, repeats=True):
            warnings.warn(f"line {row.line} has values, but is above the wavenumbers and was left out", InputWarning, 2)


def _rows_win(rows: list[CellRow], header: int, column: int, xyz: bool, default_to_columns: bool) -> bool:
    """Both a row and a column could be the axis, as when samples are numbered 1001, 1002 and so on."""
    if xyz or heads_labels(rows[header].word(column)):
        return True
    if default_to_columns and len(rows) > 4 * len(rows[header].values):
        return False
    raise InputError(
        f"both line {rows[header].line} and column {column + 1} could be the wavenumbers: "
        f"set {setting('layout', 'rows')} or {setting('layout', 'columns')} to say how the spectra lie"
    )


def _without_axis(rows: list[CellRow], hints: Hints) -> tuple[xr.DataArray, list[CellRow], list[str]]:
    """The spectra on the given axis, the rows above them, and their headings."""
    body = [row for row in rows if row.count]
    if hints.wavenumbers is None or not body:
        wrong_way = f"leave out {setting('layout', hints.layout)} if it is wrong, " if hints.layout else ""
        raise InputError(
            f"no row or column of it is an ordered axis in cm-1 beside spectra: {wrong_way}put the wavenumbers in the "
            f"first one, set {setting('axis_units', 'um')} for an axis in µm, or give {setting('wavenumbers')}"
        )
    above = [row for row in rows if row.line < body[0].line]
    # Channels and spectra may be numbered, and spectra named.
    if len(body) > 1 and is_count(body[0].values[np.isfinite(body[0].values)]):
        body = body[1:]
    first = np.array([row.value(0) for row in body])
    skipped = len(body[0].values) > 1 and (is_count(first) or np.isnan(first).all())
    values = checked_numbers(body, np.arange(int(skipped), body[0].used))

    layout = hints.layout
    if layout is None and min(values.shape) > 1 and (len(hints.wavenumbers) == 2 or values.shape[0] == values.shape[1]):
        raise InputError(
            "it has no axis to show how the spectra lie: "
            f"set {setting('layout', 'rows')} or {setting('layout', 'columns')}"
        )
    if layout is None and (values.shape[1] == 1 or len(values) == len(hints.wavenumbers) > 2):
        layout = "columns"
    if layout == "columns":
        values = np.ascontiguousarray(values.T)
        names = list(above[-1].words.values())[-len(values) :] if above else []
    else:
        names = [row.word(0) for row in body if row.word(0)]
    image = labelled(values, hints.axis(values.shape[1]), {"name": names})
    return image, above, names if layout == "columns" else []
