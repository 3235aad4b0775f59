"""The first page: the folder's files, and questions about one that leaves something open."""

from collections.abc import Callable
from itertools import zip_longest
from typing import Any

import panel as pn
from markupsafe import Markup

from dsae.app.folder import Entry
from dsae.app.pages.file_chooser import button_frame, file_table
from dsae.app.pages.page import (
    AppPage,
    Text,
    button,
    column,
    heading,
    main_area,
    row,
    select,
    sidebar,
    text_input,
    typed_number,
)
from dsae.app.wording import READING_LABELS, asks_how_to_read
from dsae.io.settings import ReadingSettings
from dsae.io.units.decision import GIVEN
from dsae.io.units.labels import AXIS_UNITS, UNITS
from dsae.spectra.errors import InputError

_AUTOMATIC = "As the file says"
_STEPS = {
    "Open": "an image, a map, a list of spectra or an earlier result.",
    "Correct": "it, and see each setting's effect at once.",
    "Analyse": "it, to find its cells, components and clusters.",
    "Batch": "corrects many files, and compares groups.",
}


class OpenPage(AppPage):
    def build(self) -> None:
        self._entries: list[Entry] | None = None
        self._asked_about = ""
        self._title = Text("", "title")
        self._where = Text("", "hint")
        self._table = file_table(of_buttons=True, selectable=False, disabled=True)
        self._table.on_click(self.messages.guarded(self._open_row))
        self._demo = button("Open the demo image", primary=True, width=200, align="start")
        self.messages.on_click(self._demo, self._open_demo)
        self._offer = column(
            Text("Copy your files into it and look again, or try the app on a simulated image of cells."), self._demo
        )
        again = button("Look again", width=100, align="center")
        self.messages.on_click(again, self._look_again)
        self._change_reading = button("Change units, axis or pixel size…", visible=False, margin=(14, 6))
        self.messages.on_click(self._change_reading, self._ask_about_open_file)

        guide = [heading("How it goes")]
        guide += [Text(_bold_start(page, words)) for page, words in _STEPS.items()]
        guide.append(Text("Every result shows the command that reproduces it.", "hint", margin=(10, 6)))
        self.content = [
            sidebar(*guide, self._change_reading),
            main_area(
                row(column(self._title, self._where), again), self.fault, self._question(), self._offer, self._table
            ),
        ]

    def enter(self) -> None:
        entries = self.session.entries
        if entries != self._entries:
            self._entries = entries
            self._table.value = button_frame(entries)

    def parts(self) -> list[Callable[[], None]]:
        return [self._show_files, self._show_refusal]

    def _show_files(self) -> None:
        session = self.session
        self._table.visible = bool(self._entries)
        self._offer.visible = not self._entries
        title = "Click a file to open it" if self._entries else "This folder has no spectra yet"
        self._title.show(f"Opening {session.opening}…" if session.opening else title)
        self._where.show(str(session.folder.root))
        self._change_reading.visible = session.opened is not None

    def _show_refusal(self) -> None:
        refusal = self.session.refusal
        if refusal and asks_how_to_read(refusal.reason):
            self._ask(refusal.name, refusal.reason)
        elif refusal or self.session.opening:
            self._card.visible = False
            if refusal:
                raise InputError(refusal.reason)

    def _question(self) -> pn.Column:
        self._about = Text()
        self._choices = {
            "units": select(READING_LABELS["units"], _choices(UNITS)),
            "axis_units": select(READING_LABELS["axis_units"], _choices(AXIS_UNITS)),
            "layout": select(READING_LABELS["layout"], _choices(("rows", "columns"))),
        }
        self._variable = text_input(READING_LABELS["variable"])
        self._ends = [text_input("First wavenumber"), text_input("Last wavenumber")]
        self._pixel_um = text_input(READING_LABELS["pixel_um"])
        answer = button("Open the file", primary=True, width=110)
        self.messages.on_click(answer, self._open_as_answered)
        fields = row(*self._choices.values(), self._variable), row(*self._ends, self._pixel_um, answer)
        self._card = column(self._about, *fields, css_classes=["card"], margin=6, visible=False)
        return self._card

    def _ask(self, name: str, reason: str) -> None:
        if name != self._asked_about:
            self._asked_about = name
            reading = self.session.reading_for(name)
            for key, field in (self._choices | {"variable": self._variable}).items():
                field.value = getattr(reading, key) or ""
            ends = reading.wavenumbers if isinstance(reading.wavenumbers, list) else []
            numbers = [*zip_longest(self._ends, ends[: len(self._ends)]), (self._pixel_um, reading.pixel_um)]
            for field, number in numbers:
                field.value = "" if number is None else f"{number:g}"
        self._about.show(_bold_start("How should this file be read?", reason))
        self._card.visible = True

    def _ask_about_open_file(self) -> None:
        if opened := self.session.opened:
            self.session.refusal = None
            stored, reason = (opened.image.attrs[key] for key in ("stored_units", "units_reason"))
            why = ", as you said" if reason.startswith(GIVEN) else f": {reason}"
            self._ask(opened.name, f"{opened.name} was taken for {stored.replace('_', ' ')}{why}")
            self.session.changed()

    def _open_row(self, event: Any) -> None:
        assert self._entries is not None
        self.session.open(self._entries[event.row].name)
        self.go_to("Correct")

    def _open_demo(self) -> None:
        self.session.open_demo()
        self.go_to("Correct")

    def _open_as_answered(self) -> None:
        ends = [end for end in map(typed_number, self._ends) if end is not None]
        if len(ends) == 1:
            raise InputError("the axis needs both its ends: give the first and the last wavenumber, or neither")
        reading = {key: choice.value or None for key, choice in self._choices.items()}
        reading |= {"variable": self._variable.value.strip() or None, "wavenumbers": ends or None}
        reading["pixel_um"] = typed_number(self._pixel_um)
        self.session.open(self._asked_about, ReadingSettings.from_values(reading))
        self.go_to("Correct")

    def _look_again(self) -> None:
        self.session.scan()
        self.enter()
        self.session.changed()


def _choices(names: Any) -> dict[str, str]:
    return {_AUTOMATIC: ""} | {name.replace("_", " "): name for name in names}


def _bold_start(start: str, rest: str) -> str:
    return Markup("<b>{}</b> {}").format(start, rest)
