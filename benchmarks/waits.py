"""What a user waits for, in the working tree and beside an earlier commit.

Each wait runs in a new process, with the two trees taking turns, and uses only released names.
"""

import re
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial

from benchmarks.timing import REPEATS, duration, in_turns, show
from benchmarks.trees import ROOT, Tree, trees_to_measure

#: The reports that every release has.
_REPORTS = ["influenza_a", "influenza_b", "matsumoto", "policy"]
_EXAMPLE = """
import hhlib
study = hhlib.datasets.influenza_b()
fit = hhlib.fit(study, hhlib.Model(susceptibility="adult + vaccinated"), seed=1)
prediction = fit.predict(hhlib.Strategy.all_children(efficacy=0.7))
print(hhlib.findings.protection(prediction))
hhlib.plot.protection(prediction)
"""
#: Prints the median time that `work(i)` takes, after a first call that is not timed.
_TIMED = """
import statistics, time
import hhlib
{}
work(0)
times = []
for i in range(1, 6):
    started = time.perf_counter()
    share = work(i)
    times.append((time.perf_counter() - started) / (share or 1))
print(statistics.median(times))
"""
_INFLUENZA = """
study, model = hhlib.datasets.load("influenza_a"), hhlib.datasets.model("influenza_a")
def work(i):
    hhlib.fit(study, model, seed=i, cores={}, progress=False, check=False)
"""
_ONSETS = """
study = hhlib.datasets.simulated_onsets()
people = study.people
complete = people["infected"].notna() & (people["onset"].notna() == people["infected"])
study = study.subset(complete.groupby(people["household"]).transform("all").to_numpy(bool))
model = hhlib.Model("adult + vaccinated", "adult", timing=hhlib.Timing(mean=3.2, sd=1.5))
def work(i):
    fit = hhlib.fit(study, model, seed=i, cores=1, progress=False, check=False)
    return fit.summary()["ess"].min() / 1000
"""
_PREDICTION = """
study, model = hhlib.datasets.load("influenza_a"), hhlib.datasets.model("influenza_a")
fit = hhlib.fit(study, model, check=False)
def work(i):
    fit.predict(hhlib.Strategy.all_children(0.3 + i / 10))
"""
#: Quick reports leave this sampler out, so it would still have to be compiled for the full ones.
_DIGRAPH = """
import hhlib
study, model = hhlib.datasets.load("influenza_a"), hhlib.datasets.model("influenza_a")
hhlib.fit(study, model, method="digraph", draws=10, warmup=10, progress=False, check=False)
"""
_SLIDER = """
panel = hhlib.dashboards.VaccinationPanel()
assert panel.widget
panel.epidemic.value = "All"
panel.question.index = 1
def work(i):
    panel.coverage.value = panel.coverage.min + panel.coverage.step * (i + 1)
    assert not panel.error.value
"""


def _time_of(tree: Tree, work: str) -> float:
    return float(tree.run("-c", _TIMED.format(work)).split()[-1])


def _compare(what: str, trees: list[Tree], wait: Callable[[Tree], float], repeats: int = 1) -> None:
    rounds = [[wait(tree) for tree in trees] for _ in range(repeats)]
    ours, *earlier = (statistics.median(times) for times in zip(*rounds, strict=True))
    beside = "".join(f" against {duration(each)}: {ours / each:.2f} of it" for each in earlier)
    show(what, duration(ours) + beside)


def first_results() -> None:
    def from_nothing(tree: Tree) -> float:
        tree.forget()
        return tree.wait_for("-c", _EXAMPLE)

    with trees_to_measure() as trees:
        _compare("the README's example, nothing compiled", trees, from_nothing, REPEATS)
        _compare("the same, afterwards", trees, lambda t: t.wait_for("-c", _EXAMPLE), repeats=7)


def calls() -> None:
    works = {
        "influenza A prediction over 1,000 draws": _PREDICTION,
        "influenza A fit, one core": _INFLUENZA.format(1),
        "influenza A fit, two cores": _INFLUENZA.format(2),
        "1,000 effective samples with onsets, one core": _ONSETS,
        "coverage slider on herd effects, six epidemics": _SLIDER,
    }
    with trees_to_measure() as trees:
        for what, work in works.items():
            _compare(what, trees, partial(_time_of, work=work), REPEATS)


def first_charts() -> None:
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        show("first charts", "not measured: there is no Chromium on the PATH")
        return
    from playwright.sync_api import sync_playwright

    command = [sys.executable, "-m", "hhlib", "dashboard", "--port", "0", "--no-browser"]
    pages = ["vaccination", "household", "policy"]

    def open_pages(tree: Tree) -> list[float]:
        """From the server's start to the first page's chart, and then from each to the next."""
        times = []
        started = time.perf_counter()
        with subprocess.Popen(command, **tree.options) as server:
            try:
                lines = server.stdout or ()
                address = next(m[0] for line in lines if (m := re.search(r"http://\S+", line)))
                for page in pages:
                    tab.goto(address)
                    tab.locator(f"a[href*={page}]").first.click()
                    tab.wait_for_selector(".role-mark path", state="attached")
                    times.append(time.perf_counter() - started)
                    started = time.perf_counter()
            finally:
                server.terminate()
        return times

    with trees_to_measure() as trees, sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=program).new_page()
        tab.set_default_timeout(200_000)
        _compare("the first chart, nothing compiled", trees, lambda tree: open_pages(tree)[0])
        rounds = [{tree: open_pages(tree) for tree in trees} for _ in range(REPEATS)]
        for place, page in enumerate(pages):
            waits = {tree: statistics.median(r[tree][place] for r in rounds) for tree in trees}
            _compare(f"the first chart, afterwards: {page}", trees, waits.__getitem__)


def reports() -> None:
    def afresh(what: str, *options: str) -> None:
        for tree in trees:
            shutil.rmtree(tree.folder / "outputs", ignore_errors=True)
        command = [sys.executable, "-m", "hhlib", "report", *options]
        times = in_turns([(command, tree.options) for tree in trees])
        _compare(what, trees, dict(zip(trees, times, strict=True)).__getitem__)

    with trees_to_measure() as trees:
        afresh("the reports, quick, nothing compiled", *_REPORTS, "--quick")
        for tree in trees:
            tree.run("-c", _DIGRAPH)
        before = [tree.compiled() for tree in trees]
        afresh("the reports in full, afterwards", *_REPORTS)
        late = [len(tree.compiled() - known) for tree, known in zip(trees, before, strict=True)]
        show("kernels that were compiled only then", " against ".join(map(str, late)))
        example = ROOT / "parameters" / "simulated_example.csv"
        afresh("a report on a small cohort", "--data", str(example))
