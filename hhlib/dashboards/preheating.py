"""Keeps a kernel ready for each page, without making a visitor wait for that.

Voila would start them all at once, and each again as soon as it is taken. The page that someone
wants would then get only a share of a core. Here a kernel starts only when a core is spare.
"""

import datetime as dt
from collections.abc import Sequence
from typing import Any

from hhlib.support.compute import usable_cores

#: Longer than a gap between two cells.
_LULL = dt.timedelta(seconds=1)


class Preheater:
    def __init__(self, manager: Any, notebooks: Sequence[str]) -> None:
        self.manager = manager
        #: A page goes to the back when its kernel starts, so one that was just opened comes last.
        self.queue = list(notebooks)
        self._starts: list[dt.datetime] = []

    def top_up(self) -> None:
        """Start kernels for the next pages that have none, while cores are spare."""
        now = dt.datetime.now(dt.UTC)
        lacking = [name for name in self.queue if not self.manager.get_pool_size(name)]
        spare = max(0, usable_cores() - self._at_work(now))
        for name in lacking[:spare]:
            self._starts.append(now)
            self.queue.remove(name)
            self.queue.append(name)
            self.manager.kernel_pools_config[name] = {"pool_size": 1}
            self.manager.fill_if_needed(delay=0, notebook_name=name)
            del self.manager.kernel_pools_config[name]

    def _at_work(self, now: dt.datetime) -> int:
        """How many kernels are starting, running a cell, or between two cells."""
        # For a moment, the manager does not list a kernel that it is starting.
        self._starts = [start for start in self._starts if now - start < _LULL]
        count = len(self._starts)
        for name in self.manager.list_kernel_ids():
            kernel = self.manager.get_kernel(name)
            quiet_for = now - getattr(kernel, "last_activity", now)
            if quiet_for < _LULL or kernel.execution_state == "busy":
                count += 1
        return count
