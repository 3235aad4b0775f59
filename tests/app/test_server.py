"""Only the one who started the app gets in: by its printed address, in the browser that it opens, or by a tunnel."""

import http.client
import os
import re
import select
import signal
import socket
import socketserver
import stat
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from benchmarks.browser import PATIENCE_MS, Tab, serving
from dsae.app.saved_state import STATE_FILE

ROUTES = ["", "ws", "report/page.html", "static/js/bokeh.min.js", "metadata", "autoload.js", "components/a/b/c/d"]
SOCKET = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec_WebSocket_Version": "13", "Sec_WebSocket_Key": "a" * 24}
EMPTY = "This folder has no spectra yet"


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    """Started under nohup. Its browser is a script that keeps its command line, and a copy of the page it is given."""
    folder, home = tmp_path_factory.mktemp("served"), tmp_path_factory.mktemp("home")
    (folder / "page.html").write_text("<p>mine</p>")
    browser = home / "browser"
    browser.write_text('#!/bin/sh\ncp -a "$(dirname "${1#file://}")" ~/given\necho "$@" > ~/new\nmv ~/new ~/line\n')
    browser.chmod(0o700)
    command = ["nohup", sys.executable, "-m", "dsae", "app", f"folder={folder}", "port=0"]
    variables = os.environ | {"HOME": str(home), "BROWSER": str(browser)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=variables) as process:
        try:
            address = re.search(r"http://\S+", process.stdout.readline())[0]
            while not (home / "line").exists() and process.poll() is None:
                time.sleep(0.01)
            parts = urlsplit(address)
            yield SimpleNamespace(
                address=address, port=parts.port, root=parts.path, folder=folder, home=home, process=process
            )
        finally:
            process.terminate()
    assert not list(home.glob("dsae-app-*"))


def fetch(app, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", app.port, timeout=PATIENCE_MS / 1000)
    connection.request("GET", path, headers={name.replace("_", "-"): value for name, value in headers.items()})
    response = connection.getresponse()
    connection.close()
    return response


def report_address(app, name):
    return fetch(app, f"{app.root}report/{name}").getheader("Location")


@contextmanager
def tunnel(port):
    """Another local port that passes bytes on, as `ssh -L` does."""

    class Forward(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as far:
                other = {far: self.request, self.request: far}
                while data := (end := select.select(list(other), [], [])[0][0]).recv(65536):
                    other[end].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Forward) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_needs_the_whole_token(app, route):
    assert len(app.root.strip("/")) == 48
    for root in ("/", f"{app.root[:-2]}/", f"/{'0' * 48}/"):
        assert fetch(app, root + route).status == 403
        assert fetch(app, root + route, **SOCKET).status == 403


def test_the_address_of_a_report_opens_nothing_else(app):
    (app.folder / "other.html").write_text("other")
    address = report_address(app, "page.html")
    assert app.root.strip("/") not in address
    assert fetch(app, address).status == 200
    assert fetch(app, address.replace("page.html", "other.html")).status == 403


def test_the_browser_gets_the_token_from_a_private_file(app, browser):
    line = (app.home / "line").read_text()
    assert line.startswith("file://")
    assert app.root.strip("/") not in line
    page = app.home / "given/open.html"
    assert [stat.S_IMODE(path.stat().st_mode) for path in (page.parent, page)] == [0o700, 0o600]
    tab = Tab(browser, page.as_uri())
    tab.see(EMPTY)
    assert tab.page.url == app.address
    assert stat.S_IMODE((app.folder / STATE_FILE).stat().st_mode) == 0o600

    tab.page.evaluate("location = 'report/page.html'")
    tab.see("mine")
    assert app.root.strip("/") not in tab.page.evaluate("location.href + document.referrer")
    tab.page.close()


def test_a_tunnel_and_a_second_app_work_side_by_side_and_after_a_reload(app, browser, tmp_path):
    with tunnel(app.port) as port, serving(tmp_path) as second:
        assert urlsplit(second).path != app.root
        tabs = [Tab(browser, address) for address in (f"http://localhost:{port}{app.root}", second)]
        for tab in tabs:
            tab.see(EMPTY)
            tab.page.reload()
            tab.press("Correct")
            tab.see("Open a file first")
            assert not tab.faults
            tab.page.close()
    assert browser.cookies() == []


def test_it_outlasts_its_terminal_under_nohup(app):
    app.process.send_signal(signal.SIGHUP)
    assert [fetch(app, f"{app.root}static/js/bokeh.min.js").status for _ in range(3)] == [200] * 3
    ignored = re.search(r"SigIgn:\s*(\w+)", Path(f"/proc/{app.process.pid}/status").read_text())[1]
    assert int(ignored, 16) >> (signal.SIGHUP - 1) & 1


def test_it_listens_on_loopback_only(app):
    port = f":{app.port:04X}"
    sockets = [line.split() for table in Path("/proc/net").glob("tcp*") for line in table.read_text().splitlines()]
    listening = [local for _, local, _, state, *_ in sockets if local.endswith(port) and state == "0A"]
    assert listening == [f"0100007F{port}"]


@pytest.mark.parametrize(("route", "status"), list(zip(ROUTES, [200, 400, 302, 200], strict=False)))
def test_other_host_names_and_origins_are_refused(app, route, status):
    path = app.root + route
    assert fetch(app, path, Host=f"localhost:{app.port}").status == status
    assert fetch(app, path, Host=f"other.example:{app.port}").status == 403
    for origin in ("http://other.example", "null", f"http://127.0.0.1:{app.port + 1}"):
        assert fetch(app, path, Origin=origin).status == 403
    assert fetch(app, path, Sec_Fetch_Site="cross-site", Sec_Fetch_Dest="script").status == 403


def test_no_address_names_a_session_and_no_other_site_frames_the_app(app):
    response = fetch(app, f"{app.root}?bokeh-session-id=shared")
    assert response.status == 403
    assert "frame-ancestors 'none'" in response.getheader("Content-Security-Policy")


def test_only_reports_within_the_folder_are_served(app, tmp_path):
    outside = tmp_path / "private.html"
    outside.write_text("private")
    (app.folder / "link.html").symlink_to(outside)
    (app.folder / "notes.md").write_text("private")
    for name in ("link.html", os.path.relpath(outside, app.folder), outside):
        assert fetch(app, report_address(app, name)).status == 403
    assert fetch(app, report_address(app, "notes.md")).status == 404


def test_a_bad_folder_or_port_gets_one_line(cli, app):
    assert "is not a folder" in cli("app", "folder=missing", code=1).err
    assert "up to 65535" in cli("app", "port=70000", code=1).err
    assert "port=0 for any" in cli("app", f"port={app.port}", "open=false", code=1).err
