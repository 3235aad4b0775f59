"""What the `remove` step means for a result's scale, trust and status, and the maps of what it took out."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dsae.inference.no_correction import NoCorrection
from dsae.preprocess.removal_stage import Size, Subtraction
from dsae.preprocess.remove import FEWEST_ALONE, Remove
from dsae.runtime.trust import HALF_TRUST_ERROR, UNFAMILIAR_BELOW
from dsae.spectra.axis import Array
from dsae.status import Status, map_type

_MAP_PREFIX = "removed_"


def size_of(attrs: Mapping[str, Any]) -> Size:
    """How `remove` is to normalise the spectra of a result with these attributes."""
    settings = json.loads(attrs.get("settings", "{}"))
    if attrs.get("method") == NoCorrection.__name__:
        return size_of(json.loads(attrs["corrected_by"])) if "corrected_by" in attrs else Size.UNSCALED
    if "reference" not in settings:
        return Size.AS_BEFORE
    return Size.FIXED if settings.get("scale", True) else Size.UNSCALED


def removal_maps(steps: Iterable[Remove]) -> dict[str, str]:
    """The meaning of each map that these steps add, by its name."""
    return {
        _MAP_PREFIX + name: f"The absorbance of the tallest band of {name.replace('_', ' ')} that was removed"
        for step in steps
        for name in step.names
    }


def learned_compounds(steps: Iterable[Remove]) -> list[str]:
    """What each step with `from_image` learned, in words."""
    return [
        f"{name}: from {count} spectra" if count >= FEWEST_ALONE else f"{name}: as given"
        for step in steps
        if step.from_image
        for name, count in zip(step.names, step.n_alone_, strict=True)
    ]


def with_removal(found: dict[str, Array], removal: Subtraction, is_raw: bool) -> dict[str, Array]:
    """The arrays of a result, with its maps brought up to date. `is_raw` is for a step before descattering.

    A spectrum of the compounds alone becomes background. Of any other, `spectra * scale` stays the absorbance, and
    the trust falls by the error that the step adds.
    """
    details = removal.details
    scale, trust, status = found["scale"], found["trust"], found["status"]
    maps = {}
    for name, amount in zip(removal.names, np.moveaxis(details.amounts, -1, 0), strict=True):
        amount = amount if is_raw or not removal.is_scaled else amount * scale
        earlier = found.get(_MAP_PREFIX + name, np.nan)
        maps[_MAP_PREFIX + name] = np.where(np.isnan(earlier), amount, earlier + np.nan_to_num(amount))

    # A trust is 1 / (1 + x²), where x is the expected error in units of HALF_TRUST_ERROR.
    added = np.nan_to_num(details.error / HALF_TRUST_ERROR) ** 2
    growth = 1 if is_raw else removal.growth**2
    trust = trust / (trust * (1 + added) + growth * (1 - trust))
    doubtful = (status == Status.OK) & (np.fmin(trust, 1 / (1 + added)) < UNFAMILIAR_BELOW)
    maps["scale"] = np.where(details.alone, 0, scale * removal.divisor)
    maps["trust"] = np.where(details.alone, 0 * trust, trust)
    maps["status"] = np.select([details.alone, doubtful], [Status.BACKGROUND, Status.UNFAMILIAR], status)
    found["spectra"][details.alone] = np.nan
    return found | {name: values.astype(map_type(name)) for name, values in maps.items()}
