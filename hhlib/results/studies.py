"""A study before any fit: who took part, their sera, and how the file was read."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from textwrap import wrap

import pandas as pd

from hhlib.data.columns import (
    OF_INDEX,
    Columns,
    Labels,
    column_list,
    find_column,
    group_name,
    level_name,
    named_in,
    ordered_levels,
    own_label,
)
from hhlib.data.household_columns import filled_from_housemates, kind_of_setting, setting_columns
from hhlib.data.study import Study
from hhlib.models.patterns import flag
from hhlib.results import charts, takes
from hhlib.results.charts.theme import Chart
from hhlib.support import wording
from hhlib.support.compute import in_report
from hhlib.support.errors import InputError, NotApplicable
from hhlib.support.showing import Finding, present

_MOST_LEVELS = 8
_MOST_GROUPS = 30
_SKIPPED = re.compile(r"household|infected|size|adult|titre|simulated|hhlib_\w+|(titre|date)_\d+")
_WORDS = {
    "size": "people in the household",
    "size_class": "household size",
    "trial_child": "randomised child",
}


def splits(study: Study) -> list[str | None]:
    """The columns by which the papers divide a cohort, or [None] if the study has neither."""
    found = [c for c in ("arm", "epidemic") if study.has(c) and study.people[c].nunique() <= 12]
    return [*found] or [None]


def _column(study: Study, by: str | None) -> str | None:
    column = find_column(study.people, by, "by") if by else None
    if column and study.people[column].nunique() > _MOST_GROUPS:
        raise InputError(f"by={by!r} has over {_MOST_GROUPS} values. Group them first.")
    return column


def _groups(
    study: Study, people: pd.DataFrame, by: str | None, labels: Labels = None
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each group that is large enough to describe, and then everyone."""
    if by:
        for level, group in people.groupby(by, observed=True, dropna=False):
            if not study.is_too_few(len(group)):
                yield group_name(by, level, labels), group
    yield "overall", people


def _present(
    study: Study,
    table: pd.DataFrame,
    name: str,
    by: str | None,
    caption: str,
    more: str = "",
    labels: Labels = None,
) -> pd.DataFrame:
    name = f"{name}_{wording.slug(by or 'overall')}"
    if by:
        caption = f"{caption}, by {own_label(labels, by) or by}"
    note = study.suppression
    if note:
        note += " A dash hides such a count, or a figure that rests on few people."
        note += " A group that small is counted only in the overall figures."
    elif study.least_group and (by or table.isin(["–"]).any(axis=None)):
        note = (
            f"A group of fewer than {study.least_group} people counts only in the overall figures, "
            "and a dash stands for a figure that would rest on too few."
        )
    return present(table, name, caption, simulated=study.simulated, notes=[note, more])


def _share(study: Study, marks: pd.Series) -> str:
    known = marks.dropna()
    if not len(known) or study.is_too_few(len(known)):
        return "–"
    if study.is_small(known.sum()) or study.is_small(len(known) - known.sum()):
        return "–"
    return f"{known.sum():,.0f}/{len(known):,} ({wording.percent(known.mean())})"


def _count(study: Study, marks: pd.Series, of: int, column: str = "") -> str:
    count = marks.sum()
    # A zero would be false where the few who had the value were made unknown.
    emptied = count == 0 and column in study.withheld
    if emptied or not of:
        return "–"
    if study.is_small(count) or study.is_small(of - count) or study.is_too_few(of):
        return "–"
    return f"{count:,} ({wording.percent(count / of)})"


def _quartiles(study: Study, values: pd.Series, form: str = ",.4g") -> str:
    """In a report, a figure needs a group that may be described on each side of it."""
    if values.count() < 2 * study.least_group:
        return "–"
    middle, low, high = (f"{q:{form}}" for q in values.quantile([0.5, 0.25, 0.75]))
    if values.count() < 4 * study.least_group:
        return middle
    return f"{middle} ({low} to {high})"


def _characteristic(
    study: Study, column: str, values: pd.Series, labels: Labels, chosen: bool
) -> dict[str, str]:
    """One group's rows for one column. One that the user has `chosen` may have more levels."""
    name = own_label(labels, column) or wording.capital(
        _WORDS.get(column, column.replace("_", " "))
    )
    whole = study.people[column].dropna()
    size = len(values)
    # A site or an arm may be coded as a number.
    is_setting = chosen and kind_of_setting(column) is not None
    most_levels = _MOST_GROUPS if chosen else min(_MOST_LEVELS, len(whole) / 5)
    rows = {}
    if whole.empty and column in study.withheld:
        return {}
    if whole.isin([0, 1]).all():
        rows[own_label(labels, column, True) or name] = _count(study, values == 1, size, column)
    elif pd.api.types.is_numeric_dtype(whole) and not is_setting:
        rows[f"{name}: median (quartiles)"] = _quartiles(study, values)
    elif whole.nunique() <= most_levels:
        for level in ordered_levels(whole) if chosen else whole.drop_duplicates().sort_values():
            if not study.is_too_few((whole == level).sum()):
                words = own_label(labels, column, level) or level_name(level)
                rows[f"{name}: {words}"] = _count(study, values == level, size)
    elif chosen:
        raise InputError(
            f"rows names {column!r}, which has over {_MOST_GROUPS} values. Group them first."
        )
    else:
        return {}
    if len(whole) < len(study.people):
        gap = "missing or rare" if column in study.withheld else "missing"
        rows[f"{name}: {gap}"] = _count(study, values.isna(), size)
    return rows


def _at_risk(people: pd.DataFrame) -> pd.DataFrame:
    return people[~flag(people, "index_case") & ~flag(people, "immune")]


def _outcomes(study: Study, group: pd.DataFrame) -> dict[str, str]:
    """One group's rows on infection. Index cases and the immune have rows of their own."""
    infected = _at_risk(group)["infected"]
    unknown = _count(study, infected.isna(), len(infected))
    cases = _count(study, infected, infected.count())
    if not study.has("index_case") and not study.has("immune"):
        return {"Status unknown": unknown, "Infected, of those known": cases}
    who = "contacts at risk" if study.has("index_case") else "people at risk"
    at_risk = pd.Series(group.index.isin(infected.index))
    return {
        wording.capital(who): _count(study, at_risk, len(group)),
        f"Status unknown, of {who}": unknown,
        f"Infected, of {who} with known status": cases,
    }


def _participants(
    study: Study, group: pd.DataFrame, columns: list[str], labels: Labels, chosen: bool
) -> dict[str, str]:
    """One group's column of the table."""
    size = len(group)
    rows = {"Households": study.count(group["household"].nunique()), "People": study.count(size)}
    if "adult" in group.columns and not chosen:
        children = own_label(labels, "adult", False) or "Children"
        rows[children] = _count(study, ~group["adult"], size, "adult")
    for column in columns:
        if column == "infected":
            rows |= _outcomes(study, group)
        else:
            rows |= _characteristic(study, column, group[column], labels, chosen)
    if chosen:
        return rows
    for i, column in enumerate(rounds(study)):
        rows[f"Serum in round {i + 1}"] = _count(study, group[column].notna(), size)
    return rows | _outcomes(study, group)


@takes()
def cohort_table(
    study: Study,
    by: str | None = None,
    *,
    rows: Columns = None,
    labels: Labels = None,
    apart: bool | None = None,
) -> pd.DataFrame:
    """Who took part, by group. Columns of free text are left out, as they could identify people.

    After ``Study.suppressing``, so are the columns that nothing uses.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    by : str, optional
        A column with at most 30 values, such as ``"arm"``: figures for each, and overall. It may
        be a trait of the index case, such as ``"index_vaccinated"``.
    rows : list of str, optional
        The columns to describe, in order. Name ``"infected"`` for the rows on infection.
    labels : dict, optional
        Your names for columns and levels: ``{"arm": "Trial arm", "arm=hands": "Hand hygiene"}``.
    apart : bool, optional
        Whether index cases and contacts have separate columns. By default they do if you give
        ``rows`` and the study has index cases.

    Returns
    -------
    pandas.DataFrame
        As text, a row for each ``characteristic``, with a column for each group and one for
        ``overall``. Counts come with percentages, and measurements as medians with quartiles.
        Infections are among those at risk: index cases and the immune are counted apart.

    Examples
    --------
    >>> hhlib.tables.cohort(study, by="vaccinated")
    >>> contacts = hhlib.datasets.simulated_onsets()
    >>> hhlib.tables.cohort(contacts, rows=["adult", "infected"], labels={"adult": "Aged 18+"})
    """
    chosen = rows is not None
    names = column_list(rows, "rows")
    if apart is None:
        apart = chosen and study.has("index_case")
    if apart and not study.has("index_case"):
        raise NotApplicable("the study has no index cases to set apart. Leave out apart.")
    study = study.with_traits([by, names])
    if chosen or apart:
        study = replace(study, people=filled_from_housemates(study.people, setting_columns(study)))
    people = study.people
    by = _column(study, by)
    if chosen:
        columns = [find_column(people, name, "rows") for name in names]
    else:
        left_out = [by, "index_case"] if apart else [by]
        columns = [c for c in people.columns if c not in left_out and not _SKIPPED.fullmatch(c)]
    unused = [c for c in columns if {c, c.removeprefix(OF_INDEX)} & set(study.undescribed)]
    columns = [column for column in columns if column not in unused]
    index = flag(people, "index_case")
    roles = {"Index cases": people[index], "Contacts": people[~index]} if apart else {"": people}
    table = {}
    for role, members in roles.items():
        if role and study.is_too_few(len(members)):
            continue
        for heading, group in _groups(study, members, by, labels):
            if role:
                heading = f"{role}: {heading}" if by else role
            table[heading] = _participants(study, group, columns, labels, chosen)
            if role == "Index cases":
                table[heading] |= dict.fromkeys(
                    table[heading].keys() & _outcomes(study, group), "–"
                )
    whole = pd.DataFrame(table).rename_axis("characteristic").reset_index(allow_duplicates=True)
    more = ""
    if unused:
        how = "hhlib report --describe COLUMN" if in_report() else "suppressing(using=[COLUMN])"
        more = f"Columns that the analysis does not use are left out. To add one, use {how}."
    return _present(study, whole, "participants", by, "Participants", more, labels)


def rounds(study: Study) -> list[str]:
    return [column for column in study.people.columns if re.fullmatch(r"titre_\d+", column)]


def _ages(people: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    if "adult" in people.columns:
        yield "children", people[~people["adult"].fillna(True)]
        yield "adults", people[people["adult"].fillna(False)]
    yield "everyone", people


def _pairs(study: Study) -> Iterator[tuple[str, int, int, pd.DataFrame]]:
    """For each two rounds, the people of known status with those sera and none between."""
    people = study.people[study.people["infected"].notna()]
    present = people[rounds(study)].notna().to_numpy()
    count = present.shape[1]
    for first, second in [(i, i + gap) for gap in range(1, count) for i in range(count - gap)]:
        paired = (
            present[:, first] & present[:, second] & ~present[:, first + 1 : second].any(axis=1)
        )
        if paired.any():
            yield f"{first + 1} and {second + 1}", first + 1, second + 1, people[paired]


@takes()
def sera_table(study: Study, by: str | None = None) -> pd.DataFrame:
    """Who gave each pair of consecutive sera, and when: medians, with ranges.

    After ``Study.suppressing``, quartiles replace the ranges, whose ends are single people.

    Parameters
    ----------
    study : Study
        A study with two or more rounds of sera.
    by : str, optional
        A column with at most 30 values, such as ``"arm"``: figures for each, and overall.

    Returns
    -------
    pandas.DataFrame
        A row for each pair of ``rounds`` and each ``group``, with the number of ``pairs``. Where
        the study has them: the shares who were ``children`` and ``male``, the dates of the sera,
        and the ``days between``.

    Examples
    --------
    >>> sera = {"household": [1, 1, 2, 2], "before": [10, 10, 20, 5], "after": [80, 10, 20, 40]}
    >>> study = hhlib.read_study(pd.DataFrame(sera), titres=["before", "after"])
    >>> hhlib.tables.sera(study)
    """
    if len(rounds(study)) < 2:
        raise NotApplicable("the study has no rounds of sera.")
    rows = []
    by = _column(study, by)
    for name, first, second, paired in _pairs(study):
        for heading, group in _groups(study, paired, by):
            if study.is_too_few(len(group)):
                continue
            row: dict[str, object] = {"rounds": name, "group": heading, "pairs": len(group)}
            if "adult" in group.columns:
                row["children"] = _percent(study, ~group["adult"].dropna().astype(bool), "adult")
            has_sex = "sex" in group.columns and "sex" not in study.undescribed
            if has_sex and group["sex"].isin(["male", "female"]).any():
                row["male"] = _percent(study, group["sex"].dropna() == "male", "sex")
            if f"date_{second}" in group.columns:
                start = group[f"date_{first}"]
                end = group[f"date_{second}"]
                dated = pd.api.types.is_datetime64_any_dtype(start)
                unit = "" if dated else ", day"
                row[f"first serum{unit}"] = _range(study, start)
                row[f"second serum{unit}"] = _range(study, end)
                row["days between"] = _range(study, (end - start).dt.days if dated else end - start)
            rows.append(row)
    caption = "Pairs of sera (quartiles, not ranges)" if study.least_group else "Pairs of sera"
    return _present(study, pd.DataFrame(rows), "sera", by, caption)


def _percent(study: Study, marks: pd.Series, column: str) -> str:
    emptied = column in study.withheld and marks.nunique() < 2
    if emptied or study.is_too_few(len(marks)):
        return "–"
    if study.is_small(marks.sum()) or study.is_small((~marks).sum()):
        return "–"
    return wording.percent(marks.mean())


def _range(study: Study, values: pd.Series) -> str:
    if values.isna().all():
        return "–"
    form = "%d %b %Y" if pd.api.types.is_datetime64_any_dtype(values) else ".0f"
    if study.least_group:
        return _quartiles(study, values, form)
    return f"{values.median():{form}} ({values.min():{form}} to {values.max():{form}})"


@takes()
def infections_table(study: Study, by: str | None = None) -> pd.DataFrame:
    """Four-fold rises between each pair of rounds, and infections in all, by age.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    by : str, optional
        A column with at most 30 values, such as ``"arm"``: figures for each, and overall.

    Returns
    -------
    pandas.DataFrame
        A row for each ``age`` (children, adults, everyone) and, with ``by``, each ``group``.
        ``infected`` gives cases out of those tested, as text. Any sera add a column for each pair
        of rounds. Index cases and the immune are left out of all.

    Examples
    --------
    >>> hhlib.tables.infections(hhlib.datasets.influenza_b(), by="arm")
    """
    table: dict[tuple[str, str], dict[str, str]] = {}
    by = _column(study, by)

    def add(heading: str, people: pd.DataFrame, marks: pd.Series) -> None:
        for age, aged in _ages(people):
            for level, group in _groups(study, aged, by):
                table.setdefault((age, level), {})[heading] = _share(study, marks[group.index])

    people = study.people
    add("infected", _at_risk(people), people["infected"].astype("Float64"))
    for name, first, second, paired in _pairs(study):
        add(
            f"rounds {name}",
            _at_risk(paired),
            paired[f"titre_{second}"] - paired[f"titre_{first}"] >= 2 - 1e-9,
        )
    result = (
        pd.DataFrame.from_dict(table, orient="index").rename_axis(["age", "group"]).reset_index()
    )
    result = result if by else result.drop(columns="group")
    apart = study.has("index_case") or study.has("immune")
    caption = "Infected, of those at risk and tested" if apart else "Infected, of those tested"
    return _present(study, result, "infections", by, caption)


@takes()
def readings_table(study: Study) -> pd.DataFrame:
    """How each column of the file was read.

    Parameters
    ----------
    study : Study
        A study from ``hhlib.read_study``.

    Returns
    -------
    pandas.DataFrame
        A row for each ``column``, with what it was ``read as``.

    Examples
    --------
    >>> hhlib.tables.readings(study)
    """
    if not study.readings:
        raise NotApplicable("this data set is built in.")
    rows = [(column, study.veil(reading)) for column, reading in study.readings.items()]
    table = pd.DataFrame(rows, columns=["column", "read as"])
    notes = []
    if study.least_group:
        unused = table["column"].isin(named_in(study.undescribed, study.readings))
        table.loc[unused & (table["read as"] == "covariate"), "read as"] = "not used"
        notes.append("No values are quoted here. To see them, run hhlib check on the file.")
    return present(table, "columns", "Columns of the file", notes=notes)


@takes()
def cohort_finding(study: Study) -> Finding:
    """How many took part, and how many were infected.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.

    Returns
    -------
    str
        The numbers of people, households and cases, with the notes and cautions from reading the
        study. Index cases and the immune are counted apart.

    Examples
    --------
    >>> hhlib.findings.cohort(study)
    """
    people = study.people
    count = study.count
    index = flag(people, "index_case")
    immune = flag(people, "immune")
    apart = [
        f"{count(marked.sum())} {who}"
        for marked, who in [(index, "index cases"), (immune, "who were immune")]
        if marked.any()
    ]
    at_risk = people["infected"][~index & ~immune]
    known = int(at_risk.count())
    cases = int(at_risk.sum())
    share = f" ({wording.percent(cases / known)})" if known and not study.is_small(cases) else ""
    infected = f"{'was' if cases == 1 and share else 'were'} infected{share}"
    number = count(cases)
    if study.is_small(known - cases) and not study.is_small(cases):
        number = f"all but {count(known - cases)}"
        infected = "were infected"
    if study.is_too_few(known):
        outcome = "too few people have a known status to say how many were infected"
    elif study.is_small(len(at_risk) - known):
        # The number known, taken from the total, would give the number unknown.
        outcome = f"{number} of those whose status is known {infected}"
    elif known < len(at_risk):
        outcome = f"of the {known:,} whose status is known, {number} {infected}"
    else:
        outcome = f"{number} of {'the other' if apart else 'the'} {known:,} people {infected}"
    if apart:
        opening = f"Apart from {wording.listed(apart)}, "
    elif known == len(at_risk):
        opening = "In all, "
    else:
        opening = ""
    text = (
        f"The study has {count(len(people))} people in {count(study.households)} households. "
        f"{wording.capital(opening + outcome)}."
    )
    unknown = (
        f"The {count(len(at_risk) - known)} of unknown status stay in the analysis, with both "
        "possibilities summed."
    )
    notes = [unknown] if known < len(at_risk) else []
    notes += map(study.veil, study.notes)
    if study.withheld:
        notes.append(
            f"Any value that fewer than {study.least_count} people have is treated as unknown, in "
            f"the tables and the model alike. This affects: {', '.join(study.withheld)}."
        )
    return Finding(text, map(study.veil, study.cautions), notes, study.simulated)


# The flow of participants.

_CHANGES = {
    "where": "not meeting the condition",
    "households_where": "with no member who meets the condition",
    "households_without": "with a member who meets the condition",
    "negative_index": "whose index case tested negative",
    "subset": "by a subset",
    "contacts_only": "index cases, who have no rows",
    "add_unlisted": "members who count in a household's size, and have no rows",
}
_OTHERS = {
    "Index cases": "index cases",
    "Immune at the start": "who were immune at the start",
    "Infection status unknown": "whose infection status was unknown",
}
_STAGE, _LEFT_OUT, _ADDED, _AMONG = "stage", "left out", "added", "among those"


def _flow(study: Study) -> pd.DataFrame:
    people = study.people
    rows: list[tuple] = []
    for before, (option, condition, households, count) in pairwise(study.flow):
        if not rows:
            rows.append((_STAGE, "In the file", *before[2:]))
        reason = f"{_CHANGES[option]} {condition}".strip()
        if count > before[3]:
            rows.append((_ADDED, f"Added: {reason}", None, count - before[3]))
        else:
            rows.append(
                (_LEFT_OUT, f"Left out: {reason}", before[2] - households, before[3] - count)
            )
    rows.append((_STAGE, "In the analysis", study.households, len(people)))
    index = flag(people, "index_case")
    immune = flag(people, "immune") & ~index
    known = people["infected"].notna().to_numpy() & ~index & ~immune
    infected = known & flag(people, "infected")
    groups = {
        "Index cases": index,
        "Immune at the start": immune,
        "Infection status unknown": ~(index | immune | known),
    }
    rows += [(_AMONG, name, None, int(who.sum())) for name, who in groups.items() if who.any()]
    whom = "Contacts" if index.any() else "Members"
    for name, who in [(f"{whom} at risk, with a known status", known), ("Infected", infected)]:
        rows.append((_STAGE, name, people["household"][who].nunique(), int(who.sum())))
    table = pd.DataFrame(rows, columns=["kind", "step", "households", "people"])
    for column in ("households", "people"):
        table[column] = study.veiled(table[column].astype("Int64").fillna(0)).where(
            table[column].notna()
        )
    return table.astype({"households": "Int64", "people": "Int64"})


def _counted(row: dict) -> str:
    people = "a small number of people"
    if pd.notna(row["people"]):
        people = f"{row['people']:,} {'person' if row['people'] == 1 else 'people'}"
    if pd.isna(row["households"]) or not row["households"]:
        return people
    return f"{people} in {row['households']:,} household{'' if row['households'] == 1 else 's'}"


@takes()
def flow_table(study: Study) -> pd.DataFrame:
    """Households and people from the file to the analysis, with each reason for leaving some out.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.

    Returns
    -------
    pandas.DataFrame
        A row for each ``step``, with its ``households`` and ``people``. Its ``kind`` is "stage",
        "left out", "added" or "among those".

    Examples
    --------
    >>> hhlib.tables.flow(study)
    """
    table = _flow(study)
    shown = table.drop(columns="kind")
    notes = [study.suppression]
    return present(study.label(table), "flow", "The flow of participants", shown=shown, notes=notes)


@takes()
def flow_chart(study: Study) -> Chart:
    """The flow of participants, as a diagram for a paper.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.

    Returns
    -------
    altair.Chart
        A box for each stage, and beside them one for those who were left out, added or not counted.

    Examples
    --------
    >>> hhlib.plot.flow(study)
    """
    boxes: list[tuple[bool, list[str]]] = []
    for row in _flow(study).to_dict("records"):
        if row["kind"] == _STAGE:
            boxes.append((True, [row["step"], _counted(row)]))
            continue
        if boxes[-1][0]:
            boxes.append((False, []))
        boxes[-1][1].extend(
            wrap(f"{row['step']} ({_counted(row)})", 56, subsequent_indent="\xa0" * 3)
        )
    return charts.flow(boxes, "The flow of participants", study.simulated)


@takes()
def flow_finding(study: Study) -> Finding:
    """How many were in the file, who was left out and why, and who was analysed.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.

    Returns
    -------
    str
        A sentence for each step.

    Examples
    --------
    >>> hhlib.findings.flow(study)
    """
    *earlier, at_risk, _ = _flow(study).to_dict("records")
    parts = []
    others = []
    for row in earlier:
        reason = row["step"].partition(": ")[2]
        if row["kind"] == _STAGE:
            opening = "The file held" if row["step"] == "In the file" else "The analysis included"
            parts.append(f"{opening} {_counted(row)}.")
        elif row["kind"] == _LEFT_OUT:
            whole = "" if reason.startswith("by") else "households "
            parts.append(f"We left out {whole}{reason} ({_counted(row)}).")
        elif row["kind"] == _ADDED:
            parts.append(f"We added {reason} ({_counted(row)}).")
        else:
            count = "a small number" if pd.isna(row["people"]) else f"{row['people']:,}"
            others.append(f"{count} {_OTHERS[row['step']]}")
    if others:
        whom = "contacts" if study.has("index_case") else "members"
        count = "a small number of" if pd.isna(at_risk["people"]) else f"{at_risk['people']:,}"
        parts.append(
            f"Besides {wording.listed(others)}, there were {count} {whom} at risk with a "
            "known status."
        )
    return Finding(" ".join(parts), simulated=study.simulated)
