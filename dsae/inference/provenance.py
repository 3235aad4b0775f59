"""Provenance: the attributes that say how a result was made."""

import hashlib
import json
from typing import Any

import numpy as np
import xarray as xr

from dsae.classical.reference import on_own_axis
from dsae.correction import Plan
from dsae.io.result import without_folders
from dsae.status import Status
from dsae.version import __version__

_PASSED_ON = ("source", "origin", "stored_units", "units_reason", "technique")
_LONGEST_LIST = 20


def provenance(image: xr.DataArray, method: str, plan: Plan, steps: dict[str, Any]) -> dict[str, Any]:
    """Where the image came from and how its units were decided, then the corrector and the steps."""
    attrs = {name: value for name, value in image.attrs.items() if name in _PASSED_ON}
    attrs |= {"units": "absorbance", "dsae_version": __version__, "method": method} | without_folders(plan.attrs)
    attrs["settings"] = json.dumps(_summary(plan.settings | steps))
    attrs["status_codes"] = ", ".join(f"{status.value} {status.label}" for status in Status)
    return attrs


def _summary(value: Any) -> Any:
    """Settings as JSON can hold them, with a digest in place of each spectrum."""
    if isinstance(value, dict):
        return {name: _summary(item) for name, item in value.items()}
    if isinstance(value, xr.DataArray):
        value = on_own_axis(value)
    if isinstance(value, list | tuple | np.ndarray):
        if len(value) > _LONGEST_LIST and not isinstance(value[0], dict):
            return "sha256:" + hashlib.sha256(np.array(value, float).tobytes()).hexdigest()[:16]
        return [_summary(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__name__", type(value).__name__)
