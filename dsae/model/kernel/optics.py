"""The optics network as vector code. `networks.optics` is the plain version."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsae.model import filters
from dsae.model.filters import ANCHOR, BASE, CURVES, DISPERSION, FEATURES, GAIN, PAIRS, SMOOTH_GAIN
from dsae.model.kernel.autoencoder import AutoencoderKernel, mean_row, repeat_edges, squashed
from dsae.model.kernel.lanes import Code, Index, Lanes, Numbers, Position, Rows
from dsae.model.kernel.products import Banded, Dense, Features
from dsae.model.kernel.second_pass import SecondPassKernel
from dsae.model.layout import OUTPUT_FLOOR, POOL, REVISED_HEADS, SIZE_FLOOR, TOKEN, spline_weights
from dsae.model.model_file import Model
from dsae.model.reference_table import CURVE_UNITS
from dsae.spectra.axis import Array, covered

_SPLINE = spline_weights(POOL)
_SPLINE_REACH = _SPLINE.shape[1] // 2
_HILBERT = filters.hilbert_taps()
_MARGIN = 2 * len(_HILBERT)  # the room on either side of a signal, for its filters


class Notes(NamedTuple):
    """What the network reports of each spectrum."""

    amount: Rows  # the factor for the scale that the heads give
    detail: Rows  # the RMS of what is finer than the grid, as a share of the result's
    heads: Rows
    latent: Rows


class Reading(NamedTuple):
    """What the encoder leaves for the rest of the network."""

    local: Features
    size: Lanes  # the RMS of the bands
    table: Numbers
    notes: Notes


class OpticsKernel(AutoencoderKernel):
    """Writes the code that corrects one block of spectra, which it finds in `x` on the model's grid."""

    def __init__(self, code: Code, model: Model, wide: type[Dense]) -> None:
        super().__init__(code, model, wide)
        self.x = code.memory(self.channels)
        self._second = SecondPassKernel(code, model, self.wide, "second.") if model.has_second_pass else None
        self._skewed = code.memory(self.channels if self._second else 0)
        self.coarse = self.channels // POOL
        self._thin = Banded.fixed(code, filters.reduction(self.channels))
        self._smooth = self._signal(self.tokens)
        self._bands = self._signal(self.channels)
        self._gain = code.memory(self.channels)

    @staticmethod
    def table(grid: Array, axis: Array) -> Array:
        """Weights on the grid for the size and for the level, each position's coverage, and the `detail_channels`."""
        seen = covered(axis, grid).astype(np.float32)
        size = seen * filters.size_weights(grid)
        level = filters.normalising_weights(seen, filters.fingerprint_mask(grid))
        nearest, passes = filters.detail_channels(grid, axis)
        detail = np.column_stack([nearest.view(np.float32), passes.astype(np.float32)])
        parts = size / size.sum(), level, seen.reshape(-1, TOKEN).mean(1), detail
        return np.concatenate(parts, axis=None, dtype=np.float32)

    def read(self, table: Numbers, notes: Notes) -> Reading:
        """Run the encoder, which fills the heads and the latent vector."""
        code = self.code
        self._bridge()
        self._split()
        size = self._weighted_rms(self._bands, table, SIZE_FLOOR)
        inverse_size = size.inverse()
        (lowest,) = code.fold(self.tokens, [self._smooth[0]], lambda i, low: [low[0].at_most(self._smooth[i])])
        for token in code.loop(self.tokens):
            self._smooth[token] = (self._smooth[token] - lowest) * inverse_size
        features = self._describe(inverse_size, coverage=table.after(2 * self.channels))
        return Reading(self._read(features, notes.latent, notes.heads), size, table, notes)

    def correct(
        self, reading: Reading, references: Numbers, has_references: Index, to_axis: Banded, block: Rows
    ) -> None:
        """Replace `block`, which holds the same spectra on their own axis, by their normalised corrections.

        If it `has_references`, which `in_one_array` makes, the second pass follows the first.
        """
        code = self.code
        local, size, table, notes = reading
        level_weights, details = table.after(self.channels), table.after(2 * self.channels + self.tokens)
        corrected = self._apply(self._decode(local, notes.latent), size.inverse())
        level = code.memory(1)
        level[0] = self._weighted_rms(corrected, level_weights, OUTPUT_FLOOR)
        if self._second:
            with code.unless_zero(has_references):
                latent = Features(notes.latent, self.width)
                controls, heads = self._second.estimate(corrected, level[0].inverse(), latent, references)
                for number, head in enumerate(REVISED_HEADS):
                    notes.heads[head] += heads[number]
                self._revise(corrected, level[0], controls)
                level[0] = self._weighted_rms(corrected, level_weights, OUTPUT_FLOOR)
        notes.amount[0] = size * level[0]
        notes.detail[0] = self._to_axis(corrected, self.rms[0] / level[0], to_axis, details, block)

    def _signal(self, count: int) -> Rows:
        """Rows with margins, which stay zero unless the edges are repeated into them."""
        return self.code.memory(count + 2 * _MARGIN).after(_MARGIN)

    def _weighted_rms(self, rows: Rows, weights: Numbers, floor: float) -> Lanes:
        def group_mean(i: Index) -> Lanes:
            values = [(rows[i * POOL + j], weights[i * POOL + j]) for j in range(POOL)]
            first, *others = (value * weight * value for value, weight in values)
            return sum(others, first)

        return (self.code.total(self.coarse, group_mean) + floor).root()

    def _bridge(self) -> None:
        start, stop = filters.carbon_dioxide_channels(self.grid)
        left, right = (mean_row(self.x.after(first), ANCHOR) for first in (start - ANCHOR, stop))
        ramp = self.code.constant(filters.bridge_ramp(stop - start))
        for i in self.code.loop(stop - start):
            self.x[start + i] = left.plus_product(ramp[i], right - left)

    def _split(self) -> None:
        thinned = self.code.memory(self.coarse)
        self._thin.apply(self.x, thinned)
        Banded.fixed(self.code, filters.reduction(self.coarse)).apply(thinned, self._smooth)
        for channel, (smooth,) in _upsampled([self._between_knots(self._smooth)], self.coarse):
            self._bands[channel] = self.x[channel] - smooth

    def _between_knots(self, knots: Rows) -> Rows:
        """The first of the two steps from knots to channels."""
        coarse = self._signal(self.coarse)
        for sample, (value,) in _upsampled([knots], self.tokens):
            coarse[sample] = value
        return coarse

    def _describe(self, inverse_size: Lanes, coverage: Numbers) -> Features:
        code, smooth = self.code, self._smooth
        features = code.memory(self.tokens * FEATURES)
        repeat_edges(smooth, self.tokens, 1)
        for token in code.loop(self.tokens):
            own, bands = features.after(token * FEATURES), self._bands.after(token * TOKEN - 2)

            def step(pair: Index, sums: list[Lanes], own: Rows = own, bands: Rows = bands) -> list[Lanes]:
                a, b, c, d = (bands[pair * 2 + i] for i in range(4))
                sharpened = (c + d) * (filters.SLOPE_WEIGHT + filters.HEIGHT_WEIGHT) - (a + b) * filters.SLOPE_WEIGHT
                own[pair] = squashed(sharpened * inverse_size)
                return [sums[0] + (abs(a + c - b * 2) + abs(b + d - c * 2))]

            (bends,) = code.fold(PAIRS, [code.lanes(0)], step)
            own[PAIRS] = squashed(smooth[token] - smooth[token - 1])
            own[PAIRS + 1] = squashed(smooth[token] * filters.LEVEL_WEIGHT)
            own[PAIRS + 2] = (bends * inverse_size * (1 / TOKEN)).root()
            own[PAIRS + 3] = coverage[token] - 1
        return Features(features, self.tokens * FEATURES)

    def _apply(self, controls: Rows, inverse_size: Lanes) -> Rows:
        """The correction on the grid. `_gain` keeps the gain."""
        code = self.code
        gains, dispersions, bases = (self._signal(self.tokens) for _ in range(3))
        for token in code.loop(self.tokens):
            own = controls.after(token * CURVES)
            gains[token] = own[GAIN] * inverse_size
            dispersions[token] = own[DISPERSION] * inverse_size
            bases[token] = own[BASE] + own[SMOOTH_GAIN] * filters.SMOOTH_GAIN_UNIT * self._smooth[token]

        dispersed = self._dispersion()
        curves = [self._between_knots(knots) for knots in (gains, dispersions, bases)]
        for channel, (gain, dispersion, base) in _upsampled(curves, self.coarse):
            self._gain[channel] = gain
            bands, skew = self._bands[channel], dispersed[channel]
            dispersed[channel] = base + gain * bands + dispersion * skew
            if self._second:
                self._skewed[channel] = gain * skew - dispersion * bands
        return dispersed

    def _revise(self, corrected: Rows, level: Lanes, controls: Rows) -> None:
        """Apply the second pass's curves to a first result with that RMS, and to `_gain`."""
        code = self.code
        knots = [self._signal(self.tokens) for _ in CURVE_UNITS]
        sizes = code.lanes(1), code.lanes(1), level, level.inverse()
        for token in code.loop(self.tokens):
            for number, (own, unit, size) in enumerate(zip(knots, CURVE_UNITS, sizes, strict=True)):
                own[token] = controls[token * len(knots) + number] * (size * unit)
        curves = [self._between_knots(own) for own in knots]
        for channel, (gain, dispersion, base, saturation) in _upsampled(curves, self.coarse):
            first = corrected[channel]
            factor = gain + saturation * first + 1
            corrected[channel] = base + factor * first + dispersion * self._skewed[channel]
            self._gain[channel] *= factor + saturation * first

    def _dispersion(self) -> Rows:
        """Of the bands: the wide part of them is filtered thinned, and the rest as it is."""
        code = self.code
        wide, wide_dispersion, narrow = (self._signal(count) for count in (self.coarse, self.coarse, self.channels))
        self._thin.apply(self._bands, wide)
        for sample in code.loop(self.coarse):
            wide_dispersion[sample] = code.lanes(0)
        _add_hilbert(wide, wide_dispersion, self.coarse)
        for channel, (value,) in _upsampled([wide], self.coarse):
            narrow[channel] = self._bands[channel] - value
        # The next block's filter needs zeros where the edges were repeated.
        for i in range(_SPLINE_REACH):
            wide[-1 - i] = wide[self.coarse + i] = code.lanes(0)

        dispersed = code.memory(self.channels)
        for channel, (value,) in _upsampled([wide_dispersion], self.coarse):
            dispersed[channel] = value
        _add_hilbert(narrow, dispersed, self.channels)
        return dispersed

    def _to_axis(self, corrected: Rows, factor: Lanes, to_axis: Banded, table: Numbers, block: Rows) -> Lanes:
        """Adds what is finer than the grid, times the gain. Returns its RMS as a share of the rest's."""
        code = self.code
        zero = code.lanes(0)

        def step(channel: Index, powers: list[Lanes]) -> list[Lanes]:
            smooth, measured = to_axis.output(channel, corrected, self.x)
            own = table.after(channel * 2)
            detail = (block[channel] - measured) * self._gain[own.index(0)] * own[1]
            block[channel] = (smooth + detail) * factor
            return [power.plus_product(part, part) for power, part in zip(powers, (detail, smooth), strict=True)]

        detail, smooth = code.fold(to_axis.outputs, [zero, zero], step)
        return (detail / (smooth + OUTPUT_FLOOR)).root()


def _upsampled(signals: list[Rows], count: int) -> Iterator[tuple[Position, list[Lanes]]]:
    """Each position of the signals' splines, which have POOL times their `count` samples, and the values there."""
    for signal in signals:
        repeat_edges(signal, count, 1, _SPLINE_REACH)
    for sample in signals[0].code.loop(count):
        windows = [signal.after(sample - _SPLINE_REACH) for signal in signals]
        for phase, weights in enumerate(_SPLINE):
            yield sample * POOL + phase, [_weighted(window, weights) for window in windows]


def _weighted(rows: Rows, weights: Array) -> Lanes:
    first, *others = (rows[i] * weight for i, weight in enumerate(weights) if weight)
    return sum(others, first)


def _add_hilbert(source: Rows, target: Rows, count: int) -> None:
    """The filter reads every other row, so outputs that lie two apart share what they load."""
    code = source.code
    for start in code.loop(count, POOL):
        for parity in code.loop(2):
            centre, out = source.after(start + parity), target.after(start + parity)
            sums = [out[0], out[2]]
            below = above = centre[1]
            for i, tap in enumerate(_HILBERT):
                lower, higher = centre[-2 * i - 1], centre[2 * i + 3]
                sums = [sums[0] + (above - lower) * tap, sums[1] + (higher - below) * tap]
                below, above = lower, higher
            out[0], out[2] = sums
