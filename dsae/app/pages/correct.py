"""The page of maps and spectra, before and after correction."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import PurePosixPath
from typing import Any

import panel as pn
from markupsafe import Markup

from dsae.app.opened import Opened
from dsae.app.pages.bands import BandChooser
from dsae.app.pages.controls import Controls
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
)
from dsae.app.pages.plots import MapPlot, SpectraPlot, reset_view
from dsae.app.preview import Preview, evenly_spread
from dsae.app.run import tasks
from dsae.app.run.running import TaskRun
from dsae.app.saved_state import Section
from dsae.app.settings import all_steps, given_keys, load_settings, save_settings
from dsae.app.views.maps import MapView, corrected_maps, map_choices, quality_map, raw_map, save_figure
from dsae.app.views.spectra import Compared, removal_views
from dsae.app.wording import asks_how_to_read
from dsae.app.worker import WorkResult
from dsae.plot.lines import SpectraView
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError

_RESULTS = "results"
_BESIDE = "Side by side"
_DERIVATIVE = "Second derivative"
_REMOVED = "What was removed"
_VIEWS = {_BESIDE: Compared.side_by_side, "Overlaid": Compared.overlaid, _DERIVATIVE: Compared.second_derivative}
_MOST_LINES = 4  # in a plot
_RECORDED = ("method", "model_sha256", "dsae_version", "settings")
_LINE_HEIGHT = 32  # at least, so that the plots stay put from click to click
_WORKING = "Correcting… A method takes up to a minute more when it is first used on a computer."
_HINT = "Click a pixel, or drag around a region. To zoom, scroll on a map or drag on a plot. Double-click to zoom out."


class CorrectPage(AppPage):
    def build(self) -> None:
        self._opened: Opened | None = None
        self._is_figure_due = False
        self._mapped: list[Any] = []
        self._map_views: dict[str, MapView] = {}
        self._spectra_views: list[SpectraView] = []
        self._raw_map = lru_cache(1)(raw_map)
        self._caption = ""
        self._outputs: dict[str, str] = {}  # the name that was typed for the result of each file
        self._framed: object = None
        self._commanded: tuple[object, list[tasks.Task]] = (None, [])
        self._removal: tuple[object, list[SpectraView]] = (None, [])  # what it is of, and its plots
        self._runs = RunPanel(self, "save", _watch)
        self._controls = Controls(self)
        self._bands = BandChooser(self)
        side = sidebar(self._controls, heading("Maps"), self._bands.measures, *self._saving())
        self.content = [side, self._main_area()]

    def enter(self) -> None:
        self._controls.scan()

    def parts(self) -> list[Callable[[], None]]:
        drawing = [self._follow_file, self._show_spectra, self._show_maps, self._save_due_figure]
        controls = [self._controls.refresh, self._controls.check_typed, self._bands.refresh]
        return [*drawing, *controls, self._show_state, self._show_notes, self._show_command, self.session.find_errors]

    def memory(self) -> Section:
        return super().memory() | {"results": dict(self._outputs)}

    def restore(self, section: Section) -> None:
        super().restore(section)
        self._outputs = {file: str(name) for file, name in section.get("results", {}).items()}

    @property
    def _main(self) -> Preview:
        assert self.session.main is not None
        return self.session.main

    def _saving(self) -> list[Any]:
        self._output = text_input("Result")
        save = button("Save result", primary=True)
        self.messages.on_click(save, lambda: self._runs.start(self._saving_task))
        self.messages.on_change(self._take_output, self._output)

        self._settings_file = self.remembered["settings_file"] = text_input("Settings", "settings.yaml")
        keep = button("Save", width=54, margin=(3, 0))
        load = button("Load", width=54)
        self.messages.on_click(keep, lambda: self.write(self._settings_file, self._save_settings))
        self.messages.on_click(load, self._load_settings)
        self._settings_saver = row(self._settings_file, keep, load)
        self._result_saver = column(self._output, save, css_classes=["pinned"])
        self._figure, saver = self.figure_saver("correction.png", self._ask_for_figure)
        return [heading("Save"), self._settings_saver, saver, self._result_saver]

    def _main_area(self) -> pn.Column:
        self._quality = select("Last map", {}, width=140)
        self._view = select("", {}, width=160, css_classes=["views"], margin=(4, 6, 0, 6))
        self.remembered |= {"quality_map": self._quality, "spectra": self._view}
        self.messages.on_change(self.session.changed, self._quality, self._view)
        self._state = Text("", "hint", "state", align="center", margin=(0, 6))
        self._whole = button("Correct the whole image", primary=True, width=180, visible=False)
        self.messages.on_click(self._whole, self.session.correct_whole)

        self._maps = {name: MapPlot(f"{name}-map") for name in ("raw", "corrected", "rival", "quality")}
        guarded = self.messages.guarded
        for plot in self._maps.values():
            plot.on_click(guarded(self.session.select_pixel), guarded(self.session.undo_click))
            plot.on_draw(guarded(self.session.select_region))
        self._raw = SpectraPlot("raw-spectra", _MOST_LINES)
        self._corrected = SpectraPlot("corrected-spectra", _MOST_LINES, beside=self._raw)
        self._facts = Text("", "facts", min_height=_LINE_HEIGHT, margin=(6, 6, 0, 6))
        self._notes = Text("", "notes", visible=False)
        self._command = CopyBox()
        return main_area(
            row(*self._bands.widgets, pn.layout.HSpacer(), self._quality),
            row(self._state, self._whole),
            self.fault,
            self._notes,
            row(*self._maps.values(), sizing_mode="stretch_both", margin=(4, 0, 0, 0)),
            row(self._facts, self._view),
            row(self._raw, self._corrected, sizing_mode="stretch_both"),
            self._runs.status,
            self._command,
        )

    def _take_output(self) -> None:
        self._outputs[self._main.opened.name] = self._output.value
        self.session.changed()

    def _follow_file(self) -> None:
        if self._main.opened is self._opened:
            return
        self._opened = opened = self._main.opened
        self._output.value = self._outputs.get(opened.name) or _result_name(self._main, "corrected")
        for part in (self._controls.pane, self._settings_saver, self._result_saver):
            part.visible = not opened.is_result
        views = [_BESIDE, _DERIVATIVE] if opened.is_result else [*_VIEWS, _REMOVED]
        offer(self._view, {name: name for name in views}, self._view.value if self._view.value in views else _BESIDE)

    def _show_maps(self) -> None:
        """They are made anew only if what they show has changed, so that a click is quick."""
        previews = self.session.previews
        self._offer_maps(previews[0])
        try:
            band = self._bands.band
        except InputError:
            self._mapped = []
            for plot in self._maps.values():
                plot.show(MapView.empty("", previews[0].opened.grid))
            raise
        mapped = [band, self._quality.value, *((preview, preview.whole is None) for preview in previews)]
        if mapped != self._mapped and not self._awaits_quick_result():
            self._mapped = mapped
            opened = previews[0].opened
            views = {} if opened.is_result else {"raw": self._raw_map(opened, band, len(previews) == 1)}
            views |= zip(("corrected", "rival"), corrected_maps(previews, band), strict=False)
            self._map_views = views | {"quality": quality_map(previews[0], self._quality.value)}
        for name, plot in self._maps.items():
            plot.plot.visible = name in self._map_views
            if plot.plot.visible:
                plot.show(self._map_views[name])
                plot.outline(self.session.selection.outline)

    def _offer_maps(self, main: Preview) -> None:
        """The choice stays until a result shows that it has no such map."""
        chosen = self._quality.value or "scale"
        if main.whole is not None:
            choices = map_choices(main.whole)
            offer(self._quality, choices, chosen if chosen in choices.values() else "scale")
        elif not self._quality.options:
            offer(self._quality, map_choices(None), chosen)

    def _show_spectra(self) -> None:
        if self._awaits_quick_result():
            return
        session = self.session
        compared = Compared.from_previews(session.previews, session.selection.numbers)
        view = self._view.value
        self._spectra_views = self._removal_views(compared.numbers) if view == _REMOVED else _VIEWS[view](compared)
        has_spread = any(trace.spread is not None for each in self._spectra_views for trace in each.traces)
        self._caption = compared.caption + (" · standard deviation shaded" if has_spread else "")
        band = None
        # The maps say why there is no band.
        with suppress(InputError):
            band = self._bands.band
        for plot, shown in zip((self._raw, self._corrected), [None, *self._spectra_views][-2:], strict=True):
            plot.plot.visible = shown is not None
            if shown and band:
                shown.shaded = band.parts
            plot.show(shown or SpectraView("", []))
        self._facts.show(Markup("{}<br><b>{}</b>").format(self._caption, compared.band_value(band) if band else ""))
        # A zoom is of one file and one kind of plot. Any step or method may change the range or the heights.
        framed = (self._opened, view, session.settings.method.name, all_steps(session.settings))
        if framed != self._framed:
            self._framed = framed
            for plot in (self._raw, self._corrected):
                reset_view(plot.plot)

    def _removal_views(self, numbers: Array) -> list[SpectraView]:
        """Empty ones, until they have been computed."""
        correction = self._main.correction
        wanted = (correction, numbers.tolist())

        def take(outcome: WorkResult) -> None:
            self._removal = wanted, [SpectraView(outcome.fault, [])] if outcome.fault else removal_views(outcome.value)
            self.session.changed()

        if self._removal[0] != wanted:
            self._removal = wanted, [SpectraView("Finding what was removed…", [])]
            work = partial(correction.removal, evenly_spread(numbers))
            self.session.parts.submit(work, take, lambda: self._removal[0] == wanted)
        return self._removal[1]

    def _awaits_quick_result(self) -> bool:
        """The last picture of a file stays for that moment, rather than flashing blank."""
        main = self._main
        is_drawn = any(view.grid is main.opened.grid for view in self._map_views.values())
        return is_drawn and main.is_quick and main.whole is None and not main.fault

    def _show_state(self) -> None:
        main, previews = self._main, self.session.previews
        unfinished = [preview for preview in previews if preview.whole is None and not preview.fault]
        self._whole.visible = any(not preview.correction.is_wanted for preview in unfinished)
        has_selection = all(preview.at(self.session.selection.numbers) for preview in unfinished)
        if self._whole.visible and not main.has_parts:
            self._state.show("A slow method, with a step that needs the whole image.")
        elif self._whole.visible and has_selection:
            self._state.show("A slow method: only the selection is corrected.")
        else:
            self._state.show(_WORKING if unfinished else _HINT)
        if faults := [f"{preview.label}: {preview.fault}" for preview in previews if preview.fault]:
            raise InputError(". ".join(faults))

    def _show_notes(self) -> None:
        if self._awaits_quick_result():
            return
        main = self._main
        notes = list(main.opened.notes)
        for preview in self.session.previews:
            notes += [*preview.correction.notes, *preview.notes]
        if main.opened.is_sampled:
            notes.insert(0, _about_sample(main.opened))
        self._notes.show_if_any(map(_as_note, dict.fromkeys(note.rstrip(".") for note in notes)))

    def _show_command(self) -> None:
        main = self._main
        opened = main.opened
        shown: list[tasks.Task] = []
        if not opened.is_result:
            with suppress(InputError):
                self.session.folder.inside(self._output.value)
                shown.append(tasks.saving(main, self._output.value))
        if rival := self.session.rival:
            shown.append(tasks.saving(rival, _result_name(rival, "compared")))
        # Spelling a command and comparing it with a run take a while, and a click changes neither.
        state = (main, shown, [task.existing for task in shown])
        if state != self._commanded[0]:
            self._commanded = state, shown
            self._spell(opened, shown)
        self._runs.refresh(next(iter(self._commanded[1]), None))

    def _spell(self, opened: Opened, shown: list[tasks.Task]) -> None:
        if opened.is_result:
            record = {"source": opened.made_from} | {key: opened.image.attrs.get(key) for key in _RECORDED}
            self._command.show_text("Made by", " ".join(f"{key}={value}" for key, value in record.items() if value))
        else:
            self._command.show(*shown)

    def _saving_task(self) -> tasks.Task:
        self.session.check_current()
        tasks.check_streams(self._main, self._output.value)
        return tasks.saving(self._main, self._output.value)

    def _save_settings(self, name: str, overwrite: bool) -> None:
        self.session.check_typed()
        save_settings(self.session.settings, name, overwrite)

    def _load_settings(self) -> None:
        name = self._settings_file.value
        loaded = load_settings(name, self.session.folder)
        self.session.pools_ticks = False
        self.session.change(loaded)
        is_read_otherwise = given_keys(loaded) and loaded.reading != self.session.settings.reading
        self.messages.tell(f"Loaded {name}" + (", but for how its own file was read." if is_read_otherwise else "."))

    def _save_figure(self, name: str, overwrite: bool) -> None:
        self.session.check_typed()
        caption = f"Maps of {self._bands.band.in_full}\n{self._caption}"
        for preview in self.session.previews:
            if preview.whole is None:
                raise InputError(f"{preview.label} has no map yet: correct the whole image before you save the figure")
        maps = list(self._map_views.values())
        save_figure(name, maps, self._spectra_views, self.session.selection.outline, caption, overwrite)

    def _ask_for_figure(self) -> None:
        self._is_figure_due = True
        self.messages.tell("The figure will be saved when the correction is done.")
        self._save_due_figure()

    def _save_due_figure(self) -> None:
        previews = self.session.previews
        is_at_work = any(each.whole is None and each.correction.is_wanted and not each.fault for each in previews)
        if self._is_figure_due and not is_at_work:
            self._is_figure_due = False
            self.messages.attempt(partial(self.write, self._figure, self._save_figure))


def _result_name(preview: Preview, ending: str) -> str:
    """In the same subfolder as its file, so that files of one name keep their own results."""
    folder = _RESULTS / PurePosixPath(preview.opened.name).parent
    return tasks.result_name(preview, str(folder), ending)


def _watch(run: TaskRun) -> tuple[None, str]:
    return None, f"Saved. {' '.join(run.lines)}" if run.is_done else f"Saving {run.task.results[0]}…"


def _as_note(note: str) -> str:
    return f"Note: {note}." + (" That control is on the page Open." if asks_how_to_read(note) else "")


def _about_sample(opened: Opened) -> str:
    share = "spectra" if opened.grid.is_list else "rows and columns"
    return f"the file is large, so 1 in {opened.grid.step} of its {share} is shown. Saving corrects them all."
