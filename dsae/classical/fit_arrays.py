"""Allocating the arrays in which a classical corrector gathers the fits of all its spectra."""

from collections.abc import Callable

import numpy as np

from dsae.classical.reference import Frame
from dsae.spectra.axis import Array
from dsae.status import Status

# Valid float64 spectra on a frame → "corrected", "residuals", "coefs" with the scaling first, and any other details.
Solver = Callable[[Array], dict[str, Array]]

PER_CHANNEL = ("corrected", "residuals")


def empty_fit(solve: Solver, frame: Frame) -> dict[str, Array]:
    """The result for no spectra, which shows its names and shapes."""
    return solve(np.empty((0, len(frame.axis))))


def allocate(template: dict[str, Array], rows: Array, keep_all: bool) -> dict[str, Array]:
    """Arrays for all rows, filled as for an invalid spectrum."""
    if not keep_all:
        return {"corrected": np.full(rows.shape, np.nan, rows.dtype)}
    results = {"status": np.full(len(rows), Status.INVALID, np.uint8)}
    for name, empty in template.items():
        if name in PER_CHANNEL:
            results[name] = np.full(rows.shape, np.nan, rows.dtype)
        elif name != "status":
            nothing = np.nan if empty.dtype.kind == "f" else 0
            results[name] = np.full((len(rows), *empty.shape[1:]), nothing, empty.dtype)
    return results
