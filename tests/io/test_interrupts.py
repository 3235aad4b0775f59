"""Ctrl-C gets one line, and leaves nothing."""

import os
import signal
import time
from pathlib import Path

import makers
import numpy as np
import pytest
from conftest import finish, script

from dsae.io.interrupts import HeldInterrupts


@pytest.fixture(autouse=True)
def _as_in_a_terminal():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize(
    ("suffix", "rows", "delay"), [("zarr", 5, 0), ("zarr", 10, 0.2), ("h5", 10, 0.1), ("hdr", 10, 0.1)]
)
def test_ctrl_c_while_writing(cells, axis, suffix, rows, delay):
    # Ten times the rows is above the size at which a cube is streamed.
    makers.envi("big", np.tile(cells.spectra, (rows, 10, 1)), axis)
    process = script("predict.py", "input=big.hdr", f"output=out.{suffix}")
    while not list(Path().glob(".*.partial")) and process.poll() is None:
        time.sleep(0.002)
    time.sleep(delay)
    process.send_signal(signal.SIGINT)
    assert finish(process, code=130).splitlines() == ["error: interrupted; no unfinished file was left"]
    assert sorted(os.listdir()) == ["big.hdr", "big.img"]


def test_an_interrupt_waits_for_the_next_item():
    finished = []

    def write():
        with HeldInterrupts() as held:
            for item in held.allowed_in(range(3)):
                signal.raise_signal(signal.SIGINT)
                finished.append(item)

    with pytest.raises(KeyboardInterrupt):
        write()
    assert finished == [0]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_in_a_terminal_reaches_local_workers_too(cells, axis):
    makers.envi("big", np.tile(cells.spectra, (5, 10, 1)), axis)
    process = script("predict.py", "input=big.hdr", "output=out.zarr", "dask.workers=1", start_new_session=True)
    while not list(Path().glob(".*.partial/spectra/c/0/0")) and process.poll() is None:
        time.sleep(0.002)
    os.killpg(process.pid, signal.SIGINT)
    assert finish(process, code=130).splitlines() == ["error: interrupted; no unfinished file was left"]
    assert sorted(os.listdir()) == ["big.hdr", "big.img"]
