"""Ordinary studies that are hard to calculate: large households, many gaps and superspreading.

Figures are CPU seconds. The models and priors are written out, so that releases can be compared.
"""

import shutil
import subprocess
import sys
import time
from contextlib import suppress

import psutil

from benchmarks.timing import show
from benchmarks.trees import ROOT, Tree, trees_to_measure
from hhlib.support.wording import number

_INPUTS = ROOT / "tests" / "inputs" / "release_0_3_0"
#: Prints the CPU seconds of `work()`, after a first call has loaded or compiled the kernels.
_TIMED = """
import time
import hhlib, numpy as np, pandas as pd
priors = dict(community="uniform(0, 10)", household="uniform(0, 10)", effects="normal(0, 3)")
quiet = dict(cores=1, progress=False, check=False)
{}
work()
started = time.process_time()
work()
print(time.process_time() - started)
"""
_TWELVE = f"""
study = hhlib.read_study({str(_INPUTS / "one_home_of_12.csv")!r}, accept_ids=True)
def work():
    hhlib.fit(study, hhlib.Model("age", priors=priors), draws=10, warmup=10, chains=1, **quiet)
"""
_ONE_MORE_HOME = f"""
table = pd.read_csv({str(_INPUTS / "four_large_homes.csv")!r}).query("household <= 300")
rng = np.random.default_rng(1)
ages, vaccinated = rng.permutation(85)[:size], rng.integers(0, 2, size)
home = dict(household=0.5, age=ages, vaccinated=vaccinated, infected=1 * (np.arange(size) < cases))
study = hhlib.read_study(pd.concat([table, pd.DataFrame(home)]), accept_ids=True)
def work():
    for seed in (1, 2, 3):
        hhlib.fit(study, seed=seed, **quiet).warnings
"""
_SUPERSPREADING = """
if name == "300 households":
    study = hhlib.read_study(hhlib.datasets.standins.example_table(300))
    model = hhlib.Model("adult + vaccinated", priors=priors)
else:
    study, model = hhlib.datasets.load(name), hhlib.datasets.model(name)
if varied:
    chosen = dict(model.priors, dispersion="gamma(0.5, 0.15)")
    model = model.replace(superspreading=True, priors=chosen)
def work():
    for seed in (1, 2, 3):
        hhlib.fit(study, model, seed=seed, draws=1000, **quiet)
"""


def _cpu_seconds(tree: Tree, work: str) -> float:
    return float(tree.run("-c", _TIMED.format(work)).split()[-1])


def _report(tree: Tree, file: str, covariates: list[str], *flags: str) -> str:
    """The CPU seconds and the peak memory of all its processes together.

    Libraries that they share count once, on Linux, and otherwise in each process.
    """
    shutil.rmtree(tree.folder / "outputs", ignore_errors=True)
    options = ["--data", str(_INPUTS / file), "--quick", "--covariates", *covariates, *flags]
    command = [sys.executable, "-m", "hhlib", "report", *options]
    # A release may not wait for its kernels, so their time is read while they run.
    used: dict[int, float] = {}
    peak = 0
    quiet = {**tree.options, "stdout": subprocess.DEVNULL}
    with subprocess.Popen(command, **quiet) as report:
        while report.poll() is None:
            with suppress(psutil.Error):
                parent = psutil.Process(report.pid)
                family = [parent, *parent.children(recursive=True)]
                memory = [process.memory_full_info() for process in family]
                peak = max(peak, sum(getattr(each, "pss", each.rss) for each in memory))
                used |= {process.pid: sum(process.cpu_times()[:2]) for process in family}
            time.sleep(0.25)
    if report.returncode:
        sys.exit(f"{' '.join(command)} failed.")
    return f"{sum(used.values()):.0f} CPU s, {peak / 1e9:.2f} GB"


def large_households() -> None:
    with trees_to_measure() as trees:
        times = [f"{number(_cpu_seconds(tree, _TWELVE))} CPU s" for tree in trees]
        show("20 iterations, with 12 cases of different ages in one home", " against ".join(times))
        for cases, size in [(0, 0), (8, 8), (12, 12), (14, 16), (16, 18), (15, 30), (18, 20)]:
            work = f"cases, size = {cases}, {size}" + _ONE_MORE_HOME
            what = f"a default fit of 300 households, and {cases} cases in one of {size}"
            show(what, f"{number(_cpu_seconds(trees[0], work) / 3)} CPU s")


def hard_reports() -> None:
    studies = {
        "four_large_homes.csv": ["age", "vaccinated"],
        "ten_covariates_missing.csv": [f"x{i}" for i in range(10)],
    }
    with trees_to_measure() as trees:
        for file, covariates in studies.items():
            figures = []
            for tree in trees:
                # The first run compiles.
                _report(tree, file, covariates)
                figures.append(_report(tree, file, covariates))
            show(f"a quick report on {file}", " against ".join(figures))
            whole = [_report(trees[0], file, covariates, "--sections", "all") for _ in range(2)]
            show("the same, with every section", whole[-1])


def superspreading() -> None:
    with trees_to_measure() as trees:
        for name in ("influenza_a", "matsumoto", "300 households"):
            figures = []
            for tree in trees:
                plain, varied = (
                    _cpu_seconds(tree, f"name, varied = {name!r}, {each}" + _SUPERSPREADING) / 3
                    for each in (False, True)
                )
                figures.append(f"{number(varied)} CPU s, {varied / plain:.1f}× without")
            show(f"{name} with superspreading", " against ".join(figures))
