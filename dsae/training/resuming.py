"""Resuming a training run: restoring its settings, and checking that they and its data are unchanged."""

import hashlib
import json
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dsae.io.conf import Values, config_groups, flatten
from dsae.io.settings import Role
from dsae.spectra.errors import InputError, InputWarning
from dsae.training.settings import TrainSettings

_AFRESH = "or give overwrite=true in place of resume=true to start afresh"


@dataclass
class Origin:
    """What a run was started with: its settings, the arguments that gave them, and checksums of what it read."""

    config: Values
    arguments: list[str] = field(default_factory=list)
    data: str = ""
    init: str | None = None

    def note_data(self, *values: Any) -> None:
        """Add arrays, or anything that JSON can hold, to the checksum of the data."""
        digest = hashlib.sha256(self.data.encode())
        for value in values:
            if isinstance(value, np.ndarray):
                digest.update(value.tobytes())
            else:
                digest.update(json.dumps(value, default=np.ndarray.tolist).encode())
        self.data = digest.hexdigest()


def read_origin(folder: Path) -> Origin | None:
    """That of the run in `folder`, or None if its checkpoint does not say."""
    from dsae.training.lightning import recorded_run

    if record := recorded_run(folder):
        return Origin(**record)
    message = f"the run in {folder} has no record of its settings, so it goes on with those given now, unchecked"
    warnings.warn(message, InputWarning, stacklevel=2)
    return None


def resumed_settings(current: TrainSettings, then: Values, typed_now: set[str], typed_then: set[str]) -> TrainSettings:
    """The settings that a run was started with, changed by those that are given now.

    A key typed now counts most, then one typed at the start, then a value that a file gives now.
    """
    now = current.as_dict()
    from_files = dict(flatten(current.changes()))
    per_run = (key for key in now if Role.PER_RUN in TrainSettings.key(key).roles)
    given = {*per_run, *typed_now, *(from_files.keys() - typed_then)}
    settings = _merged(now, then, given, "")
    for group, name in current.choices().items():
        if name == then[group]["name"]:
            continue
        # Another choice has other keys. If it was asked for, it is the conflict to report.
        from_file = name != config_groups("train")[group] and group not in typed_then
        asked_for = group in typed_now or from_file
        settings[group] = now[group] if asked_for else _own_choice(group, now, then, typed_now)
    return TrainSettings.from_values(settings)


def _own_choice(group: str, now: Values, then: Values, typed_now: set[str]) -> Values:
    """The run's own choice, with those keys typed now that it shares with the default choice."""
    own = TrainSettings.from_values(**{group: then[group]["name"]}).as_dict()[group] | then[group]
    typed = {key: value for key, value in now[group].items() if f"{group}.{key}" in typed_now}
    if foreign := typed.keys() - own.keys():
        raise InputError(f"the run has {group}={own['name']}, which has no {group}.{min(foreign)}: leave that out")
    return own | typed


def _merged(now: Values, then: Values, given: set[str], prefix: str) -> Values:
    merged: Values = {}
    for name, value in now.items():
        key = prefix + name
        if isinstance(value, dict) and isinstance(then.get(name), dict):
            merged[name] = _merged(value, then[name], given, f"{key}.")
        else:
            merged[name] = value if key in given else then.get(name, value)
    return merged


def check_same_settings(now: Origin, then: Origin, folder: Path) -> None:
    """A run may be given more epochs, and nothing else that changes what it learns."""
    before = dict(flatten(then.config))
    for key, value in flatten(now.config):
        # Files may have moved, so what was read from them is compared instead.
        may_differ = TrainSettings.key(key).roles & (Role.NEUTRAL | Role.INPUT)
        if may_differ or isinstance(value, dict) or before.get(key, value) == value:
            continue
        if key == "trainer.max_epochs" and value > before[key]:
            continue
        name = key.removesuffix(".name")
        raise InputError(
            f"the run in {folder} has {name}={before[key]}, and {name}={value} conflicts with it: "
            f"leave that out, {_AFRESH}"
        )


def check_same_inputs(now: Origin, then: Origin, folder: Path) -> None:
    if now.data != then.data:
        raise InputError(
            f"the run in {folder} was started on other spectra, references or preprocessing steps: "
            f"give it the same ones, unchanged, {_AFRESH}"
        )
    if now.init != then.init:
        raise InputError(f"the run in {folder} was started from another model: give it the same init, {_AFRESH}")
