"""The usual prediction, whose command line can be read without the third of a second that Hydra takes."""

import re
from collections.abc import Sequence
from typing import Any

from dsae.cli.schema import Form, type_of
from dsae.workflow.defaults import settings_for
from dsae.workflow.settings import Config

_COMMAND = "predict"
# Nothing that Hydra or a path's quoting gives a meaning to.
_PATH = re.compile(r"[\w./\\:~*-]*[\w/]")
_SWITCHES = {"true": True, "false": False}


def plain_settings(command: str, arguments: Sequence[str]) -> Config | None:
    """What `compose` would give for a line of plain paths and switches. Nothing for any other line."""
    if command != _COMMAND:
        return None
    settings = settings_for(command)
    for argument in arguments:
        key, _, text = argument.partition("=")
        if key not in settings or (value := _value(key, text)) is None:
            return None
        settings[key] = value
    return settings


def _value(key: str, text: str) -> Any:
    kind, form = type_of(_COMMAND, key)
    if kind is bool:
        return _SWITCHES.get(text)
    is_path = form in (Form.PATH, Form.PATHS) and text != "null" and _PATH.fullmatch(text)
    return text if is_path else None
