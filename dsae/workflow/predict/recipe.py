"""The checksum of all that decides a batch's results besides its inputs: the settings, the steps and the model."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from dsae.classical.reference import AUTO
from dsae.settings.commands import PredictSettings
from dsae.settings.conf import Values
from dsae.settings.keys import Role
from dsae.system.digests import short_digest
from dsae.workflow.predict.revisions import revisions_of

# The format of released manifests: the keys whose values every checksum holds, in their order, and those that it
# covers in another way. The first list may not change. A later setting counts by its role.
_RELEASED_KEYS = ("method", "mat_layout", "units", "axis_units", "variable", "wavenumbers", "layout")
_STEP_KEYS = ("keep_vapour", "keep_fringes", "preprocess", "postprocess")
_COVERED_KEYS = (*_RELEASED_KEYS, *_STEP_KEYS, "input", "model", "reference", "precision")


@dataclass(frozen=True)
class Recipe:
    """`model` is a checksum, or empty if no model is used. `reference` is None for the network.

    `references` is the checksum of those that the network uses or has made, if any.
    """

    settings: PredictSettings
    steps: tuple[list[dict[str, Any]], ...]
    model: str
    reference: Any
    references: str = ""

    @cached_property
    def digest(self) -> str:
        keys = self._released_keys() | self._later_keys()
        if isinstance(keys["wavenumbers"], str):
            # The file may move, and its content is stamped with each input's.
            keys["wavenumbers"] = "a file"
        if self.reference is None:
            keys["precision"] = self.settings.precision
        if self.references:
            keys["references"] = self.references
        return short_digest(json.dumps([self._corrector(), self.steps, keys], sort_keys=True))

    def first_release_digest(self, source: Path) -> str:
        """Release 1.0.0 had one checksum for the settings and for the input's size and date."""
        settings = json.dumps([self._corrector(), self.steps, *self._released_keys().values()])
        state = source.stat()
        return short_digest(f"{settings} {state.st_size} {state.st_mtime_ns}")

    def revisions(self, release: str | None = None) -> dict[str, int]:
        """Of the method and the steps, in an earlier release or by default in this code."""
        steps = [step[key] for steps in self.steps for step in steps for key in ("name", "method") if key in step]
        return revisions_of([self.settings.method.name, *steps], release)

    def _released_keys(self) -> Values:
        values = self.settings.as_dict() | {"method": self.settings.method.as_recorded()}
        return {key: values[key] for key in _RELEASED_KEYS}

    def _later_keys(self) -> Values:
        """One that is at its default does not count, so that results from before it existed are still known."""
        changed = self.settings.changes()
        later = (key for key in changed if key not in _COVERED_KEYS)
        return {key: changed[key] for key in later if Role.NEUTRAL not in self.settings.key(key).roles}

    def _corrector(self) -> Any:
        if self.reference is None:
            return self.model
        return [AUTO, self.model] if self.model else self.reference
