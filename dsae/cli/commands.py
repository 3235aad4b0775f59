"""The table of commands, and what they print. Each imports its code only when it starts, so that `--help` is quick."""

import atexit
import gc
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from dsae.spectra.errors import InputError, require

if TYPE_CHECKING:
    from dsae.analysis.settings import AnalyzeSettings
    from dsae.cli.settings import AppSettings, EvaluateSettings, ExportSettings, SimulateSettings
    from dsae.prediction.settings import PredictSettings
    from dsae.training.settings import TrainSettings


def say(text: str) -> None:
    # In distributed training, every process runs the command.
    if os.environ.get("LOCAL_RANK", "0") == "0":
        print(_printable(text), flush=True)


def complain(text: str, kind: str = "error") -> None:
    print(f"{kind}: {_printable(' '.join(text.splitlines()))}", file=sys.stderr, flush=True)


def show_warning() -> Callable[..., None]:
    """Return a function that prints each warning once, as one line. Figures in brackets make no new warning."""
    shown = set()

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, DeprecationWarning):
            # Some libraries force theirs on, though a user can do nothing about them.
            return
        if (gist := re.sub(r"\(.*?\)", "", str(message))) not in shown:
            shown.add(gist)
            complain(str(message), "note")

    return show


def _printable(text: str) -> str:
    """Replace control characters, by which a name from a file could steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


@contextmanager
def without_collecting() -> Iterator[None]:
    """Imports make many objects and next to no garbage, so the collector would search them in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        # Together these move everything to the oldest generation, which is seldom searched.
        gc.freeze()
        gc.unfreeze()
        if was_enabled:
            gc.enable()
        # Nor is there a point in searching as the process ends.
        atexit.unregister(gc.freeze)
        atexit.register(gc.freeze)


class Subcommand(NamedTuple):
    """How a command starts. Its help and its defaults come from the file of its name in `conf/`."""

    start: Callable[[Any, Sequence[str]], int | None]  # takes the settings and Hydra's overrides; may give an exit code
    check_sweep: Callable[[Any], None] = lambda settings: None  # may refuse a run as one of several
    needs_arguments: bool = True


def _predict(settings: "PredictSettings", _: Sequence[str]) -> int:
    with without_collecting():
        from dsae.prediction.predict import predict_files
    return 1 if predict_files(settings, say, complain).failed else 0


def _train(settings: "TrainSettings", overrides: Sequence[str]) -> None:
    with without_collecting():
        from dsae.training.train import train_as_typed
    train_as_typed(settings, say, overrides)


def _check_one_device(settings: "TrainSettings") -> None:
    # Lightning starts each further process by repeating the command line, and so the whole sweep.
    if settings.trainer.devices > 1:
        raise InputError("a sweep trains on one device: leave out -m, and start each run of several devices by itself")


def _simulate(settings: "SimulateSettings", _: Sequence[str]) -> None:
    with without_collecting():
        from dsae.cli.simulate import simulate_file
    simulate_file(settings, say)


def _evaluate(settings: "EvaluateSettings", _: Sequence[str]) -> None:
    with without_collecting():
        from dsae.cli.evaluate import evaluate_correctors
    evaluate_correctors(settings, say)


def _analyze(settings: "AnalyzeSettings", _: Sequence[str]) -> None:
    with without_collecting():
        from dsae.analysis.analyze import analyze_files
    analyze_files(settings, say)


def _export(settings: "ExportSettings", _: Sequence[str]) -> None:
    with without_collecting():
        from dsae.cli.export import export_model
    export_model(settings, say)


def _app(settings: "AppSettings", _: Sequence[str]) -> None:
    require("panel", "app")
    # The app lies above the command line, whose commands it runs.
    require("dsae.app.server", "app").serve(settings, say)
    # Python would wait for the threads of previews, which can take minutes and have nothing to save.
    os._exit(0)


COMMANDS = {
    "predict": Subcommand(_predict),
    "train": Subcommand(_train, _check_one_device),
    "simulate": Subcommand(_simulate),
    "evaluate": Subcommand(_evaluate),
    "analyze": Subcommand(_analyze),
    "export": Subcommand(_export),
    "app": Subcommand(_app, needs_arguments=False),
}
