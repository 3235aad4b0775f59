"""Reading a command line for Hydra: its flags, its overrides with paths as typed, and the runs of a sweep.

The overrides are applied here, after Hydra has composed the rest.
Hydra's `compose` is not given them, since it takes any folder for a config group: a folder named `output` beside the
user's file would capture `output=`, and `model=` of `predict` would choose an architecture.
"""

import argparse
import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf

from dsae.io.conf import config_groups, flatten, override_key
from dsae.io.files import user_path
from dsae.io.settings import PATH_FORMS, Form, Section, unknown_key
from dsae.spectra.errors import InputError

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


@dataclass
class Request:
    """What a command line asks for."""

    command: str
    overrides: list[str] = field(default_factory=list)
    folders: list[Path] = field(default_factory=list)  # the user's own, searched before `conf`
    config_file: Path | None = None
    multirun: bool = False
    prints: bool = False  # the settings are printed, and nothing runs
    resolve: bool = False
    package: str | None = None


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}: see {self.prog} --help")


def read_request(command: str, arguments: Sequence[str]) -> Request:
    flags, overrides = _parser(command).parse_known_args(arguments)
    for argument in overrides:
        has_value = "=" in argument or argument.startswith("~")
        if argument.startswith("-") or not has_value:
            raise InputError(f"{argument!r} is not an option: write key=value, and quote a glob or a path with spaces")
    if not flags.cfg and (flags.resolve or flags.package):
        raise InputError("--resolve and --package change what --cfg prints: add --cfg job")

    folders = [user_path(name) for name in (flags.config_path, *flags.config_dir) if name]
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder: give the one that holds your .yaml files")
    file = None
    if flags.config_path and (folders[0] / f"{command}.yaml").is_file():
        file = folders[0] / f"{command}.yaml"
    if flags.config_name:
        file = _find_file(flags.config_name, folders)
    return Request(command, overrides, folders, file, flags.multirun, bool(flags.cfg), flags.resolve, flags.package)


def _find_file(name: str, folders: list[Path]) -> Path:
    for folder in folders:
        for suffix in ("", ".yaml", ".yml"):
            path = folder / f"{name}{suffix}"
            if path.suffix in (".yaml", ".yml") and path.is_file():
                return path
    raise InputError(f"there is no configuration {name}: check its name, and give its folder with --config-dir")


def _parser(command: str) -> _Parser:
    parser = _Parser(f"dsae {command}", add_help=False, allow_abbrev=False)
    parser.add_argument("--multirun", "-m", action="store_true")
    parser.add_argument("--cfg", "-c", choices=["job"])
    parser.add_argument("--resolve", action="store_true")
    parser.add_argument("--package", "-p")
    parser.add_argument("--config-name", "-cn")
    parser.add_argument("--config-path", "-cp")
    parser.add_argument("--config-dir", "-cd", action="append", default=[])
    return parser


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


def spread_sweep(settings: type[Section], overrides: list[str]) -> list[list[str]]:
    """Return the overrides of each run: one run for each combination of the values."""
    alternatives = [_alternatives(settings, override) for override in overrides]
    if not all(alternatives):
        raise InputError("the sweep has no runs: give each swept key at least one value")
    return [list(run) for run in itertools.product(*alternatives)]


def apply_override(config: DictConfig, settings: type[Section], override: str) -> None:
    """Set, add or remove one key. The settings class later refuses a key that it does not know."""
    key = override_key(override)
    text = override.partition("=")[2]
    section, _, name = key.rpartition(".")
    if section in config_groups(settings.conf) and name == "name":
        raise InputError(f"{key} is not an option here: write {section}={text}")
    if override.startswith("~"):
        values: Any = OmegaConf.to_container(config)
        if key not in dict(flatten(values)):
            raise unknown_key(key, values)
        del OmegaConf.select(config, section)[name]
    else:
        # A section keeps the keys that are not given. A table, and a band in it, is replaced whole.
        OmegaConf.update(config, key, _read_value(settings, key, text), merge=settings.key(key).is_section)


def _alternatives(settings: type[Section], override: str) -> list[str]:
    head, _, text = override.partition("=")
    key = override_key(override)
    if not text:
        return [override]
    if _is_plain_text(settings, key, text):
        return [f"{head}={item}" for item in split_at_commas(text)]
    parsed = _parse(key, text)
    if not parsed.is_sweep_override():
        return [override]
    if not parsed.is_discrete_sweep():
        raise InputError(f"{override} has no end of values: list them, or use range(...)")
    return [f"{head}={item}" for item in parsed.sweep_string_iterator()]


def _read_value(settings: type[Section], key: str, text: str) -> Any:
    form = settings.key(key).form
    if form is Form.PATHS and is_list(text):
        return [read_path(item) for item in split_at_commas(text[1:-1])]
    is_hydra_list = form is Form.PATH_OR_LIST and is_list(text)
    if _is_plain_text(settings, key, text) and not is_hydra_list:
        return None if text in ("", "null") else read_path(text)
    parsed = _parse(key, text)
    if parsed.is_sweep_override():
        raise InputError(f"{key}={text} has several values: add -m to run each, or write a [list]")
    value = parsed.value()
    return [value] if form is Form.STEPS and isinstance(value, dict) else value


def _is_plain_text(settings: type[Section], key: str, text: str) -> bool:
    """A path is taken as typed. So is the value of the user's own key, where Hydra cannot read it."""
    if settings.key(key).kind or "." in key:
        return settings.key(key).form in PATH_FORMS
    try:
        _parse(key, text)
    except InputError:
        return True
    return False


def _parse(key: str, text: str) -> Override:
    try:
        return OverridesParser.create().parse_overrides([f"key={text}"])[0]
    except HydraException as error:
        raise InputError(
            f"{key}={text} cannot be read: close its brackets, and put quotes around text with spaces"
        ) from error
