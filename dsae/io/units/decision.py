"""Deciding a file's units, converting them to absorbance, and refusing spectra that cannot be corrected.

The user's option counts first, then the file's unit field, and then its values.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dsae.io.image import as_variable
from dsae.io.units.direction import CERTAIN, CLEAR, LEANING, SURE, Evidence
from dsae.io.units.labels import ABSORBANCE_OR_TRANSMITTANCE, ATR, DIFFUSE, PHOTOTHERMAL, REFLECTION, SPECULAR, UNITS
from dsae.io.units.other_quantities import (
    is_derivative,
    is_interferogram,
    is_single_beam,
    sample_spectra,
    thinned,
    with_bands,
)
from dsae.spectra.arrays import LARGEST_VALUE
from dsae.spectra.axis import Array, check_resolution
from dsae.spectra.correction import Corrected
from dsae.spectra.errors import InputError, InputWarning, setting
from dsae.spectra.status import Status, derivative_order

# What `units_reason` starts with when the user made the decision.
GIVEN = "given by units="
# The attribute of an image whose units are a weak guess. It holds the number of spectra in the file.
GUESSED_FOR = "units_guessed_for"

_PERCENT = 100.0
_HIGHEST_FRACTION = 1.6  # light that misses a strong scatterer can lift a fraction well above 1
_ABOVE_ANY_FRACTION = 3.0
_FULL_LIGHT = (0.5, 1.2)  # the highest values of a fraction that was labelled percent
_CLEAR_SAMPLE = (0.7, 1.3)  # the highest values of a transmittance that is not dark
_HIGHEST_ABSORBANCE = 4.0  # of the median
_SURELY_PERCENT = 10.0
_HIGHEST_PERCENT = 150.0
_LABELLED_CHUNKS = 3
_FEW_SPECTRA = 32

_SPECTRA = 64  # few, since a derivative shows in blank pixels too


@dataclass(frozen=True)
class Decision:
    units: str
    reason: str
    is_sure: bool = True
    is_weak_guess: bool = False  # from few spectra or unclear values, so that the correction must confirm it


def check_label(image: xr.DataArray, given: str | None) -> None:
    """Refuse what the file itself calls by another name, before its axis is found wanting."""
    label = image.attrs.get("units")
    if given is None and label not in (None, *UNITS, ABSORBANCE_OR_TRANSMITTANCE, PHOTOTHERMAL):
        raise InputError(
            f"it holds {label} data, and scatter correction needs absorbance, transmittance or reflectance: "
            f"export one of those, or set {setting('units')} if the label is wrong"
        )


def to_absorbance(image: xr.DataArray, given: str | None) -> xr.DataArray:
    """Absorbance, with what was stored and how that is known in the attributes `stored_units` and `units_reason`."""
    if "dsae_format" in image.attrs and image.attrs.get("units") == "absorbance" and given in (None, "absorbance"):
        # A result keeps the record of its own input.
        own = {"stored_units": "absorbance", "units_reason": "written by dsae"}
        return image.assign_attrs(own | image.attrs)
    decision = _as_given(image, given) if given else _decide(image)
    if decision.units != "absorbance":
        image = _converted(image, decision)
    elif not decision.is_sure:
        message = (
            f"it is probably absorbance, and is taken as that ({decision.reason}): if it is not, set {setting('units')}"
        )
        warnings.warn(f"{image.attrs['source']}: {message}", InputWarning, stacklevel=3)
    record: dict[str, str | int] = {"stored_units": decision.units, "units_reason": decision.reason}
    if decision.is_weak_guess:
        record[GUESSED_FOR] = image.size // image.sizes["wavenumber"]
    label = image.attrs.get("units", "")
    if label == PHOTOTHERMAL:
        record["technique"] = PHOTOTHERMAL
    elif label.endswith("reflectance") or decision.units.endswith("reflectance"):
        record["technique"] = image.attrs.get("technique", REFLECTION)
    return image.assign_attrs(record, units="absorbance")


def check_not_derivative(rows: Array, axis: Array) -> None:
    if is_derivative(rows, axis):
        raise InputError(
            "its values swing about zero like a derivative: "
            f"give the original spectra, or set {setting('units', 'absorbance')}"
        )


def _asking() -> str:
    return f"set {setting('units')} to one of {', '.join(UNITS)}"


def _as_given(image: xr.DataArray, given: str) -> Decision:
    if given in ("transmittance", "reflectance"):
        sample = sample_spectra(image)
        if len(sample) and np.quantile(sample, 0.95) > _ABOVE_ANY_FRACTION:
            return Decision(f"percent_{given}", f"{GIVEN}{given}, and in percent by its values")
    return Decision(given, GIVEN + given)


def _decide(image: xr.DataArray) -> Decision:
    if derivative_order(image):
        return Decision("absorbance", "the file says that it holds a derivative of absorbance")
    label = image.attrs.get("units")
    if label == PHOTOTHERMAL:
        return Decision("absorbance", "the file holds a photothermal amplitude, which is proportional to absorbance")
    sample = sample_spectra(image, _LABELLED_CHUNKS) if label else sample_spectra(image)
    if not len(sample):
        units = label if label in UNITS else "absorbance"
        return Decision(units, "the file's unit field" if label else "no spectrum varies, so it is taken as stored")
    axis = np.sort(image["wavenumber"].values)
    voters = with_bands(sample, axis)
    if is_interferogram(voters):
        raise InputError(
            f"its values look like an interferogram: export absorbance, or say what it holds with {setting('units')}"
        )
    check_not_derivative(voters, axis)
    evidence = Evidence.measure(voters, axis)
    top = float(np.quantile(voters, 0.95))
    if label in UNITS:
        return _checked(label, evidence, top)
    if label == ABSORBANCE_OR_TRANSMITTANCE and not _contradicts_absorbance(evidence, LEANING):
        return _checked("absorbance", evidence, top)

    _check_not_intensity(evidence, voters, axis)
    units = _guess(evidence, SURE) if label else _guess(evidence) or _settled_by_blanks(evidence, sample, axis)
    if units is None:
        says = "its block is labelled absorbance" if label else "it does not say its units"
        raise InputError(
            f"{says}, and values of {evidence.summary} could be absorbance, transmittance or single-beam: {_asking()}"
        )
    is_sure = _guess(evidence, SURE) == units
    # Only absorbance lies well below zero, and only a percentage far above any absorbance.
    is_settled_by_level = evidence.is_negative or units == "percent_transmittance"
    is_certain = is_settled_by_level or _guess(evidence, CERTAIN) == units
    is_weak_guess = (len(sample) <= _FEW_SPECTRA or not is_sure) and not is_certain
    return Decision(units, f"judged by the values, which run from {evidence.summary}", is_sure, is_weak_guess)


def _checked(label: str, evidence: Evidence, top: float) -> Decision:
    """The label, unless the values speak against it. Programs mix up fractions and percent, so those settle that."""
    if label == "absorbance":
        units = None if _contradicts_absorbance(evidence, _needed_against_absorbance(evidence)) else label
    else:
        units = None if _contradicts_ratio(label, evidence, top) else _scale_of_ratio(label, evidence, top)
    if units is None:
        named = label.replace("_", " ")
        raise InputError(f"it is labelled {named}, but its values run from {evidence.summary}: {_asking()}")
    if units == "absorbance" and _casts_doubt_on_absorbance(evidence):
        return Decision(units, "the file's unit field, though the values lean towards transmittance", is_sure=False)
    detail = "the values allow it" if units == label else "the values show whether it is in percent"
    return Decision(units, f"the file's unit field, and {detail}")


def _needed_against_absorbance(evidence: Evidence) -> float:
    """Scatter can turn bands over, so they outweigh the label easily only at the level of a clear transmittance."""
    return LEANING if _CLEAR_SAMPLE[0] < evidence.high < _CLEAR_SAMPLE[1] else SURE


def _contradicts_absorbance(evidence: Evidence, needed: float) -> bool:
    return _too_high_for_absorbance(evidence) or evidence.for_absorbance() < -needed


def _casts_doubt_on_absorbance(evidence: Evidence) -> bool:
    """A dark transmittance has the level of an absorbance, so bands that point down need a level that is clear."""
    needed = CLEAR if evidence.upward < 0 else 0
    return evidence.for_absorbance() < needed


def _too_high_for_absorbance(evidence: Evidence) -> bool:
    return evidence.middle > _SURELY_PERCENT or (evidence.high > _SURELY_PERCENT and evidence.upward < -LEANING)


def _contradicts_ratio(label: str, evidence: Evidence, top: float) -> bool:
    if evidence.is_negative or evidence.middle > _HIGHEST_PERCENT:
        return True
    # The bands of a specular reflectance do point up, and some programs label that as transmittance in percent.
    could_be_absorbance = evidence.middle < _ABOVE_ANY_FRACTION and top < _SURELY_PERCENT
    if label.endswith("reflectance") or not could_be_absorbance:
        return False
    if top > _ABOVE_ANY_FRACTION:
        return evidence.upward > LEANING
    return evidence.for_absorbance() > LEANING


def _scale_of_ratio(label: str, evidence: Evidence, top: float) -> str | None:
    """None where a dark percentage cannot be told from a fraction."""
    fraction = label.removeprefix("percent_")
    if top > _ABOVE_ANY_FRACTION:
        is_percent = label != fraction or top > _SURELY_PERCENT or evidence.middle > _ABOVE_ANY_FRACTION
        return f"percent_{fraction}" if is_percent else None
    return fraction if label == fraction or _FULL_LIGHT[0] < top < _FULL_LIGHT[1] else None


def _check_not_intensity(evidence: Evidence, voters: Array, axis: Array) -> None:
    above_absorbance = evidence.middle > _HIGHEST_ABSORBANCE
    may_be_beam = not evidence.is_negative and (above_absorbance or evidence.upward < CLEAR)
    if may_be_beam and is_single_beam(voters, axis):
        raise InputError(
            f"its values fade at the ends as a single-beam spectrum does: export absorbance, or set {setting('units')}"
        )
    if evidence.high > _HIGHEST_PERCENT or (above_absorbance and evidence.upward > CLEAR):
        raise InputError(
            f"its values reach {evidence.high:.3g}, as single-beam or Raman intensities do: "
            f"export absorbance or transmittance, or say what it holds with {setting('units')}"
        )


def _guess(evidence: Evidence, needed: float = CLEAR) -> str | None:
    """By the level of the values, and by whether their bands point up or down. None where they leave doubt."""
    if _too_high_for_absorbance(evidence):
        return "percent_transmittance" if evidence.for_absorbance(_PERCENT) < LEANING else None
    if evidence.for_absorbance() >= needed and evidence.middle < _HIGHEST_ABSORBANCE:
        return "absorbance"
    if evidence.for_absorbance() <= -needed and evidence.high < _HIGHEST_FRACTION:
        return "transmittance"
    return None


def _settled_by_blanks(evidence: Evidence, sample: Array, axis: Array) -> str | None:
    """Blank pixels cannot outvote the spectra with bands. They only confirm what those suggest."""
    if abs(evidence.upward) < LEANING:
        return None
    suggested = "absorbance" if evidence.upward > 0 else "transmittance"
    return suggested if _guess(Evidence.measure(thinned(sample), axis)) == suggested else None


def _converted(image: xr.DataArray, decision: Decision) -> xr.DataArray:
    stored = image.data
    unusable = int((stored <= 0).sum())
    lost = f"; {unusable} values were zero or negative and are now NaN" if unusable else ""
    message = f"{decision.units.replace('_', ' ')} was converted to absorbance{lost} ({decision.reason})"
    warnings.warn(f"{image.attrs['source']}: {message}", InputWarning, stacklevel=4)
    # The logarithm would turn the mark of a dead channel into a plausible number.
    ratio = np.where((stored > 0) & (stored < LARGEST_VALUE), stored, stored.dtype.type(np.nan))
    absorbance = -np.log10(ratio / (_PERCENT if decision.units.startswith("percent") else 1))
    return xr.DataArray(as_variable(image.dims, absorbance), image.coords, name=image.name, attrs=image.attrs)


def check_correctable(image: xr.DataArray) -> None:
    """Raise `InputError` for derivative spectra, and for an axis too coarse to show the shape of a band.

    The image is (..., wavenumber), on a checked axis. Values that `units=` vouched for, or that `dsae.read` has judged
    and are still on disk, are not looked at.
    """
    axis = np.sort(image["wavenumber"].values)
    check_resolution(axis)
    if derivative_order(image):
        raise InputError(
            "it is a derivative by its own record, and scatter correction needs absorbance: give raw spectra"
        )
    if image.attrs.get("units_reason", "").startswith(GIVEN) or (image.chunks and "units_reason" in image.attrs):
        return
    sample = sample_spectra(image, chunks=1, most=_SPECTRA)
    if len(sample):
        check_not_derivative(with_bands(sample, axis), axis)


def check_technique(image: xr.DataArray) -> None:
    """Raise `InputError` if the file names a technique that the networks were not trained for.

    `units=` outranks this label as it does any other, and then there is only a warning.
    """
    technique = image.attrs.get("technique")
    if technique not in (ATR, SPECULAR, DIFFUSE):
        return
    cause = (
        f"it is labelled as measured by {technique}, and the networks would distort its bands, "
        "since they are trained for transmission and transflection"
    )
    if image.attrs.get("units_reason", "").startswith(GIVEN):
        warnings.warn(f"{cause}. It is corrected only because {setting('units')} was given", InputWarning, stacklevel=3)
        return
    units = image.attrs.get("stored_units", "absorbance")
    raise InputError(
        f"{cause}: use {setting('method', 'emsc')} {setting('reference', 'mean')}, "
        f"or set {setting('units', units)} if the label is wrong"
    )


def check_guessed_units(image: xr.DataArray, status: Any) -> None:
    """Raise `InputError` if the units are a weak guess, and the correction marked no spectrum ok.

    Spectra that are read in the wrong units do not come out ok. A part of a file says too little, and is not judged.
    A Dask `status` is computed until a chunk has a spectrum that is ok.
    """
    if image.attrs.get(GUESSED_FOR) != status.size:
        return
    seen: set[int] = set()
    for part in [status] if isinstance(status, np.ndarray) else status.blocks.ravel():
        seen.update(np.unique(np.asarray(part)).tolist())
        if Status.OK in seen:
            return
    if seen != {Status.INVALID}:
        guess = image.attrs["stored_units"]
        raise InputError(f"it does not say its units, and no spectrum comes out ok if they are {guess}: {_asking()}")


def can_saturate(image: xr.DataArray) -> bool:
    """Whether the values are absorbance itself. A signal that is proportional to it, in any unit, can have any size."""
    return image.attrs.get("technique") != PHOTOTHERMAL


def saturation_divisor(block: Array) -> Array:
    """For each spectrum of (..., channels), the power of two that brings it below 1, where nothing looks saturated."""
    sizes = abs(block)
    largest = sizes.max(axis=-1, keepdims=True, initial=0, where=sizes < LARGEST_VALUE)
    return np.ldexp(np.ones_like(largest), np.frexp(largest)[1].clip(min=0))


def correct_below_saturation(apply: Callable[[Array], Corrected], block: Array) -> Corrected:
    """What `apply` makes of a signal that cannot saturate. The `scale` stays in the signal's own unit."""
    divisor = saturation_divisor(block)
    spectra, scale, trust, status = found = apply(block / divisor)
    return Corrected(spectra, scale * divisor[..., 0], trust, status, **getattr(found, "extra_maps", {}))
