"""Polynomial baselines and least-squares fits for the EMSC family."""

import numpy as np

from dsae.spectra.axis import Array

_SMALLEST_NORM = 1e-150  # its square is still a float64
_RANK_TOLERANCE = 1e-14
_LEAST_DETERMINANT = 1e-8  # of a normal matrix with a unit diagonal, above which its terms are independent


def polynomials(axis: Array, order: int | None) -> Array:
    """(order + 1, channels) powers of a variable that runs from -1 to 1 across the whole axis."""
    x = (2 * axis - axis[0] - axis[-1]) / (axis[-1] - axis[0])
    return x ** np.arange(0 if order is None else order + 1)[:, None]


def fit_each(models: Array, spectra: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """Least squares with a model per spectrum: (spectra, terms, channels) → coefficients, residuals."""
    weighted = models if weights is None else models * weights**2
    return solve_each(weighted @ models.transpose(0, 2, 1), weighted @ spectra[..., None], models, spectra)


def solve_each(normal: Array, projections: Array, models: Array, spectra: Array) -> tuple[Array, Array]:
    """As `fit_each`, given the normal equations: (spectra, terms, terms) and (spectra, terms, 1)."""
    sound = np.isfinite(normal).all((1, 2))
    # Terms of unit length make the tolerance mean the same for all of them.
    norms = np.sqrt(np.einsum("sii->si", normal)).clip(_SMALLEST_NORM)[..., None]
    normal = np.where(sound[:, None, None], normal / norms / norms.transpose(0, 2, 1), 0)
    coefs = _inverses(normal) @ (projections / norms) / norms
    fitted = (coefs.transpose(0, 2, 1) @ models)[:, 0]
    return coefs[..., 0], np.subtract(spectra, fitted, out=fitted)


def _inverses(normal: Array) -> Array:
    """Invert each matrix. The slow pseudo-inverse is used only for those that may be singular."""
    regular = np.linalg.det(normal) > _LEAST_DETERMINANT
    if regular.all():
        return np.linalg.inv(normal)
    inverses = np.linalg.pinv(normal, _RANK_TOLERANCE, hermitian=True)
    inverses[regular] = np.linalg.inv(normal[regular])
    return inverses
