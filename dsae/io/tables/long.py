"""A table in long format: one value in each row, beside its wavenumber and its spectrum's position or name."""

import warnings
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from dsae.io.image import placed
from dsae.io.tables.axes import RANGES
from dsae.io.tables.grid import CellRow, checked_numbers, is_count, is_ordered, on_axis
from dsae.io.tables.long_cells import FEWEST_CHANNELS, MOSTLY, LongCells
from dsae.io.tables.roles import (
    AXIS_HEADING,
    CONDITION,
    POSITION,
    SETTING,
    label_name,
    position_headings_units,
    warn_of_label,
    with_names,
)
from dsae.io.tables.wide import check_numbers, heading_number
from dsae.io.units.labels import axis_units_named, units_headed
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning

Labels: TypeAlias = Array | pd.Categorical  # one for each line
_MOST_AXES = 4  # that were merged into one


def from_long(cells: LongCells, notes: str, units: str) -> tuple[xr.DataArray, str] | None:
    """The spectra and the heading of their values. None for a table of another form."""
    table = list(cells.numbers)
    headings = _headings(cells.above, notes, len(table))
    if (found := _axis_column(cells, headings, units)) is None:
        return None
    column = found[0]
    table[column] = found[1]

    for c in (column, *(c for c, heading in enumerate(headings) if POSITION.fullmatch(heading))):
        if not np.isfinite(table[c]).all():
            check_numbers(cells.rows, c, table[c], headings[c] or "wavenumber")
    channel, axis = pd.factorize(table[column])
    filled = (c for c, values in enumerate(table) if c in cells.texts or not np.isnan(values).all())
    labels = {c: _labels(cells, c) for c in filled if c != column and not is_count(table[c])}
    labels = _without_channel_labels(labels, headings, channel)
    most = np.bincount(channel).max()
    conditions = {c: labels.pop(c) for c in list(labels) if CONDITION.fullmatch(headings[c])}
    numeric_columns = [c for c, values in labels.items() if values.dtype.kind == "f"]
    varying = [c for c in numeric_columns if units_headed(headings[c]) or _has_more_than(labels[c], most)]
    keys = {c: values for c, values in labels.items() if c not in varying}
    # A temperature may drift during a spectrum, so it tells spectra apart only where nothing else does.
    if conditions and (not keys or np.bincount(_cells(_spectrum_numbers(keys), channel)).max() > 1):
        keys |= {c: values for c, values in conditions.items() if not _has_more_than(values, most)}
    if not keys or not varying:
        return None
    if len(varying) > 1:
        varying = _without_indices_and_settings(varying, labels, headings)
    if len(varying) > 1:
        places = ", ".join(str(c + 1) for c in varying)
        raise InputError(f"it has a row for each wavenumber of each spectrum, and values in columns {places}: keep one")
    spectrum = _spectrum_numbers(keys)
    axis, channel = _with_shared_repeats(axis, channel, spectrum)
    listed = table[varying[0]] if cells.body is None else checked_numbers(cells.body, np.array(varying))[:, 0]
    values = _spread(listed, spectrum, channel, axis, cells)

    first = _firsts(spectrum)
    keys |= {c: listed for c, listed in conditions.items() if _follows(listed, first[spectrum])}
    coords = _coords({c: _plain(values[first]) for c, values in keys.items()}, headings)
    order = np.argsort(axis)[:: 1 if axis[0] < axis[axis != axis[0]][0] else -1]
    image = placed(values[:, order], axis[order], coords, position_units=position_headings_units(headings))
    return image, headings[varying[0]]


def _without_channel_labels(labels: dict[int, Labels], headings: list[str], channel: Array) -> dict[int, Labels]:
    """Drop the columns that only name the channel again, by its number or its wavelength."""
    first = _firsts(channel)

    def names_channel(values: Labels, heading: str) -> bool:
        if values.dtype.kind != "f" or units_headed(heading) or not is_ordered(values[first]):
            return False
        return _follows(values, first[channel])

    return {c: values for c, values in labels.items() if not names_channel(values, headings[c])}


def _without_indices_and_settings(columns: list[int], labels: dict[int, Labels], headings: list[str]) -> list[int]:
    """The columns that may hold the spectra, beside a count of rows that skips some, or a standard deviation."""
    kept = [c for c in columns if not (labels[c] == np.rint(labels[c])).all() or not is_ordered(labels[c])]
    settings = [c for c in kept if SETTING.fullmatch(headings[c])]
    kept = [c for c in kept if c not in settings]
    if len(kept) != 1:
        return kept or columns
    for c in settings:
        warn_of_label(f"column {c + 1}", headings[c])
    return kept


def _has_more_than(values: Labels, most: int) -> bool:
    """Whether there are more than `most` distinct values. The start of a column is often enough to tell."""
    return len(pd.unique(values[: 4 * most])) > most or len(pd.unique(values)) > most


def _follows(values: Labels, leaders: Array) -> bool:
    """Whether each line has the same value as the line that `leaders` names for it."""
    return bool((values == values[leaders]).all())


def _plain(labels: Labels) -> Array:
    return np.array(labels.tolist()) if isinstance(labels, pd.Categorical) else labels


def _spectrum_numbers(keys: dict[int, Labels]) -> Array:
    """For each line, the number of the spectrum that its labels name, in the order in which they appear."""
    spectrum, *others = (pd.factorize(values, use_na_sentinel=False)[0] for values in keys.values())
    for codes in others:
        spectrum = pd.factorize(spectrum * (codes.max() + 1) + codes)[0]
    return spectrum


def _firsts(numbers: Array) -> Array:
    """The first line of each number, of numbers that count up as they appear."""
    highest = np.maximum.accumulate(numbers)
    return np.searchsorted(highest, np.arange(highest[-1] + 1))


def _cells(spectrum: Array, channel: Array) -> Array:
    """For each line, a small number that it shares with the lines of the same spectrum and wavenumber."""
    cell = spectrum * (channel.max() + 1) + channel
    return cell if cell.max() < 2 * len(cell) else pd.factorize(cell)[0]


def _with_shared_repeats(axis: Array, channel: Array, spectrum: Array) -> tuple[Array, Array]:
    """The axis and the channel of each line, with a channel for each repeat if all spectra repeat the same few."""
    cell = _cells(spectrum, channel)
    listings = np.bincount(cell)
    if listings.max() == 1:
        return axis, channel
    each = np.zeros(len(axis), int)
    each[channel] = listings[cell]
    are_shared = len(cell) == each.sum() * (spectrum.max() + 1) and (each[channel] == listings[cell]).all()
    if each.min() == each.max() or not are_shared:
        return axis, channel
    rank = np.empty(len(cell), int)
    rank[np.argsort(cell, kind="stable")] = np.arange(len(cell)) - np.repeat(np.cumsum(listings) - listings, listings)
    return np.repeat(axis, each), (np.cumsum(each) - each)[channel] + rank


def _headings(above: list[CellRow], notes: str, width: int) -> list[str]:
    """A row of units may stand below the one that names the columns."""
    rows = [[row.label(c) for c in range(width)] for row in above if len(row.values) == width]
    if rows:
        return max(reversed(rows), key=lambda words: sum(map(_is_known, words)))
    commented = [word.strip("#") for word in notes.rpartition("\n")[2].replace(",", " ").split() if word.strip("#")]
    return commented if len(commented) == width else [""] * width


def _is_known(heading: str) -> bool:
    return bool(POSITION.fullmatch(heading) or units_headed(heading) or heading.lower().startswith("wave"))


def _axis_column(cells: LongCells, headings: list[str], units: str) -> tuple[int, Array] | None:
    """Find the column of recurring wavenumbers, and its values. Without a heading, it must be the last but one."""
    limits = RANGES[units]
    named = [c for c, heading in enumerate(headings) if AXIS_HEADING.fullmatch(heading)]
    named.sort(key=lambda c: axis_units_named(headings[c]) != units)
    last = max((c for c, values in enumerate(cells.numbers) if np.isfinite(values).any()), default=0)
    for column in named or [max(last - 1, 0)]:
        values = _axis_values(cells, column)
        distinct = np.sort(pd.unique(values))
        distinct = distinct[np.isfinite(distinct)]
        recur = FEWEST_CHANNELS <= len(distinct) <= np.count_nonzero(np.isfinite(values)) / 1.5
        if recur and on_axis(distinct, limits).all():
            # Positions start near zero too, so an axis with no heading must lie mostly within the limits.
            return (column, values) if named or np.quantile(distinct, 0.1) >= limits[0] else None
    return None


def _axis_values(cells: LongCells, column: int) -> Array:
    """A wide table that was melted keeps its headings, such as X1650."""
    if column in cells.texts:
        labels = cells.texts[column]
        numbers = np.array([heading_number(label) for label in labels.categories])
        if np.isfinite(numbers).all():
            return numbers[labels.codes]
    return cells.numbers[column]


def _labels(cells: LongCells, column: int) -> Labels:
    """Text if the column has words, unless they are a few among many different numbers."""
    numbers = cells.numbers[column]
    if column not in cells.texts:
        return numbers
    is_numeric = np.isfinite(numbers).mean() > MOSTLY and _has_more_than(numbers, len(numbers) // FEWEST_CHANNELS)
    return numbers if is_numeric else cells.texts[column]


def _spread(listed: Array, spectrum: Array, channel: Array, axis: Array, cells: LongCells) -> Array:
    """Arrange the values as (spectra, channels). Spectra from different instruments may lack some channels."""
    shape = (int(spectrum.max()) + 1, int(channel.max()) + 1)
    if shape[0] * shape[1] > _MOST_AXES * len(listed):
        raise InputError("its spectra do not share their wavenumbers: save them on one axis, or as separate files")
    cell = spectrum * shape[1] + channel
    if np.bincount(cell).max() > 1:
        line = cells.rows[pd.Index(cell).duplicated().argmax()].line
        raise InputError(f"line {line} repeats a wavenumber of its spectrum: remove it, or tell the spectra apart")
    row_counts = np.bincount(spectrum)
    if row_counts.min() < shape[1] / 2:
        lines = np.flatnonzero(spectrum == row_counts.argmin())
        if len(lines) < FEWEST_CHANNELS or np.ptp(axis[channel[lines]]) < np.ptp(axis) / 2:
            raise InputError(
                f"line {cells.rows[lines[0]].line} starts a spectrum that has only {len(lines)} of the {shape[1]} "
                "wavenumbers: the file is truncated, or that line's name or position needs mending"
            )
    values = np.full(shape, np.nan)
    values.ravel()[cell] = listed
    if absent := values.size - len(listed):
        message = f"{absent} values have no row and are NaN: check that the file is complete"
        warnings.warn(message, InputWarning, stacklevel=2)
    return values


def _coords(labels: dict[int, Array], headings: list[str]) -> dict[str, Array]:
    """The labels by heading. Two unheaded columns of numbers are x and y, and the first of text is also `name`."""
    texts = [c for c, values in labels.items() if values.dtype.kind != "f"]
    if not any(headings) and not texts and len(labels) == 2:
        return dict(zip("xy", labels.values(), strict=True))
    coords = {name: values for c, values in labels.items() if (name := label_name(headings[c], is_text=c in texts))}
    named = min(texts, key=lambda c: headings[c].lower() != "name", default=None)
    return coords if named is None else with_names(coords, labels[named])
