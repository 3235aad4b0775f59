"""The Mie subspace: the leading components of the extinction curves for an estimated pure spectrum."""

import copy
from typing import Any

import numpy as np

from dsae.classical.curves import PhaseCurves, Quadrature
from dsae.classical.fitting import polynomials
from dsae.classical.kernels import SPARE, leading_components
from dsae.classical.reference import Frame
from dsae.classical.silent import Nodes
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError

# The bound on the quadrature's error, as a share of the weakest component's mean square. Few channels come near it.
_QUADRATURE_ERROR = 0.1
# A component with less than this share of the first's mean square needs every curve, to average out float32's rounding.
_NEAR_ROUNDING = 1e-5
_LEVELLING_ORDER = 2  # of the polynomial that is taken off each estimate
_OTHER_TERMS = 3  # beside the components: the reference, a constant and a slope


class SvdDecomposer:
    """The leading singular vectors, uncentred. Without `n_components`, the first call fixes their number."""

    def __init__(self, n_components: int | None = None, explained: float = 0.9996) -> None:
        self.n_components = n_components
        self.explained = explained

    def find_orthogonal_components(self, curves: Array) -> Array:
        energy, vectors = _left_vectors(curves)
        if self.n_components is None:
            self.n_components = int(np.argmax(np.cumsum(energy) > self.explained * energy.sum())) + 1
        components = vectors[: self.n_components] @ curves
        return components / np.linalg.norm(components, axis=1, keepdims=True)


class MieSubspace:
    """Steps 1 to 4 of ME-EMSC, for rows of estimates on one frame.

    The compiled float32 kernel does the work unless float64 is asked for or a part has been replaced. With
    `orthogonal`, each estimate is projected out of its curves.
    """

    def __init__(
        self,
        frame: Frame,
        generator: Any,
        decomposer: Any,
        weights: Any,
        positive: bool = True,
        dtype: Any = "float32",
        orthogonal: bool = True,
    ) -> None:
        if dtype not in ("float32", "float64", np.float32, np.float64):
            raise InputError(f"dtype is {dtype}: choose float32 or float64")
        self.axis = frame.axis
        self.generator = generator
        self.decomposer = copy.deepcopy(decomposer)
        self.weights = None if weights is None else frame.pick(np.ravel(weights), "weights")
        self.orthogonal = orthogonal
        self.floor = 0.0 if positive else -np.inf
        self.reference = frame.reference.clip(self.floor)
        self._baseline = polynomials(frame.axis, _LEVELLING_ORDER)
        self._emsc = np.linalg.pinv(np.vstack([self.reference, self._baseline]))

        self.first_guess = self.prepare(self.reference[None])[0]
        if not self.first_guess.any() or not np.isfinite(self.first_guess).all():
            raise InputError("nothing is left of the reference after weighting: give an absorbance spectrum")
        curves = self._curves(self.first_guess)
        wanted = getattr(decomposer, "n_components", None)
        most = min(len(curves), len(self.axis) - _OTHER_TERMS)
        if wanted is not None and not 1 <= wanted <= most:
            raise InputError(f"n_components is {wanted}: choose from 1 to {most}")
        self.first_components = np.array(self.decomposer.find_orthogonal_components(curves))
        self.compiled = (
            np.dtype(dtype) == np.float32
            and type(decomposer) is SvdDecomposer
            and getattr(type(generator), "generate", None) is PhaseCurves.generate
        )
        self.dtype = np.float32 if self.compiled else np.float64  # of the components
        if self.compiled:
            self._quadrature = self._quadrature_for(curves)
            self.nodes = Nodes(self.axis, self.weights, turning=abs(generator.constants[2]).max())
        else:
            self.nodes = Nodes(self.axis, weights=None, turning=0)

    def _quadrature_for(self, curves: Array) -> Quadrature:
        strongest, weakest = np.mean((curves @ self.first_components[[0, -1]].T) ** 2, axis=0) / len(self.axis)
        fewest = len(curves) if weakest < _NEAR_ROUNDING * strongest else len(self.first_components) + SPARE
        return Quadrature(self.generator.runs(), _QUADRATURE_ERROR * weakest, fewest)

    def prepare(self, estimates: Array) -> Array:
        """Level and scale estimates against the reference, weigh them, and remove negative values."""
        coefs = estimates @ self._emsc.astype(estimates.dtype)
        prepared = coefs[:, 1:] @ self._baseline.astype(estimates.dtype)
        np.subtract(estimates, prepared, out=prepared)
        prepared /= coefs[:, :1]
        if self.weights is not None:
            prepared *= self.weights.astype(estimates.dtype)
        return np.maximum(prepared, self.floor, out=prepared)

    def components(self, guesses: Array, out: Array) -> None:
        """Fill `out` (rows, components, nodes), with NaN where a guess is unusable. `nodes.spread` gives channels."""
        if self.compiled:
            guesses, nodes = guesses.astype(np.float32, copy=False), self.nodes
            u, v = nodes.condensed(np.array(self.generator.profiles(guesses, self.axis))) / nodes.factors
            units = self._direction(nodes.condensed(guesses))
            leading_components(self._quadrature.rules(nodes.axis, u, v), (nodes.axis, nodes.factors, u, v, units), out)
            return
        sound = np.isfinite(guesses).all(1) & guesses.any(1)
        out[~sound] = np.nan
        for i in np.flatnonzero(sound):
            curves = self._curves(guesses[i])
            out[i] = self.decomposer.find_orthogonal_components(curves) if np.isfinite(curves).all() else np.nan

    def _curves(self, guess: Array) -> Array:
        curves = np.asarray(self.generator.generate(guess, self.axis))
        direction = self._direction(guess)
        return curves - np.outer(curves @ direction, direction)

    def _direction(self, guesses: Array) -> Array:
        """The unit vectors to project out of the curves, or zeros."""
        return guesses * (self.orthogonal / np.sqrt(np.vecdot(guesses, guesses))[..., None])


def _left_vectors(curves: Array) -> tuple[Array, Array]:
    energy, vectors = np.linalg.eigh(curves @ curves.T)
    return energy[::-1], np.ascontiguousarray(vectors.T[::-1])
