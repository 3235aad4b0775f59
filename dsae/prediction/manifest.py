"""The manifest of a batch's folder: how each result was made, with checksums of it and of its input."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from dsae.io.checksums import Watch, content_checksum, followed, masked, sampled_checksum, short_digest
from dsae.io.files import atomic, unwritable_error
from dsae.io.recognise import files_read
from dsae.io.replacing import copy_access
from dsae.migrations import upgraded_record
from dsae.spectra.errors import InputError, setting

RECORD_FILE = ".dsae-batch.json"
# While a batch runs, and after it was killed, this has the records that are newer than that file's, one to a line.
JOURNAL_FILE = ".dsae-batch.journal"


@dataclass(frozen=True)
class Recipe:
    """All that decides a result besides its input. Checksums stand for what is large, or may name folders."""

    version: str  # of dsae
    settings: str = ""
    model: str = ""  # empty if none is used
    references: str = ""  # those that the network was given or has made
    # What the run chose by itself.
    vapour: bool = False
    fringes: bool = False
    mirror: bool = False


@dataclass
class Record:
    """How one result was made. Its paths are `masked`, so that sharing it does not reveal the names of folders."""

    source: str  # the input's absolute path
    relative: str = ""  # the input's path from the folder
    quick: str = ""  # a stamp of the sizes and dates of the input's files
    content: str = ""  # a checksum of the input's files
    result: str = ""  # a stamp of the result's files
    recipe: Recipe | None = None  # None while there is no result
    reports: dict[str, str] = field(default_factory=dict)  # for each report's name, the `digest` of what it shows

    @property
    def digest(self) -> str:
        """The same for results that were made of the same input in the same way."""
        return short_digest(json.dumps([self.recipe and astuple(self.recipe), self.content]))

    def find_input(self, folder: Path) -> Path | None:
        """The input on the disk, for a result in `folder`. One that was moved with that folder is found too."""
        places = (followed(path, folder) for path in (self.relative, self.source) if path)
        return next(filter(os.path.exists, places), None)


def load_records(folder: Path) -> dict[str, Record]:
    """The record of each result, by its path from the folder."""
    try:
        # First, since a batch that ends meanwhile moves these lines into the other file.
        journal = _journal_lines(folder)
        stored = json.loads((folder / RECORD_FILE).read_text("utf-8"))
        for line in journal:
            stored.update(json.loads(line))
        return {name: _parsed_record(name, values) for name, values in stored.items() if values is not None}
    except FileNotFoundError:
        return {}
    except (ValueError, TypeError, AttributeError, KeyError) as error:
        raise InputError(
            f"{folder / RECORD_FILE} is damaged: delete it, and set {setting('overwrite', 'true')} to redo the batch"
        ) from error


def batch_folder(folder: Path) -> Path | None:
    """The folder of the batch that has written into this one: itself, or one above it."""
    folder = Path(os.path.abspath(folder))
    return next((place for place in (folder, *folder.parents) if os.path.isfile(place / RECORD_FILE)), None)


def records_beside(folder: Path) -> dict[str, Record]:
    """The record of each result that lies directly in a folder, by its file's name, with paths from that folder."""
    if (root := batch_folder(folder)) is None:
        return {}
    within = Path(os.path.abspath(folder)).relative_to(root)
    return {
        Path(name).name: replace(record, relative=record.relative and "../" * len(within.parts) + record.relative)
        for name, record in load_records(root).items()
        if Path(name).parent == within
    }


def name_in_batch(result: Path) -> str:
    """A result's name, after its subfolders if its batch has kept those of its input."""
    if root := batch_folder(result.parent):
        name = Path(os.path.abspath(result)).relative_to(root).as_posix()
        return name if name != result.name and name in load_records(root) else result.name
    return result.name


def records_of_results(folder: Path, within: Path | None = None) -> list[Record]:
    """The records of those results that are still in a batch's folder, or only of those `within` a subfolder."""
    results = {Path(os.path.abspath(folder / name)): record for name, record in load_records(folder).items()}
    place = os.path.abspath(within or folder)
    return [record for path, record in results.items() if path.is_relative_to(place) and path.exists()]


def save_records(folder: Path, records: dict[str, Record]) -> None:
    """Write all records, and delete the journal. An unchanged file is left alone, as its folder may be read-only."""
    path = folder / RECORD_FILE
    kept = {name: asdict(record) for name, record in records.items() if record.recipe}
    text = json.dumps(kept)
    if text != (path.read_text("utf-8") if path.exists() else "{}"):
        with atomic(path, overwrite=True) as temporary:
            temporary.write_text(text, "utf-8")
    if (folder / JOURNAL_FILE).exists():
        try:
            (folder / JOURNAL_FILE).unlink()
        except OSError as error:
            raise unwritable_error(folder / JOURNAL_FILE, error) from error


def append_record(folder: Path, name: str, record: Record) -> None:
    """Save one record after `save_records`, in a time that does not grow with their number."""
    line = json.dumps({name: asdict(record) if record.recipe else None})
    try:
        with (folder / JOURNAL_FILE).open("a", encoding="utf-8") as journal:
            if (folder / RECORD_FILE).exists():
                copy_access(folder / RECORD_FILE, folder / JOURNAL_FILE)
            journal.write(f"{line}\n")
    except OSError as error:
        raise unwritable_error(folder / JOURNAL_FILE, error) from error


def _journal_lines(folder: Path) -> list[bytes]:
    """The journal's complete lines. If the last was cut short, its result never got its name."""
    try:
        return (folder / JOURNAL_FILE).read_bytes().split(b"\n")[:-1]
    except FileNotFoundError:
        return []


def _parsed_record(name: str, values: dict[str, Any]) -> Record:
    """Anyone may have edited the file, so a wrong name, key or type raises."""
    values = upgraded_record(values)
    recipe = Recipe(**values["recipe"])
    record = replace(Record(**values), recipe=recipe)
    given = [*vars(record).values(), *vars(recipe).values()]
    blank = [*vars(Record("", recipe=recipe)).values(), *vars(Recipe("")).values()]
    if Path(name).anchor or ".." in Path(name).parts or list(map(type, given)) != list(map(type, blank)):
        raise ValueError(name)
    record.source = masked(record.source)
    record.relative = masked(record.relative)
    return record


@dataclass
class Member:
    """One input as it is now. `shared` are the files that reading any member opens too, such as an axis."""

    path: Path
    shared: Sequence[Path] = field(default_factory=list)

    @cached_property
    def files(self) -> list[Path]:
        return [*files_read(self.path), *self.shared]

    @cached_property
    def watch(self) -> Watch:
        return Watch(self.files)

    @cached_property
    def content(self) -> str:
        return content_checksum(self.files)


def result_stamp(files: list[Path]) -> str:
    """A quick checksum of a result's files, or of the temporary files that will become them."""
    return sampled_checksum(files_read(files[0]) if files[0].is_dir() else files)
