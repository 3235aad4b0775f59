"""Threads, devices and precision reach torch, and are put back."""

from contextlib import ExitStack

import pytest
import torch
from conftest import ROOT
from threadpoolctl import threadpool_info, threadpool_limits

import dsae
from dsae.model.model_file import Model
from dsae.model.networks.build import exact_float32, new_network
from dsae.model.networks.paper import Paper
from dsae.training.batches import Measured

pytestmark = pytest.mark.usefixtures("small_pools")
BRIEF = {"max_epochs": 1, "steps_per_epoch": 1, "batch_size": 8, "progress": False}


def state():
    return torch.get_num_threads(), torch.backends.cudnn.conv.fp32_precision, torch.backends.cuda.matmul.fp32_precision


@pytest.fixture
def seen(monkeypatch):
    """Torch's settings at each pass through the paper's network, in a program that allows TF32."""
    states = set()
    forward = Paper.forward
    monkeypatch.setattr(Paper, "forward", lambda *arguments: states.add(state()) or forward(*arguments))
    allowed = torch.backends.cuda.matmul.fp32_precision
    torch.backends.cuda.matmul.fp32_precision = "tf32"
    before = state()
    yield states
    after = state()
    torch.backends.cuda.matmul.fp32_precision = allowed
    assert after == before


@pytest.fixture
def paper_file():
    grid = Model.load(ROOT / "checkpoints/general.safetensors").axis
    tensors = {name: values.numpy() for name, values in new_network({"name": "paper"}, grid).state_dict().items()}
    Model({"name": "paper"}, grid, (1000.0, 3800.0), {"rms": 0.3}, tensors).save("paper.safetensors")
    return "paper.safetensors"


@pytest.mark.parametrize(("precision", "mode"), [("float32", "ieee"), ("auto", "tf32")])
def test_the_torch_engine_obeys_n_jobs_and_precision(seen, paper_file, axis, scattered, precision, mode):
    dsae.DSAE.load(paper_file, n_jobs=3, precision=precision).transform(scattered[:2], axis)
    assert seen == {(3, mode, mode)}


def test_fit_obeys_device_n_jobs_and_precision(seen, axis, pairs):
    model = dsae.DSAE(axis, architecture="paper", device="cpu", precision="float32", n_jobs=2)
    trainer = model.fit(pairs.raw[:20], pairs.pure[:20], **BRIEF).model_.training["trainer"]
    assert (trainer["accelerator"], trainer["precision"]) == ("cpu", "32-true")
    assert seen == {(2, "ieee", "ieee")}


def test_fit_refuses_a_device_that_is_not_there(axis, pairs, monkeypatch):
    monkeypatch.setattr("pytorch_lightning.accelerators.CUDAAccelerator.is_available", staticmethod(lambda: False))
    with pytest.raises(dsae.InputError, match="do not work on this machine"):
        dsae.DSAE(axis, device="cuda").fit(pairs.raw, pairs.pure, **BRIEF)


def test_batches_are_made_on_one_thread_and_the_programs_setting_is_put_back(monkeypatch, axis, pairs):
    def blas_threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    def watched(*arguments):
        for batch in batches(*arguments):
            meanwhile.update(blas_threads())
            yield batch

    batches, meanwhile = Measured.batches, set()
    monkeypatch.setattr(Measured, "batches", watched)
    with threadpool_limits(2, "blas"):
        dsae.DSAE(wavenumbers=axis).fit(pairs.raw, pairs.pure, **BRIEF)
        assert (meanwhile, blas_threads()) == ({1}, {2})


PROGRAMS = {
    "high": lambda: torch.set_float32_matmul_precision("high"),
    "medium": lambda: torch.set_float32_matmul_precision("medium"),
    "older switch": lambda: setattr(torch.backends.cuda.matmul, "allow_tf32", True),
    "older switch for cuDNN": lambda: setattr(torch.backends.cudnn, "allow_tf32", False),
    "newer switch": lambda: setattr(torch.backends.cuda.matmul, "fp32_precision", "tf32"),
    "newer switch for cuDNN": lambda: setattr(torch.backends.cudnn.conv, "fp32_precision", "ieee"),
}


def precisions():
    """The older switches, with None for one that cannot be read, and then the newer ones."""
    backends = torch.backends
    older = []
    for read in (
        torch.get_float32_matmul_precision,
        lambda: backends.cuda.matmul.allow_tf32,
        lambda: backends.cudnn.allow_tf32,
    ):
        try:
            older.append(read())
        except RuntimeError:
            older.append(None)
    operations = (backends.cuda.matmul, backends.cudnn.conv, backends.mkldnn.matmul, backends.mkldnn.conv)
    return older, [operation.fp32_precision for operation in operations]


@pytest.fixture
def _default_precisions():
    yield
    torch.set_float32_matmul_precision("highest")
    torch.backends.cudnn.allow_tf32 = True
    torch.backends.cuda.matmul.fp32_precision = torch.backends.mkldnn.matmul.fp32_precision = "none"


@pytest.mark.usefixtures("_default_precisions")
@pytest.mark.parametrize("program", PROGRAMS)
def test_float32_is_exact_by_both_of_torchs_interfaces(program):
    PROGRAMS[program]()
    before = precisions()
    with exact_float32():
        assert precisions() == (["highest", False, False], ["ieee"] * 4)
    assert precisions() == before


def test_exact_blocks_may_overlap_as_in_two_threads():
    before = precisions()
    first, second = ExitStack(), ExitStack()
    first.enter_context(exact_float32())
    second.enter_context(exact_float32())
    first.close()
    assert precisions()[1] == ["ieee"] * 4
    second.close()
    assert precisions() == before
