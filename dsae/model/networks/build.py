"""Building a torch module from an architecture or a stored model, and setting torch's threads and precision."""

import mmap
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import Any

import torch
from torch import nn

from dsae.model.layout import OPTICS
from dsae.model.model_file import Model
from dsae.model.networks.optics import Optics
from dsae.model.networks.paper import Paper
from dsae.model.networks.steered import Steered, Steered2
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.threads import shared_change, thread_count

_NETWORKS = {OPTICS: Optics, "steered": Steered, "steered2": Steered2, "paper": Paper}


@contextmanager
def torch_threads(n_jobs: int | None) -> Iterator[None]:
    """Limit torch to `n_jobs` threads. None leaves it as it is."""
    if n_jobs is None:
        yield
        return
    # Each thread has a count of its own, and a new thread starts with the count that was last set in any.
    with shared_change("torch's threads", _keeping_thread_count), _keeping_thread_count():
        torch.set_num_threads(thread_count(n_jobs))
        yield


def exact_float32(wanted: bool = True) -> AbstractContextManager[None]:
    """Keep all the bits of float32. By default a GPU's convolutions round to TF32, and a program may allow more."""
    return shared_change("torch's precision", _without_rounding) if wanted else nullcontext()


def avoid_forbidden_code() -> None:
    """Turn oneDNN off for good where Linux forbids executable memory. Its convolutions are compiled as they run."""
    if sys.platform != "linux":
        return
    try:
        mmap.mmap(-1, mmap.PAGESIZE, mmap.MAP_PRIVATE, mmap.PROT_WRITE | mmap.PROT_EXEC).close()
    except PermissionError:
        backends: Any = torch.backends
        backends.mkldnn.enabled = False


@contextmanager
def _keeping_thread_count() -> Iterator[None]:
    before = torch.get_num_threads()
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def _without_rounding() -> Iterator[None]:
    """Torch has older switches and a newer one for each operation. Reading an older one raises unless they agree."""
    backends: Any = torch.backends
    cudnn, mkldnn = backends.cudnn, backends.mkldnn
    operations = (backends.cuda.matmul, cudnn.conv, cudnn.rnn, mkldnn.matmul, mkldnn.conv, mkldnn.rnn)
    with ExitStack() as stack:
        # Setting an older switch sets newer ones too, so those are put back last.
        for operation in operations:
            stack.callback(setattr, operation, "fp32_precision", operation.fp32_precision)
        stack.callback(torch.set_float32_matmul_precision, _matmul_precision())
        stack.callback(setattr, cudnn, "allow_tf32", _cudnn_allows_tf32())

        torch.set_float32_matmul_precision("highest")
        cudnn.allow_tf32 = False
        for operation in operations:
            operation.fp32_precision = "ieee"
        yield


def _matmul_precision() -> str:
    """Torch's default, if the program has used the newer switches and this one cannot be read."""
    with suppress(RuntimeError):
        return torch.get_float32_matmul_precision()
    return "highest"


def _cudnn_allows_tf32() -> bool:
    """Torch's default, if the program has used the newer switches and this one cannot be read."""
    with suppress(RuntimeError):
        return torch.backends.cudnn.allow_tf32
    return True


def new_network(architecture: dict[str, Any], grid: Array) -> nn.Module:
    arguments = dict(architecture)
    name = arguments.pop("name")
    if name not in _NETWORKS:
        raise InputError(f"there is no network named {name!r}: choose from {', '.join(_NETWORKS)}")
    try:
        return _NETWORKS[name](grid, **arguments)
    except (TypeError, RuntimeError) as error:
        raise InputError(f"the {name} network cannot be built with {arguments}: {error}") from error


def trained_network(model: Model) -> nn.Module:
    network = new_network(model.architecture, model.axis)
    network.load_state_dict({name: torch.tensor(model.tensors[name]) for name in network.state_dict()})
    return network


def frozen_network(model: Model) -> nn.Module:
    """Ready for inference."""
    network = trained_network(model).eval().requires_grad_(False)
    if isinstance(network, Paper):
        network.fold_normalisation()
    return network
