"""Random pure spectra: from the band tables and `variation.toml`, or close to those of a user's own sample."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from dsae.io.files import PathLike
from dsae.physics import bands
from dsae.simulate import materials
from dsae.simulate.materials import GRID, GRID_STEP, RESOLUTIONS, Materials, materials_from, mix, pick, step_down
from dsae.simulate.variation import Draws, smooth_basis, variation_table
from dsae.spectra.axis import Array, Resampler, covered, interpolate
from dsae.spectra.errors import InputError

# Besides the families of the band tables: any few compounds together, and bands that belong to none.
MIXTURE, RANDOM = "mixture", "random"

_RESOLUTION_SHARES = [0.15, 0.5, 0.27, 0.08]
_HYDROXYL = slice(*np.searchsorted(GRID, [3250, 3450]))
_FINGERPRINT = slice(*np.searchsorted(GRID, [1000, 1700]))
# The lengths, in cm⁻¹, over which the two random factors change.
_FINE_LENGTH, _BROAD_LENGTH = 45, 450
_NARROW_BANDS_END = 3050
_NEARLY_NOTHING = 1e-4
_MOSTLY = 0.85  # A spectrum with this share of paraffin cannot be told from plastic, and counts as foreign.
# Raising even shares to this power makes a mixture's compounds comparable in amount.
_EVENING_POWER = 0.3

_DONORS, _DONORS_EACH = 512, 8
_CHANGED_COMPOUNDS = 3
_UNLISTED_SETS = 2
_LONGEST_FADE = 30  # in fade lengths; further would give denormal numbers
_MOST_HALVINGS = 80  # of a band's height, for the same reason
_HELIX, _SHEET = (1648, 1660), (1622, 1636)  # where their amide I bands lie, in cm⁻¹


def family_names() -> list[str]:
    return [*bands.families(), MIXTURE, RANDOM]


class Chemistry:
    """Draws mixtures of the tabulated compounds, each varied, with bands added at random."""

    def __init__(
        self,
        wavenumbers: Array,
        rng: np.random.Generator,
        families: Sequence[str] | None = None,
        variation: PathLike | None = None,
    ) -> None:
        self.families = list(family_names() if families is None else families)
        if not self.families or set(self.families) - set(family_names()):
            raise InputError(f"families {self.families} cannot be simulated: choose from {', '.join(family_names())}")
        self.rng = rng
        self.table = table = variation_table(variation)
        self.to_axis = Resampler.between(GRID.astype(float), wavenumbers)
        self.unlisted = UnlistedBands(table.unlisted, rng)

        self._names = list(bands.components())
        recipes = [bands.families().get(family, {}) for family in self.families]
        self._typical = np.array([[recipe.get(name, 0.0) for name in self._names] for recipe in recipes])
        self._versions = np.concatenate([materials.compound_versions(n, table.compounds, rng) for n in self._names])
        self._bonded = materials.bonded_wings(table.hydroxyl, rng)
        self._free = materials.loose_bands(table.hydroxyl.free_centre, table.hydroxyl.free_width, rng)
        self._floors = materials.floors(table.floor, rng)
        self._under_hydroxyl = step_down(_NARROW_BANDS_END, -_FINE_LENGTH)
        self._fine = smooth_basis(GRID, _FINE_LENGTH) * step_down(_NARROW_BANDS_END, _FINE_LENGTH)
        self._broad = smooth_basis(GRID, _BROAD_LENGTH)

    def draw(self, count: int) -> Materials:
        spectra, foreign = self.spectra(count)
        return materials_from(spectra, self.to_axis, self.resolutions(count), foreign)

    def resolutions(self, count: int) -> Array:
        return self.rng.choice(len(RESOLUTIONS), count, p=_RESOLUTION_SHARES)

    def any_compounds(self, amounts: Array) -> Array:
        """(spectra, GRID) sums of compounds taken at random, in (spectra, compounds) amounts."""
        return pick(self._versions, amounts, self.rng)

    def wobble(self, draw: Draws, table: Any) -> Array:
        """A random factor on GRID, by the `fine_spread` and `broad_spread` of a section of the table."""
        fine = draw.smooth(self._fine) * table.fine_spread(draw)
        broad = draw.smooth(self._broad) * table.broad_spread(draw)
        return np.exp(fine + broad)

    def spectra(self, count: int) -> tuple[Array, Array]:
        """(count, GRID) absorbance, and which of them belong to no family."""
        draw = Draws(self.rng, count)
        family = self.rng.integers(len(self.families), size=count)
        name = np.array(self.families)[family, None]
        foreign = name == RANDOM
        amorphous = self.table.amorphous.degree(draw)

        amounts = self._amounts(draw, self._typical[family], name == MIXTURE) * ~foreign
        plastic = foreign & draw.chance(self.table.amounts.plastic(draw))
        wax = [self._names.index("paraffin")]
        amounts[:, wax] += plastic
        is_mostly_wax = amounts[:, wax] > _MOSTLY * amounts.sum(1, keepdims=True)
        firsts = np.arange(len(self._names)) * materials.VERSIONS
        versions = firsts + self.rng.integers(materials.VERSIONS, size=amounts.shape)
        spectra = to_unit_peak(mix(self._versions, versions, amounts))
        spectra += self._broad_features(draw, spectra, amorphous)
        spectra *= self._ends(draw)
        spectra = to_unit_peak(self._disordered(draw, spectra, amorphous))
        return spectra + self.unlisted.draw(draw, foreign & ~plastic), (foreign | is_mostly_wax)[:, 0]

    def _amounts(self, draw: Draws, typical: Array, mixture: Array) -> Array:
        """(spectra, compounds)"""
        table = self.table.amounts
        count = len(self._names)
        amounts = typical * np.exp(draw.normal(table.spread(draw), count))
        main = amounts == amounts.max(1, keepdims=True)
        amounts *= main | (draw.uniform(0, 1, count) >= table.absent(draw))

        shares = draw.uniform(0, 1, count)
        chosen = draw.uniform(0, 1, count).argsort(1) < table.mixed(draw).clip(_NEARLY_NOTHING)
        amounts += mixture * chosen * shares**_EVENING_POWER

        largest = amounts.max(1, keepdims=True)
        amounts += table.stray(draw, count) * largest
        for name, amount in {"water": table.wet, **vars(table.added)}.items():
            amounts[:, [self._names.index(name)]] += amount(draw) * largest

        protein = [self._names.index("protein")]
        for name, share in vars(table.forms).items():
            moved = amounts[:, protein] * share(draw).clip(max=1)
            amounts[:, protein] -= moved
            amounts[:, [self._names.index(name)]] += moved
        return amounts

    def _broad_features(self, draw: Draws, spectra: Array, amorphous: Array) -> Array:
        """The wings of the O-H band, and the floor under the fingerprint region."""
        table = self.table
        hydroxyl = spectra[:, _HYDROXYL].mean(1, keepdims=True)
        wings = pick(self._bonded, table.hydroxyl.bonded(draw), self.rng)
        wings += pick(self._free, table.hydroxyl.free(draw), self.rng)
        # The tables hold the band's whole height already, so its middle gives up what the wings add there.
        given_up = spectra * self._under_hydroxyl * wings[:, _HYDROXYL].mean(1, keepdims=True)
        wings += pick(self._free, amorphous * table.amorphous.free(draw), self.rng)

        floor = spectra[:, _FINGERPRINT].mean(1, keepdims=True) * table.floor.height(draw)
        return hydroxyl * wings - given_up + pick(self._floors, floor, self.rng)

    def _ends(self, draw: Draws) -> Array:
        """A factor that falls to nothing above the O-H band, and for some spectra at the low end too."""
        table = self.table
        factor = step_down(table.hydroxyl.end(draw), table.hydroxyl.end_width(draw).clip(1))
        rise = table.low_end.rise(draw)
        at = np.flatnonzero(rise)
        factor[at] *= ((GRID - table.low_end.start(draw)[at]) / rise[at]).clip(_NEARLY_NOTHING, 1)
        return factor

    def _disordered(self, draw: Draws, spectra: Array, amorphous: Array) -> Array:
        table = self.table.disorder
        share = (table.blurred_share(draw) + amorphous * self.table.amorphous.blurred_share(draw)).clip(max=1)
        at = np.flatnonzero(share)
        blur = max(table.blur(draw)[0, 0] / GRID_STEP, _NEARLY_NOTHING)
        spectra[at] += share[at] * (gaussian_filter1d(spectra[at], blur, truncate=3) - spectra[at])

        spectra /= 1 + spectra * (table.flattening(draw) + amorphous * self.table.amorphous.flattening(draw))
        return spectra * self.wobble(draw, table)


class UnlistedBands:
    """Living matter gets a few bands that it should not have. Foreign matter is nothing but such bands."""

    def __init__(self, table: Any, rng: np.random.Generator) -> None:
        self.table = table
        self._regions = [
            (region, materials.loose_bands(region.centre, region.width, rng)) for region in vars(table.regions).values()
        ]

    def draw(self, draw: Draws, foreign: Array) -> Array:
        """(spectra, GRID), given a column that says which are foreign."""
        total = np.zeros((draw.count, len(GRID)), np.float32)
        native_height = self.table.height(draw)
        for number, (region, bank) in enumerate(self._regions):
            slots = max(1, int(region.count.high))
            present = draw.uniform(0, 1, slots) < np.where(foreign, region.foreign(draw), region.native(draw))
            if number == 0:
                # No foreign spectrum may be empty.
                present[:, :1] |= foreign
            in_foreign = self.table.foreign_height(draw, slots) * region.foreign_factor(draw)
            in_native = native_height * self.table.share(draw, slots)
            total += pick(bank, present * np.where(foreign, in_foreign, in_native), draw.rng)
        return total


def to_unit_peak(spectra: Array) -> Array:
    return spectra / np.maximum(spectra.max(1, keepdims=True), _NEARLY_NOTHING)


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
