"""Extended multiplicative signal correction."""

import copy
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from dsae.classical.base import FitDetails, ReferenceCorrector
from dsae.classical.constituents import CONSTITUENTS, count_spectra, is_plain, on_axis
from dsae.classical.fit_arrays import Solver
from dsae.classical.least_squares import polynomials
from dsae.classical.reference import Frame
from dsae.errors import InputError
from dsae.spectra.axis import Array

# The sample is where the scaling exceeds this share of a high one.
_SAMPLE_SHARE = 0.2
_HIGH_PERCENTILE = 99


@dataclass
class EMSCDetails(FitDetails):
    """`coefs` holds the scaling, then the three groups below in this order."""

    interferents_coefs: Array
    analytes_coefs: Array
    polynomial_coefs: Array

    def sample_mask(self, threshold: float | None = None) -> Array:
        """True on the sample and false on background (Tafintseva et al. 2020).

        The default threshold on the scaling coefficient is a fifth of its 99th percentile.
        """
        scaling = np.nan_to_num(self.scaling_coefs)
        if threshold is None:
            threshold = _SAMPLE_SHARE * max(np.percentile(scaling, _HIGH_PERCENTILE), 0)
        return scaling > threshold

    def analyte_maps(self, threshold: float | None = None) -> Array:
        """(..., analytes): each analyte per unit of material, and NaN outside `sample_mask`."""
        return self.analytes_coefs / np.where(self.sample_mask(threshold), self.scaling_coefs, np.nan)[..., None]


class EMSC(ReferenceCorrector):
    """Fits each spectrum with a reference and a polynomial, and removes the polynomial (Martens and Stark 1991).

    Parameters
    ----------
    reference : (channels,) array, str, tuple or xarray.DataArray
        Absorbance on the axis, a built-in name such as "protein", (wavenumbers, values), or what `dsae.read` returns.
        With "auto" or an `AutoReference`, the network makes references from the data.
        "mean" is the mean of the spectra that have material.
    wavenumbers : (channels,) array, optional
        In cm⁻¹. They are needed from `poly_order` 1, and for a reference that is not plain values.
    poly_order : int or None, default 2
        None leaves out even the constant.
    interferents : (interferents, channels) array or list, optional
        Spectra that are fitted and removed. A list may hold built-in names, (wavenumbers, values), and what `dsae.read`
        returns.
    analytes : (analytes, channels) array or list, optional
        Spectra that are fitted and kept, in the same forms.
    weights : (channels,) array, optional
        They multiply the channels in the fit.
    scale : bool, default True
        Whether results are normalised to the reference.
    """

    __module__ = "dsae"
    _linear = True
    _details_class: ClassVar[type[FitDetails]] = EMSCDetails

    def __init__(
        self,
        reference: Any,
        wavenumbers: ArrayLike | None = None,
        poly_order: int | None = 2,
        interferents: Any = None,
        analytes: Any = None,
        weights: ArrayLike | None = None,
        scale: bool = True,
    ) -> None:
        self.reference = reference
        self.wavenumbers = wavenumbers
        self.poly_order = poly_order
        self.interferents = interferents
        self.analytes = analytes
        self.weights = weights
        self.scale = scale

    def for_axis(self, wavenumbers: Array) -> tuple[Self, Array]:
        """A copy for the part of another axis that the reference covers, and the ascending indices of that part."""
        # Only bare values have to be moved. The other forms are brought onto the axis for each fit.
        others = {name: getattr(self, name) for name in CONSTITUENTS if not is_plain(getattr(self, name))}
        bare = copy.copy(self).set_params(**dict.fromkeys(others))
        channels = np.size(wavenumbers if self.wavenumbers is None else self.wavenumbers)
        for name in ("weights", *CONSTITUENTS):
            values = getattr(bare, name)
            if count_spectra(values) and np.shape(values)[-1:] != (channels,):
                raise InputError(f"{name} has shape {np.shape(values)}: give one value for each of {channels} channels")
        moved, kept = ReferenceCorrector.for_axis(bare, wavenumbers)
        return moved.set_params(**others), kept

    def _axis(self, n_channels: int) -> Array:
        all_bare = isinstance(self.reference, np.ndarray | list) and is_plain([self.interferents, self.analytes])
        if self.wavenumbers is None and not self.poly_order and all_bare:
            return np.arange(1.0, n_channels + 1)
        return super()._axis(n_channels)

    def _solver(self, frame: Frame) -> Solver:
        model, weights = self._model(frame)
        inverse = np.linalg.pinv(model * weights).T * weights

        def solve(spectra: Array) -> dict[str, Array]:
            coefs = spectra @ inverse.T
            return self._assemble(model, coefs, spectra - coefs @ model)

        return solve

    def _model(self, frame: Frame) -> tuple[Array, Array]:
        if self.poly_order is not None and not (isinstance(self.poly_order, int | np.integer) and self.poly_order >= 0):
            raise InputError(f"poly_order is {self.poly_order}: give a whole number from 0, or None")
        extra = [self._constituents(name, frame) for name in CONSTITUENTS]
        weights = np.ones(len(frame.axis)) if self.weights is None else frame.pick(np.ravel(self.weights), "weights")
        return np.vstack([frame.reference, *extra, polynomials(frame.axis, self.poly_order)]), weights

    def _constituents(self, name: str, frame: Frame) -> Array:
        given = getattr(self, name)
        if not is_plain(given):
            return on_axis(given, frame.axis, name)
        return frame.pick(given, name) if count_spectra(given) else np.empty((0, len(frame.axis)))

    def _assemble(self, model: Array, coefs: Array, residuals: Array) -> dict[str, Array]:
        first = 1 + count_spectra(self.interferents)
        last = first + count_spectra(self.analytes)
        kept = coefs[:, :1] * model[0] + coefs[:, first:last] @ model[first:last] + residuals
        return {
            "corrected": kept / coefs[:, :1] if self.scale else kept,
            "residuals": residuals,
            "coefs": coefs,
            "interferents_coefs": coefs[:, 1:first],
            "analytes_coefs": coefs[:, first:last],
            "polynomial_coefs": coefs[:, last : len(model)],
        }
