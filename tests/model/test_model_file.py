"""A model file whose checksum holds may still not suit its architecture."""

import dataclasses

import numpy as np
import pytest
from conftest import ROOT

from dsae.model.layout import model_grid
from dsae.model.model_file import ARCHITECTURES, TENSOR_SHAPES, Model
from dsae.model.networks.build import new_network

UNUSUAL = [
    {"name": "steered", "width": 21, "depth": 2, "hidden": 7, "local": 3, "middle": 5},
    {"name": "paper", "as_published": True},
    {"name": "paper", "filters": [8, 7, 6, 5, 4], "kernel_sizes": [9, 5, 4, 6, 9], "strides": [1, 1, 2, 2, 1]},
]


@pytest.mark.parametrize("architecture", [{"name": name} for name in ARCHITECTURES] + UNUSUAL, ids=str)
def test_the_expected_shapes_are_those_of_the_torch_network(architecture):
    grid = model_grid(950, 3100)
    arguments = dict(architecture)
    expected = dict(TENSOR_SHAPES[arguments.pop("name")](len(grid), **arguments))
    assert expected == {name: values.shape for name, values in new_network(architecture, grid).state_dict().items()}


def without(tensors, name):
    return {key: values for key, values in tensors.items() if key != name}


FAULTS = {
    "up.bias is missing": lambda m: {"tensors": without(m.tensors, "up.bias")},
    "mix.weight has shape": lambda m: {"tensors": m.tensors | {"mix.weight": m.tensors["mix.weight"][:, 1:]}},
    "up.bias does not hold finite": lambda m: {"tensors": m.tensors | {"up.bias": m.tensors["up.bias"] * np.nan}},
    "no part of its network": lambda m: {"architecture": m.architecture | {"depth": 1}},
    "expand.weight is missing": lambda m: {"architecture": m.architecture | {"depth": 10**12}},
    "has the arguments": lambda m: {"architecture": m.architecture | {"colour": 1}},
    "familiar.basis": lambda m: {"tensors": m.tensors | {"familiar.limit": np.ones(1, np.float32)}},
    "position has shape": lambda m: {"axis": np.linspace(m.axis[0], m.axis[-1], 128)},
    "its axis": lambda m: {"axis": m.axis[::-1]},
    "its range": lambda m: {"range": (100.0, 9000.0)},
    "its normalisation": lambda m: {"normalisation": {}},
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_model_that_does_not_suit_its_architecture_gets_one_line(fault, cli, cells_file):
    model = Model.load(ROOT / "tests/released/model-1.safetensors")
    model.tensors = without(without(model.tensors, "familiar.basis"), "familiar.limit")
    model.architecture |= {"depth": 2}
    model.tensors |= {name.replace(".0.", ".1."): t for name, t in model.tensors.items() if name.startswith("blocks.0")}
    dataclasses.replace(model, **FAULTS[fault](model)).save("bad.safetensors")
    for command in (["predict", "input=cells.npz", "output=out.npz"], ["export", "output=out.onnx"]):
        (line,) = cli(*command, "model=bad.safetensors", code=1).err.splitlines()
        assert "bad.safetensors" in line
        assert fault in line
