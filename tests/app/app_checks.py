"""What the tests of the app share: waiting for numbers in the browser, and repeating its commands."""

import csv
import shutil
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import dsae
from benchmarks.browser import PATIENCE_MS
from dsae.analysis import band_map
from dsae.io.replacing import lock_path, locked
from dsae.spectra.status import has_material

MARKUP = "<img src=x onerror=alert(1)>"
_POLL_SECONDS = 0.2


def opened(tab, name):
    tab.page.locator("#file b").wait_for()
    if tab.page.locator("#file b").inner_text() == name:
        tab.press("Correct")
    else:
        tab.open(name)
    tab.page.locator("#file b").get_by_text(name, exact=True).wait_for()
    tab.visible("#Correct .facts").wait_for()
    tab.see("Click a pixel")


def wait_until(is_so, seconds=PATIENCE_MS / 1000):
    """Whether it came to be so."""
    deadline = time.monotonic() + seconds
    while not (holds := is_so()) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
    return holds


def shows(read, expected):
    """Wait until the browser holds these numbers."""
    expected = np.asarray(expected).ravel()
    close = {"rtol": 1e-4, "atol": 1e-5, "equal_nan": True}

    def found():
        return np.concatenate([np.empty(0), *read()], axis=None)

    if not wait_until(lambda: (now := found()).shape == expected.shape and np.allclose(now, expected, **close)):
        np.testing.assert_allclose(found(), expected, **close)


def shows_map(tab, name, expected):
    shows(lambda: tab.data(f"{name}-map-data", "image"), expected)
    tab.page.wait_for_function(f"model('{name}-map').visible")


def shows_lines(tab, name, expected):
    shows(lambda: tab.data(f"{name}-spectra-data", "y"), expected)
    tab.page.wait_for_function(f"model('{name}-spectra').visible")


def of_material(result, values):
    return np.where(has_material(result["status"].values), values, np.nan)


def amide_map(result):
    return of_material(result, band_map(result["spectra"].values, result["wavenumber"].values, (1600, 1700)))


def rows_of(path):
    return list(csv.reader(Path(path).read_text("utf-8-sig").splitlines()))


def assert_same_results(one, other):
    one, other = dsae.read(one), dsae.read(other)
    np.testing.assert_array_equal(one, other)
    for name in ("wavenumber", "scale", "trust", "status"):
        np.testing.assert_array_equal(one[name], other[name])


def arguments_in_shell(line):
    """What `dsae` is given when the line is pasted into a POSIX shell."""
    script = f"dsae() {{ printf '%s\\0' \"$@\"; }}\n{line}"
    return subprocess.run(["sh", "-c", script], capture_output=True, check=True, text=True).stdout.split("\0")[:-1]


def repeat_commands(tab, folder, cli, *needed):
    """Run the commands that the page shows in the test's own folder, on copies of these files."""
    for name in needed:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(folder / name, name)
    for line in tab.commands():
        cli(*arguments_in_shell(line))


@contextmanager
def held(path):
    """A run that is about to write this file waits until the block ends, and so cannot finish too soon."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with locked(lock_path(path), None):
        yield
