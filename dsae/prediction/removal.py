"""Wax and water in a result: how the `remove` step changes its scale, trust and status, and warning of any left in."""

import json
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dsae.model.trust import HALF_TRUST_ERROR, UNFAMILIAR_BELOW
from dsae.physics.compounds import COMPOUNDS, find_compounds
from dsae.prediction.no_correction import NoCorrection
from dsae.preprocess.remove import FEWEST_ALONE, Remove, Size, Subtraction
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputWarning, setting
from dsae.spectra.status import Status, map_type

_MAP_PREFIX = "removed_"

Steps = Sequence[Mapping[str, Any]]


def normalising_size(attrs: Mapping[str, Any]) -> Size:
    """How `remove` is to normalise the spectra of a result with these attributes."""
    settings = json.loads(attrs.get("settings", "{}"))
    if attrs.get("method") == NoCorrection.__name__:
        return normalising_size(json.loads(attrs["corrected_by"])) if "corrected_by" in attrs else Size.UNSCALED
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


def compounds_to_seek(preprocess: Steps, postprocess: Steps) -> tuple[str, ...]:
    """The compounds that these parsed steps leave in. None can be sought in a derivative."""
    if any(step.get("derivative") for step in preprocess):
        return ()
    removed = [item for step in (*preprocess, *postprocess) for item in _removed_by(step)]
    # A compound that is given as a spectrum may be either.
    if not all(isinstance(item, str) for item in removed):
        return ()
    return tuple(name for name in COMPOUNDS if name not in removed)


def _removed_by(step: Mapping[str, Any]) -> list[Any]:
    given = step.get("compounds", "paraffin") if step["name"] == "remove" else step.get("interferents") or []
    return given if isinstance(given, list) else [given]


def removal_setting(compound: str) -> str:
    """The setting that removes a compound, for a message."""
    return setting("postprocess", f"'[{{name:remove,compounds:[{compound}]}}]'")


def warn_of_compounds(spectra: Array, axis: Array, sought: Collection[str]) -> None:
    """Warn of those among `sought` that (..., channels) hold. The words are the same for every chunk of an image."""
    for seen in find_compounds(spectra, axis) if sought else ():
        if seen.name in sought:
            ranges = [f"{low:g}-{high:g}" for low, high in seen.ranges if low < axis.max() and high > axis.min()]
            message = (
                f"these spectra have the bands of {seen.description}, which add to the sample's at "
                f"{', '.join(ranges)} cm-1: take them out with {removal_setting(seen.name)}"
            )
            warnings.warn(message, InputWarning, stacklevel=4)
