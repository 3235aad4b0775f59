"""The steps for atmosphere, smoothing, baselines, normalisation and cropping."""

import numpy as np
import pytest
from sklearn.base import clone

import dsae
from dsae.analysis import correction_score, shape_error, spread_score
from dsae.physics.bands import carbon_dioxide, water_vapour
from dsae.preprocess import Atmosphere, Baseline, Crop, Normalise, SavitzkyGolay

FINE = np.arange(1000.0, 3850.0, 1.93)
PURE = np.array([dsae.reference_spectrum(name, FINE) for name in ("mammalian", "fungi", "pollen", "plant", "lipid")])


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("kind", [Atmosphere, Baseline, Normalise, SavitzkyGolay])
def test_steps_ignore_the_order_of_the_axis_and_bad_neighbours(kind):
    raw = PURE + 0.05 * water_vapour(FINE)
    mixed = np.vstack([raw, np.full(len(FINE), np.nan), np.zeros(len(FINE))])[None, :, ::-1]
    result = clone(kind(FINE[::-1])).fit_transform(mixed)[0, :, ::-1]
    np.testing.assert_allclose(result[:-2], kind(FINE).transform(raw), atol=1e-9)
    assert np.isnan(result[-2]).all()
    assert not result[-1].any()


@pytest.mark.parametrize(
    ("added", "given"), [("atm2.dpt", None), ("atm2.dpt", "water.mat"), ("water.mat", "water.mat")]
)
def test_measured_vapour_is_removed_as_well_as_by_octavvs(data, truth, added, given):
    from octavvs.algorithms.atm_correction import atmospheric

    axis, pure = truth.wavenumbers, (truth.pure / truth.pure.max(1, keepdims=True))[::5].astype(float)
    vapour = dsae.read(data / "atmosphere" / added).interp(wavenumber=axis).values[0]
    raw = pure + np.linspace(0.02, 0.15, len(pure))[:, None] * vapour / abs(vapour[axis < 1900]).max()
    ours = Atmosphere(axis, given and dsae.read(data / "atmosphere" / given)).transform(raw)
    assert rms(ours - pure) <= rms(atmospheric(axis, raw)[0] - pure)


@pytest.mark.parametrize("options", [{}, {"method": "pca"}, {"method": "peaks"}, {"co2": "subtract"}, {"smooth": True}])
@pytest.mark.parametrize("measured", [False, True])
def test_every_method_removes_vapour_and_spares_spectra_without_it(options, measured):
    air = np.array([water_vapour(FINE, width) + carbon_dioxide(FINE) for width in (4.0, 4.5, 5.0)])
    step = Atmosphere(FINE, air if measured else None, **options)
    raw = PURE + np.linspace(-0.1, 0.1, 6)[[0, 1, 3, 4, 5], None] * water_vapour(FINE, 4.7) + 0.2 * carbon_dioxide(FINE)
    corrected = step.transform(raw)
    assert rms(corrected - PURE) < 0.1 * rms(raw - PURE)
    assert correction_score(corrected, raw) < correction_score(PURE, raw) + 0.02 < 0.2
    assert spread_score(corrected, raw) == pytest.approx(spread_score(PURE, raw), abs=0.01)
    assert shape_error(step.transform(PURE), PURE).max() < 0.005


def test_derivatives_are_per_wavenumber_on_any_axis():
    axis = np.r_[np.geomspace(1000, 1800, 300), np.arange(2800, 3000, 2.0)][::-1]
    np.testing.assert_allclose(SavitzkyGolay(axis, derivative=1).transform((axis / 100) ** 2), axis / 5000, rtol=2e-3)


@pytest.mark.parametrize("method", ["rubberband", "concave_rubberband", "asls", "arpls"])
def test_baselines_flatten_the_silent_region(method):
    raw = PURE[0] + 0.3 + 1e-4 * FINE + 1e-7 * (FINE - 2400) ** 2 + np.random.default_rng(0).normal(0, 0.002, len(FINE))
    corrected = Baseline(FINE, method).transform(raw)
    assert abs(corrected[(FINE > 1950) & (FINE < 2400)]).max() < 0.04
    assert corrected.max() > 0.6


def test_only_the_concave_rubberband_follows_a_hill():
    raw = PURE[0] - 1e-7 * (FINE - 2400) ** 2
    plain, concave = (
        Baseline(FINE, method).transform(raw)[FINE > 2200][0] for method in ("rubberband", "concave_rubberband")
    )
    assert concave < 0.1 * plain


def test_normalisations():
    measures = {"mean": np.mean, "l2": np.linalg.norm, "max": np.max, "band": lambda row: np.interp(1545, FINE, row)}
    for method, measure in measures.items():
        assert measure(Normalise(FINE, method, band=1545).transform(3 * PURE[0])) == pytest.approx(1)
    assert np.isnan(Normalise(FINE, "mean").transform(-PURE[0])).all()


def test_cropping_takes_limits_in_either_order():
    crop = Crop(FINE, [(1800, 1000), (2800, 3000)])
    np.testing.assert_array_equal(crop.transform(PURE), PURE[:, (FINE <= 1800) | ((FINE >= 2800) & (FINE <= 3000))])
    with pytest.raises(dsae.InputError, match="leaves nothing"):
        Crop(FINE, (100, 200)).transform(PURE)
