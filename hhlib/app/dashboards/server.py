"""Serves the dashboards with Voila, on this machine only, and each page to its own visitor."""

import contextlib
import datetime as dt
import html
import logging
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

import psutil
import zmq
from jupyter_core.paths import jupyter_data_dir
from jupyter_server.auth import Authorizer
from jupyter_server.base.handlers import JupyterHandler
from tornado import web
from tornado.ioloop import IOLoop
from tornado.web import OutputTransform
from voila.app import Voila
from voila.shutdown_kernel_handler import VoilaShutdownKernelHandler
from voila.tornado.handler import TornadoVoilaHandler
from voila.voila_identity_provider import VoilaLoginHandler

from hhlib.app.dashboards import PAGES, STYLE
from hhlib.support.compute import NO_DEBUGGER_WARNING, socket_folder, usable_cores
from hhlib.support.errors import InputError, check_number, check_whole
from hhlib.support.writing import check_writable

HOST = "127.0.0.1"


class Browser:
    """Opens the user's browser, which then has nothing more to do with the server.

    `folder` is private. `environment` is the user's, before the server moved TMPDIR.
    """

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


# Who may open a page, and reach the kernel behind it.
#
# Jupyter Server gives each browser a signed cookie, token or no token. A kernel belongs to the
# cookie that opened its page.


#: When the server is full, a kernel makes way if its page has been gone for this long.
_ABANDONED = dt.timedelta(seconds=60)


def _plain_page(title: str, parts: Iterable[str]) -> str:
    return (
        "<!DOCTYPE html><html lang='en'><meta charset='utf-8'><title>hhlib dashboards</title>"
        f"<link rel='icon' href='data:,'><style>{STYLE}</style><body class='hh-panel' "
        f"style='max-width: 700px; padding: 24px; line-height: 1.5'><h1>{title}</h1>"
        f"{''.join(parts)}</body></html>"
    )


class Owners(Authorizer):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.of_kernel: dict[str, str] = {}
        #: Pages that have been let in, and have no kernel yet.
        self.opening: set[web.RequestHandler] = set()

    def owns(self, user: Any, kernel: str) -> bool:
        return user is not None and self.of_kernel.get(kernel) == user.username

    def is_authorized(self, handler: Any, user: Any, action: str, resource: str) -> bool:
        return resource != "kernels" or self.owns(user, handler.path_kwargs.get("kernel_id"))


class Landing(JupyterHandler):
    @web.authenticated
    def get(self) -> None:
        items = (
            f"<li><a href='/voila/render/{name}.ipynb'><b>{title}</b></a><br>{purpose}</li>"
            for name, (title, purpose) in PAGES.items()
        )
        lead = (
            "<p>Explore how infection spreads at home, and what vaccination would do. Nothing "
            "leaves this computer.</p>"
        )
        self.write(_plain_page("Infection in households", [lead, "<ol>", *items, "</ol>"]))


class Login(VoilaLoginHandler):
    def _render(self, message: Any = None) -> None:
        """Jupyter's own form sends people to `jupyter server list`, which lacks this server."""
        wrong = "<p class='hh-error'>That is not the token.</p>" if message else ""
        form = (
            "<p>Paste the token from the address that <code>hhlib dashboard</code> printed.</p>"
            f"<form method='post'>{self.xsrf_form_html()}<label>Token <input type='password' "
            "name='password' autofocus></label> <button>Log in</button></form>"
        )
        self.write(_plain_page("These dashboards are private", [wrong, form]))


class Shutdown(VoilaShutdownKernelHandler):
    async def post(self, kernel_id: str) -> None:
        if not self.settings["authorizer"].owns(self.current_user, kernel_id):
            raise web.HTTPError(403)
        await super().post(kernel_id)


class Page(TornadoVoilaHandler):
    @web.authenticated
    async def get(self, path: str | None = None) -> None:
        owners: Owners = self.settings["authorizer"]
        if self._from_elsewhere():
            self._refuse(403, "Open this from the list", self._why_not_from_elsewhere())
        elif not await self._may_open(owners):
            self._refuse(
                503,
                "The server is full",
                f"It allows {self.settings['most_pages']} open dashboards. Close one and try again "
                "in a minute, or start the server with a higher <nobr>--max-pages</nobr>.",
            )
        else:
            owners.opening.add(self)
            # Reading this sets the cookie with which a page that closes can end its kernel.
            _ = self.xsrf_token
            try:
                await super().get(path)
            finally:
                owners.opening.discard(self)

    def should_use_rendered_notebook(
        self, notebook_data: dict, pool_size: int, template: Any, theme: Any, arguments: dict
    ) -> bool:
        """Voila knows nothing of a page's first kernel until it has started, and starts another."""
        if pool_size and template is None and theme is None:
            return True
        return super().should_use_rendered_notebook(
            notebook_data, pool_size, template, theme, arguments
        )

    def write(self, chunk: Any) -> None:
        """A kernel gets its owner as the page that names it goes out."""
        owners: Owners = self.settings["authorizer"]
        if self in owners.opening and (found := re.search(r'"kernelId": "([\w-]+)"', str(chunk))):
            owners.of_kernel[found[1]] = self.current_user.username
            owners.opening.discard(self)
        super().write(chunk)

    def _why_not_from_elsewhere(self) -> str:
        """A colleague's link comes from another site too, so it is one click from its settings."""
        reason = "Another site cannot start a dashboard."
        if not self.request.query:
            return reason
        link = html.escape(f"?{self.request.query}")
        return f"{reason} You can <a href='{link}'>open it with the link's settings</a>."

    def _from_elsewhere(self) -> bool:
        headers = self.request.headers
        sites = [
            urlsplit(headers[name]).netloc for name in ("Origin", "Referer") if name in headers
        ]
        foreign = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        return foreign or any(site != self.request.host for site in sites)

    async def _may_open(self, owners: Owners) -> bool:
        manager = self.kernel_manager

        def below_limit() -> bool:
            for gone in [kernel for kernel in owners.of_kernel if kernel not in manager]:
                del owners.of_kernel[gone]
            return len(owners.of_kernel) + len(owners.opening) < self.settings["most_pages"]

        if below_limit():
            return True
        for kernel in list(owners.of_kernel):
            if kernel in manager and not manager.kernel_model(kernel)["connections"]:
                process = manager.get_kernel(kernel)
                quiet = dt.datetime.now(dt.UTC) - process.last_activity > _ABANDONED
                if quiet and process.execution_state != "busy" and owners.of_kernel.pop(kernel, ""):
                    await manager.shutdown_kernel(kernel, now=True)
        return below_limit()

    def _refuse(self, status: int, title: str, reason: str) -> None:
        self.set_status(status)
        self.finish(_plain_page(title, [f"<p>{reason}</p><a href='/'>All dashboards</a>"]))


# The server.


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


class Server(Voila):
    most_pages = 8
    opener: Browser

    @property
    def address(self) -> str:
        query = f"?token={quote(self.token, safe='')}" if self.token else ""
        return f"http://{HOST}:{self.port}/{query}"

    def init_settings(self) -> dict:
        settings = super().init_settings()
        # With no folders to search, "python3" can only be this interpreter.
        self.kernel_spec_manager.kernel_dirs = []
        ours = {"transforms": [_Offline], "most_pages": self.most_pages}
        return {**settings, **ours, "allow_remote_access": False}

    def listen(self) -> None:
        ready = f"The dashboards are at {self.address} (Ctrl-C stops them)."
        IOLoop.current().add_callback(print, ready, flush=True)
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
        kinds = Page, Login, Shutdown
        ours = {kind.__base__: kind for kind in kinds}
        # The query socket asks for no login, and these pages have no use for it.
        theirs = [handler for handler in super().init_handlers() if "/query/" not in handler[0]]
        guarded = [(path, ours.get(kind, kind), *more) for path, kind, *more in theirs]
        return [(r"/(?:voila/tree.*)?", Landing), *guarded]


def _free_port(port: int) -> int:
    try:
        with socket.create_server((HOST, port)) as listener:
            return listener.getsockname()[1]
    except (OSError, OverflowError):
        raise InputError(
            f"Port {port} is in use or not allowed. Choose another with --port."
        ) from None


def _ensure_jupyter_can_write(scratch: str) -> None:
    """Jupyter writes to its data folder for every page, and many clusters' homes are read-only."""
    try:
        check_writable(jupyter_data_dir(), folder=True)
    except InputError:
        os.environ["JUPYTER_DATA_DIR"] = scratch


def _pools() -> dict[str, dict[str, int]]:
    """Which pages Voila keeps a kernel ready for.

    It starts them all at once, so each needs a core, and one core is left for the browser.
    """
    ready = list(PAGES)[: max(1, usable_cores() - 1)]
    return {"default": {"pool_size": 0}} | {f"{name}.ipynb": {"pool_size": 1} for name in ready}


def serve(
    notebooks: Path,
    port: int,
    open_browser: bool,
    token: str | bool = True,
    most_pages: int = Server.most_pages,
    idle_minutes: float = 60,
) -> None:
    """Run until Ctrl-C. No kernel and no upload outlives this. A `token` of True makes one up."""
    idle = max(1, round(60 * check_number(idle_minutes, "--idle-minutes", 0.01, 1e6)))
    port = _free_port(port)
    app = Server()
    app.most_pages = check_whole(most_pages, "--max-pages", 1)
    for name in ("tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with (
        socket_folder() as sockets,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
    ):
        app.opener = Browser(Path(scratch), dict(os.environ))
        # Kernels put uploads in this folder while they read them.
        os.environ.update(dict.fromkeys(("TMPDIR", "TEMP", "TMP"), scratch) | NO_DEBUGGER_WARNING)
        _ensure_jupyter_can_write(scratch)
        options = [f"--Voila.ip={HOST}", f"--port={port}", "--Voila.port_retries=0"]
        options += [
            f"--Voila.open_browser={open_browser}",
            "--preheat_kernel=True",
            # A kernel that is taken is replaced only once its page has had time to be drawn.
            "--VoilaKernelManager.fill_delay=5",
            "--Voila.log_level=ERROR",
            f"--MappingKernelManager.cull_idle_timeout={idle}",
            f"--MappingKernelManager.cull_interval={min(idle, 60)}",
            "--MappingKernelManager.cull_connected=True",
        ]
        # Local sockets keep other users of this machine from reading a kernel's traffic.
        if os.name == "posix" and zmq.has("ipc") and len(sockets.encode()) < 35:
            options.append("--KernelManager.transport=ipc")
        app.initialize([str(notebooks), *options])
        app.config.VoilaKernelManager.kernel_pools_config = _pools()
        app.connection_dir_root = sockets
        app.authorizer_class = Owners
        if token is True:
            token = os.environ.get("JUPYTER_TOKEN") or secrets.token_hex(24)
        app.token = token or None
        try:
            app.start()
        finally:
            app.stop()
