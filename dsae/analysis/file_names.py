"""Finding a file by a name as people write it: with any ending or none, and with as much of its path as is needed."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from dsae.io.recognise import SUFFIXES


class _Name(NamedTuple):
    """A path from any system. The folders run from the innermost outwards."""

    name: str
    folders: list[str]

    @classmethod
    def parse(cls, text: str) -> "_Name":
        *folders, name = re.split(r"[/\\]+", unicodedata.normalize("NFC", text).rstrip("/\\"))
        return cls(name, [folder.casefold() for folder in reversed(folders)])

    @property
    def stem(self) -> str:
        """Only a known ending is dropped, so that `dose 0.5` is not taken for `dose 0`."""
        stem, dot, ending = self.name.rpartition(".")
        return stem if (dot + ending).lower() in SUFFIXES else self.name


class _Fit(NamedTuple):
    """How well a row names a file. An earlier field outranks all later ones."""

    folders: int
    same_ending: bool
    is_result: bool
    same_case: bool


class FileNames:
    """Finds files by name. `sources` has a second name for each, that of its raw file, or ""."""

    def __init__(self, sources: Mapping[Path, str]) -> None:
        self._by_stem = defaultdict(list)
        for path, source in sources.items():
            for text, is_result in ((str(path.absolute()), True), (source, False)):
                name = _Name.parse(text)
                for stem in {name.stem.casefold(), Path(name.name).stem.casefold()}:
                    self._by_stem[stem].append((path, name, is_result))

    def best(self, text: str) -> list[Path]:
        """The files that a name or a path fits best: none, one, or several that fit equally."""
        wanted = _Name.parse(text)
        fits = [
            (_fit(wanted, name, is_result), path) for path, name, is_result in self._by_stem[wanted.stem.casefold()]
        ]
        best = max((fit for fit, _ in fits), default=None)
        return list(dict.fromkeys(path for fit, path in fits if fit == best))


def _fit(wanted: _Name, name: _Name, is_result: bool) -> _Fit:
    agree = [own == other for own, other in zip(wanted.folders, name.folders, strict=False)]
    return _Fit(
        folders=[*agree, False].index(False),
        same_ending=wanted.name.casefold() == name.name.casefold(),
        is_result=is_result,
        same_case=name.name.startswith(wanted.stem),
    )
