"""Endless training batches, from the simulator or from measured pairs.

As augmentation, batches are cropped to the spectral ranges that instruments, windows and users leave.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from dsae.model.layout import LEAST_MEASURED, core_range
from dsae.simulate.changes import Probes
from dsae.simulate.chemistry import RANDOM, family_names
from dsae.simulate.instrument import Instrument
from dsae.simulate.materials import GRID
from dsae.simulate.optics import DEFAULT_OBJECTS, TRANSFLECTION, TRANSMISSION
from dsae.simulate.simulator import Simulator
from dsae.simulate.variation import variation_table
from dsae.spectra.arrays import band_height
from dsae.spectra.axis import Array, Resampler, covered, within
from dsae.spectra.errors import InputError
from dsae.spectra.pairs import Examples, Pairs

# Draws a mask of some of the measured channels, given the grid and the mask of those.
Window = Callable[[Array, Array, np.random.Generator], Array]

# The lower end, the upper end and the share of each kind of window. Each end is a range, in cm⁻¹.
_KINDS = (
    ((850, 1060), (3500, 4100), 0.26),  # a detector's or a user's limits
    ((850, 1100), (1700, 1840), 0.34),  # the fingerprint region, or a laser's range
    ((1000, 1500), (3100, 4100), 0.14),  # a window or a filter that absorbs
    ((1100, 1500), (1700, 1900), 0.08),  # around the amide bands
    ((1900, 2800), (3100, 4100), 0.08),  # glass
    ((850, 3700), (1150, 4100), 0.1),  # any other
)
# The same for regions that are cut out, each with its own chance.
_WAX = (((1320, 1440), (1480, 1510)), ((2750, 2830), (2970, 3030)))
_SILENT = ((1770, 2320), (2390, 2820))
_WAX_CHANCE, _SILENT_CHANCE, _ANY_GAP_CHANCE = 0.12, 0.12, 0.08
_ANY_GAPS = 3
_GAP_WIDTHS = (15, 700)  # log-uniform


# Examples on a model's grid, with a mask of the channels that count as measured.
Batch = tuple[Examples, Array]


# Statuses that only training has.
ON_OTHER_SLIDE = 255  # the spectrum is to be recognised as such
TWIN = 254  # it is the one before it in the batch, with one change in its chemistry
REPEAT = 253  # it is the one before it, through a window; that one is whole
_REPEATED_SHARE = 1 / 16  # of a simulated batch, if any of it is cropped
_CROP_GROUPS = 24  # of rows in a batch, each with one window


def any_window(grid: Array, measured: Array, rng: np.random.Generator) -> Array:
    """A mask of some of the `measured` channels, over LEAST_MEASURED or more. All of them if it would be less."""
    lower, upper, _ = _KINDS[rng.choice(len(_KINDS), p=[share for _, _, share in _KINDS])]
    keep = measured & within(grid, (rng.uniform(*lower), rng.uniform(*upper)))
    regions = [*_WAX * (rng.random() < _WAX_CHANCE), *(_SILENT,) * (rng.random() < _SILENT_CHANCE)]
    for start, stop in regions:
        keep &= ~within(grid, (rng.uniform(*start), rng.uniform(*stop)))
    for _ in range(rng.binomial(_ANY_GAPS, _ANY_GAP_CHANCE)):
        width = np.exp(rng.uniform(*np.log(_GAP_WIDTHS)))
        keep &= abs(grid - rng.choice(grid)) > width / 2
    return keep if np.gradient(grid) @ keep >= LEAST_MEASURED else measured


def core_window(grid: Array, measured: Array, rng: np.random.Generator) -> Array:
    """As `any_window`, for the paper's network, which needs all of its core range."""
    low, high = core_range(grid)
    return any_window(grid, measured, rng) | (measured & within(grid, (low, high)))


def cut(examples: Examples, grid: Array, rows: Array, keep: Array) -> None:
    """Fill what those rows lack the way prediction does: level beyond the ends, and straight across a gap."""
    edges = np.flatnonzero(np.diff(keep, prepend=True, append=True))
    for start, stop in edges.reshape(-1, 2):
        left = start - 1 if start else stop
        right = stop if stop < len(grid) else left
        share = ((grid[start:stop] - grid[left]) / ((grid[right] - grid[left]) or np.inf)).astype(np.float32)
        for spectra in (examples.raw, examples.quiet, examples.probe_raw):
            low, high = spectra[rows, left, None], spectra[rows, right, None]
            spectra[rows, start:stop] = low + share * (high - low)


class BatchShare(NamedTuple):
    """A simulator's share of each batch, and what gives those examples their status."""

    simulator: Simulator
    size: int
    label: Callable[[Examples], Examples] = lambda examples: examples


def _twins(part: BatchShare, count: int) -> Iterator[Examples]:
    """Batches of `count` spectra, each followed by its twin."""
    for plain, changed in part.simulator.twin_example_stream(count):
        yield _in_turn(part.label(plain), changed, TWIN)


def _repeats(part: BatchShare, count: int) -> Iterator[Examples]:
    """Batches of `count` spectra, each followed by its copy."""
    for examples in part.simulator.example_stream(count):
        yield _in_turn(part.label(examples), examples, REPEAT)


def _in_turn(first: Examples, second: Examples, status: int) -> Examples:
    rows = np.arange(2 * len(first.raw)).reshape(2, -1).T.ravel()
    return Examples.join([first, _with_status(status, second)]).take(rows)


def _with_status(status: int, examples: Examples) -> Examples:
    return examples._replace(status=np.full_like(examples.status, status))


class Source(Protocol):
    mirror: bool  # whether the spectra are transflection
    error_floor: float  # how far the pure spectra may be from the truth, which the model adds to the error it claims
    caveat: str  # what a comparison on `trial` can and cannot prove

    @property
    def range(self) -> tuple[float, float]: ...

    def measured(self, grid: Array) -> Array:
        """Mask of the channels that its spectra have."""

    def batches(self, grid: Array, batch_size: int, seed: Sequence[int], window: Window) -> Iterator[Batch]: ...

    def validation(self, grid: Array, seed: int, window: Window) -> Batch: ...

    def trial(self, grid: Array, seed: int) -> Pairs:
        """Uncropped pairs that are not trained on."""


@dataclass
class Simulated:
    """Fresh simulated pairs over `range`. The fields are the keys of `conf/data/simulated.yaml`."""

    range: tuple[float, float] = (880.0, 4000.0)
    families: Sequence[str] | None = None
    shapes: Sequence[str] | None = None
    empty: float = 0.02
    cropped: float = 0.55
    validation_size: int = 2048
    mirror: bool = False
    objects: int = DEFAULT_OBJECTS
    variation: str | None = None
    other_slide: float = 0.05
    error_floor: float = 0.04
    twins: float = 0.25
    caveat: str = "These are fresh simulations. They cannot show how either model does on measured spectra."

    def __post_init__(self) -> None:
        for name in ("empty", "cropped", "other_slide", "twins"):
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"{name} is {getattr(self, name)}: give a share from 0 to 1")

    def batches(
        self, grid: Array, batch_size: int, seed: Sequence[int], window: Window = any_window
    ) -> Iterator[Batch]:
        main, *others = self._parts(grid, batch_size, [0, *seed])
        streams = [*self._streams(main, self.twins), *(stream for part in others for stream in self._streams(part, 0))]
        measured = self.measured(grid)
        for parts in zip(*streams, strict=True):
            yield _crop(Examples.join(parts), grid, measured, self.cropped, window, main.simulator.rng)

    def validation(self, grid: Array, seed: int, window: Window = any_window) -> Batch:
        parts = self._parts(grid, self.validation_size, [1, seed], held_out=True)
        examples = Examples.join([label(simulator.examples(count)) for simulator, count, label in parts])
        return _crop(examples, grid, self.measured(grid), self.cropped, window, parts[0].simulator.rng)

    def trial(self, grid: Array, seed: int) -> Pairs:
        return self._simulator(grid, [4, seed]).pairs(self.validation_size)

    def _streams(self, part: BatchShare, twins: float) -> Iterator[Iterator[Examples]]:
        """A part's share of each batch, as single spectra, twins and repeats."""
        couples = int(part.size * twins / 2)
        repeated = min(int(part.size * _REPEATED_SHARE), part.size // 2 - couples) if self.cropped else 0
        if singles := part.size - 2 * (couples + repeated):
            yield map(part.label, part.simulator.example_stream(singles))
        if couples:
            yield _twins(part, couples)
        if repeated:
            yield _repeats(part, repeated)

    def _parts(self, grid: Array, count: int, seed: list[int], held_out: bool = False) -> list[BatchShare]:
        """Where `count` spectra come from."""
        other = min(int(count * self.other_slide), count - 1)
        parts = [BatchShare(self._simulator(grid, seed), count - other)]
        if other:
            # Only what has a closed form, so that a model for one slide needs no tables for the other.
            families = [name for name in self.families or family_names() if name != RANDOM] or None
            simulator = Simulator(grid, [2, *seed], families, mirror=not self.mirror, variation=self.variation)
            parts.append(BatchShare(simulator, other, partial(_with_status, ON_OTHER_SLIDE)))
        return parts

    def _simulator(self, grid: Array, seed: list[int]) -> Simulator:
        shapes = list(TRANSFLECTION if self.mirror else TRANSMISSION) if self.shapes is None else self.shapes
        options: dict[str, Any] = {"mirror": self.mirror, "objects": self.objects, "variation": self.variation}
        return Simulator(grid, seed, self.families, shapes, self.empty, **options)

    def measured(self, grid: Array) -> Array:
        return covered(np.array(self.range), grid)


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

    def batches(
        self, grid: Array, batch_size: int, seed: Sequence[int], window: Window = any_window
    ) -> Iterator[Batch]:
        rng, (pairs, seen) = np.random.default_rng(seed), self._on_grid(self.train, grid)
        instrument, probes = Instrument(grid, rng), Probes(grid, rng, variation_table())
        extra = int(batch_size * self.simulated) if grid[0] >= 400 and grid[-1] <= GRID[-1] else 0
        simulated = Simulator(grid, [0, *seed], empty=0.2, mirror=self.mirror).example_stream(extra) if extra else None
        while True:
            batch, other = (pairs.take(rng.integers(len(pairs.raw), size=batch_size - extra)) for _ in range(2))
            batch = _blend(
                batch, other, rng.uniform(0, 0.5, len(batch.raw)) * (rng.random(len(batch.raw)) < self.augment)
            )
            examples = _probed(batch, probes)
            at = np.flatnonzero(rng.random(len(batch.raw)) < self.augment)
            # Measured spectra carry artefacts already, so they get weaker ones than simulated spectra do.
            height = 0.2 * band_height(batch.raw[at], grid)
            resolution, level = np.ones(len(at), int), np.zeros(len(at), bool)
            examples.raw[at], examples.quiet[at] = instrument.measure(batch.raw[at], height, resolution, level)
            if simulated:
                examples = Examples.join([examples, next(simulated)])
            yield _crop(examples, grid, seen, self.augment / 2, window, rng)

    def validation(self, grid: Array, seed: int, window: Window = any_window) -> Batch:
        rng, (pairs, seen) = np.random.default_rng(seed), self._on_grid(self.held_out, grid)
        return _crop(_probed(pairs, Probes(grid, rng, variation_table())), grid, seen, 0, window, rng)

    def trial(self, grid: Array, seed: int) -> Pairs:
        return self._on_grid(self.held_out, grid)[0]

    def measured(self, grid: Array) -> Array:
        return covered(self.wavenumbers, grid)

    def _on_grid(self, pairs: Pairs, grid: Array) -> tuple[Pairs, Array]:
        resample = Resampler.between(self.wavenumbers, grid)
        moved = Pairs(resample(pairs.raw), resample(pairs.pure), pairs.scale, pairs.status)
        return moved, self.measured(grid)


def _blend(first: Pairs, second: Pairs, share: Array) -> Pairs:
    """The spectrum of a pixel that holds some of each."""
    share = share.astype(np.float32)
    scale = (1 - share) * first.scale + share * second.scale
    pure = first.pure + (share * second.scale / scale)[:, None] * (second.pure - first.pure)
    return Pairs(first.raw + share[:, None] * (second.raw - first.raw), pure, scale, first.status)


def _probed(pairs: Pairs, probes: Probes) -> Examples:
    """How the optics of a measured spectrum would change a weak band is not known, so it is taken to add as it is."""
    bands = probes.draw(len(pairs.raw))[0] * abs(pairs.pure).max(1, keepdims=True)
    return Examples(*pairs, pairs.raw.copy(), bands * pairs.scale[:, None], bands)


def _crop(
    examples: Examples, grid: Array, measured: Array, share: float, window: Window, rng: np.random.Generator
) -> Batch:
    """Show a share of the spectra through windows. Twins have the same one."""
    seen = np.empty((len(examples.raw), len(grid)), bool)
    repeat = examples.status == REPEAT
    groups = rng.permutation(len(seen)) % _CROP_GROUPS
    groups = np.where(examples.status == TWIN, np.roll(groups, 1), groups)
    whole = (groups + rng.random() >= share * _CROP_GROUPS) | np.roll(repeat, -1)
    groups[repeat] %= max(1, int(share * _CROP_GROUPS))
    groups[whole & ~repeat] = _CROP_GROUPS
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        seen[rows] = keep = measured if group == _CROP_GROUPS else window(grid, measured, rng)
        cut(examples, grid, rows, keep)
    return examples, seen
