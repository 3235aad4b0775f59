"""What a method has decided by itself, in words: the slide, its references, and what else it removes."""

from pathlib import Path

from dsae.app.settings import given_keys, makes_references
from dsae.app.wording import counted
from dsae.prediction.given_references import NO_REFERENCE
from dsae.prediction.method import Method


def decisions(method: Method, ticked: int) -> str:
    """`ticked` is the number of ticked raw files."""
    facts = [_references(method, ticked)]
    if method.network:
        facts.insert(0, "reflecting slide" if method.network.model_.mirror else "transmission")
    survey, choices = method.survey(), method.choices
    for name in ("vapour", "fringes"):
        if getattr(survey, name):
            facts.append(f"{name} removed" if getattr(choices, name) else f"no {name} seen")
    return f"In use: {'; '.join(facts)}."


def _references(method: Method, ticked: int) -> str:
    settings = method.settings
    if not makes_references(settings):
        name = Path(str(settings.reference)).name
        return "no reference" if settings.reference == NO_REFERENCE else f"reference {name}"
    if method.references is None:
        can_use_any = method.network is not None and method.network.model_.has_second_pass
        return f"no reference, since {'too few spectra are ok' if can_use_any else 'this model takes none'}"
    source = counted(ticked, "ticked file") if settings.reference_from else "this file"
    alike = ", read like this one" if settings.reference_from and given_keys(settings) else ""
    return f"{counted(len(method.references.spectra), 'reference')} from {source}{alike}"
