"""Finding the row or the column of a table that holds its axis."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from dsae.io.tables.grid import LOWEST_WAVENUMBER, CellRow, is_count, is_ordered, on_axis
from dsae.io.tables.long_cells import WIDEST
from dsae.io.tables.roles import CONDITION, SEARCHED, heads_labels, names_axis
from dsae.io.tables.wide import heading_values
from dsae.io.units.labels import axis_units_named
from dsae.spectra.axis import Array

Limits = tuple[float, float]

# What an axis can hold, in each of its units.
RANGES: dict[str, Limits] = {"cm-1": (LOWEST_WAVENUMBER, 30000), "nm": (700, 60000), "um": (0.7, 60)}
_FEWEST = 3  # values that show an order
_SHORT_AXIS = 8  # wavenumbers, fewer than which may be a few positions or numbers of samples
_LONG_AXIS = 32
_LONG_COUNT = 200  # the same in steps of one, as samples are numbered
_MUCH_LONGER = 4
_LABELS = 4  # columns of labels that may have a number for a heading, or stand before the axis
_MOST_OF_COLUMN = 0.9


class _Heading(IntEnum):
    """How much a heading speaks for the axis that is sought."""

    OTHER_UNITS = -1
    NONE = 0
    AXIS = 1
    SAME_UNITS = 2

    @classmethod
    def judge(cls, words: list[str], units: str) -> "_Heading":
        stated = {axis_units_named(word) for word in words if names_axis(word)}
        if units in stated:
            return cls.SAME_UNITS
        return cls.OTHER_UNITS if any(stated) else cls.AXIS if stated else cls.NONE


@dataclass(frozen=True)
class _Candidate:
    place: int
    axis: Array
    is_plain: bool  # without repeats and within the limits, unlike most series of times and positions
    heading: _Heading

    @property
    def length(self) -> int:
        return len(np.unique(self.axis))

    def gives_way_to(self, other: "_Candidate") -> bool:
        if self.is_plain:
            return False
        if not other.is_plain:
            return other.length > _MUCH_LONGER * self.length
        return other.length >= min(self.length, _LONG_COUNT if _steps_by_one(other.axis) else _LONG_AXIS)


def axis_places(rows: list[CellRow], units: str, layout: str | None) -> tuple[int | None, int | None]:
    """The row and the column that could be the axis."""
    header = None if layout == "columns" else _best(_rows(rows, units))
    column = None if layout == "rows" else _best(_columns(rows, units))
    if header and column:
        head = rows[header.place]
        # A line that starts with a lone "x" may hold the position of each column.
        names_labels = len(head.words) > 1 and heads_labels(head.word(column.place))
        if header.gives_way_to(column) and not names_labels:
            header = None
        elif column.gives_way_to(header):
            column = None
    return header.place if header else None, column.place if column else None


def _best(candidates: Iterator[_Candidate]) -> _Candidate | None:
    return max(candidates, key=lambda candidate: (candidate.heading, candidate.is_plain), default=None)


def _rows(rows: list[CellRow], units: str) -> Iterator[_Candidate]:
    """Yield the rows that could be the axis, and stop at one that is plain or is headed as the axis."""
    limits = RANGES[units]
    for i, row in enumerate(rows[: min(SEARCHED, len(rows) - 1)]):
        if len(row.values) < _FEWEST:
            continue
        values = heading_values(row, limits)
        columns = np.flatnonzero(np.isfinite(values))
        axis = values[columns]
        # The lines further down may belong to a second, longer axis.
        heads_next = _SHORT_AXIS <= len(axis) == rows[i + 1].count
        usual = rows[i + 1 if heads_next else (i + len(rows)) // 2].count
        fewest = max(_FEWEST, row.count - _LABELS, usual / 2)
        if len(axis) < fewest or not is_ordered(axis, repeats=True):
            continue
        is_plain = _is_plain(axis, limits, fewest)
        # Positions and a wavenumber may happen to be in order, but then the next line has such numbers too.
        is_record = not is_plain or all(rows[i + 1].value(c) >= LOWEST_WAVENUMBER for c in columns.tolist())
        if (is_record and len(np.unique(axis)) < _SHORT_AXIS) or (not is_plain and _is_numbering(axis)):
            continue
        heading = _Heading.judge([row.word(0)], units)
        yield _Candidate(i, axis, is_plain, heading)
        if heading >= (_Heading.NONE if is_plain else _Heading.AXIS):
            return


def _columns(rows: list[CellRow], units: str) -> Iterator[_Candidate]:
    limits = RANGES[units]
    width = len(rows[len(rows) // 2].values)
    filled = [row for row in rows if row.count > 1]
    for column in dict.fromkeys([*range(width if width <= WIDEST else _LABELS), width - 1]):
        values = np.array([row.value(column) for row in filled])
        values = values[np.isfinite(values)]
        axis = values[on_axis(values, limits)]
        fewest = max(2, _MOST_OF_COLUMN * len(values) - 2)
        if len(axis) < fewest or not is_ordered(axis, repeats=True) or is_count(values):
            continue
        words = [row.word(column) for row in rows[:SEARCHED] if column in row.words]
        heading = _Heading.judge(words, units)
        is_plain = _is_plain(axis, limits, fewest)
        if is_plain or heading != _Heading.NONE or not (_is_numbering(axis) or any(map(CONDITION.fullmatch, words))):
            yield _Candidate(column, axis, is_plain, heading)


def _is_plain(axis: Array, limits: Limits, fewest: float) -> bool:
    inside = axis[(axis >= limits[0]) & (axis <= limits[1])]
    return len(inside) >= max(fewest, _FEWEST) and is_ordered(inside)


def _is_numbering(axis: Array) -> bool:
    """A count of samples or channels, which may have lost its first few."""
    return axis[0] <= 2 and _steps_by_one(axis)


def _steps_by_one(axis: Array) -> bool:
    return bool(np.median(np.diff(axis)) == 1)
