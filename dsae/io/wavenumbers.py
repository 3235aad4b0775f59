"""From the axis that a file stores, or that the user gives, to wavenumbers in cm⁻¹."""

import warnings

import numpy as np
import xarray as xr

from dsae.axis import Array, check_axis
from dsae.errors import InputError, InputWarning
from dsae.io.image import Hints
from dsae.io.labels import AXIS_UNITS

CHANNEL_NUMBERS = "channel numbers"
_PER_CENTIMETRE = {"um": 1e4, "nm": 1e7}


def to_wavenumbers(image: xr.DataArray, hints: Hints) -> xr.DataArray:
    """The image on its checked axis. What the user gives replaces what the file says."""
    stated = image.attrs.pop("axis_units", None)
    axis = image["wavenumber"].values
    if hints.wavenumbers is not None:
        given = check_axis(hints.axis(len(axis)), len(axis))
        if not np.allclose(given, axis):
            _note(image, f"wavenumbers= is used in place of the file's own axis, {axis[0]:g} to {axis[-1]:g}")
        stated = stated if stated == "cm-1" and np.allclose(given, axis) else None
        axis = given
    elif stated == CHANNEL_NUMBERS or (not (stated or hints.axis_units) and _counts(axis)):
        raise InputError("its axis only numbers the channels: give wavenumbers=FILE or wavenumbers=[first,last]")

    units = hints.axis_units or stated
    if units not in (None, *AXIS_UNITS):
        raise InputError(
            f"its axis is in {units}, which cannot become wavenumbers: "
            f"if the label is wrong, set axis_units= to one of {', '.join(AXIS_UNITS)}"
        )
    axis = check_axis(axis)
    if units is None:
        _check_plausible(axis)
    elif units != "cm-1":
        _note(image, f"the axis was converted from {units} to cm-1")
        axis = check_axis(_PER_CENTIMETRE[units] / axis)
    return image.assign_coords(wavenumber=axis)


def _counts(axis: Array) -> bool:
    return axis[0] in (0, 1) and bool((np.diff(axis) == 1).all())


def _check_plausible(axis: Array) -> None:
    if axis.max() < 100 or (axis.min() > 2000 and axis.max() > 8000):
        likely = "um" if axis.max() < 100 else "nm"
        raise InputError(
            f"its axis runs {axis.min():g}-{axis.max():g}, which looks like {likely.replace('u', 'µ')}, not cm-1: "
            f"if so, set axis_units={likely}"
        )


def _note(image: xr.DataArray, message: str) -> None:
    warnings.warn(f"{image.attrs['source']}: {message}", InputWarning, stacklevel=4)
