"""Handling Ctrl-C and termination signals, and deferring them in code that cannot be stopped halfway."""

import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, NoReturn, Self, TypeVar

T = TypeVar("T")

# From `kill` or a job scheduler, from a terminal that closes, and Ctrl-Break on Windows.
_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


class Terminated(KeyboardInterrupt):
    """A signal other than Ctrl-C asked the process to end."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


def stopping_signals() -> list[int]:
    """Ctrl-C and the signals that ask a process to end. One of those that is ignored, as under nohup, stays so."""
    return [signal.SIGINT, *(number for number in _TERMINATING if signal.getsignal(number) != signal.SIG_IGN)]


@contextmanager
def terminating_like_ctrl_c() -> Iterator[None]:
    """Within the block, signals that would end the process at once raise `Terminated`, so that it can clean up."""

    def terminate(number: int, frame: FrameType | None) -> NoReturn:
        raise Terminated(number)

    # One that is ignored, as under nohup, stays so.
    numbers = [number for number in _TERMINATING if _in_main_thread() and signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, terminate)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


class HeldInterrupts:
    """Within this block an interrupt waits for its end, except while `allowed_in` fetches an item.

    Zarr writes from a thread of its own, which would go on filling a folder that is being removed, and h5py would
    swallow the interrupt in a callback.
    """

    def __init__(self) -> None:
        self._handlers: dict[int, Any] = {}
        self._waiting: int | None = None
        self._allowed = False

    def __enter__(self) -> Self:
        for number in (signal.SIGINT, *_TERMINATING):
            if _in_main_thread() and callable(signal.getsignal(number)):
                self._handlers[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        self._deliver()

    def allowed_in(self, items: Iterable[T]) -> Iterator[T]:
        """Yield the items, and let an interrupt through while each is being made."""
        try:
            self._allow()
            for item in items:
                self._allowed = False
                yield item
                self._allow()
        finally:
            self._allowed = False

    def _allow(self) -> None:
        self._allowed = True
        self._deliver()

    def _receive(self, number: int, frame: FrameType | None) -> None:
        self._waiting = number
        if self._allowed:
            self._deliver()

    def _deliver(self) -> None:
        number = self._waiting
        if number is not None:
            self._waiting = None
            self._handlers[number](number, None)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
