"""Whether results were corrected alike, by the attributes that record their making."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from dsae.analysis.errors import first_run
from dsae.spectra.errors import listed
from dsae.spectra.status import recorded_steps

# The attributes of each result, by its name.
Records = Mapping[str, Mapping[str, Any]]

# What can differ in how results were made, and how to read each from a result's attributes.
_MAKING: dict[str, Callable[[Mapping[str, Any]], str | None]] = {
    "methods": lambda record: first_run(record).get("method"),
    "models": lambda record: first_run(record).get("model_sha256"),
    "steps": lambda record: str(recorded_steps(record)),
    "settings": lambda record: first_run(record).get("settings"),
    "references": lambda record: first_run(record).get("references"),
}


def provenance(attrs: Mapping[str, Any]) -> dict[str, str]:
    """A result's attributes as text. It is empty for a table, whose attributes only say how it was read."""
    return {key: str(value) for key, value in attrs.items()} if attrs.keys() & {"method", "settings"} else {}


def unlike_in(records: Records) -> str | None:
    """The first thing in which the records differ, such as "models", if any."""
    return next((what for what in _MAKING if len(_sorted_by(what, records)) > 1), None)


def unlike_corrections(records: Records, outcome: str) -> list[str]:
    """A caution that says how the results were corrected differently and with what `outcome`, if they were."""
    if (what := unlike_in(records)) is None:
        return []
    one, other, *_ = _sorted_by(what, records)
    return [
        f"The files were corrected with different {what}, which can pass for chemistry: "
        f"{listed(one)} against {listed(other)}. {outcome}. Correct them all in one run."
    ]


def _sorted_by(what: str, records: Records) -> list[list[str]]:
    """The names of the results that have a record, in lists of those that agree in this part of it."""
    kinds = defaultdict(list)
    for name, record in records.items():
        if record:
            kinds[_MAKING[what](record)].append(name)
    return list(kinds.values())
