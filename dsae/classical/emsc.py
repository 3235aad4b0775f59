"""Extended multiplicative signal correction (EMSC), and its variants for interference fringes and for replicates."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from dsae.classical.base import FitDetails, ReferenceCorrector
from dsae.classical.fitting import Solver, fit_each, polynomials
from dsae.classical.reference import Frame, count_spectra, is_plain, on_axis
from dsae.spectra.arrays import as_rows
from dsae.spectra.axis import Array, gap_width, gaps, interpolate, is_even
from dsae.spectra.correction import CONSTITUENTS
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.estimator import Estimator
from dsae.spectra.labels import takes_labels
from dsae.spectra.status import Status

# The sample is where the scaling exceeds this share of a high one.
_SAMPLE_SHARE = 0.2
_HIGH_PERCENTILE = 99

_FEWEST_CHANNELS = 8  # in the silent region
_CHANNELS_PER_FREQUENCY = 4
_MOST_CUT_OUT = 0.25  # of the silent region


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
        if threshold is None:
            threshold = _SAMPLE_SHARE * max(np.percentile(np.nan_to_num(self.scaling_coefs), _HIGH_PERCENTILE), 0)
        return self.scaling_coefs > threshold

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


@dataclass
class FringeEMSCDetails(EMSCDetails):
    """`freqs` are in radians per cm⁻¹, and `freqs_coefs` (..., freqs, 2) weigh their sines and cosines."""

    freqs: Array
    freqs_coefs: Array


class FringeEMSC(EMSC):
    """Finds each spectrum's fringes in a silent region and removes them from all of it (Solheim et al. 2021).

    Parameters
    ----------
    reference : (channels,) array, str, tuple or xarray.DataArray
        Absorbance on the axis, a built-in name such as "protein", (wavenumbers, values), or what `dsae.read` returns.
        With "auto" or an `AutoReference`, the network makes references from the data.
        "mean" is the mean of the spectra that have material.
    wavenumbers : (channels,) array
        In cm⁻¹.
    fringe_wn_location : (float, float), default (1800, 2800)
        The limits of the silent region, in cm⁻¹. Gaps may take up a quarter of it.
    n_freq : int, default 2
        How many of the strongest frequencies are used.
    poly_order : int or None, default 2
        None leaves out even the constant.
    weights : (channels,) array, optional
        They multiply the channels in the fit.
    interferents : (interferents, channels) array or list, optional
        Spectra that are fitted and removed, in the forms that `EMSC` takes.
    analytes : (analytes, channels) array or list, optional
        Spectra that are fitted and kept.
    scale : bool, default True
        Whether results are normalised to the reference.
    pad_length_multiplier : int, default 5
        The zeros added before the Fourier transform, in lengths of the region.
    double_freq : bool, default True
        Whether the stronger neighbour of each frequency is used too.
    window_function : callable, default numpy.bartlett
        Gives the window for a number of channels.
    """

    __module__ = "dsae"
    _details_class = FringeEMSCDetails

    def __init__(
        self,
        reference: Any,
        wavenumbers: ArrayLike,
        fringe_wn_location: tuple[float, float] = (1800, 2800),
        n_freq: int = 2,
        poly_order: int | None = 2,
        weights: ArrayLike | None = None,
        interferents: Any = None,
        analytes: Any = None,
        scale: bool = True,
        pad_length_multiplier: int = 5,
        double_freq: bool = True,
        window_function: Callable[[int], Array] = np.bartlett,
    ) -> None:
        super().__init__(reference, wavenumbers, poly_order, interferents, analytes, weights, scale)
        self.fringe_wn_location = fringe_wn_location
        self.n_freq = n_freq
        self.pad_length_multiplier = pad_length_multiplier
        self.double_freq = double_freq
        self.window_function = window_function

    def _solver(self, frame: Frame) -> Solver:
        model, weights = self._model(frame)
        region = self._silent_region(frame.axis)
        axis = frame.axis[region]
        even = axis if is_even(axis) else np.linspace(axis[0], axis[-1], len(axis))
        length = len(axis) * (1 + self.pad_length_multiplier)
        spacing = np.diff(frame.axis if is_even(frame.axis) else even).mean()
        freqs = 2 * np.pi * np.fft.rfftfreq(length, spacing)
        phases = freqs[:, None] * frame.axis
        waves = np.stack([np.sin(phases), np.cos(phases)], axis=1)

        def solve(spectra: Array) -> dict[str, Array]:
            silent = interpolate(spectra[:, region], axis, even)
            silent = (silent - silent.mean(1, keepdims=True)) * self.window_function(len(axis))
            found = self._peaks(abs(np.fft.rfft(silent, length)))
            fringes = waves[found].reshape(len(spectra), 2 * found.shape[1], len(frame.axis))
            models = np.concatenate([np.broadcast_to(model, (len(spectra), *model.shape)), fringes], axis=1)
            coefs, residuals = fit_each(models, spectra, weights)
            wave_coefs = coefs[:, len(model) :].reshape(*found.shape, 2)
            return self._assemble(model, coefs, residuals) | {"freqs": freqs[found], "freqs_coefs": wave_coefs}

        return solve

    def _silent_region(self, axis: Array) -> slice:
        start, stop = sorted(abs(axis - limit).argmin() for limit in self.fringe_wn_location)
        # The channel nearest to a limit in a gap may lie on its far side, among the bands.
        if start < stop and gaps(axis)[start]:
            start += 1
        silent = axis[start:stop]
        if len(silent) < _FEWEST_CHANNELS or not 1 <= self.n_freq <= len(silent) // _CHANNELS_PER_FREQUENCY:
            raise InputError(
                f"the silent region {list(self.fringe_wn_location)} holds {len(silent)} channels, "
                f"too few for n_freq={self.n_freq}: choose a region inside the axis"
            )
        if (cut_out := gap_width(axis, silent)) > _MOST_CUT_OUT * np.ptp(silent):
            raise InputError(
                f"gaps take up {cut_out:.0f} cm-1 of the silent region {list(self.fringe_wn_location)}, and hide the "
                "fringes: give the spectra uncut, or set fringe_wn_location to a region that was measured"
            )
        return slice(start, stop)

    def _peaks(self, magnitude: Array) -> Array:
        inner = magnitude[:, 1:-1]
        heights = np.where((inner > magnitude[:, :-2]) & (inner > magnitude[:, 2:]), inner, 0)
        peaks = 1 + np.argsort(-heights, axis=1)[:, : self.n_freq]
        if not self.double_freq:
            return peaks
        below, above = (np.take_along_axis(magnitude, peaks + side, 1) for side in (-1, 1))
        return np.concatenate([peaks, peaks + np.where(below > above, -1, 1)], axis=1)


class ReplicateEMSC(Estimator):
    """Removes the ways in which technical replicates differ (Tafintseva et al. 2021).

    `fit(spectra, replicate_ids)` finds the principal components of the variation within each group of replicates.
    `transform` is then an EMSC with those as interferents and the mean spectrum as reference.

    Parameters
    ----------
    wavenumbers : (channels,) array
        In cm⁻¹.
    n_components : int, optional
        By default the fewest that explain the share `explained`.
    explained : float, default 0.95
    poly_order : int, default 2

    Attributes
    ----------
    components_ : (components, channels) array
    reference_ : (channels,) array
    """

    __module__ = "dsae"
    _learns = True

    def __init__(
        self, wavenumbers: ArrayLike, n_components: int | None = None, explained: float = 0.95, poly_order: int = 2
    ) -> None:
        self.wavenumbers = wavenumbers
        self.n_components = n_components
        self.explained = explained
        self.poly_order = poly_order

    def fit(self, spectra: ArrayLike, y: ArrayLike | None = None, *, replicates: ArrayLike | None = None) -> Self:
        """Learn how replicates differ.

        Parameters
        ----------
        spectra : (..., channels) array
            Absorbance.
        y : (...) array, optional
            The replicate id of each spectrum. It is not used if `replicates` is given.
        replicates : (...) array, optional
            The same, for a `Pipeline`, where `y` holds the classes: `fit(X, y, replicateemsc__replicates=ids)`.
        """
        rows, _ = as_rows(spectra)
        y = y if replicates is None else replicates
        if y is None or np.asarray(y).size != len(rows):
            raise InputError(f"replicate correction needs one replicate id for each of the {len(rows)} spectra")
        complete = np.isfinite(rows).all(1)
        rows = rows[complete]
        ids = np.asarray(y).ravel()[complete]
        reference = rows.mean(0)
        overall = EMSC(reference, self.wavenumbers, self.poly_order).transform(rows, details=True)[1]
        sound = overall.status == Status.OK

        variation = []
        for members in (sound & (ids == name) for name in np.unique(ids)):
            if members.sum() > 1:
                emsc = EMSC(rows[members].mean(0), self.wavenumbers, self.poly_order)
                corrected, local = emsc.transform(rows[members], details=True)
                variation.append((corrected - corrected.mean(0)) * (local.scale / overall.scale[members])[:, None])
        if not variation:
            raise InputError("no two spectra share a replicate id: give repeated measurements the same one")

        _, singular, components = np.linalg.svd(np.vstack(variation), full_matrices=False)
        enough = np.searchsorted(np.cumsum(singular**2), self.explained * np.sum(singular**2)) + 1
        self.components_ = components[: self.n_components or enough]
        self.reference_ = reference
        self._note_features(spectra)
        return self

    def fit_transform(self, spectra: Any, y: Any = None, **fit_params: Any) -> Any:
        """`fit`, then `transform`. A `Pipeline` calls this with its classes as `y`, so ids given that way warn."""
        if y is not None and fit_params.get("replicates") is None:
            message = (
                "ReplicateEMSC takes y for replicate ids; if these are classes, it removes real variation and leaks "
                "them into the spectra: pass replicates=ids, which in a Pipeline is replicateemsc__replicates=ids"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        return super().fit_transform(spectra, y, **fit_params)

    @takes_labels
    def transform(self, spectra: ArrayLike, details: bool = False) -> Any:
        """Correct spectra, as `EMSC.transform` does.

        Parameters
        ----------
        spectra : (..., channels) array
            Absorbance.
        details : bool, default False
            Whether to return the fit too.

        Returns
        -------
        corrected : (..., channels) array
        details : EMSCDetails
            Only with `details`.
        """
        if not self.__sklearn_is_fitted__():
            from dsae.spectra.not_fitted import NotFittedError

            raise NotFittedError("ReplicateEMSC has not seen any replicates: call fit(spectra, replicate_ids) first")
        self._check_features(spectra)
        result = EMSC(self.reference_, self.wavenumbers, self.poly_order, self.components_).transform(spectra, details)
        return result if details else self._contained(result, spectra)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "components_")
