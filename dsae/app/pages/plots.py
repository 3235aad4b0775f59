"""Views drawn with Bokeh. A plot is made once, and only its data change.

Hide a plot, never its pane: Panel does not show that again.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import panel as pn
from bokeh import models
from bokeh.core.properties import value
from bokeh.events import DoubleTap, SelectionGeometry, Tap
from bokeh.plotting import figure
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from dsae.app.opened import MapGrid
from dsae.app.views.maps import MARK, MapView
from dsae.plot.lines import SpectraView, Trace, checked_ranges, in_ranges
from dsae.plot.style import BLANK, INK, WAVENUMBER_LABEL
from dsae.spectra.axis import Array

_FAINT = "#5f6b78"
_LINE = "#c5cdd5"
_FONT = "system-ui, Segoe UI, Helvetica, Arial, sans-serif"
_TICK_SPACES = 5  # at most, on a colour bar
_PIXELS = 5 / 3  # of a line's width on the screen, for each point in a figure
_LEVELS = 256
_DECIMALS = 2  # of the corners of a drawn region
_SEGMENT = ("x0", "y0", "x1", "y1")
_FOLLOW_ZOOM = "bar.range.end = Math.abs(x.end - x.start) * bar.tags[0] || 1"


class MapPlot:
    """`name` is that of the figure, and its data source has "-data" after it."""

    def __init__(self, name: str, drawable: bool = True) -> None:
        self._grid: MapGrid | None = None
        self._view: MapView | None = None
        self._outline: Array | None = None
        self._picture = models.ColumnDataSource(
            {key: [] for key in ("image", "start", "width", "height")}, name=f"{name}-data", syncable=False
        )
        self._corners = models.ColumnDataSource({"x": [], "y": []}, syncable=False)
        self._colours = models.LinearColorMapper(_palette("viridis"), low=0, high=1, nan_color=BLANK)
        self._ticks = models.FixedTicker(ticks=[], minor_ticks=[])
        self._bar = models.ColorBar(
            color_mapper=self._colours, ticker=self._ticks, height=9, padding=2, margin=0, major_tick_line_color=None
        )
        self._bar.update(major_label_text_color=_FAINT, major_label_text_font=_FONT)

        self.plot = plot = styled_figure(name, "wheel_zoom", active_scroll="wheel_zoom", match_aspect=True)
        plot.outline_line_color = None
        image = plot.image(
            "image", "start", "start", "width", "height", source=self._picture, color_mapper=self._colours
        )
        for colour, width in (("white", 3.5), (MARK, 2)):
            plot.patch("x", "y", source=self._corners, fill_color=None, line_color=colour, line_width=width)
        self._edges = {}
        for key, colour, width in (("edges", INK, 1), ("marked", MARK, 2.5)):
            self._edges[key] = edges = models.ColumnDataSource(_segments(np.empty((0, 2, 2))), name=f"{name}-{key}")
            edges.syncable = False
            plot.segment(*_SEGMENT, source=edges, line_color=colour, line_width=width, line_cap="square")
        for span in (plot.x_range, plot.y_range):
            span.update(range_padding=0, renderers=[image])
        self._scale = _scale_bar(plot)
        plot.add_layout(self._bar, "below")
        plot.grid.visible = False
        plot.axis.axis_line_color = None
        plot.axis.ticker = models.AdaptiveTicker(min_interval=1, desired_num_ticks=5, num_minor_ticks=0)
        if drawable:
            # The lasso only reports its outline, so it is given nothing to select.
            lasso = models.LassoSelectTool(renderers=[plot.scatter([], [])], continuous=False)
            plot.add_tools(lasso)
            plot.toolbar.active_drag = lasso
        self.pane = pn.pane.Bokeh(plot, sizing_mode="stretch_both", margin=(0, 4))

    def __panel__(self) -> pn.pane.Bokeh:
        return self.pane

    def on_click(self, action: Callable[[float, float], None], undo: Callable[[], None]) -> None:
        """The first half of a double click arrives as a click, and so has to be undone."""
        self.plot.on_event(Tap, lambda event: action(event.x, event.y))
        self.plot.on_event(DoubleTap, lambda _: undo())

    def on_draw(self, action: Callable[[Array], None]) -> None:
        def finish(event: Any) -> None:
            if event.final and event.geometry["type"] == "poly":
                action(np.column_stack([event.geometry["x"], event.geometry["y"]]).round(_DECIMALS))

        self.plot.on_event(SelectionGeometry, finish)

    def show(self, view: MapView) -> None:
        if view is self._view:
            return
        if self._view is None or view.title != self._view.title:
            # Any new title has the whole page laid out again.
            self.plot.title.text = models.PlainText(view.title)
        self._view = view
        self._lay_out(view.grid)
        palette = [colour for _, colour in view.classes] or _palette(view.colour_map)
        self._colours.update(palette=palette, low=view.limits[0], high=view.limits[1])
        # A colour bar keeps the ticker that it was made with, and its labels until it is given others.
        labels = _tick_labels(view)
        self._ticks.ticks = list(labels)
        self._bar.major_label_overrides = labels
        shown = float(np.isfinite(view.values).any())
        self._bar.update(scale_alpha=shown, major_label_text_alpha=shown)
        start, width, height = view.grid.extent
        self._picture.data = {"image": [view.values], "start": [start], "width": [width], "height": [height]}
        for key, source in self._edges.items():
            if len(edges := getattr(view, key)) or len(source.data["x0"]):
                source.data = _segments(edges)

    def outline(self, corners: Array) -> None:
        if corners is not self._outline:
            self._outline = corners
            self._corners.data = {"x": corners[:, 0], "y": corners[:, 1]}

    def _lay_out(self, grid: MapGrid) -> None:
        if grid is self._grid:
            return
        self._grid = grid
        self.plot.y_range.flipped = not grid.upward
        across, self.plot.yaxis.axis_label = grid.axis_labels
        # The scale bar takes the place of that label.
        self.plot.xaxis.axis_label = None if grid.pixel_um else across
        start, width, height = grid.extent
        self.plot.xaxis.bounds = (start, start + width)
        self.plot.yaxis.bounds = (start, start + height)
        across_um, down_um = grid.pixel_um or (1, 1)
        self.plot.aspect_scale = across_um / down_um
        self._scale.update(visible=bool(grid.pixel_um), tags=[across_um])
        reset_view(self.plot)


class SpectraPlot:
    """`name` is that of the figure, and the data source of its lines, `most` at most, has "-data" after it."""

    def __init__(self, name: str, most: int, beside: "SpectraPlot | None" = None) -> None:
        self._most = most
        self._lines = models.ColumnDataSource(self._columns([]), name=f"{name}-data", syncable=False)
        self._spreads = models.ColumnDataSource(self._columns([]), name=f"{name}-spread", syncable=False)
        self._bands = models.ColumnDataSource({"from": [], "to": []}, syncable=False)
        x_range = beside.plot.x_range if beside else models.DataRange1d(flipped=True, range_padding=0)
        self.plot: Any = styled_figure(name, "box_zoom", x_range=x_range)
        plot = self.plot
        plot.vstrip("from", "to", source=self._bands, fill_color=BLANK, line_color=None)
        plot.patches("x", "y", source=self._spreads, fill_color="colour", fill_alpha=0.2, line_color=None)
        lines = plot.multi_line("x", "y", source=self._lines, line_color="colour", line_width="width")
        x_range.renderers = [*x_range.renderers, lines] if beside else [lines]
        plot.yaxis.formatter.use_scientific = False
        plot.xaxis.axis_label = WAVENUMBER_LABEL
        self._key = _Key(plot)
        self.pane = pn.pane.Bokeh(plot, sizing_mode="stretch_both", margin=(0, 4))

    def __panel__(self) -> pn.pane.Bokeh:
        return self.pane

    def show(self, view: SpectraView) -> None:
        traces = [_within(trace, view.limits) for trace in view.traces]
        self.plot.title.text = view.title
        self.plot.yaxis.axis_label = view.y_label
        bands = {"from": [limits[0] for limits in view.shaded], "to": [limits[1] for limits in view.shaded]}
        if bands != self._bands.data:
            self._bands.data = bands
        spreads = [
            (*_around(trace.axis, trace.values, trace.spread), trace.colour, 0.0)
            for trace in traces
            if trace.spread is not None
        ]
        if spreads or len(self._spreads.data["x"][0]):
            self._spreads.data = self._columns(spreads)
        self._lines.data = self._columns(
            [(each.axis, each.values, each.colour, each.width * _PIXELS) for each in traces]
        )
        self._key.show([(trace.name, trace.colour) for trace in traces if trace.name])

    def _columns(self, shapes: list[tuple[Array, Array, str, float]]) -> dict[str, list[Any]]:
        """Always as many rows, since Bokeh may paint before it has noticed that their number changed, and fail."""
        rows = [*shapes, *[([], [], BLANK, 0.0)] * (self._most - len(shapes))]
        return {key: [row[place] for row in rows] for place, key in enumerate(("x", "y", "colour", "width"))}


class _Key:
    """A legend of only the rows that are in use."""

    def __init__(self, plot: Any) -> None:
        self._plot = plot
        self._colours: list[str] = []
        self._samples: dict[str, Any] = {}
        self._legend = models.Legend(location="top_center", border_line_color=None, margin=2, padding=4, spacing=0)
        self._legend.update(label_text_font_size="12px", label_text_font=_FONT, background_fill_alpha=0.7)
        plot.add_layout(self._legend)

    def show(self, entries: list[tuple[str, str]]) -> None:
        """Each is a name and a colour."""
        # New items would have Bokeh go through the whole document, which takes longer than drawing a map.
        if (colours := [colour for _, colour in entries]) != self._colours:
            self._colours = colours
            self._legend.items = [models.LegendItem(renderers=[self._sample(colour)]) for colour in colours]
        for item, (name, _) in zip(self._legend.items, entries, strict=True):
            item.label = value(name)

    def _sample(self, colour: str) -> Any:
        if colour not in self._samples:
            nowhere = np.full(1, np.nan)
            self._samples[colour] = self._plot.line(nowhere, nowhere, line_color=colour, line_width=2)
        return self._samples[colour]


def styled_figure(name: str, tools: str, **options: Any) -> Any:
    plot = figure(name=name, title="", tools=tools, sizing_mode="stretch_both", min_border=4, **options)
    # A toolbar would cover pixels, so each tool has a gesture of its own.
    plot.toolbar_location = None
    plot.title.update(text_font_size="13px", text_color="#1f2933", text_font=_FONT)
    plot.grid.grid_line_color = "#f0f2f4"
    for axis in plot.axis:
        axis.update(
            axis_label_text_font_style="normal",
            axis_label_text_font_size="12px",
            axis_label_text_color=_FAINT,
            axis_label_text_font=_FONT,
            axis_label_standoff=2,
            axis_line_color=_LINE,
            major_label_policy=models.NoOverlap(),
            major_label_text_color=_FAINT,
            major_label_text_font=_FONT,
            major_tick_line_color=_LINE,
            major_tick_in=0,
            minor_tick_line_color=None,
        )
    reset = models.CustomJS(args={"plot": plot}, code="plot.reset.emit()")
    plot.js_on_change("tags", reset)
    plot.js_on_event(DoubleTap, reset)
    return plot


def reset_view(plot: Any) -> None:
    """Undo the user's zoom. Only the browser can, and it does when the tags change."""
    plot.tags = [not any(plot.tags)]


def _segments(edges: Array) -> dict[str, Array]:
    return dict(zip(_SEGMENT, edges.reshape(-1, len(_SEGMENT)).T, strict=True))


def _scale_bar(plot: Any) -> models.ScaleBar:
    """For a map whose positions are pixels. Its one tag is their size in µm."""
    in_um = models.Range1d(0, 1, syncable=False)
    bar = models.ScaleBar(name=f"{plot.name}-scale", range=in_um, unit="µm", location="center_left", visible=False)
    bar.update(ticker=models.FixedTicker(ticks=[]), margin=2, padding=0, border_line_color=None, tags=[1])
    bar.update(label_location="right", label_text_font_size="12px", label_text_font=_FONT, label_text_color=_FAINT)
    follow = models.CustomJS(args={"bar": bar, "x": plot.x_range}, code=_FOLLOW_ZOOM)
    for model, name in ((plot.x_range, "start"), (plot.x_range, "end"), (bar, "tags")):
        model.js_on_change(name, follow)
    plot.add_layout(bar, "below")
    return bar


def _tick_labels(view: MapView) -> dict[float, str]:
    if view.classes:
        return {place: name for place, (name, _) in enumerate(view.classes)}
    ticks = MaxNLocator(_TICK_SPACES, steps=[1, 2, 5]).tick_values(*view.limits)
    return {float(tick): f"{tick:g}".replace("-", "−") for tick in ticks}


def _within(trace: Trace, limits: Any) -> Trace:
    """From the first of the ranges to the last, with NaN between them."""
    if limits is None:
        return trace
    inside = in_ranges(trace.axis, checked_ranges(limits))
    span = np.maximum.accumulate(inside) & np.maximum.accumulate(inside[::-1])[::-1]
    spread = None if trace.spread is None else trace.spread[span]
    return trace._replace(axis=trace.axis[span], values=np.where(inside, trace.values, np.nan)[span], spread=spread)


def _around(axis: Array, mean: Array, spread: Array) -> tuple[Array, Array]:
    """The outline of a spread, with NaN between its unbroken stretches."""
    xs = []
    ys = []
    for part in np.ma.clump_unmasked(np.ma.masked_invalid(mean + spread)):
        xs += [axis[part], axis[part][::-1], [np.nan]]
        ys += [(mean - spread)[part], (mean + spread)[part][::-1], [np.nan]]
    return np.concatenate(xs[:-1] or [[]]), np.concatenate(ys[:-1] or [[]])


@cache
def _palette(name: str) -> list[str]:
    return [to_hex(colour) for colour in colormaps[name](np.linspace(0, 1, _LEVELS))]
