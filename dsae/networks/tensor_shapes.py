"""The tensors that a model file must hold, worked out from its architecture's arguments without torch.

The compiled kernel checks no bounds, so a tensor of the wrong shape would give wrong numbers rather than an error.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from dsae.networks import filters as optics_filters
from dsae.networks import layout, reference_table
from dsae.networks.familiar import slope_count
from dsae.spectra.axis import Array

Shapes = Iterator[tuple[str, tuple[int, ...]]]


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
    ends = optics_filters.FEATURES, optics_filters.CURVES, layout.HEADS[layout.OPTICS]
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
