"""The manifest of a batch's folder: how each result was made, with checksums of it and of its input."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from dsae.errors import InputError
from dsae.io.companions import files_read
from dsae.io.watching import Watch
from dsae.migrations import with_masked_paths
from dsae.system.access import copy_access
from dsae.system.digests import content_checksum, sampled_checksum
from dsae.system.files import atomic, unwritable_error
from dsae.system.folder_names import followed

RECORD_FILE = ".dsae-batch.json"
# While a batch runs, and after it was killed, this has the records that are newer than that file's, one to a line.
JOURNAL_FILE = ".dsae-batch.journal"


@dataclass
class Record:
    """How one result was made. Release 1.0.0 wrote only `source` and `state`, and 1.1.0 all up to `reports`.

    The two paths are `masked`, so that a folder of results can be shared without the names of its inputs' folders.
    """

    source: str  # the input's absolute path
    state: str = ""  # a checksum of the settings; empty while there is no result
    relative: str = ""  # the input's path from the folder
    quick: str = ""  # stamps of the input's files
    content: str = ""
    result: str = ""  # a stamp of the result's files; empty in 1.1.0 if the run was killed
    reports: dict[str, str] = field(default_factory=dict)  # for each report's name, the state and content it shows
    revisions: dict[str, int] = field(default_factory=dict)  # of the method and each step, by name
    model: str = ""  # the model's checksum, if one was used

    def find_input(self, folder: Path) -> Path | None:
        """The input on the disk, for a result in `folder`. One that was moved with that folder is found too."""
        places = (followed(path, folder) for path in (self.relative, self.source) if path)
        return next(filter(os.path.exists, places), None)


def load_records(folder: Path) -> dict[str, Record]:
    """The record of each result, by its file's name."""
    try:
        # First, since a batch that ends meanwhile moves these lines into the other file.
        journal = _journal_lines(folder)
        stored = json.loads((folder / RECORD_FILE).read_text("utf-8"))
        for line in journal:
            stored.update(json.loads(line))
        return {name: _record(name, with_masked_paths(values)) for name, values in stored.items() if values is not None}
    except FileNotFoundError:
        return {}
    except (ValueError, TypeError, AttributeError, KeyError) as error:
        raise InputError(
            f"{folder / RECORD_FILE} is damaged: delete it, and set overwrite=true to redo the batch"
        ) from error


def records_of_results(folder: Path) -> list[Record]:
    """The records of those results that are still in the folder."""
    return [record for name, record in load_records(folder).items() if (folder / name).exists()]


def save_records(folder: Path, records: dict[str, Record]) -> None:
    """The file is left alone if it would not change, so that a finished folder may be read-only."""
    path = folder / RECORD_FILE
    kept = {name: vars(record) for name, record in records.items() if record.state}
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
    line = json.dumps({name: vars(record) if record.state else None})
    try:
        with (folder / JOURNAL_FILE).open("a", encoding="utf-8") as journal:
            if (folder / RECORD_FILE).exists():
                copy_access(folder / RECORD_FILE, folder / JOURNAL_FILE)
            journal.write(f"{line}\n")
    except OSError as error:
        raise unwritable_error(folder / JOURNAL_FILE, error) from error


def _journal_lines(folder: Path) -> list[bytes]:
    """Without a last one that was cut short, whose result never got its name."""
    try:
        return (folder / JOURNAL_FILE).read_bytes().split(b"\n")[:-1]
    except FileNotFoundError:
        return []


def _record(name: str, values: dict[str, Any]) -> Record:
    record = Record(**{known.name: values[known.name] for known in fields(Record) if known.name in values})
    blank = asdict(Record(""))
    if Path(name).name != name or any(type(value) is not type(blank[key]) for key, value in vars(record).items()):
        raise ValueError(name)
    if not all(type(revision) is int and revision > 0 for revision in record.revisions.values()):
        raise ValueError(name)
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
    """Of the `files_of` a result, or of the temporaries that stand for them."""
    return sampled_checksum(files_read(files[0]) if files[0].is_dir() else files)
