"""What a result records about its spectra: their status, the per-pixel maps, and the steps that they underwent."""

import json
from collections.abc import Mapping
from contextlib import suppress
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

# What every result holds for each spectrum, beside the spectrum itself.
MAPS = ("scale", "trust", "status")
# The attribute in which a result declares any other maps: a JSON table of what each means, by its name.
EXTRA_MAPS = "extra_maps"

# The keys of a result's settings that hold steps, in the order in which they ran.
STEP_LISTS = ("preprocess", "model_preprocess", "postprocess")
# A label of each spectrum of a derivative. Unlike an attribute, it is kept in a table and by `result.spectra`.
DERIVATIVE_LABEL = "derivative_order"


class Status(IntEnum):
    """The values of every `status` array. They are stored in result files, so they never change."""

    OK = 0
    BACKGROUND = 1
    INVALID = 2
    NOT_CONVERGED = 3
    UNFAMILIAR = 4

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


def has_material(status: ArrayLike) -> np.ndarray:
    """True where there is a corrected spectrum, reliable or not."""
    return ~np.isin(status, [Status.BACKGROUND, Status.INVALID])


def declared_maps(result: Any) -> dict[str, str]:
    """The meaning of each map that a Dataset, or a result that was read, declares and holds beside `MAPS`."""
    held = {*result.coords, *getattr(result, "data_vars", ())} - {*MAPS, *result.dims, "spectra"}
    # The attribute may come from a file, and be anything.
    with suppress(KeyError, ValueError, TypeError, AttributeError):
        return {name: str(meaning) for name, meaning in json.loads(result.attrs[EXTRA_MAPS]).items() if name in held}
    return {}


def map_type(name: str) -> type:
    """The type in which a result holds the map of that name."""
    return np.uint8 if name == "status" else np.float32


def recorded_steps(attrs: Mapping[Any, Any]) -> list[dict[str, Any]]:
    """List the steps in a result's attributes in the order in which they ran, with those of earlier runs."""
    # Another program's file may have any attribute of these names.
    with suppress(KeyError, ValueError, TypeError, AttributeError):
        settings = json.loads(attrs["settings"])
        earlier = recorded_steps(json.loads(attrs.get("corrected_by", "{}")))
        return earlier + [dict(step) for key in STEP_LISTS for step in settings.get(key) or ()]
    return []


def derivative_in(steps: list[dict[str, Any]]) -> int:
    """Give the order of the derivative that these steps take together, or 0 for none."""
    return sum(step.get("derivative") or 0 for step in steps)


def derivative_order(spectra: Any) -> int:
    """Give the order of the derivative that an image or a result is known to be. It is 0 for a plain array."""
    if DERIVATIVE_LABEL in getattr(spectra, "coords", ()):
        return int(np.nanmax(spectra[DERIVATIVE_LABEL].values, initial=0))
    return derivative_in(recorded_steps(getattr(spectra, "attrs", {})))
