"""What is known of each spectrum beside its correction: the network's outputs, and whether its bands are familiar.

A raw spectrum is familiar if it has the kind of bands that the model's measured training spectra had.
"""

from typing import NamedTuple

import numpy as np

from dsae.model.layout import LOG_ERROR, LOG_SCALE
from dsae.spectra.axis import Array, Resampler, covered
from dsae.spectra.flaws import Outline

_STEP = 12.0
_COMPONENTS = 16


def band_slopes(rows: Array, axis: Array, core: tuple[float, float]) -> Array:
    """Slopes over the core range at about a band's width, less their mean: bands with little baseline or noise."""
    slopes = np.diff(Resampler.between(axis, _marks(core))(rows))
    return slopes - slopes.mean(1, keepdims=True)


def slope_count(core: tuple[float, float]) -> int:
    """How many values `band_slopes` gives for each spectrum."""
    return len(_marks(core)) - 1


def _marks(core: tuple[float, float]) -> Array:
    return np.linspace(*core, max(8, round((core[1] - core[0]) / _STEP)))[1:-1]


def summarise(slopes: Array) -> dict[str, Array]:
    """The tensors that `familiarity` needs: the main directions of the training slopes, and how far they stray."""
    unit = slopes / np.linalg.norm(slopes, axis=1, keepdims=True)
    # The limit comes from spectra that the directions were not fitted to.
    fitted, held_out = unit[::2], unit[1::2]
    basis = np.linalg.svd(fitted, full_matrices=False).Vh[: min(_COMPONENTS, unit.shape[1] // 3)]
    limit = max(0.15, 1.5 * np.quantile(_unexplained(held_out, basis), 0.95))
    return {"familiar.basis": basis.astype(np.float32), "familiar.limit": np.array([limit], np.float32)}


def familiarity(rows: Array, axis: Array, core: tuple[float, float], tensors: dict[str, Array]) -> Array:
    """Near 1 for spectra like the training set, a half at its limit, and near 0 beyond."""
    slopes, basis = band_slopes(rows, axis, core), tensors["familiar.basis"]
    seen = covered(axis, _marks(core))
    if not seen.all():
        # Only what was measured is compared. The mean slope of that part is not known.
        both = seen[1:] & seen[:-1]
        if both.sum() <= len(basis) + 1:
            return np.ones(len(rows))
        slopes, basis = (part[:, both] - part[:, both].mean(1, keepdims=True) for part in (slopes, basis))
        basis = np.linalg.qr(basis.T).Q.T
    return 1 / (1 + (_unexplained(slopes, basis) / tensors["familiar.limit"]) ** 8)


def _unexplained(slopes: Array, basis: Array) -> Array:
    return np.linalg.norm(slopes - slopes @ basis.T @ basis, axis=1) / (np.linalg.norm(slopes, axis=1) + 1e-30)


class Diagnostics(NamedTuple):
    heads: Array  # (spectra, heads), in the columns that `layout` names
    latent: Array  # (spectra, latent)
    outline: Outline
    may_have_bands: Array  # a mask, which holds only for the spectra above a run's `empty_from`

    def add_optics(self, amount: Array | float, detail: Array) -> None:
        """Multiply the scale by `amount`.

        `detail` is the share of the result that is finer than the network's grid. That is mostly noise, which the
        network cannot see, so it is added to the error that it claims.
        """
        self.heads[:, LOG_SCALE] += np.log(amount)
        self.add_error(detail)

    def add_error(self, error: Array | float) -> None:
        """Add an error of another cause, in quadrature, to the one that the network claims."""
        self.heads[:, LOG_ERROR] = np.log(np.hypot(np.exp(self.heads[:, LOG_ERROR]), error))
