"""Atomic writing, protecting inputs from being overwritten, and the paths of bundled and cached files."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from dsae.io.interrupts import HeldInterrupts
from dsae.io.replacing import (
    ForeignFileError,
    InUseError,
    clean_up,
    copy_access,
    has_leftovers,
    is_kept_for_another,
    lock_path,
    locked,
    remove,
    replace_all,
    start_private,
    temporary_for,
)
from dsae.spectra.errors import InputError, InputWarning, setting

PathLike = str | os.PathLike[str]
# Takes the finished temporary files of a set before they get their names. If it raises, nothing is replaced.
LastCheck = Callable[[list[Path]], None]


def user_path(path: PathLike) -> Path:
    """A leading ~ is the home folder if it can be, and otherwise part of the name."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a {type(path).__name__} was given where the path of one file belongs: check the arguments")
    return Path(os.path.expanduser(path))


def bundled(folder: str) -> Path:
    """`conf` or `checkpoints`: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / folder if (package / folder).is_dir() else package.parent / folder


def cache_folder() -> Path:
    """For downloads and the teacher's results: DSAE_CACHE, or else the user's cache folder."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("DSAE_CACHE") or user_cache_path("dsae"))


class Protected:
    """Files, and folders such as Zarr stores, that a run reads and must never replace.

    They are known by what they are on the disk, so links, `..` and the case of letters do not hide one.
    """

    def __init__(self, paths: Iterable[PathLike] = ()) -> None:
        self._inputs: dict[object, Path] = {}
        self._holders: dict[object, Path] = {}
        self.add(paths)

    def add(self, paths: Iterable[PathLike]) -> None:
        for path in map(Path, paths):
            if (identity := _identity(path)) is None:
                continue
            self._inputs.setdefault(identity, path)
            for folder in Path(os.path.realpath(path)).parents:
                holder = _identity(folder)
                if holder is None or holder in self._holders:
                    break
                self._holders[holder] = path

    def __iter__(self) -> Iterator[Path]:
        return iter(self._inputs.values())

    def threatened_by(self, output: Path) -> Path | None:
        """The input that writing to `output` would replace, alter or remove, if any."""
        real = Path(os.path.realpath(output))
        if store := _is_store(real) and self._holders.get(_identity(real)):
            return store
        return next(filter(None, (self._inputs.get(_identity(place)) for place in (real, *real.parents))), None)

    def check(self, *outputs: Path) -> None:
        for output in outputs:
            if source := self.threatened_by(output):
                raise replacing_error(output, source)


def replacing_error(output: Path, source: Path) -> InputError:
    which = "the input" if source == output else f"the input {source}"
    return InputError(f"{output} is {which}, or part of it, and is never replaced: choose another output")


def _identity(path: Path) -> object:
    """The same for every path to one file, and None if there is no file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    # Some network file systems number no files.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(os.path.realpath(path))


def _is_store(path: Path) -> bool:
    return any(os.path.exists(path / marker) for marker in ("zarr.json", ".zgroup"))


def check_free(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} already exists: choose another name, or set {setting('overwrite', 'true')} to replace it"
        )
    # Only a Zarr store is a folder that we may have written.
    if path.is_dir() and not _is_store(path):
        raise InputError(f"{path} is a folder and will not be replaced: choose another name")


@contextmanager
def atomic(path: PathLike, overwrite: bool = False, private: bool = False) -> Iterator[Path]:
    """Yields a temporary path to write to, and gives it the real name only if the block finishes.

    The temporary name is hidden and ends in `.partial`, so what a killed process leaves is never taken for a result.
    A file keeps the permissions of the one that it replaces, unless it is `private` to its owner.
    """
    with atomic_set([Path(path)], overwrite, private=private) as (temporary,):
        yield temporary


@contextmanager
def atomic_set(
    paths: Sequence[Path], overwrite: bool, last_check: LastCheck | None = None, private: bool = False
) -> Iterator[list[Path]]:
    """`atomic` for several files of one folder: all get their names, or the earlier set stays as it was.

    The first is the one by which the set is opened, and must be written. For any other that is not written or is
    left empty, an earlier file of its name is removed. Runs that write the same set take turns.
    """
    first = paths[0]
    try:
        first.parent.mkdir(parents=True, exist_ok=True)
        with _turn_to_write(first), _temporaries(paths) as temporaries:
            for path in paths:
                check_free(path, overwrite)
            if private or any(map(Path.exists, paths)):
                for temporary, path in zip(temporaries, paths, strict=True):
                    start_private(temporary, is_folder=path.suffix.lower() == ".zarr")
            yield temporaries
            for temporary in filter(Path.is_file, temporaries[1:]):
                if not temporary.stat().st_size:
                    temporary.unlink()
            for temporary in filter(Path.is_file, temporaries):
                with temporary.open("rb+") as file:
                    os.fsync(file.fileno())
            if not private:
                _keep_access(paths, temporaries)
            for path in paths:
                check_free(path, overwrite)
            if last_check:
                last_check(temporaries)
            with HeldInterrupts():
                replace_all(temporaries, paths)
    except InUseError as error:
        if is_kept_for_another(Path(error.filename)):
            raise InputError(
                f"{error.filename} belongs to another user, who alone may replace it here: choose another name"
            ) from error
        raise InputError(
            f"{error.filename} could not be replaced ({_cause(error)}): "
            "close the program that has it open, or choose another name"
        ) from error
    except OSError as error:
        raise unwritable_error(first, error) from error


def _keep_access(earlier: Sequence[Path], new: Sequence[Path]) -> None:
    """Give each new file of a set the permissions of its earlier one, or else those of the first that there was."""
    existing = list(filter(Path.exists, earlier))
    for before, after in zip(earlier, new, strict=True):
        if existing and after.exists():
            copy_access(before if before in existing else existing[0], after)


def unwritable_error(path: Path, error: OSError) -> InputError:
    if isinstance(error, ForeignFileError):
        return InputError(
            f"{error.filename} is in the way of this output, and belongs to another user: "
            "ask them to delete it once their run has ended, or choose another output"
        )
    return InputError(f"{path} could not be written ({_cause(error)}): check the folder and its free space")


def _cause(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno else str(error)


@contextmanager
def _turn_to_write(path: Path) -> Iterator[None]:
    # Listing a large folder is slow, so it is searched only after a sign of another run.
    after_another = has_leftovers(path)
    notice = partial(warnings.warn, f"another run is writing {path}, and this one waits for it", InputWarning)
    with locked(lock_path(path), notice):
        if after_another:
            clean_up(lock_path(path))
        yield


@contextmanager
def _temporaries(paths: Sequence[Path]) -> Iterator[list[Path]]:
    temporaries = [temporary_for(paths[0]) for _ in paths]
    try:
        yield temporaries
    finally:
        with HeldInterrupts():
            for temporary in temporaries:
                remove(temporary)
