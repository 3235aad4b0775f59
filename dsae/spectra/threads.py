"""Threads: pools over chunks, progress bars, and thread-safe changes to warning filters and global settings."""

import os
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from dsae.spectra.errors import InputError, InputWarning

_changing = threading.RLock()
_users: Counter[str] = Counter()
_restorers: dict[str, ExitStack] = {}

_ignored: ContextVar[tuple[type[Warning], ...]] = ContextVar("ignored", default=())
_collected: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)


T = TypeVar("T")
R = TypeVar("R")


@contextmanager
def shared_change(name: str, change: Callable[[], AbstractContextManager[object]]) -> Iterator[None]:
    """Enter `change()` with the first thread that asks for `name`, and leave it with the last.

    If each thread saved and restored the setting, the first to end would undo it for the others, and the last would
    leave it changed for good.
    """
    with _changing:
        if not _users[name]:
            _restorers[name] = ExitStack()
            _restorers[name].enter_context(change())
        _users[name] += 1
    try:
        yield
    finally:
        with _changing:
            _users[name] -= 1
            if not _users[name]:
                _restorers.pop(name).close()


class _AsksTheThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _ignored.get())


class _IgnoredInThisThread(Warning, metaclass=_AsksTheThread):
    """As a filter's category, it matches whatever the thread that warns is ignoring."""


@contextmanager
def ignoring(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore a kind of warning in this thread alone.

    `warnings.catch_warnings` would hide the warnings of other threads too, and two such blocks that overlap can
    leave them hidden for good.
    """
    with _changing:
        if not warnings.filters or warnings.filters[0][2] is not _IgnoredInThisThread:
            warnings.simplefilter("ignore", _IgnoredInThisThread)
    token = _ignored.set((*_ignored.get(), category))
    try:
        yield
    finally:
        _ignored.reset(token)


@contextmanager
def collecting_warnings() -> Iterator[list[Warning]]:
    """Put this thread's `InputWarning`s in a list, in place of showing them."""
    collected: list[Warning] = []
    token = _collected.set(collected)
    try:
        with shared_change("showwarning", _diverted_warnings):
            yield collected
    finally:
        _collected.reset(token)


@contextmanager
def _diverted_warnings() -> Iterator[None]:
    show = warnings.showwarning

    def divert(message: Any, *details: Any, **named: Any) -> None:
        collected = _collected.get()
        if collected is not None and isinstance(message, InputWarning):
            collected.append(message)
        else:
            show(message, *details, **named)

    # By default a process gives each warning once, and a worker serves many runs.
    warnings.simplefilter("always", InputWarning, append=True)
    warnings.showwarning = divert
    try:
        yield
    finally:
        warnings.showwarning = show


def thread_count(n_jobs: int | None) -> int:
    """`None` or -1 means every core this process may use, and no more than OMP_NUM_THREADS."""
    if n_jobs is not None and n_jobs != -1:
        if n_jobs < 1:
            raise InputError(f"n_jobs is {n_jobs}: give a number of threads, or -1 for all cores")
        return n_jobs
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(limit)) if limit.isdigit() and int(limit) else cores


@contextmanager
def single_threaded_libraries(user_api: str | None = None) -> Iterator[None]:
    """Keep BLAS and OpenMP, or the one named, to one thread. Blocks in several threads may overlap."""
    from threadpoolctl import ThreadpoolController

    libraries = ThreadpoolController()
    with ExitStack() as stack:
        for library in libraries.lib_controllers:
            if user_api not in (None, library.user_api):
                continue
            one_thread = partial(_one_thread, libraries.select(filepath=library.filepath))
            # Such a library has one limit for the whole process. The others have one for each thread.
            is_shared = getattr(library, "threading_layer", "") == "pthreads"
            stack.enter_context(shared_change(library.filepath, one_thread) if is_shared else one_thread())
        yield


@contextmanager
def _one_thread(controller: Any) -> Iterator[None]:
    """Unlike threadpoolctl's own block, this one may be left by another thread than entered it."""
    (library,) = controller.lib_controllers

    def set_limit(count: int) -> None:
        library.set_num_threads(count)
        # The thread that sets a limit owns it until it ends a block, and meanwhile no other can change it.
        with controller.limit():
            pass

    before = library.num_threads
    set_limit(1)
    try:
        yield
    finally:
        set_limit(before)


def for_chunks(work: Callable[[slice], None], count: int, size: int, n_jobs: int | None, label: str = "") -> None:
    """Call `work` on consecutive slices of range(count). A `label` shows a progress bar."""
    chunks = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    map_threads(work, chunks, n_jobs, label)


def map_threads(work: Callable[[T], R], items: Sequence[T], n_jobs: int | None, label: str = "") -> list[R]:
    """What `work` gives for each item, in their order."""
    threads = min(thread_count(n_jobs), len(items))
    pool = ThreadPoolExecutor(max(threads, 1))
    try:
        return list(progress(pool.map(work, items) if threads > 1 else map(work, items), label, len(items)))
    finally:
        pool.shutdown(cancel_futures=True)


def progress(steps: Iterable[T], label: str, total: int) -> Iterator[T]:
    """Yield the steps under a progress bar on the terminal, unless `label` is empty."""
    if not label:
        yield from steps
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import track

    console = Console(stderr=True)
    # Some versions of rich print an empty line for a bar that is disabled.
    yield from track(steps, escape(label), total, console=console, transient=True) if console.is_terminal else steps
