"""Folders that releases 1.0.0 and 1.1.0 made are known, and a change of method or model is named.

Each in `released/batches` is what its release wrote for `input=raw` and the settings below.
"""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT

import dsae
from dsae.model_names import SHIPPED
from dsae.networks import pretrained
from dsae.workflow.predict import revisions

RELEASED = ROOT / "tests/released"
INPUT_DATE = 1_700_000_000  # which the records of 1.0.0 depend on
CRMIESC = ["method=crmiesc", "reference=protein"]
RMIES = ["method=rmies_emsc", "reference=protein", "format=csv"]
EMSC = ["method=emsc", "reference=protein", "postprocess=[savgol,normalise]"]
UNCHANGED = [("1.0.0-emsc", EMSC), ("1.1.0-emsc", EMSC), ("1.1.0-crmiesc", CRMIESC), ("1.1.0-rmies-csv", RMIES)]
DONE = "0 corrected, 1 skipped"


@pytest.fixture
def rerun(cli):
    shutil.copytree(RELEASED / "batches", ".", dirs_exist_ok=True)
    os.utime("raw/cells.npz", (INPUT_DATE, INPUT_DATE))
    return lambda folder, *settings, code=0: cli("predict", "input=raw", f"output={folder}/", *settings, code=code)


def record_in(folder):
    (record,) = json.loads(Path(folder, ".dsae-batch.json").read_text()).values()
    return record


def maker_of(folder):
    """Today's name of the model, by the result's own checksum."""
    checksum = dsae.read(f"{folder}/cells.npz").attrs["model_sha256"]
    return [name for name in SHIPPED if dsae.DSAE.pretrained(name).model_.checksum() == checksum][-1]


@pytest.mark.parametrize(("folder", "settings"), UNCHANGED)
def test_results_of_an_unchanged_method_are_done(rerun, folder, settings):
    for _ in range(2):
        assert DONE in rerun(folder, *settings).out
    method = settings[0].removeprefix("method=")
    assert record_in(folder)["revisions"][method] == {"emsc": 1, "rmies_emsc": 2, "crmiesc": 3}[method]


def test_the_change_of_crmiesc_is_named_for_large_images_alone(rerun, monkeypatch):
    count = dsae.read("raw/cells.npz")[..., 0].size
    first, latest = revisions.CHANGED_IN["crmiesc"]
    assert latest.only_above_spectra == 128 * 128
    monkeypatch.setitem(revisions.CHANGED_IN, "crmiesc", (first, latest._replace(only_above_spectra=count - 1)))
    assert "revision 2 of crmiesc, whose results changed in dsae 1.2.0" in rerun("1.1.0-crmiesc", *CRMIESC, code=1).err
    monkeypatch.setitem(revisions.CHANGED_IN, "crmiesc", (first, latest._replace(only_above_spectra=count)))
    assert DONE in rerun("1.1.0-crmiesc", *CRMIESC).out


@pytest.mark.parametrize(("folder", "settings"), UNCHANGED)
def test_what_is_skipped_as_done_is_what_this_code_makes(rerun, folder, settings):
    rerun("new", *settings)
    (released,) = Path(folder).glob("cells.*")
    expected = dsae.read(released).values
    advice = "this method's results have changed: add the release to CHANGED_IN"
    tolerance = 2e-3 * np.nanmax(expected)
    np.testing.assert_allclose(dsae.read(f"new/{released.name}"), expected, atol=tolerance, err_msg=advice)


@pytest.mark.parametrize(
    ("folder", "settings"),
    [("1.0.0-crmiesc", CRMIESC), ("1.0.0-crmiesc-rerun-by-1.1.0", CRMIESC), ("1.0.0-rmies-csv", RMIES)],
)
def test_a_corrected_method_is_named(rerun, folder, settings):
    method = settings[0].removeprefix("method=")
    for _ in range(2):
        error = rerun(folder, *settings, code=1).err
        assert f"revision 1 of {method}, whose results changed in dsae 1.1.0" in error
    assert "1 corrected" in rerun(folder, *settings, "overwrite=true").out
    assert DONE in rerun(folder, *settings).out
    assert len(os.listdir(folder)) == 2


def test_a_corrected_method_is_named_though_the_input_has_another_date(rerun):
    records = Path("1.0.0-crmiesc/.dsae-batch.json")
    record = record_in("1.0.0-crmiesc") | {"source": os.path.realpath("raw/cells.npz")}
    records.write_text(json.dumps({"cells.npz": record}))
    os.utime("raw/cells.npz")
    assert "revision 1 of crmiesc" in rerun("1.0.0-crmiesc", *CRMIESC, code=1).err


@pytest.mark.parametrize(("step", "name"), [("savgol", "savgol"), ("{name:baseline,method:asls}", "asls")])
def test_a_change_on_uneven_axes_is_named_for_those_alone(rerun, monkeypatch, step, name):
    image = dsae.read("raw/cells.npz")
    dsae.write(image.drop_isel(wavenumber=range(70, 80)), "raw/gap.npz")
    settings = ["method=emsc", "reference=protein", f"postprocess=[{step}]"]
    with monkeypatch.context() as earlier:
        earlier.delitem(revisions.CHANGED_IN, name)
        rerun("new", *settings)
    output = rerun("new", *settings, code=1)
    assert f"{DONE} as already done, 1 failed" in output.out
    assert f"gap.npz already exists, but it was made with revision 1 of {name}" in output.err


@pytest.mark.parametrize("name", ["emsc", "savgol"])
def test_a_later_change_of_a_method_or_a_step_is_seen(rerun, monkeypatch, name):
    rerun("new", *EMSC, "report=r.html")
    with monkeypatch.context() as later:
        later.setitem(revisions.CHANGED_IN, name, (*revisions.CHANGED_IN.get(name, ()), revisions.Change("9.0.0")))
        for folder in ("1.0.0-emsc", "1.1.0-emsc", "new"):
            assert f"of {name}, whose results changed in dsae 9.0.0" in rerun(folder, *EMSC, code=1).err
        rerun("new", *EMSC, "overwrite=true")
        assert "shows an earlier result" in rerun("new", *EMSC, "report=r.html", code=1).err
    assert "made by a newer dsae" in rerun("new", *EMSC, code=1).err


@pytest.mark.parametrize("folder", ["1.0.0-general", "1.1.0-general"])
def test_the_model_that_repeats_a_folder_is_named(rerun, folder):
    name = maker_of(folder)
    assert f"set model={name} to repeat it" in rerun(folder, "model=transflection", code=1).err
    for _ in range(2):
        assert DONE in rerun(folder, f"model={name}").out
    assert record_in(folder)["model"] == dsae.DSAE.pretrained(name).model_.checksum()
    assert sorted(os.listdir(folder)) == [".dsae-batch.json", "cells.npz"]


def test_the_first_releases_default_model_is_named_to_a_plain_rerun(rerun):
    assert "set model=general-1 to repeat it" in rerun("1.0.0-general", code=1).err


def test_a_model_is_named_by_its_checksum_when_it_is_shipped_under_a_new_name(rerun, monkeypatch):
    Path("checkpoints").mkdir()
    dsae.DSAE.pretrained(maker_of("1.1.0-general")).save("checkpoints/general-2.safetensors")
    shutil.copy(RELEASED / "model-1.safetensors", "checkpoints/general.safetensors")
    shutil.copy(ROOT / "checkpoints/transflection.safetensors", "checkpoints")
    monkeypatch.setattr(pretrained, "bundled", Path)
    for name in SHIPPED.keys() - {"general", "general-2", "transflection"}:
        monkeypatch.delitem(SHIPPED, name)
    assert "set model=general-2 to repeat it" in rerun("1.1.0-general", code=1).err
    assert DONE in rerun("1.1.0-general", "model=general-2").out


def test_a_model_is_not_said_to_repeat_what_it_would_not(rerun):
    name = maker_of("1.1.0-general")
    error = rerun("1.1.0-general", "model=transflection", "precision=float32", code=1).err
    assert f"the model {name}, and with other settings: set overwrite=true" in error
    with open("raw/cells.npz", "ab") as file:
        file.write(b"\0")
    assert "has changed since" in rerun("1.1.0-general", "model=transflection", code=1).err


def test_a_model_that_is_not_shipped_is_named_by_its_checksum(rerun):
    shutil.copy(RELEASED / "model-1.safetensors", "own.safetensors")
    rerun("new", "model=own.safetensors")
    assert dsae.DSAE.load("own.safetensors").model_.checksum()[:12] in rerun("new", code=1).err


def test_the_model_behind_automatic_references_is_named(rerun):
    automatic = ["method=me_emsc", "reference=auto"]
    rerun("new", *automatic, "model=general-1")
    assert "set model=general-1 to repeat it" in rerun("new", *automatic, code=1).err
