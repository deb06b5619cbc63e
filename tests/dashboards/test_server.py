"""Each test talks only to a server that this file starts, on loopback."""

import asyncio
import json
import os
import re
import signal
import socket
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path

import psutil
import pytest
from commands import fresh_hhlib_command, serving, start_dashboards
from tornado import httpclient, websocket

PAGE = "voila/render/policy.ipynb"


class Visitor:
    def __init__(self, url):
        """Logs in, if the address has the token."""
        self.url, self.jar = url.partition("?")[0], urllib.request.HTTPCookieProcessor()
        self.opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), self.jar)
        self.ask(url.removeprefix(self.url))

    def ask(self, path, data=None, **headers):
        try:
            reply = self.opener.open(
                urllib.request.Request(self.url + path, data, headers), timeout=200
            )
        except urllib.error.HTTPError as error:
            reply = error
        with reply:
            return reply.status, reply.read().decode()

    def open_page(self):
        return re.search(r'"kernelId": "([\w-]+)"', self.ask(PAGE)[1])[1]

    def connects(self, kernel):
        async def attempt():
            address = f"{self.url.replace('http', 'ws')}api/kernels/{kernel}/channels"
            cookies = "; ".join(f"{c.name}={c.value}" for c in self.jar.cookiejar)
            try:
                request = httpclient.HTTPRequest(address, headers={"Cookie": cookies})
                (await websocket.websocket_connect(request)).close()
            except httpclient.HTTPClientError as error:
                return error.code
            return 101

        return asyncio.run(attempt())

    def shuts_down(self, kernel):
        proof = next((c.value for c in self.jar.cookiejar if c.name == "_xsrf"), "")
        return self.ask(f"voila/api/shutdown/{kernel}", b"", **{"X-XSRFToken": proof})[0]


def eventually(condition):
    for _ in range(240):
        if condition():
            return True
        time.sleep(0.5)
    return False


def test_a_visitor_reaches_only_their_own_page_and_pages_are_limited():
    with serving("--max-pages", "2") as (_, url):
        first, second, stranger = (Visitor(url) for _ in range(3))
        for headers in [
            {"Origin": "http://other.example"},
            {"Referer": "http://other.example/"},
            {"Sec-Fetch-Site": "cross-site"},
        ]:
            status, page = stranger.ask(PAGE, **headers)
            assert (status, "kernelId" in page) == (403, False)
        status, page = stranger.ask(f"{PAGE}?tau=0.5&beta='", **{"Sec-Fetch-Site": "cross-site"})
        assert (status, "href='?tau=0.5&amp;beta=&#x27;'" in page) == (403, True)
        kernel, other = first.open_page(), second.open_page()
        for visitor in (second, Visitor(url)):
            assert visitor.connects(kernel) == 403
            assert visitor.ask(f"api/kernels/{kernel}")[0] == 403
            assert visitor.shuts_down(kernel) == 403
        assert (first.connects(kernel), first.ask(f"api/kernels/{kernel}")[0]) == (101, 200)
        status, page = stranger.ask(PAGE)
        assert (status, "The server is full" in page) == (503, True)
        assert second.shuts_down(other) == 204
        assert stranger.open_page()


def test_a_token_is_required_by_default_and_idle_pages_end():
    with serving("--idle-minutes", "0.1") as (_, url):
        address, token = url.split("?token=")
        visitor = Visitor(address)
        for path in ("", PAGE, f"{PAGE}?token=wrong"):
            page = visitor.ask(path)[1]
            assert ("password" in page, "kernelId" in page) == (True, False)
        assert "Policy over time" in visitor.ask(f"?token={token}")[1]
        kernel = visitor.open_page()
        assert eventually(lambda: visitor.ask(f"api/kernels/{kernel}")[0] == 404)


BROWSER = """
import json, os, sys, time
seen = {"pid": os.getpid(), "opened": sys.argv[1], "temporary": os.environ.get("TMPDIR")}
with open(sys.argv[0] + ".part", "w") as file:
    json.dump(seen, file)
os.replace(sys.argv[0] + ".part", sys.argv[0] + ".json")
time.sleep(200)
"""


@pytest.mark.skipif(os.name != "posix", reason="It looks at permissions and process groups.")
def test_the_browser_gets_the_token_in_private_and_outlives_the_server(tmp_path):
    script, record = tmp_path / "browser.py", tmp_path / "browser.py.json"
    script.write_text(BROWSER)
    with serving(BROWSER=f"{sys.executable} {script} %s") as (process, url):
        assert eventually(record.exists)
        seen = json.loads(record.read_text())
        browser = psutil.Process(seen["pid"])
        token = url.split("?token=")[1]
        for each in (browser, *browser.parents()[:2]):
            assert token not in " ".join(each.cmdline())
        page = Path(urllib.request.url2pathname(seen["opened"].removeprefix("file://")))
        assert page.stat().st_mode & 0o077 == 0
        assert url in page.read_text()
        # Or else Ctrl-C would reach it.
        assert os.getpgid(browser.pid) != os.getpgid(process.pid)
    try:
        assert not has_ended(browser)
        assert seen["temporary"] == os.environ.get("TMPDIR")
        assert not page.exists()
    finally:
        browser.kill()


def test_a_busy_port_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as busy:
        result = fresh_hhlib_command("dashboard", "--no-browser", "--port", busy.getsockname()[1])
    assert result.returncode == 2
    assert "is in use" in result.stderr


def test_ctrl_c_leaves_no_kernel():
    process, url = start_dashboards()
    assert "Policy over time" in Visitor(url).ask(PAGE)[1]
    server = psutil.Process(process.pid)
    kernels = server.children(recursive=True)
    assert {c.laddr.ip for c in server.net_connections() if c.status == "LISTEN"} == {"127.0.0.1"}
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=120)[0]
    assert kernels
    assert all(map(has_ended, kernels))


def kernels_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if not has_ended(child)]


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_closed_page_ends_its_kernel_and_a_killed_server_ends_the_rest():
    with serving() as (process, url):
        visitor = Visitor(url)
        kernel = visitor.open_page()
        before = kernels_of(process)
        assert not any(map(has_ended, before))
        assert visitor.shuts_down(kernel) == 204
        assert eventually(lambda: sum(map(has_ended, before)) == 1)
        assert eventually(lambda: kernels_of(process))
        left = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        assert eventually(lambda: all(map(has_ended, left)))


def test_the_first_visitor_takes_the_kernel_that_is_starting():
    with (
        serving("--no-token", HHLIB_CORES="2") as (process, url),
        Visitor(url).opener.open(url + "voila/render/vaccination.ipynb", timeout=200) as page,
    ):
        assert page.read(1)
        assert len(kernels_of(process)) == 1


def test_pages_are_made_ready_and_one_left_while_it_loads_still_counts():
    with serving("--max-pages", "1", HHLIB_CORES="3") as (process, url):
        visitor = Visitor(url)
        visitor.opener.open(visitor.url + PAGE, timeout=200).close()
        # Two pages are kept ready, and the third has the visitor's kernel.
        assert eventually(lambda: len(kernels_of(process)) == 3)
        assert visitor.ask(PAGE)[0] == 503
