"""A whole file on one worker of a cluster, which writes the result into a hidden folder of the batch.

Only the batch's own process names and records results, so a worker that dies or comes late can spoil none.
"""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from dsae.io.writing import files_of, fill_files
from dsae.system.access import make_private_folder
from dsae.system.digests import content_checksum, sampled_checksum
from dsae.system.files import unwritable_error
from dsae.system.interrupts import HeldInterrupts
from dsae.system.replacing import remove, temporary_for
from dsae.workflow.predict.job import Job, is_small, read_result
from dsae.workflow.predict.manifest import Member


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
    """`files` stand for the `files_of` the result, and are None where it has no such file."""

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
    paths = files_of(order.folder / f"{secrets.token_hex()}{order.output.suffix}")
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
