"""Labelled spectra in xarray: the attributes of a result's variables, and methods that take and give such spectra."""

import copy
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from dsae.spectra.errors import InputError
from dsae.spectra.status import Status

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
    _CHANNELS: {"long_name": "Wavenumber", "units": "cm-1"},
}
# The fields of `details` and of an explanation that get labels.
_LABELLED_FIELDS = ("scale", "trust", "status", "other_slide", "baseline", "gain", "dispersion")


def variable_attrs(name: str) -> dict[str, Any]:
    """Those of one of a result's variables. They are empty for any other name."""
    return copy.deepcopy(_ATTRS.get(name, {}))


def takes_labels(method: Method) -> Method:
    """Let an estimator's method of (..., channels) take labelled spectra, and then give its results their labels.

    The spectra bring their axis. A caller that gives `wavenumbers` too gets plain arrays.
    """
    takes_axis = "wavenumbers" in method.__annotations__

    @wraps(method)
    def with_labels(self: Any, spectra: Any, *arguments: Any, **options: Any) -> Any:
        given_axis = arguments[0] if takes_axis and arguments else options.get("wavenumbers")
        if _CHANNELS not in getattr(spectra, "coords", ()) or given_axis is not None:
            return method(self, spectra, *arguments, **options)
        image = (spectra["spectra"] if hasattr(spectra, "data_vars") else spectra).transpose(..., _CHANNELS)
        axis = image[_CHANNELS].values
        if takes_axis:
            options.pop("wavenumbers", None)
            found = method(self, image.values, axis, *arguments[1:], **options)
        else:
            found = method(_on_axis(self, axis), image.values, *arguments, **options)
        like = image.isel({_CHANNELS: self._channels_out()})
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
    """Spectra get the coordinates of `like`, and a value for each spectrum gets its positions."""
    if is_dataclass(found):
        for name in vars(found).keys() & _LABELLED_FIELDS:
            setattr(found, name, _labelled(getattr(found, name), like).rename(name).assign_attrs(variable_attrs(name)))
        return found
    if np.ndim(found) < like.ndim:
        like = like.isel({_CHANNELS: 0}, drop=True).drop_vars(_LABELLED_FIELDS, errors="ignore").drop_attrs(deep=False)
    return like.copy(data=np.asarray(found))
