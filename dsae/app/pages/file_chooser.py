"""Tables of the folder's files, ticking files in any folders, and giving them groups."""

from collections.abc import Iterable, Sequence
from pathlib import PurePosixPath
from typing import Any

import pandas as pd
import panel as pn
from markupsafe import Markup

from dsae.app.folder import Entry
from dsae.app.pages.page import AppPage, button, column, offer, row, select, widget
from dsae.app.run.tasks import Assignment
from dsae.app.saved_state import Section
from dsae.app.settings import given_keys
from dsae.app.wording import READING_LABELS
from dsae.io.settings import ReadingSettings
from dsae.spectra.errors import InputError

_ENTRY_COLUMNS = ["File", "Format", "Size"]
_UNITS = ("B", "kB", "MB", "GB", "TB")
TABLE_STYLE = """
:host .tabulator { background: none; border: 1px solid var(--line); border-radius: 4px; font-size: 13px; }
:host .tabulator .tabulator-header { border-color: var(--line); }
:host .tabulator .tabulator-header .tabulator-col { background: var(--side); border: 0; color: var(--faint); }
:host .tabulator .tabulator-row { border-color: #eef1f4; }
:host .tabulator .tabulator-row .tabulator-cell { border: 0; padding: 6px 4px; }
:host .tabulator .tabulator-row.tabulator-selected { background: #eaf3fa !important; color: inherit !important; }
:host .tabulator .tabulator-row:hover { background: #dcecf7 !important; color: inherit !important; cursor: pointer; }
:host .tabulator .tabulator-cell.tabulator-editable { box-shadow: inset 0 -1px 0 #c5cdd5; cursor: text; }
:host .tabulator-cell button { all: unset; outline: revert; }
:host .tabulator-cell button.link { color: var(--accent); text-decoration: underline; }
"""

_TOP = PurePosixPath(".")
_ALIKE = "Read every file like the open one"
_COLUMNS = {"group": "Group", "replicate": "Replicate"}


def file_table(editable: Sequence[str] = (), of_buttons: bool = False, **options: Any) -> pn.widgets.Tabulator:
    """With `of_buttons` it is for what `button_frame` makes."""
    frame = pd.DataFrame(columns=[*_ENTRY_COLUMNS, *editable], dtype=object)
    return pn.widgets.Tabulator(
        frame,
        show_index=False,
        layout="fit_columns",
        sortable=False,
        pagination=None,
        editors={name: "input" if name in editable else None for name in frame},
        formatters={name: {"type": "html" if of_buttons and name == "File" else "plaintext"} for name in frame},
        widths={"Format": 180, "Size": 76} | dict.fromkeys(editable, 100),
        sizing_mode="stretch_both",
        stylesheets=[TABLE_STYLE],
        margin=6,
        **options,
    )


def file_frame(entries: Sequence[Entry]) -> pd.DataFrame:
    rows = [
        [
            entry.name,
            f"result, {entry.kind}" if entry.is_result else entry.kind,
            _size(entry.size) if entry.is_readable else "",
        ]
        for entry in entries
    ]
    return pd.DataFrame(rows, columns=_ENTRY_COLUMNS, dtype=object)


def button_frame(entries: Sequence[Entry]) -> pd.DataFrame:
    """Each name is a button, which the keyboard can reach and press."""
    return file_frame([entry._replace(name=str(Markup("<button>{}</button>").format(entry.name))) for entry in entries])


def _size(size: int) -> str:
    power = min((len(str(size)) - 1) // 3, len(_UNITS) - 1)
    return f"{size / 1000**power:.{1 if power else 0}f} {_UNITS[power]}"


def _names(entries: Iterable[Entry]) -> set[str]:
    return {entry.name for entry in entries}


class FileChooser:
    """One table of the raw files and the results in all folders, so that no tick is out of sight."""

    def __init__(self, page: AppPage) -> None:
        self._session = page.session
        self._entries: list[Entry] = []
        self._assigned: dict[str, Assignment] = {}
        self._folder = select("Folder", {})
        tick = button("Tick", width=46, margin=(3, 0))
        untick = button("Untick", width=60)
        self._read_alike = page.remembered["read_alike"] = widget(pn.widgets.Checkbox, "", visible=False)
        self.controls = column(row(self._folder, tick, untick), self._read_alike)
        # A box in the header would tick results and damaged files too, which the button Tick leaves out.
        self.table = file_table(list(_COLUMNS.values()), selectable="checkbox-single")

        messages = page.messages
        messages.on_click(tick, lambda: page.session.tick(self._ticked_names() | self._to_tick()))
        messages.on_click(untick, lambda: page.session.tick(self._ticked_names() - _names(self._in_folder())))
        messages.on_change(page.session.changed, self._read_alike)
        self.table.param.watch(messages.guarded(self._take_ticks), "selection")
        self.table.on_edit(messages.guarded(self._take_edit))

    @property
    def assignments(self) -> list[Assignment]:
        """Of the ticked files."""
        return [self._assignment(entry.name) for entry in self._session.ticked]

    @property
    def reading(self) -> ReadingSettings:
        """One command reads all its files alike. What was said of one holds for the others only if the user says so."""
        session = self._session
        if self._read_alike.value and given_keys(session.settings):
            return session.settings.reading
        readings = {name: session.readings.get(name) for name in session.ticked_raw}
        name, own = next(((name, reading) for name, reading in readings.items() if reading), ("", None))
        if any(reading != own for reading in readings.values()):
            raise InputError(f"{name} is read in a way of its own: untick it, or open it and tick “{_ALIKE}”")
        return own or ReadingSettings.from_values()

    def assign(self, groups: dict[str, str]) -> None:
        """The group of each of these files."""
        self._assigned |= {name: self._assignment(name)._replace(group=group) for name, group in groups.items()}
        places = [(place, groups[entry.name]) for place, entry in enumerate(self._entries) if entry.name in groups]
        self.table.patch({_COLUMNS["group"]: places})
        self.keep_ticks()

    def keep_ticks(self) -> None:
        """From now on they do not follow the open file."""
        self._session.tick(self._ticked_names())

    def scan(self) -> None:
        entries = self._session.entries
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
            f"{READING_LABELS[key]}: {value}" for key, value in given_keys(self._session.settings).items()
        )
        self._read_alike.param.update(label=f"{_ALIKE} ({given})", visible=bool(given))

    def memory(self) -> Section:
        groups = {name: list(cells) for name, *cells in self._assigned.values() if any(cells)}
        return {"groups": groups}

    def restore(self, section: Section) -> None:
        self._assigned = {name: Assignment(name, *map(str, cells)) for name, cells in section["groups"].items()}

    def _assignment(self, name: str) -> Assignment:
        return self._assigned.get(name) or Assignment(name)

    def _ticked_names(self) -> set[str]:
        return _names(self._session.ticked)

    def _in_folder(self) -> list[Entry]:
        """With those of the folders within it."""
        return [entry for entry in self._entries if PurePosixPath(entry.name).is_relative_to(self._folder.value)]

    def _to_tick(self) -> set[str]:
        """The raw files of the folder, or else its results. Both together would compare a file with itself."""
        entries = [entry for entry in self._in_folder() if entry.is_readable]
        return _names(entry for entry in entries if entry.is_raw) or _names(entries)

    def _take_ticks(self, _: object) -> None:
        self._session.tick(self._entries[place].name for place in self.table.selection)

    def _take_edit(self, event: Any) -> None:
        name = self._entries[event.row].name
        field = next(field for field, heading in _COLUMNS.items() if heading == event.column)
        self._assigned[name] = self._assignment(name)._replace(**{field: str(event.value or "").strip()})
        self.keep_ticks()
