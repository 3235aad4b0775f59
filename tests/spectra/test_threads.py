"""Thread safety: the app and Dask correct, import and compile in several threads at once."""

import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import distributed
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import dsae
from dsae.spectra.threads import ignoring, single_threaded_libraries

IMPORTING_BESIDE_FITS = """
import threading
import numpy as np
import dsae

axis = np.arange(1000.0, 1800.0, 4.0)
corrector = dsae.EMSC("protein", axis)
spectra = np.exp(-(((axis - 1650) / 30) ** 2))[None]
corrector.transform(spectra)
imported = threading.Event()

def fit():
    while not imported.is_set():
        corrector.transform(spectra)

fitting = threading.Thread(target=fit)
fitting.start()
import h5py, pybaselines, scipy.signal, sklearn.cluster
was_fitting = fitting.is_alive()
imported.set()
print(was_fitting)
"""
SECONDS_UNTIL_STUCK = 120


def test_a_fit_does_not_deadlock_with_a_thread_that_loads_a_library():
    command = [sys.executable, "-c", IMPORTING_BESIDE_FITS]
    assert subprocess.check_output(command, text=True, timeout=SECONDS_UNTIL_STUCK).strip() == "True"


# One thread uses dsae just as another has begun to import a library that dsae looks for.
DURING_AN_IMPORT = """
import importlib, sys, time
from concurrent.futures import ThreadPoolExecutor
import numpy as np
import dsae
from dsae.io.workers import Workers

axis = np.arange(1000.0, 1800.0, 4.0)
spectra = np.exp(-(((axis - 1650) / 30) ** 2))[None]
corrector = dsae.EMSC("protein", axis).fit(spectra)
sys.setswitchinterval(1e-4)
for library, work in (("dask", Workers.from_dask), ("sklearn", lambda: corrector.transform(spectra))):
    assert library not in sys.modules
    with ThreadPoolExecutor(1) as pool:
        importing = pool.submit(importlib.import_module, library)
        while library not in sys.modules:
            time.sleep(1e-4)
        work()
        importing.result()
"""


def test_a_library_that_another_thread_is_importing_is_waited_for():
    command = [sys.executable, "-c", DURING_AN_IMPORT]
    done = subprocess.run(command, capture_output=True, text=True, timeout=SECONDS_UNTIL_STUCK)
    assert done.returncode == 0, done.stderr


# In a new process, four threads do each piece of work at once. The main thread then repeats it alone.
AT_ONCE = """
import gc, sys, threading, warnings
from concurrent.futures import ThreadPoolExecutor
import numpy as np
import dsae

given = dict(np.load("in.npz"))
raw, axis = given["raw"], given["axis"]
sys.setswitchinterval(1e-4)

def at_once(work):
    start = threading.Barrier(4)

    def run(number):
        start.wait()
        return work(number)

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(run, range(4)))
    gc.collect()
    alone = work(4)
    assert np.isfinite(alone).any()
    for result in results:
        np.testing.assert_array_equal(result, alone)
"""
NETWORKS = """
shared = dsae.DSAE.pretrained()
at_once(lambda _: shared.transform(raw, axis))
at_once(lambda _: dsae.DSAE.pretrained(precision="float32").transform(raw, axis))
at_once(lambda _: dsae.DSAE.pretrained(engine="torch").encode(raw, axis))
"""
EVERYTHING_ELSE = """
def through_file(number):
    image = dsae.correct(dsae.read("in.npz", variable="raw", wavenumbers=axis), dsae.EMSC("protein"))
    dsae.write(image, f"{number}.{suffix}")
    return dsae.read(f"{number}.{suffix}").values

for suffix in ("hdr", "mat", "h5", "zarr", "csv"):
    at_once(through_file)
at_once(lambda _: dsae.MeEMSC("protein", axis, max_iter=2).transform(raw))

from dsae import analysis, preprocess, simulate
for shared in (
    dsae.MeEMSC("auto", axis, max_iter=2),
    dsae.RMieSEMSC("protein", axis),
    dsae.CRMieSC("protein", axis),
    dsae.FringeEMSC("protein", axis),
    preprocess.Atmosphere(wavenumbers=axis),
    preprocess.Baseline(wavenumbers=axis),
    preprocess.SavitzkyGolay(wavenumbers=axis),
):
    at_once(lambda _: shared.transform(raw))
at_once(lambda _: analysis.band_map(raw, axis, (1600, 1700)))
from reuse import shrink_pools
shrink_pools(setattr)
at_once(lambda _: simulate.Simulator(axis, seed=1, shapes=["sphere"]).pairs(4).raw)

shown = []
warnings.showwarning = lambda message, *_: shown.append(message)
warnings.warn("still heard", dsae.InputWarning)
assert shown
"""


@pytest.mark.usefixtures("small_pools")
@pytest.mark.parametrize("work", [NETWORKS, EVERYTHING_ELSE], ids=["networks", "everything else"])
def test_threads_that_start_at_once_get_the_results_of_one(axis, scattered, work, monkeypatch):
    monkeypatch.setenv("DSAE_CACHE", "empty")
    np.savez("in.npz", raw=scattered[:12], axis=axis)
    done = subprocess.run([sys.executable, "-c", AT_ONCE + work], capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr


def test_a_dask_worker_of_four_threads_gives_the_result_of_one_process(cells_file, monkeypatch):
    image = dsae.read(cells_file)
    expected = dsae.correct(image)["spectra"]
    monkeypatch.setenv("DSAE_CACHE", "empty")
    local = distributed.LocalCluster(n_workers=1, threads_per_worker=4, host="127.0.0.1", dashboard_address=None)
    with local, distributed.Client(local) as client:
        # A worker that crashed would be replaced, and its chunks computed again.
        workers = client.nthreads()
        dsae.write(dsae.correct(image.chunk(y=1)), "out.h5")
        assert client.nthreads() == workers
    np.testing.assert_array_equal(dsae.read("out.h5"), expected)


def overlapping(block, look):
    """What a second thread sees within its block, once the first has entered before it and left."""
    entered = threading.Event()
    left = threading.Event()

    def second():
        with block():
            entered.set()
            left.wait()
            return look()

    with ThreadPoolExecutor(1) as pool:
        with block():
            seen = pool.submit(second)
            entered.wait()
        left.set()
        return seen.result()


def test_fits_that_overlap_leave_the_programs_thread_limit_as_it_was():
    def blas_threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    def set_limits(limits):
        # In a thread that ends, since no other could change them while it lived.
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, limits).result()

    before = threadpool_info()
    set_limits({"blas": 2})
    try:
        assert overlapping(single_threaded_libraries, blas_threads) == {1}
        assert blas_threads() == {2}
    finally:
        set_limits(before)


def test_a_thread_that_ignores_warnings_hides_no_others():
    with warnings.catch_warnings(record=True) as heard, ThreadPoolExecutor(1) as pool:
        warnings.simplefilter("always")
        overlapping(ignoring, lambda: warnings.warn("hidden", dsae.InputWarning, stacklevel=1))
        with ignoring(dsae.InputWarning):
            pool.submit(warnings.warn, "of another thread", dsae.InputWarning).result()
            warnings.warn("of another kind", RuntimeWarning, stacklevel=1)
        warnings.warn("afterwards", dsae.InputWarning, stacklevel=1)
    assert [str(warning.message) for warning in heard] == ["of another thread", "of another kind", "afterwards"]


@pytest.mark.usefixtures("small_pools")
def test_threads_that_train_at_once_get_the_model_of_their_seed(axis, pairs):
    def trained(_):
        brief = {"max_epochs": 1, "steps_per_epoch": 1, "batch_size": 8, "progress": False}
        return dsae.DSAE(axis, architecture="paper").fit(pairs.raw[:20], pairs.pure[:20], **brief).model_.checksum()

    with ThreadPoolExecutor(2) as pool:
        assert len(set(pool.map(trained, range(2)))) == 1
