"""The simulator, which joins chemistry, optics and instrument into training pairs."""

from collections.abc import Callable, Iterator, Sequence
from itertools import cycle
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dsae.io.files import PathLike
from dsae.simulate.changes import Changes, Probes
from dsae.simulate.chemistry import Chemistry
from dsae.simulate.instrument import Instrument
from dsae.simulate.materials import GRID, Materials, MaterialSource
from dsae.simulate.optics import DEFAULT_OBJECTS, Scenes
from dsae.simulate.variation import Draws, smooth_basis, variation_table
from dsae.spectra.arrays import band_height
from dsae.spectra.axis import Array, check_axis
from dsae.spectra.errors import InputError
from dsae.spectra.pairs import Examples, Pairs
from dsae.spectra.status import Status

_Given = TypeVar("_Given")
_Made = TypeVar("_Made")

_BLOCK = 256
# In a stream, how often each stage's results are used, and how many blocks of them are kept to choose from.
_REUSE, _POOL = 4, 8
_GAIN_LENGTH, _GAIN_SPREAD, _GAIN_SHARE = 1100, 0.4, 0.4
_GAIN_SHARE_ON_MIRROR = 0.1  # where the light crosses no window
# A halo is faint, so baselines and noise are up to this much larger beside it.
_HALO_ARTEFACTS = 6
# The share of clear samples that are as good as pure spectra: with no gain, and a level baseline.
_IDEAL_SHARE = 0.7
_PROBED_SHARE = 0.25  # of training spectra, which hold their probe's bands


class _Scattered(NamedTuple):
    """Spectra that have been through the optics, but not yet the instrument."""

    apparent: Array
    pure: Array
    probe_raw: Array
    probe_pure: Array
    height: Array
    resolution: Array
    scale: Array
    foreign: Array
    ideal: Array


class InstrumentGain(NamedTuple):
    """Real instruments have a gain along the axis that no scene here has.

    It comes from a focus that moves with the wavelength behind a window, a beam narrower than the stop, or a detector
    that is not linear.
    """

    basis: Array
    share: float  # of the spectra that have one

    @classmethod
    def on_axis(cls, wavenumbers: Array, mirror: bool) -> "InstrumentGain":
        return cls(smooth_basis(wavenumbers, _GAIN_LENGTH), _GAIN_SHARE_ON_MIRROR if mirror else _GAIN_SHARE)

    def draw(self, draw: Draws, ideal: Array) -> Array:
        """(spectra, channels) factors, which are 1 for the spectra that are marked `ideal`."""
        spread = draw.uniform(0, _GAIN_SPREAD) * draw.chance(self.share) * ~ideal[:, None]
        gain = draw.smooth(self.basis) * spread
        return np.exp(gain - gain.mean(1, keepdims=True))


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
        Of mammalian, tissue, bacteria, fungi, algae, pollen, plant, leaf, fibrous, mixture and random. All by default.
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

    __module__ = "dsae.simulate"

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
        self._gain = InstrumentGain.on_axis(self.wavenumbers, mirror)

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
        return Pairs.join([self._measure(self._scatter(block)).pairs for block in self._blocks(count)])

    def examples(self, count: int) -> Examples:
        """As `pairs`, with all that the losses of training need.

        Parameters
        ----------
        count : int

        Returns
        -------
        Examples
        """
        probes = Probes(self.wavenumbers, self.rng, variation_table(self.variation))
        return Examples.join([self._measure(self._probed(probes, block)[0]) for block in self._blocks(count)])

    def _blocks(self, count: int) -> Iterator[Materials]:
        if count < 1:
            raise InputError(f"cannot simulate {count} spectra: ask for one or more")
        return map(self.chemistry.draw, np.diff([*range(0, count, _BLOCK), count]))

    def example_stream(self, count: int) -> Iterator[Examples]:
        """Endless batches of `count` examples for training. A quarter have the weak bands of the table's [probes].

        They share the slow stages: a material is scattered about four times and each result measured about four times,
        spread over some dozens of batches.
        """
        probes = Probes(self.wavenumbers, self.rng, variation_table(self.variation))
        materials = self._materials(count)
        for fields in self._recycle(lambda: self._probed(probes, next(materials))[0], count):
            yield self._measure(_Scattered(*fields))

    def twin_example_stream(self, count: int) -> Iterator[tuple[Examples, Examples]]:
        """As `example_stream`, but each batch comes twice, with the same optics and noise.

        In the second, each spectrum differs by one band or compound, as [changes] in `variation.toml` says.
        """
        table = variation_table(self.variation)
        changes, probes = Changes(self.wavenumbers, self.rng, table), Probes(self.wavenumbers, self.rng, table)
        materials = self._materials(count)

        def scatter() -> tuple[Array, ...]:
            plain, changed = self._probed(probes, *changes.twins(next(materials)))
            return *plain, changed.apparent, changed.pure

        for *fields, apparent, pure in self._recycle(scatter, count):
            first = _Scattered(*fields)
            plain, changed = self._by_the_same_chance(
                self._measure, first, first._replace(apparent=apparent, pure=pure)
            )
            yield plain, changed

    def _materials(self, count: int) -> Iterator[Materials]:
        block = max(_BLOCK, count)
        return (Materials(*fields) for fields in self._recycle(lambda: self.chemistry.draw(block), block))

    def _probed(self, probes: Probes, *versions: Materials) -> list[_Scattered]:
        """Versions of the same materials under the same optics, each with the probe that was tried on the first."""
        probed, *scattered = self._by_the_same_chance(self._scatter, probes.added_to(versions[0]), *versions)
        raw, pure = probed.apparent - scattered[0].apparent, probed.pure - scattered[0].pure
        held = Draws(self.rng, len(raw)).chance(_PROBED_SHARE)
        return [
            one._replace(
                apparent=one.apparent + held * raw, pure=one.pure + held * pure, probe_raw=raw, probe_pure=pure
            )
            for one in scattered
        ]

    def _by_the_same_chance(self, stage: Callable[[_Given], _Made], *inputs: _Given) -> list[_Made]:
        state, made = self.rng.bit_generator.state, []
        for given in inputs:
            self.rng.bit_generator.state = state
            made.append(stage(given))
        return made

    def _recycle(self, make: Callable[[], Sequence[Array]], count: int) -> Iterator[list[Array]]:
        """Samples of `count` rows from a pool, whose oldest rows give way to a new `make()` as they wear out."""
        pool = [np.concatenate(fields) for fields in zip(*(make() for _ in range(_POOL)), strict=True)]
        for oldest in cycle(np.split(np.arange(len(pool[0])), _POOL)):
            for _ in range(_REUSE * len(oldest) // max(count, 1)):
                rows = self.rng.choice(len(pool[0]), count, replace=False)
                yield [field[rows] for field in pool]
            for field, new in zip(pool, make(), strict=True):
                field[oldest] = new

    def _scatter(self, materials: Materials) -> _Scattered:
        draw = Draws(self.rng, len(materials.foreign))
        apparent, scale, clear = self.scenes.record(materials)
        ideal = clear & draw.chance(_IDEAL_SHARE)[:, 0]
        apparent *= self._gain.draw(draw, ideal)
        height = band_height(apparent, self.wavenumbers)
        height *= np.where(scale[:, None] == 0, draw.log_uniform(1, _HALO_ARTEFACTS), 1)
        pure, _, resolution, foreign = materials
        no_probe = np.zeros_like(height)
        return _Scattered(apparent, pure, no_probe, no_probe, height, resolution, scale, foreign, ideal)

    def _measure(self, scattered: _Scattered) -> Examples:
        apparent, pure, probe_raw, probe_pure, height, resolution, scale, foreign, ideal = scattered
        empty = self.rng.random(len(apparent)) < self.empty
        apparent[empty], scale[empty] = height[empty] * self.instrument.blank(empty.sum()), 0
        status = np.select([scale == 0, foreign], [Status.BACKGROUND, Status.UNFAMILIAR], Status.OK)
        raw, quiet = self.instrument.measure(apparent, height, resolution, ideal)
        return Examples(raw, pure, scale, status.astype(np.uint8), quiet, probe_raw, probe_pure)
