"""Wave optics beside Mie theory, closed forms and transfer matrices."""

import numpy as np
import pytest

from dsae.physics.mie import mie_extinction
from dsae.physics.waves import Beam, Volume, mirror_amplitude, mirror_reflectance
from dsae.simulate.bodies import Slide, _lens
from dsae.simulate.materials import AMIDE_I
from dsae.simulate.microscope import NODES, Microscope, probe_images, recorded, response, transmittance

STEP, SLICE, INDEX = 0.85, 0.75, 1.45
OBJECTIVE = Microscope(0.6, 0.2)


def sphere(radius, side=64):
    slide = Slide((side, side), STEP, np.random.default_rng(0))
    part = _lens(abs(slide.around(slide.size / 2)) / radius, radius, radius)
    return Volume(slide.fill([part], SLICE), STEP, SLICE, INDEX)


def slab(thickness):
    fill = (thickness / SLICE - np.arange(np.ceil(thickness / SLICE))).clip(max=1).astype(np.float32)
    return Volume(np.tile(fill[:, None, None], (1, 8, 8)), STEP, SLICE, INDEX)


@pytest.mark.parametrize("k", [0, 0.1, 0.3])
def test_the_extinction_of_a_sphere_is_within_a_tenth_of_mie_theory(k):
    radius, wavenumbers = 4, np.linspace(1000, 3800, 15)
    volume = sphere(radius)
    forward = np.array([Beam(volume, wavenumber).cross(np.array([1j * k]))[0, 0, 0] for wavenumber in wavenumbers])
    # The optical theorem.
    ours = 2 * (1 - forward.real) * (64 * STEP) ** 2 / (np.pi * radius**2)
    exact = mie_extinction(INDEX + 1j * k, 2e-4 * np.pi * radius * wavenumbers)
    assert np.linalg.norm(ours - exact) < 0.1 * np.linalg.norm(exact)


@pytest.mark.parametrize("sine", [0, 0.5])
def test_a_slab_delays_and_absorbs_as_its_closed_form_says(sine):
    thickness, change = 2.6, 0.02 + 0.05j
    ours = Beam(slab(thickness), 1650, (sine, 0)).cross(np.array([change]))[0, 0, 0]
    axial = np.sqrt((INDEX + change) ** 2 - sine**2) - np.sqrt(1 - sine**2)
    assert ours == pytest.approx(np.exp(2e-4j * np.pi * 1650 * thickness * axial), abs=1e-3)


def transfer_matrix_reflectance(index, wavenumber, thickness, sine, polarisation):
    """The textbook method, with a very good conductor for the mirror."""
    indices = np.array([1, index, 1e5 + 1e5j])
    axial = np.sqrt(indices**2 - sine**2)
    air, film, metal = axial if polarisation == "s" else indices**2 / axial
    phase = 2e-4 * np.pi * wavenumber * thickness * axial[1]
    electric = np.cos(phase) - 1j * np.sin(phase) * metal / film
    magnetic = -1j * film * np.sin(phase) + metal * np.cos(phase)
    return abs((air * electric - magnetic) / (air * electric + magnetic)) ** 2


@pytest.mark.parametrize("polarisation", ["s", "p"])
@pytest.mark.parametrize(("thickness", "sine"), [(0.3, 0.0), (1.1, 0.5), (4.0, 0.3)])
def test_a_film_on_a_mirror_agrees_with_transfer_matrices(thickness, sine, polarisation):
    ours = mirror_amplitude(np.array(1.4 + 0.2j), np.array(1650), np.array(thickness), sine, polarisation)
    exact = transfer_matrix_reflectance(1.4 + 0.2j, 1650, thickness, sine, polarisation)
    assert abs(ours) ** 2 == pytest.approx(exact, abs=2e-4)


def test_an_uneven_film_averages_its_thicknesses_and_polarisations():
    shares, column = np.array([[0.2, 0.5, 0.3]]), np.ones((1, 1))
    ours = mirror_reflectance((1.4 + 0.1j) * column, np.array([3000.0]), column, 2 * column, shares, 0.4 * column)
    exact = [np.mean([transfer_matrix_reflectance(1.4 + 0.1j, 3000, d, 0.4, p) for p in "sp"]) for d in (1, 1.5, 2)]
    assert ours.item() == pytest.approx(shares[0] @ exact, abs=2e-4)


def test_a_slab_on_a_mirror_shows_the_standing_wave():
    microscope = OBJECTIVE._replace(mirror=True)
    ours = transmittance(slab(0.5), microscope, 1650, np.array([0.2j]), [0]).mean()
    sines = [np.hypot(*tilt) for tilt in microscope.tilts()]
    exact = [transfer_matrix_reflectance(INDEX + 0.2j, 1650, 0.5, sine, "sp"[i % 2]) for i, sine in enumerate(sines)]
    assert ours == pytest.approx(np.mean(exact), abs=1e-3)
    two_passes = np.exp(-4e-4 * np.pi * 1650 * 0.2 * 2 * 0.5)
    assert np.log(ours) / np.log(two_passes) < 0.7


def test_a_table_gives_what_the_solver_gives_for_any_index():
    volume, rng = sphere(3, side=32), np.random.default_rng(0)
    pixels = (slice(None), 16, slice(12, 17))
    responses = response(np.array([probe_images(volume, OBJECTIVE, node, [3])[0][pixels] for node in NODES]))
    wavenumbers = rng.uniform(950, 3900, 20)
    u, v = rng.uniform(-0.15, 0.15, 20), rng.uniform(0, 0.3, 20)
    changes = (u + 1j * v) * AMIDE_I / wavenumbers
    solved = [transmittance(volume, OBJECTIVE, *at, [3])[0][pixels][0] for at in zip(wavenumbers, changes[:, None])]  # noqa: B905
    exact = -np.log10(solved).T
    ours = recorded(responses, np.tile(u, (5, 1)), np.tile(v, (5, 1)), wavenumbers)
    assert np.linalg.norm(ours - exact) < 0.05 * np.linalg.norm(exact)
