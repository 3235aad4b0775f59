"""One training run: from a source of pairs to the model with the lowest validation loss."""

import logging
import os
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import EarlyStopping
from pytorch_lightning.loggers import TensorBoardLogger
from pytorch_lightning.plugins.environments import ClusterEnvironment, LightningEnvironment, SLURMEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from dsae.model.diagnostics import band_slopes, summarise
from dsae.model.filters import fingerprint_mask, normalising_weights, optics_grid
from dsae.model.layout import OPTICS, TRAINABLE, core_channels, model_grid
from dsae.model.model_file import Model
from dsae.model.networks.build import exact_float32, new_network, trained_network
from dsae.model.pretrained import model_to_fine_tune
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.status import Status
from dsae.training.batches import Batch, Measured, Simulated, Source, any_window, core_window
from dsae.training.lightning import (
    AFRESH,
    BEST,
    LAST,
    AtomicCheckpoints,
    ExampleSpectra,
    MovableCheckpoint,
    PairsData,
    Recording,
    TrainingModule,
    load_checkpoint,
)
from dsae.training.own_sample import Own
from dsae.training.settings import TrainerSettings


def train(
    source: Source,
    architecture: dict[str, Any],
    settings: TrainerSettings,
    folder: Path,
    seed: int = 0,
    init: Model | str | None = "auto",
    resume: bool = False,
    origin: dict[str, Any] | None = None,
) -> Model | None:
    """Train in `folder`, which gets the logs and checkpoints. Of several processes, only the first gets the model.

    `init` is a model to fine-tune, or its name or path. "auto" takes the general one for a user's spectra, if it fits.
    `origin` describes the run, and is kept in its checkpoints for whoever resumes it.
    """
    start = starting_model(init, source, architecture)
    started_from = start.checksum() if start else None
    if start and isinstance(source, Measured):
        source = replace(source, mirror=start.mirror)
    architecture = start.architecture if start else architecture
    if architecture["name"] not in TRAINABLE:
        raise InputError(f"the network {architecture['name']!r} cannot be trained: choose from {', '.join(TRAINABLE)}")
    optics = architecture["name"] == OPTICS
    grid = start.axis if start else (optics_grid if optics else model_grid)(*source.range)
    window = any_window if optics else core_window
    data = PairsData(source, grid, settings, seed, window, has_references=bool(architecture.get("second_pass")))
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = trained_network(start) if start else new_network(architecture, grid)
    module = TrainingModule(network, grid, settings, fine_tuning=start is not None, narrow=isinstance(source, Own))

    best = MovableCheckpoint(folder, "best", "val/loss", enable_version_counter=False, save_weights_only=True)
    last = MovableCheckpoint(folder, "last", enable_version_counter=False)
    stop = EarlyStopping("val/loss", patience=settings.patience)
    with warnings.catch_warnings(), exact_float32(settings.precision == "32-true"):
        # Lightning's advice on workers, loggers and its own deprecations does not apply to what a user can set.
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        trainer = _trainer(settings, folder, [stop, ExampleSpectra(data), Recording(origin), best, last])
        if not resume:
            _check_nothing_to_take_up(folder)
        for name in (LAST, BEST):
            if resume:
                _check_fits(folder / name, module)
            else:
                (folder / name).unlink(missing_ok=True)
        trainer.fit(module, datamodule=data, ckpt_path=folder / LAST if resume else None, weights_only=True)
    if not trainer.is_global_zero:
        return None

    if best.best_model_score is None or not best.best_model_score.isfinite():
        raise InputError("training diverged: lower trainer.learning_rate, and check the pairs for extreme values")
    module.load_state_dict(load_checkpoint(folder / BEST)["state_dict"])
    tensors = {name: values.cpu().numpy() for name, values in network.state_dict().items()}
    record = {
        "seed": seed,
        "slide": "transflection" if source.mirror else "transmission",
        "error_floor": source.error_floor,
        "trainer": asdict(settings),
        "init": started_from,
        "validation_loss": float(best.best_model_score),
    }
    level = _typical_level(data.held_out, grid, optics)
    model = Model(architecture, grid, source.range, {"rms": level}, tensors, training=record)
    if isinstance(source, Measured):
        raw = np.concatenate([source.train.raw, source.held_out.raw])
        model.tensors |= summarise(band_slopes(raw, source.wavenumbers, model.core))
    return model


def _typical_level(batch: Batch, grid: Array, optics: bool) -> float:
    """The median RMS of the pure spectra, where results are normalised."""
    examples, seen = batch
    power = examples.pure[examples.status != Status.BACKGROUND] ** 2
    if optics:
        return float(np.sqrt(np.median(power @ normalising_weights(seen.any(0), fingerprint_mask(grid)))))
    return float(np.median(np.sqrt(power[:, slice(*core_channels(grid))].mean(1))))


def starting_model(init: Model | str | None, source: Source, architecture: dict[str, Any]) -> Model | None:
    """The model that `train` would fine-tune, if any."""
    if init is None or (init == "auto" and type(source) is Simulated):
        return None
    model = model_to_fine_tune(init)
    low, high = source.range
    whole_core = low <= model.core[0] and model.core[1] <= high
    fits = model.axis[0] - 1 <= low and high <= model.axis[-1] + 1 and (model.any_window or whole_core)
    if init == "auto":
        sizes = {key: value for key, value in architecture.items() if key not in ("name", "second_pass")}
        alike = architecture["name"] == OPTICS and sizes.items() <= model.architecture.items()
        return model if isinstance(source, Own) or (fits and alike) else None
    # Pure spectra were checked by the model itself, which allows an axis to end a little short.
    if not fits and not isinstance(source, Own):
        needs = "" if model.any_window else f"needs {model.core[0]:.0f}-{model.core[1]:.0f} and "
        raise InputError(
            f"the data cover {low:.0f}-{high:.0f} cm-1, and the model to fine-tune {needs}"
            f"takes at most {model.axis[0]:.0f}-{model.axis[-1]:.0f}: crop the data, or set init=null"
        )
    return model


def _check_fits(checkpoint: Path, module: TrainingModule) -> None:
    stored = {name: values.shape for name, values in load_checkpoint(checkpoint)["state_dict"].items()}
    if stored != {name: values.shape for name, values in module.state_dict().items()}:
        raise InputError(f"{checkpoint} holds another network: give the run's own settings, or {AFRESH}")


def _check_nothing_to_take_up(folder: Path) -> None:
    """In a SLURM job, Lightning resumes from such a file in the run's folder without being asked."""
    if SLURMEnvironment.detect() and (other := next(folder.glob("*hpc_ckpt_*"), None)):
        raise InputError(f"{other} is another run's checkpoint, which would be resumed: move it, or set run_dir")


def _environments(settings: TrainerSettings) -> list[ClusterEnvironment]:
    """Lightning takes a SLURM job's tasks for its own processes. They are so only if srun started one per device."""
    if "SLURM_NTASKS" not in os.environ or "TORCHELASTIC_RUN_ID" in os.environ:
        return []
    if settings.devices > 1 and os.environ.get("SLURM_STEP_NUM_TASKS") == str(settings.devices):
        # A job that Lightning queued again would start without resume=true.
        return [SLURMEnvironment(auto_requeue=False)]
    return [LightningEnvironment()]


def _trainer(settings: TrainerSettings, folder: Path, callbacks: list[Callback]) -> Trainer:
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    try:
        return Trainer(
            accelerator=settings.accelerator,
            devices=settings.devices,
            strategy=settings.strategy,
            plugins=[AtomicCheckpoints(), *_environments(settings)],
            default_root_dir=folder,
            precision=_precision(settings),
            max_epochs=settings.max_epochs,
            callbacks=callbacks,
            logger=TensorBoardLogger(folder, name="", version="", default_hp_metric=False),
            log_every_n_steps=min(25, settings.steps_per_epoch),
            gradient_clip_val=1.0,
            num_sanity_val_steps=0,
            reload_dataloaders_every_n_epochs=1,
            use_distributed_sampler=False,
            enable_model_summary=False,
            enable_progress_bar=settings.progress,
        )
    except (MisconfigurationException, RuntimeError, ValueError) as error:
        raise InputError(f"the trainer settings do not work on this machine: {error}") from error


def _precision(settings: TrainerSettings) -> Any:
    """bfloat16 only where the hardware has it."""
    if settings.precision != "auto":
        return settings.precision
    if settings.accelerator != "cpu" and (torch.cuda.is_available() or torch.backends.mps.is_available()):
        native = torch.cuda.is_available() and torch.cuda.is_bf16_supported(including_emulation=False)
    else:
        native = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    return "bf16-mixed" if native else "32-true"
