"""Baseline correction by rubberband, AsLS or arPLS."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from dsae.preprocess.base import Filter, Step
from dsae.spectra.axis import Array, is_even
from dsae.spectra.errors import InputError
from dsae.spectra.threads import shared_change

METHODS = ("rubberband", "concave_rubberband", "asls", "arpls")
_STRAIGHT = 1e-12  # a spectrum that bends by less than this share of its height is a line
_BOWL = 0.25  # of the spectrum's height


class Baseline(Step):
    """Subtracts a baseline found by pybaselines.

    Parameters
    ----------
    wavenumbers : array_like, shape (channels,)
        In cm⁻¹, in any order.
    method : {"rubberband", "concave_rubberband", "asls", "arpls"}, default "rubberband"
        The lower convex hull, a hull that gives way upwards, Eilers and Boelens (2005), or Baek et al. (2015).
    lam : float, default 1e6
        The stiffness, for "asls" and "arpls". It refers to the median step between channels.
    p : float, default 0.01
        The asymmetry, between 0 and 1, for "asls".
    iterations : int, default 10
        The more, the further "concave_rubberband" gives way.
    """

    __module__ = "dsae.preprocess"

    def __init__(
        self,
        wavenumbers: ArrayLike | None = None,
        method: str = "rubberband",
        lam: float = 1e6,
        p: float = 0.01,
        iterations: int = 10,
    ) -> None:
        self.wavenumbers = wavenumbers
        self.method = method
        self.lam = lam
        self.p = p
        self.iterations = iterations

    def _filter(self, axis: Array) -> Filter:
        if self.method not in METHODS:
            raise InputError(f"there is no baseline method {self.method!r}: choose from {', '.join(METHODS)}")
        if not (self.lam > 0 and 0 < self.p < 1 and self.iterations >= 1):
            raise InputError("a baseline needs lam > 0, p between 0 and 1, and one or more iterations")
        fitter = _pybaselines().Baseline(axis, check_finite=False, assume_sorted=True)
        ramp = 2 * (axis - axis[0]) / (axis[-1] - axis[0]) - 1

        def rubberband(spectrum: Array) -> Array:
            # The hull is found in a unit square, and a straight line, which has none, is its own baseline.
            level = spectrum - np.interp(ramp, [-1, 1], spectrum[[0, -1]])
            size = abs(level).max()
            if size > _STRAIGHT * abs(spectrum).max():
                return level - size * fitter.rubberband(level / size)[0]
            return 0 * level

        # The plain smoothers count channels. Linear splines with a knot at each step of an even axis have the same
        # stiffness, and know where the channels lie.
        knots = round((axis[-1] - axis[0]) / np.median(np.diff(axis))) + 1
        spline = {"num_knots": knots, "spline_degree": 1, "diff_order": 2}
        asls = fitter.asls if is_even(axis) else partial(fitter.pspline_asls, **spline)
        arpls = fitter.arpls if is_even(axis) else partial(fitter.pspline_arpls, **spline)

        def flatten(spectrum: Array) -> Array:
            if self.method == "asls":
                return spectrum - asls(spectrum, self.lam, self.p)[0]
            if self.method == "arpls":
                return spectrum - arpls(spectrum, self.lam)[0]
            spectrum = rubberband(spectrum)
            for _ in range(self.iterations if self.method == "concave_rubberband" else 0):
                # Bending the spectrum into a bowl lets the band reach into its hollows.
                spectrum = rubberband(spectrum + _BOWL * spectrum.max() * ramp**2)
            return spectrum

        return lambda rows: np.array([flatten(row) for row in rows])


def _pybaselines() -> ModuleType:
    try:
        return importlib.import_module("pybaselines")
    except OSError:
        # Numba cannot load where executable memory is forbidden, and pybaselines does without one that is missing.
        with shared_change("Numba's absence", _without_numba):
            return importlib.import_module("pybaselines")


@contextmanager
def _without_numba() -> Iterator[None]:
    sys.modules["numba"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules["numba"]
