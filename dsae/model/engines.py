"""The two ways to run a model on one axis: the compiled kernel, and torch."""

import threading
import warnings
from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from dsae.model.diagnostics import Diagnostics
from dsae.model.filters import detail_channels
from dsae.model.layout import HEADS, OUTPUT_FLOOR, core_channels
from dsae.model.model_file import Model
from dsae.model.reference_table import ReferenceTable, reference_table
from dsae.spectra.axis import Array, Resampler, covered
from dsae.spectra.blank import may_have_bands
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.flaws import Outline

_CHOICES = {"device": ("auto", "cpu", "cuda", "mps"), "precision": ("auto", "float32"), "engine": ("auto", "torch")}

# The paper's activations for the smaller number of spectra fill a processor's cache.
_BATCH, _SMALL_BATCH = 512, 16

# Torch's threads and precision are set for the whole process, so Dask's tasks take turns.
_TORCH_TURN = threading.Lock()


class Runner(Protocol):
    def __call__(self, rows: Array, out: Array, empty_from: float = np.inf) -> Diagnostics:
        """Fill `out` with the corrections of float32 `rows`.

        A spectrum with NaN, or above that logit of background, may be left without a correction, scale and error.
        """


class Materials(Hashable, Protocol):
    """What a run needs of `References`."""

    @property
    def wavenumbers(self) -> Array: ...

    @property
    def spectra(self) -> Array: ...

    @property
    def error(self) -> float: ...


class Engine(Protocol):
    threaded: bool  # whether it uses all cores by itself

    def on_axis(self, axis: Array, latent: bool, references: Materials | None = None) -> Runner: ...


class EngineOptions(NamedTuple):
    """The arguments of `DSAE` that say how its network is run."""

    device: str = "auto"
    precision: str = "auto"
    n_jobs: int | None = None
    engine: str = "auto"

    def check(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise InputError(f"{name} is {getattr(self, name)!r}: choose from {', '.join(choices)}")


def make_engine(model: Model, options: EngineOptions) -> Engine:
    """The compiled kernel where it suits the model and the options and can run, and otherwise torch."""
    options.check()
    device, precision, n_jobs, engine = options
    if engine == "auto" and model.any_window and device in ("auto", "cpu"):
        try:
            return CompiledEngine(model, precision)
        except (ImportError, OSError, RuntimeError, MemoryError) as error:
            message = (
                f"the compiled kernel cannot run here ({' '.join(str(error).split())}), "
                "so torch is used, which is slower: engine=torch chooses it without this note"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
    return TorchEngine(model, device, precision, n_jobs)


class CompiledEngine:
    threaded = False

    def __init__(self, model: Model, precision: str) -> None:
        from dsae.model.kernel.program import Program

        self._program = Program(model, exact=precision == "float32")
        # Images come one after another on the same axis.
        self._on_axis = lru_cache(4)(self._build)

    def on_axis(self, axis: Array, latent: bool, references: Materials | None = None) -> Runner:
        return self._on_axis(axis.tobytes(), latent, references)

    def _build(self, wavenumbers: bytes, latent: bool, references: Materials | None) -> Runner:
        from dsae.model.kernel.program import OnAxis

        axis = np.frombuffer(wavenumbers)
        return OnAxis(self._program, axis, latent, table_for(references, self._program.grid, axis))


def table_for(references: Materials | None, grid: Array, axis: Array) -> ReferenceTable | None:
    """The references as the second pass takes them, for spectra on an ascending axis."""
    return reference_table(references.spectra, references.wavenumbers, grid, axis) if references else None


class Regridding(NamedTuple):
    """From an ascending axis to a model's grid and back. `seen` marks what the axis has of the grid."""

    axis: Array
    to_grid: Resampler
    to_axis: Resampler
    seen: Array

    @classmethod
    def between(cls, axis: Array, grid: Array) -> "Regridding":
        return cls(axis, Resampler.between(axis, grid), Resampler.between(grid, axis), covered(axis, grid))


class TorchEngine:
    threaded = True

    def __init__(self, model: Model, device: str, precision: str = "auto", n_jobs: int | None = None) -> None:
        import torch

        from dsae.model.networks.build import avoid_forbidden_code, frozen_network

        avoid_forbidden_code()
        present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
        self.device = next(name for name in present if present[name]) if device == "auto" else device
        if not present[self.device]:
            raise InputError(f"torch finds no {device} device on this machine: use device=cpu")
        self.model = model
        self.n_jobs = n_jobs
        self.exact = precision == "float32"
        self.network = frozen_network(model).to(self.device)

    def on_axis(self, axis: Array, latent: bool, references: Materials | None = None) -> Runner:
        regridding = Regridding.between(axis, self.model.axis)
        if not self.model.any_window:
            return partial(self._drawn, regridding)
        return partial(self._optics, self.in_detail(axis, references), regridding)

    def in_detail(self, axis: Array, references: Materials | None) -> Callable[..., Any]:
        """That method of the optics network, with the references for spectra on an ascending axis."""
        import torch

        network: Any = self.network
        table = table_for(references, self.model.axis, axis) or ()
        return partial(network.in_detail, references=[torch.from_numpy(field).to(self.device) for field in table])

    def on_grid(self, function: Callable[..., Any], regridding: Regridding, rows: Array) -> list[Array]:
        """The outputs of the network, or of one of its methods, for spectra on an ascending axis."""
        import torch

        from dsae.model.networks.build import exact_float32, torch_threads

        seen = torch.tensor(regridding.seen, dtype=torch.float32, device=self.device)
        small = self.device == "cpu" and self.model.architecture["name"] not in HEADS
        with _TORCH_TURN, torch_threads(self.n_jobs), torch.inference_mode(), exact_float32(self.exact):
            resampled = torch.from_numpy(regridding.to_grid(rows)).to(self.device)
            batches = resampled.split(_SMALL_BATCH if small else _BATCH)
            outputs = zip(*(function(x, seen.expand_as(x)) for x in batches), strict=True)
            return [torch.cat(parts).cpu().numpy() for parts in outputs]

    def _optics(
        self, in_detail: Callable[..., Any], regridding: Regridding, rows: Array, out: Array, *_: float
    ) -> Diagnostics:
        corrected, heads, latent, bridged, gain = self.on_grid(in_detail, regridding, rows)[:5]
        axis, to_axis = regridding.axis, regridding.to_axis
        nearest, passes = detail_channels(self.model.axis, axis)
        detail = (rows - to_axis(bridged)) * gain[:, nearest] * passes
        smooth = to_axis(corrected)
        out[:] = (smooth + detail) * self.model.normalisation["rms"]
        share = np.sqrt(np.vecdot(detail, detail) / (np.vecdot(smooth, smooth) + OUTPUT_FLOOR))
        diagnostics = _screened(heads, latent, rows, axis)
        diagnostics.add_optics(1, share)
        return diagnostics

    def _drawn(self, regridding: Regridding, rows: Array, out: Array, *_: float) -> Diagnostics:
        corrected, heads, latent = self.on_grid(self.network, regridding, rows)
        if rms := self.model.normalisation.get("rms"):
            core = corrected[:, slice(*core_channels(self.model.axis))]
            corrected = corrected * rms / np.sqrt(np.mean(core**2, axis=1, keepdims=True) + OUTPUT_FLOOR)
        out[:] = regridding.to_axis(corrected)
        return _screened(heads, latent, rows, regridding.axis)


def _screened(heads: Array, latent: Array, rows: Array, axis: Array) -> Diagnostics:
    """Torch's outputs, with the quick looks at the raw spectra that the kernel takes by itself."""
    return Diagnostics(heads, latent, Outline.measure(rows, axis), may_have_bands(rows, axis))
