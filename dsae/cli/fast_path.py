"""Reading the usual `predict` line without Hydra, which is slow to import and to start."""

import re
from collections.abc import Sequence

from dsae.settings.commands import PredictSettings
from dsae.settings.keys import Form

# Nothing that Hydra or a path's quoting gives a meaning to.
_PATH = re.compile(r"[\w./\\:~*-]*[\w/]")


def settings_without_hydra(command: str, arguments: Sequence[str]) -> PredictSettings | None:
    """Return the settings of a `predict` line that has only plain paths and switches, and None for any other line."""
    values = {}
    for argument in arguments:
        name, _, text = argument.partition("=")
        key = PredictSettings.key(name)
        is_path = key.form in (Form.PATH, Form.PATHS) and text != "null" and _PATH.fullmatch(text)
        is_switch = key.kind is bool and text in ("true", "false")
        if "." in name or not (is_path or is_switch):
            return None
        values[name] = text == "true" if is_switch else text
    return PredictSettings.of(values) if command == PredictSettings.conf else None
