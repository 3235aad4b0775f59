"""What a classical method is given to fit with: its reference, interferents, analytes and weights.

Each may come in several forms, and is resampled onto the axis of the data.
"""

import pkgutil
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from dsae.physics.bands import reference_spectrum
from dsae.spectra.arrays import as_rows, channels_last, channels_within, repair, sampled_rows
from dsae.spectra.axis import LEAST_AXIS_START, Array, check_axis, covered, interpolate, measured_range
from dsae.spectra.blank import is_blank
from dsae.spectra.errors import InputError, InputWarning
from dsae.spectra.flaws import Flaws, Outline
from dsae.spectra.gaps import gap_groups

AUTO = "auto"
MEAN = "mean"
# For comparing a reference with the mean spectrum.
_FEWEST_CHANNELS = 16
_SLOPES_PER_AXIS = 100
_LEAST_CORRELATION = 0.2

MOST_SAMPLED = 4096
_FLOOR_PERCENTILE = 1
_RECORDED_DIGITS = 6


def is_auto(reference: object) -> bool:
    """Whether it is the word "auto". A plain comparison would fail for an array or a table."""
    return isinstance(reference, str) and reference == AUTO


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

    def from_record(self, record: dict[str, Any]) -> ReferenceSet: ...


def reference_maker(reference: Any) -> ReferenceMaker | None:
    """What will make the references from the data, if they are to be made."""
    if is_auto(reference):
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
    reference = channels_last(reference)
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


class MeanReference(NamedTuple):
    """Ascending wavenumbers, and values from about 0 to 1."""

    wavenumbers: Array
    values: Array

    def record(self) -> dict[str, Any]:
        """For a result's provenance."""
        return {"wavenumbers": self.wavenumbers.round(_RECORDED_DIGITS).tolist(), "spectra": [self.values.tolist()]}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "MeanReference":
        return cls(np.array(record["wavenumbers"]), np.array(record["spectra"][0]))


def mean_reference(spectra: Array, wavenumbers: Array) -> MeanReference:
    """The mean of a fixed sample of (..., channels), without spectra that are blank, invalid, spiked or saturated."""
    rows = sampled_rows(as_rows(spectra)[0], MOST_SAMPLED)
    axis = check_axis(wavenumbers, rows.shape[1])
    order = np.argsort(axis)
    usual = gap_groups(rows, axis)[0]
    order = order[usual.measured[order]]
    axis = axis[order]
    rows, valid = repair(rows[np.ix_(usual.rows, order)].astype(np.float64), axis)
    rows = rows[valid]
    rows = rows[~is_blank(rows, axis)]
    if not len(rows):
        raise InputError("reference=mean found only background and invalid spectra: give spectra with material")
    sound = ~np.any(Flaws.find(rows, axis, Outline.measure(rows, axis)), axis=0)
    mean = rows[sound].mean(0) if sound.any() else rows.mean(0)
    # The Mie methods read the reference as the absorbance of a material, so the slide's offset must go.
    mean -= np.percentile(mean, _FLOOR_PERCENTILE)
    # Rounded as it is recorded, so that the record is exact.
    return MeanReference(axis, (mean / mean.max()).round(_RECORDED_DIGITS))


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
    given = channels_last(given)
    if "wavenumber" in getattr(given, "dims", ()):
        return given["wavenumber"].values, given.values
    if not (isinstance(given, tuple) and len(given) == 2 and is_plain(list(given))):
        return None
    # A tuple may also be two bare spectra. No absorbance is as high as a wavenumber throughout.
    first, second = (np.asarray(item, float) for item in given)
    return (first, second) if first.ndim == 1 and first.min() > LEAST_AXIS_START else None


def tanh_weights(
    wavenumbers: ArrayLike, inflections: Sequence[float] = (1900, 2550, 3700), width: float = 20.0
) -> Array:
    """Weights of 1 up to the lowest inflection point, then alternately 0 and 1 (Solheim 2017).

    Parameters
    ----------
    wavenumbers : (channels,) array
        In cm⁻¹.
    inflections : sequence of float, default (1900, 2550, 3700)
        In cm⁻¹.
    width : float, default 20.0
        Of each edge, in cm⁻¹.

    Returns
    -------
    (channels,) array
    """
    if not width > 0:
        raise InputError(f"the width of the weights' edges is {width}: give a positive number of cm-1")
    edges = (1 + np.tanh((check_axis(wavenumbers) - np.sort(inflections)[:, None]) / width)) / 2
    signs = (-1.0) ** np.arange(len(edges))
    return 1 - signs @ edges
