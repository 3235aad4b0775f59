"""Paths with commas, quotes and brackets in their names."""

from pathlib import Path

import pytest

from dsae.app.run.commands import Command
from dsae.cli.compose import compose
from dsae.prediction.settings import PredictSettings

NAMES = ["a, b", "'a', 'b'", '"a"', "[a]", "[a", "a]", "(a", "${a", "b}", "${output}", "a\\", " é ", "null", "007"]


def test_a_list_is_split_outside_quotes_and_interpolations():
    config = compose("predict", ["input=[a b, 'c, d',\"it's, e\",${oc.env:NO_SUCH_NAME,f},[1].npz]"])
    assert config["input"] == ["a b", "c, d", "it's, e", "f", "[1].npz"]


@pytest.mark.parametrize("name", ["a, b", "[a]", "'a'", "${output}"])
def test_the_name_of_a_file_that_exists_is_taken_whole(name):
    Path(name).touch()
    assert compose("predict", [f"input={name}"])["input"] == name
    assert compose("predict", [f"input=[{name}]"])["input"] == [name]


@pytest.mark.parametrize("name", NAMES)
def test_the_apps_command_is_read_back_unchanged(name):
    settings = PredictSettings.from_values(input=[name, *NAMES], output=name)
    assert compose("predict", Command(settings).arguments) == settings.as_dict()
