"""Drawing or thresholding a region of interest."""

import numpy as np
import panel as pn

from dsae.app.pages.page import AppPage
from dsae.app.pages.parts import column, row, select, widget
from dsae.app.pages.plots import MapPlot
from dsae.app.views.correction_maps import MEASURES, measured_values
from dsae.app.views.maps import MapView
from dsae.app.wording import counted_spectra
from dsae.errors import InputError
from dsae.plot.map_figures import limits_of
from dsae.spectra.axis import Array

_ALL = "All"
_DRAWN = "Drawn"
_THRESHOLD = "Threshold"
_DIGITS = 3


class RegionChooser:
    """A drawn region is the session's selection, which the page Correct shows too."""

    def __init__(self, page: AppPage) -> None:
        self._session = page.session
        self._messages = page.messages
        self._kind = widget(pn.widgets.RadioButtonGroup, "Region", options=[_ALL, _DRAWN, _THRESHOLD])
        self._measure = select("Keep where", MEASURES)
        self._least = widget(pn.widgets.FloatInput, "is at least", value=0.0, step=0.01, width=90)
        page.remembered |= {"region": self._kind, "keep_where": self._measure, "at_least": self._least}
        self._threshold = row(self._measure, self._least, visible=False)
        self.controls = column(self._kind, self._threshold)
        self.map = MapPlot("region-map")
        self.map.on_draw(page.messages.guarded(self._draw))
        page.messages.on_change(self._suggest_threshold, self._kind, self._measure)
        page.messages.on_change(page.session.changed, self._least)

    def mask(self) -> Array | None:
        """One truth value for each spectrum, or None for all."""
        if self._kind.value == _ALL:
            return None
        values = self._values()
        if self._kind.value == _DRAWN:
            return np.isin(np.arange(values.size), self._session.selection.numbers)
        if self._least.value is None:
            raise InputError("the threshold is empty: give a number")
        return values.ravel() >= self._least.value

    def refresh(self) -> None:
        main = self._session.main
        assert main is not None
        self._threshold.visible = self._kind.value == _THRESHOLD
        is_drawn = self._kind.value == _DRAWN
        self.map.outline(self._session.selection.outline if is_drawn else np.empty((0, 2)))
        if main.whole is None or self._least.value is None:
            self.map.show(MapView.empty("Region", main.opened.grid))
            return
        values = self._values().ravel()
        mask = self.mask()
        kept = values if mask is None else np.where(mask, values, np.nan)
        count = np.isfinite(kept).sum()
        title = "Drag to draw a region" if is_drawn and count < 2 else f"Region: {counted_spectra(count)}"
        grid = main.opened.grid
        shown = grid.as_map(values if is_drawn else kept)
        self.map.show(MapView(f"{title}, by {self._measure.value}", grid, shown, limits_of(values), "magma"))

    def _values(self) -> Array:
        return measured_values(self._session.corrected(), self._measure.value)

    def _draw(self, outline: Array) -> None:
        with self._messages.muted():
            self._kind.value = _DRAWN
        self._session.select_region(outline)

    def _suggest_threshold(self) -> None:
        if self._kind.value == _THRESHOLD:
            low, high = limits_of(self._values())
            with self._messages.muted():
                self._least.param.update(value=_rounded(low + (high - low) / 4), step=_rounded((high - low) / 20))
        self._session.changed()


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")
