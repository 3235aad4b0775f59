"""The cells of a table, as numbers and as text, before anything is known of its layout."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dsae.io.wavenumbers import misplaced
from dsae.spectra.axis import Array, as_slice
from dsae.spectra.errors import InputError

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "#num!", "#div/0!", "#value!", "?", "-", "--", "null", "none"}
COMMENTS = ("#", "//", "!", "%", ";")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{others}' \xa0\u202f]\d{{3}})+(\{mark}\d*)?")
    for mark, others in ((".", ","), (",", "."))
}
_SPREADSHEET_NEGATIVE = re.compile(r"\((\d+[.,]\d+)\)|(\d+[.,]\d+)-")
# Labels stand at the edges of a table, so the text of numbers is kept there only.
EDGE = 8
# In cm⁻¹. Percentages and wavelengths in µm stay below it, so an axis is known by reaching above it.
LOWEST_WAVENUMBER = 150
_MOST_REPEATS = 10  # listings of each wavenumber, on average
_SHORTEST_TAIL = 3  # channels beyond a gap
_LIKE_STEPS = 4.0  # the largest ratio of two steps of one axis


@dataclass(slots=True)
class CellRow:
    line: int
    values: Array  # NaN where a cell is no number
    text: dict[int, str]  # of the cells that are no number, and of those near either end
    count: int  # of finite numbers
    words: dict[int, str]  # the cells that are neither a number nor a mark for a missing one

    @classmethod
    def from_values(cls, line: int, numbers: Sequence[float] | Array, cells: Sequence[str | float] = ()) -> "CellRow":
        """Make a row from the number in each cell, and from the cells as the file has them."""
        values = np.asarray(numbers, float)
        count = int(np.count_nonzero(np.isfinite(values)))
        no_numbers = np.flatnonzero(np.isnan(values[: len(cells)])).tolist() if count < len(values) else []
        columns: Sequence[int] = range(len(cells))
        if len(cells) > 2 * EDGE:
            columns = sorted({*columns[:EDGE], *no_numbers, *columns[-EDGE:]})
        kept = {i: str(cells[i]).strip() for i in columns}
        words = {i: kept[i] for i in no_numbers if kept[i].lower() not in MISSING}
        return cls(line, values, kept, count, words)

    @property
    def is_empty(self) -> bool:
        return len(self.text) == len(self.values) and not any(self.text.values())

    @property
    def used(self) -> int:
        """The number of cells up to the last that is not empty."""
        return 1 + next((column for column in reversed(self.text) if self.text[column]), len(self.values) - 1)

    def value(self, column: int) -> float:
        return self.values[column] if 0 <= column < len(self.values) else np.nan

    def padded(self, width: int) -> Array:
        absent = width - len(self.values)
        return np.append(self.values, np.full(absent, np.nan)) if absent > 0 else self.values[:width]

    def word(self, column: int) -> str:
        return self.words.get(column, "")

    def is_name(self, column: int) -> bool:
        """Whether the cell is a word, and not a wavenumber with something stuck to it."""
        return bool(self.word(column)) and not re.search(r"\d{3}|^#", self.word(column))

    def label(self, column: int) -> str:
        if column in self.text:
            return self.text[column]
        return f"{self.values[column]:g}" if 0 <= column < len(self.values) else ""


@dataclass
class CellGrid:
    """The rows that hold anything. `notes` is the text of comments."""

    rows: list[CellRow]
    notes: str = ""

    @classmethod
    def from_cells(cls, lines: Iterable[tuple[int, Sequence[str | float]]], decimal: str) -> "CellGrid":
        """Parse the cells of each numbered line. A workbook gives some cells as numbers already."""
        rows = []
        for line, cells in lines:
            numbers = [to_number(cell, decimal) if isinstance(cell, str) else cell for cell in cells]
            row = CellRow.from_values(line, numbers, cells)
            if not row.is_empty:
                rows.append(row)
        return cls(rows)

    @classmethod
    def from_numbers(cls, values: Array) -> "CellGrid":
        return cls([CellRow.from_values(line, row) for line, row in enumerate(values, start=1)])


def to_number(text: str, decimal: str) -> float:
    """The number in a cell, or NaN. `decimal` is the file's decimal mark, which tells 1,234 from 1.234."""
    # Python would read the name 1_2 as twelve.
    if not text or "_" in text:
        return np.nan
    if decimal == "." or "." not in text:
        try:
            return float(text if decimal == "." else text.replace(",", "."))
        except ValueError:
            pass
    text = unicodedata.normalize("NFKC", text.strip()).replace("\u2212", "-")
    if negative := _SPREADSHEET_NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^-\d\{decimal}]", "", text)
    try:
        return np.nan if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return np.nan


def decimal_mark(cells: list[str]) -> str:
    """The decimal mark of most cells. Cells such as 1,234 fit both marks, and count only if there are no others."""
    for pattern in (
        r"(?![-+]?[1-9]\d{0,2}[.,]\d{3}$)[-+\u2212]?[\d.,' ]*?([.,])\d+([eE][-+]?\d+)?",
        r"[-+]?\d+([.,])\d+",
    ):
        marks = [match[1] for cell in cells if (match := re.fullmatch(pattern, cell.strip()))]
        if marks:
            return "," if marks.count(",") > marks.count(".") else "."
    return "."


def usual_width(rows: list[CellRow]) -> int:
    return Counter(len(row.values) for row in rows).most_common(1)[0][0]


def checked_numbers(body: list[CellRow], columns: Array) -> Array:
    """The cells of the spectra, all of which must be numbers or marks for missing ones."""
    wanted, width = set(columns.tolist()), max(usual_width(body), columns[-1] + 1)
    for row in body:
        if len(row.values) <= columns[-1] or (len(row.values) > width and np.isfinite(row.values[width:]).any()):
            raise InputError(
                f"line {row.line} has {len(row.values)} cells where {width} are expected: "
                "the file is truncated, or that line needs mending"
            )
        for column, word in row.words.items():
            if column in wanted:
                raise InputError(
                    f"line {row.line}, column {column + 1} holds {word[:30]!r}, which is no number: mend it"
                )
    chosen = as_slice(columns)
    return np.array([row.values[chosen] for row in body])


def is_ordered(values: Array, repeats: bool = False) -> bool:
    """Rising or falling throughout, bar the odd slip, which `check_order` reports once the axis is known.

    With `repeats`, any number of values may equal the one before.
    """
    signs = np.sign(np.diff(values))
    steps = max(float(np.count_nonzero(signs)), len(signs) / _MOST_REPEATS) if repeats else len(signs)
    return bool(abs(signs.sum()) >= 0.9 * steps > 0)


def on_axis(values: Array, limits: tuple[float, float]) -> Array:
    """Mask of the values within the limits, and of those that carry their steps on beyond, as into the far infrared."""
    mask = (values >= limits[0]) & (values <= limits[1])
    inside = np.flatnonzero(mask)
    steps = np.diff(values[inside])
    if np.count_nonzero(steps) < _SHORTEST_TAIL:
        return mask
    for end, outward in ((inside[0], -1), (inside[-1], 1)):
        near = steps[steps != 0][::-outward][:EDGE]
        if (step := outward * np.median(near)) != 0:
            mask[end::outward][: 1 + _tail(values[end::outward], step)] = True
    return mask


def _tail(values: Array, step: float) -> int:
    """How many values go on from the first in steps like `step`. The first step may be a gap."""
    steps = np.diff(values) / step
    usable = (values[1:] >= 0) & (steps >= 0)
    # Steps of wavelength grow along the axis.
    widest = np.fmax.accumulate(np.r_[1, 1, steps[1:]])[: len(steps)]
    alike = usable & (steps <= _LIKE_STEPS * widest)
    length = int(np.argmin(np.r_[usable[:1], alike[1:], False]))
    if length and not alike[0] and np.count_nonzero(steps[:length]) < _SHORTEST_TAIL:
        return 0
    return length


def check_order(axis: Array, places: list[int], kind: str) -> None:
    for i in misplaced(axis)[:1]:
        returns = abs(axis[i] - axis[i - 1]) > np.ptp(axis[:i]) / 2 and min(i, len(axis) - i) > EDGE
        if returns and abs(axis[i + 1] - axis[i - 2]) > np.ptp(axis[: i - 1]) / 2:
            raise InputError(
                f"{kind} {places[i]} starts a second axis: save the spectra as separate files, "
                "or on one axis with a column of names"
            )
        raise InputError(f"wavenumber {axis[i]:g} in {kind} {places[i]} is repeated or out of order: mend it")


def is_count(values: Array) -> bool:
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def continues(candidate: Array, channels: Array) -> bool:
    """Whether numbers look like one more channel before `channels` (channels, spectra), and not like labels."""
    first = np.nan_to_num(channels[:6])
    if not np.isfinite(candidate).all() or (candidate == np.rint(candidate)).all():
        return False
    return bool(abs(candidate - first[0]).mean() <= 5 * abs(np.diff(first, axis=0)).mean() + 0.1 * abs(first).mean())
