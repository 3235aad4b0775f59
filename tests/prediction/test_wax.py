"""Sections in wax through `dsae.correct`: the warning, the remove step, and the maps that it changes."""

import warnings

import numpy as np
import pytest
import xarray as xr

import dsae
from benchmarks.remove import AXIS, CRYSTALLINE, THINNEST, embedded, from_bands, measured_sections
from dsae import Status
from dsae.analysis import shape_error
from dsae.prediction.image import postprocessed
from dsae.simulate import phantom

WAX = dsae.reference_spectrum("paraffin", AXIS)
REMOVE = {"name": "remove", "compounds": ["paraffin"]}
FINGERPRINT = (AXIS >= 1020) & (AXIS <= 1780)


def image_of(spectra):
    return xr.DataArray(spectra.astype(np.float32), {"wavenumber": AXIS}, ("y", "x", "wavenumber"))


@pytest.fixture(scope="module")
def section():
    """The phantom, and the same with wax over its cells and its empty slide."""
    cells = phantom(AXIS, (12, 16))
    return cells, image_of(embedded(cells.spectra, cells.pure * cells.scale[..., None], WAX))


def sees_wax(image, *arguments, **steps):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dsae.correct(image, *arguments, **steps).compute()
    return any("compounds:[paraffin]" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("wax", [WAX, from_bands(CRYSTALLINE, AXIS)], ids=["built-in", "crystalline"])
def test_a_section_in_wax_comes_out_nearly_as_without(data, general, wax):
    errors = []
    for spectra, absorbance in measured_sections():
        height = absorbance.max(-1)
        counted = height > THINNEST * np.median(height[height > 0])
        free = dsae.correct(image_of(spectra), general)
        dewaxed = dsae.correct(image_of(embedded(spectra, absorbance, wax)), general, postprocess=[REMOVE])
        errors.append([shape_error(each["spectra"].values, absorbance)[counted].mean() for each in (free, dewaxed)])
    without, after = np.mean(errors, axis=0)
    assert after <= 1.3 * without


@pytest.mark.parametrize("place", ["preprocess", "postprocess"])
def test_the_maps_describe_what_is_left(section, general, place):
    cells, image = section
    free = dsae.correct(image_of(cells.spectra), general)
    result = dsae.correct(image, general, **{place: [REMOVE]})
    inside, empty = cells.region > 0, cells.region == 0
    dropped = result["status"].values == Status.BACKGROUND
    assert dropped[empty].mean() > 0.95
    assert not dropped[inside].any()
    assert (result["status"].values[empty] != Status.OK).all()
    assert np.isnan(result["spectra"].values[dropped]).all()
    assert not any(result[name].values[dropped].any() for name in ("scale", "trust"))
    assert (result["status"].values[inside] == Status.OK).mean() > 0.9

    def ratio(measure):
        return np.median(measure(result)[inside] / measure(free)[inside])

    assert ratio(lambda each: np.linalg.norm(each["spectra"].values[..., FINGERPRINT], axis=-1)) == pytest.approx(
        1, 0.01
    )
    assert ratio(lambda each: each["scale"].values) == pytest.approx(1, abs=0.1)
    assert 0.6 < ratio(lambda each: each["trust"].values) < 0.97
    layer = (image.values - cells.spectra).max(-1)
    assert np.median(result["removed_paraffin"].values / layer) == pytest.approx(1, abs=0.1)


@pytest.mark.filterwarnings("ignore::dsae.InputWarning")
def test_a_classical_result_gets_one_size_whatever_its_wax(section):
    emsc = dsae.EMSC("mammalian")
    plain, result = (dsae.correct(section[1], emsc, postprocess=steps) for steps in ([], [REMOVE]))
    inside = result["status"].values == Status.OK
    assert inside.sum() > 40
    np.testing.assert_allclose(np.sqrt(np.mean(result["spectra"].values[inside][:, FINGERPRINT] ** 2, 1)), 0.38, 1e-4)
    # Wax has no band there.
    before, after = ((each["spectra"] * each["scale"]).sel(wavenumber=1656).values[inside] for each in (plain, result))
    np.testing.assert_allclose(after, before, rtol=0.03)


@pytest.mark.parametrize("place", ["preprocess", "postprocess"])
def test_wax_is_learned_alike_in_memory_and_streamed(section, place):
    model = dsae.DSAE.pretrained(precision="float32")
    steps = {place: [REMOVE | {"from_image": True}]}
    whole = dsae.correct(section[1], model, **steps)
    streamed = dsae.correct(section[1].chunk(y=5), model, **steps).compute()
    assert int(whole.attrs["compounds"].split()[2]) == pytest.approx((section[0].region == 0).sum(), rel=0.05)
    assert streamed.attrs == whole.attrs
    xr.testing.assert_allclose(streamed, whole, atol=2e-3)


@pytest.mark.filterwarnings("ignore:.*paraffin")
def test_a_result_can_be_dewaxed_later(section, general):
    at_once = dsae.correct(section[1], general, postprocess=[REMOVE])
    plain = dsae.correct(section[1], general)
    xr.testing.assert_allclose(postprocessed(plain, [REMOVE]), at_once)
    dsae.write(plain, "plain.npz")
    for image in (dsae.read("plain.npz"), dsae.read("plain.npz").chunk(y=5)):
        later = dsae.correct(image, dsae.NoCorrection(), postprocess=[REMOVE])
        for name in at_once.data_vars:
            np.testing.assert_allclose(later[name], at_once[name], atol=1e-4)
        assert plain.attrs["model_sha256"] in later.attrs["corrected_by"]


def test_a_run_says_when_it_sees_wax_and_not_when_it_removes_it(section, general):
    image = section[1]
    assert sees_wax(image, general)
    assert sees_wax(image.chunk(y=6), dsae.EMSC("mammalian"))
    assert sees_wax(image.sel(wavenumber=slice(1000, 1800)), general)
    assert not sees_wax(image, general, postprocess=[REMOVE])
    assert not sees_wax(image, general, preprocess=[REMOVE])


@pytest.mark.parametrize("lipid", ["lipid", "phospholipid", "fatty_acid", "cutin"])
def test_lipid_is_not_taken_for_wax(general, lipid):
    spectrum = dsae.reference_spectrum(lipid, AXIS) + 0.1 * dsae.reference_spectrum("protein", AXIS)
    image = image_of(spectrum + np.random.default_rng(0).normal(0, 0.002, (2, 4, len(AXIS))))
    assert not sees_wax(image, general)
    assert not sees_wax(image.sel(wavenumber=slice(1000, 1800)), general)


def test_background_stays_so_where_there_is_no_wax_to_remove(section, general):
    image = image_of(section[0].spectra)
    before, after = (dsae.correct(image, general, steps)["status"].values for steps in ([], [REMOVE]))
    assert (before == Status.BACKGROUND).sum() > 80
    np.testing.assert_array_equal(after == Status.BACKGROUND, before == Status.BACKGROUND)


def test_predict_says_once_that_a_cell_is_wet(cli, data):
    arguments = ["predict", f"input={data / 'measured/pc12-map.npz'}", "overwrite=true", "output=clean.npz"]
    assert cli(*arguments, "report=page.html").err.count("liquid water") == 1
    assert "liquid water" not in cli(*arguments, "postprocess=[{name:remove,compounds:[water]}]").err
