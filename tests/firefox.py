"""Drives Firefox over WebDriver BiDi, since Playwright cannot drive Debian's build."""

import json
import re
import subprocess
import time
from contextlib import contextmanager

from websockets.sync.client import connect

PATIENCE = 180
ENTER = "\ue007"


class Firefox:
    def __init__(self, socket):
        self._socket = socket
        self._sent = 0
        self._ask("session.new", capabilities={})
        self._tab = self._ask("browsingContext.create", type="tab")["context"]
        self._in_tab("browsingContext.setViewport", viewport={"width": 1366, "height": 768})

    def _ask(self, method, **params):
        self._sent += 1
        self._socket.send(json.dumps({"id": self._sent, "method": method, "params": params}))
        while (reply := json.loads(self._socket.recv(PATIENCE))).get("id") != self._sent:
            pass
        assert reply["type"] == "success", reply
        return reply["result"]

    def _in_tab(self, method, **params):
        return self._ask(method, context=self._tab, **params)

    def open(self, url):
        self._in_tab("browsingContext.navigate", url=url, wait="interactive")

    def _evaluate(self, script):
        options = {"target": {"context": self._tab}, "awaitPromise": True}
        reply = self._ask("script.evaluate", expression=script, **options)
        assert reply["type"] == "success", reply
        return reply["result"]

    def value(self, script):
        return self._evaluate(script).get("value")

    def find(self, selector, text=""):
        """The first such element that is on show, once there is one."""
        script = (
            f"[...document.querySelectorAll({json.dumps(selector)})].find(each => !each.disabled"
            f" && each.checkVisibility() && each.textContent.includes({json.dumps(text)}))"
        )
        deadline = time.monotonic() + PATIENCE
        while (found := self._evaluate(script))["type"] != "node":
            assert time.monotonic() < deadline, (
                selector,
                text,
                self.value("document.body.innerText"),
            )
            time.sleep(0.2)
        self._evaluate(f"{script}?.scrollIntoView({{block: 'center'}})")
        return {"sharedId": found["sharedId"]}

    def click(self, selector, text=""):
        origin = {"type": "element", "element": self.find(selector, text)}
        steps = [{"type": "pointerMove", "x": 0, "y": 0, "origin": origin}]
        steps += [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
        self._in_tab(
            "input.performActions", actions=[{"type": "pointer", "id": "mouse", "actions": steps}]
        )

    def download(self, selector, text, folder):
        """Click, and give the CSV file that then arrives in `folder`."""
        before = set(folder.glob("*.csv"))
        self.click(selector, text)
        deadline = time.monotonic() + PATIENCE
        while not (new := [f for f in set(folder.glob("*.csv")) - before if f.stat().st_size]):
            assert time.monotonic() < deadline, "nothing was downloaded"
            time.sleep(0.1)
        return new[0]

    def fill(self, selector, text):
        """Type over what a slider's box holds, and press Enter."""
        self.click(selector)
        self.value("getSelection().selectAllChildren(document.activeElement)")
        steps = [
            {"type": kind, "value": key} for key in text + ENTER for kind in ("keyDown", "keyUp")
        ]
        self._in_tab(
            "input.performActions", actions=[{"type": "key", "id": "keys", "actions": steps}]
        )


@contextmanager
def running(program, folder):
    """A Firefox that can look up no other host, and that saves its downloads in `folder`."""
    profile = folder / "profile"
    profile.mkdir()
    preferences = {
        "network.dns.disabled": True,
        "network.proxy.type": 0,
        "network.captive-portal-service.enabled": False,
        "network.connectivity-service.enabled": False,
        "browser.download.folderList": 2,
        "browser.download.dir": str(folder),
        "browser.download.alwaysOpenPanel": False,
    }
    lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});\n" for k, v in preferences.items())
    (profile / "user.js").write_text("".join(lines))
    command = [program, "--headless", "--no-remote", "--profile", profile]
    log = folder / "firefox.log"
    with log.open("w") as output:
        process = subprocess.Popen(
            [*command, "--remote-debugging-port", "0"], stdout=output, stderr=output
        )
    try:
        deadline = time.monotonic() + PATIENCE
        while not (found := re.search(r"(ws://\S+)\n", log.read_text())):
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        with connect(f"{found[1]}/session", proxy=None, max_size=None) as socket:
            yield Firefox(socket)
    finally:
        process.terminate()
        process.wait(PATIENCE)
