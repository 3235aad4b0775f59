"""Images whose true chemistry is known at every pixel: a phantom of cells, and a microscope image by wave optics."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, sparse

from dsae.physics.bands import reference_spectrum
from dsae.physics.waves import Volume
from dsae.simulate.bodies import BODIES, Slide
from dsae.simulate.chemistry import Chemistry
from dsae.simulate.materials import ABSORBANCE_PER_UM, AMIDE_I, GRID, Materials, materials_from
from dsae.simulate.microscope import NODES, probe_images, random_microscope, random_volume, recorded, response
from dsae.simulate.optics import Scene, Spheres, transmit
from dsae.simulate.simulator import check_simulated_axis
from dsae.spectra.axis import Array, Resampler
from dsae.spectra.errors import InputError
from dsae.spectra.threads import map_threads, single_threaded_libraries

REGIONS = ("background", "cytoplasm", "nucleus", "lipid droplet")
_RECIPES = (
    {"protein": 1.0, "phospholipid": 0.16, "carbohydrate": 0.14, "nucleic_acid": 0.05, "water": 0.12},
    {"protein": 0.8, "nucleic_acid": 0.6, "water": 0.1},
    {"lipid": 1.0, "protein": 0.1},
)
_FEWEST_PIXELS = 8  # on a side

# The layout. Lengths within a cell are in units of its radius.
_ATTEMPTS = 200  # to place a cell
_LARGEST_RADIUS_PIXELS = 12
_LARGEST_RADIUS_SHARE = 0.3  # of the shorter side
_RELATIVE_RADIUS = (0.7, 1)
_CLEARANCE = 1.1
_RADIUS_UM = (4, 8)
# The nucleus and two droplets.
_ORGANELLE_ANGLES = np.array([0, 2.3, 3.9])
_ORGANELLE_OFFSETS = np.array([0.25, 0.55, 0.6])
_ORGANELLE_RADII = (0.38, 0.2, 0.16)
_ORGANELLE_EDGE = 0.06

# The optics.
_SPHERE_AT_RIM = 0.55  # its radius, as a share of the cell's
_SPHERE_GROWTH = 0.45  # from there to the top
_SIZE_SPREAD = np.array([0.88, 0.96, 1.04, 1.12])
_LEAST_COVERAGE = 0.06
_SLOPE_COVERAGE = 0.5
_INDEX = 1.42
_FLATTENING = 0.8
_AMIDE_K = 0.2
_APERTURE = 0.5
_FILM_AT_TOP_UM = 1.2
_REFLECTION = 0.03

# The slide's baseline, in absorbance.
_BASELINE = 0.01
_BASELINE_DRIFT = 0.005  # from the middle of a row to its end
_BASELINE_TILT = 0.5  # as a share, from the middle of the axis to its end

_COARSEST_STEP_UM = 0.9
_PIXELS_UM = (0.5, 25)
_LARGEST_AREA_UM = 400**2
# The imaginary index of the tallest band, were it at amide I.
_STRENGTH = 0.25


class Phantom(NamedTuple):
    """`pure` is `concentrations @ components`, and `pure * scale` the absorbance without scatter or noise.

    `region` indexes REGIONS. On the background, `pure` and `scale` are zero.
    """

    wavenumbers: Array
    spectra: Array
    pure: Array
    scale: Array
    region: Array
    components: Array
    concentrations: Array


def phantom(
    wavenumbers: ArrayLike,
    shape: tuple[int, int] = (48, 64),
    noise: float = 0.002,
    seed: int = 0,
    *,
    thickness: float = 1.0,
    lipid: float = 0.0,
) -> Phantom:
    """An image of domed cells that scatter most at their rims, on an empty slide.

    Parameters
    ----------
    wavenumbers : (channels,) array
        Ascending, in cm⁻¹.
    shape : (int, int), default (48, 64)
        Rows and columns, at least 8 of each.
    noise : float, default 0.002
        Its standard deviation in absorbance, which doubles towards the ends of the axis.
    seed : int, default 0
    thickness : float, default 1
        Of the cells, as a multiple of the usual. Thicker cells saturate their bands, as cells that round up do.
    lipid : float, default 0
        The share of the cytoplasm, from 0 to 1, that is replaced by the material of the lipid droplets.

    Returns
    -------
    Phantom
        `spectra` and `pure` are (rows, columns, channels), `scale` and `region` (rows, columns), `components`
        (3, channels) and `concentrations` (rows, columns, 3).
    """
    axis = check_simulated_axis(wavenumbers)
    rng = np.random.default_rng(seed)
    if len(shape) != 2 or min(shape) < _FEWEST_PIXELS or noise < 0:
        raise InputError(f"a phantom needs a shape of at least [8,8] and noise ≥ 0, not {list(shape)} and {noise}")
    if not (thickness > 0 and 0 <= lipid <= 1):
        raise InputError(f"a phantom needs a thickness above 0 and lipid from 0 to 1, not {thickness} and {lipid}")
    height, radius_um, shares = _lay_out(shape, rng)
    shares += lipid * shares[..., :1] * [-1, 0, 1]
    parts = _parts(axis)

    spectra = np.zeros((*shape, len(axis)), np.float32)
    scale = np.zeros(shape, np.float32)
    for y in np.flatnonzero(height.any(1)):
        x = np.flatnonzero(height[y])
        ones = np.ones((len(x), 1))
        mixture = Materials(shares[y, x] @ parts.absorbance, shares[y, x] @ parts.dispersion, ones, ones)
        scene = _scene(height[y, x, None], radius_um[y, x, None], thickness)
        spectra[y, x], scale[y, x] = transmit(mixture, scene, axis)

    _add_noise_and_baseline(spectra, noise, rng)
    region = np.where(height > 0, 1 + shares.argmax(-1), 0).astype(np.uint8)
    return Phantom(axis, spectra, shares @ parts.absorbance, scale, region, parts.absorbance, shares)


def _parts(axis: Array) -> Materials:
    """The cytoplasm, the nucleus and the droplets."""
    mixed = [sum(amount * reference_spectrum(name, GRID) for name, amount in recipe.items()) for recipe in _RECIPES]
    to_axis = Resampler.between(GRID.astype(float), axis)
    return materials_from(np.array(mixed), to_axis, np.ones(len(mixed), int), np.zeros(len(mixed), bool))


def _scene(height: Array, radius_um: Array, thickness: float) -> Scene:
    """For (pixels, 1): spheres that cover most where the dome is half-way up, on a film that is thickest at its top."""
    ones = np.ones_like(height)
    body = Spheres(
        radius_um=radius_um * (_SPHERE_AT_RIM + _SPHERE_GROWTH * height) * _SIZE_SPREAD,
        coverage=_LEAST_COVERAGE + _SLOPE_COVERAGE * height * (1 - height),
        n=_INDEX * ones,
        flattening=_FLATTENING * ones,
    )
    return Scene(
        k=_AMIDE_K * ones,
        aperture=_APERTURE * ones,
        spheres=(body,),
        film_um=thickness * _FILM_AT_TOP_UM * height**2,
        film_coverage=ones,
        film_index=_INDEX * ones,
        reflection=_REFLECTION * ones,
    )


def _add_noise_and_baseline(spectra: Array, noise: float, rng: np.random.Generator) -> None:
    _, columns, channels = spectra.shape
    along_axis = np.linspace(-1, 1, channels, dtype=np.float32)
    along_row = np.linspace(-1, 1, columns, dtype=np.float32)
    spectra += np.float32(noise) * (1 + along_axis**4) * rng.standard_normal(spectra.shape, dtype=np.float32)
    spectra += (_BASELINE + _BASELINE_DRIFT * along_row)[:, None] * (1 + _BASELINE_TILT * along_axis)


def _lay_out(shape: tuple[int, int], rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Per pixel: the height from 0 to 1, the cell's radius in µm, and the share of each of the three parts."""
    y, x = np.indices(shape)
    height = np.zeros(shape)
    radius_um = np.zeros(shape)
    shares = np.zeros((*shape, len(_RECIPES)), np.float32)
    largest = min(_LARGEST_RADIUS_PIXELS, _LARGEST_RADIUS_SHARE * min(shape))
    for _ in range(_ATTEMPTS):
        size = rng.uniform(*_RELATIVE_RADIUS) * largest
        row, column = (rng.uniform(size, length - size) for length in shape)
        across = np.stack([y - row, x - column]) / size
        distance = np.hypot(*across)
        if height[distance < _CLEARANCE].any():
            continue
        inside = distance < 1
        height[inside] = np.sqrt(1 - distance[inside] ** 2)
        shares[inside] = _shares_in_cell(across, turn=rng.uniform(0, 2 * np.pi))[inside]
        radius_um[inside] = rng.uniform(*_RADIUS_UM)
    return height, radius_um, shares


def _shares_in_cell(across: Array, turn: float) -> Array:
    """(rows, columns, parts), from each pixel's (2, rows, columns) position relative to the cell."""
    angles = turn + _ORGANELLE_ANGLES
    centres = _ORGANELLE_OFFSETS[:, None] * np.stack([np.sin(angles), np.cos(angles)], axis=1)
    nucleus, *droplets = (_disc(across, *organelle) for organelle in zip(centres, _ORGANELLE_RADII, strict=True))
    lipid = np.maximum(*droplets)
    return np.stack([(1 - nucleus) * (1 - lipid), nucleus * (1 - lipid), lipid], axis=-1)


def _disc(across: Array, centre: Array, radius: float) -> Array:
    """1 inside and 0 outside, with a soft edge."""
    distance = np.hypot(*(across - centre[:, None, None]))
    return 0.5 - 0.5 * np.tanh((distance - radius) / _ORGANELLE_EDGE)


class MicroscopeImage(NamedTuple):
    """`pure * scale` is the absorbance without optics or noise. Where `thickness_um` is 0, so are they."""

    wavenumbers: Array
    spectra: Array
    pure: Array
    scale: Array
    thickness_um: Array


def microscope_image(
    wavenumbers: ArrayLike,
    body: str = "adherent",
    shape: tuple[int, int] = (48, 64),
    pixel_um: float = 2.4,
    noise: float = 0.002,
    seed: int = 0,
    families: Sequence[str] | None = None,
    mirror: bool = False,
) -> MicroscopeImage:
    """What an array detector records of random objects, through a random reflective objective.

    Each object has a chemistry of its own, and each pixel has that of the nearest object.

    Parameters
    ----------
    wavenumbers : (channels,) array
        Ascending, in cm⁻¹.
    body : {"adherent", "round", "hyphae", "clump", "section"}, default "adherent"
    shape : (int, int), default (48, 64)
        Rows and columns. The field repeats at its edges, and may be up to 400 µm square.
    pixel_um : float, default 2.4
    noise : float, default 0.002
        In absorbance.
    seed : int, default 0
    families : sequence of str, optional
        As for `Simulator`. Mammalian by default.
    mirror : bool, default False
        Whether the slide reflects.

    Returns
    -------
    MicroscopeImage
        `spectra` and `pure` are (rows, columns, channels), and the maps (rows, columns).
    """
    axis = check_simulated_axis(wavenumbers).astype(np.float32)
    _check(body, shape, pixel_um, noise)
    rng = np.random.default_rng(seed)
    chemistry = Chemistry(axis.astype(float), rng, families or ["mammalian"])

    cells = int(np.ceil(pixel_um / _COARSEST_STEP_UM))
    step_um = pixel_um / cells
    volume = random_volume(body, Slide((shape[0] * cells, shape[1] * cells), step_um, rng), step_um, mirror)
    responses = _responses(volume, cells, rng, mirror).reshape(*shape, -1, len(NODES))
    thickness_um = _binned(volume.thickness_um, cells)
    owner = _nearest_object(thickness_um > 0)
    materials = chemistry.draw(owner.max() + 1)

    u = _STRENGTH * materials.dispersion * (axis / AMIDE_I)
    v = _STRENGTH * materials.absorbance
    spectra = np.array([recorded(line, u[at], v[at], axis) for line, at in zip(responses, owner, strict=True)])
    spectra += np.float32(noise) * rng.standard_normal(spectra.shape, dtype=np.float32)
    pure = materials.absorbance[owner] * (thickness_um > 0)[..., None]
    scale = thickness_um * _STRENGTH * ABSORBANCE_PER_UM
    return MicroscopeImage(np.asarray(wavenumbers, float), spectra, pure, scale, thickness_um)


def _check(body: str, shape: tuple[int, int], pixel_um: float, noise: float) -> None:
    if body not in BODIES:
        raise InputError(f"body is {body!r}: choose from {', '.join(BODIES)}")
    if len(shape) != 2 or min(shape) < _FEWEST_PIXELS or not noise >= 0:
        raise InputError(f"an image needs a shape of at least [8,8] and noise ≥ 0, not {list(shape)} and {noise}")
    if not _PIXELS_UM[0] <= pixel_um <= _PIXELS_UM[1]:
        raise InputError(f"pixel_um is {pixel_um}: give a size from {_PIXELS_UM[0]} to {_PIXELS_UM[1]} µm")
    if shape[0] * shape[1] * pixel_um**2 > _LARGEST_AREA_UM:
        raise InputError(
            f"{list(shape)} pixels of {pixel_um} µm are more than 400 µm square: use fewer or smaller ones"
        )


def _responses(volume: Volume, cells: int, rng: np.random.Generator, mirror: bool) -> Array:
    microscope = random_microscope(rng, mirror)
    focus_um = 0 if mirror else volume.height_um / 2

    def readings(wavenumber: float) -> Array:
        (images,) = probe_images(volume, microscope, wavenumber, [focus_um])
        return _binned(images, cells).reshape(len(images), -1)

    with single_threaded_libraries("blas"):
        return response(np.array(map_threads(readings, list(NODES), None, "Wave optics")))


def _binned(values: Array, cells: int) -> Array:
    *leading, rows, columns = values.shape
    return values.reshape(*leading, rows // cells, cells, columns // cells, cells).mean((-3, -1))


def _nearest_object(present: Array) -> Array:
    """For each pixel, the number of the nearest connected object. One that leaves the field comes back opposite."""
    pieces, count = ndimage.label(present)
    across = np.hstack([pieces[[0, -1]], pieces.T[[0, -1]]])
    across = across[:, across.all(0)]
    touching = sparse.coo_array((np.ones(across.shape[1]), tuple(across)), shape=(count + 1, count + 1))
    objects = sparse.csgraph.connected_components(touching, directed=False)[1]
    nearest = ndimage.distance_transform_edt(~present, return_distances=False, return_indices=True)
    return objects[pieces[tuple(nearest)]]
