"""Spectra as lines over a descending wavenumber axis, which may be broken into several ranges."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dsae.plot.style import BLANK, COLOURS, MOST_IN_LEGEND, WAVENUMBER_LABEL, add_legend, given_axes, label, new_figure
from dsae.spectra.axis import Array, gaps, within
from dsae.spectra.errors import InputError

SINGLE_HEIGHT = 2.7  # inches, for a plot that stands alone
_PANEL_HEIGHT = 1.9  # inches
_LEGEND_LINE = 0.19  # inches
_BREAK_WIDTH = 0.09  # of the ranges together: room for a tick's label on either side
_MOST_TICKS = 8
_FAR = 1e6  # cm⁻¹, beyond any axis
_DASHES = ("solid", "dashed", "dotted")


class Trace(NamedTuple):
    """A spectrum on an ascending axis, with NaN across its gaps. `spread` is a standard deviation."""

    name: str
    colour: str
    axis: Array
    values: Array
    spread: Array | None
    dashes: str = "solid"
    width: float = 0.9  # points

    @classmethod
    def from_rows(cls, name: str, colour: str, axis: Array, rows: Array) -> "Trace":
        """The mean of (spectra, channels), and their spread if they are several."""
        order = np.argsort(axis)
        breaks = np.flatnonzero(gaps(axis[order])) + 1

        def broken(values: Array) -> Array:
            return np.insert(values[order].astype(np.result_type(values, np.float32)), breaks, np.nan)

        spread = broken(rows.std(0, ddof=1)) if len(rows) > 1 else None
        return cls(name, colour, np.insert(axis[order], breaks, axis[order][breaks]), broken(rows.mean(0)), spread)

    @classmethod
    def numbered(cls, number: int, name: str, axis: Array, rows: Array) -> "Trace":
        """The same in the colour of that number, and dashed once the colours are used up."""
        turn, colour = divmod(number, len(COLOURS))
        return cls.from_rows(name, COLOURS[colour], axis, rows)._replace(dashes=_DASHES[turn % len(_DASHES)])


@dataclass
class SpectraView:
    """One plot. `shaded` are the ends of bands to mark, and `limits` the ranges to show, by default everything.

    Traces with a name are listed in a legend under `legend_title`.
    """

    title: str
    traces: list[Trace]
    y_label: str = "Absorbance"
    shaded: Sequence[Sequence[float]] = field(default_factory=list)
    limits: Any = None
    legend_title: str = ""


def checked_ranges(limits: Any) -> Array:
    """A range or a list of ranges as (ranges, 2), ascending, with those that overlap joined."""
    fault = f"{limits!r} is not a range: give two wavenumbers, such as [1000,1800], or a list of such ranges"
    try:
        given = np.sort(np.atleast_2d(np.asarray(limits, float)))
    except (TypeError, ValueError) as error:
        raise InputError(fault) from error
    if given.shape[1:] != (2,) or not given.size or not np.isfinite(given).all() or (np.diff(given) == 0).any():
        raise InputError(fault)
    joined: list[list[float]] = []
    for low, high in sorted(given.tolist()):
        if joined and low <= joined[-1][1]:
            joined[-1][1] = max(high, joined[-1][1])
        else:
            joined.append([low, high])
    return np.array(joined)


def shown_ranges(limits: Any, measured: Array) -> Array:
    """The parts of `limits`, as (ranges, 2), that the `measured` wavenumbers reach. None stands for all of those."""
    ends = measured.min(), measured.max()
    if limits is None:
        return np.array([ends])
    ranges = [each for each in checked_ranges(limits) if len(np.unique(measured[within(measured, each)])) > 1]
    if not ranges:
        raise InputError(
            f"nothing was measured within {np.asarray(limits).tolist()}: "
            f"choose a range within {ends[0]:.0f}-{ends[1]:.0f} cm-1"
        )
    return np.clip(ranges, *ends)


def in_ranges(axis: Array, ranges: Array) -> Array:
    """Mask of the wavenumbers that lie in any of (ranges, 2)."""
    return np.any([within(axis, each) for each in ranges], axis=0)


def stacked(views: Sequence[SpectraView], panel_height: float = _PANEL_HEIGHT, ax: Any = None) -> Figure:
    """A figure with the plots one above the other, or in `ax`. Those on the same ranges share one label of the axis."""
    measured = np.concatenate([trace.axis for view in views for trace in view.traces])
    if ax is not None:
        figure, given = given_axes(ax, len(views))
        for axes, view in zip(given, views, strict=True):
            draw_spectra(axes, view, measured)
        return figure
    named = [sum(bool(trace.name) for trace in view.traces) for view in views]
    heights = [max(panel_height, _LEGEND_LINE * (min(count, MOST_IN_LEGEND) + 3)) for count in named]
    figure = new_figure(sum(heights) + 0.5)
    stack = figure.subplots(len(views), squeeze=False, height_ratios=heights)[:, 0]
    for axes, view in zip(stack, views, strict=True):
        draw_spectra(axes, view, measured)
    for above, below in pairwise(stack):
        if above.get_xlim() == below.get_xlim():
            above.set_xlabel("")
    figure.align_ylabels()
    return figure


def draw_spectra(axes: Axes, view: SpectraView, measured: Array | None = None) -> None:
    """Draw the view's traces. The axis spans `measured` if that is given, and otherwise the traces.

    Only the values within the view's limits set the height of the plot.
    """
    label(axes, view.title, WAVENUMBER_LABEL, view.y_label)
    if not view.traces:
        return
    own = np.concatenate([trace.axis for trace in view.traces])
    ranges = shown_ranges(view.limits, own if measured is None else measured)
    for limits in view.shaded:
        axes.axvspan(*limits, color=BLANK, linewidth=0)
    lines = named_lines(axes)
    for trace in view.traces:
        values = np.where(in_ranges(trace.axis, ranges), trace.values, np.nan)
        if trace.spread is not None:
            edges = values - trace.spread, values + trace.spread
            axes.fill_between(trace.axis, *edges, color=trace.colour, alpha=0.18, linewidth=0)
        (line,) = axes.plot(trace.axis, values, color=trace.colour, linestyle=trace.dashes, linewidth=trace.width)
        if trace.name:
            line.set_label(trace.name)
            lines.append(line)
    if lines:
        add_legend(axes, lines, [str(line.get_label()) for line in lines], view.legend_title)
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=3))
    axes.ticklabel_format(axis="y", useOffset=False, useMathText=False)
    _set_wavenumbers(axes, ranges)


def named_lines(axes: Axes) -> list[Line2D]:
    """The lines that the axes hold already and that belong in a legend."""
    return [line for line in axes.lines if not str(line.get_label()).startswith("_")]


def _set_wavenumbers(axes: Axes, ranges: Array) -> None:
    """Make the wavenumber axis run from high to low, with a short break between two ranges."""
    bottom, top = axes.get_ylim()
    if bottom < 0 < top:
        axes.hlines([0] * len(ranges), *ranges.T, color="0.75", linewidth=0.6, zorder=1.5)
    if len(ranges) > 1:
        ends = np.r_[-_FAR, ranges.ravel(), _FAR]
        widths = np.diff(ends)
        shown = np.ptp(ranges, axis=1).sum()
        widths[2:-1:2] = _BREAK_WIDTH * shown
        places = np.r_[0, np.cumsum(widths)]
        squeezed = partial(np.interp, xp=ends, fp=places), partial(np.interp, xp=places, fp=ends)
        axes.set_xscale("function", functions=squeezed)
        step = np.diff(MaxNLocator(_MOST_TICKS, steps=[1, 2, 5, 10]).tick_values(0, shown))[0]
        ticks = step * np.arange(ranges.min() // step, ranges.max() // step + 1)
        axes.set_xticks(ticks[in_ranges(ticks, ranges)])
        spine = axes.spines["bottom"]
        spine.set_visible(False)
        for each in ranges:
            outline: dict[str, Any] = {"color": spine.get_edgecolor(), "linewidth": spine.get_linewidth()}
            axes.plot(each, [0, 0], transform=axes.get_xaxis_transform(), clip_on=False, scaley=False, **outline)
    axes.set_xlim(ranges.max(), ranges.min())
    # What is drawn into these axes later may still widen them.
    axes.set_ylim(bottom, top, auto=None)
