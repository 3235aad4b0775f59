"""Finding the units and technique in the titles, headings and comments of a table. A sample's name does not count."""

import re

from dsae.io.tables.grid import CellGrid, CellRow, is_ordered
from dsae.io.units.labels import (
    TECHNIQUE_FIELD,
    axis_units_named,
    technique_headed,
    technique_named,
    units_headed,
    units_named,
)

_AXIS_WORD = r"wave[\W_]?(?:number|length)s?|wavenum|wave|wn|lambda|frequency|raman\W*shift"
_AXIS_UNIT = r"cm\W{0,3}1|cm⁻¹|1/cm|[uµμ]m|nm|micro(?:n|met)\w*|nanomet\w*"
_AXIS_HEADING = rf"(?:{_AXIS_WORD})(?:[\W_]*(?:in\W+)?(?:{_AXIS_UNIT}))?|{_AXIS_UNIT}"
AXIS_HEADING = re.compile(rf"\W*(?:{_AXIS_HEADING})\W*", re.IGNORECASE)
_AFTER_AXIS = re.compile(rf"\W*(?:{_AXIS_HEADING}|x)[)\]}}]?[\s,;|/]+(.+)", re.IGNORECASE)
_FIELD = re.compile(
    r"\W*(?:y\W*(?:units?|axis|label)|(?:data\W*)?units?|ordinate|quantity|data\W*type)\b(.+)", re.IGNORECASE
)
_TECHNIQUE_FIELD = re.compile(rf"\W*(?:{TECHNIQUE_FIELD.pattern})\b(.+)", re.IGNORECASE)
_TITLE = re.compile(r"\W*?([%\w].{0,30}?)\s+spectr(?:a|um)\b", re.IGNORECASE)
# How a sample was measured, which says nothing of how it was saved.
_MODE = re.compile(r"[^%\w]*(?:transmission|reflection)[^%]*$", re.IGNORECASE)
_BRACKETED = re.compile(r".*[(\[]([^()\[\]]+)[)\]]\s*")
_MEASURE = re.compile(r"\d[\s_-]*(?:[uµμn]m\b|micro\w+|nano\w+)|\bNM\b|\bUM\b")
_LONGEST = 200  # characters of a line that may be a label
SEARCHED = 200  # rows in which a header may stand


def stated_units(above: list[CellRow], notes: str, headings: list[str]) -> str | None:
    """From a field or title above the spectra, or from their `headings` if every one of those names a quantity."""
    lines = _header_lines(above, notes)
    stated = {_units_in(line) for line in lines if len(line) < _LONGEST}
    if any(re.match(r"\W*raman\W*shift", line, re.IGNORECASE) for line in lines):
        return "Raman"
    for words in [headings, *(_beside_axis(row) for row in above if len(row.words) >= len(headings) > 0)]:
        each = set(map(_units_of_heading, words))
        stated |= each if None not in each else set()
    names = sorted(name for name in stated if name and f"percent_{name}" not in stated)
    if "derivative" in names:
        return "derivative"
    return "a mix of " + " and ".join(names) if len(names) > 1 else next(iter(names), None)


def stated_technique(above: list[CellRow], notes: str, headings: list[str]) -> str | None:
    """From the same places as the units, and from a field such as "Accessory: diamond ATR"."""
    stated = [_technique_in(line) for line in _header_lines(above, notes) if len(line) < _LONGEST]
    each = {technique_headed(heading) or technique_headed(_in_brackets(heading)) for heading in headings}
    if None not in each:
        stated += each
    return technique_named(*filter(None, stated))


def _header_lines(above: list[CellRow], notes: str) -> list[str]:
    comments = [line.lstrip("#/!; \t") for line in notes.splitlines()[:SEARCHED]]
    return [*(" ".join(row.words.values()) for row in above), *comments]


def _technique_in(line: str) -> str | None:
    if field := _FIELD.fullmatch(line) or _TECHNIQUE_FIELD.fullmatch(line):
        return technique_named(field[1])
    part = _TITLE.match(line) or _AFTER_AXIS.fullmatch(line)
    return technique_headed(part[1] if part else line)


def _beside_axis(row: CellRow) -> list[str]:
    return [word for word in row.words.values() if not AXIS_HEADING.fullmatch(word)]


def _units_in(line: str) -> str | None:
    if field := _FIELD.fullmatch(line):
        return units_named(field[1].strip(" \t:=,;"))
    if _MODE.match(line):
        return None
    if (title := _TITLE.match(line)) and (units := units_headed(title[1])):
        return units
    after_axis = _AFTER_AXIS.fullmatch(line)
    return units_headed(after_axis[1] if after_axis else line)


def _units_of_heading(heading: str) -> str | None:
    return units_headed(heading) or units_headed(_in_brackets(heading))


def _in_brackets(heading: str) -> str:
    bracketed = _BRACKETED.fullmatch(heading[:_LONGEST])
    return bracketed[1] if bracketed else ""


def stated_axis_units(grid: CellGrid) -> list[str]:
    """From titles, headings and comments. A size such as "100 nm", and a word beside a spectrum, are not labels."""
    top = grid.rows[:SEARCHED]
    corners = [row.word(0) for row in top if row.count < 2 or AXIS_HEADING.fullmatch(row.word(0)) or _is_axis(row)]
    titles = [" ".join(row.words.values()) for row in top if row.count < 2]
    named = (axis_units_named(_MEASURE.sub("", text)) for text in [*corners, *titles, grid.notes])
    return list(filter(None, named))


def _is_axis(row: CellRow) -> bool:
    return is_ordered(row.values[row.values > 0])
