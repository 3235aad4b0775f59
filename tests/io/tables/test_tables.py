"""Reading spectra from text tables and workbooks."""

import csv
import io
from pathlib import Path

import makers
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsae

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")
AXIS = np.arange(990.0, 1020.0, 2.5)
ROWS = np.random.default_rng(0).uniform(-0.05, 0.3, (3, len(AXIS))).round(4)
NAMES = ["célula", "HeLa_3", "1_2"]
CLEAN = [["wavenumber", *NAMES], *np.column_stack([AXIS, ROWS.T]).tolist()]


def read(text, name="table.csv", **options):
    Path(name).write_text(text, encoding="utf-8")
    return dsae.read(name, **options)


@pytest.mark.parametrize(
    ("heading", "encoding", "is_kept"),
    [
        ("Größe (µm)", "cp1252", True),
        ("α-helix (cm⁻¹)", "utf-8", True),
        ("吸光度（１）", "shift_jis", False),
        ("Поглощение", "cp1251", False),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_every_code_page_keeps_the_numbers(heading, encoding, is_kept):
    Path("a.csv").write_bytes(joined([[CLEAN[0][0], heading, *NAMES[1:]], *CLEAN[1:]]).encode(encoding))
    image = dsae.read("a.csv")
    np.testing.assert_array_equal(image, ROWS)
    assert (image["name"][0] == heading) == is_kept


def joined(cells):
    return "\n".join(",".join(map(str, row)) for row in cells)


@settings(max_examples=300)
@given(
    in_rows=st.booleans(),
    descending=st.booleans(),
    delimiter=st.sampled_from([",", ";", "\t", " ", "|"]),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    before=st.sampled_from(["", "Run 7, 12 µm aperture\n\n", "# exported 2024\n", "sep=;\n", "2024\n"]),
    after=st.sampled_from(["", "\n\n", "# the end\n", "Checked by the lab\n"]),
    trailing=st.booleans(),
    suffix=st.sampled_from([".csv", ".CSV", ".txt", ".DAT"]),
)
def test_tables_as_people_save_them(
    in_rows, descending, delimiter, decimal, encoding, ending, before, after, trailing, suffix
):
    order = -1 if descending else 1
    cells = [CLEAN[0], *CLEAN[1:][::order]]
    text = io.StringIO()
    for row in zip(*cells, strict=True) if in_rows else cells:
        csv.writer(text, delimiter=delimiter, lineterminator="\n").writerow(
            [str(cell).replace(".", decimal) for cell in row] + [""] * trailing
        )
    Path(f"table{suffix}").write_bytes((before + text.getvalue() + after).replace("\n", ending).encode(encoding))
    image = dsae.read(f"table{suffix}")
    np.testing.assert_array_equal(image, ROWS[:, ::order])
    np.testing.assert_array_equal(image["wavenumber"], AXIS[::order])
    assert image["name"].values.tolist() == NAMES


@pytest.mark.parametrize(
    "cells",
    [
        [["", *CLEAN[0]], *([i, *row] for i, row in enumerate(CLEAN[1:]))],
        [[row[0], row[1], row[0], row[2], row[0], row[3]] for row in CLEAN],
        [[*row, "note" if i == 0 else "fine"] for i, row in enumerate(CLEAN)],
        [*CLEAN[:5], [], CLEAN[0], *CLEAN[5:], ["Total", 1, 2, 3]],
        [["# " + str(AXIS[0]), *AXIS[1:]], *ROWS],
        [[f"{value} cm-1" for value in AXIS], *ROWS],
        [AXIS, *([name, *row] for name, row in zip(NAMES, ROWS, strict=True))],
        [["id", "dose", *AXIS], *([1001 + i, 0.5 * i, *row] for i, row in enumerate(ROWS))],
    ],
    ids=["index", "xy-pairs", "labels", "repeats", "numpy-header", "units", "r-style", "numbered-samples"],
)
def test_extra_cells_are_not_taken_for_spectra(cells):
    image = read(joined(cells))
    np.testing.assert_array_equal(image, ROWS)
    np.testing.assert_array_equal(image["wavenumber"], AXIS)


def test_a_row_of_dashes_for_units_does_not_replace_the_names():
    assert read(joined([CLEAN[0], ["-", "-", "", "-"], *CLEAN[1:]]))["name"].values.tolist() == NAMES


def test_thousands_marks():
    np.testing.assert_array_equal(
        read("1.000,5;0,25\n1.002,5;0,125\n1.004,5;-0,1")["wavenumber"], [1000.5, 1002.5, 1004.5]
    )
    np.testing.assert_array_equal(read("1,000\t0.25\n1,002\t0.125\n1,004\t-0.1")["wavenumber"], [1000, 1002, 1004])


def changed(row, column, value):
    cells = [list(line) for line in CLEAN]
    cells[row][column] = value
    return cells


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (joined(changed(4, 2, "0.1x")), "line 5, column 3 holds '0.1x'"),
        (joined(changed(1, 0, "n/a")), "line 2 has values"),
        (joined(changed(6, 0, "")), "line 7 has values"),
        (joined(changed(-1, 0, "about 1017")), "line 13 has values"),
        (joined(zip(*changed(1, 0, "NaN"), strict=True)), "column 2 has values"),
        (joined(zip(*changed(5, 0, "oops"), strict=True)), "column 6 has values"),
        (joined(changed(3, 0, AXIS[1])), "repeated or out of order"),
        (joined([*CLEAN[:-1], CLEAN[-1][:2]]), "line 13 has 2 cells"),
        (joined([["", 1001, 1002, 1003], *CLEAN[1:]]), "layout="),
        (joined([[row[0], row[1], row[0] + 1, row[2]] for row in CLEAN[1:]]), "second, different axis"),
        ("1000,5,0,25\n1002,5,0,31\n1004,5,0,28", "decimal commas cannot be told"),
        (joined(ROWS), "no row or column"),
    ],
)
def test_what_cannot_be_accounted_for_is_named(text, cause):
    with pytest.raises(dsae.InputError, match=cause):
        read(text)


def test_the_layout_settles_a_tie():
    np.testing.assert_array_equal(read(joined([["", 1001, 1002, 1003], *CLEAN[1:]]), layout="columns"), ROWS)


def test_pixels_out_of_order_and_with_holes_are_placed_by_their_coordinates():
    places = [(30.02, 5), (10, 7), (10.01, 5)]
    image = read(
        joined([["map_x", "map_y", *AXIS], *([*place, *row] for place, row in zip(places, ROWS, strict=True))])
    )
    assert image.shape == (2, 2, len(AXIS))
    np.testing.assert_array_equal([image[0, 1], image[1, 0], image[0, 0]], ROWS)
    assert image[1, 1].isnull().all()


def test_a_workbook():
    book = openpyxl.Workbook()
    book.active.append(["Notes on the run"])
    sheet = book.create_sheet("Data")
    for row in [["Title"], [], *CLEAN]:
        sheet.append(row)
    book.save("book.XLSX")
    np.testing.assert_array_equal(dsae.read("book.XLSX"), ROWS)
    book.copy_worksheet(sheet)
    book.save("book.XLSX")
    with pytest.raises(dsae.InputError, match="variable="):
        dsae.read("book.XLSX")


@pytest.fixture
def absorbance(axis):
    return 0.05 + 0.6 * np.array([dsae.reference_spectrum(name, axis) for name in ("protein", "fungi")])


@pytest.mark.parametrize("factor", [1, 100])
def test_transmittance_is_converted_and_unusable_values_are_counted(axis, absorbance, factor):
    stored = factor * 10**-absorbance
    stored[0, 160:163] = 0, -0.001, 0
    makers.table("t.dat", axis, stored)
    with pytest.warns(dsae.InputWarning, match="transmittance was converted to absorbance; 3 values"):
        image = dsae.read("t.dat")
    np.testing.assert_allclose(image[:, ::-1], np.where(stored > 0, absorbance, np.nan), atol=1e-9)


def test_other_quantities_are_refused_by_name_and_doubt_asks(axis, absorbance):
    for stored, cause in [
        (np.gradient(np.gradient(absorbance, axis=1), axis=1), "derivative"),
        (3000 * absorbance, "single-beam or Raman"),
        (0.8 + 0.01 * np.sin(axis / 50)[None], "set units="),
    ]:
        makers.table("t.dat", axis, stored)
        with pytest.raises(dsae.InputError, match=cause):
            dsae.read("t.dat")
    with pytest.raises(dsae.InputError, match="holds Raman data"):
        read(joined([["Raman shift", *NAMES], *CLEAN[1:]]))


@pytest.mark.parametrize(("label", "units", "constant"), [("Wavelength (µm)", "um", 1e4), ("nm", "nm", 1e7)])
def test_wavelengths_are_converted_when_known_and_refused_when_not(axis, absorbance, label, units, constant):
    cells = np.column_stack([constant / axis, absorbance.T])
    np.testing.assert_allclose(read(joined([[label, "a", "b"], *cells]))["wavenumber"], axis)
    with pytest.raises(dsae.InputError, match=f"axis_units={units}"):
        read(joined(cells))
    np.testing.assert_allclose(read(joined(cells), axis_units=units)["wavenumber"], axis)


def test_transmittance_above_1_or_near_0_is_never_taken_for_absorbance(axis, absorbance):
    makers.table("t.dat", axis, 10 ** (0.15 - np.tile(absorbance, (3, 1))))
    np.testing.assert_allclose(dsae.read("t.dat")[:2, ::-1], absorbance - 0.15, atol=1e-9)
    makers.table("t.dat", axis, 10 ** -(absorbance + 1))
    np.testing.assert_allclose(dsae.read("t.dat")[:, ::-1], absorbance + 1, atol=1e-9)
    makers.table("t.dat", axis, 100 * 10 ** -(absorbance + 1.5))
    with pytest.raises(dsae.InputError, match="set units="):
        dsae.read("t.dat")


def test_a_named_row_with_no_values_keeps_its_place():
    cells = [list(row) for row in zip(*CLEAN, strict=True)]
    cells[2][1:] = [""] * len(AXIS)
    image = read(joined(cells))
    assert image["name"].values.tolist() == NAMES
    np.testing.assert_array_equal(image, ROWS * [[1], [np.nan], [1]])


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#NV", "#REF!", "#NAME?", "#WERT!"])
def test_a_spreadsheets_error_for_the_first_wavenumber_is_not_a_comment_mark(error):
    spectra = np.exp(-(((AXIS - 1005) / 20) ** 2)) * np.array([[0.2], [0.5], [0.9]])
    with pytest.raises(dsae.InputError, match=r"column 1 has values, but its heading '#.*' is no wavenumber"):
        read(joined([[error, *AXIS[1:]], *spectra]), units="absorbance")
    named = [[name, *spectrum] for name, spectrum in zip(NAMES, spectra, strict=True)]
    np.testing.assert_allclose(read(joined([[error, *AXIS], *named]), units="absorbance"), spectra, rtol=1e-6)
