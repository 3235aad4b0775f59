"""The text of an ENVI header: `name = value`, where a list stands in braces and may span lines."""

import re
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from dsae.errors import InputError
from dsae.io.text import read_lines
from dsae.spectra.axis import Array
from dsae.system.digests import short_digest

_LINE = 100  # GDAL drops a line of over 10,000 characters
_OWN_CHECKSUM = "dsae header checksum = "


class EnviHeader(dict[str, str]):
    """Values by their names in lower case, without their braces."""

    @classmethod
    def read(cls, path: Path) -> "EnviHeader":
        lines = [line.strip() for line in read_lines(path, quiet=True)]
        lines = [line for line in lines if line and not line.startswith(";")]
        if not lines or not lines[0].startswith("ENVI"):
            raise InputError(f"{path.name} does not start with the word ENVI, as a header does: check the name")
        header = cls()
        rest = iter(lines[1:])
        for line in rest:
            name, _, value = line.partition("=")
            parts = [value.strip()]
            if parts[0].startswith("{"):
                while "}" not in parts[-1]:
                    if (following := next(rest, None)) is None:
                        raise InputError(
                            f"{path.name} is truncated: its {name.strip()} has no closing brace; copy it again"
                        )
                    parts.append(following)
                parts = ["\n".join(parts)[1:].rpartition("}")[0]]
            header[" ".join(name.lower().split())] = parts[0].strip()
        return header

    def whole(self, name: str, default: int | None = None) -> int:
        if name not in self and default is not None:
            return default
        if not re.fullmatch(r"\+?\d{1,18}", self.get(name, "")):
            raise InputError(f"its header gives {name} as {self.get(name, 'nothing')[:30]}, which is no count: mend it")
        return int(self[name])

    def words(self, name: str) -> list[str]:
        return [word.strip() for word in self[name].split(",")] if self.get(name) else []

    def numbers(self, name: str, count: int) -> Array:
        try:
            values = np.array(self[name].replace(",", " ").split(), float)
        except ValueError:
            raise InputError(f"the {name} of its header holds something that is no number: mend it") from None
        if len(values) != count:
            raise InputError(f"the {name} of its header has {len(values)} values where {count} belong: mend it")
        return values


def write_header(path: Path, fields: dict[str, Any]) -> None:
    """Lists, and text without spaces, are wrapped."""
    lines = ["ENVI"]
    for name, value in fields.items():
        if isinstance(value, list):
            items = ", ".join(str(item).replace(",", "-").replace(" ", "\0") for item in value)
            value = "{\n" + textwrap.fill(items, _LINE, break_on_hyphens=False).replace("\0", " ") + "}"
        elif len(str(value)) > _LINE:
            value = "{\n" + "\n".join(value[i : i + _LINE] for i in range(0, len(value), _LINE)) + "}"
        lines.append(f"{name} = {value}")
    text = "\n".join(lines) + "\n"
    path.write_text(f"{text}{_OWN_CHECKSUM}{short_digest(text)}\n", encoding="utf-8", newline="\n")


def is_as_written(path: Path) -> bool:
    """Whether `write_header` wrote this file, and nothing has edited it since."""
    text, _, checksum = path.read_text("utf-8", errors="replace").rpartition(_OWN_CHECKSUM)
    return checksum.strip() == short_digest(text)
