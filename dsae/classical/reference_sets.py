"""Fitting each spectrum with the one of several references that suits it."""

from collections.abc import Callable

import numpy as np

from dsae.classical.fit_arrays import allocate
from dsae.classical.reference import Frame, ReferenceSet
from dsae.spectra.axis import Array, interpolate
from dsae.status import Status


def fit_with_set(
    fit: Callable[[Array, Frame], dict[str, Array]],
    template: dict[str, Array],
    references: ReferenceSet,
    numbers: Array,
    rows: Array,
    frame: Frame,
) -> dict[str, Array]:
    """Run `fit` once for each reference, on the rows whose entry in `numbers` names it. -1 names background."""
    frames = frames_of_set(references, frame)
    results = allocate(template, rows, keep_all=True)
    for number in np.unique(numbers[numbers >= 0]):
        at = np.flatnonzero(numbers == number)
        part = fit(rows[at], frames[number])
        if "clusters" in part:
            # The clusters of each reference are numbered on from those of the last.
            part["clusters"] += (part["clusters"] > 0) * results["clusters"].max()
        for name, values in part.items():
            results[name][at] = values
    results["status"][numbers < 0] = Status.BACKGROUND
    results["coefs"][numbers < 0] = 0
    return results | {"reference_numbers": numbers}


def frames_of_set(references: ReferenceSet, frame: Frame) -> list[Frame]:
    """The frame with each of the references in turn."""
    spectra = interpolate(references.spectra, references.wavenumbers, frame.axis)
    return [frame._replace(reference=values, number=number) for number, values in enumerate(spectra)]
