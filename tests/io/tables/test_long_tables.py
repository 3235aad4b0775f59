"""The compiled parser, which takes a large long table, beside reading cell by cell."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsae
from dsae.io.formats import delimited

AXIS = 1000 + 4.0 * np.arange(80)
VALUES = np.random.default_rng(0).lognormal(-4, 3, (6, len(AXIS))) % 1
ODD_CELLS = [
    *[
        "",
        " ",
        "nan",
        "NaN",
        "-nan",
        "NA",
        "#N/A",
        "-",
        "inf",
        "-Infinity",
        "1e999",
        "True",
        "1_2",
        "0x10",
        "1e",
        "1d5",
    ],
    *[
        "1,234",
        "1.234",
        "1.234,5",
        "1,5",
        "(0.5)",
        "\u22120.5",
        "\uff11",
        "+.5",
        "5.",
        " 7 ",
        "1 2",
        "1e 2",
        "\t1",
        "\x01",
    ],
    *['"', '""', '"1.5"', '"1,5"', '"1;"', '"a, b; c"', '"1\n"', '1"', ' "2"', '"3"4', "cell 1"],
]
LABELS = {
    "x,y": lambda i: [str(2.5 * (i % 3)), str(i // 3)],
    "sample": lambda i: [f"cell_{i}"],
    "id,temperature": lambda i: [str(7 + i), "21.5"],
    "group,name": lambda i: ["NA", f'"cell {i}, left; 007"'],
}


def rows_of(labels, values=VALUES):
    body = [
        [*LABELS[labels](i), str(w), str(v)] for i, row in enumerate(values) for w, v in zip(AXIS, row, strict=True)
    ]
    return [[*labels.split(","), "wavenumber", "absorbance"], *body]


def write(rows, delimiter=",", decimal="."):
    Path("long.csv").write_text("".join(delimiter.join(row).replace(".", decimal) + "\n" for row in rows), "utf-8")


def outcome():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = repr(dsae.read("long.csv", "absorbance").to_dict())
        except dsae.InputError as error:
            found = str(error)
    return found, {str(each.message) for each in caught}


@pytest.mark.parametrize(("delimiter", "decimal"), [",.", ";,", "\t.", " ."])
@pytest.mark.parametrize("labels", ["x,y", "sample", "id,temperature"])
def test_ordinary_tables_take_the_compiled_way_and_keep_every_digit(monkeypatch, labels, delimiter, decimal):
    monkeypatch.delattr(delimited, "from_grid")
    values = VALUES.copy()
    values[4, 7] = np.nan
    rows = rows_of(labels, values)
    write([["A title"], *rows[:300], [], *rows[300:]], delimiter, decimal)
    image = dsae.read("long.csv", "absorbance")
    np.testing.assert_array_equal(image, values.reshape((2, 3, -1) if labels == "x,y" else (6, -1)))
    np.testing.assert_array_equal(image["wavenumber"], AXIS)


@pytest.mark.parametrize("missing", ["", "nan"])
@pytest.mark.parametrize("channels", [20, 80])
def test_a_map_may_be_mostly_masked(missing, channels):
    values = np.where(np.arange(6)[:, None] < 4, np.nan, VALUES)
    rows = [row for i, row in enumerate(rows_of("x,y", values)) if not i or (i - 1) % len(AXIS) < channels]
    write([[cell.replace("nan", missing) for cell in row] for row in rows])
    np.testing.assert_array_equal(dsae.read("long.csv", "absorbance"), values[:, :channels].reshape(2, 3, -1))


@settings(max_examples=60)
@given(
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", "|."]),
    labels=st.sampled_from(list(LABELS)),
    end=st.sampled_from([[], [], [""]]),
    line=st.integers(0, VALUES.size),
    place=st.integers(-3, -1),
    change=st.sampled_from([*ODD_CELLS, "#1", "% 1"]).map(lambda cell: [cell])
    | st.sampled_from([[], ["1", "2"], [""]]),
)
def test_both_ways_give_the_same(marks, labels, end, line, place, change):
    rows = rows_of(labels)
    place %= len(rows[line])
    rows[line][place : place + 1] = change
    write([row + end for row in rows], *marks)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "from_long_text", lambda *_: None)
        plain = outcome()
    assert outcome() == plain
