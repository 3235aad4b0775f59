"""Resampling EMSC's interferents and analytes, given by name or on an axis of their own, onto the data's axis."""

from typing import Any

import numpy as np

from dsae.errors import InputError
from dsae.physics.bands import reference_spectrum
from dsae.spectra.axis import Array, check_axis, covered, interpolate

CONSTITUENTS = ("interferents", "analytes")
_LOWEST_WAVENUMBER = 10  # cm⁻¹


def is_plain(given: Any) -> bool:
    """Whether these are bare values, or none, and so lie on the corrector's own axis."""
    if isinstance(given, str) or _own_axis(given):
        return False
    if isinstance(given, np.ndarray):
        return given.dtype.kind != "U"
    if isinstance(given, list | tuple):
        return all(isinstance(item, float) or is_plain(item) for item in given)
    return True


def count_spectra(given: Any) -> int:
    """How many spectra there are, in any of the forms."""
    if isinstance(given, str):
        return 1
    if own := _own_axis(given):
        return own[1].size // own[1].shape[-1]
    if not is_plain(given):
        return sum(map(count_spectra, given))
    return 0 if given is None or not np.size(given) else len(np.atleast_2d(given))


def on_axis(given: Any, axis: Array, name: str) -> Array:
    """(spectra, channels) from built-in names, (wavenumbers, values), what `dsae.read` returns, or a list of those."""
    if isinstance(given, str):
        return reference_spectrum(given, axis)[None]
    if own := _own_axis(given):
        wavenumbers = check_axis(own[0], own[1].shape[-1])
        if len(missing := axis[~covered(np.sort(wavenumbers), axis)]):
            raise InputError(
                f"one of the {name} lacks {len(missing)} channels of the spectra, between {missing.min():.0f} and "
                f"{missing.max():.0f} cm-1: crop the spectra first"
            )
        rows = interpolate(own[1].reshape(-1, len(wavenumbers)), wavenumbers, axis)
        if not np.isfinite(rows).all():
            raise InputError(f"one of the {name} holds NaN: give complete absorbance spectra")
        return rows
    if is_plain(given):
        raise InputError(f"the {name} mix bare values with other forms: give those as (wavenumbers, values)")
    return np.vstack([on_axis(item, axis, name) for item in given])


def _own_axis(given: Any) -> tuple[Array, Array] | None:
    if "spectra" in getattr(given, "data_vars", ()):
        given = given["spectra"]
    if "wavenumber" in getattr(given, "dims", ()):
        return given["wavenumber"].values, given.transpose(..., "wavenumber").values
    if not (isinstance(given, tuple) and len(given) == 2 and is_plain(list(given))):
        return None
    # A tuple may also be two bare spectra. No absorbance is as high as a wavenumber throughout.
    first, second = (np.asarray(item, float) for item in given)
    return (first, second) if first.ndim == 1 and first.min() > _LOWEST_WAVENUMBER else None
