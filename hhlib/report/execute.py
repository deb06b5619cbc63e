"""Runs one notebook with papermill, in a kernel of this very environment."""

import contextlib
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

from hhlib.compute import SINGLE_THREADED
from hhlib.report.page import BATCH


class NotebookFailure(Exception):
    """A notebook did not run to its end. The message names it and the cause."""


class Kernels:
    """Starts kernels, and can end them all at once."""

    def __init__(self, cores_each: int, environment: dict[str, str]) -> None:
        self._environment = {
            **SINGLE_THREADED,
            **environment,
            BATCH: "1",
            "HHLIB_CORES": str(cores_each),
        }
        self._running: set[AsyncKernelManager] = set()
        self.stopped = threading.Event()
        for name in ("papermill", "papermill.translators"):
            logging.getLogger(name).setLevel(logging.CRITICAL)

    def stop(self) -> None:
        self.stopped.set()
        for manager in list(self._running):
            _kill(manager)

    def run(self, path: Path, parameters: dict[str, Any]) -> nbformat.NotebookNode:
        if self.stopped.is_set():
            raise NotebookFailure(f"{path.name} was not started.")
        try:
            notebook = nbformat.read(path, as_version=4)
        except (OSError, ValueError, nbformat.ValidationError):
            raise NotebookFailure(f"{path} is not a readable notebook.") from None
        _check_parameters(notebook, path, parameters)
        with tempfile.TemporaryDirectory() as scratch:
            manager = self._manager(scratch)
            self._running.add(manager)
            try:
                executed = papermill.execute_notebook(
                    notebook,
                    None,
                    parameters,
                    kernel_name="python3",
                    language="python",
                    progress_bar=False,
                    request_save_on_cell_execute=False,
                    start_timeout=300,
                    km=manager,
                )
            except papermill.PapermillExecutionError as error:
                cause = (
                    error.evalue
                    if error.ename == "InputError"
                    else f"{error.ename}: {error.evalue}"
                )
                raise NotebookFailure(f"{path.name} failed: {cause}") from None
            except Exception as error:
                raise NotebookFailure(
                    f"{path.name} failed: {error or type(error).__name__}"
                ) from None
            finally:
                self._running.discard(manager)
                _kill(manager)
        _check_finished(executed, path)
        return executed

    def _manager(self, scratch: str) -> AsyncKernelManager:
        environment, stopped = {**os.environ, **self._environment}, self.stopped

        class Manager(AsyncKernelManager):
            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                # Leaving the kernel's history file alone also keeps kernels from locking it.
                quiet = ["--HistoryManager.enabled=False", "--IPKernelApp.log_level=ERROR"]
                await super().start_kernel(env=environment, extra_arguments=quiet)
                if stopped.is_set():
                    _kill(self)

        # With no folders to search, "python3" can only be this interpreter.
        manager = Manager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        manager.connection_file = str(Path(scratch, "kernel.json"))
        if os.name == "posix" and zmq.has("ipc") and len(scratch.encode()) < 80:
            manager.transport, manager.ip = "ipc", str(Path(scratch, "k"))
        return manager


def _kill(manager: Any) -> None:
    process = getattr(manager.provisioner, "process", None)
    if process is not None and process.poll() is None:
        with contextlib.suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                child.kill()
        process.kill()
        process.wait()


def _check_parameters(notebook: Any, path: Path, parameters: dict[str, Any]) -> None:
    """papermill only warns of a name that a notebook lacks."""
    tagged = [c.source for c in notebook.cells if "parameters" in c.metadata.get("tags", [])]
    declared = re.findall(r"^(\w+)\s*[:=]", "\n".join(tagged), re.MULTILINE)
    if absent := [name for name in parameters if name not in declared]:
        raise NotebookFailure(f"{path.name} needs {absent[0]!r} in its cell tagged 'parameters'.")


def _check_finished(notebook: Any, path: Path) -> None:
    """papermill reports success after sys.exit(0)."""
    for cell in notebook.cells:
        if cell.cell_type == "code" and cell.source.strip():
            failed = any(output.output_type == "error" for output in cell.outputs)
            if failed or cell.execution_count is None:
                raise NotebookFailure(f"{path.name} failed: it stopped before its last cell.")
