"""Removing wax, water or another compound from spectra, while the sample's own bands stay.

Within a chain of steps, this one also drops the spectra of wax or medium alone, and normalises the others.
"""

import threading
import warnings
from dataclasses import dataclass
from enum import Enum, auto
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dsae.classical.reference import count_spectra, is_plain, on_axis
from dsae.preprocess.base import Filter, Step
from dsae.preprocess.compounds import Compound, CompoundFit
from dsae.spectra.arrays import as_rows, repair
from dsae.spectra.axis import Array, check_axis, within
from dsae.spectra.blank import is_blank
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.gaps import usual_channels
from dsae.spectra.labels import takes_labels

FEWEST_ALONE = 5  # spectra, to learn a compound from
# The fits of the last few axes and compounds. They are slow to make, and every chunk of an image needs the same.
_FITS: dict[tuple[Any, ...], list[CompoundFit]] = {}
_MOST_FITS = 4
_FITS_LOCK = threading.Lock()

# As the networks normalise: over this range, unless less than this much of it was measured.
_FINGERPRINT = (1020.0, 1780.0)
_LEAST_MEASURED = 150.0
FIXED_RMS = 0.38


@dataclass
class RemovalDetails:
    """Per spectrum, in the leading shape of the input. Invalid spectra hold NaN, and are not `alone`.

    Attributes
    ----------
    amounts : (..., compounds) array
        The height of each compound's tallest band in what was removed, in the units of the spectra.
    alone : (...) array of bool
        Where there was nothing but the compounds, so that what is left means nothing.
    error : (...) array
        The shape error that the removal is expected to add, since it cannot tell all of the sample from the compounds.
    """

    amounts: Array
    alone: Array
    error: Array


class Remove(Step):
    """Subtracts wax, water or other compounds, by a fit that knows what cells and tissue look like.

    Where a compound's bands are much taller than the sample's, what is left beneath them is mostly inferred from the
    sample's other bands, and is no measurement. The result is not normalised again.

    Parameters
    ----------
    wavenumbers : array_like, shape (channels,)
        In cm⁻¹, in any order.
    compounds : list, default "paraffin"
        Each is a built-in name, (wavenumbers, values), what `dsae.read` returns, or values on `wavenumbers`. Several
        spectra in one of them are averaged. A single one needs no list.
    from_image : bool, default False
        Whether `fit` seeks spectra that hold one of the compounds alone, and takes those in place of the given one.
    least_sample : float, default 0.02
        A spectrum holds the compounds alone if the bands that are left are lower than this share of theirs.

    Attributes
    ----------
    n_alone_ : list of int
        With `from_image`, how many spectra held each compound alone. With fewer than 5, the given one is used.
    """

    __module__ = "dsae.preprocess"
    _learned: list[tuple[Array, Array] | None]

    def __init__(
        self, wavenumbers: ArrayLike, compounds: Any = "paraffin", from_image: bool = False, least_sample: float = 0.02
    ) -> None:
        self.wavenumbers = wavenumbers
        self.compounds = compounds
        self.from_image = from_image
        self.least_sample = least_sample

    def fit(self, spectra: ArrayLike, y: Any = None) -> Self:
        """With `from_image`, learn each compound from the spectra that hold it alone. Otherwise nothing is learned.

        Parameters
        ----------
        spectra : array_like, shape (..., channels)
            If fewer than 5 hold a compound alone, it warns and will use the given spectrum.
        y : ignored
        """
        if self.from_image:
            rows, _ = as_rows(spectra)
            axis = check_axis(self.wavenumbers, rows.shape[1])
            channels = usual_channels(rows, axis)
            _, found = Remove(axis, self.compounds, least_sample=self.least_sample).transform(rows, details=True)
            rows, valid = repair(rows[found.alone][:, channels].astype(np.float64), axis[channels])
            rows, amounts = rows[valid], found.amounts[found.alone][valid]
            chosen = [(amounts.argmax(1) == i) & (amounts[:, i] > 0) for i in range(amounts.shape[1])]
            self._learned = [self._enough(rows[mask], axis[channels], i) for i, mask in enumerate(chosen)]
            self.n_alone_ = [int(mask.sum()) for mask in chosen]
        self._note_features(spectra)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return not self.from_image or hasattr(self, "n_alone_")

    @takes_labels
    def transform(self, spectra: ArrayLike, details: bool = False) -> Any:
        """Subtract the compounds. Short runs of NaN are bridged, and unusable spectra come back NaN.

        Parameters
        ----------
        spectra : array_like, shape (..., channels)
            Absorbance on `wavenumbers`, raw or corrected, but no derivative.
        details : bool, default False
            Whether to return what was found too.

        Returns
        -------
        left : ndarray, shape (..., channels)
        details : RemovalDetails
            Only with `details`.
        """
        if not self.__sklearn_is_fitted__():
            from dsae.spectra.not_fitted import NotFittedError

            raise NotFittedError("Remove with from_image has not seen any spectra: call fit_transform, or fit first")
        if not (isinstance(self.least_sample, Real) and 0 <= self.least_sample < 1):
            raise InputError(f"remove has least_sample={self.least_sample!r}: give a share from 0 to below 1")
        left, figures = self._filtered(spectra, n_figures=len(self._given()) + 2)
        if not details:
            return self._contained(left, spectra)
        return left, RemovalDetails(figures[..., :-2], figures[..., -2] == 1, figures[..., -1])

    @property
    def names(self) -> list[str]:
        """Of the compounds: the built-in names, and a number for any other."""
        return [given if isinstance(given, str) else f"compound_{i}" for i, given in enumerate(self._given(), 1)]

    def _given(self) -> list[Any]:
        """One item for each compound."""
        given = self.compounds
        if not count_spectra(given):
            raise InputError("remove has no compounds: name some, as in compounds=[paraffin]")
        is_list = isinstance(given, list) or (isinstance(given, tuple) and not is_plain(list(given)))
        return list(given) if is_list and not isinstance(given[0], Real) else [given]

    def _enough(self, rows: Array, axis: Array, number: int) -> tuple[Array, Array] | None:
        if len(rows) >= FEWEST_ALONE:
            return axis, rows.mean(0)
        message = (
            f"remove uses the given spectrum of {self.names[number]}: to learn it from the image it needs "
            f"{FEWEST_ALONE} spectra of it alone, and found {len(rows)}; give a file of such spectra, or raise "
            "least_sample if the medium has bands of its own"
        )
        warnings.warn(message, InputWarning, stacklevel=3)
        return None

    def _compounds(self, axis: Array) -> list[Compound]:
        given = self._given()
        if self.from_image:
            given = [learned or item for learned, item in zip(self._learned, given, strict=True)]
        return [self._compound(item, axis) for item in given]

    def _compound(self, given: Any, axis: Array) -> Compound:
        if isinstance(given, str):
            return Compound.built_in(given, axis)
        if is_plain(given):
            given = check_axis(self.wavenumbers), np.asarray(given, float)
        return Compound.measured(on_axis(given, axis, "compounds").mean(0, np.float64), axis)

    def _filter(self, axis: Array) -> Filter:
        fits = _fits(self._compounds(axis), axis)

        def remove(rows: Array) -> Array:
            # What a fit took out of noise would leave the compound's bands in it, upside down.
            is_empty = is_blank(rows, axis)
            estimates = []
            for fit in fits:
                estimates.append(fit(np.where(is_empty[:, None], 0, rows)))
                rows -= estimates[-1].part
            amounts = np.column_stack([estimate.amount for estimate in estimates])
            total = abs(amounts).sum(1)
            sample = estimates[-1].sample
            alone = sample < self.least_sample * total
            if (faint := ~alone & (sample < total)).any():
                alone[faint] = is_blank(rows[faint], axis)
            error = np.linalg.norm([estimate.error for estimate in estimates], axis=0)
            return np.column_stack([rows, amounts, alone, error])

        return remove


def _fits(compounds: list[Compound], axis: Array) -> list[CompoundFit]:
    key = (axis.tobytes(), *(np.asarray(field).tobytes() for compound in compounds for field in compound))
    with _FITS_LOCK:
        if key not in _FITS:
            if len(_FITS) >= _MOST_FITS:
                del _FITS[next(iter(_FITS))]
            _FITS[key] = [CompoundFit(compound, axis, compounds[i + 1 :]) for i, compound in enumerate(compounds)]
        return _FITS[key]


class Size(Enum):
    """How large spectra are to be after `remove`, by their RMS over the fingerprint region."""

    UNSCALED = auto()  # they are absorbance, and stay so
    AS_BEFORE = auto()  # a network has given all of them one RMS
    FIXED = auto()  # they were scaled to a reference, by a fit that the compound has misled


class Subtraction(NamedTuple):
    """What one step did to each spectrum."""

    names: list[str]
    details: RemovalDetails
    is_scaled: bool  # whether the spectra were normalised, and so the amounts too
    divisor: Array  # by which what was left has been divided
    growth: Array  # of an error that was a share of the whole spectrum, now that it is a share of what is left


@dataclass(frozen=True)
class RemovalStage:
    step: Remove
    size: Size

    def __call__(self, rows: Array) -> tuple[Array, Subtraction]:
        left, details = self.step.transform(rows, details=True)
        divisor = np.ones(details.alone.shape)
        is_scaled = self.size is not Size.UNSCALED
        if is_scaled:
            channels = _normalised_part(np.asarray(self.step.wavenumbers))
            wanted = FIXED_RMS if self.size is Size.FIXED else _rms(rows[..., channels])
            divisor = _ratio(_rms(left[..., channels]), wanted)
        removal = Subtraction(self.step.names, details, is_scaled, divisor, _ratio(_rms(rows), _rms(left)))
        left /= divisor[..., None].astype(left.dtype)
        left[details.alone] = np.nan
        return left, removal


def _normalised_part(axis: Array) -> Array:
    inside = within(axis, _FINGERPRINT)
    return inside if inside.sum() * np.median(abs(np.diff(axis))) >= _LEAST_MEASURED else np.ones(len(axis), bool)


def _rms(rows: Array) -> Array:
    """The RMS over the channels that have a value, or 0 if none has."""
    known = np.isfinite(rows)
    return np.sqrt(np.sum(rows**2, -1, np.float64, where=known) / known.sum(-1).clip(1))


def _ratio(above: Array, below: Array | float) -> Array:
    """The quotient, or 1 for background and invalid spectra."""
    return np.divide(above, below, out=np.ones(np.shape(above)), where=(above > 0) & (below > 0))
