"""The two ways to run a model on one axis: the compiled kernel, and torch."""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from dsae.axis import Array, Resampler, covered
from dsae.errors import InputError
from dsae.networks.layout import STEERED_HEADS, core_channels
from dsae.networks.model_file import Model

DEVICES = ("auto", "cpu", "cuda", "mps")
PRECISIONS = ("auto", "float32")

# Torch's threads and precision are set for the whole process, so Dask's tasks take turns.
_TORCH_TURN = threading.Lock()

# Fills its second argument with the corrections of the float32 rows in its first; returns heads and latent vectors.
Runner = Callable[[Array, Array], tuple[Array, Array]]


class Engine(Protocol):
    threaded: bool  # whether it uses all cores by itself

    def on_axis(self, axis: Array, latent: bool) -> Runner: ...


def check_choices(device: str, precision: str) -> None:
    for name, value, choices in (("device", device, DEVICES), ("precision", precision, PRECISIONS)):
        if value not in choices:
            raise InputError(f"{name} is {value!r}: choose from {', '.join(choices)}")


def make_engine(model: Model, device: str, precision: str, n_jobs: int | None = None) -> Engine:
    check_choices(device, precision)
    if model.architecture["name"] in STEERED_HEADS and device in ("auto", "cpu"):
        return CompiledEngine(model, precision)
    return TorchEngine(model, device, precision, n_jobs)


class CompiledEngine:
    threaded = False

    def __init__(self, model: Model, precision: str) -> None:
        from dsae.kernel.program import Program

        self._program = Program(model, exact=precision == "float32")
        # Images come one after another on the same axis.
        self._on_axis = lru_cache(4)(self._build)

    def on_axis(self, axis: Array, latent: bool) -> Runner:
        return self._on_axis(axis.tobytes(), latent)

    def _build(self, wavenumbers: bytes, latent: bool) -> Runner:
        from dsae.kernel.program import OnAxis

        return OnAxis(self._program, np.frombuffer(wavenumbers), latent)


class TorchEngine:
    threaded = True

    def __init__(self, model: Model, device: str, precision: str = "auto", n_jobs: int | None = None) -> None:
        import torch

        from dsae.networks.build import frozen_network

        present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
        self.device = next(name for name in present if present[name]) if device == "auto" else device
        if not present[self.device]:
            raise InputError(f"torch finds no {device} device on this machine: use device=cpu")
        self.model = model
        self.n_jobs = n_jobs
        self.exact = precision == "float32"
        self.network = frozen_network(model).to(self.device)

    def on_axis(self, axis: Array, latent: bool) -> Runner:
        import torch

        from dsae.networks.torch_state import exact_float32, torch_threads

        grid, rms = self.model.axis, self.model.normalisation.get("rms")
        to_grid, to_axis = Resampler.between(axis, grid), Resampler.between(grid, axis)
        seen = torch.tensor(covered(axis, grid), dtype=torch.float32, device=self.device)
        # The paper's activations for 16 spectra fill a processor's cache.
        batch = 16 if self.device == "cpu" else 512

        def run(rows: Array, out: Array) -> Any:
            with _TORCH_TURN, torch_threads(self.n_jobs), torch.inference_mode(), exact_float32(self.exact):
                batches = torch.from_numpy(to_grid(rows)).to(self.device).split(batch)
                outputs = zip(*(self.network(x, seen.expand_as(x)) for x in batches), strict=True)
                corrected, heads, vectors = (torch.cat(parts).cpu().numpy() for parts in outputs)
            if rms:
                core = corrected[:, slice(*core_channels(grid))]
                corrected = corrected * rms / np.sqrt(np.mean(core**2, axis=1, keepdims=True) + 1e-20)
            out[:] = to_axis(corrected)
            return heads, vectors

        return run
