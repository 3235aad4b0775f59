"""The page of components, clusters and cells."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import panel as pn
from markupsafe import Markup

from dsae.analysis.results import OBJECTS_FILE
from dsae.analysis.settings import AnalyzeSettings
from dsae.app.analysed import Analysed
from dsae.app.pages.cells import CellsView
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
from dsae.app.pages.region import RegionChooser
from dsae.app.preview import SCRATCH, Preview
from dsae.app.run import tasks
from dsae.app.run.running import TaskRun
from dsae.app.saved_state import Section
from dsae.app.views.maps import MapView, save_figure
from dsae.app.wording import ALSO_FLAGGED, LABELS
from dsae.app.worker import WorkResult
from dsae.classical.reference import AUTO
from dsae.plot.lines import SpectraView
from dsae.plot.style import COLOURS
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError

_CLUSTER_VIEW, _CELL_VIEW = "Clusters", "Cells"
_COMPONENTS = 3
_CLUSTERS = 4
_MOST = len(COLOURS)
_OUTDATED = Markup(
    '<b class="outdated">Out of date.</b> This analysis is of {}. The file, the region or a setting has changed since '
    "then. Run the analysis again."
)


class AnalysePage(AppPage):
    """The results are not remembered, but made again. Names and dropped cells are, by what they belong to."""

    def build(self) -> None:
        self._analysed: Analysed | None = None
        self._working = ""  # the file that is being analysed
        self._due = ""  # a file to analyse as soon as it is corrected
        self._named: dict[str, dict[int, str]] = {}  # by the checksum of the clusters
        self._dropped_at: dict[str, set[int]] = {}  # by that of the image
        self._name_fields: list[tuple[Text, pn.widgets.TextInput]] = []
        self._region = RegionChooser(self)
        self._cells = CellsView(self)
        self._runs = RunPanel(self, "export", _watch)
        self.content = [self._sidebar(), self._main_area()]

    def parts(self) -> list[Callable[[], None]]:
        showing = [self._show_view, self._show_clusters, self._show_cells, self._show_state, self._show_command]
        return [self._analyse_if_due, self._region.refresh, *showing]

    def memory(self) -> Section:
        file = self._working or (self._analysed.preview.opened.name if self._analysed else self._due)
        names = {key: {str(number): name for number, name in own.items()} for key, own in self._named.items()}
        dropped = {key: sorted(pixels) for key, pixels in self._dropped_at.items() if pixels}
        return super().memory() | {"analysed": file, "names": names, "dropped": dropped}

    def restore(self, section: Section) -> None:
        super().restore(section)
        for key, names in section["names"].items():
            self._named[key] = {int(number): str(name) for number, name in names.items()}
        self._dropped_at = {key: set(map(int, pixels)) for key, pixels in section.get("dropped", {}).items()}
        self._due = str(section["analysed"])

    def _analyse_if_due(self) -> None:
        main = self.session.main
        if main and main.opened.name == self._due and main.whole is not None:
            self._analyse()

    def _show_view(self) -> None:
        """Results that are out of date are faded."""
        shows_cells, analysed = self._view.value == _CELL_VIEW, self._analysed
        of_clusters = [each.plot for each in self._maps] + [each.plot for each in self._spectra]
        of_cells = [self._cells.map.plot, self._cells.spectrum.plot, self._cells.table]
        opacity = "0.35" if analysed and not self._is_current() else "1"
        for parts, is_shown in ((of_clusters, not shows_cells), (of_cells, shows_cells)):
            for part in parts:
                part.visible = is_shown
                part.styles = {"opacity": opacity}
        self._results.visible = analysed is not None
        self._component.visible = analysed is not None and not shows_cells
        self._cells.measure.visible = analysed is not None and shows_cells

    def _show_clusters(self) -> None:
        if analysed := self._analysed:
            offer(self._component, {name: name for name in analysed.components}, self._shown_component(analysed))
            for number, (swatch, _) in enumerate(self._name_fields, start=1):
                style = Markup('<span class="swatch" style="background: {}">{}</span>')
                swatch.show(style.format(analysed.cluster_colour(number), number))
        for plot, view in zip(self._maps, self._map_views(), strict=True):
            plot.show(view)
        for spectra, lines in zip(self._spectra, self._spectra_views(), strict=True):
            spectra.show(lines)

    def _show_cells(self) -> None:
        self._cells.show(self._analysed)

    def _show_state(self) -> None:
        analysed = self._analysed
        self._go.param.update(disabled=bool(self._working), label="Working…" if self._working else "Run the analysis")
        is_outdated = analysed is not None and not self._is_current()
        self._facts.show(_OUTDATED.format(analysed.preview.opened.name) if analysed and is_outdated else self._state())
        notes = [*analysed.notes, *analysed.found.measures.about_errors] if analysed and not is_outdated else []
        self._notes.show_if_any(f"Note: {note.rstrip('.')}." for note in notes)

    def _show_command(self) -> None:
        task = None
        with suppress(InputError):
            task = self._task()
        self._command.show(task)
        self._runs.refresh(task)

    def _sidebar(self) -> pn.Column:
        self._components = whole_number("MCR-ALS components", _COMPONENTS, 1, end=_MOST)
        self._clusters = whole_number("Clusters", _CLUSTERS, 1, end=_MOST, width=90)
        self._cluster_on = select("Cluster on", {"The shares of the components": "mcr", "Principal components": "pca"})
        self._flagged = select(LABELS["keep_flagged"], {"Only those that are ok": False, ALSO_FLAGGED: True})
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
        self._figure, saver = self.figure_saver("analysis.png", lambda: self.write(self._figure, self._save_figure))
        self._results = column(
            heading("Names of the clusters"),
            Text("Clusters with the same name are merged.", "hint"),
            self._names,
            heading("Save tables and maps"),
            row(self._output, export),
            saver,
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
        self._view = widget(
            pn.widgets.RadioButtonGroup, "View", options=[_CLUSTER_VIEW, _CELL_VIEW], width=150, align="center"
        )
        self.remembered["view"] = self._view
        self.messages.on_change(self.session.changed, self._component, self._view)
        self._notes = Text("", "notes", visible=False)
        self._facts = Text("", "facts", align="center")
        self._command = CopyBox()
        return main_area(
            row(self._view, self._facts, self._component, self._cells.measure, min_height=54),
            self.fault,
            self._notes,
            row(self._region.map, *self._maps, self._cells.map, self._cells.spectrum, sizing_mode="stretch_both"),
            row(*self._spectra, self._cells.table, sizing_mode="stretch_both", margin=(10, 0, 0, 0)),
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
        return "Run the analysis to find clusters and cells. Background and invalid spectra never take part."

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
        preview = self.session.corrected()
        settings = AnalyzeSettings.from_values(
            cluster_on=self._cluster_on.value,
            keep_flagged=self._flagged.value,
            objects=None if preview.opened.grid.is_list else AUTO,
            model=preview.own_model,
            **counts,
        )
        return preview, self._region.mask(), settings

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
        self.session.check_typed()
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
            analysed.notes = outcome.notes
            analysed.names = self._named.get(analysed.checksum, {})
            analysed.dropped_at = self._dropped_at.setdefault(analysed.image_checksum, set())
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
        self._named[self._analysed.checksum] = self._analysed.names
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
        plots = self._spectra_views()
        if self._view.value == _CELL_VIEW:
            maps, plots = [self._cells.map_view()], [self._cells.spectrum_view()]
        save_figure(name, maps, plots, np.empty((0, 2)), analysed.summary, overwrite)


def _watch(run: TaskRun) -> tuple[None, str]:
    settings = run.task.steps[-1].settings
    if not run.is_done:
        return None, f"Exporting to {settings.output}…"
    cells = f", and the cells in {OBJECTS_FILE}" if getattr(settings, "objects", None) else ""
    return None, f"The mean spectra are in {settings.output}/mean_spectra.csv{cells}."
