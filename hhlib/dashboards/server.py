"""Serves the dashboards on this machine only."""

import contextlib
import logging
import os
import re
import shutil
import socket
import tempfile
from pathlib import Path
from typing import Any

import psutil
import zmq
from tornado.ioloop import IOLoop
from tornado.web import OutputTransform, RequestHandler
from voila.app import Voila

from hhlib.dashboards.examples import STUDIES, example_fit
from hhlib.dashboards.panel import PAGES, STYLE
from hhlib.errors import InputError

HOST = "127.0.0.1"


class _Landing(RequestHandler):
    def get(self) -> None:
        items = "".join(
            f"<li><a href='/voila/render/{name}.ipynb'><b>{title}</b></a><br>{purpose}</li>"
            for name, (title, purpose) in PAGES.items()
        )
        self.write(
            "<!DOCTYPE html><html lang='en'><meta charset='utf-8'><title>hhlib dashboards</title>"
            f"<link rel='icon' href='data:,'><style>{STYLE}</style><body class='hh-panel' "
            "style='max-width: 700px; padding: 24px; line-height: 1.5'>"
            "<h1>Infection in households</h1><p>Explore how infection spreads at home, and what "
            f"vaccination would do. Nothing leaves this computer.</p><ol>{items}</ol></body></html>"
        )


class _Offline(OutputTransform):
    """Blanks the style sheets that Voila's templates ask of a CDN, and do not need."""

    def transform_first_chunk(
        self, status_code: int, headers: Any, chunk: bytes, finishing: bool
    ) -> tuple:
        self._is_page = "html" in headers.get("Content-Type", "")
        return status_code, headers, self.transform_chunk(chunk, finishing)

    def transform_chunk(self, chunk: bytes, finishing: bool) -> bytes:
        link = rb'<link rel="stylesheet" href="https://[^>]*>'
        return re.sub(link, lambda found: b" " * len(found[0]), chunk) if self._is_page else chunk


class Dashboards(Voila):
    def init_settings(self) -> dict:
        settings = super().init_settings()
        # With no folders to search, "python3" can only be this interpreter.
        self.kernel_spec_manager.kernel_dirs = []
        return {**settings, "transforms": [_Offline], "allow_remote_access": False}

    def listen(self) -> None:
        ready = f"The dashboards are at http://{HOST}:{self.port}/ (Ctrl-C stops them)."
        IOLoop.current().add_callback(print, ready, flush=True)
        super().listen()

    def stop(self) -> None:
        """Kernels hold nothing to save, and a polite shutdown makes busy ones print tracebacks."""
        children = psutil.Process().children(recursive=True)
        for child in children:
            with contextlib.suppress(psutil.Error):
                child.kill()
        psutil.wait_procs(children, timeout=10)
        shutil.rmtree(getattr(self, "connection_dir", ""), ignore_errors=True)

    def init_handlers(self) -> list:
        return [(r"/(?:voila/tree.*)?", _Landing), *super().init_handlers()]


def _free_port(port: int) -> int:
    try:
        with socket.create_server((HOST, port)) as probe:
            return probe.getsockname()[1]
    except (OSError, OverflowError):
        raise InputError(
            f"Port {port} is in use or not allowed. Choose another with --port."
        ) from None


def _warm_up() -> None:
    """Fit the examples and compile what the panels need, once, before any kernel waits on it."""
    from hhlib.dashboards.household import HouseholdPanel
    from hhlib.dashboards.policy import PolicyPanel
    from hhlib.dashboards.vaccination import VaccinationPanel

    for name in STUDIES:
        example_fit(name)
    for panel in (VaccinationPanel, HouseholdPanel, PolicyPanel):
        panel().view()


def serve(notebooks: Path, port: int, open_browser: bool) -> None:
    """Run until Ctrl-C. No kernel and no upload outlives this."""
    _free_port(port)
    print("Preparing the examples. The first time, this takes a minute or two.", flush=True)
    _warm_up()
    port, app = _free_port(port), Dashboards()
    for name in ("tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # Kernels put uploads in this folder while they read them.
        os.environ.update(dict.fromkeys(("TMPDIR", "TEMP", "TMP"), scratch))
        options = [f"--Voila.ip={HOST}", f"--port={port}", "--Voila.port_retries=0"]
        options += [
            f"--Voila.open_browser={open_browser}",
            "--preheat_kernel=True",
            "--Voila.log_level=ERROR",
        ]
        # Local sockets keep other users of this machine from reading a kernel's traffic.
        if os.name == "posix" and zmq.has("ipc") and len(scratch.encode()) < 35:
            options.append("--KernelManager.transport=ipc")
        app.initialize([str(notebooks), *options])
        try:
            app.start()
        finally:
            app.stop()
