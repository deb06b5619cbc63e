"""Has Jupyter take its kernels from a `WarmProcess`, or start them as usual if that is gone."""

import asyncio
import os
from contextlib import suppress
from typing import Any

import psutil
from jupyter_client.provisioning import LocalProvisioner
from jupyter_server.services.kernels.kernelmanager import ServerKernelManager

from hhlib.dashboards.warm_process import Launch, WarmProcess


class _Forked:
    """As much of `subprocess.Popen` as Jupyter uses, for a process that is not our own child."""

    stdin = stdout = stderr = None

    def __init__(self, process_id: int) -> None:
        self._process = psutil.Process(process_id)

    def poll(self) -> int | None:
        with suppress(psutil.Error):
            if self._process.is_running() and self._process.status() != psutil.STATUS_ZOMBIE:
                return None
        return 0

    def wait(self) -> int:
        """Jupyter calls this only once `poll` says that the process has ended."""
        return 0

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


class ForkingManager(ServerKernelManager):
    """Manages one kernel. Its parent, which manages them all, must have a `warm` process."""

    parent: Any

    async def start_kernel(self, *arguments: Any, **options: Any) -> None:  # type: ignore[override]
        provisioner = _Provisioner(kernel_spec=self.kernel_spec, parent=self)
        provisioner.warm = self.parent.warm
        self.provisioner = provisioner
        await super().start_kernel(*arguments, **options)
