"""Tables with a spectrum in each row, or in each column. A number that cannot be accounted for is an error."""

import re
import warnings
from collections import Counter
from itertools import compress, takewhile

import numpy as np
import xarray as xr

from dsae.io.image import labelled, placed, rows_and_columns
from dsae.io.result import status_codes
from dsae.io.tables.grid import (
    MISSING,
    CellRow,
    check_order,
    checked_numbers,
    continues,
    is_count,
    on_axis,
    to_number,
    usual_width,
)
from dsae.io.tables.roles import (
    CONDITION,
    NAMING,
    POSITION,
    are_labels,
    is_other_axis,
    label_coords,
    label_name,
    may_be_axes,
    names_axis,
    position_headings_units,
    repeats_axis,
    second_axis_error,
    with_names,
)
from dsae.io.text import from_text
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.status import MAPS

# The column in which a result says that its first row is the bottom of the image.
ORIGIN = "map_origin"
_PREFIX = r"(?:x|w|wn|wl|spc|spectra|mir|nir|wave(?:number|length))[._]?"
_HEADING = re.compile(rf"(?:{_PREFIX})?\s*([\d.,]+)\s*(?:[(\[]?(?:cm\W{{0,3}}1|cm⁻¹|[uµμ]m|nm)[)\]]?)?", re.IGNORECASE)
_MATLAB_NAME = re.compile(r"^x(\d{3,5})_(\d+)$")
_QUASAR_TYPES = {"c", "continuous", "d", "discrete", "s", "string", "t", "time"}


def heading_number(text: str) -> float:
    """The number in "1650", "1650 cm-1", "X1650", "spc.1650" or MATLAB's "x1650_5". NaN for other text."""
    match = _HEADING.fullmatch(_MATLAB_NAME.sub(r"\1.\2", text) if "_" in text else text)
    number = match[1] if match else text
    return to_number(number, "." if "." in number else ",")


def heading_values(row: CellRow, limits: tuple[float, float]) -> Array:
    """A row's cells as axis values, NaN where they cannot be."""
    values = row.values.astype(float)
    for column, word in row.words.items():
        values[column] = heading_number(word)
    return np.where(on_axis(values, limits), values, np.nan)


def from_rows(head: CellRow, below: list[CellRow], limits: tuple[float, float], xyz: bool) -> xr.DataArray:
    axis = heading_values(head, limits)
    channels = np.flatnonzero(np.isfinite(axis))
    check_order(axis[channels], (channels + 1).tolist(), "column")
    body = _body(head, below, channels[-1])
    body = _without_axes(body, axis[channels], channels[0])
    used = Counter(row.used for row in body).most_common(1)[0][0]
    shift = _missing_headings(head, body, used, xyz)
    columns = channels + shift
    values = checked_numbers(body, columns)
    is_label = are_labels(values, [row.word(0) for row in body])
    labels = [(f"line {body[i].line}", body[i].word(0), values[i]) for i in np.flatnonzero(is_label)]
    if labels:
        values = values[~is_label]
        body = list(compress(body, ~is_label))

    others = {c: np.array([row.value(c) for row in body]) for c in sorted(set(range(used)) - set(columns))}
    xyz = xyz or (columns[0] == 2 and not any(head.label(c - shift) for c in (0, 1)) and _is_grid(others))
    for c, numbers in others.items():
        between = columns[0] < c < columns[-1] and np.isfinite(numbers).any()
        labelled = head.is_name(c - shift) or (xyz and c < 2)
        beside = c in (columns[0] - 1, columns[-1] + 1) and c >= shift and not labelled
        if between or (beside and continues(numbers, values.T if c < columns[0] else values.T[::-1])):
            label = head.label(c - shift)[:30]
            raise InputError(
                f"column {c + 1} has values, but its heading {label!r} is no wavenumber: mend or remove it"
            )
    titles = {c: from_text(head.label(c - shift)) or ("xy"[c] if xyz and c < 2 else "") for c in others}
    for c in (c for c, title in titles.items() if POSITION.fullmatch(title)):
        worded = any(row.word(c) for row in body)
        if worded and np.isfinite(others[c]).mean() > 0.5:
            check_numbers(body, c, others[c], titles[c])
        elif not worded and 0 < np.isfinite(others[c]).sum() < len(body):
            message = f"some spectra have no {titles[c]}, so all are listed and not placed in an image"
            warnings.warn(message, InputWarning, stacklevel=2)
    origin = next((body[0].word(c) for c, title in titles.items() if title == ORIGIN), None)
    coords = _labels({c: title for c, title in titles.items() if title != ORIGIN}, others, body)
    attrs = {"origin": origin, "position_units": position_headings_units(titles.values())}
    return placed(values, axis[channels], label_coords(labels, len(body)) | coords, **attrs)


def _without_axes(body: list[CellRow], axis: Array, start: int) -> list[CellRow]:
    """Each spectrum may have its axis on the line above it, from column `start`. A different one is an error."""
    stop = start + len(axis)
    table = np.array([row.padded(stop)[start:] for row in body])
    is_spectrum = np.ones(len(body), bool)
    for i in np.flatnonzero(may_be_axes(table, [row.word(0) for row in body])):
        row = body[i]
        if row.count <= stop and repeats_axis(table[i], axis):
            is_spectrum[i] = False
        elif is_other_axis(row.values[start:], row.word(0), axis) and not CONDITION.fullmatch(row.word(0)):
            raise second_axis_error(f"line {row.line}")
    spectra = list(compress(body, is_spectrum))
    if not spectra:
        raise InputError("it has an axis but no spectra: check that the export is complete")
    return spectra


def _is_grid(columns: dict[int, Array]) -> bool:
    """Whether the first two columns fill most of a grid, as the positions of a map do."""
    grid = rows_and_columns(columns[1], columns[0]) if np.isfinite([columns[0], columns[1]]).all() else None
    return grid is not None and min(map(len, grid)) > 1 and len(grid[0]) * len(grid[1]) < 2 * len(columns[0])


def check_numbers(body: list[CellRow], column: int, values: Array, meaning: str) -> None:
    for i in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(
            f"line {body[i].line} has {body[i].label(column)[:30]!r} as its {meaning}, which is no number: mend it"
        )


def _body(head: CellRow, below: list[CellRow], last: int) -> list[CellRow]:
    """The rows of spectra, without Quasar's rows of types and roles, repeats of the header, notes and totals."""
    if set(below[0].words.values()) & _QUASAR_TYPES and not below[0].count:
        below = below[2:] if below[1:] and not below[1].count and not below[1].text.get(last) else below[1:]
    if len(below) > 1 and below[-1].word(0).lower().rstrip(":") in ("total", "sum"):
        warnings.warn(f"line {below[-1].line} is a total, not a spectrum, and was left out", InputWarning, 2)
        below = below[:-1]

    def is_spectrum(row: CellRow) -> bool:
        if _repeats(row, head):
            return False
        marked_missing = len(row.values) > last and row.text.get(last) != "" and not row.word(last)
        return row.count > 1 or marked_missing or (row.count == 1 and not row.words)

    if not (found := [i for i, row in enumerate(below) if is_spectrum(row)]):
        raise InputError("it has an axis but no spectra: check that the export is complete")
    # Between spectra, a name followed by empty cells is a spectrum that has no values.
    between = (i for i in range(found[0], found[-1]) if not below[i].count and len(below[i].values) > last)
    nameless = not below[found[0]].word(0)
    return [below[i] for i in sorted({*found, *(i for i in between if not (nameless or below[i].word(last)))})]


def _repeats(row: CellRow, head: CellRow) -> bool:
    if row.text and row.text == head.text:
        return True
    middle = len(head.values) // 2
    differs = abs(row.value(middle) - head.value(middle)) > 0  # which settles nearly every row
    return not differs and np.array_equal(row.values, head.values, equal_nan=True)


def _missing_headings(head: CellRow, body: list[CellRow], used: int, xyz: bool) -> int:
    """R, and tables lined up with spaces, leave out the headings of the leading columns."""
    if used <= len(head.values) or body[0].word(len(head.values)):
        return 0
    leading = np.array([row.values[0] for row in body])
    if not (xyz or np.isnan(leading).all() or (leading == np.rint(leading)).all()):
        raise InputError(f"line {head.line} has fewer cells than the lines below it: give every column a heading")
    return used - len(head.values)


def _labels(titles: dict[int, str], numbers: dict[int, Array], body: list[CellRow]) -> dict[str, Array]:
    """The other columns by their headings. The one headed as a name, or else the first of text, is also `name`."""
    texts = {c: np.array([from_text(row.label(c)) for row in body]) for c in titles}
    filled = [c for c in titles if any(texts[c])]
    worded = [c for c in filled if any(row.word(c) for row in body)]
    # Quasar saves the status of a result in words.
    for c in [c for c in worded if titles[c] == "status" and set(MAPS) <= set(titles.values())]:
        if (codes := status_codes(texts[c])).dtype.kind != "U":
            numbers = numbers | {c: codes}
            worded.remove(c)
    naming = [c for c in filled if titles[c] and NAMING.fullmatch(titles[c])]
    named = min(naming or worded, key=lambda c: titles[c].lower() != "name", default=None)
    labels = {}
    for c in filled:
        is_text = c in worded or c == named
        if name := label_name(titles[c], is_text):
            labels[name] = texts[c] if is_text else numbers[c]
    return labels if named is None else with_names(labels, texts[named])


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
