"""The base class of the preprocessing steps: validation, missing values and chunking."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsae.spectra.arrays import as_rows, repair
from dsae.spectra.axis import Array, as_slice, check_axis
from dsae.spectra.errors import InputError
from dsae.spectra.estimator import Estimator
from dsae.spectra.gaps import gap_groups
from dsae.spectra.labels import takes_labels
from dsae.spectra.threads import for_chunks

# Valid float64 rows on an ascending axis → rows of the same shape, and after them any figures that the step reports
# for each. It may change its argument.
Filter = Callable[[Array], Array]

_CHUNK = 128  # spectra


class Step(Estimator):
    """A correction of each spectrum by itself. A subclass gives `_filter`."""

    @takes_labels
    def transform(self, spectra: ArrayLike) -> Any:
        """Apply the step. Short runs of NaN are bridged, and unusable spectra come back NaN.

        Parameters
        ----------
        spectra : array_like, shape (..., channels)
            On `wavenumbers`.

        Returns
        -------
        ndarray, shape (..., channels)
            In the same order of channels.
        """
        return self._contained(self._filtered(spectra)[0], spectra)

    def _filtered(self, spectra: ArrayLike, n_figures: int = 0) -> tuple[Array, Array]:
        """The spectra after the step, and the (..., figures) that its filter reports, or NaN."""
        self._check_features(spectra)
        rows, shape = as_rows(spectra)
        axis = check_axis(self.wavenumbers, rows.shape[1])
        result = rows.copy()
        figures = np.full((len(rows), n_figures), np.nan)
        for number, (at, measured) in enumerate(gap_groups(rows, axis, bridges_ends=False)):
            inside = self._channels(measured, axis)
            try:
                apply = self._filter(axis[inside])
            except InputError:
                if number == 0:
                    raise
                # The step suits most spectra, and not the gaps of these.
                result[at] = np.nan
            else:
                work = partial(_filter_chunk, apply, result, figures, at, inside, axis[inside])
                for_chunks(work, len(at), _CHUNK, n_jobs=1)
        return result.reshape(*shape, len(axis)), figures.reshape(*shape, n_figures)

    def _channels(self, measured: Array, axis: Array) -> Array:
        """The indices, by ascending wavenumber, on which spectra with this mask of measured channels are filtered."""
        order = np.argsort(axis)
        return order[measured[order]]

    def _filter(self, axis: Array) -> Filter:
        raise NotImplementedError


def _filter_chunk(
    apply: Filter, rows: Array, figures: Array, numbers: Array, channels: Array, axis: Array, chunk: slice
) -> None:
    """Filter some of the rows with these numbers in place, and fill in their figures."""
    at = numbers[chunk]
    whole = rows[at]
    block, valid = repair(np.array(whole[:, as_slice(channels)], np.float64, order="C"), axis)
    if valid.any():
        block[valid], figures[at[valid]] = np.hsplit(apply(block[valid]), [len(axis)])
    whole[:, as_slice(channels)] = block
    # The zeros of a masked pixel stay.
    whole[~valid & whole.any(1)] = np.nan
    rows[at] = whole
