"""Training a model, from settings to its file."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from pathlib import Path

from dsae.io.conf import override_key
from dsae.io.files import bundled, check_free, unwritable_error, user_path
from dsae.io.paths import protected_inputs, settings_to_share
from dsae.io.replacing import locked
from dsae.model.predictor import Predictor
from dsae.preprocess.from_settings import read_steps
from dsae.spectra.errors import InputError, Say, silent
from dsae.training.own_sample import TRAINER_DEFAULTS
from dsae.training.resuming import Origin, check_same_inputs, check_same_settings, read_origin, resumed_settings
from dsae.training.settings import PureDataSettings, TrainSettings
from dsae.training.sources import training_source
from dsae.training.validation import compare

_LOCK_FILE = ".dsae-train.lock"
_CHECKPOINTS = ("last.ckpt", "best.ckpt")
# By these, Lightning, torchrun and SLURM number the processes of one run.
_RANKS = ("LOCAL_RANK", "RANK", "SLURM_PROCID")


def train_as_typed(settings: TrainSettings, say: Say, overrides: Sequence[str]) -> None:
    """`train_model` for a command line. With `resume`, what is not typed again comes from the run's checkpoint."""
    origin = read_origin(_run_folder(TrainSettings.for_run(settings))) if settings.resume else None
    if origin:
        typed_now = set(map(override_key, overrides))
        typed_then = set(map(override_key, origin.arguments))
        settings = resumed_settings(settings, origin.config, typed_now, typed_then)
        overrides = [*(line for line in origin.arguments if override_key(line) not in typed_now), *overrides]
    train_model(settings, say, overrides)


def train_model(settings: TrainSettings, say: Say = silent, arguments: Sequence[str] = ()) -> None:
    """Train a model and write its file. With `resume`, the settings must agree with those of the run.

    `arguments` is the command line that gave the settings, kept in the checkpoints so that it need not be typed again.
    """
    settings = TrainSettings.for_run(settings)
    folder = _run_folder(settings)
    output = user_path(settings.output)
    if isinstance(settings.data, PureDataSettings):
        settings.trainer = settings.trainer.with_lengths(TRAINER_DEFAULTS)
    settings.trainer = settings.trainer.with_lengths()
    architecture = settings.model.as_dict()
    inputs = protected_inputs(settings)
    if settings.init == "auto" and settings.data.name != "simulated":
        inputs.add([bundled("checkpoints") / "general.safetensors"])
    inputs.check(output, *(folder / name for name in _CHECKPOINTS))
    check_free(output, settings.overwrite)
    if folder.is_dir():
        with _alone_in(folder):
            _check_no_checkpoint_is_lost(settings, folder)

    origin = Origin(settings.as_dict(), list(arguments))
    config_to_share = settings_to_share(settings)
    earlier = read_origin(folder) if settings.resume else None
    if earlier:
        check_same_settings(origin, earlier, folder)
    steps = read_steps(settings.preprocess)
    origin.note_data(steps)
    source = training_source(settings, steps, origin, say)

    from dsae.training.loop import starting_model, train

    start = starting_model(settings.init, source, architecture)
    origin.init = start.checksum() if start else None
    if earlier:
        check_same_inputs(origin, earlier, folder)
    beginning = "Fine-tuning" if start else "Training from random weights"
    if settings.resume:
        beginning = "Resuming"
    say(f"{beginning}. The curves are shown by: tensorboard --logdir {folder}")
    try:
        with _alone_in(folder):
            # Another run may have come and gone while the data were read.
            _check_no_checkpoint_is_lost(settings, folder)
            model = train(
                source, architecture, settings.trainer, folder, settings.seed, start, settings.resume, asdict(origin)
            )
    except (KeyboardInterrupt, SystemExit):
        # Lightning answers Ctrl-C by exiting.
        if (folder / "last.ckpt").exists():
            say("To go on from the last finished epoch, run the same command with resume=true")
        raise KeyboardInterrupt from None
    if model is None:
        return
    # The pairs have been through the steps already.
    as_trained = Predictor(replace(model))
    model.preprocess = steps
    model.training |= {"config": config_to_share}
    model.save(output, settings.overwrite)
    say(f"Wrote {output}. Use it with: dsae predict model={output} input=... output=...")
    if start:
        comparison = compare(Predictor(replace(start, preprocess=[])), as_trained, source, settings.seed)
        say(str(comparison))
        comparison.warn_if_worse()


def _check_no_checkpoint_is_lost(settings: TrainSettings, folder: Path) -> None:
    if not (settings.resume or settings.overwrite) and any((folder / name).exists() for name in _CHECKPOINTS):
        raise InputError(
            f"{folder} holds the checkpoints of an earlier training: "
            "add resume=true to go on with it, or overwrite=true to delete them and start afresh"
        )


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Refuse a folder in which another run is training: each would take the other's checkpoints for its own."""
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if all(os.environ.get(rank, "0") == "0" for rank in _RANKS):
                stack.enter_context(locked(folder / _LOCK_FILE, on_wait=None))
        except TimeoutError:
            raise InputError(f"another run is training in {folder}: wait for it, or choose another output") from None
        except OSError as error:
            raise unwritable_error(folder, error) from error
        yield


def _run_folder(settings: TrainSettings) -> Path:
    """Where the run keeps its checkpoints and logs."""
    output = user_path(settings.output)
    if output.suffix != ".safetensors":
        raise InputError(f"{output}: a model is one .safetensors file: end the name with that")
    return settings.outputs()["run_dir"]
