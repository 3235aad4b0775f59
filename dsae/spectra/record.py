"""What a result records about its own spectra: the steps that they underwent, and whether they are a derivative."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

# The keys of a result's settings that hold steps, in the order in which they ran.
STEP_LISTS = ("preprocess", "model_preprocess", "postprocess")
# A label of each spectrum of a derivative. Unlike an attribute, it is kept in a table and by `result.spectra`.
DERIVATIVE_LABEL = "derivative_order"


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
