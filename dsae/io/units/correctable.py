"""What a correction must know of how its input was measured, and refusing spectra that it cannot correct."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from dsae.correction import Corrected
from dsae.errors import InputError, InputWarning
from dsae.io.units.decision import ASK, GIVEN, GUESSED_FOR, check_not_derivative
from dsae.io.units.labels import ATR, DIFFUSE, PHOTOTHERMAL, SPECULAR
from dsae.io.units.sample import sample_spectra, with_bands
from dsae.spectra.arrays import LARGEST_VALUE
from dsae.spectra.axis import Array, check_resolution
from dsae.spectra.record import derivative_order
from dsae.status import Status

_SPECTRA = 64  # few, since a derivative shows in blank pixels too


def check_correctable(image: xr.DataArray) -> None:
    """Raise `InputError` for derivative spectra, and for an axis too coarse to show the shape of a band.

    The image is (..., wavenumber), on a checked axis. Values that `units=` vouched for, or that `dsae.read` has judged
    and are still on disk, are not looked at.
    """
    axis = np.sort(image["wavenumber"].values)
    check_resolution(axis)
    if derivative_order(image):
        raise InputError(
            "it is a derivative by its own record, and scatter correction needs absorbance: give raw spectra"
        )
    if image.attrs.get("units_reason", "").startswith(GIVEN) or (image.chunks and "units_reason" in image.attrs):
        return
    sample = sample_spectra(image, chunks=1, most=_SPECTRA)
    if len(sample):
        check_not_derivative(with_bands(sample, axis), axis)


def check_technique(image: xr.DataArray) -> None:
    """Raise `InputError` if the file names a technique that the networks were not trained for.

    `units=` outranks this label as it does any other, and then there is only a warning.
    """
    technique = image.attrs.get("technique")
    if technique not in (ATR, SPECULAR, DIFFUSE):
        return
    cause = (
        f"it is labelled as measured by {technique}, and the networks would distort its bands, "
        "since they are trained for transmission and transflection"
    )
    if image.attrs.get("units_reason", "").startswith(GIVEN):
        warnings.warn(f"{cause}. It is corrected only because units= was given", InputWarning, stacklevel=3)
        return
    units = image.attrs.get("stored_units", "absorbance")
    raise InputError(f"{cause}: use method=emsc reference=mean, or set units={units} if the label is wrong")


def check_guessed_units(image: xr.DataArray, status: Any) -> None:
    """Raise `InputError` if the units are a weak guess, and the correction marked no spectrum ok.

    Spectra that are read in the wrong units do not come out ok. A part of a file says too little, and is not judged.
    A Dask `status` is computed until a chunk has a spectrum that is ok.
    """
    if image.attrs.get(GUESSED_FOR) != status.size:
        return
    seen: set[int] = set()
    for part in [status] if isinstance(status, np.ndarray) else status.blocks.ravel():
        seen.update(np.unique(np.asarray(part)).tolist())
        if Status.OK in seen:
            return
    if seen != {Status.INVALID}:
        guess = image.attrs["stored_units"]
        raise InputError(f"it does not say its units, and no spectrum comes out ok if they are {guess}: {ASK}")


def can_saturate(image: xr.DataArray) -> bool:
    """Whether the values are absorbance itself. A signal that is proportional to it, in any unit, can have any size."""
    return image.attrs.get("technique") != PHOTOTHERMAL


def saturation_divisor(block: Array) -> Array:
    """For each spectrum of (..., channels), the power of two that brings it below 1, where nothing looks saturated."""
    sizes = abs(block)
    largest = sizes.max(axis=-1, keepdims=True, initial=0, where=sizes < LARGEST_VALUE)
    return np.ldexp(np.ones_like(largest), np.frexp(largest)[1].clip(min=0))


def correct_below_saturation(apply: Callable[[Array], Corrected], block: Array) -> Corrected:
    """What `apply` makes of a signal that cannot saturate. The `scale` stays in the signal's own unit."""
    divisor = saturation_divisor(block)
    spectra, scale, trust, status = found = apply(block / divisor)
    return Corrected(spectra, scale * divisor[..., 0], trust, status, **getattr(found, "extra_maps", {}))
