"""Exact posterior predictions: risks, relative risks and the share of infection at home.

A `Campaign` gives the expected infections at each posterior draw. Here each measure is worked out
from them, draw by draw, and then summarised as a row of a table.
"""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from hhlib.data.columns import OF_INDEX, find_column, with_traits
from hhlib.data.household_columns import at_risk
from hhlib.data.study import Study
from hhlib.models.design import Design
from hhlib.models.formulas import LEVEL_LIMIT, quoted
from hhlib.models.patterns import flag
from hhlib.support import wording
from hhlib.support.cautions import (
    ATTACK_RATE,
    COMMUNITY,
    PREDICTIONS,
    SHARE,
    TRANSMISSION,
    Caution,
    Remedy,
)
from hhlib.support.errors import FitWarning, InputError, as_list, suggest
from hhlib.support.frames import DIVIDED_BY, KIND, About, pick, require
from hhlib.support.showing import shown_as, side_by_side, table_html, with_interval
from hhlib.vaccination.campaign import AS_FITTED, Campaign, Infections, Scale
from hhlib.vaccination.groups import ADULTS, CHILDREN, GROUPS, NOT_OFFERED, OFFERED, Scheme
from hhlib.vaccination.pairs import mean_probability
from hhlib.vaccination.strategy import STRATEGY_COLUMNS, Strategy, efficacy_among, with_strategies
from hhlib.vaccination.strategy import randomised as randomised

if TYPE_CHECKING:
    from hhlib.inference.result import Fit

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
#: The kinds of prediction: with the community hazard as fitted, rescaled, or responding.
IN_HOUSEHOLD = "household prediction"
AT_A_SHARE = "prediction at a given share"
IN_POPULATION = "population prediction"
#: The columns that a table or picture of a prediction needs.
COLUMNS = ("strategy", "inconclusive", "group", "source", "measure", "median", "lower", "upper")
#: The share of inconclusive infections that each rule gives to the household.
INCONCLUSIVE = {"half": 0.5, "community": 0.0, "household": 1.0}

_BY_AGE = [GROUPS[CHILDREN], GROUPS[ADULTS]]
_BY_OFFER = [GROUPS[OFFERED], GROUPS[NOT_OFFERED]]
_CAMPAIGNS_KEPT = 8

_campaigns: WeakKeyDictionary["Fit", dict[tuple, Campaign]] = WeakKeyDictionary()


class BySource(NamedTuple):
    """Expected infections from each of `SOURCES`."""

    community: np.ndarray
    household: np.ndarray
    total: np.ndarray


def check_modelled(study: Study, design: Design, by: str) -> None:
    """Refuse a column that the model ignores, whose groups would seem alike whatever happened."""
    people = with_traits(study.people, by)
    column = find_column(people, by, "by")
    if column.startswith(OF_INDEX) and column.removeprefix(OF_INDEX) in design.source_columns:
        return
    used = [c for c in design.columns(people) if c in people.columns and c != "follow_up"]
    if column in (*used, "size", "size_class", "index_case") or people[column].nunique() < 2:
        return
    for other in used:
        # An age group follows from age; but anything follows from a value that nobody shares.
        pairs = people[[other, column]].dropna().drop_duplicates()
        if 1 < len(pairs) <= len(people) / 4 and not pairs[other].duplicated().any():
            return
    text = (
        f"The model has no term for {column!r}, so it would give much the same figure for each of "
        "its values, whatever was observed. For the crude rates, use tables.attack_rates."
    )
    plain = [c for c in used if design.parameters_of(c, "susceptibility")]
    formula = " + ".join(map(quoted, [*plain, column]))
    remedy = Remedy("susceptibility", formula, "model", "For the model's")
    raise InputError.because(Caution("not in the model", text, column, [remedy]))


def campaign_for(fit: "Fit", scheme: Scheme, by: str | None) -> Campaign:
    """Laying households out costs more than a small prediction, so the last few are kept."""
    if scheme.who != "observed":
        fit.require(PREDICTIONS)
    kept = _campaigns.setdefault(fit, {})
    campaign = kept.pop((scheme, by), None) or _new_campaign(fit, scheme, by)
    kept[scheme, by] = campaign
    if len(kept) > _CAMPAIGNS_KEPT:
        del kept[next(iter(kept))]
    return campaign


def _new_campaign(fit: "Fit", scheme: Scheme, by: str | None) -> Campaign:
    """A refit can often take over the layout of another fit to the same study."""
    if by:
        check_modelled(fit.study, fit.design, by)
    for other, kept in list(_campaigns.items()):
        campaign = kept.get((scheme, by))
        if campaign and other.study is fit.study and campaign.suits(fit.study, fit.design):
            return campaign.for_design(fit.design)
    return Campaign(fit.study, fit.design, scheme, by)


def by_source(infections: np.ndarray, inconclusive: str) -> BySource:
    """Share out the inconclusive among infections[..., source, draw], by one of the rules."""
    if not isinstance(inconclusive, str) or inconclusive not in INCONCLUSIVE:
        hint = suggest(inconclusive, INCONCLUSIVE)
        raise InputError(f"inconclusive cannot be {inconclusive!r}. {hint}")
    outside, at_home, either = np.moveaxis(infections, -2, 0)
    share_at_home = INCONCLUSIVE[inconclusive]
    return BySource(
        community=outside + (1 - share_at_home) * either,
        household=at_home + share_at_home * either,
        total=outside + at_home + either,
    )


def assign_sources(infections: np.ndarray, inconclusive: str) -> np.ndarray:
    """`by_source` as one array, [..., source, draw]."""
    return np.stack(by_source(infections, inconclusive), axis=-2)


def intervals(draws: np.ndarray) -> np.ndarray:
    """The columns of `INTERVAL` in place of the last axis."""
    median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=-1)
    return np.stack([median, lower, upper, draws.mean(axis=-1)], axis=-1)


def _measures_by_draw(
    campaign: Campaign, infections: Infections, coverage: float, inconclusive: str
) -> np.ndarray:
    """Value[level, group, source, measure, draw]; undefined where there is nothing to divide."""
    without_vaccine = assign_sources(infections.without_vaccine, inconclusive)
    with_vaccine = assign_sources(infections.with_vaccine, inconclusive)
    housemates_only = assign_sources(infections.housemates_only, inconclusive)
    people = campaign.people[:, :, None, None]
    doses = coverage * campaign.offers[:, None, None, None]
    doses = np.where((doses > 0) & (people > 0), doses, np.nan)
    with np.errstate(all="ignore"):
        values = {
            "risk without": without_vaccine / people,
            "risk with": with_vaccine / people,
            "relative risk": with_vaccine / without_vaccine,
            "direct": with_vaccine / housemates_only,
            "indirect": housemates_only / without_vaccine,
            "averted per 100 doses": 100 * (without_vaccine - with_vaccine) / doses,
        }
    return np.stack([values[name] for name in MEASURES], axis=-2)


def tidy(values: np.ndarray, axes: dict[str, Sequence]) -> pd.DataFrame:
    """A row of `INTERVAL` for each combination of the `axes` at which the values are defined."""
    with np.errstate(invalid="ignore"):
        figures = intervals(values).reshape(-1, len(INTERVAL))
    medians = figures[:, INTERVAL.index("median")]
    kept = np.flatnonzero(~np.isnan(medians))
    places = np.unravel_index(kept, [len(labels) for labels in axes.values()])
    columns = {
        name: pd.Index(list(labels), tupleize_cols=False).take(place)
        for (name, labels), place in zip(axes.items(), places, strict=True)
    }
    return pd.DataFrame(columns | dict(zip(INTERVAL, figures[kept].T, strict=True)))


def among(study: Study, design: Design) -> str:
    """Whom a predicted risk is among."""
    who = "contacts of index cases" if study.has("index_case") else "members"
    conditions = [words for component in design.components for words in component.at_risk_words()]
    if conditions:
        return f"{who} who were {' and '.join(conditions)}"
    return who if study.has("index_case") else "all members"


def unmodelled_vaccination(study: Study, design: Design) -> list[Caution]:
    """A caution, if risks with no vaccination still hold the protection of the study's own."""
    if not study.has("vaccinated") or "vaccinated" in design.columns(study.people):
        return []
    text = (
        "Some people in the study were vaccinated, but the model has no term for it. So “risk "
        "without” is the risk with the study's own vaccination, and a strategy comes on top of "
        "that."
    )
    if study.people["vaccinated"][~flag(study.people, "index_case")].nunique() > 1:
        text += " Add vaccinated to the susceptibility formula for the risk with none."
    return [Caution("vaccination not modelled", text, "vaccinated")]


def notes(fit: "Fit", simulated: int) -> list[str]:
    """What a reader of any prediction from this fit should know."""
    study = fit.study
    found = []
    for component in fit.design.components:
        found += component.prediction_notes(fit.design)
    if simulated:
        homes = "household is" if study.count(simulated) == "1" else "households are"
        found.append(
            f"{study.count(simulated).capitalize()} {homes} too large for the exact "
            "calculation, and simulated with a fixed seed. That noise widens the intervals, most "
            "of all for a group that lives only in such households."
        )
    return found


def level_name(table: pd.DataFrame, by: str | None) -> str:
    """What the user's column is called in a result: its own name, unless the result uses that."""
    if not by:
        return ""
    taken = {*table.columns, "among", "data", KIND, DIVIDED_BY, *STRATEGY_COLUMNS} - {"level"}
    return f"{by}_" if by in taken else by


def with_levels(table: pd.DataFrame, by: str | None) -> pd.DataFrame:
    """The table with its levels first, under the name of their column; or without them."""
    name = level_name(table, by)
    levels = table.pop("level")
    if name:
        table.insert(0, name, levels)
    return table


def as_strategies(given: Strategy | Sequence[Strategy]) -> list[Strategy]:
    strategies = as_list(given)
    if not strategies or not all(isinstance(each, Strategy) for each in strategies):
        raise InputError("This needs a Strategy, such as Strategy.all_children(efficacy=0.7).")
    return strategies


def _without_small_groups(table: pd.DataFrame, study: Study, campaign: Campaign) -> pd.DataFrame:
    """The rows for each level's groups that are large enough to describe."""
    if not study.least_group:
        return table
    level = pd.Index(campaign.levels).get_indexer(table["level"])
    group = pd.Index(GROUPS).get_indexer(table["group"])
    return table[~study.is_too_few(campaign.people[level, group])].reset_index(drop=True)


def _finish(table: pd.DataFrame, fit: "Fit", by: str | None, simulated: int) -> pd.DataFrame:
    table = fit.study.label(with_levels(table, by).assign(among=among(fit.study, fit.design)))
    table.attrs["simulated_households"] = simulated
    return table


def rests_on_withheld(fit: "Fit", strategy: Strategy) -> bool:
    """Whether a strategy takes its efficacy from an estimate that is not given."""
    withheld = [name for name in fit.in_doubt if fit.withheld(name)]
    return strategy.efficacy is None and efficacy_among(fit.design, withheld)


def is_withheld(fit: "Fit", strategy: Strategy) -> bool:
    return bool(fit.withheld(PREDICTIONS)) or rests_on_withheld(fit, strategy)


def scale_sentence(scale: Scale) -> str:
    """The multipliers on transmission, unless both are 1."""
    sources = ("the hazard from the community", "transmission at home")
    parts = [
        f"{source} is {factor:g} times its estimate"
        for source, factor in zip(sources, scale, strict=True)
        if factor != 1
    ]
    return f"Here {' and '.join(parts)}." if parts else ""


def predict(
    fit: "Fit",
    strategy: Strategy | Sequence[Strategy],
    by: str | None,
    draws: int,
    inconclusive: str | Sequence[str],
    scale: Scale = AS_FITTED,
    note: str = "",
) -> pd.DataFrame:
    strategies = as_strategies(strategy)
    rules = as_list(inconclusive)

    tables = []
    simulated = 0
    for each in strategies:
        campaign = campaign_for(fit, Scheme.of(each, fit.design), by)
        rows = tabulate(campaign, fit.thinned(draws), each, rules, scale)
        if rests_on_withheld(fit, each):
            rows[INTERVAL] = np.nan
        tables.append(_without_small_groups(rows, fit.study, campaign) if by else rows)
        simulated = max(simulated, campaign.simulated)
    table = pd.concat(tables, ignore_index=True)
    levels = level_name(table, by)
    table = _finish(table, fit, by, simulated).assign(**{KIND: IN_HOUSEHOLD, DIVIDED_BY: levels})
    undecided = efficacy_among(fit.design, fit.in_doubt)
    table = with_strategies(table, strategies, fit.study, fit.design, undecided)
    cautions = unmodelled_vaccination(fit.study, fit.design)
    About.from_fit(fit, cautions, [*notes(fit, simulated), note]).attach(table)
    for caution in cautions:
        warnings.warn(caution, FitWarning, stacklevel=3)
    return summarised(table)


def level_column(result: pd.DataFrame) -> str | None:
    """The user's column that a result is divided by, if any."""
    if DIVIDED_BY not in result.columns:
        # As in a table that release 0.2.0 saved, where the levels come first.
        return None if result.columns[0] == "strategy" else str(result.columns[0])
    names = {"" if pd.isna(name) else name for name in result[DIVIDED_BY].unique()}
    if len(names) > 1:
        raise InputError("This table joins results with different `by`. Give one at a time.")
    name = str(names.pop()) if names else ""
    if name:
        require(result, [name], f"This takes a table with its levels of {name}")
    return name or None


def named_by_feedback(prediction: pd.DataFrame) -> pd.DataFrame:
    """A population's prediction, in which a strategy under each feedback has its own name."""
    in_population = KIND in prediction.columns and prediction[KIND].eq(IN_POPULATION).all()
    # A study may have a column of that name too.
    has_feedbacks = "feedback" in prediction.columns and level_column(prediction) != "feedback"
    if not (in_population and has_feedbacks):
        return prediction
    ends = [f", feedback {value:g}" for value in prediction["feedback"]]
    return prediction.assign(strategy=prediction["strategy"] + ends)


def one_rule(prediction: pd.DataFrame) -> pd.DataFrame:
    """The rows under one rule for inconclusive infections: "half", if the table has it."""
    rules = [rule for rule in INCONCLUSIVE if rule in set(prediction["inconclusive"])]
    return pick(named_by_feedback(prediction), inconclusive=rules[:1])


def contacts(prediction: pd.DataFrame) -> list[str]:
    """The two groups that best divide the people in a prediction."""
    has_ages = set(_BY_AGE) <= set(prediction["group"])
    return list(_BY_AGE if has_ages else _BY_OFFER)


def summarised(table: pd.DataFrame, assumption: str = "") -> pd.DataFrame:
    """The same rows, which show as the total risk for those offered the vaccine and the rest."""
    name = "predictions_by_level" if level_column(table) else "predictions"
    return shown_as(table, name, partial(_summary_html, assumption=assumption))


def tabulate(
    campaign: Campaign,
    theta: np.ndarray,
    strategy: Strategy,
    rules: Sequence[str],
    scale: Scale,
) -> pd.DataFrame:
    """Every measure of one strategy, under each rule for inconclusive infections."""
    return measures(campaign, campaign.infections(theta, strategy, scale), strategy, rules)


def measures(
    campaign: Campaign, infections: Infections, strategy: Strategy, rules: Sequence[str]
) -> pd.DataFrame:
    """`tabulate`, from the expected infections."""
    values = [_measures_by_draw(campaign, infections, strategy.coverage, rule) for rule in rules]
    axes: dict = {"strategy": [strategy.label], "inconclusive": rules, "level": campaign.levels}
    return tidy(np.array(values), {**axes, "group": GROUPS, "source": SOURCES, "measure": MEASURES})


def as_observed(
    fit: "Fit", by: str | None, draws: int, scale: Scale = AS_FITTED
) -> tuple[Campaign, np.ndarray]:
    """Expected[level, group, source, draw], with people vaccinated as they were in the study."""
    campaign = campaign_for(fit, Scheme("observed"), by)
    infections = campaign.infections(fit.thinned(draws), Strategy.none(), scale)
    return campaign, infections.without_vaccine


def _described(
    table: pd.DataFrame, fit: "Fit", by: str | None, figure: str, simulated: int = 0
) -> pd.DataFrame:
    """One figure's table, with the fit's cautions; and with no numbers, if it is withheld."""
    if fit.withheld(figure):
        table[INTERVAL] = np.nan
    return About.from_fit(fit, notes=notes(fit, simulated)).attach(
        _finish(table, fit, by, simulated)
    )


def _by_group(
    fit: "Fit", by: str | None, campaign: Campaign, values: np.ndarray, figure: str
) -> pd.DataFrame:
    groups = {"everyone": "everyone", "child contacts": "children", "adult contacts": "adults"}
    values = values[:, [GROUPS.index(group) for group in groups]]
    table = tidy(values, {"level": campaign.levels, "group": list(groups)})
    if by:
        table = _without_small_groups(table, fit.study, campaign)
    table["group"] = table["group"].map(groups)
    return _described(table, fit, by, figure, campaign.simulated)


def household_share(fit: "Fit", by: str | None, draws: int, inconclusive: str) -> pd.DataFrame:
    campaign, infections = as_observed(fit, by, draws)
    _, at_home, total = by_source(infections, inconclusive)
    with np.errstate(invalid="ignore"):
        return _by_group(fit, by, campaign, at_home / total, SHARE)


def attack_rate(fit: "Fit", by: str | None, draws: int) -> pd.DataFrame:
    campaign, infections = as_observed(fit, by, draws)
    with np.errstate(invalid="ignore"):
        risks = by_source(infections, "half").total / campaign.people[:, :, None]
    return _by_group(fit, by, campaign, risks, ATTACK_RATE)


def transmission_probability(fit: "Fit", by: str | None) -> pd.DataFrame:
    study = fit.study.with_traits(by)
    codes = np.zeros(len(study.people), dtype=np.int64)
    levels: list = [None]
    if by:
        check_modelled(study, fit.design, by)
        column = find_column(study.people, by, "by")
        modelled = fit.design.columns(study.people)
        values = (modelled if column in modelled else study.people)[column]
        if values.nunique() > LEVEL_LIMIT:
            raise InputError(f"by={by!r} has over {LEVEL_LIMIT} values. Group them first.")
        codes, found = pd.factorize(values, sort=True)
        levels = list(found)
    probability = mean_probability(fit, codes)
    people = np.bincount(codes[(codes >= 0) & at_risk(study)], minlength=len(levels))
    if by:
        probability[study.is_too_few(people)] = np.nan
    table = tidy(probability, {"level": levels})
    return _described(table, fit, by, TRANSMISSION)


def community_probability(fit: "Fit") -> pd.DataFrame:
    """The risk from outside for those at risk, on average: over the study, or on one day of it."""
    everyone = np.zeros(len(fit.study.people), dtype=np.int64)
    table = tidy(mean_probability(fit, everyone, at_home=False), {"level": [None]})
    return _described(table, fit, None, COMMUNITY)


def _style_of_measure(measure: str) -> wording.Style:
    return wording.ratio if measure == "relative risk" else wording.percent


def _summary_html(table: pd.DataFrame, assumption: str = "") -> str:
    """The total risk for those offered the vaccine, and for the rest."""
    risks = ["risk without", "risk with", "relative risk"]
    rows = pick(one_rule(table), source="total", group=_BY_OFFER, measure=risks)
    keys = [level_column(table), "strategy", "group"]
    shown = side_by_side(rows, keys, "measure", _style_of_measure)
    caption = with_interval(f"Risks among {', '.join(table['among'].unique())}")
    about = About.of(table, "predict")
    said = [text for text in [*about.cautions, *about.notes, assumption] if text]
    whole = f"The full table has {len(table):,} rows, by group, source and measure."
    return table_html(table, caption, shown=shown, notes=[" ".join([*said, whole])])
