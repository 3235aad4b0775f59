"""Resuming training: its settings, its data, and damaged checkpoints or caches."""

import errno
import os
import stat
from pathlib import Path

import numpy as np
import pytest

from dsae import DSAE
from dsae.io.replacing import locked
from dsae.simulate import phantom

pytestmark = pytest.mark.usefixtures("small_pools")
BRIEF = ["trainer.max_epochs=2", "trainer.steps_per_epoch=2", "trainer.batch_size=8", "trainer.progress=false"]
SIMULATED = ["model.width=16", "model.depth=1", "data.validation_size=16", "seed=3", *BRIEF]
SIMULATED += ["data.shapes=[sphere]"]
MEASURED = ["data=measured", "data.files=cells.npz", "data.reference=protein", "method=emsc", "data.filter.silent=9"]
RESUME = ["train", "output=m.safetensors", "resume=true"]


@pytest.fixture
def stopped(cli):
    """Leaves the checkpoints of a run, and gives the model that it would have written."""

    def run(*arguments):
        cli("train", "output=m.safetensors", *arguments)
        return DSAE.load(Path("m.safetensors").rename("whole.safetensors")).model_

    return run


def test_a_run_goes_on_with_its_own_settings(cli, stopped):
    stopped(*SIMULATED)
    cli(*RESUME, "trainer.max_epochs=3")
    config = DSAE.load("m.safetensors").model_.training["config"]
    assert (config["seed"], config["model"]["width"]) == (3, 16)
    assert (config["trainer"]["batch_size"], config["trainer"]["max_epochs"]) == (8, 3)


def test_settings_that_conflict_are_refused_and_cost_nothing(cli, stopped):
    stopped(*SIMULATED)
    checkpoint = Path("m.run/last.ckpt").read_bytes()
    others = ["seed=0", "model=paper", "model.width=160", "data=measured", "data.families=[fungi]"]
    for other in [*others, "trainer.learning_rate=0.1", "trainer.max_epochs=1"]:
        (line,) = cli(*RESUME, other, code=1).err.splitlines()
        assert f"the run in m.run has {other.partition('=')[0]}=" in line
    assert "from another model" in cli(*RESUME, "init=whole.safetensors", code=1).err
    assert Path("m.run/last.ckpt").read_bytes() == checkpoint


def test_data_are_known_by_content_and_may_move_with_the_run(cli, stopped, cells_file, axis):
    whole = stopped(*MEASURED, *BRIEF)
    cells_file.rename("moved.npz")
    np.savez(cells_file, wavenumbers=axis, spectra=phantom(axis, (20, 28), seed=5).spectra)
    assert "other spectra" in cli(*RESUME, code=1).err
    Path("m.run").rename("moved.run")
    cli(*RESUME, "run_dir=moved.run", "data=measured", "data.files=moved.npz")
    np.testing.assert_array_equal(DSAE.load("m.safetensors").model_.tensors["up.bias"], whole.tensors["up.bias"])


def test_a_second_run_in_a_folder_is_refused_and_spares_its_checkpoints(cli, cells_file):
    Path("m.run").mkdir()
    Path("m.run/last.ckpt").write_text("of the first run")
    with locked(Path("m.run/.dsae-train.lock"), None):
        error = cli("train", "output=m.safetensors", *MEASURED, *BRIEF, code=1).err
    assert "another run is training in m.run" in error
    assert Path("m.run/last.ckpt").read_text() == "of the first run"


def test_a_damaged_cache_of_the_teacher_is_made_again(cli, stopped, cells_file):
    whole = stopped(*MEASURED, *BRIEF, "data.cache=pairs")
    (entry,) = Path("pairs").iterdir()
    # NumPy would believe this header, and never reach the checksum at the array's end.
    entry.write_bytes(entry.read_bytes().replace(b"'<f4'", b"'<f2'"))
    assert (
        "by emsc" in cli("train", "output=m.safetensors", *MEASURED, *BRIEF, "data.cache=pairs", "overwrite=true").out
    )
    np.testing.assert_array_equal(DSAE.load("m.safetensors").model_.tensors["up.bias"], whole.tensors["up.bias"])


def test_a_damaged_checkpoint_gets_one_line(cli):
    Path("m.run").mkdir()
    Path("m.run/last.ckpt").write_bytes(b"PK\3\4 cut short")
    assert "last.ckpt is damaged" in cli(*RESUME, code=1).err


@pytest.fixture
def slurm(monkeypatch):
    for name, value in {"SLURM_NTASKS": "4", "SLURM_JOB_NAME": "job", "SLURM_PROCID": "0"}.items():
        monkeypatch.setenv(name, value)


@pytest.mark.usefixtures("slurm")
def test_a_slurm_job_of_several_tasks_trains_on_one_device_and_resumes_no_other_run(cli, stopped):
    Path("hpc_ckpt_1.ckpt").write_text("of another run")
    assert np.isfinite(stopped(*SIMULATED).training["validation_loss"])
    assert os.environ["SLURM_NTASKS"] == "4"
    assert "another run's checkpoint" in cli("train", "output=n.safetensors", "run_dir=.", *SIMULATED, code=1).err


@pytest.mark.parametrize("name", ["last.ckpt", "best.ckpt"])
@pytest.mark.parametrize("place", ["output=m.safetensors", "output=other.safetensors run_dir=m.run"])
def test_training_again_is_refused_and_spares_the_checkpoints(cli, name, place):
    Path("m.run").mkdir()
    Path("m.run", name).write_text("hours of work")
    (line,) = cli("train", *place.split(), *SIMULATED, code=1).err.splitlines()
    assert "resume=true" in line
    assert "overwrite=true" in line
    assert {path.name: path.read_text() for path in Path("m.run").iterdir()} == {name: "hours of work"}


@pytest.mark.parametrize("cause", [errno.EACCES, errno.ENOSPC])
def test_a_checkpoint_that_cannot_be_written_is_an_error_and_the_earlier_stays(cli, stopped, monkeypatch, cause):
    def fail_halfway(path, content):
        path.write_text("half")
        raise OSError(cause, os.strerror(cause))

    stopped(*SIMULATED)
    before = {path: path.read_bytes() for path in Path("m.run").glob("*.ckpt")}
    monkeypatch.setattr(Path, "write_bytes", fail_halfway)
    assert f".ckpt could not be written ({os.strerror(cause)})" in cli(*RESUME, "trainer.max_epochs=3", code=1).err
    assert {path: path.read_bytes() for path in Path("m.run").glob("*ckpt*")} == before


def test_the_teachers_cache_and_the_checkpoints_are_private(stopped, cells_file):
    cache = Path(os.environ["DSAE_CACHE"], "pairs")
    # As release 1.2.0 left it.
    cache.mkdir(0o755)
    stopped(*MEASURED, *BRIEF)
    paths = [cache, *cache.iterdir(), *Path("m.run").glob("*.ckpt")]
    assert [stat.S_IMODE(path.stat().st_mode) for path in paths] == [0o700, 0o600, 0o600, 0o600]


def test_training_needs_no_writable_cache(cli, cells_file):
    Path("file").touch()
    assert "cannot be kept" in cli("train", "output=m.safetensors", *MEASURED, *BRIEF, "data.cache=file/pairs").err
    assert Path("m.safetensors").exists()
