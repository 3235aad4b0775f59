"""Carrying out a command line through Hydra: one run, a sweep, or printing the settings for `--cfg`."""

from collections.abc import Sequence
from typing import Any

from omegaconf import OmegaConf

from dsae.cli.commands import COMMANDS, Subcommand, complain, say
from dsae.cli.compose import ComposedRun, compose_runs
from dsae.cli.overrides import Request, escaped, read_request
from dsae.io.conf import flatten
from dsae.io.files import Protected
from dsae.io.settings import unknown_key
from dsae.spectra.errors import InputError


def run_with_hydra(command: str, arguments: Sequence[str]) -> int:
    """Carry out the command line, and return its exit code."""
    request = read_request(command, arguments)
    runs = compose_runs(request)
    if request.prints:
        print("---\n".join(_as_yaml(run, request) for run in runs), end="")
        return 0

    subcommand = COMMANDS[command]
    if request.config_file:
        Protected([request.config_file]).check(*(path for run in runs for path in run.settings.outputs().values()))
    if len(runs) == 1:
        return subcommand.start(runs[0].settings, runs[0].overrides) or 0

    from dsae.io.paths import check_apart

    check_apart([run.settings for run in runs])
    for run in runs:
        subcommand.check_sweep(run.settings)
    return _sweep(subcommand, runs)


def _sweep(subcommand: Subcommand, runs: list[ComposedRun]) -> int:
    """A run that fails does not stop the others."""
    shared = set.intersection(*(set(run.overrides) for run in runs))
    failures = 0
    for number, run in enumerate(runs, 1):
        swept = " ".join(line.lstrip("+") for line in run.overrides if line not in shared)
        say(f"Run {number} of {len(runs)}: {swept}")
        try:
            failures += bool(subcommand.start(run.settings, run.overrides))
        except (InputError, OSError) as error:
            complain(str(error))
            failures += 1
    say(f"{len(runs) - failures} of {len(runs)} runs finished")
    return 1 if failures else 0


def _as_yaml(run: ComposedRun, request: Request) -> str:
    """Return text that `--config-name` reads back as the same settings."""
    config: Any = escaped(run.settings.as_dict()) if request.resolve else OmegaConf.to_container(run.config)
    if request.package in (None, "_global_"):
        return OmegaConf.to_yaml(config)
    values = dict(flatten(config))
    if request.package not in values:
        raise unknown_key(str(request.package), config)
    value = values[request.package]
    if isinstance(value, dict | list):
        return f"# @package {request.package}\n{OmegaConf.to_yaml(value)}"
    return f"{'null' if value is None else value}\n"
