"""The quality filter that picks corrected spectra to train on (Magnussen et al. 2020)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsae.classical.emsc import EMSC
from dsae.spectra.axis import Array, within
from dsae.status import Status

SILENT_REGIONS = ((1850, 2250), (2420, 2600))
_BANDS = (1000, 1800)  # cm⁻¹
_FEWEST_BAND_CHANNELS = 50
_HIGH_PERCENTILE = 95
_WINDOW = 50  # cm⁻¹. A mean over this keeps what is left of the scatter, and loses the noise.


@dataclass(frozen=True)
class QualityFilter:
    """`background` is a share of a file's high EMSC scaling; `silent` of a corrected spectrum's RMS.

    A spectrum that stopped before `min_iterations` is still mostly the reference. One whose cosine to the reference
    is below `min_likeness` has diverged, and so has one with a negative scaling, which turns its bands upside down.
    """

    background: float = 0.15
    min_iterations: int = 5
    min_likeness: float = 0.5
    silent: float = 0.15
    keep_inverted: bool = False

    def is_background(self, raw: Array, axis: Array, references: list[Any]) -> Array:
        """Which spectra have a low EMSC scaling. Only the bands are fitted, or scatter would count as material."""
        part = within(axis, _BANDS)
        if part.sum() <= _FEWEST_BAND_CHANNELS:
            part = np.ones(len(axis), bool)
        correctors = (EMSC(reference, axis).for_axis(axis[part])[0] for reference in references)
        fits = [emsc.transform(raw[:, part], details=True, check_correlation=False)[1] for emsc in correctors]
        scaling = np.max([np.where(fit.status == Status.OK, fit.scale, 0) for fit in fits], axis=0)
        return scaling <= self.background * np.percentile(scaling, _HIGH_PERCENTILE)

    def faults(
        self, corrected: Array, scale: Array, iterations: Array | None, axis: Array, reference: Array
    ) -> dict[str, Array]:
        """A mask for each reason to drop a corrected spectrum. `reference` is one row, or a row for each."""
        size = np.sqrt(np.mean(corrected**2, axis=1))
        likeness = np.mean(corrected * reference, axis=1) / size / np.sqrt(np.mean(reference**2, axis=-1))
        lows = [low for start, end in SILENT_REGIONS for low in range(start, end - _WINDOW + 1, _WINDOW)]
        bands = [within(axis, (low, low + _WINDOW)) for low in lows]
        levels = np.array([corrected[:, band].mean(1) for band in bands if band.any()] or [0 * size])
        return {
            "diverged": ~(((scale > 0) | self.keep_inverted) & (likeness >= self.min_likeness)),
            "stopped too early": np.zeros(len(size), bool) if iterations is None else iterations < self.min_iterations,
            "scatter left in the silent regions": np.sqrt(np.mean(levels**2, axis=0)) > self.silent * size,
        }
