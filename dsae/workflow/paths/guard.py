"""The files that a run's settings name: protecting them from being overwritten, and naming them without folders."""

import os
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from dsae.errors import InputError
from dsae.io.companions import files_read
from dsae.preprocess.steps import SPECTRUM_ARGUMENTS
from dsae.settings.commands import CommandSettings
from dsae.settings.conf import Values
from dsae.settings.keys import Form, Role
from dsae.settings.section import Section
from dsae.system.files import Protected, bundled, user_path
from dsae.system.folder_names import file_name
from dsae.workflow.paths.inputs import expand

# The keys within a step, or within an entry of `data.groups`, that name files.
_INNER_ROLES = dict.fromkeys(("files", *SPECTRUM_ARGUMENTS), Role.INPUT | Role.SPECTRA) | {"reference": Role.INPUT}


def inputs_of(settings: CommandSettings, leave_out: Collection[str] = ()) -> Protected:
    """Return the files that a run reads. Every setting that names a file counts, except the outputs."""
    return Protected(file for text, roles in texts_of(settings, leave_out) for file in _files(text, roles))


def texts_of(settings: CommandSettings, leave_out: Collection[str] = ()) -> Iterator[tuple[str, Role]]:
    """Yield each text in the settings and their steps, with its roles. Outputs are left out."""
    for name, value, key in settings.walk():
        if name not in leave_out and Role.OUTPUT not in key.roles:
            # A bare name among steps is that of a step, and of no file.
            yield from _texts(value, Role(0) if key.form is Form.STEPS else key.roles)


def settings_to_share(settings: Section) -> Values:
    """Return the settings for a report or a model file: inputs without their folders, and outputs as None."""
    shared: Values = {}
    for name, value in settings.as_dict().items():
        key = settings.key(name)
        if isinstance(section := getattr(settings, name), Section):
            shared[name] = settings_to_share(section)
        elif Role.OUTPUT in key.roles:
            shared[name] = None
        else:
            shared[name] = _file_names(value, Role(0) if key.form is Form.STEPS else key.roles)
    return shared


def _file_names(value: Any, roles: Role) -> Any:
    """A setting's value, with the names of the files in place of each path, folder or glob."""
    if isinstance(value, dict):
        return {name: _file_names(item, _INNER_ROLES.get(name, Role(0))) for name, item in value.items()}
    if isinstance(value, list):
        return [_file_names(item, roles) for item in value]
    if not isinstance(value, str) or Role.INPUT not in roles:
        return value
    try:
        paths, several = expand(value)
    except InputError:
        return "a folder"
    return [path.name for path in paths] if several else file_name(value)


def check_apart(runs: Sequence[CommandSettings]) -> None:
    """Refuse a sweep in which two runs write to one place, or one replaces what another reads."""
    writers: dict[str, int] = {}
    inputs = Protected(file for settings in runs for file in inputs_of(settings))
    for number, settings in enumerate(runs, 1):
        for key, path in settings.outputs().items():
            # Some disks ignore the case of letters.
            first = writers.setdefault(os.path.realpath(path).casefold(), number)
            if first != number:
                raise InputError(
                    f"runs {first} and {number} of the sweep would both write {path}: "
                    f"put a swept key into {key}, as ${{seed}} or ${{method.name}}, or ${{hydra:job.num}}"
                )
            inputs.check(path)


def _texts(value: Any, roles: Role) -> Iterator[tuple[str, Role]]:
    if isinstance(value, str):
        yield value, roles
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _texts(item, _INNER_ROLES.get(name, Role(0)))
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item, roles)


def _files(text: str, roles: Role) -> Iterator[Path]:
    if Role.MODEL in roles:
        yield bundled("checkpoints") / f"{text}.safetensors"
    try:
        paths = expand(text)[0] if Role.SPECTRA in roles else [user_path(text)]
        for path in paths:
            if path.is_file() or (path.is_dir() and (path.suffix or Role.SPECTRA in roles)):
                yield from files_read(path)
            elif path.is_dir() and Role.MODEL in roles:
                yield from path.glob("wns.npz")
                yield from path.glob("**/DSAE_weights.hdf5")
    except (InputError, OSError):
        # Not a path, or one whose fault is reported when it is read.
        return
