"""The atmospheric correction: its quick parts beside their plain versions, and what it refuses."""

import re

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import uniform_filter1d

import dsae
from dsae.physics.bands import gaussians, water_lines, water_vapour
from dsae.preprocess import atmosphere
from dsae.preprocess.vapour_fit import subtract_vapour


def plain_fit(row, candidates, window, reached):
    own = np.diff(row, 2)
    every = np.diff(candidates, 2)
    best = ((every @ own) ** 2 / (every**2).sum(1)).argmax()
    bends = every[best]
    misfit = (own - own @ bends / (bends @ bends) * bends) ** 2
    weights = 1 / (uniform_filter1d(misfit, 9) + 0.05 * misfit.mean())
    amount = (weights * bends) @ own / ((weights * bends) @ bends)
    explained = amount * ((weights * bends) @ own) / ((weights * own) @ own)
    row = row - explained**4 / (explained**4 + 0.06**4) * amount * candidates[best]

    energy = uniform_filter1d(weights * bends**2, window)
    local = uniform_filter1d(weights * bends * np.diff(row, 2), window) / (energy + 0.3 * energy.mean())
    trust = explained**2 / (explained**2 + 0.5**2)
    return row - trust * reached * np.pad(local, 1, "edge") * candidates[best]


@pytest.mark.parametrize(("channels", "window"), [(300, 31), (300, 4), (12, 156)])
def test_the_kernel_agrees_with_the_plain_version(channels, window):
    axis = 1500 + 1.93 * np.arange(channels)
    noise = np.random.default_rng(0).normal(0, 1e-3, (3, channels))
    rows = dsae.reference_spectrum("fungi", axis) + np.outer([0.1, -0.02, 0], water_vapour(axis + 0.2, 4.7)) + noise
    candidates = np.ascontiguousarray(atmosphere._table_candidates(axis, water_vapour, None))
    expected = [plain_fit(row, candidates, window, 0.7) for row in rows]
    subtract_vapour(rows, candidates, atmosphere._chooser(candidates)(rows), window, 0.7)
    np.testing.assert_allclose(rows, expected, atol=1e-12)


def test_the_bridge_is_the_monotone_cubic_of_scipy():
    axis = np.geomspace(2250, 2440, 14)
    rows = np.random.default_rng(0).integers(4, size=(60, 14)).astype(float)
    anchors = [0, 1, -2, -1]
    expected = PchipInterpolator(axis[anchors], rows[:, anchors], axis=1)(axis)
    np.testing.assert_allclose(atmosphere._bridge(axis)(rows), expected, atol=1e-12)


@pytest.mark.parametrize("resolution", [2, 40])
def test_leaving_out_distant_lines_changes_nothing(resolution):
    axis = np.arange(4400, 900, -3.1)
    centres, strengths = water_lines()
    expected = strengths @ gaussians(axis, centres, resolution) * np.sqrt(2 / resolution)
    np.testing.assert_allclose(water_vapour(axis, resolution), expected, atol=1e-14)


def test_vapour_that_lacks_part_of_the_range_is_refused(cli, data):
    folder = data / "faults/v1.2"
    run = ["predict", f"input={folder}/humid.csv", "method=none"]
    refusal = cli(
        *run, "output=a.csv", f"preprocess=[{{name:atmosphere,vapour:{folder}/vapour_from_1600.csv}}]", code=1
    )
    assert re.search(r"the vapour spectra lack 13\d\d-15\d\d cm-1", refusal.err)
    cli(*run, "output=b.csv", f"preprocess=[{{name:atmosphere,vapour:{folder}/vapour_whole.csv}}]")
    left = dsae.read("b.csv").sel(wavenumber=slice(1790, 1900))
    assert np.ptp(left.values) < 0.002
