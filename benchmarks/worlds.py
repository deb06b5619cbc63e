"""The standing study: the default analysis of epidemics that break hhlib's assumptions.

The worlds come from `tests/world.py`, which shares no code with hhlib. In each, a headline is
sound if its interval holds the truth, or if the fit has a caution that names the cause.
"""

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import hhlib
from benchmarks.timing import show
from tests import world
from tests.world import ANCESTRAL, FLU, IDEAL, OMICRON, Disease, Truth

SEEDS = 20
EFFICACY = 0.7
#: Households in the simulations that give the true rates.
_MANY = 60_000
PAIR, HOME, ATTACK = "risk from a housemate", "share at home", "secondary attack rate"
ADULT, VACCINE, FALL = "adults' susceptibility", "vaccine on susceptibility", "fall in adults' risk"
SERIAL, DISPERSION = "serial interval", "dispersion"
GENERATION = "generation time"
_ROWS = {
    GENERATION: "generation_time_mean",
    PAIR: "household_probability",
    ADULT: "susceptibility[adult]",
    VACCINE: "susceptibility[vaccinated]",
    SERIAL: "serial_interval_mean",
    DISPERSION: "dispersion",
}


@dataclass(frozen=True)
class World:
    """`cause` is what a caution must say to count; None where the model is right."""

    simulate: Callable[..., pd.DataFrame]
    truth: Truth
    headlines: tuple[str, ...]
    cause: str | None = None
    households: int = 500
    #: Options of `read_study`. With onsets, the model has timing.
    reading: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, Any] = field(default_factory=dict)
    dropped: tuple[str, ...] = ()
    #: The study whose rates are the truth, where enrolment hides some homes.
    unselected: Callable[..., pd.DataFrame] | None = None
    #: Options of the model, beyond the default.
    model: dict[str, Any] = field(default_factory=dict)
    #: Options of `fit`.
    sampling: dict[str, Any] = field(default_factory=dict)


_cohort, _cases = world.cohort, world.case_study
_DATED = {"onset": "onset", "end": 14}
_SEASON = {"onset": "onset", "start": "start", "end": "last_day"}
_PERIOD = {"start": 0, "last_day": 120}
_late = partial(_cases, enrol_after=(2, 4))
_COHORT, _CASES = (PAIR, HOME, ADULT, FALL), (PAIR, HOME, ATTACK, ADULT)
_TIMED = (PAIR, HOME, ATTACK, SERIAL)
_VACCINE = Truth(pair=0.25, coverage=0.5, ve_s=0.2, ve_i=0.5)
_EARLY = "not always first|before onset|not the first"

_CHOSEN = Truth(pair=0.25, child_susceptibility=1.5)


def _unseen(
    design: Callable[..., pd.DataFrame],
    disease: Disease,
    truth: Truth = _CHOSEN,
    effect: str = ADULT,
    *,
    reading: dict[str, Any] = _DATED,
    community: str | None = None,
    **model: Any,
) -> World:
    """A world that is fitted with its own incubation period. The runs are short, for speed."""
    incubation = hhlib.Delay(mean=disease.incubation_mean, sd=disease.incubation_sd, family="gamma")
    timing = hhlib.Timing(incubation=incubation, community=community)
    return World(
        partial(design, disease=disease),
        truth,
        (PAIR, effect, GENERATION),
        "not the first|silent case",
        households=300,
        reading=reading,
        columns=_PERIOD if "start" in reading.values() else {"last_day": 14},
        model={"timing": timing, **model},
        sampling={"chains": 2, "draws": 300, "warmup": 250},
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
            infectivity="asymptomatic",
        ),
        "a wave": _unseen(
            partial(_cohort, wave_sd=15, season=0.2), disease, reading=_SEASON, community="spline"
        ),
        "doses": _unseen(
            partial(_cohort, season=0.25, doses_between=(20, 80)),
            disease,
            Truth(pair=0.25, coverage=0.6, ve_s=0.7),
            VACCINE,
            reading=_SEASON | {"since": {"vaccinated": "dose_day"}},
        ),
    }.items()
}

WORLDS = {
    "cohort": World(_cohort, Truth(child_susceptibility=1.5), _COHORT),
    "cohort with a vaccine": World(_cohort, _VACCINE, (*_COHORT, VACCINE)),
    "cohort of 80 homes": World(_cohort, _VACCINE, (*_COHORT, VACCINE), households=80),
    "index cases": World(_cases, _VACCINE, (*_CASES, VACCINE)),
    "index cases, dated": World(partial(_cases, disease=IDEAL), Truth(), _TIMED, reading=_DATED),
    "cohort, dated": World(
        partial(_cohort, disease=IDEAL),
        Truth(),
        (PAIR, HOME, SERIAL),
        reading=_SEASON,
        columns=_PERIOD,
    ),
    "clustered vaccination": World(
        _cases, replace(_VACCINE, clustered=0.9), (*_CASES, VACCINE), "differ in infectivity"
    ),
    "children exposed outside": World(
        partial(_cohort, season=0.08), Truth(child_exposure=3), _COHORT, "differ in exposure"
    ),
    "enrolled late": World(_late, Truth(), _CASES, "late enrolment", unselected=_cases),
    "enrolled late, day unrecorded": World(
        _late, Truth(), _TIMED, "late enrolment", 500, _DATED, {}, ("enrolled",), _cases
    ),
    "enrolled late, with start": World(
        _late,
        Truth(),
        (PAIR, SERIAL),
        "late enrolment",
        reading={"onset": "onset", "start": "enrolled", "end": "last_day"},
        columns={"last_day": 14},
        unselected=_cases,
    ),
    "first diagnosed": World(
        partial(_cases, disease=OMICRON, index="first diagnosed"), Truth(0.25), _CASES, _EARLY
    ),
    "first diagnosed, dated": World(
        partial(_cases, disease=OMICRON, index="first diagnosed"),
        Truth(0.25),
        _TIMED,
        _EARLY,
        reading=_DATED,
    ),
    "influenza, dated": World(partial(_cases, disease=FLU), Truth(), _TIMED, _EARLY, 500, _DATED),
    "transmission before onset": World(
        partial(_cases, disease=ANCESTRAL, follow_up=40),
        Truth(0.3),
        _TIMED,
        _EARLY,
        reading={"onset": "onset", "end": 40},
    ),
    "the same, in a cohort": World(
        partial(_cohort, disease=OMICRON),
        Truth(0.3),
        (PAIR, HOME, SERIAL),
        _EARLY,
        reading=_SEASON,
        columns=_PERIOD,
    ),
    "a wave outside": World(
        partial(_cohort, wave_sd=12, season=0.25),
        Truth(0.0),
        (PAIR, HOME),
        "wave",
        reading=_SEASON,
        columns=_PERIOD,
    ),
    "frequency dependence": World(_cases, Truth(0.4, alpha=1), _CASES, "power of size"),
    "children twice as infectious": World(
        _cases, Truth(child_infectivity=2), _CASES, "differ in infectivity"
    ),
    "superspreading": World(_cohort, Truth(0.5, k=0.2), _COHORT, "differ in infectiousness"),
    "superspreading, index cases": World(
        _cases, Truth(0.4, k=0.5), _CASES, "differ in infectiousness"
    ),
    **{
        f"k of {k:g}, estimated": World(
            _cohort,
            Truth(pair, k=k),
            (PAIR, FALL, DISPERSION) if np.isfinite(k) else (PAIR, FALL),
            model={"superspreading": True},
        )
        for k, pair in [(0.2, 0.5), (0.5, 0.35), (np.inf, 0.25)]
    },
    "all-or-nothing vaccine": World(
        _cohort, Truth(coverage=0.5, ve_s=0.6, all_or_nothing=True), (*_COHORT, VACCINE), "leaky"
    ),
    **_UNSEEN,
}


@cache
def truths(name: str, households: int = _MANY) -> dict[str, float]:
    """The true value of each headline: from the world's settings, or from a large simulation."""
    setting = WORLDS[name]
    truth, simulate = setting.truth, setting.unselected or setting.simulate
    found = {
        # The reference group is children.
        PAIR: replace(truth, pair=1 - (1 - truth.pair) ** truth.child_susceptibility).mean_pair,
        ADULT: 1 / truth.child_susceptibility,
        VACCINE: 1 - truth.ve_s,
        DISPERSION: truth.k,
    }
    if {HOME, ATTACK} & set(setting.headlines):
        facts = world.facts(simulate(0, households, truth=truth))
        found |= {HOME: facts["home"], ATTACK: facts["attack"]}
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


def analyse(name: str, seed: int) -> dict[str, Any]:
    """The default analysis of one simulated study: its intervals, and its cautions."""
    setting, study = WORLDS[name], study_of(name, seed)
    options: dict[str, Any] = {"timing": study.timed, **setting.model}
    model = hhlib.Model.for_study(study, **options)
    fit = hhlib.fit(study, model, seed=seed, progress=False, check=False, **setting.sampling)
    summary, rows = fit.summary(), {}
    for headline in setting.headlines:
        if headline in _ROWS:
            rows[headline] = summary.loc[_ROWS[headline]]
        elif headline == FALL:
            prediction = fit.predict(hhlib.Strategy.all_children(EFFICACY), draws=400)
            wanted = "group == 'not offered' & source == 'total' & measure == 'relative risk'"
            ratio = prediction.query(wanted).iloc[0]
            rows[headline] = {"lower": 1 - ratio["upper"], "upper": 1 - ratio["lower"]}
        else:
            table = fit.household_share(draws=400) if headline == HOME else fit.attack_rate()
            rows[headline] = table.query("group == 'everyone'").iloc[0]
    intervals = {headline: [row["lower"], row["upper"]] for headline, row in rows.items()}
    # A run that was made short on purpose says so, which is no caution about the world.
    about_length = "R-hat|ESS" if setting.sampling else "^$"
    cautions = [text for text in fit.cautions if not re.search(about_length, text)]
    return {"intervals": intervals, "cautions": cautions}


def score(name: str, results: list[dict], truth: dict[str, float]) -> dict[str, Any]:
    """How many runs held each truth, how many were sound, and how many had cautions."""
    setting = WORLDS[name]
    named = np.array(
        [bool(setting.cause and re.search(setting.cause, " ".join(r["cautions"]))) for r in results]
    )
    held = {}
    middle = {}
    for headline in setting.headlines:
        lower, upper = np.array([result["intervals"][headline] for result in results]).T
        held[headline] = (lower <= truth[headline]) & (truth[headline] <= upper)
        middle[headline] = f"{np.median(lower + upper) / 2:.3g} for {truth[headline]:.3g}"
    return {
        "held": {headline: int(runs.sum()) for headline, runs in held.items()},
        "sound": {headline: int((runs | named).sum()) for headline, runs in held.items()},
        "middle": middle,
        "named": int(named.sum()),
        "cautioned": sum(bool(result["cautions"]) for result in results),
    }


def _one_world(name: str) -> dict[str, Any]:
    return score(name, [analyse(name, seed) for seed in range(1, SEEDS + 1)], truths(name))


def worlds(*names: str) -> None:
    names = names or tuple(WORLDS)
    scores = hhlib.Batch(progress=False).run([partial(_one_world, name) for name in names])
    for name, found in zip(names, scores, strict=True):
        show(name, f"{found['named']} name the cause, {found['cautioned']} have any caution")
        for headline, held in found["held"].items():
            sound, middle = found["sound"][headline], found["middle"][headline]
            show(f"  {headline}", f"{held} hold the truth, {sound} are sound; centred on {middle}")


if __name__ == "__main__":
    from benchmarks.worlds import worlds as importable

    importable(*sys.argv[1:])
