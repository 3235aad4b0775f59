"""The web server, which answers only this machine, and only those who have its printed address.

That address begins with a random token, under which every route lies. A cookie would not do: browsers send it to
every port of the machine, and so to the servers of other users.
"""

import asyncio
import hmac
import os
import secrets
import signal
import webbrowser
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote

from bokeh.application.handlers import FunctionHandler
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.util.token import generate_secret_key
from panel.io.application import Application
from panel.io.server import get_static_routes
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPServerRequest, split_host_and_port
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import HTTPError, OutputTransform, RedirectHandler, RequestHandler

from dsae.app.folder import Folder
from dsae.app.pages.window import open_window
from dsae.app.preview import SCRATCH
from dsae.app.run.running import Runs
from dsae.app.wording import as_control
from dsae.app.worker import take_over_warnings
from dsae.cli.settings import AppSettings
from dsae.io.files import user_path
from dsae.io.interrupts import stopping_signals
from dsae.io.replacing import PRIVATE_FILE, remove
from dsae.spectra.errors import InputError, Say, spell_settings_with

_LOOPBACK = "127.0.0.1"
_OWN_NAMES = (_LOOPBACK, "localhost", "[::1]")
_TOKEN_BYTES = 24
_SECONDS_TO_START_BROWSER = 120
_REFUSAL = "This address does not open the app. Copy the whole address from the terminal in which dsae app runs."
_ICON = "static/extensions/panel/images/favicon.ico"
_FORBIDDEN = 403
_NOT_FOUND = 404
_MEGABYTE = 1e6
_POLICY = "Content-Security-Policy"
_OWN_CONTENT_ONLY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'"
# A page from the folder runs as a stranger, so that its scripts cannot work the app.
_SANDBOX = "sandbox allow-scripts; default-src 'unsafe-inline' data:; frame-ancestors 'none'"


def serve(settings: AppSettings, say: Say) -> None:
    """Serve the app until Ctrl-C, with its folder as the working one."""
    if not user_path(settings.folder).is_dir():
        raise InputError(f"{settings.folder} is not a folder: give the one that holds your spectra")
    folder = Folder(user_path(settings.folder))
    try:
        sockets = bind_sockets(settings.port, _LOOPBACK)
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"port {settings.port} cannot be used ({cause}): give another, or port=0 for any") from error
    os.chdir(folder.root)
    folder.clean_up()
    take_over_warnings()
    spell_settings_with(as_control)
    runs = Runs()
    try:
        asyncio.run(_serve(folder, runs, sockets, settings, say))
    finally:
        runs.cancel_all()
        remove(folder.root / SCRATCH)


async def _serve(folder: Folder, runs: Runs, sockets: list[Any], settings: AppSettings, say: Say) -> None:
    port = sockets[0].getsockname()[1]
    application = _Application(folder, runs, settings.preview_mb * _MEGABYTE)
    http = HTTPServer(application)
    http.add_sockets(sockets)
    server = BaseServer(IOLoop.current(), application, http)
    server.start()

    stopped = asyncio.Event()
    loop = asyncio.get_running_loop()
    for number in stopping_signals():
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stopped.set))
    address = f"http://{_LOOPBACK}:{port}{application.prefix}/"
    say(f"The app for {folder.root} is at {address} until you press Ctrl-C here")
    with ExitStack() as stack:
        if settings.open:
            # Without a browser, the printed address still works.
            with suppress(OSError):
                page = _page_leading_to(address, stack)
                loop.run_in_executor(None, webbrowser.open, page.as_uri())
                loop.call_later(_SECONDS_TO_START_BROWSER, stack.close)
        await stopped.wait()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    server.stop()


def _page_leading_to(address: str, stack: ExitStack) -> Path:
    """A private file for the browser to open, since any user can read the browser's command line.

    It lies in the home folder, because Ubuntu's browsers can read neither the temporary folder nor a hidden one.
    """
    page = Path(stack.enter_context(TemporaryDirectory(prefix="dsae-app-", dir=Path.home())), "open.html")
    page.touch(PRIVATE_FILE)
    page.write_text(f'<!doctype html><meta http-equiv="refresh" content="0; url={address}"><title>dsae</title>')
    return page


class _Application(BokehTornado):
    def __init__(self, folder: Folder, runs: Runs, preview_bytes: float) -> None:
        super().__init__(
            {"/": Application(FunctionHandler(partial(open_window, folder, runs, preview_bytes)))},
            prefix=secrets.token_hex(_TOKEN_BYTES),
            # `_is_own` checks the origin of the socket too, whose port differs behind a tunnel.
            extra_websocket_origins=["*"],
            extra_patterns=[
                ("/report/(.+)", _ReportLink),
                ("/favicon.ico", RedirectHandler, {"url": _ICON}),
                *get_static_routes({}),
            ],
            # So that no address can name a session, and so join another tab's.
            sign_sessions=True,
            secret_key=generate_secret_key().encode(),
            transforms=[_Policy],
        )
        self.add_handlers(".*", [("/report/([0-9a-f]+)/(.+)", _Report, {"folder": folder})])

    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        has_token = hmac.compare_digest(request.path[: len(self.prefix)].encode(), self.prefix.encode())
        if _is_own(request.headers):
            handler = super().find_handler(request, **options)
            if has_token or handler.handler_class is _Report:
                return handler
        return self.get_handler_delegate(request, _Refusal)

    def report_key(self, name: str) -> str:
        """Opens one report and nothing else. A report's scripts can read its address, so that holds no token."""
        return hmac.new(self.prefix.encode(), name.encode(), "sha256").hexdigest()


def _is_own(headers: HTTPHeaders) -> bool:
    """Another site may link to the app, but neither call it nor reach it under a name of its own."""
    host = headers.get("Host", "").lower()
    origin = headers.get("Origin", f"http://{host}")
    is_from_elsewhere = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    is_link = headers.get("Sec-Fetch-Dest") == "document"
    name, _port = split_host_and_port(host)
    return name in _OWN_NAMES and origin == f"http://{host}" and (is_link or not is_from_elsewhere)


class _Refusal(RequestHandler):
    def prepare(self) -> None:
        self.set_status(_FORBIDDEN)
        self.finish(_REFUSAL)


class _Policy(OutputTransform):
    """The browser loads nothing from elsewhere, shows the app in no other site's frame, and passes on no token."""

    def transform_first_chunk(self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool) -> Any:
        headers.setdefault(_POLICY, _OWN_CONTENT_ONLY)
        headers["Referrer-Policy"] = "strict-origin"
        return status_code, headers, chunk


class _ReportLink(RequestHandler):
    application: _Application

    def get(self, name: str) -> None:
        self.redirect(f"/report/{self.application.report_key(name)}/{quote(name, safe='')}")


class _Report(RequestHandler):
    application: _Application

    def initialize(self, folder: Folder) -> None:
        self._folder = folder

    def get(self, key: str, name: str) -> None:
        if not hmac.compare_digest(key, self.application.report_key(name)):
            raise HTTPError(_FORBIDDEN)
        try:
            path: Path = self._folder.inside(name)
        except InputError as error:
            raise HTTPError(_FORBIDDEN) from error
        if path.suffix != ".html" or not path.is_file():
            raise HTTPError(_NOT_FOUND)
        self.set_header(_POLICY, _SANDBOX)
        self.write(path.read_bytes())
