"""The page Batch in Chromium. The tests share one tab, and each ticks its own files."""

import os
import re
import signal
import subprocess
import sys
from functools import partial
from urllib.parse import urlsplit

import makers
import numpy as np
import pytest
from app_checks import MARKUP, assert_same_results, held, repeat_commands, rows_of, wait_until

import dsae
from benchmarks.browser import Tab, serving
from dsae.app.folder import STUDY_FILES
from dsae.app.saved_state import STATE_FILE
from dsae.spectra.status import Status

GROUPS = ("control", "treated")
# One experiment has a folder for each group, and two have the groups in their files' names.
BY_FOLDER = [f"dishes/{group}/dish-{number}.csv" for group in GROUPS for number in (1, 2, 3)]
NAMED = [f"{group}-{number}.npz" for group in GROUPS for number in (1, 2)]
EXPORTED = ["report.html", "singular_values.png"]
# It is killed between moving the earlier files aside and putting the new ones in their place.
KILLED_EXPORT = f"""
import os, pathlib, signal
from dsae.io import files, replacing
move = replacing._move
replacing._move = lambda source, *rest, **named: (
    os.kill(os.getpid(), signal.SIGKILL) if source.suffix == ".partial" else move(source, *rest, **named)
)
with files.atomic_set(list(map(pathlib.Path, {EXPORTED})), overwrite=True) as temporaries:
    for path in temporaries:
        path.write_text("new")
"""


class App:
    """A server that can be stopped, and started again on the same port."""

    def __init__(self, folder):
        self.folder = folder
        self.address = "http://127.0.0.1:0/"

    def start(self):
        self._serving = serving(self.folder, f"port={urlsplit(self.address).port}")
        self.address = self._serving.__enter__()

    def stop(self):
        self._serving.__exit__(None, None, None)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, cells):
    root = tmp_path_factory.mktemp("runs")
    axis = cells.wavenumbers
    np.savez(root / "cells.npz", wavenumbers=axis, spectra=cells.spectra)
    names = [*BY_FOLDER, *(f"{experiment}/{name}" for experiment in ("first", "second") for name in NAMED)]
    for number, name in enumerate(names):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        spectra = cells.spectra[cells.region > 0][number :: len(names)]
        if name.endswith(".npz"):
            np.savez(root / name, wavenumbers=axis, spectra=spectra)
        else:
            makers.table(root / name, axis, spectra)
    (root / "first/moved.npz").symlink_to("gone.npz")
    export = root / "analysis"
    export.mkdir()
    for name in EXPORTED:
        (export / name).write_text("earlier")
    assert subprocess.run([sys.executable, "-c", KILLED_EXPORT], cwd=export).returncode == -signal.SIGKILL
    assert not (export / EXPORTED[0]).exists()
    (root / STATE_FILE).write_text('{"correction": {')
    return root


@pytest.fixture(scope="module")
def app(folder, new_cache):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DSAE_CACHE", new_cache())
        started = App(folder)
        started.start()
        yield started
        started.stop()


@pytest.fixture(scope="module")
def first_tab(browser, app):
    tab = Tab(browser, app.address)
    tab.see(f"It is kept as {STATE_FILE}.set-aside-1")
    return tab


@pytest.fixture
def tab(first_tab):
    yield first_tab
    faults = first_tab.faults.copy()
    first_tab.faults.clear()
    assert not faults


@pytest.fixture
def repeat(tab, folder, cli):
    return partial(repeat_commands, tab, folder, cli)


def tick(tab, *folders):
    """By way of another page, so that the files are listed anew."""
    tab.press("Open")
    tab.see("Click a file to open it")
    tab.press("Batch")
    tab.choose("Folder", "All folders")
    tab.press("Untick")
    tab.see("No file is ticked")
    for name in folders:
        tab.choose("Folder", name)
        tab.press("Tick")


def type_cell(tab, file, column, text):
    tab.visible(f".tabulator-row:has(:text-is('{file}')) [tabulator-field={column}]").click()
    tab.visible(".tabulator-cell input[type=text]").fill(text)
    tab.page.keyboard.press("Enter")


def compare(tab, study):
    tab.type("The study goes to", study)
    tab.press("Compare the groups")
    tab.see(f"Done. The results are in the folder {study}. Open the report")


def assert_compares(study, batch, groups):
    """`groups` has the raw files of each. The study must have their mean, with the references of the folder `batch`."""
    means = {row[0]: row[3:] for row in rows_of(study / "mean_spectra.csv") if row[1] == "mean"}
    assert means.keys() == groups.keys()
    for group, files in groups.items():
        results = [dsae.correct(dsae.read(file), reference=batch).sortby("wavenumber") for file in files]
        expected = np.mean([each["spectra"].values[each["status"].values == Status.OK].mean(0) for each in results], 0)
        np.testing.assert_allclose(np.array(means[group], float), expected, atol=1e-5)


def test_an_export_that_was_killed_is_put_back_when_the_app_starts(tab, folder):
    found = {path.name: path.read_text() for path in (folder / "analysis").iterdir()}
    assert found == dict.fromkeys(EXPORTED, "earlier")


def test_a_batch_is_watched_and_cancelled_in_any_tab_and_goes_on_with_a_true_count(tab, folder, browser, app):
    tick(tab, "first/")
    tab.see("These cannot be used: first/moved.npz (broken link).")
    tab.type("Results go to", "counted")
    results = [folder / "counted/first" / name for name in NAMED]
    with held(results[3]):
        with held(results[2]):
            tab.press("Correct the ticked files")
            other = Tab(browser, app.address)
            other.see("batch running")
            other.see("Correcting: 2 of 4 files")
            other.press("Correct the ticked files")
            other.see("the last batch is not over")
            other.press("Cancel")
            tab.see("Cancelled.")
            other.page.close()
        tab.see("2 of 4 corrected already")
        tab.press("Correct the ticked files")
        tab.see("Correcting: 3 of 4 files")
    tab.see("2 corrected, 2 skipped")
    tab.see("Done.")
    assert not other.faults
    for name, result in zip(NAMED, results, strict=True):
        expected = dsae.correct(dsae.read(folder / "first" / name), reference=folder / "counted")
        np.testing.assert_allclose(dsae.read(result), expected["spectra"], atol=1e-5)


def test_a_study_uses_its_own_results_beside_its_raw_files_and_an_earlier_experiments_results(tab, folder, cli):
    # The earlier experiment's results have taken the names of the controls, and raw files have the others.
    second = folder / "second"
    (second / "more").mkdir()
    for name in NAMED[:2]:
        (second / name).rename(second / "more" / name)
    cli("predict", f"input={folder}/first/control-*.npz", f"output={second}/")
    before = {path: path.read_bytes() for path in second.rglob("*.npz")}
    tick(tab, "second/")
    tab.see(re.compile(r"^4 raw files ticked(?!.*result)"))
    tab.type("Results go to", "second")
    tab.press("From names")
    compare(tab, "study")
    controls = [second / "more" / name for name in NAMED[:2]]
    assert_compares(folder / "study", second, {"control": controls, "treated": [second / name for name in NAMED[2:]]})
    assert all(path.read_bytes() == content for path, content in before.items())


def test_results_are_compared_as_they_are(tab, folder, cli):
    cli("predict", f"input={folder}/first/*-?.npz", f"output={folder}/ready/", "format=h5")
    tick(tab, "ready/")
    tab.type("Results go to", "again")
    tab.see("4 results ticked")
    for part, group in (("control", "control"), ("treated", MARKUP)):
        tab.type("If the path has", part)
        tab.type("its group is", group)
        tab.press("Assign")
        tab.visible(".tabulator-cell").get_by_text(group, exact=True).first.wait_for()
    compare(tab, "as-they-are")
    raw = [folder / "first" / name for name in NAMED]
    assert_compares(folder / "as-they-are", folder / "ready", {"control": raw[:2], MARKUP: raw[2:]})
    assert not (folder / "again").exists()
    with tab.page.expect_popup() as popup:
        tab.see("Open the report").click()
    popup.value.get_by_text(MARKUP).first.wait_for()
    assert popup.value.evaluate("window.origin") == "null"
    popup.value.close()


@pytest.mark.all_replays
def test_groups_in_folders_of_their_own_are_compared_with_a_control_and_outlive_a_restart(tab, folder, app, repeat):
    tick(tab, "dishes/control/", "dishes/treated/")
    tab.type("Results go to", "corrected")
    tab.press("From folders")
    tab.choose("Control group", "treated")
    study = folder / "dishes/control"
    compare(tab, "dishes/control")
    raw = {group: [folder / name for name in BY_FOLDER if group in name] for group in GROUPS}
    assert_compares(study, folder / "corrected", raw)
    methods = tab.visible(".command:has-text('Methods') pre").inner_text()
    assert methods == (study / "methods.txt").read_text("utf-8").strip()
    assert [row[0] for row in rows_of(study / "files.csv")[1:]] == [name.replace(".csv", ".npz") for name in BY_FOLDER]
    assert "<h1>control against treated</h1>" in (study / "report.html").read_text("utf-8")
    findings = tab.visible(".command:has-text('Findings') pre").first
    assert findings.inner_text().startswith("control against treated (3 and 3 files):")
    assert findings.inner_text() == (study / "summary.txt").read_text("utf-8").strip()
    assert set(os.listdir(study)) <= {*STUDY_FILES, "dish-1.csv", "dish-2.csv", "dish-3.csv"}
    log = tab.visible(".tail")
    assert log.evaluate("(box) => box.scrollHeight > box.clientHeight")
    end, frame = (each.bounding_box() for each in (log.locator("pre"), log))
    assert end["y"] + end["height"] == pytest.approx(frame["y"] + frame["height"], abs=1)

    commands = tab.commands()
    assert "control=treated" in commands[1]
    tab.press("Untick")
    tab.see("Not ready")
    tab.press("Tick")
    assert wait_until(lambda: tab.commands() == commands)
    app.stop()
    tab.see("The app does not answer")
    app.start()
    tab.see("The app was started again")
    tab.page.goto(app.address)
    tab.see("6 of 6 corrected already")
    assert tab.commands() == commands
    tab.see("An earlier study is in the folder dishes/control")
    with tab.page.expect_popup() as popup:
        tab.see("Open the report").click()
    popup.value.get_by_text("control against treated").first.wait_for()
    popup.value.close()
    repeat("dishes/control/groups.csv", *BY_FOLDER)
    assert_same_results(folder / "corrected/dishes/treated/dish-1.npz", "corrected/dishes/treated/dish-1.npz")
    for table in ("differences.csv", "spectra.csv"):
        assert rows_of(study / table) == rows_of(f"dishes/control/{table}")

    groups = (study / "groups.csv").read_bytes()
    type_cell(tab, BY_FOLDER[0], "Replicate", "mouse 1")
    tab.see("Not ready")
    tab.press("Compare the groups")
    tab.page.locator("#message").get_by_text(f"{BY_FOLDER[1]} has no replicate").wait_for()
    assert (study / "groups.csv").read_bytes() == groups
