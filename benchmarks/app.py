"""How soon the app answers, by the browser's own clock."""

import os
import tempfile
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.browser import Tab, chromium, serving
from benchmarks.common import Figures, image_of

_SIDE = 128
_REPEATS = 9
_REST_MS = 400
# Fields of /proc/PID/stat, after the name.
_PARENT = 1
_TICKS = slice(11, 15)
# From the user's event until the plot has new data, has drawn them, and that frame has been handed to the screen.
_STOPWATCH = """([event, name]) => {
  window.seconds = new Promise((resolve) => {
    let start;
    window.addEventListener(event, (fired) => { start = fired.timeStamp; }, {capture: true, once: true});
    const changed = model(`${name}-data`).properties.data.change;
    const stop = () => setTimeout(() => resolve((performance.now() - start) / 1000));
    const drawn = () => { view(name).repainted.disconnect(drawn); requestAnimationFrame(stop); };
    const arrived = () => { changed.disconnect(arrived); view(name).repainted.connect(drawn); };
    changed.connect(arrived);
  });
}"""


def responses() -> Figures:
    axis, spectra = image_of(_SIDE * _SIDE)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "image.npz"), spectra=spectra.reshape(_SIDE, _SIDE, -1), wavenumbers=axis)
        with serving(folder) as address, chromium() as browser:
            tab = Tab(browser, address)
            tab.open("image.npz")
            tab.see("· status")
            clicks = [partial(tab.click_map, "raw-map", 10 + 12 * i, 64) for i in range(_REPEATS)]
            yield from _times(tab, "a click", "pointerup", "corrected-spectra", clicks)
            for label, choices in (("Model", ["transflection", "general"]), ("Normalisation", ["Vector", "Off"])):
                changes = [partial(tab.choose, label, choices[i % 2]) for i in range(_REPEATS + 1)]
                yield from _times(tab, f"a change of {label.lower()}", "input", "corrected-map", changes)


def _times(tab: Tab, label: str, event: str, plot: str, actions: list[Callable[[], None]]) -> Figures:
    seconds = []
    work = []
    for action in actions:
        tab.page.wait_for_timeout(_REST_MS)
        tab.page.evaluate(_STOPWATCH, [event, plot])
        before = _cpu_seconds_below(os.getpid())
        action()
        seconds.append(tab.page.evaluate("window.seconds"))
        work.append(_cpu_seconds_below(os.getpid()) - before)
    yield f"{label}, median seconds", float(np.median(seconds))
    yield f"{label}, longest", max(seconds)
    yield f"{label}, median CPU seconds of the app and the browser", float(np.median(work))


def _cpu_seconds_below(root: int) -> float:
    """Of all the processes that descend from one. Linux only."""
    children = defaultdict(list)
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields = path.read_text().rpartition(")")[2].split()
            children[int(fields[_PARENT])].append((int(path.parent.name), sum(map(int, fields[_TICKS]))))

    def ticks(parent: int) -> int:
        return sum(own + ticks(child) for child, own in children[parent])

    return ticks(root) / os.sysconf("SC_CLK_TCK")
