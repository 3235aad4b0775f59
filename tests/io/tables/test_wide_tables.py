"""Tables with many columns."""

from pathlib import Path

import numpy as np
import pytest

import dsae

WIDTH = 40
AXIS = 1000 + 2.0 * np.arange(WIDTH)
VALUES = np.random.default_rng(0).lognormal(-4, 3, (WIDTH, WIDTH)) % 1


def write(delimiter=",", decimal=".", odd="nan"):
    rows = [
        ["name", *map(str, AXIS)],
        *([f'"cell {i}, left"', *map(str, row)] for i, row in enumerate(VALUES)),
    ]
    rows[30][20] = odd
    Path("wide.csv").write_text("\n".join(delimiter.join(row).replace(".", decimal) for row in rows))


@pytest.mark.parametrize(("delimiter", "decimal"), [",.", ";,", "\t.", " ."])
def test_every_digit_is_kept(delimiter, decimal):
    write(delimiter, decimal)
    image = dsae.read("wide.csv", "absorbance")
    expected = VALUES.copy()
    expected[29, 19] = np.nan
    np.testing.assert_array_equal(image, expected)
    assert image["name"][-1] == "cell 39, left"


def test_a_bad_cell_in_the_middle_is_named():
    write(odd="0.1x")
    with pytest.raises(dsae.InputError, match=r"line 31, column 21 holds '0\.1x'"):
        dsae.read("wide.csv", "absorbance")
