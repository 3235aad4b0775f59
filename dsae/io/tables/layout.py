"""Working out which way a table lies, and what it says of its units."""

import numpy as np
import xarray as xr

from dsae.axis import Array
from dsae.errors import InputError
from dsae.io.image import Hints, labelled
from dsae.io.tables.columns import from_columns
from dsae.io.tables.grid import Grid, Row, is_count, is_ordered, numbers_of
from dsae.io.tables.long import from_long
from dsae.io.tables.rows import NAMING, POSITION, from_rows, heading_values
from dsae.io.tables.stated import SEARCHED, stated_axis_units, stated_units

# What an axis can hold, in each of its units.
_RANGES = {"cm-1": (150, 30000), "nm": (700, 60000), "um": (0.7, 60)}


def from_grid(grid: Grid, hints: Hints, xyz: bool = False, default_to_columns: bool = False) -> xr.DataArray:
    """`xyz` is Quasar's format of that name. `default_to_columns` settles a tie for a tall table."""
    rows = grid.rows
    if not rows:
        raise InputError("it is empty: check that this is the right file")
    named = stated_axis_units(grid)
    # A title may well give the size of a pixel in µm, so wavelengths are tried only where wavenumbers are not found.
    for units in [hints.axis_units] if hints.axis_units else ["nm"] * (set(named) == {"nm"}) + ["cm-1", *named]:
        limits = _RANGES[units]
        header = None if hints.layout == "columns" else _axis_row(rows, limits)
        column = None if hints.layout == "rows" else _axis_column(rows, limits)
        if header is not None and (column is None or _rows_win(rows, header, column, xyz, default_to_columns)):
            image = from_rows(rows[header], rows[header + 1 :], limits, xyz)
            above = rows[: header + 1]
            headings = []
        elif header is None and (long := from_long(grid, limits)):
            hints.refuse_layout()
            image, above, heading = long
            headings = [heading]
        elif column is not None:
            image, above = from_columns(rows, column, limits)
            headings = image["name"].values.tolist() if "name" in image.coords else []
        else:
            continue
        image.attrs |= {"axis_units": units} if units in named else {}
        break
    else:
        image, above, headings = _without_axis(rows, hints)
    stated = stated_units(above, grid.notes, headings)
    return image.assign_attrs({"units": stated} if stated else {})


def has_axis(grid: Grid, hints: Hints) -> bool:
    limits = _RANGES[hints.axis_units or "cm-1"]
    return _axis_row(grid.rows, limits) is not None or _axis_column(grid.rows, limits) is not None


def _axis_row(rows: list[Row], limits: tuple[float, float]) -> int | None:
    for i, row in enumerate(rows[: min(SEARCHED, len(rows) - 1)]):
        axis = heading_values(row, limits)
        axis = axis[np.isfinite(axis)]
        if len(axis) >= max(3, row.count - 4, rows[(i + len(rows)) // 2].count / 2) and is_ordered(axis):
            return i
    return None


def _axis_column(rows: list[Row], limits: tuple[float, float]) -> int | None:
    width = len(rows[len(rows) // 2].values)
    filled = [row for row in rows if row.count > 1]
    for column in dict.fromkeys([*range(min(4, width)), width - 1]):
        values: Array = np.array([row.value(column) for row in filled])
        values = values[np.isfinite(values)]
        axis = values[(values >= limits[0]) & (values <= limits[1])]
        if len(axis) >= max(2, 0.9 * len(values) - 2) and is_ordered(axis) and not is_count(values):
            return column
    return None


def _rows_win(rows: list[Row], header: int, column: int, xyz: bool, default_to_columns: bool) -> bool:
    """Both a row and a column could be the axis, as when samples are numbered 1001, 1002 and so on."""
    corner = rows[header].word(column)
    if xyz or (corner and (POSITION.fullmatch(corner) or NAMING.fullmatch(corner))):
        return True
    if default_to_columns and len(rows) > 4 * len(rows[header].values):
        return False
    raise InputError(
        f"both line {rows[header].line} and column {column + 1} could be the wavenumbers: "
        "set layout=rows or layout=columns to say how the spectra lie"
    )


def _without_axis(rows: list[Row], hints: Hints) -> tuple[xr.DataArray, list[Row], list[str]]:
    """The spectra on the given axis, the rows above them, and their headings."""
    body = [row for row in rows if row.count]
    if hints.wavenumbers is None or not body:
        wrong_way = f"leave out layout={hints.layout} if it is wrong, " if hints.layout else ""
        raise InputError(
            f"no row or column of it is an ordered axis in cm-1 beside spectra: {wrong_way}put the wavenumbers in the "
            "first one, set axis_units=um for an axis in µm, or give wavenumbers="
        )
    above = [row for row in rows if row.line < body[0].line]
    # Channels and spectra may be numbered, and spectra named.
    if len(body) > 1 and is_count(body[0].values[np.isfinite(body[0].values)]):
        body = body[1:]
    first = np.array([row.value(0) for row in body])
    skipped = len(body[0].values) > 1 and (is_count(first) or np.isnan(first).all())
    values = numbers_of(body, np.arange(int(skipped), body[0].used))

    layout = hints.layout
    if layout is None and min(values.shape) > 1 and (len(hints.wavenumbers) == 2 or values.shape[0] == values.shape[1]):
        raise InputError("it has no axis to show how the spectra lie: set layout=rows or layout=columns")
    if layout is None and (values.shape[1] == 1 or len(values) == len(hints.wavenumbers) > 2):
        layout = "columns"
    if layout == "columns":
        values = np.ascontiguousarray(values.T)
        names = list(above[-1].words.values())[-len(values) :] if above else []
    else:
        names = [row.word(0) for row in body if row.word(0)]
    image = labelled(values, hints.axis(values.shape[1]), {"name": names})
    return image, above, names if layout == "columns" else []
