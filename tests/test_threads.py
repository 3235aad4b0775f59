"""The app and Dask work in several threads, and each imports what it needs when it first needs it."""

import subprocess
import sys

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
