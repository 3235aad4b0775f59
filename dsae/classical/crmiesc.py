"""Clustered resonant Mie scattering correction (CRMieSC)."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dsae.classical.base import FitDetails, ReferenceCorrector
from dsae.classical.cluster_fits import Fits, cluster_means, fit_with_bases, kmeans_labels
from dsae.classical.curves import BassanCurves, KonevskikhCurves
from dsae.classical.fitting import Solver, band_size, frames_of_set, polynomials
from dsae.classical.me_emsc import warn_unless_unit_peak
from dsae.classical.reference import Frame, ReferenceSet, make_frame
from dsae.classical.subspace import MieSubspace, SvdDecomposer
from dsae.spectra.arrays import repair, sampled_rows
from dsae.spectra.axis import Array
from dsae.spectra.blank import is_blank
from dsae.spectra.errors import InputError
from dsae.spectra.gaps import gap_groups
from dsae.spectra.threads import map_threads, progress, single_threaded_libraries

_CURVES = {"konevskikh": KonevskikhCurves, "bassan": BassanCurves}
_SINGLE_CLUSTER_STEPS = 2  # with `stabilize`
_LEAST_SQUARED_DISTANCE = 1e-6
# To learn the clusters of a large image, so many spectra are drawn. The second draw is for one that is mostly empty.
_DRAWS = (4096, 16384)
_ENOUGH_TO_LEARN = 2048  # spectra with material
_MOST_TO_LEARN = 4096
_CHUNK_WITH_LEARNED = 1024


class _Clusters(NamedTuple):
    """One row for each cluster."""

    centres: Array  # the mean correction
    guesses: Array  # that mean, prepared as a reference
    bases: Array


class _Learned(NamedTuple):
    """What a sample has taught: the channels that were measured, and for each reference the clusters of each step.

    The last of those clusters serve for all later steps.
    """

    frame: Frame
    steps: list[list[_Clusters]]


@dataclass
class CRMieSCDetails(FitDetails):
    """`coefs` holds the scaling alone. `clusters` numbers each spectrum's last cluster from 1."""

    n_iterations: Array
    clusters: Array


class CRMieSC(ReferenceCorrector):
    """Mie correction with one scatter model per cluster of similar spectra (Troein et al. 2020).

    Up to 16,384 spectra are clustered together. With more, the clusters are learned from a fixed sample, and each
    spectrum is then fitted by itself with the nearest of them.

    Parameters
    ----------
    reference : (channels,) array, str, tuple or xarray.DataArray
        Absorbance on the axis, a built-in name such as "protein", (wavenumbers, values), or what `dsae.read` returns.
        With "auto" or an `AutoReference`, the network makes references from the data.
        "mean" is the mean of the spectra that have material.
    wavenumbers : (channels,) array
        In cm⁻¹.
    n_clusters : int, default 30
        Spectra are clustered anew in each iteration.
    max_iter : int, default 30
    curves : {"bassan", "konevskikh"}, default "bassan"
        Those of `RMieSEMSC`, or of `MeEMSC`.
    n_components : int or None, default 6
        Of the curves. None takes as many as explain 99.96 % of them.
    n0s, radiuses : 1-d array, optional
        Refractive indices, and radii in µm, with the defaults of the method whose curves are used.
    linear : bool, default True
        Whether the baseline has a slope beside its constant.
    weights : (channels,) array, optional
        They switch off the silent regions of the reference; see `tanh_weights`.
    stabilize : bool, default True
        Start with a single cluster, and end with fixed clusters whose references move half-way each time.
    auto_stop : bool, default True
        Finish a spectrum once its residual falls by less than the share `tol`.
    tol : float, default 0.05
    pixel_reference : bool, default True
        Fit a spectrum with its own previous correction rather than its cluster's mean (Pissot 2020).
    mixing : bool, default False
        Give a spectrum the corrections of all clusters (Pissot 2020).
    mixing_power : float, default 1.0
        Each is weighted by the squared distance to the power of minus this.
    seed : int, default 0
        Of the clustering.
    verbose : bool, default False
        Whether to show progress.
    n_jobs : int, optional
        Threads. By default one for each core.
    """

    __module__ = "dsae"
    _chunk: int | None = None
    _details_class = CRMieSCDetails
    _finds_blanks = True
    _learned: _Learned | None = None

    def __init__(
        self,
        reference: Any,
        wavenumbers: ArrayLike,
        n_clusters: int = 30,
        max_iter: int = 30,
        curves: str = "bassan",
        n_components: int | None = 6,
        n0s: ArrayLike | None = None,
        radiuses: ArrayLike | None = None,
        linear: bool = True,
        weights: ArrayLike | None = None,
        stabilize: bool = True,
        auto_stop: bool = True,
        tol: float = 0.05,
        pixel_reference: bool = True,
        mixing: bool = False,
        mixing_power: float = 1.0,
        seed: int = 0,
        verbose: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.reference = reference
        self.wavenumbers = wavenumbers
        self.n_clusters = n_clusters
        self.max_iter = max_iter
        self.curves = curves
        self.n_components = n_components
        self.n0s = n0s
        self.radiuses = radiuses
        self.linear = linear
        self.weights = weights
        self.stabilize = stabilize
        self.auto_stop = auto_stop
        self.tol = tol
        self.pixel_reference = pixel_reference
        self.mixing = mixing
        self.mixing_power = mixing_power
        self.seed = seed
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _apart(self, sample: Callable[[int], Array], axis: Array) -> Self:
        for count in _DRAWS:
            rows = sample(count)
            usual = gap_groups(rows, axis)[0]
            frame = make_frame(self.reference, axis).within(usual.measured)
            rows = rows[usual.rows]
            rows = rows[_are_worth_learning(rows, frame)]
            if len(rows) >= _ENOUGH_TO_LEARN:
                break
        rows = sampled_rows(rows, _MOST_TO_LEARN)
        frames, numbers = [frame], np.zeros(len(rows), int)
        if isinstance(self.reference, ReferenceSet):
            frames = frames_of_set(self.reference, frame)
            numbers = self.reference.choose(rows, axis, self.n_jobs) if len(rows) else numbers
        spectra = repair(rows[:, frame.channels].astype(np.float64), frame.axis)[0]
        with single_threaded_libraries(), np.errstate(all="ignore"):
            steps = [self._learn(self._subspace(own), spectra[numbers == own.number]) for own in frames]
        copied = copy.copy(self)
        copied._learned = _Learned(frame, steps)
        copied._chunk = _CHUNK_WITH_LEARNED
        return copied

    def _learn(self, subspace: MieSubspace, spectra: Array) -> list[_Clusters]:
        return [self._clusters(subspace, centres) for centres in self._together(subspace, spectra)[1]]

    def _solver(self, frame: Frame) -> Solver:
        subspace = self._subspace(frame)
        # The few spectra that have other gaps than the sample's are clustered among themselves.
        learned = self._learned if self._learned and np.array_equal(self._learned.frame.axis, frame.axis) else None

        def solve(spectra: Array) -> dict[str, Array]:
            if learned:
                fits = self._with_learned(subspace, spectra, learned.steps[frame.number])
            else:
                fits = self._together(subspace, spectra)[0]
            return fits.result(unfinished_have_failed=self.auto_stop)

        return solve

    def _subspace(self, frame: Frame) -> MieSubspace:
        if self.curves not in _CURVES:
            raise InputError(f"curves is {self.curves!r}: choose from {', '.join(_CURVES)}")
        if self.n_clusters < 1 or self.max_iter < 1:
            raise InputError(f"n_clusters is {self.n_clusters} and max_iter {self.max_iter}: both must be 1 or more")
        if self.curves == "konevskikh":
            warn_unless_unit_peak(frame.reference)
        curves = _CURVES[self.curves](self.n0s, self.radiuses)
        return MieSubspace(frame, curves, SvdDecomposer(self.n_components), self.weights)

    def _together(self, subspace: MieSubspace, spectra: Array) -> tuple[Fits, list[Array]]:
        """The fits, with the single centre of each of the first steps and the centres of the last."""
        fits = Fits(spectra, subspace, self.n_jobs)
        centres = subspace.reference.astype(np.float32)[None]
        steps: list[Array] = []
        rng = np.random.default_rng(self.seed)
        title = "CRMieSC" if self.verbose and len(spectra) else ""

        for step in progress(range(self.max_iter), title, self.max_iter):
            if not fits.active.any():
                break
            centres = self._next_centres(step, fits, centres, rng)
            steps[self._first_clustered_step() :] = [centres]
            in_use = slice(None) if self.mixing else np.unique(fits.labels[fits.active])
            self._refit_all(step, fits, self._clusters(subspace, centres, in_use), subspace, self.n_jobs)
            fits.drop_empty()
        return fits, steps

    def _with_learned(self, subspace: MieSubspace, spectra: Array, steps: list[_Clusters]) -> Fits:
        # In float32, rounding depends on which spectra are fitted at once, and could tip a choice of cluster or stop.
        fits = Fits(spectra, subspace, 1, np.float64)
        if not len(spectra):
            return fits
        steps = steps or [self._clusters(subspace, subspace.reference.astype(np.float32)[None])]
        for step in range(self.max_iter):
            if not fits.active.any():
                break
            clusters = steps[min(step, len(steps) - 1)]
            if not self._clusters_are_fixed(step):
                fits.join_nearest(clusters.centres, fits.active)
            self._refit_all(step, fits, clusters, subspace, 1)
            fits.drop_empty()
        return fits

    def _clusters(self, subspace: MieSubspace, centres: Array, in_use: Array | slice = slice(None)) -> _Clusters:
        """Those that are not in use get bases of NaN."""
        guesses = subspace.prepare(centres)
        found = self._bases(subspace, guesses[in_use])
        bases = np.full((len(centres), *found.shape[1:]), np.nan, found.dtype)
        bases[in_use] = found
        return _Clusters(centres, guesses, bases)

    def _first_clustered_step(self) -> int:
        return min(_SINGLE_CLUSTER_STEPS, self.max_iter - 1) if self.stabilize else 1

    def _clusters_are_fixed(self, step: int) -> bool:
        in_last_third = 3 * step >= 2 * self.max_iter
        return self.stabilize and in_last_third and step > self._first_clustered_step()

    def _next_centres(self, step: int, fits: Fits, centres: Array, rng: np.random.Generator) -> Array:
        """(clusters, channels). Unless the clusters are fixed, the spectra are sorted into them anew."""
        if step == 0:
            return centres
        if self._clusters_are_fixed(step):
            return (centres + cluster_means(fits.corrected, fits.labels, fits.sample, centres)) / 2
        wanted = 1 if step < self._first_clustered_step() else self.n_clusters
        fits.labels[fits.sample] = kmeans_labels(fits.features[fits.sample], fits.labels[fits.sample], wanted, rng)
        return cluster_means(fits.corrected, fits.labels, fits.sample, previous=centres[:0])

    def _refit_all(self, step: int, fits: Fits, clusters: _Clusters, subspace: MieSubspace, n_jobs: int | None) -> None:
        def work(block: tuple[int, Array]) -> None:
            cluster, at = block
            # Each thread has its own error state.
            with np.errstate(all="ignore"):
                self._refit(step, fits, at, clusters, cluster, subspace)

        map_threads(work, fits.active_blocks(), n_jobs)

    def _refit(
        self, step: int, fits: Fits, at: Array, clusters: _Clusters, cluster: int, subspace: MieSubspace
    ) -> None:
        """Fit the spectra `at`, all of one cluster, and keep the fits that are sound and no worse than before."""
        settled = step > self._first_clustered_step()
        shares = self._shares(fits.corrected[at], clusters.centres) if self.mixing else np.ones((len(at), 1), "f4")
        bases = clusters.bases if self.mixing else clusters.bases[cluster, None]
        if self.pixel_reference and settled:
            guess = subspace.prepare(fits.corrected[at])
        elif self.mixing:
            guess = shares @ clusters.guesses
        else:
            guess = clusters.guesses[cluster, None]

        floor = fits.band_sizes[at] / band_size(guess, fits.axis)
        fit = fit_with_bases(fits.spectra[at], floor, guess, bases, shares)

        judged = self.auto_stop and settled
        sound = ((fit.scaling > 0) | (step == 0)) & np.isfinite(fit.rmse / fit.scaling)
        worse = judged & (fit.rmse > fits.rmse[at])
        stalled = judged & (fit.rmse > (1 - self.tol) * fits.rmse[at])
        kept = sound & ~worse
        fits.active[at] = kept & ~stalled
        fits.accept(at, fit, kept, step)

    def _bases(self, subspace: MieSubspace, guesses: Array) -> Array:
        """(clusters, terms, channels): an orthonormal basis of baseline and scatter for each cluster."""
        baseline = polynomials(subspace.axis, int(self.linear))
        first = subspace.nodes.condensed(np.vstack([baseline, subspace.first_components]))
        models = np.tile(first, (len(guesses), 1, 1))
        subspace.components(guesses, models[:, len(baseline) :])
        np.copyto(models, first, where=np.isnan(models))
        orthonormal = np.linalg.qr(models.transpose(0, 2, 1)).Q
        return subspace.nodes.spread(orthonormal.transpose(0, 2, 1).astype(np.float32))

    def _shares(self, estimates: Array, centres: Array) -> Array:
        """(spectra, clusters): how much each cluster's correction counts."""
        squared = (estimates**2).sum(1, keepdims=True) - 2 * estimates @ centres.T + (centres**2).sum(1)
        squared = squared.clip(_LEAST_SQUARED_DISTANCE)
        shares = (squared.min(1, keepdims=True) / squared) ** np.float32(self.mixing_power)
        return shares / shares.sum(1, keepdims=True)


def _are_worth_learning(rows: Array, frame: Frame) -> Array:
    """Which of (spectra, channels) on the caller's axis are valid, and no background."""
    with np.errstate(all="ignore"):
        spectra, valid = repair(rows[:, frame.channels], frame.axis)
        valid[valid] = ~is_blank(spectra[valid], frame.axis)
        return valid
