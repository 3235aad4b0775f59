"""Worker processes for one run. They take their tasks through unnamed pipes, which no other user can reach."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

_ATTEMPTS = 4
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
# A terminal sends Ctrl-C to the workers too, which would each print a traceback. The run stops them itself.
_PROGRAM = f"import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); from {__name__} import serve; serve()"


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
