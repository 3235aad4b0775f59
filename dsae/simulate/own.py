"""Random pure spectra that stay close to those of a user's sample."""

import numpy as np

from dsae.simulate.chemistry import Chemistry, to_unit_peak
from dsae.simulate.draws import Draws
from dsae.simulate.materials import GRID, GRID_STEP, Materials, materials_from
from dsae.spectra.axis import Array, covered, interpolate

_DONORS, _DONORS_EACH = 512, 8
_CHANGED_COMPOUNDS = 3
_UNLISTED_SETS = 2
_LONGEST_FADE = 30  # in fade lengths; further would give denormal numbers
_MOST_HALVINGS = 80  # of a band's height, for the same reason
_HELIX, _SHEET = (1648, 1660), (1622, 1636)  # where their amide I bands lie, in cm⁻¹


class OwnChemistry:
    """Varies (count, channels) scatter-free `spectra` on an ascending `axis`, as [own] in `variation.toml` says.

    Bands beyond the axis still bend the index inside it, so `tables` lends them from similar simulated spectra.
    """

    def __init__(self, spectra: Array, axis: Array, tables: Chemistry) -> None:
        self.tables = tables
        self.table = tables.table.own
        self.rng = tables.rng
        self._own = to_unit_peak(interpolate(spectra.astype(np.float32), axis, GRID))

        self._measured = covered(axis, GRID)
        known = np.flatnonzero(self._measured)
        self._nearest = known[np.rint(np.interp(GRID, GRID[known], np.arange(len(known)))).astype(int)]
        self._distance = abs(GRID - GRID[self._nearest])

        donors, foreign = tables.spectra(_DONORS)
        donors = donors[~foreign] if not foreign.all() else donors
        self._donors = donors / np.linalg.norm(donors[:, known], axis=1, keepdims=True).clip(1e-6)

    def draw(self, count: int) -> Materials:
        draw = Draws(self.rng, count)
        table = self.table
        first, second = self.rng.integers(len(self._own), size=(2, count))
        share = table.blend(draw) - table.overshoot(draw)
        spectra = self._own[first] + share * (self._own[second] - self._own[first])
        spectra = self._extended(draw, spectra)

        spectra += draw.normal(table.shift(draw)) * np.gradient(spectra, GRID_STEP, axis=1)
        spectra += self._between_helix_and_sheet(draw, spectra)
        spectra += self.tables.any_compounds(draw.normal(table.compound_spread(draw), _CHANGED_COMPOUNDS))
        spectra = to_unit_peak(spectra.clip(0) * self.tables.wobble(draw, table))
        for _ in range(_UNLISTED_SETS):
            spectra += self.tables.unlisted.draw(draw, foreign=np.zeros((count, 1), bool)) * table.unlisted(draw)
        return self._materials(spectra)

    def _between_helix_and_sheet(self, draw: Draws, spectra: Array) -> Array:
        """Intensity that moves within amide I. It looks like dispersion, so a model that never saw it removes it."""
        width = self.table.sheet_band_width(draw).clip(1)
        helix, sheet = (
            0.5 ** np.square(2 * (GRID - draw.uniform(*centres)) / width).clip(max=_MOST_HALVINGS)
            for centres in (_HELIX, _SHEET)
        )
        amide = (spectra * helix).max(1, keepdims=True)
        return amide * draw.normal(self.table.sheet_band(draw)) * (sheet - helix)

    def _materials(self, spectra: Array) -> Materials:
        # They have the resolution of their own instrument already.
        count = len(spectra)
        materials = materials_from(spectra, self.tables.to_axis, np.zeros(count, int), np.zeros(count, bool))
        return materials._replace(resolution=self.tables.resolutions(count))

    def _extended(self, draw: Draws, spectra: Array) -> Array:
        likeness = (spectra * self._measured) @ self._donors.T
        ranks = self.rng.integers(min(_DONORS_EACH, len(self._donors)), size=draw.count)
        rows = np.arange(draw.count)
        chosen = np.argsort(-likeness, axis=1)[rows, ranks]
        donors = self._donors[chosen] * likeness[rows, chosen, None] * self.table.beyond(draw)
        own_share = np.exp(-(self._distance / self.table.fade(draw).clip(1)).clip(max=_LONGEST_FADE))
        return donors + own_share * (spectra - donors)[:, self._nearest]
