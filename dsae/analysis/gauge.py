"""Any band or ratio of any region of one corrected image, with its error, quickly enough to follow a click."""

from functools import lru_cache, partial

import numpy as np
import xarray as xr

from dsae.analysis.errors import ErrorModel, MeasureErrors
from dsae.analysis.selection import survey_image
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.measures import ERROR_SUFFIX, Band, band_measure, with_ratios
from dsae.spectra.status import Status

_NAMES = ("top", "bottom")
_MOST_KEPT = 8  # bands or ratios


def region_value(result: xr.Dataset, bands: tuple[Band, ...]) -> float:
    """One band, or the ratio of two, of the mean of a list of spectra. Each counts by its amount, as in an object."""
    *_, value = _measured(bands, result["wavenumber"].values, _weighted_mean(result, "spectra")).values()
    return value.item()


class Gauge:
    """For an `image` that a network has corrected, with its `raw` image if that is at hand. Both are in memory.

    Raises `InputError`, with the reason as a clause, if there can be no errors.
    """

    def __init__(self, image: xr.DataArray, raw: xr.DataArray | None, own_model: str | None) -> None:
        self._raw = raw
        self._survey = survey = survey_image(image, image["status"].values == Status.OK, [])
        if survey.derivative != 0:
            raise InputError("the spectra are a derivative")
        if not len(survey.examples):
            raise InputError("no spectrum is ok")
        self.model = ErrorModel.for_results([image.attrs], own_model, survey.examples, survey.whole, raw is not None)
        self._errors = lru_cache(_MOST_KEPT)(self._errors_of)

    def error(self, result: xr.Dataset, numbers: Array, bands: tuple[Band, ...]) -> float:
        """One standard deviation of the `region_value` of a list of the image's spectra, which has those numbers."""
        survey, raw = self._survey, self._raw
        mean = _weighted_mean(result, "spectra")
        maps = {"scale": abs(result["scale"].values).mean(keepdims=True), "trust": _weighted_mean(result, "trust")}
        raw_mean = None
        if raw is not None:
            rows = raw.values[np.unravel_index(numbers, raw.shape[:-1])]
            raw_mean = _mean(rows, np.ones(len(rows))), raw["wavenumber"].values
        values = _measured(bands, survey.axis, mean)
        features = self.model.describe(survey.correction(mean, maps, raw_mean, survey.whole))
        return self._errors(bands).columns(features, values)[list(values)[-1] + ERROR_SUFFIX].item()

    def _errors_of(self, bands: tuple[Band, ...]) -> MeasureErrors:
        return self.model.for_measures(partial(_measured, bands, self._survey.whole))


def _measured(bands: tuple[Band, ...], axis: Array, rows: Array) -> dict[str, Array]:
    values = {name: band_measure(rows, axis, *band) for name, band in zip(_NAMES, bands, strict=False)}
    return with_ratios(values, ["/".join(_NAMES)] if len(bands) > 1 else [])


def _weighted_mean(result: xr.Dataset, name: str) -> Array:
    return _mean(result[name].values, abs(np.nan_to_num(result["scale"].values)))


def _mean(rows: Array, weights: Array) -> Array:
    """With a first axis of length 1. Each channel is the mean of the rows that have it."""
    known = np.isfinite(rows)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.array([weights @ np.where(known, rows, 0) / (weights @ known)], np.float32)
