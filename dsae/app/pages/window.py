"""One tab of the browser: its session, its header, and the page that it is turned to.

The module also gets every change to the browser in the two cases where Panel 1.9 would lose one.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from pathlib import Path

import panel as pn
from bokeh.core.validation import silence
from bokeh.core.validation.warnings import EMPTY_LAYOUT
from bokeh.document import Document
from bokeh.models import CustomJS
from markupsafe import Markup
from panel.io import document as sending

from dsae.app.folder import Folder
from dsae.app.pages.analyse import AnalysePage
from dsae.app.pages.batch import BatchPage
from dsae.app.pages.correct import CorrectPage
from dsae.app.pages.open import OpenPage
from dsae.app.pages.page import AppPage, Messages, Text
from dsae.app.run.running import Runs
from dsae.app.saved_state import Section
from dsae.app.session import Session
from dsae.app.wording import in_words

_HERE = Path(__file__).parent
_PAGES: dict[str, type[AppPage]] = {
    "Open": OpenPage,
    "Correct": CorrectPage,
    "Analyse": AnalysePage,
    "Batch": BatchPage,
}
_NEED_A_FILE = ("Correct", "Analyse")
_SECTION = "window"


class Inbox:
    """Takes actions from any thread, and runs them in the tab's turn.

    Panel loses changes made while the browser is still building the page. So these actions wait until it is ready, and
    the page stays hidden until then, which keeps the user's own from coming early.
    """

    def __init__(self, document: Document) -> None:
        self._document = document
        self._loop = asyncio.get_running_loop()
        self._is_ready = False
        self._waiting: deque[Callable[[], None]] = deque()
        document.on_event("document_ready", self._open)

    def post(self, action: Callable[[], None]) -> None:
        self._waiting.append(action)
        self._loop.call_soon_threadsafe(self._deliver)

    def _open(self, _: object) -> None:
        self._is_ready = True
        self._loop.call_soon(self._deliver)

    def _deliver(self) -> None:
        document = self._document
        is_open = document.session_context is not None
        while self._is_ready and is_open and self._waiting:
            # Held, the changes reach the browser as one message, and Panel's and Bokeh's cannot overtake each other.
            document.add_next_tick_callback(pn.io.hold(document)(self._waiting.popleft()))


def send_every_message() -> None:
    """Panel queues messages while the socket is busy, and sends only from a queue that is marked as in use.

    A sender that ends takes the mark off, though another message may have come meanwhile. That one would wait for the
    user's next action, so each sender first puts the mark back. A Panel without these private names is left alone.
    """
    if not all(hasattr(sending, name) for name in ("_dispatch_msgs", "_WRITE_MSGS", "_WRITE_BLOCK")):
        return
    send = sending._dispatch_msgs

    async def mark_and_send(document: Document) -> None:
        if document in sending._WRITE_MSGS:
            sending._WRITE_BLOCK[document] = True
        await send(document)

    sending._dispatch_msgs = mark_and_send


pn.extension("tabulator", raw_css=[(_HERE / "widgets.css").read_text("utf-8")])
silence(EMPTY_LAYOUT)
send_every_message()


def open_window(folder: Folder, runs: Runs, preview_bytes: float, document: Document) -> None:
    session = Session(folder, runs, preview_bytes, Inbox(document).post)
    document.on_session_destroyed(lambda _: session.close())
    # Bokeh's own way gives up after some tries, and cannot outlast a restart.
    document.config.update(reconnect_session=False, notify_connection_status=False)
    document.js_on_event("connection_lost", CustomJS(code="reloadWhenBack()"))
    document.js_on_event("document_ready", CustomJS(code="document.body.classList.add('ready')"))
    Window(session).template().server_doc(document, title="dsae", location=False)


class Window:
    """A page is built when it is first turned to. Each is a root of its own, so the browser lays out only one."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._awaited = ""  # the page to turn to once a file has been opened
        self._current = "Open"
        self._pages: dict[str, AppPage] = {}
        self._roots = {name: pn.Row(sizing_mode="stretch_both", visible=False) for name in _PAGES}
        self._messages = Messages(self._refresh)
        self._navigation = pn.widgets.RadioButtonGroup(options=list(_PAGES), css_classes=["navigation"], margin=0)
        self._messages.on_change(lambda: self._go_to(self._navigation.value), self._navigation)
        self._file = Text("", "file")
        session.listeners.append(self._refresh)
        self._go_to(session.saved.read(_SECTION, _page_in) or self._current)

    def template(self) -> pn.Template:
        parts = {
            "navigation": self._navigation,
            "file": self._file.pane,
            "message": self._messages.banner,
            "question": self._messages.dialog,
        }
        template = pn.Template((_HERE / "window.html").read_text("utf-8"), items=parts | self._roots)
        template.add_variable("pages", list(_PAGES))
        return template

    def _go_to(self, name: str) -> None:
        session = self._session
        self._awaited = name if name in _NEED_A_FILE and session.opening else ""
        if self._awaited:
            name = self._current
        elif name in _NEED_A_FILE and session.opened is None:
            self._messages.tell("Open a file first.")
            name = "Open"
        with self._messages.muted():
            self._navigation.value = name
            if name not in self._pages:
                self._pages[name] = page = _PAGES[name](session, self._messages, self._go_to)
                session.saved.read(name, page.restore)
            if not (self._awaited and self._roots[name].objects):
                session.scan()
                self._pages[name].enter()
        self._current = name
        session.refusal = None
        session.catch_up()
        for other, root in self._roots.items():
            root.visible = other == name
        if not self._roots[name].objects:
            self._roots[name].objects = self._pages[name].content

    def _refresh(self) -> None:
        session = self._session
        if notices := session.notices:
            self._messages.complain(*notices)
            notices.clear()
        try:
            if self._awaited and not session.opening:
                awaited, self._awaited = self._awaited, ""
                if not session.refusal:
                    self._go_to(awaited)
                    return
            if session.refusal and self._current != "Open":
                self._messages.complain(session.refusal.reason)
                session.refusal = None
            self._show_header()
            page = self._pages[self._current]
            with self._messages.muted():
                page.refresh()
            memory = {_SECTION: {"page": self._awaited or self._current}, self._current: page.memory()}
            session.remember({name: section for name, section in memory.items() if section})
        except Exception as error:
            self._messages.complain(in_words(error))

    def _show_header(self) -> None:
        opened = self._session.opened
        running = Markup().join(map(Markup("<mark>{} running</mark>").format, self._session.runs.under_way))
        self._file.show(running + (Markup("<b>{}</b>{}").format(opened.name, opened.summary) if opened else ""))


def _page_in(section: Section) -> str:
    """The page that was open, or the first if the app has no such page."""
    return section["page"] if section["page"] in _PAGES else "Open"
