"""Public and constructed files that are easy to misread, against their known values."""

import subprocess
import sys
import warnings

import numpy as np
import pytest

import dsae
from dsae.io.units.decision import to_absorbance

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")


@pytest.fixture
def faults(data):
    return data / "faults"


@pytest.fixture
def one_spectrum(faults):
    """By descending wavenumber."""
    return np.loadtxt(faults / "one_spectrum.csv", delimiter=",")[::-1, 1]


@pytest.fixture
def cube(faults):
    return np.fromfile(faults / "envi_cp.img", "<f4").reshape(4, 6, 225)


@pytest.mark.parametrize("name", ["name-1pct-T-cells.csv", "name-derivative.csv"])
def test_the_name_of_a_sample_is_no_unit(faults, name):
    np.testing.assert_array_equal(dsae.read(faults / name), np.loadtxt(faults / name, delimiter=",", skiprows=1).T[1:])


def test_percent_transmittance_under_a_mask(faults):
    image = dsae.read(faults / "masked_percentT.npz")
    np.testing.assert_allclose(image, -np.log10(np.load(faults / "masked_percentT.npz")["spectra"] / 100), atol=1e-6)
    status = dsae.correct(image)["status"]
    assert int((status == dsae.Status.OK).sum()) == 14
    assert int((status == dsae.Status.BACKGROUND).sum()) == 2


@pytest.mark.parametrize(
    ("name", "units", "offset"),
    [
        ("opus_logR.0", None, 0),
        ("opus_AB_plus_derivative.0", None, 0),
        ("opus_AB_holds_dark_T.0", None, 0.4),
        ("opus_AB_thick.0", None, 0.5),
        ("pe_A_thick.asc", None, 0.6),
        ("text_export.0", None, 0),
    ],
)
def test_one_spectrum_in_many_forms(faults, one_spectrum, name, units, offset):
    np.testing.assert_allclose(dsae.read(faults / name, units)[0], one_spectrum + offset, atol=1e-5)


def test_a_file_without_a_date_is_read_in_silence(faults, capfd):
    stored = np.fromfile(faults / "no_date.spc", "<f4", offset=544)
    np.testing.assert_array_equal(dsae.read(faults / "no_date.spc")[0], stored)
    assert capfd.readouterr() == ("", "")


def test_an_opus_image_comes_before_a_single_spectrum(faults):
    with pytest.warns(dsae.InputWarning, match="also holds a:"):
        image = dsae.read(faults / "opus_map_plus_single.0")
    np.testing.assert_array_equal(image, dsae.read(faults / "opus_map_6x4.0"))
    np.testing.assert_allclose(image["x"], 100 + 2.6 * np.arange(6))
    np.testing.assert_allclose(image["y"], 200 + 2.6 * np.arange(4))
    assert image.shape == (4, 6, 737)
    assert dsae.read(faults / "opus_map_plus_single.0", variable="a").shape == (1, 737)


def test_an_atr_block_comes_before_a_single_beam(faults):
    stored = np.frombuffer((faults / "atr_plus_sm.0").read_bytes(), "<f4", 225, 504)
    np.testing.assert_array_equal(dsae.read(faults / "atr_plus_sm.0")[0], stored)


@pytest.mark.parametrize("name", ["long_xy.csv", "blank_corner_xy.txt", "hyperspec_wide.csv"])
def test_tables_of_a_map(faults, name):
    image = dsae.read(faults / name)
    stored = np.loadtxt(faults / "blank_corner_xy.txt", skiprows=1)
    np.testing.assert_array_equal(image, stored[:, 2:].reshape(4, 6, 737))
    np.testing.assert_array_equal(image["x"], stored[:6, 0])
    np.testing.assert_array_equal(image["y"], stored[::6, 1])


@pytest.mark.parametrize("name", ["envi_cp.hdr", "scale.h5", "oct_quasar.mat"])
def test_one_cube_in_many_forms(faults, cube, name):
    image = dsae.read(faults / name)
    np.testing.assert_array_equal(image, cube)
    np.testing.assert_array_equal(image["wavenumber"], np.arange(1000, 1897, 4))


def test_bad_bands_and_absent_pixels_are_nan(faults, cube):
    bad = np.isin(np.arange(225), [160, 161])
    np.testing.assert_array_equal(dsae.read(faults / "envi_bbl.hdr"), np.where(bad, np.nan, cube))
    cube[3, 4:] = np.nan
    np.testing.assert_allclose(dsae.read(faults / "oct_short.mat"), cube, atol=1e-7)


def test_a_given_axis_replaces_an_index(faults):
    image = dsae.read(faults / "envi_ix.hdr", wavenumbers=[1000, 1896])
    np.testing.assert_array_equal(image["wavenumber"], np.arange(1000, 1897, 4))


def test_a_packed_fill_value_is_nan(faults):
    image = dsae.read(faults / "packed_fill.zarr")
    np.testing.assert_array_equal(image, dsae.read(faults / "packed_fill.nc"))
    assert image.isnull().any()
    assert image.min() > -1


def test_a_single_spc_spectrum_takes_the_main_exponent(faults):
    image = dsae.read(faults / "single_subexp0.spc")
    np.testing.assert_allclose([image.min(), image.max()], [0.0627, 0.200], atol=5e-4)


def test_zeros_at_the_ends_of_percent_transmittance(faults):
    stored = np.loadtxt(faults / "omnic_zero_ends.CSV", delimiter=",")[1:-1, 1]
    np.testing.assert_allclose(dsae.read(faults / "omnic_zero_ends.CSV")[0], [np.nan, *-np.log10(stored / 100), np.nan])


@pytest.mark.parametrize(
    ("name", "shape", "ends", "units", "index", "value"),
    [
        ("jcamp/BRUKER2.JCM", (1, 3735), (4000.655, 400.162), "absorbance", 100, 0.041992),
        ("jcamp/SPECFILE.DX", (1, 1801), (400, 4000), "percent_transmittance", 100, 98.115311),
        ("jcamp/jtpolys.jdx", (1, 1844), (447.484, 4002.284), "transmittance", 100, 1.010541),
        ("spc/KKSAM.SPC", (1, 751), (3600, 600), "percent_transmittance", 0, 0x1F47ADE0 / 2**27),
        ("spc/4d_map.spc", (11, 11, 313), (798.395, 2001.774), "absorbance", 0, 0.223193),
        ("wodger.spg", (2, 5549), (5999.556, 649.904), "absorbance", 100, 1.9744391),
        ("Hyper_Sample.ptir", (5, 7, 451), (900, 1800), "absorbance", 0, 0.0137912575),
        ("ftir_ldpe_soil.asp", (1, 1798), (3999.433, 650.420), "absorbance", 0, 0.0056946),
    ],
)
def test_public_files(data, name, shape, ends, units, index, value):
    image = dsae.read(data / "formats" / name)
    assert image.shape == shape
    assert image.attrs["stored_units"] == units
    np.testing.assert_allclose(image["wavenumber"][[0, -1]], ends, atol=1e-3)
    assert dsae.read(data / "formats" / name, "absorbance").values.flat[index] == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "shape", "pixel", "wavenumber", "value"),
    [
        ("one_spectrum_long.csv", (1, 701), 0, 1656, 0.7288),
        ("map_backlash.csv", (6, 8, 200), (1, 0), 1656, 0.7237),
        ("three_points.ptir", (3, 200), 0, 1656, 0.6144),
        ("shimadzu_T.txt", (1, 1868), 0, 1654.92, 0.7660),
        ("mid_and_far.dpt", (1, 1961), 0, 1654, 0.5960),
        ("repeated_wavenumbers.csv", (1, 696), 0, 1656.8, 0.7342),
        ("axis_as_text.mat", (8, 701), 0, 1656, 0.6722),
        ("diamond_like_co2_dip.csv", (1, 869), 0, 2158.09, 0.3722),
        ("one_cell_absorbance.csv", (1, 735), 0, 1008, 0.31656),
        ("whole_spectrum_as_peak_table.jdx", (1, 701), 0, 1656, 0.6027),
        ("studio5.ptir", (4, 6, 206), (1, 2), 1400, 0.2040917),
    ],
)
def test_ordinary_files_of_unusual_form(faults, name, shape, pixel, wavenumber, value):
    image = dsae.read(faults / name)
    assert image.shape == shape
    assert float(image[pixel].sel(wavenumber=wavenumber, method="nearest", tolerance=0.01)) == pytest.approx(
        value, abs=5e-5
    )


def test_points_picked_by_hand_keep_their_order(faults):
    assert dsae.read(faults / "three_points.ptir")["name"].values.tolist() == ["cell 1", "cell 2", "cell 3"]


def test_spectra_and_their_axis_in_two_files(faults):
    image = dsae.read(faults / "bare_spectra.mat", wavenumbers=faults / "bare_axis.mat")
    assert image.shape == (6, 701)
    assert float(image[0].sel(wavenumber=1656)) == pytest.approx(0.6321, abs=5e-5)


@pytest.mark.parametrize("name", ["nan_co2.npz", "zero_tail.npz", "saturated.npz"])
def test_absorbance_with_lost_channels_is_read_as_it_is(faults, name):
    np.testing.assert_array_equal(dsae.read(faults / name), np.load(faults / name)["spectra"])


def test_the_absorbance_of_soil_is_read_as_it_is(faults):
    stored = np.loadtxt(faults / "soil_like.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(dsae.read(faults / "soil_like.csv"), stored.T[1:])


@pytest.mark.parametrize(("factor", "offset"), [(4, 0), (1, 0.3), (1, -0.05)])
def test_diamond_is_no_single_beam_at_any_thickness(faults, factor, offset):
    axis, values = np.loadtxt(faults / "diamond_like_co2_dip.csv", delimiter=",").T
    absorbance = factor * values + offset
    for stored in (absorbance, 100 * 10**-absorbance):
        np.savetxt("diamond.txt", np.column_stack([axis, stored]))
        np.testing.assert_allclose(dsae.read("diamond.txt")[0], absorbance, atol=1e-9)


@pytest.mark.parametrize("highest", [1800, 4000])
def test_every_scattered_cell_is_absorbance_if_its_heading_says_so(data, highest):
    for cell in dsae.read(data / "truth/cells.npz").sortby("wavenumber").sel(wavenumber=slice(highest)):
        labelled = cell.expand_dims("spectrum").assign_attrs(units="absorbance")
        assert to_absorbance(labelled, None).attrs["stored_units"] == "absorbance"


def test_a_table_of_a_real_image_reopens_the_same_way_up(data):
    raw = dsae.read(data / "formats/perkinelmer/4x4_pixel_PE_image.fsm")
    dsae.write(dsae.correct(raw), "result.csv")
    again = dsae.read("result.csv")
    assert again.attrs["origin"] == raw.attrs["origin"] == "lower"
    np.testing.assert_array_equal(again["y"], raw["y"])


def test_our_parsers_agree_with_libraries_where_those_work(data):
    import brukeropus
    import jcamp
    import spc_io
    import spectrochempy_omnic

    def stored(name, **options):
        return dsae.read(data / "formats" / name, "absorbance", **options).values

    opus = brukeropus.read_opus(data / "formats/peach_juice.0")
    for key in ("r", "r_2", "sm", "rf"):
        np.testing.assert_array_equal(stored("peach_juice.0", variable=key)[0], getattr(opus, key).y)
    with (data / "formats/POLYS.SPC").open("rb") as file:
        np.testing.assert_array_equal(stored("POLYS.SPC")[0], spc_io.SPC.from_bytes_io(file)[0].yarray)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name in ("sample1.spa", "wodger.spg"):
            np.testing.assert_array_equal(stored(name), spectrochempy_omnic.OMNICReader(data / "formats" / name).data)
    lines = (data / "formats/jcamp/jtpolys.jdx").read_text().splitlines()
    np.testing.assert_allclose(
        stored("jcamp/jtpolys.jdx")[0], jcamp.read(line.split("$$")[0] + "\n" for line in lines)["y"]
    )


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("faults/mosaic/m.dat", "give m.dmt, which has 32 × 32"),
        ("faults/mosaic/m.hdr", "give m.dmt, which has 32 × 32"),
        ("faults/envi_ix.hdr", "with wavenumbers="),
        ("faults/first_derivative.npz", "derivative"),
        ("faults/discrete12.npz", "too coarse"),
        ("faults/two_axes.csv", "column 3 is a second, different axis"),
        ("faults/neg.hdr", "lines as -6"),
        ("faults/truncated-chunk.zarr", "truncated or damaged"),
        ("formats/background.0", "single-beam"),
        ("formats/interfero.SPA", "interferogram"),
    ],
)
def test_refusals_name_their_cause(data, name, cause):
    with pytest.raises(dsae.InputError, match=cause):
        dsae.read(data / name).load()


MEASURE = """
import sys, time, dsae, h5py, openpyxl
dsae.read
for path in sys.argv[1:]:
    began = time.process_time()
    try:
        dsae.read(path)
    except dsae.InputError:
        print(time.process_time() - began)
status = open("/proc/self/status").read()
print(int(status.split("VmHWM:")[1].split()[0]) / 2**20)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read from /proc")
def test_tiny_files_that_claim_much_are_refused_quickly(faults):
    paths = [faults / name for name in ("big.h5", "big.jdx", "stray.xlsx")]
    output = subprocess.run([sys.executable, "-c", MEASURE, *paths], capture_output=True, text=True, check=True).stdout
    *seconds, gigabytes = map(float, output.split())
    assert len(seconds) == len(paths)
    assert max(seconds) < 5
    assert gigabytes < 1
