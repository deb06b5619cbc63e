"""What dated studies cost: unseen days of infection, and a registry.

Figures are CPU seconds. The models and priors are written out, so that releases can be compared.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.timing import show
from benchmarks.trees import Tree, trees_to_measure
from hhlib.support.wording import number
from tests import world

#: Saves a fit of `study` and `model`, after a short one has loaded or compiled the kernels.
_FIT = """
import time
import hhlib, pandas as pd
from hhlib import Delay, Model, Timing
hazards = dict(community="lognormal(-6.5, 2)", household="lognormal(-2, 2)")
priors = dict(hazards, effects="normal(0, 1.5)")
timed = dict(generation_time_mean="lognormal(1.25, 0.6)", generation_time_sd="lognormal(0.6, 0.6)")
{}
quiet = dict(cores=1, progress=False, check=False)
hhlib.fit(study, model, draws=10, warmup=10, chains=1, **quiet).summary()
started = time.process_time()
fit = hhlib.fit(study, model, seed=seed, **quiet)
pd.to_pickle((time.process_time() - started, fit.draws(), fit.summary()["ess"]), "fit.pickle")
"""
_MANUAL = """
study = hhlib.datasets.simulated_onsets()
model = Model("adult", timing=Timing(mean=3.2, sd=1.5), priors=priors)
"""
#: The paper's model has all its priors written out.
_UK = 'study, model = hhlib.datasets.load("uk_households"), hhlib.datasets.model("uk_households")'
_OMICRON = """
study = hhlib.read_study("study.csv", onset="onset", end=14, symptoms="ill")
timing = Timing(incubation=Delay(mean=3.2, sd=1.8, family="gamma"))
model = Model("adult", "adult", size_exponent=True, timing=timing, priors=priors | timed)
"""
_INFLUENZA = """
study = hhlib.read_study("study.csv", onset="onset", {})
model = Model("adult", timing=Timing(incubation="influenza_a"), priors=priors | timed)
"""
#: Prints the CPU seconds of each step, the least effective sample size, and the peak memory.
_REGISTRY = """
import json, resource, sys, time
import hhlib
clock = [time.process_time()]
study = hhlib.read_study("study.csv", onset="onset", end=14)
clock.append(time.process_time())
model = hhlib.Model.for_study(study)
clock.append(time.process_time())
fit = hhlib.fit(study, model, cores=1, check=False)
ess, cautions = fit.summary()["ess"].min(), fit.warnings
clock.append(time.process_time())
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1e3)
print(json.dumps([clock, ess, len(cautions), peak]))
"""
_TRUTH = world.Truth(pair=0.25, child_susceptibility=1.5)
#: A registry is simulated this many households at a time.
_CHUNK = 10_000


class _Run(NamedTuple):
    seconds: float
    draws: pd.DataFrame
    ess: pd.Series


def _run(tree: Tree, setting: str, seed: int, table: pd.DataFrame | None) -> _Run:
    if table is not None:
        table.to_csv(tree.folder / "study.csv", index=False)
    tree.run("-c", _FIT.format(f"seed = {seed}\n{setting}"))
    return _Run(*pd.read_pickle(tree.folder / "fit.pickle"))


def _largest_gap(ours: _Run, theirs: _Run) -> float:
    """Between the two posteriors' deciles 1, 5 and 9, in Monte Carlo errors."""
    ess = 1 / (1 / ours.ess + 1 / theirs.ess)
    gaps = []
    for share in (0.1, 0.5, 0.9):
        below = (ours.draws < theirs.draws.quantile(share)).mean()
        gaps.append((abs(below - share) / np.sqrt(share * (1 - share) / ess)).max())
    return max(gaps)


def _compare(
    what: str, trees: list[Tree], setting: str, seed: int = 1, table: pd.DataFrame | None = None
) -> None:
    runs = [_run(tree, setting, seed, table) for tree in trees]
    rates = [run.ess.min() / run.seconds for run in runs]
    figure = " against ".join(
        f"{number(rate)} in {number(run.seconds)} s" for rate, run in zip(rates, runs, strict=True)
    )
    if len(runs) > 1:
        figure += f": {number(rates[0] / rates[1])}×, {_largest_gap(*runs):.1f} errors apart"
    show(what, figure)


def _undated(table: pd.DataFrame, share: float, seed: int = 0) -> pd.DataFrame:
    lost = (np.random.default_rng(seed).random(len(table)) < share) & (table["index_case"] == 0)
    return world.observed(table).assign(onset=table["onset"].mask(lost))


def days() -> None:
    show("", "the least effective draws a CPU second, and the fit's CPU seconds")
    with trees_to_measure() as trees:
        for seed in (1, 2, 3):
            _compare(f"the manual's onsets, seed {seed}", trees, _MANUAL, seed)
            _compare(f"the UK households, seed {seed}", trees, _UK, seed)
        for seed in (1, 2):
            table = world.case_study(seed, 300, world.OMICRON, replace(_TRUTH, silent=0.3))
            table = world.observed(table).assign(ill=table["onset"].notna())
            what = f"Omicron, 300 households, 30% asymptomatic, world {seed}"
            _compare(what, trees, _OMICRON, table=table)


def influenza_days() -> None:
    show("", "the least effective draws a CPU second, and the fit's CPU seconds")
    with trees_to_measure() as trees:
        for households in (300, 3000):
            table = _undated(world.case_study(1, households), 0.3)
            what = f"{households:,} households, 30% of cases undated"
            _compare(what, trees, _INFLUENZA.format("end=14"), table=table)
        year = world.observed(world.cohort(1, 500, days=365))
        setting = _INFLUENZA.format("start=0, end=365")
        _compare("500 households for a year", trees, setting, table=year)


def _extend(file: Path, written: int, households: int) -> None:
    truth = replace(_TRUTH, coverage=0.4, ve_s=0.5)
    for first in range(written, households, _CHUNK):
        table = _undated(world.case_study(first, _CHUNK, world.IDEAL, truth), 0.05, first)
        table["household"] += first
        table.to_csv(file, mode="a", header=not first, index=False)


def registry() -> None:
    """The default model, from a file to its cautions, with 5% of the contacts' onsets unknown."""
    with trees_to_measure() as (tree, *_):
        file, written = tree.folder / "study.csv", 0
        for households in (10_000, 100_000, 1_000_000):
            _extend(file, written, households)
            if not written:
                # The first run compiles.
                tree.run("-c", _REGISTRY)
            written = households
            clock, ess, cautions, peak = json.loads(tree.run("-c", _REGISTRY).splitlines()[-1])
            reading, choosing, fitting = map(number, np.diff(clock))
            show(
                f"{households:,} households: reading, choosing the model, fitting",
                f"{reading}, {choosing} and {fitting} CPU s; {peak / 1e9:.2f} GB; "
                f"least ESS {ess:,.0f}; {cautions} cautions",
            )
