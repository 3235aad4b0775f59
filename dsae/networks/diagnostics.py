"""What an engine returns about each spectrum, beside its correction."""

from typing import NamedTuple

import numpy as np

from dsae.networks.layout import LOG_ERROR, LOG_SCALE
from dsae.spectra.axis import Array
from dsae.spectra.flaws import Outline


class Diagnostics(NamedTuple):
    heads: Array  # (spectra, heads), in the columns that `layout` names
    latent: Array  # (spectra, latent)
    outline: Outline

    @classmethod
    def of(cls, heads: Array, latent: Array, outline: Outline, amount: Array | float, detail: Array) -> "Diagnostics":
        """The scale is multiplied by `amount`.

        `detail` is the share of the result that is finer than the network's grid. That is mostly noise, which the
        network cannot see, so it is added to the error that it claims.
        """
        heads[:, LOG_SCALE] += np.log(amount)
        diagnostics = cls(heads, latent, outline)
        diagnostics.add_error(detail)
        return diagnostics

    def add_error(self, error: Array | float) -> None:
        """Add an error of another cause, in quadrature, to the one that the network claims."""
        self.heads[:, LOG_ERROR] = np.log(np.hypot(np.exp(self.heads[:, LOG_ERROR]), error))
