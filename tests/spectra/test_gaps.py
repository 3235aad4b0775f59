"""A gap belongs to its spectrum, for every corrector and step."""

import numpy as np
import pytest
import xarray as xr

import dsae
from dsae import Status
from dsae.preprocess import Atmosphere, Baseline, Normalise, SavitzkyGolay

FINE_AXIS = np.arange(900.0, 3900.0)
REFERENCE = (FINE_AXIS, dsae.reference_spectrum("mammalian", FINE_AXIS))
CORRECTORS = {
    "network": lambda axis: dsae.DSAE.pretrained(wavenumbers=axis),
    "emsc": lambda axis: dsae.EMSC(REFERENCE, axis),
    "me_emsc": lambda axis: dsae.MeEMSC(REFERENCE, axis, n_components=6, max_iter=3),
}
STEPS = {"atmosphere": Atmosphere, "baseline": Baseline, "normalise": Normalise, "savgol": SavitzkyGolay}


def test_one_whole_spectrum_leaves_the_others_their_gap(cli, data):
    path = data / "faults/v1.2/gap_but_one.npz"
    cli("predict", f"input={path}", "output=out.npz")
    result = np.load("out.npz")
    assert (result["status"] == Status.OK).all()
    np.testing.assert_array_equal(np.isnan(result["spectra"]), np.isnan(np.load(path)["spectra"]))


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("name", [*CORRECTORS, *STEPS])
def test_each_spectrum_comes_out_as_it_does_alone_and_cropped(scattered, axis, name, first):
    make = (CORRECTORS | STEPS)[name]
    measured = np.array([axis > 0, abs(axis - 2300) > 200, axis < 3000, np.arange(len(axis)) % 2 == 0])
    measured = np.roll(measured, first, axis=0)
    together = make(axis).transform(np.where(measured, scattered[:4], np.nan))
    for row, raw, own in zip(together, scattered, measured, strict=False):
        np.testing.assert_allclose(row[own], make(axis[own]).transform(raw[own]), atol=1e-4)
        assert np.isnan(row[~own]).all()


def test_a_lone_missing_value_beside_a_gap_is_bridged(general, scattered, axis):
    spectra = np.where(abs(axis - 2300) > 200, scattered[:3], np.nan)
    spectra[1, 50] = np.nan
    assert np.isfinite(general.transform(spectra, axis)[1, 50])


def test_a_spectrum_with_too_little_left_is_invalid(general, scattered, axis):
    spectra = scattered[:3].copy()
    spectra[1, axis > 1200] = np.nan
    assert general.transform(spectra, axis, details=True)[1].status.tolist() == [Status.OK, Status.INVALID, Status.OK]


def test_chunks_change_nothing(general, cells, axis):
    spectra = cells.spectra.copy()
    spectra[:7, :, abs(axis - 2300) < 200] = np.nan
    image = xr.DataArray(spectra, {"wavenumber": axis}, ("y", "x", "wavenumber"))
    whole, streamed = (dsae.correct(each, general, ["savgol"]).compute() for each in (image, image.chunk(y=5)))
    xr.testing.assert_allclose(whole, streamed, atol=1e-5)
    assert not (whole["status"] == Status.INVALID).any()
