"""Batches: a rerun redoes the results that are stale, and skips the others."""

import json
import os
import shutil
from pathlib import Path

import makers
import numpy as np
import pytest

import dsae
from dsae.prediction.predict import predict_files
from dsae.prediction.settings import PredictSettings

RUN = ["predict", "input=study/raw", "output=study/clean/"]


@pytest.fixture
def study(cli, cells, axis):
    """A finished batch of an ENVI cube, an Agilent mosaic and a Zarr store."""
    Path("study/raw").mkdir(parents=True)
    makers.envi("study/raw/slide", cells.spectra[8:10, 8:12], axis)
    makers.mosaic("study/raw/tiles", cells.spectra[8:12, 8:16], axis, side=4)
    dsae.write(dsae.read("study/raw/slide.hdr"), "study/raw/store.zarr")
    assert "3 corrected" in cli(*RUN).out


def flip_a_bit(path):
    """Keeps the size and the date."""
    state, content = path.stat(), bytearray(path.read_bytes())
    content[-40] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(state.st_atime_ns, state.st_mtime_ns))


def test_a_cube_copied_over_another_is_seen(cli, data):
    shutil.copytree(data / "faults/stale-batch/raw", "raw", copy_function=shutil.copyfile)
    cli("predict", "input=raw", "output=clean/")
    first = dsae.read("clean/slide.npz")
    shutil.copyfile(data / "faults/stale-batch/other.img", "raw/slide.img")
    assert "has changed" in cli("predict", "input=raw", "output=clean/", code=1).err
    cli("predict", "input=raw", "output=clean/", "overwrite=true")
    np.testing.assert_array_equal(dsae.read("clean/slide.npz"), dsae.correct(dsae.read("raw/slide.hdr"))["spectra"])
    assert not first.equals(dsae.read("clean/slide.npz"))


@pytest.mark.parametrize("pattern", ["slide.img", "*.dmd", "store.zarr/spectra/c/0/0/0"])
def test_a_change_in_any_file_of_a_set_is_seen(cli, study, pattern):
    flip_a_bit(sorted(Path("study/raw").glob(pattern))[-1])
    output = cli(*RUN, code=1)
    assert "has changed" in output.err
    assert "2 skipped as already done, 1 failed" in output.out


def test_a_change_in_the_axis_file_or_the_precision_is_seen(cli, cells, axis):
    np.save("a.npy", cells.spectra[8:10])
    np.savetxt("axis.txt", axis)
    run = ["predict", "input=[a.npy]", "wavenumbers=axis.txt", "output=clean/"]
    cli(*run)
    assert "other settings" in cli(*run, "precision=float32", code=1).err
    np.savetxt("axis.txt", axis + 1)
    assert "has changed" in cli(*run, code=1).err


@pytest.mark.parametrize(
    ("move", "old", "new", "raw", "clean"),
    [
        (os.rename, "study", "moved", "moved/raw", "moved/clean"),
        (os.rename, "study/raw", "elsewhere", "elsewhere", "study/clean"),
        (os.rename, "study/clean", "elsewhere", "study/raw", "elsewhere"),
        (lambda a, b: shutil.copytree(a, b, copy_function=shutil.copyfile), "study", "copy", "copy/raw", "copy/clean"),
    ],
)
def test_a_batch_that_was_moved_or_copied_is_done(cli, study, move, old, new, raw, clean):
    move(old, new)
    for _ in range(2):
        assert "0 corrected, 3 skipped" in cli("predict", f"input={raw}", f"output={clean}/").out
    assert len(list(Path(clean).glob("*.npz"))) == 3


def test_inputs_of_one_name_keep_their_results_and_a_rerun_says_which(cli, cells):
    for row, folder in enumerate(("drug", "untreated"), 8):
        Path(folder).mkdir()
        np.savez(f"{folder}/dish.npz", wavenumbers=cells.wavenumbers, spectra=cells.spectra[row])
    cli("predict", "input=[drug,untreated]", "output=clean/")
    said = cli("predict", "input=[untreated,drug]", "output=clean/").out.replace(os.sep, "/")
    assert "drug/dish.npz -> clean/dish.npz: already done" in said
    assert "untreated/dish.npz -> clean/dish-npz.npz: already done" in said


def test_missing_reports_are_written_and_stale_ones_named(cli, study):
    results = {path: path.stat().st_mtime_ns for path in Path("study/clean").glob("*.npz")}
    assert cli(*RUN, "report=r.html").out.count("Report:") == 3
    Path("r-slide.html").unlink()
    assert cli(*RUN, "report=r.html").out.count("Report:") == 1
    assert "slide.hdr" in Path("r-slide.html").read_text("utf-8")
    assert results == {path: path.stat().st_mtime_ns for path in results}
    flip_a_bit(Path("study/raw/slide.img"))
    cli(*RUN, "overwrite=true")
    (line,) = cli(*RUN, "report=r.html", code=1).err.splitlines()
    assert "r-slide.html shows an earlier result" in line


def test_a_result_that_was_replaced_or_deleted_is_not_taken_for_done(cli, study):
    Path("study/clean/tiles.npz").unlink()
    shutil.copyfile("study/clean/store.npz", "study/clean/slide.npz")
    output = cli(*RUN, code=1)
    assert "slide.npz already exists, but it has been altered" in output.err
    assert "1 corrected, 1 skipped" in output.out


def test_new_data_under_a_results_name_are_an_input(cli, cells_file):
    cli("predict", "input=.", "output=.")
    shutil.copyfile(cells_file, "cells-npz.npz")
    assert "never replaced" in cli("predict", "input=.", "output=.", "overwrite=true", code=1).err
    assert Path("cells-npz.npz").read_bytes() == cells_file.read_bytes()


@pytest.mark.parametrize("streamed", [False, True])
def test_a_damaged_member_gets_one_line_and_the_others_finish(cli, data, cells_file, monkeypatch, streamed):
    if streamed:
        monkeypatch.setattr("dsae.prediction.job._STREAM_ABOVE_BYTES", 0)
    shutil.copytree(data / "faults/truncated-chunk.zarr", "bad.zarr")
    Path("broken.npz").symlink_to("gone.npz")
    output = cli("predict", "input=.", "output=clean/", "format=h5", code=1)
    errors = [line for line in output.err.splitlines() if not line.startswith("note:")]
    assert [Path(line.split(": ")[1]).name for line in errors] == ["bad.zarr", "broken.npz"]
    assert sorted(os.listdir("clean")) == [".dsae-batch.json", ".dsae-references.json", "cells.h5"]


@pytest.mark.parametrize("record", ["[]", '{"a.npz": 1}', '{"a.npz": {"source": 1}}', '{"../a.npz": {"source": ""}}'])
def test_a_damaged_record_gets_one_line(cli, cells_file, record):
    Path(".dsae-batch.json").write_text(record)
    assert "is damaged" in cli("predict", "input=.", "output=.", code=1).err


def test_a_batch_runs_from_python_on_plain_settings(cells_file, capsys):
    Path("bad.mat").write_text("no")
    method = {"name": "emsc", "poly_order": 1}
    outcome = predict_files(PredictSettings.from_values(input=".", output="clean/", method=method, reference="protein"))
    assert (outcome.written, list(outcome.failed)) == ([Path("clean/cells.npz")], [Path("bad.mat")])
    assert json.loads(dsae.read("clean/cells.npz").attrs["settings"])["poly_order"] == 1
    assert capsys.readouterr().out == ""


@pytest.mark.filterwarnings("ignore::dsae.InputWarning")
def test_results_can_keep_the_folders_of_their_inputs_and_a_study_names_them(cli, axis, scattered):
    names = [f"{group}/dish{number}.npz" for group in ("drug", "untreated") for number in (1, 2)]
    for number, name in enumerate(names):
        Path("raw", name).parent.mkdir(parents=True, exist_ok=True)
        np.savez(Path("raw", name), wavenumbers=axis, other=scattered[:20], mine=scattered[number::4][:20])
    batch = ["predict", "output=clean/", "input_root=raw", "variable=mine", "report=r.html"]
    cli(*batch, "input=raw/drug/")
    assert "2 corrected, 2 skipped" in cli(*batch, "input=raw/*/*.npz").out
    assert len(list(Path().glob("r-*.html"))) == len(names)
    study = dsae.compare_groups("clean/*/*.npz", {name: name[:4] for name in names}, pca=0)
    assert [sample.file for sample in study.samples] == names
    # The raw files are found from the subfolders, and are read as they were for the correction.
    assert [Path(sample.raw).resolve() for sample in study.samples] == [Path("raw", name).resolve() for name in names]
    assert not study.no_control
    assert (
        "not within input_root"
        in cli("predict", "output=other/", "input_root=raw/drug", "input=raw/untreated/", code=1).err
    )


def test_references_can_come_from_other_raw_files(cli, axis, scattered):
    for name, rows in {"a": scattered[::2], "b": scattered[1::2], "c": scattered[:3]}.items():
        np.savez(name, wavenumbers=axis, spectra=rows)
    cli("predict", "input=[a.npz,b.npz]", "output=both/")
    cli("predict", "input=c.npz", "output=one.npz", "reference_from=[a.npz,b.npz]")
    assert dsae.read("one.npz").attrs["references"] == dsae.read("both/a.npz").attrs["references"]
    mixed = cli("predict", "input=c.npz", "output=two.npz", "reference_from=a.npz", "reference=none", code=1)
    assert "leave out one" in mixed.err
