"""Turning a network's output heads into each spectrum's scale, trust and status."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsae.model.diagnostics import Diagnostics, band_slopes, familiarity
from dsae.model.layout import BACKGROUND, FOREIGN, LOG_ERROR, LOG_SCALE, OPTICS, OTHER_SLIDE
from dsae.model.model_file import Model
from dsae.spectra.arrays import noise_level
from dsae.spectra.axis import Array
from dsae.spectra.blank import coarse_noise, has_bands, is_blank
from dsae.spectra.errors import InputWarning, setting
from dsae.spectra.flaws import Flaws
from dsae.spectra.status import MAPS, Status

HALF_TRUST_ERROR = 0.2  # the expected shape error at which trust is a half
UNFAMILIAR_BELOW = 0.3
_FLAWED_TRUST = 0.1  # the most that a spiked or saturated spectrum gets
# A network that knows halos can take a strongly scattered cell for one. So it must be sure before a spectrum is
# discarded; one that is probably empty keeps its correction, with a low trust.
_EMPTY_BELOW = {"steered2": 0.1, OPTICS: 0.1}
# Coarse or smoothed noise can fool a network, so a spectrum is tested too unless its logit of background is lower.
# Knowing halos makes a network less sure of every cell, and testing half of them would cost more than correcting them.
_SURELY_PRESENT = {"steered": -9.0, "paper": -9.0, "steered2": -3.5, OPTICS: -3.5}
# Noise leaves a spectrum ok if it has bands, its material is surely known, and its error is mostly noise.
_SURELY_KNOWN, _MOST_OVER_NOISE = 0.87, 1.5
_FINER_THAN_COARSE = 1.3  # the noise on the network's grid, over that in means of 8 cm⁻¹
# On a narrow window noise can reach a trust of 0.45, so below this even a short axis is tested for a blank.
_SUSPECT_BELOW = 0.5
# Strongly scattered cells get middling chances of the other slide, so only a higher one counts.
SURELY_OTHER_SLIDE = 0.9
# The share of such spectra that is worth a warning, counting this many more as on the right slide.
_OTHER_SLIDE_SHARE, _OTHER_SLIDE_DOUBT = 0.12, 6

# The fields of `Details` that results hold beside scale, trust and status, and what a report says of each.
MAP_MEANINGS = {
    "other_slide": "The chance that a spectrum is transflection where the model is for transmission, or the reverse.",
}


@dataclass
class Details:
    """Per spectrum, in the leading shape of the input.

    `corrected * scale` estimates the absorbance without scatter. `trust` runs from 0 to 1, and `status` holds
    `Status` values. Background has a scale and trust of 0; invalid input has a NaN scale and a trust of 0.
    `other_slide` is the chance that the spectrum is transflection where the model is for transmission, or the reverse.
    It is NaN for a model that cannot tell. `references` are those of the second pass, or None if there was none.
    """

    scale: Array
    trust: Array
    status: Array
    other_slide: Array
    references: Any = None

    def maps(self) -> dict[str, Array]:
        """The arrays, by their names."""
        return {name: getattr(self, name) for name in (*MAPS, *MAP_MEANINGS)}


def claimed_error(trust: Array) -> Array:
    """The shape error to expect of a spectrum with that trust, up to 1."""
    return (HALF_TRUST_ERROR * np.sqrt(1 / np.clip(trust, 1e-6, 1 - 1e-6) - 1)).clip(max=1)


def are_on_other_slide(chances: Array) -> bool:
    """Whether spectra with these values of `other_slide` are, taken together."""
    return bool((chances > SURELY_OTHER_SLIDE).sum() > _OTHER_SLIDE_SHARE * (len(chances) + _OTHER_SLIDE_DOUBT))


def warn_if_other_slide(model: Model, found: Details) -> None:
    if not are_on_other_slide(found.other_slide[found.status == Status.OK]):
        return
    if model.mirror:
        message = (
            "these spectra look like transmission, and this model is for a reflecting slide: "
            f"if so, use {setting('model', 'general')}"
        )
    else:
        message = (
            "these spectra look like transflection: "
            f"if the slide reflects, as low-e slides do, use {setting('model', 'transflection')}"
        )
    warnings.warn(message, InputWarning, stacklevel=5)


def empty_logit(model: Model) -> float:
    """Above this logit of background, a spectrum needs a correction only if `judge` asks for one."""
    return float(np.log(1 / _EMPTY_BELOW.get(model.architecture["name"], 0.5) - 1))


def judge(
    model: Model,
    diagnostics: Diagnostics,
    flaws: Flaws,
    raw: Array,
    corrected: Array,
    axis: Array,
    valid: Array,
    complete: Callable[[Array], None],
) -> Details:
    """`complete` fills in the corrections and the heads of the spectra of a mask, which a run may have left out."""
    heads, core = diagnostics.heads, model.core
    if model.normalisation:
        looks_empty = heads[:, BACKGROUND] > empty_logit(model)
        empty = _still_empty(looks_empty, diagnostics, flaws, raw, axis)
        if (overruled := looks_empty & ~empty).any():
            complete(overruled)
        scale = np.exp(heads[:, LOG_SCALE]) / model.normalisation["rms"]
        present, native = (1 / (1 + np.exp(heads[:, i].clip(max=60))) for i in (BACKGROUND, FOREIGN))
        # The network's own estimate holds for the chemistry that it was shown, which is never quite nature's.
        error = np.hypot(np.exp(heads[:, LOG_ERROR]), model.error_floor)
        known = present * native
        doubtful = heads[:, BACKGROUND] > _SURELY_PRESENT[model.architecture["name"]]
        if "familiar.basis" in model.tensors:
            known *= familiarity(raw, axis, core, model.tensors)
        trust = known / (1 + (error / HALF_TRUST_ERROR) ** 2)
    else:
        # The published network reports nothing, so its output is checked for the bands of the input.
        measured, drawn = band_slopes(raw, axis, core), band_slopes(corrected, axis, core)
        shared = (measured * drawn).sum(1)
        scale = shared / (drawn**2).sum(1)
        trust = (shared.clip(0) * scale / (measured**2).sum(1)).clip(0, 1)
        looks_empty = (measured.std(1) < noise_level(raw)) & (trust < UNFAMILIAR_BELOW)
        empty = _still_empty(looks_empty, diagnostics, flaws, raw, axis)
        doubtful = valid
    if (tested := doubtful & ~looks_empty & ~flaws.doubtful).any():
        empty[tested] = is_blank(raw[tested], axis, suspected=(trust[tested] < _SUSPECT_BELOW) & model.any_window)
    unfamiliar = trust < UNFAMILIAR_BELOW
    if model.normalisation and (noisy := unfamiliar & ~empty & valid & (known > _SURELY_KNOWN)).any():
        is_mostly_noise = error[noisy] <= _MOST_OVER_NOISE * _noise_share(corrected[noisy], axis)
        unfamiliar[noisy] = ~(is_mostly_noise & has_bands(raw[noisy], axis))
    trust = np.where(flaws.doubtful, trust.clip(max=_FLAWED_TRUST), trust)
    failed = ~(valid & np.isfinite(scale + trust)) | flaws.padded
    status = np.full(len(heads), Status.OK, np.uint8)
    status[unfamiliar | flaws.doubtful] = Status.UNFAMILIAR
    status[empty], scale[empty], trust[empty] = Status.BACKGROUND, 0, 0
    status[failed], scale[failed], trust[failed] = Status.INVALID, np.nan, 0
    other_slide = np.full(len(heads), np.nan, np.float32)
    if heads.shape[1] > OTHER_SLIDE:
        other_slide[~failed] = 1 / (1 + np.exp(-heads[~failed, OTHER_SLIDE]))
    return Details(scale, trust, status, other_slide)


def _still_empty(looks_empty: Array, diagnostics: Diagnostics, flaws: Flaws, raw: Array, axis: Array) -> Array:
    """Those of a mask that have neither a flaw nor clear bands."""
    empty = looks_empty & ~flaws.doubtful
    if (banded := empty & diagnostics.may_have_bands).any():
        empty[banded] = ~has_bands(raw[banded], axis, clearly=True)
    return empty


def _noise_share(corrected: Array, axis: Array) -> Array:
    """The shape error that noise alone gives each spectrum."""
    noise = np.maximum(noise_level(corrected), _FINER_THAN_COARSE * coarse_noise(corrected, axis))
    signal = np.mean(corrected**2, axis=1) - noise**2
    return noise / np.sqrt(signal.clip(1e-12))
