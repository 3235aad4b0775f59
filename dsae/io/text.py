"""Text files: decoding them into lines, and escaping cells that a spreadsheet would take for formulas."""

import re
import warnings
from pathlib import Path

from dsae.io.limits import MAX_TEXT_BYTES, check_memory
from dsae.spectra.errors import InputError, InputWarning

# They are tried in this order, after any byte order mark. The last takes every byte. A statistical guess would misread
# short tables with names such as α-helix.
_ENCODINGS = ("utf-8", "windows-1252", "latin-1")
_CONTROLS = re.compile(r"[\0-\x08\x0e-\x19]")

ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
# A leading # is guarded too, since it would make a comment of the row.
_RISKY = re.compile(r"'*[\s=+\-@#;%!/]")


def read_lines(path: Path, quiet: bool = False) -> list[str]:
    return read_whole(path, quiet).split("\n")


def read_whole(path: Path, quiet: bool = False) -> str:
    """Read a text file, and end its lines with line feeds. Unless `quiet`, warn if its accents may be wrong."""
    check_memory(path.stat().st_size, MAX_TEXT_BYTES)
    text, encoding = _decoded(path.read_bytes())
    if "\0" in text:
        remedy = (
            "an Agilent .dat needs its .bsp beside it, and ENVI its .hdr"
            if path.suffix.lower() == ".dat"
            else "check the name, or save it as UTF-8"
        )
        raise InputError(f"{path.name} is binary, not text: {remedy}")
    if encoding in _ENCODINGS[1:] and not quiet:
        message = f"{path}: it is not UTF-8, so accents were read as Windows-1252; the numbers are not affected"
        warnings.warn(message, InputWarning, stacklevel=2)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text


def decode_start(start: bytes) -> str | None:
    """The start of a file as text, or None if it is binary."""
    text, _ = _decoded(start)
    return None if _CONTROLS.search(text) else text


def _decoded(data: bytes) -> tuple[str, str | None]:
    """The text without the padding that old programs leave at its end, and its encoding."""
    from bs4 import UnicodeDammit

    decoded = UnicodeDammit(data, user_encodings=_ENCODINGS)
    return (decoded.unicode_markup or "").rstrip("\0\x1a"), decoded.original_encoding


def as_text(cell: str) -> str:
    return "'" + cell if _RISKY.match(cell) else cell


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _RISKY.match(cell) else cell
