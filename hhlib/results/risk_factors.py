"""Risk factors by regression, as papers give them: a stacked table, a forest plot and sentences."""

from typing import Any

import numpy as np
import pandas as pd

from hhlib.analysis import regression
from hhlib.analysis.regression import ODDS_RATIO
from hhlib.data.columns import OF_INDEX, Labels, own_label
from hhlib.results import charts, takes
from hhlib.results.charts.theme import Chart
from hhlib.results.contrasts import trial_sentence
from hhlib.support import wording
from hhlib.support.errors import InputError, NotApplicable, suggest
from hhlib.support.frames import About
from hhlib.support.showing import Finding, is_simulated, present
from hhlib.vaccination.contrasts import DIFFERENCE, RATIO

_COLUMNS = ("factor", "level", "infected", "people", "rate", "crude", "adjusted", "measure")
_COLUMNS_OF_WORDS = ("reference", "factor_label", "level_label", "reference_label", "factors")
#: Sets a level in from its factor's heading.
INDENT = "\u2003"
_METHODS = {RATIO: "Poisson", ODDS_RATIO: "Logistic", DIFFERENCE: "Linear"}
_REASONS = {
    regression.NO_CASES: "nobody at that level was infected",
    regression.ALL_CASES: "everybody at that level was infected",
    regression.FEW_HOUSEHOLDS: "too few households have that level to give an interval",
    regression.COLLINEAR: "the other factors determine it, so leave one of them out",
    regression.NO_REFERENCE: "the reference level has too few cases, escapes or households",
    regression.SUPPRESSED: "it would give away a small count",
    regression.UNDATED_DOSES: "some doses may have come after infection",
}
_WHY_THEY_DIFFER = (
    "The model's figure compares the same people at each level and follows chains of infection, "
    "whereas the regression compares different people, whose households differ too."
)


def _about(risks: pd.DataFrame) -> About:
    if risks.empty:
        raise InputError("This table has no rows. Keep some when you filter it.")
    return About.of(risks, "hhlib.risk_factors")


def _first(risks: pd.DataFrame, column: str) -> Any:
    return risks[column].iloc[0]


def _by_factor(risks: pd.DataFrame, labels: Labels) -> list[tuple[str, list[dict]]]:
    """Each factor's heading and rows, with any of the user's names in place of those it has."""
    found = []
    for name, of_factor in risks.groupby("factor", sort=False):
        column = str(name)
        heading = _first(of_factor, "factor_label")
        if own_label(labels, column) or own_label(labels, column.removeprefix(OF_INDEX)):
            heading = regression.factor_label(column, labels)
        rows: list[dict] = of_factor.to_dict("records")
        for row in rows:
            for key in ("level", "reference"):
                row[f"{key}_label"] = own_label(labels, column, row[key]) or row[f"{key}_label"]
        found.append((heading, rows))
    return found


def _is_reference(row: dict) -> bool:
    return bool(row["level"] == row["reference"])


def _estimates_in(risks: pd.DataFrame) -> list[str]:
    """With one factor, there is nothing to adjust for."""
    names = ["crude", "adjusted"] if _first(risks, "factors") > 1 else ["crude"]
    return [*names, "model"] if "model" in risks and risks["model"].notna().any() else names


def _interval(name: str) -> str:
    return "95% CrI" if name == "model" else "95% CI"


def _points(difference: float) -> str:
    return wording.tenths(100 * difference)


def _ratio(ratio: float) -> str:
    return wording.ratio(ratio) if ratio >= 0.01 else wording.number(ratio, 1)


def _ends(row: dict, name: str) -> dict[str, float]:
    return {"median": row[name], "lower": row[f"{name}_lower"], "upper": row[f"{name}_upper"]}


def _cell(row: dict, name: str) -> str:
    if _is_reference(row):
        return "reference"
    if np.isnan(row[name]):
        return row.get(f"{name}_lacks") or "–"
    return wording.compact(_ends(row, name), _points if row["measure"] == DIFFERENCE else _ratio)


def _fraction(row: dict) -> str:
    return (
        f"{'–' if pd.isna(row['infected']) else wording.whole(row['infected'])}/{row['people']:,}"
    )


def _said(row: dict, name: str, measure: str) -> str:
    style, unit = (_points, " percentage points") if measure == DIFFERENCE else (_ratio, "")
    middle, lower, upper = map(style, _ends(row, name).values())
    return f"{measure} {middle}{unit} ({_interval(name)} {lower} to {upper})"


def _why_not(row: dict, name: str) -> str:
    lacks = row[f"{name}_lacks"]
    among = (
        "among complete cases, " if lacks not in (row["crude_lacks"], regression.COLLINEAR) else ""
    )
    return among + _REASONS[lacks]


def _notes(risks: pd.DataFrame, labels: Labels) -> list[str]:
    method = f"{_METHODS[_first(risks, 'measure')]} regression, with errors clustered by household."
    if _first(risks, "factors") > 1:
        method += " Each adjusted figure allows for all the other factors."
    assigned = [heading for heading, rows in _by_factor(risks, labels) if rows[0]["randomised"]]
    causal = [f"{heading} was randomised, so its figures are effects." for heading in assigned]
    if not risks["randomised"].all():
        subject = "The others" if assigned else "These"
        causal.append(
            f"{subject} are associations, and effects only assuming no unmeasured confounding."
        )
    model = [_WHY_THEY_DIFFER] if "model" in _estimates_in(risks) else []
    return [method, *_about(risks).notes, *causal, *model]


def _trial(row: dict) -> list[str]:
    has_test = row["randomised"] and pd.notna(row.get("p_value"))
    return [trial_sentence(row["p_value"], row["icc"])] if has_test else []


def _rate_name(risks: pd.DataFrame) -> str:
    return "secondary attack rate" if _first(risks, "among") == "contacts" else "attack rate"


def _title(risks: pd.DataFrame) -> str:
    among = " among household contacts" if _first(risks, "among") == "contacts" else ""
    subject = "Effect of the assigned arm on" if risks["randomised"].all() else "Risk factors for"
    return f"{subject} infection{among}"


@takes(*_COLUMNS, *_COLUMNS_OF_WORDS)
def risk_factors_table(risks: pd.DataFrame, *, labels: Labels = None) -> pd.DataFrame:
    """Counts, attack rates, and crude and adjusted ratios, under a heading for each factor.

    Parameters
    ----------
    risks : pandas.DataFrame
        A table from ``hhlib.risk_factors``.
    labels : dict, optional
        Your names for columns and levels: ``{"arm": "Trial arm", "arm=hands": "Hand hygiene"}``.

    Returns
    -------
    pandas.DataFrame
        The same rows, which show as a paper would print them.

    Examples
    --------
    >>> hhlib.tables.risk_factors(hhlib.risk_factors(study))
    """
    about = _about(risks)
    measure = _first(risks, "measure")
    unit = ", percentage points" if measure == DIFFERENCE else ""
    headings = {
        name: f"{name} {measure}{unit} ({_interval(name)})" for name in _estimates_in(risks)
    }
    lines = []
    remarks = []
    for heading, rows in _by_factor(risks, labels):
        lines.append({"factor": heading})
        for row in rows:
            line = {
                "factor": INDENT + wording.capital(row["level_label"]),
                "infected, n/N": _fraction(row),
                _rate_name(risks): wording.fine_percent(row["rate"]),
            }
            lines.append(line | {words: _cell(row, name) for name, words in headings.items()})
        for lacks in dict.fromkeys(
            row[f"{n}_lacks"] for row in rows for n in ("crude", "adjusted")
        ):
            if lacks:
                remarks.append(f"“{wording.capital(lacks)}”: no figure, as {_REASONS[lacks]}.")
        if "model" in headings and any(_cell(row, "model") == "–" for row in rows):
            remarks.append(
                "The model has a dash where it lacks the factor or withholds its effect, and for a "
                "measurement in bands."
            )
        remarks += _trial(rows[0])
    notes = [" ".join([*_notes(risks, labels), *dict.fromkeys(remarks)])]
    notes += [f"Caution: {caution}" for caution in Finding("", about.cautions).cautions]
    shown = pd.DataFrame(lines).fillna("")
    name = "risk_factors" if measure == RATIO else f"risk_factors_{wording.slug(measure)}"
    return present(risks, name, _title(risks), shown=shown, notes=notes)


@takes(*_COLUMNS, *_COLUMNS_OF_WORDS)
def risk_factors_chart(
    risks: pd.DataFrame, estimate: str | None = None, *, labels: Labels = None
) -> Chart:
    """A forest plot of risk factors, with headings, reference rows, counts and printed estimates.

    Parameters
    ----------
    risks : pandas.DataFrame
        A table from ``hhlib.risk_factors``.
    estimate : {"crude", "adjusted", "model"}, optional
        Which to draw. By default the adjusted one, with the model's beside it if there is a fit.
    labels : dict, optional
        Your names for columns and levels: ``{"arm": "Trial arm", "arm=hands": "Hand hygiene"}``.

    Returns
    -------
    altair.Chart
        A point and an interval for each level. Ratios are on a log axis.

    Examples
    --------
    >>> hhlib.plot.risk_factors(hhlib.risk_factors(study, ["age", "vaccinated", "size_class"]))
    """
    _about(risks)
    names = _estimates_in(risks)
    if estimate is not None and estimate not in names:
        raise InputError(f"This table has no estimate {estimate!r}. {suggest(estimate, names)}")
    if estimate is not None:
        names = [estimate]
    elif "adjusted" in names:
        names.remove("crude")
    if risks[names].isna().all(axis=None):
        raise NotApplicable("no level has a figure to draw. tables.risk_factors says why.")
    measure = _first(risks, "measure")
    scale = 100 if measure == DIFFERENCE else 1
    series = {name: f"{wording.capital(name)} ({_interval(name)})" for name in names}
    lines: list[dict] = []
    points = []
    for heading, rows in _by_factor(risks, labels):
        lines.append({"label": heading, "is_heading": True})
        for row in rows:
            for name, words in series.items():
                ends = {end: scale * value for end, value in _ends(row, name).items()}
                if not np.isnan(row[name]):
                    points.append({"line": len(lines), "series": words, **ends})
            counts = _fraction(row)
            if pd.notna(row["rate"]):
                counts += f" ({wording.fine_percent(row['rate'])})"
            line = {
                "label": wording.capital(row["level_label"]),
                "is_reference": _is_reference(row),
                "Infected, n/N": counts,
            }
            lines.append(line | {words: _cell(row, name) for name, words in series.items()})
    drawn = pd.DataFrame(points)
    drawn.attrs["simulated"] = is_simulated(risks)
    is_ratio = measure != DIFFERENCE
    axis = wording.capital(measure) + (" (log scale)" if is_ratio else ", percentage points")
    return charts.forest(
        lines, drawn, _title(risks), axis, ["Infected, n/N"], list(series.values()), log=is_ratio
    )


def _comparison(heading: str, row: dict, names: list[str]) -> str:
    """One level against its reference."""
    measure = row["measure"]
    compared = f"{row['level_label']} against {row['reference_label']}"
    if row["randomised"]:
        opening = f"Effect of {compared}"
    elif row["factor"] in ("adult", "vaccinated"):
        opening = wording.capital(compared)
    else:
        opening = f"{heading}, {compared}"
    figures = []
    if pd.notna(row["rate"]) and pd.notna(row["reference_rate"]):
        rates = [wording.percent(row[key]) for key in ("rate", "reference_rate")]
        figures.append(f"risk {rates[0]} against {rates[1]}")
    if np.isnan(row["crude"]):
        figures.append(f"no {measure} is given, as {_why_not(row, 'crude')}")
    elif row["randomised"]:
        figures += [_said(row, wording.slug(each), each) for each in (RATIO, DIFFERENCE)]
        if measure == ODDS_RATIO:
            figures.append(_said(row, "crude", measure))
    else:
        figures.append(f"crude {_said(row, 'crude', measure)}")
    if "adjusted" in names and not np.isnan(row["adjusted"]):
        figures.append(f"adjusted {_said(row, 'adjusted', measure)}")
    elif "adjusted" in names and not np.isnan(row["crude"]):
        figures.append(f"no adjusted {measure} is given, as {_why_not(row, 'adjusted')}")
    if "model" in names and not np.isnan(row["model"]):
        figures.append(f"from the transmission model, {_said(row, 'model', measure)}")
    return f"{opening}: {'; '.join(figures)}."


@takes(*_COLUMNS, *_COLUMNS_OF_WORDS)
def risk_factors_finding(risks: pd.DataFrame, *, labels: Labels = None) -> Finding:
    """Each level against its reference, in words. A randomised factor is worded as an effect.

    Parameters
    ----------
    risks : pandas.DataFrame
        A table from ``hhlib.risk_factors``. Filter it to speak of some factors only.
    labels : dict, optional
        Your names for columns and levels: ``{"arm": "Trial arm", "arm=hands": "Hand hygiene"}``.

    Returns
    -------
    str
        A sentence for each comparison, with the method and any cautions. A trial also has its test
        across arms, and the intracluster correlation.

    Examples
    --------
    >>> hhlib.findings.risk_factors(hhlib.risk_factors(study))
    """
    about = _about(risks)
    names = _estimates_in(risks)
    parts = []
    for heading, rows in _by_factor(risks, labels):
        if compared := [row for row in rows if not _is_reference(row)]:
            parts += [*(_comparison(heading, row, names) for row in compared), *_trial(rows[0])]
    if not parts:
        raise NotApplicable("this table has only reference levels. Keep the others too.")
    return Finding(" ".join(parts), about.cautions, _notes(risks, labels), is_simulated(risks))
