"""Composing a command's defaults, the user's file, the config groups and an experiment with Hydra."""

from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf

from dsae.cli.hydra.flags import Request
from dsae.cli.hydra.quoting import escaped
from dsae.errors import InputError
from dsae.settings.commands import settings_class, settings_for
from dsae.settings.conf import EXPERIMENT, Values, changes_from, defaults_of, groups_of, unknown_choice
from dsae.settings.keys import Form
from dsae.system.files import bundled


def compose_files(request: Request, typed_choices: dict[str, str]) -> DictConfig:
    """Return the configuration before any override of a value, with Hydra's own node."""
    typed = {group: _find_choice(request, group, name) for group, name in typed_choices.items()}
    own = read_file(request.config_file) if request.config_file else {}
    groups = groups_of(request.command)
    included, choices = _split_defaults_list(request.command, own.pop("defaults", None) or [])
    choices = groups | choices
    for group in own.keys() & {*groups, EXPERIMENT}:
        choices[group] = _take_choice(request.command, group, own, typed) or choices.get(group)
    choices = {group: _find_choice(request, group, name) for group, name in choices.items()}
    experiment = typed.pop(EXPERIMENT, choices.pop(EXPERIMENT, None))

    # The user's table of bands replaces the default one, or no band could be left out.
    tables = [key for key in own if settings_class(request.command).key(str(key)).form is Form.TABLE]
    defaults = {key: value for key, value in defaults_of(request.command).items() if key not in (*groups, *tables)}
    entries = ["_defaults_", *({group: name} for group, name in choices.items()), *included, {EXPERIMENT: experiment}]
    search_path = [f"file://{escaped(str(folder.absolute()))}" for folder in (*request.folders, bundled("conf"))]
    store = ConfigStore.instance()
    store.store("_defaults_", defaults)
    store.store("_root_", own | {"defaults": entries, "hydra": own.get("hydra", {}) | {"searchpath": search_path}})
    with hydra.initialize(config_path=None, job_name=request.command, version_base="1.3"):
        return hydra.compose("_root_", [f"{group}='{name}'" for group, name in typed.items()], return_hydra_config=True)


def read_file(path: Path) -> Values:
    # Given bytes, YAML also reads the UTF-16 that `--cfg job > mine.yaml` writes in Windows PowerShell.
    with path.open("rb") as file:
        values: Any = OmegaConf.to_container(OmegaConf.load(file))
    if not isinstance(values, dict):
        raise InputError(f"{path} holds no settings: write lines such as 'overwrite: true'")
    return values


def _split_defaults_list(command: str, entries: Any) -> tuple[list[Any], dict[str, str | None]]:
    """Return the files that the user's `defaults` list includes, and its choices for the command's groups."""
    if not isinstance(entries, list):
        raise InputError("defaults must be a list, with lines such as '- method: crmiesc'")
    included = []
    choices = {}
    for entry in entries if "_self_" in entries else [*entries, "_self_"]:
        key, name = next(iter(entry.items())) if entry and isinstance(entry, dict) else (entry, None)
        key = str(key).removeprefix("override ").lstrip("/").removesuffix(".yaml")
        if key in (*groups_of(command), EXPERIMENT):
            choices[key] = name
        elif key != command:
            included.append(entry)
    return included, choices


def _take_choice(command: str, group: str, own: Values, typed: dict[str, str | None]) -> str | None:
    """Return the choice that the user's file names for a group, and remove from `own` what the command line undoes."""
    section = own.pop(group)
    if section is None or isinstance(section, str):
        return section
    if not isinstance(section, dict) or group == EXPERIMENT:
        raise InputError(f"{group} must be a name or a table of settings, not {section!r}")
    name = section.pop("name", None)
    if name and typed.get(group, name) != name:
        return name
    if group in typed or EXPERIMENT in typed:
        # A printed configuration spells out every default, and those must not undo a choice such as trainer=ddp.
        section = changes_from(settings_for(command, **{group: name or {}})[group], section)
    own[group] = section
    return name


def _find_choice(request: Request, group: str, name: str | None) -> str | None:
    """Return the choice as its file is named, so that ME-EMSC finds me_emsc."""
    if name is None or (group, name) == (EXPERIMENT, "null"):
        return None
    folders = [*request.folders, bundled("conf")] if group in groups_of(request.command) else request.folders
    known = sorted({file.stem for folder in folders for file in (folder / group).glob("*.yaml")})
    for spelling in (name, str(name).replace("-", "_").lower()):
        if spelling in known:
            return spelling
    raise unknown_choice(group, name, known)
