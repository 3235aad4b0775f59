"""A rerun knows the results of an earlier release, and neither skips them nor replaces them unasked.

Each folder in `released/batches` is what its release wrote for `input=raw` and the settings below.
"""

import os
import shutil
from pathlib import Path

import pytest
from conftest import RELEASED

import dsae
from dsae.prediction import method
from dsae.prediction.manifest import load_records

SETTINGS = {
    "crmiesc": ["method=crmiesc", "reference=protein"],
    "emsc": ["method=emsc", "reference=protein", "postprocess=[savgol,normalise]"],
    "general": [],
    "rmies": ["method=rmies_emsc", "reference=protein", "format=csv"],
}
EMSC = SETTINGS["emsc"]
FOLDERS = sorted(folder.name for folder in RELEASED.glob("batches/1.*"))
DONE = "0 corrected, 1 skipped"


@pytest.fixture
def rerun(cli):
    shutil.copytree(RELEASED / "batches", ".", dirs_exist_ok=True)
    return lambda folder, *settings, code=0: cli("predict", "input=raw", f"output={folder}/", *settings, code=code)


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_result_of_an_earlier_release_is_named_and_kept(rerun, folder):
    (result,) = Path(folder).glob("cells*")
    stored = result.read_bytes()
    # The second run reads the record in today's form.
    for _ in range(2):
        error = rerun(folder, *SETTINGS[folder.split("-")[1]], code=1).err
        assert f"{result} already exists, but it was made by dsae 1.x" in error
        assert "set overwrite=true" in error
    assert list(Path(folder).glob("cells*")) == [result]
    assert result.read_bytes() == stored
    assert load_records(Path(folder))[result.name].find_input(Path(folder)).samefile("raw/cells.npz")


@pytest.mark.parametrize("folder", ["1.0.0-emsc", "1.1.0-emsc", "1.2.0-emsc"])
def test_it_is_replaced_under_its_own_name_when_asked(rerun, folder):
    assert "1 corrected" in rerun(folder, *EMSC, "overwrite=true").out
    assert DONE in rerun(folder, *EMSC).out
    assert sorted(os.listdir(folder)) == [".dsae-batch.json", "cells.npz"]


def test_the_record_of_release_2_leads_to_its_input():
    folder = RELEASED / "2.0.0/batch"
    assert load_records(folder)["cells.npz"].find_input(folder).samefile(folder.parent / "raw/cells.npz")


def test_a_later_release_skips_no_result_and_no_report_of_this_one(rerun, monkeypatch):
    rerun("new", *EMSC, "report=r.html")
    monkeypatch.setattr(method, "__version__", "9.0.0")
    assert f"made by dsae {dsae.__version__}, and this dsae 9.0.0" in rerun("new", *EMSC, code=1).err
    rerun("new", *EMSC, "overwrite=true")
    assert "shows an earlier result" in rerun("new", *EMSC, "report=r.html", code=1).err


@pytest.mark.parametrize("settings", [[], ["method=me_emsc", "reference=auto"]])
def test_another_model_is_named_by_its_checksum(rerun, settings):
    shutil.copy(RELEASED / "1.2.0/model.safetensors", "own.safetensors")
    rerun("new", *settings, "model=own.safetensors")
    assert dsae.DSAE.load("own.safetensors").model_.checksum()[:12] in rerun("new", *settings, code=1).err


def test_the_choices_of_a_folder_do_not_override_the_settings(rerun):
    rerun("new", *EMSC, "keep_vapour=true")
    assert "made with other settings" in rerun("new", *EMSC, code=1).err
