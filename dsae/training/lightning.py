"""What Lightning is given: the data module, the network with its loss and optimiser, plots, and checkpoints.

The Muon optimiser trains every network but the paper's. A checkpoint is whole or absent, records its run's settings,
and survives a move of its folder.
"""

import io
import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from pytorch_lightning import Callback, LightningDataModule, LightningModule, Trainer
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import TensorBoardLogger
from pytorch_lightning.plugins.io import TorchCheckpointIO
from threadpoolctl import ThreadpoolController
from torch import Tensor, nn
from torch.utils.data import DataLoader, IterableDataset

from dsae.io.files import atomic
from dsae.model.networks.optics import Optics
from dsae.model.networks.paper import Paper
from dsae.simulate.references import RoughReferences
from dsae.simulate.variation import variation_table
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.status import Status
from dsae.training.batches import REPEAT, TWIN, Batch, Source, Window
from dsae.training.losses import OpticsLoss, PaperLoss, Tensors
from dsae.training.settings import TrainerSettings

_VALIDATION_BATCH = 256
_REFERENCE_SEED = 7

_FEWEST_HIDDEN_ROWS = 16  # output layers, with their few rows, do better with Adam
_ADAM_RATE_SHARE = 0.4
# How much of each running mean is kept at a step, and how much is new. 1 - 0.95 is not 0.05 in floating point.
_MOMENTUM_KEPT, _MOMENTUM_NEW = 0.95, 0.05
_MEAN_KEPT, _MEAN_NEW = 0.9, 0.1
_SQUARE_KEPT, _SQUARE_NEW = 0.99, 0.01
_ADAM_EPSILON = 1e-10
_NORM_EPSILON = 1e-12
_NEWTON_SCHULZ_STEPS = 5
_LINEAR, _CUBIC, _QUINTIC = 3.4445, -4.775, 2.0315  # the coefficients of Jordan et al.

BEST = "best.ckpt"
LAST = "last.ckpt"
AFRESH = "give overwrite=true in place of resume=true to start afresh"
_KEY = "dsae_run"


class PairsData(LightningDataModule):
    """Each epoch and process draws from its own seed, so a resumed run sees what an unbroken one would."""

    def __init__(
        self, source: Source, grid: Array, settings: TrainerSettings, seed: int, window: Window, has_references: bool
    ) -> None:
        super().__init__()
        self.window, self.has_references = window, has_references
        self.source, self.grid, self.settings, self.seed = source, grid, settings, seed
        self.held_out = source.validation(grid, seed, window)
        self._validation = self.completer([seed])(self.held_out)

    def completer(self, seed: list[int]) -> Callable[[Batch], list[Tensor]]:
        """A function that gives the fields of `Tensors` for a batch, with references if the network takes any."""
        if not self.has_references:
            return lambda batch: [*as_tensors(batch), torch.empty(len(batch[1]), 0)]
        rng = np.random.default_rng([_REFERENCE_SEED, *seed])
        table = variation_table(getattr(self.source, "variation", None))
        references = RoughReferences(self.grid.reshape(-1, 2).mean(1), rng, table)

        def complete(batch: Batch) -> list[Tensor]:
            examples = batch[0]
            drawn = references.draw((examples.pure[:, ::2] + examples.pure[:, 1::2]) / 2)
            # A twin or a repeat shares the reference of the spectrum before it.
            follows = np.isin(examples.status, (TWIN, REPEAT))
            drawn[follows] = np.roll(drawn, 1, axis=0)[follows]
            return [*as_tensors(batch), torch.from_numpy(drawn.astype(np.float32))]

        return complete

    def train_dataloader(self) -> DataLoader:
        assert self.trainer is not None
        return DataLoader(_Epoch(self, [self.seed, self.trainer.current_epoch, self.trainer.global_rank]), None)

    def val_dataloader(self) -> DataLoader:
        batches = zip(*(field.split(_VALIDATION_BATCH) for field in self._validation), strict=True)
        return DataLoader(list(batches), None)  # type: ignore[arg-type]


class _Epoch(IterableDataset):
    def __init__(self, data: PairsData, seed: list[int]) -> None:
        self.data, self.seed = data, seed

    def __len__(self) -> int:
        return self.data.settings.steps_per_epoch

    def __iter__(self) -> Iterator[list[Tensor]]:
        data = self.data
        batches = data.source.batches(data.grid, data.settings.batch_size, self.seed, data.window)
        complete = data.completer(self.seed)
        libraries = ThreadpoolController()
        for _ in range(len(self)):
            # NumPy's threads spin for a while after each product, and would take the cores from torch's.
            with libraries.limit(limits=1, user_api="blas"):
                batch = complete(next(batches))
            yield batch


def as_tensors(batch: Batch) -> list[Tensor]:
    examples, seen = batch
    return [torch.from_numpy(np.ascontiguousarray(field, np.float32)) for field in (*examples, seen)]


class Muon(torch.optim.Optimizer):
    """Orthogonalised momentum for the hidden matrices (Jordan et al. 2024), and Adam for everything else.

    `torch.optim.Muon` always works in bfloat16, which processors without those instructions only emulate.
    """

    def __init__(self, network: nn.Module, lr: float, weight_decay: float, dtype: torch.dtype) -> None:
        layers = [module for module in network.modules() if isinstance(module, nn.Linear)]
        hidden = [layer.weight for layer in layers if len(layer.weight) >= _FEWEST_HIDDEN_ROWS]
        hidden = [matrix for matrix in hidden if matrix.requires_grad]
        rest = [p for p in network.parameters() if p.requires_grad and all(p is not matrix for matrix in hidden)]
        groups: list[dict[str, Any]] = [{"params": hidden}, {"params": rest, "lr": _ADAM_RATE_SHARE * lr}]
        super().__init__(groups, {"lr": lr})
        self.weight_decay = weight_decay
        self.dtype = dtype

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        hidden, rest = self.param_groups
        self._orthogonal_step(hidden["params"], hidden["lr"])
        for parameter in rest["params"]:
            self._adam_step(parameter, rest["lr"])
        return loss

    def _orthogonal_step(self, matrices: list[Any], lr: float) -> None:
        """Matrices of one shape are orthogonalised together."""
        by_shape = defaultdict(list)
        for matrix in matrices:
            by_shape[matrix.shape].append(matrix)
        for (rows, columns), members in by_shape.items():
            directions = torch.stack([self._nesterov_direction(matrix) for matrix in members])
            steps = _orthogonalise(directions.to(self.dtype))
            rate = lr * max(1, rows / columns) ** 0.5
            for matrix, step in zip(members, steps, strict=True):
                matrix.mul_(1 - lr * self.weight_decay)
                matrix.sub_(step, alpha=rate)

    def _nesterov_direction(self, matrix: Any) -> Tensor:
        momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix))
        momentum.lerp_(matrix.grad, _MOMENTUM_NEW)
        return matrix.grad.lerp(momentum, _MOMENTUM_KEPT)

    def _adam_step(self, parameter: Any, lr: float) -> None:
        state = self.state[parameter]
        count = state["count"] = state.get("count", 0) + 1
        mean = state.setdefault("mean", torch.zeros_like(parameter))
        square = state.setdefault("square", torch.zeros_like(parameter))
        mean.lerp_(parameter.grad, _MEAN_NEW)
        square.lerp_(parameter.grad.square(), _SQUARE_NEW)
        # Both means start from zero, and this rate makes up for it.
        rate = lr * (1 - _SQUARE_KEPT**count) ** 0.5 / (1 - _MEAN_KEPT**count)
        parameter.addcdiv_(mean, square.sqrt() + _ADAM_EPSILON, value=-rate)


def _orthogonalise(matrices: Tensor) -> Tensor:
    """Newton-Schulz steps, which push every singular value towards 1."""
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonalise(matrices.mT).mT
    x = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + _NORM_EPSILON)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        gram = x @ x.mT
        higher_terms = torch.baddbmm(gram, gram, gram, beta=_CUBIC, alpha=_QUINTIC)
        x = torch.baddbmm(x, higher_terms, x, beta=_LINEAR)
    return x


class TrainingModule(LightningModule):
    """A batch has the fields of `Tensors`. A `narrow` model is for one sample."""

    def __init__(
        self, network: nn.Module, grid: Array, settings: TrainerSettings, fine_tuning: bool, narrow: bool = False
    ) -> None:
        super().__init__()
        self.network, self.settings, self.fine_tuning = network, settings, fine_tuning
        if settings.second_pass_only:
            if not (fine_tuning and isinstance(network, Optics) and network.second):
                raise InputError("trainer.second_pass_only needs a model that has a second pass: add init=general")
            network.requires_grad_(False)
            network.second.requires_grad_(True)
        self.loss = OpticsLoss(grid, narrow) if isinstance(network, Optics) else PaperLoss(grid, settings.mae_share)
        self.losses = torch.compile(self._losses, dynamic=False) if settings.compile else self._losses

    def training_step(self, batch: tuple[Tensor, ...], index: int) -> Tensor:
        loss, error = self.losses(*batch)
        self.log_dict({"train/loss": loss, "train/error": error})
        return loss

    def validation_step(self, batch: tuple[Tensor, ...], index: int) -> None:
        loss, error = self._losses(*batch)
        for name, value in (("val/loss", loss), ("val/error", error)):
            self.log(name, value, prog_bar=name == "val/error", sync_dist=True, batch_size=len(batch[0]))

    def _losses(self, *batch: Tensor) -> tuple[Tensor, Tensor]:
        return self.loss(self.network, Tensors(*batch))

    def configure_optimizers(self) -> Any:
        rate, decay = self.settings.learning_rate, self.settings.weight_decay
        optimizer: torch.optim.Optimizer
        if isinstance(self.network, Paper):
            optimizer = torch.optim.RMSprop(
                self.parameters(), rate or 1e-3, 0.9, weight_decay=1e-6 if decay is None else decay
            )
        else:
            dtype = torch.bfloat16 if "bf16" in self.trainer.precision else torch.float32
            optimizer = Muon(
                self.network, rate or (0.004 if self.fine_tuning else 0.012), 0.02 if decay is None else decay, dtype
            )
        total = self.settings.max_epochs * self.settings.steps_per_epoch
        warm_up = min(50, 1 + total // 10)
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: min((step + 1) / warm_up, 1, max(1 - step / total, 0) / 0.8 + 0.002)
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


class ExampleSpectra(Callback):
    def __init__(self, data: PairsData) -> None:
        examples, seen = data.held_out
        rows = np.flatnonzero(examples.status == Status.OK)[:4]
        self.grid, self.examples, self.seen = data.grid, examples.take(rows), seen[rows]

    def on_validation_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        if not (trainer.is_global_zero and isinstance(trainer.logger, TensorBoardLogger) and len(self.seen)):
            return
        raw, *_, seen = (field.to(module.device) for field in as_tensors((self.examples, self.seen)))
        with torch.no_grad():
            corrected = module.get_submodule("network")(raw, seen)[0].cpu().numpy()
        figure = Figure(figsize=(10, 6))
        for i, at in enumerate(self.seen):
            axes = figure.add_subplot(2, 2, i + 1, xlim=(self.grid[-1], self.grid[0]))
            for label, spectrum in (
                ("raw", self.examples.raw[i]),
                ("target", self.examples.pure[i]),
                ("output", corrected[i]),
            ):
                axes.plot(self.grid[at], spectrum[at] / (abs(spectrum[at]).max() or 1), linewidth=0.8, label=label)
        axes.legend()
        trainer.logger.experiment.add_figure("val/examples", figure, trainer.global_step, close=False)


class Recording(Callback):
    """Stores a description of the run, as JSON, in each checkpoint."""

    def __init__(self, record: dict[str, Any] | None) -> None:
        self.text = json.dumps(record)

    def on_save_checkpoint(self, trainer: Trainer, module: LightningModule, checkpoint: dict[str, Any]) -> None:
        checkpoint[_KEY] = self.text


class AtomicCheckpoints(TorchCheckpointIO):
    """Lightning's own writer hides a `PermissionError`, and copies from a temporary folder on another disk."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        # Torch would turn a full disk into an error that names no cause.
        content = io.BytesIO()
        torch.save(checkpoint, content)
        # It holds the command line, and so the names of the user's folders.
        with atomic(path, overwrite=True, private=True) as temporary:
            temporary.write_bytes(content.getbuffer())


class MovableCheckpoint(ModelCheckpoint):
    """Lightning's own forgets the best loss so far if the folder's path has changed."""

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        def here(path: str) -> str:
            return path and str(Path(str(self.dirpath), Path(path).name))

        moved = {name: here(state_dict[name]) for name in ("best_model_path", "kth_best_model_path")}
        moved_best = {here(path): loss for path, loss in state_dict["best_k_models"].items()}
        super().load_state_dict(state_dict | moved | {"dirpath": self.dirpath, "best_k_models": moved_best})


def load_checkpoint(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"there is no checkpoint {path} to resume from: leave out resume=true to start afresh")
    try:
        checkpoint = torch.load(path, "cpu", weights_only=True)
        checkpoint["state_dict"]
    except PermissionError as error:
        raise InputError(f"the checkpoint {path} may not be read: ask its owner, or choose another output") from error
    except Exception as error:
        # Torch raises what its unpickler or its archive reader happens to meet.
        raise InputError(f"the checkpoint {path} is damaged: {AFRESH}") from error
    return checkpoint


def recorded_run(folder: Path) -> dict[str, Any] | None:
    """The description in the folder's last checkpoint, or None if it has none."""
    return json.loads(load_checkpoint(folder / LAST).get(_KEY, "null"))
