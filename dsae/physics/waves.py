"""Light through an object of any shape or a film on a mirror, and the image that a reflective objective makes of it.

Objects use the wave propagation method of Brenner and Singer (1993), on a periodic grid. It is scalar and runs forward
only, so it knows no reflections. A film has a closed form. Lengths are in µm and wavenumbers in cm⁻¹.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from dsae.spectra.axis import Array

UM_PER_CM = 1e4

# What a perfect mirror reflects of each polarisation.
MIRROR_SIGNS = {"s": -1, "p": 1}


class Volume(NamedTuple):
    """An object of one material, in air."""

    fill: Array  # (slices, rows, columns): the share of each cell that is material, in the order that light meets them
    step_um: float
    slice_um: float
    real_index: float  # away from any band

    @property
    def thickness_um(self) -> Array:
        return self.fill.sum(0) * self.slice_um

    @property
    def height_um(self) -> float:
        return len(self.fill) * self.slice_um


class Beam:
    """One tilted plane wave on the grid of a volume.

    Fields are held relative to this wave, so that 1 everywhere means that nothing is in the way.

    Parameters
    ----------
    volume : Volume
    wavenumber : float
        In cm⁻¹.
    tilt : (float, float)
        The sines of the direction along rows and columns.
    """

    def __init__(self, volume: Volume, wavenumber: float, tilt: tuple[float, float] = (0.0, 0.0)) -> None:
        self.volume = volume
        self.wavenumber = wavenumber
        self.sine = float(np.hypot(*tilt))
        wavelength_um = UM_PER_CM / wavenumber
        self._radians_per_um = 2 * np.pi / wavelength_um

        rows, columns = volume.fill.shape[1:]
        along_rows = tilt[0] + wavelength_um * fft.fftfreq(rows, volume.step_um)
        along_columns = tilt[1] + wavelength_um * fft.fftfreq(columns, volume.step_um)
        # The sine of the angle at which each spatial frequency travels in air.
        self.sines = np.hypot(along_rows[:, None], along_columns)
        self._sine_step = wavelength_um / (min(rows, columns) * volume.step_um)

    def cross(self, index_changes: Array) -> Array:
        """The angular spectra (changes, rows, columns) behind the volume, for each complex addition to its index."""
        volume = self.volume
        through_air = self._propagator(1.0, volume.slice_um)
        through_material = self._propagator(volume.real_index, volume.slice_um)

        slice_phase = self._radians_per_um * volume.slice_um
        cosine_in_air = np.sqrt(1 - self.sine**2)
        delay = float(slice_phase * (np.sqrt(volume.real_index**2 - self.sine**2) - cosine_in_air))
        # Absorption and dispersion act as a screen, along the slanted path.
        slant = volume.real_index / np.sqrt(volume.real_index**2 - self.sine**2)
        screen = (slice_phase * slant * np.asarray(index_changes))[:, None, None].astype(np.complex64)

        spectra = np.zeros((len(screen), *self.sines.shape), np.complex64)
        spectra[:, 0, 0] = 1
        for fill in volume.fill:
            as_air = fft.ifft2(spectra * through_air, norm="forward", overwrite_x=True)
            as_material = fft.ifft2(spectra * through_material, norm="forward", overwrite_x=True)
            as_air *= 1 - fill
            as_material *= fill * np.complex64(np.exp(-1j * delay))
            as_air += as_material
            # A partly filled cell takes its share of the delay and of the screen.
            as_air *= turned(fill * (delay + screen.real), fill * screen.imag)
            spectra = fft.fft2(as_air, norm="forward", overwrite_x=True)
        return spectra

    def refocus(self, spectra: Array, distance_um: float) -> Array:
        """The travelling part of angular spectra, moved through air. A negative distance goes back."""
        cosines = np.sqrt((1 - self.sines**2).clip(0))
        phase = self._radians_per_um * distance_um * (cosines - cosines[0, 0])
        return spectra * ((self.sines < 1) * np.exp(1j * phase)).astype(np.complex64)

    def image(self, spectra: Array, aperture: float, obscured: float) -> Array:
        """The transmittance (..., rows, columns) through a ring between two numerical apertures.

        The ring's edges are softened over one frequency step, or spectra would jump as frequencies crossed them.
        """
        pupil = (0.5 + (aperture - self.sines) / self._sine_step).clip(0, 1)
        if obscured:
            pupil *= (0.5 + (self.sines - obscured) / self._sine_step).clip(0, 1)
        field = fft.ifft2(spectra * (pupil / pupil[0, 0]).astype(np.float32), norm="forward", overwrite_x=True)
        return field.real**2 + field.imag**2

    def _propagator(self, index: float, distance_um: float) -> Array:
        axial = np.sqrt(index**2 - self.sines**2 + 0j) - np.sqrt(1 - self.sine**2)
        return np.exp(1j * self._radians_per_um * distance_um * axial).astype(np.complex64)


def turned(phase: Array, decay: Array) -> Array:
    """exp(i·phase - decay) in single precision, several times faster than NumPy's complex exponential."""
    size = np.exp(-decay.astype(np.float32))
    phase = phase.astype(np.float32)
    result = np.empty(np.broadcast_shapes(phase.shape, size.shape), np.complex64)
    result.real = size * np.cos(phase)
    result.imag = size * np.sin(phase)
    return result


def mirror_amplitude(index: Array, wavenumbers: Array, thickness_um: Array, sine: float, polarisation: str) -> Array:
    """The amplitude that a film on a mirror reflects, at its surface, over that of the bare mirror.

    `index` is n + ik, `sine` that of the angle of incidence, and `polarisation` "s" or "p". The arrays broadcast.
    """
    axial = np.sqrt(index**2 - sine**2)
    surface = _surface(index, axial, sine, polarisation)
    round_trip = _round_trip(axial, wavenumbers, thickness_um)
    return (surface + round_trip) / (1 + surface * round_trip)


def mirror_reflectance(
    index: Array, wavenumbers: Array, thinnest_um: Array, thickest_um: Array, shares: Array, sine: Array
) -> Array:
    """The unpolarised reflectance of uneven films.

    Parameters
    ----------
    index : (films, channels) complex
    wavenumbers : (channels,)
        In cm⁻¹.
    thinnest_um, thickest_um : (films, 1)
    shares : (films, steps)
        How much of each film has each of the evenly spaced thicknesses from the one to the other.
    sine : (films, 1)
        Of the angle of incidence.

    Returns
    -------
    (films, channels) float32
    """
    index = index.astype(np.complex64)
    sine = sine.astype(np.float32)
    axial = _root(index**2 - sine**2)
    surfaces = [_surface(index, axial, sine, polarisation) for polarisation in MIRROR_SIGNS]
    round_trip = _round_trip(axial, wavenumbers, thinnest_um)
    one_step = _round_trip(axial, wavenumbers, (thickest_um - thinnest_um) / max(1, shares.shape[1] - 1))

    total = np.zeros(index.shape, np.float32)
    for share in shares.T.astype(np.float32):
        for surface in surfaces:
            total += share[:, None] * (abs(surface + round_trip) / abs(1 + surface * round_trip)) ** 2
        round_trip *= one_step
    return total / len(surfaces)


def _surface(index: Array, axial: Array, sine: Array | float, polarisation: str) -> Array:
    """Fresnel's coefficient of the film's surface, in units of the mirror's."""
    outside = (1 - sine**2) ** 0.5 * (index**2 if polarisation == "p" else 1)
    return MIRROR_SIGNS[polarisation] * (outside - axial) / (outside + axial)


def _round_trip(axial: Array, wavenumbers: Array, thickness_um: Array) -> Array:
    path = np.asarray(4 * np.pi / UM_PER_CM * thickness_um, np.float32) * np.asarray(wavenumbers, np.float32)
    return turned(path * axial.real, path * axial.imag)


def _root(values: Array) -> Array:
    """The square root in the upper half plane, from real operations, which NumPy vectorises."""
    size = abs(values)
    root = np.empty_like(values)
    root.real = np.sqrt((size + values.real).clip(0) / 2)
    root.imag = np.sqrt((size - values.real).clip(0) / 2)
    return root
