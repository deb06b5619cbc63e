"""`read_study`, which takes a user's file through every step of this folder to a `Study`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import pandas as pd
from annotated_types import Gt, Le

from hhlib.data.cells import cell_text, squash
from hhlib.data.columns import find_column
from hhlib.data.reading import counts, measures, reshaping
from hhlib.data.reading.cell_column import by_column
from hhlib.data.reading.choosing import Households, drop_totals
from hhlib.data.reading.contacts import MARK, add_index_cases, check_each_has_a_case
from hhlib.data.reading.dates import name_periods
from hhlib.data.reading.formats.sheet import Part
from hhlib.data.reading.illness import since_roles
from hhlib.data.reading.linelist import LineList
from hhlib.data.reading.naming import USUAL, Chooser
from hhlib.data.reading.opening import open_study
from hhlib.data.reading.table import Source, Table, open_source
from hhlib.data.study import AMBIGUOUS, Study, size_classes
from hhlib.support.errors import InputError

#: A column's name; None to look for a usual name; False to use no column.
Column = str | Literal[False] | None
_MOST_ARMS = 12
Codes = Sequence[str | float] | str | float


class _Found(NamedTuple):
    """The people in a table, and what the reader has to say of them."""

    people: pd.DataFrame
    notes: list[str]
    doubts: dict[str, str]
    suspicions: dict[str, str]


def read_study(
    source: Source,
    *,
    household: Column | Sequence[str] = None,
    infected: Column = None,
    person: Column = None,
    age: Column = None,
    age_unit: Column = None,
    adult: Column = None,
    vaccinated: Column = None,
    size: Column = None,
    index: Column | int = None,
    immune: Column = None,
    titres: Column | Sequence[str] = None,
    dates: Column | Sequence[str] = None,
    vaccinated_between: Column = None,
    frequency: Column = None,
    onset: Column = None,
    start: Column | int = None,
    end: Column | int = None,
    follow_up: Column | int = None,
    symptoms: Column = None,
    known_by: Column = None,
    swab_day: Column = None,
    since: Mapping[str, str] | None = None,
    reinfections: Literal["first"] | None = None,
    other_onsets: Literal["ignore"] | None = None,
    first_positive: bool | Literal["between"] = False,
    types: counts.Types | None = None,
    grid: Literal["sizes_in_rows", "sizes_in_columns"] | None = None,
    columns: Sequence[str] | None = None,
    join: Sequence[Source] | Source = (),
    contacts: Source | None = None,
    contacts_only: bool = False,
    wide: bool = False,
    repeated: bool = False,
    first_visit: bool = False,
    where: str | None = None,
    households_where: str | None = None,
    households_without: str | None = None,
    instrument: str | None = None,
    negative_index: Literal["case", "leave_out"] | None = None,
    accept_ids: bool = False,
    missing: Codes | Mapping[str, Codes] = (),
    sheet: str | int | None = None,
    encoding: str | None = None,
    titre_scale: Literal["dilution", "doublings", "continuous"] | None = None,
    day_first: bool | None = None,
    adult_age: Annotated[float, Gt(0), Le(120)] = 18,
    add_unlisted: bool = True,
    raise_members: bool = False,
    enrolled_by_case: bool | Literal["proportional"] = False,
    cohort: bool = False,
    randomised: str | None = None,
    simulated: bool = False,
    name: str | None = None,
) -> Study:
    """Read a line list, or a table of counts, as a study.

    Columns with usual names need not be named, and False says that there is no such column. All
    other columns are kept as covariates. Leave ``infected`` blank for anyone who was not tested.
    The study is taken as a cohort, followed whether or not anyone was infected, unless it has index
    cases or ``enrolled_by_case``.

    Parameters
    ----------
    source : pandas.DataFrame, str or path
        A table, or a file: text, Excel, Parquet, R, SAS, SPSS or Stata, packed or not.
    household : str or list of str, optional
        The column that identifies households, or several that do so together.
    infected : str, optional
        The column of statuses, or a condition on other columns, such as
        ``"pcr == 1 | present(onset)"``. Someone with a negative result and no positive one is
        not infected. Other statuses may be conditions too.
    person : str, optional
        The column that tells a household's members apart.
    age : str, optional
        The column of ages.
    age_unit : str, optional
        The column of each age's unit, or one unit for all, such as ``"months"``. By default, years.
    adult : str, optional
        Who is an adult. By default, those of ``adult_age`` or over.
    vaccinated : str, optional
        Who was vaccinated.
    size : str, optional
        The column of household sizes, where some members have no row, or the table is of counts.
    index : str or int, optional
        The column that marks index cases, a condition such as ``"member == 0"``, or
        ``"first onset"`` for the first of each household to have symptom onset. In a table of
        counts, also their number per household.
    immune : str, optional
        Who was immune at the start. They cannot be infected, but count towards size.
    titres : list of str, optional
        Columns of sera, in time order. Without ``infected``, a four-fold rise defines infection.
    dates : list of str, optional
        Columns of the dates of those sera.
    vaccinated_between : str, optional
        A column that marks those vaccinated between sera, whose status is then unknown.
    frequency : str, optional
        In a table of counts, the number of households with that ``size`` and number ``infected``.
    onset : str, optional
        The column of onsets, as dates or day numbers, for ``Timing``. Onsets are read only if it is
        given.
    start : str or int, optional
        The day before follow-up: a column, or one value for all. By default it is the index case's
        onset, or with ``enrolled_by_case`` the household's first onset.
    end : str or int, optional
        The last day of follow-up: a column, one date for all, or a number of days. Each member may
        have their own ``start`` and ``end``, and an onset after their end is censored.
    follow_up : str or int, optional
        In place of ``end``, a column of days of follow-up. False says that ``end`` is not one.
    symptoms : str, optional
        A column or condition that says who had symptoms. It makes the column ``asymptomatic``,
        which is known only for cases.
    known_by : str, optional
        A column of the days by which cases are known to have been infected, such as a first
        positive test's.
    swab_day : str, optional
        With repeated tests, the column of each test's day. Without ``onset``, a case's onset lies
        between their last negative test and their first positive.
    since : dict, optional
        For covariates of yes and no that switch on, the column of each one's first day, as in
        ``{"vaccinated": "dose_day"}``. A covariate that the file lacks is made from its days.
    reinfections : {"first"}, optional
        With repeated tests, ``"first"`` keeps the first of a person's infections. Otherwise a
        second is refused.
    other_onsets : {"ignore"}, optional
        ``"ignore"`` clears the onsets of those who are not recorded as infected, or had no
        symptoms.
    first_positive : bool or "between"
        With repeated tests, ``onset`` names the date of each test. True takes the first positive as
        the onset, and ``"between"`` any day from the negative test before it. With ``swab_day``,
        ``onset`` holds real onsets, and this is for the cases who have none.
    types : dict, optional
        Counts by type of member: ``{type: (column of members, column of infected)}``. A third
        column counts that type's index cases.
    grid : {"sizes_in_rows", "sizes_in_columns"}, optional
        Which way a grid of counts lies, if its own numbers do not show that.
    columns : list of str, optional
        Every column's name, in order, for a file with no header.
    join : source or list of sources
        Further files, sheets or ``"FILE#SHEET"``, joined on the household and, if both have it, the
        person.
    contacts : source, optional
        A file or sheet of contacts, where ``source`` lists their index cases.
    contacts_only : bool
        Whether index cases have no rows. Each household is then given one, whose traits come from
        columns such as ``index_age``.
    wide : bool
        Whether each row is a household, with numbered columns such as ``age_1`` for its members.
    repeated : bool
        Whether each row is a test, so that a person has several.
    first_visit : bool
        With ``repeated``, whether to take a person's first value where their rows differ.
    where : str, optional
        A condition that households must meet to be kept, such as ``"season == 2009"``.
    households_where : str, optional
        A condition that any one member must meet, such as ``"member == 0 & strain == 'X'"``.
    households_without : str, optional
        A condition that no row of a household may meet, such as
        ``"member > 0 & visit == 1 & pcr > 0"``.
    instrument : str, optional
        In a REDCap export, which of several repeating instruments or events lists members.
    negative_index : {"case", "leave_out"}, optional
        For an index case who tested negative: count them as a case, or leave out their household.
    accept_ids : bool
        Whether an identifier such as 2.17E+41, or a household such as 0, is taken as it stands.
    missing : dict or list
        Codes for a missing value, besides blank, NA and a full stop: ``{column: codes}``. A plain
        list, or the key ``"*"``, is for every column but the identifiers.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    encoding : str, optional
        A text file's encoding, where that is ambiguous.
    titre_scale : {"dilution", "doublings", "continuous"}, optional
        The scale on which titres are written, where that is ambiguous.
    day_first : bool, optional
        Whether a date such as 03/04/2024 has its day first, where that is ambiguous.
    adult_age : float
        The age, in years, from which a member is an adult.
    add_unlisted : bool
        Whether members who count in ``size`` but have no row are added, with unknown status.
    raise_members : bool
        Whether a count of members is raised, and not refused, where more are infected or listed.
    enrolled_by_case : bool or "proportional"
        Whether households joined because someone was infected, with the index case unknown. True if
        any case would have done, and ``"proportional"`` if each made enrolment likelier.
    cohort : bool
        True says that households were followed whether or not anyone was infected. That needs
        saying only where nearly every household has a case.
    randomised : str, optional
        The column that was assigned at random, such as a trial's arm. The default model then has
        it, and a comparison by it is an effect and not an association.
    simulated : bool
        Whether to label every result as simulated.
    name : str, optional
        What reports call the study. By default, the file's name.

    Returns
    -------
    Study
        A row for each person. Check ``Study.describe()`` against the source, and read
        ``Study.cautions``.

    Raises
    ------
    InputError
        If the table cannot be read as it stands. The message gives each problem's row, column and
        fix.

    Examples
    --------
    >>> table = pd.DataFrame(
    ...     {"home": [1, 1, 2, 2], "age": [41, 7, 35, 2], "flu": ["yes", "no", "no", None]}
    ... )
    >>> study = hhlib.read_study(table, household="home", infected="flu")
    >>> study.describe()["Unknown status"]
    '1'
    """
    index_cases = int(index) if isinstance(index, int) else 0
    if (contacts is not None) + contacts_only + bool(index) > 1:
        raise InputError(
            "index, contacts and contacts_only each say who the index cases are. Give only one."
        )
    unit = measures.unit_for_all(age_unit)
    named: dict[str, object] = {
        "household": household,
        "infected": infected,
        "person": person,
        "age": age,
        "age_unit": False if unit else age_unit,
        "adult": adult,
        "vaccinated": vaccinated,
        "size": size,
        "index": False if isinstance(index, int) else index,
        "immune": immune,
        "titres": titres,
        "dates": dates,
        "vaccinated_between": vaccinated_between,
        "frequency": frequency,
        "symptoms": symptoms,
    }
    if swab_day and onset in (None, False, swab_day):
        onset = swab_day
        first_positive = first_positive or "between"
    timing = {"onset": onset, "start": start, "end": end, "follow_up": follow_up}
    days = {"known_by": known_by, "swab_day": swab_day, **since_roles(since)}
    if onset:
        named |= timing | days
    table, named, repeated = open_study(
        source,
        named,
        sheet=sheet,
        encoding=encoding,
        missing=missing,
        columns=columns,
        join=join,
        contacts=contacts,
        wide=wide,
        repeated=repeated,
        accept_ids=accept_ids,
        instrument=instrument,
        by_test=bool(first_positive or swab_day),
    )
    _check_timing(timing, first_positive, other_onsets, repeated)
    _check_days(days, bool(onset), reinfections, repeated)
    length = name_periods(table, named) if onset else None
    choose = Chooser(table, named)
    of_people = wide or repeated or contacts_only or contacts is not None
    is_grid = bool(grid) or (
        not (household or infected or titres or of_people) and counts.is_grid(table)
    )
    types = types or (None if infected or of_people else counts.find_types(table))
    listed = of_people or _lists_people(choose, is_grid, types)
    _check_shape(choose, listed, index_cases)
    conditions = {
        "where": where,
        "households_where": households_where,
        "households_without": households_without,
    }
    _keep_rows(choose, listed, repeated, conditions, accept_ids)
    if contacts_only:
        add_index_cases(choose, accept_ids)
    elif contacts is not None:
        check_each_has_a_case(table, choose.several("household"), accept_ids)
    by_case = bool(enrolled_by_case)
    visits = reshaping.Visits(
        first_visit, accept_ids, first_positive, day_first, reinfections, by_case
    )
    tests, swabs = reshaping.from_visits(choose, visits) if repeated else (None, None)
    if not listed and is_grid:
        found = _Found(counts.read_grid(table, grid, index_cases), [], {}, {})
    elif not listed:
        people, notes, doubts = counts.read_counts(choose, types, index_cases, raise_members)
        found = _Found(people, notes, doubts, {})
    else:
        lines = LineList(choose, accept_ids)
        lines.read_infection(titre_scale, day_first)
        lines.count_tests(tests)
        only_swabs = first_positive and choose.one("swab_day") in (None, choose.one("onset"))
        illness = None if only_swabs else choose.one("onset")
        lines.read_symptoms(illness, other_onsets)
        lines.read_roles(adult_age, unit, negative_index, day_first)
        lines.check_shape(cohort or by_case or index is False, repeated)
        lines.mark_silent_cases(illness)
        if onset:
            lines.read_onsets(
                length,
                day_first,
                other_onsets,
                by_case=by_case,
                swabs=swabs,
                from_swabs=bool(first_positive),
                start_is_open=start is None,
            )
        if start is None and not (onset and choose.one("start")):
            lines.check_enrolment(day_first)
        people, doubts = lines.finish(add_unlisted, raise_members, contacts_only)
        found = _Found(people, lines.notes, doubts, lines.suspicions)
    found.suspicions.update(table.cautions)
    _report_clashes(choose, table.remarks, found.suspicions)
    if name is None:
        name = "Your study" if isinstance(source, pd.DataFrame) else Path(source).name
    study = _as_study(table, found, name, simulated, not listed, enrolled_by_case, bool(onset))
    arm = _randomised(study, choose, randomised) if randomised else ""
    return replace(study, cohort=cohort, randomised=arm)


def _randomised(study: Study, choose: Chooser, name: str) -> str:
    """The study's name for the column, which must have arms to compare."""
    in_file = choose.table.look_up(name)
    is_vaccine = in_file and "vaccinated" in study.people and in_file == choose.one("vaccinated")
    column = "vaccinated" if is_vaccine else find_column(study.people, name, "randomised")
    if not 2 <= (arms := study.people[column].nunique()) <= _MOST_ARMS:
        raise InputError(
            f"{choose.table.name}: randomised names the column {name!r}, which has {arms:,} "
            f"different values. Name the column of the trial's arms, with 2 to {_MOST_ARMS}."
        )
    return column


def _lists_people(choose: Chooser, is_grid: bool, types: counts.Types | None) -> bool:
    """Whether each row is a person, and not a count of households."""
    if "infected" in choose.conditions:
        return True
    return not (is_grid or _row_per_household(choose, types))


def _as_study(
    table: Table,
    found: _Found,
    name: str,
    simulated: bool,
    from_counts: bool,
    enrolled_by_case: bool | str,
    timed: bool,
) -> Study:
    people = found.people
    if "size_class" not in people.columns:
        classes = pd.Series(size_classes(people["size"]), people.index, name="size_class")
        people = pd.concat([people.iloc[:, :3], classes, people.iloc[:, 3:]], axis=1)
    known = people["infected"].notna()
    if MARK in table.cells:
        known &= ~people["index_case"]
    if not known.any():
        raise InputError(
            f"{table.name}: nobody's status is known, besides any index cases. Check the infected "
            "option."
        )
    if "simulated" in people.columns:
        simulated = simulated or bool(people["simulated"].isin([1]).any())
    readings = {c: table.readings.get(c, "not used") for c in table.columns} | table.readings
    return Study(
        people,
        name,
        simulated,
        from_counts,
        enrolled_by_case,
        (*table.remarks, *table.notes, *found.notes),
        readings,
        found.doubts,
        found.suspicions,
        timed=timed,
        open_notes=(*table.notes, *found.notes),
        flow=tuple(table.flow),
    )


def _check_timing(
    timing: dict[str, Any], first_positive: bool | str, other_onsets: str | None, repeated: bool
) -> None:
    has_period = timing["start"] not in (None, False) or timing["end"] or timing["follow_up"]
    if not timing["onset"] and (first_positive or has_period):
        raise InputError(
            "follow_up, start, end and first_positive go with the onset option. Give that too."
        )
    if first_positive not in (False, True, "between") or (first_positive and not repeated):
        raise InputError("first_positive is true or 'between', and goes with the repeated option.")
    if other_onsets not in (None, "ignore"):
        raise InputError(f"other_onsets can only be 'ignore', and not {other_onsets!r}.")


def _check_days(
    days: Mapping[str, object], timed: bool, reinfections: str | None, repeated: bool
) -> None:
    if not timed and any(days.values()):
        raise InputError("known_by and since go with the onset option. Give that too.")
    if days["swab_day"] and not repeated:
        raise InputError(
            "swab_day is for a file with a row for each test. Set the repeated option."
        )
    if reinfections not in (None, "first"):
        raise InputError(f"reinfections can only be 'first', and not {reinfections!r}.")
    if reinfections and not (repeated and timed):
        raise InputError("reinfections goes with the repeated option, and with onset or swab_day.")


def _check_shape(choose: Chooser, listed: bool, index_cases: int) -> None:
    """Refuse options that are for the other kind of table."""
    name = choose.table.name
    if listed and index_cases:
        raise InputError(
            f"{name} lists people, so index must name the column of index cases, or be a "
            "condition such as 'member == 0'."
        )
    if not listed and choose.conditions:
        raise InputError(
            f"{name} counts households, so {next(iter(choose.conditions))} cannot be a "
            "condition on people."
        )
    if not listed and (choose.is_named("onset") or choose.by_first_onset):
        raise InputError(f"{name} counts households, so it cannot give each case's onset.")
    if not listed and choose.one("symptoms"):
        raise InputError(f"{name} counts households, so it cannot say who had symptoms.")


def _keep_rows(
    choose: Chooser,
    listed: bool,
    repeated: bool,
    conditions: Mapping[str, str | None],
    accept_ids: bool,
) -> None:
    table = choose.table
    household = choose.several("household") if listed else []
    if household:
        drop_totals(table, household[0])
    households = Households(table, household, accept_ids)
    steps = {
        "where": households.keep_where,
        "households_where": households.keep_with,
        "households_without": households.leave_out_with,
    }
    person = choose.one("person") if repeated else None
    for option, condition in conditions.items():
        if not condition:
            continue
        if household and not table.flow:
            table.flow.append(("file", "", *households.count(person)))
        steps[option](condition)
        if household:
            table.flow.append((option, condition, *households.count(person)))


def _report_clashes(choose: Chooser, notes: list[str], suspicions: dict[str, str]) -> None:
    """Two versions of a column matter most where it has a role."""
    for column, clash in choose.table.clashes.items():
        if column in choose.taken:
            suspicions[f"join {column}"] = clash
        else:
            notes.append(clash)


def read_table(source: Source, named: dict[str, object], **options: Any) -> Table:
    """The source as one table: opened, made long and joined. `named` has the columns by role."""
    return open_study(source, named, **options).table


def _repeats(table: Table, column: str) -> bool:
    cells = table.cells[column]
    return bool(cells.known.sum() > (~cells.missing).sum())


def _lists_members(choose: Chooser) -> bool:
    """Whether a column has, for each value, as many rows as its stated size."""
    table = choose.table
    size = choose.one("size")
    if size is None or any(squash(column) in USUAL["frequency"] for column in table.columns):
        return False
    stated = pd.to_numeric(pd.Series(table.text(size)), errors="coerce")
    for column in choose.left():
        groups = stated.groupby(table.cells[column].codes).agg(["size", "min", "max"])
        complete = (groups["min"] == groups["size"]) & (groups["max"] == groups["size"])
        if complete[groups["max"] > 1].mean() > 0.5:
            return True
    return False


def _row_per_household(choose: Chooser, types: counts.Types | None) -> bool:
    if choose.is_named("frequency") and choose.one("frequency"):
        return True
    homes = choose.several("household")
    if len(homes) > 1 or (homes and _repeats(choose.table, homes[0])):
        return False
    if not homes and not types and _lists_members(choose):
        return False
    # One person from each household, with its size beside them, is still a line list.
    personal = any(
        squash(column) in USUAL["age"] + USUAL["adult"] for column in choose.table.columns
    ) or choose.is_named("age")
    return bool(types) or (choose.one("size") is not None and not (homes and personal))


# What to show someone whose file cannot be read.


_ROWS = 6
_COLUMNS = 12
_WIDTH = 14


def first_rows(source: Source, options: Mapping[str, Any]) -> str:
    """The first rows, cell by cell, as hhlib sees them; or nothing if the file does not open."""
    try:
        sheet = open_source(source, Part(options.get("sheet")), options.get("encoding"))[1]
    except InputError:
        return ""
    rows = [list(sheet.header)] if sheet.header else []
    rows += [
        list(row) for row in zip(*(column.iloc[:_ROWS] for column in sheet.columns), strict=True)
    ]
    texts = [
        ["".join(filter(str.isprintable, cell_text(cell)))[:_WIDTH] for cell in row[:_COLUMNS]]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    more = " | ..." if len(sheet.columns) > _COLUMNS else ""
    return "\n".join("  " + " | ".join(map(str.ljust, row, widths)) + more for row in texts)


def _with_codes(given: object, further: Mapping[str, list]) -> dict[str, list]:
    codes = by_column(given)
    for column, more in further.items():
        codes[column] = list(dict.fromkeys([*codes.get(column, []), *more]))
    return codes


def likely_options(
    source: Source, options: Mapping[str, Any], error: InputError
) -> tuple[dict[str, Any], bool]:
    """Follow each error's remedy in turn: the options reached, and whether they read the file."""
    tried = dict(options)
    for _ in range(8):
        remedy = dict(error.remedy)
        if "missing" in remedy:
            remedy["missing"] = _with_codes(tried.get("missing", []), remedy["missing"])
        if tried | remedy == tried:
            break
        tried |= remedy
        try:
            study = read_study(source, **tried)
        except InputError as further:
            error = further
        else:
            # A code that took every case with it, as −1 does in Access, was no missing value.
            if "missing" in remedy and study.people["infected"].nunique() < 2:
                return dict(options), False
            return tried, not any(caution.kind in AMBIGUOUS for caution in study.cautions)
    return tried, False
