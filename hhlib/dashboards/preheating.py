"""Keeps a kernel ready for each page, without making a visitor wait for that.

Voila would start them all at once, and each again as soon as it is taken. They would then compile
and fit the same things side by side, while the page that someone wants gets a share of a core.
"""

import datetime as dt
from collections.abc import Sequence
from typing import Any

#: Longer than a gap between two cells, and than a browser takes to draw a page.
_LULL = dt.timedelta(seconds=3)


class Preheater:
    def __init__(self, manager: Any, notebooks: Sequence[str]) -> None:
        self.manager = manager
        self.notebooks = notebooks
        self._started = dt.datetime.min.replace(tzinfo=dt.UTC)

    def top_up(self) -> None:
        """Start a kernel for the first page that has none, if no other kernel is at work."""
        manager = self.manager
        now = dt.datetime.now(dt.UTC)
        kernels = [manager.get_kernel(name) for name in manager.list_kernel_ids()]
        latest = max([self._started, *(getattr(k, "last_activity", now) for k in kernels)])
        if now - latest < _LULL or any(k.execution_state == "busy" for k in kernels):
            return
        if lacking := [name for name in self.notebooks if not manager.get_pool_size(name)]:
            self._started = now
            manager.kernel_pools_config[lacking[0]] = {"pool_size": 1}
            manager.fill_if_needed(delay=0, notebook_name=lacking[0])
            del manager.kernel_pools_config[lacking[0]]
