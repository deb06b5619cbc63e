"""Runs the notebooks of several reports side by side.

`hhlib report` starts here: `prepare` makes the plans, and `run_reports` takes them through
`execute`, `export`, `site` and `publishing`.
"""

import json
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import nbformat
import yaml

from hhlib.app.report import pages, parameters, plan
from hhlib.app.report.execute import RESUME, Kernels, NotebookFailure
from hhlib.app.report.kinds import PLANS
from hhlib.app.report.plan import Plan
from hhlib.app.report.publishing import RESUME_FOLDER, other_source, publish, sources, staging_area
from hhlib.results.charts.svg import check_address_space
from hhlib.support import places, wording
from hhlib.support.batch import SCHEDULER, connect
from hhlib.support.compute import usable_cores
from hhlib.support.errors import InputError
from hhlib.support.warm_process import WarmProcess
from hhlib.support.writing import check_writable, private_folder

Job = tuple[Plan, str]


def prepare(raw: dict[str, Any], name: str, source: str, quick: bool = False) -> Plan:
    """A report whose settings, data and model have been checked."""
    settings = parameters.validate(raw, source, quick)
    name = wording.slug(name) or "study"
    try:
        run = PLANS[settings.kind](settings, f"{name}_report" if name == "fits" else name, quick)
        run.check()
    except InputError as error:
        raise InputError(str(error) if source in str(error) else f"{source}: {error}") from None
    return run


def _write_parameters(folder: Path, values: dict[str, Any]) -> None:
    (folder / "parameters.yaml").write_text(
        yaml.safe_dump(values, sort_keys=False), encoding="utf-8"
    )


def run_reports(
    runs: Sequence[Plan],
    output: Path,
    say: Callable[[str], None] = print,
    scheduler: str | None = None,
    warm: WarmProcess | None = None,
) -> list[str]:
    """Write the reports and the index, and return what failed. A failure changes no old report."""
    names = [run.name for run in runs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two reports are both called {twice[0]!r}. Rename one of the files.")
    check_address_space()
    _check_kept_fits(runs, output.resolve())
    if scheduler:
        connect(scheduler).close()
    environment = {SCHEDULER: scheduler or "", RESUME: str(output.resolve() / RESUME_FOLDER)}
    with private_folder() as private, staging_area(output.resolve(), names) as staging:
        for run in runs:
            _check_is_rerun(run, output)
        return _Schedule(runs, staging, private, say, environment, warm).finish()


def _check_is_rerun(run: Plan, output: Path) -> None:
    record = pages.read_record(output / run.name)
    if record and (other := other_source(record, run, output.resolve())):
        raise InputError(
            f"{output / run.name} holds a report that was made from {other}, and this one would "
            "replace it. Choose another --output, or rename or remove that folder."
        )


def _check_kept_fits(runs: Sequence[Plan], output: Path) -> None:
    files = [Path(run.settings.keep_fit) for run in runs if run.settings.keep_fit]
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
    def __init__(
        self,
        runs: Sequence[Plan],
        staging: Path,
        private: Path,
        say: Callable[[str], None],
        environment: dict,
        warm: WarmProcess | None,
    ) -> None:
        # A user's fit and full settings are never in the output folder, even if the run is killed.
        self.folders = {run: private if run.is_private else staging for run in runs}
        self.sources = {run: sources(run, staging.parent) for run in runs}
        for run, folder in self.folders.items():
            (folder / run.name).mkdir(exist_ok=True)
            _write_parameters(folder / run.name, run.settings.model_dump(exclude_unset=True))
        self.staging = staging
        self.say = say
        self.failures = dict[str, str]()
        self.sections = {run: [s for s in run.sections if s not in run.left_out()] for run in runs}
        self.parameters = {run: run.parameters() for run in runs}
        self.chapters: dict[Plan, dict[str, pages.Chapter]] = {run: {} for run in runs}
        self.waiting = [(run, section) for run in runs for section in self.sections[run]]
        # One report after another, the quickest first, so that there is soon something to read.
        order = sorted(runs, key=lambda run: sum(run.sections.values()))
        self.waiting.sort(
            key=lambda job: (
                order.index(job[0]),
                job[1] != job[0].fitted_in,
                -job[0].sections[job[1]],
            )
        )
        self.workers = min(usable_cores(), len(self.waiting))
        self.kernels = Kernels(usable_cores() // self.workers, environment, warm)

    def finish(self) -> list[str]:
        running: dict[Future, Job] = {}
        with ThreadPoolExecutor(self.workers) as pool:
            try:
                while self.waiting or running:
                    for job in list(filter(self._ready, self.waiting))[
                        : self.workers - len(running)
                    ]:
                        self.waiting.remove(job)
                        running[pool.submit(self._execute, *job)] = job
                    for future in wait(running, 0.5, FIRST_COMPLETED).done:
                        self._collect(*running.pop(future), future)
            except KeyboardInterrupt:
                names = ", ".join(
                    f"{run.name}/{section}.ipynb" for run, section in running.values()
                )
                raise KeyboardInterrupt(f" while running {names}" if names else "") from None
            finally:
                self.kernels.stop()
        return list(self.failures.values())

    def _ready(self, job: Job) -> bool:
        run, section = job
        free = run.fitted_in in (None, section) or section in run.before_fit
        return free or run.fitted_in in self.chapters[run]

    def _execute(self, run: Plan, section: str) -> tuple[pages.Chapter, float]:
        started = time.perf_counter()
        folder = self.staging / run.name
        given = {
            "parameter_file": str(self.folders[run] / run.name / "parameters.yaml"),
            "output": str(folder),
            "quick": run.quick,
        }
        given["fits"] = run.settings.keep_fit or str(self.folders[run] / "fits" / f"{run.name}.nc")
        notebook = self.kernels.run(
            places.notebook(run.kind, section), self.parameters[run] | given
        )
        if run.is_private:
            plan.drop_widgets(notebook)
        # The copy that is kept names no path of this machine, and runs again beside its data.
        notebook.metadata.pop("papermill", None)
        used = run.shareable(json.loads(notebook.metadata.pop("given")))
        unused = {"output", "fits"}
        # Notebooks of release 0.1.0 declare three parameters, and read the rest from the file.
        if len(used) > 3:
            unused.add("parameter_file")
        for cell in notebook.cells:
            if "injected-parameters" in cell.metadata.get("tags", []):
                lines = [
                    f"{name} = {value!r}" for name, value in used.items() if name not in unused
                ]
                cell.source = "\n".join(
                    ["# This run's parameters, in place of the defaults above", *lines]
                )
            # A library's warnings name the folder that it is installed in.
            if "outputs" in cell:
                cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]
        nbformat.write(notebook, folder / f"{section}.ipynb")
        return pages.chapter(notebook, section), time.perf_counter() - started

    def _collect(self, run: Plan, section: str, future: Future) -> None:
        try:
            chapter, seconds = future.result()
        except NotebookFailure as failure:
            self.failures.setdefault(run.name, f"{run.name}: {failure}")
            self.waiting = [job for job in self.waiting if job[0] is not run]
            return
        self.say(f"  {run.name}: {section} ({seconds:.0f} s)")
        done = self.chapters[run]
        done[section] = chapter
        if len(done) == len(self.sections[run]):
            shared = run.shareable(run.settings.model_dump(exclude_unset=True))
            _write_parameters(self.staging / run.name, shared)
            chapters = [done[s] for s in self.sections[run]]
            pages.write_report(self.staging / run.name, run, chapters, self.sources[run])
            for remark in publish(self.staging, run.name, keep_fit=not run.is_private):
                self.say(remark)
            earlier = self.staging.parent / "fits" / f"{run.name}.nc"
            if run.is_private and earlier.exists():
                self.say(f"{earlier} is from an earlier run, and has people's rows. Move it out.")
            self.say(f"{run.name} is ready, in {pages.write_index(self.staging.parent)}")
