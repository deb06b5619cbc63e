"""What a report leads with: the strategies that suit a study, and the headline results."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hhlib.data.study import Study
from hhlib.inference import fit_cautions
from hhlib.models.default import usual_covariates
from hhlib.models.design import BaseModel
from hhlib.support import cautions, frames
from hhlib.support.errors import as_list
from hhlib.support.frames import KIND, About
from hhlib.vaccination import prediction
from hhlib.vaccination.groups import EVERYONE, NOT_OFFERED, OFFERED, Scheme
from hhlib.vaccination.pairs import mean_probability
from hhlib.vaccination.strategy import ANYONE, Strategy, efficacy_among

if TYPE_CHECKING:
    from hhlib.inference.result import Fit

Efficacy = float | str | None


def usual_strategies(
    study: Study,
    model: BaseModel,
    who: Sequence[str] = ("one_child", "all_children"),
    groups: Sequence[str] = (),
    efficacy: Efficacy | Sequence[Efficacy] = None,
    **options: Any,
) -> list[Strategy]:
    """The vaccination strategies that a report tries for a study.

    A study that does not tell children from adults gets its ``groups`` alone, or else everyone.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    model : Model or ContactModel
        The model.
    who : list of {"one_child", "all_children"}
        Which children are offered the vaccine.
    groups : list of str
        Further groups, each as a rule such as ``"age >= 65"``.
    efficacy : float, "estimated" or a list of them, optional
        From 0 to 1. By default it is ``"estimated"`` where the data can give it, and otherwise 0.3,
        0.5 and 0.7.
    **options
        ``coverage``, ``infectiousness_efficacy`` and ``protection``, as for any ``Strategy``.

    Returns
    -------
    list of Strategy
        One for each of ``who``, each rule in ``groups``, and each efficacy.

    Examples
    --------
    >>> [strategy.label for strategy in hhlib.usual_strategies(study, model)]
    ['One child, estimated efficacy', 'All children, estimated efficacy']
    """
    if efficacy is None:
        design = model.design(study)
        estimable = (
            "vaccinated" in design.columns(study.people)
            # If only index cases were vaccinated, nothing is known of protection.
            and "vaccinated" in usual_covariates(study)
            and options.get("protection", "leaky") == "leaky"
        )
        doubts = [*fit_cautions.one_sided(study, design), *study.cautions]
        in_doubt = [name for caution in doubts for name in caution.figures]
        sparse = fit_cautions.scarcity(study) or efficacy_among(design, in_doubt)
        efficacy = "estimated" if estimable and not sparse else [0.3, 0.5, 0.7]
    who = as_list(who)
    groups = as_list(groups)
    targets = [
        *((name, None) for name in who if study.has_children),
        *(("group", rule) for rule in groups),
    ]
    return [
        Strategy(name, rule, None if each == "estimated" else each, **options)
        for name, rule in targets or [("group", ANYONE)]
        for each in as_list(efficacy)
    ]


TRANSMISSION = "Transmission probability"
SHARE = "Share acquired at home"
SECONDARY = "Secondary attack rate"
PROTECTION = "Fall in risk for those not offered the vaccine"
DIRECT = "Fall in risk for those offered it"
#: The draws to use of a short refit, whose figures are quoted nowhere else.
REFIT_DRAWS = 200
_FIGURES = {
    TRANSMISSION: cautions.TRANSMISSION,
    SHARE: cautions.SHARE,
    SECONDARY: cautions.ATTACK_RATE,
}


def headline_draws(fit: "Fit", strategy: Strategy | None, draws: int) -> dict[str, np.ndarray]:
    """Each headline that this study has, at some of the fit's draws."""
    campaign, infections = prediction.as_observed(fit, None, draws)
    _, at_home, total = prediction.by_source(infections[0, EVERYONE], "half")
    everyone = np.zeros(len(fit.study.people), dtype=np.int64)
    found = {TRANSMISSION: mean_probability(fit, everyone)[0]}
    with np.errstate(all="ignore"):
        if fit.study.has("index_case"):
            found[SECONDARY] = total / campaign.people[0, EVERYONE]
        found[SHARE] = at_home / total
        found = {name: found[name] for name in found if not fit.withheld(_FIGURES[name])}
        if strategy and not prediction.is_withheld(fit, strategy):
            campaign = prediction.campaign_for(fit, Scheme.of(strategy, fit.design), None)
            expected = campaign.infections(fit.thinned(draws), strategy, by_source=False)
            without = prediction.by_source(expected.without_vaccine[0], "half").total
            under = prediction.by_source(expected.with_vaccine[0], "half").total
            found[PROTECTION] = 1 - under[NOT_OFFERED] / without[NOT_OFFERED]
            found[DIRECT] = 1 - under[OFFERED] / without[OFFERED]
    return {name: values for name, values in found.items() if not np.isnan(values).any()}


def headlines(fit: "Fit", strategy: Strategy | None, draws: int = REFIT_DRAWS) -> pd.DataFrame:
    """A row for each headline, with its median and interval."""
    rows = [
        (name, *np.quantile(values, [0.5, 0.025, 0.975]))
        for name, values in headline_draws(fit, strategy, draws).items()
    ]
    return pd.DataFrame(rows, columns=["result", "median", "lower", "upper"])


def moved(fit: "Fit", mode: "Fit") -> list[str]:
    """The headlines that lie outside the fit's intervals at `mode`, a fit with a single draw.

    A vaccine of 70% efficacy for all children stands for whichever strategy the user has in mind.
    """
    strategy = Strategy.all_children(0.7) if fit.study.has_children else None
    ours = headlines(fit, strategy, 100)
    theirs = headline_draws(mode, strategy, 1)
    return [
        row["result"]
        for _, row in ours.iterrows()
        # The fall for the vaccinated mostly repeats the efficacy that was assumed.
        if row["result"] in theirs.keys() - {DIRECT}
        and not row["lower"] - 1e-3 <= theirs[row["result"]][0] <= row["upper"] + 1e-3
    ]


def differ(first: Any, second: Any) -> bool:
    """Whether two estimates of one quantity would be reported differently."""
    gap = abs(first["median"] - second["median"])
    width = min(row["upper"] - row["lower"] for row in (first, second))
    size = max(abs(first["median"]), abs(second["median"]))
    return bool(gap > 0.2 * width and gap > 0.15 * size and gap > 0.01)


def headline_results(
    fits: Mapping[str, "Fit"], strategy: Strategy | None = None, draws: int = 1000
) -> pd.DataFrame:
    """The main results of several fits, side by side.

    This is the way to compare fits whose likelihoods cannot be compared, such as one with onset
    dates and one without.

    Parameters
    ----------
    fits : dict
        Fits by name. The table carries the cautions of the first.
    strategy : Strategy, optional
        A vaccination strategy, whose fall in risk is added to the headline results.
    draws : int
        How many posterior draws to use, at most.

    Returns
    -------
    pandas.DataFrame
        A row for each ``model`` and ``result``. The results are the transmission probability and
        the share acquired at home; with index cases, the secondary attack rate; and with a
        strategy, the fall in risk for those offered the vaccine and for the rest. One that a fit
        withholds has no row.

        - ``median``, ``lower``, ``upper``: the result as a proportion, with its 95% CrI.
        - ``r_hat``: that fit's largest R-hat.
        - ``strategy``: the strategy in words.
        - ``dated``: whether the fit used onset dates.

    Examples
    --------
    >>> plain = hhlib.fit(timed_fit.study, hhlib.Model("adult"))
    >>> hhlib.headline_results({"With dates": timed_fit, "Without": plain})
    """
    return side_by_side(fits, strategy, draws)


def side_by_side(
    fits: Mapping[str, "Fit"], strategy: Strategy | None, draws: int, short: Collection[str] = ()
) -> pd.DataFrame:
    """`headline_results`, where the fits named in `short` are short refits."""
    tables = {}
    for name, fit in fits.items():
        rows = headlines(fit, strategy, min(draws, REFIT_DRAWS) if name in short else draws)
        tables[name] = rows.assign(r_hat=fit.summary()["r_hat"].max())
    first = next(iter(fits.values()))
    table = first.study.label(frames.stack("model", tables))
    table["strategy"] = strategy.label if strategy else ""
    table["dated"] = [fits[name].design.outcome.dated for name in table["model"]]
    table[KIND] = "headlines"
    # Fits with dates and without are to different data, and each has cautions of its own.
    unlike = [fit for fit in fits.values() if fit.design.outcome != first.design.outcome]
    others = [text for fit in unlike for text in fit.cautions if text not in first.cautions]
    return About.from_fit(first, others).attach(table)
