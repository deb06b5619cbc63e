"""What a user waits for: sliders, first charts and whole reports."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

from benchmarks.timing import duration, medians, seconds, show
from hhlib.dashboards.household import HouseholdPanel
from hhlib.dashboards.policy import PolicyPanel
from hhlib.dashboards.vaccination import VaccinationPanel
from hhlib.datasets.standins import example_table

HHLIB = [sys.executable, "-m", "hhlib"]


def _time_slider(what: str, panel: Any, slider: Any) -> None:
    values = cycle(slider.min + slider.step * step for step in range(1, 9))
    assert panel.widget
    (time_taken,) = medians(lambda: setattr(slider, "value", next(values)), repeats=7)
    assert not panel.error.value, panel.error.value
    show(f"slider: {what}", duration(time_taken))


def sliders() -> None:
    vaccination, family, policy = VaccinationPanel(), HouseholdPanel(), PolicyPanel()
    _time_slider("vaccine efficacy, one epidemic", vaccination, vaccination.efficacy)
    _time_slider("transmission at home, one epidemic", vaccination, vaccination.at_home)
    vaccination.epidemic.value = "All"
    _time_slider("transmission at home, all six epidemics", vaccination, vaccination.at_home)
    vaccination.question.index = 1
    _time_slider("feedback, all six epidemics", vaccination, vaccination.feedback)
    _time_slider("coverage with herd effects, all six epidemics", vaccination, vaccination.coverage)
    vaccination.epidemic.index = 0
    _time_slider("coverage with herd effects, one epidemic", vaccination, vaccination.coverage)
    vaccination.question.index = 2
    _time_slider("efficacy on the dose frontier, one epidemic", vaccination, vaccination.efficacy)
    _time_slider("efficacy in a family of four", family, family.efficacy)
    _time_slider("distancing, size 3", policy, policy.sliders["npi_effectiveness"])
    _time_slider("transmission at home (recalibrates), size 3", policy, policy.sliders["tau"])
    policy.size.value = 0
    _time_slider("transmission at home, a mix of sizes", policy, policy.sliders["tau"])


@contextmanager
def _new_machine() -> Iterator[tuple[str, dict[str, str]]]:
    """A folder, and an environment in which nothing is compiled or fitted."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {
            name: os.path.join(folder, name) for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
        }
        yield folder, {**os.environ, **caches}


def first_results() -> None:
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    example = readme.partition("```python")[2].partition("```")[0]
    with _new_machine() as (folder, environment):
        run = partial(subprocess.run, check=True, capture_output=True, env=environment, cwd=folder)
        for when in ("nothing compiled", "afterwards"):
            time_taken = seconds(partial(run, [sys.executable, "-c", example]))
            show(f"the README's example, {when}", duration(time_taken))


def first_charts() -> None:
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        show("first charts", "not measured: there is no Chromium on the PATH")
        return
    from playwright.sync_api import sync_playwright

    command = [*HHLIB, "dashboard", "--port", "0", "--no-browser"]
    with _new_machine() as (_, environment), sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=program).new_page()
        tab.set_default_timeout(200_000)
        for when in ("first ever start", "later start"):
            started = time.perf_counter()
            with subprocess.Popen(
                command, stdout=subprocess.PIPE, text=True, env=environment
            ) as server:
                try:
                    address = next(
                        m[0]
                        for line in server.stdout or ()
                        if (m := re.search(r"http://\S+", line))
                    )
                    tab.goto(address)
                    show(f"the list of dashboards, {when}", duration(time.perf_counter() - started))
                    tab.get_by_role("link").first.click()
                    tab.wait_for_selector(".role-mark path", state="attached")
                    show(f"the first chart, {when}", duration(time.perf_counter() - started))
                finally:
                    server.terminate()


def reports() -> None:
    with _new_machine() as (folder, environment):
        command, started, marks = [*HHLIB, "report"], time.perf_counter(), dict[str, float]()
        pipes: dict[str, Any] = {
            "stdout": subprocess.PIPE,
            "text": True,
            "env": environment,
            "cwd": folder,
        }
        with subprocess.Popen(command, **pipes) as process:
            for line in process.stdout or ():
                for what, sign in [("the first notebook", " s)"), ("the first report", "is ready")]:
                    if sign in line:
                        marks.setdefault(what, time.perf_counter() - started)
        assert not process.returncode
        for what, time_taken in (marks | {"every report": time.perf_counter() - started}).items():
            show(f"nothing compiled: {what}", duration(time_taken))
        example_table(300).to_csv(Path(folder, "study.csv"), index=False)
        own = partial(subprocess.run, [*command, "--data", "study.csv"], check=True, **pipes)
        show("a report on 300 households, once compiled", duration(seconds(own)))
