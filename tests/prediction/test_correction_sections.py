import numpy as np
import pytest
import xarray as xr
from conftest import RELEASED

import dsae
from dsae.physics.kramers_kronig import kramers_kronig
from dsae.plot.derivatives import differentiated, size_ratios
from dsae.plot.inputs import as_image, draw_sample
from dsae.plot.spectrum_figures import overlay_view
from dsae.prediction.image import Replay
from dsae.prediction.report import prediction_page


@pytest.fixture(scope="module")
def listed(axis, scattered):
    """On a descending axis, as most instruments give it."""
    return xr.DataArray(scattered[:, ::-1], {"wavenumber": axis[::-1]}, ("spectrum", "wavenumber"))


def reported(image, model, postprocess=()):
    """The median percentage of the weak band in each region, and the page."""
    result = dsae.correct(image, model, [], postprocess)
    page = prediction_page(image, result, Replay.learn(image, model, [], postprocess))
    return {row[0]: int(row[3].split()[0]) for row in page.sections[-1]["table"][1:]}, page


@pytest.mark.parametrize("postprocess", [[], ["normalise", {"name": "savgol", "derivative": 2}]])
def test_emsc_passes_a_weak_band_whole(listed, axis, postprocess):
    kept, page = reported(listed, dsae.EMSC("protein", axis), postprocess)
    assert kept == pytest.approx({"Fingerprint": 100, "Silent": 100, "Stretch": 100}, abs=2)
    assert not page.cautions


def test_the_general_model_passes_a_weak_band_and_shows_its_optics(listed, general):
    kept, page = reported(listed, general)
    assert min(kept.values()) > 90
    assert "baseline + gain" in page.html()
    assert not page.cautions


def test_the_report_shows_no_optics_for_a_model_that_has_none(listed):
    _, page = reported(listed, dsae.DSAE.load(RELEASED / "model-1.safetensors"))
    assert "baseline + gain" not in page.html()


def test_the_steps_count_and_only_measured_regions_are_tried(cells, axis):
    image = xr.DataArray(cells.spectra, {"wavenumber": axis}, ("y", "x", "wavenumber"))
    steps = [{"name": "crop", "limits": [[1000, 1800], [2700, 3100]]}, "denoise"]
    kept, page = reported(image, dsae.EMSC("protein", axis), steps)
    assert list(kept) == ["Fingerprint", "Stretch"]
    assert max(kept.values()) < 50
    assert "Only part of a weak band" in page.cautions[0]


@pytest.mark.parametrize("scale", [True, False])
def test_what_emsc_removed_is_its_parabola(listed, axis, scattered, scale):
    removal = Replay.learn(listed, dsae.EMSC("protein", axis, scale=scale), [], ["normalise"]).removal(scattered[:3])
    np.testing.assert_array_equal(removal.given, listed.values[:3])
    for removed in removal.removed:
        parabola = np.polynomial.Polynomial.fit(removal.wavenumbers, removed, 2)
        np.testing.assert_allclose(removed, parabola(removal.wavenumbers), atol=1e-5)


@pytest.mark.filterwarnings("ignore::dsae.InputWarning")
@pytest.mark.parametrize("kept", [0, 1])
def test_a_list_with_one_spectrum_or_none_still_has_a_report(listed, axis, kept):
    image = listed[:3].where(xr.DataArray(np.arange(3) < kept, dims="spectrum"))
    model = dsae.EMSC("protein", axis)
    page = prediction_page(image, dsae.correct(image, model), Replay.learn(image, model, [], []))
    assert f"{3 - kept} invalid" in page.html()
    assert len(page.sections) == 4 * kept


@pytest.mark.parametrize(("skew", "wax", "water"), [(0, 0, 0), (1.4, 0, 0), (0, 5, 0), (0.7, 2, 2)])
def test_neither_dispersion_nor_wax_changes_the_size_of_raw_bands(axis, skew, wax, water):
    cell, *compounds = (dsae.reference_spectrum(name, axis) for name in ("mammalian", "paraffin", "water"))
    raw = 0.3 * (np.cos(skew) * cell + np.sin(skew) * kramers_kronig(cell, axis) + np.dot([wax, water], compounds))
    curves = (differentiated(each[None], axis, 2) for each in (raw, cell))
    assert size_ratios(*curves, axis) == pytest.approx([0.3], rel=0.2 if water else 0.1)


@pytest.mark.parametrize("kind", ["round", "hyphae"])
def test_strong_scatter_upsets_neither_the_overlay_nor_the_weak_band(data, general, kind):
    truth = np.load(data / "truth/images.npz")
    spectra = truth["spectra"][list(truth["kind"]).index(kind)].astype(np.float32)
    image = xr.DataArray(spectra, {"wavenumber": truth["wavenumbers"]}, ("y", "x", "wavenumber"))
    drawn = draw_sample([image, as_image(dsae.correct(image, general))])
    raw, corrected = overlay_view(["Raw", "Corrected"], drawn).traces
    sizes = [np.nanstd(trace.values[trace.axis < 1800]) for trace in (raw, corrected)]
    assert sizes[0] / sizes[1] == pytest.approx(1, abs=0.3)
    kept, page = reported(image, general)
    # Bands that were scattered with the material, in truth/fine.npz, come through at 97 to 103 %.
    assert kept == pytest.approx({"Fingerprint": 100, "Silent": 100, "Stretch": 100}, abs=5)
    assert not page.cautions
