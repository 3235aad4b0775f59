"""The losses, and the LightningModule that applies them."""

from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn
from torch.nn import functional as F

from dsae.axis import Array
from dsae.networks.layout import BACKGROUND, FOREIGN, LOG_ERROR, LOG_SCALE, OTHER_SLIDE, POOL, core_channels
from dsae.networks.paper import Paper
from dsae.status import Status
from dsae.training.batches import ON_OTHER_SLIDE, TWIN
from dsae.training.muon import Muon
from dsae.training.settings import Settings

# The weight of each loss, beside 1 for the shape error.
_SLOPE_WEIGHT = 0.5
# A model of one sample could score well by drawing the bands from memory, and would lose a new one.
_NARROW_SLOPE_WEIGHT = 0.8
_LEVEL_WEIGHT = 0.02
_AMOUNT_WEIGHT = 0.06
_DOUBT_WEIGHT = 0.04
_FOREIGN_WEIGHT = 0.05
_BACKGROUND_WEIGHT = 0.1
_SLIDE_WEIGHT = 0.06
# The least shape error is had by shrinking whatever is unusual. This weight pays a little error to keep it whole.
_TWIN_WEIGHT = 1.0
# Twins that differ by less than this, as when the change lies outside their range, count for little.
_FAINT_CHANGE = 0.01


class Descattering(LightningModule):
    """A batch is raw, pure, scale, status and the mask of measured channels. A `narrow` model is for one sample."""

    spacing: Tensor

    def __init__(
        self, network: nn.Module, grid: Array, settings: Settings, fine_tuning: bool, narrow: bool = False
    ) -> None:
        super().__init__()
        self.network, self.settings, self.fine_tuning = network, settings, fine_tuning
        self.slope_weight = _NARROW_SLOPE_WEIGHT if narrow else _SLOPE_WEIGHT
        self.core = slice(*core_channels(grid))
        # The grid is uneven, and the shape error should weigh every cm-1 alike.
        self.register_buffer("spacing", torch.tensor(np.gradient(grid), dtype=torch.float32).sqrt(), persistent=False)
        self.losses = torch.compile(self._losses, dynamic=False) if settings.compile else self._losses

    def training_step(self, batch: tuple[Tensor, ...], index: int) -> Tensor:
        loss, error = self.losses(*batch)
        self.log_dict({"train/loss": loss, "train/error": error})
        return loss

    def validation_step(self, batch: tuple[Tensor, ...], index: int) -> None:
        loss, error = self._losses(*batch)
        for name, value in (("val/loss", loss), ("val/error", error)):
            self.log(name, value, prog_bar=name == "val/error", sync_dist=True, batch_size=len(batch[0]))

    def _losses(self, raw: Tensor, pure: Tensor, scale: Tensor, status: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
        """The loss to minimise, and the mean shape error."""
        corrected, heads, _ = self.network(raw, seen)
        twin = status == TWIN
        status = torch.where(twin, status.roll(1), status)
        material = (status != int(Status.BACKGROUND)).float()
        level, own_level = (
            _norm(x[:, self.core]) / (self.core.stop - self.core.start) ** 0.5 for x in (pure, corrected)
        )
        target, estimate = (x * seen / _norm(x * seen * self.spacing)[:, None] for x in (pure, corrected))
        error = _norm((estimate - target) * self.spacing)

        if isinstance(self.network, Paper):
            miss, share = (corrected - pure / level[:, None]) * seen, self.settings.mae_share
            shape = (share * miss.abs() + (1 - share) * miss.square()).sum(1) / seen.sum(1)
        else:
            # Slopes weigh narrow bands, which hold most of the chemistry but little of the area.
            both = seen[:, POOL:] * seen[:, :-POOL]
            miss, slopes = ((x[:, POOL:] - x[:, :-POOL]) * both for x in (estimate - target, target))
            shape = error + self.slope_weight * _norm(miss) / _norm(slopes) + _LEVEL_WEIGHT * own_level.log().square()

        elsewhere = (status == ON_OTHER_SLIDE).float()
        own = material * (1 - elsewhere)
        amount = F.smooth_l1_loss(heads[:, LOG_SCALE], (scale * level + 1e-20).log(), reduction="none", beta=0.1)
        doubt = F.smooth_l1_loss(heads[:, LOG_ERROR], error.detach().log(), reduction="none", beta=0.5)
        foreign = _surprise(heads[:, FOREIGN], (status == int(Status.UNFAMILIAR)).float())

        loss = own * (shape + _AMOUNT_WEIGHT * amount + _FOREIGN_WEIGHT * foreign)
        loss = loss + _TWIN_WEIGHT * own * twin * _lost_share(estimate * self.spacing, target * self.spacing)
        loss = loss + _DOUBT_WEIGHT * material * doubt
        loss = loss + _BACKGROUND_WEIGHT * _surprise(heads[:, BACKGROUND], 1 - material)
        if heads.shape[1] > OTHER_SLIDE:
            loss = loss + _SLIDE_WEIGHT * material * _surprise(heads[:, OTHER_SLIDE], elsewhere)
        return loss.mean(), (error * own).sum() / own.sum().clamp(min=1)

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


def _lost_share(estimate: Tensor, target: Tensor) -> Tensor:
    """By what share each row's true difference from the row before it is missed, too small or too large."""
    kept, change = (rows - rows.roll(1, 0) for rows in (estimate, target))
    return ((kept - change) * change).sum(1).abs() / (change.square().sum(1) + _FAINT_CHANGE**2)


def _surprise(logits: Tensor, truth: Tensor) -> Tensor:
    return F.binary_cross_entropy_with_logits(logits, truth, reduction="none")


def _norm(rows: Tensor) -> Tensor:
    return (rows.square().sum(1) + 1e-12).sqrt()
