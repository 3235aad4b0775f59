"""The loss function of each kind of network."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from dsae.model.filters import size_weights
from dsae.model.layout import BACKGROUND, FOREIGN, GROUP, LOG_ERROR, LOG_SCALE, OTHER_SLIDE, TOKEN, core_channels
from dsae.model.networks.autoencoder import with_scale
from dsae.model.networks.optics import Optics
from dsae.model.networks.second_pass import in_pairs, revised
from dsae.spectra.axis import CARBON_DIOXIDE_BRIDGED, Array, within
from dsae.spectra.status import Status
from dsae.training.batches import ON_OTHER_SLIDE, REPEAT, TWIN

# The weight of each loss, beside 1 for the shape error.
_AMOUNT_WEIGHT = 0.06
_DOUBT_WEIGHT = 0.04
_FOREIGN_WEIGHT = 0.05
_BACKGROUND_WEIGHT = 0.1
_SLIDE_WEIGHT = 0.06
# Twins that differ by less than this, as when the change lies outside their range, count for little.
_FAINT_CHANGE = 0.01
_SILENT = (1830.0, 2600.0)  # cm⁻¹
# Where band areas are taken, and how wide their windows are, in cm⁻¹.
_BAND_WINDOWS = (((920, 1800), (64, 104, 136)), ((2780, 3120), (180,)), ((3000, 3640), (420,)))
# As shares of the tallest: a band counts in full from the first, and its error is relative down to the second.
_FULL_BAND, _FAINT_BAND = 0.2, 0.15


class Tensors(NamedTuple):
    """The fields of `Examples`, the mask of measured channels, and a reference on pairs of channels."""

    raw: Tensor
    pure: Tensor
    scale: Tensor
    status: Tensor
    quiet: Tensor
    probe_raw: Tensor
    probe_pure: Tensor
    seen: Tensor
    reference: Tensor


class _Judged(NamedTuple):
    """For each spectrum. `estimate` and `target` have unit length, and weigh every cm⁻¹ alike."""

    loss: Tensor
    error: Tensor  # the shape error of what a user would get
    estimate: Tensor
    target: Tensor
    level: Tensor  # the RMS of the pure spectrum, where results are normalised
    heads: Tensor
    # The least shape error is had by shrinking whatever is unusual. This weight pays a little error to keep it whole.
    twin_weight: float = 1.0


class Loss(nn.Module):
    """Calling it gives the loss to minimise, and the mean shape error of the first pass that is trained."""

    corrects_other_slide = False
    spacing: Tensor

    def __init__(self, grid: Array) -> None:
        super().__init__()
        # The grid is uneven, and the shape error should weigh every cm-1 alike.
        self.register_buffer("spacing", torch.tensor(np.gradient(grid), dtype=torch.float32).sqrt(), persistent=False)

    def forward(self, network: nn.Module, batch: Tensors) -> tuple[Tensor, Tensor]:
        losses, errors = zip(*(self._total(judged, batch) for judged in self._passes(network, batch)), strict=True)
        return torch.stack(losses).sum(), errors[0]

    def _total(self, judged: _Judged, batch: Tensors) -> tuple[Tensor, Tensor]:
        heads = judged.heads
        twin = batch.status == TWIN
        status = torch.where(twin | (batch.status == REPEAT), batch.status.roll(1), batch.status)
        material = (status != int(Status.BACKGROUND)).float()
        elsewhere = (status == ON_OTHER_SLIDE).float()
        own = material * (1 - elsewhere)

        true_amount = (batch.scale * judged.level + 1e-20).log()
        amount = F.smooth_l1_loss(heads[:, LOG_SCALE], true_amount, reduction="none", beta=0.1)
        doubt = F.smooth_l1_loss(heads[:, LOG_ERROR], judged.error.detach().log(), reduction="none", beta=0.5)
        foreign = _surprise(heads[:, FOREIGN], (status == int(Status.UNFAMILIAR)).float())

        loss = (material if self.corrects_other_slide else own) * judged.loss
        loss = loss + own * (_AMOUNT_WEIGHT * amount + _FOREIGN_WEIGHT * foreign)
        loss = loss + judged.twin_weight * own * twin * _lost_share(judged.estimate, judged.target)
        loss = loss + _DOUBT_WEIGHT * material * doubt
        loss = loss + _BACKGROUND_WEIGHT * _surprise(heads[:, BACKGROUND], 1 - material)
        if heads.shape[1] > OTHER_SLIDE:
            loss = loss + _SLIDE_WEIGHT * material * _surprise(heads[:, OTHER_SLIDE], elsewhere)
        return loss.mean(), (judged.error * own).sum() / own.sum().clamp(min=1)

    def _passes(self, network: nn.Module, batch: Tensors) -> list[_Judged]:
        raise NotImplementedError


class _Weights(NamedTuple):
    """Those that differ between the two passes of the optics network."""

    twin: float
    repeat: float
    crosstalk: float  # a change in one band must not move the baseline or the gain elsewhere
    silent: float  # labels are read against the baseline there
    level: float
    ratios: float
    peaks: float


class _Output(NamedTuple):
    """What one pass makes of the quiet spectra, of their probes and of their noise."""

    corrected: Tensor
    probe: Tensor
    noise: Tensor
    heads: Tensor


class OpticsLoss(Loss):
    """The curves come from the noisy spectrum and are judged on the quiet one, so damping the noise gains nothing.

    A `narrow` model is for one sample.
    """

    # Otherwise its answer for a spectrum that could be from either slide swings with the range and the bands.
    corrects_other_slide = True
    _SLOPE_WEIGHT = 0.4
    _CURVATURE_WEIGHT = 0.5
    _PROBE_WEIGHT = 0.3
    _PROBE_SHARE_WEIGHT = 0.3
    _FIRST = _Weights(twin=0.75, repeat=4.0, crosstalk=4.0, silent=0.7, level=0.01, ratios=0.0, peaks=0.0)
    # A model of one sample would take any change in its chemistry for optics, so its twins count for more.
    _NARROW_FIRST = _FIRST._replace(twin=2.5)
    _SECOND = _Weights(twin=3.0, repeat=2.0, crosstalk=3.0, silent=1.0, level=0.03, ratios=2.0, peaks=1.0)
    _SLOPE_LAG = 2
    # A window that holds this little of a spectrum's length, as the silent region does, counts half.
    _LITTLE = 0.04
    # A region's probe counts half if its power is this share of the mean over the regions.
    _FAINT_PROBE = 0.2
    # Peaks are judged in windows of so many pairs of channels. One counts half with this share of the largest power.
    _PEAK_WINDOW, _FAINT_PEAK = 8, 0.3
    outside_gas: Tensor
    silent: Tensor
    band_areas: Tensor
    size_weights: Tensor

    def __init__(self, grid: Array, narrow: bool = False) -> None:
        super().__init__(grid)
        self.first_weights = self._NARROW_FIRST if narrow else self._FIRST
        for name, mask in (("outside_gas", ~within(grid, CARBON_DIOXIDE_BRIDGED)), ("silent", within(grid, _SILENT))):
            self.register_buffer(name, torch.tensor(mask).float(), persistent=False)
        for name, values in (("band_areas", _band_areas(grid)), ("size_weights", size_weights(grid)[2:-2:2])):
            self.register_buffer(name, torch.tensor(values), persistent=False)

    def _passes(self, network: nn.Module, batch: Tensors) -> list[_Judged]:
        assert isinstance(network, Optics)
        noisy, quiet = network.split(batch.raw), network.split(batch.quiet)
        curves, heads, latent = network.estimate(noisy, batch.seen)
        corrected, skewed = network.with_skew(curves, quiet)
        without_base = curves._replace(base=torch.zeros_like(curves.base))
        probe, skewed_probe = network.with_skew(without_base, network.split(batch.probe_raw))
        noise = torch.hypot(curves.gain, curves.dispersion).detach() * (noisy.bands - quiet.bands)
        output = _Output(corrected, probe, noise, heads)
        is_frozen = not network.control.weight.requires_grad
        passes = [] if is_frozen else [self._judged(network, output, batch, self.first_weights)]
        if network.second is None:
            return passes

        # The second pass takes the first as it is, so that a model is as good without references as it can be.
        with torch.no_grad():
            seen_first = network.corrected(curves, noisy)
            level = network.level(seen_first, batch.seen)
            first, skewed, probe, skewed_probe, seen_first = (
                part / level for part in (corrected, skewed, probe, skewed_probe, seen_first)
            )
            reference = self._scaled(batch.reference, in_pairs(seen_first), batch.seen)
            heads = with_scale(heads, level)
        revision, additions = network.second(seen_first, reference, batch.seen, latent.detach())
        slope = revision.slope(first)
        probe = slope * probe + revision.dispersion * skewed_probe
        output = _Output(
            revision.applied(first, skewed), probe, slope.detach() * (seen_first - first), revised(heads, additions)
        )
        return [*passes, self._judged(network, output, batch, self._SECOND)]

    def _scaled(self, reference: Tensor, own: Tensor, seen: Tensor) -> Tensor:
        """The reference at the size that `blended` would give it."""
        both = seen[:, ::2] * seen[:, 1::2]
        slopes = self._slopes(reference)
        weighted = slopes * both[:, 2:] * both[:, :-2] * self.size_weights
        size = (weighted * self._slopes(own)).sum(1) / ((weighted * slopes).sum(1) + 1e-9)
        return reference * size.relu()[:, None]

    def _judged(self, network: Optics, output: _Output, batch: Tensors, weight: _Weights) -> _Judged:
        seen, weights = batch.seen, batch.seen * self.spacing
        corrected = output.corrected
        length, true_length = _norm(corrected * weights), _norm(batch.pure * weights)
        estimate, target = corrected / length[:, None], batch.pure / true_length[:, None]
        miss = estimate - target
        error = _norm(miss * weights)

        # Slopes and curvature weigh narrow bands, which hold most of the chemistry but little of the area.
        inner = seen[:, self._SLOPE_LAG :] * seen[:, : -self._SLOPE_LAG]
        loss = error + self._SLOPE_WEIGHT * _relative(self._slopes(miss) * inner, self._slopes(target) * inner)
        loss = loss + self._CURVATURE_WEIGHT * _relative(_curvature(miss) * inner, _curvature(target) * inner)
        loss = loss + weight.silent * _norm(miss * weights * self.silent)
        loss = loss + self._probe_loss(output.probe / length[:, None], batch.probe_pure / true_length[:, None], seen)
        loss = loss + weight.repeat * (batch.status == REPEAT) * _disagreement(estimate, weights)
        loss = loss + weight.crosstalk * (batch.status == TWIN) * _norm((miss - miss.roll(1, 0)) * weights)
        if weight.ratios:
            loss = loss + weight.ratios * self._ratio_loss(estimate, target, seen)
        if weight.peaks:
            loss = loss + weight.peaks * self._peak_loss(miss, target, seen)

        own_level = network.level(corrected, seen)
        share = true_length / _norm(batch.pure * self.spacing)
        loss = loss * share / (share + self._LITTLE) + weight.level * own_level[:, 0].log().square()
        with_noise = torch.hypot(error, _norm(output.noise * weights) / length)
        level = network.level(batch.pure, seen)[:, 0]
        heads = with_scale(output.heads, own_level.detach())
        return _Judged(loss, with_noise, estimate * weights, target * weights, level, heads, weight.twin)

    def _ratio_loss(self, estimate: Tensor, target: Tensor, seen: Tensor) -> Tensor:
        """The relative error of band areas over local baselines, less the part that all bands share."""
        whole = (1 - in_pairs(seen)) @ self.band_areas.abs() == 0
        found, true = (in_pairs(rows) @ self.band_areas * whole for rows in (estimate, target))
        tallest = true.amax(1, keepdim=True) + 1e-6
        counted = (true / (_FULL_BAND * tallest)).clamp(0, 1)
        size = true.relu() + _FAINT_BAND * tallest
        errors, common = (found - true) / size, true.relu() / size
        shared = (errors * common * counted).sum(1) / ((common.square() * counted).sum(1) + 1e-6)
        errors = errors - common * shared[:, None]
        error = ((errors.square() * counted).sum(1) / (counted.sum(1) + 1) + 1e-6).sqrt()
        return _slowly_beyond_one(2 * error) / 2

    def _peak_loss(self, miss: Tensor, target: Tensor, seen: Tensor) -> Tensor:
        """By what share the peaks are too shallow or too deep, and by how many pairs of channels they have moved.

        The least squared error is had by leaving a saturated band a little flat, which is a bias between shapes.
        """
        both = seen[:, ::2] * seen[:, 1::2]
        inner = both[:, 2:] * both[:, :-2]
        peaks = (-_curvature(in_pairs(target)) * inner).relu()

        def overlap(rows: Tensor) -> Tensor:
            return F.avg_pool1d(F.pad(rows * peaks, (1, 1))[:, None], self._PEAK_WINDOW, self._PEAK_WINDOW // 2)[:, 0]

        power = overlap(peaks)
        weight = 1 / (power + self._FAINT_PEAK * power.amax(1, keepdim=True) + 1e-20)
        total = (power * weight).sum(1) + 0.1
        flattened, moved = (
            _slowly_beyond_one((overlap(rows).abs() * weight).sum(1) / total)
            for rows in (_curvature(in_pairs(miss)), self._slopes(in_pairs(miss)) / 2)
        )
        return flattened + moved

    def _slopes(self, rows: Tensor) -> Tensor:
        return rows[:, self._SLOPE_LAG :] - rows[:, : -self._SLOPE_LAG]

    def _probe_loss(self, probe: Tensor, truth: Tensor, seen: Tensor) -> Tensor:
        """The error in the shapes of the weak bands, and in the share of their height that each region keeps."""
        counted = seen * self.outside_gas
        inner = counted[:, self._SLOPE_LAG :] * counted[:, : -self._SLOPE_LAG]
        miss, slopes = (F.pad(self._slopes(rows) * inner, (0, self._SLOPE_LAG)) for rows in (probe - truth, truth))
        lost, power = ((rows * slopes).unflatten(1, (-1, GROUP * TOKEN)).sum(2) for rows in (miss, slopes))
        weight = 1 / (power + self._FAINT_PROBE * power.mean(1, keepdim=True) + 1e-20)
        lost_share = (lost.abs() * weight).sum(1) / ((power * weight).sum(1) + 0.5)
        return self._PROBE_WEIGHT * _relative(miss, slopes) + self._PROBE_SHARE_WEIGHT * lost_share


class PaperLoss(Loss):
    """The paper's mix of the mean absolute error, whose share is `mae_share`, and the mean squared error."""

    def __init__(self, grid: Array, mae_share: float) -> None:
        super().__init__(grid)
        self.core = slice(*core_channels(grid))
        self.mae_share = mae_share

    def _passes(self, network: nn.Module, batch: Tensors) -> list[_Judged]:
        pure, seen = batch.pure, batch.seen
        corrected, heads, _ = network(batch.raw, seen)
        level = _norm(pure[:, self.core]) / (self.core.stop - self.core.start) ** 0.5
        miss = (corrected - pure / level[:, None]) * seen
        loss = (self.mae_share * miss.abs() + (1 - self.mae_share) * miss.square()).sum(1) / seen.sum(1)

        weights = seen * self.spacing
        target, estimate = (rows * weights / _norm(rows * weights)[:, None] for rows in (pure, corrected))
        return [_Judged(loss, _norm(estimate - target), estimate, target, level, heads)]


def _band_areas(grid: Array) -> Array:
    """(pairs of channels, windows): the weights that give a window's mean height over the line between its ends."""
    pairs = grid.reshape(-1, 2).mean(1)
    areas = []
    for (low, high), widths in _BAND_WINDOWS:
        for width in widths:
            for start in np.arange(low, high - width + 1, width / 4):
                inside = np.flatnonzero(within(pairs, (start, start + width)))
                area = np.zeros(len(pairs), np.float32)
                area[inside] = 1 / len(inside)
                area[inside[[0, -1]]] -= 0.5
                areas.append(area)
    return np.column_stack(areas)


def _lost_share(estimate: Tensor, target: Tensor) -> Tensor:
    """By what share each row's true difference from the row before it is missed, too small or too large."""
    kept, change = (rows - rows.roll(1, 0) for rows in (estimate, target))
    return ((kept - change) * change).sum(1).abs() / (change.square().sum(1) + _FAINT_CHANGE**2)


def _disagreement(estimate: Tensor, weights: Tensor) -> Tensor:
    """The shape error between each row and the one before it, over the channels of the row."""
    own, other = estimate * weights, estimate.roll(1, 0) * weights
    return _norm(own - other / _norm(other)[:, None])


def _curvature(rows: Tensor) -> Tensor:
    return rows[:, 2:] - 2 * rows[:, 1:-1] + rows[:, :-2]


def _relative(miss: Tensor, truth: Tensor) -> Tensor:
    """The length of the miss over that of the truth. Beyond 1 it grows slowly, so a window without bands can't rule."""
    return _slowly_beyond_one(_norm(miss) / _norm(truth))


def _slowly_beyond_one(share: Tensor) -> Tensor:
    return share.clamp(max=1) + share.clamp(min=1).log()


def _surprise(logits: Tensor, truth: Tensor) -> Tensor:
    return F.binary_cross_entropy_with_logits(logits, truth, reduction="none")


def _norm(rows: Tensor) -> Tensor:
    return (rows.square().sum(1) + 1e-12).sqrt()
