"""Background threads for the app, with the errors and the warnings of their work."""

import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from dsae.app.wording import in_words
from dsae.spectra.errors import InputWarning

# Has a function called on the page's own thread, soon.
Post = Callable[[Callable[[], None]], None]

_this_thread = threading.local()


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

    def submit(
        self, work: Callable[[], Any], then: Callable[[WorkResult], None], wanted: Callable[[], bool], delay: float = 0
    ) -> None:
        """Work that is no longer `wanted` after `delay` seconds is not begun, and `then` gets no outcome of it."""
        start = time.monotonic() + delay

        def run() -> None:
            time.sleep(max(0, start - time.monotonic()))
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


def _note(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    notes = getattr(_this_thread, "notes", [])
    if issubclass(category, InputWarning) and str(message) not in notes:
        notes.append(str(message))
