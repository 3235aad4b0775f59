"""Resonant Mie scattering EMSC."""

from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from dsae.classical.base import FitDetails, ReferenceCorrector
from dsae.classical.curves import BassanCurves
from dsae.classical.fitting import Solver, polynomials
from dsae.classical.me_emsc import BaseStopCriterion, MieDetails, refine_each
from dsae.classical.reference import Frame
from dsae.classical.subspace import MieSubspace, SvdDecomposer
from dsae.spectra.axis import Array

# What is left of the scatter in an estimate would enter the next curves, and grow from one iteration to the next.
_ANCHOR = 0.5


class RMieSEMSC(ReferenceCorrector):
    """Bassan's correction: curves for a real index, refined for each spectrum (Bassan et al. 2010).

    Parameters
    ----------
    reference : (channels,) array, str, tuple or xarray.DataArray
        Absorbance on the axis, a built-in name such as "protein", (wavenumbers, values), or what `dsae.read` returns.
        With "auto" or an `AutoReference`, the network makes references from the data.
        "mean" is the mean of the spectra that have material.
    wavenumbers : (channels,) array
        In cm⁻¹.
    n_components : int or None, default 6
        Of the curves. None takes as many as explain 99.96 % of them.
    n0s : 1-d array, optional
        Mean refractive indices. By default 6 from 1.1 to 1.5.
    radiuses : 1-d array, optional
        In µm. By default 6 from 2 to 8. They are crossed with the indices and with five strengths of resonance.
    linear : bool, default True
        Whether the baseline has a slope beside its constant.
    weights : (channels,) array, optional
        They switch off the silent regions of the reference; see `tanh_weights`.
    max_iter : int, default 10
        Every spectrum gets this many iterations.
    verbose : bool, default False
        Whether to show progress.
    n_jobs : int, optional
        Threads. By default one for each core.
    """

    __module__ = "dsae"
    _chunk = 32

    def __init__(
        self,
        reference: Any,
        wavenumbers: ArrayLike,
        n_components: int | None = 6,
        n0s: ArrayLike | None = None,
        radiuses: ArrayLike | None = None,
        linear: bool = True,
        weights: ArrayLike | None = None,
        max_iter: int = 10,
        verbose: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.reference = reference
        self.wavenumbers = wavenumbers
        self.n_components = n_components
        self.n0s = n0s
        self.radiuses = radiuses
        self.linear = linear
        self.weights = weights
        self.max_iter = max_iter
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _solver(self, frame: Frame) -> Solver:
        curves = BassanCurves(self.n0s, self.radiuses)
        # These curves hold no absorbance. Projecting it out would add scatter to the scaling, and can cancel it.
        subspace = MieSubspace(frame, curves, SvdDecomposer(self.n_components), self.weights, orthogonal=False)
        baseline = polynomials(frame.axis, int(self.linear))
        return partial(refine_each, subspace, baseline, _FixedCount(self.max_iter), self._one_of_set, anchor=_ANCHOR)

    def _details(self, **arrays: Array) -> FitDetails:
        return MieDetails(**arrays, n_mie_components=arrays["coefs"].shape[-1] - 2 - self.linear)


class _FixedCount(BaseStopCriterion):
    def _stop(self) -> bool:
        return self.cur_iter >= self.max_iter
