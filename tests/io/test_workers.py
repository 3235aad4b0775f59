"""Local workers, which only their run can reach, and the threads that Dask is given."""

import os
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import dask
import psutil
import pytest

import dsae
from dsae.io.workers import ClusterError, Workers, dask_threads
from dsae.prediction.job import cluster
from dsae.spectra.errors import InputWarning


@pytest.fixture
def workers():
    with cluster(workers=2) as processes:
        yield Workers(processes)


def results(workers, *tasks):
    finished = {number: outcome() for number, outcome in workers.as_finished(enumerate(tasks))}
    return [finished[number] for number in range(len(tasks))]


def test_local_workers_open_no_socket_and_no_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    before = set(psutil.Process().net_connections("all"))
    with cluster(workers=2) as processes:
        numbers = set(results(Workers(processes), os.getpid, os.getpid))
        assert len(numbers - {os.getpid()}) == 2
        assert [psutil.Process(number).net_connections("all") for number in numbers] == [[], []]
        assert set(psutil.Process().net_connections("all")) <= before
        assert os.listdir() == []
    assert not any(map(psutil.pid_exists, numbers))


def test_a_worker_imports_nothing_from_the_working_folder(workers, monkeypatch):
    monkeypatch.setattr("sys.path", [entry for entry in sys.path if entry])
    Path("cloudpickle.py").write_text("raise SystemExit")
    assert results(workers, lambda: 7) == [7]


def test_the_errors_notes_and_prints_of_a_worker_are_kept_apart(workers):
    def noisy():
        print("some words", flush=True)
        warnings.warn("a note", InputWarning, stacklevel=1)
        raise dsae.InputError("a bad chunk")

    with pytest.warns(InputWarning, match="a note"), pytest.raises(dsae.InputError, match="a bad chunk"):
        results(workers, noisy)


def test_the_task_of_a_dead_worker_is_tried_four_times(workers):
    def die(name, times):
        with open(name, "a") as file:
            file.write("x")
        return name if os.path.getsize(name) > times else os._exit(1)

    assert results(workers, partial(die, "once", 1), partial(die, "never", 0)) == ["once", "never"]
    with pytest.raises(ClusterError, match="one worker after another died"):
        results(workers, partial(die, "always", 99))
    assert Path("always").read_text() == "xxxx"
    assert results(workers, lambda: 7) == [7]


def test_closing_does_not_wait_for_a_running_task():
    with cluster(workers=1) as processes:
        future = processes.submit(lambda: (Path("started").touch(), threading.Event().wait()))
        while not Path("started").exists():
            time.sleep(0.01)
    assert future.exception() is not None


def test_a_protected_cluster_without_keys_gets_one_line():
    with pytest.raises(dsae.InputError, match="needs your keys"), cluster("tls://127.0.0.1:0"):
        pass


def computing_thread():
    return dask.delayed(threading.get_ident)().compute()


@pytest.mark.parametrize("own", [{}, {"scheduler": "threads", "num_workers": 5}])
def test_overlapping_runs_keep_their_own_threads_and_leave_dask_as_it_was(own):
    def settings():
        return dask.config.get("scheduler", None), dask.config.get("num_workers", None)

    with dask.config.set(own), ExitStack() as stack:
        before = settings()
        runs = [(stack.enter_context(ThreadPoolExecutor(1)), dask_threads(n_jobs)) for n_jobs in (1, 2, 3)]
        for thread, block in runs:
            thread.submit(block.__enter__).result()
        in_own_thread = [thread.submit(lambda: computing_thread() == threading.get_ident()) for thread, _ in runs]
        assert [each.result() for each in in_own_thread] == [True, False, False]
        assert computing_thread() != threading.get_ident()
        assert Workers.from_dask().n_jobs == own.get("num_workers")
        for thread, block in runs:
            thread.submit(block.__exit__, None, None, None).result()
        assert settings() == before
