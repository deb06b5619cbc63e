"""The headline results again, under assumptions that the data cannot rule out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import pandas as pd

from hhlib import wording
from hhlib.batch import Batch
from hhlib.data.study import PROPORTIONAL, Study
from hhlib.errors import InputError, NotApplicable, check_number
from hhlib.inference.fitting import quiet_fit
from hhlib.inference.result import Fit
from hhlib.models.covariates import Model, adapt
from hhlib.models.design import BaseModel
from hhlib.models.roster import flag
from hhlib.vaccination import prediction
from hhlib.vaccination.groups import Shape
from hhlib.vaccination.strategy import Strategy

MAIN, WEAK, CLOSED = "Main model", "Weakly informative priors", "No further infection from outside"
#: A deviance this far behind the best is ruled out, at 95%.
RULED_OUT = 3.84
ENROLMENT: dict[bool | str, str] = {
    True: "Enrolled through any case",
    PROPORTIONAL: "Enrolled in proportion to cases",
}
SHARE, SECONDARY = "Share acquired at home", "Secondary attack rate"
PROTECTION, DIRECT = (
    "Fall in risk for those not offered the vaccine",
    "Fall in risk for those offered it",
)
#: In place of each default prior. Hazards are 0.007 to 2.6, and hazard ratios 1/7 to 7, at 95%.
_WEAKER = {"uniform(0, 10)": "lognormal(-2, 1.5)", "normal(0, 3)": "normal(0, 1)"}
#: Averaging over shared exposure multiplies a likelihood's steps, which must be fewer than this.
_MOST_STEPS = 150_000

_rivals: WeakKeyDictionary[Fit, dict[str, Fit]] = WeakKeyDictionary()


def _light(fit: Fit) -> dict[str, int]:
    draws = min(500, fit.settings.get("draws", 500))
    return {
        "seed": fit.settings.get("seed", 1),
        "chains": 2,
        "draws": draws,
        "warmup": min(200, draws),
    }


def _with_priors(fit: Fit, priors: Mapping[str, str]) -> BaseModel:
    return fit.model.replace(priors={**fit.model.priors, **priors})


def rivals(fit: Fit) -> dict[str, Fit]:
    """Short fits with weaker priors, and under other accounts of a design through cases."""
    if fit not in _rivals:
        study, parameters, others = fit.study, fit.design.parameters, {}
        if weaker := {p.name: _WEAKER[str(p.prior)] for p in parameters if str(p.prior) in _WEAKER}:
            if fit.design.timing:
                daily = [parameters[i] for i in fit.design.outside]
                weaker |= {p.name: "lognormal(-5, 2)" for p in daily if not p.fixed}
            others[WEAK] = study, _with_priors(fit, weaker)
        for kind, name in ENROLMENT.items() if study.enrolled_by_case else ():
            if kind != study.enrolled_by_case:
                others[name] = replace(study, enrolled_by_case=kind), fit.model
        if study.through_cases and not fit.design.closed:
            outside = [parameters[i].name for i in fit.design.outside]
            closed = _with_priors(fit, dict.fromkeys(outside, "fixed(0)"))
            if isinstance(closed, Model):
                closed = adapt(study, closed, shared_exposure=False)
            others[CLOSED] = study, closed
        _rivals[fit] = _possible_fits(others, _light(fit))
    return _rivals[fit]


def accounts(fit: Fit) -> dict[str, Fit]:
    """A fit to a design through cases, and its rivals that see that design otherwise."""
    own = ENROLMENT.get(fit.study.enrolled_by_case, "Infection from outside allowed")
    return {own: fit} | {name: each for name, each in rivals(fit).items() if name != WEAK}


def possible_accounts(fit: Fit) -> dict[str, Fit]:
    """The same, less a model with no infection from outside if the data rule that out."""
    fits = accounts(fit)
    if CLOSED in fits and 2 * (fit.maximum()[0] - fits[CLOSED].maximum()[0]) > RULED_OUT:
        del fits[CLOSED]
    return fits


def _possible_fits(models: Mapping[str, tuple[Study, BaseModel]], sampling: dict) -> dict[str, Fit]:
    """An account that these data make impossible, or that is too large, is no rival."""
    fits = {}
    for name, (study, model) in models.items():
        try:
            fits[name] = quiet_fit(study, model, **sampling)
        except InputError:
            continue
    return fits


def headlines(fit: Fit, strategy: Strategy | None, draws: int = 200) -> pd.DataFrame:
    """The results that a report leads with: a row for each, with its median and interval."""
    rows = {}
    if flag(fit.study.people, "index_case").any():
        rows[SECONDARY] = wording.one(fit.attack_rate(draws=draws), group="everyone")
    for row in wording.pick(fit.household_share(draws=draws), group="everyone").to_dict("records"):
        rows[SHARE] = row
    if strategy:
        campaign = prediction.campaign_for(fit, Shape.of(strategy, fit.design), None)
        table = prediction.tabulate(campaign, fit.thinned(draws), strategy, ["half"], (1.0, 1.0))
        for name, group in [(PROTECTION, "not offered"), (DIRECT, "offered")]:
            ratios = wording.pick(table, group=group, source="total", measure="relative risk")
            if len(ratios):
                rows[name] = wording.fall(ratios.iloc[0])
    ends = ["median", "lower", "upper"]
    return pd.DataFrame(
        [[name, *(row[end] for end in ends)] for name, row in rows.items()],
        columns=["result", *ends],
    )


def differ(first: Any, second: Any) -> bool:
    """Whether two estimates of one quantity would be reported differently."""
    gap = abs(first["median"] - second["median"])
    width = min(row["upper"] - row["lower"] for row in (first, second))
    size = max(abs(first["median"]), abs(second["median"]))
    return bool(gap > 0.2 * width and gap > 0.15 * size and gap > 0.01)


def prior_bound_effects(fit: Fit) -> list[str]:
    """The hazard ratios that are clear under the fit's priors, and not under weaker ones."""
    if WEAK not in rivals(fit):
        return []
    ours, theirs = (each.summary() for each in (fit, rivals(fit)[WEAK]))
    effects = [p.name for p in fit.design.parameters if p.kind == "effect" and not p.fixed]
    clear, still = ((table["lower"] > 1) | (table["upper"] < 1) for table in (ours, theirs))
    # A limit that only just crosses 1 is within the noise of a short run.
    near = (theirs["lower"] > 0.97) | (theirs["upper"] < 1.03)
    return [name for name in effects if clear[name] and not still[name] and not near[name]]


def other_assumptions(study: Study, model: Model) -> dict[str, Model]:
    """Models that each change one assumption of the main one."""
    changes: dict[str, dict[str, Any]] = {}
    if not model.size_exponent and study.people["size"].nunique() > 2:
        strata = [column for column in model.household_by if column != "size_class"]
        changes["Transmission falls as a power of size"] = {
            "size_exponent": True,
            "household_by": strata,
        }
    if study.has_children and not model.infectivity:
        priors = {**model.priors, "infectivity": "normal(0, 1)"}
        changes["Adults differ in infectivity"] = {"infectivity": "adult", "priors": priors}
    if not (model.detection or model.timing) and study.people["size"].max() <= 12:
        changes["One infection in ten is missed"] = {"detection": {"sensitivity": 0.9}}
    return {name: adapt(study, model, **change) for name, change in changes.items()}


def headline_results(
    fits: Mapping[str, Fit], strategy: Strategy | None = None, draws: int = 200
) -> pd.DataFrame:
    """The share acquired at home, and what `strategy` does, under each of some named fits."""
    tables = {
        name: headlines(fit, strategy, draws).assign(r_hat=fit.summary()["r_hat"].max())
        for name, fit in fits.items()
    }
    first = next(iter(fits.values()))
    table = first.study.label(wording.stack("model", tables))
    table.attrs |= {"strategy": strategy.label if strategy else "", "cautions": first.cautions}
    return table


def sensitivity(
    fit: Fit,
    strategy: Strategy | None = None,
    others: Mapping[str, Fit] | None = None,
    *,
    draws: int = 200,
) -> pd.DataFrame:
    """The share acquired at home, and what `strategy` does, under other assumptions.

    The model is fitted again with weaker priors, under any other account of its design, and with
    one assumption changed at a time. `others` are further fits to set beside those, by name.
    """
    changed = other_assumptions(fit.study, fit.model) if isinstance(fit.model, Model) else {}
    fits = _possible_fits({name: (fit.study, m) for name, m in changed.items()}, _light(fit))
    return headline_results({MAIN: fit, **rivals(fit), **(others or {}), **fits}, strategy, draws)


def _at_sigma(
    study: Study, model: Model, strategy: Strategy | None, draws: int, sampling: dict
) -> dict:
    fit = quiet_fit(study, model, **sampling)
    return headlines(fit, strategy, draws).assign(log_likelihood=fit.maximum()[0]).to_dict("list")


def shared_exposure_profile(
    fit: Fit,
    strategy: Strategy | None = None,
    sigmas: Sequence[float] = (0, 0.25, 0.5, 0.75, 1),
    *,
    draws: int = 100,
    batch: Batch | None = None,
) -> pd.DataFrame:
    """The headline results with σ held at each value, and how well each fits.

    `behind` is the deviance at the maximum, less that of the best σ. Under 3.84, the data cannot
    rule a value out.
    """
    if not isinstance(fit.model, Model) or fit.design.closed:
        raise NotApplicable("shared exposure needs a covariate model with a community hazard.")
    values = sorted({check_number(sigma, "Each of sigmas", 0, 3) for sigma in sigmas})
    steps = fit.likelihood.steps / len(fit.design.nodes[0])
    if len(values) < 2 or steps > _MOST_STEPS:
        reason = "it needs two values of σ" if len(values) < 2 else "it would take too long here"
        raise NotApplicable(f"{reason}. Fit Model(shared_exposure=...) to try one value.")
    models = [adapt(fit.study, fit.model, shared_exposure=sigma) for sigma in values]
    sampling = _light(fit) | {"draws": min(250, _light(fit)["draws"]), "warmup": 100}
    tasks = [partial(_at_sigma, fit.study, model, strategy, draws, sampling) for model in models]
    results = (batch or Batch.default()).run(tasks, "Fitting each σ")
    table = wording.stack("sigma", dict(zip(values, map(pd.DataFrame, results), strict=True)))
    table["behind"] = 2 * (table["log_likelihood"].max() - table["log_likelihood"])
    table.attrs["cautions"] = fit.cautions
    return fit.study.label(table)
