"""The Mie methods with references that the network makes: `reference="auto"`."""

import json
import pickle

import numpy as np
import pytest
import xarray as xr

import dsae
from dsae import Status
from dsae.analysis import shape_error
from dsae.simulate import Simulator

METHODS = [dsae.MeEMSC, dsae.RMieSEMSC, dsae.CRMieSC]


@pytest.fixture(scope="module")
def two_kinds(axis):
    return Simulator(axis, seed=3, families=["mammalian", "plant"], shapes=["flattened"]).pairs(48)


@pytest.fixture(scope="module")
def measured(data):
    """The axis, and a few cells of every group."""
    images = [dsae.read(file).sortby("wavenumber") for file in sorted(data.glob("measured/cells/*.dat"))]
    parts = [image.sel(wavenumber=slice(1008, 3840))[::15] for image in images]
    return parts[0]["wavenumber"].values, np.vstack(parts)


@pytest.mark.parametrize("method", METHODS)
def test_auto_beats_one_reference_on_a_mixed_sample(axis, two_kinds, method):
    weights = dsae.tanh_weights(axis)
    corrected, fit = method("auto", axis, weights=weights).transform(two_kinds.raw, details=True)
    plain = method("protein", axis, weights=weights).transform(two_kinds.raw)
    assert shape_error(corrected, two_kinds.pure).mean() < 0.7 * shape_error(plain, two_kinds.pure).mean()
    assert (fit.status == Status.OK).mean() > 0.8
    assert 2 <= len(fit.references.spectra) == fit.reference_numbers.max() + 1


def test_measured_cells_come_out_upright_and_an_explicit_reference_points_to_auto(measured):
    axis, raw = measured
    corrected, fit = dsae.MeEMSC("auto", axis, weights=dsae.tanh_weights(axis)).transform(raw, details=True)
    assert (fit.status == Status.OK).mean() > 0.9

    def lipid(spectra):
        return np.ptp(spectra[:, (axis > 2830) & (axis < 2930)], axis=1) / np.ptp(
            spectra[:, abs(axis - 1660) < 70], axis=1
        )

    assert np.corrcoef(lipid(raw), lipid(corrected))[0, 1] > 0.6
    with pytest.warns(dsae.InputWarning, match="reference=auto"):
        dsae.MeEMSC("protein", axis, weights=dsae.tanh_weights(axis)).transform(raw, details=True)


def test_the_references_are_recorded_and_are_the_same_when_streamed(cells, general):
    image = xr.DataArray(cells.spectra[4:16, :16], {"wavenumber": cells.wavenumbers}, ("y", "x", "wavenumber"))
    corrector = pickle.loads(pickle.dumps(dsae.MeEMSC("auto", cells.wavenumbers, max_iter=3)))
    whole, streamed = dsae.correct(image, corrector), dsae.correct(image.chunk(y=5), corrector).compute()
    record = json.loads(whole.attrs["references"])
    assert record["model_sha256"] == general.model_.checksum()
    np.testing.assert_array_equal(np.max(record["spectra"], axis=1), 1)
    np.testing.assert_array_equal(record["wavenumbers"], cells.wavenumbers)
    assert streamed.attrs == whole.attrs
    np.testing.assert_allclose(streamed["spectra"], whole["spectra"], atol=2e-3)
    assert (whole["status"].values[cells.region[4:16, :16] == 0] == Status.BACKGROUND).all()
    assert corrector.reference == "auto"


@pytest.mark.parametrize("suffix", ["npz", "h5", "zarr", "hdr", "mat"])
def test_predict_keeps_the_references_of_the_chosen_model(cli, axis, scattered, suffix):
    np.savez("raw.npz", wavenumbers=axis, spectra=scattered)
    cli("predict", "input=raw.npz", f"output=clean.{suffix}", "method=crmiesc", "reference=auto", "model=transflection")
    record = json.loads(dsae.read(f"clean.{suffix}").attrs["references"])
    assert record["model_sha256"] == dsae.DSAE.pretrained("transflection").model_.checksum()
    assert np.shape(record["spectra"])[1] == len(axis)


def test_what_auto_cannot_do_is_named(axis, cells, scattered):
    with pytest.raises(dsae.InputError, match="only background"):
        dsae.MeEMSC("auto", axis).transform(cells.spectra[cells.region == 0])
    with pytest.raises(dsae.InputError, match=r"needs the network.*window of 300"):
        dsae.CRMieSC("auto", axis[axis > 3600]).transform(scattered[:, axis > 3600])
