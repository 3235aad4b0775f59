"""`AutoReference`: references for the classical methods, made from the network's corrections of the same data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsae.classical.mean_reference import MOST_SAMPLED
from dsae.classical.reference import AUTO
from dsae.errors import InputError
from dsae.inference.dsae import DSAE
from dsae.runtime.pools import nearest_pool, pool, poolable
from dsae.runtime.trust import are_on_other_slide
from dsae.spectra.arrays import as_rows, sampled_rows
from dsae.spectra.axis import Array, check_axis, interpolate
from dsae.spectra.gaps import gap_groups
from dsae.status import Status

_RECORDED_DIGITS = 4


@dataclass(frozen=True, eq=False)
class References:
    """What `AutoReference.learn` found. It can be given as the `reference` of other data of the same kind.

    Attributes
    ----------
    wavenumbers : (channels,) array
        Ascending, in cm⁻¹.
    spectra : (references, channels) array
        Each with a peak of 1.
    """

    wavenumbers: Array
    spectra: Array
    _centres: Array
    _model: DSAE

    def choose(self, rows: Array, axis: Array, n_jobs: int | None) -> Array:
        """For each of (spectra, channels), the number of its reference, or -1 for background."""
        found = self._model._predictor().cropped(rows, axis, serial=n_jobs == 1)
        corrected = interpolate(found.spectra, found.axis, self.wavenumbers)
        return np.where(found.status == Status.BACKGROUND, -1, nearest_pool(corrected, self.wavenumbers, self._centres))

    def record(self) -> dict[str, Any]:
        """For a result's provenance."""
        return {
            "model_sha256": self._model.model_.checksum(),
            "wavenumbers": self.wavenumbers.round(_RECORDED_DIGITS).tolist(),
            "spectra": self.spectra.tolist(),
        }


class AutoReference:
    """A `reference` for a classical method that is made from the data to correct.

    The network corrects a sample of them, similar results are pooled, and each spectrum is then fitted with the mean
    of its pool. `reference="auto"` is this with its defaults.

    Parameters
    ----------
    model : DSAE, optional
        By default the pretrained model for the spectra's slide.
    count : int, default 8
        The most references to make.
    """

    def __init__(self, model: DSAE | None = None, count: int = 8) -> None:
        if not isinstance(model, DSAE | None) or not isinstance(count, int) or count < 1:
            raise InputError("AutoReference takes a DSAE, such as DSAE.pretrained(), and a count of 1 or more")
        self.model = model
        self.count = count

    def network(self) -> DSAE:
        """The model that makes the references."""
        return self.model or DSAE.pretrained()

    def learn(self, spectra: ArrayLike, wavenumbers: ArrayLike) -> References:
        """Make the references for some spectra.

        Parameters
        ----------
        spectra : (..., channels) array
            Raw absorbance.
        wavenumbers : (channels,) array
            In cm⁻¹.

        Returns
        -------
        References
        """
        rows = sampled_rows(as_rows(spectra)[0], MOST_SAMPLED)
        axis = check_axis(wavenumbers, rows.shape[1])
        rows = rows[gap_groups(rows, axis)[0].rows]
        model = self.network()
        try:
            found = model._predictor().cropped(rows, axis, quiet=self.model is None)
            if self.model is None and are_on_other_slide(found.other_slide[found.status == Status.OK]):
                model = DSAE.pretrained("transflection")
                found = model._predictor().cropped(rows, axis)
        except InputError as error:
            raise InputError(f"reference=auto needs the network, but {error}; or give a reference file") from error
        usable = poolable(found.status)
        if not usable.any():
            raise InputError("reference=auto found only background and invalid spectra: give spectra with material")
        pools = pool(found.spectra[usable], found.trust[usable], found.axis, self.count, seed=0)
        # Rounded as they are recorded, so that the record is exact.
        return References(found.axis, pools.spectra.astype(float).clip(0).round(_RECORDED_DIGITS), pools.centres, model)


def uses_network(corrector: object) -> bool:
    """Whether it is a network, or has one make its references."""
    reference = getattr(corrector, "reference", None)
    is_auto = isinstance(reference, AutoReference | References) or (isinstance(reference, str) and reference == AUTO)
    return is_auto or isinstance(corrector, DSAE)
