"""The LightningDataModule that feeds a source's batches to the trainer."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from pytorch_lightning import LightningDataModule
from threadpoolctl import ThreadpoolController
from torch import Tensor
from torch.utils.data import DataLoader, IterableDataset

from dsae.settings.training import TrainerSettings
from dsae.simulate.references import RoughReferences
from dsae.simulate.variation import variation_table
from dsae.spectra.axis import Array
from dsae.training.batches import REPEAT, TWIN, Batch, Source
from dsae.training.windows import Window

_VALIDATION_BATCH = 256
_REFERENCE_SEED = 7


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
