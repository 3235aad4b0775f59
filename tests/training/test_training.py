"""Training runs, their batches, and the teacher that makes targets."""

import os
import signal
import subprocess
import sys
import time
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from conftest import BRIEF, ROOT, finish, script
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import dsae
from dsae import DSAE, Status
from dsae.analysis import shape_error
from dsae.model.networks.build import new_network, trained_network
from dsae.simulate import Simulator
from dsae.training.batches import REPEAT, TWIN, Simulated, any_window
from dsae.training.lightning import PairsData
from dsae.training.loop import train
from dsae.training.losses import OpticsLoss, Tensors
from dsae.training.settings import TrainerSettings
from dsae.training.teacher import MeasuredFile, QualityFilter, Teacher
from dsae.training.validation import hold_out

SMALL = ["model.width=48", "model.depth=2", "data.validation_size=128", "data.objects=1", "data.other_slide=0"]


def test_a_small_model_beats_the_raw_input_and_the_mean(cli, axis, pairs):
    cli("train", "output=small.safetensors", "trainer.max_epochs=1", "trainer.batch_size=48", *SMALL)
    model = DSAE.load("small.safetensors")
    ours, raw, mean = (
        np.median(shape_error(x, pairs.pure)) for x in (model.transform(pairs.raw, axis), pairs.raw, pairs.pure.mean(0))
    )
    assert ours < 0.7 * min(raw, mean)
    assert (model.model_.training["seed"], model.model_.training["config"]["model"]["width"]) == (0, 48)


@pytest.mark.usefixtures("small_pools")
def test_a_short_training_lowers_the_loss_of_the_second_pass(general, tmp_path):
    """The general model gets a new second pass, so that there is something to learn."""
    grid, architecture = general.model_.axis, general.model_.architecture
    torch.manual_seed(0)
    fresh = new_network(architecture, grid).state_dict()
    second = {name: values.numpy() for name, values in fresh.items() if name.startswith("second.")}
    start = replace(general.model_, tensors=general.model_.tensors | second)
    source = Simulated(shapes=["sphere", "flattened", "edge"], validation_size=256, other_slide=0)
    lengths = {"max_epochs": 1, "steps_per_epoch": 80, "batch_size": 64}
    settings = TrainerSettings.from_values(lengths, progress=False, precision="32-true")
    trained = train(source, architecture, settings, tmp_path, init=start)

    batch = Tensors(*next(iter(PairsData(source, grid, settings, 1, any_window, True).val_dataloader())))
    untrained = replace(trained, tensors=trained.tensors | second)
    first_only = replace(trained, architecture=architecture | {"second_pass": False})
    with torch.no_grad():
        first, before, after = (
            OpticsLoss(grid)(trained_network(model), batch)[0] for model in (first_only, untrained, trained)
        )
    assert after - first < 0.98 * (before - first)


@pytest.mark.usefixtures("small_pools")
def test_after_ctrl_c_resuming_gives_the_model_of_an_unbroken_run(cli):
    options = [*BRIEF, *SMALL, "trainer.max_epochs=3", "trainer.steps_per_epoch=10"]
    process = script(
        "train.py",
        "output=broken.safetensors",
        *options,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while not Path("broken.run/last.ckpt").exists() and process.poll() is None:
        time.sleep(0.02)
    time.sleep(0.2)
    process.send_signal(signal.SIGINT)
    output = finish(process, code=130)
    assert "resume=true" in output
    assert "Traceback" not in output
    assert not Path("broken.safetensors").exists()

    cli("train", "output=broken.safetensors", "resume=true", *options)
    cli("train", "output=whole.safetensors", *options)
    broken, whole = (DSAE.load(f"{name}.safetensors").model_.tensors for name in ("broken", "whole"))
    assert any(name.startswith("second.") for name in whole)
    for name in whole:
        np.testing.assert_allclose(broken[name], whole[name], atol=1e-5)


@pytest.mark.usefixtures("small_pools")
def test_training_stops_early_when_nothing_improves(cli):
    cli(
        "train",
        "output=m.safetensors",
        *BRIEF,
        *SMALL,
        "trainer.max_epochs=30",
        "trainer.patience=1",
        "trainer.learning_rate=1e-30",
    )
    assert len(EventAccumulator("m.run").Reload().Scalars("val/loss")) == 2


@pytest.mark.usefixtures("small_pools")
def test_two_processes_of_train_py_train_together_and_log_their_curves(axis, pairs):
    options = [*BRIEF, *SMALL, "trainer.steps_per_epoch=60", "trainer.batch_size=32", "trainer.accelerator=cpu"]
    assert finish(script("train.py", "trainer=ddp", "output=ddp.safetensors", *options)).count("Wrote") == 1
    corrected = DSAE.load("ddp.safetensors").transform(pairs.raw, axis)
    assert np.median(shape_error(corrected, pairs.pure)) < 0.7 * np.median(shape_error(pairs.raw, pairs.pure))
    tags = EventAccumulator("ddp.run").Reload().Tags()
    assert {"train/loss", "val/error"} <= set(tags["scalars"])
    assert tags["images"] == ["val/examples"]


@pytest.mark.usefixtures("small_pools")
def test_two_processes_train_through_a_launcher_like_that_of_windows(monkeypatch):
    with zipfile.ZipFile("dsae.exe", "w") as launcher:
        launcher.writestr("__main__.py", "from dsae.cli.main import main\nraise SystemExit(main())")
    Path("numpy.py").write_text("raise SystemExit('imported from the working folder')")
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    options = ["trainer=ddp", "trainer.accelerator=cpu", "output=ddp.safetensors", *BRIEF, *SMALL]
    subprocess.run([sys.executable, "dsae.exe", "train", *options], check=True, timeout=400)
    assert DSAE.load("ddp.safetensors").model_.training["trainer"]["devices"] == 2


def test_the_papers_network_learns(axis, pairs):
    model = DSAE(axis, filters=[8, 8, 8, 8, 4], kernel_sizes=[9, 5, 4, 6, 9], strides=[1, 1, 2, 2, 1])
    # A network this small can get stuck, as it does on these pairs with seed 0.
    options = {"max_epochs": 2, "steps_per_epoch": 150, "batch_size": 16, "learning_rate": 3e-3, "progress": False}
    model.fit(pairs.raw, pairs.pure, seed=1, **options).save("paper.safetensors")
    corrected = DSAE.load("paper.safetensors").transform(pairs.raw, axis)
    assert model.model_.architecture["name"] == "paper"
    assert np.median(shape_error(corrected, pairs.pure)) < 0.75 * np.median(shape_error(pairs.raw, pairs.pure))


def test_fit_fine_tunes_towards_the_targets_and_doubts_what_it_never_saw(general, axis, cells):
    raw, wanted = cells.spectra[cells.region > 0], (cells.pure * np.where(axis > 2500, 0.5, 1))[cells.region > 0]
    model = DSAE(axis).fit(raw, wanted, max_epochs=1, steps_per_epoch=60, batch_size=32, progress=False)
    corrected, details = model.transform(raw, details=True)
    assert model.model_.training["init"] == general.model_.checksum()
    assert np.median(shape_error(corrected, wanted)) < 0.5 * np.median(
        shape_error(general.transform(raw, axis), wanted)
    )
    assert (details.status == Status.OK).mean() > 0.9
    plants = Simulator(axis, families=["plant"]).pairs(40).raw
    assert (model.transform(plants, details=True)[1].status == Status.OK).mean() < 0.2


def test_each_spectrum_gets_the_reference_that_fits_it(axis, tmp_path):
    pure = np.array([dsae.reference_spectrum(name, axis) for name in ("protein", "cellulose") * 2])
    teacher = Teacher(lambda reference, axis: dsae.EMSC(reference, axis), "", QualityFilter(), tmp_path)
    taught = teacher.teach(
        MeasuredFile("mixed", 0.5 * pure + 1e-5 * axis, axis, np.arange(4), ["cellulose", "protein"]), axis
    )
    np.testing.assert_allclose(taught.pairs.pure, pure, atol=1e-4)


@pytest.mark.usefixtures("small_pools")
def test_each_twin_follows_its_original_and_is_cropped_with_it(axis):
    source = Simulated(shapes=["sphere"], twins=0.5, cropped=1, other_slide=0)
    pairs, seen = next(source.batches(axis, 64, [0]))
    twins = np.flatnonzero(pairs.status == TWIN)
    assert len(twins) == 16
    assert not seen[twins].all()
    np.testing.assert_array_equal(seen[twins], seen[twins - 1])
    np.testing.assert_array_equal(pairs.scale[twins], pairs.scale[twins - 1])


@pytest.mark.usefixtures("small_pools")
def test_a_repeat_is_the_spectrum_before_it_through_a_window(axis):
    examples, seen = next(Simulated(shapes=["sphere"], other_slide=0).batches(axis, 128, [0]))
    repeats = np.flatnonzero(examples.status == REPEAT)
    assert len(repeats) == 8
    assert seen[repeats - 1].all()
    assert not seen[repeats].all()
    np.testing.assert_array_equal(examples.raw[repeats][seen[repeats]], examples.raw[repeats - 1][seen[repeats]])


def test_each_filter_catches_its_fault(axis):
    good = dsae.reference_spectrum("protein", axis)
    corrected = np.array([good, good, good, good + 0.1 * np.sin(axis / 200)])
    faults = QualityFilter().faults(corrected, np.array([1, -1, 1, 1]), np.array([9, 9, 4, 9]), axis, good)
    np.testing.assert_array_equal(list(faults.values()), np.eye(4, dtype=bool)[1:])


def test_one_image_is_split_into_blocks_that_do_not_touch():
    lines = np.repeat(np.arange(30), 7)
    ((kept, held),) = hold_out([lines], 0.2, seed=0)
    assert lines[held].min() - lines[kept].max() == 3
    assert held.mean() == pytest.approx(0.2, abs=0.04)
