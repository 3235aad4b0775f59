"""Large images, streamed in chunks or spread over a Dask cluster."""

import json
import os
import shutil
import threading
import time
import tracemalloc
from pathlib import Path

import dask.config
import distributed
import makers
import numpy as np
import pytest
import xarray as xr
from conftest import finish, script

import dsae
from dsae.prediction import job, members
from dsae.prediction.job import spread

EMSC = ["method=emsc", "reference=protein"]
STEPS = "postprocess=[{name:remove,compounds:[paraffin]},denoise]"
METHODS = {
    "network": [],
    "none": ["method=none"],
    "emsc": EMSC,
    "fringe_emsc": ["method=fringe_emsc", "reference=mean"],
    "me_emsc": ["method=me_emsc", "reference=auto"],
    "rmies_emsc": ["method=rmies_emsc", "reference=protein", "method.max_iter=2"],
    "crmiesc": ["method=crmiesc", "reference=protein"],
    "crmiesc, auto": ["method=crmiesc", "reference=auto", "method.mixing=true"],
    "network, steps": [STEPS],
    "me_emsc, steps": ["method=me_emsc", "reference=protein", "method.max_iter=3", STEPS],
    "crmiesc, steps": ["method=crmiesc", "reference=protein", STEPS],
}
FEW = 100  # spectra, which stand for the most that CRMieSC clusters together


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as local:
        yield local


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as connected:
        connected.wait_for_workers(2)
        yield connected


@pytest.fixture
def shared(cluster):
    return f"dask.scheduler={cluster.scheduler_address}"


@pytest.fixture
def stream(monkeypatch):
    """From then on every file is streamed, in chunks of so many bytes."""

    def start(chunk_bytes):
        monkeypatch.setattr("dsae.io.image.CHUNK_BYTES", chunk_bytes)
        monkeypatch.setattr(job, "_STREAM_ABOVE_BYTES", 0)

    return start


@pytest.fixture
def raw_files(cells, axis):
    Path("raw").mkdir()
    for number in range(3):
        np.savez(f"raw/{number}.npz", wavenumbers=axis, spectra=cells.spectra[8 + number, 6:20])
    makers.envi("raw/cube", cells.spectra[6:12, 6:14], axis)


def assert_same(path, expected, tolerance=0):
    found = dsae.read(path)
    expected = dsae.read(expected) if isinstance(expected, str) else expected
    np.testing.assert_array_equal(found["status"], expected["status"])
    for name in {"scale", "trust", "removed_paraffin"} & set(found.coords):
        np.testing.assert_allclose(found[name], expected[name], rtol=10 * tolerance, atol=tolerance)
    spectra = expected["spectra"] if isinstance(expected, xr.Dataset) else expected
    np.testing.assert_allclose(found, spectra, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("method", METHODS)
def test_streamed_in_memory_and_cluster_runs_agree(cli, cells, cluster, shared, stream, method):
    makers.envi("cube", cells.spectra[4:16, 4:24], cells.wavenumbers)
    run = ["predict", "input=cube.hdr", *METHODS[method]]
    cli(*run, "output=whole.npz")
    done = cluster.scheduler.n_tasks
    cli(*run, "output=shared.zarr", shared)
    assert cluster.scheduler.n_tasks > done
    stream(80 * cells.spectra[0, 0].nbytes)
    cli(*run, "output=streamed.h5")
    assert_same("shared.zarr", "whole.npz", 1e-4)
    assert_same("streamed.h5", "whole.npz", 1e-4)


@pytest.mark.parametrize("settings", [{"reference": "auto"}, {"mixing": True, "pixel_reference": False}])
def test_crmiesc_of_a_large_image_does_not_depend_on_its_chunks(cells_file, client, monkeypatch, settings):
    monkeypatch.setattr("dsae.prediction.image.MOST_TOGETHER", FEW)
    monkeypatch.setattr("dsae.classical.base.MOST_TOGETHER", FEW)
    image = dsae.read(cells_file)
    method = dsae.CRMieSC(**{"reference": "protein", "wavenumbers": image["wavenumber"].values} | settings)
    whole = dsae.correct(image, method)
    ok = whole["status"].values == dsae.Status.OK
    assert ok.sum() > FEW
    np.testing.assert_array_equal(method.transform(image.values)[ok], whole["spectra"].values[ok])
    dsae.write(dsae.correct(image.chunk(y=11, x=15), method), "shared.zarr")
    assert_same("shared.zarr", whole, 1e-6)


@pytest.mark.parametrize("missing", [np.nan, 0])
@pytest.mark.parametrize("gap_in", [np.s_[:7, :9], np.s_[:, :]], ids=["one chunk", "all chunks"])
@pytest.mark.parametrize("method", [None, dsae.EMSC("protein")], ids=["network", "emsc"])
def test_spectra_with_a_gap_are_corrected_alike_in_any_chunks(cells_file, method, gap_in, missing):
    image = dsae.read(cells_file)[5:19, 5:23]
    image[(*gap_in, slice(600, None))] = missing
    whole = dsae.correct(image, method, postprocess=["savgol"])
    assert (whole["status"][:7, :9] == dsae.Status.OK).any()
    assert whole["spectra"][:7, :9, 600:].isnull().all()
    dsae.write(dsae.correct(image.chunk(y=7, x=9), method, postprocess=["savgol"]), "out.npz")
    assert_same("out.npz", whole, 1e-6)


def test_learned_clusters_correct_as_well_as_shared_ones(pairs, axis, monkeypatch):
    def error():
        corrected = dsae.CRMieSC("protein", axis).transform(pairs.raw)
        return np.nanmedian([1 - np.corrcoef(*both)[0, 1] for both in zip(corrected, pairs.pure, strict=True)])

    together = error()
    monkeypatch.setattr("dsae.classical.base.MOST_TOGETHER", FEW)
    monkeypatch.setattr("dsae.classical.crmiesc._MOST_TO_LEARN", FEW)
    assert together != error() < 1.15 * together


def test_a_large_image_with_no_material_in_its_sample_is_corrected(cells, axis, monkeypatch):
    monkeypatch.setattr("dsae.classical.base.MOST_TOGETHER", FEW)
    monkeypatch.setattr("dsae.classical.crmiesc._DRAWS", (1,))
    rows = np.random.default_rng(0).normal(0, 1e-3, (2 * FEW, len(axis)))
    rows[0] = cells.spectra[cells.region > 0][40]
    status = dsae.CRMieSC("protein", axis).transform(rows, details=True)[1].status
    assert (status[0], set(status[1:])) == (dsae.Status.OK, {dsae.Status.BACKGROUND})


@pytest.mark.parametrize(("kind", "suffix"), [("hdr", "zarr"), ("dmt", "hdr"), ("npy", "h5"), ("h5", "npz")])
def test_chunks_that_divide_the_rows_give_the_same_result(cli, cells, axis, stream, kind, suffix):
    cube = cells.spectra[8:12, 4:24]
    makers.envi("cube", cube, axis)
    makers.mosaic("cube", cube, axis, side=4) if kind == "dmt" else dsae.write(dsae.read("cube.hdr"), "cube.h5")
    np.save("cube.npy", np.moveaxis(cube, -1, 0))
    np.save("wavenumbers.npy", axis)
    expected = dsae.correct(dsae.read(f"cube.{kind}").compute())
    stream(3 * cube[0, 0].nbytes)
    assert dsae.read(f"cube.{kind}").data.chunksize == (1, 2 if kind == "dmt" else 3, len(axis))
    cli("predict", f"input=cube.{kind}", f"output=out.{suffix}")
    assert_same(f"out.{suffix}", expected)


def test_memory_follows_neither_the_width_nor_the_height(cli, cells, axis, stream):
    tile = cells.spectra[2:18, 6:22]
    stream(tile.nbytes)

    def peak(rows, columns):
        makers.mosaic(f"m{rows}x{columns}", np.tile(tile, (rows, columns, 1)), axis, side=len(tile))
        tracemalloc.start()
        try:
            cli("predict", f"input=m{rows}x{columns}.dmt", "output=out.zarr", "overwrite=true", "n_jobs=1")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1, 2)
    # Sixteen tiles fill the sample from which the references are made.
    assert max(peak(1, 24), peak(24, 1)) < peak(4, 4) + 2 * tile.nbytes


def test_uneven_and_persisted_chunks_are_written(cells_file, client):
    image = dsae.read(cells_file)
    lazy = dsae.correct(image.chunk(y=(3, 9, 8), x=(20, 8)))
    dsae.write(lazy, "uneven.zarr")
    dsae.write(lazy.persist(), "persisted.zarr")
    dsae.write(dsae.correct(image.chunk(y=10).persist()), "of-persisted.zarr")
    assert_same("uneven.zarr", dsae.correct(image))
    assert_same("of-persisted.zarr", "uneven.zarr")
    assert_same("persisted.zarr", "uneven.zarr")


@pytest.mark.filterwarnings("error:Sending large graph")
def test_dasks_advice_about_graphs_is_not_passed_on(cells_file, client):
    image = dsae.read(cells_file).chunk(y=10)
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1kB"}):
        dsae.write(dsae.correct(image, postprocess=["denoise"]), "out.npz")
        with pytest.raises(UserWarning, match="large graph"):
            image.compute()


def test_xarray_opens_a_store_that_workers_computed(cli, cells_file, shared):
    cli("predict", "input=cells.npz", "output=out.zarr", shared)
    assert_same("out.zarr", dsae.correct(dsae.read(cells_file)))
    np.testing.assert_array_equal(xr.open_zarr("out.zarr", consolidated=False)["spectra"], dsae.read("out.zarr"))


def test_a_worker_may_die_midway(cells_file, client, tmp_path):
    image, marker = dsae.read(cells_file), tmp_path / "died"

    def die_once(block, block_id=None):
        if block_id[0] == 4 and not marker.exists():
            marker.touch()
            os._exit(1)
        return block

    lazy = spread(image, 2)
    lazy.data = lazy.data.map_blocks(die_once, meta=lazy.data._meta)
    dsae.write(dsae.correct(lazy), "out.zarr")
    assert marker.exists()
    assert_same("out.zarr", dsae.correct(image))


def test_a_chunk_that_fails_on_a_worker_leaves_no_result(cells_file, client):
    def fail(block, block_id=None):
        if block_id[0] == 4:
            raise dsae.InputError("a bad chunk")
        return block

    lazy = spread(dsae.read(cells_file), 2)
    lazy.data = lazy.data.map_blocks(fail, meta=lazy.data._meta)
    with pytest.raises(dsae.InputError, match="a bad chunk"):
        dsae.write(lazy, "out.zarr")
    assert os.listdir() == ["cells.npz"]


@pytest.mark.parametrize("suffix", ["npz", "zarr", "hdr"])
def test_a_batch_spreads_its_files(cli, raw_files, shared, monkeypatch, suffix):
    Path("raw/bad.mat").write_text("no")
    run = ["predict", "input=raw", f"format={suffix}"]
    alone = cli(*run, "output=alone/", code=1)
    monkeypatch.setattr("dsae.prediction.method.correct", None)
    spread_out = cli(*run, "output=shared/", shared, code=1)
    assert sorted(spread_out.out.replace("shared", "alone").splitlines()) == sorted(alone.out.splitlines())
    assert "bad.mat: " in spread_out.err
    assert sorted(os.listdir("shared")) == sorted(os.listdir("alone"))
    for name in ("0", "1", "2", "cube"):
        assert_same(f"shared/{name}.{suffix}", f"alone/{name}.{suffix}")
        assert dsae.read(f"shared/{name}.{suffix}").attrs.items() - dsae.read(
            f"alone/{name}.{suffix}"
        ).attrs.items() == {("source", f"shared/{name}.{suffix}")}
    records = [json.loads(Path(folder, ".dsae-batch.json").read_text()) for folder in ("shared", "alone")]
    assert [(name, each["content"]) for name, each in records[0].items()] == [
        (name, each["content"]) for name, each in records[1].items()
    ]
    assert "4 skipped" in cli(*run, "output=shared/", code=1).out


@pytest.mark.parametrize("unseen", ["folder", "files", "sample"])
def test_files_that_a_worker_does_not_see_are_spread_in_chunks(cli, raw_files, shared, monkeypatch, unseen):
    others = {"folder": Path("/unmounted"), "files": [Path("/unmounted/0.npz")], "sample": "another file"}
    order_of = members.Order.for_member
    monkeypatch.setattr(
        members.Order, "for_member", lambda *given: order_of(*given)._replace(**{unseen: others[unseen]})
    )
    assert "2 corrected" in cli("predict", "input=[raw/0.npz,raw/1.npz]", "output=out/", shared).out
    assert_same("out/1.npz", dsae.correct(dsae.read("raw/1.npz"), reference="out"))


def test_a_worker_may_die_while_it_writes_a_file_of_a_batch(cli, raw_files, client, shared, tmp_path):
    def arm(marker):
        from dsae.prediction import members

        fill = members.fill_files

        def fill_and_die_once(result, suffix, paths, *others, **named):
            fill(result, suffix, paths, *others, **named)
            if not marker.exists():
                marker.touch()
                os.truncate(paths[0], 10)
                os._exit(1)

        members.fill_files = fill_and_die_once

    client.run(arm, tmp_path / "died")
    assert "4 corrected" in cli("predict", "input=raw", "output=out/", shared).out
    assert Path("died").exists()
    assert sorted(os.listdir("out")) == [
        ".dsae-batch.json",
        ".dsae-references.json",
        "0.npz",
        "1.npz",
        "2.npz",
        "cube.npz",
    ]
    for number in range(3):
        assert_same(f"out/{number}.npz", dsae.correct(dsae.read(f"raw/{number}.npz"), reference="out"))


@pytest.mark.parametrize("inputs", ["input=a.npz", "input=[a.npz,b.npz]"])
def test_a_workers_warning_reaches_the_user_in_every_run(cli, scattered, axis, shared, inputs):
    spiked = scattered.copy()
    spiked[3, 480] += 10
    np.savez("a.npz", wavenumbers=axis, spectra=spiked)
    shutil.copy("a.npz", "b.npz")
    for _ in range(3):
        assert "note: some spectra have a spike" in cli("predict", inputs, "output=o/", "overwrite=true", shared).err


def test_local_workers_are_started_on_request(cells_file):
    printed = finish(script("predict.py", "input=cells.npz", "output=out.npz", "dask.workers=2"))
    assert printed.startswith("cells.npz -> out.npz")
    assert printed.count("\n") == 1, printed
    assert_same("out.npz", dsae.correct(dsae.read(cells_file)))


def test_local_workers_take_the_files_of_a_batch(cli, raw_files, monkeypatch):
    monkeypatch.setattr("dsae.prediction.method.correct", None)
    assert "4 corrected" in cli("predict", "input=raw", "output=out/", "format=zarr", "dask.workers=2").out
    assert_same("out/cube.zarr", dsae.correct(dsae.read("raw/cube.hdr"), reference="out"))


@pytest.mark.parametrize("paths", [["input=raw/0.npz", "output=out/a.zarr"], ["input=raw", "output=out/"]])
def test_a_cluster_that_stops_midway_gets_a_line_and_leaves_nothing(raw_files, paths):
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as local:
        # With its only thread taken, the run's tasks wait.
        released = threading.Event()
        local.workers[0].executor.submit(released.wait)
        run = script("predict.py", *paths, *EMSC, f"dask.scheduler={local.scheduler_address}")
        while not local.scheduler.tasks and run.poll() is None:
            time.sleep(0.01)
        local.sync(local.workers[0].close, executor_wait=False)
        released.set()
    errors = [line for line in finish(run, code=1).splitlines() if "corrected" not in line]
    assert errors
    assert all(line.startswith("error: ") and "the Dask cluster stopped" in line for line in errors), errors
    assert os.listdir("out") == []
