"""Each column of a table is an axis, a spectrum or a label, and an axis may repeat or reach the far infrared."""

from pathlib import Path

import makers
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import dsae

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")
AXIS = np.arange(1000.0, 1800.0, 4.0)
FORMS = pytest.mark.parametrize("form", ["comma", "semicolon", "space", "xlsx"])
BOTH_WAYS = pytest.mark.parametrize("in_rows", [False, True], ids=["columns", "rows"])
BOTH_ORDERS = pytest.mark.parametrize("order", [1, -1], ids=["rising", "falling"])


def spectra(axis, count=2):
    bands = sum(np.exp(-(((axis - centre) / 25) ** 2)) for centre in (1080, 1545, 1655, 2925))
    return (0.05 + np.linspace(0.3, 0.6, count)[:, None] * bands).round(5)


ROWS = spectra(AXIS)


def read(series, headings=None, form="comma", in_rows=False, **options):
    """Of a table with a column for each series, or a row. Short ones end in empty cells."""
    length = max(map(np.size, series))
    series = [np.full(length, values) if np.ndim(values) == 0 else np.asarray(values) for values in series]
    cells = [values.tolist() + [""] * (length - len(values)) for values in series]
    cells = [[heading, *values] for heading, values in zip(headings, cells, strict=True)] if headings else cells
    lines = cells if in_rows else list(zip(*cells, strict=True))
    if form == "xlsx":
        book = openpyxl.Workbook()
        for line in lines:
            book.active.append(line)
        book.save("table.xlsx")
        return dsae.read("table.xlsx", **options)
    delimiter = {"comma": ",", "semicolon": ";", "space": " "}[form]
    text = "\n".join(delimiter.join(map(str, line)) for line in lines)
    Path("table.csv").write_text(text.replace(".", ",") if form == "semicolon" else text, encoding="utf-8")
    return dsae.read("table.csv", **options)


def check(image, rows, axis):
    np.testing.assert_allclose(image, rows, atol=1e-7)
    np.testing.assert_allclose(image["wavenumber"], axis)


OTHER_AXES = {
    "finer": 900 + 1.5 * np.arange(200),
    "falling": AXIS[::-1],
    "far off": AXIS + 1800,
    "shorter": AXIS[50:120],
    "longer": 900 + 2.0 * np.arange(450),
    "shifted": AXIS + 0.5,
    "micrometres": np.linspace(5.5, 11, 200).round(4),
    "nanometres": np.linspace(5500, 11000, 200).round(1),
    "far infrared": 30 + 2.0 * np.arange(200),
    "with a gap": np.r_[AXIS[:100], AXIS[100:] + 1400],
}


@BOTH_WAYS
@pytest.mark.parametrize("headings", [None, ["wn", "ftir", "wn", "qcl"], ["X1", "Y1", "X2", "Y2"]])
@pytest.mark.parametrize("other", OTHER_AXES.values(), ids=OTHER_AXES)
def test_a_second_axis_is_named(other, headings, in_rows):
    with pytest.raises(dsae.InputError, match=f"{'line' if in_rows else 'column'} 3 is a second, different axis"):
        read([AXIS, ROWS[0], other, spectra(other)[1]], headings, in_rows=in_rows)


@BOTH_WAYS
def test_a_second_axis_in_the_order_of_a_laser_is_named(in_rows):
    other = np.random.default_rng(0).permutation(AXIS)[:40]
    with pytest.raises(dsae.InputError, match="3 is a second, different axis"):
        read([AXIS, ROWS[0], other, spectra(other)[1]], ["wn", "ftir", "wn", "qcl"], in_rows=in_rows)


@FORMS
def test_two_axes_side_by_side_are_named(form):
    with pytest.raises(dsae.InputError, match="column 2 is a second, different axis"):
        read([AXIS, OTHER_AXES["finer"], *ROWS], form=form)


@FORMS
@BOTH_WAYS
@pytest.mark.parametrize("again", [AXIS, (1e4 / AXIS).round(4), (1e7 / AXIS).round(1)], ids=["cm-1", "um", "nm"])
def test_the_same_axis_again_is_no_spectrum(again, in_rows, form):
    check(read([AXIS, ROWS[0], again, ROWS[1]], ["wn", "a", "axis", "b"], form, in_rows), ROWS, AXIS)


DRIFT = (25 + np.random.default_rng(0).normal(0, 0.1, len(AXIS))).round(2)
ONE_SPECTRUM = {
    "positions first": {"x": 12, "y": 7, "wavenumber": AXIS, "absorbance": ROWS[0], "temperature": 25},
    "positions last": {"wavenumber": AXIS, "absorbance": ROWS[0], "map_x": 1200.5, "map_y": 3400},
    "positions like wavenumbers": {"x": 500, "y": 700, "wavenumber": AXIS, "absorbance": ROWS[0]},
    "positions like absorbance": {"x": 0, "y": 0.5, "wn": AXIS, "cell": ROWS[0]},
    "named": {"sample": "cell", "replicate": 1, "dose": 0.5, "wavenumber": AXIS, "value": ROWS[0]},
    "unknown settings": {"wavenumber": AXIS, "absorbance": ROWS[0], "scans": 64, "aperture": 0.5},
    "drifting": {"wavenumber": AXIS, "absorbance": ROWS[0], "temperature": DRIFT},
    "drifting in kelvin": {"wavenumber": AXIS, "absorbance": ROWS[0], "T": DRIFT + 273},
    "other units first": {"nm": 1e7 / AXIS, "cm-1": AXIS, "eV": AXIS / 8065.54, "absorbance": ROWS[0]},
    "timed": {"time_s": 200 + 3.0 * np.arange(200), "wavenumber": AXIS, "absorbance": ROWS[0]},
    "cropped index": {"index": np.arange(300, 500), "wavenumber": AXIS, "absorbance": ROWS[0]},
    "mean and deviation": {"wavenumber": AXIS, "mean": ROWS[0], "sd": ROWS[1] / 30},
    "many labels": {"id": 4, "x": 1, "y": 2, "z": 3, "batch": 2, "wavenumber": AXIS, "absorbance": ROWS[0]},
}


@FORMS
@BOTH_ORDERS
@pytest.mark.parametrize("table", ONE_SPECTRUM.values(), ids=ONE_SPECTRUM)
def test_the_labels_of_one_spectrum_are_no_spectra(table, order, form):
    series = [values[::order] if np.ndim(values) else values for values in table.values()]
    check(read(series, list(table), form), ROWS[:1, ::order], AXIS[::order])


def test_labels_in_rows_and_without_headings():
    table = ONE_SPECTRUM["positions first"]
    check(read(list(table.values()), list(table), in_rows=True), ROWS[:1], AXIS)
    check(read(list(table.values())), ROWS[:1], AXIS)


def test_a_dead_spectrum_keeps_its_place():
    check(read([AXIS, ROWS[0], 0.0, ROWS[1]], ["wn", "a", "b", "c"]), [ROWS[0], 0 * AXIS, ROWS[1]], AXIS)


def test_a_large_constant_beside_several_spectra_is_a_label_unless_it_is_numbered():
    check(read([AXIS, *ROWS, 4711], ["wn", "a", "b", "patient"]), ROWS, AXIS)
    check(read([AXIS, *ROWS, 6.0], ["wn", "cell 1", "cell 2", "cell 3"]), [*ROWS, 0 * AXIS + 6], AXIS)


NAMES = np.repeat(["a", "b"], len(AXIS))
TWICE = np.tile(AXIS, 2)
LONG = {"sample": NAMES, "wavenumber": TWICE, "value": ROWS.ravel()}
LONG_TABLES = {
    "an index for each spectrum": {"": np.tile(np.arange(len(AXIS)), 2)} | LONG,
    "an index that skips": {"": np.arange(len(TWICE)) + np.repeat([50, 150], len(AXIS))} | LONG,
    "micrometres too": LONG | {"wavelength": (1e4 / TWICE).round(4)},
    "nanometres first": {"wavelength": (1e7 / TWICE).round(1)} | LONG,
    "a deviation": LONG | {"sd": ROWS.ravel() / 31},
    "melted by R": {"id": NAMES, "variable": [f"X{value:g}" for value in TWICE], "value": ROWS.ravel()},
    "the name last": {"k": TWICE, "A": ROWS.ravel(), "sample": NAMES},
}


@pytest.mark.parametrize("form", ["comma", "semicolon", "xlsx"])
@pytest.mark.parametrize("table", LONG_TABLES.values(), ids=LONG_TABLES)
def test_the_other_columns_of_a_long_table(table, form):
    image = read(list(table.values()), list(table), form)
    check(image, ROWS, AXIS)
    assert image["name"].values.tolist() == ["a", "b"]


def test_a_long_table_with_two_columns_of_spectra_is_refused():
    with pytest.raises(dsae.InputError, match="values in columns 3, 4: keep one"):
        read([*LONG.values(), ROWS.ravel() / 2], [*LONG, "corrected"])


@pytest.mark.parametrize(
    "heading", ["Pos{}", "{} Position (um)", "{}_coord", "{}/µm", "{} (microns)", "Stage{}", "pixel_{}"]
)
def test_the_headings_of_positions(heading):
    rows = spectra(AXIS, 6)
    y, x = np.divmod(np.arange(6), 3)
    image = read([x, y, *rows.T], [heading.format("X"), heading.format("Y"), *AXIS])
    check(image, rows.reshape(2, 3, -1), AXIS)


@pytest.mark.parametrize("temperature", [25, np.tile(DRIFT, 2)], ids=["constant", "drifting"])
def test_a_long_table_with_a_condition(temperature):
    series = [np.repeat(["a", "b"], len(AXIS)), np.tile(AXIS, 2), ROWS.ravel(), temperature]
    check(read(series, ["sample", "wavenumber", "absorbance", "temperature"]), ROWS, AXIS)


@pytest.mark.parametrize("corner", ["", "wavenumber"])
@pytest.mark.parametrize("numbers", [np.arange(160), np.arange(1, 301), 10 * np.arange(40), 2.5 * np.arange(400)])
def test_numbered_or_timed_spectra_are_no_axis(numbers, corner):
    axis = np.arange(1000.0, 2400.0, 4.0)
    rows = spectra(axis, len(numbers))
    check(read([axis, *rows], [corner, *numbers]), rows, axis)
    check(read([axis, *rows], [corner, *numbers], in_rows=True), rows, axis)


def test_positions_above_the_columns_are_no_axis():
    rows = spectra(AXIS, 120)
    y, x = 900 + 10 * np.array(np.divmod(np.arange(120), 10))
    columns = [[*place, *row] for *place, row in zip(x, y, rows, strict=True)]
    check(read([np.array(["X", "Y", *AXIS], object), *columns]), rows, AXIS)


def test_a_row_headed_percent_t_is_no_comment():
    check(read([AXIS, 100 * 10 ** -ROWS[0], 25], ["wavenumber", "%T", "temperature"], in_rows=True), ROWS[:1], AXIS)


def test_a_spectrum_above_the_axis_is_not_left_out_in_silence():
    with pytest.warns(dsae.InputWarning, match="line 1 has values, but is above the wavenumbers"):
        check(read([ROWS[0], AXIS, ROWS[1]], in_rows=True), ROWS[1:], AXIS)


def test_a_second_axis_below_the_first_is_named():
    with pytest.raises(dsae.InputError, match="line 201 starts a second axis"):
        read([np.r_[AXIS, AXIS + 1], ROWS.ravel()])


FAR = {
    "to 80": np.arange(80.0, 2000.0, 4.0),
    "mostly far": np.arange(30.0, 700.0, 2.0),
    "with a gap": np.r_[np.arange(40.0, 140.0, 2.0), np.arange(400.0, 1800.0, 4.0)],
    "one channel": np.arange(148.0, 1800.0, 4.0),
}


@BOTH_WAYS
@BOTH_ORDERS
@pytest.mark.parametrize("headings", [None, ["wavenumber", "a", "b"], ["", "a", "b"]])
@pytest.mark.parametrize("axis", FAR.values(), ids=FAR)
def test_an_axis_runs_into_the_far_infrared(axis, headings, order, in_rows):
    axis = axis[::order]
    check(read([axis, *spectra(axis)], headings, in_rows=in_rows, units="absorbance"), spectra(axis), axis)


def test_the_far_infrared_in_other_forms():
    axis = FAR["to 80"]
    rows = spectra(axis)
    check(read([1e4 / axis, *rows], ["wavelength (um)", "a", "b"]), rows, axis)
    long = [np.repeat(["a", "b"], len(axis)), np.tile(axis, 2), rows.ravel()]
    check(read(long, ["sample", "wavenumber", "absorbance"]), rows, axis)
    np.save("matrix.npy", np.vstack([axis, rows]).T)
    np.savez("pair.npz", w=axis, S=rows)
    for name in ("matrix.npy", "pair.npz"):
        check(dsae.read(name), rows, axis)


@BOTH_WAYS
@BOTH_ORDERS
def test_the_channel_at_zero_is_left_out(order, in_rows):
    axis = np.arange(0.0, 2000.0, 4.0)[::order]
    check(read([axis, *spectra(axis)], in_rows=in_rows), spectra(axis[axis > 0]), axis[axis > 0])


REPEATS = {
    "one in five": np.sort(np.r_[AXIS, AXIS[::5]]),
    "once": np.sort(np.r_[AXIS, AXIS[100]]),
    "at the ends": np.r_[AXIS[0], AXIS, AXIS[-1]],
    "all": np.repeat(AXIS, 2),
    "rounded": np.rint(np.arange(1000, 1800, 0.482)),
}


@BOTH_WAYS
@BOTH_ORDERS
@pytest.mark.parametrize("headings", [None, ["wavenumber", "a", "b"]])
@pytest.mark.parametrize("axis", REPEATS.values(), ids=REPEATS)
def test_repeated_wavenumbers_become_one_channel(axis, headings, order, in_rows):
    with pytest.warns(dsae.InputWarning, match="repeat the one before"):
        image = read([axis[::order], *spectra(axis[::order])], headings, in_rows=in_rows)
    check(image, spectra(np.unique(axis)[::order]), np.unique(axis)[::order])


def test_repeats_are_averaged_in_any_format():
    axis = REPEATS["one in five"]
    rows = spectra(axis)
    first = np.flatnonzero(np.diff(axis) == 0)
    rows[:, first] += 0.001
    rows[:, first + 1] -= 0.001
    np.savez("a.npz", wavenumbers=axis, spectra=rows)
    savemat("a.mat", {"w": axis, "S": rows})
    makers.envi("a", rows[None], axis)
    makers.table("a.dpt", axis[::-1], rows[:, ::-1])
    np.save("bare.npy", rows)
    for name in ("a.npz", "a.mat", "a.hdr", "a.dpt"):
        check(dsae.read(name).squeeze(), ROWS, AXIS)
    check(dsae.read("bare.npy", wavenumbers="a.dpt"), ROWS, AXIS)
    long = [np.repeat(["a", "b"], len(axis)), np.tile(axis, 2), rows.ravel()]
    check(read(long, ["sample", "wavenumber", "absorbance"]), ROWS, AXIS)


def test_pairs_of_columns_that_were_rounded_finer_than_the_noise():
    axis = np.arange(1000, 1800, 0.5)
    noisy = spectra(axis)[0] + np.random.default_rng(0).normal(0, 1e-4, len(axis))
    check(read([np.floor(axis), noisy]), [noisy.reshape(-1, 2).mean(1)], axis[::2])


def test_different_spectra_listed_by_wavenumber_are_not_averaged():
    with pytest.raises(dsae.InputError, match="occurs 2 times with different values"):
        read([np.repeat(AXIS, 2), ROWS.T.ravel()])


@BOTH_WAYS
def test_ranges_that_overlap_are_named(in_rows):
    axis = np.r_[AXIS[:120], AXIS[110:] + 1]
    with pytest.raises(dsae.InputError, match=r"wavenumber 1441 in .* 121 is repeated or out of order"):
        read([axis, *spectra(axis)], in_rows=in_rows)


def test_the_height_and_attenuation_of_a_probe_are_no_spectra(data):
    path = data / "faults/v1.2/probe_channels.txt"
    np.testing.assert_array_equal(dsae.read(path), np.loadtxt(path, skiprows=1)[None, :, 1])


@BOTH_WAYS
@pytest.mark.parametrize(
    "headings",
    [
        ["IR Amplitude (mV)", "PLL Frequency (kHz)", "Deflection (V)"],
        ["O-PTIR (mV)", "Phase (deg)", "DC (V)"],
        ["cell", "Height [nm]", "Laser power (mW)"],
        ["Amplitude", "Phase", "Topography"],
    ],
)
def test_nor_are_other_channels_beside_the_signal(headings, in_rows):
    others = np.random.default_rng(0).normal([[3], [0.5]], 0.1, (2, len(AXIS))).round(4)
    np.testing.assert_array_equal(read([AXIS, ROWS[0], *others], ["cm-1", *headings], in_rows=in_rows), ROWS[:1])


LABELS = {"Sample ID": ["s1", "s2"], "cell type": ["tumour", "stroma"], "status": ["ill", "well"]}


def labelled_table(layout):
    if layout == "long":
        keys = [np.repeat(values, len(AXIS)) for values in LABELS.values()]
        return read([*keys, np.tile(AXIS, 2), ROWS.ravel()], [*LABELS, "wavenumber", "absorbance"])
    form = "xlsx" if layout == "xlsx" else "comma"
    return read([*LABELS.values(), *ROWS.T], [*LABELS, *AXIS.tolist()], form, in_rows=layout == "columns")


@pytest.mark.parametrize("layout", ["rows", "columns", "long", "xlsx"])
@pytest.mark.parametrize("suffix", [".csv", ".tab", ".npz"])
def test_a_label_keeps_its_heading_also_in_a_result(layout, suffix):
    image = labelled_table(layout)
    dsae.write(dsae.correct(image, dsae.NoCorrection()), "out" + suffix)
    for each in (image, dsae.read("out" + suffix)):
        kept = [each[name].values.tolist() for name in ("Sample_ID", "cell_type", "status_label")]
        assert kept == list(LABELS.values())
        assert each["name"].values.tolist() == image["name"].values.tolist()


@pytest.mark.parametrize("layout", ["octavvs", "quasar", "saisir"])
def test_matlab_files_keep_labels_and_number_those_in_another_alphabet(layout):
    image = read([["a", "b"], ["c", "d"], *ROWS.T], ["细胞", "Type", *AXIS.tolist()], form="xlsx")
    dsae.write(image, "out.mat", layout=layout)
    back = dsae.read("out.mat")
    assert [back[name].values.tolist() for name in ("label_1", "Type")] == [["a", "b"], ["c", "d"]]


def test_a_square_matrix_needs_its_layout():
    square = spectra(AXIS, len(AXIS))
    np.savez("a.npz", spectra=square.T, wavenumbers=AXIS)
    with pytest.raises(dsae.InputError, match="as many spectra as channels: set layout="):
        dsae.read("a.npz")
    np.testing.assert_array_equal(dsae.read("a.npz", layout="columns"), square)


def test_a_label_that_is_also_the_name_is_written_once():
    dsae.write(labelled_table("rows"), "out.csv")
    assert Path("out.csv").read_text().startswith("Sample_ID,cell_type,status_label,1000.0,")
