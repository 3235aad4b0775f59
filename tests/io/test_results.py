"""Results in every format: NaN for background, the migration from format 1, and stores that were copied in part."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from conftest import RELEASED

import dsae
from dsae import Status

pytestmark = pytest.mark.filterwarnings("error::dsae.InputWarning")
STREAMED = (".zarr", ".h5", ".nc", ".hdr")
ENDINGS = (*STREAMED, ".npz", "-octavvs.mat", "-quasar.mat", "-saisir.mat", ".tab", ".csv", ".tsv", ".txt")
MAPS = ("scale", "trust", "status")


@pytest.fixture(scope="module")
def result(cells):
    """Four rows of six pixels, with background and cells."""
    image = xr.DataArray(cells.spectra[::5, ::5], {"wavenumber": cells.wavenumbers}, ("y", "x", "wavenumber"))
    corrected = dsae.correct(image, dsae.EMSC("protein"))
    assert set(corrected["status"].values.ravel()) == {Status.OK, Status.BACKGROUND}
    return corrected


def listed(result, background, ok):
    """So many spectra of background, and then so many of cells."""
    rows = result.stack(spectrum=("y", "x"), create_index=False).transpose("spectrum", ...)
    first = {status: np.argmax(rows["status"].values == status) for status in Status}
    return rows.isel(spectrum=[first[Status.BACKGROUND]] * background + [first[Status.OK]] * ok)


def written(result, ending):
    layout = ending.removeprefix("-").removesuffix(".mat") if ending.endswith(".mat") else "octavvs"
    dsae.write(result, f"result{ending}", layout=layout)
    return f"result{ending}"


def assert_same(opened, result):
    np.testing.assert_allclose(opened, result["spectra"], atol=1e-7)
    for name in MAPS:
        np.testing.assert_allclose(opened[name], result[name], atol=1e-7)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("counts", [None, (1, 0), (3, 0), (60, 1)], ids=str)
def test_background_reads_back_as_nan_however_much_there_is(result, ending, counts):
    result = listed(result, *counts) if counts else result
    opened = dsae.read(written(result, ending))
    np.testing.assert_array_equal(np.isnan(opened).all("wavenumber"), result["status"] == Status.BACKGROUND)
    assert_same(opened, result)


@pytest.mark.parametrize("lazy", [False, True])
def test_other_programs_see_nan_though_zeros_were_given(result, lazy):
    zeroed = result.assign(spectra=result["spectra"].fillna(0))
    zeroed = zeroed.chunk(y=2) if lazy else zeroed
    stored = np.load(written(zeroed, ".npz"))
    assert json.loads(str(stored["provenance"]))["dsae_format"] == 2
    np.testing.assert_array_equal(stored["spectra"], result["spectra"])
    np.testing.assert_array_equal(zarr.open(written(zeroed, ".zarr"))["spectra"], result["spectra"])
    table = np.loadtxt(written(zeroed, ".csv"), delimiter=",", skiprows=1, usecols=-1)
    np.testing.assert_array_equal(np.isnan(table), result["status"].values.ravel() == Status.BACKGROUND)
    assert not zeroed["spectra"].isnull().any()


@pytest.mark.parametrize("ending", STREAMED)
def test_a_streamed_result_of_format_1_is_migrated_chunk_by_chunk(result, ending, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr("dsae.io.result.FORMAT_VERSION", 1)
        earlier.setattr("dsae.io.writing.with_nan_background", lambda spectra, _: spectra.fillna(0))
        path = written(result.chunk(y=1, x=4), ending)
    monkeypatch.setattr("dsae.io.image.CHUNK_BYTES", 4 * result["spectra"][0, 0].nbytes)
    opened = dsae.read(path)
    assert opened.data.numblocks == (4, 2, 1)
    assert_same(opened, result)
    dsae.write(opened, "again.npz")
    assert_same(dsae.read("again.npz"), result)


def test_a_released_cube_without_its_maps_has_nan_for_background():
    for name in ("result.hdr", "result.img"):
        shutil.copy(RELEASED / "1.2.0" / name, ".")
    opened = dsae.read("result.hdr")
    assert "status" not in opened.coords
    assert np.isnan(opened.values[np.load(RELEASED / "1.2.0/result.npz")["status"] == Status.BACKGROUND]).all()
    np.testing.assert_array_equal(opened, dsae.read(RELEASED / "1.2.0/result.hdr"))


@pytest.mark.parametrize("ending", [".csv", ".npz", ".zarr"])
def test_a_users_own_label_named_status_costs_no_spectrum(result, ending):
    cells = listed(result, 0, 3)["spectra"].drop_attrs().assign_coords(status=("spectrum", [0, 1, 2]))
    opened = dsae.read(written(cells, ending), "absorbance")
    np.testing.assert_allclose(opened, cells, atol=1e-7)
    np.testing.assert_array_equal(opened["status"], [0, 1, 2])


def test_a_table_with_nothing_but_a_failed_fit_needs_no_units(result):
    failed = listed(result, 3, 1).copy(deep=True)
    failed["spectra"][-1] = np.gradient(failed["spectra"][-1])
    with pytest.raises(dsae.InputError, match="like a derivative"):
        dsae.read(written(failed, ".csv"))
    failed["status"][-1] = Status.NOT_CONVERGED
    assert_same(dsae.read(written(failed, ".tsv")), failed)


def test_a_result_table_that_was_turned_into_transmittance_is_refused(result):
    path = written(result.assign(spectra=10 ** -result["spectra"]), ".csv")
    with pytest.raises(dsae.InputError, match="set units="):
        dsae.read(path)


@pytest.mark.parametrize("name", ["spectra", *MAPS])
def test_the_pixels_of_a_lost_zarr_chunk_are_invalid(result, name):
    path = written(result.chunk(y=2, x=3), ".zarr")
    Path(path, name, "c/1/0" + "/0" * (name == "spectra")).unlink()
    with pytest.warns(dsae.InputWarning, match="files of 6 of its spectra are missing"):
        opened = dsae.read(path)
    expected = result.copy(deep=True)
    expected["status"][2:, :3] = Status.INVALID
    expected["spectra"][2:, :3] = np.nan
    assert opened.chunks
    assert opened["status"].dtype == np.uint8
    np.testing.assert_array_equal(opened["status"], expected["status"])
    np.testing.assert_array_equal(opened, expected["spectra"])


def test_other_programs_read_a_lost_status_as_invalid(result):
    path = written(result, ".zarr")
    shutil.rmtree(f"{path}/status/c")
    assert (zarr.open(path)["status"][...] == Status.INVALID).all()
    assert (xr.open_zarr(path, consolidated=False)["status"] == Status.INVALID).all()


@pytest.mark.parametrize("released", ["result-1.zarr", "1.1.0/result.zarr", "1.2.0/result.zarr"])
def test_a_lost_status_of_format_1_is_invalid(released):
    shutil.copytree(RELEASED / released, "result.zarr")
    shutil.rmtree("result.zarr/status/c")
    with pytest.warns(dsae.InputWarning, match="are missing"):
        assert (dsae.read("result.zarr")["status"] == Status.INVALID).all()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_the_chunks_that_xarray_leaves_out_of_a_copy_are_not_lost(result, zarr_format):
    path = written(result.chunk(y=1, x=1), ".zarr")
    original = xr.open_zarr(path, consolidated=False)
    (original if zarr_format == 3 else original.drop_encoding()).to_zarr("copy.zarr", zarr_format=zarr_format)
    assert len(list(Path("copy.zarr/trust").rglob("*"))) < result["trust"].size
    assert_same(dsae.read("copy.zarr"), result)


@pytest.mark.parametrize(
    "setting", [{"default_zarr_format": 2}, {"array.order": "F"}, {"array.write_empty_chunks": False}], ids=str
)
def test_the_users_settings_of_zarr_change_no_result(result, setting):
    named = listed(result, 2, 2).assign_coords(name=("spectrum", list("abcd")))
    with zarr.config.set(setting):
        opened = dsae.read(written(named, ".zarr"))
        assert_same(opened, named)
    assert opened["name"].values.tolist() == list("abcd")


@pytest.mark.parametrize("ending", [".h5", ".nc", ".zarr", ".hdr", ".npz", "-octavvs.mat", ".tab"])
def test_attributes_come_back_as_they_were_given(result, ending):
    given = {"dsae_format": 2, "count": 3, "share": 0.5, "note": "µm", "empty": ""}
    attrs = dsae.read(written(result.assign_attrs(given), ending)).attrs
    assert json.dumps({name: attrs[name] for name in given}) == json.dumps(given)


@pytest.mark.parametrize("ending", [".h5", ".zarr", ".hdr", ".npz", "-octavvs.mat", "-saisir.mat", ".tab"])
def test_positions_keep_their_unit(result, ending):
    placed = result.assign_coords({dim: (dim, 5.5 * np.arange(result.sizes[dim]), {"units": "µm"}) for dim in "xy"})
    opened = dsae.read(written(placed, ending))
    assert opened["x"].attrs["units"] == opened["y"].attrs["units"] == "µm"


@pytest.mark.filterwarnings("ignore::dsae.InputWarning")
@pytest.mark.parametrize("suffix", ["h5", "nc"])
def test_a_streamed_hdf5_result_gets_its_report(cli, cells, monkeypatch, suffix):
    monkeypatch.setattr("dsae.prediction.job._STREAM_ABOVE_BYTES", 0)
    np.save("tiny.npy", cells.spectra[8:10, 8:11])
    np.save("wavenumbers.npy", cells.wavenumbers)
    run = ["input=[tiny.npy]", "output=clean/", f"format={suffix}", "report=r.html", "method=emsc", "reference=protein"]
    assert "1 corrected" in cli("predict", *run).out
    assert "<th>dsae_format</th><td>2</td>" in Path("r-tiny.html").read_text("utf-8")
