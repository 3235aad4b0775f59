"""The descattering autoencoder as published (Magnussen et al. 2020)."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as F
from torch.nn.utils import fuse_conv_bn_eval

from dsae.model import layout
from dsae.model.networks.autoencoder import head_layers
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError

_POOLING = 2
_KERAS_NORM_EPSILON = 1e-3
_SMALLEST_SIZE = 1e-12


class Paper(nn.Module):
    """The first half of `filters`, `kernel_sizes` and `strides`, rounded down, describes the encoder.

    With `as_published`, it takes raw absorbance and has no heads. Otherwise the input is standardised, and small
    heads on the latent vector estimate scale, error, background and foreign material, as in the default network.
    """

    def __init__(
        self,
        grid: Array,
        filters: Sequence[int] = layout.PAPER_FILTERS,
        kernel_sizes: Sequence[int] = layout.PAPER_KERNEL_SIZES,
        strides: Sequence[int] = layout.PAPER_STRIDES,
        as_published: bool = False,
    ) -> None:
        super().__init__()
        depth = len(filters) // 2
        self.shrink = _checked_shrink(filters, kernel_sizes, strides, depth)
        layers = list(zip([1, *filters[:-1]], filters, kernel_sizes, strides, strict=True))
        self.encoder = nn.Sequential(*(_Layer(nn.Conv1d(*sizes)) for sizes in layers[:depth]))
        self.decoder = nn.Sequential(*(_Layer(nn.ConvTranspose1d(*sizes)) for sizes in layers[depth:]))
        self.output = nn.Conv1d(filters[-1], 1, layout.PAPER_OUTPUT_TAPS, padding=layout.PAPER_OUTPUT_TAPS // 2)
        latent = filters[depth - 1] * math.ceil(len(grid) / self.shrink)
        self.heads = None if as_published else head_layers(latent, layout.PAPER_HEADS)

    def forward(self, spectra: Tensor, seen: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(spectra, channels) → the corrected spectra, (spectra, heads) and (spectra, latent)."""
        size = spectra.std(1, keepdim=True) + _SMALLEST_SIZE
        if self.heads is not None:
            spectra = (spectra - spectra.mean(1, keepdim=True)) / size
        channels = spectra.shape[1]
        padded = F.pad(spectra[:, None], (0, -channels % self.shrink), mode="replicate")
        latent = self.encoder(padded)
        corrected = self.output(self.decoder(latent))[:, 0, :channels].float()
        latent = latent.flatten(1)
        # The first head sees a standardised spectrum, so its size is added back.
        offsets = F.pad(size.log(), (0, layout.PAPER_HEADS - 1))
        if self.heads is None:
            return corrected, torch.zeros_like(offsets), latent
        return corrected, offsets + self.heads(latent), latent

    def fold_normalisation(self) -> None:
        """Merge each batch norm into its convolution, for inference."""
        for layer in self.modules():
            if isinstance(layer, _Layer) and isinstance(layer.norm, nn.BatchNorm1d):
                layer.conv = fuse_conv_bn_eval(layer.conv, layer.norm, transpose=layer.conv.transposed)
                layer.norm = nn.Identity()


def _checked_shrink(filters: Sequence[int], kernel_sizes: Sequence[int], strides: Sequence[int], depth: int) -> int:
    """How many times the encoder shortens a spectrum, provided that the decoder undoes it."""
    if not len(filters) == len(kernel_sizes) == len(strides) > 1 or min(*filters, *kernel_sizes, *strides) < 1:
        raise InputError("filters, kernel_sizes and strides must be equally long lists of positive numbers")
    shrink = _POOLING**depth * math.prod(strides[:depth])
    grow = math.prod(strides[depth:])
    skips_channels = any(kernel < stride for kernel, stride in zip(kernel_sizes, strides, strict=True))
    if grow != shrink or skips_channels:
        raise InputError(
            f"the encoder shortens spectra {shrink} times, pooling included, and the decoder lengthens them "
            f"{grow} times: choose strides that match, none larger than its kernel"
        )
    return shrink


class _Layer(nn.Module):
    """A convolution padded or cropped as Keras does for "same", batch norm and ReLU; the encoder's also pool."""

    def __init__(self, conv: nn.Conv1d | nn.ConvTranspose1d) -> None:
        super().__init__()
        self.conv = conv
        self.norm: nn.Module = nn.BatchNorm1d(conv.out_channels, eps=_KERAS_NORM_EPSILON)

    def forward(self, values: Tensor) -> Tensor:
        stride = self.conv.stride[0]
        excess = self.conv.kernel_size[0] - stride
        before = excess // 2
        if self.conv.transposed:
            cropped = self.conv(values)[..., before : before + stride * values.shape[-1]]
            return self.norm(cropped).relu()
        padded = F.pad(values, (before, excess - before))
        return F.avg_pool1d(self.norm(self.conv(padded)).relu(), _POOLING)
