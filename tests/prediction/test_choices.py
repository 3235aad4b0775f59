"""What a plain run decides by itself: removing vapour and fringes, and the model for the slide."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dsae
from dsae import Status
from dsae.physics.bands import water_vapour
from dsae.simulate import Simulator


def listed(spectra, axis):
    return xr.DataArray(spectra, {"wavenumber": axis}, ("spectrum", "wavenumber"))


def save(name, spectra, axis):
    Path(name).parent.mkdir(exist_ok=True)
    np.savez(name, wavenumbers=axis, spectra=spectra)


def steps_in(path):
    return [step["name"] for step in json.loads(dsae.read(path).attrs["settings"])["preprocess"]]


def absorbance(result):
    return (result["spectra"] * result["scale"]).values


@pytest.fixture
def humid(scattered, axis):
    return scattered + 0.02 * water_vapour(axis, 8)


@pytest.fixture(scope="module")
def mirrored(axis):
    return Simulator(axis, families=["mammalian", "tissue"], mirror=True).pairs(64).raw


@pytest.fixture(scope="module")
def measured(data):
    image = dsae.read(data / "measured/cells/HeLa_controllo.dat").sortby("wavenumber")
    return image.sel(wavenumber=slice(1000, 3840))


@pytest.mark.parametrize(("share", "noise"), [(0.08, 0), (0.03, 0), (0.08, 0.03), (0.03, 0.01)])
def test_measured_vapour_falls_to_under_a_third_at_any_noise(data, measured, share, noise):
    axis = measured["wavenumber"].values
    vapour = dsae.read(data / "atmosphere/atm2.dpt", "absorbance").sortby("wavenumber")
    lines = np.interp(axis, vapour["wavenumber"], vapour.values[0])
    amides = (axis > 1350) & (axis < 1950)
    lines = (lines - np.median(lines[abs(axis - 2150) < 50])) / abs(lines[amides]).max()
    height = np.ptp(measured.values[:, (axis > 1600) & (axis < 1750)], axis=1, keepdims=True)
    dry = measured + noise * height * np.random.default_rng(0).standard_normal(measured.shape)
    wet = dry + share * height * lines

    with pytest.warns(dsae.InputWarning, match="Water vapour was seen"):
        cleaned = dsae.correct(wet)
    plain, kept = dsae.correct(dry), dsae.correct(wet, keep_vapour=True)
    left, added = (np.diff(np.nanmean(absorbance(each) - absorbance(plain), 0)[amides]) for each in (cleaned, kept))
    assert np.linalg.norm(left) < np.linalg.norm(added) / 3
    assert cleaned.attrs["chosen_automatically"] == "vapour removed"


@pytest.mark.parametrize("name", ["measured/cells/HaCaT_controllo.dat", "measured/meat.npz", "truth/fine.npz"])
def test_where_nothing_is_seen_no_number_changes(data, general, name):
    image = dsae.read(data / name, variable="spectra" if name.endswith("npz") else None)
    image = image.sortby("wavenumber").sel(wavenumber=slice(1000, 3840))
    result = dsae.correct(image)
    assert "chosen_automatically" not in result.attrs
    plain = dsae.correct(image, general, keep_vapour=True, keep_fringes=True)
    np.testing.assert_array_equal(result["spectra"], plain["spectra"])


@pytest.mark.parametrize("method", ["dsae", "fringe_emsc", "crmiesc"])
def test_fringed_cells_are_all_corrected(cli, data, method):
    reference = [] if method == "dsae" else ["reference=mammalian"]
    said = cli(
        "predict", f"input={data}/faults/v1.2/fringed_cells.npz", "output=out.npz", f"method={method}", *reference
    )
    result = np.load("out.npz")
    assert (result["status"] == Status.OK).all()
    assert said.out.count("fringes were seen") == (method != "fringe_emsc")
    silent = result["spectra"][:, abs(result["wavenumbers"] - 2600) < 120]
    # With the fringes it is a quarter.
    assert np.median(silent.std(1) / result["spectra"].max(1)) < 0.03


def test_kept_fringes_make_no_cell_background(cli, data):
    cli("predict", f"input={data}/faults/v1.2/fringed_cells.npz", "output=out.npz", "keep_fringes=true")
    assert steps_in("out.npz") == []
    assert not (np.load("out.npz")["status"] == Status.BACKGROUND).any()


@pytest.mark.parametrize("extra", [[], ["method=emsc", "reference=mammalian"], ["dask.workers=1"]])
def test_vapour_in_one_file_is_removed_from_all(cli, scattered, humid, axis, extra):
    save("raw/a.npz", scattered, axis)
    save("raw/b.npz", humid, axis)
    said = cli("predict", "input=raw", "output=clean/", *extra).out
    assert said.count("Water vapour was seen") == 1
    assert steps_in("clean/a.npz") == steps_in("clean/b.npz") == ["atmosphere"]
    assert dsae.read("clean/a.npz").attrs["chosen_automatically"] == "vapour removed"


@pytest.mark.parametrize(
    ("settings", "steps"),
    [(["keep_vapour=true"], []), (["method=none"], []), (["preprocess=[atmosphere]"], ["atmosphere"])],
)
def test_a_setting_leaves_vapour_to_the_user(cli, humid, axis, settings, steps):
    save("b.npz", humid, axis)
    assert "vapour" not in cli("predict", "input=b.npz", "output=out.npz", *settings).out
    assert steps_in("out.npz") == steps


def test_a_file_that_is_added_later_is_corrected_like_the_others(cli, scattered, humid, axis):
    save("raw/b.npz", humid, axis)
    cli("predict", "input=raw", "output=clean/")
    save("later/a.npz", scattered, axis)
    cli("predict", "input=later", "output=clean/")
    assert steps_in("clean/a.npz") == ["atmosphere"]
    assert "2 skipped" in cli("predict", "input=[raw,later]", "output=clean/").out


def test_a_later_file_that_needs_more_stops_the_batch(cli, scattered, humid, axis):
    save("raw/a.npz", scattered, axis)
    cli("predict", "input=raw", "output=clean/")
    save("raw/b.npz", humid, axis)
    assert "b.npz has water vapour, unlike the files" in cli("predict", "input=raw", "output=clean/", code=1).err
    assert not Path("clean/b.npz").exists()
    cli("predict", "input=raw", "output=clean/", "overwrite=true")
    assert steps_in("clean/a.npz") == ["atmosphere"]


def test_a_streamed_image_gets_the_same_choices_and_numbers(cells, axis):
    image = xr.DataArray(cells.spectra + 0.02 * water_vapour(axis, 8), {"wavenumber": axis}, ("y", "x", "wavenumber"))
    with pytest.warns(dsae.InputWarning, match="Water vapour"):
        whole, streamed = (dsae.correct(each).compute() for each in (image, image.chunk(y=3)))
    assert whole.attrs == streamed.attrs
    np.testing.assert_allclose(streamed["spectra"], whole["spectra"], atol=2e-3)


def test_films_on_a_mirror_get_the_transflection_model(cli, data):
    path = data / "truth/transflection.npz"
    said = cli("predict", f"input={path}", "variable=spectra", "output=out.npz")
    assert "The slide reflects" in said.out
    assert "look like" not in said.err
    cli("predict", f"input={path}", "variable=spectra", "output=named.npz", "model=transflection")
    np.testing.assert_array_equal(np.load("out.npz")["spectra"], np.load("named.npz")["spectra"])


@pytest.mark.parametrize(("technique", "name"), [("reflection", "transflection"), ("transmission", "general")])
def test_the_label_of_the_file_outranks_the_spectra(scattered, mirrored, axis, technique, name):
    spectra = scattered if technique == "reflection" else mirrored
    with warnings.catch_warnings(action="ignore"):
        result = dsae.correct(listed(spectra, axis).assign_attrs(technique=technique))
    assert result.attrs["model_sha256"] == dsae.DSAE.pretrained(name).model_.checksum()


def test_automatic_references_follow_the_slide(mirrored, axis):
    references = dsae.AutoReference().learn(mirrored, axis)
    assert references.record()["model_sha256"] == dsae.DSAE.pretrained("transflection").model_.checksum()


def test_two_kinds_of_slide_in_one_run_are_refused(cli, mirrored, truth, axis):
    save("raw/low-e.npz", mirrored, axis)
    save("raw/window.npz", truth.spectra[truth.geometry == "sphere"], truth.wavenumbers)
    assert "low-e.npz seems to be from a reflecting slide" in cli("predict", "input=raw", "output=clean/", code=1).err
    cli("predict", "input=raw", "output=clean/", "model=general")
