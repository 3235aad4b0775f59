"""Training batches that are simulated from a sample's own spectra."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dsae.errors import InputError
from dsae.pairs import Examples, Pairs
from dsae.simulate.chemistry import Chemistry
from dsae.simulate.own import OwnChemistry
from dsae.simulate.simulator import Simulator
from dsae.spectra.axis import Array, covered, interpolate
from dsae.status import Status
from dsae.training.batches import BatchShare, Simulated

# The options of `TrainerSettings` that differ for these runs.
TRAINER_DEFAULTS = {"max_epochs": 6, "steps_per_epoch": 400, "batch_size": 256}
SOURCE_OPTIONS = ("shapes", "objects", "variation", "validation_size")
# Chemistry whose shape is further than this from all of the sample's is another kind of sample.
_FOREIGN_DISTANCE = 0.2
_MOST_COMPARED = 256


@dataclass(kw_only=True)
class Own(Simulated):
    """Pairs made from scatter-free (count, channels) `spectra` on ascending `wavenumbers`.

    Validation starts from `held_out`. The share `general` of each batch has the chemistry of the band tables, so that
    the model learns where its own ends, and how wrong it is beyond.
    """

    wavenumbers: Array
    spectra: Array
    held_out: Array
    general: float = 0.25
    validation_size: int = 1024

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.general < 1:
            raise InputError(f"general_share is {self.general}: give a share between 0 and 1")

    def simulator_for(self, spectra: Array, grid: Array, seed: list[int]) -> Simulator:
        simulator = self._simulator(grid, seed)
        assert isinstance(simulator.chemistry, Chemistry)
        simulator.chemistry = OwnChemistry(spectra, self.wavenumbers, simulator.chemistry)
        return simulator

    def trial(self, grid: Array, seed: int) -> Pairs:
        return self.simulator_for(self.held_out, grid, [4, seed]).pairs(self.validation_size)

    def measured(self, grid: Array) -> Array:
        return covered(self.wavenumbers, grid)

    def _parts(self, grid: Array, count: int, seed: list[int], held_out: bool = False) -> list[BatchShare]:
        general = min(max(1, int(count * self.general)), count - 1)
        own = BatchShare(
            self.simulator_for(self.held_out if held_out else self.spectra, grid, [3, *seed]), count - general
        )
        tabulated, *other_slide = super()._parts(grid, general, seed)

        weights = self.measured(grid) * np.sqrt(np.gradient(grid), dtype=np.float32)
        some = self.spectra[:: -(-len(self.spectra) // _MOST_COMPARED)]
        known = _unit(interpolate(some, self.wavenumbers, grid) * weights)
        return [own, tabulated._replace(label=partial(_flag_foreign, known, weights)), *other_slide]


def _flag_foreign(known: Array, weights: Array, examples: Examples) -> Examples:
    cosine = (_unit(examples.pure * weights) @ known.T).max(1)
    foreign = (1 - cosine**2 > _FOREIGN_DISTANCE**2) & (examples.status == Status.OK)
    return examples._replace(status=np.where(foreign, np.uint8(Status.UNFAMILIAR), examples.status))


def _unit(rows: Array) -> Array:
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-12)).astype(np.float32)
