"""The client through which reports and dashboards talk to a Jupyter kernel."""

import time
from contextlib import suppress
from queue import Empty

from jupyter_client.asynchronous import AsyncKernelClient


class PromptClient(AsyncKernelClient):
    """Jupyter's own waits for a fifth of a second of silence before each notebook.

    That clears away earlier messages, which nbclient and Voila pass over in any case.
    """

    async def wait_for_ready(self, timeout: float | None = None) -> None:
        """Return once the kernel's output reaches this client, so that none will be lost."""
        started = time.monotonic()
        while timeout is None or time.monotonic() < started + timeout:
            self.kernel_info()
            with suppress(Empty):
                await self.get_shell_msg(timeout=1)
                await self.get_iopub_msg(timeout=0.2)
                return
            if not await self.is_alive():
                raise RuntimeError("The kernel ended before it was ready.")
        raise RuntimeError(f"The kernel was not ready after {timeout:g} seconds.")
