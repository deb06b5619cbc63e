"""A process that has made a notebook's imports, from which Jupyter kernels are forked.

Imports are most of the wait for a dashboard, and for a report's first section. They are made here
once, while the command makes its own, and every kernel shares their memory. This process never
holds a study. `forking` has Jupyter use it.
"""

import gc
import os
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from typing import NamedTuple

from hhlib.support.compute import NO_DEBUGGER_WARNING


class Launch(NamedTuple):
    """How one kernel is to start."""

    arguments: list[str]
    environment: dict[str, str]
    folder: str


class WarmProcess:
    """The command's side of it. `environment` has the variables that the imports must see."""

    def __init__(self, modules: Sequence[str], environment: Mapping[str, str]) -> None:
        self._connection, theirs = Pipe()
        self._one_at_a_time = threading.Lock()
        with theirs:
            # With -P, no file in the working folder can stand in for a module.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, __file__, str(theirs.fileno()), *modules],
                stdin=subprocess.DEVNULL,
                env={**os.environ, **NO_DEBUGGER_WARNING, **environment},
                pass_fds=[theirs.fileno()],
                # Ctrl-C is for the command, which then ends this.
                start_new_session=True,
            )

    def fork(self, launch: Launch) -> int | None:
        """A new kernel's process id, once the imports are made; or None if this process is gone."""
        with self._one_at_a_time, suppress(OSError, EOFError):
            self._connection.send(tuple(launch))
            return self._connection.recv()
        return None

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        with self._one_at_a_time:
            self._connection.close()


@contextmanager
def warming(modules: Sequence[str], **environment: str) -> Iterator[WarmProcess | None]:
    """None except on Linux: Windows cannot fork, and macOS's own libraries do not survive it."""
    if sys.platform != "linux":
        yield None
        return
    warm = WarmProcess(modules, environment)
    try:
        yield warm
    finally:
        warm.end()


def _await_launch(connection: Connection) -> Launch:
    """Fork for each request, and return in the new process. The old one ends with the command."""
    # The system then clears away kernels that have ended.
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with suppress(OSError, EOFError):
        while True:
            launch = Launch(*connection.recv())
            with warnings.catch_warnings():
                # The only other threads are idle ones of BLAS and Arrow, which prepare for a fork.
                warnings.simplefilter("ignore", DeprecationWarning)
                process_id = os.fork()
            if process_id == 0:
                return launch
            connection.send(process_id)
    sys.exit()


def _be_kernel(launch: Launch) -> None:
    from ipykernel.kernelapp import launch_new_instance

    os.setsid()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.chdir(launch.folder)
    os.environ.clear()
    os.environ.update(launch.environment)
    # An import may have looked the temporary folder up, and a dashboard's uploads need their own.
    tempfile.tempdir = None
    # ipywidgets was imported before there was a kernel to register with.
    ours = [f"--IPKernelApp.parent_handle={os.getppid()}", "--ext=ipywidgets"]
    launch_new_instance([*launch.arguments, *ours])


def _main(wanted_file: str, descriptor: str, *modules: str) -> None:
    if not os.path.samefile(wanted_file, __file__):
        # The command runs from another copy of hhlib than the one that is installed.
        return
    for module in ["ipykernel.kernelapp", *modules]:
        __import__(module)
    # A search for garbage would write to each shared object, and so copy it into every kernel.
    gc.freeze()
    with Connection(int(descriptor)) as connection:
        launch = _await_launch(connection)
    _be_kernel(launch)


if __name__ == "__main__":
    _main(*sys.argv[1:])
