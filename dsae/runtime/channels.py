"""Selecting and checking the channels of an axis that a model corrects, and applying its preprocessing."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dsae.errors import InputError
from dsae.networks.layout import LEAST_MEASURED, NARROWEST_WINDOW
from dsae.networks.model_file import Model
from dsae.preprocess.steps import parse_steps, plan_steps
from dsae.spectra.arrays import channels_within
from dsae.spectra.axis import Array, as_slice, check_resolution, covered, gaps
from dsae.spectra.gaps import gap_groups

# How far short of the core range an axis may end, in cm⁻¹: two steps of a coarse instrument.
_SLACK = 8.0
# The core range is probed at this many points, and gaps may hide a few of them.
_PROBES = 200
_MOST_MISSING = 10
_MOST_NAMED = 3


@dataclass(frozen=True)
class Channels:
    """`indices` pick, by ascending wavenumber, the channels of the `given` axis that make up `axis`."""

    given: Array
    indices: Array
    axis: Array
    _steps: Callable[[Array], Array]
    _after_steps: slice | Array

    @classmethod
    def of(cls, model: Model, given: Array, warn: bool = False, unmeasured: Array | None = None) -> "Channels":
        """`unmeasured` is a mask of the channels that are to count as a gap."""
        steps, kept = plan_steps(parse_steps(model.preprocess), given)
        indices = channels_within(given, *_to_ends(model.range, given), "the model", warn)
        indices = indices[np.isin(indices, kept)]
        if unmeasured is not None:
            indices = indices[~unmeasured[indices]]
        if len(indices) < 2:
            raise InputError("the spectra have no values in the model's range: check the axis")
        check_resolution(given[indices])
        if model.any_window:
            _check_window(given[indices])
        else:
            _check_core(given[indices], model.core)
        return cls(given, indices, given[indices], steps, as_slice(np.searchsorted(kept, indices)))

    def by_gaps(self, model: Model, rows: Array) -> Iterator[tuple[Array, "Channels"]]:
        """The numbers of the rows that have the same gaps, with their channels. Gaps that are too wide are kept."""
        for at, measured in gap_groups(rows, self.given):
            own = self
            if not measured[self.indices].all():
                with suppress(InputError):
                    own = Channels.of(model, self.given, unmeasured=~measured)
            yield at, own

    def prepare(self, rows: Array) -> Array:
        """Rows on the given axis, after the model's own steps, as contiguous float32 on `axis`."""
        return np.require(self._steps(rows)[:, self._after_steps], np.float32, ["C", "A", "W"])


def _to_ends(limits: tuple[float, float], given: Array) -> tuple[float, float]:
    """The limits, moved out to an end of the axis that lies less than a step beyond them."""
    axis = np.sort(given)
    low, high = limits
    if axis[0] < low < min(axis[1], axis[0] + _SLACK):
        low = axis[0]
    if max(axis[-2], axis[-1] - _SLACK) < high < axis[-1]:
        high = axis[-1]
    return low, high


def _check_window(axis: Array) -> None:
    span = axis[-1] - axis[0]
    measured = np.diff(axis)[~gaps(axis)].sum()
    if span < NARROWEST_WINDOW - 2 * _SLACK or measured < LEAST_MEASURED - 2 * _SLACK:
        held = f", with only {measured:.0f} cm-1 between their gaps" if measured < span - _SLACK else ""
        raise InputError(
            f"the model needs a window of {NARROWEST_WINDOW:.0f} cm-1 or more, of which gaps may take half, and "
            f"the spectra cover {axis[0]:.0f}-{axis[-1]:.0f}{held}: give a wider range, or use a classical method"
        )


def _check_core(axis: Array, core: tuple[float, float]) -> None:
    needs = f"the model needs all of {core[0]:.0f}-{core[1]:.0f} cm-1"
    remedy = "use the general model, a classical method, or train a model"
    probes = np.linspace(core[0] + _SLACK, core[1] - _SLACK, _PROBES)
    missing = probes[~covered(axis, probes)]
    if len(missing) and (missing[0] < axis[0] or missing[-1] > axis[-1]):
        raise InputError(f"{needs}, and the spectra cover only {axis[0]:.0f}-{axis[-1]:.0f}: {remedy}")
    if len(missing) > _MOST_MISSING:
        inside = np.flatnonzero(gaps(axis) & (axis[1:] > core[0]) & (axis[:-1] < core[1]))
        widest = np.sort(inside[np.argsort(-np.diff(axis)[inside])[:_MOST_NAMED]])
        named = " and ".join(f"{round(axis[i], -1):.0f}-{round(axis[i + 1], -1):.0f}" for i in widest)
        raise InputError(f"{needs}, and the spectra have a gap at about {named}: give them uncut, {remedy}")
