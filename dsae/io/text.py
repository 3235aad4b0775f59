"""Text files: decoding them into lines, and escaping cells that a spreadsheet would take for formulas."""

import codecs
import re
import warnings
from pathlib import Path

from dsae.io.limits import MAX_TEXT_BYTES, check_memory
from dsae.spectra.errors import InputError, InputWarning

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HEAD = 4000  # bytes, which show the encoding
_CONTROLS = re.compile(r"[\0-\x08\x0e-\x19]")

ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
# A leading # is guarded too, since it would make a comment of the row.
_RISKY = re.compile(r"'*[\s=+\-@#;%!/]")


def read_lines(path: Path, quiet: bool = False) -> list[str]:
    return read_whole(path, quiet).split("\n")


def read_whole(path: Path, quiet: bool = False) -> str:
    """Read a text file, and end its lines with line feeds. Unless `quiet`, warn if its accents may be wrong."""
    check_memory(path.stat().st_size, MAX_TEXT_BYTES)
    data = path.read_bytes()
    encoding = _detect_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
        if "\0" not in text and not quiet:
            message = f"{path}: it is not UTF-8, so accents were read as Windows-1252; the numbers are not affected"
            warnings.warn(message, InputWarning, stacklevel=2)
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        remedy = (
            "an Agilent .dat needs its .bsp beside it, and ENVI its .hdr"
            if path.suffix.lower() == ".dat"
            else "check the name"
        )
        raise InputError(f"{path.name} is binary, not text: {remedy}")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text


def decode_start(start: bytes) -> str | None:
    """The start of a file as text, or None if it is binary."""
    text = start.decode(_detect_encoding(start), "replace").rstrip("\0\x1a")
    return None if _CONTROLS.search(text) else text


def _detect_encoding(data: bytes) -> str:
    """A statistical guess will not do: charset_normalizer misreads short UTF-8 tables with names such as α-helix."""
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    zeros = [data[start:_HEAD:2].count(0) for start in (0, 1)]
    if max(zeros) > len(data[:_HEAD]) / 3 and not min(zeros):
        return "utf-16-be" if zeros[0] else "utf-16-le"
    return "utf-8-sig"


def as_text(cell: str) -> str:
    return "'" + cell if _RISKY.match(cell) else cell


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _RISKY.match(cell) else cell
