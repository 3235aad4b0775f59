"""The fitting that the EMSC family shares: least squares, the size of bands, and fitting spectra in parts.

Spectra are rows on an ascending axis.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np

from dsae.classical.reference import Frame, ReferenceSet
from dsae.spectra.axis import Array, interpolate
from dsae.spectra.errors import InputError
from dsae.spectra.status import Status

_SMALLEST_NORM = 1e-150  # its square is still a float64
_RANK_TOLERANCE = 1e-14
_LEAST_DETERMINANT = 1e-8  # of a normal matrix with a unit diagonal, above which its terms are independent

_BIN = 22.0  # cm⁻¹, about half the width of a band
_FEWEST_BINS = 4

# Valid float64 spectra on a frame → "corrected", "residuals", "coefs" with the scaling first, and any other details.
Solver = Callable[[Array], dict[str, Array]]

PER_CHANNEL = ("corrected", "residuals")


def polynomials(axis: Array, order: int | None) -> Array:
    """(order + 1, channels) powers of a variable that runs from -1 to 1 across the whole axis."""
    x = (2 * axis - axis[0] - axis[-1]) / (axis[-1] - axis[0])
    return x ** np.arange(0 if order is None else order + 1)[:, None]


def fit_each(models: Array, spectra: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """Least squares with a model per spectrum: (spectra, terms, channels) → coefficients, residuals."""
    weighted = models if weights is None else models * weights**2
    coefs, fitted = solve_each(weighted @ models.transpose(0, 2, 1), weighted @ spectra[..., None], models)
    return coefs, np.subtract(spectra, fitted, out=fitted)


def solve_each(normal: Array, projections: Array, models: Array) -> tuple[Array, Array]:
    """The coefficients and the fits, given the normal equations: (spectra, terms, terms) and (spectra, terms, 1)."""
    sound = np.isfinite(normal).all((1, 2))
    # Terms of unit length make the tolerance mean the same for all of them.
    norms = np.sqrt(np.einsum("sii->si", normal)).clip(_SMALLEST_NORM)[..., None]
    normal = np.where(sound[:, None, None], normal / norms / norms.transpose(0, 2, 1), 0)
    coefs = _inverses(normal) @ (projections / norms) / norms
    return coefs[..., 0], (coefs.transpose(0, 2, 1).astype(models.dtype) @ models)[:, 0]


def _inverses(normal: Array) -> Array:
    """Invert each matrix. The slow pseudo-inverse is used only for those that may be singular."""
    regular = np.linalg.det(normal) > _LEAST_DETERMINANT
    if regular.all():
        return np.linalg.inv(normal)
    inverses = np.linalg.pinv(normal, _RANK_TOLERANCE, hermitian=True)
    inverses[regular] = np.linalg.inv(normal[regular])
    return inverses


@lru_cache(8)
def _bin_width(wavenumbers: bytes) -> int:
    """The number of channels in a bin. The axis is given as bytes, so that the answer can be cached."""
    axis = np.frombuffer(wavenumbers)
    wanted = round(_BIN / np.median(np.diff(axis)))
    widest = max(1, len(axis) // _FEWEST_BINS)
    return int(np.clip(wanted, 1, widest))


def binned(rows: Array, axis: Array) -> Array:
    width = _bin_width(np.asarray(axis, float).tobytes())
    count = len(axis) // width
    return rows[:, : count * width].reshape(len(rows), count, width) @ np.ones(width, rows.dtype)


def band_size(rows: Array, axis: Array) -> Array:
    """The RMS of the second differences between bins."""
    bends = np.diff(binned(rows, axis), 2)
    return np.sqrt(np.vecdot(bends, bends) / bends.shape[1])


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
