"""Results as `.tab`. That Quasar opens them is tested in tests/quasar."""

import csv
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dsae
from dsae import InputError, Status


@pytest.fixture
def result(cells_file, general):
    image = dsae.read(cells_file)[4:10, 3:12].assign_attrs(origin="lower")
    result = dsae.correct(image.assign_coords(y=[9, 8, 6, 5, 4, 3], x=np.arange(9) * 2.5), general)
    assert {Status.OK, Status.BACKGROUND} <= set(result["status"].values.flat)
    dsae.write(result, "out.tab")
    return result


def table(name="out.tab"):
    with open(name, encoding="utf-8", newline="") as file:
        return list(csv.reader(file, delimiter="\t"))


def rewrite(change):
    Path("out.tab").write_text("\n".join(change(Path("out.tab").read_text().splitlines())))


def assert_whole(result, name="out.tab"):
    back = dsae.read(name)
    assert back.dtype == result["spectra"].dtype
    for key, values in result.variables.items():
        np.testing.assert_array_equal((back if key == "spectra" else back[key]).values.astype(values.dtype), values)
    assert back.attrs.items() >= (result.attrs | {"source": name}).items()


def test_maps_are_metas_and_background_is_missing(result):
    names, _, roles, *rows = table()
    assert names[:7] == ["map_x", "map_y", "scale", "trust", "status", "other_slide", "region"]
    assert roles.count("meta") == 7
    np.testing.assert_array_equal(np.array(names[7:], float), result["wavenumber"])
    assert [row[4] for row in rows] == [Status(code).label for code in result["status"].values.flat]
    for row in rows:
        assert (set(row[7:]) == {"nan"}) == (row[4] == "background")
    assert_whole(result)


@pytest.mark.parametrize(
    "part", [{"y": [0], "x": [0]}, {"y": [2]}, {"x": [0, 1, 5]}, {"wavenumber": slice(None, None, -1)}]
)
def test_any_part_of_an_image_is_read_back_whole(result, part):
    dsae.write(result.isel(part), "part.tab")
    assert_whole(result.isel(part), "part.tab")


@pytest.mark.parametrize(
    "steps", [[], ["normalise"], ["baseline"], ["denoise"], [{"name": "remove", "compounds": ["paraffin"]}]]
)
@pytest.mark.filterwarnings("ignore::dsae.InputWarning")
def test_background_is_missing_after_steps_and_beside_a_gap(cells_file, general, steps):
    image = dsae.read(cells_file)[::2, ::2]
    result = dsae.correct(image.where(abs(image["wavenumber"] - 2300) > 200), general, postprocess=steps)
    dsae.write(result, "out.tab")
    names, _, _, *rows = table()
    assert {row[-1] for row in rows if row[names.index("status")] == "background"} == {"nan"}
    assert_whole(result)


def test_names_that_other_tables_use_for_something_else_are_kept(result):
    names = ["time", "1650", "", "tab\there", "Total"]
    listed = xr.Dataset({"spectra": (("spectrum", "wavenumber"), result["spectra"].values[3, :5])})
    listed = listed.assign_coords(wavenumber=result["wavenumber"], name=("spectrum", names))
    dsae.write(listed, "list.tab")
    assert_whole(listed, "list.tab")


def test_channels_are_named_as_in_quasar_and_read_back_exactly(result):
    result = result.assign_coords(wavenumber=result["wavenumber"] + 1 / 3)
    dsae.write(result, "thirds.tab")
    assert table()[0][7] == "1000.000000"
    assert table("thirds.tab")[0][7] == "1000.333333"
    assert_whole(result, "thirds.tab")


def test_sorted_lines_keep_their_places(result):
    rewrite(lambda lines: lines[:3] + sorted(lines[3:]))
    back = dsae.read("out.tab").sel(x=result["x"], y=result["y"])
    np.testing.assert_array_equal(back, result["spectra"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda lines: lines[:-9], "has 45 spectra, and was written with 54"),
        (lambda lines: lines[:3], "has 0 spectra"),
        (lambda lines: [*lines[:-1], lines[-1][:200]], "line 57 has .* cells"),
        (lambda lines: [*lines[:-1], lines[-1] + "x"], "line 57 holds .*x', which is no number"),
        (lambda lines: [line.replace("dsae_format%22%3A%202", "dsae_format%22%3A%209") for line in lines], "upgrade"),
    ],
)
def test_damage_is_named(result, change, cause):
    rewrite(change)
    with pytest.raises(InputError, match=cause):
        dsae.read("out.tab")


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_a_result_that_was_saved_again_keeps_its_maps_and_loses_its_provenance(result, quoting):
    rows = [[cell.replace("nan", "") for cell in row] for row in table()]
    with open("out.tab", "w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t", quoting=quoting).writerows(rows)
    back = dsae.read("out.tab").sel(x=result["x"], y=result["y"])
    assert "method" not in back.attrs
    np.testing.assert_array_equal(back["status"], result["status"])
    np.testing.assert_allclose(back, result["spectra"].where(result["status"] != Status.BACKGROUND), rtol=1e-7)


def test_predict_writes_it_alone_and_in_a_batch(cli, cells_file):
    cli("predict", "input=cells.npz", "output=clean.tab")
    cli("predict", "input=[cells.npz]", "output=all/", "format=tab")
    np.testing.assert_array_equal(dsae.read("clean.tab"), dsae.read("all/cells.tab"))
    assert dsae.read("clean.tab").shape == (20, 28, 701)
