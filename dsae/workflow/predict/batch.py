"""A batch's output folder: locking it, naming each input's result, and keeping the manifest up to date."""

import errno
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import chain, count
from pathlib import Path

from dsae.errors import InputError
from dsae.io.writing import files_of, input_at_risk
from dsae.system.files import LastCheck, Protected, unwritable_error
from dsae.system.folder_names import masked
from dsae.system.locks import locked
from dsae.system.replacing import clean_up_folder
from dsae.workflow.messages import Say
from dsae.workflow.predict.manifest import Member, Record, append_record, load_records, result_stamp, save_records
from dsae.workflow.predict.recipe import Recipe
from dsae.workflow.predict.rerun import Rerun

_LOCK_FILE = ".dsae-batch.lock"
_READ_ONLY = (errno.EACCES, errno.EPERM, errno.EROFS)


@contextmanager
def open_batch(folder: Path, suffix: str, recipe: Recipe, say: Say) -> Iterator["Batch"]:
    """The folder for this run alone, cleared of what killed runs left. Another batch in it is waited for."""
    if folder.is_file():
        raise InputError(f"{folder} is a file, and several inputs need a folder for their results: give output=FOLDER")
    lock = folder / _LOCK_FILE
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(lock, partial(say, f"Waiting for another batch that is writing into {folder}")))
        except OSError as error:
            # A finished folder may be read-only. No lock is needed where nothing can be written.
            is_only_lock_refused = os.path.lexists(lock) and os.access(folder, os.W_OK)
            if error.errno not in _READ_ONLY or is_only_lock_refused or not os.path.isdir(folder):
                raise unwritable_error(lock if is_only_lock_refused else folder, error) from error
        clean_up_folder(folder)
        batch = Batch(folder, suffix, recipe)
        try:
            yield batch
        finally:
            # The journal has all but the places of finished members, and their folder may be read-only.
            with suppress(InputError):
                batch.save()


class Batch:
    """An output name belongs to one input for good, so inputs with the same stem never share it, even across runs."""

    def __init__(self, folder: Path, suffix: str, recipe: Recipe) -> None:
        self.folder = folder
        self._real = folder.resolve()
        self._suffix = suffix
        self.follow(recipe)
        self._records = load_records(folder)
        self._is_journalling = False
        self._present: set[str] = set()
        self._taken = {name.casefold() for name in self._records}
        # The earlier results in this format, by their input's place, its place beside this folder, and its name.
        self._by_source: dict[str, list[str]] = defaultdict(list)
        self._by_relative: dict[str, list[str]] = defaultdict(list)
        self._by_name: dict[str, list[str]] = defaultdict(list)
        for name, record in self._records.items():
            if name.endswith(suffix):
                self._by_source[record.source].append(name)
                self._by_relative[record.relative].append(name)
                self._by_name[Path(record.source).name].append(name)

    def follow(self, recipe: Recipe) -> None:
        """Take this as the recipe of the run's results."""
        self._recipe = recipe
        self._rerun = Rerun(recipe)

    def take(self, inputs: list[Path]) -> list[Path]:
        """The inputs of this run. Results that an earlier run wrote beside them are none."""
        earlier = Protected(self.folder / name for name in self._records)
        inputs = [path for path in inputs if not self._is_result(earlier.threatened_by(path))] or inputs
        self._present = {masked(_real_path(path)) for path in inputs}
        return inputs

    def output_for(self, member: Member, inputs: Protected) -> Path:
        path = _real_path(member.path)
        source = masked(path)
        relative = masked(self._relative(path))
        name = self._own_name(member, source, relative)
        if name is None:
            names = (stem + self._suffix for stem in _stems(Path(path)))
            free = (name for name in names if name.casefold() not in self._taken)
            name = next(name for name in free if not input_at_risk(self.folder / name, inputs))
            self._records[name] = Record(source="")
            self._taken.add(name.casefold())
        self._records[name].source = source
        self._records[name].relative = relative
        return self.folder / name

    def has_namesake(self, member: Member) -> bool:
        """Whether this folder also holds the result of another input of the same file name."""
        return len(self._by_name[Path(_real_path(member.path)).name]) > 1

    def has_made(self, output: Path) -> bool:
        """Whether an earlier run wrote this result, whatever is left of it."""
        return bool(self._records[output.name].state)

    def check_done(self, member: Member, output: Path) -> None:
        """Refuse the existing `output`, with the reason, unless it is what this run would make of the member."""
        self._rerun.check_done(self._records[output.name], member, output)

    def confirm(self, member: Member, output: Path) -> None:
        """Note where a finished member now lies, so that the next run need not read it again."""
        record = self._records[output.name]
        content = record.content or member.content
        self._records[output.name] = self._made_now(record, member, content, record.result or _result_stamp(output))

    @contextmanager
    def recording(self, member: Member, output: Path) -> Iterator[LastCheck]:
        """Yields the writer's last check, which records the finished files just before they get their names.

        So a result is never without its record, and no other file is ever taken for it, wherever a run is killed.
        """
        earlier = self._records[output.name]
        # From before the reading until after the checksum, so that both are of one version.
        watch = member.watch

        def record(written: list[Path]) -> None:
            content = member.content
            watch.check()
            made = self._made_now(earlier, member, content, result_stamp(written))
            if self._rerun.may_differ_in_revision(earlier):
                # The reports show the results of another revision, which their own stamps do not tell.
                made.reports = dict.fromkeys(earlier.reports, "")
            self._records[output.name] = made
            self._save_one(output.name)

        try:
            yield record
        except BaseException:
            latest = self._records[output.name]
            if latest is not earlier and latest.result != _result_stamp(output):
                self._records[output.name] = earlier
                with suppress(InputError):
                    self._save_one(output.name)
            raise

    def note_report(self, output: Path, report: Path, is_own: bool = True) -> None:
        record = self._records[output.name]
        record.reports[report.name] = record.state + record.content if is_own else ""
        self._save_one(output.name)

    def shows(self, output: Path, report: Path) -> bool:
        """Whether a report of this name is on record as made from this result."""
        return report.name in self._records[output.name].reports and not self.is_stale(output, report)

    def is_stale(self, output: Path, report: Path) -> bool:
        """Whether a report of this name was made from an earlier result."""
        record = self._records[output.name]
        now = record.state + record.content
        return record.reports.get(report.name, now) != now

    def save(self) -> None:
        save_records(self.folder, self._records)

    def _save_one(self, name: str) -> None:
        """A run's first save is of all records, and so is one after a failure, which may have left half a line."""
        is_journalling, self._is_journalling = self._is_journalling, False
        if is_journalling:
            append_record(self.folder, name, self._records[name])
        else:
            self.save()
        self._is_journalling = True

    def _is_result(self, path: Path | None) -> bool:
        """New data may have been put under a result's name."""
        return path is not None and self._records[path.name].result in ("", _result_stamp(path))

    def _own_name(self, member: Member, source: str, relative: str) -> str | None:
        """By its place, by its place beside this folder, or else as the same file gone from its recorded place."""

        def unclaimed(names: list[str]) -> Iterator[str]:
            return (name for name in names if self._records[name].source not in self._present)

        namesakes = unclaimed(self._by_name[Path(source).name])
        moved = (name for name in namesakes if self._has_moved_here(self._records[name], member))
        return next(chain(self._by_source[source], unclaimed(self._by_relative[relative]), moved), None)

    def _has_moved_here(self, record: Record, member: Member) -> bool:
        return not record.find_input(self._real) and self._rerun.is_source(record, member)

    def _relative(self, source: str) -> str:
        try:
            return Path(os.path.relpath(source, self._real)).as_posix()
        except ValueError:
            # On another drive.
            return source

    def _made_now(self, record: Record, member: Member, content: str, result: str) -> Record:
        return replace(
            record,
            state=self._recipe.digest,
            quick=member.watch.stamp,
            content=content,
            result=result,
            revisions=self._recipe.revisions(),
            model=self._recipe.model,
        )


def _real_path(path: Path) -> str:
    return Path(os.path.realpath(path)).as_posix()


def _result_stamp(output: Path) -> str:
    return result_stamp(files_of(output))


def _stems(source: Path) -> Iterator[str]:
    yield source.stem
    yield f"{source.stem}-{source.suffix[1:]}"
    yield f"{source.parent.name}-{source.stem}"
    yield from (f"{source.parent.name}-{source.stem}-{number}" for number in count(2))
