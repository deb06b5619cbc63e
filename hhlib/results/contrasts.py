"""The same people compared under a fit: standardised risks, and a vaccine's effectiveness."""

from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.columns import OF_INDEX, Labels, group_name, level_name, own_label
from hhlib.results import charts, takes
from hhlib.results.charts.theme import Chart
from hhlib.support import wording
from hhlib.support.cautions import ATTACK_RATE, MODELLED, PREDICTIONS, bearing_on
from hhlib.support.errors import NotApplicable
from hhlib.support.frames import DIVIDED_BY, About, pick
from hhlib.support.showing import Finding, is_simulated, not_given, present
from hhlib.vaccination.contrasts import DIFFERENCE, RATIO, RATIO_OF_RATIOS, RISK

_SHARED = ("level", "median", "lower", "upper", "column", "reference", "interval", DIVIDED_BY)
_CONTRAST = (*_SHARED, "measure", "of")
_EFFECTIVENESS = (*_SHARED, "against", "scale")
_SET = {
    "contact": "each contact's own value is set, with the rest of the household as observed",
    "index": "the index case's value is set, with the contacts as observed",
    "both": "each contact's own value and the index case's are set together",
    "household": "the value is set for the whole household",
}
_AGAINST = {
    "infection": "against infection",
    "onward transmission": "against onward transmission",
    "both": "against both together",
}


def _points(difference: float) -> str:
    return wording.tenths(100 * difference)


def _whole_percent(share: float) -> str:
    return f"{wording.whole(100 * share)}%"


_STYLES = {RISK: wording.fine_percent, RATIO: wording.ratio, DIFFERENCE: _points}
_STYLES[RATIO_OF_RATIOS] = wording.ratio


def _first(table: pd.DataFrame, column: str) -> Any:
    return table[column].iloc[0]


def _credible(table: pd.DataFrame) -> str:
    return f"{100 * _first(table, 'interval'):g}% CrI"


def _estimate(row: Any, style: wording.Style, unit: str = "") -> str:
    ends = f"{100 * row['interval']:g}% CrI {style(row['lower'])} to {style(row['upper'])}"
    return f"{style(row['median'])}{unit} ({ends})"


def _name(table: pd.DataFrame, level: Any, labels: Labels) -> str:
    """One level, as a label."""
    column = _first(table, "column")
    of_index = column.startswith(OF_INDEX) or ("of" in table and _first(table, "of") == "index")
    if level_name(level) in ("yes", "no") and not isinstance(level, bool | np.bool_):
        level = level == "yes"
    name = own_label(labels, column, level)
    name = name or group_name(column.removeprefix(OF_INDEX), level, labels)
    return f"Index case: {_lower(name)}" if of_index else name


def _lower(label: str) -> str:
    """Without the capital that began it, unless that is an abbreviation's."""
    return label if label[1:2].isupper() else label[:1].lower() + label[1:]


def _subgroups(table: pd.DataFrame, labels: Labels) -> list[tuple[str, pd.DataFrame]]:
    """Each subgroup's label and rows. Without any there is one, with no label."""
    by = _first(table, DIVIDED_BY)
    if not by:
        return [("", table)]
    return [(group_name(by, value, labels), rows) for value, rows in table.groupby(by, sort=False)]


def _row_names(table: pd.DataFrame, labels: Labels) -> list[str]:
    by = _first(table, DIVIDED_BY)
    names = [_name(table, level, labels) for level in table["level"]]
    if not by:
        return names
    return [
        f"{group_name(by, v, labels)}: {_lower(n)}" for v, n in zip(table[by], names, strict=True)
    ]


def _why_not_given(about: About, what: str) -> str:
    caution = about.withholding(ATTACK_RATE) or about.withholding(PREDICTIONS)
    return not_given(what, caution) if caution else f"{what} is not given: see the cautions."


def _causal(table: pd.DataFrame) -> str:
    if _first(table, "randomised"):
        return "The assignment was randomised, so this is its effect."
    return "This is an effect only assuming no unmeasured confounding."


def trial_sentence(p_value: float, correlation: float) -> str:
    p = "p < 0.001" if p_value < 0.001 else f"p = {wording.number(p_value, 2)}"
    text = f"In a test across all arms, with households as clusters, {p}."
    if np.isnan(correlation):
        return text
    return f"{text} The intracluster correlation was {wording.ratio(correlation)}."


def _contrast_notes(contrast: pd.DataFrame) -> list[str]:
    standardised = (
        f"Risks are among {_first(contrast, 'among')}, standardised by the transmission model: "
        f"{_SET[_first(contrast, 'of')]}. {_causal(contrast)}"
    )
    return [standardised, *About.of(contrast, "fit.contrast").notes]


@takes(*_CONTRAST)
def contrast_table(contrast: pd.DataFrame, *, labels: Labels = None) -> pd.DataFrame:
    """Each level's standardised risk, with its ratio to the reference and its difference.

    Parameters
    ----------
    contrast : pandas.DataFrame
        A table from ``Fit.contrast``.
    labels : dict, optional
        Your names for columns and levels: ``{"arm": "Trial arm", "arm=hands": "Hand hygiene"}``.

    Returns
    -------
    pandas.DataFrame
        The same rows, which show with one line for each level.

    Examples
    --------
    >>> hhlib.tables.contrast(fit.contrast("vaccinated", draws=200))
    """
    headings = {RISK: "risk", RATIO: "risk ratio", DIFFERENCE: "risk difference, percentage points"}
    cells: dict[str, dict[str, str]] = {}
    for label, row in zip(_row_names(contrast, labels), contrast.to_dict("records"), strict=True):
        line = cells.setdefault(label, {"group": label})
        measure = row["measure"]
        line[headings.get(measure, measure)] = wording.compact(row, _STYLES[measure])
        if level_name(row["level"]) == row["reference"]:
            line |= {headings[RATIO]: "reference", headings[DIFFERENCE]: "reference"}
    notes = _contrast_notes(contrast)
    if "p_value" in contrast:
        notes.append(trial_sentence(_first(contrast, "p_value"), _first(contrast, "icc")))
    caption = f"Standardised risks of infection: posterior median ({_credible(contrast)})"
    name = f"contrast_{wording.slug(_first(contrast, 'column'))}_{_first(contrast, 'of')}"
    shown = pd.DataFrame(list(cells.values()))
    return present(contrast, name, caption, shown=shown, notes=[" ".join(notes)])


@takes(*_CONTRAST)
def contrast_chart(contrast: pd.DataFrame, *, labels: Labels = None) -> Chart:
    """Each level's standardised risk, with its interval.

    Parameters
    ----------
    contrast : pandas.DataFrame
        A table from ``Fit.contrast``.
    labels : dict, optional
        Your names for columns and levels: ``{"arm": "Trial arm", "arm=hands": "Hand hygiene"}``.

    Returns
    -------
    altair.Chart
        A point and an interval for each level, in each subgroup.

    Examples
    --------
    >>> hhlib.plot.contrast(fit.contrast("vaccinated", draws=200))
    """
    rows = pick(contrast, measure=RISK).dropna(subset="median")
    if rows.empty:
        raise NotApplicable(_why_not_given(About.of(contrast, "fit.contrast"), "The contrast"))
    rows = rows.assign(group=_row_names(rows, labels))
    axis = f"Risk among {_first(rows, 'among')}, with {_credible(rows)}"
    return charts.intervals(rows, "group", "Standardised risk of infection", axis, percent=True)


@takes(*_CONTRAST)
def contrast_finding(contrast: pd.DataFrame, *, labels: Labels = None) -> Finding:
    """Each level against the reference: the risks, their ratio and their difference.

    Parameters
    ----------
    contrast : pandas.DataFrame
        A table from ``Fit.contrast``.
    labels : dict, optional
        Your names for columns and levels: ``{"arm": "Trial arm", "arm=hands": "Hand hygiene"}``.

    Returns
    -------
    str
        A sentence for each comparison, with the fit's cautions.

    Examples
    --------
    >>> hhlib.findings.contrast(fit.contrast("vaccinated", draws=200))
    """
    about = About.of(contrast, "fit.contrast")
    reference = _lower(_name(contrast, _first(contrast, "reference"), labels))
    reference = reference.removeprefix("index case: ")
    parts = []
    for subgroup, rows in _subgroups(contrast, labels):
        risks = {level_name(r["level"]): r for r in pick(rows, measure=RISK).to_dict("records")}
        for ratio in pick(rows, measure=RATIO).to_dict("records"):
            compared = f"{_name(contrast, ratio['level'], labels)} against {reference}"
            if subgroup:
                compared += f" ({_lower(subgroup)})"
            if np.isnan(ratio["median"]):
                parts.append(_why_not_given(about, f"{compared}: the risk ratio"))
                continue
            figures = [f"risk ratio {_estimate(ratio, wording.ratio)}"]
            both = [risks.get(level_name(ratio["level"])), risks.get(ratio["reference"])]
            if all(both):
                said = " against ".join(wording.percent(risk["median"]) for risk in both if risk)
                figures.insert(0, f"risk {said}")
            for row in pick(rows, level=[ratio["level"]]).to_dict("records"):
                if row["measure"] == DIFFERENCE:
                    figures.append(f"difference {_estimate(row, _points, ' percentage points')}")
                elif row["measure"] == RATIO_OF_RATIOS:
                    first = _lower(_subgroups(contrast, labels)[0][0])
                    figures.append(
                        f"the ratio is {_estimate(row, wording.ratio)} times that for {first}"
                    )
            parts.append(f"{compared}: {'; '.join(figures)}.")
    if not parts:
        raise NotApplicable("this table has no risk ratio. Keep those rows when you filter it.")
    if "p_value" in contrast:
        parts.append(trial_sentence(_first(contrast, "p_value"), _first(contrast, "icc")))
    answer = " ".join(parts)
    return Finding(
        answer,
        bearing_on(about.cautions, MODELLED),
        _contrast_notes(contrast),
        is_simulated(contrast),
    )


def _term(effectiveness: pd.DataFrame) -> str:
    return "efficacy" if _first(effectiveness, "randomised") else "effectiveness"


def _effectiveness_notes(effectiveness: pd.DataFrame) -> list[str]:
    scales = (
        "Per contact is 1 − the hazard ratio. On the attack rate is 1 − the standardised risk "
        "ratio, which includes chains of infection and infection from the community. "
    )
    about = About.of(effectiveness, "fit.effectiveness")
    return [scales + _causal(effectiveness), *about.notes]


@takes(*_EFFECTIVENESS)
def effectiveness_table(effectiveness: pd.DataFrame, *, labels: Labels = None) -> pd.DataFrame:
    """A vaccine's effectiveness, per contact and on the attack rate side by side.

    Parameters
    ----------
    effectiveness : pandas.DataFrame
        A table from ``Fit.effectiveness``.
    labels : dict, optional
        Your names for columns and levels: ``{"arm": "Trial arm", "arm=hands": "Hand hygiene"}``.

    Returns
    -------
    pandas.DataFrame
        The same rows, which show with a column for each scale.

    Examples
    --------
    >>> hhlib.tables.effectiveness(fit.effectiveness(draws=200))
    """
    headings = {"per contact": "per contact", "attack rate": "on the attack rate"}
    cells: dict[tuple, dict[str, str]] = {}
    for label, row in zip(
        _row_names(effectiveness, labels), effectiveness.to_dict("records"), strict=True
    ):
        line = cells.setdefault(
            (label, row["against"]), {"group": label, "against": row["against"]}
        )
        line[headings[row["scale"]]] = wording.compact(row, _whole_percent)
    reference = _lower(_name(effectiveness, _first(effectiveness, "reference"), labels))
    caption = (
        f"Vaccine {_term(effectiveness)}, compared with {reference}: posterior median "
        f"({_credible(effectiveness)})"
    )
    shown = pd.DataFrame(list(cells.values()))
    notes = [" ".join(_effectiveness_notes(effectiveness))]
    return present(effectiveness, "effectiveness", caption, shown=shown, notes=notes)


@takes(*_EFFECTIVENESS)
def effectiveness_chart(effectiveness: pd.DataFrame, *, labels: Labels = None) -> Chart:
    """A vaccine's effectiveness against infection, against onward transmission, and both.

    Parameters
    ----------
    effectiveness : pandas.DataFrame
        A table from ``Fit.effectiveness``.
    labels : dict, optional
        Your names for columns and levels: ``{"arm": "Trial arm", "arm=hands": "Hand hygiene"}``.

    Returns
    -------
    altair.Chart
        Points and intervals, in a colour for each scale.

    Examples
    --------
    >>> hhlib.plot.effectiveness(fit.effectiveness(draws=200))
    """
    rows = effectiveness.dropna(subset="median")
    if rows.empty:
        raise NotApplicable("no effectiveness is given. The fit's cautions say why.")
    groups = _row_names(rows, labels)
    against = [_AGAINST[each] for each in rows["against"]]
    if len(set(groups)) == 1:
        names = list(map(wording.capital, against))
    else:
        names = [f"{group}, {words}" for group, words in zip(groups, against, strict=True)]
    scales = {"per contact": "Per contact", "attack rate": "On the attack rate"}
    rows = rows.assign(group=names, scale=rows["scale"].map(scales))
    title = f"Vaccine {_term(rows)}"
    axis = f"{wording.capital(_term(rows))}, with {_credible(rows)}"
    return charts.intervals(rows, "group", title, axis, colour="scale", percent=True, reference=0)


@takes(*_EFFECTIVENESS)
def effectiveness_finding(effectiveness: pd.DataFrame, *, labels: Labels = None) -> Finding:
    """A vaccine's effectiveness in words: per contact, and on the attack rate.

    Parameters
    ----------
    effectiveness : pandas.DataFrame
        A table from ``Fit.effectiveness``.
    labels : dict, optional
        Your names for columns and levels: ``{"arm": "Trial arm", "arm=hands": "Hand hygiene"}``.

    Returns
    -------
    str
        A sentence for each level and scale, with the fit's cautions.

    Examples
    --------
    >>> hhlib.findings.effectiveness(fit.effectiveness(draws=200))
    """
    about = About.of(effectiveness, "fit.effectiveness")
    reference = _lower(_name(effectiveness, _first(effectiveness, "reference"), labels))
    parts = []
    for subgroup, rows in _subgroups(effectiveness, labels):
        for level, of_level in rows.groupby("level", sort=False):
            opening = f"{_name(rows, level, labels)} against {reference}"
            if subgroup:
                opening += f" ({_lower(subgroup)})"
            said = {}
            for scale, given in of_level.dropna(subset="median").groupby("scale", sort=False):
                said[scale] = wording.listed(
                    f"{_estimate(row, _whole_percent)} {_AGAINST[row['against']]}"
                    for row in given.to_dict("records")
                )
            term = f"vaccine {_term(rows)}"
            if not said:
                parts.append(f"{opening}: {term} is not given. The cautions say why.")
            if "per contact" in said:
                parts.append(f"{opening}: {term} per contact was {said['per contact']}.")
            if "attack rate" in said:
                subject = (
                    "On the attack rate it"
                    if len(said) > 1
                    else f"{opening}: {term} on the attack rate"
                )
                parts.append(f"{subject} was {said['attack rate']}.")
    notes = _effectiveness_notes(effectiveness)
    return Finding(
        " ".join(parts), bearing_on(about.cautions, MODELLED), notes, is_simulated(effectiveness)
    )
