"""The less usual forms of JCAMP-DX, MATLAB and PTIR files, and files that only look like one format."""

import shutil
from pathlib import Path

import h5py
import imitations
import makers
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import dsae
from dsae.io.text import read_whole

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")
AXIS = np.arange(1000.5, 1800.0, 4.0)
BANDS = sum(np.exp(-(((AXIS - centre) / 25) ** 2)) for centre in (1080, 1545, 1655))
ROWS = (0.05 + np.linspace(0.3, 0.6, 6)[:, None] * BANDS).round(4)
COUNTS = np.rint(1e4 * ROWS)


def read(text, name, encoding="utf-8", **options):
    Path(name).write_text(text, encoding=encoding)
    return dsae.read(name, **options)


def check(image, rows=ROWS, axis=AXIS):
    np.testing.assert_allclose(image, rows, atol=1e-6)
    np.testing.assert_allclose(image["wavenumber"], axis)


def pairs(axis=AXIS, values=ROWS[0], between="\t"):
    return "".join(f"{x}{between}{y}\n" for x, y in zip(axis, values, strict=True))


HEADER = "##TITLE=film 3\n##DATA TYPE=INFRARED SPECTRUM\n##XUNITS=1/CM\n##YUNITS={}\n"


@pytest.mark.parametrize("name", ["a.txt", "a.jdx", "a.csv", "a.ispd"])
@pytest.mark.parametrize("end", ["", "##END=\n"])
@pytest.mark.parametrize(("between", "decimal"), [("  \t", "."), (",", "."), (" ", ","), (";", ",")])
@pytest.mark.parametrize(("units", "values"), [("%T", 100 * 10 ** -ROWS[0]), ("ABS", ROWS[0]), ("Abs", ROWS[0])])
def test_plain_pairs_below_a_jcamp_header(units, values, between, decimal, end, name):
    image = read(HEADER.format(units) + pairs(AXIS, values, between).replace(".", decimal) + end, name)
    check(image, ROWS[:1])
    assert image.attrs["units_reason"].startswith("the file's unit field")
    assert image["name"].values.tolist() == ["film 3"]


def test_what_a_header_says_of_its_plain_table_holds():
    header = HEADER.format("ABS")
    check(read(header + pairs(), "a.txt", "utf-16"), ROWS[:1])
    check(read(header + "##YFACTOR=1e-4\n##XFACTOR=2\n" + pairs(AXIS / 2, COUNTS[0]), "a.txt"), ROWS[:1])
    check(read(header.replace("1/CM", "MICROMETERS") + pairs(1e4 / AXIS), "a.txt"), ROWS[:1])
    check(read(header + "\n".join(" ".join(map(str, row)) for row in [AXIS, *ROWS]), "a.txt", layout="rows"))
    for text, cause in [
        (header + "##NPOINTS=300\n" + pairs(), "200 points and claims 300"),
        (header.replace("INFRARED", "RAMAN") + pairs(), "Raman"),
        (HEADER.format("Power") + pairs(), "single-beam"),
        (header + pairs().replace("1008.5", "?!"), "line 7"),
        (header, "truncated"),
        (imitations.jcamp(COUNTS[0], AXIS, "XY")[:-200], "truncated"),
    ]:
        with pytest.raises(dsae.InputError, match=cause):
            read(text, "a.txt")


@pytest.mark.parametrize(
    ("name", "above"),
    [
        ("a.asp", ""),
        ("a.jdx", "aperture=10\n"),
        ("a.hdr", "aperture=10\n"),
        ("a.csv", "PEPE 1,sample\n"),
        ("a.csv", "Spectral Data File\n"),
        ("a.txt", "##NAMES=Quartz\n##LOCALITY=Here\n"),
    ],
)
def test_a_table_that_looks_like_another_format(name, above):
    check(read(above + pairs(between=","), name), ROWS[:1])


def test_hdf5_that_only_looks_like_ptir():
    with h5py.File("a.h5", "w") as file:
        file.attrs["DocType"] = "IR"
        file["Measurement/spectra"] = ROWS
        file["Measurement/wavenumbers"] = AXIS
    check(dsae.read("a.h5"))


def as_peaks(text):
    return text.replace("##XYPOINTS=", "##PEAK TABLE=").replace(", XYPOINTS", ", PEAKS")


@pytest.mark.parametrize(
    "axis",
    [
        AXIS,
        AXIS[::-1],
        np.rint(1000 + 1.929 * np.arange(200)),
        np.r_[AXIS[:100], AXIS[100:] + 900],
        1e4 / np.linspace(6, 10, 200),
    ],
    ids=["rising", "falling", "rounded", "cut", "even in um"],
)
def test_a_whole_spectrum_as_a_table_of_peaks(axis):
    check(read(as_peaks(imitations.jcamp(COUNTS[0], axis, "XY")), "a.jdx"), ROWS[:1], axis)
    check(read(as_peaks(imitations.jcamp_pages(COUNTS, axis, "XY")), "a.jdx"), ROWS, axis)


@pytest.mark.parametrize("count", [5, 60, 150])
def test_real_peaks_are_no_spectrum(count):
    peaks = np.sort(np.random.default_rng(0).choice(np.arange(600, 3600), count, replace=False))
    listed = as_peaks(imitations.jcamp(COUNTS[0, :count], peaks, "XY"))
    with pytest.raises(dsae.InputError, match="peak tables are not read"):
        read(listed, "a.jdx")
    check(read(listed + imitations.jcamp(COUNTS[0], AXIS), "a.jdx"), ROWS[:1])


@pytest.mark.parametrize("form", ["AFFN", "PAC", "SQZ", "DIFDUP", "XY"])
def test_jcamp_with_decimal_commas(form):
    check(read(imitations.jcamp(COUNTS[0], AXIS, form).replace(".", ",").replace(",,", ".."), "a.jdx"), ROWS[:1])
    check(read(imitations.jcamp_pages(COUNTS, AXIS, form).replace(".", ",").replace(",,", ".."), "a.jdx"))


@pytest.mark.parametrize("record", ["XYPOINTS=(XY..XY)", "PEAK TABLE=(XY..XY)", "XYDATA=(XY..XY)"])
@pytest.mark.parametrize("count", ["", "##NPOINTS=200\n"])
def test_commas_in_pairs_are_decimal_only_where_they_must_be(record, count):
    header = HEADER.format("ABSORBANCE") + count
    for between in (" ", ";", ", ", "\t"):
        check(
            read(f"{header}##{record}\n{pairs().replace('.', ',').replace(chr(9), between)}##END=", "a.jdx"), ROWS[:1]
        )
    whole = pairs(AXIS.astype(int), COUNTS[0].astype(int), ",")
    check(read(f"{header}##YFACTOR=0,0001\n##{record}\n{whole}##END=", "a.jdx"), ROWS[:1], AXIS - 0.5)


@pytest.mark.parametrize("record", ["XYPOINTS=(XY..XY)", "PEAK TABLE=(XY..XY)", "PEAK TABLE=(XY)"])
def test_pairs_in_brackets_or_with_nothing_but_commas(record):
    bracketed = "".join(f"({line})\n" for line in pairs(between=",").splitlines())
    for table in (bracketed, pairs(between=",").replace(".", ",")):
        check(read(f"{HEADER.format('ABSORBANCE')}##NPOINTS=200\n##{record}\n{table}##END=", "a.jdx"), ROWS[:1])


def cells(*values):
    array = np.empty(len(values), object)
    array[:] = values
    return array


TEXT = AXIS.astype(str)
CONTENTS = {
    "characters": {"DataMatrix": ROWS, "VariableName": TEXT, "SamplesName": list("abcdef")},
    "cells of text": {"X": ROWS, "labels": cells(*TEXT)},
    "cells of numbers": {"X": ROWS, "v": cells(*AXIS)},
    "with units": {"X": ROWS, "labels": np.char.add(TEXT, " cm-1")},
    "named, with commas": {"X": ROWS, "wavenumbers": np.char.replace(TEXT, ".", ",")},
    "in micrometres": {"X": ROWS, "labels": np.char.add((1e4 / AXIS).astype(str), " um")},
    "columns": {"X": ROWS.T, "labels": TEXT},
    "columns, unnamed": {"X": ROWS.T, "w": AXIS},
    "in a struct": {"X": ROWS, "info": {"wavenumbers": AXIS, "scans": 64}},
    "unnamed in a struct": {"X": ROWS, "info": {"axes": {"v": AXIS}}},
    "as text in a struct": {"X": ROWS, "info": {"v": TEXT}},
    "in another struct": {"data": {"X": ROWS}, "info": {"wn": AXIS}},
    "in a cell of a struct": {"set": {"data": ROWS, "axisscale": cells(np.arange(1.0, 7), AXIS)}},
    "in a table of cells": {"set": {"data": ROWS, "axisscale": cells(np.zeros(0), "", AXIS, "cm-1").reshape(2, 2)}},
    "one line of text": {"X": ROWS, "wn": "  ".join(TEXT)},
    "one line with commas": {"X": ROWS, "wn": ",".join(TEXT)},
    "names of a table": {"X": ROWS, "VariableNames": np.char.add("x", np.char.replace(TEXT, ".", "_"))},
    "for each row": {"spectra": ROWS, "wavenumbers": np.tile(AXIS, (6, 1))},
    "for each column": {"spectra": ROWS.T, "wavenumbers": np.tile(AXIS, (6, 1)).T},
    "saisir with commas": {"set": {"d": ROWS, "v": np.char.replace(TEXT, ".", ",")}},
    "in the matrix too": {"X": np.vstack([AXIS, ROWS]).T, "info": {"wn": AXIS}},
    "beside a matrix that has it": {"X": np.vstack([AXIS, ROWS]).T, "wn": AXIS},
}


@pytest.mark.parametrize("content", CONTENTS.values(), ids=CONTENTS)
def test_the_axis_of_a_matlab_file_is_found(content):
    savemat("a.mat", content)
    check(dsae.read("a.mat"))


def test_an_axis_as_text_or_in_a_group_in_other_formats():
    np.savez("a.npz", X=ROWS.reshape(2, 3, -1), labels=TEXT)
    check(dsae.read("a.npz"), ROWS.reshape(2, 3, -1))
    for name, axis in (("labels", TEXT.astype("S")), ("wavenumbers", TEXT.astype(object)), ("axes/wn", AXIS)):
        with h5py.File("a.h5", "w") as file:
            file["data/X"] = ROWS
            file[name] = axis
        check(dsae.read("a.h5"))


def test_one_spectrum_beside_an_unnamed_axis():
    savemat("a.mat", {"x": AXIS, "y": ROWS[0]})
    check(dsae.read("a.mat"), ROWS[:1])


def test_what_is_not_surely_the_axis_is_not_taken():
    savemat("a.mat", {"X": ROWS, "a": {"v": AXIS}, "b": {"v": AXIS + 100}})
    with pytest.raises(dsae.InputError, match="each of a/v, b/v could be its axis"):
        dsae.read("a.mat")
    savemat("a.mat", {"spectra": ROWS, "wn": AXIS + np.arange(6)[:, None]})
    with pytest.raises(dsae.InputError, match="each of its spectra has an axis of its own"):
        dsae.read("a.mat")
    savemat("a.mat", {"X": ROWS, "info": {"time": AXIS}})
    with pytest.raises(dsae.InputError, match="wavenumbers="):
        dsae.read("a.mat")


def workbook(path, lines):
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line)
    book.save(path)


def hdf5(path, name, values):
    with h5py.File(path, "w") as file:
        file[name] = values


AXIS_FILES = {
    "row.mat": lambda path: savemat(path, {"w": AXIS}),
    "named.mat": lambda path: savemat(path, {"wavenumbers": AXIS[:, None], "resolution": 4}),
    "text.mat": lambda path: savemat(path, {"w": TEXT}),
    "struct.mat": lambda path: savemat(path, {"info": {"w": AXIS, "samples": np.arange(6)}}),
    "spectra.mat": lambda path: savemat(path, {"w": AXIS, "S": ROWS}),
    "a.npy": lambda path: np.save(path, AXIS[None]),
    "a.npz": lambda path: np.savez(path, AXIS),
    "a.h5": lambda path: hdf5(path, "axes/w", AXIS),
    "a.xlsx": lambda path: workbook(path, [["wavenumber"], *AXIS[:, None].tolist()]),
    "column.txt": lambda path: np.savetxt(path, AXIS),
    "commas.txt": lambda path: Path(path).write_text("\n".join(TEXT).replace(".", ",")),
    "row.txt": lambda path: np.savetxt(path, AXIS[None]),
    "row.csv": lambda path: np.savetxt(path, AXIS[None], delimiter=","),
    "row.wn": lambda path: np.savetxt(path, AXIS[None]),
    "column.wn": lambda path: np.savetxt(path, AXIS),
    "headed.csv": lambda path: np.savetxt(path, AXIS, header="wavenumber", comments=""),
    "pandas.csv": lambda path: Path(path).write_text(",0\n" + pairs(range(len(AXIS)), AXIS, ",")),
    "um.csv": lambda path: np.savetxt(path, 1e4 / AXIS, header="wavelength (um)", comments=""),
    "spectrum.dpt": lambda path: Path(path).write_text(pairs()),
    "a.hdr": lambda path: makers.envi("a", ROWS[None], AXIS),
}


@pytest.mark.parametrize("name", AXIS_FILES)
def test_an_axis_from_a_file_of_its_own(name):
    AXIS_FILES[name](name)
    savemat("bare.mat", {"S": ROWS})
    np.savetxt("bare.csv", ROWS.T, delimiter=",")
    for bare in ("bare.mat", "bare.csv"):
        check(dsae.read(bare, wavenumbers=name))


def test_a_file_without_an_axis_is_named_as_the_cause():
    savemat("bare.mat", {"S": ROWS})
    savemat("other.mat", {"a": ROWS[0], "b": ROWS[1]})
    with pytest.raises(dsae.InputError, match=r"other\.mat: none of its arrays is an axis"):
        dsae.read("bare.mat", wavenumbers="other.mat")
    savemat("um.mat", {"w": 1e4 / AXIS})
    check(dsae.read("bare.mat", wavenumbers="um.mat", axis_units="um"))


STEPS = {"XStart": [AXIS[0]], "XIncrement": [4.0]}
AMPLITUDE = {"Label": "O-PTIR", "DataSignal": "//ZI/*/DEMODS/0/R"}
CUBE = ROWS.reshape(2, 3, -1)


def test_a_cube_of_ptir_studio_5_among_other_measurements():
    imitations.ptir_5(
        "a.ptir",
        ("CameraImage", np.zeros((90, 90, 4)), {}, {}),
        ("RamanHyperspectra", np.ones((500, 2, 3)), STEPS, {}),
        ("OPTIRHyperspectra", -CUBE.transpose(2, 0, 1), STEPS, {"Label": "O-PTIR Phase", "DataSignal": "Theta"}),
        ("OPTIRHyperspectra", CUBE.transpose(2, 0, 1), STEPS | {"ImageWidth": 6.0, "ImageHeight": 1.0}, AMPLITUDE),
    )
    image = dsae.read("a.ptir")
    assert image.chunks
    check(image, CUBE)
    np.testing.assert_allclose([*image["x"], *image["y"]], [0, 2, 4, 0, 0.5])


def test_points_of_ptir_studio_5_are_in_the_order_of_their_times():
    places = [{"Label": f"cell {i}", "PositionX": i**2, "PositionY": 7.0 * i} for i in range(6)]
    falling = {"XStart": AXIS[-1], "XIncrement": -4.0}
    points = [("OPTIRSpectrum", row[::-1], falling | place, {}) for row, place in zip(ROWS, places, strict=True)]
    imitations.ptir_5("a.ptir", *points)
    listed = dsae.read("a.ptir")
    check(listed, ROWS[:, ::-1], AXIS[::-1])
    assert listed["name"].values.tolist() == [place["Label"] for place in places]
    np.testing.assert_array_equal(listed["x"], np.arange(6) ** 2)


def test_ptir_studio_5_says_what_it_holds_instead():
    cubes = [("OPTIRHyperspectra", i * CUBE.transpose(2, 0, 1), STEPS | {"Label": f"map {i}"}, {}) for i in (1, 2)]
    for measurements, cause in [
        ([("OPTIRImage", np.ones((9, 9)), {}, {})], "no spectra, only OPTIRImage"),
        ([("RamanSpectrum", ROWS[0], STEPS, {})], "Raman"),
        (cubes, r"variable= \(map 1, map 2\)"),
    ]:
        imitations.ptir_5("a.ptir", *measurements)
        with pytest.raises(dsae.InputError, match=cause):
            dsae.read("a.ptir")
    check(dsae.read("a.ptir", variable="map 2"), 2 * CUBE)


def test_the_ptir_export_of_octavvs_and_its_copy():
    imitations.ptir_of_octavvs("a.ptir", ROWS[:, ::-1], AXIS[::-1], [0, 1, 2] * 2, [0] * 3 + [1] * 3)
    with h5py.File("a.ptir") as source, h5py.File("copy.ptir", "w") as copy:
        for name in source:
            copy.copy(source[name], copy)
    shutil.copy("a.ptir", "a.hdf")
    for name in ("a.ptir", "a.hdf", "copy.ptir"):
        check(dsae.read(name), CUBE[..., ::-1], AXIS[::-1])
    check(dsae.read("a.ptir", variable="Measurement4"), ROWS[3:4, ::-1], AXIS[::-1])


def test_a_stack_of_ptir_studio_5_is_an_image(data):
    image = dsae.read(data / "faults/v1.2/optir_stack.ptir")
    assert image.shape == (4, 6, 201)
    assert image.sel(wavenumber=1656).values[1, 2] == pytest.approx(0.4922, abs=5e-5)
    real = data / "formats/ptir5/optir-image-stack.ptir"
    with h5py.File(real) as file:
        (stored,) = (group["DATA"][()] for group in file["MEASUREMENTS"].values() if b"PTIR" in group.attrs["Label"])
    check(dsae.read(real), stored.transpose(1, 2, 0), np.arange(790, 1331, 30))


def ptir_cube(kind, **datasets):
    imitations.ptir_5("a.ptir", (kind, CUBE.transpose(2, 0, 1), STEPS, AMPLITUDE))
    with h5py.File("a.ptir", "a") as file:
        next(iter(file["MEASUREMENTS"].values())).update(datasets)
    return dsae.read("a.ptir")


@pytest.mark.parametrize("shape", [(2, 3), (6,)])
def test_the_unfinished_pixels_of_a_ptir_image_are_nan(shape):
    finished = np.arange(6) < 4
    with pytest.warns(dsae.InputWarning, match="only 4 of the image's 6 pixels"):
        image = ptir_cube("OPTIRHyperspectra", ComponentCompletion=finished.reshape(shape).astype("u1"))
    check(image, np.where(finished.reshape(2, 3, 1), CUBE, np.nan))


def test_a_stack_has_its_own_wavenumbers_and_its_unfinished_frames_are_nan():
    finished = np.arange(len(AXIS)) < 190
    uneven = AXIS - np.arange(len(AXIS)) % 2
    image = ptir_cube("OPTIRImageStack", ComponentCompletion=finished.astype("u1"), Wavenumber=uneven * finished)
    check(image, np.where(finished, CUBE, np.nan), np.where(finished, uneven, AXIS))
    with pytest.raises(dsae.InputError, match="does not fit its image"):
        ptir_cube("OPTIRImageStack", ComponentCompletion=np.ones(7, "u1"))


@pytest.mark.parametrize("text", ["file,group\ns0.dat,β\ns1.dat,α-helix\n", "1,Łódź\n2,Łódź\n"])
def test_a_short_file_in_utf_8_keeps_its_letters(text):
    Path("short.csv").write_bytes(text.encode())
    assert read_whole(Path("short.csv")) == text
