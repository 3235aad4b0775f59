"""The noise reduction step, alone and within runs."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter1d
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import dsae
from dsae.prediction.image import postprocessed
from dsae.preprocess import Denoise
from dsae.simulate import Simulator
from dsae.spectra import arrays

AXIS = np.arange(1000.0, 3801.0, 8.0)
NOISE = 0.005
BAND = np.exp(-(((AXIS - 2104) / 14) ** 2))
METHODS = ["pca", "mnf"]


def mixtures(count):
    """Of three compounds, without and with noise."""
    rng = np.random.default_rng(0)
    parts = np.array([dsae.reference_spectrum(name, AXIS) for name in ("protein", "lipid", "nucleic_acid")])
    pure = rng.uniform(0.2, 1, (count, 3)) @ parts
    return pure, pure + NOISE * rng.standard_normal(pure.shape)


def rms(values):
    return np.sqrt(np.mean(values**2))


def image_of(spectra):
    return xr.DataArray(spectra, {"wavenumber": AXIS}, ("y", "x", "wavenumber")[-spectra.ndim :])


@pytest.mark.parametrize("method", METHODS)
def test_three_compounds_give_three_components_and_lose_most_noise(method):
    pure, noisy = mixtures(600)
    step = Denoise(AXIS, method)
    assert rms(step.fit_transform(noisy) - pure) < 0.15 * NOISE
    assert step.n_components_ == 3


def test_a_given_number_of_components_is_the_plain_projection():
    from sklearn.decomposition import PCA

    _, noisy = mixtures(600)
    plain = PCA(3).fit(noisy)
    ours = Denoise(AXIS, n_components=3, keep_outliers=False).fit_transform(noisy)
    assert rms(ours - plain.inverse_transform(plain.transform(noisy))) < 0.03 * NOISE
    assert Denoise(AXIS, n_components=7).fit(noisy).n_components_ == 7


def test_mnf_copes_with_a_noisy_end_of_the_axis():
    pure, noisy = mixtures(600)
    noise = (noisy - pure) * (1 + 10 * np.exp(-(AXIS - 1000) / 200))
    pca, mnf = (rms(Denoise(AXIS, method).fit_transform(pure + noise) - pure) for method in METHODS)
    assert mnf < 0.15 * rms(noise) < pca


def test_zero_filled_noise_and_a_few_very_noisy_spectra_are_reduced():
    axis = np.arange(1000.0, 1800.0, 1.0)
    rng = np.random.default_rng(0)
    pure = rng.uniform(0.5, 1, (1000, 1)) * dsae.reference_spectrum("protein", axis)
    noise = NOISE * gaussian_filter1d(rng.standard_normal(pure.shape), 1.5, axis=1)
    noise[:30] *= 10
    assert rms(Denoise(axis).fit_transform(pure + noise) - pure) < 0.2 * rms(noise)


def test_few_quiet_and_varied_spectra_keep_their_chemistry_with_a_warning():
    axis = np.arange(1000.0, 3801.0, 4.0)
    pure = Simulator(axis, seed=0, families=["mammalian"], shapes=["clear"]).pairs(40).pure
    noise = 1e-3 * pure.max() * np.random.default_rng(0).standard_normal(pure.shape)
    with pytest.warns(dsae.InputWarning, match="leaves the spectra as they are.*components"):
        denoised = Denoise(axis).fit_transform(pure + noise)
    np.testing.assert_array_equal(denoised, pure + noise)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("every", [1, 10])
def test_a_weak_band_that_many_spectra_have_is_kept(method, every):
    pure, noisy = mixtures(1000)
    noisy[::every] += 4 * NOISE * BAND
    left = (Denoise(AXIS, method).fit_transform(noisy) - pure)[::every].mean(0)
    assert left @ BAND / (BAND @ BAND) == pytest.approx(4 * NOISE, rel=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_a_spectrum_unlike_the_sample_comes_back_as_it_is(method):
    _, noisy = mixtures(600)
    strangers = np.array([noisy[0] + 10 * NOISE * BAND, noisy[1] + dsae.reference_spectrum("cellulose", AXIS)])
    np.testing.assert_array_equal(Denoise(AXIS, method).fit(noisy).transform(strangers), strangers)
    assert (
        Denoise(AXIS, method, keep_outliers=False).fit(noisy).transform(strangers[0]) @ BAND < strangers[0] @ BAND / 2
    )


def test_background_and_invalid_spectra_take_no_part_and_stay():
    _, noisy = mixtures(100)
    blanks = 0.1 + NOISE * np.random.default_rng(1).standard_normal((50, len(AXIS)))
    others = np.vstack([blanks, np.zeros((9, len(AXIS))), np.full((9, len(AXIS)), np.nan)])
    step = Denoise(AXIS[::-1])
    result = step.fit_transform(np.vstack([noisy, others])[:, ::-1])[:, ::-1]
    assert step.n_spectra_ == 100
    np.testing.assert_allclose(result[:100], Denoise(AXIS).fit_transform(noisy), atol=1e-12)
    np.testing.assert_array_equal(result[100:], others)


def test_channels_that_no_spectrum_has_are_a_gap():
    _, noisy = mixtures(100)
    measured = (AXIS > 1100) & ((AXIS < 1800) | (AXIS > 2700))
    result = Denoise(AXIS).fit_transform(np.where(measured, noisy, np.nan))
    np.testing.assert_allclose(result[:, measured], Denoise(AXIS[measured]).fit_transform(noisy[:, measured]))
    assert np.isnan(result[:, ~measured]).all()


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (40, {"n_components": 351}, "from 1 to 350"),
        (40, {"n_components": 0}, "from 1 to 350"),
        (40, {"n_components": 0.95}, "whole number"),
        (40, {"method": "ica"}, "choose from pca, mnf"),
    ],
)
def test_what_it_cannot_do_is_named(count, options, message):
    with pytest.raises(dsae.InputError, match=message):
        Denoise(AXIS, **options).fit(np.vstack([mixtures(count)[1], np.zeros((50, len(AXIS)))]))


@pytest.mark.parametrize(("count", "components", "needed"), [(29, None, 30), (0, None, 30), (1, 3, 5), (40, 39, 41)])
def test_too_few_spectra_are_left_as_they_are_with_a_warning(count, components, needed):
    spectra = np.vstack([mixtures(count)[1], np.zeros((50, len(AXIS)))])
    with pytest.warns(dsae.InputWarning, match=f"needs {needed} .* found {count}"):
        np.testing.assert_array_equal(Denoise(AXIS, n_components=components).fit_transform(spectra), spectra)


@pytest.mark.parametrize("method", METHODS)
def test_few_spectra_do_with_a_given_number_of_components(method):
    pure, noisy = mixtures(16)
    assert rms(Denoise(AXIS, method, 3).fit_transform(noisy) - pure) < 0.6 * NOISE


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("filling", ["zeros", "line", "nan"])
def test_a_region_that_was_filled_in_does_not_hide_the_noise(method, filling):
    pure, noisy = mixtures(400)
    filled = (AXIS > 1800) & (AXIS < 2700)
    line = np.array([np.interp(AXIS, AXIS[~filled], row[~filled]) for row in noisy])
    spectra = np.where(filled, {"zeros": 0, "line": line, "nan": np.nan}[filling], noisy)
    spectra[0] = 0
    result = Denoise(AXIS, method).fit_transform(spectra)
    assert rms((result - pure)[1:, ~filled]) < 0.2 * NOISE
    inner = (AXIS > 1820) & (AXIS < 2680)
    np.testing.assert_array_equal(result[:, inner], spectra[:, inner])
    assert not result[0].any()


@pytest.mark.parametrize("method", METHODS)
def test_a_spike_and_a_huge_spectrum_do_not_spoil_the_others(method):
    pure, noisy = mixtures(400)
    noisy[0, 100] = 1e4
    noisy[1] *= 1e4
    assert rms((Denoise(AXIS, method).fit_transform(noisy) - pure)[2:]) < 0.2 * NOISE


def test_it_is_a_scikit_learn_transformer():
    table = pd.DataFrame(mixtures(60)[1], columns=[f"w{value:g}" for value in AXIS])
    with pytest.raises(NotFittedError):
        Denoise(AXIS).transform(table)
    pipeline = clone(make_pipeline(Denoise(AXIS, "mnf")).set_output(transform="pandas")).fit(table)
    result = pickle.loads(pickle.dumps(pipeline)).transform(table)
    assert list(result) == list(table)
    np.testing.assert_allclose(result, Denoise(AXIS, "mnf").fit_transform(table.values))


@pytest.mark.parametrize("key", ["preprocess", "postprocess"])
@pytest.mark.parametrize("corrector", ["network", "emsc"])
def test_a_streamed_image_gives_the_same_result(key, corrector, cells_file, general, monkeypatch):
    # The sample is then a part of the image, in several batches.
    monkeypatch.setattr(arrays, "_BATCH_SIZES", (100, 300))
    image = dsae.read(cells_file)
    model = general if corrector == "network" else dsae.EMSC("protein", image.wavenumber.values)
    steps = {key: [{"name": "crop", "limits": [1000, 3600]}, "denoise"]}
    whole = dsae.correct(image, model, **steps)
    streamed = dsae.correct(image.chunk(y=3, x=11), model, **steps).compute()
    xr.testing.assert_allclose(streamed, whole, atol=1e-5)
    assert streamed.attrs["denoised"] == whole.attrs["denoised"]

    without = dsae.correct(image, model, **{key: steps[key][:1]})
    background = without.status.values == dsae.Status.BACKGROUND
    np.testing.assert_array_equal(whole.status.values == dsae.Status.BACKGROUND, background)
    assert np.isnan(whole.spectra.values[background]).all()
    assert not whole.spectra.equals(without.spectra)
    if key == "postprocess":
        assert postprocessed(dsae.correct(image, model), steps[key]).equals(whole)


def test_a_large_image_that_is_mostly_background_has_enough_to_learn_from():
    pure, noisy = mixtures(60)
    spectra = np.zeros((20_000, len(AXIS)), np.float32)
    spectra[::334] = noisy
    emsc = dsae.EMSC("protein", AXIS, poly_order=None, scale=False)
    result = dsae.correct(image_of(spectra.reshape(100, 200, -1)).chunk(y=25), emsc, postprocess=["denoise"])
    assert result.attrs["denoised"] == "pca: 3 components from 60 spectra"
    assert rms(result.spectra.values.reshape(spectra.shape)[::334] - pure) < 0.4 * NOISE


def test_the_commands_denoise_and_record_it(cli):
    pure, noisy = mixtures(300)
    np.savez("raw.npz", wavenumbers=AXIS, spectra=noisy)
    np.savez("few.npz", wavenumbers=AXIS, spectra=noisy[:8])
    emsc = ["method=emsc", "reference=protein"]
    cli("predict", "input=raw.npz", "output=clean.npz", *emsc, "postprocess=[{name:denoise,method:mnf,n_components:2}]")
    assert dsae.read("clean.npz").attrs["denoised"] == "mnf: 2 components from 300 spectra"
    assert "found 8" in cli("predict", "input=few.npz", "output=out.npz", *emsc, "postprocess=[denoise]").err
    assert dsae.read("out.npz").attrs["denoised"] == "pca: all components from 8 spectra"

    cli("analyze", "input=raw.npz", "output=out", "preprocess=[denoise]", "bands.silent=[2100,2108]")
    silent = np.load("out/raw.maps.npz")["silent"].ravel() - pure[:, AXIS == 2104].ravel()
    assert rms(silent) < 0.3 * NOISE


def test_each_file_of_a_study_is_denoised_by_itself():
    _, noisy = mixtures(240)
    for i, part in enumerate(np.split(noisy, 4)):
        np.savez(f"{i}.npz", wavenumbers=AXIS, spectra=part)
    pd.DataFrame({"file": range(4), "group": list("aabb")}).to_csv("groups.csv", index=False)
    with pytest.warns(dsae.InputWarning):
        study = dsae.compare_groups("*.npz", "groups.csv", preprocess=["denoise"], pca=0)
    expected = Denoise(AXIS).fit_transform(noisy[:60]).mean(0)
    np.testing.assert_allclose(study.samples[0].moments.mean, expected, atol=1e-6)
    assert abs(expected - noisy[:60].mean(0)).max() > 1e-5


def test_a_model_cannot_store_it(cli, cells_file):
    arguments = ["data=measured", "data.files=[cells.npz]", "preprocess=[denoise]", "output=m.safetensors"]
    assert "a model cannot store it" in cli("train", *arguments, code=1).err
