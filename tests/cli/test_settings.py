"""The settings classes: they match `conf/`, Python agrees with the command line, and the runs take them."""

import importlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from dsae import InputError
from dsae.analysis.settings import AnalyzeSettings
from dsae.cli.commands import COMMANDS
from dsae.cli.compose import compose
from dsae.cli.settings import settings_class, settings_for
from dsae.io import conf
from dsae.io.settings import MethodSettings, NetworkSettings
from dsae.prediction.settings import PredictSettings
from dsae.training.settings import TrainSettings


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_has_the_keys_and_defaults_of_its_file(command):
    """A key without a field, or a field without a key, raises. The text tells 20 from 20.0."""
    assert repr(settings_class(command).from_values().as_dict()) == repr(conf.read_defaults(command))


@pytest.mark.parametrize("group", ["data", "model", "method", "trainer"])
def test_each_choice_has_the_keys_and_defaults_of_its_file(group):
    for choice in conf.choices(group):
        assert getattr(TrainSettings.from_values(**{group: choice}), group).as_dict() == conf.read_defaults(
            f"{group}/{choice}"
        )


@pytest.mark.parametrize(("group", "section"), [("method", MethodSettings), ("model", NetworkSettings)])
def test_every_key_of_a_shared_class_is_in_some_file(group, section):
    in_files = {key for choice in conf.choices(group) for key in conf.read_defaults(f"{group}/{choice}")}
    assert in_files == section.__annotations__.keys()


@pytest.mark.parametrize(
    ("command", "given", "typed"),
    [
        ("predict", {"ouput": "a"}, "ouput=a"),
        ("predict", {"n_jobs": 1.5}, "n_jobs=1.5"),
        ("predict", {"overwrite": "maybe"}, "overwrite=maybe"),
        ("predict", {"dask": {"workers": -2}}, "dask.workers=-2"),
        ("predict", {"method": "magic"}, "method=magic"),
        ("predict", {"method": {"name": "emsc", "poly_ordr": 1}}, "method=emsc method.poly_ordr=1"),
        ("train", {"data": {"files": "a"}}, "data.files=a"),
        ("train", {"trainer": {"batch_size": 1}}, "trainer.batch_size=1"),
        ("simulate", {"count": 0}, "count=0"),
        ("simulate", {"range": [1, 2, 3]}, "range=[1,2,3]"),
        ("analyze", {"bands": {"x": [1]}}, "bands.x=[1]"),
        ("app", {"port": 70000}, "port=70000"),
    ],
)
def test_python_and_the_command_line_refuse_in_the_same_words(command, given, typed):
    with pytest.raises(InputError) as from_python:
        settings_for(command, **given)
    with pytest.raises(InputError) as from_line:
        compose(command, typed.split())
    assert str(from_python.value) == str(from_line.value)


def test_text_from_the_environment_is_read_as_a_number_or_a_switch(monkeypatch):
    monkeypatch.setenv("N", "3")
    monkeypatch.setenv("YES", "True")
    typed = ["seed=${oc.env:N}", "resume=${oc.env:YES}", "method.weights=[${oc.env:N}]", "output=${oc.env:N}"]
    assert compose("train", typed) == settings_for("train", seed=3, resume=True, method={"weights": [3]}, output="3")


def test_paths_tuples_and_arrays_become_plain_values():
    settings = AnalyzeSettings.from_values(input=(Path("a"), "b"), pca=np.int64(2), roi=np.eye(2, dtype=int))
    assert repr((settings.input, settings.pca, settings.roi)) == "(['a', 'b'], 2, [[1, 0], [0, 1]])"


def test_a_band_that_was_removed_stays_out_when_the_run_takes_the_dictionary():
    values = settings_for("analyze", input="a", bands={"ester": None})
    bands = AnalyzeSettings.for_run(values).bands
    assert "lipid" in bands
    assert "ester" not in bands


@pytest.mark.parametrize(
    ("command", "module", "function"),
    [
        ("predict", "dsae.prediction.predict", "predict_files"),
        ("train", "dsae.training.train", "train_model"),
        ("simulate", "dsae.cli.simulate", "simulate_file"),
        ("analyze", "dsae.analysis.analyze", "analyze_files"),
        ("evaluate", "dsae.cli.evaluate", "evaluate_correctors"),
        ("export", "dsae.cli.export", "export_model"),
    ],
)
def test_a_run_says_what_it_lacks(command, module, function):
    run = getattr(importlib.import_module(module), function)
    with pytest.raises(InputError, match=r"^(in|out)put is missing: add it"):
        run(settings_class(command).from_values())


def test_a_run_checks_settings_that_were_changed(cells_file):
    from dsae.prediction.predict import predict_files

    settings = PredictSettings.from_values(input=cells_file, method="emsc", reference="protein", output="a.npz")
    assert predict_files(settings).written == [Path("a.npz")]
    with pytest.raises(InputError, match="n_jobs must be a whole number"):
        predict_files(replace(settings, n_jobs="two"))
