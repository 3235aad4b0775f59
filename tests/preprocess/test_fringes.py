"""The step that removes close fringes."""

import numpy as np
import pytest

import dsae
from dsae.preprocess import Fringes


def fringes(axis, period, count):
    """They weaken along the axis, and their period drifts as a film's index does."""
    ramp = (axis - 2400) / 1500
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (count, 1))
    return 0.04 * (1 - 0.25 * ramp) * np.sin(2 * np.pi * (axis / period + 0.2 * ramp**2) + phases)


@pytest.mark.parametrize(("period", "most_left"), [(12, 0.15), (25, 0.15), (60, 0.15), (110, 0.2), (200, 0.35)])
def test_fringes_go(scattered, axis, period, most_left):
    added = fringes(axis, period, len(scattered))
    left = Fringes(axis).transform(scattered + added) - scattered
    assert left.std() < most_left * added.std()


def test_the_fringes_of_two_layers_go(scattered, axis):
    added = fringes(axis, 30, len(scattered)) + 0.7 * fringes(axis, 75, len(scattered))
    assert (Fringes(axis).transform(scattered + added) - scattered).std() < 0.15 * added.std()


def test_tall_fringes_go_without_a_silent_region(scattered, axis):
    short = axis < 1800
    added = 2 * fringes(axis, 40, len(scattered))[:, short]
    left = Fringes(axis[short]).transform(scattered[:, short] + added) - scattered[:, short]
    assert np.median(left.std(1)) < 0.15 * added.std()


@pytest.mark.parametrize("label", ["deuterated_lipid", "azide", "nitrile"])
def test_bands_in_the_silent_region_are_no_fringes(scattered, axis, label):
    labelled = scattered + 0.1 * dsae.reference_spectrum(label, axis)
    np.testing.assert_array_equal(Fringes(axis).transform(labelled), labelled)
