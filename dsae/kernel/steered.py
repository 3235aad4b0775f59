"""The layers of the default network as vector code. `Steered` is the plain version."""

from collections.abc import Callable

import numpy as np

from dsae.axis import Array, Resampler
from dsae.kernel.lanes import Code, Lanes, Numbers, Rows
from dsae.kernel.products import Banded, Dense, Features, filtered, sum_of_squares
from dsae.networks.layout import (
    BASE,
    COARSE_TAPS,
    CONTROLS,
    FEATURES,
    FINE_FILTERS,
    FINE_TAPS,
    GROUP,
    LEVEL_WEIGHT,
    POOL,
    TOKEN,
    core_channels,
    spline_weights,
)
from dsae.networks.model_file import Model

_PER_TOKEN = TOKEN // POOL
# The zeros before each signal, for its filters.
_FINE_PAD, _COARSE_PAD = FINE_TAPS // 2, COARSE_TAPS // 2
# What is added to mean squares before dividing by their roots.
_SIZE_FLOOR, _LATENT_FLOOR, _OUTPUT_FLOOR = 1e-24, 1e-6, 1e-20


class Network:
    """Writes the code that corrects one block of spectra in `x`, on the model's grid and in place.

    The wide layers are of the kind `wide`. The filters, which carry the bands, and the heads stay in float32.
    """

    def __init__(self, code: Code, model: Model, wide: type[Dense]) -> None:
        self.code = code
        self.tensors = model.tensors
        self.core = core_channels(model.axis)
        self.channels = len(model.axis)
        self.tokens = self.channels // TOKEN
        self.depth = sum(name.endswith("expand.weight") for name in self.tensors)
        self.width, self.hidden = self.tensors["blocks.0.shrink.weight"].shape
        self.middle = len(self.tensors["down.weight"])
        self.local = self.tensors["position"].shape[1] // 2
        self.head_count = len(self.tensors["heads.2.bias"])
        # All but float32 take their inputs in pairs.
        self.wide = Dense if any(size % 2 for size in (self.width, self.hidden, self.middle, self.local)) else wide

        self.x = code.memory(self.channels)
        self._coarse = code.memory(self.channels // POOL)
        self._slope = code.memory(self.channels + FINE_TAPS)
        self._coarse_slope = code.memory(self.channels // POOL + COARSE_TAPS)

    def correct(self, seen: Numbers, size: Rows, heads: Rows, latent: Rows) -> Lanes:
        """`seen` is the measured share of each position. Returns what would give the result an RMS of 1 in the core."""
        local = self._stem(self._describe(seen, size))
        self._encode(local, latent)
        self._report(latent, heads)
        self._steer(self._decode(local, latent))
        start, stop = self.core
        return _inverse_rms(self.x.after(start), stop - start, _OUTPUT_FLOOR)

    def _features(self, count: int) -> Features:
        return Features.new(self.code, count, self.wide.paired)

    def _layer(self, name: str, gated: bool = False, wide: bool = True) -> Dense:
        weights, bias = (self.tensors[f"{name}.{part}"] for part in ("weight", "bias"))
        return (self.wide if wide else Dense)(self.code, weights, bias, gated)

    def _of_blocks(self, name: str, gated: bool = False) -> Dense:
        weights, bias = (
            np.array([self.tensors[f"blocks.{i}.{name}.{part}"] for i in range(self.depth)])
            for part in ("weight", "bias")
        )
        return self.wide(self.code, weights, bias, gated)

    def _describe(self, seen: Numbers, size: Rows) -> Rows:
        """The features of each position, with the first and last repeated. The slopes are made on the way."""
        code, coarse = self.code, self._coarse
        for i in code.loop(self.channels // POOL):
            coarse[i] = _mean(self.x.after(i * POOL), POOL)
        first, last = (channel // POOL for channel in self.core)
        mean = code.total(last - first, lambda i: coarse[first + i]) / (last - first)
        inverse_size = self._inverse_size(first, last)
        size[0] = inverse_size.inverse()
        _slopes(self.x, self.channels, inverse_size, self._slope.after(_FINE_PAD))
        _slopes(coarse, self.channels // POOL, inverse_size, self._coarse_slope.after(_COARSE_PAD))

        # The stem reads one row more, to make up a pair.
        features = code.memory((self.tokens + 2) * FEATURES + 1)
        for token in code.loop(self.tokens):
            own = features.after((token + 1) * FEATURES)
            _copy(self._coarse_slope.after(_COARSE_PAD + token * _PER_TOKEN), own, _PER_TOKEN)
            level = _mean(coarse.after(token * _PER_TOKEN), _PER_TOKEN) - mean
            own[_PER_TOKEN] = level * inverse_size * LEVEL_WEIGHT
            own[_PER_TOKEN + 1] = _roughness(self._slope.after(_FINE_PAD - 1 + token * TOKEN))
            own[_PER_TOKEN + 2] = seen[token] - 1
        _repeat_edges(features, self.tokens, FEATURES)
        return features

    def _inverse_size(self, first: int, last: int) -> Lanes:
        """The size of the bands is the standard deviation of the coarse slopes in the core."""
        coarse, count = self._coarse, last - first
        before = max(first - 1, 0)
        tilt = (coarse[last - 1] - coarse[before]) / count
        centred = self.code.memory(count)
        centred[0] = coarse[first] - coarse[before] - tilt
        for i in self.code.loop(count - 1):
            centred[i + 1] = coarse[first + i + 1] - coarse[first + i] - tilt
        return _inverse_rms(centred, count, _SIZE_FLOOR)

    def _stem(self, features: Rows) -> Features:
        code, weights = self.code, self.tensors["stem.weight"]
        # The input that makes up a pair is a feature of the same spectrum, and gets no weight.
        weights = np.pad(weights, ((0, 0), (0, weights.shape[1] % 2)))
        stem = self.wide(code, weights, np.zeros(len(weights)), gated=True)
        positions = code.constant(self.tensors["position"])
        window, local = self._features(weights.shape[1]), self._features(self.tokens * self.local)
        half = stem.tile // 2
        for token in code.loop(self.tokens):
            window.fill(features.after(token * FEATURES))
            for tile, sums in stem.tiles(window):
                position = positions.after(token * 2 * self.local + tile * half)
                placed = [total + position[i % half + i // half * self.local] for i, total in enumerate(sums)]
                local.part(token, self.local).put(tile, _gated(placed, _softsign_gate))
        return local

    def _encode(self, local: Features, latent: Rows) -> None:
        code = self.code
        groups = self.tokens // GROUP
        down, middle = self._layer("down"), self._features(groups * self.middle)
        for group in code.loop(groups):
            for tile, sums in down.tiles(local.part(group, GROUP * self.local)):
                middle.part(group, self.middle).put(tile, sums)
        for tile, sums in self._layer("encode").tiles(middle):
            Features(latent, self.width, paired=False).put(tile, sums)

        expand, shrink = self._of_blocks("expand", gated=True), self._of_blocks("shrink")
        normalised, hidden = self._features(self.width), self._features(self.hidden)
        for block in code.loop(self.depth):
            normalised.fill(latent, _inverse_rms(latent, self.width, _LATENT_FLOOR))
            for tile, sums in expand.tiles(normalised, layer=block):
                hidden.put(tile, _gated(sums, lambda value, gate: value * gate.relu()))
            for tile, sums in shrink.tiles(hidden, layer=block):
                rows = latent.after(tile * shrink.tile)
                for i, total in enumerate(sums):
                    rows[i] += total
        Features(latent, self.width, paired=False).fill(latent, _inverse_rms(latent, self.width, _LATENT_FLOOR))

    def _report(self, latent: Rows, heads: Rows) -> None:
        hidden = Features.new(self.code, len(self.tensors["heads.0.bias"]), paired=False)
        for tile, sums in self._layer("heads.0", wide=False).tiles(Features(latent, self.width, paired=False)):
            hidden.put(tile, [total.relu() for total in sums])
        for tile, sums in self._layer("heads.2", wide=False).tiles(hidden):
            Features(heads, self.head_count, paired=False).put(tile, sums)

    def _decode(self, local: Features, latent: Rows) -> Rows:
        """The controls of each position, with the first and last repeated."""
        code = self.code
        groups = self.tokens // GROUP
        bottleneck, middle = self._features(self.width), self._features(groups * self.middle)
        bottleneck.fill(latent)
        for tile, sums in self._layer("decode").tiles(bottleneck):
            middle.put(tile, sums)

        up, mix, control = self._layer("up"), self._layer("mix", gated=True), self._layer("control")
        contexts, mixture = self._features(GROUP * self.local), self._features(self.local)
        controls = code.memory((self.tokens + 2) * CONTROLS)
        for group in code.loop(groups):
            for tile, sums in up.tiles(middle.part(group, self.middle)):
                contexts.put(tile, sums)
            for member in code.loop(GROUP):
                token = group * GROUP + member
                context = contexts.part(member, self.local)
                for tile, sums in mix.tiles(local.part(token, self.local), context):
                    mixture.put(tile, _gated(sums, _softsign_gate))
                for tile, sums in control.tiles(context, mixture):
                    Features(controls.after((token + 1) * CONTROLS), CONTROLS, paired=False).put(tile, sums)
        _repeat_edges(controls, self.tokens, CONTROLS)
        return controls

    def _steer(self, controls: Rows) -> None:
        code = self.code
        base = code.memory(self.tokens * BASE)
        for token in code.loop(self.tokens):
            _copy(controls.after((token + 2) * CONTROLS - BASE), base.after(token * BASE), BASE)
        Banded.fixed(code, _spline(self.tokens * BASE, _PER_TOKEN // BASE)).apply(base, self._coarse)
        coarse_gains = controls.after(FINE_FILTERS)
        self._add_filters(self.tensors["coarse.taps"], self._coarse_slope, coarse_gains, _PER_TOKEN, self._coarse)
        Banded.fixed(code, _spline(self.channels // POOL, POOL)).apply(self._coarse, self.x)
        self._add_filters(self.tensors["fine.taps"], self._slope, controls, TOKEN, self.x)

    def _add_filters(self, taps: Array, signal: Rows, gains: Rows, per_token: int, out: Rows) -> None:
        """Add each filter's output to `out`, times its gain interpolated between the nearest two positions."""
        ramp = self.code.constant((np.arange(per_token) + 0.5) / per_token)
        for row, outputs in filtered(taps, signal, self.tokens * per_token):
            from_centre = row + per_token // 2
            before = gains.after(from_centre // per_token * CONTROLS)
            left, right = (_dot(outputs, side) for side in (before, before.after(CONTROLS)))
            out[row] += left.plus_product(ramp[from_centre % per_token], right - left)


def _spline(samples: int, factor: int) -> Resampler:
    """The edge samples repeat, so their weights gather on the first and last."""
    pieces = spline_weights(factor)
    taps = pieces.shape[1]
    reach = taps // 2
    centre = np.arange(samples * factor) // factor
    first = (centre - reach).clip(0, samples - taps)
    columns = (centre[:, None] + np.arange(-reach, reach + 1)).clip(0, samples - 1) - first[:, None]
    weights = np.zeros((len(centre), taps), np.float32)
    np.add.at(weights, (np.arange(len(centre))[:, None], columns), np.tile(pieces, (samples, 1)))
    return Resampler(first, weights)


def _gated(sums: list[Lanes], gate: Callable[[Lanes, Lanes], Lanes]) -> list[Lanes]:
    half = len(sums) // 2
    return list(map(gate, sums[:half], sums[half:]))


def _softsign_gate(value: Lanes, gate: Lanes) -> Lanes:
    return value + value * gate / (abs(gate) + 1)


def _dot(values: list[Lanes], rows: Rows) -> Lanes:
    total = values[0] * rows[0]
    for i, lanes in enumerate(values[1:], start=1):
        total = total.plus_product(lanes, rows[i])
    return total


def _mean(rows: Rows, count: int) -> Lanes:
    return sum((rows[i] for i in range(1, count)), rows[0]) * (1 / count)


def _inverse_rms(rows: Rows, count: int, floor: float) -> Lanes:
    return (sum_of_squares(rows, count) / count + floor).root().inverse()


def _slopes(values: Rows, count: int, factor: Lanes, out: Rows) -> None:
    for i in values.code.loop(count - 1):
        out[i + 1] = (values[i + 1] - values[i]) * factor


def _roughness(slopes: Rows) -> Lanes:
    changes = slopes.code.total(TOKEN, lambda i: abs(slopes[i + 1] - slopes[i]))
    return (changes * (1 / TOKEN)).root()


def _copy(source: Rows, target: Rows, count: int) -> None:
    for i in source.code.loop(count):
        target[i] = source[i]


def _repeat_edges(rows: Rows, tokens: int, per_token: int) -> None:
    _copy(rows.after(per_token), rows, per_token)
    _copy(rows.after(tokens * per_token), rows.after((tokens + 1) * per_token), per_token)
