"""The default network, which estimates the optics and never draws a band.

To first order a detector records a baseline, plus each band times a gain, plus its dispersion times another, and all
three change slowly along the axis. The inverse has the same form. So the network gives only smooth curves:

    corrected = gain · bands + dispersion gain · Hilbert(bands) + a smooth base

The bands are the measured spectrum less its smooth part, so a weak one passes exactly as a strong one does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from dsae.model import filters, layout
from dsae.model.filters import ANCHOR, BASE, DISPERSION, GAIN, SMOOTH_GAIN
from dsae.model.layout import OUTPUT_FLOOR, SIZE_FLOOR, TOKEN
from dsae.model.networks.autoencoder import Autoencoder, exact_product, squashed, with_scale
from dsae.model.networks.second_pass import SecondPass, blended, revised
from dsae.spectra.axis import Array

# An untrained network passes the bands, on a level base.
_FIRST_GAIN, _FIRST_BASE = 0.4, 0.8
_HILBERT_BLOCK = 64  # channels


class Split(NamedTuple):
    bands: Tensor  # (batch, channels)
    smooth: Tensor  # (batch, knots)


class CorrectionCurves(NamedTuple):
    """A correction, linear in the spectrum but for `base`. The first two are on channels, the rest on knots."""

    gain: Tensor
    dispersion: Tensor
    smooth_gain: Tensor
    base: Tensor


class Detailed(NamedTuple):
    """The outputs of `forward`, and then (batch, channels) parts of the correction."""

    corrected: Tensor
    heads: Tensor
    latent: Tensor
    bridged: Tensor  # the input, without carbon dioxide
    gain: Tensor  # by which a weak band of it was multiplied
    recorded_gain: Tensor  # the input is `baseline` + `recorded_gain` * `corrected` + dispersion
    baseline: Tensor


class Optics(Autoencoder):
    head_count = layout.HEADS[layout.OPTICS]

    to_knots: Tensor
    to_curve: Tensor
    hilbert: Tensor
    ramp: Tensor
    size_weights: Tensor
    fingerprint: Tensor

    def __init__(
        self,
        grid: Array,
        width: int = 160,
        depth: int = 6,
        hidden: int = 64,
        local: int = 16,
        middle: int = 24,
        second_pass: bool = False,
    ) -> None:
        super().__init__(len(grid) // TOKEN, filters.FEATURES, filters.CURVES, width, depth, hidden, local, middle)
        self.gas = filters.carbon_dioxide_channels(grid)
        fixed = dict(zip(("to_knots", "to_curve", "hilbert"), filters.filter_matrices(len(grid)), strict=True))
        self.reach = int(abs(np.subtract(*fixed["hilbert"].nonzero())).max())
        fixed["ramp"] = filters.bridge_ramp(self.gas[1] - self.gas[0])
        fixed["size_weights"] = filters.size_weights(grid)
        fixed["fingerprint"] = filters.fingerprint_mask(grid)
        for name, values in fixed.items():
            self.register_buffer(name, torch.tensor(np.ascontiguousarray(values)), persistent=False)
        with torch.no_grad():
            self.control.bias.zero_()
            self.control.bias[GAIN] = _FIRST_GAIN
            self.control.bias[BASE] = _FIRST_BASE
        self.second = SecondPass(grid, width) if second_pass else None

    def forward(self, spectra: Tensor, seen: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(batch, channels) absorbance and its mask of measured channels → corrected to an RMS of 1, heads, latent."""
        return self.in_detail(spectra, seen)[:3]

    def in_detail(self, spectra: Tensor, seen: Tensor, references: Sequence[Tensor] = ()) -> Detailed:
        """With the fields of a `ReferenceTable` as `references`, the second pass follows the first."""
        bridged = self._bridged(spectra)
        split = self._split(bridged)
        curves, heads, latent = self.estimate(split, seen)
        corrected, skewed = self.with_skew(curves, split)
        level = self.level(corrected, seen)
        heads = with_scale(heads, level)
        # From here on, `corrected` = `gain` * bands + `dispersion` * Hilbert(bands) + `base`.
        gain, dispersion, base = (part / level for part in (curves.gain, curves.dispersion, self._base(curves, split)))
        corrected, slope = corrected / level, gain
        if self.second and references:
            first = corrected
            revision, revised_heads = self.second(first, blended(first, *references), seen, latent)
            corrected = revision.applied(first, skewed / level)
            level = self.level(corrected, seen)
            heads = with_scale(revised(heads, revised_heads), level)
            corrected, slope = corrected / level, gain * revision.slope(first) / level
            factor, turn = revision.factor(first) / level, revision.dispersion / level
            gain, dispersion = factor * gain - turn * dispersion, factor * dispersion + turn * gain
            base = factor * base + revision.base / level
        # Gain and dispersion act as the two parts of one complex factor, and this is the real part of its inverse.
        inverse = gain / (gain.square() + dispersion.square() + OUTPUT_FLOOR)
        return Detailed(corrected, heads, latent, bridged, slope, inverse, bridged - split.bands - inverse * base)

    def split(self, spectra: Tensor) -> Split:
        """Carbon dioxide is in neither part."""
        return self._split(self._bridged(spectra))

    def _bridged(self, spectra: Tensor) -> Tensor:
        start, stop = self.gas
        left, right = (spectra[:, first : first + ANCHOR].mean(1, keepdim=True) for first in (start - ANCHOR, stop))
        return torch.cat([spectra[:, :start], left + self.ramp * (right - left), spectra[:, stop:]], 1)

    def _split(self, bridged: Tensor) -> Split:
        smooth = exact_product(bridged, self.to_knots)
        return Split(bridged - exact_product(smooth, self.to_curve), smooth)

    def estimate(self, split: Split, seen: Tensor) -> tuple[CorrectionCurves, Tensor, Tensor]:
        """The curves, the heads and the latent vector. The scale is that of what `corrected` gives with them."""
        # Dividing by the size of the bands makes the result exactly independent of gain and offset.
        weights = seen * self.size_weights
        size = (
            (split.bands.square() * weights).sum(1, keepdim=True) / weights.sum(1, keepdim=True) + SIZE_FLOOR
        ).sqrt()
        lowest = split.smooth.amin(1, keepdim=True)
        features = _features(split.bands / size, (split.smooth - lowest) / size, seen)
        controls, heads, latent = self.controls(features, size)

        knots = controls.float().unbind(2)
        gain, dispersion = (exact_product(knots[curve] / size, self.to_curve) for curve in (GAIN, DISPERSION))
        smooth_gain = knots[SMOOTH_GAIN] * filters.SMOOTH_GAIN_UNIT / size
        return CorrectionCurves(gain, dispersion, smooth_gain, knots[BASE] - smooth_gain * lowest), heads, latent

    def corrected(self, curves: CorrectionCurves, split: Split) -> Tensor:
        return self.with_skew(curves, split)[0]

    def with_skew(self, curves: CorrectionCurves, split: Split) -> tuple[Tensor, Tensor]:
        """The correction, and the dispersion of its bands."""
        dispersed = self._dispersion(split.bands)
        corrected = curves.gain * split.bands + curves.dispersion * dispersed + self._base(curves, split)
        return corrected, curves.gain * dispersed - curves.dispersion * split.bands

    def _base(self, curves: CorrectionCurves, split: Split) -> Tensor:
        return exact_product(curves.base + curves.smooth_gain * split.smooth, self.to_curve)

    def _dispersion(self, bands: Tensor) -> Tensor:
        """The matrix is zero far from its diagonal, and leaving that out saves two thirds of the product."""
        parts = []
        for start in range(0, len(self.hilbert), _HILBERT_BLOCK):
            near = slice(max(0, start - self.reach), start + _HILBERT_BLOCK + self.reach)
            parts.append(exact_product(bands[:, near], self.hilbert[near, start : start + _HILBERT_BLOCK]))
        return torch.cat(parts, 1)

    def level(self, spectra: Tensor, seen: Tensor) -> Tensor:
        """A column with the RMS by which each spectrum is normalised."""
        weights = filters.normalising_weights(seen, self.fingerprint)
        return ((spectra.square() * weights).sum(1, keepdim=True) + OUTPUT_FLOOR).sqrt()


def _features(bands: Tensor, smooth: Tensor, seen: Tensor) -> Tensor:
    """(batch, positions, FEATURES)"""
    padded = F.pad(bands, (2, 0))
    last, before = padded[:, 1:-1], padded[:, :-2]
    sharpened = filters.SLOPE_WEIGHT * (bands - before) + filters.HEIGHT_WEIGHT * bands
    roughness = (bands - 2 * last + before).abs().unflatten(1, (-1, TOKEN)).mean(2)
    slope = F.pad(smooth[:, 1:] - smooth[:, :-1], (1, 0))
    coverage = seen.unflatten(1, (-1, TOKEN)).mean(2)
    others = squashed(slope), squashed(filters.LEVEL_WEIGHT * smooth), roughness.sqrt(), coverage - 1
    pairs = sharpened.unflatten(1, (-1, filters.PAIRS, 2)).sum(3)
    return torch.cat([squashed(pairs), torch.stack(others, 2)], 2)
