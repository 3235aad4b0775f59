"""The state of one tab: the open file, the settings, their previews, and the selected spectra. It is remembered."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from dsae.app.folder import Entry, Folder, as_input, exists
from dsae.app.opened import Opened
from dsae.app.preview import Preview
from dsae.app.run.running import Runs
from dsae.app.saved_state import SavedState, Section
from dsae.app.settings import check_files, given_keys, makes_references, settings_from, with_method
from dsae.app.wording import METHODS, NETWORK
from dsae.app.worker import Post, Worker, WorkResult
from dsae.cli.settings import SimulateSettings
from dsae.cli.simulate import simulate_file
from dsae.io.settings import ReadingSettings
from dsae.prediction.settings import PredictSettings
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError

DEMO = "demo-cells.npz"
_SECTION = "correction"
_TICKS = "ticks"
_NOWHERE = np.empty((0, 2))
_BRIGHT = 0.8  # the share of all contrast that lies in spectra fainter than the first selected one
_PROBED_CHANNELS = 64
# A preview gets its errors once it has stood for so long, so that they do not slow a user who tries settings.
_SECONDS_BEFORE_ERRORS = 1.5


class Selection(NamedTuple):
    """The numbers of some spectra, and the (corners, 2) positions around them."""

    numbers: Array
    outline: Array


class Refusal(NamedTuple):
    """A file that could not be opened, and why."""

    name: str
    reason: str


class Session:
    """It is changed only on the page's thread, and calls its `listeners` after each change.

    `readings` says how each file is read, where the user has said so. `settings` have that of the open one.
    Each of `checks` raises `InputError` while a field of the settings holds text that could not be taken.
    """

    def __init__(self, folder: Folder, runs: Runs, preview_bytes: float, post: Post) -> None:
        self.folder = folder
        self.runs = runs
        self.preview_bytes = preview_bytes
        self.post = post
        self.listeners: list[Callable[[], None]] = []
        self.notices: list[str] = []  # for the window to show
        self.saved = SavedState(folder, lambda notice: post(partial(self._notify, notice)))
        self.settings = PredictSettings.from_values()
        self.readings: dict[str, ReadingSettings] = {}
        self.rival_choice: tuple[str, str | None] | None = None  # a method, and for the network its model
        self.checks: list[Callable[[], None]] = []
        self.entries: list[Entry] = []  # as of the last `scan`
        self.pools_ticks = False  # whether references are made from the ticked files
        self._ticks: set[str] | None = None
        self._network: list[Any] | None = None  # its model and its reference, while another method is chosen
        self.opening = ""
        self.refusal: Refusal | None = None
        self.opened: Opened | None = None
        self.main: Preview | None = None
        self.rival: Preview | None = None
        self._gauged: Preview | None = None
        self.selection = self._before_click = Selection(np.empty(0, int), _NOWHERE)
        self.quick = Worker(post)
        self.slow = Worker(post)
        self.parts = Worker(post)
        self._errors = Worker(post)
        self._saving = Worker(post)
        self._on_run = partial(post, self._follow_runs)
        runs.listeners.append(self._on_run)
        self.scan()
        self.saved.read(_TICKS, self._restore_ticks)
        self.saved.read(_SECTION, self._restore)

    @property
    def previews(self) -> list[Preview]:
        return [preview for preview in (self.main, self.rival) if preview]

    @property
    def ticked(self) -> list[Entry]:
        """Until the user chooses, they are the raw files in the open file's folder."""
        if self._ticks is not None:
            return [entry for entry in self.entries if entry.name in self._ticks]
        raw = [entry for entry in self.entries if entry.is_raw]
        names = [entry.name for entry in raw]
        first = self.opened.name if self.opened and self.opened.name in names else next(iter(names), "")
        return [entry for entry in raw if PurePosixPath(entry.name).parent == PurePosixPath(first).parent]

    @property
    def ticked_raw(self) -> list[str]:
        return [entry.name for entry in self.ticked if entry.is_raw]

    def scan(self) -> None:
        self.entries = self.folder.data_sets()

    def tick(self, names: Iterable[str]) -> None:
        """Just these files, whichever is open."""
        self._ticks = set(names)
        self._renew()

    def reading_for(self, name: str) -> ReadingSettings:
        return self.readings.get(name) or ReadingSettings.from_values()

    def open(self, name: str, reading: ReadingSettings | None = None) -> None:
        """By default it is read as it was the last time. If that fails, all stays as it was."""
        self._open(name, reading or self.reading_for(name))

    def open_demo(self) -> None:
        self.folder.check_writable(DEMO)

        def make() -> Opened:
            if not exists(DEMO):
                simulate_file(SimulateSettings.from_values(generator="phantom", output=DEMO))
            return Opened.read(DEMO, ReadingSettings.from_values(), self.preview_bytes)

        self._start_opening(DEMO, make)

    def change(self, settings: PredictSettings) -> None:
        """How a file is read stays with that file, whatever these settings say."""
        settings = settings.with_reading(self.settings)
        check_files(settings, self.folder)
        self.settings = settings
        self._renew()

    def choose_method(self, method: str) -> None:
        """The network comes back with the model and the reference that it had."""
        earlier, settings = self.settings, with_method(self.settings, method)
        if earlier.method.name == NETWORK:
            self._network = [earlier.model, earlier.reference]
        elif method == NETWORK and self._network:
            # Only once, since their files may be gone.
            (settings.model, settings.reference), self._network = self._network, None
        self.change(settings)

    def compare_with(self, choice: tuple[str, str | None] | None) -> None:
        if choice and choice[1]:
            check_files(PredictSettings.from_values(model=choice[1]), self.folder)
        self.rival_choice = choice
        self._renew()

    def catch_up(self) -> bool:
        """Read again whichever of the open file, the models and the references has changed. True if any had."""
        earlier = self.previews
        if self.opened and not self.opening and self.opened.has_changed:
            self._open(self.opened.name, self.opened.reading, self.selection.outline)
        self._renew()
        return bool(self.opening) or self.previews != earlier

    def check_current(self) -> None:
        """Before what is shown is saved."""
        self.check_typed()
        if self.catch_up():
            raise InputError("a file has changed on the disk, and is being read again: look at it, and then try again")

    def check_typed(self) -> None:
        for check in self.checks:
            check()

    def remember(self, sections: dict[str, Section]) -> None:
        """Save its own state, and these sections too."""
        sections = {_TICKS: {"ticked": None if self._ticks is None else sorted(self._ticks)}} | sections
        if not self.opening:
            sections = {_SECTION: self._memory()} | sections
        for name, section in sections.items():
            self._saving.start(partial(self.saved.write, name, section))

    def select_pixel(self, x: float, y: float) -> None:
        self._before_click = self.selection
        if self.opened and (number := self.opened.grid.at(x, y)) is not None:
            self._select(Selection(np.array([number]), self.opened.grid.pixel_corners(number)))

    def undo_click(self) -> None:
        self._select(self._before_click)

    def select_region(self, outline: Array) -> None:
        """An outline around no spectrum is a click that slipped."""
        if self.opened and len(outline) > 2 and len(numbers := self.opened.grid.within(outline)):
            self._before_click = Selection(numbers, outline)
            self._select(self._before_click)
        elif len(outline):
            self.select_pixel(*outline[0])

    def correct_whole(self) -> None:
        """Go on from the selected spectra to all of them."""
        for preview in self.previews:
            if not preview.correction.is_wanted:
                preview.correction.is_wanted = True
                self._compute_whole(preview)
        self.changed()

    def find_errors(self) -> None:
        """Give the preview of the chosen method its `gauge`, once it has the whole image."""
        preview = self.main
        if preview is None or preview.whole is None or preview.gauge or preview is self._gauged:
            return
        self._gauged = preview

        def finish(outcome: WorkResult) -> None:
            preview.gauge = outcome.fault or outcome.value
            self.changed()

        self._errors.submit(preview.new_gauge, finish, lambda: preview is self.main, _SECONDS_BEFORE_ERRORS)

    def corrected(self) -> Preview:
        """The preview of the chosen method, once it has the whole image."""
        if self.main is None:
            raise InputError("no file is open: open one first")
        if self.main.whole is None:
            raise InputError(self.main.fault or "the whole image is not corrected yet: see the page Correct")
        return self.main

    def changed(self) -> None:
        for listener in self.listeners:
            listener()

    def close(self) -> None:
        if self._on_run in self.runs.listeners:
            self.runs.listeners.remove(self._on_run)
        for worker in (self.quick, self.slow, self.parts, self._errors, self._saving):
            worker.close()

    def _follow_runs(self) -> None:
        """A run may have replaced a file that is in use."""
        try:
            self.catch_up()
        except InputError as error:
            self._notify(str(error))

    def _notify(self, notice: str) -> None:
        self.notices.append(notice)
        self.changed()

    def _memory(self) -> Section:
        changes = replace(self.settings, reference_from=None).with_reading(ReadingSettings.from_values()).changes()
        changes["method"] = {"name": self.settings.method.name} | changes.get("method", {})
        return {
            "file": self.opened.name if self.opened else None,
            "settings": changes,
            "reference_from_ticked": self.pools_ticks,
            "network": self._network,
            "compare_with": self.rival_choice and list(self.rival_choice),
            "whole_image": all(preview.correction.is_wanted for preview in self.previews),
            "selection": self.selection.outline.tolist(),
            "reading": {name: given_keys(reading) for name, reading in self.readings.items()},
        }

    def _restore_ticks(self, section: Section) -> None:
        self._ticks = None if section["ticked"] is None else set(map(str, section["ticked"]))

    def _restore(self, section: Section) -> None:
        settings = settings_from(section["settings"], self.folder)
        readings = {name: ReadingSettings.from_values(values) for name, values in section["reading"].items()}
        outline = np.array(section["selection"], float).reshape(-1, 2)
        for reading in readings.values():
            check_files(settings.with_reading(reading), self.folder)
        if choice := section["compare_with"]:
            method, model = choice
            if method not in METHODS:
                raise ValueError(method)
            self.compare_with((method, model))
        self.settings = settings
        self.readings = readings
        self.pools_ticks = bool(section.get("reference_from_ticked"))
        if network := section.get("network"):
            loaded = PredictSettings.from_values(model=network[0], reference=network[1])
            self._network = [loaded.model, loaded.reference]
        if name := section["file"]:
            self._open(name, self.reading_for(name), outline, bool(section["whole_image"]))

    def _open(self, name: str, reading: ReadingSettings, outline: Array = _NOWHERE, whole: bool = False) -> None:
        self.folder.check_readable(name)
        check_files(self.settings.with_reading(reading), self.folder)
        self._start_opening(name, partial(Opened.read, name, reading, self.preview_bytes), outline, whole)

    def _start_opening(
        self, name: str, read: Callable[[], Opened], outline: Array = _NOWHERE, whole: bool = False
    ) -> None:
        """It is to have that selection, and with `whole` to be corrected whole even by a slow method."""
        self.opening = name
        self.refusal = None
        self.quick.submit(read, partial(self._finish_opening, outline, whole), lambda: self.opening == name)
        self.changed()

    def _finish_opening(self, outline: Array, whole: bool, outcome: WorkResult) -> None:
        name, self.opening = self.opening, ""
        if outcome.fault:
            self.refusal = Refusal(name, outcome.fault)
            self.changed()
            return
        self.opened = opened = outcome.value
        opened.notes = outcome.notes
        self.settings = self.settings.with_reading(opened.reading)
        readings = self.readings | {name: opened.reading}
        self.readings = {file: reading for file, reading in readings.items() if given_keys(reading)}
        self.selection = self._before_click = _selection_in(opened, outline)
        self._renew()
        if whole:
            self.correct_whole()

    def _select(self, selection: Selection) -> None:
        self.selection = selection
        for preview in self.previews:
            self._compute_part(preview)
        self.changed()

    def _renew(self) -> None:
        earlier = self.previews
        pooled = self.ticked_raw if self.pools_ticks and makes_references(self.settings) else []
        self.settings = replace(self.settings, reference_from=as_input(pooled) if pooled else None)
        self.main = self._preview(self.main, self.settings)
        self.rival = self._preview(self.rival, self._rival_settings())
        for preview in self.previews:
            if preview not in earlier:
                self._compute_part(preview)
                self._compute_whole(preview)
        self.changed()

    def _rival_settings(self) -> PredictSettings | None:
        if not self.rival_choice or (self.opened and self.opened.is_result):
            return None
        method, model = self.rival_choice
        settings = with_method(self.settings, method)
        return replace(settings, model=model) if method == NETWORK else settings

    def _preview(self, earlier: Preview | None, settings: PredictSettings | None) -> Preview | None:
        if self.opened is None or settings is None:
            return None
        if earlier and earlier.opened is self.opened:
            return earlier.under(settings)
        return Preview.for_settings(self.opened, settings)

    def _compute_part(self, preview: Preview) -> None:
        selection = self.selection
        if preview.whole is None and not preview.is_quick and preview.has_parts:
            work = partial(preview.correct_part, selection.numbers)
            self._compute(self.parts, preview, "part", work, lambda: self.selection is selection)

    def _compute_whole(self, preview: Preview) -> None:
        if preview.whole is None and preview.correction.is_wanted:
            self._compute(self.quick if preview.is_quick else self.slow, preview, "whole", preview.correct_whole)

    def _compute(
        self,
        worker: Worker,
        preview: Preview,
        field: str,
        work: Callable[[], Any],
        wanted: Callable[[], bool] = lambda: True,
    ) -> None:
        def finish(outcome: WorkResult) -> None:
            setattr(preview, field, outcome.value)
            preview.faults[field] = outcome.fault
            preview.notes = outcome.notes
            self.changed()

        worker.submit(work, finish, lambda: preview in self.previews and preview.whole is None and wanted())


def _selection_in(opened: Opened, outline: Array) -> Selection:
    """The spectra within an outline, or else a bright one."""
    if len(outline) > 2 and np.isfinite(outline).all() and len(numbers := opened.grid.within(outline)):
        return Selection(numbers, outline)
    number = _bright_spectrum(opened)
    return Selection(np.array([number]), opened.grid.pixel_corners(number))


def _bright_spectrum(opened: Opened) -> int:
    """One that surely holds material, and is no outlier."""
    probes = opened.image.values[..., :: max(1, len(opened.axis) // _PROBED_CHANNELS)]
    contrast = np.ma.masked_invalid(probes.astype(float)).std(-1).filled(0).ravel()
    order = np.argsort(contrast)
    totals = contrast[order].cumsum()
    return int(order[np.searchsorted(totals, _BRIGHT * totals[-1])])
