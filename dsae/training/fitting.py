"""Training from arrays in Python: the runs behind `DSAE.fit` and `fit_pure`."""

import tempfile
import threading
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsae.model.diagnostics import band_slopes
from dsae.model.engines import EngineOptions
from dsae.model.layout import core_range
from dsae.model.model_file import Model
from dsae.model.networks.build import torch_threads
from dsae.model.predictor import Predictor
from dsae.spectra.arrays import as_rows, repair, sampled_rows
from dsae.spectra.axis import Array, check_axis
from dsae.spectra.errors import InputError
from dsae.spectra.pairs import Pairs
from dsae.training.batches import Measured, Source
from dsae.training.loop import starting_model, train
from dsae.training.own_sample import SOURCE_OPTIONS, TRAINER_DEFAULTS, VALIDATION_SHARE, pure_source
from dsae.training.settings import TrainerSettings
from dsae.training.validation import ModelComparison, compare, hold_out

_FEWEST = 10

_MOST_SPECTRA = 16000

# Torch's random numbers and Lightning's state belong to the whole process, so threads train in turn.
_TRAINING = threading.Lock()


def measured_source(raw: ArrayLike, corrected: ArrayLike, axis: Array, seed: int) -> Measured:
    """The last fifth along the first dimension is held out. Channels that are NaN in every correction are left out."""
    (inputs, shape), (targets, _) = as_rows(raw), as_rows(corrected)
    order = np.argsort(axis)
    order = order[np.isfinite(targets).any(0)[order]]
    if len(order) < _FEWEST:
        raise InputError("the corrected spectra are NaN in nearly all channels: check the teacher's output")
    axis = axis[order]
    (inputs, usable), (targets, known) = (repair(rows[:, order].astype(np.float32), axis) for rows in (inputs, targets))
    kept = np.flatnonzero(usable & known)
    if len(kept) < _FEWEST:
        raise InputError(f"only {len(kept)} pairs are usable, and training needs {_FEWEST} or more: add spectra")

    # How much material each spectrum held is not given, so it is read from the size of its bands.
    sizes = [
        np.linalg.norm(band_slopes(rows[kept], axis, core_range(axis)), axis=1) + 1e-12 for rows in (inputs, targets)
    ]
    pairs = Pairs(inputs[kept], targets[kept], sizes[0] / sizes[1], np.zeros(len(kept), np.uint8))
    ((training, held_out),) = hold_out([kept // (len(inputs) // shape[0])], 0.2, seed)
    return Measured(axis, pairs.take(training), pairs.take(held_out))


def fine_tune(
    start: Predictor, spectra: Any, wavenumbers: ArrayLike | None, seed: int, options: dict[str, Any]
) -> tuple[Model, ModelComparison | None]:
    """As `fit_model`, on simulations from a user's scatter-free (..., channels) spectra."""
    values = spectra.data if hasattr(spectra, "dims") else spectra
    if not hasattr(values, "chunks"):
        rows, shape = as_rows(values)
        values = rows.reshape(*shape or [1], -1)
    axis = check_axis(wavenumbers, values.shape[-1])
    rows = as_rows(sampled_rows(values, _MOST_SPECTRA))[0]

    own = {key: value for key, value in options.items() if key in SOURCE_OPTIONS}
    trainer = TRAINER_DEFAULTS | {key: value for key, value in options.items() if key not in own}
    TrainerSettings.from_values(trainer)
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
        model = train(
            source, architecture, TrainerSettings.from_values(options).with_lengths(), Path(folder), seed, start
        )
    assert model is not None
    if start is None:
        return model, None
    before, after = (Predictor(each, EngineOptions(engine=running.engine)) for each in (start, model))
    comparison = compare(before, after, source, seed)
    comparison.warn_if_worse()
    return model, comparison
