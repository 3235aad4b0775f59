"""The app in Chromium, for its benchmark and its tests."""

import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

import numpy as np
from playwright.sync_api import BrowserContext, Locator, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
LAPTOP = {"width": 1366, "height": 768}
PATIENCE_MS = 120_000
_FORBIDDEN = 403

# Without a graphics card, Chromium would emulate one, which is slower than drawing without.
_FLAGS = ["--disable-background-networking", "--disable-gpu"]

_HELPERS = """
window.model = (name) => window.Bokeh?.documents[0]?.get_model_by_name(name);
window.sockets = [];
window.WebSocket = class extends WebSocket {
  constructor(...options) { super(...options); sockets.push(this); }
};
window.view = (name) => Bokeh.index.find_one(model(name));
window.onScreen = (name, x, y) => {
  const plot = view(name);
  const box = plot.canvas_view.el.getBoundingClientRect();
  return [box.left + plot.frame.x_scale.compute(x), box.top + plot.frame.y_scale.compute(y)];
};
"""


@contextmanager
def serving(folder: Path | str, *settings: str, python: str = sys.executable) -> Iterator[str]:
    """The address of an app on a free port, which Ctrl-C must stop cleanly."""
    command = [python, "-m", "dsae", "app", f"folder={folder}", "port=0", "open=false", *settings]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                process.wait(PATIENCE_MS / 1000)
            process.kill()
    assert process.returncode == 0


@contextmanager
def chromium() -> Iterator[BrowserContext]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)
        yield browser.new_context(viewport=LAPTOP, permissions=["clipboard-read", "clipboard-write"])


class Tab:
    """`faults` gathers script errors, dialogs, and requests that leave the app or that it refuses."""

    def __init__(self, window: BrowserContext, address: str) -> None:
        self.faults: list[Any] = []
        self.page = page = window.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", self.faults.append)
        page.on("dialog", self.faults.append)
        own = (urljoin(address, "/"), "data:", "blob:")
        page.on("request", lambda request: request.url.startswith(own) or self.faults.append(request))
        # What the page asked for without its token would be refused, and be missing in silence.
        page.on("response", lambda reply: reply.status != _FORBIDDEN or self._note_refusal(reply.request))
        page.add_init_script(_HELPERS)
        page.goto(address)

    def _note_refusal(self, request: Any) -> None:
        """With HEAD, a page asks whether the app is back."""
        if request.method != "HEAD":
            self.faults.append(request)

    def visible(self, selector: str) -> Locator:
        return self.page.locator(selector).filter(visible=True)

    def see(self, text: str | re.Pattern[str]) -> Locator:
        """Wait for some text."""
        found = self.page.get_by_text(text).filter(visible=True).first
        found.wait_for()
        return found

    def press(self, label: str) -> None:
        self.visible(f"button:text-is('{label}')").click()

    def field(self, label: str) -> Locator:
        return self.visible(f".bk-input-group:has(> label:text-is('{label}')) .bk-input").first

    def choose(self, label: str, choice: str) -> None:
        self.field(label).select_option(label=choice)

    def type(self, label: str, text: object) -> None:
        self.field(label).fill(str(text))
        self.field(label).press("Tab")

    def open(self, name: str) -> None:
        self.press("Open")
        self.page.locator("#Open").get_by_text(name, exact=True).click()

    def click_map(self, name: str, column: float, row: float, times: int = 1) -> None:
        self.page.mouse.click(*self._on_screen(name, column, row), click_count=times)

    def draw(self, name: str, corners: list[tuple[float, float]]) -> None:
        first, *others = (self._on_screen(name, *corner) for corner in corners)
        self.page.mouse.move(*first)
        self.page.mouse.down()
        for position in others:
            self.page.mouse.move(*position, steps=3)
        self.page.mouse.up()

    def data(self, source: str, column: str) -> list[np.ndarray]:
        """The arrays that the browser holds for a plot."""
        script = "([source, column]) => model(source)?.data[column].map((values) => Array.from(values).join())"
        texts = self.page.evaluate(script, [source, column]) or []
        return [np.array(text.split(","), float) for text in texts if text]

    def map(self, name: str) -> np.ndarray:
        """The values of a map, along its rows."""
        return self.data(f"{name}-map-data", "image")[0]

    def commands(self) -> list[str]:
        return self.visible(".command-text pre").last.inner_text().splitlines()

    def _on_screen(self, name: str, x: float, y: float) -> list[float]:
        is_drawn = "(name) => model(name) && view(name)?.has_finished() && onScreen(name, 0, 0).every(isFinite)"
        self.page.wait_for_function(is_drawn, arg=name)
        return self.page.evaluate("(place) => onScreen(...place)", [name, x, y])
