"""Outputs are safe under runs that overlap, kills, locked files and inputs that change."""

import errno
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import filelock
import makers
import numpy as np
import pytest
import spectral
import xarray as xr
from conftest import finish, script

import dsae
from dsae.io.blocks import compute_blocks
from dsae.io.files import atomic
from dsae.io.replacing import locked
from dsae.prediction import job, method
from dsae.prediction.manifest import load_records
from dsae.prediction.predict import predict_files
from dsae.prediction.settings import PredictSettings

ENVI_FILES = ["a.hdr", "a.img", "a.maps.hdr", "a.maps.img"]
RECORDS = ".dsae-batch.json"
AXIS = np.arange(1000.0, 1801.0, 8.0)
EMSC = ["method=emsc", "reference=protein"]

# Runs a command in copies of the folder `start`, and kills it before its first rename, before its second, and so on.
KILLED_AT_EACH_RENAME = """
import itertools, os, pathlib, shutil, signal, sys
import dask.array, zarr
import dsae.cli.launch, dsae.prediction.predict
from dsae import EMSC, correct, read, write  # once, and not in each child
from dsae.cli.main import main

def killing(rename):
    def counted(source, target):
        # Zarr's renames within an unfinished store do not count.
        if ".partial" not in str(source.parent) and not next(left):
            os.kill(os.getpid(), signal.SIGKILL)
        return rename(source, target)
    return counted

for survived in itertools.count():
    shutil.copytree("start", f"killed-{survived}")
    if not os.fork():
        os.chdir(f"killed-{survived}")
        left = itertools.count(survived, -1)
        pathlib.Path.replace = killing(pathlib.Path.replace)
        pathlib.Path.rename = killing(pathlib.Path.rename)
        os._exit(main(sys.argv[1:]))
    if not os.WIFSIGNALED(status := os.wait()[1]):
        shutil.rmtree(f"killed-{survived}")
        sys.exit(os.WEXITSTATUS(status))
"""


def cube(number, shape=(4, 3)):
    """Spectra that tell their number by the place of a band, which no correction moves."""
    protein = dsae.reference_spectrum("protein", AXIS)
    band = 2 * np.exp(-(((AXIS - AXIS[5 + number]) / 10) ** 2))
    return np.tile(protein + band, (*shape, 1)).astype("f4")


def number_in(path):
    spectra = dsae.read(path).values.reshape(-1, len(AXIS))
    (number,) = set(spectra[:, :50].argmax(1) - 5)
    return number


def save(path, number):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, wavenumbers=AXIS, spectra=cube(number), units="absorbance")


def result(number):
    maps = {name: (("y", "x"), np.full((4, 3), number, "f4")) for name in ("scale", "trust", "status")}
    coords = {"wavenumber": AXIS, "y": np.arange(4), "x": np.arange(3)}
    return xr.Dataset({"spectra": (("y", "x", "wavenumber"), cube(number)), **maps}, coords)


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture
def hold_open(monkeypatch):
    """As on Windows, a file that another program has open can be neither moved nor replaced."""
    replace = os.replace
    monkeypatch.setattr("dsae.io.replacing._SECONDS_BETWEEN_ATTEMPTS", 0)

    def hold(name):
        def refusing(source, target):
            if Path(name) in (Path(source), Path(target)):
                raise PermissionError(errno.EACCES, "in use")
            replace(source, target)

        monkeypatch.setattr(os, "replace", refusing)

    return hold


@pytest.mark.parametrize("second_name", ["s", "t"], ids=["same names", "other names"])
def test_two_batches_at_once_keep_all_40_results_and_records(second_name):
    numbers = {f"a/s{i}.npz": i for i in range(20)} | {f"b/{second_name}{i}.npz": 20 + i for i in range(20)}
    for path, number in numbers.items():
        save(path, number)
    Path("out").mkdir()
    # Both start from the same line, once this lock is given up.
    with locked(Path("out/.dsae-batch.lock"), None):
        runs = [script("predict.py", f"input={folder}", "output=out/", *EMSC) for folder in "ab"]
        assert all("Waiting for another batch" in run.stdout.readline() for run in runs)
    assert all("20 corrected" in finish(run) for run in runs)
    inputs = {name: record.find_input(Path("out")) for name, record in load_records(Path("out")).items()}
    assert {f"{path.parent.name}/{path.name}": number_in(f"out/{name}") for name, path in inputs.items()} == numbers
    assert len(os.listdir("out")) == 41


@pytest.mark.parametrize("suffix", ["npz", "hdr", "zarr"])
def test_of_several_writers_to_one_name_one_succeeds(suffix):
    def succeeds(number):
        try:
            dsae.write(result(number), f"a.{suffix}")
        except dsae.InputError as error:
            return str(error)
        return True

    with ThreadPoolExecutor(4) as pool:
        outcomes = list(pool.map(succeeds, range(4)))
    assert sum("already exists" in str(outcome) for outcome in outcomes) == 3
    assert number_in(f"a.{suffix}") == outcomes.index(True)


def test_writers_that_overwrite_one_envi_result_never_mix_it():
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda number: dsae.write(result(number), "a.hdr", overwrite=True), range(12)))
    assert (dsae.read("a.hdr")["scale"] == number_in("a.hdr")).all()
    assert sorted(os.listdir()) == ENVI_FILES


def test_a_file_that_takes_a_results_name_meanwhile_is_never_taken_for_it(cli, monkeypatch):
    def intruding(*arguments, **options):
        dsae.write(result(9), "out/a.npz")
        return dsae.correct(*arguments, **options)

    save("raw/a.npz", 1)
    monkeypatch.setattr(method, "correct", intruding)
    assert "already exists" in cli("predict", "input=raw", "output=out/", *EMSC, code=1).err
    assert "no record of making it" in cli("predict", "input=raw", "output=out/", *EMSC, code=1).err
    assert number_in("out/a.npz") == 9


def test_a_batch_spares_what_a_live_run_is_writing(cli):
    save("raw/a.npz", 1)
    with atomic("out/other.txt") as temporary:
        temporary.write_text("kept")
        cli("predict", "input=raw", "output=out/", *EMSC)
    assert Path("out/other.txt").read_text() == "kept"


def test_a_finished_folder_may_be_read_only(cli, monkeypatch):
    def read_only(*_):
        raise OSError(errno.EROFS, "read-only")

    save("raw/a.npz", 1)
    cli("predict", "input=raw", "output=out/", *EMSC)
    monkeypatch.setattr(filelock.FileLock, "_acquire", read_only)
    assert "0 corrected, 1 skipped" in cli("predict", "input=raw", "output=out/", *EMSC).out
    save("raw/b.npz", 2)
    assert "b.npz could not be written" in cli("predict", "input=raw", "output=out/", *EMSC, code=1).err


@pytest.mark.parametrize("name", [*ENVI_FILES, "a.zarr", "a.npz"])
def test_a_file_that_is_open_elsewhere_leaves_the_earlier_result_whole(hold_open, name):
    output = "a.hdr" if name in ENVI_FILES else name
    dsae.write(result(1), output)
    before = contents()
    hold_open(name)
    with pytest.raises(dsae.InputError, match=f"^{name} could not be replaced .* close the program that has it open"):
        dsae.write(result(2), output, overwrite=True)
    assert contents() == before
    assert len(os.listdir()) == (4 if name in ENVI_FILES else 1)


@pytest.mark.parametrize("name", ENVI_FILES)
def test_a_first_result_that_fails_at_any_file_is_absent(hold_open, name):
    hold_open(name)
    with pytest.raises(dsae.InputError, match=name):
        dsae.write(result(1), "a.hdr")
    assert os.listdir() == []


@pytest.mark.parametrize("name", ["out/a.img", f"out/{RECORDS}"])
def test_a_batch_that_cannot_replace_a_file_keeps_the_result_and_its_record(cli, hold_open, name):
    save("raw/a.npz", 1)
    run = ["predict", "input=raw", "output=out/", "format=hdr", *EMSC]
    cli(*run)
    before = contents("out")
    hold_open(name)
    assert "close the program" in cli(*run, "method.poly_order=1", "overwrite=true", code=1).err
    assert contents("out") == before
    assert "1 skipped" in cli(*run).out


@pytest.mark.parametrize("suffix", ["npz", "zarr", "h5", "hdr", "mat", "csv"])
def test_a_full_disk_leaves_the_earlier_result_and_its_record(cli, suffix):
    save("raw/a.npz", 1)
    run = ["predict", "input=raw", "output=out/", f"format={suffix}", *EMSC]
    cli(*run)
    before = contents("out")
    settings = PredictSettings.from_values(
        input="raw", output="out/", format=suffix, overwrite=True, method={"name": "none"}
    )
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (cube(1).nbytes // 2, limits[1]))
    try:
        failed = predict_files(settings).failed
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "check the folder and its free space" in failed[Path("raw/a.npz")]
    assert contents("out") == before
    assert "1 skipped" in cli(*run).out


@pytest.mark.parametrize("groups", [[], ["groups=groups.csv", "figures=[]"]], ids=["analysis", "study"])
def test_the_tables_of_an_analysis_are_replaced_together(cli, hold_open, groups):
    noise = np.random.default_rng(0).normal(0, 0.01, (4, *cube(0).shape))
    Path("raw").mkdir()
    for number in range(4):
        np.savez(f"raw/{number}.npz", wavenumbers=AXIS, spectra=cube(number) + noise[number])
    Path("groups.csv").write_text("file,group\n0.npz,a\n1.npz,a\n2.npz,b\n3.npz,b\n")
    run = ["analyze", "input=raw", "output=out", "overwrite=true", *groups]
    cli(*run)
    before = contents("out")
    save("raw/0.npz", 7)
    hold_open("out/components.csv")
    assert "close the program" in cli(*run, code=1).err
    assert contents("out") == before


@pytest.mark.parametrize("suffix", [".hdr", ".img", ".maps.img"])
@pytest.mark.parametrize("opened", ["a.hdr", "a.img"])
def test_a_set_that_was_mixed_by_hand_is_refused(suffix, opened):
    dsae.write(result(1), "a.hdr")
    dsae.write(result(2), "b.hdr")
    shutil.copyfile(f"b{suffix}", f"a{suffix}")
    with pytest.raises(dsae.InputError, match="the set is mixed"):
        dsae.read(opened)


def test_a_file_that_another_program_derives_with_the_same_header_fields_opens():
    dsae.write(result(1), "a.hdr")
    original = spectral.envi.open("a.hdr")
    spectral.envi.save_image("doubled.hdr", 2 * original.open_memmap(), metadata=original.metadata)
    np.testing.assert_array_equal(dsae.read("doubled.hdr"), 2 * cube(1))


def test_a_result_without_maps_removes_the_earlier_ones():
    dsae.write(result(1), "a.hdr")
    dsae.write(result(2)["spectra"], "a.hdr", overwrite=True)
    assert sorted(os.listdir()) == ["a.hdr", "a.img"]


@pytest.mark.parametrize(("suffix", "overwrite"), [("hdr", False), ("hdr", True), ("zarr", True), ("npz", False)])
def test_a_batch_that_is_killed_at_any_step_is_mended_by_its_rerun(cli, monkeypatch, suffix, overwrite):
    run = ["predict", "input=raw", "output=out/", f"format={suffix}", f"overwrite={overwrite}".lower(), *EMSC]
    if overwrite:
        save("start/raw/a.npz", 1)
        cli(*run, "input=start/raw", "output=start/out/")
    save("start/raw/a.npz", 2)
    subprocess.run([sys.executable, "-c", KILLED_AT_EACH_RENAME, *run], check=True)
    folders = [folder.resolve() for folder in Path().glob("killed-*")]
    names = ENVI_FILES if suffix == "hdr" else [f"a.{suffix}"]
    assert len(folders) > len(names)
    for folder in folders:
        monkeypatch.chdir(folder)
        output = Path("out", names[0])
        assert not output.exists() or number_in(output) in (1, 2)
        if overwrite:
            # Any batch in the folder brings back a result that was moved out of the way.
            save("other/b.npz", 3)
            cli("predict", "input=other", "output=out/", *EMSC)
            assert number_in(output) in (1, 2)
            Path("out/b.npz").unlink()
        cli(*run)
        assert number_in(output) == 2
        assert sorted(os.listdir("out")) == [RECORDS, *names]
        assert "1 skipped" in cli(*run, "overwrite=false").out


def test_fragments_of_an_earlier_release_are_redone_and_removed(cli):
    save("raw/a.npz", 1)
    run = ["predict", "input=raw", "output=out/", "format=hdr", *EMSC]
    cli(*run)
    Path("out/a.hdr").rename("out/.a.hdr.0123abcd.partial")
    Path("out/.gone.zarr.89abcdef.partial/spectra").mkdir(parents=True)
    assert "1 corrected" in cli(*run).out
    assert sorted(os.listdir("out")) == [RECORDS, *ENVI_FILES]


def test_a_data_file_that_the_batch_did_not_make_is_kept(cli):
    save("raw/a.npz", 1)
    Path("out").mkdir()
    Path("out/a.img").write_text("precious")
    assert "a.img already exists" in cli("predict", "input=raw", "output=out/", "format=hdr", *EMSC, code=1).err
    assert Path("out/a.img").read_text() == "precious"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGKILL], ids=lambda number: number.name)
def test_a_signal_leaves_nothing_that_outlasts_the_next_run(cli, number):
    makers.envi("big", cube(1, (700, 500)), AXIS)
    # Under nohup the run would inherit the choice to ignore a hang-up.
    as_in_a_terminal = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
    process = script("predict.py", "input=big.hdr", "output=out/a.hdr", *EMSC, preexec_fn=as_in_a_terminal)
    while not list(Path().glob("out/.*.partial")) and process.poll() is None:
        time.sleep(0.002)
    process.send_signal(number)
    if number == signal.SIGKILL:
        finish(process, code=-number)
        assert os.listdir("out")
    else:
        assert finish(process, code=128 + number).endswith("error: interrupted; no unfinished file was left\n")
        assert os.listdir("out") == []
    save("small.npz", 2)
    cli("predict", "input=small.npz", "output=out/a.hdr", *EMSC)
    assert sorted(os.listdir("out")) == ENVI_FILES


def write_input(stem, kind, number):
    """Returns the name by which it is opened."""
    if kind == "dmt":
        makers.mosaic(stem, cube(number, (8, 4)), AXIS, side=4)
    elif kind == "npy":
        np.save(f"{stem}.npy", cube(number))
        np.save(Path(stem).with_name("wavenumbers.npy"), AXIS)
    else:
        dsae.write(result(number)["spectra"], f"{stem}.{kind}")
    return f"{stem}.{kind}"


@pytest.mark.parametrize("kind", ["hdr", "h5", "zarr", "npy", "dmt"])
@pytest.mark.parametrize("how", ["renamed", "in place"])
def test_an_input_that_is_replaced_while_it_streams_gives_no_result(cli, monkeypatch, kind, how):
    def replacing(block):
        for new in contents("new"):
            old = "raw" / new.relative_to("new")
            dates = old.stat()
            (os.replace if how == "renamed" else shutil.copyfile)(new, old)
            os.utime(old, ns=(dates.st_atime_ns, dates.st_mtime_ns))
        return block

    Path("raw").mkdir()
    Path("new").mkdir()
    source = write_input("raw/a", kind, 1)
    write_input("new/a", kind, 2)
    monkeypatch.setattr("dsae.io.image.CHUNK_BYTES", 1)
    monkeypatch.setattr(job, "_STREAM_ABOVE_BYTES", 0)
    lazy = dsae.correct(dsae.read(source), dsae.EMSC("protein"))
    monkeypatch.setattr(
        "dsae.io.writing.compute_blocks", lambda *given: (replacing(block) for block in compute_blocks(*given))
    )
    error = cli("predict", f"input={source}", "output=out/a.h5", *EMSC, code=1).err
    assert "changed while it was being read" in error
    assert os.listdir("out") == []
    with pytest.raises(dsae.InputError, match="changed while it was being read"):
        lazy["spectra"].compute()


def test_the_writer_sees_a_change_that_the_chunks_do_not_look_for(monkeypatch):
    monkeypatch.setattr("dsae.io.checksums._MOST_FILES_PER_CHUNK", 1)
    makers.envi("a", cube(1), AXIS)
    lazy = dsae.correct(dsae.read("a.hdr"), dsae.EMSC("protein"))
    makers.envi("b", cube(2), AXIS)
    os.replace("b.img", "a.img")
    with pytest.raises(dsae.InputError, match="changed while it was being read"):
        dsae.write(lazy, "out.npz")
    assert not Path("out.npz").exists()


def test_a_member_that_changes_before_it_is_read_is_not_recorded(cli, monkeypatch):
    predict = job.Job.predict
    save("raw/a.npz", 1)
    save("b.npz", 2)
    monkeypatch.setattr(job.Job, "predict", lambda *given: os.replace("b.npz", "raw/a.npz") or predict(*given))
    assert "changed while" in cli("predict", "input=raw", "output=out/", *EMSC, code=1).err
    assert os.listdir("out") == []


@pytest.mark.parametrize(
    ("output", "limit"),
    [
        (["output=x.npz"], "x.npz: the result would take 20.0 GB, and a .npz file is written from memory, up to 16 GB"),
        (["output=x.csv"], "x.csv: the result would take 20.0 GB, and a .csv file is written from memory"),
        (["output=x.mat"], "x.mat: the result would take 20.0 GB, and a .mat variable holds at most 2 GB"),
        (["output=./"], "big.npz: the result would take 20.0 GB"),
    ],
)
def test_a_result_too_large_for_its_format_is_blamed_on_the_output(cli, monkeypatch, output, limit):
    small = result(1)["spectra"].drop_vars(["x", "y"]).chunk()
    huge = small.data[:1, :1].map_blocks(np.tile, (7300, 7280, 1), chunks=(7300, 7280, len(AXIS)), meta=cube(1))
    too_large = xr.DataArray(huge, {"wavenumber": AXIS}, small.dims).to_dataset(name="spectra")
    makers.envi("big", cube(1), AXIS)
    monkeypatch.setattr(method, "correct", lambda *_, **__: too_large)
    (line,) = cli("predict", "input=big.hdr", *output, *EMSC, code=1).err.splitlines()
    assert line.startswith(f"error: {limit}")
    assert "write .zarr" in line
    with pytest.raises(dsae.InputError, match=r"^x.npz: the result would take 20.0 GB"):
        dsae.write(too_large, "x.npz")
    assert sorted(os.listdir()) == ["big.hdr", "big.img"]
