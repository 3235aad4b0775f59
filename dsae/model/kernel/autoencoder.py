"""The layers that both passes share, as vector code. `networks.autoencoder` is the plain version."""

from collections.abc import Callable

import numpy as np

from dsae.model.filters import SQUASH
from dsae.model.kernel.lanes import Code, Lanes, Rows
from dsae.model.kernel.products import INTEGER_STEP, Dense, Features, sum_of_squares
from dsae.model.layout import GROUP, TOKEN
from dsae.model.model_file import Model

_LATENT_FLOOR = 1e-6  # added to a mean square before dividing by its root


class AutoencoderKernel:
    """Writes the code of the layers whose tensors have names that start with `prefix`, for one block of spectra.

    The wide layers are of the kind `wide`. The heads, the controls and the filters stay in float32.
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
        sizes = self.width, self.hidden, self.middle, self.local
        self.wide = Dense if any(size % INTEGER_STEP for size in sizes) else wide

    def _read(self, features: Features, latent: Rows, heads: Rows, prior: Features | None = None) -> Features:
        """Fill `latent` and `heads`. Returns what `_decode` needs of each position."""
        local = self._stem(features)
        self._encode(local, Features(latent, self.width), prior)
        self._report(Features(latent, self.width), heads)
        return local

    def _layer(self, name: str, wide: bool = True) -> Dense:
        weights, bias = (self.tensors[f"{name}.{part}"] for part in ("weight", "bias"))
        return (self.wide if wide else Dense)(self.code, weights, bias)

    def _block_layer(self, name: str) -> Dense:
        weights, bias = (
            np.array([self.tensors[f"blocks.{i}.{name}.{part}"] for i in range(self.depth)])
            for part in ("weight", "bias")
        )
        return self.wide(self.code, weights, bias)

    def _stem(self, features: Features) -> Features:
        code, weights = self.code, self.tensors["stem.weight"]
        # Each position is a layer, whose bias says where it is.
        stem = self.wide(code, np.tile(weights, (self.tokens, 1, 1)), self.tensors["position"])
        local = Features.new(code, self.tokens * self.local)
        for token in code.loop(self.tokens):
            sums = stem.apply(features.part(token, weights.shape[1]), layer=token)
            _gate(sums, _softsign_gate, local.part(token, self.local))
        return local

    def _encode(self, local: Features, latent: Features, prior: Features | None) -> None:
        code = self.code
        groups = self.tokens // GROUP
        down, middle = self._layer("down"), Features.new(code, groups * self.middle)
        for group in code.loop(groups):
            down.apply(local.part(group, GROUP * self.local), out=middle.part(group, self.middle).rows)
        self._layer("encode").apply(middle, *[prior] if prior else [], out=latent.rows)

        expand, shrink = self._block_layer("expand"), self._block_layer("shrink")
        sums, hidden = Features.new(code, expand.outputs), Features.new(code, self.hidden)
        for block in code.loop(self.depth):
            for i, total in expand.outputs_for(latent, layer=block, factor=_inverse_rms(latent)):
                sums.rows[i] = total
            _gate(sums, lambda value, gate: value * gate.relu(), hidden)
            for i, change in shrink.outputs_for(hidden, layer=block):
                latent.rows[i] += change
        factor = _inverse_rms(latent)
        for i in code.loop(self.width):
            latent.rows[i] *= factor

    def _report(self, latent: Features, heads: Rows) -> None:
        layer = self._layer("heads.0", wide=False)
        hidden = Features.new(self.code, layer.outputs)
        for i, total in layer.outputs_for(latent):
            hidden.rows[i] = total.relu()
        self._layer("heads.2", wide=False).apply(hidden, out=heads)

    def _decode(self, local: Features, latent: Rows) -> Rows:
        """The controls of each position in turn."""
        code = self.code
        middle = self._layer("decode").apply(Features(latent, self.width))
        up, mix, control = self._layer("up"), self._layer("mix"), self._layer("control", wide=False)
        mixture, controls = Features.new(code, self.local), code.memory(self.tokens * control.outputs)
        for group in code.loop(self.tokens // GROUP):
            contexts = up.apply(middle.part(group, self.middle))
            for member in code.loop(GROUP):
                token = group * GROUP + member
                context = contexts.part(member, self.local)
                _gate(mix.apply(local.part(token, self.local), context), _softsign_gate, mixture)
                control.apply(context, mixture, out=controls.after(token * control.outputs))
        return controls


def _gate(sums: Features, gate: Callable[[Lanes, Lanes], Lanes], out: Features) -> None:
    """The first half of the `sums` are values, and the second their gates."""
    for i in out.rows.code.loop(out.count):
        out.rows[i] = gate(sums.rows[i], sums.rows[i + out.count])


def _softsign_gate(value: Lanes, gate: Lanes) -> Lanes:
    return value + value * gate / (abs(gate) + 1)


def _inverse_rms(source: Features) -> Lanes:
    return (sum_of_squares(source.rows, source.count) / source.count + _LATENT_FLOOR).root().inverse()


def squashed(values: Lanes) -> Lanes:
    return values / (values * values * SQUASH**-2 + 1).root().root()


def mean_row(rows: Rows, count: int) -> Lanes:
    return sum((rows[i] for i in range(1, count)), rows[0]) * (1 / count)


def copy_rows(source: Rows, target: Rows, count: int) -> None:
    for i in source.code.loop(count):
        target[i] = source[i]


def repeat_edges(rows: Rows, count: int, size: int, times: int = 1) -> None:
    """Of `count` items with `size` rows each, copy the first and the last into the room before and after them."""
    for step in range(1, times + 1):
        copy_rows(rows, rows.after(-step * size), size)
        copy_rows(rows.after((count - 1) * size), rows.after((count - 1 + step) * size), size)
