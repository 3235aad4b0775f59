"""The state file of the app: what each page remembers across a reload or a restart, as JSON in the app's folder."""

import json
import os
import threading
from collections.abc import Callable
from itertools import count
from typing import Any, TypeVar

from dsae.app.folder import Folder
from dsae.io.files import atomic
from dsae.io.replacing import belongs_to_another
from dsae.migrations import upgraded_app_state
from dsae.spectra.errors import InputError

STATE_FILE = ".dsae-app.json"

Section = dict[str, Any]
Restored = TypeVar("Restored")

_changing = threading.RLock()  # the tabs are in one process


class SavedState:
    """Named sections, of which each page reads and writes its own. Of two tabs, the later to write one wins.

    Anyone may have edited the file, so a name from it must pass the folder's checks as a typed one does.
    `tell` is given a message if the file is damaged or cannot be written. The app then works on without it.
    """

    def __init__(self, folder: Folder, tell: Callable[[str], None]) -> None:
        self._path = folder.root / STATE_FILE
        self._tell = tell
        self._has_failed = False
        self._written: dict[str, Section] = {}

    def read(self, name: str, parse: Callable[[Section], Restored]) -> Restored | None:
        """What `parse` makes of a section, or None if there is none.

        If `parse` raises, the user is told why, and the section is set aside.
        """
        with _changing:
            sections = self._sections()
            if name not in sections:
                return None
            try:
                return parse(sections[name])
            except Exception as error:
                why = str(error) if isinstance(error, InputError) else f'its section "{name}" is damaged'
                self._set_aside(why)
                self._store({other: section for other, section in sections.items() if other != name})
                return None

    def write(self, name: str, section: Section) -> None:
        """Replace one section with plain JSON data, and keep the others. Any thread may call it.

        A tab that has changed nothing since its last call leaves the work of other tabs alone.
        """
        with _changing:
            if self._written.get(name) == section:
                return
            self._written[name] = section
            sections = self._sections()
            if sections.get(name) != section:
                self._store(sections | {name: section})

    def _sections(self) -> dict[str, Section]:
        if not os.path.lexists(self._path):
            return {}
        if self._is_anothers():
            self._fail(f"Your work will not be remembered, because {STATE_FILE} in this folder is another user's")
            return {}
        if self._path.is_symlink() or not self._path.is_file():
            self._set_aside("it is not a plain file")
            return {}
        try:
            sections = json.loads(self._path.read_text("utf-8"))
        except (OSError, ValueError, RecursionError):
            sections = None
        if isinstance(sections, dict) and all(isinstance(section, dict) for section in sections.values()):
            return upgraded_app_state(sections)
        self._set_aside("it is damaged")
        return {}

    def _is_anothers(self) -> bool:
        """A shared disk may show every file under one owner, so it counts only if it cannot be read."""
        return belongs_to_another(self._path) and not os.access(self._path, os.R_OK, effective_ids=True)

    def _store(self, sections: dict[str, Section]) -> None:
        if self._is_anothers():
            return
        try:
            with atomic(self._path, overwrite=True, private=True) as temporary:
                temporary.write_text(_readable(sections), "utf-8")
        except InputError as error:
            self._fail(f"Your work will not be remembered: {error}")

    def _set_aside(self, why: str) -> None:
        places = (self._path.with_name(f"{STATE_FILE}.set-aside-{number}") for number in count(1))
        place = next(place for place in places if not os.path.lexists(place))
        try:
            self._path.rename(place)
        except OSError:
            self._fail(f"Earlier work in {STATE_FILE} was not brought back ({why})")
        else:
            self._tell(f"Earlier work in {STATE_FILE} was not brought back ({why}). It is kept as {place.name}")

    def _fail(self, message: str) -> None:
        """Said once, since every later change would fail alike."""
        if not self._has_failed:
            self._has_failed = True
            self._tell(message)


def _readable(sections: dict[str, Section]) -> str:
    """One line for each key of a section."""
    blocks = []
    for name, section in sections.items():
        lines = ",\n".join(f"    {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        blocks.append(f"  {json.dumps(name)}: {{\n{lines}\n  }}")
    return "{\n" + ",\n".join(blocks) + "\n}\n"
