"""The training runs behind `DSAE.fit` and `DSAE.fit_pure`."""

import tempfile
import threading
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from dsae.finetune.comparison import ModelComparison, compare
from dsae.finetune.own_sample import VALIDATION_SHARE, pure_source
from dsae.networks.model_file import Model
from dsae.networks.torch_state import torch_threads
from dsae.runtime.engines import EngineOptions
from dsae.runtime.predictor import Predictor
from dsae.settings.training import TrainerSettings
from dsae.spectra.arrays import as_rows, sampled_rows
from dsae.spectra.axis import check_axis
from dsae.training.batches import Source
from dsae.training.own import SOURCE_OPTIONS, TRAINER_DEFAULTS
from dsae.training.run import starting_model, train

_MOST_SPECTRA = 16000

# Torch's random numbers and Lightning's state belong to the whole process, so threads train in turn.
_TRAINING = threading.Lock()


def fine_tune(
    start: Predictor, spectra: Any, wavenumbers: ArrayLike | None, seed: int, options: dict[str, Any]
) -> tuple[Model, ModelComparison | None]:
    """As `fit_model`, on simulations from a user's scatter-free (..., channels) spectra."""
    values = spectra.transpose(..., "wavenumber").data if hasattr(spectra, "dims") else spectra
    if not hasattr(values, "chunks"):
        rows, shape = as_rows(values)
        values = rows.reshape(*shape or [1], -1)
    axis = check_axis(wavenumbers, values.shape[-1])
    rows = as_rows(sampled_rows(values, _MOST_SPECTRA))[0]

    own = {key: value for key, value in options.items() if key in SOURCE_OPTIONS}
    trainer = TRAINER_DEFAULTS | {key: value for key, value in options.items() if key not in own}
    TrainerSettings.of(trainer)
    source = pure_source(start, rows, axis, VALIDATION_SHARE, seed, **own)
    return fit_model(start.model, source, start.model.architecture, seed, trainer, start.options)


def fit_model(
    init: Model | None,
    source: Source,
    architecture: dict[str, Any],
    seed: int,
    options: dict[str, Any],
    running: EngineOptions,
) -> tuple[Model, ModelComparison | None]:
    """The new model, and how it compares with the one that it started from, if any. `options` are the trainer's."""
    running.check()
    options = {"accelerator": running.device} | options
    if running.precision == "float32":
        options.setdefault("precision", "32-true")
    start = starting_model(init or "auto", source, architecture)
    with _TRAINING, tempfile.TemporaryDirectory() as folder, torch_threads(running.n_jobs):
        model = train(source, architecture, TrainerSettings.of(options).with_lengths(), Path(folder), seed, start)
    assert model is not None
    if start is None:
        return model, None
    before, after = (Predictor(each, EngineOptions(engine=running.engine)) for each in (start, model))
    comparison = compare(before, after, source, seed)
    comparison.warn_if_worse()
    return model, comparison
