"""What the parts of a table mean: the units in its headings, and whether numbers are a spectrum, an axis or a label.

Units and the technique are read from titles, headings and comments, but never from a sample's name.
"""

import re
import unicodedata
import warnings
from collections.abc import Iterable

import numpy as np

from dsae.io.tables.grid import LOWEST_WAVENUMBER, CellGrid, CellRow, is_ordered
from dsae.io.units.labels import (
    TECHNIQUE_FIELD,
    axis_units_named,
    length_units_named,
    technique_headed,
    technique_named,
    units_headed,
    units_named,
)
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.status import MAPS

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

_LENGTH = r"[_ ./]*[(\[]?(?:[uµμmn]m|microns?|px|pixels?)[)\]]?"
POSITION = re.compile(
    rf"(?:(?:map|pos|position|stage|pixel)[_ .]?)?([xy])(?:[_ .]?(?:pos\w*|coord\w*))?(?:{_LENGTH})?", re.IGNORECASE
)
NAMING = re.compile(r"(sample|spectrum|file)?[_ ]?(name|id|no\.?|number)?", re.IGNORECASE)
_UNIT = r"(?:[_ ]*(?:[(\[\uff08].{1,8}[)\]\uff09]|°?[ckf]|deg_?c|[muµ]?s|sec|min|%|[uµμm]m|m?bar|[hk]?pa))?"
# Of the measurement. No spectrum is named so.
CONDITION = re.compile(
    r"(?:(?:sample|stage|room)[_ ])?(?:temp(?:erature)?|(?:elapsed[_ ])?time(?:stamp)?|date|humidity|pressure"
    rf"|topo(?:graphy)?|height|deflection|attenuation|laser[_ ]power){_UNIT}",
    re.IGNORECASE,
)
# A spectrum might be named so, unless it is constant or another column is headed as the measured quantity.
SETTING = re.compile(
    r"(?:(?:stage[_ ])?z|focus|row|col(?:umn)?|index|channel|point|angle|gain|power|ph|st(?:d|dev)|sd|error|flag|valid"
    rf"|thickness|aperture|scans|resolution|replicate|dose|concentration|phase|dc){_UNIT}",
    re.IGNORECASE,
)
# A probe microscope records such channels beside its signal.
_OTHER_UNIT = re.compile(r".*[(\[](?:[pnuµμm]m|deg(?:rees?)?|°|rad|[km]?hz|[muµ]?w|[pn]n)[)\]]\W*\d*", re.IGNORECASE)
# A column of text under one of these names would be taken for a part of a result.
_RESERVED = (*MAPS, "spectra", "spectrum", "wavenumber", "wavenumbers", "provenance", "x", "y", "AB", "wh")
_VALUES = re.compile(r"values?|intensity|signal|amplitude|mean|average", re.IGNORECASE)
_WORDS = re.compile(r"\D+")
_SUFFIX = re.compile(r"[._ ]?\d{1,3}$")  # as pandas tells equal headings apart

_PROBES = 32  # values of each series that are looked at first
_FEWEST_ON_AXIS = 3
_FEWEST_IN_RAMP = 8
_NEAR_AXIS = 0.1  # of its range
_ROUNDED = 0.02  # of a step, by which a repeat of the axis may differ from it
_WAVELENGTHS = (1e4, 1e7)  # of 1 cm⁻¹, in µm and nm
_ENERGIES = (1.23984e-4, 0.123984, 0.0299792)  # of 1 cm⁻¹, in eV, meV and THz
_CONVERTED = 1e-3  # the relative error of a converted axis
_LONGEST_WAVELENGTH = (2.0, 60.0)  # of an axis in µm
_EVEN = 0.01  # of the range
_FAR_ABOVE = 5.0  # times the largest value of the spectra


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
    headed = (row for row in top if row.word(0))
    corners = [row.word(0) for row in headed if row.count < 2 or AXIS_HEADING.fullmatch(row.word(0)) or _is_axis(row)]
    titles = [" ".join(row.words.values()) for row in top if row.count < 2]
    named = (axis_units_named(_MEASURE.sub("", text)) for text in [*corners, *titles, grid.notes])
    return list(filter(None, named))


def _is_axis(row: CellRow) -> bool:
    return is_ordered(row.values[row.values > 0])


def names_axis(heading: str) -> bool:
    return bool(AXIS_HEADING.fullmatch(heading) or AXIS_HEADING.fullmatch(_SUFFIX.sub("", heading)))


def heads_labels(heading: str) -> bool:
    return bool(heading and (POSITION.fullmatch(heading) or NAMING.fullmatch(heading)))


def may_be_axes(series: Array, headings: list[str]) -> Array:
    """Mask over (series, channels) that rules out nearly all spectra at a glance, since they rise and fall."""
    steps = np.diff(series[:, :: max(1, series.shape[1] // _PROBES)], axis=1)
    is_headed = np.array([bool(heading) and names_axis(heading) for heading in headings])
    return is_headed | (np.minimum((steps > 0).sum(axis=1), (steps < 0).sum(axis=1)) <= 1)


def repeats_axis(values: Array, axis: Array) -> bool:
    """Whether the values are the axis again, perhaps rounded, cut short, or in other units."""
    known = np.isfinite(values)
    if np.count_nonzero(known) < min(_FEWEST_ON_AXIS, len(axis)):
        return False
    first = known.argmax()
    slack = _ROUNDED * abs(axis[-1] - axis[0]) / len(axis)
    if abs(values[first] - axis[first]) <= slack:
        return bool((abs(values - axis)[known] <= slack).all())
    return _is_constant((values * axis)[known], _WAVELENGTHS) or _is_constant((values / axis)[known], _ENERGIES)


def _is_constant(factors: Array, constants: tuple[float, ...]) -> bool:
    near = (constant for constant in constants if abs(factors[0] / constant - 1) < _CONVERTED)
    return any(abs(factors / constant - 1).max() < _CONVERTED for constant in near)


def is_other_axis(values: Array, heading: str, axis: Array) -> bool:
    """Whether the values are ordered, and are headed, sized or spaced as an axis is. Blanks or zeros may pad them."""
    listed = values[np.isfinite(values) & (values != 0)]
    if len(listed) < min(_FEWEST_ON_AXIS, len(axis)):
        return False
    if not is_ordered(listed, repeats=True):
        # A laser may visit its wavenumbers in any order.
        return names_axis(heading) and bool(listed.min() > LOWEST_WAVENUMBER)
    if names_axis(heading) or listed.max() > LOWEST_WAVENUMBER:
        return True
    is_near = len(values) == len(axis) and abs(values - axis).max() < _NEAR_AXIS * np.ptp(axis)
    low, high = _LONGEST_WAVELENGTH
    in_micrometres = len(listed) >= _FEWEST_IN_RAMP and listed.min() > 0 and low < listed.max() < high
    return bool(is_near or (in_micrometres and (_is_ramp(listed) or _is_ramp(1 / listed))))


def _is_ramp(values: Array) -> bool:
    return bool(abs(values - np.linspace(values[0], values[-1], len(values))).max() < _EVEN * np.ptp(values))


def second_axis_error(place: str) -> InputError:
    return InputError(f"{place} is a second, different axis: save spectra that share no axis as separate files")


def are_labels(series: Array, headings: list[str], before_axis: Array | bool = False) -> Array:
    """Mask over (series, channels) of those that describe the spectra and are none themselves.

    A constant series with no sign of being a label is a dead spectrum, and keeps its place.
    """
    lowest = np.fmin.reduce(series, axis=1)
    highest = np.fmax.reduce(series, axis=1)
    constant = lowest == highest

    def headed(pattern: re.Pattern[str]) -> Array:
        return np.array([bool(heading and pattern.fullmatch(heading)) for heading in headings])

    labels = headed(CONDITION) | (constant & (headed(NAMING) | before_axis))
    quantities = np.array([bool(heading and units_headed(heading)) for heading in headings])
    if quantities.any():
        labels |= headed(_OTHER_UNIT)
        labels |= ~quantities & (lowest > _FAR_ABOVE * np.fmax.reduce(abs(series[quantities]), axis=None))
    settings = headed(POSITION) | headed(SETTING)
    varying = np.flatnonzero(~constant & ~labels & ~settings)
    if all(quantities[i] or _VALUES.fullmatch(headings[i]) for i in varying) and len(varying):
        like_spectra = np.isin(headings, [headings[i] for i in varying])
        labels |= settings | (constant & ~like_spectra & ~quantities)
    labels |= constant & settings
    if len(varying):
        far_above = constant & (highest > _FAR_ABOVE * np.fmax.reduce(np.fmax(-lowest, highest)[varying]))
        # Among many spectra it may be a dead pixel, which is numbered or unnamed.
        labels |= far_above & (len(varying) == 1 or headed(_WORDS))
    return labels & ~labels.all()


def label_coords(labels: list[tuple[str, str, Array]], count: int) -> dict[str, Array]:
    """From the place, heading and values of each label, those that hold one value for all `count` spectra."""
    coords = {}
    for place, heading, values in labels:
        warn_of_label(place, heading)
        if label_name(heading) and np.nanmin(values, initial=np.inf) == np.nanmax(values, initial=-np.inf):
            coords[label_name(heading)] = np.full(count, np.nanmin(values))
    return coords


def warn_of_label(place: str, heading: str) -> None:
    named = f"{place} ({heading[:30]})" if heading else place
    warnings.warn(f"{named} is taken for a label, not a spectrum", InputWarning, stacklevel=3)


def label_name(heading: str, is_text: bool = False) -> str:
    """The name of the coordinate that holds the labels under a heading."""
    name = re.sub(r"\W+", "_", unicodedata.normalize("NFC", heading)).strip("_")
    if is_text:
        return f"{name}_label" if name in _RESERVED else name
    position = POSITION.fullmatch(heading)
    return position[1].lower() if position else name


def position_headings_units(headings: Iterable[str]) -> str | None:
    """The unit in headings such as "Stage X (µm)"."""
    return length_units_named(*filter(POSITION.fullmatch, headings))


def with_names(labels: dict[str, Array], names: Array) -> dict[str, Array]:
    """The labels with a `name` for each spectrum. A column headed "Name" is that already, and is not kept twice."""
    return {"name": names} | {key: values for key, values in labels.items() if key.lower() != "name"}
