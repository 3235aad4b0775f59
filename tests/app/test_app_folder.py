"""What the app may read and write, and the commands and previews behind its pages."""

import tracemalloc
from pathlib import Path
from queue import SimpleQueue

import dask.config
import h5py
import makers
import numpy as np
import pytest

import dsae
from dsae.analysis.settings import AnalyzeSettings
from dsae.app.analysed import Analysed
from dsae.app.folder import Folder
from dsae.app.opened import Opened
from dsae.app.preview import Preview
from dsae.app.run import tasks
from dsae.app.run.running import Runs
from dsae.app.run.tasks import Assignment
from dsae.app.session import Session
from dsae.app.settings import check_files, load_settings, with_step
from dsae.prediction.settings import PredictSettings

OUTSIDE = "outside the app's folder"


@pytest.fixture
def folder(tmp_path, monkeypatch, axis, scattered):
    """It is the working folder and holds own.npz. Beside it lies private/, with private.npz."""
    for name in ("own", "private"):
        Path(name).mkdir()
        np.savez(f"{name}/{name}.npz", wavenumbers=axis, spectra=scattered)
    monkeypatch.chdir("own")
    return Folder(tmp_path / "own")


@pytest.fixture
def preview(folder):
    settings = PredictSettings.from_values()
    return Preview.for_settings(Opened.read("own.npz", settings, 1e9), settings)


def test_what_leads_outside_is_neither_listed_nor_read(folder, axis, cells):
    private = Path("../private").resolve()
    Path("link.npz").symlink_to(private / "private.npz")
    Path("linked").symlink_to(private)
    makers.envi("envi", cells.spectra, axis)
    Path("envi.img").rename(private / "envi.img")
    Path("envi.img").symlink_to(private / "envi.img")
    dsae.write(dsae.read("own.npz"), "store.zarr")
    Path("store.zarr/spectra").rename(private / "spectra")
    Path("store.zarr/spectra").symlink_to(private / "spectra")
    with h5py.File("stored.h5", "w") as file:
        file.create_dataset("spectra", (2, 701), "f4", external=[(private / "envi.img", 0, 5608)])
    with h5py.File("joined.h5", "w") as file:
        file["spectra"] = h5py.ExternalLink(private / "other.h5", "spectra")
    Path("inner").mkdir()
    Path("inner/alias.npz").symlink_to("../own.npz")

    assert [entry.name for entry in folder.data_sets()] == ["own.npz", "inner/alias.npz"]
    direct = ("../private/private.npz", private / "private.npz", "link.npz", "linked/private.npz")
    for name in (*direct, "envi.hdr", "store.zarr", "stored.h5", "joined.h5"):
        with pytest.raises(dsae.InputError, match=f"{OUTSIDE}|links to other HDF5 files"):
            folder.check_readable(name)


@pytest.mark.parametrize("output", ["../new.npz", "../own-twin/new.npz", "linked/new.npz", "dangling.npz", "envi.hdr"])
def test_no_result_is_written_outside(folder, preview, output):
    Path("linked").symlink_to("../private")
    Path("dangling.npz").symlink_to("../private/new.npz")
    Path("envi.img").symlink_to("../private/private.npz")
    with pytest.raises(dsae.InputError, match=OUTSIDE):
        tasks.saving(preview, output).check(folder)


def test_no_batch_or_study_reaches_outside(folder):
    settings = PredictSettings.from_values()
    Path("results").mkdir()
    Path("results/own.npz").symlink_to("../../private/private.npz")
    batch = tasks.batch(settings, ["own.npz"], "fine", "npz")
    batch.check(folder)
    groups = [Assignment("own.npz", "one"), Assignment("other.npz", "two")]
    for task in (
        tasks.batch(settings, ["own.npz"], "results", "npz"),
        tasks.batch(settings, ["own.npz", "results/own.npz"], "fine", "npz"),
        tasks.study(batch.batch, groups, AnalyzeSettings.from_values(output="../private")),
    ):
        with pytest.raises(dsae.InputError, match=OUTSIDE):
            task.check(folder)


@pytest.mark.parametrize(
    "text",
    [
        "model: ../private/m.safetensors",
        "{method: emsc, reference: ../private/private.npz}",
        "wavenumbers: ../private/private.npz",
        "preprocess: [{name: atmosphere, vapour: ../private/*.npz}]",
        "postprocess: [{name: emsc, reference: ../private/private.npz}]",
        "postprocess: [{name: emsc, reference: protein, interferents: [water, ../private/private.npz]}]",
        "postprocess: [{name: emsc, reference: protein, analytes: ../private/private.npz}]",
    ],
)
def test_a_file_of_settings_cannot_lead_outside(folder, text):
    Path("mine.yaml").write_text(text)
    with pytest.raises(dsae.InputError, match=OUTSIDE):
        load_settings("mine.yaml", folder)


def test_a_file_of_settings_includes_no_other(folder):
    Path("mine.yaml").write_text("defaults: [../private/other]")
    with pytest.raises(dsae.InputError, match="has a defaults list"):
        load_settings("mine.yaml", folder)


def test_settings_neither_download_nor_replace_nor_reach_a_cluster(folder):
    with pytest.raises(dsae.InputError, match="uses no internet"):
        check_files(PredictSettings.from_values(model="fungi"), folder)
    Path("mine.yaml").write_text("{overwrite: true, report: ../report.html, dask: {workers: 2}, precision: float32}")
    assert load_settings("mine.yaml", folder) == PredictSettings.from_values(precision="float32")


def test_a_later_step_reuses_the_descattering_and_gives_the_same_result(preview):
    cropped = preview.under(with_step(preview.settings, "crop", {"limits": [1100, 1800]}))
    smoothed = cropped.under(with_step(cropped.settings, "savgol", {"window": 5}))
    assert smoothed.correction is preview.correction
    assert preview.under(with_step(preview.settings, "atmosphere", {})).correction is not preview.correction
    expected = dsae.correct(preview.opened.image, postprocess=smoothed.settings.postprocess)
    assert smoothed.correct_whole().equals(expected)


@pytest.mark.parametrize("key", ["preprocess", "postprocess"])
def test_denoising_is_previewed_from_the_whole_image_only(preview, key):
    denoised = preview.under(PredictSettings.from_values(**{key: ["denoise"]}))
    assert preview.has_parts
    assert not denoised.has_parts
    assert denoised.correct_whole().equals(dsae.correct(preview.opened.image, **{key: ["denoise"]}))


def test_a_failed_correction_is_still_named_after_a_click(folder, monkeypatch):
    def run_out_of_memory(_):
        raise MemoryError

    def work_until(is_so):
        while not is_so():
            actions.get(timeout=60)()

    monkeypatch.setattr(Preview, "correct_whole", run_out_of_memory)
    actions = SimpleQueue()
    session = Session(folder, Runs(), 1e9, actions.put)
    session.choose_method("emsc")
    session.open("own.npz")
    work_until(lambda: session.main and session.main.fault)
    session.select_pixel(1, 0)
    work_until(lambda: session.main.at(np.array([1])))
    session.close()
    assert session.main.fault.startswith("the memory ran out")


def test_a_dropped_cell_stays_dropped_when_the_cells_are_outlined_anew(folder, axis, cells):
    np.savez("cells.npz", wavenumbers=axis, spectra=cells.spectra)
    settings = PredictSettings.from_values(method="emsc", reference="protein")
    preview = Preview.for_settings(Opened.read("cells.npz", settings, 1e9), settings)
    preview.whole = preview.correct_whole()
    analysis = AnalyzeSettings.from_values(objects="auto")
    whole = Analysed.from_preview(preview, None, analysis)
    whole.drop_or_restore(2)

    rows = np.indices(whole.labels.shape)[0]
    middle = np.median(rows[whole.labels == 2])
    part = Analysed.from_preview(preview, rows.ravel() > middle, analysis)
    assert part.image_checksum == whole.image_checksum
    part.dropped_at = whole.dropped_at
    assert part.dropped == {2}
    part.drop_or_restore(2)
    assert part.dropped == set()


def test_a_large_image_is_never_whole_in_memory(folder, axis, cells):
    cube = np.tile(cells.spectra.astype(np.float32), (16, 12, 1))
    makers.envi("large", cube, axis, "bip")
    settings = PredictSettings.from_values()
    tracemalloc.start()
    with dask.config.set(num_workers=1):
        opened = Opened.read("large.hdr", settings, 5e6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < cube.nbytes / 2
    np.testing.assert_array_equal(opened.image, cube[::8, ::8])
    with pytest.raises(dsae.InputError, match="held in memory whole"):
        tasks.check_streams(Preview.for_settings(opened, settings), "result.npz")
