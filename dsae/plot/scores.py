"""The first two principal component scores, by which a list of spectra is laid out."""

from typing import NamedTuple

import numpy as np

from dsae.spectra.arrays import sampled_rows
from dsae.spectra.axis import Array

_MOST_FITTED = 512  # spectra
_COMPONENTS = 2


class Scores(NamedTuple):
    """Two principal component scores. `values` are (spectra, 2), and `labels` give each one's share of the variance."""

    values: Array
    labels: list[str]

    @classmethod
    def of(cls, rows: Array) -> "Scores":
        """Compute the scores of (spectra, channels), leaving out the channels that any spectrum lacks."""
        rows = rows[:, np.isfinite(rows).all(0)].astype(float)
        fitted = sampled_rows(rows, _MOST_FITTED)
        centred = rows - fitted.mean(0)
        loadings = np.linalg.svd(fitted - fitted.mean(0), full_matrices=False).Vh[:_COMPONENTS]
        # The largest value of each is positive, as in an analysis or a study.
        loadings *= np.sign(np.take_along_axis(loadings, abs(loadings).argmax(1)[:, None], axis=1))
        values = np.pad(centred @ loadings.T, ((0, 0), (0, _COMPONENTS - len(loadings))))
        shares = values.var(0) / (centred.var(0).sum() or 1)
        return cls(values, [f"PC{number} ({100 * share:.1f} %)" for number, share in enumerate(shares, 1)])
