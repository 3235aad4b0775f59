"""Ticking files in any folders, and giving them groups."""

from collections.abc import Iterable
from pathlib import PurePosixPath
from typing import Any

import panel as pn

from dsae.app.folder import Entry
from dsae.app.pages.file_table import file_frame, file_table
from dsae.app.pages.page import AppPage
from dsae.app.pages.parts import button, column, offer, row, select, widget
from dsae.app.run.groups import Assignment
from dsae.app.saved_state import Section
from dsae.app.settings import given_keys
from dsae.app.wording import READING_FIELDS
from dsae.errors import InputError
from dsae.settings.reading import ReadingSettings

_TOP = PurePosixPath(".")
_ALIKE = "Read every file like the open one"
_COLUMNS = {"group": "Group", "replicate": "Replicate"}


class FileChooser:
    """One table of all folders, so that no tick is out of sight.

    It lists raw files and results. Until the user chooses, the raw files in the open file's folder are ticked.
    """

    def __init__(self, page: AppPage) -> None:
        self._session = page.session
        self._entries: list[Entry] = []
        self._chosen: set[str] | None = None
        self._assigned: dict[str, Assignment] = {}
        self._folder = select("Folder", {})
        tick = button("Tick", width=46, margin=(3, 0))
        untick = button("Untick", width=60)
        self._read_alike = page.remembered["read_alike"] = widget(pn.widgets.Checkbox, "", visible=False)
        self.controls = column(row(self._folder, tick, untick), self._read_alike)
        self.table = file_table(list(_COLUMNS.values()), selectable="checkbox")

        messages = page.messages
        messages.on_click(tick, lambda: self._choose(self._ticked_names() | self._in_folder()))
        messages.on_click(untick, lambda: self._choose(self._ticked_names() - self._in_folder()))
        messages.on_change(page.session.changed, self._read_alike)
        self.table.param.watch(messages.guarded(self._take_ticks), "selection")
        self.table.on_edit(messages.guarded(self._take_edit))

    @property
    def ticked(self) -> list[Entry]:
        names = self._ticked_names()
        return [entry for entry in self._entries if entry.name in names]

    @property
    def raw_names(self) -> list[str]:
        return [entry.name for entry in self.ticked if not entry.is_result]

    @property
    def assignments(self) -> list[Assignment]:
        """Of the ticked files."""
        return [self._assignment(entry.name) for entry in self.ticked]

    @property
    def reading(self) -> ReadingSettings:
        """One command reads all its files alike. What was said of one holds for the others only if the user says so."""
        session = self._session
        if self._read_alike.value and given_keys(session.settings):
            return session.settings.reading
        readings = {name: session.readings.get(name) for name in self.raw_names}
        name, own = next(((name, reading) for name, reading in readings.items() if reading), ("", None))
        if any(reading != own for reading in readings.values()):
            raise InputError(f"{name} is read in a way of its own: untick it, or open it and tick “{_ALIKE}”")
        return own or ReadingSettings.of()

    def assign(self, groups: dict[str, str]) -> None:
        """The group of each of these files."""
        self._assigned |= {name: self._assignment(name)._replace(group=group) for name, group in groups.items()}
        places = [(place, groups[entry.name]) for place, entry in enumerate(self._entries) if entry.name in groups]
        self.table.patch({_COLUMNS["group"]: places})
        self.keep_ticks()

    def keep_ticks(self) -> None:
        """From now on they do not follow the open file."""
        self._choose(self._ticked_names())

    def scan(self) -> None:
        entries = list(self._session.folder.data_sets())
        folders = sorted({folder for entry in entries for folder in PurePosixPath(entry.name).parents} | {_TOP})
        choices = {"All folders" if folder == _TOP else f"{folder}/": str(folder) for folder in folders}
        offer(self._folder, choices, self._folder.value if self._folder.value in choices.values() else str(_TOP))
        if entries != self._entries:
            self._entries = entries
            frame = file_frame(entries)
            for field, heading in _COLUMNS.items():
                frame[heading] = [getattr(self._assignment(entry.name), field) for entry in entries]
            self.table.selection = []
            self.table.value = frame.astype(object)

    def refresh(self) -> None:
        names = self._ticked_names()
        places = [place for place, entry in enumerate(self._entries) if entry.name in names]
        if sorted(self.table.selection) != places:
            self.table.selection = places
        given = "; ".join(
            f"{READING_FIELDS[key]}: {value}" for key, value in given_keys(self._session.settings).items()
        )
        self._read_alike.param.update(label=f"{_ALIKE} ({given})", visible=bool(given))

    def memory(self) -> Section:
        groups = {name: list(cells) for name, *cells in self._assigned.values() if any(cells)}
        return {"ticked": None if self._chosen is None else sorted(self._chosen), "groups": groups}

    def restore(self, section: Section) -> None:
        self._chosen = None if section["ticked"] is None else set(map(str, section["ticked"]))
        self._assigned = {name: Assignment(name, *map(str, cells)) for name, cells in section["groups"].items()}

    def _assignment(self, name: str) -> Assignment:
        return self._assigned.get(name) or Assignment(name)

    def _ticked_names(self) -> set[str]:
        if self._chosen is not None:
            return self._chosen
        opened = self._session.opened
        raw = [entry.name for entry in self._entries if not entry.is_result]
        first = opened.name if opened and opened.name in raw else next(iter(raw), "")
        return {name for name in raw if PurePosixPath(name).parent == PurePosixPath(first).parent}

    def _in_folder(self) -> set[str]:
        """With those of the folders within it."""
        return {entry.name for entry in self._entries if PurePosixPath(entry.name).is_relative_to(self._folder.value)}

    def _choose(self, names: Iterable[str]) -> None:
        self._chosen = set(names)
        self._session.changed()

    def _take_ticks(self, _: object) -> None:
        self._choose(self._entries[place].name for place in self.table.selection)

    def _take_edit(self, event: Any) -> None:
        name = self._entries[event.row].name
        field = next(field for field, heading in _COLUMNS.items() if heading == event.column)
        self._assigned[name] = self._assignment(name)._replace(**{field: str(event.value or "").strip()})
        self.keep_ticks()
