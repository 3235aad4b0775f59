"""Correcting the inputs of a batch: one after another, or side by side on the workers of a cluster.

A worker corrects a whole file, and writes the result into a hidden folder of the batch.
Only the batch's own process names and records results, so a worker that dies or comes late can spoil none.
"""

import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from dsae.io.checksums import content_checksum, sampled_checksum
from dsae.io.files import Protected, atomic_set, check_free, unwritable_error
from dsae.io.interrupts import HeldInterrupts
from dsae.io.paths import read_input
from dsae.io.replacing import make_private_folder, remove, temporary_for
from dsae.io.workers import ClusterError, SentOnce
from dsae.io.writing import check_output, files_written, fill_files
from dsae.prediction.batch import Batch
from dsae.prediction.job import Job, is_small, read_result
from dsae.prediction.manifest import Member
from dsae.spectra.errors import InputError, Say, setting
from dsae.spectra.threads import progress


class Order(NamedTuple):
    """`source` and `output` are as the user gave them. The other paths are absolute, with the input first."""

    source: Path
    output: Path
    files: list[Path]
    sample: str  # a checksum, by which a worker knows that it sees the same files
    folder: Path

    @classmethod
    def for_member(cls, member: Member, output: Path, folder: Path) -> "Order | None":
        """None for an input that is better spread in chunks."""
        member.watch.check()
        if not is_small(sum(file.stat().st_size for file in member.files)):
            return None
        files = [file.absolute() for file in member.files]
        return cls(member.path, output, files, sampled_checksum(files), folder)


class Staged(NamedTuple):
    """`files` stand for the `files_written` the result, and are None where it has no such file."""

    files: list[Path | None]
    content: str  # the input's checksum
    summary: list[str]

    def move_to(self, places: list[Path]) -> None:
        for file, place in zip(self.files, places, strict=True):
            if file:
                if place.exists():
                    # It was made private, since it replaces an earlier result.
                    shutil.copymode(place, file)
                file.rename(place)


@contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder for the workers' files. The batch must be locked. After a kill, the next batch removes it."""
    folder = temporary_for(parent.absolute() / "dsae-workers")
    try:
        # A finished folder may be read-only.
        with suppress(OSError):
            make_private_folder(folder)
        yield folder
    finally:
        with HeldInterrupts():
            remove(folder)


def stage(job: Job, order: Order) -> Staged | None:
    """Correct one file into the hidden folder. Return None if this worker cannot see the input or write there."""
    if not (_sees_input(order) and os.access(order.folder, os.W_OK)):
        return None
    is_in_same_folder = order.source.absolute() == order.files[0]
    image = job.read(order.source if is_in_same_folder else order.files[0]).assign_attrs(source=str(order.source))
    result = job.corrected(image, order.source, order.output)
    # A name of its own, since an earlier attempt may have left files.
    paths = files_written(order.folder / f"{secrets.token_hex()}{order.output.suffix}")
    try:
        fill_files(result, order.output.suffix, paths, job.settings.mat_layout, job.workers, verbose=False)
    except OSError as error:
        raise unwritable_error(order.output, error) from error
    result = read_result(paths[0]) if result.chunks else result
    summary = list(job.summary(order.source, order.output, result))
    return Staged([path if path.exists() else None for path in paths], content_checksum(order.files), summary)


def _sees_input(order: Order) -> bool:
    try:
        return sampled_checksum(order.files) == order.sample
    except OSError:
        return False


@dataclass
class Outcome:
    """The results that a run wrote, those that it found done, and the line of each input that failed."""

    written: list[Path] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)
    failed: dict[Path, str] = field(default_factory=dict)


class _Pending(NamedTuple):
    """A member whose result is yet to be made."""

    member: Member
    output: Path
    overwrite: bool
    report: Path | None


@dataclass
class BatchRun:
    """`reports` is the path that the name of each report is made from. `complain` takes the line of each failure."""

    job: Job
    batch: Batch
    inputs: Protected
    reports: Path | None
    complain: Say
    outcome: Outcome = field(default_factory=Outcome)

    def predict(self, members: list[Member]) -> Outcome:
        """Correct the members that are not yet done. A cluster gets whole files if there are enough, or else chunks."""
        pending: Iterable[_Pending] = self._pending(members)
        workers = self.job.workers
        if workers.client and len(members) > 1 and len(members) >= workers.threads:
            pending = self._spread(pending)
        for each in pending:
            with self._attempt(each.member):
                self._predict(each)
        return self.outcome

    @contextmanager
    def _attempt(self, member: Member) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # A failure in one file must not stop the others.
            self.outcome.failed[member.path] = _one_line(error, member.path)
            self.complain(self.outcome.failed[member.path])

    def _pending(self, members: list[Member]) -> Iterator[_Pending]:
        for member in progress(members, "Correcting" if len(members) > 1 else "", len(members)):
            pending = None
            with self._attempt(member):
                pending = self._unless_done(member)
            if pending:
                yield pending

    def _unless_done(self, member: Member) -> _Pending | None:
        batch, overwrite = self.batch, self.job.settings.overwrite
        if not member.path.exists():
            raise InputError(f"{member.path}: there is no such file: check the path")
        output = batch.output_for(member, self.inputs)
        stem = batch.name(output.with_suffix("")).replace("/", "-")
        report = self.reports and self.reports.with_stem(f"{self.reports.stem}-{stem}")
        if report:
            self.inputs.check(report)

        if output.exists() and not overwrite:
            batch.check_done(member, output)
            batch.confirm(member, output)
            if report and not report.exists():
                self._report_from_files(member, output, report)
            if report and batch.is_stale(output, report):
                raise InputError(
                    f"{report} shows an earlier result than {output}: delete it, or set {setting('overwrite', 'true')}"
                )
            if batch.has_namesake(member):
                # The folder's record does not show which result is which.
                self.job.say(f"{member.path} -> {output}: already done")
            self.outcome.skipped.append(output)
            return None

        # An ENVI result that has lost its header is missing, and its other files are this batch's own to replace.
        is_fragment = batch.has_made(output) and any(map(Path.exists, files_written(output)[1:]))
        check_output(output, self.inputs, overwrite or is_fragment)
        return _Pending(member, output, overwrite or is_fragment, report)

    def _predict(self, pending: _Pending) -> None:
        member, output, overwrite, _ = pending
        with self.batch.recording(member, output) as record:
            image, result = self.job.predict(member.path, output, overwrite, record)
        self.job.summarise(member.path, output, result)
        if report := self._due_report(pending):
            self.job.report(image, result, report)
            self.batch.note_report(output, report)
        self.outcome.written.append(output)

    def _spread(self, pending: Iterable[_Pending]) -> list[_Pending]:
        """Correct whole files on the workers. Return those that are too large for that, or that a worker cannot see."""
        left = []
        work = SentOnce(partial(stage, self.job.for_worker()))

        def tasks(folder: Path) -> Iterator[tuple[_Pending, Callable[[], Staged | None]]]:
            for each in pending:
                order = None
                with self._attempt(each.member):
                    if not (order := Order.for_member(each.member, each.output, folder)):
                        left.append(each)
                if order:
                    yield each, partial(work, order)

        with (
            staging_folder(self.batch.folder) as folder,
            closing(self.job.workers.as_finished(tasks(folder))) as finished,
        ):
            for each, outcome in finished:
                with self._attempt(each.member):
                    if staged := outcome():
                        self._adopt(each, staged)
                    else:
                        left.append(each)
        return left

    def _adopt(self, pending: _Pending, staged: Staged) -> None:
        """Give a worker's files their names and their record."""
        member, output, overwrite, _ = pending
        member.content = staged.content
        with (
            self.batch.recording(member, output) as record,
            atomic_set(files_written(output), overwrite, record) as places,
        ):
            staged.move_to(places)
        for line in staged.summary:
            self.job.say(line)
        if report := self._due_report(pending):
            self._report_from_files(member, output, report)
        self.outcome.written.append(output)

    def _due_report(self, pending: _Pending) -> Path | None:
        """The report to write for a new result, or None if none is wanted or the existing one shows that result."""
        report, overwrite = pending.report, self.job.settings.overwrite
        if report and report.exists() and not overwrite:
            if self.batch.shows(pending.output, report):
                return None
            self.batch.note_report(pending.output, report, is_own=False)
            check_free(report, overwrite)
        return report

    def _report_from_files(self, member: Member, output: Path, report: Path) -> None:
        image = read_input(member.path, self.job.settings)
        member.watch.check()
        self.job.report(image, read_result(output), report)
        self.batch.note_report(output, report)


def _one_line(error: Exception, source: Path) -> str:
    if isinstance(error, ClusterError):
        return f"{source}: {error}"
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"{source}: the memory ran out: use a format that is streamed, such as {setting('format', 'zarr')}"
    cause = " ".join(f"{type(error).__name__}: {error}".split())
    return f"{source}: it could not be corrected ({cause}): check the file, or try it alone"
