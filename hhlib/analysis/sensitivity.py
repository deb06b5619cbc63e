"""The headline results again, under assumptions that the data cannot rule out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from hhlib.data.study import CENSORED, ENTRY, KNOWN_BY, SWABS, Study
from hhlib.inference.fitting import quiet_fit
from hhlib.inference.posterior import Posterior, maximise
from hhlib.inference.result import Fit
from hhlib.models import default
from hhlib.models.components.enrolment import ACCOUNTS, other_accounts
from hhlib.models.components.superspreading import LEAST
from hhlib.models.covariates import Model, adapt
from hhlib.models.design import BaseModel
from hhlib.models.engines.choice import likelihood_of
from hhlib.models.observations import Observations
from hhlib.models.patterns import flag
from hhlib.models.priors import Prior
from hhlib.models.rivals import argument, rivals_of, superspreading_terms, with_weak_priors
from hhlib.support import cautions as figures
from hhlib.support import frames
from hhlib.support.batch import Batch
from hhlib.support.cautions import Caution
from hhlib.support.errors import InputError, NotApplicable, check_number
from hhlib.support.frames import KIND, About, pick
from hhlib.support.progress import progress_meter
from hhlib.support.wording import capital, percent
from hhlib.vaccination.headlines import PROTECTION, REFIT_DRAWS, differ, headlines, side_by_side
from hhlib.vaccination.prediction import unmodelled_vaccination
from hhlib.vaccination.strategy import Strategy

MAIN = "Main model"
WEAK = "Weakly informative priors"
CLOSED = "No further infection from outside"
#: A deviance this far behind the best is ruled out, at 95%.
RULED_OUT = 3.84
#: In place of flat priors. Hazards are 0.007 to 2.6, and hazard ratios 1/7 to 7, at 95%.
_WEAKER = {"uniform(0, 10)": "lognormal(-2, 1.5)", "normal(0, 3)": "normal(0, 1)"}

#: A contact whose onset is no later than this after the index case's is a co-primary case.
_CO_PRIMARY_DAYS = 1
_OF_A_CASE = ("onset", "earliest_onset", "asymptomatic")
#: A likelihood of more steps than this takes too long to fit several times over.
_MOST_STEPS = 150_000
#: Beyond that, a rival is still fitted if it has at most this many times the main model's steps.
_MOST_GROWTH = 10
#: With fewer steps than this, a whole profile takes less time than starting other processes does.
_FEW_STEPS = 3_000
#: The draws to use at each point of a profile.
_PROFILE_DRAWS = 100

#: Studies and models to fit, by name.
Alternatives = dict[str, tuple[Study, BaseModel]]

#: The short refits that have been made of each fit, by name. None marks one left out.
_refits: WeakKeyDictionary[Fit, dict[str, Fit | None]] = WeakKeyDictionary()


def _short_run(fit: Fit) -> dict[str, Any]:
    """Settings for a short refit."""
    draws = min(500, fit.settings.get("draws", 500))
    return {
        "seed": fit.settings.get("seed", 1),
        "chains": 2,
        "draws": draws,
        "warmup": min(200, draws),
    }


def _with_priors(fit: Fit, priors: Mapping[str, str]) -> BaseModel:
    return fit.model.replace(priors={**fit.model.priors, **priors})


def _refit(fit: Fit, alternatives: Alternatives) -> dict[str, Fit]:
    """A short fit of each, made once. One that is impossible, or too large, is left out."""
    made = _refits.setdefault(fit, {})
    left = [name for name in alternatives if name not in made]
    cause = f"there are {len(left)} other models"
    with progress_meter(True, len(left), "Refitting", cause, only_if_long=True) as show:
        for done, name in enumerate(left, start=1):
            study, model = alternatives[name]
            try:
                made[name] = quiet_fit(study, model, **_short_run(fit))
            except InputError:
                made[name] = None
            show(done)
    return {name: refit for name in alternatives if (refit := made[name]) is not None}


def _weaker_priors(fit: Fit) -> Alternatives:
    design = fit.design
    weaker = {p.name: _WEAKER[str(p.prior)] for p in design.parameters if str(p.prior) in _WEAKER}
    if not weaker:
        return {}
    if design.outcome.dated:
        daily = {design.parameters[i].name for i in design.outside}
        weaker |= dict.fromkeys(daily & weaker.keys(), "lognormal(-7, 2)")
    return {WEAK: (fit.study, _with_priors(fit, weaker))}


def _other_accounts(fit: Fit) -> Alternatives:
    design = fit.design
    others = other_accounts(fit.study)
    found: Alternatives = {name: (study, fit.model) for name, study in others.items()}
    if fit.study.through_cases and not design.closed:
        closed = _with_priors(fit, {design.parameters[i].name: "fixed(0)" for i in design.outside})
        if isinstance(closed, Model):
            closed = adapt(fit.study, closed, shared_exposure=False)
        found[CLOSED] = fit.study, closed
    return found


def other_definitions(study: Study) -> dict[str, Study]:
    """The study under each definition that reviewers ask about, and that would change it."""
    people = study.people
    index = flag(people, "index_case")
    found = {}
    if index.any():
        home = people["household"]
        is_first = index.copy()
        if study.timed:
            index_onset = people["onset"].where(index).groupby(home).transform("min")
            since_index = people["onset"] - index_onset.fillna(0)
            is_first |= (since_index <= _CO_PRIMARY_DAYS).to_numpy()
        has_several = pd.Series(is_first, people.index).groupby(home).transform("sum") > 1
        if 0 < has_several.mean() < 1:
            found["Without households that have co-primary cases"] = study.subset(~has_several)
    untested = people["infected"].isna()
    if untested.any() and CENSORED not in people and not study.counted:
        whom = "contacts" if index.any() else "members"
        found[f"Tested {whom} only"] = study.subset(~untested)
    # Swabs and days of diagnosis would have to be cut short as well.
    if index.any() and study.timed and not {SWABS, KNOWN_BY, ENTRY} & set(people.columns):
        window = 7 if people["follow_up"].median() <= 21 else 14
        last_day = index_onset.fillna(0) + window
        late = people["onset"] > last_day
        if late.any() and (last_day >= 1).all():
            shorter = people.assign(
                infected=people["infected"].mask(late, False),
                follow_up=np.minimum(people["follow_up"], last_day).astype(
                    people["follow_up"].dtype
                ),
                **{c: people[c].mask(late) for c in _OF_A_CASE if c in people},
            )
            found[f"Secondary cases within {window} days"] = replace(study, people=shorter)
    return found


def enrolment_accounts(fit: Fit) -> dict[str, Fit]:
    """A fit to a design through cases, and a refit under any other rule of enrolment."""
    own = ACCOUNTS.get(fit.study.enrolled_by_case, "Infection from outside allowed")
    others = {name: each for name, each in _other_accounts(fit).items() if name != CLOSED}
    return {own: fit} | _refit(fit, others)


def accounts(fit: Fit) -> dict[str, Fit]:
    """The same, and a refit with no further infection from outside."""
    return enrolment_accounts(fit) | _refit(fit, _other_accounts(fit))


def shares_by_account(fit: Fit, fits: Mapping[str, Fit], draws: int) -> dict[str, pd.DataFrame]:
    """Everyone's share acquired at home, under each of `fits` that gives one."""
    shares = {}
    for name, each in fits.items():
        table = each.household_share(draws=draws if each is fit else min(draws, REFIT_DRAWS))
        shares[name] = pick(table, group="everyone").dropna(subset="median")
    return {name: table for name, table in shares.items() if len(table)}


def deviance_of_closing(fit: Fit) -> float | None:
    """How much worse a model with no further infection from outside fits, at each one's maximum.

    Nothing is sampled. It is None if there is no such model, or the data are impossible in it.
    """
    others = _other_accounts(fit)
    if CLOSED not in others:
        return None
    try:
        likelihood = likelihood_of(*others[CLOSED])
        posterior = Posterior(likelihood)
        posterior.centre_on_mode()
    except InputError:
        return None
    mode = posterior.theta(np.zeros((1, len(posterior.centre))))[0]
    return 2 * (fit.maximum()[0] - maximise(likelihood, mode).log_likelihood)


def _possible_accounts(fit: Fit) -> dict[str, Fit]:
    """The `accounts`, less a model with no infection from outside if the data rule that out."""
    fits = accounts(fit)
    if CLOSED in fits and 2 * (fit.maximum()[0] - fits[CLOSED].maximum()[0]) > RULED_OUT:
        del fits[CLOSED]
    return fits


def prior_bound_effects(fit: Fit) -> list[str]:
    """The hazard ratios that are clear under the fit's priors, and not under weaker ones."""
    weak = _refit(fit, _weaker_priors(fit)).get(WEAK)
    if weak is None:
        return []
    ours = fit.summary()
    theirs = weak.summary()
    effects = [p.name for p in fit.design.parameters if p.kind == "effect" and not p.fixed]
    clear = (ours["lower"] > 1) | (ours["upper"] < 1)
    # A limit that only just crosses 1 is within the noise of a short run.
    still_clear = (theirs["lower"] > 0.97) | (theirs["upper"] < 1.03)
    return [name for name in effects if clear[name] and not still_clear[name]]


def prior_dependence(fit: Fit, strategy: Strategy | None) -> dict[str, Caution]:
    """For each headline that weaker priors would change, a caution that says how."""
    weak = _refit(fit, _weaker_priors(fit)).get(WEAK)
    if weak is None:
        return {}
    ours = headlines(fit, strategy).set_index("result")
    theirs = headlines(weak, strategy).set_index("result")
    found = {}
    for name, row in ours.iterrows():
        if name in theirs.index and differ(row, theirs.loc[name]):
            text = (
                f"The {name[0].lower()}{name[1:]} depends on the priors: with weakly informative "
                f"ones in place of this model's, it is about {percent(theirs.loc[name, 'median'])}."
            )
            found[name] = Caution("depends on priors", text, name)
    return found


def _design_dependence(fit: Fit, strategy: Strategy) -> list[Caution]:
    """A caution, if another account of a design through cases changes what a strategy does."""
    falls = {}
    for name, each in _possible_accounts(fit).items():
        for row in pick(headlines(each, strategy), result=PROTECTION).to_dict("records"):
            falls[name] = row
    if not falls:
        return []
    own = falls.pop(next(iter(falls)))
    others = [
        f"about {percent(row['median'])} ({name.lower()})"
        for name, row in falls.items()
        if differ(own, row)
    ]
    text = (
        "The fall in risk for those not offered the vaccine depends on the account of the design. "
        f"Under another it is {'; '.join(others)}."
    )
    return [Caution("depends on design", text, PROTECTION)] if others else []


def _doubted_alternatives(fit: Fit, strategy: Strategy | None) -> Alternatives:
    """What `refit_check` fits. Other designs are tried only for their effect on a strategy."""
    if strategy and fit.study.through_cases:
        return _weaker_priors(fit) | _other_accounts(fit)
    return _weaker_priors(fit)


def needs_refit_check(fit: Fit, strategy: Strategy | None) -> bool:
    return bool(_doubted_alternatives(fit, strategy))


def refit_check(fit: Fit, strategy: Strategy | None = None) -> pd.DataFrame:
    """Whether the headline results change under other priors, or other accounts of the design.

    A model that states flat priors is fitted again, in a short run, under weakly informative ones.
    Given a strategy, so is a study enrolled through cases, under each other account of its design.
    ``findings.cautions`` words what changes. ``sensitivity`` tries many more models.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    strategy : Strategy, optional
        A vaccination strategy, whose effect is checked too.

    Returns
    -------
    pandas.DataFrame
        A row for each refitted ``model`` and ``result``, with its ``median``, ``lower`` and
        ``upper``; and no rows if there was nothing to refit. It carries the fit's cautions, and one
        for each result that changes.

    Examples
    --------
    >>> hhlib.findings.cautions(hhlib.refit_check(fit, children))
    """
    found = list(prior_dependence(fit, strategy).values())
    for name in prior_bound_effects(fit):
        text = (
            f"{capital(fit.plainly(name))} looks clear only under this model's priors, and "
            "not under weakly informative ones."
        )
        if name not in fit.in_doubt:
            found.append(Caution("depends on priors", text, name))
    if strategy and fit.study.through_cases:
        found += _design_dependence(fit, strategy)
    if strategy:
        found += unmodelled_vaccination(fit.study, fit.design)
    rows = [
        {"model": name, **row}
        for name, refit in _refit(fit, _doubted_alternatives(fit, strategy)).items()
        for row in headlines(refit, strategy).to_dict("records")
    ]
    table = pd.DataFrame(rows, columns=["model", "result", "median", "lower", "upper"])
    return About.from_fit(fit, found).attach(fit.study.label(table))


def other_assumptions(study: Study, model: Model) -> dict[str, Model]:
    """Models that each change one assumption of the main one."""
    changes: dict[str, dict[str, Any]] = {}
    if study.has_children and not model.infectivity:
        priors = {**model.priors, "infectivity": "normal(0, 1)"}
        changes["Adults differ in infectivity"] = {"infectivity": "adult", "priors": priors}
    design = model.design(study)
    wider = {}
    for parameter in design.parameters:
        if parameter.prior.family in ("average", "contrasts"):
            *centre, spread = parameter.prior.arguments
            wider[parameter.name] = str(Prior(parameter.prior.family, (*centre, 2 * spread)))
    if wider:
        changes["Priors twice as wide"] = {"priors": model.priors | wider}
    for kind in model.kinds:
        if design.allows(kind):
            changes |= kind.assumptions(study, model)
    return {name: adapt(study, model, **change) for name, change in changes.items()}


def _rival_fits(fit: Fit) -> dict[str, Fit]:
    """Short fits of the model with each effect that it leaves out."""
    made = _refits.setdefault(fit, {})
    models = {}
    for rival in rivals_of(fit.study, fit.model, fit.design):
        model = with_weak_priors(fit.study, fit.model, [rival])
        models[rival.name] = fit.study, model
        if rival.option == "superspreading" and rival.name not in made and _too_slow(fit, model):
            made[rival.name] = None
    return _refit(fit, models)


def _too_slow(fit: Fit, varied: BaseModel) -> bool:
    """Where values are missing, superspreading can multiply the work of final sizes by hundreds."""
    if fit.design.outcome.dated:
        return False
    try:
        steps = sum(superspreading_terms(Observations(fit.study, varied)))
    except InputError:
        return True
    return steps > max(_MOST_STEPS, _MOST_GROWTH * fit.likelihood.steps)


def _naming_rivals_left_out(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """The same table, with a note on each rival that it lacks."""
    about = About.of(table, "hhlib.rivals")
    for rival in rivals_of(fit.study, fit.model, fit.design):
        if rival.name not in set(table["model"]):
            about.notes.append(
                f"The rival “{rival.name}” is left out: here it cannot be fitted, or would take "
                "far longer than the main model."
            )
    return about.attach(table)


def _max_log_likelihood(rival: Fit, main: Fit) -> float:
    """The highest log-likelihood, with each added parameter within the range of its draws.

    Left free in a small study, one can run off to fit a few households: a size exponent of −80.
    """
    theta = rival.thinned()
    limits = np.column_stack([theta.min(axis=0), theta.max(axis=0)])
    for i, parameter in enumerate(rival.design.parameters):
        if parameter.name in main.design.position:
            limits[i] = -np.inf, np.inf
    return maximise(rival.likelihood, np.median(theta, axis=0), limits).log_likelihood


def rivals(fit: Fit, strategy: Strategy | None = None, *, draws: int = 1000) -> pd.DataFrame:
    """The headline results under other explanations of the same data, and how well each fits.

    Each rival adds one thing that the model leaves out: infectivity or exposure outside for a
    covariate that it uses, a power of household size, superspreading, or vaccination. New hazard
    ratios have the prior ``contrasts(1)``. The fit of a written model checks the same rivals
    cheaply, for its cautions. A rival that fits no better may still be true. One that cannot be
    fitted, or would take far longer than the main model, is left out and named in a note.

    Parameters
    ----------
    fit : Fit
        A fit of a ``Model``.
    strategy : Strategy, optional
        A vaccination strategy, whose fall in risk is added to the headline results.
    draws : int
        How many posterior draws to use, at most. A refit uses up to 200.

    Returns
    -------
    pandas.DataFrame
        A row for each ``model`` and ``result``, with the columns of ``headline_results`` and these:

        - ``gain``: the fall in deviance from the main model, at each one's maximum. What a rival
          adds is kept within the range of its posterior draws.
        - ``added``: the number of parameters added.
        - ``p_value``: that of the likelihood ratio.
        - ``argument``: what to give ``Model`` to add the rival.

    Examples
    --------
    >>> explanations = hhlib.rivals(fit, children)
    >>> hhlib.findings.rivals(explanations)
    """
    if not isinstance(fit.model, Model):
        raise NotApplicable(
            "rivals are for a covariate model. For a contact model, give its own rivals() to "
            "wbic_table."
        )
    fit.require(figures.TRANSMISSION)
    refits = _rival_fits(fit)
    fits = {MAIN: fit, **refits}
    table = side_by_side(fits, strategy, draws, short=refits)
    peak = {name: _max_log_likelihood(each, fit) for name, each in fits.items()}
    tried = {rival.name: rival for rival in rivals_of(fit.study, fit.model, fit.design)}
    # A rival holds the main model, though its draws may stop short of no effect.
    table["gain"] = [max(0.0, 2 * (peak[name] - peak[MAIN])) for name in table["model"]]
    table["added"] = [len(fits[name].labels) - len(fit.labels) for name in table["model"]]
    table["p_value"] = [
        tried[name].p_value(gain, added) if added else float("nan")
        for name, gain, added in zip(table["model"], table["gain"], table["added"], strict=True)
    ]
    table["argument"] = [
        argument(tried[name], fit.model) if name in tried else "" for name in table["model"]
    ]
    return _naming_rivals_left_out(fit, table)


def sensitivity(
    fit: Fit,
    strategy: Strategy | None = None,
    others: Mapping[str, Fit] | None = None,
    *,
    draws: int = 1000,
) -> pd.DataFrame:
    """The share acquired at home, and what `strategy` does, under other assumptions.

    The model is fitted again, in short runs: with other priors, under any other account of its
    design, with each of its ``rivals``, and with one assumption changed at a time. Where they
    apply, it is also fitted without households that have co-primary cases, with tested members
    only, and with a shorter window for secondary cases.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    strategy : Strategy, optional
        A vaccination strategy, whose fall in risk is added to the headline results.
    others : dict, optional
        Further fits to set beside those, by name.
    draws : int
        How many posterior draws to use, at most. A refit uses up to 200.

    Returns
    -------
    pandas.DataFrame
        A row for each ``model`` and ``result``, with its ``median``, ``lower`` and ``upper``, and
        the other columns of ``headline_results``.

    Examples
    --------
    >>> others = hhlib.sensitivity(fit, children)
    >>> hhlib.findings.sensitivity(others)
    """
    fit.require(figures.TRANSMISSION)
    refits = _refit(fit, _weaker_priors(fit) | _other_accounts(fit))
    fits = {MAIN: fit, **refits, **(others or {}), **_rival_fits(fit)}
    changed = other_assumptions(fit.study, fit.model) if isinstance(fit.model, Model) else {}
    models: Alternatives = {
        name: (fit.study, model) for name, model in changed.items() if name not in fits
    }
    definitions = {name: (study, fit.model) for name, study in other_definitions(fit.study).items()}
    fits |= _refit(fit, definitions | models)
    table = side_by_side(fits, strategy, draws, short=fits.keys() - {MAIN, *(others or {})})
    return _naming_rivals_left_out(fit, table)


def _headlines_of(fit: Fit, strategy: Strategy | None, draws: int) -> dict:
    return headlines(fit, strategy, draws).assign(log_likelihood=fit.maximum()[0]).to_dict("list")


def _headlines_under(
    study: Study, model: Model, strategy: Strategy | None, draws: int, sampling: dict
) -> dict:
    return _headlines_of(quiet_fit(study, model, **sampling), strategy, draws)


def _profile(
    fit: Fit,
    column: str,
    models: Mapping[float, Model],
    strategy: Strategy | None,
    draws: int,
    batch: Batch | None,
    steps: float,
) -> pd.DataFrame:
    """The headlines under each of `models`, whose keys go in `column`. Each takes about `steps`."""
    sampling = _short_run(fit)
    # Every other draw is used, and those are as good as independent. One chain tunes only once.
    few = min(draws, _PROFILE_DRAWS)
    length = 2 * min(max(few, 10), sampling["draws"])
    sampling |= {"chains": 1, "draws": length, "warmup": 100}
    tasks = {
        value: partial(_headlines_under, fit.study, model, strategy, few, sampling)
        for value, model in models.items()
        if model != fit.model
    }
    batch = batch or Batch.default()
    refitted = batch.run(list(tasks.values()), f"Fitting each {column}", light=steps < _FEW_STEPS)
    results = dict(zip(tasks, refitted, strict=True))
    for value in models.keys() - tasks.keys():
        results[value] = _headlines_of(fit, strategy, draws)
    table = frames.stack(column, {value: pd.DataFrame(results[value]) for value in models})
    table["behind"] = 2 * (table["log_likelihood"].max() - table["log_likelihood"])
    return fit.study.label(table)


def shared_exposure_profile(
    fit: Fit,
    strategy: Strategy | None = None,
    sigmas: Sequence[float] = (0, 0.25, 0.5, 0.75, 1),
    *,
    draws: int = 1000,
    batch: Batch | None = None,
) -> pd.DataFrame:
    """The headline results if some households meet more infection outside than others.

    Such households have clusters of cases with no transmission at home, and final sizes can hardly
    tell the two apart. So this refits with σ, the spread of that exposure, held at each of several
    values. The default model's dates and superspreading are left out of those fits.

    Parameters
    ----------
    fit : Fit
        A fit of a ``Model`` that has a community hazard.
    strategy : Strategy, optional
        A vaccination strategy, whose fall in risk is added to the headline results.
    sigmas : list of float
        Two or more values of σ, from 0 to 3. It is the standard deviation between households of the
        log of the community hazard.
    draws : int
        How many posterior draws to use, at most. A refit uses up to 100.
    batch : Batch, optional
        Where to run the work. By default, on this computer's cores.

    Returns
    -------
    pandas.DataFrame
        A row for each ``sigma`` and ``result``, with its ``median``, ``lower`` and ``upper``, as in
        ``headline_results``. ``log_likelihood`` is the maximum at that σ, and ``behind`` the
        deviance there less that of the best σ. Under 3.84, the data cannot rule a value out.

    Examples
    --------
    >>> profile = hhlib.shared_exposure_profile(fit, children, sigmas=[0, 0.5])
    >>> hhlib.findings.shared_exposure(profile)
    """
    if not isinstance(fit.model, Model) or fit.design.closed:
        raise NotApplicable("shared exposure needs a covariate model with a community hazard.")
    values = sorted({check_number(sigma, "Each of sigmas", 0, 3) for sigma in sigmas})
    fit.require(figures.SHARE)
    model = default.coarser(fit.study, fit.model, "it is not tried together with shared exposure")
    likelihood = fit.likelihood if model == fit.model else likelihood_of(fit.study, model)
    steps = likelihood.steps / len(fit.design.nodes[0])
    if len(values) < 2 or steps > _MOST_STEPS:
        reason = "it needs two values of σ" if len(values) < 2 else "it would take too long here"
        raise NotApplicable(f"{reason}. Fit Model(shared_exposure=...) to try one value.")
    models = {sigma: adapt(fit.study, model, shared_exposure=sigma) for sigma in values}
    table = _profile(fit, "sigma", models, strategy, draws, batch, steps)
    return About.from_fit(fit).attach(table.assign(**{KIND: "shared exposure"}))


def superspreading_profile(
    fit: Fit,
    strategy: Strategy | None = None,
    dispersions: Sequence[float] = (2, 0.5, 0.2),
    *,
    draws: int = 1000,
    batch: Batch | None = None,
) -> pd.DataFrame:
    """The headline results with the dispersion k held at each value, and how well each fits.

    Most studies cannot tell how much cases differ in infectiousness. This shows whether it matters.

    Parameters
    ----------
    fit : Fit
        A fit of a ``Model`` to final outcomes.
    strategy : Strategy, optional
        A vaccination strategy, whose fall in risk is added to the headline results.
    dispersions : list of float
        Values of k, of which a smaller is more superspreading. Cases that are all alike, for which
        k is infinite, are always tried too.
    draws : int
        How many posterior draws to use, at most. A refit uses up to 100.
    batch : Batch, optional
        Where to run the work. By default, on this computer's cores.

    Returns
    -------
    pandas.DataFrame
        A row for each ``dispersion`` and ``result``, with its ``median``, ``lower`` and ``upper``,
        as in ``headline_results``. ``behind`` is the deviance at the maximum, less that of the best
        k. Under 3.84, the data cannot rule a value out.

    Examples
    --------
    >>> profile = hhlib.superspreading_profile(fit, children, dispersions=[0.5])
    >>> hhlib.findings.superspreading_profile(profile)
    """
    if not isinstance(fit.model, Model) or fit.design.outcome.dated:
        raise NotApplicable("superspreading is tried on a covariate model of final outcomes.")
    fit.require(figures.TRANSMISSION)
    values = {check_number(k, "Each of dispersions", LEAST) for k in dispersions if k != np.inf}
    if not values:
        raise NotApplicable("it needs a value of k. Give dispersions such as [2, 0.5, 0.2].")
    models = {
        k: adapt(fit.study, fit.model, superspreading=k)
        for k in sorted(values | {np.inf}, reverse=True)
    }
    varied = models[min(values)]
    most_steps = _MOST_STEPS * len(fit.design.nodes[0])
    try:
        # Planning a likelihood of millions of steps would itself be slow.
        steps = sum(superspreading_terms(Observations(fit.study, varied)))
        if steps <= most_steps:
            steps = likelihood_of(fit.study, varied).steps
    except InputError as error:
        raise NotApplicable(f"superspreading cannot be tried here. {error}") from None
    if steps > most_steps:
        raise NotApplicable("it would take too long here. Fit Model(superspreading=True) instead.")
    table = _profile(fit, "dispersion", models, strategy, draws, batch, steps)
    return About.from_fit(fit).attach(table.assign(**{KIND: "superspreading"}))
