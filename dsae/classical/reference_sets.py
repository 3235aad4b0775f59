"""Fitting spectra in parts: each on its own channels, and with the one of several references that suits it."""

from collections.abc import Callable, Iterable

from dsae.classical.fit_arrays import allocate
from dsae.classical.reference import Frame, ReferenceSet
from dsae.errors import InputError
from dsae.spectra.axis import Array, interpolate


def fit_in_parts(
    fit: Callable[[Array, Frame], dict[str, Array]],
    template: dict[str, Array],
    parts: Iterable[tuple[Array, Frame]],
    rows: Array,
) -> dict[str, Array]:
    """Run `fit` for each part: the numbers of some rows, with their frame. Rows that are in none come out invalid."""
    results = allocate(template, rows, keep_all=True)
    for at, frame in parts:
        try:
            part = fit(rows[at], frame)
        except InputError:
            # The settings suit the template's frame, so it is this part's gaps that rule out a fit.
            continue
        if "clusters" in part:
            # The clusters of each part are numbered on from those of the last.
            part["clusters"] += (part["clusters"] > 0) * results["clusters"].max()
        for name, values in part.items():
            results[name][at] = values
    return results


def frames_of_set(references: ReferenceSet, frame: Frame) -> list[Frame]:
    """The frame with each of the references in turn."""
    spectra = interpolate(references.spectra, references.wavenumbers, frame.axis)
    return [frame._replace(reference=values, number=number) for number, values in enumerate(spectra)]
