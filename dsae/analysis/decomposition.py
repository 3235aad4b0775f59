"""PCA, k-means and multivariate curve resolution (MCR-ALS), fitted to some spectra and applicable to others.

MCR-ALS describes spectra as non-negative mixtures of a few non-negative components.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsae.spectra.arrays import as_rows
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.validation import plain, plain_mask, whole_part

_SWEEPS = 6
_BLOCK_ROWS = 256
_PATIENCE = 10  # iterations over which the misfit must fall
# How far an iteration starts beyond the last, as a share of the step, and the factors by which that changes.
_FIRST_MOMENTUM = 0.5
_MOST_MOMENTUM = 0.99
_GROWTH = 1.08
_DECAY = 1.5

_KMEANS_STARTS = 5
_LEAST_TOTAL = 1e-30


class Resolution(NamedTuple):
    """Spectra as `concentrations @ components`.

    Attributes
    ----------
    concentrations : ndarray, shape (..., components)
    components : ndarray, shape (components, channels)
        Each peaks at 1.
    residual : float
        The relative RMS misfit.
    n_iterations : int
    """

    concentrations: Array
    components: Array
    residual: float
    n_iterations: int


def simplisma(rows: ArrayLike, count: int, noise: float = 0.05) -> Array:
    """Find the purest spectra by SIMPLISMA (Windig and Guilment 1991).

    Parameters
    ----------
    rows : array_like, shape (..., channels)
        The pixels of an image are counted along its rows. Background is passed over.
    count : int
    noise : float, default 0.05
        As a share of the highest row mean. It keeps faint rows from seeming pure.

    Returns
    -------
    ndarray of int, shape (count,)
        Their indices, the purest first.
    """
    rows, _ = as_rows(plain(rows))
    whole, measured = whole_part(np.isfinite(rows))
    rows = rows if measured.all() else rows[:, measured]
    usable = np.flatnonzero(whole)
    if count > len(usable):
        raise InputError(f"{count} pure spectra cannot be found among {len(usable)} complete ones: ask for fewer")
    rows = rows if len(usable) == len(rows) else rows[usable]
    mean = rows.mean(1)
    spread = rows.std(1)
    offset = abs(mean) + noise * abs(mean).max()
    remainder = rows / np.hypot(spread, offset)[:, None]
    chosen: list[int] = []
    for _ in range(count):
        # What is left of each row after those chosen is the determinant of the published method.
        independence = np.einsum("sc,sc->s", remainder, remainder)
        independence[chosen] = -1
        chosen.append(int(np.argmax(independence * spread / offset)))
        direction = remainder[chosen[-1]] / (np.linalg.norm(remainder[chosen[-1]]) + 1e-300)
        for block in np.array_split(remainder, 1 + len(remainder) // _BLOCK_ROWS):
            block -= np.outer(block @ direction, direction)
    return usable[chosen]


def mcr_als(
    spectra: ArrayLike, n_components: int, mask: ArrayLike | None = None, max_iter: int = 700, tol: float = 1e-4
) -> Resolution:
    """Resolve spectra by alternating least squares, from SIMPLISMA's start.

    Parameters
    ----------
    spectra : array_like, shape (..., channels)
    n_components : int
    mask : ndarray of bool, shape (...), optional
        Spectra outside it are left out and get NaN concentrations, as background does. By default all are inside.
        Where values are missing, either their channels or their spectra are left out, whichever loses fewer values.
    max_iter : int, default 700
    tol : float, default 1e-4
        It stops when ten iterations lower the misfit by a smaller share than this.

    Returns
    -------
    Resolution
        With `concentrations`, `components`, `residual` and `n_iterations`.
    """
    rows, shape = as_rows(plain(spectra))
    used, measured = whole_part(np.isfinite(rows) & plain_mask(mask, spectra).reshape(-1, 1))
    data = rows[np.ix_(used, measured)].astype(np.float64)
    if not 1 <= n_components <= min(data.shape) or not (data > 0).any():
        raise InputError(
            f"{n_components} components cannot be resolved from {len(data)} spectra: use fewer, on absorbance"
        )

    components = data[simplisma(data, n_components)].clip(0)
    amounts = np.linalg.lstsq(components.T, data.T)[0].clip(0)
    total = np.vdot(data, data)
    history = [np.inf]
    momentum = _FIRST_MOMENTUM
    ahead = components
    for _ in range(max_iter):
        # Each iteration starts a little beyond the last, and falls back if that overshoots (Ang and Gillis 2019).
        new_amounts = _improve(amounts, ahead @ ahead.T, ahead @ data.T)
        gram = new_amounts @ new_amounts.T
        cross = new_amounts @ data
        new = _improve(ahead, gram, cross)
        misfit = total - 2 * np.vdot(new, cross) + np.vdot(gram, new @ new.T)
        if misfit > history[-1]:
            ahead = components
            momentum /= _DECAY
        else:
            ahead = (new + momentum * (new - components)).clip(0)
            momentum = min(_MOST_MOMENTUM, _GROWTH * momentum)
            components = new
            amounts = new_amounts
        history.append(min(misfit, history[-1]))
        if len(history) > _PATIENCE + 1 and history[-1 - _PATIENCE] - history[-1] <= tol * abs(history[-1]):
            break

    peaks = components.max(1, keepdims=True).clip(1e-300)
    concentrations = np.full((len(rows), n_components), np.nan)
    concentrations[used] = (amounts * peaks).T
    residual = float(np.sqrt(max(history[-1], 0) / total))
    resolved = np.full((n_components, len(measured)), np.nan)
    resolved[:, measured] = components / peaks
    return Resolution(concentrations.reshape(*shape, -1), resolved, residual, len(history) - 1)


def concentrations_in(rows: Array, components: Array) -> Array:
    """The non-negative (spectra, components) amounts of known components that best fit (spectra, channels)."""
    from scipy.optimize import nnls

    # With the components' QR factors, each spectrum's problem is only as large as their number.
    basis, triangle = np.linalg.qr(components.T)
    projected = rows @ basis
    amounts = np.linalg.lstsq(triangle, projected.T)[0].T
    for i in np.flatnonzero((amounts < 0).any(1)):
        amounts[i] = nnls(triangle, projected[i])[0]
    return amounts


def _improve(factor: Array, gram: Array, cross: Array) -> Array:
    """Non-negative least squares for all columns at once, by exact steps along one component at a time."""
    factor = factor.copy()
    for _ in range(_SWEEPS):
        for k in np.flatnonzero(np.diag(gram) > 0):
            factor[k] = np.maximum(factor[k] + (cross[k] - gram[k] @ factor) / gram[k, k], 0)
    return factor


@dataclass
class Decomposition:
    """`pca`, `mcr` and `clusters` say how many of each, and 0 leaves it out. `cluster_on` is "pca" or "mcr".

    `fit` and `apply` take (spectra, channels). They return a value for each spectrum under "PC1" and so on, "MCR1" and
    so on, and "cluster", which counts from 0 in no particular order.
    """

    pca: int
    mcr: int
    clusters: int
    cluster_on: str
    seed: int
    components: dict[str, Array] = field(default_factory=dict, init=False)  # PCA loadings and MCR-ALS spectra
    _fitted: dict[str, Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if self.clusters and not {"pca": self.pca, "mcr": self.mcr}.get(self.cluster_on):
            raise InputError(
                f"cluster_on={self.cluster_on} has no components to cluster on: choose pca or mcr, and give it some"
            )

    def fit(self, rows: Array) -> dict[str, Array]:
        from sklearn.cluster import KMeans
        from sklearn.decomposition import PCA

        if self.clusters > len(rows):
            raise InputError(f"{self.clusters} clusters cannot be made of {len(rows)} spectra: ask for fewer")
        amounts = {}
        if self.pca:
            pca = self._fitted["pca"] = PCA(min(self.pca, *rows.shape), random_state=self.seed)
            amounts["PC"] = pca.fit_transform(rows)
            self.components |= _numbered("PC", pca.components_)
        if self.mcr:
            resolution = mcr_als(rows, self.mcr)
            self._fitted["mcr"] = resolution.components
            amounts["MCR"] = resolution.concentrations
            self.components |= _numbered("MCR", resolution.components)
        if self.clusters:
            kmeans = KMeans(self.clusters, n_init=_KMEANS_STARTS, random_state=self.seed)
            self._fitted["kmeans"] = kmeans.fit(self._features(amounts))
        return self._values(amounts)

    def apply(self, rows: Array) -> dict[str, Array]:
        amounts = {}
        if self.pca:
            amounts["PC"] = self._fitted["pca"].transform(rows)
        if self.mcr:
            amounts["MCR"] = concentrations_in(rows, self._fitted["mcr"])
        return self._values(amounts)

    def _values(self, amounts: dict[str, Array]) -> dict[str, Array]:
        values: dict[str, Array] = {}
        for prefix, columns in amounts.items():
            values |= _numbered(prefix, columns.T)
        if self.clusters:
            values["cluster"] = self._fitted["kmeans"].predict(self._features(amounts))
        return values

    def _features(self, amounts: dict[str, Array]) -> Array:
        if self.cluster_on == "pca":
            return amounts["PC"]
        # Shares, so that clusters follow the chemistry and not the thickness.
        return amounts["MCR"] / amounts["MCR"].sum(1, keepdims=True).clip(_LEAST_TOTAL)


def _numbered(prefix: str, rows: Array) -> dict[str, Array]:
    return {f"{prefix}{number}": row for number, row in enumerate(rows, start=1)}
