"""Training pairs that are simulated from a user's own scatter-free spectra, for `data=pure`."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dsae.model.layout import OPTICS
from dsae.model.predictor import Predictor
from dsae.model.references import checked_pure_spectra
from dsae.simulate.chemistry import Chemistry, OwnChemistry
from dsae.simulate.simulator import Simulator
from dsae.spectra.axis import Array, covered, interpolate
from dsae.spectra.errors import InputError
from dsae.spectra.pairs import Examples, Pairs
from dsae.spectra.status import Status
from dsae.training.batches import BatchShare, Simulated
from dsae.training.validation import check_validation_share

# The options of `TrainerSettings` that differ for these runs.
TRAINER_DEFAULTS = {"max_epochs": 6, "steps_per_epoch": 400, "batch_size": 256}
SOURCE_OPTIONS = ("shapes", "objects", "variation", "validation_size")
# Chemistry whose shape is further than this from all of the sample's is another kind of sample.
_FOREIGN_DISTANCE = 0.2
_MOST_COMPARED = 256

VALIDATION_SHARE = 0.15  # the default of conf/data/pure.yaml

_FEWEST_TO_HOLD_OUT = 5
# Specimens differ from the spectra that stand for them.
_ERROR_FLOOR = 0.025
_CAVEAT = (
    "These are simulations from {origin}. They show that the model fits that chemistry under the simulator's optics. "
    "They cannot show that your raw spectra have that chemistry, or your microscope those optics."
)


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


def pure_source(start: Predictor, rows: Array, axis: Array, share: float, seed: int, **options: Any) -> Own:
    """The source for scatter-free (spectra, channels), of which `share` is held out. `options` are those of `Own`."""
    _check_can_fine_tune(start, rows, axis)
    check_validation_share(share)
    spectra, axis = checked_pure_spectra(rows, axis)
    spectra = np.random.default_rng(seed).permutation(spectra)

    if len(spectra) < _FEWEST_TO_HOLD_OUT:
        train = held_out = spectra
        origin = "the training spectra, since there are too few to leave any out"
    else:
        count = int(np.clip(round(share * len(spectra)), 1, len(spectra) - 1))
        held_out, train = spectra[:count], spectra[count:]
        origin = f"{count} of your spectra that were left out of training"
    return Own(
        range=(float(axis[0]), float(axis[-1])),
        mirror=start.model.mirror,
        wavenumbers=axis,
        spectra=train,
        held_out=held_out,
        error_floor=_ERROR_FLOOR,
        caveat=_CAVEAT.format(origin=origin),
        **options,
    )


def _check_can_fine_tune(start: Predictor, rows: Array, axis: Array) -> None:
    if start.model.architecture["name"] != OPTICS:
        raise InputError("only the default network can be fine-tuned in this way: start from general or transflection")
    try:
        start.cropped(rows[:1], axis, quiet=True)
    except InputError as error:
        raise InputError(f"these spectra cannot be used to fine-tune, because {error}") from error
