"""Mie extinction EMSC, and the criteria that stop its iterations."""

import copy
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsae.classical.base import FitDetails, ReferenceCorrector
from dsae.classical.curves import KonevskikhCurves
from dsae.classical.fitting import Solver, band_size, polynomials, solve_each
from dsae.classical.kernels import normal_equations
from dsae.classical.reference import Frame
from dsae.classical.subspace import MieSubspace, SvdDecomposer
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.status import Status

_FEWEST_ITERATIONS = 3

_LEAST_LIKENESS = 0.6  # the cosine to the reference below which a correction has diverged
_USUAL_PEAKS = (0.5, 2)  # of a reference


class BaseStopCriterion:
    """When `MeEMSC` stops. Subclass it and define `_stop`. Each spectrum gets its own copy.

    Parameters
    ----------
    max_iter : int, default 30

    Attributes
    ----------
    scores : list of float
        The RMSE of each iteration so far, in absorbance.
    best_iter : int
        The iteration to keep, counted from 1.
    """

    __module__ = "dsae"

    def __init__(self, max_iter: int = 30) -> None:
        if max_iter < 1:
            raise InputError(f"max_iter is {max_iter}: at least one iteration is needed")
        self.max_iter = max_iter
        self.reset()

    def reset(self) -> None:
        """Forget every score."""
        self.scores: list[float] = []
        self.best_iter = 0

    def add(self, score: float) -> None:
        """Note one iteration.

        Parameters
        ----------
        score : float
            Its RMSE, in absorbance.
        """
        self.scores.append(score)
        if not self.best_iter or self._improves(score):
            self.best_iter = self.cur_iter

    @property
    def cur_iter(self) -> int:
        return len(self.scores)

    @property
    def best_score(self) -> float:
        return self.scores[self.best_iter - 1]

    def _improves(self, score: float) -> bool:
        return score < self.best_score

    def _stop(self) -> bool:
        raise NotImplementedError

    def converged(self) -> bool:
        """Whether the scores so far are reason to stop."""
        return self._stop()


class TolStopCriterion(BaseStopCriterion):
    """The rule of biospectools: stop when more than `patience` iterations have not lowered the RMSE by `tol`."""

    def __init__(self, max_iter: int = 30, tol: float = 1e-4, patience: int = 1) -> None:
        super().__init__(max_iter)
        self.tol = tol
        self.patience = patience

    def _improves(self, score: float) -> bool:
        return score < self.best_score - self.tol

    def _stop(self) -> bool:
        return self.cur_iter >= _FEWEST_ITERATIONS and self.cur_iter - self.best_iter > self.patience


class MatlabStopCriterion(BaseStopCriterion):
    """The rule of the authors' MATLAB code: stop when the rounded RMSE rises, or stalls for two iterations."""

    def __init__(self, max_iter: int = 45, precision: int = 4) -> None:
        super().__init__(max_iter)
        self.precision = precision

    def _stop(self) -> bool:
        if self.cur_iter < _FEWEST_ITERATIONS:
            return False
        older, previous, latest = (round(score, self.precision) for score in self.scores[-3:])
        return latest > previous or latest >= older


@dataclass
class MieDetails(FitDetails):
    """`coefs` holds the scaling, the Mie components and the baseline. `n_iterations` is the iteration that was kept.

    Each spectrum has its own components, and their signs are arbitrary.
    """

    n_iterations: Array
    n_mie_components: int


class MeEMSC(ReferenceCorrector):
    """Removes resonant Mie scatter by refining a reference for each spectrum (Solheim et al. 2019).

    Parameters
    ----------
    reference : (channels,) array, str, tuple or xarray.DataArray
        Absorbance on the axis, a built-in name such as "protein", (wavenumbers, values), or what `dsae.read` returns.
        It needs a peak of about 1. With "auto" or an `AutoReference`, the network makes references from the data, and
        the scaling gets a floor as in `CRMieSC`. "mean" is the mean of the spectra that have material.
    wavenumbers : (channels,) array
        In cm⁻¹.
    n_components : int, optional
        Of the curves. By default as many as explain 99.96 % of them.
    n0s : (curves,) array, optional
        Refractive indices. By default 10 from 1.1 to 1.4.
    radiuses : (curves,) array, optional
        In µm, one for each index. By default from 2 to 7.1.
    h : float, default 0.25
        Scales the imaginary index that an absorbance stands for.
    weights : (channels,) array, optional
        They switch off the silent regions of the reference; see `tanh_weights`.
    max_iter : int, default 30
    tol : float, default 1e-4
        The least fall of the RMSE, in absorbance, that counts as progress.
    patience : int, default 1
        Iterations without progress that are allowed.
    positive_ref : bool, default True
        Whether negative values of each new reference are set to zero.
    verbose : bool, default False
        Whether to show progress.
    dtype : {"float32", "float64"}, default "float32"
        "float64" reproduces the authors' code to the last digits, and is far slower.
    n_jobs : int, optional
        Threads. By default one for each core.
    stop_criterion : {"tolerance", "matlab"} or BaseStopCriterion, default "tolerance"
    mie_generator : object, optional
        With `generate(pure_absorbance, wavenumbers)`, which gives (curves, channels) on an ascending axis in cm⁻¹.
    mie_decomposer : object, optional
        With `find_orthogonal_components(curves)`, which gives (components, channels).
    """

    __module__ = "dsae"
    _chunk = 80

    def __init__(
        self,
        reference: Any,
        wavenumbers: ArrayLike,
        n_components: int | None = None,
        n0s: ArrayLike | None = None,
        radiuses: ArrayLike | None = None,
        h: float = 0.25,
        weights: ArrayLike | None = None,
        max_iter: int = 30,
        tol: float = 1e-4,
        patience: int = 1,
        positive_ref: bool = True,
        verbose: bool = False,
        *,
        dtype: Any = "float32",
        n_jobs: int | None = None,
        stop_criterion: str | BaseStopCriterion = "tolerance",
        mie_generator: Any = None,
        mie_decomposer: Any = None,
    ) -> None:
        self.reference = reference
        self.wavenumbers = wavenumbers
        self.n_components = n_components
        self.n0s = n0s
        self.radiuses = radiuses
        self.h = h
        self.weights = weights
        self.max_iter = max_iter
        self.tol = tol
        self.patience = patience
        self.positive_ref = positive_ref
        self.verbose = verbose
        self.dtype = dtype
        self.n_jobs = n_jobs
        self.stop_criterion = stop_criterion
        self.mie_generator = mie_generator
        self.mie_decomposer = mie_decomposer

    def _solver(self, frame: Frame) -> Solver:
        warn_unless_unit_peak(frame.reference)
        generator = self.mie_generator or KonevskikhCurves(self.n0s, self.radiuses, self.h)
        decomposer = self.mie_decomposer or SvdDecomposer(self.n_components)
        subspace = MieSubspace(frame, generator, decomposer, self.weights, self.positive_ref, self.dtype)
        # A user's own parts may keep state, so they are not shared between threads.
        solve = partial(refine_each, subspace, polynomials(frame.axis, 0), self._criterion(), self._one_of_set)
        return solve if subspace.compiled else lambda spectra: copy.deepcopy(solve)(spectra)

    def _criterion(self) -> BaseStopCriterion:
        if isinstance(self.stop_criterion, BaseStopCriterion):
            return self.stop_criterion
        if self.stop_criterion == "tolerance":
            return TolStopCriterion(self.max_iter, self.tol, self.patience)
        if self.stop_criterion == "matlab":
            return MatlabStopCriterion(self.max_iter)
        raise InputError(f"stop_criterion is {self.stop_criterion!r}: choose tolerance, matlab or a BaseStopCriterion")

    def _details(self, **arrays: Array) -> FitDetails:
        return MieDetails(**arrays, n_mie_components=arrays["coefs"].shape[-1] - 2)


def warn_unless_unit_peak(reference: Array) -> None:
    lowest, highest = _USUAL_PEAKS
    if not lowest <= reference.max() <= highest:
        message = f"the reference peaks at {reference.max():.3g}, but the Mie curves assume 1: divide it by its maximum"
        warnings.warn(message, InputWarning, stacklevel=4)


def refine_each(
    subspace: MieSubspace,
    baseline: Array,
    criterion: BaseStopCriterion,
    floored: bool,
    spectra: Array,
    anchor: float = 0.0,
) -> dict[str, Array]:
    """Iterate on all spectra in step, each with its own reference, until its copy of the criterion stops it.

    The fitted scaling holds whatever of the scatter resembles the reference, and so can reach zero or below, which
    blows up the residual or turns it over. If `floored`, the size of the bands sets a floor under it.
    The share `anchor` of each later reference is the first one.
    """
    nodes, dtype = subspace.nodes, subspace.dtype
    spectra, first_guess = spectra.astype(dtype, copy=False), subspace.first_guess.astype(dtype)
    first = nodes.condensed(np.vstack([first_guess, subspace.first_components, baseline], dtype=dtype))
    mie = slice(1, 1 + len(subspace.first_components))
    guesses, models = first_guess[None], np.tile(first, (len(spectra), 1, 1))
    at_nodes = nodes.condensed(spectra)
    best = _BestFits(spectra, len(first), criterion)
    active = np.arange(len(spectra))

    while len(active):
        coefs, fitted = solve_each(*normal_equations(models, at_nodes), models)
        residuals = spectra - nodes.spread(fitted)
        if floored:
            floor = band_size(spectra, subspace.axis) / band_size(guesses, subspace.axis)
            coefs[:, 0] = np.maximum(coefs[:, 0], floor)
        estimates = guesses + residuals / coefs[:, :1].astype(dtype)
        going = best.judge(active, estimates, residuals, coefs)

        if not going.all():
            active, spectra, at_nodes, estimates = (each[going] for each in (active, spectra, at_nodes, estimates))
            models = models[: len(active)]
        if len(active):
            guesses = subspace.prepare(estimates)
            if anchor:
                guesses += anchor * (first_guess - guesses)
            models[:, 0] = nodes.condensed(guesses)
            subspace.components(guesses, models[:, mie])
    return best.result(subspace.reference)


class _BestFits:
    """For each spectrum, its own copy of the stop criterion, and the iteration that this prefers."""

    def __init__(self, spectra: Array, terms: int, criterion: BaseStopCriterion) -> None:
        count = len(spectra)
        # A user's criterion may keep more state than `reset` renews.
        duplicate = copy.copy if type(criterion) in (TolStopCriterion, MatlabStopCriterion) else copy.deepcopy
        self.rules = [duplicate(criterion) for _ in range(count)]
        for rule in self.rules:
            rule.reset()
        self.corrected = np.full(spectra.shape, np.nan, spectra.dtype)
        self.residuals = self.corrected.copy()
        self.coefs = np.full((count, terms), np.nan)
        self.status = np.full(count, Status.NOT_CONVERGED)

    def judge(self, active: Array, estimates: Array, residuals: Array, coefs: Array) -> Array:
        """Take in one iteration of the `active` spectra, and say which of them go on."""
        rmses = np.sqrt(np.vecdot(residuals, residuals) / residuals.shape[1])
        going = np.zeros(len(active), bool)
        for row in np.flatnonzero(np.isfinite(rmses / coefs[:, 0])).tolist():
            spectrum = active[row]
            rule = self.rules[spectrum]
            rule.add(float(rmses[row]))
            if rule.best_iter == rule.cur_iter:
                self.corrected[spectrum] = estimates[row]
                self.residuals[spectrum] = residuals[row]
                self.coefs[spectrum] = coefs[row]
            if rule.converged():
                self.status[spectrum] = Status.OK
            else:
                going[row] = rule.cur_iter < rule.max_iter
        return going

    def result(self, reference: Array) -> dict[str, Array]:
        # A scaling that passes close to zero leaves a spectrum of amplified residue, at which the RMSE settles too.
        size = np.linalg.norm(self.corrected, axis=1) * np.linalg.norm(reference)
        self.status[self.corrected @ reference < _LEAST_LIKENESS * size] = Status.NOT_CONVERGED
        return {
            "corrected": self.corrected,
            "residuals": self.residuals,
            "coefs": self.coefs,
            "status": self.status,
            "n_iterations": np.array([rule.best_iter for rule in self.rules], dtype=int),
        }
