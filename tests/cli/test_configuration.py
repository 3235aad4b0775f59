"""Hydra's overrides, files and sweeps, as its users type them."""

import os
from pathlib import Path

import numpy as np
import pytest
import yaml

from dsae.cli.commands import COMMANDS
from dsae.cli.compose import compose, compose_runs
from dsae.cli.main import settings_without_hydra
from dsae.cli.overrides import read_request
from dsae.cli.settings import settings_for
from dsae.training.resuming import resumed_settings
from dsae.training.settings import TrainSettings

MINE = ["--config-dir", ".", "--config-name", "mine"]
AWKWARD = ["a b, c [1] é=(2).npz", r"C:\new\it's $5.npz", "out\\", '"a" #1.npz', "007", "true", "[x].npz"]


def write(name, text, encoding="utf-8"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding)


@pytest.mark.parametrize("name", ["a.npz", "007", "true", "1e3", "~/é/*.dat", r"C:\new\a-b.npz", "out/", "../a:b"])
def test_a_plain_line_means_the_same_without_hydra(name):
    arguments = ["input=first", f"input={name}", f"output={name}", f"model={name}", f"report={name}", "overwrite=true"]
    assert repr(settings_without_hydra("predict", arguments).as_dict()) == repr(compose("predict", arguments))


@pytest.mark.parametrize(
    "argument",
    ["input=null", "input=", "input", "input=[a,b]", "input=${output}", "input='a'", "overwrite=1", "n_jobs=2", "-m"],
)
def test_any_other_line_is_left_to_hydra(argument):
    assert settings_without_hydra("predict", ["output=a.npz", argument]) is None


def sweep(command, *arguments):
    return [run.settings.as_dict() for run in compose_runs(read_request(command, ["-m", *arguments]))]


@pytest.mark.parametrize(
    ("command", "arguments"),
    [
        ("predict", ["method=CRMieSC", "method.weights=null", r"output=\${x} é.npz", "model=general"]),
        ("train", ["data=measured", "data.files=[a b.dat,c.dat]", "model=paper", "output=m${seed}.safetensors"]),
        ("train", ["experiment=general", "trainer=ddp"]),
        ("analyze", ["~bands.ester", "bands.mine=[1,2]"]),
    ],
)
def test_printed_settings_read_back_the_same(cli, command, arguments):
    for flags, encoding in (([], "utf-8"), (["--resolve"], "utf-16")):
        write("mine.yaml", cli(command, *arguments, "--cfg", "job", *flags).out, encoding)
        assert compose(command, MINE) == compose(command, arguments)


def test_the_command_line_chooses_groups_over_a_printed_file(cli):
    write("mine.yaml", cli("train", "method.max_iter=3", "trainer.patience=2", "-c", "job").out)
    config = compose("train", ["-cd", ".", "-cn", "mine.yaml", "method=emsc", "trainer=ddp"])
    assert config["method"] == {"name": "emsc", "poly_order": 2, "interferents": [], "analytes": []}
    assert (config["trainer"]["strategy"], config["trainer"]["patience"]) == ("ddp", 2)
    assert compose("train", [*MINE, "method=me_emsc"])["method"]["max_iter"] == 3


@pytest.mark.parametrize(
    "text",
    [
        "method: {name: emsc}",
        "method: emsc",
        "defaults: [{method: emsc}]",
        "defaults: [predict, {override method: emsc}, _self_]",
        "defaults: [base]",
    ],
)
def test_a_file_needs_only_what_it_changes(text):
    write("base.yaml", "defaults: [{override method: emsc}]")
    write("mine.yaml", f"{text}\nformat: h5")
    write("input/notes.yaml", "a: 1")
    assert compose("predict", [*MINE, "input=a"]) == settings_for("predict", method="emsc", format="h5", input="a")


def test_a_folder_holds_groups_experiments_and_the_commands_own_file():
    write("lab/method/quick.yaml", "defaults: [me_emsc]\nmax_iter: 2")
    write("lab/experiment/Mine-1.yaml", "# @package _global_\ndefaults: [{override /method: quick}]\nformat: h5")
    write("lab/predict.yaml", "n_jobs: -1")
    config = compose("predict", ["--config-path=lab", "+experiment=Mine-1"])
    assert config == settings_for("predict", method={"name": "me_emsc", "max_iter": 2}, format="h5", n_jobs=-1)


def test_keys_are_added_removed_and_interpolated(cli, monkeypatch):
    monkeypatch.setenv("PLACE", "far")
    arguments = ["+tag=é 1", "+seed=4", "++init=null", "output=${oc.env:PLACE}/${tag}-${seed}", "~run_dir"]
    config = compose("train", ["experiment=general", *arguments, "~trainer.batch_size", "~trainer.weight_decay"])
    assert (config["output"], config["init"], config["run_dir"]) == ("far/é 1-4", None, None)
    assert config["trainer"]["batch_size"] is None
    assert "tag" not in config
    assert compose("analyze", ["bands={x:[1,2]}"])["bands"] == {"x": [1, 2]}
    assert compose("train", ["experiment=null"]) == settings_for("train")
    assert yaml.safe_load(cli("predict", "method=emsc", "-c", "job", "-p", "method").out)["poly_order"] == 2


def test_values_keep_their_released_spellings():
    arguments = ["data.families=fungi", "trainer.precision=32", "method.h=1", "preprocess={name:savgol}", "init="]
    config = compose("train", arguments)
    assert (config["data"]["families"], config["trainer"]["precision"], config["init"]) == (["fungi"], "32", None)
    assert config["preprocess"] == [{"name": "savgol"}]
    assert repr(config["method"]["h"]) == "1"


@pytest.mark.parametrize("name", AWKWARD)
def test_a_path_is_taken_as_typed(name):
    config = compose("predict", [f"input={name}", f"output={name}"])
    assert config["input"] == config["output"] == name


def test_sweeps_take_lists_ranges_groups_and_paths():
    runs = sweep("train", "seed=range(2)", "model=paper,optics", "output=a b/${model.name}${seed}", "~init")
    assert [run["output"] for run in runs] == ["a b/paper0", "a b/optics0", "a b/paper1", "a b/optics1"]
    runs = sweep("predict", "input='x, y.npz',é.npz,[a,b]", "output=${hydra:job.num}")
    assert [(run["input"], run["output"]) for run in runs] == [("x, y.npz", "0"), ("é.npz", "1"), (["a", "b"], "2")]


def test_a_sweep_finishes_around_a_bad_run_and_leaves_only_its_results(cli, axis, scattered):
    np.savez("a.npz", wavenumbers=axis, spectra=scattered[:3])
    arguments = ["input=absent.npz,a.npz", "method=emsc", "reference=protein", "output=out-${input}"]
    assert "1 of 2 runs finished" in cli("predict", "-m", *arguments, code=1).out
    assert sorted(os.listdir()) == ["a.npz", "out-a.npz"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("predict -m input=a,b output=o.npz", "both write o.npz"),
        ("predict -m input=a output=o.npz,link/o.npz", "both write"),
        ("predict -m input=a,b output=${input}.npz report=r.html", "both write r.html"),
        ("predict -m input=kept.npz,b output=${hydra:job.num}.npz report=kept.npz", "never replaced"),
        ("predict -cd . -cn good input=a output=good.npz overwrite=true", "never replaced"),
        ("predict +ouput=a", "did you mean output?"),
        ("predict ++method.max_itr=3 method=me_emsc", "did you mean method.max_iter?"),
        ("predict method.max_itr=3 method=me_emsc", "did you mean method.max_iter?"),
        ("predict ~reprot", "did you mean report?"),
        ("predict method.name=emsc", "write method=emsc"),
        ("predict output=${nope}.npz", "'nope' not found"),
        ("predict output=${output}", "cannot be filled in"),
        ("predict output=${a", "close it"),
        ("predict n_jobs=1,2", "add -m"),
        ("predict n_jobs=1.5", "must be a whole number"),
        ("predict n_jobs=true", "must be a whole number"),
        ("predict dask=3", "table"),
        ("predict experiment=general", "--config-dir"),
        ("predict --cfg", "expected one argument"),
        ("predict --cfg job -p methd", "did you mean method?"),
        ("predict -cd absent", "not a folder"),
        ("predict -cd . -cn absent", "no configuration absent"),
        ("predict -cd . -cn broken", 'broken.yaml", line'),
        ("predict -cd . -cn listed", "holds no settings"),
        ("predict -cd . -cn misspelt", "did you mean overwrite?"),
        ("predict -cd . -cn mistyped", "must be true or false"),
        ("predict -cd . -cn unchosen", "choose from crmiesc"),
        ("predict -cd . -cn circle", "includes itself"),
        ("simulate range=[a,b]", "[list] of numbers"),
        ("simulate -m seed=range(0)", "no runs"),
        ("simulate -m seed=0,-1 output=${seed}.npz", "not be negative"),
        ("analyze bands.CH2/CH3=[2800,2900]", "a / marks a ratio"),
        ("train data.files=a", "data=pure"),
        ("train -m seed=0,1 output=m${seed}.safetensors run_dir=run", "both write run"),
        ("train -m seed=0,1 output=m${seed}.safetensors trainer=ddp", "one device"),
    ],
)
def test_a_mistake_gets_one_line_before_anything_runs(cli, arguments, cause):
    files = {"good": "format: h5", "broken": "a: [1\nb: 2", "listed": "- 1", "misspelt": "overwite: true"}
    files |= {"mistyped": "overwrite: maybe", "unchosen": "method: {name: magic}", "circle": "defaults: [circle]"}
    for name, text in files.items():
        write(f"{name}.yaml", text)
    write("kept.npz", "")
    Path("good.npz").symlink_to("good.yaml")
    Path("link").symlink_to(".")
    before = sorted(os.listdir())
    (line,) = cli(*arguments.split(), code=1).err.splitlines()
    assert cause in line
    assert sorted(os.listdir()) == before


def test_a_resumed_run_needs_no_file_and_keeps_what_was_typed():
    then = settings_for("train", seed=5, model="paper", trainer={"batch_size": 8, "max_epochs": 2})
    now = TrainSettings.from_values(resume=True)
    assert resumed_settings(now, then, {"resume"}, set()).as_dict() == then | {"resume": True}
    from_file = TrainSettings.from_values(model="paper", trainer={"batch_size": 768, "max_epochs": 9})
    trainer = resumed_settings(from_file, then, set(), {"trainer.batch_size"}).trainer
    assert (trainer.batch_size, trainer.max_epochs) == (8, 9)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_names_the_flags(cli, command):
    assert "--multirun" in cli(command, "--help").out
