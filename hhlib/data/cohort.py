"""Tables that describe a cohort, from whatever columns it has."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from hhlib import wording
from hhlib.data.study import Study

_MOST_LEVELS = 8
_SKIPPED = re.compile(r"household|infected|size|adult|titre|simulated|(titre|date)_\d+")
_WORDS = {"size_class": "household size", "trial_child": "randomised child"}


def splits(study: Study) -> list[str | None]:
    """The columns by which the papers divide a cohort, or [None] if the study has neither."""
    found = [c for c in ("arm", "epidemic") if study.has(c) and study.people[c].nunique() <= 12]
    return [*found] or [None]


def _groups(people: pd.DataFrame, by: str | None) -> Iterator[tuple[str, pd.DataFrame]]:
    for level, group in people.groupby(by, observed=True) if by else ():
        yield f"{by} {level}" if by == "epidemic" else f"{level}", group
    yield "overall", people


def _share(marks: pd.Series) -> str:
    known = marks.dropna()
    return (
        f"{known.sum():,.0f}/{len(known):,} ({wording.percent(known.mean())})"
        if len(known)
        else "–"
    )


def _count(count: int, of: int) -> str:
    return f"{count:,} ({wording.percent(count / of)})"


def characteristics(study: Study, by: str | None = None) -> pd.DataFrame:
    """Who took part. Columns of free text are left out, since they could identify people."""
    people, table = study.people, {}
    columns = [c for c in people.columns if c != by and not _SKIPPED.fullmatch(c)]
    for heading, group in _groups(people, by):
        size = len(group)
        rows = {"Households": f"{group['household'].nunique():,}", "People": f"{size:,}"}
        if "adult" in people.columns:
            rows["Children"] = _count((~group["adult"]).sum(), size)
        for column in columns:
            name = wording.capital(_WORDS.get(column, column.replace("_", " ")))
            whole, values = people[column].dropna(), group[column]
            if whole.isin([0, 1]).all():
                rows[name] = _count((values == 1).sum(), size)
            elif pd.api.types.is_numeric_dtype(whole):
                middle, low, high = (f"{q:,.4g}" for q in values.quantile([0.5, 0.25, 0.75]))
                rows[f"{name}: median (quartiles)"] = f"{middle} ({low} to {high})"
            elif whole.nunique() <= min(_MOST_LEVELS, len(whole) / 5):
                for level in whole.drop_duplicates().sort_values():
                    rows[f"{name}: {level}"] = _count((values == level).sum(), size)
            else:
                continue
            if len(whole) < len(people):
                rows[f"{name}: missing"] = _count(values.isna().sum(), size)
        for i, column in enumerate(rounds(study)):
            rows[f"Serum in round {i + 1}"] = _count(group[column].notna().sum(), size)
        rows["Status unknown"] = _count(group["infected"].isna().sum(), size)
        rows["Infected, of those known"] = _count(
            group["infected"].sum(), group["infected"].count() or 1
        )
        table[heading] = rows
    return pd.DataFrame(table).rename_axis("characteristic").reset_index(allow_duplicates=True)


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


def serum_pairs(study: Study, by: str | None = None) -> pd.DataFrame:
    """Who gave each pair of consecutive sera, and when: medians, with ranges."""
    rows = []
    for name, first, second, paired in _pairs(study):
        for heading, group in _groups(paired, by):
            row: dict[str, object] = {"rounds": name, "group": heading, "pairs": len(group)}
            if "adult" in group.columns:
                row["children"] = wording.percent((~group["adult"].dropna().astype(bool)).mean())
            if "sex" in group.columns and group["sex"].isin(["male", "female"]).any():
                row["male"] = wording.percent((group["sex"].dropna() == "male").mean())
            if f"date_{second}" in group.columns:
                start, end = group[f"date_{first}"], group[f"date_{second}"]
                dated = pd.api.types.is_datetime64_any_dtype(start)
                unit = "" if dated else ", day"
                row[f"first serum{unit}"], row[f"second serum{unit}"] = _range(start), _range(end)
                row["days between"] = _range((end - start).dt.days if dated else end - start)
            rows.append(row)
    return pd.DataFrame(rows)


def _range(values: pd.Series) -> str:
    if values.isna().all():
        return "–"
    form = "%d %b %Y" if pd.api.types.is_datetime64_any_dtype(values) else ".0f"
    return f"{values.median():{form}} ({values.min():{form}} to {values.max():{form}})"


def infections(study: Study, by: str | None = None) -> pd.DataFrame:
    """Four-fold rises between each pair of rounds, and infections in all, by age."""
    table: dict[tuple[str, str], dict[str, str]] = {}

    def add(heading: str, people: pd.DataFrame, marks: pd.Series) -> None:
        for age, aged in _ages(people):
            for level, group in _groups(aged, by):
                table.setdefault((age, level), {})[heading] = _share(marks[group.index])

    people = study.people
    contacts = people[~people["index_case"]] if study.has("index_case") else people
    add("infected", contacts, people["infected"].astype("Float64"))
    for name, first, second, paired in _pairs(study):
        add(
            f"rounds {name}",
            paired,
            paired[f"titre_{second}"] - paired[f"titre_{first}"] >= 2 - 1e-9,
        )
    result = (
        pd.DataFrame.from_dict(table, orient="index").rename_axis(["age", "group"]).reset_index()
    )
    return result if by else result.drop(columns="group")


def final_sizes(study: Study) -> pd.DataFrame:
    """Households by their number of members with a known status, and the number infected."""
    homes = study.people.groupby("household")["infected"].agg(members="count", infected="sum")
    counts = homes[homes["members"] > 0].astype(np.int64).value_counts().sort_index()
    return counts.rename("households").reset_index()
