"""Finding spikes, steps, saturation and stretches that were never measured, for every kind of corrector.

A quick `Outline` of each spectrum clears nearly all of them. Only the rest are looked at closely.
"""

import warnings
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsae.spectra.arrays import LARGEST_VALUE, in_blocks, pixel_parts
from dsae.spectra.axis import CARBON_DIOXIDE, Array, as_slice, gaps, stretches, within
from dsae.spectra.errors import InputWarning
from dsae.spectra.gaps import LEAST_PADDING_CHANNELS, gap_groups, padding_mask

STRETCH = 32  # bends, which are second differences, that are compared with each other
USUAL_BEND = 5.0  # the sharpest of a stretch is rarely more than this many times their mean
_SUSPECT_BEND = 0.035  # beyond the usual, as a share of the spectrum's span

_WIDEST_SPIKE = 3  # channels
_LEAST_SPIKE = 0.05  # of the span
_END_FACTOR = 3  # a spike in the last channel shows only one side, so it must be this much taller
_SPIKE_OVER_FOOT = 6.0  # a band, however narrow, has a foot that rises more gently than this
_SPIKE_OVER_NOISE = 6.0  # the upper quartile of the steps nearby
_NOISE_REACH = 16  # channels

# A step is where two lasers, detectors or gratings join.
_SUSPECT_STEP = 0.005  # of the span, for a zigzag beyond the usual
_LEAST_STEP = 0.015  # of the span
_STEP_SIDE = 6  # channels on either side, through which one cubic and the step are fitted
_STEP_OVER_MISFIT = 14.0
_STEP_OVER_NOISE = 7.0  # the mean of the bends nearby
_WIDEST_STEP = 5.0  # cm⁻¹, since instruments may blend a join. The edge of a band is wider
_MOST_BLENDED = 1  # channel that lies within the step
_MOST_UNEVEN = 0.25  # of the distance between channels

# Less than a thousandth of the light is left above the first. Values above the second are in other units.
_OPAQUE, _NOT_ABSORBANCE = 3.0, 10.0
_LOWEST_CLIP, _CLIPPED_CHANNELS = 1.5, 3


class Outline(NamedTuple):
    """The extremes and the sharpest second differences of each spectrum."""

    highest: Array
    lowest: Array
    sharpest: Array  # by how much a bend exceeds what is usual in its stretch, at most
    zigzag: Array  # the same for a bend and an opposite one within two channels, by their geometric mean

    @classmethod
    def measure(cls, rows: Array, axis: Array) -> Self:
        unbroken = unbroken_bends(axis)
        parts = [cls._of_few(few, unbroken) for few in in_blocks(rows)]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def _of_few(cls, rows: Array, unbroken: Array) -> Self:
        # NumPy is quicker along the spectra than along a short stretch.
        bends = np.diff(rows, 2).T.astype(np.float32, order="C") * unbroken[:, None]
        if not bends.size:
            return cls(rows.max(1), rows.min(1), *np.zeros((2, len(rows))))
        places = _stretch_starts(len(bends))[:, None] + np.arange(min(STRETCH, len(bends)) + 2)
        with_next = bends[places.clip(max=len(bends) - 1)]
        own, following, second = with_next[:, :-2], with_next[:, 1:-1], with_next[:, 2:]
        sizes = abs(own)
        usual = sizes.sum(1) * (USUAL_BEND / STRETCH)
        zigzags = np.sqrt(-np.minimum(own * following, own * second).min(1, initial=0))
        sharpest, zigzag = ((each - usual).max(0, initial=0) for each in (sizes.max(1), zigzags))
        return cls(rows.max(1), rows.min(1), sharpest, zigzag)


def _stretch_starts(count: int) -> Array:
    """Return the first index of each stretch among `count` bends. The last stretch overlaps the one before it."""
    return np.arange(0, count, STRETCH).clip(max=max(count - STRETCH, 0))


def _in_stretches(bends: Array) -> Array:
    """(spectra, bends) as (spectra, stretches, bends)."""
    count = bends.shape[1]
    return sliding_window_view(bends, min(STRETCH, count), axis=1)[:, _stretch_starts(count)]


class Flaws(NamedTuple):
    """For each kind of flaw, a mask of the spectra that have it."""

    spiked: Array
    saturated: Array
    padded: Array  # with zeros, where nothing was measured
    stepped: Array

    @classmethod
    def find(cls, rows: Array, axis: Array, outline: Outline, valid: Array | bool = True) -> Self:
        """Find the flaws of (spectra, channels) on an ascending axis. Spectra that are not `valid` have none."""
        highest, lowest, sharpest, zigzag = outline
        spiked, saturated, padded, stepped = np.zeros((len(cls._fields), len(rows)), bool)
        if (high := valid & (highest >= _LOWEST_CLIP)).any():
            saturated[high] = _saturated(rows[high], axis)
        if (suspect := valid & (sharpest > _SUSPECT_BEND * (highest - lowest))).any():
            spiked[suspect] = _spiked(rows[suspect], axis)
        if (zeros := suspect | (valid & ((rows[:, 0] == 0) | (rows[:, -1] == 0)))).any():
            zeros[zeros] = (rows[zeros] == 0).sum(1) >= LEAST_PADDING_CHANNELS
            padded[zeros] = [padding_mask(row[None], row == 0, axis).any() for row in rows[zeros]]
        if (bent := valid & (zigzag > _SUSPECT_STEP * (highest - lowest))).any():
            stepped[bent] = _stepped(rows[bent], axis, (highest - lowest)[bent])
        return cls(spiked & ~saturated, saturated, padded, stepped & ~(spiked | saturated | padded))

    @property
    def doubtful(self) -> Array:
        """A mask of the spectra that can be corrected, but are neither ok nor surely background."""
        return self.spiked | self.saturated | self.stepped

    @property
    def counts(self) -> Array:
        """How many spectra are spiked, saturated and stepped. Padding is only a gap, and is not counted."""
        return np.sum([self.spiked, self.saturated, self.stepped], axis=1)


def warn_of_flaws(counts: list[Array], total: int) -> None:
    """Warn of each kind of flaw that occurs. `counts` has `Flaws.counts` for each chunk of the `total` spectra."""
    messages = (
        "some spectra have a spike ({}), so they are not marked ok: set that channel to NaN to have it bridged",
        "some spectra are saturated ({}), so they are not marked ok: cut those bands out, or measure a thinner sample",
        "some spectra have a step ({}), as where two lasers or detectors join, so they are not marked ok: "
        "level it in the instrument's software, or crop to one side of it",
    )
    for count, message in zip(sum(counts, np.zeros(len(messages), int)), messages, strict=True):
        if count:
            warnings.warn(message.format(f"{count} of these {total}"), InputWarning, stacklevel=4)


def unbroken_bends(axis: Array) -> Array:
    """1 for each second difference that spans no gap, and 0 for the others."""
    gap = gaps(axis)
    return (~(gap[:-1] | gap[1:])).astype(np.float32)


def without_unmeasured(image: Any) -> Any:
    """An xarray image less the channels that are a gap in every spectrum. A lazy one is read until it shows none."""
    axis = image["wavenumber"].values
    measured = np.zeros(len(axis), bool)
    for part in pixel_parts(image.data):
        rows = np.asarray(image.data[part]).reshape(-1, len(axis))
        if ((abs(rows) < LARGEST_VALUE) & (rows != 0)).any():
            measured |= np.any([group.measured for group in gap_groups(rows, axis)], axis=0)
        if measured.all():
            return image
    return image.isel(wavenumber=measured) if measured.any() else image


def _saturated(rows: Array, axis: Array) -> Array:
    rows = np.where(within(axis, CARBON_DIOXIDE), -np.inf, rows)
    top = rows.max(1)
    clipped = (rows == top[:, None]).sum(1) >= _CLIPPED_CHANNELS
    return (clipped & (top >= _LOWEST_CLIP)) | ((top >= _OPAQUE) & (top <= _NOT_ABSORBANCE))


def _spiked(rows: Array, axis: Array) -> Array:
    found = np.zeros(len(rows), bool)
    least = _LEAST_SPIKE * np.ptp(rows, axis=1, keepdims=True)
    for channels in stretches(axis):
        if len(channels) > _NOISE_REACH // 2:
            found |= _has_spike(rows[:, as_slice(channels)], least)
    return found


def _has_spike(rows: Array, least: Array) -> Array:
    """A spike is a steep step and its return a few channels on, with no foot on either side and no noise like it."""
    found = np.zeros(len(rows), bool)
    # Mirroring gives a spike in the first or the last channel its other side.
    steps = np.diff(np.pad(rows, ((0, 0), (_NOISE_REACH, _NOISE_REACH)), "reflect"))
    nearby = np.arange(-_NOISE_REACH + _WIDEST_SPIKE, _NOISE_REACH - _WIDEST_SPIKE)
    sizes, first = abs(steps), _NOISE_REACH - _WIDEST_SPIKE
    # In a blank spectrum most steps are tall enough, and few start without a foot.
    tall_enough = np.maximum(least, _SPIKE_OVER_FOOT * sizes[:, first - 1 : -_NOISE_REACH - 1])
    row, place = np.nonzero(sizes[:, first:-_NOISE_REACH] > tall_enough)
    place += first
    for width in range(1, _WIDEST_SPIKE + 1):
        before, out, back, after = (steps[row, place + shift] for shift in (-1, 0, width, width + 1))
        height = np.minimum(abs(out), abs(back)) * (out * back < 0)
        foot = np.maximum(abs(before), abs(after))
        at_end = (place < _NOISE_REACH) | (place + width >= steps.shape[1] - _NOISE_REACH)
        limit = least[row, 0] * np.where(at_end, _END_FACTOR, 1)
        steep = np.flatnonzero(height > np.maximum(limit, _SPIKE_OVER_FOOT * foot))
        noise = np.sort(sizes[row[steep, None], place[steep, None] + nearby])[:, 3 * len(nearby) // 4]
        found[row[steep][height[steep] > _SPIKE_OVER_NOISE * noise]] = True
    return found


def _stepped(rows: Array, axis: Array, spans: Array) -> Array:
    """A step is a sharp bend with no noise like it, whose two sides would make one smooth curve if they were level."""
    found = np.zeros(len(rows), bool)
    bends = _in_stretches(abs(np.diff(rows, 2)) * unbroken_bends(axis))
    # Only the sharpest bend of each stretch is tried.
    sharpest, totals = bends.max(2), bends.sum(2)
    row, stretch = np.nonzero(sharpest - totals * (USUAL_BEND / STRETCH) > _SUSPECT_STEP * spans[:, None])
    channel = _stretch_starts(len(axis) - 2)[stretch] + bends[row, stretch].argmax(1) + 1
    # A step makes two of the bends.
    noise = (totals - 2 * sharpest)[row, stretch] / (STRETCH - 2)
    least = np.maximum(_LEAST_STEP * spans[row], _STEP_OVER_NOISE * noise)

    spacing = axis[channel + 1] - axis[channel]
    for blended in range(_MOST_BLENDED + 1):
        tried = np.flatnonzero((blended == 0) | ((blended + 1) * spacing <= _WIDEST_STEP))
        # The bend is at one end of the step or at the other.
        before = np.r_[channel[tried], channel[tried] - blended - 1]
        tried = np.r_[tried, tried]
        heights = _step_heights(rows, axis, row[tried], before, blended)
        found[row[tried][heights > least[tried]]] = True
    return found


def _step_heights(rows: Array, axis: Array, row: Array, before: Array, blended: int) -> Array:
    """The height of the step after the channel `before` of each `row`, or 0 where a step does not fit."""
    offsets, terms, inverse = _step_fit(blended)
    channels = (before[:, None] + offsets).clip(0, len(axis) - 1)
    values = rows[row[:, None], channels]
    weights = values @ inverse.T
    misfit = np.linalg.norm(values - weights @ terms.T, axis=1) / np.sqrt(len(offsets) - terms.shape[1])
    heights = abs(weights[:, 0])
    # On uneven channels any slope would pass for a step.
    spacings = np.diff(axis[channels]) / np.diff(offsets)
    is_even = np.ptp(spacings, axis=1) < _MOST_UNEVEN * spacings.mean(1)
    # A blended step could be more things, so it must fit better.
    fits = heights > _STEP_OVER_MISFIT * (1 + blended) * misfit
    # Gas lines and the edges of nearly opaque bands are as steep as a step.
    is_steep = within(axis[channels], CARBON_DIOXIDE) | within(values, (_LOWEST_CLIP, _NOT_ABSORBANCE))
    return heights * (fits & is_even & ~is_steep.any(1))


@cache
def _step_fit(blended: int) -> tuple[Array, Array, Array]:
    """The channels around a step, counted from the last before it; a step and a cubic on them; and their inverse."""
    side = np.arange(_STEP_SIDE)
    offsets = np.r_[-side[::-1], blended + 1 + side]
    terms = np.column_stack([offsets > 0, np.vander(offsets, 4)])
    return offsets, terms, np.linalg.pinv(terms)
