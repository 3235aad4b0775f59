"""Pure spectra with their refractive index, and the band shapes and compounds from which random ones are mixed."""

from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

from dsae.physics import bands
from dsae.physics.kramers_kronig import kramers_kronig_from_zero
from dsae.simulate.variation import Draws
from dsae.spectra.axis import Array, Resampler

# Wider than any axis, because bands outside the measured range still bend the index inside it.
GRID_STEP = 2
GRID = (GRID_STEP * np.arange(2304) + 1).astype(np.float32)
RESOLUTIONS = np.array([2.0, 4.0, 8.0, 16.0])
AMIDE_I = 1650.0
# The absorbance of one micrometre at k = 1, at the amide I band.
ABSORBANCE_PER_UM = float(4e-4 * np.pi * AMIDE_I / np.log(10))

_WIDTH_PER_SIGMA = 2.355
# k grows as 1/ν, which is cut off below this.
_FAR_INFRARED = 400
# Spectra are normalised to their tallest band above this.
_LOWEST_PEAK = 900

VERSIONS = 64  # of each compound
_LOOSE_BANDS, _WINGS = 768, 256
# Stretches of bonds to hydrogen lie above this, and all other bands below.
_HYDROGEN_STRETCHES = 2500
_BROAD = 80
# Bands wider than these are sums of many, and so Gaussian.
_WIDEST_TAILED, _WIDEST_LOOSE_TAILED = 100, 150
_MOST_LOOSE_TAILS = 0.8
# What absorbs here is the air, never the sample.
_CARBON_DIOXIDE, _CARBON_DIOXIDE_REACH = 2345, 70
_BONDED_UPPER_REACH, _BONDED_END_WIDTH = 200, 90
_FLOOR_END, _FLOOR_END_WIDTH = 1700, 50
# These keep float32 clear of denormal numbers, which are slow.
_DEEPEST_EXPONENT, _STEP_FLOOR = 40, 1e-4


class Materials(NamedTuple):
    """`absorbance` has a peak of 1. For k = absorbance · AMIDE_I / ν, `dispersion` is n - n∞."""

    absorbance: Array
    dispersion: Array
    resolution: Array  # an index into RESOLUTIONS
    foreign: Array


class MaterialSource(Protocol):
    def draw(self, count: int) -> Materials: ...


def materials_from(spectra: Array, to_axis: Resampler, resolution: Array, foreign: Array) -> Materials:
    """Blur spectra on GRID to their resolution, add the dispersion, and move both to the working axis."""
    spectra = spectra.astype(np.float32)
    for i, width in enumerate(RESOLUTIONS[1:], start=1):
        sigma = width / _WIDTH_PER_SIGMA / GRID_STEP
        spectra[resolution == i] = gaussian_filter1d(spectra[resolution == i], sigma, truncate=3)
    dispersion = kramers_kronig_from_zero(spectra * (AMIDE_I / np.maximum(GRID, _FAR_INFRARED)))
    peak = spectra[:, GRID > _LOWEST_PEAK].max(1, keepdims=True)
    return Materials(to_axis(spectra) / peak, to_axis(dispersion) / peak, resolution, foreign)


def compound_versions(name: str, table: Any, rng: np.random.Generator) -> Array:
    """(VERSIONS, GRID): one compound, as its structure and surroundings would shift, widen and reweigh its bands."""
    draw = Draws(rng, VERSIONS)
    centres, widths, heights = bands.components()[name].T.astype(np.float32)
    count = len(centres)
    strength = table.strength(draw)

    bond = np.unique(bands.bonds(name), return_inverse=True)[1]
    region = 2 * bond + (centres > _HYDROGEN_STRETCHES)
    together = (region[:, None] == region).astype(np.float32)

    looseness = strength * (1 - table.broad_steadiness(draw) * (widths > _BROAD))
    shifts = draw.normal(looseness, count) * (table.shift(draw) + table.shift_per_width(draw) * widths)
    widening = draw.normal(table.width_spread(draw), count) + draw.normal(table.common_width_spread(draw))
    new_widths = widths * np.exp(looseness * widening)
    new_heights = heights * np.exp(draw.normal(table.band_spread(draw) * looseness, count))
    # A bond absorbs the same in total, however that is spread over its bands in a region.
    new_heights *= ((heights * widths) @ together) / ((new_heights * new_widths) @ together)
    new_heights *= np.exp(draw.normal(table.bond_spread(draw) * strength, bond.max() + 1))[:, bond]
    new_heights *= np.exp(draw.normal(table.region_spread(draw) * strength, region.max() + 1))[:, region]
    new_heights *= np.where(centres > _HYDROGEN_STRETCHES, table.stretches(draw), 1)

    tails = table.tails(draw) * (new_widths < _WIDEST_TAILED)
    # One version's bands fit in the processor's cache, and all versions' do not.
    shapes = map(partial(bands.band_shapes, GRID), centres + shifts, new_widths, tails[..., None])
    return np.array([amounts @ curves for amounts, curves in zip(new_heights, shapes, strict=True)])


def loose_bands(centre: Any, width: Any, rng: np.random.Generator) -> Array:
    """Single bands of unit height, from the distributions of their centres and widths."""
    draw = Draws(rng, _LOOSE_BANDS)
    centres = centre(draw)[:, 0]
    centres[abs(centres - _CARBON_DIOXIDE) < _CARBON_DIOXIDE_REACH] -= 2 * _CARBON_DIOXIDE_REACH
    widths = width(draw).clip(1)
    tails = draw.uniform(0, _MOST_LOOSE_TAILS) * (widths < _WIDEST_LOOSE_TAILED)
    return bands.band_shapes(GRID, centres, widths[:, 0], tails)


def floors(table: Any, rng: np.random.Generator) -> Array:
    return loose_bands(table.centre, table.width, rng) * step_down(_FLOOR_END, _FLOOR_END_WIDTH)


def bonded_wings(table: Any, rng: np.random.Generator) -> Array:
    draw = Draws(rng, _WINGS)
    offset = GRID - table.bonded_centre(draw)
    below = (abs(offset) / table.bonded_reach(draw).clip(1)) ** table.bonded_power(draw)
    above = (offset / _BONDED_UPPER_REACH) ** 2
    wings = np.exp(-np.where(offset < 0, below, above).clip(max=_DEEPEST_EXPONENT))
    return wings * step_down(table.bonded_end(draw), -_BONDED_END_WIDTH)


def step_down(position: Array | float, width: Array | float) -> Array:
    """A smooth step on GRID from 1 to nearly 0, or upwards for a negative width."""
    return 0.5 + _STEP_FLOOR - 0.5 * np.tanh((GRID - position) / width)


def mix(bank: Array, rows: Array, amounts: Array) -> Array:
    """Row i is the sum over j of amounts[i, j] · bank[rows[i, j]]."""
    i, j = np.nonzero(amounts)
    weights = sparse.csr_array((amounts[i, j].astype(np.float32), (i, rows[i, j])), shape=(len(rows), len(bank)))
    return weights @ bank


def pick(bank: Array, amounts: Array, rng: np.random.Generator) -> Array:
    """`mix` of rows taken at random."""
    return mix(bank, rng.integers(len(bank), size=amounts.shape), amounts)
