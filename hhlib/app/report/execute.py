"""Runs one notebook with papermill, in a kernel of this very environment.

`runner` decides which notebooks to run, and hands each to `Kernels`.
"""

import contextlib
import json
import logging
import os
import re
import tempfile
import threading
from pathlib import Path
from typing import Any

import nbformat
import papermill
import psutil
import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from hhlib.support.compute import IN_REPORT, NO_DEBUGGER_WARNING, SINGLE_THREADED, socket_folder
from hhlib.support.forking import fork_from
from hhlib.support.kernel_client import PromptClient
from hhlib.support.warm_process import WarmProcess

#: The folder that holds each unfinished report's finished tasks.
RESUME = "HHLIB_RESUME"
#: What outlives a wipe is there to stay. Frozen, it is not searched for garbage at each later one,
#: which would take a second a notebook. Refits make little garbage, so searches can be rare.
_WIPE = "%reset -f\n__import__('gc').freeze()\n__import__('gc').set_threshold(50_000)"


class NotebookFailure(Exception):
    """A notebook did not run to its end. The message names it and the cause."""


class Kernels:
    """A kernel for each thread. It is wiped between notebooks, but keeps its imports."""

    def __init__(
        self, cores_each: int, environment: dict[str, str], warm: WarmProcess | None = None
    ) -> None:
        self._warm = warm
        os.environ.update(NO_DEBUGGER_WARNING)
        self._environment = {**os.environ, **SINGLE_THREADED, **environment}
        self._environment |= {IN_REPORT: "1", "HHLIB_CORES": str(cores_each)}
        self._managers: dict[int, _Manager] = {}
        self._scratch = socket_folder()
        self.stopped = threading.Event()
        for name in ("papermill", "papermill.translators"):
            logging.getLogger(name).setLevel(logging.CRITICAL)

    def stop(self) -> None:
        self.stopped.set()
        for manager in list(self._managers.values()):
            _kill(manager)
        self._scratch.cleanup()

    def run(self, path: Path, parameters: dict[str, Any]) -> nbformat.NotebookNode:
        if self.stopped.is_set():
            raise NotebookFailure(f"{path.name} was not started.")
        try:
            notebook = nbformat.read(path, as_version=4)
        except (OSError, ValueError, nbformat.ValidationError):
            raise NotebookFailure(f"{path} is not a readable notebook.") from None
        parameters = _declared(notebook, path, parameters)
        notebook.cells.insert(0, nbformat.v4.new_code_cell(_WIPE))
        thread = threading.get_ident()
        if thread not in self._managers:
            self._managers[thread] = _Manager.make(
                self._scratch.name, self._environment, self.stopped, self._warm
            )
        try:
            executed = _execute(notebook, path, parameters, self._managers[thread])
        except NotebookFailure:
            _kill(self._managers.pop(thread))
            raise
        del executed.cells[0]
        executed.metadata["given"] = json.dumps(parameters)
        for count, cell in enumerate((c for c in executed.cells if c.cell_type == "code"), 1):
            cell.execution_count = count
        return executed


class _Manager(AsyncKernelManager):
    environment: dict[str, str]
    stopped: threading.Event
    clients: list[Any]

    @classmethod
    def make(
        cls,
        scratch: str,
        environment: dict[str, str],
        stopped: threading.Event,
        warm: WarmProcess | None,
    ) -> "_Manager":
        # With no folders to search, "python3" can only be this interpreter.
        manager = cls(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        manager.client_factory = PromptClient
        manager.environment = environment
        manager.stopped = stopped
        manager.clients = []
        folder = tempfile.mkdtemp(dir=scratch)
        manager.connection_file = str(Path(folder, "kernel.json"))
        # Local sockets avoid a race for ports, but their paths must be short.
        if os.name == "posix" and zmq.has("ipc") and len(folder.encode()) < 90:
            manager.transport = "ipc"
            manager.ip = str(Path(folder, "k"))
        fork_from(warm, manager)
        return manager

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        quiet = ["--HistoryManager.enabled=False", "--IPKernelApp.log_level=ERROR"]
        await super().start_kernel(env=self.environment, extra_arguments=quiet)
        if self.stopped.is_set():
            _kill(self)

    def client(self, **options: Any) -> Any:
        self.clients.append(super().client(**options))
        return self.clients[-1]


def _execute(notebook: Any, path: Path, parameters: dict[str, Any], manager: _Manager) -> Any:
    options = {"kernel_name": "python3", "language": "python", "start_timeout": 300, "km": manager}
    try:
        executed = papermill.execute_notebook(
            notebook,
            None,
            parameters,
            progress_bar=False,
            request_save_on_cell_execute=False,
            **options,
        )
    except papermill.PapermillExecutionError as error:
        cause = error.evalue if error.ename == "InputError" else f"{error.ename}: {error.evalue}"
        raise NotebookFailure(f"{path.name} failed: {cause}") from None
    except Exception as error:
        raise NotebookFailure(f"{path.name} failed: {error or type(error).__name__}") from None
    finally:
        while manager.clients:
            manager.clients.pop().stop_channels()
    _check_finished(executed, path)
    return executed


def _kill(manager: Any) -> None:
    process = getattr(manager.provisioner, "process", None)
    if process is not None and process.poll() is None:
        with contextlib.suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                child.kill()
        process.kill()
        process.wait()


def _declared(notebook: Any, path: Path, parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters that a notebook has. papermill only warns of one that it lacks."""
    tagged = [c.source for c in notebook.cells if "parameters" in c.metadata.get("tags", [])]
    declared = re.findall(r"^(\w+)\s*[:=]", "\n".join(tagged), re.MULTILINE)
    if absent := [name for name in ("parameter_file", "output", "quick") if name not in declared]:
        raise NotebookFailure(f"{path.name} needs {absent[0]!r} in its cell tagged 'parameters'.")
    return {name: _sortable(parameters[name]) for name in declared if name in parameters}


def _sortable(value: Any) -> Any:
    """papermill sorts a mapping's keys, which fails on a mix such as 3 and "4+"."""
    if not isinstance(value, dict):
        return value
    mixed = len({isinstance(key, str) for key in value}) > 1
    return {str(key) if mixed else key: _sortable(each) for key, each in value.items()}


def _check_finished(notebook: Any, path: Path) -> None:
    """papermill reports success after sys.exit(0)."""
    for cell in notebook.cells:
        if cell.cell_type == "code" and cell.source.strip():
            failed = any(output.output_type == "error" for output in cell.outputs)
            if failed or cell.execution_count is None:
                raise NotebookFailure(f"{path.name} failed: it stopped before its last cell.")
