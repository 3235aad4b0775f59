"""A blank pixel is background, for every method and however it was sampled."""

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.ndimage import distance_transform_edt, gaussian_filter1d

import dsae
from dsae import Status
from dsae.simulate import phantom
from dsae.spectra.axis import interpolate
from dsae.spectra.blank import is_blank

METHODS = ["dsae", "crmiesc", "me_emsc", "rmies_emsc", "emsc", "fringe_emsc"]


@pytest.mark.parametrize("method", METHODS)
def test_the_blanks_of_a_zero_filled_image_are_background(cli, data, method):
    path = data / "faults/zero_filled.npz"
    reference = [] if method == "dsae" else ["reference=mammalian"]
    cli("predict", f"input={path}", "output=out.npz", f"method={method}", *reference)
    result, blank = np.load("out.npz"), np.load(path)["region"] == 0
    assert blank.sum() == 52
    np.testing.assert_array_equal(result["status"] == Status.BACKGROUND, blank)
    assert np.isnan(result["spectra"][blank]).all()


def resampled(how):
    """Rows and their axis, and which rows are blank."""
    axis = np.arange(952.0, 3900.0, 8.0 if how.startswith("coarse") else 4.0)
    image = phantom(axis, (12, 14), seed=2)
    rows = image.spectra.reshape(-1, len(axis))
    fine = np.arange(axis[0], axis[-1], 1.0)
    by_wavelength = 1e7 / np.linspace(1e7 / axis[0], 1e7 / axis[-1], 1200)
    cut = fine[(fine < 1800) | (fine > 2750)]
    ways = {
        "linear": lambda: (interpolate(rows, axis, fine), fine),
        "coarse cubic": lambda: (CubicSpline(axis, rows, axis=1)(fine), fine),
        "by wavelength": lambda: (interpolate(rows, axis, by_wavelength), by_wavelength),
        "apodised": lambda: (gaussian_filter1d(rows, 0.85, axis=1), axis),
        "fingerprint": lambda: (interpolate(rows, axis, fine[fine < 1800]), fine[fine < 1800]),
        "cut": lambda: (interpolate(rows, axis, cut), cut),
        "carbon dioxide": lambda: (rows + 0.1 * np.exp(-(((axis - 2345) / 20) ** 2)), axis),
    }
    return *ways[how](), image.region.ravel() == 0


@pytest.mark.parametrize(
    "how", ["linear", "coarse cubic", "by wavelength", "apodised", "fingerprint", "cut", "carbon dioxide"]
)
def test_blanks_are_found_after_any_resampling(how, general):
    rows, axis, blank = resampled(how)
    image = xr.DataArray(rows, {"wavenumber": axis}, ("spectrum", "wavenumber"))
    for corrector in (general, dsae.CRMieSC("mammalian", axis, max_iter=3), dsae.EMSC("mammalian", axis)):
        background = dsae.correct(image, corrector)["status"].values == Status.BACKGROUND
        assert background[blank].mean() > 0.98
        assert not background[~blank].any()


def test_smoothing_does_not_make_material_of_blanks(cells, cells_file, general, axis):
    for corrector in (general, dsae.CRMieSC("mammalian", axis, max_iter=3)):
        result = dsae.correct(dsae.read(cells_file), corrector, [{"name": "savgol", "window": 25}])
        background = result["status"].values == Status.BACKGROUND
        assert (background == (cells.region == 0)).mean() > 0.99
        assert np.isnan(result["spectra"].values[background]).all()


@pytest.mark.parametrize(
    "name", ["truth/cells.npz", "truth/beads.npz", "measured/cells/HaCaT_controllo.dat", "formats/POLYS.SPC"]
)
def test_scattered_noisy_and_narrow_banded_material_is_not_blank(data, name):
    image = dsae.read(data / name, variable="spectra" if name.endswith("npz") else None).sortby("wavenumber")
    for part in (image, image.sel(wavenumber=slice(1000, 1800))):
        assert not is_blank(part.values, part["wavenumber"].values).any()


def test_noise_lowers_trust_and_leaves_measured_cells_ok(data, general):
    images = [dsae.read(path) for path in sorted((data / "measured/cells").glob("*.dat"))]
    image = xr.concat(images, "spectrum", join="override").sel(wavenumber=slice(3990, 900))
    noisy = image + 0.01 * np.random.default_rng(0).standard_normal(image.shape)
    plain, result = (dsae.correct(each, general) for each in (image, noisy))
    assert (result["status"] == Status.OK).sum() >= 520
    assert result["trust"].median() < 0.5 * plain["trust"].median()


def test_no_empty_pixel_is_ok(data, general):
    images = np.load(data / "truth/images.npz")
    for cube, thickness in zip(images["spectra"], images["thickness_um"], strict=True):
        status = general.transform(cube.astype(np.float32), images["wavenumbers"], details=True)[1].status
        assert not (status[distance_transform_edt(thickness < 0.01) >= 3] == Status.OK).any()


@pytest.mark.parametrize("method", METHODS)
def test_noisy_cells_are_no_background(cli, data, method):
    reference = [] if method == "dsae" else ["reference=mammalian"]
    cli("predict", f"input={data}/faults/v1.2/noisy_emsc.npz", "output=out.npz", f"method={method}", *reference)
    status = np.load("out.npz")["status"]
    assert not (status == Status.BACKGROUND).any()
    assert method != "emsc" or (status == Status.OK).all()


def test_the_noisiest_cells_are_ok_where_their_bands_stand_clear(cli, data):
    cli("predict", f"input={data}/faults/v1.2/noisy_cells.npz", "output=out.npz")
    assert (np.load("out.npz")["status"] == Status.OK).sum() >= 6


@pytest.mark.parametrize("height", [0.004, 0.04])
@pytest.mark.parametrize("centre", [1100, 1730, 2200, 3300])
def test_one_band_of_any_size_well_above_the_noise_is_no_background(general, axis, centre, height):
    noise = np.random.default_rng(0).standard_normal((16, len(axis))) * height / 20
    spectra = 0.05 + height * np.exp(-(((axis - centre) / 20) ** 2)) + noise
    image = xr.DataArray(spectra, {"wavenumber": axis}, ("spectrum", "wavenumber"))
    for corrector in (general, dsae.EMSC("mammalian", axis), dsae.CRMieSC("mammalian", axis, max_iter=3)):
        assert not (dsae.correct(image, corrector)["status"] == Status.BACKGROUND).any()


@pytest.mark.parametrize("corrector", [dsae.EMSC, dsae.FringeEMSC, dsae.CRMieSC])
def test_background_is_nan_on_arrays_too(cells, axis, corrector):
    corrected = corrector("mammalian", axis).transform(cells.spectra[::2, ::2])
    np.testing.assert_array_equal(np.isnan(corrected).all(-1), cells.region[::2, ::2] == 0)


@pytest.mark.parametrize("reference", ["mammalian", "auto"])
def test_emsc_as_a_step_leaves_background_to_be_found(cells, cells_file, general, reference):
    result = dsae.correct(dsae.read(cells_file), general, [{"name": "emsc", "reference": reference}])
    np.testing.assert_array_equal(result["status"] == Status.BACKGROUND, cells.region == 0)
