"""Random scenes: choosing a shape for each material, and computing its apparent absorbance.

Spheres and films in a wide beam have closed forms. Other shapes come from the cached solutions of wave optics.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsae.physics.mie import TABLE_APERTURES, tabulated_extinction
from dsae.physics.waves import mirror_reflectance
from dsae.simulate.bodies import BODIES
from dsae.simulate.materials import ABSORBANCE_PER_UM, AMIDE_I, Materials
from dsae.simulate.microscope import Views, recorded
from dsae.simulate.variation import Draws
from dsae.simulate.wave_cache import mie_table, wave_table
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError

# How often each shape is drawn.
SHAPES = {"sphere": 0.4, "flattened": 0.33, "layered": 0.08, "edge": 0.07, "clear": 0.12}

# A pair is the range of a draw, and a name that ends in CHANCE a probability.
_CELL_SIZED_CHANCE = 0.75
_CELL_RADIUS_UM = (2, 9)
_ANY_RADIUS_UM = (1.2, 15)  # log-uniform
_SEVERAL_SIZES_CHANCE = 0.75
_SIZE_SPREAD = (0.01, 0.22)  # of the logarithm of the radius
_SIZE_OFFSETS = np.linspace(-1.2, 1.2, 4)  # in units of that spread
_SIZE_JITTER = 0.25
_INDEX = (1.25, 1.58)
_LOW_INDEX_CHANCE = 0.4  # for a flattened body
_LOW_INDEX = (1.08, 1.4)
_FLATTER_CHANCE = 0.5
_FLATTENING = (0.15, 1)
_COVERAGE = (0.03, 0.3)  # log-uniform
_NUCLEUS_RADIUS = (0.3, 0.7)  # as a share of the body's, and so is its coverage
_NUCLEUS_COVERAGE = (0.1, 0.5)
_NUCLEUS_EXTRA_INDEX = (0, 0.1)
_NUCLEUS_FLATTENING = (0.4, 1)
_FILM_BENEATH = (0.1, 4)  # log-uniform, times the body's coverage and radius
_FILM_UM = (0.5, 7)  # log-uniform
_EDGE_COVERAGE = (0.15, 0.95)
# A thick piece absorbs all the light in its strong bands, so only what passes beside it is recorded there.
_THICK_CHANCE, _FOREIGN_THICK_CHANCE = 0.35, 0.74  # for an edge
_THICK_UM = (7, 80)  # log-uniform
_BESIDE_THICK = (0.01, 0.2)  # log-uniform
_AMIDE_K = (0.05, 0.42)
_APERTURE_CHANCES = (0.1, 0.2, 0.28, 0.28, 0.14)  # of TABLE_APERTURES
_REFLECTION_CHANCE = 0.5
_REFLECTION = (0, 0.2)

_PHASE_PER_UM = 2e-4 * np.pi  # radians for each µm of optical path, at 1 cm⁻¹
_HALF_LN_10 = 1.1512925  # from absorbance to the decay of an amplitude
_LEAST_TRANSMITTED = 0.05
_FULL_APERTURE = 0.85  # which would collect all that an edge diffracts

# How often each shape is drawn, on each kind of slide. The BODIES need wave optics, and the others have closed forms.
TRANSMISSION = {name: 0.38 * share for name, share in SHAPES.items()}
TRANSMISSION |= {"clear": 0.11, "adherent": 0.14, "round": 0.18, "hyphae": 0.14, "clump": 0.06, "section": 0.1}
TRANSFLECTION = {"film": 0.62, "adherent": 0.15, "round": 0.05, "hyphae": 0.03, "clump": 0.03, "section": 0.12}
DEFAULT_OBJECTS = 24
# Foreign material, such as plastic, often comes as a piece with an edge, whatever shape was drawn.
_FOREIGN_PIECE_SHARE = 0.35

# The imaginary index of a band of height 1 at amide I.
_STRENGTHS = (0.06, 0.4)
# Solved objects are reused at these sizes.
_SIZES = (0.85, 1.15)
# A surface reflects more where the index is high, which wave optics leaves out.
_SURFACE_REFLECTION, _REFLECTING_SHARE = 0.15, 0.3

_FILMS_UM = (0.2, 8.0)
_FILM_INDICES = (1.3, 1.6)
_FILM_SINES = (0.1, 0.65)
_FILM_SPREADS = (0.03, 0.95)  # half the range of thickness, over the mean
_FILM_STEPS = 14
_BARE, _PARTLY_BARE_SHARE = 0.5, 0.25  # the most of a detector that sees the mirror alone, and how often any does


class Spheres(NamedTuple):
    """A scatterer in the beam. Every field has one row per spectrum."""

    radius_um: Array  # several columns for a spread of sizes; 0 marks an unused one
    coverage: Array  # the share of the beam that it shadows
    n: Array  # the real index, away from any band
    flattening: Array  # height over width, applied as a weaker contrast along the same path


class Scene(NamedTuple):
    """Scatterers on a film of the same material, under an objective. One row per spectrum."""

    k: Array  # the imaginary index of a band of height 1 at amide I
    aperture: Array
    spheres: tuple[Spheres, ...]
    film_um: Array
    film_coverage: Array  # below 1 at an edge
    film_index: Array
    reflection: Array  # absorbance lost at the film's surface for each unit of index


def random_scene(draw: Draws, shape: Array, foreign: Array) -> Scene:
    """A scene for each of the names in `shape`, which are among SHAPES. `foreign` marks material that is no tissue."""
    sphere, flattened, layered, edge, clear = (shape[:, None] == name for name in SHAPES)

    is_cell_sized = draw.chance(_CELL_SIZED_CHANCE)
    radius = np.where(is_cell_sized, draw.uniform(*_CELL_RADIUS_UM), draw.log_uniform(*_ANY_RADIUS_UM))
    body = _body(draw, radius, sphere, flattened, layered)
    nucleus = _nucleus(draw, radius, body, layered)
    beneath_um = body.coverage * radius * draw.log_uniform(*_FILM_BENEATH) * (flattened | layered)
    k = draw.uniform(*_AMIDE_K)
    aperture = draw.rng.choice(TABLE_APERTURES, (draw.count, 1), p=_APERTURE_CHANCES)
    film_um = np.where(edge | clear, draw.log_uniform(*_FILM_UM), beneath_um)
    film_coverage = np.where(edge, draw.uniform(*_EDGE_COVERAGE), 1)
    thick = edge & draw.chance(np.where(foreign[:, None], _FOREIGN_THICK_CHANCE, _THICK_CHANCE))
    film_um = np.where(thick, draw.log_uniform(*_THICK_UM), film_um)
    film_coverage = np.where(thick, 1 - draw.log_uniform(*_BESIDE_THICK), film_coverage)
    reflection = draw.uniform(*_REFLECTION) * draw.chance(_REFLECTION_CHANCE) * ~(sphere | clear)
    # A film thinner than 1 µm reflects less.
    reflection = reflection * np.minimum(beneath_um + edge, 1)
    return Scene(k, aperture, (body, nucleus), film_um, film_coverage, body.n, reflection)


def _body(draw: Draws, radius: Array, sphere: Array, flattened: Array, layered: Array) -> Spheres:
    spread = draw.uniform(*_SIZE_SPREAD)
    offsets = _SIZE_OFFSETS + draw.normal(_SIZE_JITTER, len(_SIZE_OFFSETS))
    sizes = radius * np.exp(spread * offsets)
    sizes[:, 1:] *= draw.chance(_SEVERAL_SIZES_CHANCE)
    has_low_index = flattened & draw.chance(_LOW_INDEX_CHANCE)
    index = np.where(has_low_index, draw.uniform(*_LOW_INDEX), draw.uniform(*_INDEX))
    is_flatter = (flattened & draw.chance(_FLATTER_CHANCE)) | layered
    flattening = np.where(is_flatter, draw.uniform(*_FLATTENING), 1)
    coverage = draw.log_uniform(*_COVERAGE) * (sphere | flattened | layered)
    return Spheres(sizes * (coverage > 0), coverage, index, flattening)


def _nucleus(draw: Draws, radius: Array, body: Spheres, layered: Array) -> Spheres:
    return Spheres(
        radius_um=radius * draw.uniform(*_NUCLEUS_RADIUS) * layered,
        coverage=body.coverage * draw.uniform(*_NUCLEUS_COVERAGE) * layered,
        n=body.n + draw.uniform(*_NUCLEUS_EXTRA_INDEX),
        flattening=draw.uniform(*_NUCLEUS_FLATTENING),
    )


def transmit(materials: Materials, scene: Scene, wavenumbers: Array) -> tuple[Array, Array]:
    """The apparent absorbance, and the peak absorbance that the same material would have as an even film."""
    axis = wavenumbers.astype(np.float32)
    strength = _single(scene.k)
    k = materials.absorbance * strength * (AMIDE_I / axis)
    dn = materials.dispersion * strength

    film = materials.absorbance * _single(strength * ABSORBANCE_PER_UM * scene.film_um)
    apparent = _with_edges(film, scene, dn, axis)
    lost = _lost_to_spheres(scene, k, dn, axis, np.zeros_like(apparent))
    apparent += _single(scene.reflection) * dn - np.log10(np.maximum(1 - lost, _LEAST_TRANSMITTED))
    return apparent, _single(strength * ABSORBANCE_PER_UM * _even_thickness_um(scene))[:, 0]


def _with_edges(absorbance: Array, scene: Scene, dn: Array, axis: Array) -> Array:
    """The films' absorbance, changed in place where they fill only part of the beam."""
    at = np.flatnonzero(scene.film_coverage < 1)
    contrast = _single(scene.film_index[at]) - 1 + dn[at]
    delay = contrast * _single(_PHASE_PER_UM * scene.film_um[at]) * axis
    absorbance[at] = _edge(absorbance[at], delay, _single(scene.film_coverage[at]), _single(scene.aperture[at]))
    return absorbance


def _lost_to_spheres(scene: Scene, k: Array, dn: Array, axis: Array, lost: Array) -> Array:
    """`lost`, with the share of the beam added that the spheres absorb, or scatter past the objective."""
    for body in scene.spheres:
        at = np.flatnonzero(body.coverage)
        flat = _single(body.flattening[at])
        n = 1 + flat * (_single(body.n[at]) - 1 + dn[at])
        efficiency = tabulated_extinction(mie_table(), n, flat * k[at], axis, body.radius_um[at], scene.aperture[at, 0])
        lost[at] += _single(body.coverage[at]) * efficiency
    return lost


def _even_thickness_um(scene: Scene) -> Array:
    """Of all the material, spread over the beam. A sphere's mean chord is 4/3 of its radius."""
    thickness = scene.film_um * scene.film_coverage
    for body in scene.spheres:
        sizes = (body.radius_um > 0).sum(1, keepdims=True).clip(1)
        radius = body.radius_um.sum(1, keepdims=True) / sizes
        thickness = thickness + body.coverage * body.flattening * radius * 4 / 3
    return thickness


def _edge(absorbance: Array, delay: Array, coverage: Array, aperture: Array) -> Array:
    """Light through the film and light past it interfere, the more so under a narrow objective."""
    amplitude = np.exp(-_HALF_LN_10 * absorbance)
    separate = 1 - coverage + coverage * amplitude**2
    diffracted = coverage * (1 - coverage) * (1 + amplitude**2 - 2 * amplitude * np.cos(delay))
    return -np.log10(separate - (_FULL_APERTURE - aperture) * diffracted)


def _single(values: Array) -> Array:
    return np.asarray(values, dtype=np.float32)


class Recorded(NamedTuple):
    absorbance: Array
    scale: Array  # the peak absorbance of the same material as an even film, crossed once; 0 in a halo
    clear: Array  # whether nothing scatters


class Scenes:
    """Random shapes on one kind of slide. `objects` has the solved BODIES, or says how many of each to solve."""

    def __init__(
        self,
        wavenumbers: Array,
        rng: np.random.Generator,
        shapes: Sequence[str] | None,
        mirror: bool,
        objects: int | dict[str, Views],
    ) -> None:
        shares = TRANSFLECTION if mirror else TRANSMISSION
        self.names = [name for name in shares if name not in BODIES] if shapes is None else list(shapes)
        if not self.names or set(self.names) - set(shares):
            raise InputError(f"shapes {self.names} cannot be simulated: choose from {', '.join(shares)}")
        if isinstance(objects, int) and objects >= 1:
            objects = {name: wave_table(name, mirror, objects) for name in self.names if name in BODIES}
        if not isinstance(objects, dict):
            raise InputError(f"objects is {objects!r}: give how many of each shape to solve, such as {DEFAULT_OBJECTS}")
        self.axis = wavenumbers.astype(np.float32)
        self.rng = rng
        self._shares = np.array([shares[name] for name in self.names]) / sum(shares[name] for name in self.names)
        self._tables = objects
        self._far_field = [name for name in self.names if name in SHAPES]

    def record(self, materials: Materials) -> Recorded:
        shape = self.rng.choice(self.names, len(materials.foreign), p=self._shares)
        if "edge" in self.names:
            is_piece = materials.foreign & (self.rng.random(len(shape)) < _FOREIGN_PIECE_SHARE)
            shape = np.where(is_piece, "edge", shape)
        result = Recorded(np.empty_like(materials.absorbance), np.empty(len(shape), np.float32), shape == "clear")
        for names, method in ((self._far_field, self._spheres), (self._tables, self._bodies), (["film"], self._films)):
            at = np.flatnonzero(np.isin(shape, list(names)))
            if len(at):
                some = Materials(*(field[at] for field in materials))
                result.absorbance[at], result.scale[at] = method(some, shape[at], Draws(self.rng, len(at)))
        return result

    def _spheres(self, materials: Materials, shape: Array, draw: Draws) -> tuple[Array, Array]:
        return transmit(materials, random_scene(draw, shape, materials.foreign), self.axis)

    def _bodies(self, materials: Materials, shape: Array, draw: Draws) -> tuple[Array, Array]:
        tables = [self._tables[name] for name in shape]
        rows = self.rng.integers([len(table.thickness_um) for table in tables])
        responses = np.array([table.responses[row] for table, row in zip(tables, rows, strict=True)])
        thickness_um = np.array([table.thickness_um[row] for table, row in zip(tables, rows, strict=True)])

        size = self.rng.uniform(*_SIZES)
        strength = draw.uniform(*_STRENGTHS)
        index_change = materials.dispersion * strength
        u = index_change * (self.axis / AMIDE_I)
        absorbance = recorded(responses, u, materials.absorbance * strength, self.axis, size)
        reflection = draw.uniform(0, _SURFACE_REFLECTION) * draw.chance(_REFLECTING_SHARE)
        absorbance += reflection * thickness_um.clip(max=1)[:, None] * index_change
        return absorbance, size * thickness_um * strength[:, 0] * ABSORBANCE_PER_UM

    def _films(self, materials: Materials, shape: Array, draw: Draws) -> tuple[Array, Array]:
        """Uneven films on a mirror."""
        strength = draw.uniform(*_STRENGTHS)
        n = draw.uniform(*_FILM_INDICES) + materials.dispersion * strength
        k = materials.absorbance * strength * (AMIDE_I / self.axis)

        middle_um = draw.log_uniform(*_FILMS_UM)
        reach_um = middle_um * draw.uniform(*_FILM_SPREADS)
        # From an even spread of thickness to a bell, which may lean either way.
        position = np.linspace(-1, 1, _FILM_STEPS)
        shares = np.exp(-draw.uniform(0, 4) * (position - draw.uniform(-0.5, 0.3)) ** 2)
        shares /= shares.sum(1, keepdims=True)
        sine = draw.uniform(*_FILM_SINES)
        film = mirror_reflectance(n + 1j * k, self.axis, middle_um - reach_um, middle_um + reach_um, shares, sine)

        bare = draw.uniform(0, _BARE) * draw.chance(_PARTLY_BARE_SHARE)
        mean_um = (middle_um[:, 0] + reach_um[:, 0] * (shares @ position)) * (1 - bare[:, 0])
        return -np.log10(bare + (1 - bare) * film), mean_um * strength[:, 0] * ABSORBANCE_PER_UM
