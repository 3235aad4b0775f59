"""The arrays of CRMieSC: the latest fit of each spectrum, its least squares, and k-means."""

import math
from typing import Any

import numpy as np

from dsae.classical.band_size import band_size, binned
from dsae.classical.subspace import MieSubspace
from dsae.spectra.axis import Array
from dsae.spectra.blank import is_blank
from dsae.status import Status
from dsae.system.parallel import for_chunks
from dsae.system.process_state import ignoring

_BLOCK = 256  # spectra fitted at once, so that they stay in the cache
_KMEANS_STEPS = 6


class Fits:
    """The latest accepted fit of each spectrum."""

    def __init__(self, spectra: Array, subspace: MieSubspace, n_jobs: int | None, dtype: Any = np.float32) -> None:
        count = len(spectra)
        self.axis = subspace.axis
        self.empty = np.empty(count, bool)
        self.spectra = np.empty(spectra.shape, dtype)

        def take_in(block: slice) -> None:
            self.spectra[block] = spectra[block] - spectra[block].mean(1, keepdims=True)
            self.empty[block] = is_blank(self.spectra[block], self.axis)

        for_chunks(take_in, count, _BLOCK, n_jobs)
        reference = subspace.reference.astype(dtype)[None]
        self.band_sizes = band_size(self.spectra, self.axis)
        self.corrected = reference.repeat(count, 0)
        self.features = binned(reference, self.axis).repeat(count, 0)  # of `corrected`, for clustering
        self.residuals = np.zeros(spectra.shape, dtype)
        self.scaling = np.zeros(count)
        self.rmse = np.full(count, np.inf)
        self.iterations = np.zeros(count, int)
        self.labels = np.zeros(count, int)
        self.active = np.ones(count, bool)  # still being refined
        self.sample = np.ones(count, bool)  # counted in the cluster means

    def active_blocks(self) -> list[tuple[int, Array]]:
        """Each is a cluster's number, and the indices of some of its active members."""
        blocks = []
        for cluster in np.unique(self.labels[self.active]):
            members = np.flatnonzero(self.active & (self.labels == cluster))
            blocks += [(cluster, at) for at in np.array_split(members, math.ceil(len(members) / _BLOCK))]
        return blocks

    def accept(self, at: Array, corrected: Array, scaling: Array, residual: Array, rmse: Array, step: int) -> None:
        self.corrected[at] = corrected
        self.features[at] = binned(corrected, self.axis)
        self.residuals[at] = residual
        self.scaling[at] = scaling
        self.rmse[at] = rmse
        self.iterations[at] = step + 1

    def join_nearest(self, centres: Array, moved: Array) -> None:
        """Put each spectrum of the mask `moved` into the cluster whose centre is nearest to its correction."""
        features = binned(centres, self.axis).astype(self.features.dtype)
        self.labels[moved] = (np.vecdot(features, features) - 2 * self.features[moved] @ features.T).argmin(1)

    def drop_empty(self) -> None:
        """Noise divided by a scaling near zero would take over the cluster means."""
        self.sample = (self.scaling > 0) & ~self.empty
        self.active &= self.sample

    def result(self, unfinished_have_failed: bool) -> dict[str, Array]:
        self.corrected[self.iterations == 0] = np.nan
        return {
            "corrected": self.corrected,
            "residuals": self.residuals,
            "coefs": self.scaling[:, None],
            "n_iterations": self.iterations,
            "clusters": self.labels + 1,
            "status": np.where(self.active & unfinished_have_failed, Status.NOT_CONVERGED, Status.OK),
        }


def fit_with_bases(spectra: Array, floor: Array, guesses: Array, bases: Array, shares: Array) -> tuple[Array, Array]:
    """Fit each spectrum with its guess, or the only one, and each basis, and average the corrections by `shares`.

    Returns the scaling b and the residual, such that the averaged correction is guess + residual / b.
    """
    flat = bases.reshape(-1, bases.shape[-1])
    of_spectra, of_guesses = ((rows @ flat.T).reshape(len(rows), *bases.shape[:2]) for rows in (spectra, guesses))
    # Least squares on what the basis leaves of the spectrum and of its guess.
    cross = np.vecdot(spectra, guesses)[:, None] - (of_spectra * of_guesses).sum(2)
    energy = np.vecdot(guesses, guesses)[:, None] - (of_guesses**2).sum(2)
    fitted = cross / energy
    # Strong scatter can drive the fitted scaling to zero or below, and dividing the residual by that would blow up the
    # spectrum's own features or turn them over. The size of the bands, which dispersion does not shrink, sets a floor.
    divisors = np.maximum(fitted, floor[:, None])
    scaling = 1 / (shares / divisors).sum(1, keepdims=True)
    weights = scaling * shares / divisors
    scatter = weights[..., None] * (of_spectra - fitted[..., None] * of_guesses)
    residual = scatter.reshape(len(spectra), -1) @ flat
    residual += (weights * fitted).sum(1, keepdims=True) * guesses
    return scaling[:, 0], np.subtract(spectra, residual, out=residual)


def kmeans_labels(features: Array, labels: Array, wanted: int, rng: np.random.Generator) -> Array:
    """K-means labels without holes in their numbering. It starts from the previous labels once there are several."""
    from scipy.cluster.vq import kmeans2

    labels = np.unique(labels, return_inverse=True)[1]
    start = cluster_means(features, labels, np.ones(len(labels), bool), previous=features[:0])
    if len(start) == 1:
        start = features[rng.choice(len(features), min(wanted, len(features)), replace=False)]
    with ignoring(UserWarning):
        # It warns of clusters that are empty.
        _, found = kmeans2(features, start, iter=_KMEANS_STEPS, minit="matrix", check_finite=False)
    return np.unique(found, return_inverse=True)[1]


def cluster_means(spectra: Array, labels: Array, sample: Array, previous: Array) -> Array:
    """The mean of each cluster's members in `sample`; a cluster with none left keeps its `previous` centre."""
    from scipy.sparse import csr_array

    members = np.flatnonzero(sample)
    sizes = np.bincount(labels[members], minlength=len(previous))
    shares = (1 / sizes[labels[members]]).astype(spectra.dtype)
    means = csr_array((shares, (labels[members], members)), (len(sizes), len(spectra))) @ spectra
    means[sizes == 0] = previous[np.flatnonzero(sizes == 0)]
    return means
