"""Endless training batches, from the simulator or from measured pairs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from dsae.axis import Array, Resampler, covered
from dsae.errors import InputError
from dsae.networks.layout import core_range
from dsae.pairs import Pairs
from dsae.simulate.chemistry import RANDOM, family_names
from dsae.simulate.instrument import Instrument
from dsae.simulate.materials import GRID
from dsae.simulate.scenes import DEFAULT_OBJECTS, TRANSFLECTION, TRANSMISSION
from dsae.simulate.simulator import Simulator, band_height

# Pairs on a model's grid, with a mask of the channels that count as measured.
Batch = tuple[Pairs, Array]


# Statuses that only training has.
ON_OTHER_SLIDE = 255  # the spectrum is to be recognised, not corrected
TWIN = 254  # it is the one before it in the batch, with one change in its chemistry
_CROP_GROUPS = 16


class Part(NamedTuple):
    """A simulator's share of each batch, and what gives those pairs their status."""

    simulator: Simulator
    size: int
    label: Callable[[Pairs], Pairs] = lambda pairs: pairs


def _twins(part: Part, count: int) -> Iterator[Pairs]:
    """Batches of `count` spectra, each followed by its twin."""
    in_turn = np.arange(2 * count).reshape(2, count).T.ravel()
    for plain, changed in part.simulator.twin_stream(count):
        twins = changed._replace(status=np.full_like(changed.status, TWIN))
        yield Pairs.join([part.label(plain), twins]).take(in_turn)


class Source(Protocol):
    mirror: bool  # whether the spectra are transflection
    error_floor: float  # how far the pure spectra may be from the truth, which the model adds to the error it claims
    caveat: str  # what a comparison on `trial` can and cannot prove

    @property
    def range(self) -> tuple[float, float]: ...

    def batches(self, grid: Array, batch_size: int, seed: Sequence[int]) -> Iterator[Batch]: ...

    def validation(self, grid: Array, seed: int) -> Batch: ...

    def trial(self, grid: Array, seed: int) -> Pairs:
        """Uncropped pairs that are not trained on."""


@dataclass
class Simulated:
    """Fresh simulated pairs over `range`. The fields are the keys of `conf/data/simulated.yaml`."""

    range: tuple[float, float] = (880.0, 4000.0)
    families: Sequence[str] | None = None
    shapes: Sequence[str] | None = None
    empty: float = 0.02
    cropped: float = 0.4
    validation_size: int = 2048
    mirror: bool = False
    objects: int = DEFAULT_OBJECTS
    variation: str | None = None
    other_slide: float = 0.05
    error_floor: float = 0.04
    twins: float = 0.3
    caveat: str = "These are fresh simulations. They cannot show how either model does on measured spectra."

    def __post_init__(self) -> None:
        for name in ("empty", "cropped", "other_slide", "twins"):
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"{name} is {getattr(self, name)}: give a share from 0 to 1")

    def batches(self, grid: Array, batch_size: int, seed: Sequence[int]) -> Iterator[Batch]:
        main, *others = self._parts(grid, batch_size, [0, *seed])
        couples = int(main.size * self.twins / 2)
        singles = [main._replace(size=main.size - 2 * couples), *others]
        streams: list[Iterator[Pairs]] = [map(label, source.stream(size)) for source, size, label in singles if size]
        if couples:
            streams.append(_twins(main, couples))
        for pairs in zip(*streams, strict=True):
            yield self._cropped(Pairs.join(pairs), grid, main.simulator.rng)

    def validation(self, grid: Array, seed: int) -> Batch:
        parts = self._parts(grid, self.validation_size, [1, seed], held_out=True)
        pairs = Pairs.join([label(simulator.pairs(count)) for simulator, count, label in parts])
        return self._cropped(pairs, grid, parts[0].simulator.rng)

    def trial(self, grid: Array, seed: int) -> Pairs:
        return self._simulator(grid, [4, seed]).pairs(self.validation_size)

    def _parts(self, grid: Array, count: int, seed: list[int], held_out: bool = False) -> list[Part]:
        """Where `count` spectra come from."""
        other = min(int(count * self.other_slide), count - 1)
        parts = [Part(self._simulator(grid, seed), count - other)]
        if other:
            # Only what has a closed form, so that a model for one slide needs no tables for the other.
            families = [name for name in self.families or family_names() if name != RANDOM] or None
            simulator = Simulator(grid, [2, *seed], families, mirror=not self.mirror, variation=self.variation)
            parts.append(Part(simulator, other, _as_other_slide))
        return parts

    def _simulator(self, grid: Array, seed: list[int]) -> Simulator:
        shapes = list(TRANSFLECTION if self.mirror else TRANSMISSION) if self.shapes is None else self.shapes
        options: dict[str, Any] = {"mirror": self.mirror, "objects": self.objects, "variation": self.variation}
        return Simulator(grid, seed, self.families, shapes, self.empty, **options)

    def _cropped(self, pairs: Pairs, grid: Array, rng: np.random.Generator) -> Batch:
        return _crop(pairs, grid, covered(np.array(self.range), grid), self.cropped, rng)


def _as_other_slide(pairs: Pairs) -> Pairs:
    return pairs._replace(status=np.full_like(pairs.status, ON_OTHER_SLIDE))


@dataclass
class Measured:
    """Given pairs on one ascending axis.

    The share `augment` of each batch is altered: blended with another pair, given new baselines, air and noise,
    or cropped. The share `simulated` comes from the simulator, and teaches what is blank or foreign.
    """

    wavenumbers: Array
    train: Pairs
    held_out: Pairs
    augment: float = 0.5
    simulated: float = 0.125
    mirror: bool = False
    error_floor: float = 0.0
    caveat: str = (
        "The errors are distances to the teacher's corrections, on the pairs that also chose the best epoch. They show "
        "that the model copies its teacher, and cannot show that the teacher is right."
    )

    def __post_init__(self) -> None:
        if not (0 <= self.augment <= 1 and 0 <= self.simulated < 1):
            raise InputError(f"augment is {self.augment} and simulated {self.simulated}: both are shares from 0 to 1")

    @property
    def range(self) -> tuple[float, float]:
        return float(self.wavenumbers[0]), float(self.wavenumbers[-1])

    def batches(self, grid: Array, batch_size: int, seed: Sequence[int]) -> Iterator[Batch]:
        rng, (pairs, seen) = np.random.default_rng(seed), self._on_grid(self.train, grid)
        instrument = Instrument(grid, rng)
        extra = int(batch_size * self.simulated) if grid[0] >= 400 and grid[-1] <= GRID[-1] else 0
        simulated = Simulator(grid, [0, *seed], empty=0.2, mirror=self.mirror).stream(extra)
        while True:
            batch, other = (pairs.take(rng.integers(len(pairs.raw), size=batch_size - extra)) for _ in range(2))
            batch = _blend(
                batch, other, rng.uniform(0, 0.5, len(batch.raw)) * (rng.random(len(batch.raw)) < self.augment)
            )
            at = np.flatnonzero(rng.random(len(batch.raw)) < self.augment)
            # Measured spectra carry artefacts already, so they get weaker ones than simulated spectra do.
            height = 0.2 * band_height(batch.raw[at], grid)
            batch.raw[at] = instrument.measure(batch.raw[at], height, np.ones(len(at), int))
            yield _crop(Pairs.join([batch, next(simulated)]) if extra else batch, grid, seen, self.augment / 4, rng)

    def validation(self, grid: Array, seed: int) -> Batch:
        pairs, seen = self._on_grid(self.held_out, grid)
        return _crop(pairs, grid, seen, 0, np.random.default_rng(seed))

    def trial(self, grid: Array, seed: int) -> Pairs:
        return self._on_grid(self.held_out, grid)[0]

    def _on_grid(self, pairs: Pairs, grid: Array) -> Batch:
        resample = Resampler.between(self.wavenumbers, grid)
        moved = Pairs(resample(pairs.raw), resample(pairs.pure), pairs.scale, pairs.status)
        return moved, covered(self.wavenumbers, grid)


def _blend(first: Pairs, second: Pairs, share: Array) -> Pairs:
    """The spectrum of a pixel that holds some of each."""
    share = share.astype(np.float32)
    scale = (1 - share) * first.scale + share * second.scale
    pure = first.pure + (share * second.scale / scale)[:, None] * (second.pure - first.pure)
    return Pairs(first.raw + share[:, None] * (second.raw - first.raw), pure, scale, first.status)


def _crop(pairs: Pairs, grid: Array, measured: Array, share: float, rng: np.random.Generator) -> Batch:
    """Shorten some spectra, or cut a region out, and fill what is missing the way prediction does."""
    seen = np.tile(measured, (len(pairs.raw), 1))
    low, high = core_range(grid)
    groups = rng.permutation(len(seen)) % _CROP_GROUPS
    groups = np.where(pairs.status == TWIN, np.roll(groups, 1), groups)
    for group in range(_CROP_GROUPS):
        rows = np.flatnonzero(groups == group)
        keep = measured.copy()
        if rng.random() < share:
            fingerprint = rng.random() < 0.4
            end = high + rng.exponential(60) if fingerprint else grid[-1] - rng.exponential(350)
            keep &= (grid >= min(low, rng.uniform(grid[0] - 30, low + 20))) & (grid <= max(high, end))
            if rng.random() < 0.15:
                start = rng.uniform(1800, 2320)
                keep &= (grid < max(start, high)) | (grid > rng.uniform(2390, 2820))
        if not keep.all():
            known, missing = np.flatnonzero(keep), np.flatnonzero(~keep)
            position = np.interp(grid[missing], grid[known], np.arange(len(known)))
            left, right = (pairs.raw[np.ix_(rows, known[f(position).astype(int)])] for f in (np.floor, np.ceil))
            pairs.raw[np.ix_(rows, missing)] = left + (position % 1).astype(np.float32) * (right - left)
            seen[rows] = keep
    return pairs, seen
