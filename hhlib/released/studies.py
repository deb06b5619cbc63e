"""What the study notebooks of release 0.1.0 call. Each namespace was a module of that name."""

from types import SimpleNamespace
from typing import Any

import pandas as pd
from IPython.display import display

import hhlib
from hhlib import findings, plot, tables
from hhlib.findings import checks, fits
from hhlib.findings.hazard_ratios import reference_group
from hhlib.findings.studies import design_sentences
from hhlib.papers.scoring import scores
from hhlib.support import frames
from hhlib.support.frames import pick
from hhlib.tables.fits import prior_rows
from hhlib.vaccination.headlines import headline_results
from hhlib.vaccination.strategy_columns import row_strategies


def _risks(predictions: pd.DataFrame) -> pd.DataFrame:
    rows = pick(predictions, measure=["risk without", "risk with"])
    before = [f"{each.target}: before vaccination" for each in row_strategies(rows)]
    rows = rows.assign(strategy=rows["strategy"].where(rows["measure"] == "risk with", before))
    return rows.drop_duplicates(["strategy", "inconclusive", "group", "source"])


def _show_household_shares(run: Any, worlds: pd.DataFrame) -> None:
    if "not offered" not in set(worlds.get("group", [])):
        run.page.leave_out("these households cannot reach the shares in the parameter file.")
        return
    run.page.finding(findings.protection(worlds))
    run.page.save(worlds, "household_share_scenarios")
    display(plot.protection(worlds))


def _published_table(run: Any) -> tuple[pd.DataFrame, list]:
    sampling = run.settings.sampling.model_dump(exclude_unset=True)
    both = hhlib.papers.published_counts(
        run.settings.paper, predictive_draws=run.settings.checks.predictive_draws, **sampling
    )
    return both, scores(run.settings.paper, "counts", both)


def _show(run: Any, finding: str, *rest: Any) -> None:
    run.page.finding(finding)
    display(*rest)


cohort = SimpleNamespace(
    characteristics=tables.cohort, serum_pairs=tables.sera, final_sizes=tables.final_sizes
)
study_words = SimpleNamespace(
    cohort=lambda run: findings.cohort(run.study).statement,
    design=lambda run: " ".join(design_sentences(run.model.design(run.study))),
    priors=prior_rows,
    baseline_risks=lambda summary: findings.risks(summary.fit),
    ratios=lambda summary: summary[
        summary["name"].str.match("susceptibility|infectivity|exposure")
    ],
    effects=lambda summary: findings.effects(summary.fit),
    reference_group=lambda run: reference_group(run.fit),
    protection=lambda strategy, table: findings.protection(table, strategy),
    size_effect=fits.size_sentence,
    readings=tables.readings,
    household_share=lambda run, share: findings.sources(
        run.fit, draws=run.settings.prediction.draws
    ),
    risks=_risks,
    show_household_shares=_show_household_shares,
    headline_results=lambda run, fitted: headline_results(
        fitted, run.main_strategy, min(run.settings.prediction.draws, 200)
    ),
    robustness=findings.sensitivity,
    stack=frames.stack,
    pick=pick,
)
check_words = SimpleNamespace(
    show_agreement=lambda run, table: _show(run, findings.samplers(table), tables.samplers(table)),
    coverage=findings.final_sizes,
    show_final_sizes=lambda page, table, by, name: display(
        plot.final_sizes(table), tables.final_sizes(table, name=name)
    ),
    show_recovery=lambda run, table: _show(run, findings.recovery(table), tables.recovery(table)),
    best_model=checks.best_model,
    household_evidence=checks.household_evidence,
    show_comparison=lambda page, table, name: display(
        plot.comparison(table), tables.comparison(table, name=name)
    ),
)
trial_words = SimpleNamespace(
    by_formula=lambda plan: hhlib.planned_power(
        **plan.model_dump(exclude={"blocks", "simulated_trials"})
    ),
    formula_finding=lambda plan, table: findings.power(table),
    model_finding=findings.power,
)
hong_kong = SimpleNamespace(
    cohort=lambda run: scores(run.settings.paper, "cohort", run.study),
    estimates=lambda run: scores(run.settings.paper, "estimates", run.fit),
    published_table=_published_table,
    recovery=lambda run, table: scores(run.settings.paper, "recovery", table),
    trial_power=lambda run: scores(run.settings.paper, "power"),
    household_share=lambda run, share: scores(
        run.settings.paper, "sources", run.fit, run.settings.prediction.draws
    ),
    protection=lambda run: scores(
        run.settings.paper, "protection", run.fit, run.settings.prediction.draws
    ),
)
