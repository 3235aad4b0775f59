"""The table of commands. Each imports its code only when it starts, so that `--help` is instant."""

import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from dsae.cli.console import complain, say
from dsae.cli.imports import without_collecting
from dsae.errors import InputError, require
from dsae.settings import commands as typed


class Subcommand(NamedTuple):
    """One command. Its name, help and defaults come from the file in `conf/` that `settings` names."""

    settings: type[typed.CommandSettings]
    start: Callable[[Any, Sequence[str]], int | None]  # takes the settings and Hydra's overrides; may give an exit code
    check_sweep: Callable[[Any], None] = lambda settings: None  # may refuse a run as one of several
    needs_arguments: bool = True


def _predict(settings: typed.PredictSettings, _: Sequence[str]) -> int:
    with without_collecting():
        from dsae.workflow.predict import predict_files
    return 1 if predict_files(settings, say, complain).failed else 0


def _train(settings: typed.TrainSettings, overrides: Sequence[str]) -> None:
    with without_collecting():
        from dsae.workflow.train.run import train_as_typed
    train_as_typed(settings, say, overrides)


def _check_one_device(settings: typed.TrainSettings) -> None:
    # Lightning starts each further process by repeating the command line, and so the whole sweep.
    if settings.trainer.devices > 1:
        raise InputError("a sweep trains on one device: leave out -m, and start each run of several devices by itself")


def _simulate(settings: typed.SimulateSettings, _: Sequence[str]) -> None:
    with without_collecting():
        from dsae.workflow.simulate import simulate_file
    simulate_file(settings, say)


def _evaluate(settings: typed.EvaluateSettings, _: Sequence[str]) -> None:
    with without_collecting():
        from dsae.workflow.evaluate import evaluate_correctors
    evaluate_correctors(settings, say)


def _analyze(settings: typed.AnalyzeSettings, _: Sequence[str]) -> None:
    with without_collecting():
        from dsae.workflow.analyze import analyze_files
    analyze_files(settings, say)


def _export(settings: typed.ExportSettings, _: Sequence[str]) -> None:
    with without_collecting():
        from dsae.workflow.export import export_model
    export_model(settings, say)


def _app(settings: typed.AppSettings, _: Sequence[str]) -> None:
    require("panel", "app")
    # The app lies above the command line, whose commands it runs.
    require("dsae.app.server", "app").serve(settings, say)
    # Python would wait for the threads of previews, which can take minutes and have nothing to save.
    os._exit(0)


COMMANDS = {
    command.settings.conf: command
    for command in (
        Subcommand(typed.PredictSettings, _predict),
        Subcommand(typed.TrainSettings, _train, _check_one_device),
        Subcommand(typed.SimulateSettings, _simulate),
        Subcommand(typed.EvaluateSettings, _evaluate),
        Subcommand(typed.AnalyzeSettings, _analyze),
        Subcommand(typed.ExportSettings, _export),
        Subcommand(typed.AppSettings, _app, needs_arguments=False),
    )
}
