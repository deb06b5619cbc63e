"""Keeps a kernel ready for each page, without making a visitor wait for that.

Voila would start them all at once, and each again as soon as it is taken. The page that someone
wants would then get only a share of a core. Here a kernel starts only when a core is spare.
"""

import time
from collections.abc import Sequence
from typing import Any

from hhlib.support.compute import usable_cores

#: For up to this many seconds, Voila reads the notebook before it starts a kernel.
_READING = 1.0
#: For up to this many seconds a kernel is idle before its first cell, or while its page is drawn.
_PAUSE = 2.5


class Preheater:
    def __init__(self, manager: Any, notebooks: Sequence[str]) -> None:
        self.manager = manager
        #: A page goes to the back when its kernel starts, so one that was just opened comes last.
        self.queue = list(notebooks)
        self._started = -_READING
        #: When each kernel was first listed, or last seen at work.
        self._seen_at_work: dict[str, float] = {}

    def _kernels_at_work(self) -> int:
        now = time.monotonic()
        seen = {}
        for name in self.manager.list_kernel_ids():
            if self.manager.get_kernel(name).execution_state in ("starting", "busy"):
                seen[name] = now
            else:
                seen[name] = self._seen_at_work.get(name, now)
        self._seen_at_work = seen
        return self.manager.starting + sum(now < last + _PAUSE for last in seen.values())

    def top_up(self) -> None:
        """Start a kernel for the next page that has none, if a core is spare."""
        manager = self.manager
        # Counted at every call, so that no kernel's start goes unseen.
        at_work = self._kernels_at_work()
        lacking = [name for name in self.queue if not manager.get_pool_size(name)]
        if not lacking or time.monotonic() < self._started + _READING:
            return
        # One core is left for the browser, or for the process that a first fit compiles in.
        if at_work >= max(1, usable_cores() - 1):
            return
        name = lacking[0]
        self._started = time.monotonic()
        self.queue.remove(name)
        self.queue.append(name)
        manager.kernel_pools_config[name] = {"pool_size": 1}
        manager.fill_if_needed(delay=0, notebook_name=name)
        del manager.kernel_pools_config[name]
