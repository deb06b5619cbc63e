"""How the results of the numerical folders look in a notebook and in a report.

Those folders make no HTML. Their objects reach this file through `support.shown`, at the moment
that they are shown.
"""

from collections.abc import Callable
from html import escape

import numpy as np
import pandas as pd

from hhlib.data.study import Study
from hhlib.display import wording
from hhlib.display.showing import bundle, side_by_side, table_html, with_interval
from hhlib.epidemic.outcomes import Epidemic
from hhlib.inference.result import Fit
from hhlib.population.results import NOT_SIZE_ALONE, mixing_by_age
from hhlib.support.compute import in_report
from hhlib.support.frames import KIND, About, pick
from hhlib.support.shown import Look
from hhlib.vaccination.groups import GROUPS
from hhlib.vaccination.prediction import MEASURES, level_column, one_rule

_OFFERED_AND_NOT = list(GROUPS[2:4])


def html_of(result: object) -> str:
    """The HTML of a `Study`, a `Fit` or an `Epidemic`."""
    if isinstance(result, Study):
        body = _study(result)
    elif isinstance(result, Fit):
        body = _fit(result)
    elif isinstance(result, Epidemic):
        body = _epidemic(result)
    else:
        raise TypeError(f"A {type(result).__name__} has no HTML.")
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _epidemic(epidemic: Epidemic) -> str:
    scenario = epidemic.scenario
    facts = {
        "Peak": f"{epidemic.peak:,.0f} people infectious, on day {epidemic.peak_day}",
        "Infected": f"{epidemic.attack_rate:.1%} of {scenario.population:,.0f} people",
        "Acquired at home": f"{epidemic.household_share:.0%} of infections",
        "Deaths": f"{epidemic.deaths:,.0f}",
    }
    if pd.isna(epidemic.peak):
        facts["Peak"] = "none"
    if epidemic.peak_note:
        facts["Note"] = epidemic.peak_note
    rows = "".join(f"<tr><th>{name}</th><td>{fact}</td></tr>" for name, fact in facts.items())
    return f"<b>An epidemic over {scenario.days:,} days</b><table>{rows}</table>"


def table_bundle(look: Look) -> tuple[dict, dict]:
    """What IPython shows of a table, and the note that a report reads beside it."""
    text = f"Table: {look.name}"
    if look.html:
        return bundle(look.html, text, table=look.name, **look.details)
    html = _TABLES[look.name](look.made_from, **look.details)
    return bundle(html, text, table=look.name)


def _study(study: Study) -> str:
    facts = study.describe().items()
    rows = "".join(f"<tr><th>{label}</th><td>{fact}</td></tr>" for label, fact in facts)
    notes = "".join(f"<p>{escape(study.veil(note))}</p>" for note in study.notes)
    cautions = "".join(f"<p><b>Caution.</b> {escape(text)}</p>" for text in study.cautions)
    return f"{cautions}<b>{escape(study.title)}</b><table>{rows}</table>{notes}"


def _fit(fit: Fit) -> str:
    formats = {"r_hat": "{:.3f}".format, "ess": "{:,.0f}".format}
    summary = fit._summary.rename(index=fit.labels)
    table = summary.to_html(float_format="{:.3g}".format, formatters=formats, border=0)
    alerts = "".join(f"<p><b>Warning.</b> {escape(text)}</p>" for text in fit.warnings)
    return f"<b>{escape(fit._heading())}</b>{alerts}{table}"


def _style_of_measure(measure: str) -> wording.Style:
    return wording.ratio if measure == "relative risk" else wording.percent


def _prediction(table: pd.DataFrame, assumption: str = "") -> str:
    """The total risk for those offered the vaccine, and for the rest."""
    rows = pick(one_rule(table), source="total", group=_OFFERED_AND_NOT, measure=list(MEASURES[:3]))
    keys = [level_column(table), "strategy", "group"]
    shown = side_by_side(rows, keys, "measure", _style_of_measure)
    caption = with_interval(f"Risks among {', '.join(table['among'].unique())}")
    about = About.of(table, "predict")
    said = [text for text in [*about.cautions, *about.notes, assumption] if text]
    whole = f"The full table has {len(table):,} rows, by group, source and measure."
    return table_html(table, caption, shown=shown, notes=[" ".join([*said, whole])])


def _by_feedback(
    table: pd.DataFrame,
    caption: str,
    rows: list[str],
    assortativity: float,
    *,
    style: wording.Style = wording.ratio,
    only: pd.DataFrame | None = None,
    note: str = "",
    folded: bool = False,
) -> str:
    """A population's estimates, of `only` some rows, with a column for each feedback."""
    notes = [note]
    # A report says these once, beside its answer.
    if not in_report():
        about = About.of(table, "Population")
        notes.append(" ".join([*about.cautions, *about.notes, mixing_by_age(assortativity)]))
    if only is None:
        only = table
    only = only.assign(feedback=[f"feedback {value:g}" for value in only["feedback"]])
    keys = [row for row in ["epidemic", *rows] if row in table.columns]
    shown = side_by_side(only, keys, "feedback", lambda _: style)
    return table_html(table, with_interval(caption), shown=shown, notes=notes, folded=folded)


def _herd_protection(table: pd.DataFrame, assortativity: float) -> str:
    only = pd.concat([pick(table, group=group) for group in _OFFERED_AND_NOT])
    rows = ["strategy", "group", "part"]
    return _by_feedback(table, "Relative risk", rows, assortativity, only=only)


def _reproduction_number(table: pd.DataFrame, assortativity: float) -> str:
    return _by_feedback(table, "Household reproduction number", ["strategy"], assortativity)


def _reproduction_by_size(table: pd.DataFrame, assortativity: float) -> str:
    caption = "Household reproduction number, if all were like the study's households of a size"
    return _by_feedback(table, caption, ["strategy", "size"], assortativity, note=NOT_SIZE_ALONE)


def _coverage(share: float) -> str:
    return wording.percent(share) if np.isfinite(share) else "none is enough"


def _critical_coverage(table: pd.DataFrame, assortativity: float) -> str:
    return _by_feedback(table, "Critical coverage", ["strategy"], assortativity, style=_coverage)


def _allocation(table: pd.DataFrame, assortativity: float, several_budgets: bool) -> str:
    caption = "Household reproduction number, by doses a person"
    rows = ["doses", "plan"] if several_budgets else ["doses", "plan", "vaccinate"]
    only = table.assign(doses=[f"{budget:g}" for budget in table["doses"]])
    return _by_feedback(table, caption, rows, assortativity, only=only, folded=several_budgets)


def _serial_interval(table: pd.DataFrame) -> str:
    styles = dict.fromkeys(["median", "lower", "upper"], wording.fine_percent)
    return table_html(table, "The serial interval", styles, folded=True)


def _attack_rate_by_day(table: pd.DataFrame, secondary: bool) -> str:
    caption = "The secondary attack rate by day" if secondary else "The attack rate by day"
    styles = dict.fromkeys(["median", "lower", "upper", "observed"], wording.fine_percent)
    shown = table.drop(columns=[KIND, "follow_up"])
    return table_html(table, caption, styles, shown=shown, folded=True)


def _onset_check(table: pd.DataFrame) -> str:
    shown = table.drop(columns=[KIND, "incubation"], errors="ignore")
    return table_html(table, "Observed and expected onsets", shown=shown, folded=True)


#: The HTML of each table that `support.shown.shown_as` names.
_TABLES: dict[str, Callable[..., str]] = {
    "predictions": _prediction,
    "predictions_by_level": _prediction,
    "herd_protection": _herd_protection,
    "reproduction_number": _reproduction_number,
    "reproduction_by_size": _reproduction_by_size,
    "critical_coverage": _critical_coverage,
    "allocation": _allocation,
    "serial_interval": _serial_interval,
    "attack_rate_by_day": _attack_rate_by_day,
    "onset_check": _onset_check,
}
