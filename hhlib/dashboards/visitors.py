"""Who may open a page, and reach the kernel behind it.

Jupyter Server gives each browser a signed cookie, token or no token. A kernel belongs to the
cookie that opened its page.
"""

import datetime as dt
import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import urlsplit

from jupyter_server.auth import Authorizer
from jupyter_server.base.handlers import JupyterHandler
from tornado import web
from voila.shutdown_kernel_handler import VoilaShutdownKernelHandler
from voila.tornado.handler import TornadoVoilaHandler
from voila.voila_identity_provider import VoilaLoginHandler

from hhlib.dashboards.pages import PAGES, STYLE

#: When the server is full, a kernel makes way if its page has been gone for this long.
_ABANDONED = dt.timedelta(seconds=60)


def _page(title: str, parts: Iterable[str]) -> str:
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
        self.write(_page("Infection in households", [lead, "<ol>", *items, "</ol>"]))


class Login(VoilaLoginHandler):
    def _render(self, message: Any = None) -> None:
        """Jupyter's own form sends people to `jupyter server list`, which lacks this server."""
        wrong = "<p class='hh-error'>That is not the token.</p>" if message else ""
        form = (
            "<p>Paste the token from the address that <code>hhlib dashboard</code> printed.</p>"
            f"<form method='post'>{self.xsrf_form_html()}<label>Token <input type='password' "
            "name='password' autofocus></label> <button>Log in</button></form>"
        )
        self.write(_page("These dashboards are private", [wrong, form]))


class Shutdown(VoilaShutdownKernelHandler):
    async def post(self, kernel_id: str) -> None:
        if not self.settings["authorizer"].owns(self.current_user, kernel_id):
            raise web.HTTPError(403)
        await super().post(kernel_id)


class Dashboard(TornadoVoilaHandler):
    @web.authenticated
    async def get(self, path: str | None = None) -> None:
        owners: Owners = self.settings["authorizer"]
        if self._from_elsewhere():
            self._refuse(403, "Open this from the list", "Another site cannot start a dashboard.")
        elif not await self._has_room(owners):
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

    def _from_elsewhere(self) -> bool:
        headers = self.request.headers
        sites = [
            urlsplit(headers[name]).netloc for name in ("Origin", "Referer") if name in headers
        ]
        foreign = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        return foreign or any(site != self.request.host for site in sites)

    async def _has_room(self, owners: Owners) -> bool:
        manager = self.kernel_manager

        def room() -> bool:
            for gone in [kernel for kernel in owners.of_kernel if kernel not in manager]:
                del owners.of_kernel[gone]
            return len(owners.of_kernel) + len(owners.opening) < self.settings["most_pages"]

        if room():
            return True
        for kernel in list(owners.of_kernel):
            if kernel in manager and not manager.kernel_model(kernel)["connections"]:
                process = manager.get_kernel(kernel)
                quiet = dt.datetime.now(dt.UTC) - process.last_activity > _ABANDONED
                if quiet and process.execution_state != "busy" and owners.of_kernel.pop(kernel, ""):
                    await manager.shutdown_kernel(kernel, now=True)
        return room()

    def _refuse(self, status: int, title: str, reason: str) -> None:
        self.set_status(status)
        self.finish(_page(title, [f"<p>{reason}</p><a href='/'>All dashboards</a>"]))
