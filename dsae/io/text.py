"""Decoding text files."""

import re
import warnings
from pathlib import Path

from charset_normalizer import from_bytes

from dsae.errors import InputError, InputWarning
from dsae.io.limits import MAX_TEXT_BYTES, check_memory

# It keeps the numbers of any other code page too.
_WINDOWS = "cp1252"
# Given more choices, the library reads µm as Chinese.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", _WINDOWS]
_PADDING = "\0\x1a"
_CONTROLS = re.compile(r"[\0-\x08\x0e-\x19]")


def read_lines(path: Path, quiet: bool = False) -> list[str]:
    return read_whole(path, quiet).split("\n")


def read_whole(path: Path, quiet: bool = False) -> str:
    """Read a text file, and end its lines with line feeds. Unless `quiet`, warn if its accents may be wrong."""
    check_memory(path.stat().st_size, MAX_TEXT_BYTES)
    text, encoding = _decode(path.read_bytes())
    if "\0" in text:
        is_dat = path.suffix.lower() == ".dat"
        remedy = "an Agilent .dat needs its .bsp beside it, and ENVI its .hdr" if is_dat else "check the name"
        raise InputError(f"{path.name} is binary, not text: {remedy}")
    if encoding == _WINDOWS and not (quiet or text.isascii()):
        message = f"{path}: it is not UTF-8, so accents were read as Windows-1252; the numbers are not affected"
        warnings.warn(message, InputWarning, stacklevel=2)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def decode_start(start: bytes) -> str | None:
    """The start of a file as text, or None if it is binary."""
    text, _ = _decode(start)
    return None if _CONTROLS.search(text) else text


def _decode(data: bytes) -> tuple[str, str]:
    """The text and the name of its encoding."""
    match = from_bytes(data, cp_isolation=_ENCODINGS, preemptive_behaviour=False).best()
    encoding = match.encoding if match else _WINDOWS
    return data.decode(encoding, "replace").removeprefix("\ufeff").rstrip(_PADDING), encoding
