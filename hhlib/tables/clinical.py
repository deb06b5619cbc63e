"""Clinical outcomes, such as the share of the infected who were ill or in hospital.

These are counted from a `Study`, with the intervals of `tables.rates`. Users reach this through
`hhlib.tables`.
"""

import pandas as pd

from hhlib.data import cells
from hhlib.data.cells import squash
from hhlib.data.columns import Columns, column_list, find_column
from hhlib.data.conditions import Rule
from hhlib.data.study import Study
from hhlib.results.guards import takes
from hhlib.support import wording
from hhlib.support.errors import InputError
from hhlib.support.showing import present
from hhlib.tables.rates import clustered_rates, level_names, rates_in_words, without_small_counts

_USUAL_NAMES = (
    "symptomatic asymptomatic symptoms anysymptoms ill ili fever severe medicallyattended "
    "hospitalised hospitalized hospitalisation hospitalization admitted icu died death dead"
)
_RESULTS = ["with_outcome", "people", "rate", "lower", "upper"]


def usual_outcomes(study: Study) -> list[str]:
    """The columns of yes and no that have the usual name of a clinical outcome."""
    people = study.people
    named = [column for column in people.columns if squash(column) in _USUAL_NAMES.split()]
    return [c for c in named if people[c].notna().any() and _yes_or_no(people[c]) is not None]


def _yes_or_no(column: pd.Series) -> pd.Series | None:
    """The column as true, false and unknown; or None if it holds anything else."""
    values = column.dropna().unique()
    if pd.api.types.is_numeric_dtype(column):
        return column.astype("boolean") if set(values) <= {0, 1} else None
    if not all(cells.reads(cells.status, str(value)) for value in values):
        return None
    meanings = {value: cells.status(str(value)) for value in values}
    return column.astype(object).map(meanings).astype("boolean")


def _marked(study: Study, given: str, use: str) -> tuple[pd.Series, bool]:
    """Whom a column or condition marks; and whether suppression hid any value that it reads."""
    if not isinstance(given, str) or not given.strip():
        raise InputError(f"{use} takes the name of a column, or a condition, not {given!r}.")
    people = study.people
    is_column = given.isidentifier() or given in people.columns
    names = {squash(name) for name in ([given] if is_column else Rule(given).columns())}
    withheld = [column for column in study.withheld if squash(column) in names]
    if any(people[column].isna().all() for column in withheld):
        return pd.Series(pd.NA, people.index, "boolean"), True
    if not is_column:
        # A value that the condition names may be one of those hidden.
        return Rule(given, strict=not withheld).select(people), bool(withheld)
    column = find_column(people, given, use)
    marks = _yes_or_no(people[column])
    if marks is None:
        raise InputError(
            f"{use} names the column {column!r}, which holds more than yes and no. Give a "
            f'condition that says which values count, such as "`{column}` == 1".'
        )
    return marks, bool(withheld)


@takes()
def outcomes_among(
    study: Study, outcome: str, among: str | None = "infected", by: Columns = None
) -> pd.DataFrame:
    """The share of some people who had an outcome, with an interval that allows for households.

    Those whose outcome is unknown are left out, and counted in a note.

    Parameters
    ----------
    study : Study
        A study that has the outcome among its columns.
    outcome : str
        A column of yes and no, or a condition such as ``"severity >= 2"``.
    among : str or None
        A column or condition for the denominator, or None for everyone. Index cases count like
        anyone else: ``"infected and not index_case"`` leaves them out.
    by : str or list of str, optional
        Columns to divide the table by.

    Returns
    -------
    pandas.DataFrame
        A row for each group: ``with_outcome`` of ``people``, their ratio ``rate``, and its 95%
        interval from ``lower`` to ``upper``, as in ``attack_rates``. ``outcome`` and ``among``
        repeat the arguments.

    Examples
    --------
    >>> admitted = np.random.default_rng(1).random(len(line_list)) < 0.1
    >>> study = hhlib.read_study(line_list.assign(hospitalised=admitted))
    >>> hhlib.tables.outcomes_among(study, "hospitalised", among="infected", by="adult")
    """
    people = study.people
    columns = [find_column(people, name, "by") for name in column_list(by, "by")]
    had, outcome_withheld = _marked(study, outcome, "outcome")
    chosen = pd.Series(True, people.index, "boolean")
    among_withheld = False
    if among is not None:
        chosen, among_withheld = _marked(study, among, "among")
    counted = (chosen.fillna(False) & had.notna()).to_numpy(dtype=bool)
    unknown = chosen.fillna(False) & had.isna()

    keys = [f"{c}_" if c in [*_RESULTS, "outcome", "among", "data"] else c for c in columns]
    table = clustered_rates(people[counted], had[counted], columns)
    table = without_small_counts(study, table.set_axis([*keys, *_RESULTS], axis=1), _RESULTS)
    notes = ["The intervals allow for clustering in households."]
    if (outcome_withheld and unknown.any()) or (among_withheld and chosen.isna().any()):
        # Without the people whose rare values were hidden, these figures would be wrong.
        table[_RESULTS] = float("nan")
        notes.append("The figures are withheld, since they rest on a value that few people have.")
    elif unknown.any():
        notes.append(f"Those whose outcome is unknown ({study.count(unknown.sum())}) are left out.")
    if study.has("index_case") and people["index_case"][counted].any():
        notes.append("Index cases are included. Many are found by being ill, which raises a share.")

    shown = level_names(table[keys])
    shown[["with the outcome", "out of"]] = table[["with_outcome", "people"]]
    shown["share (95% interval)"] = rates_in_words(table)
    whom = "the infected" if among == "infected" else among or "everyone"
    table = study.label(table.assign(outcome=outcome, among=among or "everyone"))
    name = "_".join(map(wording.slug, ["outcome", outcome, among or "everyone", *columns]))
    caption = f"{wording.capital(outcome)}, among {whom}"
    note = " ".join([*notes, study.suppression]).strip()
    return present(table, name[:150], caption, shown=shown, notes=[note])
