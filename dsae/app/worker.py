"""Background threads for the app, and wording their errors with fields and buttons in place of a command's keys."""

import logging
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from dsae.spectra.errors import InputError, InputWarning

# The label of the field for each key that says how to read a file.
READING_FIELDS = {
    "units": "The values are",
    "axis_units": "The axis is in",
    "layout": "The spectra lie in",
    "variable": "Array, sheet or block",
    "wavenumbers": "First and last wavenumber",
}
_READING_KEY = re.compile(rf"\b({'|'.join(READING_FIELDS)})=(\w*)")
_PHRASES = {
    "given by units=": "you said so",
    "wavenumbers=FILE or wavenumbers=[first,last]": "wavenumbers=",
    "layout=rows or layout=columns": "layout=",
    "set overwrite=true": "run it again",
}

# Has a function called on the page's own thread, soon.
Post = Callable[[Callable[[], None]], None]

_this_thread = threading.local()


def asks_how_to_read(message: str) -> bool:
    return bool(_READING_KEY.search(message))


def reworded(message: str) -> str:
    def field(match: re.Match[str]) -> str:
        return f"“{READING_FIELDS[match[1]]}”" + (f" to {match[2]}" if match[2] else "")

    for phrase, own in _PHRASES.items():
        message = message.replace(phrase, own)
    return _READING_KEY.sub(field, message)


def counted(count: int, one: str, several: str = "") -> str:
    """As "1 file" or "2 files"."""
    return f"{count} {one if count == 1 else several or one + 's'}"


def counted_spectra(count: int) -> str:
    return counted(count, "spectrum", "spectra")


@dataclass
class WorkResult:
    """What some work returned, or else why it failed; and the warnings that it gave."""

    value: Any = None
    fault: str = ""
    notes: list[str] = field(default_factory=list)


class Worker:
    """One piece of work at a time, in order."""

    def __init__(self, post: Post) -> None:
        self._post = post
        self._pool = ThreadPoolExecutor(1)

    def submit(self, work: Callable[[], Any], then: Callable[[WorkResult], None], wanted: Callable[[], bool]) -> None:
        """Work that is no longer `wanted` is not begun, and its outcome is not handed to `then`."""

        def run() -> None:
            if wanted():
                outcome = attempt(work)
                self._post(lambda: then(outcome) if wanted() else None)

        self._pool.submit(run)

    def start(self, work: Callable[[], None]) -> None:
        """Work that has no outcome."""
        self._pool.submit(attempt, work)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


def attempt(work: Callable[[], Any]) -> WorkResult:
    outcome = WorkResult()
    try:
        with noting(outcome.notes):
            outcome.value = work()
    except Exception as error:
        outcome.fault = in_words(error)
    return outcome


def take_over_warnings() -> None:
    """`warnings.catch_warnings` is for the whole process, and would mix up the warnings of two tabs."""
    warnings.simplefilter("always", InputWarning)
    warnings.showwarning = _note


@contextmanager
def noting(notes: list[str]) -> Iterator[None]:
    """Add this thread's warnings about input to the list, once `take_over_warnings` has been called."""
    outer = getattr(_this_thread, "notes", [])
    _this_thread.notes = notes
    try:
        yield
    finally:
        _this_thread.notes = outer


def in_words(error: Exception) -> str:
    if isinstance(error, InputError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "the memory ran out: close other tabs, or start the app with a smaller preview_mb"
    logging.getLogger(__name__).error("The app met an unexpected error", exc_info=error)
    return f"that did not work ({type(error).__name__}: {error}): check the file and the settings"


def _note(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    notes = getattr(_this_thread, "notes", [])
    if issubclass(category, InputWarning) and str(message) not in notes:
        notes.append(str(message))
