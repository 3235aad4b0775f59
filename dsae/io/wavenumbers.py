"""Converting the axis that a file stores, or that the user gives, to distinct wavenumbers in cm⁻¹."""

import warnings

import numpy as np
import xarray as xr

from dsae.io.image import Hints, dimension_labels
from dsae.io.units.labels import AXIS_UNITS
from dsae.io.units.other_quantities import sample_spectra
from dsae.spectra.axis import Array, check_axis
from dsae.spectra.errors import InputError, InputWarning, setting

CHANNEL_NUMBERS = "channel numbers"
_PER_CENTIMETRE = {"um": 1e4, "nm": 1e7}
_LOWEST_END = 100  # of an axis in cm⁻¹
_SKIPPED_STEP = (1.5, 2.5)  # in usual steps
# Values at one wavenumber may differ by so many times the change to the next, plus this share of their range.
_CHANGES = 3.0
_SHARE_OF_RANGE = 0.01


def to_wavenumbers(image: xr.DataArray, hints: Hints) -> xr.DataArray:
    """The image on its checked axis. What the user gives replaces what the file says."""
    stated = image.attrs.pop("axis_units", None)
    axis = image["wavenumber"].values
    if hints.wavenumbers is not None:
        given = hints.axis(len(axis))
        if len(given) != len(axis):
            check_axis(given, len(axis))
        if not np.allclose(given, axis):
            _note(
                image, f"{setting('wavenumbers')} is used in place of the file's own axis, {axis[0]:g} to {axis[-1]:g}"
            )
        stated = stated if stated == "cm-1" and np.allclose(given, axis) else None
        axis = given

    units = _checked_units(axis, stated, hints)
    image = _with_distinct_channels(_on_axis(image, axis))
    axis = check_axis(image["wavenumber"].values)
    if units is None:
        _check_plausible(axis)
    elif units != "cm-1":
        _note(image, f"the axis was converted from {units} to cm-1")
        axis = check_axis(_PER_CENTIMETRE[units] / axis)
    return _on_axis(image, axis)


def _on_axis(image: xr.DataArray, axis: Array) -> xr.DataArray:
    is_same = np.array_equal(image.coords.variables["wavenumber"].values, axis)
    return image if is_same else image.assign_coords(wavenumber=dimension_labels(axis))


def axis_to_give(image: xr.DataArray, axis_units: str | None) -> Array:
    """Every channel of a file's axis, for another file: in `axis_units` if those are given, and otherwise in cm⁻¹."""
    axis = image["wavenumber"].values
    units = _checked_units(axis, image.attrs.get("axis_units"), Hints(axis_units=axis_units))
    return _PER_CENTIMETRE[units] / axis if units in _PER_CENTIMETRE and axis_units is None else axis


def _checked_units(axis: Array, stated: str | None, hints: Hints) -> str | None:
    units = hints.axis_units or stated
    is_count = axis[0] in (0, 1) and (np.diff(axis) == 1).all()
    if hints.wavenumbers is None and (stated == CHANNEL_NUMBERS or (is_count and not units)):
        raise InputError(
            f"its axis only numbers the channels: give its two ends, or a file, with {setting('wavenumbers')}"
        )
    if units not in (None, *AXIS_UNITS):
        raise InputError(
            f"its axis is in {units}, which cannot become wavenumbers: "
            f"if the label is wrong, set {setting('axis_units')} to one of {', '.join(AXIS_UNITS)}"
        )
    return units


def _with_distinct_channels(image: xr.DataArray) -> xr.DataArray:
    """Without repeats, and without the channel at zero with which an uncut Fourier transform starts."""
    axis = image["wavenumber"].values
    if not np.isfinite(axis).all() or len(misplaced(axis)):
        return image
    if repeats := len(axis) - len(np.unique(axis)):
        image = _with_repeats_averaged(image)
        _note(image, f"{repeats} of its {len(axis)} wavenumbers repeat the one before, and their values were averaged")
    if axis.min() == 0 and np.count_nonzero(axis == 0) == 1 and axis.max() > _LOWEST_END:
        image = image.isel(wavenumber=slice(1, None) if axis[0] == 0 else slice(-1))
        _note(image, "the channel at 0 was left out")
    return image


def misplaced(axis: Array) -> Array:
    """The channels that are out of order, or else the repeats that stand where a wavenumber is missing."""
    steps = np.diff(axis) * np.sign(axis[-1] - axis[0])
    repeats = np.flatnonzero(steps == 0)
    if (steps < 0).any() or len(repeats) in (0, len(steps)):
        return 1 + np.flatnonzero(steps < 0 if (steps < 0).any() else steps == 0)
    beside = np.pad(steps, 1)
    widest = np.maximum(beside[repeats], beside[repeats + 2]) / np.median(steps[steps > 0])
    are_slips = ((widest > _SKIPPED_STEP[0]) & (widest < _SKIPPED_STEP[1])).all()
    return 1 + repeats if are_slips else repeats[:0]


def _with_repeats_averaged(image: xr.DataArray) -> xr.DataArray:
    """An ordered axis repeats wavenumbers if it was rounded, or joined from two ranges. Missing values do not count."""
    axis = image["wavenumber"].values
    firsts = np.flatnonzero(np.r_[True, np.diff(axis) != 0])
    counts = np.diff(firsts, append=len(axis))
    _check_agreement(image)
    total = known = xr.zeros_like(image.variable[..., firsts])
    for rank in range(counts.max()):
        values = image.variable[..., np.minimum(firsts + rank, len(axis) - 1)]
        counted = values.notnull() & (rank < counts)
        total = total + values.where(counted, 0)
        known = known + counted
    return image[..., firsts].copy(data=(total / known.where(known > 0)).data)


def _check_agreement(image: xr.DataArray) -> None:
    """Spectra that were listed together by wavenumber, with nothing to tell them apart, must not become their mean."""
    rows = sample_spectra(image, chunks=1)
    if not len(rows):
        return
    distinct, firsts, counts = np.unique(np.sort(image["wavenumber"].values), return_index=True, return_counts=True)
    spreads = (np.maximum.reduceat(rows, firsts, axis=1) - np.minimum.reduceat(rows, firsts, axis=1)).mean(axis=0)
    changes = abs(np.diff(np.add.reduceat(rows, firsts, axis=1) / counts, axis=1)).mean(axis=0)
    nearby = np.maximum(np.r_[changes, 0], np.r_[0, changes]).clip(min=changes.mean())
    allowed = _CHANGES * nearby + _SHARE_OF_RANGE * np.ptp(rows, axis=1).mean()
    # Where every wavenumber repeats equally often, only a difference as small as one step's shows rounding.
    if counts.min() == counts.max():
        allowed = counts * changes.mean()
    if spreads.sum() > allowed[counts > 1].sum():
        worst = spreads.argmax()
        raise InputError(
            f"wavenumber {distinct[worst]:g} occurs {counts[worst]} times with different values: "
            "keep one, or add a column of names if they belong to different spectra"
        )


def _check_plausible(axis: Array) -> None:
    if axis.max() < _LOWEST_END or (axis.min() > 2000 and axis.max() > 8000):
        likely = "um" if axis.max() < _LOWEST_END else "nm"
        raise InputError(
            f"its axis runs {axis.min():g}-{axis.max():g}, which looks like {likely.replace('u', 'µ')}, not cm-1: "
            f"if so, set {setting('axis_units', likely)}"
        )


def _note(image: xr.DataArray, message: str) -> None:
    warnings.warn(f"{image.attrs['source']}: {message}", InputWarning, stacklevel=4)
