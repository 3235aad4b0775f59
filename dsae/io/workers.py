"""Running independent tasks on threads, processes or a Dask cluster, a few at a time so that memory stays bounded.

Worker processes take their tasks through unnamed pipes, which no other user can reach.
"""

import os
import pickle
import secrets
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

from dsae.spectra.errors import InputError
from dsae.spectra.threads import collecting_warnings, shared_change, thread_count

_ATTEMPTS = 4
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
# A terminal sends Ctrl-C to the workers too, which would each print a traceback. The run stops them itself.
_PROGRAM = f"import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); from {__name__} import serve; serve()"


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


class WorkersDiedError(Exception):
    """Every worker that tried one task died."""


class Processes:
    """So many workers, with those methods of a `distributed.Client` that dsae calls.

    A thread of this process feeds each worker, and replaces it if it dies. A `ProcessPoolExecutor` would fail every
    task when one worker dies, and could not stop a task that is running.
    """

    def __init__(self, count: int) -> None:
        self.status = "running"
        self._count = count
        self._feeders = ThreadPoolExecutor(count)
        self._workers: dict[int, subprocess.Popen[bytes]] = {}  # by the thread that feeds each
        self._starting = threading.Lock()

    def nthreads(self) -> dict[int, int]:
        return dict.fromkeys(range(self._count), 1)

    def futures_of(self, arrays: object) -> list[Future[Any]]:
        """No array is ever persisted on these workers."""
        return []

    def submit(self, task: Callable[[], Any], pure: bool = False) -> Future[Any]:
        import cloudpickle

        return self._feeders.submit(self._run, cloudpickle.dumps(task))

    def cancel(self, futures: Iterable[Future[Any]]) -> None:
        for future in futures:
            future.cancel()

    def close(self) -> None:
        """End the workers at once, whatever they are doing."""
        with self._starting:
            self.status = "closed"
            for worker in self._workers.values():
                worker.kill()
        self._feeders.shutdown(cancel_futures=True)
        for worker in self._workers.values():
            _end(worker)

    def _run(self, task: bytes) -> Any:
        for _ in range(_ATTEMPTS):
            worker: Any = self._own_worker()
            try:
                pickle.dump(task, worker.stdin)
                worker.stdin.flush()
                reply = pickle.load(worker.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                _end(worker)
            else:
                return pickle.loads(reply)
        raise WorkersDiedError

    def _own_worker(self) -> subprocess.Popen[bytes]:
        """That of the calling thread, started if it has none that lives."""
        thread = threading.get_ident()
        with self._starting:
            if self.status != "running":
                raise CancelledError
            if thread not in self._workers or self._workers[thread].returncode is not None:
                self._workers[thread] = _start_worker()
            return self._workers[thread]


def _start_worker() -> subprocess.Popen[bytes]:
    variables = os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)}
    # With -P it imports nothing from the working folder, where others may be able to write.
    command = [sys.executable, "-P", "-c", _PROGRAM]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=variables)


def _end(worker: subprocess.Popen[bytes]) -> None:
    """Kill it, close its pipes and wait for it."""
    with suppress(OSError), worker:
        worker.kill()


def serve() -> None:
    """The life of a worker: answer each task on the standard input, until the run ends or is killed."""
    import cloudpickle

    # What a library prints must not get among the replies.
    replies = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), open(replies, "wb") as pipe:
        while True:
            task = pickle.loads(pickle.load(sys.stdin.buffer))
            pickle.dump(cloudpickle.dumps(task()), pipe)
            pipe.flush()


class ClusterError(InputError):
    """The cluster failed, whatever the input."""


@dataclass(frozen=True)
class Workers:
    """The workers of a `distributed.Client` or of `Processes`, or with neither `n_jobs` threads of this process."""

    client: Any = None
    n_jobs: int | None = None

    @classmethod
    def from_dask(cls) -> "Workers":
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
