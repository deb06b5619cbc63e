"""The standing study: the default analysis of epidemics that break hhlib's assumptions.

The worlds come from `tests/world.py` and `tests/mixed_world.py`, which share no code with hhlib. A
figure is sound if its interval holds the truth, or if it is withheld. A caution counts for nothing.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import hhlib
from benchmarks.timing import show
from tests import world
from tests.mixed_world import Mixed, mixed
from tests.world import ANCESTRAL, FLU, IDEAL, OMICRON, Disease, Truth

SEEDS = 20
EFFICACY = 0.7
#: Households in the simulations that give the true rates.
_MANY = 30_000
PAIR, HOME, ATTACK = "transmission probability", "share at home", "secondary attack rate"
ADULT, VACCINE, FALL = "adults' susceptibility", "vaccine on susceptibility", "fall in adults' risk"
SERIAL, DISPERSION = "serial interval", "dispersion"
GENERATION = "generation time"
_ROWS = {
    GENERATION: "generation_time_mean",
    ADULT: "susceptibility[adult]",
    VACCINE: "susceptibility[vaccinated]",
    SERIAL: "serial_interval_mean",
    DISPERSION: "dispersion",
}
#: Short runs, for speed. Their intervals are a little rougher than a default run's.
_SHORT: dict[str, Any] = {"chains": 2, "draws": 300, "warmup": 200, "cores": 1}


@dataclass(frozen=True)
class World:
    simulate: Callable[..., pd.DataFrame]
    truth: Any
    headlines: tuple[str, ...]
    households: int = 500
    #: Options of `read_study`.
    reading: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, Any] = field(default_factory=dict)
    dropped: tuple[str, ...] = ()
    #: The study whose rates are the truth, where enrolment hides some homes.
    unselected: Callable[..., pd.DataFrame] | None = None
    #: The disease whose incubation period the user gives.
    disease: Disease | None = None
    #: Where the simple model is right, its keywords. The default's intervals are set against it.
    true_model: dict[str, Any] | None = None


_cohort, _cases = world.cohort, world.case_study
_DATED = {"onset": "onset", "end": 14}
_SEASON = {"onset": "onset", "start": "start", "end": "last_day"}
_PERIOD = {"start": 0, "last_day": 120}
_late = partial(_cases, enrol_after=(2, 4))
_COHORT, _CASES = (PAIR, HOME, ADULT, FALL), (PAIR, HOME, ATTACK, ADULT)
_TIMED = (PAIR, HOME, ATTACK, SERIAL)
_VACCINE = Truth(pair=0.25, coverage=0.5, ve_s=0.2, ve_i=0.5)
_BOTH_EFFECTS = {"susceptibility": "adult + vaccinated", "infectivity": "vaccinated"}
_CHOSEN = Truth(pair=0.25, child_susceptibility=1.5)


def _unseen(
    design: Callable[..., pd.DataFrame],
    disease: Disease,
    truth: Truth = _CHOSEN,
    effect: str = ADULT,
    *,
    reading: dict[str, Any] = _DATED,
) -> World:
    """A world that is fitted with its own incubation period."""
    return World(
        partial(design, disease=disease),
        truth,
        (PAIR, effect, GENERATION),
        households=300,
        reading=reading,
        columns=_PERIOD if "start" in reading.values() else {"last_day": 14},
        disease=disease,
    )


def _with_symptoms(*arguments: Any, **options: Any) -> pd.DataFrame:
    table = _cases(*arguments, **options)
    return table.assign(ill=table["onset"].notna())


_FROM_ENROLMENT = {"onset": "onset", "start": "enrolled", "end": "last_day"}
_UNSEEN = {
    f"{name}, {design}": setting
    for name, disease in [("influenza", FLU), ("Omicron", OMICRON)]
    for design, setting in {
        "first ill": _unseen(_cases, disease),
        "late": _unseen(_late, disease, reading=_FROM_ENROLMENT),
        "first diagnosed": _unseen(partial(_cases, index="first diagnosed"), disease),
        "silent cases": _unseen(
            _with_symptoms,
            disease,
            replace(_CHOSEN, silent=0.3),
            reading=_DATED | {"symptoms": "ill"},
        ),
        "a wave": _unseen(partial(_cohort, wave_sd=15, season=0.2), disease, reading=_SEASON),
        "doses": _unseen(
            partial(_cohort, season=0.25, doses_between=(20, 80)),
            disease,
            Truth(pair=0.25, coverage=0.6, ve_s=0.7),
            VACCINE,
            reading=_SEASON | {"since": {"vaccinated": "dose_day"}},
        ),
    }.items()
}

_SIX_SITES = Mixed(
    index_cases=False,
    rate=0.05,
    outside=0.02,
    coverage=0,
    setting="site",
    at_home=(1,) * 6,
    exposure=(1, 2.5, 5, 9, 16, 28),
)
_VILLAGES = tuple(np.exp(0.8 * np.random.default_rng(0).normal(size=40)))
_OF_CASES, _OF_COHORT = (PAIR, HOME, ATTACK, VACCINE), (PAIR, HOME, VACCINE)
_MIXED = {
    "old vaccinated first": World(mixed, Mixed(coverage=0.2, old=(60, 2.2, 0.85)), _OF_CASES, 800),
    "two variants": World(
        mixed,
        Mixed(
            rate=0.12, setting="variant", at_home=(1, 2.5), exposure=(1, 1), coverages=(0.15, 0.7)
        ),
        _OF_CASES,
        800,
    ),
    "six sites": World(mixed, _SIX_SITES, (PAIR, HOME), 800),
    "a little of each": World(
        mixed,
        Mixed(rate=0.4, alpha=0.8, k=0.8, child_susceptibility=1.4, child_infectivity=1.6),
        (*_OF_CASES, ADULT),
        600,
    ),
    "risk and vaccination rise at 65": World(
        mixed, Mixed(coverage=0.2, old=(65, 2.5, 0.9)), _OF_CASES
    ),
    "forty villages": World(
        mixed,
        Mixed(False, 0.12, 0.1, setting="village", at_home=(1,) * 40, exposure=_VILLAGES),
        _OF_COHORT,
    ),
    "vaccination where exposure is high": World(
        mixed,
        Mixed(
            False,
            0.15,
            0.06,
            setting="region",
            at_home=(1, 1, 1),
            exposure=(1, 2, 5),
            coverages=(0.1, 0.4, 0.8),
        ),
        _OF_COHORT,
    ),
    "index cases, much infection outside": World(mixed, Mixed(outside=0.15), _OF_CASES),
    "sixty households of every age": World(
        mixed, Mixed(rate=0.35, alpha=0.5, k=1.0, old=(60, 1.5, 0.7)), _OF_CASES, 60
    ),
}

WORLDS = {
    "cohort": World(
        _cohort, Truth(child_susceptibility=1.5), _COHORT, true_model={"susceptibility": "adult"}
    ),
    "cohort with a vaccine": World(
        _cohort, _VACCINE, (*_COHORT, VACCINE), true_model=_BOTH_EFFECTS
    ),
    "cohort of 80 homes": World(
        _cohort, _VACCINE, (*_COHORT, VACCINE), 80, true_model=_BOTH_EFFECTS
    ),
    "index cases": World(_cases, _VACCINE, (*_CASES, VACCINE), true_model=_BOTH_EFFECTS),
    "80 index cases": World(_cases, _VACCINE, (*_CASES, VACCINE), 80, true_model=_BOTH_EFFECTS),
    **_MIXED,
    "clustered vaccination": World(_cases, replace(_VACCINE, clustered=0.9), (*_CASES, VACCINE)),
    "children exposed outside": World(
        partial(_cohort, season=0.08), Truth(child_exposure=3), _COHORT
    ),
    "frequency dependence": World(_cases, Truth(0.4, alpha=1), _CASES),
    "children twice as infectious": World(_cases, Truth(child_infectivity=2), _CASES),
    "superspreading": World(_cohort, Truth(0.5, k=0.2), (*_COHORT, DISPERSION)),
    "superspreading, index cases": World(_cases, Truth(0.4, k=0.5), (*_CASES, DISPERSION)),
    "all-or-nothing vaccine": World(
        _cohort, Truth(coverage=0.5, ve_s=0.6, all_or_nothing=True), (*_COHORT, VACCINE)
    ),
    "enrolled late": World(_late, Truth(), _CASES, unselected=_cases),
    "first diagnosed": World(
        partial(_cases, disease=OMICRON, index="first diagnosed"), Truth(0.25), _CASES
    ),
    "index cases, dated": World(
        partial(_cases, disease=IDEAL),
        Truth(),
        _TIMED,
        reading=_DATED,
        true_model={"susceptibility": "adult", "timing": True},
    ),
    "cohort, dated": World(
        partial(_cohort, disease=IDEAL),
        Truth(),
        (PAIR, HOME, SERIAL),
        reading=_SEASON,
        columns=_PERIOD,
        true_model={"susceptibility": "adult", "timing": True},
    ),
    "enrolled late, day unrecorded": World(
        _late, Truth(), _TIMED, reading=_DATED, dropped=("enrolled",), unselected=_cases
    ),
    "enrolled late, with start": World(
        _late,
        Truth(),
        (PAIR, SERIAL),
        reading=_FROM_ENROLMENT,
        columns={"last_day": 14},
        unselected=_cases,
    ),
    "first diagnosed, dated": World(
        partial(_cases, disease=OMICRON, index="first diagnosed"),
        Truth(0.25),
        _TIMED,
        reading=_DATED,
    ),
    "influenza, dated": World(partial(_cases, disease=FLU), Truth(), _TIMED, reading=_DATED),
    "transmission before onset": World(
        partial(_cases, disease=ANCESTRAL, follow_up=40),
        Truth(0.3),
        _TIMED,
        reading={"onset": "onset", "end": 40},
    ),
    "the same, in a cohort": World(
        partial(_cohort, disease=OMICRON),
        Truth(0.3),
        (PAIR, HOME, SERIAL),
        reading=_SEASON,
        columns=_PERIOD,
    ),
    "a wave outside": World(
        partial(_cohort, wave_sd=12, season=0.25),
        Truth(0.0),
        (PAIR, HOME),
        reading=_SEASON,
        columns=_PERIOD,
    ),
    **_UNSEEN,
}


def _with_true_hazards(table: pd.DataFrame, truth: Truth) -> pd.DataFrame:
    """The columns of a mixed world, for one from `tests/world.py`."""
    rng = np.random.default_rng(0)
    child = table["age"] < 18
    vaccinated = table["vaccinated"] == 1
    protected = rng.random(len(table)) < truth.ve_s if truth.all_or_nothing else truth.ve_s
    silent = rng.random(len(table)) < truth.silent
    housemates = table.groupby("household")["age"].transform("size") - 1
    onto_others = truth.lam * np.where(child, truth.child_infectivity, 1) / housemates**truth.alpha
    onto_others *= (1 - truth.ve_i * vaccinated) * np.where(silent, truth.silent_infectivity, 1)
    susceptibility = np.where(child, truth.child_susceptibility, 1) * (1 - protected * vaccinated)
    return table.assign(
        true_susceptibility=susceptibility,
        true_onto_others=onto_others,
        true_at_home=table["true_source"] >= 0,
    )


def _mean_transmission(table: pd.DataFrame, at_risk: pd.DataFrame, k: float) -> float:
    contacts = at_risk[["household", "true_susceptibility"]].reset_index(names="contact")
    cases = table[["household", "true_onto_others"]].reset_index(names="case")
    pairs = contacts.merge(cases, on="household").query("contact != case")
    hazard = pairs["true_susceptibility"] * pairs["true_onto_others"]
    return float((1 - (np.exp(-hazard) if np.isinf(k) else (1 + hazard / k) ** -k)).mean())


@cache
def truths(name: str, households: int = _MANY) -> dict[str, float]:
    """The true value of each headline: from the world's settings, or from a large simulation."""
    setting = WORLDS[name]
    truth, simulate = setting.truth, setting.unselected or setting.simulate
    table = simulate(0, households, truth=truth)
    if isinstance(truth, Truth):
        table = _with_true_hazards(table, truth)
    at_risk = table[table["index_case"] == 0] if "index_case" in table else table
    found = {
        PAIR: _mean_transmission(table, at_risk, truth.k),
        HOME: at_risk["true_at_home"].sum() / at_risk["infected"].sum(),
        ATTACK: at_risk["infected"].mean(),
        ADULT: 1 / truth.child_susceptibility,
        VACCINE: 1 - truth.ve_s if isinstance(truth, Truth) else truth.vaccine,
        DISPERSION: truth.k,
    }
    # hhlib estimates the profile of hazard. Observed gaps are shorter, as the first infector wins.
    found[SERIAL] = getattr(simulate, "keywords", {}).get("disease", FLU).generation_mean
    found[GENERATION] = found[SERIAL]
    if FALL in setting.headlines:
        campaign = replace(truth, children_only=True, ve_s=EFFICACY, ve_i=0, all_or_nothing=False)
        without, under = (
            simulate(0, households, truth=replace(campaign, coverage=coverage))
            .query("age >= 18")["infected"]
            .mean()
            for coverage in (0, 1)
        )
        found[FALL] = 1 - under / without
    return found


def study_of(name: str, seed: int) -> hhlib.Study:
    setting = WORLDS[name]
    table = world.observed(setting.simulate(seed, setting.households, truth=setting.truth))
    table = table.assign(**setting.columns).drop(columns=list(setting.dropped))
    return hhlib.read_study(table, simulated=True, **setting.reading)


def default_model(name: str, study: hhlib.Study) -> hhlib.Model:
    disease = WORLDS[name].disease
    if disease is None:
        return hhlib.Model.for_study(study)
    incubation = hhlib.Delay(mean=disease.incubation_mean, sd=disease.incubation_sd, family="gamma")
    return hhlib.Model.for_study(study, timing=hhlib.Timing(incubation=incubation))


def _interval(fit: hhlib.Fit, headline: str) -> list[float]:
    if headline in _ROWS:
        row = fit.summary().loc[_ROWS[headline]]
    elif headline == PAIR:
        row = fit.transmission_probability().iloc[0]
    elif headline == FALL:
        children = hhlib.Strategy.all_children(EFFICACY, infectiousness_efficacy=0)
        wanted = "group == 'not offered' & source == 'total' & measure == 'relative risk'"
        ratio = fit.predict(children, draws=200).query(wanted).iloc[0]
        return [1 - ratio["upper"], 1 - ratio["lower"]]
    else:
        table = (fit.household_share if headline == HOME else fit.attack_rate)(draws=300)
        row = table.query("group == 'everyone'").iloc[0]
    return [row["lower"], row["upper"]]


def analyse(name: str, seed: int, model: hhlib.Model | None = None) -> dict[str, list[float]]:
    """The intervals of one simulated study, by default. One that is withheld has no numbers."""
    study = study_of(name, seed)
    model = model or default_model(name, study)
    fit = hhlib.fit(study, model, seed=seed, progress=False, check=False, **_SHORT)
    return {headline: _interval(fit, headline) for headline in WORLDS[name].headlines}


def score(results: list[dict], truth: dict[str, float]) -> pd.DataFrame:
    """For each headline, how many runs held the truth, and how many withheld the figure."""
    rows = {}
    for headline in results[0]:
        lower, upper = np.array([result[headline] for result in results]).T
        # Where the truth is 0, an interval on a log scale can only come near it.
        floor: np.ndarray = np.where(lower < 0.002, 0.0, lower)
        widths = np.log(upper / lower) if headline in (ADULT, VACCINE) else upper - lower
        rows[headline] = {
            "held": ((floor <= truth[headline]) & (truth[headline] <= upper)).sum(),
            "withheld": np.isnan(lower).sum(),
            "middle": pd.Series((lower + upper) / 2).median(),
            "truth": truth[headline],
            "width": pd.Series(widths).median(),
        }
    return pd.DataFrame(rows).T


def worlds(*names: str) -> None:
    seeds = range(1, SEEDS + 1)
    for name in names or WORLDS:
        started = time.process_time()
        table = score([analyse(name, seed) for seed in seeds], truths(name))
        if keywords := WORLDS[name].true_model:
            right = [analyse(name, seed, hhlib.Model(**keywords)) for seed in seeds]
            table["wider"] = table["width"] / score(right, truths(name))["width"]
        show(name, f"{time.process_time() - started:.0f} CPU s")
        for headline, row in table.iterrows():
            text = f"{row['held']:.0f} hold the truth, {row['withheld']:.0f} are withheld"
            text += f"; centred on {row['middle']:.3g} for {row['truth']:.3g}"
            text += f"; {row['wider']:.2f} times as wide" if "wider" in row else ""
            show(f"  {headline}", text)


if __name__ == "__main__":
    from benchmarks.worlds import worlds as importable

    importable(*sys.argv[1:])
