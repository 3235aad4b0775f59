"""The network of releases 1.0 and 1.1: an autoencoder whose decoder steers filters that run over the raw spectrum.

Scatter mixes each band with its dispersive partner, in proportions that change slowly along the axis. So the
decoder does not draw the bands. It sets the gains of a few fixed filters, which carry the measured bands
around the bottleneck, and adds a base that is too smooth to hold a narrow band of its own. It is kept so that
stored models run, and can no longer be trained.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from dsae.model import layout
from dsae.model.layout import BASE, COARSE_FILTERS, FINE_FILTERS, POOL, TOKEN
from dsae.model.networks.autoencoder import Autoencoder
from dsae.spectra.axis import Array


class Steered(Autoencoder):
    head_count = layout.HEADS["steered"]

    def __init__(
        self, grid: Array, width: int = 160, depth: int = 8, hidden: int = 64, local: int = 16, middle: int = 20
    ) -> None:
        super().__init__(len(grid) // TOKEN, 3 * layout.FEATURES, layout.CONTROLS, width, depth, hidden, local, middle)
        self.core = slice(*(channel // POOL for channel in layout.core_channels(grid)))
        self.fine = _SteeredFilters(FINE_FILTERS, layout.FINE_TAPS, TOKEN)
        self.coarse = _SteeredFilters(COARSE_FILTERS, layout.COARSE_TAPS, TOKEN // POOL)
        self.base_spline = _Upsample(layout.spline_weights(TOKEN // POOL // BASE))
        self.spline = _Upsample(layout.spline_weights(POOL))

    def forward(self, spectra: Tensor, seen: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(batch, channels) absorbance and its mask of measured channels → corrected, heads, latent."""
        coarse = spectra.unflatten(1, (-1, POOL)).mean(2)
        slope, coarse_slope = _slopes(spectra), _slopes(coarse)
        # Dividing by the size of the bands makes the result exactly independent of gain and offset.
        size = (coarse_slope[:, self.core].var(1, correction=0, keepdim=True) + layout.SIZE_FLOOR).sqrt()
        slope, coarse_slope = slope / size, coarse_slope / size
        level = (coarse - coarse[:, self.core].mean(1, keepdim=True)) / size
        roughness = _slopes(slope).abs().unflatten(1, (-1, TOKEN)).mean(2)
        features = [
            coarse_slope.unflatten(1, (-1, TOKEN // POOL)),
            layout.LEVEL_WEIGHT * level.unflatten(1, (-1, TOKEN // POOL)).mean(2, keepdim=True),
            roughness.sqrt()[..., None],
            seen.unflatten(1, (-1, TOKEN)).mean(2, keepdim=True) - 1,
        ]

        controls, heads, latent = self.controls(_windows(torch.cat(features, 2), 1), size)
        fine_gains, coarse_gains, base = controls.split([FINE_FILTERS, COARSE_FILTERS, BASE], 2)

        smooth = self.base_spline(base.flatten(1)) + self.coarse(coarse_slope, coarse_gains)
        corrected = self.spline(smooth).float() + self.fine(slope, fine_gains)
        return corrected, heads, latent


class Steered2(Steered):
    """`Steered` with one more head, which tells transflection from transmission."""

    head_count = layout.HEADS["steered2"]


class _SteeredFilters(nn.Module):
    """Learned filters, each multiplied by a gain that is interpolated between positions, then summed."""

    ramp: Tensor
    tap_of: Tensor

    def __init__(self, count: int, length: int, per_gain: int) -> None:
        super().__init__()
        self.taps = nn.Parameter(torch.zeros(count, length))
        # Filtering blocks by a Toeplitz matrix is several times faster on a CPU than conv1d with one channel.
        offset = torch.arange(TOKEN + length - 1) - torch.arange(TOKEN)[:, None]
        self.register_buffer("tap_of", offset.where((offset >= 0) & (offset < length), length), persistent=False)
        ramp = torch.from_numpy(layout.ramp_weights(per_gain))
        self.register_buffer("ramp", ramp, persistent=False)

    def forward(self, signal: Tensor, gains: Tensor) -> Tensor:
        count, length = self.taps.shape
        padded = F.pad(signal.to(gains.dtype), (length // 2, length // 2))
        toeplitz = F.pad(self.taps, (0, 1))[:, self.tap_of].transpose(0, 1).flatten(0, 1)
        filtered = F.linear(padded.unfold(1, TOKEN + length - 1, TOKEN), toeplitz)
        spread = F.linear(_windows(gains, 1), torch.kron(self.ramp, torch.eye(count, device=gains.device)))
        product = filtered * spread.reshape(filtered.shape)
        return F.linear(product, torch.eye(TOKEN, device=gains.device).repeat_interleave(count, 1)).flatten(1)


class _Upsample(nn.Module):
    weights: Tensor

    def __init__(self, weights: Array) -> None:
        super().__init__()
        self.register_buffer("weights", torch.from_numpy(weights), persistent=False)

    def forward(self, samples: Tensor) -> Tensor:
        return F.linear(_windows(samples[..., None], 2), self.weights).flatten(1)


def _slopes(values: Tensor) -> Tensor:
    return F.pad(values[:, 1:] - values[:, :-1], (1, 0))


def _windows(values: Tensor, reach: int) -> Tensor:
    """(batch, positions, features) → each position with `reach` neighbours on either side, edges repeated."""
    padded = torch.cat([values[:, :1]] * reach + [values] + [values[:, -1:]] * reach, 1)
    return torch.cat([padded[:, i : i + values.shape[1]] for i in range(2 * reach + 1)], 2)
