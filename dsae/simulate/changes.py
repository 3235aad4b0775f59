"""Small changes that a correction must keep: the chemistry of a training spectrum's twin, and weak probe bands."""

from typing import Any

import numpy as np

from dsae.physics import bands
from dsae.simulate.materials import GRID, VERSIONS, Materials, compound_versions, loose_bands, materials_from, pick
from dsae.simulate.variation import Draws
from dsae.spectra.axis import Array, Resampler

_EACH_KIND = 256
_NO_TAILS = 0.0

_SETS = 256
_FAINTEST = 1e-6


class Changes:
    """New bands, more of a compound, and intensity that moves to a neighbouring band, by [changes] of the table."""

    def __init__(self, wavenumbers: Array, rng: np.random.Generator, table: Any) -> None:
        self.rng = rng
        self.table = table.changes
        added = np.concatenate([self._new_bands(), self._compounds(table.compounds)])
        moved, sources = self._moves()
        curves = np.concatenate([added, moved])
        sharpest = np.zeros(len(curves), int)
        self._bank = materials_from(curves, Resampler.between(GRID.astype(float), wavenumbers), sharpest, sharpest)
        self._is_move = np.arange(len(curves)) >= len(added)
        # For each move, the channel that gives the intensity up.
        self._source = np.zeros(len(curves), int)
        self._source[self._is_move] = np.searchsorted(wavenumbers, sources).clip(max=len(wavenumbers) - 1)

    def twins(self, materials: Materials) -> tuple[Materials, Materials]:
        """The materials without and with one change each. The taller of two twins has a peak of at most 1."""
        count = len(materials.foreign)
        rows = self.rng.integers(len(self._source), size=count)
        available = np.where(self._is_move[rows], materials.absorbance[np.arange(count), self._source[rows]], 1)
        height = self.table.height(Draws(self.rng, count)) * available[:, None]
        absorbance = (materials.absorbance + height * self._bank.absorbance[rows]).clip(0)
        dispersion = materials.dispersion + height * self._bank.dispersion[rows]
        peak = absorbance.max(1, keepdims=True).clip(1)
        plain = materials._replace(absorbance=materials.absorbance / peak, dispersion=materials.dispersion / peak)
        return plain, materials._replace(absorbance=absorbance / peak, dispersion=dispersion / peak)

    def _new_bands(self) -> Array:
        regions = vars(self.table.bands).values()
        banks = [loose_bands(region.centre, region.width, self.rng) for region in regions]
        return np.concatenate([bank[:_EACH_KIND] for bank in banks])

    def _compounds(self, table: Any) -> Array:
        names = list(bands.components())
        versions = np.concatenate([compound_versions(name, table, self.rng) for name in names])
        # Water is the hardest to tell from a gain, so it gets more than its share.
        water = versions[names.index("water") * VERSIONS :][:VERSIONS]
        return np.concatenate([self.rng.choice(versions, _EACH_KIND), water])

    def _moves(self) -> tuple[Array, Array]:
        """The curves, and the wavenumbers at which they take away."""
        draw = Draws(self.rng, _EACH_KIND)
        table = self.table.moves
        sources = table.centre(draw)[:, 0]
        targets = sources + table.distance(draw)[:, 0] * self.rng.choice([-1, 1], _EACH_KIND)
        widths = table.width(draw)[:, 0].clip(1)
        gained, lost = (bands.band_shapes(GRID, centres, widths, _NO_TAILS) for centres in (targets, sources))
        return gained - lost, sources


class Probes:
    """Random sets of bands, by [probes] of the table."""

    def __init__(self, wavenumbers: Array, rng: np.random.Generator, table: Any) -> None:
        self.rng = rng
        self.table = table = table.probes
        bands = loose_bands(table.centre, table.width, rng)
        shares = table.share(Draws(rng, _SETS), max(1, int(table.count.high))).clip(_FAINTEST)
        sharpest = np.zeros(_SETS, int)
        to_axis = Resampler.between(GRID.astype(float), wavenumbers)
        self._bank = materials_from(pick(bands, shares, rng), to_axis, sharpest, sharpest)

    def draw(self, count: int) -> tuple[Array, Array]:
        """The (count, channels) absorbance and dispersion to add to materials with a peak of 1."""
        rows = self.rng.integers(_SETS, size=count)
        height = self.table.height(Draws(self.rng, count))
        return height * self._bank.absorbance[rows], height * self._bank.dispersion[rows]

    def added_to(self, materials: Materials) -> Materials:
        absorbance, dispersion = self.draw(len(materials.foreign))
        return materials._replace(
            absorbance=materials.absorbance + absorbance, dispersion=materials.dispersion + dispersion
        )
