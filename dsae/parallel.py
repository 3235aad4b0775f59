"""Chunks of work on all cores."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from dsae.errors import InputError

T = TypeVar("T")


def thread_count(n_jobs: int | None) -> int:
    """`None` or -1 means every core this process may use, and no more than OMP_NUM_THREADS."""
    if n_jobs is not None and n_jobs != -1:
        if n_jobs < 1:
            raise InputError(f"n_jobs is {n_jobs}: give a number of threads, or -1 for all cores")
        return n_jobs
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(limit)) if limit.isdigit() and int(limit) else cores


def for_chunks(work: Callable[[slice], None], count: int, size: int, n_jobs: int | None, label: str = "") -> None:
    """Call `work` on consecutive slices of range(count). A `label` shows a progress bar."""
    chunks = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    threads = min(thread_count(n_jobs), len(chunks))
    pool = ThreadPoolExecutor(max(threads, 1))
    try:
        for _ in progress(pool.map(work, chunks) if threads > 1 else map(work, chunks), label, len(chunks)):
            pass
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
