"""Building a torch module from an architecture's name or from a stored model."""

from typing import Any

import torch
from torch import nn

from dsae.errors import InputError
from dsae.networks.layout import OPTICS
from dsae.networks.model_file import Model
from dsae.networks.optics import Optics
from dsae.networks.paper import Paper
from dsae.networks.steered import Steered, Steered2
from dsae.spectra.axis import Array

_NETWORKS = {OPTICS: Optics, "steered": Steered, "steered2": Steered2, "paper": Paper}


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
