"""The sizes of the networks."""

import numpy as np
import pytest
import torch
from torch.utils.flop_counter import FlopCounterMode

import dsae
from dsae.model.networks.build import new_network


def test_the_default_network_is_small(general):
    network = new_network(general.model_.architecture, general.model_.axis)
    dense = sum(
        p.numel() for name, p in network.named_parameters() if name.split(".")[0] in ("encode", "blocks", "decode")
    )
    with FlopCounterMode(display=False) as counter:
        network(*torch.ones(2, 1, len(general.model_.axis)))
    assert dense < counter.get_total_flops() / 2 < 900_000


def test_the_papers_network_has_its_size_and_takes_any_length():
    network = new_network({"name": "paper", "as_published": True}, np.arange(1408))
    assert sum(values.numel() for values in network.state_dict().values() if values.ndim) == 108_179
    assert new_network({"name": "paper"}, np.arange(701))(torch.rand(2, 701), torch.ones(2, 701))[0].shape == (2, 701)
    with pytest.raises(dsae.InputError, match="strides that match"):
        new_network({"name": "paper", "strides": [1] * 11}, np.arange(128))
