"""Runs the notebooks of several reports side by side, with papermill.

`hhlib report` starts here: `prepare` makes the plans, and `run_reports` carries them out. Each
notebook runs in a kernel of this very environment.
"""

import contextlib
import io
import json
import logging
import os
import re
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import nbformat
import papermill
import psutil
import yaml
import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from hhlib.app.report import pages, parameters
from hhlib.app.report.kinds import PLANS
from hhlib.app.report.plan import Plan, drop_widgets
from hhlib.app.report.publishing import RESUME_FOLDER, other_source, publish, sources, staging_area
from hhlib.results.charts.renderer import check_address_space
from hhlib.support import wording, writing
from hhlib.support.batch import RESUME, SCHEDULER, connect
from hhlib.support.compute import (
    IN_REPORT,
    NO_DEBUGGER_WARNING,
    SINGLE_THREADED,
    socket_folder,
    usable_cores,
)
from hhlib.support.errors import InputError
from hhlib.support.progress import WAITING
from hhlib.support.writing import check_writable, private_folder

Job = tuple[Plan, str]
#: Clears the last notebook's variables, as `%reset -f` does in twice the time.
_WIPE = "get_ipython().reset(new_session=False)"


def prepare(raw: dict[str, Any], name: str, source: str, quick: bool = False) -> Plan:
    """A report whose settings, data and model have been checked."""
    settings = parameters.validate(raw, source, quick)
    name = wording.slug(name) or "study"
    try:
        plan = PLANS[settings.kind](settings, f"{name}_report" if name == "fits" else name, quick)
        plan.check()
    except InputError as error:
        raise InputError(str(error) if source in str(error) else f"{source}: {error}") from None
    return plan


def _write_parameters(folder: Path, values: dict[str, Any]) -> None:
    (folder / "parameters.yaml").write_text(
        yaml.safe_dump(values, sort_keys=False), encoding="utf-8"
    )


def run_reports(
    plans: Sequence[Plan],
    output: Path,
    say: Callable[[str], None] = print,
    scheduler: str | None = None,
) -> list[str]:
    """Write the reports and the index, and return what failed. A failure changes no old report."""
    names = [plan.name for plan in plans]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two reports are both called {twice[0]!r}. Rename one of the files.")
    check_address_space()
    _check_kept_fits(plans, output.resolve())
    if scheduler:
        connect(scheduler).close()
    environment = {SCHEDULER: scheduler or "", RESUME: str(output.resolve() / RESUME_FOLDER)}
    with private_folder() as private, staging_area(output.resolve(), names) as staging:
        for plan in plans:
            _check_is_rerun(plan, output)
        return _Schedule(plans, staging, private, say, environment).finish()


def _check_is_rerun(plan: Plan, output: Path) -> None:
    record = pages.read_record(output / plan.name)
    if record and (other := other_source(record, plan, output.resolve())):
        raise InputError(
            f"{output / plan.name} holds a report that was made from {other}, and this one would "
            "replace it. Choose another --output, or rename or remove that folder."
        )


def _check_kept_fits(plans: Sequence[Plan], output: Path) -> None:
    files = [Path(plan.settings.keep_fit) for plan in plans if plan.settings.keep_fit]
    for file in files:
        if files.count(file) > 1:
            raise InputError(f"Two reports would keep their fits in {file}. Give each its own.")
        if file.is_relative_to(output):
            raise InputError(
                f"A fit has a row for each person, and {output} is for handing on. Give keep_fit "
                "(--keep-fit) a file outside that folder."
            )
        if file.is_dir():
            raise InputError(f"keep_fit (--keep-fit) takes a file, such as {file / 'fit.nc'}.")
        check_writable(file, fix="Choose another --keep-fit.")


class _Schedule:
    """Gives each free core the next notebook, once the fit that it needs has been made."""

    def __init__(
        self,
        plans: Sequence[Plan],
        staging: Path,
        private: Path,
        say: Callable[[str], None],
        environment: dict,
    ) -> None:
        # A user's fit and full settings are never in the output folder, even if the run is killed.
        self.folders = {plan: private if plan.is_private else staging for plan in plans}
        self.sources = {plan: sources(plan, staging.parent) for plan in plans}
        for plan, folder in self.folders.items():
            (folder / plan.name).mkdir(exist_ok=True)
            _write_parameters(folder / plan.name, plan.settings.model_dump(exclude_unset=True))
        self.staging = staging
        self.say = say
        self.failures = dict[str, str]()
        self.sections = {
            plan: [s for s in plan.sections if s not in plan.left_out()] for plan in plans
        }
        self.parameters = {plan: plan.parameters() for plan in plans}
        self.chapters: dict[Plan, dict[str, pages.Chapter]] = {plan: {} for plan in plans}
        self.waiting = [(plan, section) for plan in plans for section in self.sections[plan]]
        # One report after another, the quickest first, so that there is soon something to read.
        order = sorted(plans, key=lambda plan: sum(plan.sections.values()))
        self.waiting.sort(
            key=lambda job: (
                order.index(job[0]),
                job[1] != job[0].fitted_in,
                -job[0].sections[job[1]],
            )
        )
        self.workers = min(usable_cores(), len(self.waiting))
        self.kernels = Kernels(usable_cores() // self.workers, environment)

    def finish(self) -> list[str]:
        running: dict[Future, Job] = {}
        with ThreadPoolExecutor(self.workers) as pool:
            try:
                while self.waiting or running:
                    ready = [job for job in self.waiting if self._ready(job)]
                    for job in ready[: self.workers - len(running)]:
                        self.waiting.remove(job)
                        running[pool.submit(self._execute, *job)] = job
                    for future in wait(running, 0.5, FIRST_COMPLETED).done:
                        self._collect(*running.pop(future), future)
            except KeyboardInterrupt:
                names = ", ".join(
                    f"{plan.name}/{section}.ipynb" for plan, section in running.values()
                )
                raise KeyboardInterrupt(f" while running {names}" if names else "") from None
            finally:
                self.kernels.stop()
        return list(self.failures.values())

    def _ready(self, job: Job) -> bool:
        plan, section = job
        free = plan.fitted_in in (None, section) or section in plan.before_fit
        return free or plan.fitted_in in self.chapters[plan]

    def _execute(self, plan: Plan, section: str) -> tuple[pages.Chapter, float]:
        started = time.perf_counter()
        folder = self.staging / plan.name
        inputs = self.folders[plan]
        given = {
            "parameter_file": str(inputs / plan.name / "parameters.yaml"),
            "output": str(folder),
            "quick": plan.quick,
            "fits": plan.settings.keep_fit or str(inputs / "fits" / f"{plan.name}.nc"),
        }
        path = writing.notebook(plan.kind, section)
        notices = _Notices(lambda line: self.say(f"  {plan.name}/{section}: {line}"))
        notebook = self.kernels.run(path, self.parameters[plan] | given, notices)
        _make_shareable(notebook, plan)
        nbformat.write(notebook, folder / f"{section}.ipynb")
        page = pages.chapter(notebook, section, plan.invents_vaccine, plan.first_cautions())
        return page, time.perf_counter() - started

    def _collect(self, plan: Plan, section: str, future: Future) -> None:
        try:
            chapter, seconds = future.result()
        except NotebookFailure as failure:
            self.failures.setdefault(plan.name, f"{plan.name}: {failure}")
            self.waiting = [job for job in self.waiting if job[0] is not plan]
            return
        self.say(f"  {plan.name}: {section} ({seconds:.0f} s)")
        done = self.chapters[plan]
        done[section] = chapter
        if len(done) == len(self.sections[plan]):
            shared = plan.shareable(plan.settings.model_dump(exclude_unset=True))
            _write_parameters(self.staging / plan.name, shared)
            chapters = [done[s] for s in self.sections[plan]]
            pages.write_report(self.staging / plan.name, plan, chapters, self.sources[plan])
            for remark in publish(self.staging, plan.name, keep_fit=not plan.is_private):
                self.say(remark)
            earlier = self.staging.parent / "fits" / f"{plan.name}.nc"
            if plan.is_private and earlier.exists():
                self.say(f"{earlier} is from an earlier run, and has people's rows. Move it out.")
            self.say(f"{plan.name} is ready, in {pages.write_index(self.staging.parent)}")
            if (manuscript := self.staging.parent / plan.name / pages.MANUSCRIPT).is_file():
                self.say(f"Its manuscript is {manuscript}")


def _make_shareable(notebook: Any, plan: Plan) -> None:
    """The copy that is kept names no path of this machine, and runs again beside its data."""
    if plan.is_private:
        drop_widgets(notebook)
    notebook.metadata.pop("papermill", None)
    used = plan.shareable(json.loads(notebook.metadata.pop("given")))
    paths = ("parameter_file", "output", "fits")
    lines = ["# This run's parameters, in place of the defaults above"]
    lines += [f"{name} = {value!r}" for name, value in used.items() if name not in paths]
    for cell in notebook.cells:
        if "injected-parameters" in cell.metadata.get("tags", []):
            cell.source = "\n".join(lines)
        # A library's warnings name the folder that it is installed in.
        if "outputs" in cell:
            cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]


class _Notices(io.TextIOBase):
    """Stands for a notebook's stderr, and passes on only what it says of a long wait."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say

    def write(self, text: str) -> int:
        for line in text.splitlines():
            if line.startswith(WAITING):
                self._say(line.removeprefix(WAITING))
        return len(text)


class NotebookFailure(Exception):
    """A notebook did not run to its end. The message names it and the cause."""


class Kernels:
    """A kernel for each thread. It is wiped between notebooks, but keeps its imports."""

    def __init__(self, cores_each: int, environment: dict[str, str]) -> None:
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

    def run(
        self, path: Path, values: dict[str, Any], stderr: io.TextIOBase | None = None
    ) -> nbformat.NotebookNode:
        if self.stopped.is_set():
            raise NotebookFailure(f"{path.name} was not started.")
        try:
            notebook = nbformat.read(path, as_version=4)
        except (OSError, ValueError, nbformat.ValidationError):
            raise NotebookFailure(f"{path} is not a readable notebook.") from None
        values = _declared(notebook, path, values)
        notebook.cells.insert(0, nbformat.v4.new_code_cell(_WIPE))
        thread = threading.get_ident()
        if thread not in self._managers:
            self._managers[thread] = _Manager(self._scratch.name, self._environment, self.stopped)
        try:
            executed = _execute(notebook, path, values, self._managers[thread], stderr)
        except NotebookFailure:
            _kill(self._managers.pop(thread))
            raise
        del executed.cells[0]
        executed.metadata["given"] = json.dumps(values)
        for count, cell in enumerate((c for c in executed.cells if c.cell_type == "code"), 1):
            cell.execution_count = count
        return executed


class _Manager(AsyncKernelManager):
    """Jupyter's manager of one kernel, which papermill starts and leaves running."""

    def __init__(self, scratch: str, environment: dict[str, str], stopped: threading.Event) -> None:
        # With no folders to search, "python3" can only be this interpreter.
        super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        self.environment = environment
        self.stopped = stopped
        self.clients: list[Any] = []
        folder = tempfile.mkdtemp(dir=scratch)
        self.connection_file = str(Path(folder, "kernel.json"))
        # Local sockets avoid a race for ports, but their paths must be short.
        if os.name == "posix" and zmq.has("ipc") and len(folder.encode()) < 90:
            self.transport = "ipc"
            self.ip = str(Path(folder, "k"))

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        quiet = ["--HistoryManager.enabled=False", "--IPKernelApp.log_level=ERROR"]
        await super().start_kernel(env=self.environment, extra_arguments=quiet)
        if self.stopped.is_set():
            _kill(self)

    def client(self, **options: Any) -> Any:
        self.clients.append(super().client(**options))
        return self.clients[-1]


def _execute(
    notebook: Any,
    path: Path,
    values: dict[str, Any],
    manager: _Manager,
    stderr: io.TextIOBase | None,
) -> Any:
    options = {"kernel_name": "python3", "language": "python", "start_timeout": 300, "km": manager}
    try:
        executed = papermill.execute_notebook(
            notebook,
            None,
            values,
            progress_bar=False,
            stderr_file=stderr,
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


def _declared(notebook: Any, path: Path, values: dict[str, Any]) -> dict[str, Any]:
    """The parameters that a notebook has. papermill only warns of one that it lacks."""
    tagged = [c.source for c in notebook.cells if "parameters" in c.metadata.get("tags", [])]
    declared = re.findall(r"^(\w+)\s*[:=]", "\n".join(tagged), re.MULTILINE)
    if absent := [name for name in ("parameter_file", "output", "quick") if name not in declared]:
        raise NotebookFailure(f"{path.name} needs {absent[0]!r} in its cell tagged 'parameters'.")
    return {name: _sortable(values[name]) for name in declared if name in values}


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
