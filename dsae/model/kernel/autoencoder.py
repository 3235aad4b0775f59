"""The layers that both passes share, as vector code. `networks.autoencoder` is the plain version."""

from collections.abc import Callable

import numpy as np

from dsae.model.filters import SQUASH
from dsae.model.kernel.lanes import Code, Lanes, Rows
from dsae.model.kernel.products import Dense, Features, sum_of_squares
from dsae.model.layout import GROUP, TOKEN
from dsae.model.model_file import Model

_LATENT_FLOOR = 1e-6  # added to a mean square before dividing by its root


class AutoencoderKernel:
    """Writes the code of the layers whose tensors have names that start with `prefix`, for one block of spectra.

    The wide layers are of the kind `wide`. The filters, which carry the bands, and the heads stay in float32.
    """

    def __init__(self, code: Code, model: Model, wide: type[Dense], prefix: str = "") -> None:
        self.code = code
        self.tensors = {
            name.removeprefix(prefix): values for name, values in model.tensors.items() if name.startswith(prefix)
        }
        self.grid = model.axis
        self.rms = code.constant(np.array([model.normalisation["rms"]]))
        self.channels = len(model.axis)
        self.tokens = self.channels // TOKEN
        self.depth = sum(name.startswith("blocks.") and name.endswith("expand.weight") for name in self.tensors)
        self.width, self.hidden = self.tensors["blocks.0.shrink.weight"].shape
        self.middle = len(self.tensors["down.weight"])
        self.local = self.tensors["position"].shape[1] // 2
        self.head_count = len(self.tensors["heads.2.bias"])
        # Integers are multiplied in pairs.
        self.wide = Dense if any(size % 2 for size in (self.width, self.hidden, self.middle, self.local)) else wide

    def _controls(
        self, features: Rows, per_token: int, latent: Rows, heads: Rows, controls: Rows, prior: Rows | None = None
    ) -> None:
        """Fill `latent`, `heads`, and `controls` with those of each position in turn."""
        local = self._stem(features, per_token)
        self._encode(local, latent, prior)
        self._report(latent, heads)
        self._decode(local, latent, controls)

    def _features(self, count: int) -> Features:
        return Features.new(self.code, count)

    def _layer(self, name: str, gated: bool = False, wide: bool = True) -> Dense:
        weights, bias = (self.tensors[f"{name}.{part}"] for part in ("weight", "bias"))
        return (self.wide if wide else Dense)(self.code, weights, bias, gated)

    def _block_layer(self, name: str, gated: bool = False) -> Dense:
        weights, bias = (
            np.array([self.tensors[f"blocks.{i}.{name}.{part}"] for i in range(self.depth)])
            for part in ("weight", "bias")
        )
        return self.wide(self.code, weights, bias, gated)

    def _stem(self, features: Rows, per_token: int) -> Features:
        code, weights = self.code, self.tensors["stem.weight"]
        # The input that makes up a pair is a feature of the same spectrum, and gets no weight.
        weights = np.pad(weights, ((0, 0), (0, weights.shape[1] % 2)))
        stem = self.wide(code, weights, np.zeros(len(weights)), gated=True)
        positions = code.constant(self.tensors["position"])
        window, local = self._features(weights.shape[1]), self._features(self.tokens * self.local)
        half = stem.tile // 2
        for token in code.loop(self.tokens):
            window.fill(features.after(token * per_token))
            for tile, sums in stem.tiles(window):
                position = positions.after(token * 2 * self.local + tile * half)
                placed = [total + position[i % half + i // half * self.local] for i, total in enumerate(sums)]
                local.part(token, self.local).put(tile, _gated(placed, _softsign_gate))
        return local

    def _encode(self, local: Features, latent: Rows, prior: Rows | None) -> None:
        code = self.code
        groups = self.tokens // GROUP
        down, middle = self._layer("down"), self._features(groups * self.middle)
        for group in code.loop(groups):
            for tile, sums in down.tiles(local.part(group, GROUP * self.local)):
                middle.part(group, self.middle).put(tile, sums)
        sources = [middle]
        if prior:
            sources.append(Features(prior, self.tensors["encode.weight"].shape[1] - middle.count))
        for tile, sums in self._layer("encode").tiles(*sources):
            Features(latent, self.width).put(tile, sums)

        expand, shrink = self._block_layer("expand", gated=True), self._block_layer("shrink")
        normalised, hidden = self._features(self.width), self._features(self.hidden)
        for block in code.loop(self.depth):
            normalised.fill(latent, inverse_rms(latent, self.width, _LATENT_FLOOR))
            for tile, sums in expand.tiles(normalised, layer=block):
                hidden.put(tile, _gated(sums, lambda value, gate: value * gate.relu()))
            for tile, sums in shrink.tiles(hidden, layer=block):
                rows = latent.after(tile * shrink.tile)
                for i, total in enumerate(sums):
                    rows[i] += total
        Features(latent, self.width).fill(latent, inverse_rms(latent, self.width, _LATENT_FLOOR))

    def _report(self, latent: Rows, heads: Rows) -> None:
        hidden = Features.new(self.code, len(self.tensors["heads.0.bias"]))
        for tile, sums in self._layer("heads.0", wide=False).tiles(Features(latent, self.width)):
            hidden.put(tile, [total.relu() for total in sums])
        for tile, sums in self._layer("heads.2", wide=False).tiles(hidden):
            Features(heads, self.head_count).put(tile, sums)

    def _decode(self, local: Features, latent: Rows, controls: Rows) -> None:
        code = self.code
        groups = self.tokens // GROUP
        bottleneck, middle = self._features(self.width), self._features(groups * self.middle)
        bottleneck.fill(latent)
        for tile, sums in self._layer("decode").tiles(bottleneck):
            middle.put(tile, sums)

        up, mix, control = self._layer("up"), self._layer("mix", gated=True), self._layer("control")
        contexts, mixture = self._features(GROUP * self.local), self._features(self.local)
        count = len(self.tensors["control.bias"])
        for group in code.loop(groups):
            for tile, sums in up.tiles(middle.part(group, self.middle)):
                contexts.put(tile, sums)
            for member in code.loop(GROUP):
                token = group * GROUP + member
                context = contexts.part(member, self.local)
                for tile, sums in mix.tiles(local.part(token, self.local), context):
                    mixture.put(tile, _gated(sums, _softsign_gate))
                for tile, sums in control.tiles(context, mixture):
                    Features(controls.after(token * count), count).put(tile, sums)


def _gated(sums: list[Lanes], gate: Callable[[Lanes, Lanes], Lanes]) -> list[Lanes]:
    half = len(sums) // 2
    return list(map(gate, sums[:half], sums[half:]))


def _softsign_gate(value: Lanes, gate: Lanes) -> Lanes:
    return value + value * gate / (abs(gate) + 1)


def squashed(values: Lanes) -> Lanes:
    return values / (values * values * SQUASH**-2 + 1).root().root()


def mean_row(rows: Rows, count: int) -> Lanes:
    return sum((rows[i] for i in range(1, count)), rows[0]) * (1 / count)


def inverse_rms(rows: Rows, count: int, floor: float) -> Lanes:
    return (sum_of_squares(rows, count) / count + floor).root().inverse()


def copy_rows(source: Rows, target: Rows, count: int) -> None:
    for i in source.code.loop(count):
        target[i] = source[i]


def repeat_edges(rows: Rows, count: int, size: int, times: int = 1) -> None:
    """Of `count` items with `size` rows each, copy the first and the last into the room before and after them."""
    for step in range(1, times + 1):
        copy_rows(rows, rows.after(-step * size), size)
        copy_rows(rows.after((count - 1) * size), rows.after((count - 1 + step) * size), size)
