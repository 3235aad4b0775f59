"""A table with a spectrum in each column. A number that cannot be accounted for is an error."""

import warnings
from itertools import takewhile

import numpy as np
import xarray as xr

from dsae.errors import InputError, InputWarning
from dsae.io.image import labelled
from dsae.io.tables.grid import (
    MISSING,
    CellRow,
    check_order,
    checked_numbers,
    continues,
    is_count,
    on_axis,
    usual_width,
)
from dsae.io.tables.roles import (
    CONDITION,
    NAMING,
    are_labels,
    is_other_axis,
    label_coords,
    label_name,
    may_be_axes,
    names_axis,
    repeats_axis,
    second_axis_error,
    with_names,
)
from dsae.spectra.axis import Array
from dsae.system.spreadsheet import from_text


def from_columns(rows: list[CellRow], column: int, limits: tuple[float, float]) -> tuple[xr.DataArray, list[CellRow]]:
    """The spectra, given the `column` of the axis, and the rows above them."""
    channels = _channel_rows(rows, column, limits)
    above, body = rows[: channels[0]], [rows[i] for i in channels]
    axis, width = np.array([row.values[column] for row in body]), usual_width(body)
    check_order(axis, [row.line for row in body], "line")

    # An axis that is longer than most lines reach is a second one all the same.
    widest = max(len(row.values) for row in body)
    headings = _headings(above, column, width) + [""] * (widest - width)
    table = np.ascontiguousarray(np.array([row.padded(widest) for row in body]).T)
    is_numeric = np.arange(widest) < width
    is_numeric[column] = False
    for c in np.setdiff1d(np.flatnonzero(may_be_axes(table, headings)), column).tolist():
        is_index = _is_index(table[c], headings[c], c - column)
        is_numeric[c] &= not is_index and _holds_values(c, table[c], axis, body, headings[c])
    numeric = np.flatnonzero(is_numeric).tolist()
    if not numeric:
        raise InputError("it has an axis but no spectra: check the delimiter, and that the export is complete")
    before_axis = (np.array(numeric) < column) & (numeric[-1] > column)
    is_label = are_labels(table[numeric], [headings[c] for c in numeric], before_axis)
    kept = np.array(numeric)[~is_label]
    labels = [(f"column {c + 1}", headings[c], table[c]) for c in np.array(numeric)[is_label]]
    values = checked_numbers(body, kept)
    for c in np.setdiff1d(range(kept[0], kept[-1]), kept).tolist():
        if not any(row.label(c) for row in body):
            warnings.warn(f"column {c + 1} is empty and has no heading, so it is not a spectrum", InputWarning, 2)

    if above and continues(above[-1].padded(width)[kept], values) and not above[-1].is_name(column):
        raise _no_wavenumber(above[-1], column)
    for i in sorted(set(range(channels[0], len(rows))) - set(channels)):
        row, is_number = rows[i], np.isfinite(rows[i].value(column))
        # A note may hold one number, such as that of its page.
        is_note = row.count < 2 and not is_number and not (i < channels[-1] and row.value(kept[0]) % 1 > 0)
        if is_note or any(row.text == title.text for title in above):
            continue
        if i < channels[-1] or not row.is_name(column):
            raise _no_wavenumber(row, column)
        warnings.warn(f"line {row.line} ({row.label(column)[:30]}) is no channel, and was left out", InputWarning, 2)
    coords = label_coords(labels, len(kept)) | _header_labels(above, column, kept)
    if any(headings[c] for c in kept):
        coords.setdefault("name", np.array([from_text(headings[c]) for c in kept]))
    return labelled(np.ascontiguousarray(values.T), axis, coords), above


def _header_labels(above: list[CellRow], column: int, spectra: Array) -> dict[str, Array]:
    """The rows that tell the columns of `spectra` apart, by the headings that they have in the `column` of the axis."""
    labels = {}
    for row in above:
        heading = from_text(row.word(column))
        texts = [from_text(row.label(c)) for c in spectra]
        if not heading or names_axis(heading) or not all(texts) or not _differ(texts):
            continue
        numbers = row.values[spectra]
        is_text = not np.isfinite(numbers).all()
        if name := label_name(heading, is_text):
            labels[name] = np.array(texts) if is_text else numbers
        if NAMING.fullmatch(heading) and ("name" not in labels or heading.lower() == "name"):
            labels = with_names(labels, np.array(texts))
    return labels


def _channel_rows(rows: list[CellRow], column: int, limits: tuple[float, float]) -> list[int]:
    values = np.array([row.value(column) for row in rows])
    # A title may be a year.
    inside = np.flatnonzero((values >= limits[0]) & (values <= limits[1]))
    for i in takewhile(lambda i: rows[i].count < 2, inside[:-2]):
        values[i] = np.nan
    numbered = np.flatnonzero(np.isfinite(values))
    return numbered[on_axis(values[numbered], limits)].tolist()


def _no_wavenumber(row: CellRow, column: int) -> InputError:
    return InputError(f"line {row.line} has values, but {row.label(column)[:30]!r} is no wavenumber: mend or remove it")


def _headings(above: list[CellRow], column: int, width: int) -> list[str]:
    """The last row that tells the columns apart. R leaves out the heading of the first."""
    full = [row for row in above if len(row.values) >= width - 1 and sum(map(bool, row.text.values())) > 1]
    labels = [[row.label(c - (len(row.values) < width)) for c in range(width)] for row in full]
    distinct = [names for names in labels if _differ(names[:column] + names[column + 1 :])]
    return (distinct or labels or [[""] * width])[-1]


def _differ(names: list[str]) -> bool:
    """A row of units may have a dash in one cell and nothing in the next."""
    return len(set(names)) > 1 and not MISSING.issuperset(map(str.lower, names))


def _is_index(values: Array, heading: str, from_axis: int) -> bool:
    """A count of the rows. Just before the axis it may start anywhere and skip some, as after a table was cropped."""
    if values[0] in (0, 1) and is_count(values):
        return True
    if from_axis != -1 or names_axis(heading):
        return False
    steps = np.diff(values)
    return bool((values == np.rint(values)).all() and abs(np.median(steps)) == 1 and abs(np.sign(steps).mean()) == 1)


def _holds_values(column: int, values: Array, axis: Array, body: list[CellRow], heading: str) -> bool:
    """Not so a repeat of the axis, a column of text, or an empty one with no name. Another axis is an error."""
    if np.isnan(values).all():
        return not any(row.word(column) for row in body) and bool(heading or body[0].text.get(column) != "")
    if repeats_axis(values, axis):
        return False
    if is_other_axis(values, heading, axis) and not CONDITION.fullmatch(heading):
        raise second_axis_error(f"column {column + 1}")
    return True
