"""Composing the settings of each run with Hydra: the defaults, the user's own file, and then the overrides."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import GrammarParseError, InterpolationResolutionError, OmegaConfBaseException

from dsae.cli.overrides import Request, apply_override, escaped, read_request, spread_sweep
from dsae.cli.settings import settings_class, settings_for
from dsae.io.conf import EXPERIMENT, Values, changes_from, config_groups, override_key, read_defaults, unknown_choice
from dsae.io.files import bundled
from dsae.io.settings import CommandSettings, Form
from dsae.spectra.errors import InputError


def compose_files(request: Request, typed_choices: dict[str, str]) -> DictConfig:
    """Return the configuration before any override of a value, with Hydra's own node."""
    typed = {group: _find_choice(request, group, name) for group, name in typed_choices.items()}
    own = read_file(request.config_file) if request.config_file else {}
    groups = config_groups(request.command)
    included, choices = _split_defaults_list(request.command, own.pop("defaults", None) or [])
    choices = groups | choices
    for group in own.keys() & {*groups, EXPERIMENT}:
        choices[group] = _take_choice(request.command, group, own, typed) or choices.get(group)
    choices = {group: _find_choice(request, group, name) for group, name in choices.items()}
    experiment = typed.pop(EXPERIMENT, choices.pop(EXPERIMENT, None))

    # The user's table of bands replaces the default one, or no band could be left out.
    tables = [key for key in own if settings_class(request.command).key(str(key)).form is Form.TABLE]
    defaults = {key: value for key, value in read_defaults(request.command).items() if key not in (*groups, *tables)}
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
        if key in (*config_groups(command), EXPERIMENT):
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
        return None
    if group in typed or EXPERIMENT in typed:
        # A printed configuration spells out every default, and those must not undo a choice such as trainer=ddp.
        section = changes_from(settings_for(command, **{group: name or {}})[group], section)
    own[group] = section
    return name


def _find_choice(request: Request, group: str, name: str | None) -> str | None:
    """Return the choice as its file is named, so that ME-EMSC finds me_emsc."""
    if name is None or (group, name) == (EXPERIMENT, "null"):
        return None
    folders = [*request.folders, bundled("conf")] if group in config_groups(request.command) else request.folders
    known = sorted({file.stem for folder in folders for file in (folder / group).glob("*.yaml")})
    for spelling in (name, str(name).replace("-", "_").lower()):
        if spelling in known:
            return spelling
    raise unknown_choice(group, name, known)


@dataclass
class ComposedRun:
    """One run of a command."""

    settings: CommandSettings
    overrides: list[str]
    config: DictConfig  # before any ${...} is filled in


def compose(command: str, arguments: Sequence[str]) -> Values:
    """Return the settings of a command line that has one run, as a dict."""
    (run,) = compose_runs(read_request(command, arguments))
    return run.settings.as_dict()


def compose_runs(request: Request) -> list[ComposedRun]:
    """Compose and check every run, so that a mistake is found before the first one starts."""
    settings = settings_class(request.command)
    with one_line_errors():
        runs = spread_sweep(settings, request.overrides) if request.multirun else [request.overrides]
        return [_compose_run(request, overrides, number) for number, overrides in enumerate(runs)]


def _compose_run(request: Request, overrides: list[str], number: int) -> ComposedRun:
    settings = settings_class(request.command)
    groups = {*config_groups(request.command), EXPERIMENT}
    chosen = [line for line in overrides if override_key(line) in groups and not line.startswith("~")]
    composed = compose_files(request, {override_key(line): line.partition("=")[2].strip("'\"") for line in chosen})
    if composed.hydra.sweeper.params:
        raise InputError("hydra.sweeper.params is not used: give the values after -m, as in -m seed=0,1")
    composed.hydra.job.num = number
    config = OmegaConf.masked_copy(composed, [key for key in map(str, composed) if key != "hydra"])
    OmegaConf.set_struct(config, False)
    written = f"{config} {overrides}"
    for override in overrides:
        if override not in chosen:
            apply_override(config, settings, override)

    HydraConfig.instance().set_config(composed)
    try:
        values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    finally:
        # Lightning starts its processes in Hydra's run folder if this is set.
        HydraConfig.instance().cfg = None
    # A key of the user's own has done its work if a ${...} names it. Any other is refused as a misspelling.
    defaults = read_defaults(request.command)
    used = re.findall(r"\$\{(?:oc\.\w+:)?[ .]*([\w-]+)", written)
    values = {key: value for key, value in values.items() if key in defaults or key not in used}
    # A table that was removed with ~ is empty, where any other setting goes back to its default.
    tables: Values = {key: {} for key in defaults if settings.key(key).form is Form.TABLE}
    return ComposedRun(settings.from_values(tables | values), overrides, config)


@contextmanager
def one_line_errors() -> Iterator[None]:
    """Turn the errors of YAML, OmegaConf and Hydra into an `InputError`."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="hydra")
            yield
    except InputError:
        raise
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"a file is not valid YAML ({_one_line(error)}): correct it, and save it as UTF-8") from error
    except (GrammarParseError, InterpolationResolutionError) as error:
        cause = str(error).partition("\n")[0]
        remedy = "name a setting in ${...} and close it, or write \\${"
        raise InputError(f"{error.full_key} cannot be filled in ({cause}): {remedy}") from error
    except MissingConfigException as error:
        raise InputError(f"there is no configuration {error.missing_cfg_file}: check --config-dir") from error
    except RecursionError as error:
        raise InputError("a configuration file includes itself: take it out of the defaults list") from error
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        raise InputError(f"{_one_line(error)}: correct that setting") from error


def _one_line(error: Exception) -> str:
    return " ".join((str(error) or str(error.__cause__)).split()).rstrip(".")
