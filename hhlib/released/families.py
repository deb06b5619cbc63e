"""What the family notebooks of release 0.1.0 call. Each namespace was a module of that name."""

from types import SimpleNamespace
from typing import Any

import pandas as pd
from IPython.display import display

from hhlib import findings, plot, tables
from hhlib.analysis.patterns import common_final_sizes
from hhlib.findings.families import added_at_home, clustering_sentence
from hhlib.papers.scoring import scores
from hhlib.vaccination.families import risks_by_family


def _risks(run: Any, introduced: bool) -> pd.DataFrame:
    alone = introduced and all(sum(members.values()) < 2 for members in run.families.values())
    return pd.DataFrame() if alone else risks_by_family(run.fit, run.families, introduced)


def _show_selection(run: Any, table: pd.DataFrame) -> None:
    run.page.finding(findings.selection(table))
    display(tables.selection(table))


family_words = SimpleNamespace(
    show_selection=_show_selection,
    contact_matrices=lambda run, table: tables.contacts(table),
    risks=_risks,
    risk_finding=added_at_home,
    introduction_finding=lambda run, *_: findings.family_risks(
        run.fit, run.families, introduced=True
    ),
    growing_families=lambda run: tables.contact_risks(run.fit, run.families),
    scaling_finding=lambda run: findings.scaling(run.fit),
    show_variants=lambda page, table, name: display(
        plot.variants(table), tables.variants(table, name=name)
    ),
    stability=findings.variants,
    pattern_finding=findings.patterns,
    final_sizes=common_final_sizes,
    clustering_finding=clustering_sentence,
)
matsumoto = SimpleNamespace(
    selection=lambda run, table: scores(run.settings.paper, "selection", table),
    estimates=lambda run: scores(run.settings.paper, "estimates", run.fit),
    sensitivity=lambda run, table: scores(run.settings.paper, "sensitivity", table),
    fit=lambda run, patterns: scores(run.settings.paper, "patterns", patterns),
)
