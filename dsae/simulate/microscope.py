"""What the detectors of a microscope record of an object, and random objects under random microscopes.

In an object of one material, a detector's absorbance at ν depends only on ν, n(ν) and k(ν). With
n + ik = n∞ + (u + iv)·AMIDE_I/ν it is nearly a cubic in u and v, whose coefficients change slowly along the axis. So
an object is solved once, and its `response` then serves any chemistry.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter

from dsae.physics.waves import MIRROR_SIGNS, UM_PER_CM, Beam, Volume, mirror_amplitude, turned
from dsae.simulate.bodies import BODIES, Slide
from dsae.simulate.materials import AMIDE_I
from dsae.spectra.axis import Array

NODES = np.linspace(650.0, 4600.0, 25)  # cm⁻¹
LARGEST_U, LARGEST_V = 0.27, 0.46
# Values of u + iv that span what bands of up to LARGEST_V give, and lie closer together where most channels are.
_PROBES = np.concatenate(
    [
        [0, -0.12, 0.12, 0.06j],
        [-0.22 + 0.12j, 0.22 + 0.12j, -0.08 + 0.15j, 0.08 + 0.15j],
        [-0.2 + 0.3j, 0.2 + 0.3j, 0.28j, -0.09 + 0.43j, 0.09 + 0.43j],
    ]
)
_POWERS = [(of_u, of_v) for of_u in range(4) for of_v in range(4 - of_u)]
_DIRECTIONS = 6
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
# No detector is darker than this, for there is always stray light.
_STRAY_LIGHT = 0.003

SLICE_UM = 0.75
# Dried cells lie flatter on a mirror than round ones in transmission, and the light crosses them twice.
TALLEST_ON_MIRROR_UM = 6.0
# Several periods, so that a network cannot learn the echo of one.
_GRIDS = (40, 48, 48, 54)
_STEPS_UM = (0.78, 0.98)
_INDICES = (1.3, 1.58)
_APERTURES = (0.4, 0.8)
_OBSCURED_SHARES = (0.25, 0.5)
_DEFOCUS_SPREADS_UM = (1.0, 2.5, 5.0)

_PIXELS_UM = (1.0, 6.5)
_STOPS_UM = (6.5, 24.0)
# How many detectors of each sort an object gives, at most, and how many places are tried for them.
_ON_MATERIAL, _STOPS, _IN_HALO, _TRIED = 96, 48, 20, 1500
# A detector is on material if it holds this mean thickness, and in the halo if there is none this near to it.
_LEAST_UM, _CLEARANCE_UM = 0.2, 2.0


class Microscope(NamedTuple):
    """A reflective objective and a condenser like it."""

    aperture: float  # the outer numerical aperture
    obscured: float  # the numerical aperture that the secondary mirror blocks
    azimuth: float = 0.0  # of the first direction of illumination
    mirror: bool = False  # whether the slide reflects

    def tilts(self) -> list[tuple[float, float]]:
        """Directions that share the condenser's ring evenly."""
        shares = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
        sines = np.sqrt(self.obscured**2 + shares * (self.aperture**2 - self.obscured**2))
        angles = self.azimuth + _GOLDEN_ANGLE * np.arange(_DIRECTIONS)
        return list(zip(sines * np.sin(angles), sines * np.cos(angles), strict=True))


def transmittance(
    volume: Volume, microscope: Microscope, wavenumber: float, index_changes: Array, focuses_um: Sequence[float]
) -> Array:
    """(focuses, changes, rows, columns) images of a volume, whose slices run from the slide upwards.

    A focus is a height above the slide, and a change is a complex addition to the volume's index.
    """
    # Light on a mirror crosses the object and then its mirror image.
    crossed = volume._replace(fill=np.concatenate([volume.fill[::-1], volume.fill])) if microscope.mirror else volume
    total = np.zeros((len(focuses_um), len(index_changes), *volume.fill.shape[1:]), np.float32)
    for number, tilt in enumerate(microscope.tilts()):
        beam = Beam(crossed, wavenumber, tilt)
        at_slide = beam.refocus(beam.cross(index_changes), -volume.height_um)
        if microscope.mirror:
            at_slide += _standing_wave(volume, beam, index_changes, list(MIRROR_SIGNS)[number % 2])
        for images, focus_um in zip(total, focuses_um, strict=True):
            images += beam.image(beam.refocus(at_slide, focus_um), microscope.aperture, microscope.obscured)
    return total / _DIRECTIONS


def _standing_wave(volume: Volume, beam: Beam, index_changes: Array, polarisation: str) -> Array:
    """The angular spectra of what reflections add to the double pass, each point taken as a film of its thickness."""
    index = (volume.real_index + index_changes)[:, None, None].astype(np.complex64)
    thickness_um = volume.thickness_um
    reflected = mirror_amplitude(index, np.array(beam.wavenumber), thickness_um, beam.sine, polarisation)
    path = 4 * np.pi * beam.wavenumber / UM_PER_CM * thickness_um
    axial = np.sqrt(index**2 - beam.sine**2)
    double_pass = turned(path * axial.real, path * axial.imag)
    in_air = turned(-path * np.sqrt(1 - beam.sine**2), np.zeros(1))
    return fft.fft2((reflected - double_pass) * in_air, norm="forward")


def probe_images(volume: Volume, microscope: Microscope, wavenumber: float, focuses_um: Sequence[float]) -> Array:
    """`transmittance` for the indices that `response` needs."""
    return transmittance(volume, microscope, wavenumber, _PROBES * AMIDE_I / wavenumber, focuses_um)


def response(readings: Array) -> Array:
    """(detectors, terms, NODES) coefficients, from (NODES, probes, detectors) means over `probe_images`."""
    terms = np.array([_PROBES.real**of_u * _PROBES.imag**of_v for of_u, of_v in _POWERS])
    absorbance = -np.log10((readings + _STRAY_LIGHT) / (1 + _STRAY_LIGHT))
    return np.einsum("pt,npd->dtn", np.linalg.pinv(terms), absorbance).astype(np.float32, order="C")


def recorded(responses: Array, u: Array, v: Array, wavenumbers: Array, size: float = 1.0) -> Array:
    """The (detectors, channels) absorbance for u and v of that shape.

    `size` enlarges the object and the detector, which is the same as shortening the light. Beyond NODES, the optics
    are those at their ends.
    """
    spline = CubicSpline(NODES, np.eye(len(NODES)))((size * wavenumbers).clip(NODES[0], NODES[-1]))
    spline = np.where(abs(spline) > 1e-7, spline, 0).T.astype(np.float32)
    u = (size * u).clip(-LARGEST_U, LARGEST_U)
    v = (size * v).clip(0, LARGEST_V)

    # Horner's rule, in v within u.
    total = np.zeros(u.shape, np.float32)
    for of_u in reversed(range(4)):
        inner = np.zeros(u.shape, np.float32)
        for of_v in reversed(range(4 - of_u)):
            inner *= v
            inner += responses[:, _POWERS.index((of_u, of_v))] @ spline
        total *= u
        total += inner
    return total


class Views(NamedTuple):
    """One row for each detector."""

    responses: Array  # (detectors, terms, nodes), for `recorded`
    thickness_um: Array  # the mean of what it sees; 0 in the halo


def random_volume(body: str, slide: Slide, step_um: float, mirror: bool) -> Volume:
    """One of BODIES on a slide, with a random index."""
    parts = list(BODIES[body](slide))
    if mirror:
        tallest = max(top.max() for _, top in parts)
        squash = min(slide.rng.uniform(0.3, 1), TALLEST_ON_MIRROR_UM / tallest)
        parts = [(bottom * squash, top * squash) for bottom, top in parts]
    return Volume(slide.fill(parts, SLICE_UM), step_um, SLICE_UM, slide.rng.uniform(*_INDICES))


def random_microscope(rng: np.random.Generator, mirror: bool) -> Microscope:
    aperture = rng.uniform(*_APERTURES)
    return Microscope(aperture, aperture * rng.uniform(*_OBSCURED_SHARES), rng.uniform(0, 2 * np.pi), mirror)


def solve_views(body: str, mirror: bool, number: int) -> Views:
    """The object of that number, which is always the same one."""
    rng = np.random.default_rng([list(BODIES).index(body), mirror, number])
    side = int(rng.choice(_GRIDS))
    step_um = rng.uniform(*_STEPS_UM)
    volume = random_volume(body, Slide((side, side), step_um, rng), step_um, mirror)
    microscope = random_microscope(rng, mirror)
    middle_um = 0 if mirror else volume.height_um / 2
    focuses_um = list(rng.normal(middle_um, _DEFOCUS_SPREADS_UM))

    windows, thickness_um = _detectors(volume, rng)
    focus_of = rng.integers(len(focuses_um), size=len(windows))
    readings = []
    for wavenumber in NODES:
        images = probe_images(volume, microscope, wavenumber, focuses_um)
        means = images.reshape(*images.shape[:2], -1) @ windows.T
        readings.append(means[focus_of, :, np.arange(len(windows))].T)
    return Views(response(np.array(readings)), thickness_um)


def _detectors(volume: Volume, rng: np.random.Generator) -> tuple[Array, Array]:
    """(detectors, cells) weights that average over pixels and stops, and the thickness that each sees."""
    thickness_um = volume.thickness_um
    clearance = 2 * round(_CLEARANCE_UM / volume.step_um) + 1
    near = maximum_filter(thickness_um, clearance, mode="wrap").ravel()
    pixels = _windows(volume, _PIXELS_UM, rng)
    stops = _windows(volume, _STOPS_UM, rng)

    on_material = pixels[pixels @ thickness_um.ravel() > _LEAST_UM][:_ON_MATERIAL]
    # People centre a stop on what they want to measure.
    held = stops @ thickness_um.ravel()
    aimed = stops[np.argsort(-held * rng.random(len(stops)))[:_STOPS]]
    in_halo = pixels[pixels @ near == 0][:_IN_HALO]
    windows = np.concatenate([on_material, aimed, in_halo])
    return windows, windows @ thickness_um.ravel()


def _windows(volume: Volume, widths_um: tuple[float, float], rng: np.random.Generator) -> Array:
    """Squares of random widths at random places."""
    side = volume.fill.shape[1]
    narrowest, widest = np.log(widths_um)
    half_width = np.exp(rng.uniform(narrowest, widest, (_TRIED, 1, 1))) / volume.step_um / 2
    distance = abs((np.arange(side) - rng.uniform(0, side, (_TRIED, 2, 1)) + side / 2) % side - side / 2)
    edges = (half_width + 0.5 - distance).clip(0, 1).astype(np.float32)
    squares = (edges[:, 0, :, None] * edges[:, 1, None, :]).reshape(_TRIED, -1)
    return squares / squares.sum(1, keepdims=True)
