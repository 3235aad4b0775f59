"""The fit of each spectrum in CRMieSC: its least squares, its record, and the k-means that sorts the corrections."""

import math
from typing import Any, NamedTuple

import numpy as np

from dsae.classical.fitting import band_size, binned
from dsae.classical.subspace import MieSubspace
from dsae.spectra.axis import Array
from dsae.spectra.blank import is_blank
from dsae.spectra.compiling import compiled
from dsae.spectra.status import Status
from dsae.spectra.threads import for_chunks

_BLOCK = 256  # spectra fitted at once, so that they stay in the cache
_KMEANS_STEPS = 6

# These loops take one pass over memory where NumPy would take five.
_row_loop = compiled(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


class Fit(NamedTuple):
    """Of some spectra. Each correction is guess + residual / scaling."""

    guesses: Array  # one for each, or one for all
    scaling: Array
    residuals: Array
    rmse: Array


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

    def accept(self, at: Array, fit: Fit, kept: Array, step: int) -> None:
        """Of a fit of the spectra `at`, take those of the mask `kept`."""
        corrected = np.empty_like(fit.residuals)
        _store(fit, at, kept, corrected, self.corrected, self.residuals)
        at = at[kept]
        self.features[at] = binned(corrected, self.axis)[kept]
        self.scaling[at] = fit.scaling[kept]
        self.rmse[at] = fit.rmse[kept]
        self.iterations[at] = step + 1

    def join_nearest(self, centres: Array, moved: Array) -> None:
        """Put each spectrum of the mask `moved` into the cluster whose centre is nearest to its correction."""
        self.labels[moved] = _nearest(self.features[moved], binned(centres, self.axis).astype(self.features.dtype))

    def drop_empty(self) -> None:
        """Noise divided by a scaling near zero would take over the cluster means."""
        self.sample = (self.scaling > 0) & ~self.empty
        self.active &= self.sample

    def result(self, unfinished_have_failed: bool) -> dict[str, Array]:
        self.corrected[self.iterations == 0] = np.nan
        failed = self.active & unfinished_have_failed
        return {
            "corrected": self.corrected,
            "residuals": self.residuals,
            "coefs": self.scaling[:, None],
            "n_iterations": self.iterations,
            "clusters": self.labels + 1,
            "status": np.select([self.empty, failed], [Status.BACKGROUND, Status.NOT_CONVERGED], Status.OK),
        }


def fit_with_bases(spectra: Array, floor: Array, guesses: Array, bases: Array, shares: Array) -> Fit:
    """Fit each spectrum with its guess, or the only one, and each basis, and average the corrections by `shares`."""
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
    residuals = scatter.reshape(len(spectra), -1) @ flat
    squares = _leave_residuals(spectra, guesses, (weights * fitted).sum(1), residuals)
    return Fit(guesses, scaling[:, 0], residuals, np.sqrt(squares / spectra.shape[1]))


@_row_loop
def _leave_residuals(spectra: Array, guesses: Array, amounts: Array, scatter: Array) -> Array:
    """Replace `scatter` by spectra - scatter - amounts * guesses, and return the sum of each row's squares."""
    squares = np.empty_like(amounts)
    for row in range(len(spectra)):
        spectrum, guess, own = spectra[row], guesses[row % len(guesses)], scatter[row]
        total = amounts.dtype.type(0)
        for k in range(len(own)):
            own[k] = spectrum[k] - own[k] - amounts[row] * guess[k]
            total += own[k] * own[k]
        squares[row] = total
    return squares


@_row_loop
def _store(fit: Fit, at: Array, kept: Array, own: Array, corrected: Array, residuals: Array) -> None:
    """Fill `own` with all the corrections of the fit. Copy those that are kept, and their residuals, to their rows."""
    for row in range(len(at)):
        guess, residual, scaling = fit.guesses[row % len(fit.guesses)], fit.residuals[row], fit.scaling[row]
        for k in range(len(residual)):
            own[row, k] = guess[k] + residual[k] / scaling
        if kept[row]:
            place = at[row]
            for k in range(len(residual)):
                corrected[place, k], residuals[place, k] = own[row, k], residual[k]


def kmeans_labels(features: Array, labels: Array, wanted: int, rng: np.random.Generator) -> Array:
    """K-means labels without holes in their numbering. It starts from the previous labels once there are several."""
    labels = np.unique(labels, return_inverse=True)[1]
    everyone = np.ones(len(labels), bool)
    centres = cluster_means(features, labels, everyone, previous=features[:0])
    if len(centres) == 1:
        centres = features[rng.choice(len(features), min(wanted, len(features)), replace=False)]
    labels = _nearest(features, centres)
    for _ in range(_KMEANS_STEPS - 1):
        centres = cluster_means(features, labels, everyone, previous=centres)
        before, labels = labels, _nearest(features, centres)
        if np.array_equal(before, labels):
            break
    return np.unique(labels, return_inverse=True)[1]


def _nearest(features: Array, centres: Array) -> Array:
    likeness = features @ centres.T
    likeness -= np.vecdot(centres, centres) / 2
    return likeness.argmax(1)


def cluster_means(spectra: Array, labels: Array, sample: Array, previous: Array) -> Array:
    """The mean of each cluster's members in `sample`; a cluster with none left keeps its `previous` centre."""
    from scipy.sparse import csr_array

    members = np.flatnonzero(sample)
    sizes = np.bincount(labels[members], minlength=len(previous))
    shares = (1 / sizes[labels[members]]).astype(spectra.dtype)
    means = csr_array((shares, (labels[members], members)), (len(sizes), len(spectra))) @ spectra
    means[sizes == 0] = previous[np.flatnonzero(sizes == 0)]
    return means
