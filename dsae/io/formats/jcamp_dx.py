"""JCAMP-DX: labelled records, in blocks that may be linked.

Tables follow McDonald and Wilks, Appl. Spectrosc. 42, 151 (1988). In a compressed table, a letter stands for a sign
and a first digit. It starts a value, a difference from the last value, or a repeat count.

NTUPLES blocks follow Davies and Lampen, Appl. Spectrosc. 47, 1093 (1993).
Each record of such a block lists one value for every variable. A page's table names its two variables by symbol.

The jcamp package serves the tests as the reference for plain tables. It is not used here because it fails on
compressed ones, and allocates whatever size a header claims.
"""

import math
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import xarray as xr

from dsae.io.formats.delimited import parse_lines
from dsae.io.image import Hints, labelled
from dsae.io.limits import check_channels, check_unpacks
from dsae.io.tables.grid import is_ordered
from dsae.io.tables.layout import from_grid
from dsae.io.text import read_lines
from dsae.io.units.labels import AXIS_UNITS, TECHNIQUE_FIELD, UNITS, axis_units_named, technique_named, units_named
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning, setting

_VALUE = {letter: str(digit) for digit, letter in enumerate("ihgfedcba@ABCDEFGHI", start=-9)}
_DIFFERENCE = {letter: str(digit) for digit, letter in enumerate("rqponmlkj%JKLMNOPQR", start=-9)}
_REPEAT = {letter: str(digit) for digit, letter in enumerate("STUVWXYZs", start=1)}
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[^\s,;]")
_COMPRESSED = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]\d\d(?=\s))?|[@%A-Za-s]\d*\.?\d*|[^\s,;]")
_ONLY_IN_COMPRESSED = re.compile(r"[@%A-DF-Za-df-s]")
_DECIMAL_COMMA = re.compile(r"(?<![\d.])(?<!\d,)(\d+),(\d+)(?![\d.]|,\d)")
_ALL_COMMAS = re.compile(r"(\d+),(\d+),(-?\d+),(\d+(?:[eE][-+]?\d+)?)")  # one pair, parted by a comma too

Lines = list[tuple[int, str]]

LISTS = ("SYMBOL", "VARNAME", "VARDIM", "UNITS", "FIRST", "LAST", "FACTOR")
INHERITED = (*LISTS, "TITLE", "DATATYPE", "SAMPLINGPROCEDURE", "BLOCKID")

_EVEN_STEPS = re.compile(r"\((\w+)\+\+\((\w+)\.\.\2\)\)(?:,.*)?")
PAIRS = re.compile(r"\((\w),?(\w)\.\.\1,?\2\)(?:,.*)?")
_NOT_DECIMAL_COMMA = re.compile(r"(?<!\d),|,(?!\d)")

_TABLES = ("XYDATA", "XYPOINTS", "DATATABLE")
_PEAKS = "PEAKTABLE"
_HEADER_RECORD = re.compile(r"(?i)##\s*(TITLE|JCAMP.?DX|[XY].?(UNITS|FACTOR))\s*=")
_TABLE_RECORD = re.compile(r"(?i)\s*##\s*(XY.?(DATA|POINTS)|(DATA|PEAK).?TABLE|PEAK.?ASSIGN|NTUPLES|BLOCKS)")
_LONGEST_LIST = 2000  # characters, which bounds the work for each page
# Values are decoded one by one, so a small file is allowed fewer of them than other formats are.
_ALLOWANCE = (32 << 20, 100)
# A table of peaks is a spectrum if it has so many steps, and this share of them is so near the one before.
_FEWEST_STEPS = 30
_MOST_STEPS = 0.8
_UNEVEN = 0.1


def plain_numbers(lines: Lines) -> list[float]:
    return [_number(token, number) for number, line in lines for token in _PLAIN.findall(line)]


def without_brackets(lines: Lines) -> Lines:
    """Pairs may be written as (x,y)."""
    return [(number, re.sub(r"[()]", " ", line)) for number, line in lines]


def with_decimal_points(lines: Lines) -> Lines:
    if all(_ALL_COMMAS.fullmatch(line) for _, line in lines):
        return [(number, _ALL_COMMAS.sub(r"\1.\2 \3.\4", line)) for number, line in lines]
    return [(number, _DECIMAL_COMMA.sub(r"\1.\2", line)) for number, line in lines]


def ordinates(lines: Lines, count: int) -> tuple[list[float], dict[int, float]]:
    """The `count` values of an (X++(Y..Y)) table, and the X that each line gives for the value that it starts with."""
    # An E is an exponent in a plain table and a digit in a compressed one, and only the count may tell them apart.
    if not any(_ONLY_IN_COMPRESSED.search(line) for _, line in lines):
        tokens = [_PLAIN.findall(line) for _, line in lines]
        if sum(len(row[1:]) for row in tokens) == count and not any({"E", "e"} & set(row) for row in tokens):
            values: list[float] = []
            marks = {}
            for row in filter(None, (plain_numbers([line]) for line in lines)):
                marks[len(values)] = row[0]
                values += row[1:]
            return values, marks
    return _decompressed(lines, count)


def _decompressed(lines: Lines, count: int) -> tuple[list[float], dict[int, float]]:
    values: list[float] = []
    marks = {}
    checked = False
    for number, line in lines:
        tokens = _COMPRESSED.findall(line)
        if len(tokens) < 2:
            continue
        row, ends_in_difference = _row(tokens[1:], number, room=count + 1 - len(values))
        # After a difference, the next line repeats the last value. Some programs close with a zero instead.
        if checked and row == [0] and len(values) == count:
            break
        if checked and not math.isclose(row[0], values[-1], rel_tol=1e-9, abs_tol=1e-9):
            raise InputError(f"it is damaged: line {number} fails the file's own check of its values; export it again")
        marks[len(values) - checked] = _number(tokens[0], number)
        values += row[checked:]
        checked = ends_in_difference
    if len(values) != count:
        raise InputError(f"it is truncated or damaged: it has {len(values)} values and claims {count}; export it again")
    return values, marks


def _row(tokens: list[str], number: int, room: int) -> tuple[list[float], bool]:
    row: list[float] = []
    step = None
    for token in tokens:
        letter = token[0]
        if (letter in _DIFFERENCE or letter in _REPEAT) and not row:
            raise InputError(f"it is damaged: line {number} does not start with a value; export it again")
        if letter in _REPEAT:
            repeats = _number(_REPEAT[letter] + token[1:], number) - 1
            if len(row) + repeats > room:
                raise InputError(f"it is damaged: line {number} has more values than the file claims; export it again")
            last = row[-1]
            row += [last + (step or 0) * i for i in range(1, int(repeats) + 1)]
        elif letter in _DIFFERENCE:
            step = _number(_DIFFERENCE[letter] + token[1:], number)
            row.append(row[-1] + step)
        else:
            step = None
            row.append(_number(_VALUE.get(letter, letter) + token[1:], number))
    return row, step is not None


def _number(token: str, line: int) -> float:
    try:
        return math.nan if token == "?" else float(token)
    except ValueError:
        raise InputError(f"it is damaged: line {line} holds {token[:30]!r}, which is no number; mend it") from None


def as_plain_block(page: dict[str, str]) -> dict[str, str]:
    """The records that the page would have as a block of its own. Empty if its table is no spectrum."""
    form = "".join(page.get("DATATABLE", "").upper().split())
    table = _EVEN_STEPS.fullmatch(form) or PAIRS.fullmatch(form)
    if table is None:
        return {}
    x, y = (_variable(page, symbol) for symbol in table.groups())
    return page | {
        "TITLE": f"{page.get('TITLE', '')} {page['PAGE']}".strip(),
        "PEAKTABLE" if form.endswith(",PEAKS") else "XYDATA": form,
        "NPOINTS": page.get("NPOINTS") or y["VARDIM"] or x["VARDIM"],
        "FIRSTX": x["FIRST"],
        "LASTX": x["LAST"],
        "XFACTOR": x["FACTOR"],
        "YFACTOR": y["FACTOR"],
        "XUNITS": x["UNITS"],
        "YUNITS": y["UNITS"] or y["VARNAME"],
    }


def _variable(page: dict[str, str], symbol: str) -> dict[str, str]:
    """Its entry in each of the lists, which may stop short of it."""
    symbols = [entry.strip().upper() for entry in page.get("SYMBOL", "").split(",")]
    lists = {name: _entries(page.get(name, ""), len(symbols)) for name in LISTS}
    if symbol not in symbols:
        raise InputError(f"it is damaged: a page holds {symbol[:30]}, which its ##SYMBOL= lacks; export it again")
    column = symbols.index(symbol)
    return {name: entries[column] if column < len(entries) else "" for name, entries in lists.items()}


def _entries(text: str, count: int) -> list[str]:
    """Commas between digits are decimal if the list is too long for `count`, or has a space after its other commas."""
    listed = text.rstrip(", ")
    has_decimal_commas = "." not in listed and (listed.count(",") >= count or ", " in listed)
    return [entry.strip() for entry in (_NOT_DECIMAL_COMMA.split(listed) if has_decimal_commas else listed.split(","))]


@dataclass
class _DxBlock:
    fields: dict[str, str] = field(default_factory=dict)
    table: Lines = field(default_factory=list)
    peaks: Lines = field(default_factory=list)
    is_page: bool = False

    def number(self, name: str, default: float | None = None) -> float:
        if not self.fields.get(name) and default is not None:
            return default
        try:
            return float(self.fields[name].split()[0].replace(",", "."))
        except (KeyError, IndexError, ValueError):
            raise InputError(f"its ##{name}= is missing or is no number: export it again") from None

    @property
    def units(self) -> str | None:
        kind = units_named(self.fields.get("DATATYPE", ""))
        if kind in ("Raman", "interferogram"):
            return kind
        return units_named(self.fields.get("YUNITS", ""))

    @property
    def technique(self) -> str | None:
        """A label that starts with $ is a maker's own."""
        modes = [value for name, value in self.fields.items() if TECHNIQUE_FIELD.fullmatch(name.removeprefix("$"))]
        return technique_named(self.fields.get("YUNITS", ""), self.fields.get("DATATYPE", ""), *modes)

    @property
    def axis_units(self) -> str | None:
        stated = self.fields.get("XUNITS", "")
        return axis_units_named(stated) or (None if re.match(r"(?i)arb|$", stated) else stated)


def read_jcamp(path: Path, hints: Hints) -> xr.DataArray:
    """The blocks whose title or number is `hints.variable`, or else all that can be corrected."""
    blocks = _chosen(_with_spectra(_blocks(read_lines(path))), hints.variable)
    counts = [int(block.number("NPOINTS", 2)) for block in blocks]
    for count in counts:
        check_channels(count)
    check_unpacks(8 * sum(counts), path.stat().st_size, _ALLOWANCE)
    spectra = [_spectrum(block) for block in blocks]
    axis = spectra[0][0]
    titles = [block.fields.get("TITLE", "") for block in blocks]
    kinds = {(block.units, block.axis_units) for block in blocks}
    if len(kinds) > 1 or any(not np.array_equal(other, axis) for other, _ in spectra):
        raise InputError(
            f"its spectra have different axes or units: choose one with {setting('variable')} ({', '.join(titles)})"
        )
    values = np.array([values for _, values in spectra])
    attrs = {"units": blocks[0].units, "axis_units": blocks[0].axis_units}
    technique = technique_named(*(block.technique or "" for block in blocks))
    return labelled(values, axis, {"name": titles}, technique=technique, **attrs)


def heads_plain_table(path: Path, start: str) -> bool:
    """Whether its records are only a header, above numbers that no record announces. Shimadzu exports text so."""
    if not _HEADER_RECORD.search(start) or _TABLE_RECORD.search(start):
        return False
    lines = read_lines(path, quiet=True)
    unlabelled = sum(len(line) for line in lines if not line.lstrip().startswith(("##", "$$")))
    return 2 * unlabelled > sum(map(len, lines)) and not any(map(_TABLE_RECORD.match, lines))


def read_headed_table(path: Path, hints: Hints) -> xr.DataArray:
    """A plain table, with the units, factors and count that the records above it give."""
    lines = [line.partition("$$")[0] for line in read_lines(path)]
    records = [_record(line.strip()) for line in lines if line.lstrip().startswith("##")]
    if len({value for label, value in records if label == "YUNITS"}) > 1:
        raise InputError("its ##YUNITS= records differ: save each spectrum as a file of its own")
    header = _DxBlock(dict(records))
    if hints.axis_units is None and header.axis_units in AXIS_UNITS:
        hints = replace(hints, axis_units=header.axis_units)
    image = from_grid(parse_lines(lines), hints)
    count = image.sizes["wavenumber"]
    if (claimed := header.number("NPOINTS", count)) != count:
        raise InputError(f"it is truncated or damaged: it has {count} points and claims {claimed:g}; export it again")
    image = image.copy(data=image.values * header.number("YFACTOR", 1))
    image = image.assign_coords(wavenumber=image["wavenumber"].values * header.number("XFACTOR", 1))
    if image.shape[:-1] == (1,) and "name" not in image.coords and header.fields.get("TITLE"):
        image = image.assign_coords(name=("spectrum", [header.fields["TITLE"]]))
    stated = {"units": header.units, "axis_units": header.axis_units, "technique": header.technique}
    return image.assign_attrs({name: value for name, value in stated.items() if value})


def _record(line: str) -> tuple[str, str]:
    """The label of a line that starts with ##, without the marks that do not count, and its value."""
    name, _, value = line[2:].partition("=")
    return re.sub(r"[-\s/_]", "", name).upper(), value.strip()


def _blocks(lines: list[str]) -> list[_DxBlock]:
    blocks: list[_DxBlock] = []
    unclosed: list[_DxBlock] = []
    label = ""
    for number, line in enumerate(lines, start=1):
        line = line.partition("$$")[0].strip()
        if not line.startswith("##"):
            if line and label in _TABLES:
                unclosed[-1].table.append((number, line))
            elif line and label == _PEAKS:
                unclosed[-1].peaks.append((number, line))
            elif line and (label in LISTS or TECHNIQUE_FIELD.fullmatch(label)):
                unclosed[-1].fields[label] = f"{unclosed[-1].fields[label]} {line}"[:_LONGEST_LIST]
            continue
        label, value = _record(line)
        if label in ("PAGE", "ENDNTUPLES", "END") and unclosed and unclosed[-1].is_page:
            unclosed.pop()
        if label == "END":
            del unclosed[-1:]
            continue
        if label == "PAGE" and unclosed and "NTUPLES" in unclosed[-1].fields:
            shared = unclosed[-1].fields
            inherited = {name: shared[name][:_LONGEST_LIST] for name in INHERITED if name in shared}
            blocks.append(_DxBlock(inherited, is_page=True))
            unclosed.append(blocks[-1])
        if not unclosed or (label == "TITLE" and "TITLE" in unclosed[-1].fields):
            blocks.append(_DxBlock())
            unclosed.append(blocks[-1])
        unclosed[-1].fields[label] = value
    if any(block.table for block in unclosed) or (unclosed and label != "END"):
        raise InputError("it is truncated: a JCAMP-DX file closes with ##END=; copy it again")
    if unclosed and len(blocks) - 1 < unclosed[0].number("BLOCKS", 0):
        raise InputError("it is truncated: it has fewer blocks than its ##BLOCKS= says; copy it again")
    return blocks


def _with_spectra(blocks: list[_DxBlock]) -> list[_DxBlock]:
    """Some programs write a whole spectrum as a table of peaks, which counts where the file has no other."""
    plain = [
        _DxBlock(as_plain_block(block.fields), block.table, block.table) if block.is_page else block for block in blocks
    ]
    spectra = [block for block in plain if block.table and block.fields.keys() & {"XYDATA", "XYPOINTS"}]
    if spectra:
        return spectra
    forms = ((block, block.fields.get(_PEAKS, "").replace(" ", "").upper()) for block in plain if block.peaks)
    paired = (block for block, form in forms if PAIRS.match(form) or form in ("(XY)", "(X,Y)"))
    tables = (_DxBlock(block.fields, block.peaks) for block in paired)
    return [block for block in tables if _is_sampled(_spectrum(block)[0])]


def _is_sampled(axis: Array) -> bool:
    """Whether there are many points at regular steps, apart from rounding, as the peaks of a spectrum never are."""
    steps = np.diff(np.unique(axis))
    rounding = next((10.0**-digits for digits in range(3) if np.array_equal(axis.round(digits), axis)), 0)
    alike = abs(np.diff(steps)) <= _UNEVEN * steps[1:] + rounding
    return len(steps) >= _FEWEST_STEPS and bool(alike.mean() >= _MOST_STEPS)


def _chosen(blocks: list[_DxBlock], wanted: str | None) -> list[_DxBlock]:
    if not blocks:
        raise InputError("it holds no spectrum, and peak tables are not read: export it with ##XYDATA=")
    if wanted is not None:
        chosen = [block for block in blocks if wanted in (block.fields.get("TITLE"), block.fields.get("BLOCKID"))]
        if not chosen:
            titles = ", ".join(block.fields.get("TITLE", "") for block in blocks)
            raise InputError(f"it has no block {wanted}: its blocks are {titles}")
        return chosen
    chosen = [block for block in blocks if block.units in (None, *UNITS)] or blocks[:1]
    if len(chosen) < len(blocks):
        left = {str(block.units) for block in blocks if block.units not in (None, *UNITS)}
        warnings.warn(f"blocks of {', '.join(sorted(left))} data were left out", InputWarning, stacklevel=2)
    return chosen


def _spectrum(block: _DxBlock) -> tuple[Array, Array]:
    """A comma parts two numbers, unless the table adds up only with decimal commas."""
    pointed = replace(block, table=with_decimal_points(block.table))
    if pointed.table == block.table:
        return _decoded(block)
    with suppress(InputError):
        axis, values = _decoded(block)
        if block.fields.get("NPOINTS") or is_ordered(axis, repeats=True):
            return axis, values
    return _decoded(pointed)


def _decoded(block: _DxBlock) -> tuple[Array, Array]:
    x_factor = block.number("XFACTOR", 1)
    y_factor = block.number("YFACTOR", 1)
    if "++" not in block.fields.get("XYDATA", ""):
        numbers = np.array(plain_numbers(without_brackets(block.table)))
        if len(numbers) != 2 * block.number("NPOINTS", len(numbers) // 2):
            raise InputError("it is truncated or damaged: its pairs do not number ##NPOINTS=; export it again")
        return numbers[::2] * x_factor, numbers[1::2] * y_factor

    values, marks = ordinates(block.table, int(block.number("NPOINTS")))
    axis, step = np.linspace(block.number("FIRSTX"), block.number("LASTX"), len(values), retstep=True)
    apart = [abs(x * x_factor - axis[i]) for i, x in marks.items() if i < len(axis)]
    if max(apart) > 2 * abs(step) + abs(x_factor):
        message = f"its lines give wavenumbers up to {max(apart):.3g} from the even steps of its header, which are used"
        warnings.warn(message, InputWarning, stacklevel=2)
    return axis, np.array(values) * y_factor
