"""Wavenumber axes: checking them, finding their gaps, and moving spectra between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dsae.spectra.errors import InputError

# The tests for blanks, flaws and units do not look here.
CARBON_DIOXIDE = (2280.0, 2400.0)
# The optics network puts a straight line here. Its models were trained with these limits, so they cannot change.
CARBON_DIOXIDE_BRIDGED = (2280.0, 2395.0)

Array = np.ndarray

# A step this many times the steps beside it is a region that was cut out, not coarse sampling.
_GAP_STEPS = 4
# In cm⁻¹: a quarter of the distance between the two amide bands.
MAX_STEP = 25.0
_CUT_REGIONS = 4
# No axis starts below this, in cm⁻¹. Numbers that do are absorbances, or count the channels.
LEAST_AXIS_START = 10


def check_axis(wavenumbers: ArrayLike | None, n_channels: int | None = None) -> Array:
    """Return the axis as a float64 vector in its own order, or raise InputError."""
    if wavenumbers is None:
        raise InputError("no wavenumbers were given: pass the axis of the spectra, in cm-1")
    try:
        axis = np.array(wavenumbers, dtype=np.float64).squeeze()
    except (TypeError, ValueError) as error:
        raise InputError("the wavenumbers are not numbers: pass one value in cm-1 for each channel") from error
    if axis.ndim != 1 or len(axis) < 2:
        raise InputError(f"the wavenumbers have shape {axis.shape}: pass one value for each of two or more channels")
    if n_channels is not None and len(axis) != n_channels:
        raise InputError(
            f"there are {len(axis)} wavenumbers but the spectra have {n_channels} channels: "
            "the last dimension of the spectra must match the axis"
        )
    if not np.isfinite(axis).all() or axis.min() <= 0:
        raise InputError("the wavenumbers must be finite and positive, in cm-1")
    ordered = np.sort(axis)
    repeated = ordered[1:][np.diff(ordered) == 0]
    if len(repeated):
        raise InputError(f"wavenumber {repeated[0]:g} occurs twice: each channel needs its own")
    return axis


def check_resolution(axis: Array) -> None:
    """The few widest steps are regions that were cut out, and do not count."""
    steps = np.sort(np.diff(np.sort(axis)))
    step = steps[: len(steps) - min(_CUT_REGIONS, len(steps) // 4)].mean()
    if step > MAX_STEP:
        raise InputError(
            f"the spectra are too coarse: their {len(axis)} channels are about {step:.0f} cm-1 apart, and "
            f"scatter can be told from bands only at steps of {MAX_STEP:.0f} or less: measure whole spectra"
        )


def as_slice(channels: Array) -> slice | Array:
    """Indices as a slice where they form one, since that copies several times faster."""
    if len(channels) < 2:
        return channels
    step = int(channels[1] - channels[0])
    if not (np.diff(channels) == step).all():
        return channels
    return slice(channels[0], channels[-1] + step if channels[-1] + step >= 0 else None, step)


def within(wavenumbers: Array, limits: ArrayLike) -> Array:
    """Mask of the channels between two limits, which may come in either order."""
    try:
        low, high = np.sort(np.asarray(limits, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{limits!r} is not a range: give two wavenumbers, such as [1000,1800]") from error
    return (wavenumbers >= low) & (wavenumbers <= high)


def shared_part(axes: Sequence[Array]) -> Array:
    """The first axis, ascending, over the range that all of them cover, and outside the gaps of any."""
    axis = np.sort(axes[0])
    axis = axis[(axis >= max(other.min() for other in axes)) & (axis <= min(other.max() for other in axes))]
    return axis[np.all([covered(np.sort(other), axis) for other in axes], axis=0)]


def is_even(axis: Array) -> bool:
    """Whether no channel is more than a quarter step from where equal steps would put it."""
    even, step = np.linspace(axis[0], axis[-1], len(axis), retstep=True)
    return bool(abs(axis - even).max() <= abs(step) / 4)


def gaps(axis: Array) -> Array:
    """Mask over the steps of an ascending axis, true where a region is cut out."""
    steps = np.diff(axis)
    if len(steps) < 2:
        return np.zeros(len(steps), bool)
    beside = np.pad(steps, 1, mode="reflect")
    return steps > _GAP_STEPS * np.minimum(beside[:-2], beside[2:])


def stretches(axis: Array) -> list[Array]:
    """The indices of each run of an ascending axis between its gaps."""
    return np.split(np.arange(len(axis)), np.flatnonzero(gaps(axis)) + 1)


def gap_width(axis: Array, limits: ArrayLike) -> float:
    """How much of a range lies in the gaps of an ascending axis, in cm⁻¹."""
    return float(np.diff(axis.clip(np.min(limits), np.max(limits)))[gaps(axis)].sum())


def measured_range(axis: Array) -> tuple[float, float]:
    """The ends of an axis. Some files pad theirs with one far-off zero at each end, which is no measurement."""
    ordered = np.sort(axis)
    gap = gaps(ordered)
    return float(ordered[int(gap[0])]), float(ordered[-1 - int(gap[-1])])


def covered(axis: Array, points: Array) -> Array:
    """Mask of the points that an ascending axis has measured: inside its range and outside its gaps."""
    step = np.clip(np.searchsorted(axis, points) - 1, 0, len(axis) - 2)
    slack = 1e-6 * axis[-1]
    on_channel = np.minimum(abs(points - axis[step]), abs(points - axis[step + 1])) <= slack
    return on_channel | ((points > axis[0]) & (points < axis[-1]) & ~gaps(axis)[step])


def interpolate(spectra: Array, source: Array, target: Array) -> Array:
    """Linear interpolation along the last dimension; axes in any order, edge values held outside."""
    order = np.argsort(source)
    position = np.interp(target, source[order], np.arange(len(source)))
    left = np.minimum(position.astype(int), len(source) - 2)
    share = (position - left).astype(np.result_type(spectra, np.float32))
    return np.take(spectra, order[left], axis=-1) * (1 - share) + np.take(spectra, order[left + 1], axis=-1) * share


@dataclass(frozen=True)
class Resampler:
    """A banded matrix that takes spectra from one ascending axis to another.

    It interpolates with cubics, averages where the source is finer than the target, draws a straight
    line across gaps and holds the edge values outside. Target channel i is
    `weights[i] @ spectrum[first[i] : first[i] + taps]`.
    """

    first: Array
    weights: Array

    @classmethod
    def between(cls, source: Array, target: Array) -> "Resampler":
        spacing = _spacing(target)
        counts = np.maximum(1, np.rint(spacing / np.interp(target, source, _spacing(source)))).astype(int)
        rows = np.repeat(np.arange(len(target)), counts)
        rank = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
        points = target[rows] + spacing[rows] * ((rank + 0.5) / counts[rows] - 0.5)
        columns, values = _cubic_weights(source, points.clip(source[0], source[-1]))

        first = columns[np.cumsum(counts) - counts, 0]
        taps = int((columns[:, -1] - first[rows]).max()) + 1
        first = np.minimum(first, len(source) - taps)
        weights = np.zeros((len(target), taps))
        np.add.at(weights, (rows[:, None], columns - first[rows, None]), values / counts[rows, None])
        return cls(first, weights.astype(np.float32))

    @classmethod
    def local_fits(cls, axis: Array, window: int, order: int, derivative: int) -> "Resampler":
        """Savitzky and Golay's filter for uneven channels, where each `window` of them has weights of its own."""
        first = (np.arange(len(axis)) - window // 2).clip(0, len(axis) - window)
        offsets = axis[first[:, None] + np.arange(window)] - axis[:, None]
        reach = window * np.diff(axis).mean()
        powers = (offsets / reach)[..., None] ** np.arange(order + 1)
        term = np.linalg.pinv(powers)[:, derivative]
        return cls(first, math.factorial(derivative) * term / reach**derivative)

    def __call__(self, spectra: Array) -> Array:
        result = np.zeros((*spectra.shape[:-1], len(self.first)), np.result_type(spectra, np.float32))
        for tap, weight in enumerate(np.ascontiguousarray(self.weights.T)):
            result += np.take(spectra, self.first + tap, axis=-1) * weight
        return result


def _spacing(axis: Array) -> Array:
    """The shorter of the steps on either side of each channel, which is blind to gaps."""
    steps = np.pad(np.diff(axis), 1, mode="edge") if len(axis) > 1 else np.zeros(2)
    return np.minimum(steps[:-1], steps[1:])


def _cubic_weights(axis: Array, points: Array) -> tuple[Array, Array]:
    """Columns and Lagrange weights of the four channels around each point; two beside a gap or an end."""
    left = np.clip(np.searchsorted(axis, points, side="right") - 1, 0, len(axis) - 2)
    columns = np.clip(left[:, None] + np.arange(-1, 3), 0, len(axis) - 1)
    nodes = axis[columns]
    share = (points - nodes[:, 1]) / (nodes[:, 2] - nodes[:, 1])
    values = np.stack([0 * share, 1 - share, share, 0 * share], axis=1)

    broken = np.pad(gaps(axis), 1, constant_values=True)
    smooth = ~(broken[left] | broken[left + 1] | broken[left + 2])
    x, at = nodes[smooth], points[smooth]
    for i in range(4):
        values[smooth, i] = np.prod([(at - x[:, j]) / (x[:, i] - x[:, j]) for j in range(4) if j != i], axis=0)
    return columns, values
