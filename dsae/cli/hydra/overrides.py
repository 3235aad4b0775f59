"""Spreading overrides into the runs of a sweep, and applying them to a configuration.

Hydra's `compose` is not given them, since it takes any folder for a config group: a folder named `output` beside the
user's file would capture `output=`, and `model=` of `predict` would choose an architecture.
"""

import itertools
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf

from dsae.cli.hydra.quoting import is_list, read_path, split_at_commas
from dsae.errors import InputError
from dsae.settings.conf import flatten, groups_of, override_key
from dsae.settings.keys import PATH_FORMS, Form
from dsae.settings.section import Section, unknown_key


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
    if section in groups_of(settings.conf) and name == "name":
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
