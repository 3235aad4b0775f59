"""A table with a spectrum in each column. A number that cannot be accounted for is an error."""

import warnings

import numpy as np
import xarray as xr

from dsae.axis import Array
from dsae.errors import InputError, InputWarning
from dsae.io.image import labelled
from dsae.io.tables.grid import MISSING, Row, check_order, continues, is_count, is_ordered, numbers_of, usual_width
from dsae.spreadsheet import from_text

_NEAR_AXIS = 0.1  # of its range


def from_columns(rows: list[Row], column: int, limits: tuple[float, float]) -> tuple[xr.DataArray, list[Row]]:
    """The spectra, given the `column` of the axis, and the rows above them."""
    on_axis = [i for i, row in enumerate(rows) if limits[0] <= row.value(column) <= limits[1]]
    # A title may be a year.
    while len(on_axis) > 2 and rows[on_axis[0]].count < 2:
        on_axis.pop(0)
    above, body = rows[: on_axis[0]], [rows[i] for i in on_axis]
    axis, width = np.array([row.values[column] for row in body]), usual_width(body)
    check_order(axis, [row.line for row in body], "line")

    headings = _headings(above, column, width)
    table = np.array([row.padded(width) for row in body])
    plain = _begin_as_spectra(table, axis)
    others = (c for c in range(width) if c != column)
    kept = np.array([c for c in others if plain[c] or _is_spectrum(c, table[:, c], axis, body, headings[c])])
    if not len(kept):
        raise InputError("it has an axis but no spectra: check the delimiter, and that the export is complete")
    values = numbers_of(body, kept)
    for c in np.setdiff1d(range(kept[0], kept[-1]), kept).tolist():
        if not any(row.label(c) for row in body):
            warnings.warn(f"column {c + 1} is empty and has no heading, so it is not a spectrum", InputWarning, 2)

    if above and continues(above[-1].padded(width)[kept], values) and not above[-1].is_name(column):
        raise _no_wavenumber(above[-1], column)
    for i in sorted(set(range(on_axis[0], len(rows))) - set(on_axis)):
        row, numeric = rows[i], np.isfinite(rows[i].value(column))
        if (row.count < 2 and not numeric) or any(row.text == title.text for title in above):
            continue
        if i < on_axis[-1] or not row.is_name(column):
            raise _no_wavenumber(row, column)
        warnings.warn(f"line {row.line} ({row.label(column)[:30]}) is no channel, and was left out", InputWarning, 2)
    names = {"name": [from_text(headings[c]) for c in kept]} if any(headings[c] for c in kept) else {}
    return labelled(np.ascontiguousarray(values.T), axis, names), above


def _no_wavenumber(row: Row, column: int) -> InputError:
    return InputError(f"line {row.line} has values, but {row.label(column)[:30]!r} is no wavenumber: mend or remove it")


def _headings(above: list[Row], column: int, width: int) -> list[str]:
    """The last row that tells the columns apart. R leaves out the heading of the first."""
    full = [row for row in above if len(row.values) >= width - 1 and sum(map(bool, row.text.values())) > 1]
    labels = [[row.label(c - (len(row.values) < width)) for c in range(width)] for row in full]
    distinct = [names for names in labels if _differ(names[:column] + names[column + 1 :])]
    return (distinct or labels or [[""] * width])[-1]


def _differ(names: list[str]) -> bool:
    """A row of units may have a dash in one cell and nothing in the next."""
    return len(set(names)) > 1 and not MISSING.issuperset(map(str.lower, names))


def _begin_as_spectra(table: Array, axis: Array) -> Array:
    """The columns whose first value rules out all that `_is_spectrum` looks for."""
    first = table[0]
    far_from_axis = abs(first - axis[0]) > _NEAR_AXIS * np.ptp(axis)
    return far_from_axis & ~np.isin(first, (0, 1)) & ~_is_wavelength(first, axis[0])


def _is_wavelength(values: Array, axis: Array) -> Array:
    return np.isclose(values * axis, 1e4, rtol=1e-3)


def _is_spectrum(column: int, values: Array, axis: Array, body: list[Row], heading: str) -> bool:
    """Not so a repeat of the axis, the axis in µm, a row count, a column of labels, or an empty one with no name."""
    if np.array_equal(values, axis) or is_count(values) or _is_wavelength(values, axis).all():
        return False
    if np.isnan(values).all():
        return not any(row.word(column) for row in body) and bool(heading or body[0].text.get(column) != "")
    if is_ordered(values) and abs(values - axis).max() < _NEAR_AXIS * np.ptp(axis):
        raise InputError(f"column {column + 1} is a second, different axis: save such spectra as separate files")
    return True
