"""The cells of an analysis: their outlines on a map, their table, and the spectrum of the one that is chosen."""

from typing import Any

import numpy as np
import pandas as pd
import panel as pn

from dsae.app.analysed import Analysed
from dsae.app.pages.file_chooser import TABLE_STYLE
from dsae.app.pages.page import AppPage, offer, select
from dsae.app.pages.plots import MapPlot, SpectraPlot
from dsae.app.views.maps import MARK, MapView
from dsae.app.views.spectra import NORMALISED
from dsae.app.wording import with_error
from dsae.plot.lines import SpectraView, Trace
from dsae.plot.map_figures import outlines
from dsae.spectra.measures import ERROR_SUFFIX

_DROP = "Use"
_BUTTONS = {False: '<button class="link">Drop</button>', True: '<button class="link">Restore</button>'}
_DROPPED = "dropped"


class CellsView:
    def __init__(self, page: AppPage) -> None:
        self._session = page.session
        self._analysed: Analysed | None = None
        self._numbers: list[int] = []  # of the cells in the table
        self._chosen = 0
        self._listed: object = None
        self.measure = page.remembered["cell_measure"] = select("Measure on the map", {}, width=170)
        self.map = MapPlot("cell-map", drawable=False)
        self.spectrum = SpectraPlot("cell-spectra", 1)
        self.table = pn.widgets.Tabulator(
            pd.DataFrame(columns=[_DROP]),
            show_index=False,
            layout="fit_data",
            sortable=False,
            pagination=None,
            disabled=True,
            selectable=False,
            formatters={_DROP: {"type": "html"}},
            widths={_DROP: 70},
            sizing_mode="stretch_both",
            stylesheets=[TABLE_STYLE],
            css_classes=["cells"],
            margin=6,
        )
        guarded = page.messages.guarded
        page.messages.on_change(page.session.changed, self.measure)
        self.table.on_click(guarded(self._take_row))
        self.map.on_click(guarded(self._take_place), lambda: None)

    def show(self, analysed: Analysed | None) -> None:
        if analysed is not self._analysed:
            self._analysed = analysed
            self._numbers = analysed.found.objects["object"].tolist() if analysed else []
            self._chosen = next(iter(self._numbers), 0)
        if analysed:
            names = _measure_names(analysed)
            chosen = self.measure.value if self.measure.value in names else next(iter(names), None)
            offer(self.measure, {_title(name): name for name in names}, chosen)
            if (listed := (analysed, analysed.dropped)) != self._listed:
                self._listed = listed
                # Panel fails if the selected row is not in the new table.
                self.table.selection = []
                self.table.value = _frame(analysed)
        self.table.selection = [self._numbers.index(self._chosen)] if self._chosen else []
        self.map.show(self.map_view())
        self.spectrum.show(self.spectrum_view())

    def map_view(self) -> MapView:
        analysed = self._analysed
        if analysed is None or self.measure.value is None:
            assert self._session.opened is not None
            return MapView.empty("Cells", self._session.opened.grid)
        grid = analysed.grid
        values = grid.sample(analysed.analysis.maps[0][self.measure.value])
        view = MapView.from_values(_title(self.measure.value), grid, values)
        if self._numbers:
            view.edges = grid.pitch * outlines(grid.sample(analysed.kept_labels))
            view.marked = grid.pitch * outlines(grid.sample(analysed.labels) == self._chosen)
        return view

    def spectrum_view(self) -> SpectraView:
        if self._analysed is None:
            return SpectraView("The spectrum of a cell", [])
        if not self._chosen:
            return SpectraView("Only an image has cells" if self._analysed.grid.is_list else "No cell was found", [])
        spectra = self._analysed.found.object_spectra
        assert spectra is not None
        row = spectra.values[self._numbers.index(self._chosen)]
        title = f"Cell {self._chosen}" + (f", {_DROPPED}" if self._chosen in self._analysed.dropped else "")
        return SpectraView(title, [Trace.from_rows("", MARK, spectra["wavenumber"].values, row[None])], NORMALISED)

    def _take_row(self, event: Any) -> None:
        assert self._analysed is not None
        self._chosen = self._numbers[event.row]
        if event.column == _DROP:
            self._analysed.drop_or_restore(self._chosen)
        self._session.changed()

    def _take_place(self, x: float, y: float) -> None:
        if self._analysed and (place := self._analysed.grid.at(x, y)) is not None:
            self._chosen = int(self._analysed.grid.sample(self._analysed.labels).flat[place]) or self._chosen
            self._session.changed()


def _measure_names(analysed: Analysed) -> list[str]:
    """The ratios come first, since they do not depend on how the spectra are normalised."""
    return [*analysed.found.measures.ratios, *analysed.found.measures.bands]


def _title(name: str) -> str:
    return name.replace("_", " ").replace("/", " / ")


def _frame(analysed: Analysed) -> pd.DataFrame:
    """The table as text."""
    objects = analysed.found.objects
    if objects.empty:
        return pd.DataFrame(columns=[_DROP])
    is_dropped = objects["object"].isin(analysed.dropped)
    title, size = ("Area (µm²)", "area_um2") if "area_um2" in objects else ("Pixels", "pixels")
    columns = {
        _DROP: is_dropped.map(_BUTTONS),
        "Cell": objects["object"].map(str),
        title: objects[size].map("{:.0f}".format),
    }
    for name in _measure_names(analysed):
        errors = objects.get(name + ERROR_SUFFIX, np.zeros(len(objects)))
        columns[_title(name)] = np.where(is_dropped, _DROPPED, list(map(with_error, objects[name], errors)))
    return pd.DataFrame(columns, dtype=object)
