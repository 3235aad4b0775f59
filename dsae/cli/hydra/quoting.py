"""Paths as people type them. Hydra's grammar gives a meaning to spaces, brackets and accents, so they bypass it."""

import os
import re
from typing import Any

_INTERPOLATION_START = re.compile(r"(\\*)\$\{")
# Within quotes, the quote itself is written twice.
_QUOTED = re.compile(r"""'(?:[^']|'')*'|"(?:[^"]|"")*["]""")
_ITEM = re.compile(
    rf"""
    \s* (?: {_QUOTED.pattern} | \[ (?: [^][] | \[[^][]*\] )* \] ) \s* (?=,|$)  # a quoted name, or a [list]
    | (?: \$\{{[^}}]*\}} | [^,] )+  # a bare name, with commas only in an interpolation
    """,
    re.VERBOSE,
)


def read_path(text: str) -> str:
    """Return the path without its quotes. In the name of a file that exists, `${...}` is no interpolation."""
    if _exists(text):
        return str(escaped(text))
    if _QUOTED.fullmatch(text):
        quote = text[0]
        return text[1:-1].replace(2 * quote, quote)
    return text


def is_list(text: str) -> bool:
    return text.startswith("[") and text.endswith("]") and not _exists(text)


def split_at_commas(text: str) -> list[str]:
    """Split at the commas outside quotes and lists. The name of a file that exists stays whole."""
    if _exists(text):
        return [text]
    return [item.strip() for item in _ITEM.findall(text) if item.strip()]


def escaped(value: Any) -> Any:
    """Return the value with a backslash before each `${`, so that OmegaConf reads it as plain text."""
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [escaped(item) for item in value]
    return _INTERPOLATION_START.sub(r"\1\1\\${", value) if isinstance(value, str) else value


def _exists(text: str) -> bool:
    return os.path.exists(os.path.expanduser(text))
