"""Replicate EMSC, which learns what to remove from repeated measurements."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dsae.classical.emsc import EMSC
from dsae.errors import InputError, InputWarning
from dsae.estimator import Estimator
from dsae.spectra.arrays import as_rows
from dsae.status import Status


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
            from dsae.not_fitted import NotFittedError

            raise NotFittedError("ReplicateEMSC has not seen any replicates: call fit(spectra, replicate_ids) first")
        self._check_features(spectra)
        result = EMSC(self.reference_, self.wavenumbers, self.poly_order, self.components_).transform(spectra, details)
        return result if details else self._contained(result, spectra)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "components_")
