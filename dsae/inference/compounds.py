"""Telling the user of wax or liquid water that a run leaves in the spectra."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from dsae.errors import InputWarning
from dsae.physics.compounds import COMPOUNDS, find_compounds
from dsae.spectra.axis import Array

Steps = Sequence[Mapping[str, Any]]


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


def warn_of_compounds(spectra: Array, axis: Array, sought: Collection[str]) -> None:
    """Warn of those among `sought` that (..., channels) hold. The words are the same for every chunk of an image."""
    for seen in find_compounds(spectra, axis) if sought else ():
        if seen.name in sought:
            ranges = [f"{low:g}-{high:g}" for low, high in seen.ranges if low < axis.max() and high > axis.min()]
            message = (
                f"these spectra have the bands of {seen.description}, which add to the sample's at "
                f"{', '.join(ranges)} cm-1: take them out with the remove step, "
                f"as in 'postprocess=[{{name:remove,compounds:[{seen.name}]}}]'"
            )
            warnings.warn(message, InputWarning, stacklevel=4)
