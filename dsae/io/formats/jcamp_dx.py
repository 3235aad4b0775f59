"""JCAMP-DX: labelled records, in blocks that may be linked.

The jcamp package serves the tests as the reference for plain tables. It is not used here because it fails on
compressed ones, and allocates whatever size a header claims.
"""

import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

from dsae.axis import Array
from dsae.errors import InputError, InputWarning
from dsae.io.formats.jcamp_pages import INHERITED, LISTS, as_plain_block
from dsae.io.formats.jcamp_values import Lines, ordinates, plain_numbers
from dsae.io.image import Hints, labelled
from dsae.io.labels import UNITS, axis_units_named, units_named
from dsae.io.limits import check_channels, check_unpacks
from dsae.io.text import read_lines

_TABLES = ("XYDATA", "XYPOINTS", "DATATABLE")
_LONGEST_LIST = 2000  # characters, which bounds the work for each page
# Values are decoded one by one, so a small file is allowed fewer of them than other formats are.
_ALLOWANCE = (32 << 20, 100)


@dataclass
class _Block:
    fields: dict[str, str] = field(default_factory=dict)
    table: Lines = field(default_factory=list)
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
        raise InputError(f"its spectra have different axes or units: choose one with variable= ({', '.join(titles)})")
    values = np.array([values for _, values in spectra])
    return labelled(values, axis, {"name": titles}, units=blocks[0].units, axis_units=blocks[0].axis_units)


def _blocks(lines: list[str]) -> list[_Block]:
    blocks: list[_Block] = []
    unclosed: list[_Block] = []
    label = ""
    for number, line in enumerate(lines, start=1):
        line = line.partition("$$")[0].strip()
        if not line.startswith("##"):
            if line and label in _TABLES:
                unclosed[-1].table.append((number, line))
            elif line and label in LISTS:
                unclosed[-1].fields[label] = (unclosed[-1].fields[label] + line)[:_LONGEST_LIST]
            continue
        name, _, value = line[2:].partition("=")
        label = re.sub(r"[-\s/_]", "", name).upper()
        if label in ("PAGE", "ENDNTUPLES", "END") and unclosed and unclosed[-1].is_page:
            unclosed.pop()
        if label == "END":
            del unclosed[-1:]
            continue
        if label == "PAGE" and unclosed and "NTUPLES" in unclosed[-1].fields:
            shared = unclosed[-1].fields
            inherited = {name: shared[name][:_LONGEST_LIST] for name in INHERITED if name in shared}
            blocks.append(_Block(inherited, is_page=True))
            unclosed.append(blocks[-1])
        if not unclosed or (label == "TITLE" and "TITLE" in unclosed[-1].fields):
            blocks.append(_Block())
            unclosed.append(blocks[-1])
        unclosed[-1].fields[label] = value.strip()
    if any(block.table for block in unclosed) or (unclosed and label != "END"):
        raise InputError("it is truncated: a JCAMP-DX file closes with ##END=; copy it again")
    if unclosed and len(blocks) - 1 < unclosed[0].number("BLOCKS", 0):
        raise InputError("it is truncated: it has fewer blocks than its ##BLOCKS= says; copy it again")
    return blocks


def _with_spectra(blocks: list[_Block]) -> list[_Block]:
    plain = (_Block(as_plain_block(block.fields), block.table) if block.is_page else block for block in blocks)
    return [block for block in plain if block.table and block.fields.keys() & {"XYDATA", "XYPOINTS"}]


def _chosen(blocks: list[_Block], wanted: str | None) -> list[_Block]:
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


def _spectrum(block: _Block) -> tuple[Array, Array]:
    x_factor = block.number("XFACTOR", 1)
    y_factor = block.number("YFACTOR", 1)
    if "++" not in block.fields.get("XYDATA", ""):
        numbers = np.array(plain_numbers(block.table))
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
