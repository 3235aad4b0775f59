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

from dsae.io.checksums import masked
from dsae.io.files import LastCheck, Protected, unwritable_error, user_path
from dsae.io.replacing import clean_up_folder, locked
from dsae.io.writing import files_written, input_at_risk
from dsae.prediction.manifest import Member, Recipe, Record, append_record, load_records, result_stamp, save_records
from dsae.spectra.errors import InputError, Say, setting

_LOCK_FILE = ".dsae-batch.lock"
_READ_ONLY = (errno.EACCES, errno.EPERM, errno.EROFS)
_SHOWN_DIGITS = 12  # of a checksum


@contextmanager
def open_batch(folder: Path, suffix: str, recipe: Recipe, say: Say, input_root: str | None = None) -> Iterator["Batch"]:
    """Lock the folder for this run, after waiting for any other batch, and clear away what killed runs left."""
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
        batch = Batch(folder, suffix, recipe, input_root)
        try:
            yield batch
        finally:
            # The journal has all but the places of finished members, and their folder may be read-only.
            with suppress(InputError):
                batch.save()


class Batch:
    """The results in one folder, and the `recipe` by which this run makes more.

    A result's name belongs to one input for good, so inputs with the same stem never share it, even across runs.
    With `input_root`, a new result lies in the same subfolder as its input does there, and that is part of its name.
    """

    def __init__(self, folder: Path, suffix: str, recipe: Recipe, input_root: str | None = None) -> None:
        self.folder = folder
        self._real = folder.resolve()
        self._suffix = suffix
        self._input_root = input_root
        self.recipe = recipe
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

    def take(self, inputs: list[Path]) -> list[Path]:
        """List the input files, without the results of earlier runs in the same folder."""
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
            subfolder = self._subfolder(member.path)
            names = ((subfolder / (stem + self._suffix)).as_posix() for stem in _stems(Path(path)))
            free = (name for name in names if name.casefold() not in self._taken)
            name = next(name for name in free if not input_at_risk(self.folder / name, inputs))
            self._records[name] = Record(source="")
            self._taken.add(name.casefold())
        self._records[name].source = source
        self._records[name].relative = relative
        return self.folder / name

    def other_results(self, members: list[Member]) -> list[Record]:
        """The records of the results that stay in the folder when those of these members are replaced."""
        replaced = set()
        for member in members:
            path = _real_path(member.path)
            # A member that cannot be read fails in its own turn.
            with suppress(InputError, OSError):
                replaced.add(self._own_name(member, masked(path), masked(self._relative(path))))
        others = self._records.items()
        return [record for name, record in others if name not in replaced and (self.folder / name).exists()]

    def name(self, output: Path) -> str:
        """A result's path from the folder."""
        return output.relative_to(self.folder).as_posix()

    def has_namesake(self, member: Member) -> bool:
        """Whether this folder also holds the result of another input of the same file name."""
        return len(self._by_name[Path(_real_path(member.path)).name]) > 1

    def has_made(self, output: Path) -> bool:
        """Whether an earlier run wrote this result, whatever is left of it."""
        return bool(self._records[self.name(output)].recipe)

    def check_done(self, member: Member, output: Path) -> None:
        """Refuse the existing `output`, with the reason, unless it is what this run would make of the member."""
        if change := self._change_since(self._records[self.name(output)], member, output):
            raise InputError(f"{output} already exists, but {change}: set {setting('overwrite', 'true')} to replace it")

    def confirm(self, member: Member, output: Path) -> None:
        """Note the present dates of a finished member's files, so that the next run need not read them again."""
        self._records[self.name(output)].quick = member.watch.stamp

    @contextmanager
    def recording(self, member: Member, output: Path) -> Iterator[LastCheck]:
        """Yields the writer's last check, which records the finished files just before they get their names.

        So a result is never without its record, and no other file is ever taken for it, wherever a run is killed.
        """
        earlier = self._records[self.name(output)]
        # From before the reading until after the checksum, so that both are of one version.
        watch = member.watch

        def record(written: list[Path]) -> None:
            content = member.content
            watch.check()
            self._records[self.name(output)] = replace(
                earlier, quick=watch.stamp, content=content, result=result_stamp(written), recipe=self.recipe
            )
            self._save_one(self.name(output))

        try:
            yield record
        except BaseException:
            latest = self._records[self.name(output)]
            if latest is not earlier and latest.result != _result_stamp(output):
                self._records[self.name(output)] = earlier
                with suppress(InputError):
                    self._save_one(self.name(output))
            raise

    def note_report(self, output: Path, report: Path, is_own: bool = True) -> None:
        record = self._records[self.name(output)]
        record.reports[report.name] = record.digest if is_own else ""
        self._save_one(self.name(output))

    def shows(self, output: Path, report: Path) -> bool:
        """Whether a report of this name is on record as made from this result."""
        return report.name in self._records[self.name(output)].reports and not self.is_stale(output, report)

    def is_stale(self, output: Path, report: Path) -> bool:
        """Whether a report of this name was made from an earlier result."""
        record = self._records[self.name(output)]
        return record.reports.get(report.name, record.digest) != record.digest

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

    def _change_since(self, record: Record, member: Member, output: Path) -> str | None:
        """Why this run would not make the recorded result, as a clause, or None if it would."""
        then, now = record.recipe, self.recipe
        if then is None:
            return "this folder has no record of making it"
        if then.version != now.version:
            return f"it was made by dsae {then.version}, and this dsae {now.version} may give other results"
        if then.model and now.model and then.model != now.model:
            return f"it was made with another model, whose checksum starts with {then.model[:_SHOWN_DIGITS]}"
        if then != now:
            return "it was made with other settings"
        if record.quick != member.watch.stamp and record.content != member.content:
            return f"{member.path}, or a file of its set, has changed since"
        if record.result != _result_stamp(output):
            return "it has been altered or damaged since it was made"
        return None

    def _subfolder(self, source: Path) -> Path:
        if self._input_root is None:
            return Path()
        try:
            return Path(os.path.abspath(source)).parent.relative_to(os.path.abspath(user_path(self._input_root)))
        except ValueError:
            raise InputError(f"{source} is not within input_root={self._input_root}: give a folder above it") from None

    def _is_result(self, path: Path | None) -> bool:
        """Whether the file is still the recorded result, since new data may have been put under its name."""
        return path is not None and self._records[self.name(path)].result in ("", _result_stamp(path))

    def _own_name(self, member: Member, source: str, relative: str) -> str | None:
        """The name of the member's earlier result: found by its path, by its path from here, or as a moved file."""

        def unclaimed(names: list[str]) -> Iterator[str]:
            return (name for name in names if self._records[name].source not in self._present)

        namesakes = unclaimed(self._by_name[Path(source).name])
        moved = (name for name in namesakes if self._has_moved_here(self._records[name], member))
        return next(chain(self._by_source[source], unclaimed(self._by_relative[relative]), moved), None)

    def _has_moved_here(self, record: Record, member: Member) -> bool:
        """Whether the record's input has left its place, and is this member. With no checksum, its name decides."""
        return not record.find_input(self._real) and record.content in ("", member.content)

    def _relative(self, source: str) -> str:
        try:
            return Path(os.path.relpath(source, self._real)).as_posix()
        except ValueError:
            # On another drive.
            return source


def _real_path(path: Path) -> str:
    return Path(os.path.realpath(path)).as_posix()


def _result_stamp(output: Path) -> str:
    return result_stamp(files_written(output))


def _stems(source: Path) -> Iterator[str]:
    yield source.stem
    yield f"{source.stem}-{source.suffix[1:]}"
    yield f"{source.parent.name}-{source.stem}"
    yield from (f"{source.parent.name}-{source.stem}-{number}" for number in count(2))
