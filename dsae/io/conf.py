"""Reading the YAML files in `conf/` without Hydra: defaults, config groups, and the comments that are the help."""

import re
from collections.abc import Iterator
from copy import deepcopy
from functools import cache
from typing import Any

import yaml

from dsae.io.files import bundled
from dsae.migrations import RETIRED_CHOICES
from dsae.spectra.errors import InputError

# Settings as plain data, as YAML and JSON hold them.
Values = dict[str, Any]

EXPERIMENT = "experiment"
# A line with a key: its indentation, the key, its value and its comment.
_KEY_LINE = re.compile(r"( *)(\w+):([^#]*)(?:# (.*))?")


def read_defaults(name: str) -> Values:
    """The values of a file, named like "predict" or "method/emsc", with its groups and the files that it includes."""
    values: Values = {}
    for included in _included(name):
        values |= read_defaults(included)
    values |= {group: read_defaults(f"{group}/{choice}") for group, choice in config_groups(name).items() if choice}
    return values | {key: deepcopy(value) for key, value in _parsed(name).items() if key != "defaults"}


def config_groups(name: str) -> dict[str, str | None]:
    """The config groups of a command or an experiment, each with the choice that it makes."""
    entries = (entry for entry in _parsed(name).get("defaults", []) if isinstance(entry, dict))
    return {group.removeprefix("override /"): choice for entry in entries for group, choice in entry.items()}


def choices(group: str) -> list[str]:
    return sorted(path.stem for path in (bundled("conf") / group).glob("*.yaml"))


def unknown_choice(group: str, name: str, known: list[str]) -> InputError:
    """Return the error for a choice that a config group does not have."""
    remedy = f"choose from {', '.join(known)}" if known else f"put {group}/{name}.yaml in your --config-dir"
    return InputError(f"{group}={name} does not exist: {RETIRED_CHOICES.get(f'{group}={name}', remedy)}")


def read_heading(name: str) -> list[str]:
    """The lines of the comment that opens a file. A command's holds its summary, and then examples."""
    return [line[2:] for line in _text(name).partition("\n\n")[0].splitlines()]


def read_help(name: str) -> dict[str, tuple[str, str]]:
    """Each dotted key's default, as it is typed, and its comment. The file's own keys come before included ones."""
    options = {}
    section = ""
    for line in filter(None, map(_KEY_LINE.fullmatch, _text(name).splitlines())):
        indent, key, value, comment = line.groups("")
        value = value.replace(" ", "")
        if not indent:
            section = "" if value else f"{key}."
        if value and key != "name":
            options[section + key] = value, comment
    for included in _included(name):
        options |= {key: option for key, option in read_help(included).items() if key not in options}
    return options


def flatten(values: Values, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every value under its dotted key, sections included."""
    for key, value in values.items():
        yield f"{prefix}{key}", value
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{key}.")


def changes_from(defaults: Values, values: Values) -> Values:
    """The part of `values` that differs from `defaults`."""
    changes = {}
    for key, value in values.items():
        if key in defaults and value == defaults[key]:
            continue
        is_section = isinstance(value, dict) and isinstance(defaults.get(key), dict)
        changes[key] = changes_from(defaults[key], value) if is_section else value
    return changes


def override_key(override: str) -> str:
    """The key of one of Hydra's overrides, such as `++seed=1`."""
    return override.partition("=")[0].lstrip("+~")


def _included(name: str) -> Iterator[str]:
    folder = "".join(name.rpartition("/")[:2])
    for entry in _parsed(name).get("defaults", []):
        if isinstance(entry, str) and entry != "_self_":
            yield entry[1:].partition("@")[0] if entry.startswith("/") else folder + entry


@cache
def _parsed(name: str) -> Values:
    return yaml.safe_load(_text(name))


def _text(name: str) -> str:
    path = bundled("conf") / f"{name}.yaml"
    if not path.is_file():
        group, _, choice = name.rpartition("/")
        raise unknown_choice(group, choice, choices(group))
    return path.read_text("utf-8")
