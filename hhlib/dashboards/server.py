"""Serves the dashboards on this machine only.

The command line calls `serve`, which starts Voila. `visitors` decides who may open a page,
`preheating` keeps kernels ready, and `browser` opens the first page.
"""

import contextlib
import logging
import os
import re
import secrets
import shutil
import socket
import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import quote

import psutil
import zmq
from jupyter_core.paths import jupyter_data_dir
from jupyter_server.services.kernels.kernelmanager import ServerKernelManager
from tornado.ioloop import IOLoop, PeriodicCallback
from tornado.web import OutputTransform
from voila.app import Voila

from hhlib.dashboards import visitors
from hhlib.dashboards.browser import Browser
from hhlib.dashboards.pages import PAGES
from hhlib.dashboards.preheating import Preheater
from hhlib.support.compute import NO_DEBUGGER_WARNING, socket_folder
from hhlib.support.errors import InputError, check_number, check_whole
from hhlib.support.forking import fork_from
from hhlib.support.kernel_client import PromptClient
from hhlib.support.warm_process import WarmProcess
from hhlib.support.writing import check_writable

HOST = "127.0.0.1"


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


class _Manager(ServerKernelManager):
    """Of one kernel. Its parent manages them all."""

    parent: Any

    async def start_kernel(self, *arguments: Any, **options: Any) -> None:  # type: ignore[override]
        self.client_factory = PromptClient
        fork_from(self.parent.warm, self)
        self.parent.starting += 1
        try:
            await super().start_kernel(*arguments, **options)
        finally:
            self.parent.starting -= 1


class Dashboards(Voila):
    most_pages = 8
    warm: WarmProcess | None = None
    opener: Browser

    @property
    def address(self) -> str:
        query = f"?token={quote(self.token, safe='')}" if self.token else ""
        return f"http://{HOST}:{self.port}/{query}"

    def init_settings(self) -> dict:
        settings = super().init_settings()
        # With no folders to search, "python3" can only be this interpreter.
        self.kernel_spec_manager.kernel_dirs = []
        self.kernel_manager.warm = self.warm
        # The first kernel waits seconds for the warm process, and is listed only afterwards.
        self.kernel_manager.starting = 0
        self.kernel_manager.kernel_manager_class = f"{__name__}.{_Manager.__name__}"
        ours = {"transforms": [_Offline], "most_pages": self.most_pages}
        return {**settings, **ours, "allow_remote_access": False}

    def listen(self) -> None:
        ready = f"The dashboards are at {self.address} (Ctrl-C stops them)."
        IOLoop.current().add_callback(print, ready, flush=True)
        present = [f"{n}.ipynb" for n in PAGES if Path(self.root_dir, f"{n}.ipynb").exists()]
        preheater = Preheater(self.kernel_manager, present)
        IOLoop.current().add_callback(preheater.top_up)
        PeriodicCallback(preheater.top_up, 500).start()
        super().listen()

    def launch_browser(self) -> None:
        self.opener.open(self.address)

    def stop(self) -> None:
        """Kernels hold nothing to save, and a polite shutdown makes busy ones print tracebacks."""
        everyone = psutil.Process().children(recursive=True)
        children = [child for child in everyone if not self.opener.started(child)]
        for child in children:
            with contextlib.suppress(psutil.Error):
                child.kill()
        psutil.wait_procs(children, timeout=10)
        shutil.rmtree(getattr(self, "connection_dir", ""), ignore_errors=True)

    def init_handlers(self) -> list:
        kinds = visitors.Dashboard, visitors.Login, visitors.Shutdown
        ours = {kind.__base__: kind for kind in kinds}
        # The query socket asks for no login, and these pages have no use for it.
        theirs = [handler for handler in super().init_handlers() if "/query/" not in handler[0]]
        guarded = [(path, ours.get(kind, kind), *more) for path, kind, *more in theirs]
        return [(r"/(?:voila/tree.*)?", visitors.Landing), *guarded]


def _free_port(port: int) -> int:
    try:
        with socket.create_server((HOST, port)) as probe:
            return probe.getsockname()[1]
    except (OSError, OverflowError):
        raise InputError(
            f"Port {port} is in use or not allowed. Choose another with --port."
        ) from None


def _find_room_for_jupyter(scratch: str) -> None:
    """Jupyter writes to its data folder for every page, and many clusters' homes are read-only."""
    try:
        check_writable(jupyter_data_dir(), folder=True)
    except InputError:
        os.environ["JUPYTER_DATA_DIR"] = scratch


def serve(
    notebooks: Path,
    port: int,
    open_browser: bool,
    token: str | bool = True,
    most_pages: int = Dashboards.most_pages,
    idle_minutes: float = 60,
    warm: WarmProcess | None = None,
) -> None:
    """Run until Ctrl-C. No kernel and no upload outlives this. A `token` of True makes one up."""
    idle = max(1, round(60 * check_number(idle_minutes, "--idle-minutes", 0.01, 1e6)))
    port = _free_port(port)
    app = Dashboards()
    app.most_pages = check_whole(most_pages, "--max-pages", 1)
    app.warm = warm
    for name in ("tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with (
        socket_folder() as sockets,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
    ):
        app.opener = Browser(Path(scratch), dict(os.environ))
        # Kernels put uploads in this folder while they read them.
        os.environ.update(dict.fromkeys(("TMPDIR", "TEMP", "TMP"), scratch) | NO_DEBUGGER_WARNING)
        _find_room_for_jupyter(scratch)
        options = [f"--Voila.ip={HOST}", f"--port={port}", "--Voila.port_retries=0"]
        options += [
            f"--Voila.open_browser={open_browser}",
            "--preheat_kernel=True",
            "--pool_size=0",
            "--Voila.log_level=ERROR",
            f"--MappingKernelManager.cull_idle_timeout={idle}",
            f"--MappingKernelManager.cull_interval={min(idle, 60)}",
            "--MappingKernelManager.cull_connected=True",
        ]
        # Local sockets keep other users of this machine from reading a kernel's traffic.
        if os.name == "posix" and zmq.has("ipc") and len(sockets.encode()) < 35:
            options.append("--KernelManager.transport=ipc")
        app.initialize([str(notebooks), *options])
        app.connection_dir_root = sockets
        app.authorizer_class = visitors.Owners
        if token is True:
            token = os.environ.get("JUPYTER_TOKEN") or secrets.token_hex(24)
        app.token = token or None
        try:
            app.start()
        finally:
            app.stop()
