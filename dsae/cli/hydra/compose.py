"""From a command line to the checked settings of each of its runs."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import GrammarParseError, InterpolationResolutionError, OmegaConfBaseException

from dsae.cli.hydra.flags import Request, read_request
from dsae.cli.hydra.overrides import apply_override, spread_sweep
from dsae.cli.hydra.root_config import compose_files
from dsae.errors import InputError
from dsae.settings.commands import CommandSettings, settings_class
from dsae.settings.conf import EXPERIMENT, Values, defaults_of, groups_of, override_key
from dsae.settings.keys import Form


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
    groups = {*groups_of(request.command), EXPERIMENT}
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
    defaults = defaults_of(request.command)
    used = re.findall(r"\$\{(?:oc\.\w+:)?[ .]*([\w-]+)", written)
    values = {key: value for key, value in values.items() if key in defaults or key not in used}
    # A table that was removed with ~ is empty, where any other setting goes back to its default.
    tables: Values = {key: {} for key in defaults if settings.key(key).form is Form.TABLE}
    return ComposedRun(settings.of(tables | values), overrides, config)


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
