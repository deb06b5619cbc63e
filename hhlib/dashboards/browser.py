"""Opens the user's browser, which then has nothing more to do with the server."""

import html
import os
import subprocess
import sys
from pathlib import Path

import psutil


class Browser:
    """`folder` is private. `environment` is the user's, before the server moved TMPDIR."""

    def __init__(self, folder: Path, environment: dict[str, str]) -> None:
        self._page = folder / "open-dashboards.html"
        self._environment = environment
        self._launcher: subprocess.Popen | None = None

    def open(self, address: str) -> None:
        """By way of a file, as Jupyter does: other users can read a browser's command line."""
        link = html.escape(address)
        self._page.touch(0o600)
        self._page.write_text(
            "<!DOCTYPE html><html lang='en'><meta charset='utf-8'><title>hhlib dashboards</title>"
            f'<meta http-equiv="refresh" content="0;url={link}"><a href="{link}">Open them</a>',
            encoding="utf-8",
        )
        self._launcher = subprocess.Popen(
            [sys.executable, "-I", "-m", "webbrowser", "-t", self._page.as_uri()],
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            # Ctrl-C goes to every process in the terminal's group.
            start_new_session=os.name == "posix",
        )

    def started(self, process: psutil.Process) -> bool:
        """Whether a process is the browser, or one of its own."""
        try:
            family = [process, *process.parents()]
        except psutil.NoSuchProcess:
            return False
        return self._launcher is not None and self._launcher.pid in {each.pid for each in family}
