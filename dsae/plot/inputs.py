"""The spectra to draw: images and results in one form, a sample without background, and principal component scores."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dsae.spectra.arrays import as_rows, random_batches, repair, sampled_rows
from dsae.spectra.axis import Array, check_axis
from dsae.spectra.blank import is_blank
from dsae.spectra.errors import InputError
from dsae.spectra.gaps import usual_channels
from dsae.spectra.status import Status, has_material

MOST_DRAWN = 4096
# A spectrum's grade is 0 if it cannot be drawn.
_DOUBTFUL = 1
_GOOD = 2

_MOST_FITTED = 512  # spectra
_COMPONENTS = 2


class NoSpectraError(InputError):
    """Every spectrum is background or invalid."""


class Drawn(NamedTuple):
    """The same spectra of one or more images, each as (spectrum, wavenumber) in memory, on an ascending axis.

    `numbers` count along the image's rows. With `is_sample` there are more like them, and with `flagged` none is ok.
    """

    images: list[xr.DataArray]
    numbers: Array
    is_sample: bool
    flagged: bool

    @property
    def tally(self) -> str:
        """The number of spectra, as text for a legend."""
        sampled = ", sampled" if self.is_sample else ""
        flagged = ", all flagged" if self.flagged else ""
        return f"n = {len(self.numbers):,}{sampled}{flagged}"


def as_image(data: Any, wavenumbers: ArrayLike | None = None) -> xr.DataArray:
    """Convert spectra or a result to the form that `dsae.read` returns, without computing anything.

    The channels come last, and a result's maps are coordinates.
    """
    if isinstance(data, xr.Dataset) and "spectra" in data:
        maps = [name for name, values in data.data_vars.items() if "wavenumber" not in values.dims]
        data = data.set_coords(maps)["spectra"].assign_attrs(data.attrs)
    if wavenumbers is not None and not isinstance(data, xr.DataArray):
        rows = as_rows(data)[0]
        data = xr.DataArray(rows, {"wavenumber": check_axis(wavenumbers, rows.shape[1])}, ("spectrum", "wavenumber"))
    if not isinstance(data, xr.DataArray) or "wavenumber" not in data.indexes:
        raise InputError(
            f"a {type(data).__name__} without wavenumbers cannot be drawn: pass what dsae.read or dsae.correct returns"
        )
    check_axis(data["wavenumber"].values)
    if data.ndim == 1:
        data = data.expand_dims("spectrum")
    return data.transpose(*[name for name in ("y", "x") if name in data.dims], ..., "wavenumber")


def named(data: Any) -> list[tuple[str, Any]]:
    """The items of a mapping by its keys, those of a list by their files, and a single one without a name."""
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        items = [(str(name), each) for name, each in data.items()]
    elif isinstance(data, list | tuple) and all(isinstance(each, xr.DataArray | xr.Dataset) for each in data):
        items = [(Path(each.attrs.get("source", str(i))).stem, each) for i, each in enumerate(data, 1)]
    else:
        items = [("", data)]
    if not items:
        raise InputError("there is nothing to draw: pass what dsae.read or dsae.correct returns")
    return items


def by_name(data: Any, wavenumbers: ArrayLike | None = None) -> list[tuple[str, xr.DataArray]]:
    """Each of the `named` items as an image."""
    return [(name, as_image(each, wavenumbers)) for name, each in named(data)]


def draw_sample(images: Sequence[xr.DataArray], most: int = MOST_DRAWN) -> Drawn:
    """Up to `most` spectra with the status ok in every image, always the same ones. Only those are held in memory.

    Spectra without a status are tested for being blank. If none is ok the flagged ones are taken, and if all seem
    blank, those.
    """
    shape = images[0].shape[:-1]
    statuses = [_per_spectrum(image["status"], image) for image in images if "status" in image.coords]
    candidates = np.arange(np.prod(shape))
    if known := [status.values.ravel() for status in statuses if not status.chunks]:
        ok = np.all(np.equal(known, Status.OK), axis=0)
        candidates = candidates[ok if ok.any() else has_material(known).all(0)]

    batches = []
    grades = np.empty(0, int)
    numbers = np.empty(0, int)
    for batch in random_batches(candidates[:, None]):
        batches.append(_picked(images, batch[:, 0]))
        grades = np.r_[grades, _grades(batches[-1])]
        numbers = np.r_[numbers, batch[:, 0]]
        if (grades == _GOOD).sum() >= most:
            break
    if not grades.any():
        raise NoSpectraError("every spectrum is background or invalid, so there is nothing to draw: check the file")

    best = np.flatnonzero(grades == grades.max())
    kept = sampled_rows(best[np.argsort(numbers[best]), None], most)[:, 0]
    chosen = [xr.concat(parts, "spectrum").isel(spectrum=kept) for parts in zip(*batches, strict=True)]
    is_sample = len(kept) < len(best) or len(numbers) < len(candidates)
    return Drawn(chosen, numbers[kept], is_sample, bool(statuses and grades.max() < _GOOD))


def holds_material(rows: Array, axis: Array) -> Array:
    """For (spectra, channels) without a status, whether each is usable and no blank."""
    channels = usual_channels(rows, axis)
    rows, valid = repair(rows[:, channels], axis[channels])
    return valid & ~is_blank(rows, axis[channels])


def _grades(images: Sequence[xr.DataArray]) -> Array:
    valid = np.all([np.isfinite(image.values).any(1) for image in images], axis=0)
    if statuses := [_per_spectrum(image["status"], image).values for image in images if "status" in image.coords]:
        valid &= has_material(statuses).all(0)
        good = np.all(np.equal(statuses, Status.OK), axis=0)
    else:
        good = holds_material(images[0].values, images[0]["wavenumber"].values)
    return valid * np.where(good, _GOOD, _DOUBTFUL)


def _per_spectrum(values: xr.DataArray, image: xr.DataArray) -> xr.Variable:
    return values.variable.set_dims({name: image.sizes[name] for name in image.dims[:-1]})


def _picked(images: Sequence[xr.DataArray], numbers: Array) -> list[xr.DataArray]:
    """Load the spectra of these numbers from each image. Gaps are bridged, and an invalid spectrum is all NaN."""
    picked = []
    for image in images:
        places = np.unravel_index(numbers, image.shape[:-1])
        indexers = {name: xr.Variable("picked", at) for name, at in zip(image.dims[:-1], places, strict=True)}
        picked.append(image.drop_vars(list(indexers), errors="ignore").isel(indexers).rename(picked="spectrum"))
    if any(image.chunks for image in picked):
        import dask

        # Together, so that a lazy result and its input are read and corrected once.
        picked = list(dask.compute(*picked))
    return [_repaired(image.sortby("wavenumber")) for image in picked]


def _repaired(image: xr.DataArray) -> xr.DataArray:
    axis = image["wavenumber"].values
    rows = as_rows(image.values)[0]
    result = np.full(rows.shape, np.nan, rows.dtype)
    channels = usual_channels(rows, axis)
    mended, valid = repair(rows[:, channels], axis[channels])
    result[np.ix_(valid, channels)] = mended[valid]
    return image.copy(data=result)


class Scores(NamedTuple):
    """Two principal component scores. `values` are (spectra, 2), and `labels` give each one's share of the variance."""

    values: Array
    labels: list[str]

    @classmethod
    def fit(cls, rows: Array) -> "Scores":
        """Compute the scores of (spectra, channels), leaving out the channels that any spectrum lacks."""
        rows = rows[:, np.isfinite(rows).all(0)].astype(float)
        fitted = sampled_rows(rows, _MOST_FITTED)
        centred = rows - fitted.mean(0)
        loadings = np.linalg.svd(fitted - fitted.mean(0), full_matrices=False).Vh[:_COMPONENTS]
        # The largest value of each is positive, as in an analysis or a study.
        loadings *= np.sign(np.take_along_axis(loadings, abs(loadings).argmax(1)[:, None], axis=1))
        values = np.pad(centred @ loadings.T, ((0, 0), (0, _COMPONENTS - len(loadings))))
        shares = values.var(0) / (centred.var(0).sum() or 1)
        return cls(values, [f"PC{number} ({100 * share:.1f} %)" for number, share in enumerate(shares, 1)])
