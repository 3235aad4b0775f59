"""A batch saves each record in a time that does not grow with their number, and loses none if it is killed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dsae
from dsae.prediction import batch, job
from dsae.prediction.manifest import JOURNAL_FILE, RECORD_FILE, load_records
from dsae.prediction.members import staging_folder

RUN = ["predict", "input=raw", "output=out/", "method=emsc", "reference=protein"]
NAMES = [f"{number}.npz" for number in range(6)]
KILLED_AT_THE_FIFTH = """
import os, sys
from dsae.cli.main import main
from dsae.prediction import job

predict = job.Job.predict
job.Job.predict = lambda self, path, *rest: os._exit(9) if path.stem == "4" else predict(self, path, *rest)
main(sys.argv[1:])
"""


@pytest.fixture(autouse=True)
def _inputs(axis, scattered):
    Path("raw").mkdir()
    for name, spectrum in zip(NAMES, scattered, strict=False):
        np.savez(f"raw/{name}", wavenumbers=axis, spectra=spectrum[None], units="absorbance")


@pytest.fixture
def _killed():
    assert subprocess.run([sys.executable, "-c", KILLED_AT_THE_FIFTH, *RUN], capture_output=True).returncode == 9


def test_all_records_are_written_twice_however_many_they_are(cli, monkeypatch):
    saved, save = [], batch.save_records
    monkeypatch.setattr(batch, "save_records", lambda *given: saved.append(len(given[1])) or save(*given))
    cli(*RUN)
    assert saved == [1, len(NAMES)]
    assert sorted(os.listdir("out")) == [RECORD_FILE, *NAMES]


@pytest.mark.usefixtures("_killed")
def test_a_killed_batch_keeps_its_records_even_if_a_line_was_cut_short(cli):
    with Path("out", JOURNAL_FILE).open("a") as journal:
        journal.write('{"4.npz": {"sour')
    assert list(load_records(Path("out"))) == NAMES[:4]
    assert "2 corrected, 4 skipped" in cli(*RUN).out
    assert sorted(os.listdir("out")) == [RECORD_FILE, *NAMES]
    assert "6 skipped" in cli(*RUN).out


@pytest.mark.usefixtures("_killed")
def test_a_journal_goes_with_the_record_that_was_deleted(cli):
    Path("out", RECORD_FILE).unlink()
    assert cli(*RUN, code=1).err.count("no record of making it") == 4


def test_what_the_workers_of_a_killed_batch_wrote_is_removed(cli):
    Path("out").mkdir()
    never_left = staging_folder(Path("out"))
    (never_left.__enter__() / "result.npz").touch()
    cli(*RUN)
    assert sorted(os.listdir("out")) == [RECORD_FILE, *NAMES]


def test_an_interrupted_batch_leaves_one_record_file(cli, monkeypatch):
    predict = job.Job.predict

    def interrupted(self, path, *rest):
        if path.stem == "4":
            raise KeyboardInterrupt
        return predict(self, path, *rest)

    monkeypatch.setattr(job.Job, "predict", interrupted)
    cli(*RUN, code=130)
    assert sorted(os.listdir("out")) == [RECORD_FILE, *NAMES[:4]]
    assert list(load_records(Path("out"))) == NAMES[:4]


def test_a_journal_that_cannot_be_written_costs_no_record(cli, monkeypatch):
    def full(*_):
        raise dsae.InputError("the disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(batch, "append_record", full)
        assert "the disk is full" in cli(*RUN, code=1).err
    assert sorted(os.listdir("out")) == [RECORD_FILE, *load_records(Path("out"))]
    cli(*RUN)
    assert sorted(load_records(Path("out"))) == NAMES


def test_the_report_of_another_folders_sample_is_not_taken_for_this_ones(cli):
    shutil.copytree("raw", "other")
    Path("r-0.html").write_text("of another batch")
    run = [*RUN, "input=[other/0.npz]", "report=r.html"]
    for _ in range(2):
        assert "r-0.html" in cli(*run, code=1).err
    assert Path("r-0.html").read_text() == "of another batch"
    Path("r-0.html").unlink()
    assert "Report: r-0.html" in cli(*run).out
