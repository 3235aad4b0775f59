"""Resampling a reference spectrum, in any of its forms, onto the axis of the data."""

import pkgutil
import warnings
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from dsae.errors import InputError, InputWarning
from dsae.physics.bands import reference_spectrum
from dsae.spectra.arrays import channels_within
from dsae.spectra.axis import Array, check_axis, covered, interpolate, measured_range

AUTO = "auto"
MEAN = "mean"
# For comparing a reference with the mean spectrum.
_FEWEST_CHANNELS = 16
_SLOPES_PER_AXIS = 100
_LEAST_CORRELATION = 0.2


@runtime_checkable
class ReferenceSet(Protocol):
    """Several references, and a way to tell which one suits a spectrum."""

    @property
    def wavenumbers(self) -> Array: ...

    @property
    def spectra(self) -> Array: ...

    def choose(self, rows: Array, axis: Array, n_jobs: int | None) -> Array: ...

    def record(self) -> dict[str, Any]: ...


@runtime_checkable
class ReferenceMaker(Protocol):
    def learn(self, spectra: Any, wavenumbers: Any) -> ReferenceSet: ...


def reference_maker(reference: Any) -> ReferenceMaker | None:
    """What will make the references from the data, if they are to be made."""
    if isinstance(reference, str) and reference == AUTO:
        # It is named by text because it runs the network, whose own steps use the classical methods.
        reference = pkgutil.resolve_name("dsae:AutoReference")()
    return reference if isinstance(reference, ReferenceMaker) else None


def is_learned(reference: Any) -> bool:
    """Whether it is yet to be made from the spectra that are to be corrected."""
    return (isinstance(reference, str) and reference == MEAN) or reference_maker(reference) is not None


class Frame(NamedTuple):
    """The channels that get corrected, by ascending wavenumber, with the axis and the reference on them."""

    channels: Array
    axis: Array
    reference: Array
    size: int  # of the caller's axis
    number: int = 0  # of the reference, if it is one of a set

    def within(self, measured: Array) -> "Frame":
        """On the channels of a mask over the caller's axis, unless that leaves too few."""
        kept = measured[self.channels]
        if kept.all() or kept.sum() < _FEWEST_CHANNELS:
            return self
        return Frame(self.channels[kept], self.axis[kept], self.reference[kept], self.size)

    def pick(self, values: Any, name: str) -> Array:
        """Per-channel values on the caller's axis, moved to this frame."""
        values = np.asarray(values, dtype=np.float64)
        if values.shape[-1:] != (self.size,) or not np.isfinite(values).all():
            raise InputError(f"{name} has shape {values.shape} or is not finite: give {self.size} values per row")
        return values[..., self.channels]


def on_own_axis(reference: Any) -> tuple[Array, Array] | None:
    """Axis and values of a (wavenumbers, values) tuple, or of the mean of a set or of what `dsae.read` returns."""
    if isinstance(reference, ReferenceSet):
        return reference.wavenumbers, reference.spectra.mean(0)
    if "wavenumber" in getattr(reference, "dims", ()):
        mean = reference.mean([dim for dim in reference.dims if dim != "wavenumber"])
        reference = (mean["wavenumber"].values, mean.values)
    if isinstance(reference, tuple) and len(reference) == 2:
        return check_axis(reference[0], np.size(reference[1])), np.asarray(reference[1], dtype=float).ravel()
    return None


def reference_range(reference: Any) -> tuple[float, float]:
    own = on_own_axis(reference)
    return measured_range(own[0]) if own else (0.0, np.inf)


def make_frame(reference: Any, axis: Array) -> Frame:
    """`reference` is values on `axis`, a built-in name, or anything that `on_own_axis` takes."""
    if own := on_own_axis(reference):
        channels = channels_within(axis, *measured_range(own[0]), "the reference", warn=True)
        values = interpolate(own[1], own[0], axis[channels])
        _warn_of_gaps(np.sort(own[0]), axis[channels])
    else:
        values = (
            reference_spectrum(reference, axis)
            if isinstance(reference, str)
            else np.asarray(reference, float).squeeze()
        )
        if values.shape != axis.shape:
            raise InputError(
                f"the reference has shape {values.shape} but the spectra have {len(axis)} channels: "
                "pass it as (wavenumbers, values) to have it resampled"
            )
        channels = np.argsort(axis)
        values = values[channels]
    if not np.isfinite(values).all() or np.ptp(values) == 0:
        raise InputError("the reference is constant or holds NaN: give a complete absorbance spectrum")
    return Frame(channels, axis[channels], values, len(axis))


def _warn_of_gaps(own: Array, axis: Array) -> None:
    if len(missing := axis[~covered(own, axis)]):
        message = (
            f"the reference has a gap where {len(missing)} channels were measured, between {missing[0]:.0f} and "
            f"{missing[-1]:.0f} cm-1, and is taken to be straight there: crop the spectra if it has bands there"
        )
        warnings.warn(message, InputWarning, stacklevel=4)


def warn_if_unlike(mean: Array, reference: Array) -> None:
    """Compares slopes over about a band's width, which scatter disturbs far less than the spectra themselves."""
    lag = max(1, len(reference) // _SLOPES_PER_AXIS)
    if len(reference) < _FEWEST_CHANNELS:
        return
    ours, theirs = (values[lag:] - values[:-lag] for values in (mean, reference))
    if not (np.ptp(ours) > 0 and np.ptp(theirs) > 0):
        return
    likeness = np.corrcoef(ours, theirs)[0, 1]
    if likeness < _LEAST_CORRELATION:
        warnings.warn(
            f"the reference does not resemble the mean spectrum (correlation of slopes {likeness:.2f}): "
            "check that it suits the sample and is in the same order as the axis",
            InputWarning,
            stacklevel=3,
        )
