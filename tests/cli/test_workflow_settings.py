"""Plain settings, and the small files that they name."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dsae
from dsae.analysis.side_files import read_labels, read_mask, read_names
from dsae.cli.commands import COMMANDS
from dsae.cli.compose import compose
from dsae.cli.settings import settings_for
from dsae.io.conf import choices


def test_plain_settings_are_those_of_the_command_line():
    for command in COMMANDS:
        assert settings_for(command) == compose(command, [])
    for group in ("data", "model", "trainer", "method"):
        for name in choices(group):
            assert settings_for("train", **{group: name}) == compose("train", [f"{group}={name}"])
    given = settings_for("train", seed=2, data={"name": "measured", "filter": {"silent": 0.3}})
    assert given == compose("train", ["seed=2", "data=measured", "data.filter.silent=0.3"])


@pytest.mark.parametrize("given", [{"ouput": "a.npz"}, {"method": "magic"}, {"dask": {"wrokers": 2}}])
def test_an_unknown_setting_is_refused(given):
    with pytest.raises(dsae.InputError, match=r"choose from|did you mean"):
        settings_for("predict", **given)


def test_names_with_a_trailing_comma_give_two_regions(cli, cells_file, data):
    cli("analyze", "input=cells.npz", "output=out", "clusters=3", f"names={data / 'faults/names-trailing-comma.csv'}")
    assert list(np.load("out/cells.maps.npz")["region_names"]) == ["nucleus", "cytoplasm"]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("cluster;name;;\n1;cell wall;;\n2;;;\n;;;\n", "cell wall"),
        ('"1","nucleus, dense",\n', "nucleus, dense"),
        ("1\tnucleus\t\t\n", "nucleus"),
        ("1 , nucleus ,\n", "nucleus"),
        ("# mine\n1: nucleus, dense\n", "nucleus, dense"),
        ("1 cell wall\n", "cell wall"),
    ],
)
def test_names_open_as_people_save_them(text, name):
    Path("names.csv").write_text(text)
    assert read_names("names.csv") == {1: name}


def test_a_spreadsheets_padding_is_no_part_of_a_label_or_a_mask():
    Path("labels.csv").write_text('a,\n"a"\nb;;\n,\n')
    Path("mask.csv").write_text("0,1,\n1,0,\n,,\n")
    assert list(read_labels(Path("labels.csv"))) == ["a", "a", "b"]
    assert read_mask(Path("mask.csv"), xr.DataArray(np.zeros((2, 2, 5)))).tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize("band", ["file", "allow_pickle", "region_names", "cluster", "PC1", "lipid_over_amide_I"])
def test_a_band_cannot_take_the_name_of_another_array(cli, cells_file, band):
    (line,) = cli("analyze", "input=cells.npz", "output=out", f"bands.{band}=[1500,1580]", code=1).err.splitlines()
    assert f"bands.{band}" in line
    assert not Path("out").exists()


@pytest.mark.parametrize("limits", ["5", "[1500]", "[a,b]", "null"])
def test_a_band_needs_two_numbers(cli, cells_file, limits):
    assert "two wavenumbers" in cli("analyze", "input=cells.npz", "output=out", f"bands.x={limits}", code=1).err
