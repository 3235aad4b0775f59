"""Positions become an image only when they form one, and a result lies the same way up as its input."""

from pathlib import Path

import imitations
import makers
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

import dsae
from dsae.io.image import rows_and_columns

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")
AXIS = np.arange(1600.0, 1700.0, 4.0)
ROW, COLUMN = np.divmod(np.arange(48), 8)
NOISE = np.random.default_rng(0).uniform(-1, 1, (2, 48))


def spectra(count):
    return 0.05 + np.linspace(0.2, 0.8, count)[:, None] * np.exp(-(((AXIS - 1652) / 20) ** 2))


def wide_table(x, y, rows, headings=("x", "y")):
    header = ",".join([*headings, *AXIS.astype(str)])
    np.savetxt("map.csv", np.column_stack([x, y, rows]), delimiter=",", header=header, comments="")
    return "map.csv"


def unheaded_table(x, y, rows):
    return wide_table(x, y, rows, ("", ""))


def long_table(x, y, rows):
    columns = [np.repeat(x, len(AXIS)), np.repeat(y, len(AXIS)), np.tile(AXIS, len(rows)), rows.ravel()]
    np.savetxt("map.csv", np.transpose(columns), delimiter=",", header="x,y,wavenumber,absorbance", comments="")
    return "map.csv"


def quasar(x, y, rows):
    savemat("map.mat", {"map_x": x, "map_y": y, "y": rows, "wavenumber": AXIS})
    return "map.mat"


def ptir(x, y, rows):
    imitations.ptir_of_octavvs("map.ptir", rows, AXIS, x, y)
    return "map.ptir"


GRIDS = {
    "backlash": (COLUMN + 0.1 * (ROW % 2), ROW),
    "more backlash": (COLUMN - 0.3 * (ROW % 2), ROW),
    "backlash in y": (COLUMN, ROW + 0.1 * (COLUMN % 2)),
    "jitter": (COLUMN + 0.1 * NOISE[0], ROW + 0.1 * NOISE[1]),
    "backlash and jitter": (COLUMN + 0.15 * (ROW % 2) + 0.02 * NOISE[0], ROW + 0.02 * NOISE[1]),
    "drift": (COLUMN + 0.03 * ROW, ROW + 0.02 * COLUMN),
    "one stray": (COLUMN + 0.2 * (np.arange(48) == 20), ROW),
}


@pytest.mark.parametrize("write", [wide_table, unheaded_table, long_table, quasar, ptir])
@pytest.mark.parametrize("serpentine", [False, True])
@pytest.mark.parametrize(("x", "y"), GRIDS.values(), ids=GRIDS)
def test_a_stage_may_miss_its_grid(x, y, serpentine, write):
    order = 8 * ROW + np.where(serpentine & (ROW % 2 == 1), 7 - COLUMN, COLUMN)
    image = dsae.read(write(500 + 10 * x[order], -200 + 4 * y[order], spectra(48)[order]))
    np.testing.assert_allclose(image, spectra(48).reshape(6, 8, -1))


def test_a_region_with_backlash_has_holes_around_it():
    inside = np.hypot(ROW - 2.5, COLUMN - 3.5) < 3.6
    x, y = GRIDS["backlash"]
    image = dsae.read(wide_table(x[inside], y[inside], spectra(48)[inside]))
    np.testing.assert_allclose(image, np.where(inside[:, None], spectra(48), np.nan).reshape(6, 8, -1))


POINTS = {
    "two": ([5, 9], [1, 7]),
    "three": ([103.2, 121.9, 160.1], [41.7, 88.3, 12.6]),
    "three on round numbers": ([100, 120, 160], [40, 90, 10]),
    "two of four in a row": ([10, 30, 20, 50], [5, 5, 17, 40]),
    "a diagonal": (np.arange(12), 2 * np.arange(12)),
    "an uneven line": ([3, 50, 21, 24], [7, 7, 7, 7]),
    "hexagonal": (COLUMN + 0.5 * (ROW % 2), ROW),
    "many": 100 * NOISE,
}


@pytest.mark.parametrize("write", [wide_table, long_table, quasar, ptir])
@pytest.mark.parametrize(("x", "y"), POINTS.values(), ids=POINTS)
def test_points_that_form_no_grid_stay_in_their_order(x, y, write):
    listed = dsae.read(write(np.array(x, float), np.array(y, float), spectra(len(x))))
    np.testing.assert_allclose(listed, spectra(len(x)))
    np.testing.assert_allclose([listed["x"], listed["y"]], [x, y])


def test_a_place_that_was_measured_twice_loses_no_spectrum():
    np.testing.assert_allclose(dsae.read(wide_table([0, 1, 0, 1, 1], [0, 0, 1, 1, 1], spectra(5))), spectra(5))


@pytest.mark.parametrize("count", range(2, 13))
def test_points_picked_at_random_are_never_an_image(count):
    for x, y in np.random.default_rng(count).uniform(0, 200, (100, 2, count)).round(1):
        assert rows_and_columns(y, x) is None


@pytest.mark.parametrize("shape", [(3, 4), (4, 1), (1, 4)])
@pytest.mark.parametrize("suffix", ["csv", "tsv", "txt", "tab", "npz", "h5", "nc", "zarr", "hdr", "mat"])
def test_a_result_lies_the_same_way_up_as_its_input(suffix, shape):
    makers.fsm("raw.fsm", spectra(np.prod(shape)).reshape(*shape, -1), AXIS)
    raw = dsae.read("raw.fsm")
    dsae.write(raw, f"result.{suffix}")
    again = dsae.read(f"result.{suffix}")
    assert again.attrs["origin"] == raw.attrs["origin"] == "lower"
    np.testing.assert_allclose(again, raw)
    np.testing.assert_array_equal(again["y"], raw["y"])


@pytest.mark.parametrize("layout", ["quasar", "saisir"])
def test_each_matlab_layout_keeps_the_way_up(layout):
    makers.fsm("raw.fsm", spectra(12).reshape(3, 4, -1), AXIS)
    dsae.write(dsae.read("raw.fsm"), "result.mat", layout=layout)
    assert dsae.read("result.mat").attrs["origin"] == "lower"


@pytest.mark.parametrize(
    ("name", "step"),
    [
        ("agilent/4_noimage_agg256.dat", 88),
        ("agilent/4_noimage_agg256.hdr", 88),
        ("agilent/5_mosaic_agg1024.dmt", 176),
        ("agilent/5_Mosaic_agg1024.hdr", 176),
        ("perkinelmer/4x4_pixel_PE_image.fsm", 50),
        ("small_Omnic.map", 10),
        ("spc/4d_map.spc", 10),
        ("Hyper_Sample.ptir", 20),
    ],
)
def test_the_pixels_of_real_images_have_their_size_in_micrometres(data, name, step):
    image = dsae.read(data / "formats" / name, "absorbance")
    for dim in "xy":
        np.testing.assert_allclose(abs(np.diff(image[dim])), step, rtol=1e-5)
        assert image[dim].attrs == {"units": "um"}


def test_other_files_give_the_unit_of_their_positions_if_they_state_it():
    cube = spectra(48).reshape(6, 8, -1)
    makers.envi("mm", cube, AXIS, extra="pixel size = {0.5, 0.5, units=Millimeters}\n")
    makers.envi("bare", cube, AXIS, extra="pixel size = {0.5, 0.5}\n")
    imitations.opus("um.0", imitations.opus_block("a", cube, AXIS, DDX=2.7, DDY=2.7))
    imitations.opus("bare.0", imitations.opus_block("a", cube, AXIS))
    imitations.long_table("bare.csv", cube, AXIS)
    Path("nm.csv").write_text(Path("bare.csv").read_text().replace("x,y", "x (nm),y (nm)"))
    header = ",".join(["Stage X [mm]", "Stage Y [mm]", *AXIS.astype(str)])
    np.savetxt("mm.csv", np.c_[COLUMN, ROW, spectra(48)], delimiter=",", header=header, comments="")
    places = {name: (name, np.arange(size), {"units": "micron"}) for name, size in zip("yx", cube.shape, strict=False)}
    xr.Dataset({"spectra": (("y", "x", "wavenumber"), cube)}, places | {"wavenumber": AXIS}).to_netcdf("um.nc")
    for name in ("mm.hdr", "bare.hdr", "um.0", "bare.0", "bare.csv", "nm.csv", "mm.csv", "um.nc"):
        assert dsae.read(name, "absorbance")["y"].attrs.get("units", "bare") == Path(name).stem


@pytest.mark.parametrize(
    ("suffix", "layout"),
    [(".mat", "quasar"), (".mat", "saisir")]
    + [(suffix, "octavvs") for suffix in (".npz", ".mat", ".tab", ".hdr", ".h5", ".nc", ".zarr")],
)
def test_the_unit_of_positions_survives_correction_and_writing(data, suffix, layout):
    result = dsae.correct(dsae.read(data / "formats/agilent/5_mosaic_agg1024.dmt"), dsae.NoCorrection())
    dsae.write(result, "out" + suffix, layout=layout)
    back = dsae.read("out" + suffix)
    assert back["x"].values.tolist() == [0, 176, 352, 528]
    assert back["x"].attrs == back["y"].attrs == {"units": "um"}
    if suffix in (".nc", ".zarr"):
        with xr.open_dataset("out" + suffix, **{"consolidated": False} if suffix == ".zarr" else {}) as opened:
            assert opened["x"].attrs["units"] == "um"
