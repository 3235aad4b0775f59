"""Running independent tasks on threads, processes or a Dask cluster, a few at a time so that memory stays bounded."""

import pickle
import secrets
import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

from dsae.errors import InputError
from dsae.system.parallel import thread_count
from dsae.system.process_state import collecting_warnings, shared_change
from dsae.system.processes import WorkersDiedError

K = TypeVar("K")
R = TypeVar("R")

# So that a worker has its next task at hand while its last result travels.
_TASKS_PER_CLUSTER_THREAD = 2
# On Windows, a wait without a limit cannot be interrupted.
_SECONDS_PER_WAIT = 0.5
_KEPT_FUNCTIONS = 2
_LARGE_GRAPH = "distributed.admin.large-graph-warning-threshold"
_STOPPED = "the Dask cluster stopped before the work was done: start it again, and rerun"

_dask_jobs: ContextVar[int | None] = ContextVar("dask_jobs", default=None)


class ClusterError(InputError):
    """The cluster failed, whatever the input."""


@dataclass(frozen=True)
class Workers:
    """The workers of a `distributed.Client` or of `Processes`, or with neither `n_jobs` threads of this process."""

    client: Any = None
    n_jobs: int | None = None

    @classmethod
    def of_dask(cls) -> "Workers":
        """Those that Dask would use here."""
        if "dask" not in sys.modules:
            return cls()
        # This waits for a thread that is importing Dask, where `import dask.base` would break that import.
        import dask

        scheduler = dask.base.get_scheduler()
        if isinstance(scheduler, _SchedulerOfThread):
            scheduler = scheduler.chosen()
        client = getattr(scheduler, "__self__", None)
        return cls(client if hasattr(client, "nthreads") else None, dask.config.get("num_workers", None))

    @property
    def threads(self) -> int:
        if not self.client:
            return thread_count(self.n_jobs)
        with self._while_connected():
            return max(1, sum(self.client.nthreads().values()))

    def as_finished(self, tasks: Iterable[tuple[K, Callable[[], R]]]) -> Generator[tuple[K, Callable[[], R]]]:
        """Each task's key, with a function that returns what it returned, or raises what it raised.

        Tasks are taken from `tasks` only as there is room for them. Closing the iterator drops the unfinished ones.
        """
        most = _TASKS_PER_CLUSTER_THREAD * self.threads if self.client else self.threads + 1
        pool = ThreadPoolExecutor(thread_count(self.n_jobs))
        running: dict[Any, K] = {}
        finished: SimpleQueue[Any] = SimpleQueue()

        def first_finished() -> tuple[K, Callable[[], R]]:
            future = None
            while future is None:
                with suppress(Empty):
                    future = finished.get(timeout=_SECONDS_PER_WAIT)
            return running.pop(future), partial(self._from_cluster, future) if self.client else future.result

        try:
            for key, task in tasks:
                with without_graph_advice(), self._while_connected():
                    future = self.client.submit(_ClusterTask(task), pure=False) if self.client else pool.submit(task)
                    running[future] = key
                    future.add_done_callback(finished.put)
                if len(running) >= most:
                    yield first_finished()
            while running:
                yield first_finished()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            if self.client and running:
                with suppress(ClusterError), self._while_connected():
                    self.client.cancel(list(running))

    def _from_cluster(self, future: Any) -> Any:
        # Local workers need no `distributed`.
        killed = getattr(sys.modules.get("distributed"), "KilledWorker", WorkersDiedError)
        try:
            with self._while_connected():
                value, raised, collected = future.result()
        except (killed, WorkersDiedError) as error:
            raise ClusterError(
                "one worker after another died on the same part of the work: give each more memory, or use fewer"
            ) from error
        for warning in collected:
            warnings.warn(warning, stacklevel=2)
        if raised:
            raise raised
        return value

    @contextmanager
    def _while_connected(self) -> Iterator[None]:
        """A client that has lost its scheduler raises errors of many kinds."""
        try:
            yield
        except Exception as error:
            if self.client and (self.client.status != "running" or isinstance(error, OSError | CancelledError)):
                raise ClusterError(_STOPPED) from error
            raise


@contextmanager
def dask_threads(n_jobs: int | None) -> Iterator[None]:
    """Within the block, what the calling thread asks of Dask is computed on so many threads of this process."""
    if n_jobs is None:
        yield
        return
    token = _dask_jobs.set(thread_count(n_jobs))
    try:
        with shared_change("dask scheduler", _SchedulerOfThread.installed):
            yield
    finally:
        _dask_jobs.reset(token)


@dataclass(frozen=True)
class _SchedulerOfThread:
    """Dask has one setting of its scheduler for all threads. This one gives each its own, and others the `earlier`."""

    earlier: Any

    @classmethod
    def installed(cls) -> AbstractContextManager[object]:
        import dask

        return dask.config.set(scheduler=cls(dask.config.get("scheduler", None)))

    def __bool__(self) -> bool:
        """Dask takes a false setting for none."""
        return bool(_dask_jobs.get() or self.earlier)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.chosen()(*arguments, **options)

    def chosen(self) -> Any:
        import dask.threaded

        n_jobs = _dask_jobs.get()
        if n_jobs is None:
            return dask.base.get_scheduler(scheduler=self.earlier)
        return dask.get if n_jobs == 1 else partial(dask.threaded.get, num_workers=n_jobs)


@contextmanager
def without_graph_advice() -> Iterator[None]:
    """Dask advises to scatter the data of a large graph, but scattered data are lost with their worker."""
    if "distributed" not in sys.modules:
        yield
        return
    import dask

    with shared_change(_LARGE_GRAPH, partial(dask.config.set, {_LARGE_GRAPH: sys.maxsize})):
        yield


class _ClusterTask:
    """Gives a task's value, error and warnings. A worker would put the last two in its own log."""

    __name__ = "dsae"

    def __init__(self, task: Callable[[], Any]) -> None:
        self._task = task

    def __call__(self) -> tuple[Any, Exception | None, list[Warning]]:
        # A task that waited for further tasks of the cluster could wait for itself.
        with dask_threads(1), collecting_warnings() as collected:
            try:
                return self._task(), None, collected
            except Exception as error:
                return None, error, collected


class SentOnce(Generic[R]):
    """A function that many tasks share. A worker unpickles it once, and so keeps what it compiles or caches."""

    def __init__(self, function: Callable[..., R]) -> None:
        self._function = function
        self._token = secrets.token_hex()

    def __call__(self, *arguments: Any) -> R:
        return self._function(*arguments)

    def __dask_tokenize__(self) -> str:
        return self._token

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._token, self._pickled)

    @cached_property
    def _pickled(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps(self._function)


@lru_cache(_KEPT_FUNCTIONS)
def _unpickled(token: str, pickled: bytes) -> SentOnce[Any]:
    function = SentOnce(pickle.loads(pickled))
    vars(function).update(_token=token, _pickled=pickled)
    return function
