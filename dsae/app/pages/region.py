"""The region of interest of an analysis: all spectra, those within a drawn outline, or those above a threshold."""

import numpy as np
import panel as pn

from dsae.app.opened import MapGrid
from dsae.app.pages.page import AppPage, column, row, select, text_input, typed_number, widget
from dsae.app.pages.plots import MapPlot
from dsae.app.views.maps import MEASURES, MapView, measured_values
from dsae.plot.map_figures import colour_limits
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError

_ALL = "All"
_DRAWN = "Drawn"
_THRESHOLD = "Threshold"


class RegionChooser:
    """A drawn region is the session's selection, which the page Correct shows too."""

    def __init__(self, page: AppPage) -> None:
        self._session = page.session
        self._messages = page.messages
        self._kind = widget(pn.widgets.RadioButtonGroup, "Region", options=[_ALL, _DRAWN, _THRESHOLD])
        self._measure = select("Keep where", MEASURES)
        self._least = text_input("is at least", width=90)
        page.remembered |= {"region": self._kind, "keep_where": self._measure, "at_least": self._least}
        self._threshold = row(self._measure, self._least, visible=False)
        self.controls = column(self._kind, self._threshold)
        self.map = MapPlot("region-map")
        self.map.on_draw(page.messages.guarded(self._draw))
        page.messages.on_change(self._suggest_threshold, self._kind)
        page.messages.on_change(self._take_measure, self._measure)
        page.messages.on_change(page.session.changed, self._least)

    def mask(self) -> Array | None:
        """One truth value for each spectrum, or None for all."""
        if self._kind.value == _ALL:
            return None
        values = self._values()
        if self._kind.value == _DRAWN:
            return np.isin(np.arange(values.size), self._session.selection.numbers)
        if (least := typed_number(self._least)) is None:
            raise InputError("the threshold is empty: give a number")
        return values.ravel() >= least

    def refresh(self) -> None:
        main = self._session.main
        assert main is not None
        self._threshold.visible = self._kind.value == _THRESHOLD
        is_drawn = self._kind.value == _DRAWN
        self.map.outline(self._session.selection.outline if is_drawn else np.empty((0, 2)))
        view = MapView.empty("Region", main.opened.grid)
        try:
            view = view if main.whole is None else self._view(main.opened.grid, is_drawn)
        finally:
            self.map.show(view)

    def _view(self, grid: MapGrid, is_drawn: bool) -> MapView:
        values = self._values().ravel()
        mask = self.mask()
        kept = values if mask is None else np.where(mask, values, np.nan)
        count = np.isfinite(kept).sum()
        title = "Drag to draw a region" if is_drawn and count < 2 else f"Region: {self._shown_measure}, n = {count}"
        shown = grid.as_map(values if is_drawn else kept)
        return MapView(title, grid, shown, colour_limits(values), "magma")

    @property
    def _shown_measure(self) -> str:
        """That of the threshold only counts while its control is in view."""
        return self._measure.value if self._kind.value == _THRESHOLD else MEASURES[0]

    def _values(self) -> Array:
        return measured_values(self._session.corrected(), self._shown_measure)

    def _draw(self, outline: Array) -> None:
        with self._messages.muted():
            self._kind.value = _DRAWN
        self._session.select_region(outline)

    def _take_measure(self) -> None:
        """A threshold is of one measure, so another starts afresh."""
        with self._messages.muted():
            self._least.value = ""
        self._suggest_threshold()

    def _suggest_threshold(self) -> None:
        if self._kind.value == _THRESHOLD and not self._least.value:
            low, high = colour_limits(self._values())
            with self._messages.muted():
                self._least.value = f"{low + (high - low) / 4:.3g}"
        self._session.changed()
