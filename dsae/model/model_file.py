"""A trained model as plain data, its `.safetensors` file, and the shapes that the tensors in it must have.

The compiled kernel checks no bounds, so a tensor of the wrong shape would give wrong numbers rather than an error.
"""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from dsae.io.files import PathLike, atomic, user_path
from dsae.migrations import RETIRED_MODELS
from dsae.model import layout, reference_table
from dsae.model.diagnostics import slope_count
from dsae.model.filters import CURVES, FEATURES, FULL_RANGE, optics_grid
from dsae.model.layout import OPTICS, core_range
from dsae.model.names import PRETRAINED
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.version import __version__

Shapes = Iterator[tuple[str, tuple[int, ...]]]

FORMAT_VERSION = 1
# Fine-tuning keeps the axis of its model, and allows data that reach this much further, in cm⁻¹.
_RANGE_SLACK = 1.0
_JSON_FIELDS = ("architecture", "axis", "range", "normalisation", "preprocess", "training")


def _dense(name: str, inputs: int, outputs: int) -> Shapes:
    yield f"{name}.weight", (outputs, inputs)
    yield f"{name}.bias", (outputs,)


def _heads(latent: int, count: int) -> Shapes:
    yield from _dense("heads.0", latent, layout.HEAD_WIDTH)
    yield from _dense("heads.2", layout.HEAD_WIDTH, count)


def _autoencoder(
    channels: int,
    features: int,
    controls: int,
    heads: int,
    width: int,
    depth: int,
    hidden: int,
    local: int,
    middle: int,
    prior: int = 0,
) -> Shapes:
    if channels % (layout.TOKEN * layout.GROUP) or min(width, depth, hidden, local, middle) < 1:
        raise ValueError("sizes")
    tokens = channels // layout.TOKEN
    bottleneck = tokens // layout.GROUP * middle
    yield "stem.weight", (2 * local, features)
    yield "position", (tokens, 2 * local)
    yield from _dense("down", layout.GROUP * local, middle)
    yield from _dense("encode", bottleneck + prior, width)
    for block in range(depth):
        yield from _dense(f"blocks.{block}.expand", width, 2 * hidden)
        yield from _dense(f"blocks.{block}.shrink", hidden, width)
    yield from _heads(width, heads)
    yield from _dense("decode", width, bottleneck)
    yield from _dense("up", middle, layout.GROUP * local)
    yield from _dense("mix", 2 * local, 2 * local)
    yield from _dense("control", 2 * local, controls)


def _optics(
    channels: int,
    width: int = 160,
    depth: int = 6,
    hidden: int = 64,
    local: int = 16,
    middle: int = 24,
    second_pass: bool = False,
) -> Shapes:
    ends = FEATURES, CURVES, layout.HEADS[layout.OPTICS]
    yield from _autoencoder(channels, *ends, width, depth, hidden, local, middle)
    if second_pass:
        ends = reference_table.FEATURES, len(reference_table.CURVE_UNITS), len(layout.REVISED_HEADS)
        for name, shape in _autoencoder(channels, *ends, **reference_table.SECOND_PASS_SIZES, prior=width):
            yield f"second.{name}", shape


def _steered(
    heads: int, channels: int, width: int = 160, depth: int = 8, hidden: int = 64, local: int = 16, middle: int = 20
) -> Shapes:
    yield from _autoencoder(channels, 3 * layout.FEATURES, layout.CONTROLS, heads, width, depth, hidden, local, middle)
    yield "fine.taps", (layout.FINE_FILTERS, layout.FINE_TAPS)
    yield "coarse.taps", (layout.COARSE_FILTERS, layout.COARSE_TAPS)


def _paper(
    channels: int,
    filters: Sequence[int] = layout.PAPER_FILTERS,
    kernel_sizes: Sequence[int] = layout.PAPER_KERNEL_SIZES,
    strides: Sequence[int] = layout.PAPER_STRIDES,
    as_published: bool = False,
) -> Shapes:
    depth = len(filters) // 2
    for number, (inputs, outputs, taps) in enumerate(zip([1, *filters[:-1]], filters, kernel_sizes, strict=True)):
        encoding = number < depth
        name = f"encoder.{number}" if encoding else f"decoder.{number - depth}"
        yield f"{name}.conv.weight", (outputs, inputs, taps) if encoding else (inputs, outputs, taps)
        for part in ("conv.bias", "norm.weight", "norm.bias", "norm.running_mean", "norm.running_var"):
            yield f"{name}.{part}", (outputs,)
        yield f"{name}.norm.num_batches_tracked", ()
    yield "output.weight", (1, filters[-1], layout.PAPER_OUTPUT_TAPS)
    yield "output.bias", (1,)
    if not as_published:
        shrink = 2**depth * math.prod(strides[:depth])
        yield from _heads(filters[depth - 1] * math.ceil(channels / shrink), layout.PAPER_HEADS)


# Each takes the number of channels and its network's arguments, with the same defaults.
TENSOR_SHAPES: dict[str, Callable[..., Shapes]] = {
    layout.OPTICS: _optics,
    **{name: partial(_steered, layout.HEADS[name]) for name in ("steered", "steered2")},
    "paper": _paper,
}


def tensor_fault(
    architecture: dict[str, Any], axis: Array, core: tuple[float, float], tensors: dict[str, Array]
) -> str | None:
    """The first way in which the tensors do not suit the architecture, as a clause, or None."""
    unchecked = set(tensors)
    try:
        for name, shape in _expected(architecture, len(axis), core, tensors):
            if name not in tensors:
                return f"the tensor {name} is missing"
            if tensors[name].shape != shape:
                return f"the tensor {name} has shape {tensors[name].shape} where {shape} belongs"
            if not np.isfinite(tensors[name]).all() or (shape and tensors[name].dtype.kind != "f"):
                return f"the tensor {name} does not hold finite floating-point numbers"
            unchecked.remove(name)
    except (TypeError, ValueError, IndexError, ArithmeticError):
        return f"no network on {len(axis)} channels has the arguments {architecture}"
    return f"the tensor {min(unchecked)} is no part of its network" if unchecked else None


def _expected(
    architecture: dict[str, Any], channels: int, core: tuple[float, float], tensors: dict[str, Array]
) -> Shapes:
    arguments = dict(architecture)
    yield from TENSOR_SHAPES[arguments.pop("name")](channels, **arguments)
    if any(name.startswith("familiar.") for name in tensors):
        components = np.shape(tensors.get("familiar.basis", ()))[:1]
        yield "familiar.basis", (*components, slope_count(core))
        yield "familiar.limit", (1,)


ARCHITECTURES = tuple(TENSOR_SHAPES)


@dataclass
class Model:
    """Everything needed to apply a network.

    `architecture` is a name from ARCHITECTURES with that network's arguments. It works on `axis`, and is valid over
    `range`. `normalisation` is {"rms": value} over the core range, or empty for output as the network gives it.
    `tensors` holds the weights and, under `familiar.`, a summary of measured training spectra.
    """

    architecture: dict[str, Any]
    axis: Array = field(repr=False)
    range: tuple[float, float]
    normalisation: dict[str, float]
    tensors: dict[str, Array] = field(repr=False)
    preprocess: list[dict[str, Any]] = field(default_factory=list)
    training: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def mirror(self) -> bool:
        """Whether it is for transflection."""
        return self.training.get("slide") == "transflection"

    @property
    def any_window(self) -> bool:
        """Whether it corrects any part of its range. The others need all of `core`."""
        return self.architecture["name"] == OPTICS

    @property
    def has_second_pass(self) -> bool:
        """Whether it can use references."""
        return bool(self.architecture.get("second_pass"))

    @property
    def core(self) -> tuple[float, float]:
        """Where its familiar spectra are compared."""
        return core_range(np.array(self.range) if self.any_window else self.axis)

    @property
    def error_floor(self) -> float:
        """What is added in quadrature to the error that the network claims."""
        return self.training.get("error_floor", 0.0)

    def checksum(self) -> str:
        """SHA-256 of the content: it names a model in result files, and reveals a damaged one."""
        digest = hashlib.sha256(json.dumps(self._metadata(), sort_keys=True).encode())
        for name in sorted(self.tensors):
            digest.update(f"{name}{self.tensors[name].shape}".encode() + self.tensors[name].tobytes())
        return digest.hexdigest()

    def _metadata(self) -> dict[str, str]:
        values = {name: getattr(self, name) for name in _JSON_FIELDS} | {"axis": self.axis.tolist()}
        return {name: json.dumps(value, sort_keys=True) for name, value in values.items()}

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        stamp = {"format_version": str(FORMAT_VERSION), "dsae_version": __version__, "checksum": self.checksum()}
        tensors = {name: np.asarray(values, order="C") for name, values in self.tensors.items()}
        with atomic(user_path(path), overwrite) as temporary:
            temporary.write_bytes(safetensors.numpy.save(tensors, self._metadata() | stamp))

    @classmethod
    def load(cls, path: PathLike) -> "Model":
        path = user_path(path)
        if not path.is_file():
            missing = f"{path}: there is no such model file: check the path, or choose from {', '.join(PRETRAINED)}"
            raise InputError(RETIRED_MODELS.get(str(path), missing))
        damaged = f"{path} is damaged or is not a dsae model: copy it again, or train a new one"
        try:
            with safetensors.safe_open(str(path), "np") as file:
                metadata = file.metadata()
                version = int(metadata["format_version"])
                if version <= FORMAT_VERSION:
                    values = {name: json.loads(metadata[name]) for name in _JSON_FIELDS}
                    values |= {"axis": np.array(values["axis"]), "range": tuple(values["range"])}
                    model = cls(**values, tensors={name: file.get_tensor(name) for name in file.keys()})  # noqa: SIM118
        except (safetensors.SafetensorError, OSError, KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(damaged) from error
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has model format {version} and this dsae reads up to {FORMAT_VERSION}: upgrade dsae"
            )
        if model.checksum() != metadata.get("checksum") or not isinstance(model.architecture, dict):
            raise InputError(damaged)
        if model.architecture.get("name") not in ARCHITECTURES:
            raise InputError(
                f"{path} holds a network named {model.architecture.get('name')!r}, unknown here: upgrade dsae"
            )
        fault = model._description_fault() or tensor_fault(model.architecture, model.axis, model.core, model.tensors)
        if fault:
            raise InputError(f"{path} is not a usable model, as {fault}: copy it again, or train a new one")
        return model

    def _description_fault(self) -> str | None:
        if self.axis.ndim != 1 or not _ascends(self.axis):
            return "its axis is not a list of ascending wavenumbers"
        if len(self.range) != 2 or not _ascends(self.range):
            return "its range is not two ascending wavenumbers"
        if self.range[0] < self.axis[0] - _RANGE_SLACK or self.range[1] > self.axis[-1] + _RANGE_SLACK:
            return "its range reaches beyond its axis"
        if self.any_window and not _is_optics_grid(self.axis):
            return "its axis is not a grid of the optics network"
        if not all(isinstance(part, dict) for part in (self.normalisation, self.training)):
            return "its normalisation or its training record is not a table"
        rms = self.normalisation.get("rms")
        if not self.architecture.get("as_published") and not (isinstance(rms, int | float) and 0 < rms < np.inf):
            return "its normalisation has no positive rms"
        if not (isinstance(self.error_floor, int | float) and 0 <= self.error_floor < np.inf):
            return "its error floor is not a number from 0 up"
        if not isinstance(self.preprocess, list):
            return "its preprocessing steps are not a list"
        return None


def _is_optics_grid(axis: Array) -> bool:
    """The compiled kernel counts on channels beside carbon dioxide's, which any grid over the full range has."""
    if axis[0] > FULL_RANGE[0] or axis[-1] < FULL_RANGE[1]:
        return False
    grid = optics_grid(axis[0], axis[-1])
    return grid.shape == axis.shape and np.allclose(grid, axis)


def _ascends(wavenumbers: Any) -> bool:
    if not all(isinstance(value, int | float | np.integer) for value in wavenumbers):
        return False
    steps = np.diff([0, *wavenumbers])
    return len(steps) > 1 and bool(((steps > 0) & np.isfinite(steps)).all())
