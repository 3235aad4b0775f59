"""The second pass, which compares the first pass's result with a reference made from the rest of the sample.

One spectrum cannot tell a smooth gain from chemistry. Beside a reference, the network can ask which part of their
difference looks like optics. Like the first pass it gives only smooth curves, and the reference is never added:

    corrected = (1 + gain + saturation · first) · first + dispersion · Hilbert(first) + base
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from dsae.model import filters, reference_table
from dsae.model.filters import PAIRS
from dsae.model.layout import REVISED_HEADS, TOKEN
from dsae.model.networks.autoencoder import Autoencoder, exact_product, squashed
from dsae.model.reference_table import (
    BEND_WEIGHT,
    GAIN_WEIGHT,
    LEAST_POWER,
    LEVEL_WEIGHT,
    MISFIT_WEIGHT,
    SATURATION_WEIGHT,
    SHAPE_WEIGHT,
    SLOPE_WEIGHT,
)
from dsae.spectra.axis import Array

# An untrained second pass changes little.
_FIRST_CONTROL_SIZE, _FIRST_HEAD_SIZE = 0.3, 0.1


class Revision(NamedTuple):
    """(batch, channels) smooth curves that change a first result with an RMS of 1."""

    gain: Tensor
    dispersion: Tensor
    base: Tensor
    saturation: Tensor

    def applied(self, first: Tensor, skewed: Tensor) -> Tensor:
        """`skewed` is the dispersion of the bands of `first`."""
        return self.factor(first) * first + self.dispersion * skewed + self.base

    def factor(self, first: Tensor) -> Tensor:
        return 1 + self.gain + self.saturation * first

    def slope(self, first: Tensor) -> Tensor:
        """By how much it multiplies a small change of `first`, such as a weak band."""
        return self.factor(first) + self.saturation * first


class SecondPass(Autoencoder):
    head_count = len(REVISED_HEADS)

    to_curve: Tensor

    def __init__(self, grid: Array, first_width: int) -> None:
        sizes = reference_table.SECOND_PASS_SIZES
        tokens = len(grid) // TOKEN
        super().__init__(tokens, reference_table.FEATURES, len(Revision._fields), **sizes, prior=first_width)
        self.register_buffer("to_curve", torch.tensor(filters.filter_matrices(len(grid))[1]), persistent=False)
        with torch.no_grad():
            self.control.bias.zero_()
            self.control.weight *= _FIRST_CONTROL_SIZE
            for values in list(self.heads.children())[-1].parameters():
                values.mul_(_FIRST_HEAD_SIZE)

    def forward(self, first: Tensor, reference: Tensor, seen: Tensor, latent: Tensor) -> tuple[Revision, Tensor]:
        """The curves, and what to add to the REVISED_HEADS.

        `first` and its mask `seen` are (batch, channels). `reference` is on pairs of channels, at the same scale.
        """
        features = _features(in_pairs(first), reference, seen[:, ::2] * seen[:, 1::2])
        controls, heads, _ = self.controls(features, torch.ones_like(first[:, :1]), latent)
        knots = zip(controls.float().unbind(2), reference_table.CURVE_UNITS, strict=True)
        return Revision(*(exact_product(values * unit, self.to_curve) for values, unit in knots)), heads


def revised(heads: Tensor, additions: Tensor) -> Tensor:
    """The first pass's heads, with what the second adds to them."""
    return heads.index_add(1, torch.tensor(REVISED_HEADS, device=heads.device), additions)


def in_pairs(spectra: Tensor) -> Tensor:
    return (spectra[:, ::2] + spectra[:, 1::2]) / 2


def blended(first: Tensor, probes: Tensor, spectra: Tensor, overlaps: Tensor, unknown: Tensor) -> Tensor:
    """The mixture of references that fits each first result. The other arguments are a `ReferenceTable`."""
    own = in_pairs(first)
    likeness = own @ probes.T
    amounts = torch.zeros_like(likeness)
    # Non-negative least squares, by coordinate descent.
    for _ in range(reference_table.SWEEPS):
        for number, overlap in enumerate(overlaps):
            amounts[:, number] = (amounts[:, number] + likeness[:, number] - amounts @ overlap).relu()
    amounts = (amounts - reference_table.LEAST_SHARE * amounts.amax(1, keepdim=True)).relu()
    size = ((amounts @ overlaps) * amounts).sum(1, keepdim=True) + reference_table.NO_AMOUNT
    return amounts * (amounts * likeness).sum(1, keepdim=True) / size @ spectra + unknown * own


def _features(own: Tensor, reference: Tensor, seen: Tensor) -> Tensor:
    """(batch, positions, FEATURES), from three arrays on pairs of channels."""
    inner = seen * F.pad(seen[:, :-1], (1, 0))
    difference = (own - reference) * seen
    misfit, slope = _slopes(difference) * inner, _slopes(reference) * inner
    padded = F.pad(reference, (2, 1))
    bend = (padded[:, 3:] - padded[:, 2:-1] - padded[:, 1:-2] + padded[:, :-3]) * F.pad(inner[:, :-1], (0, 1)) / 2

    # What a gain, a dispersion and saturation would each explain of the misfit at a position.
    power = _sums(slope * slope)
    inverse = 1 / (power + LEAST_POWER)
    summaries = [
        squashed(_sums(difference) * LEVEL_WEIGHT),
        squashed(_sums(reference * seen) / PAIRS),
        squashed(_sums(misfit * slope) * inverse * GAIN_WEIGHT),
        squashed(_sums(misfit * bend) * inverse * BEND_WEIGHT),
        squashed(_sums(misfit * slope * (reference - slope / 2)) * inverse * SATURATION_WEIGHT),
        power.sqrt().sqrt(),
        (_sums(misfit * misfit).sqrt() * MISFIT_WEIGHT).sqrt(),
        _sums(seen) / PAIRS - 1,
    ]
    misfits = squashed(misfit * SLOPE_WEIGHT).unflatten(1, (-1, PAIRS))
    shape = squashed(in_pairs(slope) * SHAPE_WEIGHT).unflatten(1, (-1, PAIRS // 2))
    return torch.cat([misfits, shape, torch.stack(summaries, 2)], 2)


def _slopes(values: Tensor) -> Tensor:
    return F.pad(values[:, 1:] - values[:, :-1], (1, 0))


def _sums(values: Tensor) -> Tensor:
    """Over each position."""
    return values.unflatten(1, (-1, PAIRS)).sum(2)
