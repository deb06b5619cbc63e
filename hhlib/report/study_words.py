"""The study report's sentences and summary tables, computed from each run."""

from typing import Any

import pandas as pd

from hhlib import charts, wording
from hhlib.data.study import Study
from hhlib.models.priors import Parameter
from hhlib.report.fitted import FittedRun
from hhlib.report.study import StudyRun
from hhlib.vaccination.strategy import Strategy
from hhlib.wording import estimate, one, percent


def cohort(run: FittedRun) -> str:
    people = run.study.people
    contacts = people[~people["index_case"]] if run.study.has("index_case") else people
    known, index = contacts["infected"].dropna(), len(people) - len(contacts)
    apart = f"Apart from {index:,} index cases, of" if index else "Of"
    unknown = len(contacts) - len(known)
    return (
        f"The study has {len(people):,} people in {run.study.households:,} households. {apart} the "
        f"{len(known):,} whose status is known, {known.sum():,} were infected "
        f"({percent(known.astype(float).mean())})."
    ) + f" The other {unknown:,} stay in the analysis, with both possibilities summed." * bool(
        unknown
    )


def design(run: StudyRun) -> str:
    if run.study.has("index_case"):
        text = (
            "Index cases start infected: they can infect others, and are not themselves evidence."
        )
    elif run.study.enrolled_by_case:
        text = (
            "Households joined because someone was infected, so each one's probability is "
            "conditional on at least one observed case. Predictions are for all households like "
            "these, with or without a case."
        )
    else:
        text = "Households are taken to have been followed whether or not anyone was infected."
    if run.study.has("immune"):
        text += " Members who were immune at the start count only towards household size."
    if run.model.detection:
        text += " The sensitivity and specificity of the test are allowed for."
    return text


def priors(parameters: list[Parameter]) -> pd.DataFrame:
    scales = {"hazard": "hazard", "effect": "log hazard ratio"}
    return pd.DataFrame(
        {
            "parameter": p.label,
            "prior": str(p.prior),
            "prior is on the": scales.get(p.kind, "value"),
        }
        for p in parameters
    )


def _span(rows: pd.DataFrame) -> str:
    if len(rows) == 1:
        return estimate(rows.iloc[0])
    return f"{percent(rows['median'].min())} to {percent(rows['median'].max())} across strata"


def baseline_risks(summary: pd.DataFrame) -> str:
    outside, inside = (
        summary[summary["name"].str.startswith(f"{place}_probability")]
        for place in ("community", "household")
    )
    parts = [f"from the community is {_span(outside)}"] if len(outside) else []
    parts += [f"from one infected housemate is {_span(inside)}"] if len(inside) else []
    start = "In the reference group, the" if len(summary) > len(outside) + len(inside) else "The"
    return (
        f"{start} risk of infection {', and the risk '.join(parts)}."
        if parts
        else "Risks are fixed."
    )


def ratios(summary: pd.DataFrame) -> pd.DataFrame:
    return summary[summary["name"].str.match("susceptibility|infectivity|exposure")]


def effects(summary: pd.DataFrame) -> str:
    rows = ratios(summary)
    clear = rows[(rows["upper"] < 1) | (rows["lower"] > 1)]
    if clear.empty:
        return "No covariate has a clear effect: every interval for a hazard ratio includes 1."
    parts = []
    for role, group in clear.groupby(clear["parameter"].str.partition(": ")[0], sort=False):
        terms = [
            f"{wording.ratio(row['median'])} ({row['parameter'].partition(': ')[2]})"
            for row in group.head(8).to_dict("records")
        ]
        parts.append(f"{role} is {wording.listed(terms)}.")
    rest = len(rows) - len(clear)
    return " ".join(
        parts
    ) + f" {rest} other effect{'s are' if rest > 1 else ' is'} unclear." * bool(rest)


def reference_group(run: StudyRun) -> str:
    """Who has every term of the model at zero."""
    plain = {"adult": "child", "vaccinated": "unvaccinated", "titre": "titre under 1:10"}
    people, design = run.study.people, run.fit.design
    parts = []
    for column in design.columns(people).columns.difference(
        [*design.strata_columns, "size"], sort=False
    ):
        values, name = people[column].dropna(), column.replace("_", " ")
        if column in plain:
            parts.append(plain[column])
        elif pd.api.types.is_numeric_dtype(values):
            parts.append(f"{name} = {'no' if values.isin([0, 1]).all() else 0}")
        else:
            parts.append(f"{name} {values.sort_values().iloc[0]}")
    return f"The reference group: {'; '.join(parts)}." if parts else "Everyone is alike."


def action(strategy: Strategy) -> str:
    who = {"one_child": "one child in each household", "all_children": "all children"}
    details = strategy.label.removeprefix(f"{strategy.target}, ")
    return f"Vaccinating {who.get(strategy.who, f'those with {strategy.rule}')} ({details})"


def protection(strategy: Strategy, table: pd.DataFrame) -> str:
    """What a strategy does for those who are not offered the vaccine, and for those who are."""
    rows = table[(table["strategy"] == strategy.label) & (table["source"] == "total")]
    rows = rows[rows["measure"] == "relative risk"]
    others = "adults" if strategy.who == "all_children" else "everyone else"
    parts = [
        f"for {who} by {wording.reduction(one(rows, group=group))}"
        for group, who in [("not offered", others), ("offered", "those offered it")]
        if group in rows["group"].to_numpy()
    ]
    return (
        f"{action(strategy)} would lower the risk of infection {', and '.join(parts)}. "
        "This counts protection within the household only, not herd immunity."
    )


def size_effect(attack: pd.DataFrame, shares: pd.DataFrame, sizes: pd.Series) -> str:
    """Compares the smallest and largest sizes, above one, that at least 5% of people live in."""
    common = sizes.value_counts(normalize=True).loc[lambda share: share >= 0.05].index
    common = common[common > 1].intersection(shares["size"])
    if len(common) < 2:
        return "Nearly all households are of one size, so the effect of size cannot be seen."
    ends = [
        f"{percent(one(shares, size=size)['median'])} in households of {size}"
        for size in (common.min(), common.max())
    ]
    low, high = (percent(one(attack, size=size)["median"]) for size in (common.min(), common.max()))
    return (
        f"The share acquired at home is {ends[0]}, and {ends[1]}. "
        + f"A member's risk is {low} and {high} respectively."
    )


def readings(study: Study) -> pd.DataFrame:
    return pd.DataFrame(study.readings.items(), columns=["column", "read as"])


def household_share(run: StudyRun, share: pd.Series) -> str:
    whose = "contacts' infections" if run.study.has("index_case") else "infections"
    return f"The share of {whose} acquired at home is {estimate(share)}."


def risks(predictions: pd.DataFrame) -> pd.DataFrame:
    """The risk under each strategy, after that of the same people with no vaccination."""
    rows = pick(predictions, measure=["risk without", "risk with"])
    target = rows["strategy"].str.replace(r", [^,]* efficacy.*", "", regex=True)
    label = rows["strategy"].where(rows["measure"] == "risk with", target + ": before vaccination")
    return rows.assign(strategy=label).drop_duplicates(
        ["strategy", "inconclusive", "group", "source"]
    )


def show_household_shares(run: StudyRun, worlds: pd.DataFrame) -> None:
    rows = (
        pick(worlds, group="not offered", source="total", measure="relative risk")
        if len(worlds)
        else worlds
    )
    if rows.empty:
        run.page.leave_out("these households cannot reach the shares in the parameter file.")
        return
    near = rows.loc[(rows["share"] - 0.3).abs().idxmin()]
    run.page.finding(
        f"If {percent(near['share'])} of infections were acquired at home, the risk for those not "
        f"offered the vaccine would fall by {wording.reduction(near)}."
    )
    title = f"Those not offered the vaccine: {run.main_strategy.label}"
    labelled = rows.assign(label=[f"{percent(share)} acquired at home" for share in rows["share"]])
    run.page.chart(charts.intervals(labelled, "label", title, "Relative risk", reference=1))
    run.page.save(worlds, "household_share_scenarios")


def headline_results(run: StudyRun, fits: dict[str, Any]) -> pd.DataFrame:
    """The share at home and the indirect protection under each named fit."""
    rows, draws = [], min(run.settings.prediction.draws, 200)
    for name, fit in fits.items():
        results = {
            "Share acquired at home": one(fit.household_share(draws=draws), group="everyone")
        }
        if run.strategies:
            table = pick(
                fit.predict(run.main_strategy, draws=draws), source="total", measure="relative risk"
            )
            for row in pick(table, group="not offered").to_dict("records"):
                fall = {
                    "median": 1 - row["median"],
                    "lower": 1 - row["upper"],
                    "upper": 1 - row["lower"],
                }
                results["Fall in risk for the unvaccinated"] = fall
        for result, row in results.items():
            rows.append(
                {
                    "model": name,
                    "result": result,
                    **{k: row[k] for k in ("median", "lower", "upper")},
                }
            )
    return pd.DataFrame(rows)


def robustness(results: pd.DataFrame) -> str:
    parts = [
        f"the {str(name).lower()} runs from {percent(rows['median'].min())} "
        f"to {percent(rows['median'].max())}"
        for name, rows in results.groupby("result", sort=False)
    ]
    return f"Across {results['model'].nunique()} models, {', and '.join(parts)}."


def stack(column: str, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table.assign(**{column: name}) for name, table in tables.items()])


def pick(table: pd.DataFrame, **wanted: object) -> pd.DataFrame:
    """The rows of a tidy table with these values; a list means any of them."""
    for column, values in wanted.items():
        table = table[table[column].isin(values if isinstance(values, list) else [values])]
    return table
