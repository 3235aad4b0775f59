"""The reference of `reference="mean"`: the mean of the spectra that are to be corrected."""

from typing import Any, NamedTuple

import numpy as np

from dsae.errors import InputError
from dsae.spectra.arrays import as_rows, repair, sampled_rows
from dsae.spectra.axis import Array, check_axis
from dsae.spectra.blank import is_blank
from dsae.spectra.flaws import Flaws, Outline
from dsae.spectra.gaps import gap_groups

MOST_SAMPLED = 4096
_FLOOR_PERCENTILE = 1
_RECORDED_DIGITS = 6


class MeanReference(NamedTuple):
    """Ascending wavenumbers, and values from about 0 to 1."""

    wavenumbers: Array
    values: Array

    def record(self) -> dict[str, Any]:
        """For a result's provenance."""
        return {"wavenumbers": self.wavenumbers.round(_RECORDED_DIGITS).tolist(), "spectra": [self.values.tolist()]}


def mean_reference(spectra: Array, wavenumbers: Array) -> MeanReference:
    """The mean of a fixed sample of (..., channels), without spectra that are blank, invalid, spiked or saturated."""
    rows = sampled_rows(as_rows(spectra)[0], MOST_SAMPLED)
    axis = check_axis(wavenumbers, rows.shape[1])
    order = np.argsort(axis)
    usual = gap_groups(rows, axis)[0]
    order = order[usual.measured[order]]
    axis = axis[order]
    rows, valid = repair(rows[np.ix_(usual.rows, order)].astype(np.float64), axis)
    rows = rows[valid]
    rows = rows[~is_blank(rows, axis)]
    if not len(rows):
        raise InputError("reference=mean found only background and invalid spectra: give spectra with material")
    sound = ~np.any(Flaws.of(rows, axis, Outline.of(rows, axis)), axis=0)
    mean = rows[sound].mean(0) if sound.any() else rows.mean(0)
    # The Mie methods read the reference as the absorbance of a material, so the slide's offset must go.
    mean -= np.percentile(mean, _FLOOR_PERCENTILE)
    # Rounded as it is recorded, so that the record is exact.
    return MeanReference(axis, (mean / mean.max()).round(_RECORDED_DIGITS))
