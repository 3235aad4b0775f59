"""Training pairs: raw spectra with their scatter-free targets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsae.spectra.axis import Array


class Pairs(NamedTuple):
    """One row per spectrum, all on one axis.

    `pure` is normalised, and `pure * scale` is the absorbance that the material would have without scatter.
    `status` is what a corrector should say: OK, BACKGROUND (where `pure` means nothing) or UNFAMILIAR.
    """

    raw: Array
    pure: Array
    scale: Array
    status: Array

    def take(self, rows: Array | slice) -> "Pairs":
        return Pairs(*(field[rows] for field in self))

    @staticmethod
    def join(parts: Sequence["Pairs"]) -> "Pairs":
        return Pairs(*(np.concatenate(fields) for fields in zip(*parts, strict=True)))


class Examples(NamedTuple):
    """`Pairs`, with what shows in training whether fine structure is kept.

    `quiet` is `raw` without the noise and the vapour, which a correction lets through. `probe_pure` is a set of weak
    bands, in the units of `pure`, and `probe_raw` what those bands add to `raw`.
    """

    raw: Array
    pure: Array
    scale: Array
    status: Array
    quiet: Array
    probe_raw: Array
    probe_pure: Array

    @property
    def pairs(self) -> Pairs:
        return Pairs(self.raw, self.pure, self.scale, self.status)

    def take(self, rows: Array | slice) -> "Examples":
        return Examples(*(field[rows] for field in self))

    @staticmethod
    def join(parts: Sequence["Examples"]) -> "Examples":
        return Examples(*(np.concatenate(fields) for fields in zip(*parts, strict=True)))
