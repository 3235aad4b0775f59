"""The commands, batches and studies behind the app's buttons."""

import os
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from app_checks import arguments_in_shell, rows_of

import dsae
from dsae.analysis.settings import AnalyzeSettings
from dsae.app.folder import ANALYSIS_FILES, STUDY_FILES, Folder
from dsae.app.run import tasks
from dsae.app.run.commands import Command
from dsae.app.run.running import State, TaskRun
from dsae.app.run.tasks import Assignment, groups_by_folder, groups_by_name
from dsae.app.settings import ends_to_limits, limits_to_ends, with_method
from dsae.app.wording import as_control, with_error
from dsae.cli.compose import compose
from dsae.io.writing import SUFFIXES
from dsae.prediction.manifest import RECORD_FILE
from dsae.prediction.settings import PredictSettings

ODD_NAMES = ["a b,c", "[1]", "${seed}", "$(ls);'`", "-m é=*", "R&D {1}", "@it’s #1)"]
# From about_Parsing and about_Quoting_Rules: a bare word has none of PowerShell's metacharacters, and within single
# quotes, straight or typographic, only a doubled one is special.
_QUOTES = "'‘’‚‛"
_POWERSHELL_WORD = re.compile(
    rf"""(?:(?![-@#<>])(?P<bare>[^\s{_QUOTES}"“”„`,;(){{}}|&$<>]+)"""
    rf"""|[{_QUOTES}](?P<quoted>(?:[^{_QUOTES}]|[{_QUOTES}]{{2}})*)[{_QUOTES}])(?: |$)"""
)


def arguments_in_powershell(line):
    words = []
    while line:
        word = _POWERSHELL_WORD.match(line)
        assert word, f"PowerShell would read {line} as code"
        words.append(word["bare"] or re.sub(f"[{_QUOTES}]([{_QUOTES}])", r"\1", word["quoted"]))
        line = line[word.end() :]
    assert not any('"' in word for word in words), "Windows PowerShell would drop the double quotes"
    return words[1:]


@pytest.fixture
def raw(axis, scattered):
    """Writes raw files, each with other spectra, and gives their names."""

    def write(*names):
        for number, name in enumerate(names):
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            np.savez(name, wavenumbers=axis, spectra=scattered[number :: len(names)])
        return list(names)

    return write


def odd_commands(stem):
    """With a file of that name, and a study whose results are yet to be written beside it."""
    steps = [{"name": "crop", "limits": [1000, 1800]}, {"name": "emsc", "reference": f"{stem}.npz"}]
    settings = PredictSettings.from_values(input=f"{stem}.npz", output=f"results/{stem}.npz", postprocess=steps)
    plan = tasks.batch(PredictSettings.from_values(), [f"{stem}.npz", "plain.npz"], "results", "npz").batch
    rows = [Assignment(f"{stem}.npz", stem), Assignment("plain.npz", "plain")]
    study = tasks.study(plan, rows, AnalyzeSettings.from_values(output="study", control=stem))
    return [Command(settings), *study.commands]


@pytest.mark.parametrize("stem", ODD_NAMES)
def test_a_shown_command_holds_any_name_in_a_posix_shell_and_in_powershell(raw, stem):
    raw(f"{stem}.npz", "plain.npz", "unticked.npz", "results/other.npz")
    for command in odd_commands(stem):
        lines = arguments_in_shell(str(command)), arguments_in_powershell(command.for_powershell())
        for kind, *arguments in set(map(tuple, lines)):
            assert compose(kind, arguments) == command.settings.as_dict()


def test_a_batch_asks_about_just_the_results_that_are_in_its_way(raw, cli):
    names = raw("old.npz", "new.npz")
    cli("predict", "input=old.npz", "output=out/")
    same = tasks.batch(PredictSettings.from_values(), names, "out", "npz")
    assert (same.conflicts, same.batch.skipped, same.commands[0].settings.overwrite) == ([], 1, False)
    other = tasks.batch(with_method(PredictSettings.from_values(), "emsc"), names, "out", "npz")
    assert other.conflicts == ["out/old.npz already exists, but it was made with other settings."]
    assert (other.batch.skipped, other.commands[0].settings.overwrite) == (0, True)
    with pytest.raises(dsae.InputError, match="changed meanwhile"):
        other.batch.check_carried_out()
    cli("predict", *other.commands[0].arguments)
    other.batch.check_carried_out()

    Path("out", RECORD_FILE).write_text("[")
    with pytest.raises(dsae.InputError, match="is damaged"):
        tasks.batch(PredictSettings.from_values(), names, "out", "npz")


def test_a_study_that_fails_leaves_the_earlier_one_whole(raw):
    rows = [Assignment(name, name) for name in raw("a.npz", "b.npz")]
    earlier = {name: name.encode() for name in ("groups.csv", "spectra.csv", "report.html")}
    Path("study").mkdir()
    for name, content in earlier.items():
        Path("study", name).write_bytes(content)
    settings = AnalyzeSettings.from_values(output="study", control="neither")
    run = TaskRun(tasks.study(None, rows, settings))
    run.wait()
    assert (run.state, len(run.errors)) == (State.FAILED, 1)
    assert run.does(tasks.study(None, rows, settings))
    raw("b.npz")
    assert not run.does(tasks.study(None, rows, settings))
    assert {path.name: path.read_bytes() for path in Path("study").iterdir()} == earlier


@pytest.mark.filterwarnings("ignore::dsae.InputWarning")
def test_an_earlier_export_stays_in_place_until_the_new_one_is_whole(raw):
    image = "out/a-exported.zarr"
    correcting = Command(PredictSettings.from_values(input=raw("a.npz")[0], output=image))
    analysing = Command(
        AnalyzeSettings.from_values(input=image, output="out", report="out/report.html", clusters=2, pca=2)
    )
    results = [image, "out/a-exported.maps.npz", *(f"out/{name}" for name in ANALYSIS_FILES)]
    Path("out").mkdir()
    earlier = {name: name.encode() for name in ANALYSIS_FILES}
    for name, content in earlier.items():
        Path("out", name).write_bytes(content)
    seen = {}

    def look(_):
        seen.update({path.name: path.read_bytes() for path in Path("out").glob("[!.]*")})

    run = TaskRun(tasks.Task([correcting, analysing], results, report="out/report.html", last_check=look))
    run.wait()
    assert run.state is State.DONE, run.lines
    assert seen == earlier
    assert "partial" not in " ".join(run.lines) + Path("out/report.html").read_text("utf-8")
    assert "status" in dsae.read(image).coords
    unwritten = {f"out/{name}" for name in ANALYSIS_FILES if name.startswith(("object", "region", "names", "figure"))}
    assert {path.as_posix() for path in Path("out").iterdir()} == set(results) - unwritten


def test_a_study_that_replaces_a_private_one_is_private(raw, cli):
    cli("predict", f"input=[{','.join(raw('a.npz', 'b.npz'))}]", "output=out/")
    rows = [Assignment(f"out/{name}.npz", name) for name in "ab"]
    Path("study").mkdir()
    Path("study/spectra.csv").touch(0o640)
    run = TaskRun(tasks.study(None, rows, AnalyzeSettings.from_values(output="study")))
    run.wait()
    assert run.state is State.DONE, run.lines
    assert {path.stat().st_mode & 0o777 for path in Path("study").iterdir()} == {0o640}


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([("one", ""), ("one", ""), ("one", "")], "two or more groups"),
        ([("one", ""), ("two", ""), (" ", "")], "c.npz has no group"),
        ([("one", "x"), ("two", "N/A"), ("two", "y")], "b.npz has no replicate"),
    ],
)
def test_groups_are_checked_before_any_work(cells, message):
    rows = [Assignment(f"{name}.npz", *own) for name, own in zip("abc", cells, strict=True)]
    with pytest.raises(dsae.InputError, match=message):
        tasks.study(None, rows, AnalyzeSettings.from_values(output="study"))


def test_a_raw_file_is_not_compared_with_its_own_result(raw, cli):
    cli("predict", f"input={raw('a.npz')[0]}", "output=out/")
    plan = tasks.batch(PredictSettings.from_values(), ["a.npz"], "out", "npz").batch
    with pytest.raises(dsae.InputError, match="a raw file and its result"):
        tasks.study(
            plan, [Assignment("a.npz", "one"), Assignment("out/a.npz", "two")], AnalyzeSettings.from_values(output="s")
        )


@pytest.mark.filterwarnings("ignore::dsae.InputWarning")
def test_only_what_a_study_or_an_analysis_wrote_is_hidden(raw, cli, tmp_path):
    names = raw("a.npz", "inner/a.npz")
    for folder in ("study", "analysis"):
        dsae.write(dsae.read("a.npz"), f"{folder}/raw.csv")
    shutil.copy("study/raw.csv", "analysis/spectra.csv")
    listed = Folder(tmp_path).data_sets()
    task = tasks.study(None, [Assignment(name, name) for name in names], AnalyzeSettings.from_values(output="study"))
    Path("study/groups.csv").write_bytes(task.files["study/groups.csv"])
    cli("analyze", *Command(replace(task.steps[0].settings, figures=[], report=None)).arguments)
    cli("analyze", "input=a.npz", "output=analysis")
    assert Folder(tmp_path).data_sets() == listed
    assert [row[:2] for row in rows_of("study/files.csv")[1:]] == [["a.npz (1)", "a.npz"], ["a.npz (2)", "inner/a.npz"]]
    assert set(os.listdir("study")) - set(STUDY_FILES) == {"raw.csv"}
    assert set(os.listdir("analysis")) - set(ANALYSIS_FILES) == {"raw.csv", "spectra.csv", "a.maps.npz"}


def test_a_result_is_known_in_every_format_without_being_read(raw, tmp_path):
    image = dsae.read(raw("raw.npz")[0])
    result = dsae.correct(image)
    for suffix in SUFFIXES:
        dsae.write(image, f"{suffix[1:]}/raw{suffix}")
        dsae.write(result, f"{suffix[1:]}/result{suffix}")
    dsae.write(result, "mat/result-saisir.mat", layout="saisir")
    dsae.write(result, "mat/result-quasar.mat", layout="quasar")
    entries = Folder(tmp_path).data_sets()
    assert len(entries) == 3 + 2 * len(SUFFIXES)
    assert [entry.is_result for entry in entries] == ["result" in entry.name for entry in entries]


@pytest.mark.parametrize(
    ("guess", "names", "groups"),
    [
        (groups_by_folder, "x/a/1 x/a/m/2 x/b/m/1", "a a b"),
        (groups_by_folder, "a/1 a/b/1", "a b"),
        (groups_by_name, "HeLa_5uM_01 HeLa_5uM_02 HeLa_10uM_01", "HeLa_5uM HeLa_5uM HeLa_10uM"),
        (groups_by_name, "wt1-corrected wt2-corrected ko1-corrected", "wt wt ko"),
        (groups_by_name, "1-wt 2-wt 3-ko", "wt wt ko"),
        (groups_by_name, "wt_a wt_b ko_a", "wt wt ko"),
    ],
)
def test_groups_are_offered_from_folders_and_names(guess, names, groups):
    assert guess([f"{name}.dat" for name in names.split()]) == groups.split()
    with pytest.raises(dsae.InputError, match="ticked files"):
        guess(["a/dish-1.dat", "a/dish-2.dat"])


@pytest.mark.parametrize(
    ("ends", "limits"),
    [
        ([None, None, None, None], None),
        ([1800, 1000.5], [1000.5, 1800]),
        ([None, 1800], [None, 1800]),
        ([1000, None, 2500, 2200], [[1000, 2200], [2500, None]]),
        ([None, None, 3000, None], [None, 3000]),
        ([1000, 1800, 2200, 2500], [1000, 1800]),
    ],
)
def test_the_ends_of_a_range_and_a_gap_give_the_limits_of_a_crop(ends, limits):
    assert ends_to_limits(ends) == limits
    assert ends_to_limits(limits_to_ends(limits) or [None, None]) == limits


def test_messages_name_the_pages_controls():
    assert as_control("layout", "columns") == "“The spectra lie in: columns”"
    assert as_control("n_jobs", "2") is None
    np.savez(
        "counts.npz", wavenumbers=np.arange(1000, 1800.0, 4), spectra=500 + np.random.default_rng(0).random((3, 200))
    )
    run = TaskRun(tasks.Task([Command(PredictSettings.from_values(input="counts.npz", output="out.npz"))], ["out.npz"]))
    run.wait()
    assert "“The values are”" in run.errors[0]
    assert "=" not in run.errors[0]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.15234, 0.0131, "0.152 ± 0.013"),
        (1654.26, 1.2, "1654.3 ± 1.2"),
        (1654.26, np.nan, "1654.3"),
        (np.nan, 1, "no value"),
    ],
)
def test_a_value_has_the_digits_that_its_error_allows(value, error, text):
    assert with_error(value, error) == text
