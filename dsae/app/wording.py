"""The app's words: the labels of its controls, which messages use in place of a command's keys, and counts."""

import logging
import math

from dsae.spectra.errors import InputError

NETWORK = "dsae"
METHODS = {
    NETWORK: "Network",
    "me_emsc": "ME-EMSC",
    "crmiesc": "CRMieSC",
    "rmies_emsc": "RMieS-EMSC",
    "emsc": "EMSC",
    "fringe_emsc": "Fringe EMSC",
}
# The label of the control for each key. These are on the page Open, and say how to read a file.
READING_LABELS = {
    "units": "The values are",
    "axis_units": "The axis is in",
    "layout": "The spectra lie in",
    "variable": "Array, sheet or block",
    "wavenumbers": "First and last wavenumber",
    "pixel_um": "Pixel size (µm)",
}
LABELS = READING_LABELS | {
    "method": "Method",
    "model": "Model",
    "reference": "Reference",
    "keep_vapour": "Water vapour",
    "keep_fringes": "Fringes",
    "postprocess": "Remove",
    "keep_flagged": "Spectra",
    "format": "Format",
    "overwrite": "Replace",
}
THIS_FILE, NO_REFERENCE_CHOICE, LEAVE_IN = "This file", "None", "Leave in"
ALSO_FLAGGED = "Also unfamiliar and not converged"
# What a control calls a value, where that is not the value itself.
_CHOICES = {
    "method": METHODS,
    "reference": {"auto": THIS_FILE, "none": NO_REFERENCE_CHOICE},
    "keep_vapour": {"true": LEAVE_IN},
    "keep_fringes": {"true": LEAVE_IN},
    "keep_flagged": {"true": ALSO_FLAGGED},
    "postprocess": {},
    "overwrite": {},
}
_WAVENUMBERS_FROM = 100  # a value this large is a position, and needs more digits


def as_control(key: str, value: str) -> str | None:
    """The control for a setting, with its choice for the value. None if the app has no such control."""
    if key not in LABELS:
        return None
    choice = _CHOICES[key].get(value) if key in _CHOICES else value.replace("_", " ")
    return f"“{LABELS[key]}: {choice}”" if choice else f"“{LABELS[key]}”"


def asks_how_to_read(message: str) -> bool:
    return any(f"“{label}" in message for label in READING_LABELS.values())


def counted(count: int, one: str, several: str = "") -> str:
    """As "1 file" or "2 files"."""
    return f"{count} {one if count == 1 else several or one + 's'}"


def counted_spectra(count: int) -> str:
    return counted(count, "spectrum", "spectra")


def with_error(value: float, error: float) -> str:
    """As "0.152 ± 0.013", with two digits of the error. An error that is not known is left out."""
    if not math.isfinite(value):
        return "no value"
    if not 0 < error < math.inf:
        return f"{value:.5g}" if abs(value) >= _WAVENUMBERS_FROM else f"{value:.3g}"
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}"


def in_words(error: Exception) -> str:
    if isinstance(error, InputError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "the memory ran out: close other tabs, or start the app with a smaller preview_mb"
    logging.getLogger(__name__).error("The app met an unexpected error", exc_info=error)
    return f"that did not work ({type(error).__name__}: {error}): check the file and the settings"
