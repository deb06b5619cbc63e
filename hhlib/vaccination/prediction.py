"""Exact posterior predictions: risks, relative risks and the share of infection at home."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from hhlib import wording
from hhlib.data.study import Study
from hhlib.display import present, side_by_side
from hhlib.errors import FitWarning, InputError, as_list, suggest
from hhlib.inference.result import Fit
from hhlib.models.design import Design
from hhlib.models.roster import flag
from hhlib.vaccination.campaign import Campaign
from hhlib.vaccination.groups import GROUPS, Shape
from hhlib.vaccination.strategy import Strategy
from hhlib.wording import pick

SOURCES = ("community", "household", "total")
MEASURES = (
    "risk without",
    "risk with",
    "relative risk",
    "direct",
    "indirect",
    "averted per 100 doses",
)
INTERVAL = ["median", "lower", "upper", "mean"]
#: The share of inconclusive infections that each rule gives to the household.
INCONCLUSIVE = {"half": 0.5, "community": 0.0, "household": 1.0}

_campaigns: WeakKeyDictionary[Fit, dict[tuple, Campaign]] = WeakKeyDictionary()


def campaign_for(fit: Fit, shape: Shape, by: str | None) -> Campaign:
    """Laying households out costs more than a small prediction, so the last few are kept."""
    kept = _campaigns.setdefault(fit, {})
    campaign = kept.pop((shape, by), None) or Campaign(fit.study, fit.design, shape, by)
    kept[shape, by] = campaign
    if len(kept) > 8:
        del kept[next(iter(kept))]
    return campaign


def assign_sources(infections: np.ndarray, inconclusive: str) -> np.ndarray:
    """From (community, household, inconclusive) to `SOURCES`, on the last axis but one."""
    if not isinstance(inconclusive, str) or inconclusive not in INCONCLUSIVE:
        hint = suggest(inconclusive, INCONCLUSIVE)
        raise InputError(f"inconclusive cannot be {inconclusive!r}. {hint}")
    at_home = INCONCLUSIVE[inconclusive]
    return np.array([[1, 0, 1 - at_home], [0, 1, at_home], [1, 1, 1]]) @ infections


def intervals(draws: np.ndarray) -> np.ndarray:
    """The columns of `INTERVAL` in place of the last axis."""
    quantiles = np.moveaxis(np.quantile(draws, [0.5, 0.025, 0.975], axis=-1), 0, -1)
    return np.concatenate([quantiles, draws.mean(axis=-1, keepdims=True)], axis=-1)


def measure(campaign: Campaign, infections: np.ndarray, coverage: float) -> np.ndarray:
    """Value[level, group, source, measure, draw]; undefined where there is nothing to divide."""
    without, under, housemates_only = infections
    people = campaign.people[:, :, None, None]
    doses = coverage * campaign.offers[:, None, None, None]
    with np.errstate(all="ignore"):
        values = [
            without / people,
            under / people,
            under / without,
            under / housemates_only,
            housemates_only / without,
            100 * (without - under) / np.where((doses > 0) & (people > 0), doses, np.nan),
        ]
    return np.stack(values, axis=3)


def tidy(values: np.ndarray, axes: dict[str, Sequence]) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    with np.errstate(invalid="ignore"):
        table = pd.DataFrame(intervals(values).reshape(-1, len(INTERVAL)), index, INTERVAL)
    return table.dropna(subset="median").reset_index()


def among(study: Study) -> str:
    """Whom a predicted risk is among."""
    who = "contacts of index cases" if study.has("index_case") else "all members"
    return f"{who.removeprefix('all ')} who were not immune" if study.has("immune") else who


def randomised(study: Study) -> bool:
    """Whether the study has arms, and nobody was vaccinated outside one of them."""
    if not study.has("arm") or not study.has("vaccinated"):
        return False
    arms = study.people["arm"]
    return bool(arms.nunique() > 1 and arms[flag(study.people, "vaccinated")].nunique() == 1)


def unmodelled_vaccination(study: Study, design: Design) -> str:
    """A caution, if risks with no vaccination still hold the protection of the study's own."""
    if not study.has("vaccinated") or "vaccinated" in design.columns(study.people):
        return ""
    contacts = study.people["vaccinated"][~flag(study.people, "index_case")]
    fix = " Add vaccinated to the susceptibility formula for the risk with none."
    return (
        "Some people in the study were vaccinated, but the model has no term for it. So “risk "
        "without” is the risk with the study's own vaccination, and a strategy comes on top of "
        f"that.{fix * (contacts.nunique() > 1)}"
    )


def notes(fit: Fit, simulated: int) -> list[str]:
    """What a reader of any prediction from this fit should know."""
    study, found = fit.study, []
    if study.has("index_case"):
        found.append("An index case stays a case if vaccinated, and that dose is counted.")
    if study.has("immune"):
        found.append("The immune are offered the vaccine like anyone else, and their doses count.")
    if fit.design.one_introduction:
        found.append("Risks are for households into which, unvaccinated, one member brings it.")
    elif study.enrolled_by_case:
        found.append(
            "Risks are for all households like these, with or without a case. They rest on the "
            "community risk, which this design can barely estimate."
        )
    if simulated:
        found.append(
            f"{simulated:,} household{'s are' if simulated > 1 else ' is'} too large for the exact "
            "calculation, and simulated with a fixed seed."
        )
    return found


def with_levels(table: pd.DataFrame, by: str | None) -> pd.DataFrame:
    """The table with its levels first, under the name of their column; or without them."""
    levels = table.pop("level")
    if by:
        table.insert(0, f"{by}_" if by in table.columns else by, levels)
    return table


def as_strategies(given: Strategy | Sequence[Strategy]) -> list[Strategy]:
    strategies = as_list(given)
    if not strategies or not all(isinstance(each, Strategy) for each in strategies):
        raise InputError("This needs a Strategy, such as Strategy.all_children(efficacy=0.7).")
    return strategies


def about_vaccines(study: Study, undecided: Iterable[str], strategies: Sequence[Strategy]) -> dict:
    """The attrs from which a finding words what a table's strategies do."""
    return {
        "strategies": [asdict(each) for each in strategies],
        "randomised": randomised(study),
        "efficacy_undecided": any("vaccinated" in name for name in undecided),
    }


def _finish(table: pd.DataFrame, fit: Fit, by: str | None, simulated: int) -> pd.DataFrame:
    table = fit.study.label(with_levels(table, by).assign(among=among(fit.study)))
    table.attrs |= {"notes": notes(fit, simulated), "simulated_households": simulated}
    return table


def predict(
    fit: Fit,
    strategy: Strategy | Sequence[Strategy],
    by: str | None,
    draws: int,
    inconclusive: str | Sequence[str],
    scale: tuple[float, float] = (1.0, 1.0),
) -> pd.DataFrame:
    strategies, rules = as_strategies(strategy), as_list(inconclusive)

    tables, simulated = [], 0
    for each in strategies:
        campaign = campaign_for(fit, Shape.of(each, fit.design), by)
        tables.append(tabulate(campaign, fit.thinned(draws), each, rules, scale))
        simulated = max(simulated, campaign.simulated)
    table = _finish(pd.concat(tables, ignore_index=True), fit, by, simulated)
    cautions = list(filter(None, [unmodelled_vaccination(fit.study, fit.design)]))
    table.attrs |= {
        "cautions": fit.cautions + cautions,
        **about_vaccines(fit.study, fit.undecided, strategies),
    }
    for caution in cautions:
        warnings.warn(caution, FitWarning, stacklevel=3)
    return summarised(table)


def level_column(prediction: pd.DataFrame) -> str | None:
    """The column that a prediction is divided by, if any."""
    return None if prediction.columns[0] == "strategy" else str(prediction.columns[0])


def named_by_feedback(prediction: pd.DataFrame) -> pd.DataFrame:
    """A population's prediction, in which a strategy under each feedback has its own name."""
    # A study may have a column of that name too.
    if "feedback" not in prediction.attrs or "feedback" not in prediction.columns:
        return prediction
    ends = [f", feedback {value:g}" for value in prediction["feedback"]]
    return prediction.assign(strategy=prediction["strategy"] + ends)


def first_rule(prediction: pd.DataFrame) -> pd.DataFrame:
    """The rows under one rule for inconclusive infections."""
    rule = prediction["inconclusive"].head(1).tolist()
    return pick(named_by_feedback(prediction), inconclusive=rule)


def contacts(prediction: pd.DataFrame) -> list[str]:
    """The two groups that best divide the people in a prediction."""
    by_age = set(GROUPS[:2]) <= set(prediction["group"])
    return list(GROUPS[:2] if by_age else GROUPS[2:4])


def summarised(table: pd.DataFrame) -> pd.DataFrame:
    """The same rows, which show as the total risk for those offered the vaccine and the rest."""
    rows = pick(
        first_rule(table), source="total", group=list(GROUPS[2:4]), measure=list(MEASURES[:3])
    )
    keys = [level_column(table), "strategy", "group"]
    shown = side_by_side(
        rows,
        keys,
        "measure",
        lambda name: wording.ratio if name == "relative risk" else wording.percent,
    )
    caption = f"Risks among {', '.join(table['among'].unique())}: median and 95% interval"
    said = [*table.attrs["cautions"], *table.attrs["notes"]]
    whole = f"The full table has {len(table):,} rows, by group, source and measure."
    name = "predictions" + "_by_level" * bool(level_column(table))
    return present(table, name, caption, shown=shown, notes=[" ".join([*said, whole])])


def tabulate(
    campaign: Campaign,
    theta: np.ndarray,
    strategy: Strategy,
    rules: Sequence[str],
    scale: tuple[float, float],
) -> pd.DataFrame:
    """Every measure of one strategy, under each rule for inconclusive infections."""
    return measures(campaign, campaign.infections(theta, strategy, scale), strategy, rules)


def measures(
    campaign: Campaign, infections: np.ndarray, strategy: Strategy, rules: Sequence[str]
) -> pd.DataFrame:
    values = [
        measure(campaign, assign_sources(infections, rule), strategy.coverage) for rule in rules
    ]
    axes: dict = {"strategy": [strategy.label], "inconclusive": rules, "level": campaign.levels}
    return tidy(np.array(values), {**axes, "group": GROUPS, "source": SOURCES, "measure": MEASURES})


def as_observed(
    fit: Fit, by: str | None, draws: int, scale: tuple[float, float] = (1.0, 1.0)
) -> tuple[Campaign, np.ndarray]:
    """Expected[level, group, source, draw], with people vaccinated as they were in the study."""
    campaign = campaign_for(fit, Shape("observed"), by)
    return campaign, campaign.infections(fit.thinned(draws), Strategy.none(), scale)[0]


def _by_group(fit: Fit, by: str | None, campaign: Campaign, values: np.ndarray) -> pd.DataFrame:
    groups = {"everyone": "everyone", "child contacts": "children", "adult contacts": "adults"}
    values = values[:, [GROUPS.index(group) for group in groups]]
    table = tidy(values, {"level": campaign.levels, "group": list(groups.values())})
    return _finish(table, fit, by, campaign.simulated)


def household_share(fit: Fit, by: str | None, draws: int, inconclusive: str) -> pd.DataFrame:
    campaign, infections = as_observed(fit, by, draws)
    infections = assign_sources(infections, inconclusive)
    with np.errstate(invalid="ignore"):
        return _by_group(fit, by, campaign, infections[:, :, 1] / infections[:, :, 2])


def attack_rate(fit: Fit, by: str | None, draws: int) -> pd.DataFrame:
    campaign, infections = as_observed(fit, by, draws)
    with np.errstate(invalid="ignore"):
        return _by_group(fit, by, campaign, infections.sum(axis=2) / campaign.people[:, :, None])
