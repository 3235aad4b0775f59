"""Band maps, MCR-ALS, regions and the measures of a correction, on cases with known answers."""

import numpy as np
import pytest

from dsae.analysis import (
    amide_position,
    mcr_als,
    neighbour_noise,
    polygon_mask,
    ratio_map,
    shape_error,
    synthetic_score,
)
from dsae.analysis.evaluation import against_teacher, classifier_accuracy
from dsae.physics.bands import gaussians


def test_the_measures_on_cases_worked_by_hand(axis):
    np.testing.assert_allclose(
        shape_error(np.array([[3, 0], [1, 1], [-1, 0], [np.nan, 0]]), np.array([1, 0])), [0, 0.5**0.5, 1, 1]
    )
    assert synthetic_score(np.array([1, 1]), np.array([1, 2]), np.array([1, 0])) == pytest.approx(0.125)
    assert amide_position(gaussians(axis, np.array([1653.3]), 40), axis) == pytest.approx(1653.3, abs=0.1)
    spike = np.zeros((3, 3, 1))
    spike[1, 1] = 9
    assert neighbour_noise(spike) == 8


def test_mcr_als_recovers_a_phantoms_components(cells):
    clear = cells.pure * cells.scale[..., None] + np.random.default_rng(0).normal(0, 0.001, cells.pure.shape)
    found = mcr_als(clear, 3, mask=cells.region > 0)
    assert np.corrcoef(cells.components, found.components)[:3, 3:].max(1).min() >= 0.98
    assert np.isnan(found.concentrations[cells.region == 0]).all()
    assert min(np.nanmin(found.concentrations), found.components.min()) >= 0


def test_a_ratio_map_finds_the_droplets(cells):
    ratio = ratio_map(cells.pure, cells.wavenumbers, (1770, 1720), (1600, 1700))
    assert ratio[cells.region == 3].min() > 3 * np.median(ratio[cells.region == 1])
    assert np.isnan(ratio[cells.region == 0]).all()


@pytest.mark.parametrize("order", [1, -1])
def test_a_polygon_is_given_as_columns_and_rows(order):
    expected = np.zeros((4, 6), bool)
    expected[1:3, 1:5] = True
    np.testing.assert_array_equal(polygon_mask((4, 6), [[1, 1], [4, 1], [4, 2], [1, 2]][::order]), expected)


def test_the_classifier_check_tells_signal_from_none(pairs):
    labels = pairs.pure[:, 186] > np.median(pairs.pure[:, 186])
    assert classifier_accuracy(pairs.pure, labels) > 0.85
    assert classifier_accuracy(pairs.pure, np.random.default_rng(0).permutation(labels)) < 0.65


def test_agreement_with_a_teacher_is_high_for_its_chemistry_and_low_for_another(cells):
    rng, inside = np.random.default_rng(0), cells.region > 0
    shuffled = cells.pure.copy()
    shuffled[inside] = rng.permutation(cells.pure[inside])
    arrays = {"teacher": cells.pure, "twin": 3 * cells.pure + rng.normal(0, 0.01, shuffled.shape), "other": shuffled}
    table = against_teacher(arrays, "teacher", inside, cells.wavenumbers)
    assert (
        table["PC1 correlation with the teacher"]["twin"]
        > 0.99
        > 0.3
        > table["PC1 correlation with the teacher"]["other"]
    )
    assert table["amide I height, median"]["twin"] == pytest.approx(
        table["amide I height, median"]["teacher"], rel=0.01
    )
