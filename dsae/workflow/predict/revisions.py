"""The releases in which the results of a method or step changed, so that a batch can tell an outdated result."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from dsae.correction import MOST_TOGETHER
from dsae.model_names import SHIPPED
from dsae.networks import pretrained


class Change(NamedTuple):
    """From this release on, the same settings give other results."""

    release: str
    only_on_uneven_axes: bool = False
    only_above_spectra: int = 0


# By the name of a method, of a step or of a step's method. Add to it whenever results change.
CHANGED_IN: dict[str, tuple[Change, ...]] = {
    "crmiesc": (Change("1.1.0"), Change("1.2.0", only_above_spectra=MOST_TOGETHER)),
    "rmies_emsc": (Change("1.1.0"),),
    "arpls": (Change("1.2.0", only_on_uneven_axes=True),),
    "asls": (Change("1.2.0", only_on_uneven_axes=True),),
    "remove": (Change("2.0.0"),),
    "savgol": (Change("1.2.0", only_on_uneven_axes=True),),
}


def revisions_of(names: Iterable[str], release: str | None = None) -> dict[str, int]:
    """The revision of each method or step, counted from 1, in an earlier release or by default in this code."""

    def is_included(change: Change) -> bool:
        return release is None or _numbers(change.release) <= _numbers(release)

    return {name: 1 + sum(map(is_included, CHANGED_IN.get(name, ()))) for name in names}


def revision_change(then: dict[str, int], now: dict[str, int], on_even_axis: bool, spectra: float) -> str | None:
    """How a method or step in both has changed for a result of so many spectra, as a clause, or None if none has."""
    for name, revision in now.items():
        earlier = then.get(name, revision)
        for change in CHANGED_IN.get(name, ())[earlier - 1 :]:
            if spectra > change.only_above_spectra and not (change.only_on_uneven_axes and on_even_axis):
                return f"it was made with revision {earlier} of {name}, whose results changed in dsae {change.release}"
        if earlier > revision:
            return f"it was made by a newer dsae, with revision {earlier} of {name}"
    return None


def shipped_models() -> dict[str, str]:
    """The name of each shipped model, by its checksum."""
    return {pretrained.pretrained_model(name).checksum(): name for name in SHIPPED}


def _numbers(release: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", release)]
