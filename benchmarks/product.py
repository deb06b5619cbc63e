"""What a user waits for: sliders, first charts and whole reports."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import cycle
from typing import Any

from benchmarks.timing import duration, medians, seconds, show
from hhlib.dashboards.household import HouseholdPanel
from hhlib.dashboards.policy import PolicyPanel
from hhlib.dashboards.vaccination import VaccinationPanel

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


def first_charts() -> None:
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        show("first charts", "not measured: there is no Chromium on the PATH")
        return
    from playwright.sync_api import sync_playwright

    command = [*HHLIB, "dashboard", "--port", "0", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = next(
                m[0] for line in server.stdout or () if (m := re.search(r"http://\S+", line))
            )
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=program)
                for name in ("vaccination", "household", "policy"):
                    # The server keeps a kernel ready for each page, and needs a moment to do so.
                    time.sleep(15)
                    tab, started = browser.new_page(), time.perf_counter()
                    tab.goto(f"{address}voila/render/{name}.ipynb")
                    tab.wait_for_selector(".role-mark path", state="attached")
                    show(f"first chart: {name}", duration(time.perf_counter() - started))
                    tab.close()
        finally:
            server.terminate()


def reports() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for what, flags, cache in [
            ("--quick, compiling every kernel", ["--quick"], "a"),
            ("--quick, once compiled", ["--quick"], "a"),
            ("in full, compiling every kernel", [], "b"),
        ]:
            command = [*HHLIB, "report", *flags, "--output", tempfile.mkdtemp(dir=folder)]
            environment = {**os.environ, "NUMBA_CACHE_DIR": os.path.join(folder, cache)}
            work = partial(
                subprocess.run, command, check=True, capture_output=True, env=environment
            )
            show(f"every report {what}", duration(seconds(work)))
