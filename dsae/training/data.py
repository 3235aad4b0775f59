"""A source of batches as Lightning wants it."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import torch
from pytorch_lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, IterableDataset

from dsae.axis import Array
from dsae.parallel import made_ahead
from dsae.training.batches import Batch, Source
from dsae.training.settings import Settings

# The simulator works in bursts, and this many batches bridge one.
_BATCHES_AHEAD = 12


class PairsData(LightningDataModule):
    """Each epoch and process draws from its own seed, so a resumed run sees what an unbroken one would."""

    def __init__(self, source: Source, grid: Array, settings: Settings, seed: int) -> None:
        super().__init__()
        self.source, self.grid, self.settings, self.seed = source, grid, settings, seed
        self.held_out = source.validation(grid, seed)

    def train_dataloader(self) -> DataLoader:
        assert self.trainer is not None
        return DataLoader(_Epoch(self, [self.seed, self.trainer.current_epoch, self.trainer.global_rank]), None)

    def val_dataloader(self) -> DataLoader:
        batches = zip(*(field.split(256) for field in as_tensors(self.held_out)), strict=True)
        return DataLoader(list(batches), None)  # type: ignore[arg-type]


class _Epoch(IterableDataset):
    def __init__(self, data: PairsData, seed: list[int]) -> None:
        self.data, self.seed = data, seed

    def __len__(self) -> int:
        return self.data.settings.steps_per_epoch

    def __iter__(self) -> Iterator[list[Tensor]]:
        batches = self.data.source.batches(self.data.grid, self.data.settings.batch_size, self.seed)
        if torch.get_num_threads() > 1:
            batches = made_ahead(batches, len(self), _BATCHES_AHEAD)
        return map(as_tensors, islice(batches, len(self)))


def as_tensors(batch: Batch) -> list[Tensor]:
    pairs, seen = batch
    return [torch.from_numpy(np.ascontiguousarray(field, np.float32)) for field in (*pairs, seen)]
