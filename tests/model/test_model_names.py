"""One list names the pretrained models."""

import pytest

import dsae
from dsae.io.files import bundled
from dsae.model.names import PRETRAINED, SHIPPED


def test_the_shipped_names_are_those_of_the_files():
    assert SHIPPED.keys() == {path.stem for path in bundled("checkpoints").glob("*.safetensors")}


@pytest.mark.parametrize("command", ["predict", "train", "evaluate", "export"])
def test_a_new_name_reaches_the_help(cli, monkeypatch, command):
    monkeypatch.setitem(PRETRAINED, "made-up", "for moon rock")
    assert ["made-up", "for moon rock"] in [line.split(maxsplit=1) for line in cli(command, "--help").out.splitlines()]


@pytest.mark.parametrize("load", [dsae.DSAE.pretrained, dsae.DSAE.load])
def test_a_new_name_reaches_the_errors(monkeypatch, load):
    monkeypatch.setitem(PRETRAINED, "made-up", "for moon rock")
    with pytest.raises(dsae.InputError, match=r"general, .*made-up"):
        load("mistyped")


@pytest.mark.parametrize("name", ["general-1", "general-2", "transflection-1"])
def test_a_retired_name_says_where_its_file_is(cli, cells_file, name):
    where = f"checkpoints/{name}.safetensors from release 1.2.0"
    assert where in cli("predict", "input=cells.npz", "output=out.npz", f"model={name}", code=1).err
    with pytest.raises(dsae.InputError, match=where):
        dsae.DSAE.pretrained(name)
