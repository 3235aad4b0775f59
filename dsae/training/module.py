"""The LightningModule, which joins a network, its loss and its optimiser."""

from typing import Any

import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn

from dsae.networks.optics import Optics
from dsae.networks.paper import Paper
from dsae.settings.training import TrainerSettings
from dsae.spectra.axis import Array
from dsae.training.losses import OpticsLoss, PaperLoss, Tensors
from dsae.training.muon import Muon


class TrainingModule(LightningModule):
    """A batch has the fields of `Tensors`. A `narrow` model is for one sample."""

    def __init__(
        self, network: nn.Module, grid: Array, settings: TrainerSettings, fine_tuning: bool, narrow: bool = False
    ) -> None:
        super().__init__()
        self.network, self.settings, self.fine_tuning = network, settings, fine_tuning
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
