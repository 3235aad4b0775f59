"""Overrides as they were typed, rewritten in Hydra's grammar and spread into the runs of a sweep."""

import re
from collections.abc import Collection

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException

from dsae.cli.hydra.config_source import ConfigFiles
from dsae.cli.hydra.flags import Request
from dsae.cli.hydra.quoting import braces_in_names, spell_path, split_at_commas
from dsae.errors import InputError
from dsae.settings.conf import EXPERIMENT, override_key
from dsae.settings.keys import PATH_FORMS, Form

_SWEEP_FUNCTION = re.compile(r"(range|choice|glob|sort|shuffle|interval)\(.*\)")
_KEY = re.compile(r"(\+{0,2}|~)[^\s=+~]+")


class Overrides:
    """The overrides of one command line."""

    def __init__(self, request: Request, source: ConfigFiles, loader: ConfigLoader) -> None:
        self._request = request
        self._source = source
        self._parser = OverridesParser.create(loader)
        values = (override.partition("=")[2] for override in request.overrides)
        self._literal: Collection[str] = braces_in_names(value for value in values if "${" in value)

    def of_each_run(self) -> list[list[str]]:
        spelled = [line for typed in self._request.overrides for line in self._spell(typed)]
        if not self._request.multirun:
            return [[self._with_known_choice(line) for line in spelled]]
        parsed = [self._parse(line) for line in spelled]
        for override in parsed:
            if override.is_sweep_override() and not override.is_discrete_sweep():
                raise InputError(f"{override.input_line} has no end of values: list them, or use range(...)")
        runs = BasicSweeper.split_arguments(parsed, max_batch_size=None)
        if not any(runs):
            raise InputError("the sweep has no runs: give each swept key at least one value")
        # The sweeper writes a bare ~key with a value of null.
        return [[self._with_known_choice(re.sub(r"^(~.*)=null$", r"\1", line)) for line in run] for run in runs[0]]

    def _spell(self, typed: str) -> list[str]:
        head, equals, text = typed.partition("=")
        key = override_key(typed)
        if not _KEY.fullmatch(head):
            raise InputError(f"{typed!r} is not an option: write key=value, with no space before the =")
        if key in self._source.groups or key == EXPERIMENT:
            return [self._single(typed.lstrip("+"))]
        group, _, leaf = key.partition(".")
        if group in self._source.groups and leaf == "name":
            raise InputError(f"{key} is not an option here: write {group}={text}")

        known = self._source.settings.key(key)
        kind, form = known.kind, known.form
        in_table = self._source.settings.key(key.rpartition(".")[0]).form is Form.TABLE
        if in_table and "/" in key:
            raise InputError(f"{key}: a / marks a ratio: name the band without it, and list ratios in ratios=")
        if head.startswith("~"):
            # Hydra cannot delete a key whose value is null.
            return [f"++{key}=0", typed] if kind and not equals else [self._single(typed)]
        if kind or in_table:
            # With or without a +, and whether or not the user's files have it.
            head = f"++{key}"
        if form in PATH_FORMS:
            return [f"{head}={self._paths(text, form)}"]
        if kind is None and not in_table and not self._is_readable(text):
            return [f"{head}={self._paths(text, Form.PATH_OR_LIST)}"]
        if form is Form.STEPS and text.startswith("{") and not self._parse(typed).is_sweep_override():
            text = f"[{text}]"
        line = self._single(f"{head}={text}")
        if in_table:
            # Hydra cannot merge a {table} with a [list], so the old value goes first.
            # A sweep keeps only the last value of a key, so there it has to be deleted.
            table, _, name = key.rpartition(".")
            must_delete = self._request.multirun and name in self._source.defaults.get(table, ())
            return [f"~{key}" if must_delete else f"{head}=0", line]
        # Hydra would merge a table into the default one.
        return [f"~{key}", line] if form is Form.TABLE else [line]

    def _paths(self, text: str, form: Form) -> str:
        if not self._request.multirun:
            return spell_path(text, form, self._literal)
        if _SWEEP_FUNCTION.fullmatch(text):
            return text
        return ",".join(spell_path(item, form, self._literal) for item in split_at_commas(text) or [""])

    def _is_readable(self, text: str) -> bool:
        try:
            override = self._parse(f"key={text}")
        except InputError:
            return False
        return self._request.multirun or not override.is_sweep_override()

    def _single(self, line: str) -> str:
        """The line, if Hydra can read it, and it sweeps only where a sweep was asked for."""
        if self._parse(line).is_sweep_override() and not self._request.multirun:
            raise InputError(f"{line.lstrip('+')} has several values: add -m to run each, or write a [list]")
        return line

    def _parse(self, line: str) -> Override:
        try:
            return self._parser.parse_overrides([line])[0]
        except HydraException as error:
            raise InputError(
                f"{line.lstrip('+')} cannot be read: close its brackets, and put quotes around text with spaces"
            ) from error

    def _with_known_choice(self, line: str) -> str:
        """A group's choice as its file is named, so that ME-EMSC finds me_emsc."""
        group, _, text = line.partition("=")
        if group not in self._source.groups and group != EXPERIMENT:
            return line
        if group == EXPERIMENT and text == "null":
            return f"{group}=[]"
        name = text.strip("'\"")
        choices = self._source.choices(group)
        for spelling in (name, name.replace("-", "_").lower()):
            if spelling in choices or self._source.find(f"{group}/{spelling}"):
                return f"{group}='{spelling}'"
        remedy = f"choose from {', '.join(choices)}" if choices else f"put {group}/{name}.yaml in your --config-dir"
        raise InputError(f"{line} does not exist: {remedy}")
