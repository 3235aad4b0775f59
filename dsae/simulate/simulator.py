"""Chemistry, optics and instrument together."""

from collections.abc import Callable, Iterator, Sequence
from itertools import cycle
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dsae.axis import Array, check_axis
from dsae.errors import InputError
from dsae.files import PathLike
from dsae.pairs import Pairs
from dsae.simulate.changes import Changes
from dsae.simulate.chemistry import Chemistry
from dsae.simulate.draws import Draws, smooth_basis
from dsae.simulate.instrument import Instrument
from dsae.simulate.materials import GRID, Materials, MaterialSource
from dsae.simulate.scenes import DEFAULT_OBJECTS, Scenes
from dsae.simulate.variation import variation_table
from dsae.status import Status

_Made = TypeVar("_Made")

_BLOCK = 256
# In a stream, how often each stage's results are used, and how many blocks of them are kept to choose from.
_REUSE, _POOL = 4, 8
# Real instruments have a gain along the axis that no scene here has: a focus that moves with the wavelength behind
# a window, a beam narrower than the stop, a detector that is not linear.
_GAIN_LENGTH, _GAIN_SPREAD, _GAIN_SHARE = 1100, 0.3, 0.3
_GAIN_SHARE_ON_MIRROR = 0.1  # where the light crosses no window
# A halo is faint, so baselines and noise are up to this much larger beside it.
_HALO_ARTEFACTS = 6


def check_simulated_axis(wavenumbers: ArrayLike) -> Array:
    axis = check_axis(wavenumbers)
    if len(axis) < 16 or np.ptp(axis) < 100:
        raise InputError(
            "the simulator needs 16 or more channels over at least 100 cm-1: widen the range, or shorten the step"
        )
    if (np.diff(axis) < 0).any() or axis[0] < 400 or axis[-1] > GRID[-1]:
        raise InputError(f"the simulator needs an ascending axis within 400-{GRID[-1]:.0f} cm-1: crop or sort it")
    return axis


class Simulator:
    """Makes scattered spectra with known truth. The same seed gives the same spectra.

    Parameters
    ----------
    wavenumbers : (channels,) array
        Ascending, in cm⁻¹.
    seed : int or sequence of int, default 0
    families : sequence of str, optional
        Of mammalian, tissue, bacteria, fungi, algae, pollen, plant, mixture and random. All by default.
    shapes : sequence of str, optional
        By default those with a closed form: sphere, flattened, layered, edge and clear, or on a mirror film.
        Adherent, round, hyphae, clump and section are seen through a microscope, by wave optics. They are solved on
        first use, and include pixels that hold only a halo, whose status is background.
    empty : float, default 0
        The share of pixels with nothing in or near them.
    mirror : bool, default False
        Whether the slide reflects, as in transflection.
    objects : int, default 24
        How many of each shape are solved by wave optics.
    variation : path, optional
        A TOML file with changes to the distributions of `variation.toml`.
    """

    def __init__(
        self,
        wavenumbers: ArrayLike,
        seed: int | Sequence[int] = 0,
        families: Sequence[str] | None = None,
        shapes: Sequence[str] | None = None,
        empty: float = 0.0,
        *,
        mirror: bool = False,
        objects: int = DEFAULT_OBJECTS,
        variation: PathLike | None = None,
    ) -> None:
        self.wavenumbers = check_simulated_axis(wavenumbers)
        self.shapes = shapes
        self.empty = empty
        self.variation = variation
        self.rng = np.random.default_rng(seed)
        self.chemistry: MaterialSource = Chemistry(self.wavenumbers, self.rng, families, variation)
        self.scenes = Scenes(self.wavenumbers, self.rng, shapes, mirror, objects)
        self.instrument = Instrument(self.wavenumbers, self.rng)
        self._gains = smooth_basis(self.wavenumbers, _GAIN_LENGTH)
        self._gain_share = _GAIN_SHARE_ON_MIRROR if mirror else _GAIN_SHARE

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of release 1.0.0 keeps its settings and its random numbers, and gets today's tables."""
        if "scenes" in state:
            vars(self).update(state)
            return
        families = state["chemistry"].families
        Simulator.__init__(self, state["wavenumbers"], state["rng"], families, state["shapes"], state["empty"])

    def pairs(self, count: int) -> Pairs:
        """Spectra that are each of their own material.

        Parameters
        ----------
        count : int

        Returns
        -------
        Pairs
            `raw` and `pure` are (count, channels) of absorbance, and `scale` and `status` (count,).
        """
        if count < 1:
            raise InputError(f"cannot simulate {count} spectra: ask for one or more")
        sizes = np.diff([*range(0, count, _BLOCK), count])
        return Pairs.join([self._measure(*self._scatter(*self.chemistry.draw(size))) for size in sizes])

    def stream(self, batch_size: int) -> Iterator[Pairs]:
        """Endless batches for training.

        They share the slow stages: a material is scattered about four times and each result measured about four times,
        spread over some dozens of batches.

        Parameters
        ----------
        batch_size : int

        Yields
        ------
        Pairs
            As from `pairs(batch_size)`.
        """
        block = max(_BLOCK, batch_size)
        materials = self._recycle(lambda: self.chemistry.draw(block), block)
        for scattered in self._recycle(lambda: self._scatter(*next(materials)), batch_size):
            yield self._measure(*scattered)

    def twin_stream(self, count: int) -> Iterator[tuple[Pairs, Pairs]]:
        """As `stream`, but each batch comes twice, with the same optics and noise.

        Parameters
        ----------
        count : int

        Yields
        ------
        plain, changed : Pairs
            Each spectrum of `changed` differs by one band or compound, as [changes] in `variation.toml` says.
        """
        changes = Changes(self.wavenumbers, self.rng, variation_table(self.variation))
        block = max(_BLOCK, count)
        materials = self._recycle(lambda: self.chemistry.draw(block), block)

        def scatter() -> tuple[Array, ...]:
            plain, changed = changes.twins(Materials(*next(materials)))
            first, (apparent, _, _, pure, _, _) = self._by_the_same_chance(self._scatter, plain, changed)
            return *first, apparent, pure

        for *first, apparent, pure in self._recycle(scatter, count):
            _, height, resolution, _, scale, foreign = first
            second = apparent, height, resolution, pure, scale, foreign
            yield self._by_the_same_chance(self._measure, first, second)

    def _by_the_same_chance(
        self, stage: Callable[..., _Made], first: Sequence[Array], second: Sequence[Array]
    ) -> tuple[_Made, _Made]:
        state = self.rng.bit_generator.state
        made = stage(*first)
        self.rng.bit_generator.state = state
        return made, stage(*second)

    def _recycle(self, make: Callable[[], Sequence[Array]], count: int) -> Iterator[list[Array]]:
        """Samples of `count` rows from a pool, whose oldest rows give way to a new `make()` as they wear out."""
        pool = [np.concatenate(fields) for fields in zip(*(make() for _ in range(_POOL)), strict=True)]
        for oldest in cycle(np.split(np.arange(len(pool[0])), _POOL)):
            for _ in range(_REUSE * len(oldest) // max(count, 1)):
                rows = self.rng.choice(len(pool[0]), count, replace=False)
                yield [field[rows] for field in pool]
            for field, new in zip(pool, make(), strict=True):
                field[oldest] = new

    def _scatter(self, *fields: Array) -> tuple[Array, ...]:
        materials = Materials(*fields)
        draw = Draws(self.rng, len(materials.foreign))
        apparent, scale = self.scenes.record(materials)

        gain = draw.smooth(self._gains) * (draw.uniform(0, _GAIN_SPREAD) * draw.chance(self._gain_share))
        apparent *= np.exp(gain - gain.mean(1, keepdims=True))
        height = band_height(apparent, self.wavenumbers)
        height *= np.where(scale[:, None] == 0, draw.log_uniform(1, _HALO_ARTEFACTS), 1)
        return apparent, height, materials.resolution, materials.absorbance, scale, materials.foreign

    def _measure(self, *fields: Array) -> Pairs:
        apparent, height, resolution, pure, scale, foreign = fields
        empty = self.rng.random(len(apparent)) < self.empty
        apparent[empty], scale[empty] = height[empty] * self.instrument.blank(empty.sum()), 0
        status = np.select([scale == 0, foreign], [Status.BACKGROUND, Status.UNFAMILIAR], Status.OK)
        return Pairs(self.instrument.measure(apparent, height, resolution), pure, scale, status.astype(np.uint8))


def band_height(spectra: Array, wavenumbers: Array) -> Array:
    """A column with the rough height of the tallest band, blind to the baseline: the largest rise in 50 cm⁻¹."""
    marks = np.unique(np.searchsorted(wavenumbers, np.arange(wavenumbers[0], wavenumbers[-1], 12.5)))
    lag = min(4, len(marks) - 1)
    sampled = spectra[:, marks]
    return abs(sampled[:, lag:] - sampled[:, :-lag]).max(1, keepdims=True)
