"""The DSAE class with the general model: corrections, statuses, refusals, latent vectors and ONNX export."""

import numpy as np
import pytest
import torch
import xarray as xr
from conftest import RELEASED

import dsae
from dsae import DSAE, Status
from dsae.analysis import neighbour_noise, shape_error
from dsae.physics.bands import gaussians
from dsae.preprocess import Denoise
from dsae.simulate import Simulator, phantom
from dsae.spectra.axis import Resampler

STEERED = RELEASED / "1.1.0/model.safetensors"


def test_the_general_model_corrects_the_truth_set(general, truth):
    corrected, details = general.transform(truth.spectra, truth.wavenumbers, details=True)
    error = shape_error(corrected, truth.pure)
    assert np.median(error) < 0.11
    assert np.corrcoef(details.trust, error)[0, 1] < -0.5


def test_plastic_beads_are_not_passed_as_cells(general, data):
    beads = np.load(data / "truth/beads.npz")
    assert (general.transform(beads["spectra"], beads["wavenumbers"], details=True)[1].status == Status.OK).mean() < 0.1


def test_background_and_foreign_material_are_flagged(general, axis, cells):
    corrected, details = general.transform(cells.spectra, axis, details=True)
    assert ((details.status == Status.BACKGROUND) == (cells.region == 0)).mean() > 0.99
    assert np.isnan(corrected[details.status == Status.BACKGROUND]).all()
    assert ((details.trust >= 0) & (details.trust <= 1)).all()
    foreign = Simulator(axis, 99, families=["random"]).pairs(100).raw
    assert (general.transform(foreign, axis, details=True, reference="auto")[1].status == Status.OK).mean() < 0.05


def test_a_clear_spectrum_keeps_its_shape_and_scale_follows_the_amount(general, axis):
    pure = np.array([dsae.reference_spectrum(name, axis) for name in ("mammalian", "fungi", "plant", "bacteria")])
    amounts = np.array([0.003, 0.1, 1.5])[:, None, None]
    corrected, details = general.transform(amounts * pure, axis, details=True)
    assert shape_error(corrected, pure).max() < 0.05
    np.testing.assert_allclose((corrected * details.scale[..., None]).max(-1) / amounts[..., 0], 1, rtol=0.15)


@pytest.mark.parametrize(("centre", "width"), [(1200, 8), (1440, 10), (1800, 20), (2230, 14), (2230, 30), (3010, 14)])
def test_a_narrow_band_survives(general, centre, width):
    axis = np.arange(950.0, 3900.0)
    pure, band = dsae.reference_spectrum("mammalian", axis), 0.15 * gaussians(axis, np.array([centre]), width)[0]
    plain, spiked = (row * (pure @ pure) / (row @ pure) for row in general.transform([pure, pure + band], axis))
    near = abs(axis - centre) < 2 * width
    assert np.polyfit(band[near], (spiked - plain)[near], 1)[0] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("ranges", [[(1020, 1780)], [(950, 3100)], [(1000, 1800), (2800, 3700)]])
def test_any_part_with_the_fingerprint_will_do(general, axis, cells, ranges):
    kept, inside = np.any([(axis >= low) & (axis <= high) for low, high in ranges], axis=0), cells.region > 0
    corrected = general.transform(cells.spectra[inside][:, kept], axis[kept])
    assert np.median(shape_error(corrected, cells.pure[inside][:, kept])) < 0.15


def test_derivatives_and_a_few_frequencies_are_refused_from_python_too(general, axis, scattered):
    with pytest.raises(dsae.InputError, match="too coarse"):
        general.transform(scattered[:, :200:16], axis[:200:16])
    image = xr.DataArray(np.gradient(scattered, axis=1), {"wavenumber": axis}, ("spectrum", "wavenumber"))
    with pytest.raises(dsae.InputError, match="derivative"):
        dsae.correct(image, general)


def test_nothing_is_extrapolated(general):
    axis = np.arange(700.0, 4200.0, 4.0)
    with pytest.warns(dsae.InputWarning, match="outside the model") as caught:
        corrected = general.transform(np.tile(dsae.reference_spectrum("protein", axis), (1500, 1)), axis)
    assert len(caught) == 1
    np.testing.assert_array_equal(np.isnan(corrected).any(0), (axis < 880) | (axis > 4000))
    with pytest.raises(dsae.InputError, match="do not overlap"):
        general.transform(corrected[0], axis + 5000)
    with pytest.raises(dsae.InputError, match="needs all of 1020-1780"):
        DSAE.load(STEERED).transform(np.linspace(0, 1, 200), np.linspace(1300, 1800, 200))


def test_with_the_denoise_step_neighbour_noise_is_a_quarter_of_me_emscs(general, axis):
    image = phantom(axis, (28, 36), noise=0.005, seed=1)
    inside, teacher = image.region > 0, np.zeros_like(image.spectra)
    teacher[inside] = dsae.MeEMSC("protein", axis, weights=dsae.tanh_weights(axis)).transform(image.spectra[inside])
    ours = Denoise(axis).fit_transform(general.transform(image.spectra, axis))
    ours *= np.median(np.linalg.norm(teacher[inside], axis=1) / np.linalg.norm(ours[inside], axis=1))
    assert neighbour_noise(ours, inside) <= 0.25 * neighbour_noise(teacher, inside)


def test_latent_vectors_tell_the_regions_apart(general, axis, cells):
    latent = general.encode(cells.spectra, axis)
    assert latent.shape == (20, 28, 160)
    centres = np.array([latent[cells.region == region].mean(0) for region in range(4)])
    assert (np.linalg.norm(latent[..., None, :] - centres, axis=-1).argmin(-1) == cells.region).mean() > 0.9


def test_a_missing_device_is_named(axis, scattered, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(dsae.InputError, match="no cuda device"):
        DSAE.pretrained(device="cuda").transform(scattered, axis)


def test_the_onnx_graph_gives_the_same_spectra(cli, axis, scattered):
    import onnxruntime

    cli("export", "output=general.onnx")
    model = DSAE.pretrained(precision="float32")
    rows = Resampler.between(axis, model.model_.axis)(scattered[:7])
    session = onnxruntime.InferenceSession("general.onnx")
    corrected = session.run(["corrected"], {"spectra": rows, "seen": np.ones_like(rows)})[0]
    np.testing.assert_allclose(corrected, model.transform(rows, model.model_.axis), atol=1e-4)
    heads = session.run(["heads"], {"spectra": rows, "seen": np.ones_like(rows)})[0]
    _, log_error, background, foreign = heads.T
    trust = 1 / (1 + np.exp(background)) / (1 + np.exp(foreign)) / (1 + (np.exp(log_error) / 0.2) ** 2)
    np.testing.assert_allclose(trust, model.transform(rows, model.model_.axis, details=True)[1].trust, atol=1e-3)
    assert "wavenumbers" in session.get_modelmeta().custom_metadata_map


def test_a_gap_in_the_fingerprint_is_corrected_around_and_an_earlier_model_names_it(cli, data):
    arguments = "predict", f"input={data / 'faults/paraffin_cut.npz'}", "output=out.npz"
    (line,) = cli(*arguments, f"model={STEERED}", code=1).err.splitlines()
    assert "gap at about 1360-1490" in line
    cli(*arguments)
    cells = np.load(data / "faults/paraffin_cut.npz")["spectra"].max(-1) > 0.05
    np.testing.assert_array_equal(np.load("out.npz")["status"], np.where(cells, Status.OK, Status.BACKGROUND))


def test_a_new_estimator_names_the_network_that_it_trains():
    assert DSAE().get_params()["architecture"] == "optics"
    assert "steered" not in repr(DSAE())
