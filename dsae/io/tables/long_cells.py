"""The cells of a long table, column by column: from its rows, or for a large file from pandas' compiled parser."""

import io
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dsae.io.tables.grid import COMMENTS, MISSING, CellRow, to_number, usual_width
from dsae.spectra.axis import Array

WIDEST = 12
FEWEST_CHANNELS = 3
MOSTLY = 0.5  # the share of numbers above which a column is one of numbers
_NARROWEST = 3
_MISSING_SPELLINGS = sorted({"NaN", *MISSING, *map(str.upper, MISSING), *map(str.title, MISSING)})
# Before version 3.1, pandas gets the last digit right only when asked to.
_PANDAS_VERSION = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACTLY: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS_VERSION < (3, 1) else {}


class NoLinesError(Exception):
    """A fault has to be named by its line, which the compiled parser does not keep."""


@dataclass
class LongCells:
    """The rows that hold numbers, from the first of the usual width on."""

    above: list[CellRow]
    numbers: list[Array]  # of each column, with NaN where a cell is no number
    texts: dict[int, pd.Categorical]  # of each column that has a word in it
    body: list[CellRow] | None = None

    @property
    def rows(self) -> list[CellRow]:
        if self.body is None:
            raise NoLinesError
        return self.body


def cells_from_rows(rows: list[CellRow]) -> LongCells | None:
    """Sort the cells into columns. Return None if the table is too wide, narrow or short to be a long one."""
    width = usual_width(rows)
    numeric = [i for i, row in enumerate(rows) if row.count and len(row.values) == width]
    if not _NARROWEST <= width <= WIDEST or len(numeric) < 2 * FEWEST_CHANNELS:
        return None
    body = [row for row in rows[numeric[0] :] if row.count]
    numbers = list(np.array([row.padded(width) for row in body]).T)
    worded = {column for row in body for column in row.words if column < width}
    texts = {column: pd.Categorical([row.label(column) for row in body]) for column in worded}
    return LongCells(rows[: numeric[0]], numbers, texts, body)


def cells_from_text(text: str, top: LongCells, delimiter: str, decimal: str) -> LongCells | None:
    """Parse a whole file with pandas, given the cells of its `top`. Return None if any line is irregular."""
    body = text.split("\n", top.rows[0].line - 1)[-1]
    frame = _parsed(body, top, delimiter, decimal)
    if frame is None:
        return None
    numbers = []
    texts = {}
    for column, series in frame.items():
        if column in top.texts:
            texts[column] = series.array
            numbers.append(_numbers_in(series.array, decimal))
        else:
            numbers.append(series.to_numpy())
    if not _are_plain(numbers, texts, top) or not _are_whole(body, frame, delimiter):
        return None
    filled = np.logical_or.reduce([np.isfinite(values) for values in numbers])
    if not filled.all():
        numbers = [values[filled] for values in numbers]
        texts = {column: labels[filled] for column, labels in texts.items()}
    return LongCells(top.above, numbers, texts)


def _parsed(text: str, top: LongCells, delimiter: str, decimal: str) -> pd.DataFrame | None:
    by_spaces = delimiter == " "
    if decimal == delimiter or (by_spaces and ('"' in text or not text.isascii())):
        return None
    columns = range(len(top.numbers))
    # Between spaces, a cell is empty only if its line is too short.
    missing = [spelling for spelling in _MISSING_SPELLINGS if spelling or not by_spaces]
    try:
        frame = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=r"\s+" if by_spaces else delimiter,
            decimal=decimal,
            header=None,
            skipinitialspace=True,
            dtype={column: "category" if column in top.texts else float for column in columns},
            na_values={column: missing for column in columns if column not in top.texts},
            keep_default_na=False,
            **_EXACTLY,
        )
    except ValueError:
        return None
    return frame if frame.shape[1] == len(columns) else None


def _numbers_in(labels: pd.Categorical, decimal: str) -> Array:
    return np.array([to_number(label, decimal) for label in labels.categories], float)[labels.codes]


def _are_plain(numbers: list[Array], texts: dict[int, pd.Categorical], top: LongCells) -> bool:
    """Whether no label needs trimming or marks a comment, and each column is what its top made it seem."""
    for column, labels in texts.items():
        if any(label != label.strip() or label.startswith(COMMENTS) or "\n" in label for label in labels.categories):
            return False
        if np.isfinite(numbers[column]).mean() > MOSTLY:
            return False
    # pandas takes a column of nothing but True and False for ones and zeros.
    unseen = (values for values, seen in zip(numbers, top.numbers, strict=True) if np.isnan(seen).all())
    return not any(
        np.isin(values, (0, 1)).any() and np.isin(values[~np.isnan(values)], (0, 1)).all() for values in unseen
    )


def _are_whole(text: str, frame: pd.DataFrame, delimiter: str) -> bool:
    """Whether each line has all its cells, since pandas fills up a short one with empty cells."""
    last = frame[frame.columns[-1]]
    has_empty = "" in last.array.categories if last.dtype == "category" else last.hasnans and delimiter != " "
    if not has_empty:
        return True
    labels = (series.array for _, series in frame.select_dtypes("category").items())
    quoted = sum(each.categories.str.count(re.escape(delimiter)).to_numpy()[each.codes].sum() for each in labels)
    return delimiter != " " and text.count(delimiter) == len(frame) * (frame.shape[1] - 1) + quoted
