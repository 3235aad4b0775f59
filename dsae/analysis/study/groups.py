"""The table that gives each file of a study its group: reading it as people save it, and finding each row's result."""

import csv
import re
import unicodedata
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from dsae.analysis.file_names import FileNames
from dsae.io.limits import MAX_TEXT_BYTES, WORKBOOK, check_archive
from dsae.io.text import ERROR, from_text, read_lines
from dsae.spectra.errors import InputError, listed, require

_SEPARATORS = "\t;,|: "
_HEADINGS = {
    "file": ("file", "files", "filename"),
    "group": ("group", "groups"),
    "replicate": ("replicate", "replicates"),
}
# A column with such a heading may well be meant as the replicates.
_LIKE_REPLICATE = re.compile(r"rep|patient|donor|animal|mouse|subject|batch", re.IGNORECASE)
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
# What spreadsheets and data frames write for a missing value. As a name, it would join files that are unrelated.
_MISSING = re.compile(rf"{ERROR.pattern}|[Nn]/[Aa]|NaN|nan|<NA>")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_WIDEST_SHEET = 200

# The cells of each row, by its line.
Cells = dict[int, list[str]]


class GroupRow(NamedTuple):
    """`replicate` is None if the table has none. `named` has the cells that settings ask for, by their keys."""

    line: int
    file: str
    group: str
    replicate: str | None
    named: Mapping[str, str] = {}


def read_groups(path: Path, named: Mapping[str, str] | None = None) -> tuple[list[GroupRow], list[str]]:
    """The rows of a text table or a workbook, and cautions about them. Anything above the headings is passed over.

    `named` has the heading that each of the keys replicate, split and dose asks for. The table need not have it.
    """
    named = named or {}
    if not path.is_file():
        raise InputError(f"{path}: there is no such table of groups: check the path")
    tables = [table for table in map(_from_headings, _readings(path)) if table]
    if not tables:
        raise InputError(f"{path}: no row has the headings file and group: start the table with file,group")
    if zipfile.is_zipfile(path) and len(tables) > 1:
        raise InputError(f"{path}: several sheets have the headings file and group: keep one")
    headings, body = tables[0]
    columns = [_meaning(heading) for heading in headings]
    if twice := [name for name in _HEADINGS if columns.count(name) > 1]:
        raise InputError(f"{path}: two columns are headed {twice[0]}: rename one")

    plain = [plain_heading(heading) for heading in headings]
    if twice := [name for name in named.values() if plain.count(plain_heading(name)) > 1]:
        raise InputError(f"{path}: two columns are headed {twice[0]}: rename one")
    places = {key: plain.index(plain_heading(name)) for key, name in named.items() if plain_heading(name) in plain}
    rows = list(_rows(path, columns, body, places))
    if len({row.group for row in rows}) < 2:
        raise InputError(f"{path}: it names fewer than two groups: add another, or leave groups= out")
    cautions = [*_near_twins("groups", (row.group for row in rows))]
    cautions += _near_twins("splits", (row.named.get("split", "") for row in rows))
    if any(row.replicate for row in rows):
        if blank := [row for row in rows if not row.replicate]:
            raise InputError(f"{path}: line {blank[0].line} has no replicate for {blank[0].file}: fill in all or none")
        cautions += _near_twins("replicates", (row.replicate or "" for row in rows))
    elif "replicate" not in named and (unread := _like_replicates(headings, places.values())):
        cautions.append(f"The column {unread[0]} is not used. Head it replicate if files that share it are related.")
    return rows, cautions


def _like_replicates(headings: list[str], used: Collection[int]) -> list[str]:
    return [
        text
        for at, text in enumerate(headings)
        if at not in used and not _meaning(text) and _LIKE_REPLICATE.search(text)
    ]


def _readings(path: Path) -> Iterator[Cells]:
    """Each sheet of a workbook, or the text as each separator splits it."""
    if zipfile.is_zipfile(path):
        yield from _sheets(path)
        return
    with path.open("rb") as file:
        is_old_excel = file.read(len(_OLD_EXCEL)) == _OLD_EXCEL
    if is_old_excel:
        raise InputError(f"{path}: it is an old or encrypted Excel file: save it as .xlsx or .csv")
    try:
        lines = [line + "\n" for line in read_lines(path)]
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: its text is damaged: save it again as CSV in UTF-8") from error
    for separator in _SEPARATORS:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            numbered = [(reader.line_num, cells) for cells in reader]
        except csv.Error:
            continue
        yield {line: [cell_text(cell) for cell in cells] for line, cells in numbered}


def _sheets(path: Path) -> list[Cells]:
    check_archive(path, MAX_TEXT_BYTES, WORKBOOK)
    openpyxl = require("openpyxl", "formats")
    sheets = []
    try:
        with path.open("rb") as file:
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = enumerate(sheet.iter_rows(values_only=True), start=1)
                sheets.append({line: [cell_text(cell) for cell in row[:_WIDEST_SHEET]] for line, row in rows if row})
    except Exception as error:
        # The library meets a damaged file with every kind of exception.
        raise InputError(f"{path}: it is damaged or not an Excel workbook: save it as .xlsx or .csv") from error
    return sheets


def cell_text(cell: Any) -> str:
    """A cell or a label as a name: whole numbers without a point, and nothing invisible."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    if isinstance(cell, datetime):
        cell = str(cell).removesuffix(" 00:00:00")
    text = unicodedata.normalize("NFC", "" if cell is None else str(cell))
    text = _INVISIBLE.sub("", text).replace("\N{NO-BREAK SPACE}", " ")
    return from_text(text.strip())


def plain_heading(heading: str) -> str:
    """Its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", heading).casefold()


def _meaning(heading: str) -> str:
    letters = plain_heading(heading)
    return next((name for name, spellings in _HEADINGS.items() if letters in spellings), "")


def _from_headings(cells: Cells) -> tuple[list[str], Cells] | None:
    """The headings and the rows below them, if there are headings."""
    for line, row in cells.items():
        if {"file", "group"} <= set(map(_meaning, row)) and not _is_title(row):
            return row, {below: values for below, values in cells.items() if below > line}
    return None


def _is_title(row: list[str]) -> bool:
    """A comment may speak of files and groups too."""
    return row[0] == "#" and len(row) > 1 + len(_HEADINGS)


def _rows(path: Path, columns: list[str], body: Cells, places: Mapping[str, int]) -> Iterator[GroupRow]:
    for line, cells in body.items():
        named = dict(zip(columns, cells, strict=False))
        file = named.get("file", "")
        group = unless_missing(named.get("group", ""))
        replicate = unless_missing(named.get("replicate", ""))
        is_heading = (_meaning(file), _meaning(group)) == ("file", "group")
        is_comment = not group and file.startswith("#")
        if is_heading or is_comment or not (file or group):
            continue
        if any(cells[len(columns) :]):
            raise InputError(f"{path}: line {line} has more cells than headings: put a split name in quotes")
        if not file or not group:
            lacking = "group" if file else "file"
            raise InputError(f"{path}: line {line} has no {lacking} for {file or group}: fill it in, or delete the row")
        asked = {key: unless_missing(cells[at]) if at < len(cells) else "" for key, at in places.items()}
        if blank := [key for key, text in asked.items() if key != "dose" and not text]:
            raise InputError(f"{path}: line {line} has no {blank[0]} for {file}: fill it in, or delete the row")
        replicate = asked.get("replicate", replicate)
        yield GroupRow(line, file, group, None if replicate in ("", "NA") else replicate, asked)


def unless_missing(cell: str) -> str:
    """Empty for what stands for a missing value."""
    return "" if _MISSING.fullmatch(cell) else cell


def _near_twins(kind: str, names: Iterable[str]) -> Iterator[str]:
    seen: dict[str, str] = {}
    for name in dict.fromkeys(names):
        plain = "".join(unicodedata.normalize("NFKC", name).casefold().split())
        twin = seen.setdefault(plain.removesuffix(".0"), name)
        if twin != name:
            yield f"{twin!r} and {name!r} count as two {kind}: spell them alike if they are one."


def match_rows(
    rows: Sequence[GroupRow], sources: Mapping[Path, str], table: Path
) -> tuple[dict[Path, GroupRow], list[str]]:
    """The row of each file, in the table's order, and cautions.

    `sources` has the raw file that each result was made from, or "". A row may name either of the two, with any ending
    or none, and with as much of its path as tells it from the others.
    """
    names = FileNames(sources)
    matched: dict[Path, GroupRow] = {}
    missing = []
    cautions = []
    for row in rows:
        fits = names.best(row.file)
        if not fits:
            missing.append(row.file)
            continue
        path, *rivals = fits
        if rivals:
            raise InputError(f"{table}: {row.file} may be {path} or {rivals[0]}: write the one that is meant")
        earlier = matched.setdefault(path, row)
        lines = f"{earlier.line} and {row.line}"
        if (earlier.group, earlier.replicate, earlier.named) != (row.group, row.replicate, row.named):
            raise InputError(f"{table}: lines {lines} both name {path}, and disagree: keep one")
        if earlier is not row:
            cautions.append(f"Lines {lines} of {table.name} both name {path.name}, which counts once.")

    unlisted = [path.name for path in sources if path not in matched]
    if missing:
        others = f", and no row names {listed(unlisted)}" if unlisted else ""
        raise InputError(f"{table}: the input has no file for {listed(missing)}{others}: mend or delete those rows")
    if unlisted:
        cautions.append(f"Left out, for want of a row in {table.name}: {', '.join(unlisted)}.")
    return matched, cautions
