"""The layers that the optics and the steered networks share: from features at each position to controls there."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from dsae.model.filters import SQUASH
from dsae.model.layout import GROUP, HEAD_WIDTH
from dsae.spectra.errors import InputError

_FIRST_CONTROL_SIZE = 0.1


class Autoencoder(nn.Module):
    """`width` and `depth` size the bottleneck, `local` the layers that see one position, `middle` those between.

    `prior` is the length of a further vector that joins the encoder's.
    """

    head_count: int

    def __init__(
        self,
        tokens: int,
        features: int,
        controls: int,
        width: int,
        depth: int,
        hidden: int,
        local: int,
        middle: int,
        prior: int = 0,
    ) -> None:
        super().__init__()
        if min(width, depth, hidden, local, middle) < 1:
            raise InputError("width, depth, hidden, local and middle must all be 1 or more")
        self.stem = nn.Linear(features, 2 * local, bias=False)
        self.position = nn.Parameter(torch.zeros(tokens, 2 * local))
        self.down = nn.Linear(GROUP * local, middle)
        self.encode = nn.Linear(tokens // GROUP * middle + prior, width)
        self.blocks = nn.ModuleList(_ResidualBlock(width, hidden) for _ in range(depth))
        self.heads = head_layers(width, self.head_count)
        self.decode = nn.Linear(width, tokens // GROUP * middle)
        self.up = nn.Linear(middle, GROUP * local)
        self.mix = nn.Linear(2 * local, 2 * local)
        self.control = nn.Linear(2 * local, controls)
        with torch.no_grad():
            self.control.weight *= _FIRST_CONTROL_SIZE

    def controls(self, features: Tensor, size: Tensor, prior: Tensor | None = None) -> tuple[Tensor, Tensor, Tensor]:
        """(batch, positions, features), in units of the column `size` → controls, heads, latent."""
        local = _gate(self.stem(features) + self.position.to(_working_type(features)))
        middle = self.down(local.unflatten(1, (-1, GROUP)).flatten(2)).flatten(1)
        latent = self.encode(middle if prior is None else torch.cat([middle, prior.to(middle.dtype)], 1))
        for block in self.blocks:
            latent = block(latent)
        latent = _unit_rms(latent)
        context = self.up(self.decode(latent).unflatten(1, (-1, self.up.in_features))).reshape(local.shape)
        controls = self.control(torch.cat([context, _gate(self.mix(torch.cat([local, context], 2)))], 2))
        return controls, with_scale(self.heads(latent).float(), size), latent


def head_layers(latent: int, count: int) -> nn.Module:
    """From a latent vector to the `count` numbers that a network reports, of which `layout` names the columns."""
    return nn.Sequential(nn.Linear(latent, HEAD_WIDTH), nn.ReLU(), nn.Linear(HEAD_WIDTH, count))


def with_scale(heads: Tensor, factor: Tensor) -> Tensor:
    """The heads, with the amount of material multiplied by a column."""
    return heads + F.pad(factor.log(), (0, heads.shape[1] - 1))


def squashed(values: Tensor) -> Tensor:
    return values * (1 + (values / SQUASH).square()).rsqrt().sqrt()


def exact_product(rows: Tensor, matrix: Tensor) -> Tensor:
    """In float32 even where training uses 16 bits, whose rounding is as large as a weak band."""
    if not torch.is_autocast_enabled(rows.device.type):
        return rows @ matrix
    with torch.autocast(rows.device.type, enabled=False):
        return rows @ matrix


class _ResidualBlock(nn.Module):
    def __init__(self, width: int, hidden: int) -> None:
        super().__init__()
        self.expand, self.shrink = nn.Linear(width, 2 * hidden), nn.Linear(hidden, width)

    def forward(self, latent: Tensor) -> Tensor:
        value, gate = self.expand(_unit_rms(latent)).chunk(2, -1)
        return latent + self.shrink(value * gate.relu())


def _gate(values: Tensor) -> Tensor:
    value, gate = values.chunk(2, -1)
    return value * (1 + F.softsign(gate))


def _unit_rms(values: Tensor) -> Tensor:
    return values * (values.square().mean(-1, keepdim=True) + 1e-6).rsqrt()


def _working_type(like: Tensor) -> torch.dtype:
    kind = like.device.type
    return torch.get_autocast_dtype(kind) if torch.is_autocast_enabled(kind) else like.dtype
