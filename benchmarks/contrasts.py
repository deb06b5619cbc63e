"""The standing study of contrasts and effectiveness, under the default model.

Each truth comes from running a world twice: the same households, with a value set each way.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import hhlib
from benchmarks.timing import show
from benchmarks.worlds import study_of
from tests import world
from tests.world import FLU, SIZES, Truth

SEEDS = 40
_MANY = 40_000
_SHORT: dict = {"chains": 2, "draws": 300, "warmup": 200, "cores": 1, "progress": False}
_VACCINE = Truth(pair=0.3, coverage=0.5, ve_s=0.5, ve_i=0.4, child_susceptibility=1.3)
_CONTROL = Truth(pair=0.4, k=0.3)
_TREATED = replace(_CONTROL, pair=0.22)
_WHOSE = {"infection": "contact", "onward transmission": "index", "both": "both"}
Intervals = dict[str, tuple[float, float]]


def _enrolled(rng: np.random.Generator, truth: Truth) -> tuple[dict, int]:
    """A household and its first case, as `world.case_study` chooses them."""
    while True:
        home = world._members(rng, truth, SIZES)
        risk = home["susceptibility"] * home["left"]
        if rng.random() * max(1, truth.child_susceptibility) <= risk.mean():
            return home, int(rng.choice(home["n"], p=risk / risk.sum()))


def true_effectiveness(truth: Truth) -> dict[str, float]:
    rng = np.random.default_rng(0)
    infected = {against: np.zeros(2) for against in _WHOSE}
    for _household in range(_MANY):
        home, index = _enrolled(rng, truth)
        contact = rng.choice([k for k in range(home["n"]) if k != index])
        exposures = [(0.0, index, -2)]
        for k, count in enumerate(rng.poisson(0.001 * 14 * home["susceptibility"])):
            exposures += [(14 * rng.random(), k, -1) for _ in range(count)]
        for against, whose in _WHOSE.items():
            members = {"contact": [contact], "index": [index], "both": [contact, index]}[whose]
            for dose in (0, 1):
                vaccinated = home["vaccinated"].copy()
                vaccinated[members] = dose
                changed = {"vaccinated": vaccinated, "left": 1 - truth.ve_s * vaccinated}
                when, _, _ = world._outbreak(rng, home | changed, FLU, truth, list(exposures))
                # One contact stands for all of a household's.
                infected[against][dose] += (home["n"] - 1) * np.isfinite(when[contact])
    found = {f"{name}, attack rate": 1 - cases[1] / cases[0] for name, cases in infected.items()}
    found["infection, per contact"] = truth.ve_s
    found["onward transmission, per contact"] = truth.ve_i
    found["both, per contact"] = 1 - (1 - truth.ve_s) * (1 - truth.ve_i)
    return found


def vaccine_study(truth: Truth, seed: int) -> Intervals:
    table = world.observed(world.case_study(seed, 300, truth=truth))
    fit = hhlib.fit(hhlib.read_study(table, simulated=True), seed=seed, check=False, **_SHORT)
    rows = fit.effectiveness(draws=300).to_dict("records")
    return {f"{row['against']}, {row['scale']}": (row["lower"], row["upper"]) for row in rows}


def _trial(seed: int, households: int) -> pd.DataFrame:
    control = world.case_study(2 * seed, households, truth=_CONTROL).assign(arm="control")
    treated = world.case_study(2 * seed + 1, households, truth=_TREATED).assign(arm="treated")
    treated["household"] += households
    return world.observed(pd.concat([control, treated], ignore_index=True))


def true_trial() -> dict[str, float]:
    risk = _trial(0, _MANY).query("index_case == 0").groupby("arm")["infected"].mean()
    return {
        "risk ratio": risk["treated"] / risk["control"],
        "risk difference": risk["treated"] - risk["control"],
    }


def trial_study(seed: int) -> Intervals:
    study = hhlib.read_study(_trial(seed, 80), randomised="arm", simulated=True)
    contrast = hhlib.fit(study, seed=seed, check=False, **_SHORT).contrast("arm", draws=300)
    rows = contrast.query("measure != 'risk'").to_dict("records")
    return {row["measure"]: (row["lower"], row["upper"]) for row in rows}


def _of_vaccine(truth: Truth) -> tuple[Callable, Callable]:
    return partial(true_effectiveness, truth), partial(vaccine_study, truth)


WORLDS: dict[str, tuple[Callable, Callable]] = {
    "a trial with superspreading": (true_trial, trial_study),
    "clustered vaccination": _of_vaccine(replace(_VACCINE, clustered=0.8)),
    "a vaccine with superspreading": _of_vaccine(replace(_VACCINE, k=0.7)),
}


def contrasts() -> None:
    for name, (truths, analyse) in WORLDS.items():
        results = [analyse(seed) for seed in range(1, SEEDS + 1)]
        show(name, f"{SEEDS} studies")
        for figure, truth in truths().items():
            lower, upper = np.array([result[figure] for result in results]).T
            held = ((lower <= truth) & (truth <= upper)).sum()
            withheld = np.isnan(lower).sum()
            show(f"  {figure}", f"{held} hold the truth, {truth:.3f}; {withheld} are withheld")


def contrast_speed() -> None:
    fit = hhlib.fit(study_of("risk and vaccination rise at 65", 1), progress=False, check=False)
    fit.contrast("vaccinated", draws=10)
    started = time.process_time()
    fit.contrast("vaccinated", draws=1000)
    show("a contrast: 500 households, 1,000 draws", f"{time.process_time() - started:.2f} CPU s")


def risk_factor_speed() -> None:
    """A registry: a third of a million households, each of an index case and three contacts."""
    rng = np.random.default_rng(1)
    home = np.repeat(np.arange(333_334), 4)
    index = np.arange(len(home)) % 4 == 0
    vaccinated = rng.random(len(home)) < 0.5
    risk = rng.beta(1, 3, home.max() + 1)[home] * np.where(vaccinated, 0.6, 1)
    table = pd.DataFrame(
        {
            "household": home,
            "index_case": index,
            "age": rng.integers(0, 90, len(home)),
            "vaccinated": vaccinated,
            "variant": rng.choice(["alpha", "delta", "omicron"], home.max() + 1)[home],
            "infected": index | (rng.random(len(home)) < risk),
        }
    )
    study = hhlib.read_study(table, simulated=True)
    factors = ["age", "vaccinated", "variant", "index_age", "index_vaccinated"]
    started = time.process_time()
    hhlib.risk_factors(study, factors)
    show("five risk factors: a million contacts", f"{time.process_time() - started:.1f} CPU s")
