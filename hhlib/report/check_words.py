"""Shows the checks of a fit: samplers, final sizes, recovery and model comparison."""

import pandas as pd

from hhlib import charts, wording
from hhlib.data.columns import level_name
from hhlib.report.fitted import FittedRun
from hhlib.report.page import Page
from hhlib.wording import percent, tenths, whole


def show_agreement(run: FittedRun, table: pd.DataFrame) -> None:
    table = table.rename(index=run.fit.labels).rename_axis("parameter").reset_index()
    gap, scarce = table["gap"].abs().max(), table["digraph_ess"].min()
    text = f"The largest gap between the two samplers is {tenths(gap)} standard errors."
    if scarce < 50:
        run.page.note(f"{text} The digraph chains are too short for that to mean much.")
    elif gap > 4:
        run.page.caution(f"{text} They disagree, so one of them has not converged.")
    else:
        run.page.finding(f"The papers' digraph sampler gives the same estimates. {text}")
    headings = {"exact_ess": "effective draws, exact", "digraph_ess": "effective draws, digraph"}
    styles = {"gap": tenths, **dict.fromkeys(headings.values(), whole)}
    caption = "Posterior medians by each sampler"
    run.page.table(table, "samplers", caption, styles, shown=table.rename(columns=headings))


def coverage(table: pd.DataFrame) -> str:
    inside, cells = table["inside"].sum(), len(table)
    # Whole counts make intervals cover somewhat more than 95%, so this bound is generous.
    poor = cells - inside > 0.05 * cells + 2 * (0.0475 * cells) ** 0.5
    verdict = "That points to a poor fit" if poor else "That is in keeping with a good fit"
    return f"{inside} of {cells} observed counts lie inside the model's 95% intervals. {verdict}."


def show_final_sizes(page: Page, table: pd.DataFrame, by: str | None, name: str) -> None:
    """Chart and table. Sizes that fewer than five households have are in the table only."""
    keys = [by, "members"] if by else ["members"]
    homes = table.groupby(keys, observed=True, dropna=False)["observed"].transform("sum")
    rows = table[homes >= min(5, homes.max())]
    prefix = "" if by in ("arm", None) else f"{by} "
    level = [wording.capital(f"{prefix}{level_name(v)}, ") for v in rows[by]] if by else ""
    rows = rows.assign(
        panel=pd.Series(level, rows.index, dtype="str") + rows["members"].astype(str) + " tested"
    )
    series = None
    if "expected_published" in rows.columns:
        theirs = {column: rows[f"{column}_published"] for column in ("expected", "lower", "upper")}
        both = [
            rows.assign(model="Expected by us"),
            rows.assign(model="Expected by the paper", **theirs),
        ]
        rows, series = pd.concat(both), "model"
    title = "Households by number infected: observed and expected"
    page.chart(
        charts.observed_expected(
            rows, "infected", title, "Number infected", panel="panel", model=series, columns=5
        )
    )
    shown = table.drop(columns=[c for c in table.columns if c.endswith("_published")])
    if series:
        shown["expected by the paper"] = table["expected_published"]
    shown = shown.rename(columns={"members": "tested", "lower": "2.5%", "upper": "97.5%"})
    styles = {"expected": tenths, "expected by the paper": tenths}
    page.table(table, name, "Observed and expected households", styles, shown=shown, folded=True)


def show_recovery(run: FittedRun, table: pd.DataFrame) -> None:
    page, studies = run.page.about_simulated(), table["studies"].iloc[0]
    page.finding(
        f"In {studies} studies like this one, the 95% intervals covered the truth "
        f"{percent(table['covered'].mean() / studies)} of the time: from {table['covered'].min()} "
        f"to {table['covered'].max()} studies, depending on the parameter."
    )
    if unconverged := table["unconverged"].max():
        page.note(f"At least {unconverged} of these short fits had an R-hat above 1.05.")
    table = table.rename(index=run.fit.labels).rename_axis("parameter").reset_index()
    headings = {
        "mean": "mean estimate",
        "bias_error": "standard error",
        "covered": f"covered, of {studies}",
    }
    shown = table.drop(columns=["studies", "unconverged"]).rename(columns=headings)
    styles = dict.fromkeys(["truth", "mean estimate", "bias", "standard error"], wording.fixed(3))
    page.table(table, "recovery", "Recovery of known values", styles, shown=shown)


def best_model(table: pd.DataFrame) -> str:
    clear = table["loo_excess"] > (2 * table["loo_excess_error"]).clip(lower=4)
    best = table["loo"].idxmin()
    close = [f"“{name}”" for name in table.index[~clear] if name != best]
    text = f"“{best}” best predicts a household that was left out."
    text += f" About as good: {wording.listed(close)}." if close else ""
    return text + f" Clearly worse: {clear.sum()} of the {len(table)} models."


def household_evidence(table: pd.DataFrame) -> str:
    row = table.loc["No household transmission"]
    behind = f"{tenths(row['loo_excess'])} (standard error {tenths(row['loo_excess_error'])})"
    if row["loo_excess"] > max(4, 2 * row["loo_excess_error"]):
        return f"Transmission at home is needed: without it, the deviance is worse by {behind}."
    return f"These data do not clearly need transmission at home: leaving it out costs {behind}."


def show_comparison(page: Page, table: pd.DataFrame, name: str) -> None:
    rows = table.reset_index()
    spread = 2 * rows["loo_excess_error"]
    drawn = rows.assign(
        median=rows["loo_excess"],
        lower=rows["loo_excess"] - spread,
        upper=rows["loo_excess"] + spread,
    )
    title, axis = "Distance behind the best model", "Left-out deviance, with two standard errors"
    page.chart(charts.intervals(drawn.sort_values("loo"), "model", title, axis, reference=0))
    shown = rows[["model", "parameters"]].assign(**{"exact DIC": rows["dic"]})
    for column, heading in [
        ("simulated_dic", "simulated DIC"),
        ("loo", "left-out deviance"),
        ("loo_excess", "behind the best"),
    ]:
        if column in rows.columns:
            shown[heading] = with_errors(rows, column)
    caption = "Lower is better; ± is one standard error"
    page.table(rows, name, caption, {"exact DIC": tenths}, shown=shown)
    if unreliable := rows["unreliable"].max():
        page.note(
            f"For up to {unreliable:,} households, the left-out deviance is only rough (Pareto "
            "shape above 0.7)."
        )
    if len(apart := rows["model"][~(rows["r_hat"] < 1.05)]):
        page.caution(f"R-hat is above 1.05 for these models: {wording.listed(apart)}.")


def with_errors(table: pd.DataFrame, column: str) -> list[str]:
    pairs = zip(table[column], table[f"{column}_error"], strict=True)
    return [f"{tenths(value)}\u00a0±\u00a0{tenths(error)}" for value, error in pairs]
