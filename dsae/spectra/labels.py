"""Labelled spectra in xarray: the attributes of a result's variables, and methods that take and give such spectra."""

import copy
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from dsae.spectra.arrays import channels_last
from dsae.spectra.axis import LEAST_AXIS_START, Array
from dsae.spectra.errors import InputError
from dsae.spectra.status import DERIVATIVE_LABEL, MAPS, Status, derivative_order

Method = TypeVar("Method", bound=Callable[..., Any])

_CHANNELS = "wavenumber"
# By the CF conventions, which xarray's plots follow.
_ATTRS: dict[str, dict[str, Any]] = {
    "spectra": {"units": "absorbance"},
    "scale": {"long_name": "Amount of material", "units": "1"},
    "trust": {"long_name": "Trust", "units": "1"},
    "other_slide": {"long_name": "Chance of the other kind of slide", "units": "1"},
    "status": {
        "long_name": "Status",
        "flag_values": [status.value for status in Status],
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    },
    "gain": {"long_name": "Gain", "units": "1"},
    _CHANNELS: {"long_name": "Wavenumber", "units": "cm-1"},
}
# The fields of `details` and of an explanation that have a value for each channel.
_PER_CHANNEL = ("residuals", "baseline", "gain", "dispersion")
_NAME_ROUNDING = 0.5  # cm⁻¹


def variable_attrs(name: str) -> dict[str, Any]:
    """Those of one of a result's variables. They are empty for any other name."""
    return copy.deepcopy(_ATTRS.get(name, {}))


def _is_labelled(spectra: Any) -> bool:
    # A sparse matrix has `coords` too.
    return hasattr(spectra, "dims") and _CHANNELS in spectra.coords


def labelled_axis(spectra: Any) -> Array | None:
    """The wavenumbers of labelled spectra, or those that name the columns of a table."""
    if _is_labelled(spectra):
        return np.asarray(spectra[_CHANNELS].values)
    try:
        columns = np.array(list(getattr(spectra, "columns", ())), float)
    except (TypeError, ValueError):
        return None
    return columns if columns.ndim == 1 and len(columns) and columns.min() > LEAST_AXIS_START else None


def check_channel_order(spectra: Any, wavenumbers: Any) -> None:
    """Refuse spectra whose labels are these wavenumbers in another order, as their channels would be mixed up."""
    own = labelled_axis(spectra)
    if own is None or np.shape(wavenumbers) != own.shape:
        return
    are_same_channels = np.allclose(np.sort(own), np.sort(wavenumbers), 0, _NAME_ROUNDING)
    if are_same_channels and not np.allclose(own, wavenumbers, 0, _NAME_ROUNDING):
        raise InputError("the spectra are labelled with these wavenumbers in another order: give both in one order")


def takes_labels(method: Method) -> Method:
    """Let an estimator's method of (..., channels) take labelled spectra, and then give its results their labels.

    The spectra bring their axis. A caller that gives `wavenumbers` too gets plain arrays.
    """
    takes_axis = "wavenumbers" in method.__annotations__

    @wraps(method)
    def with_labels(self: Any, spectra: Any, *arguments: Any, **options: Any) -> Any:
        given_axis = arguments[0] if takes_axis and arguments else options.get("wavenumbers")
        if not _is_labelled(spectra) or given_axis is not None:
            check_channel_order(spectra, self.wavenumbers if given_axis is None else given_axis)
            return method(self, spectra, *arguments, **options)
        image = channels_last(spectra)
        axis = image[_CHANNELS].values
        if takes_axis:
            options.pop("wavenumbers", None)
            found = method(self, image.values, axis, *arguments[1:], **options)
        else:
            found = method(_on_axis(self, axis), image.values, *arguments, **options)
        like = image.isel({_CHANNELS: self._channels_out()})
        if order := getattr(self, "derivative", 0):
            orders = np.full(like.shape[:-1], derivative_order(like) + order, np.uint8)
            like = like.assign_coords({DERIVATIVE_LABEL: (like.dims[:-1], orders)})
        return tuple(_labelled(each, like) for each in found) if isinstance(found, tuple) else _labelled(found, like)

    return cast(Method, with_labels)


def _on_axis(estimator: Any, axis: np.ndarray) -> Any:
    """An estimator that has no axis takes that of the spectra."""
    if estimator.wavenumbers is None:
        return copy.copy(estimator).set_params(wavenumbers=axis)
    if np.shape(estimator.wavenumbers) != axis.shape or not np.allclose(estimator.wavenumbers, axis):
        raise InputError(
            f"the spectra have other wavenumbers than this {type(estimator).__name__}: "
            "make it with their axis, or use dsae.correct"
        )
    return estimator


def _labelled(found: Any, like: Any) -> Any:
    """Spectra get the coordinates of `like`, and so does each array of their details."""
    if not is_dataclass(found):
        return like.copy(data=np.asarray(found))
    for name, values in vars(found).items():
        if isinstance(values, np.ndarray):
            field = like.copy(data=values) if name in _PER_CHANNEL else _per_spectrum(name, values, like)
            setattr(found, name, field.rename(name).assign_attrs(variable_attrs(name)))
    return found


def _per_spectrum(name: str, values: Array, like: Any) -> Any:
    """With the positions of the spectra. Any further dimension, as of coefficients, is named after the field."""
    pixels = like.isel({_CHANNELS: 0}, drop=True).drop_vars([*MAPS, "other_slide"], errors="ignore")
    further = [f"{name}_{number}" for number in range(values.ndim - pixels.ndim)]
    return type(like)(values, pixels.coords, [*pixels.dims, *further])
