"""How often the units of hard cases are decided rightly, asked for, or decided wrongly."""

import time
import warnings
from collections import Counter

import numpy as np
import xarray as xr
from scipy.signal import savgol_filter

from benchmarks.common import Figures, image_of
from benchmarks.unit_cases import Case, hard_cases, held_out_sources, tuning_sources
from dsae.io.units.decision import check_correctable, to_absorbance
from dsae.spectra.errors import InputError

_EACH = 40  # cases from each source
_OUTCOMES = ("right", "asked", "wrong with a warning", "wrong in silence")
_RIGHT_BUT_WARNED = "right with a warning"
_WINDOW = 9  # channels, of a smoothed derivative
# What is stored, and its label.
_TRIALS = (
    ("absorbance", None),
    ("transmittance", None),
    ("percent_transmittance", None),
    ("absorbance", "absorbance"),
    ("transmittance", "transmittance"),
    ("percent_transmittance", "percent_transmittance"),
    ("absorbance", "transmittance"),
    ("transmittance", "absorbance"),
    ("percent_transmittance", "absorbance"),
)


def units() -> Figures:
    yield from _figures(list(hard_cases(held_out_sources(), _EACH, seed=2)))
    axis, spectra = image_of(128 * 128)
    image = _image(axis, spectra.reshape(128, 128, -1), None)
    yield "ms for an image", 1000 * min(_seconds_to_judge(image) for _ in range(5))


def units_tuned() -> Figures:
    return _figures(list(hard_cases(tuning_sources(), _EACH, seed=1)))


def _figures(cases: list[Case]) -> Figures:
    yield "cases", len(cases)
    for stored, label in _TRIALS:
        counts = Counter(_outcome(case, stored, label) for case in cases)
        counts["right"] += counts[_RIGHT_BUT_WARNED]
        for name in _OUTCOMES:
            yield f"{stored} labelled {label or 'as nothing'}: {name}", counts[name]
        if stored == label == "absorbance":
            yield "absorbance labelled absorbance: needless warnings", counts[_RIGHT_BUT_WARNED]
    yield from _derivatives(cases)


def _outcome(case: Case, stored: str, label: str | None) -> str:
    values = {"absorbance": case.absorbance, "transmittance": case.transmittance}.get(stored, 100 * case.transmittance)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        try:
            decided = to_absorbance(_image(case.axis, values, label), None).attrs["stored_units"]
        except InputError:
            return "asked"
    if decided == stored:
        return _RIGHT_BUT_WARNED if warned else "right"
    return "wrong with a warning" if warned else "wrong in silence"


def _derivatives(cases: list[Case]) -> Figures:
    """Plain differences are the noisiest of derivatives."""
    yield "spectra called derivatives", sum(_is_called_derivative(case.axis, case.absorbance) for case in cases)
    for order in (1, 2):
        plain = (_is_called_derivative(case.axis[order:], np.diff(case.absorbance, order)) for case in cases)
        yield f"differences of order {order} called derivatives", sum(plain)
        smooth = (_is_called_derivative(case.axis, savgol_filter(case.absorbance, _WINDOW, 2, order)) for case in cases)
        yield f"smoothed derivatives of order {order} called derivatives", sum(smooth)


def _is_called_derivative(axis: np.ndarray, values: np.ndarray) -> bool:
    try:
        check_correctable(_image(axis, values, None))
    except InputError as error:
        return "derivative" in str(error)
    return False


def _seconds_to_judge(image: xr.DataArray) -> float:
    start = time.process_time()
    check_correctable(to_absorbance(image, None))
    return time.process_time() - start


def _image(axis: np.ndarray, values: np.ndarray, label: str | None) -> xr.DataArray:
    attributes = {"source": "case"} | ({"units": label} if label else {})
    dims = ("y", "x", "wavenumber") if values.ndim == 3 else ("spectrum", "wavenumber")
    return xr.DataArray(values, {"wavenumber": axis}, dims, attrs=attributes)
