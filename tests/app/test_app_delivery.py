"""No change of a page is lost on its way to the browser."""

import asyncio
from types import SimpleNamespace

from bokeh.document import Document
from bokeh.events import DocumentReady
from panel.io import document as sending

from dsae.app.pages.window import Inbox, send_every_message


class Socket:
    pass


class Connection:
    _socket = Socket()
    protocol = SimpleNamespace(create=lambda kind, events: events)


async def settle():
    for _ in range(20):
        await asyncio.sleep(0)


def test_actions_wait_for_the_page_and_keep_their_order(monkeypatch):
    monkeypatch.setattr(Document, "session_context", "open")
    monkeypatch.setattr(Document, "add_next_tick_callback", lambda _, action: action())
    done = []

    async def load():
        document = Document()
        inbox = Inbox(document)
        inbox.post(lambda: done.append("early"))
        await settle()
        done.append("ready")
        document.callbacks.trigger_event(DocumentReady())
        inbox.post(lambda: done.append("late"))
        await settle()

    asyncio.run(load())
    assert done == ["ready", "early", "late"]


def test_a_message_that_comes_as_the_last_one_leaves_is_sent(monkeypatch):
    document = Document()
    connections = [Connection()]
    sent = []

    async def write(message):
        sent.append(message)
        if message == "first":
            sending.schedule_write_events(document, connections, "second")

    async def change():
        sending.schedule_write_events(document, connections, "first")
        await settle()

    monkeypatch.setitem(sending.extra_socket_handlers, Socket, lambda _, msg: [write(msg)])
    send_every_message()
    asyncio.run(change())
    assert sent == ["first", "second"]
