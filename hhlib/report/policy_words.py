"""The policy report's sentences, tables and charts."""

from collections.abc import Sequence

import pandas as pd

from hhlib import charts, wording
from hhlib.epidemic import Scenario, tables
from hhlib.report.page import Page
from hhlib.report.policy import LINKAGES, PolicyRun
from hhlib.report.study_words import pick, stack
from hhlib.wording import percent, tenths, whole

OUTCOMES = {"peak_day": "peak day", "peak": "peak (people)", "size": "size (person-days)"}
_PARAMETERS = {
    "household_size": "Household size",
    "exposed_stages": "Exposed stages, J",
    "infectious_stages": "Infectious stages, K",
    "beta": "Transmission per community contact, β",
    "contacts": "Community contacts a day",
    "tau": "Transmission from a housemate, τ, a day",
    "sigma": "Progression, σ, a day",
    "gamma": "Recovery, γ, a day",
    "detection": "Detection, ν, a day",
    "detected_infectiousness": "Infectiousness once detected, f",
    "fatality": "Share of cases who die",
    "npi_start": "Day on which distancing begins",
    "vaccine_start": "Day on which vaccination begins",
    "population": "Population",
    "days": "Days",
}


def parameters(run: PolicyRun) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "parameter": label,
            "base case": f"{getattr(run.base, name):,.10g}",
            "in the experiment": ", ".join(map(str, run.designs.get(name, ["the same"]))),
        }
        for name, label in _PARAMETERS.items()
    )


def show_examples(
    page: Page, scenarios: dict[str, Scenario], name: str, title: str
) -> pd.DataFrame:
    """The curves and outcomes of some named scenarios."""
    runs = {label: scenario.run() for label, scenario in scenarios.items()}
    curves = stack("model", {label: run.curves for label, run in runs.items()})
    page.chart(
        charts.lines(curves, "day", "prevalence", title, "Day", "People infectious", colour="model")
    )
    table = pd.DataFrame({label: run.summary() for label, run in runs.items()}).T.rename_axis(
        "model"
    )
    headings = {
        **OUTCOMES,
        "attack_rate": "attack rate",
        "deaths": "deaths",
        "household_share": "at home",
    }
    headings["peak_with_exposed"] = "peak, with exposed"
    shown = table[list(headings)].rename(columns=headings).reset_index()
    styles = {**dict.fromkeys(shown.columns, whole), "attack rate": percent, "at home": percent}
    page.table(table.reset_index(), name, title, styles, shown=shown)
    page.save(curves, f"{name}_curves")
    return table


def show_curves(
    run: PolicyRun, scenarios: Sequence[str], name: str, title: str, **changes: object
) -> None:
    curves = run.curves(scenarios, **changes)
    run.page.save(curves.drop(columns="panel"), name)
    rows = pd.concat([pick(curves, scenario=scenario) for scenario in scenarios])
    run.page.chart(
        charts.lines(
            rows,
            "day",
            "prevalence",
            title,
            "Day",
            "People infectious",
            colour="model",
            panel="panel",
            columns=2,
        )
    )


def _rounded(outcome: str, value: float) -> str:
    return tenths(value) if outcome == "peak_day" else whole(round(value, -2))


def show_means(run: PolicyRun, effects: bool, name: str, caption: str) -> None:
    table = stack("linkage", {each: tables.means(run.under(each), effects) for each in LINKAGES})
    for (linkage, size), rows in table.groupby(["linkage", "household_size"], sort=False):
        shown = rows[["scenario", "households"]].copy()
        for outcome, heading in OUTCOMES.items():
            pairs = zip(rows[outcome], rows[f"{outcome}_sd"], strict=True)
            shown[heading] = [
                f"{_rounded(outcome, m)} ({_rounded(outcome, sd)})" for m, sd in pairs
            ]
        title = f"{caption}, size {size}, {linkage} linkage: mean (SD)"
        run.page.table(rows, f"{name}_{linkage}_size_{size}", title, shown=shown, folded=True)


def _cell(row: dict, places: int) -> str:
    stars = "*" * sum(row["p"] < level for level in (0.1, 0.05, 0.01))
    style = wording.fixed(places)
    return f"{style(row['estimate'])}{stars} ({style(row['error'])})"


def show_calibration(run: PolicyRun) -> pd.DataFrame:
    fits = {
        each: tables.regress(tables.calibrations(run.under(each)), "excess") for each in LINKAGES
    }
    shown = {
        f"{each} linkage": [_cell(row, 3) for row in t.to_dict("records")]
        for each, t in fits.items()
    }
    caption = "How much larger β must be without households: estimate (standard error)"
    shown_table = pd.DataFrame({"term": fits["exact"]["term"], **shown})
    run.page.table(stack("linkage", fits), "calibration", caption, shown=shown_table)
    return fits["published"]


def show_regressions(run: PolicyRun, scenarios: Sequence[str], name: str) -> pd.DataFrame:
    table = tables.bias_regressions(run.results, scenarios)
    for i, ((scenario, linkage), rows) in enumerate(
        table.groupby(["scenario", "linkage"], sort=False)
    ):
        cells: dict[str, dict[str, str]] = {}
        for row in rows.to_dict("records"):
            heading = OUTCOMES[row["outcome"]] + ", with interactions" * row["interactions"]
            cells.setdefault(heading, {})[row["term"]] = _cell(
                row, int(row["outcome"] == "peak_day")
            )
        shown = pd.DataFrame(cells).rename_axis("term").reset_index()
        caption = f"Bias for {scenario.lower()}, {linkage} linkage: estimate (standard error)"
        run.page.table(rows, f"{name}_{i // 2 + 1}_{linkage}", caption, shown=shown, folded=True)
    return pick(table, linkage="published", interactions=False)


def show_bias(run: PolicyRun, scenarios: Sequence[str], name: str) -> None:
    """The bias in each outcome: its median and range over the designs."""
    gaps = pick(tables.biases(run.results), scenario=list(scenarios))
    run.page.save(gaps, name)
    gaps["series"] = gaps["linkage"] + ", size " + gaps["household_size"].astype(str)
    for outcome, heading in OUTCOMES.items():
        groups = gaps.groupby(["scenario", "series"], sort=False)[outcome]
        rows = groups.agg(median="median", lower="min", upper="max").reset_index()
        title, axis = (
            f"Bias in {heading}: median and range over designs",
            "Effect without households, less that with",
        )
        run.page.chart(
            charts.intervals(rows, "scenario", title, axis, colour="series", reference=0)
        )


def bias_finding(run: PolicyRun, scenario: str) -> str:
    """The mean effects under the exact linkage."""
    rows = pick(run.under("exact"), scenario=scenario).groupby("households")
    day, peak, size = (rows[f"{outcome}_effect"].mean() for outcome in OUTCOMES)
    return (
        f"{scenario}: with households, the peak comes {tenths(day[True])} days later, is "
        f"{_rounded('peak', -peak[True])} people lower, and {_rounded('size', -size[True])} "
        f"person-days are averted. A model without households says {tenths(day[False])} days, "
        f"{_rounded('peak', -peak[False])} and {_rounded('size', -size[False])}."
    )


def show_conclusions(run: PolicyRun) -> None:
    published, exact = (tables.conclusions(run.under(each)) for each in LINKAGES)
    claim = published.columns[0]
    table = published[[claim]].copy()
    for name, found in zip(LINKAGES, (published, exact), strict=True):
        verdict = found["holds"].map({True: "holds", False: "fails"})
        table[f"{name} linkage"] = verdict + " (" + found["evidence"].str.replace("-", "−") + ")"
    failed = "; and that it ".join(exact[claim][~exact["holds"]])
    run.page.finding(
        f"Of {len(table)} conclusions in the paper, {exact['holds'].sum()} hold under the "
        "exact linkage." + f" What fails: that a model without households {failed}." * bool(failed),
        headline=True,
    )
    run.page.table(table, "conclusions", "The paper's conclusions, with the mean bias behind each")
