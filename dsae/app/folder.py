"""The one folder that the app may read and write, and recognising what dsae has written in it."""

import os
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path, PurePath, PurePosixPath
from typing import NamedTuple

import h5py

from dsae.analysis import results
from dsae.analysis.study import compare
from dsae.io.files import user_path
from dsae.io.paths import expand
from dsae.io.recognise import detect_format, files_read
from dsae.io.replacing import clean_up_folder
from dsae.io.writing import SUFFIXES, files_written
from dsae.spectra.errors import InputError
from dsae.spectra.status import MAPS

REPORT = "report.html"
GROUPS = "groups.csv"
REGION = "region.npy"
NAMES = "names.txt"
LABELS = "objects.npy"
MAPS_ENDING = ".maps.npz"
# The first of each is written by no other command, and so marks the folder.
ANALYSIS_FILES = (*results.FILES, REPORT, REGION, NAMES, LABELS)
STUDY_FILES = (*compare.FILES, REPORT, GROUPS)
_HEADING_BYTES = 4096

_DEEPEST = 3  # levels of folders within it that are listed
_NOT_ENTERED = (".zarr", ".run")


def is_by_product(path: Path) -> bool:
    """Whether an analysis or a study has written this file, which then holds no spectra to open."""
    is_of_analysis = path.name in ANALYSIS_FILES or path.name.endswith(MAPS_ENDING)
    kinds = ((is_of_analysis, ANALYSIS_FILES), (path.name in STUDY_FILES, STUDY_FILES))
    return any(is_named_so and path.with_name(names[0]).exists() for is_named_so, names in kinds)


def is_result(path: Path) -> bool:
    """Whether a file has the maps of a result. Its spectra are not read."""
    # Libraries meet a damaged file with every kind of exception. Reading it will say why.
    with suppress(Exception):
        return path.suffix.lower() in SUFFIXES and set(MAPS) <= set(_variables(path))
    return False


def _variables(path: Path) -> list[str]:
    suffix = path.suffix.lower()
    if path.is_dir():
        return [entry.name for entry in path.iterdir()]
    if suffix == ".npz":
        with zipfile.ZipFile(path) as archive:
            return [Path(name).stem for name in archive.namelist()]
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return list(file)
    if suffix == ".mat":
        from scipy.io import whosmat

        return [name for name, *_ in whosmat(path)]
    # A table's headings, or the band names in the header of ENVI's maps.
    with (files_written(path)[-2] if suffix == ".hdr" else path).open("rb") as file:
        start = file.read(_HEADING_BYTES)
    return [name for name in MAPS if name.encode() in start]


class Entry(NamedTuple):
    """A data set: its path from the folder, its format in words, and its size in bytes.

    One that is not `is_readable` has the reason as its `kind`.
    """

    name: str
    kind: str
    size: int
    is_result: bool
    is_readable: bool = True

    @property
    def is_raw(self) -> bool:
        return self.is_readable and not self.is_result


class Folder:
    """Names are paths from `root`, which is the working folder of the app and of the commands that it starts."""

    def __init__(self, root: Path) -> None:
        self.root = Path(os.path.realpath(root))

    def inside(self, name: str | Path) -> Path:
        """Where a name leads once every link is followed. It is refused if that is outside."""
        if "\0" in str(name):
            raise InputError("a name cannot hold a null character: type it again")
        path = Path(os.path.realpath(self.root / user_path(name)))
        if not path.is_relative_to(self.root):
            raise InputError(f"{name} leads outside the app's folder: use a name within {self.root}")
        return path

    def check_readable(self, name: str | Path) -> None:
        """Refuse a data set if any part of it lies outside."""
        waiting = [self.root / user_path(name)]
        seen = set()
        while waiting:
            path = waiting.pop()
            if (real := self._part(name, path)) in seen:
                continue
            seen.add(real)
            if _links_to_other_files(real):
                raise InputError(f"{name} has links to other HDF5 files, which the app does not follow: open those")
            waiting += _links_in(path) if real.is_dir() else files_read(path)

    def check_writable(self, name: str) -> None:
        """Refuse a file or a folder of results if writing there could reach outside."""
        if not name.strip():
            raise InputError("the name is empty: type one")
        if self.inside(name) == self.root:
            raise InputError(f"{name} is the app's folder itself: give a name within it")
        path = self.root / user_path(name)
        for part in (*files_written(path), *_links_in(path)):
            self._part(name, part)

    def data_sets(self) -> list[Entry]:
        """What can be opened, those nearest the top first."""
        entries: list[Entry] = []
        for folder in self._folders():
            with suppress(InputError, OSError):
                entries += filter(None, map(self._entry, expand(str(folder))[0]))
        return entries

    def files(self, *suffixes: str) -> list[str]:
        """The names of the files with these endings."""
        paths = (path for folder in self._folders() for suffix in suffixes for path in folder.glob(f"*{suffix}"))
        return sorted(self._name(path) for path in paths if Path(os.path.realpath(path)).is_relative_to(self.root))

    def clean_up(self) -> None:
        """Put back the earlier results that killed runs had moved aside."""
        for folder in self._folders():
            with suppress(OSError):
                clean_up_folder(folder)

    def _part(self, name: str | Path, part: Path) -> Path:
        try:
            return self.inside(part)
        except InputError:
            raise InputError(f"{name} leads outside the app's folder: use a name within {self.root}") from None

    def _folders(self) -> list[Path]:
        found = []
        for folder, within, _ in os.walk(self.root):
            found.append(Path(folder))
            is_deepest = len(found[-1].relative_to(self.root).parts) == _DEEPEST
            within[:] = [] if is_deepest else [name for name in within if _is_entered(name)]
        return sorted(found, key=lambda path: (len(path.parts), path))

    def _entry(self, path: Path) -> Entry | None:
        if is_by_product(path):
            return None
        if not os.path.exists(path):
            return Entry(self._name(path), "broken link", 0, False, is_readable=False)
        try:
            self.check_readable(path)
            kind = detect_format(path).name.partition(" ")[2]
            size = sum(file.stat().st_size for file in files_read(path))
        except InputError:
            return None
        except Exception as error:
            # Libraries meet a damaged file with every kind of exception. Opening it will say more.
            kind = "no permission to read it" if isinstance(error, PermissionError) else "damaged"
            return Entry(self._name(path), kind, 0, False, is_readable=False)
        return Entry(self._name(path), kind, size, is_result(path))

    def _name(self, path: Path) -> str:
        return shown_name(path.relative_to(self.root))


def shown_name(path: PurePath) -> str:
    name = path.as_posix()
    # A leading ~ would be taken for a home folder.
    return f"./{name}" if name.startswith("~") else name


def exists(name: str) -> bool:
    """Whether any part of a result of that name does."""
    return any(map(os.path.lexists, files_written(user_path(name))))


def present(patterns: str | list[str]) -> list[Path]:
    """The data sets that are there now. A command may be yet to write others."""
    try:
        return expand(patterns)[0]
    except InputError:
        return []


def as_input(names: list[str]) -> str | list[str]:
    """The files of each folder are written as that folder, if it holds no others."""
    inputs = []
    for parent, own in groupby(sorted(names, key=_place), lambda name: PurePosixPath(name).parent):
        folder = f"{shown_name(parent)}/"
        files = list(own)
        is_all = not Path(folder).is_dir() or set(present(folder)) <= set(map(Path, files))
        inputs += [folder] if is_all else files
    return inputs[0] if len(inputs) == 1 and inputs[0].endswith("/") else inputs


def _place(name: str) -> tuple[PurePosixPath, str]:
    return PurePosixPath(name).parent, name


def _is_entered(name: str) -> bool:
    return not name.startswith(".") and not name.lower().endswith(_NOT_ENTERED)


def _links_in(folder: Path) -> Iterator[Path]:
    for parent, folders, files in os.walk(folder):
        yield from (path for name in (*folders, *files) if (path := Path(parent, name)).is_symlink())


def _links_to_other_files(path: Path) -> bool:
    # What cannot be opened here cannot be read either, and reading says why.
    with suppress(OSError, RuntimeError):
        if path.is_file() and h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                return bool(file.visititems_links(lambda _, link: isinstance(link, h5py.ExternalLink) or None))
    return False
