"""What the preprocessing steps share."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from dsae.axis import Array, as_slice, check_axis
from dsae.estimator import Estimator
from dsae.parallel import for_chunks
from dsae.spectra import as_rows, repair

# Valid float64 rows on an ascending axis → rows of the same shape. It may change its argument.
Filter = Callable[[Array], Array]

_CHUNK = 128  # spectra


class Step(Estimator):
    """A correction of each spectrum by itself. A subclass gives `_filter`."""

    def transform(self, spectra: ArrayLike) -> Array:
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
        self._check_features(spectra)
        rows, shape = as_rows(spectra)
        axis = check_axis(self.wavenumbers, rows.shape[1])
        # A corrector leaves NaN in the channels beyond its range; they stay so, and the rest is processed.
        order = np.argsort(axis)
        known = np.flatnonzero(_has_values(rows)[order])
        inside = order[known[0] : known[-1] + 1] if len(known) > 1 else order[:0]
        result = np.empty(rows.shape, rows.dtype)
        result[:, np.setdiff1d(order, inside)] = np.nan
        if len(inside):
            channels = as_slice(inside)
            apply = self._filter(axis[channels])

            def work(chunk: slice) -> None:
                block, valid = repair(np.array(rows[chunk, channels], np.float64, order="C"), axis[channels])
                if valid.all():
                    block = apply(block)
                elif valid.any():
                    block[valid] = apply(block[valid])
                # The zeros that stand for background are left as they are.
                block[[i for i in np.flatnonzero(~valid) if block[i].any()]] = np.nan
                result[chunk, channels] = block

            for_chunks(work, len(rows), _CHUNK, n_jobs=1)
        return self._contained(result.reshape(*shape, len(axis)), spectra)

    def _filter(self, axis: Array) -> Filter:
        raise NotImplementedError


def _has_values(rows: Array) -> Array:
    """For each channel. The first spectra mostly settle it."""
    found = np.isfinite(rows[:_CHUNK]).any(0)
    return found if found.all() else np.isfinite(rows).any(0)
