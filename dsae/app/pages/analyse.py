"""The page of components and clusters, on which a region of interest is drawn or thresholded."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import panel as pn
from markupsafe import Markup

from dsae.analysis.settings import AnalyzeSettings
from dsae.app.analysed import Analysed
from dsae.app.pages.page import (
    AppPage,
    CopyBox,
    RunPanel,
    Text,
    button,
    column,
    heading,
    main_area,
    offer,
    row,
    select,
    sidebar,
    text_input,
    whole_number,
    widget,
)
from dsae.app.pages.plots import MapPlot, SpectraPlot
from dsae.app.preview import SCRATCH, Preview
from dsae.app.run import tasks
from dsae.app.run.running import TaskRun
from dsae.app.saved_state import Section
from dsae.app.views.maps import MEASURES, MapView, measured_values, save_figure
from dsae.app.worker import WorkResult, counted_spectra
from dsae.plot.lines import SpectraView
from dsae.plot.map_figures import colour_limits
from dsae.plot.style import COLOURS
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError

_ALL = "All"
_DRAWN = "Drawn"
_THRESHOLD = "Threshold"
_DIGITS = 3

_COMPONENTS = 3
_CLUSTERS = 4
_MOST = len(COLOURS)
_OUTDATED = Markup(
    '<b class="outdated">Out of date.</b> This analysis is of {}, before the file, the correction, the region or the '
    "numbers changed. Run it again to save it."
)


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
        self.map.show(MapView(f"{title}, by {self._measure.value}", grid, shown, colour_limits(values), "magma"))

    def _values(self) -> Array:
        return measured_values(self._session.corrected(), self._measure.value)

    def _draw(self, outline: Array) -> None:
        with self._messages.muted():
            self._kind.value = _DRAWN
        self._session.select_region(outline)

    def _suggest_threshold(self) -> None:
        if self._kind.value == _THRESHOLD:
            low, high = colour_limits(self._values())
            with self._messages.muted():
                self._least.param.update(value=_rounded(low + (high - low) / 4), step=_rounded((high - low) / 20))
        self._session.changed()


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


class AnalysePage(AppPage):
    """The results are not remembered, but made again. Names are, with a checksum of the clusters that they are of."""

    def build(self) -> None:
        self._analysed: Analysed | None = None
        self._working = ""  # the file that is being analysed
        self._due = ""  # a file to analyse as soon as it is corrected
        self._named: tuple[str, dict[int, str]] = ("", {})
        self._name_fields: list[tuple[Text, pn.widgets.TextInput]] = []
        self._region = RegionChooser(self)
        self._runs = RunPanel(self, "export", _watch)
        self.content = [self._sidebar(), self._main_area()]

    def refresh(self) -> None:
        main = self.session.main
        if main and main.opened.name == self._due and main.whole is not None:
            self._analyse()
        self._region.refresh()
        self._go.param.update(disabled=bool(self._working), label="Working…" if self._working else "Run the analysis")
        analysed = self._analysed
        task = None
        with suppress(InputError):
            task = self._task()
        self._results.visible = self._component.visible = analysed is not None
        if analysed:
            offer(self._component, {name: name for name in analysed.components}, self._shown_component(analysed))
            for number, (swatch, _) in enumerate(self._name_fields, start=1):
                style = Markup('<span class="swatch" style="background: {}">{}</span>')
                swatch.show(style.format(analysed.cluster_colour(number), number))
        for plot, view in zip(self._maps, self._map_views(), strict=True):
            plot.show(view)
        for spectra, lines in zip(self._spectra, self._spectra_views(), strict=True):
            spectra.show(lines)
        is_outdated = analysed is not None and not self._is_current()
        for figure in [each.plot for each in self._maps] + [each.plot for each in self._spectra]:
            figure.styles = {"opacity": "0.35"} if is_outdated else {}
        self._facts.show(_OUTDATED.format(analysed.preview.opened.name) if analysed and is_outdated else self._state())
        self._command.show(task)
        self._runs.refresh(task)

    def memory(self) -> Section:
        checksum, names = self._named
        file = self._working or (self._analysed.preview.opened.name if self._analysed else self._due)
        named = {"names": {str(number): name for number, name in names.items()}, "named_clusters": checksum}
        return super().memory() | {"analysed": file} | named

    def restore(self, section: Section) -> None:
        super().restore(section)
        names = {int(number): str(name) for number, name in section["names"].items()}
        self._named = str(section["named_clusters"]), names
        self._due = str(section["analysed"])

    def _sidebar(self) -> pn.Column:
        self._components = whole_number("MCR-ALS components", _COMPONENTS, 1, end=_MOST)
        self._clusters = whole_number("Clusters", _CLUSTERS, 1, end=_MOST, width=90)
        self._cluster_on = select("Cluster on", {"The shares of the components": "mcr", "Principal components": "pca"})
        self._flagged = select("Spectra", {"Only those that are ok": False, "Also unfamiliar and not converged": True})
        self._go = button("Run the analysis", primary=True, margin=(8, 6, 3, 6))
        self.messages.on_click(self._go, self._analyse)

        self._names = column()
        self._output = text_input("Export to", "analysis")
        export = button("Export", primary=True, width=100)
        self.messages.on_click(export, lambda: self._runs.start(self._export_task))
        fields = {"components": self._components, "clusters": self._clusters, "cluster_on": self._cluster_on}
        fields |= {"keep_flagged": self._flagged}
        self.remembered |= fields | {"output": self._output}
        self.messages.on_change(self.session.changed, self._output, *fields.values())
        self._results = column(
            heading("Names"),
            Text("Clusters with the same name are merged.", "hint"),
            self._names,
            heading("Save mean spectra and maps"),
            row(self._output, export),
            self.figure_saver("analysis.png", self._save_figure),
        )
        return sidebar(
            heading("Region of interest"),
            self._region.controls,
            heading("Components and clusters"),
            row(self._components, self._clusters),
            self._cluster_on,
            self._flagged,
            self._go,
            self._results,
        )

    def _main_area(self) -> pn.Column:
        self._maps = [MapPlot(name, drawable=False) for name in ("component-map", "cluster-map")]
        components = SpectraPlot("component-spectra", _MOST)
        self._spectra = [components, SpectraPlot("mean-spectra", _MOST, beside=components)]
        self._component = select("Component on the map", {}, width=150)
        self.messages.on_change(self.session.changed, self._component)
        self._facts = Text("", "facts", align="center")
        self._command = CopyBox()
        return main_area(
            row(self._facts, self._component, height=54),
            row(self._region.map, *self._maps, sizing_mode="stretch_both"),
            row(*self._spectra, sizing_mode="stretch_both", margin=(10, 0, 0, 0)),
            self._runs.status,
            self._command,
        )

    def _state(self) -> str:
        main = self.session.main
        assert main is not None
        if self._working and main.opened.is_sampled:
            return "Every pixel of this large image is being corrected and analysed, not only those shown…"
        if self._analysed:
            return self._analysed.summary
        if main.whole is None:
            return main.fault or "The whole image is not corrected yet: see the page Correct."
        return "Choose a region, and run the analysis. Background and invalid spectra never take part."

    def _shown_component(self, analysed: Analysed) -> str:
        return self._component.value if self._component.value in analysed.components else analysed.components[0]

    def _map_views(self) -> list[MapView]:
        if analysed := self._analysed:
            return [analysed.component_map(self._shown_component(analysed)), analysed.cluster_map()]
        assert self.session.opened is not None
        return [MapView.empty(title, self.session.opened.grid) for title in ("Amount of a component", "Clusters")]

    def _spectra_views(self) -> list[SpectraView]:
        if analysed := self._analysed:
            return [analysed.component_spectra(), analysed.mean_spectra()]
        return [SpectraView(title, []) for title in ("MCR-ALS components", "Mean spectra by name")]

    def _request(self) -> tuple[Preview, Array | None, AnalyzeSettings]:
        """What the page would analyse now."""
        counts = {"mcr": self._components.value, "clusters": self._clusters.value}
        if not all(counts.values()):
            raise InputError("the numbers of components and of clusters are both needed: fill them in")
        settings = AnalyzeSettings.from_values(
            cluster_on=self._cluster_on.value, keep_flagged=self._flagged.value, **counts
        )
        return self.session.corrected(), self._region.mask(), settings

    def _is_current(self) -> bool:
        with suppress(InputError):
            return self._analysed is not None and self._analysed.was_made_from(*self._request())
        return False

    def _current(self) -> Analysed:
        if self._analysed is None or not self._is_current():
            raise InputError("the analysis is out of date: run it again")
        return self._analysed

    def _analyse(self) -> None:
        self._due = ""
        self.session.folder.inside(SCRATCH)
        preview, region, settings = self._request()
        self.session.slow.submit(partial(Analysed.from_preview, preview, region, settings), self._take, lambda: True)
        self._working = preview.opened.name
        self.session.changed()

    def _take(self, outcome: WorkResult) -> None:
        self._working = ""
        if outcome.fault:
            self.messages.complain(outcome.fault)
        else:
            self._analysed = analysed = outcome.value
            checksum, names = self._named
            analysed.names = names if analysed.checksum == checksum else {}
            self._ask_for_names(analysed)
        self.session.changed()

    def _ask_for_names(self, analysed: Analysed) -> None:
        self._name_fields = []
        rows: list[Any] = []
        for number in range(1, analysed.settings.clusters + 1):
            swatch = Text(width=26, margin=(3, 0, 3, 6))
            field = text_input("", analysed.names.get(number, ""), placeholder=f"cluster {number}")
            self.messages.on_change(self._rename, field)
            self._name_fields.append((swatch, field))
            rows.append(row(swatch, field))
        self._names.objects = [row(*rows[start : start + 2]) for start in range(0, len(rows), 2)]

    def _rename(self) -> None:
        assert self._analysed is not None
        typed = (" ".join(field.value.split()) for _, field in self._name_fields)
        self._analysed.names = {number: name for number, name in enumerate(typed, start=1) if name}
        self._named = self._analysed.checksum, self._analysed.names
        self.session.changed()

    def _task(self) -> tasks.Task:
        self.session.folder.inside(self._output.value)
        return tasks.exporting(self._current(), self._output.value)

    def _export_task(self) -> tasks.Task:
        self.session.check_current()
        return self._task()

    def _save_figure(self, name: str, overwrite: bool) -> None:
        analysed = self._current()
        maps = [*map(analysed.component_map, analysed.components), analysed.cluster_map()]
        save_figure(name, maps, self._spectra_views(), np.empty((0, 2)), analysed.summary, overwrite)


def _watch(run: TaskRun) -> tuple[None, str]:
    folder = run.task.steps[-1].settings.output
    return None, f"The mean spectra are in {folder}/mean_spectra.csv." if run.is_done else f"Exporting to {folder}…"
