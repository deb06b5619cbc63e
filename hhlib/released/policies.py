"""What the policy notebooks of release 0.1.0 call. Each namespace was a module of that name."""

from types import SimpleNamespace
from typing import Any

import pandas as pd
from IPython.display import display

import hhlib
from hhlib import findings, plot
from hhlib.papers import policy
from hhlib.papers.scoring import scores


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    display(table)
    return table


def _show_examples(page: Any, scenarios: dict, name: str, title: str) -> pd.DataFrame:
    runs = {label: scenario.run() for label, scenario in scenarios.items()}
    display(plot.epidemic(runs))
    return _shown(hhlib.tables.epidemic(runs, name=name)).set_index("model")


def _show_curves(run: Any, scenarios: list[str], name: str, title: str, **changes: object) -> None:
    run.page.save(curves := run.curves(scenarios, **changes), name)
    chart = plot.epidemic(curves)
    chart.title["text"] = title
    display(chart)


def _show_conclusions(run: Any) -> None:
    run.page.finding(findings.conclusions(_shown(policy.conclusions(run.results))), headline=True)


def _paper(run: Any) -> str:
    """Only a run with the published settings is scored against the paper."""
    return "policy" if run.as_published else ""


tables = SimpleNamespace(published=policy.published, conclusions=policy.verdicts)
policy_words = SimpleNamespace(
    parameters=lambda run: hhlib.tables.scenario(run.base, run.designs),
    show_examples=_show_examples,
    show_curves=_show_curves,
    show_means=lambda run, effects, *_: display(
        hhlib.tables.outcomes(run.results, effects=effects)
    ),
    show_calibration=lambda run: _shown(hhlib.tables.calibration(run.results)),
    show_regressions=lambda run, scenarios, name: _shown(
        hhlib.tables.bias(run.results, scenarios, name=name)
    ),
    show_bias=lambda run, scenarios, name: display(plot.bias(run.results, scenarios)),
    bias_finding=lambda run, scenario: findings.bias(run.results, scenario),
    show_conclusions=_show_conclusions,
)
policy_scores = SimpleNamespace(
    means=lambda run: scores(_paper(run), "means", run.results),
    regressions=lambda run, ours: scores(_paper(run), "regressions", ours),
)
