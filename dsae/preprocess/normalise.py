"""Normalisation of each spectrum by its mean, norm, maximum or one band."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dsae.errors import InputError
from dsae.preprocess.base import Filter, Step
from dsae.spectra.axis import Array, covered, gap_width, interpolate, within

METHODS = ("mean", "l2", "max", "band")
_MOST_CUT_OUT = 0.25  # of the band, whose top may have been there
# As a share of the mean absolute value. A smaller mean is what is left of values that cancel, as in a derivative.
_LEAST_MEAN = 0.2


class Normalise(Step):
    """Divides each spectrum by its size. If that is not positive, it comes back NaN rather than upside down.

    Parameters
    ----------
    wavenumbers : array_like, shape (channels,)
        In cm⁻¹, in any order.
    method : {"mean", "l2", "max", "band"}, default "l2"
        "mean" and "l2" count each channel once, however the channels are spaced. "mean" gives NaN for a spectrum
        that swings about zero, such as a derivative.
    band : float or (float, float), default (1630, 1680)
        For "band", in cm⁻¹: the size is the value at a wavenumber, or the top of a range.
    """

    __module__ = "dsae.preprocess"

    def __init__(
        self, wavenumbers: ArrayLike, method: str = "l2", band: float | Sequence[float] = (1630, 1680)
    ) -> None:
        self.wavenumbers = wavenumbers
        self.method = method
        self.band = band

    def _filter(self, axis: Array) -> Filter:
        if self.method not in METHODS:
            raise InputError(f"there is no normalisation {self.method!r}: choose from {', '.join(METHODS)}")
        at = np.atleast_1d(np.asarray(self.band, float))
        points = at[covered(axis, at)] if len(at) == 1 else axis[within(axis, at)]
        if self.method == "band" and (not len(points) or gap_width(axis, at) > _MOST_CUT_OUT * np.ptp(at)):
            raise InputError(
                f"the band {self.band} is not within {axis[0]:g}-{axis[-1]:g} cm-1, or lies in a gap there: "
                "choose one that was measured"
            )

        def normalise(rows: Array) -> Array:
            if self.method == "band":
                size = interpolate(rows, axis, points).max(1)
            elif self.method == "l2":
                size = np.linalg.norm(rows, axis=1)
            elif self.method == "max":
                size = rows.max(1)
            else:
                size = rows.mean(1)
                size[size < _LEAST_MEAN * abs(rows).mean(1)] = np.nan
            return rows / np.where(size > 0, size, np.nan)[:, None]

        return normalise
