"""Settings written as the command line that gives them."""

import os
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from dsae.cli.overrides import escaped
from dsae.io.conf import config_groups
from dsae.io.settings import PATH_FORMS, Form, Role, WritingSettings

_FIRST = ("input", "output")
# Hydra reads these as text without quotes.
_WORD = re.compile(r"(?!(null|true|false|inf|nan)$)[a-z_][\w./-]*", re.IGNORECASE | re.ASCII)
# Without quotes, the command line would read these paths as null, a list or a quoted name, or would split a list there.
_MISREAD_PATH = re.compile(r"""^null$|^['"\[]""")
_MISREAD_IN_LIST = re.compile(r"""[,{]|^['"\[\s]|\s$""")
_PLAIN_IN_POWERSHELL = re.compile(r"\w[\w=./:+-]*", re.ASCII)
# PowerShell takes the typographic ones for single quotes too.
_POWERSHELL_QUOTE = re.compile("['‘’‚‛]")


@dataclass(frozen=True)
class Command:
    """A run of `dsae`, with every one of its settings."""

    settings: WritingSettings

    @property
    def name(self) -> str:
        return self.settings.conf

    @property
    def inputs(self) -> str | list[str]:
        """The files, folders or globs of the spectra that the command reads."""
        return next((value for _, value, key in self.settings.walk() if Role.SPECTRA in key.roles), [])

    @property
    def arguments(self) -> list[str]:
        return self._arguments('"')

    def __str__(self) -> str:
        return self.for_powershell() if os.name == "nt" else shlex.join(["dsae", self.name, *self.arguments])

    def for_powershell(self) -> str:
        """Write the command with single quotes, since PowerShell before 7.3 drops double ones from arguments."""
        words = ["dsae", self.name, *self._arguments("'")]
        return " ".join(word if _PLAIN_IN_POWERSHELL.fullmatch(word) else _powershell_text(word) for word in words)

    def replacing(self) -> "Command":
        return replace(self, settings=self.settings.from_values(self.settings, overwrite=True))

    def _arguments(self, quote: str) -> list[str]:
        """The settings that are not at their defaults. Texts are put in that kind of quote."""
        defaults = config_groups(self.name)
        chosen = {group: name for group, name in self.settings.choices().items() if name != defaults[group]}
        changes = self.settings.changes()
        arguments = []
        for key in dict.fromkeys([*_FIRST, *vars(self.settings)]):
            if key in chosen:
                arguments.append(f"{key}={chosen[key]}")
            if key in changes:
                arguments += self._overrides(key, changes[key], quote)
        return arguments

    def _overrides(self, key: str, value: Any, quote: str) -> Iterator[str]:
        form = self.settings.key(key).form
        if isinstance(value, dict):
            for name, item in value.items():
                yield from self._overrides(f"{key}.{name}", item, quote)
        elif isinstance(value, str) and form in PATH_FORMS:
            yield f"{key}={_path(value, _MISREAD_PATH, quote)}"
        elif isinstance(value, list) and form is Form.PATHS:
            yield f"{key}=[{','.join(_path(name, _MISREAD_IN_LIST, quote) for name in value)}]"
        else:
            yield f"{key}={_spelled(value, quote)}"


def _path(name: str, misread: re.Pattern[str], quote: str) -> str:
    """Write a path so that the command line reads it back unchanged."""
    text: str = escaped(name)
    return quote + text.replace(quote, 2 * quote) + quote if misread.search(name) else text


def _spelled(value: Any, quote: str) -> str:
    """Write a value in Hydra's grammar."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_spelled(item, quote)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(_spelled(item, quote) for item in value)}]"
    if isinstance(value, str):
        return value if _WORD.fullmatch(value) else quote + escaped(value).replace(quote, f"\\{quote}") + quote
    return "null" if value is None else str(value).lower()


def _powershell_text(word: str) -> str:
    return "'" + _POWERSHELL_QUOTE.sub(r"\g<0>\g<0>", word) + "'"
