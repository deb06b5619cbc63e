"""Has Jupyter take its kernels from a `WarmProcess`, or start them as usual if that is gone."""

import asyncio
import os
import signal
import time
from contextlib import suppress
from typing import Any

import psutil
from jupyter_client.provisioning import LocalProvisioner

from hhlib.support.warm_process import Launch, WarmProcess


class _Forked:
    """As much of `subprocess.Popen` as kernels need, for a process that is not our own child."""

    stdin = stdout = stderr = None

    def __init__(self, process_id: int) -> None:
        self.pid = process_id
        self._process = psutil.Process(process_id)

    def poll(self) -> int | None:
        with suppress(psutil.Error):
            if self._process.is_running() and self._process.status() != psutil.STATUS_ZOMBIE:
                return None
        return 0

    def wait(self) -> int:
        while self.poll() is None:
            time.sleep(0.01)
        return 0

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)

    def send_signal(self, number: int) -> None:
        with suppress(psutil.NoSuchProcess):
            self._process.send_signal(number)


class _Provisioner(LocalProvisioner):
    warm: WarmProcess
    process: Any
    pid: Any
    pgid: Any

    async def launch_kernel(self, cmd: list[str], **options: Any) -> Any:
        arguments = cmd[cmd.index("-f") :]
        launch = Launch(arguments, dict(options["env"]), str(options.get("cwd") or os.getcwd()))
        process_id = await asyncio.to_thread(self.warm.fork, launch)
        if process_id is not None:
            with suppress(psutil.NoSuchProcess):
                self.process = _Forked(process_id)
                self.pid = self.pgid = process_id
                return self.connection_info
        return await super().launch_kernel(cmd, **options)


def fork_from(warm: WarmProcess | None, manager: Any) -> None:
    """Call this before a manager of one kernel starts it."""
    if warm is not None:
        manager.provisioner = _Provisioner(kernel_spec=manager.kernel_spec, parent=manager)
        manager.provisioner.warm = warm
