"""From a user's file to a Study."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

from hhlib.data import counts
from hhlib.data.linelist import LineList
from hhlib.data.naming import KNOWN, USUAL, Chooser
from hhlib.data.study import Study, size_classes
from hhlib.data.table import Source, Table, squash
from hhlib.errors import InputError

#: A column's name; None to look for a usual name; False to use no column.
Column = str | Literal[False] | None


def read_study(
    source: Source,
    *,
    household: Column | Sequence[str] = None,
    infected: Column = None,
    person: Column = None,
    age: Column = None,
    adult: Column = None,
    vaccinated: Column = None,
    size: Column = None,
    index: Column | int = None,
    immune: Column = None,
    titres: Column | Sequence[str] = None,
    dates: Column | Sequence[str] = None,
    vaccinated_between: Column = None,
    frequency: Column = None,
    types: counts.Types | None = None,
    grid: str | None = None,
    missing: object = (),
    sheet: str | int | None = None,
    encoding: str | None = None,
    titre_scale: str | None = None,
    day_first: bool | None = None,
    adult_age: float = 18,
    add_unlisted: bool = True,
    raise_members: bool = False,
    enrolled_by_case: bool | str = False,
    simulated: bool = False,
    name: str | None = None,
) -> Study:
    """Read a line list or a table of counts. Columns with usual names need not be named.

    Parameters
    ----------
    source
        A DataFrame, or a CSV, TSV, Excel, Parquet, Stata or SPSS file.
    household, infected, person, age, adult, vaccinated, size, immune
        Columns of a line list; False means that there is none. Several columns may identify the
        household together. All other columns are kept as covariates. A status may also be a
        condition on other columns, such as "member == 0".
    index
        The column that marks index cases. In a table of counts, also their number per household.
    titres, dates
        Columns of sera in time order. Without `infected`, a four-fold rise defines infection.
    vaccinated_between
        A column that marks those vaccinated between sera, whose status is then unknown.
    frequency
        In a table of counts, the number of households with that `size` and number `infected`.
    types
        Counts by type of member: {type: (column of members, column of infected)}.
    grid
        "sizes_in_rows" or "sizes_in_columns", if a grid's own numbers do not show which.
    missing
        Codes for a missing value, besides blank, NA and a full stop.
    sheet, encoding, titre_scale, day_first
        Needed only where the file is ambiguous. Sheets go by name, or by number from 1.
    adult_age
        The age from which a member is an adult.
    add_unlisted
        Whether members who count in `size` but have no row are added, with unknown status.
    raise_members
        Whether a count of members is raised, and not refused, where more are infected.
    enrolled_by_case
        Whether households joined because someone was infected, with the index case unknown.
        True if any case would have done, and "proportional" if each made enrolment likelier.
    simulated, name
        How reports label the study.
    """
    index_cases = int(index) if isinstance(index, int) else 0
    named: dict[str, object] = {
        "household": household,
        "infected": infected,
        "person": person,
        "age": age,
        "adult": adult,
        "vaccinated": vaccinated,
        "size": size,
        "index": False if isinstance(index, int) else index,
        "immune": immune,
        "titres": titres,
        "dates": dates,
        "vaccinated_between": vaccinated_between,
        "frequency": frequency,
    }
    known = KNOWN | {squash(column) for column in named.values() if isinstance(column, str)}
    codes = missing if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
    table = Table(source, sheet=sheet, encoding=encoding, missing=codes, known=known)
    choose = Chooser(table, named)
    notes: list[str] = []
    doubts: dict[str, str] = {}
    suspicions: dict[str, str] = {}
    counted = True
    if grid or (not (household or infected or titres) and counts.is_grid(table)):
        people = counts.read_grid(table, grid, index_cases)
    elif _row_per_household(
        choose, types := types or (None if infected else counts.find_types(table))
    ):
        people, notes, doubts = counts.read_counts(choose, types, index_cases, raise_members)
    elif index_cases:
        raise InputError(
            f"{table.name} lists people, so index must name the column of index cases."
        )
    else:
        lines = LineList(choose)
        lines.read_infection(titre_scale, day_first)
        lines.read_roles(adult_age)
        people, doubts = lines.finish(add_unlisted)
        notes, suspicions, counted = lines.notes, lines.suspicions, False
    if "size_class" not in people.columns:
        people.insert(3, "size_class", pd.Categorical(size_classes(people["size"])))
    if people["infected"].isna().all():
        raise InputError(f"{table.name}: nobody's status is known. Check the infected option.")
    if "simulated" in people.columns:
        simulated = simulated or bool(people["simulated"].isin([1]).any())
    if name is None:
        name = "Your study" if isinstance(source, pd.DataFrame) else Path(source).name
    readings = {c: table.readings.get(c, "not used") for c in table.columns} | table.readings
    remarks = (*table.remarks, *notes)
    return Study(
        people, name, simulated, counted, enrolled_by_case, remarks, readings, doubts, suspicions
    )


def _row_per_household(choose: Chooser, types: counts.Types | None) -> bool:
    if choose.is_named("frequency") and choose.one("frequency"):
        return True
    homes = choose.several("household")
    if len(homes) > 1 or (homes and max(choose.table.counts(homes[0]).values(), default=0) > 1):
        return False
    # One person from each household, with its size beside them, is still a line list.
    personal = any(
        squash(column) in USUAL["age"] + USUAL["adult"] for column in choose.table.columns
    ) or choose.is_named("age")
    return bool(types) or (choose.one("size") is not None and not (homes and personal))
