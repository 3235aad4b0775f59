"""Kramers-Kronig, Mie theory and the band tables, beside exact results."""

import miepython
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dsae
from dsae.physics.bands import _tables
from dsae.physics.kramers_kronig import kramers_kronig
from dsae.physics.mie import extinction_from_phase, mie_extinction, tabulated_extinction
from dsae.simulate.wave_cache import mie_table
from dsae.spectra.axis import Resampler

SPHERES = [(1.33, 0.3), (1.5 + 0.01j, 5.0), (1.4 + 0.3j, 12.0), (1.1, 38.0), (1.9 + 0.8j, 25.0)]


@pytest.mark.parametrize("cut", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_kramers_kronig_gives_the_index_of_a_lorentz_oscillator(order, cut):
    axis = np.arange(200.0, 6000.0, 2.0)[::order]
    axis = axis[(axis < 2200) | (axis > 2700)] if cut else axis
    index = 1 + sum(strength / (centre**2 - axis**2 - 40j * axis) for strength, centre in ((2e4, 1650), (1e4, 3000)))
    np.testing.assert_allclose(kramers_kronig(index.imag, axis), index.real - 1, atol=1e-3)


@pytest.mark.parametrize(("index", "size"), SPHERES)
def test_mie_extinction_matches_miepython(index, size):
    assert mie_extinction(index, size) == pytest.approx(miepython.efficiencies_mx(np.conj(index), size)[0], rel=1e-6)


@pytest.mark.parametrize(("index", "size"), SPHERES)
def test_an_objective_collects_the_forward_lobe(index, size):
    angles = np.linspace(0, np.arcsin(0.65), 1501)
    intensity = miepython.i_unpolarized(np.conj(index), size, np.cos(angles), norm="qsca")
    collected = np.trapezoid(2 * np.pi * intensity * np.sin(angles), angles)
    assert mie_extinction(index, size) - mie_extinction(index, size, 0.65) == pytest.approx(collected, rel=1e-3)


def test_the_table_follows_the_exact_series(axis):
    k = 0.3 * dsae.reference_spectrum("protein", axis) + 0.002
    n = 1.45 + kramers_kronig(k, axis)
    exact = np.mean([mie_extinction(n + 1j * k, 2e-4 * np.pi * radius * axis, 0.5) for radius in (4, 5)], axis=0)
    looked_up = tabulated_extinction(mie_table(), n[None], k[None], axis, np.array([[4, 5, 0]]), np.array([0.5]))
    assert np.sqrt(np.mean((looked_up - exact) ** 2)) < 0.015


def test_van_de_hulst_approaches_mie_for_a_faint_large_sphere():
    def van_de_hulst(index, size):
        return extinction_from_phase(2 * size * (index.imag + 1j * (index.real - 1)))

    sizes = np.linspace(40, 120, 9)
    np.testing.assert_allclose(van_de_hulst(1.02 + 0.004j, sizes), mie_extinction(1.02 + 0.004j, sizes), rtol=0.04)
    assert van_de_hulst(1.0001, 1.0) == pytest.approx(2e-8, rel=1e-3)


def test_references_come_from_sourced_tables(axis):
    assert all(table["source"] for table in _tables()["components"].values())
    assert axis[dsae.reference_spectrum("protein", axis).argmax()] == pytest.approx(1654, abs=4)
    with pytest.raises(dsae.InputError, match="choose from protein"):
        dsae.reference_spectrum("protien", axis)


@given(st.floats(0.5, 9), st.floats(0.5, 9), st.floats(0, 1))
def test_resampling_keeps_a_parabola(source_step, target_step, phase):
    source, target = np.arange(1000, 1400, source_step), np.arange(1030 + phase, 1370, target_step)
    moved = Resampler.between(source, target)(((source - 1200) / 200) ** 2)
    np.testing.assert_allclose(moved, ((target - 1200) / 200) ** 2, atol=3e-4)
