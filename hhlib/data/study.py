"""A household study: one row per person, and what is known about how the rows came to be."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data import suppression
from hhlib.data.columns import OF_INDEX, UNSAVED, unused_columns, with_traits
from hhlib.support.cautions import (
    ATTACK_RATE,
    COMMUNITY,
    INTERVAL,
    PREDICTIONS,
    SHARE,
    TRANSMISSION,
    Caution,
    Remedy,
    Terms,
)
from hhlib.support.errors import InputError, check_whole
from hhlib.support.showing import as_text

#: The column that holds, for each sibling in a censored survey, the answers about siblings.
CENSORED = "hhlib_sibling_record"
#: The column that holds each household's day 0 on the calendar: days since 1970, or the file's own
#: day number. Without it, that day is 0. Every other day in a study counts from there.
START_DAY = "hhlib_start_day"
#: For members who joined after their household did: they are at risk from the day after this one.
ENTRY = "hhlib_entry_day"
#: The day by which a case is known to have been infected.
KNOWN_BY = "hhlib_known_by"
#: Before a covariate's name: the day from which it is 1; −inf for always, and missing for never.
SINCE = "hhlib_since_"
#: Each person's swabs as day:result, such as "2:0 6:1".
SWABS = "hhlib_swabs"
#: How many results lie behind each person's status, where anyone has more than one.
TESTS = "hhlib_tests"
#: Whether a case's `onset` only stands for the days up to their first positive swab.
ONSET_FROM_SWABS = "hhlib_onset_from_swabs"
#: Enrolment in which each case has the same small chance of bringing its household in.
PROPORTIONAL = "proportional"
#: What is wrong if homes with early transmission were left out. The effects of covariates stand.
LATE_FIGURES = (TRANSMISSION, COMMUNITY, SHARE, ATTACK_RATE, INTERVAL, PREDICTIONS)
#: The kinds of caution with which a file could mean two things that change everything.
AMBIGUOUS = ("design not stated", "ambiguous reading")
_DESIGNS = (
    Remedy("index", None, "data", "If a column marks the index cases"),
    Remedy("enrolled_by_case", True, "data", "If you do not know who they were"),
    Remedy(
        "cohort", True, "data", "If households were followed whether or not anyone was infected"
    ),
)
_LATE = (
    Remedy("start", None, "data", "If you have the onsets and the day of enrolment"),
    Remedy("start", False, "data", "If no household was left out"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Who in each household was infected.

    Make one with ``hhlib.read_study`` or ``hhlib.read_survey``, or take one from
    ``hhlib.datasets``.

    Attributes
    ----------
    people : pandas.DataFrame
        One row per person, with the rows of a household together. Always ``household`` (text),
        ``infected`` (nullable boolean), ``size`` and ``size_class`` (1-3 or 4+); then the
        covariates. These have a fixed meaning where present: ``age`` (years), ``adult`` and
        ``vaccinated`` (nullable booleans), ``index_case`` and ``immune`` (booleans), and ``type``
        (kind of family member).
    name : str
        What reports call the study.
    simulated : bool
        Whether the infections were simulated. Every result then says so, and tables have a column
        ``data``.
    counted : bool
        Whether the source gave numbers infected, and not which members they were.
    enrolled_by_case : bool or "proportional"
        Whether households joined because someone was infected, with the index case unknown.
        ``"proportional"`` if each further case made that likelier.
    cohort : bool
        Whether the user said that households were followed whether or not anyone was infected.
    randomised : str
        The column that the user said was randomised, if any.
    flow : tuple
        The steps from the file to these people: each one's option, its condition if it has one, and
        the households and people after it. See ``hhlib.tables.flow``.
    notes : tuple of str
        Sentences that a reader of any result should see.
    open_notes : tuple of str
        Those of the notes that quote no cell, row or identifier of the source.
    readings : dict
        How each column of the source was read.
    doubts : dict
        Why a column looks mistyped. A model that uses that column is refused.
    suspicions : dict
        By reading option, why the file may not mean what it was read as. See ``cautions``.
    least_count : int
        Counts above zero and below this are not shown. See ``suppressing``.
    least_group : int
        Groups of fewer people than this are not described. See ``suppressing``.
    undescribed : tuple of str
        The columns that ``suppressing`` found unused, of which tables give only the name.
    unsaved : tuple of str
        In a fit that was saved and opened, the columns that were left behind.
    withheld : tuple of str
        The columns in which ``suppressing`` made rare values unknown.
    timed : bool
        Whether onsets were read. ``people`` then has ``follow_up``, in days, and ``onset``, in days
        since the household's start. An onset may also lie as early as ``earliest_onset``.

    Examples
    --------
    >>> study = hhlib.read_study(line_list)
    >>> study.people.groupby("adult")["infected"].mean()
    """

    people: pd.DataFrame
    name: str = "study"
    simulated: bool = False
    counted: bool = False
    enrolled_by_case: bool | str = False
    notes: tuple[str, ...] = ()
    readings: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    suspicions: dict[str, str] = field(default_factory=dict)
    least_count: int = 0
    withheld: tuple[str, ...] = field(default=(), kw_only=True)
    timed: bool = False
    cohort: bool = field(default=False, kw_only=True)
    randomised: str = field(default="", kw_only=True)
    flow: tuple[Sequence[Any], ...] = field(default=(), kw_only=True)
    open_notes: tuple[str, ...] = field(default=(), kw_only=True)
    least_group: int = field(default=0, kw_only=True)
    undescribed: tuple[str, ...] = field(default=(), kw_only=True)
    unsaved: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if self.unsaved:
            # Whatever looks a column up is given the people alone.
            self.people.attrs[UNSAVED] = list(self.unsaved)
        if self.cohort and self.through_cases:
            raise InputError(
                "A cohort has no index cases, and was not enrolled by a case. Leave out the cohort "
                "option; or set the index and enrolled_by_case options to false."
            )
        if isinstance(self.enrolled_by_case, str) and self.enrolled_by_case != PROPORTIONAL:
            raise InputError(
                f"enrolled_by_case must be true, false or {PROPORTIONAL!r}, not "
                f"{self.enrolled_by_case!r}."
            )

    @property
    def through_cases(self) -> bool:
        """Whether households joined through a case, marked or not.

        Examples
        --------
        >>> hhlib.datasets.simulated_onsets().through_cases
        True
        """
        return bool(self.enrolled_by_case) or self.has("index_case")

    @property
    def has_children(self) -> bool:
        """Whether there are both children and adults.

        Examples
        --------
        >>> study.has_children
        True
        """
        return "adult" in self.people.columns and self.people["adult"].nunique() == 2

    @cached_property
    def cautions(self) -> list[Caution]:
        """Signs that the study is not what it was read as, each with the option that mends it.

        Each is a sentence with a ``kind``. One such sign is a case in nearly every household, with
        no design declared.

        Examples
        --------
        >>> study.cautions
        []
        """
        found = [self._suspicion(*pair) for pair in self.suspicions.items() if pair[0] != "design"]
        cases = self.people["infected"].fillna(False).groupby(self.people["household"]).any()
        if self.through_cases or self.cohort or len(cases) < 3 or cases.mean() < 0.95:
            return found
        text = (
            f"{'Every' if cases.all() else 'Nearly every'} household has a case, but no design is "
            "declared. If households joined because of a case, the results of a cohort are wrong. "
        )
        text = (text + self.suspicions.get("design", "")).strip()
        return [Caution("design not stated", text, "design", _DESIGNS), *found]

    def _suspicion(self, option: str, text: str) -> Caution:
        if option == "start":
            return Caution("late enrolment", text, option, _LATE, LATE_FIGURES)
        if option == "start column":
            return Caution("possible late enrolment", text, "start", _LATE)
        if option == "since":
            rows = ["susceptibility[vaccinated]", "infectivity[vaccinated]"]
            return Caution("doses during follow-up", text, "vaccinated", figures=rows)
        unclear_design = option == "index" and not (self.through_cases or self.cohort)
        if unclear_design or option == "household" or (option == "age" and self.has("age")):
            return Caution("ambiguous reading", text, option)
        return Caution("reading", text, option)

    @property
    def title(self) -> str:
        """The name, marked if the data is simulated.

        Examples
        --------
        >>> hhlib.read_study(line_list, name="Our cohort").title
        'Our cohort (simulated)'
        """
        marked = self.simulated and "simulated" not in self.name.lower()
        return f"{self.name} (simulated)" if marked else self.name

    @property
    def households(self) -> int:
        """The number of households.

        Examples
        --------
        >>> study.households
        300
        """
        return int(self.people["household"].nunique())

    @property
    def fingerprint(self) -> str:
        """A SHA-256 hash of all that a fit depends on."""
        flags = (self.simulated, self.counted, self.enrolled_by_case)
        digest = hashlib.sha256(repr((flags, list(self.people.columns))).encode())
        for _, column in self.people.items():
            codes, values = pd.factorize(column, sort=True)
            digest.update(codes.astype("<i8").tobytes())
            digest.update("\0".join(map(str, values.tolist())).encode())
        return digest.hexdigest()

    def has(self, column: str) -> bool:
        """Whether a column is there and says something: not all missing, and not all false."""
        if column not in self.people.columns:
            return False
        known = self.people[column].dropna()
        return bool(known.any()) if pd.api.types.is_bool_dtype(known) else len(known) > 0

    def with_traits(self, settings: Any) -> "Study":
        """The study with some derived columns: traits of the index case, and ``time_since_dose``.

        Models and tables make those that they name. This is for work of your own on ``people``.

        Parameters
        ----------
        settings : str, list or dict
            Names such as ``"index_age"``, or formulas and conditions that hold them.

        Returns
        -------
        Study
            A study whose ``people`` has those columns.

        Examples
        --------
        >>> hhlib.datasets.simulated_onsets().with_traits("index_age").people["index_age"].mean()
        """
        people = with_traits(self.people, settings)
        if people is self.people:
            return self
        notes = []
        for name in people.columns.difference(self.people.columns):
            if name.startswith(OF_INDEX):
                values = people[people["index_case"]].groupby("household")[
                    name.removeprefix(OF_INDEX)
                ]
                if differing := int((values.nunique() > 1).sum()):
                    notes.append(
                        f"In {differing:,} households the index cases differ, so {name} is unknown."
                    )
        return replace(
            self, people=people, notes=(*self.notes, *notes), open_notes=(*self.open_notes, *notes)
        )

    def subset(self, keep: Any) -> "Study":
        """Keep only some of the people.

        Each household's ``size`` stays as it was, but those left out can no longer infect anyone.
        So it is usual to keep whole households.

        Parameters
        ----------
        keep : array-like of bool
            True or False for each row of ``people``. A missing value counts as False.

        Returns
        -------
        Study
            A new study, of those for whom ``keep`` is true.

        Examples
        --------
        >>> small = study.subset(study.people["size"] < 4)
        >>> small.households
        140
        """
        mask = pd.array(keep, dtype="boolean").fillna(False).to_numpy(dtype=bool)
        if len(mask) != len(self.people) or not mask.any():
            raise InputError("subset needs True or False for each person, and at least one True.")
        people = self.people[mask].reset_index(drop=True)
        step = ("subset", "", int(people["household"].nunique()), len(people))
        return replace(self, people=people, flow=(*self.flow, step) if self.flow else ())

    def suppressing(self, below: int = 0, *, using: Any = ()) -> "Study":
        """The study as it may be handed on. Every report starts with this.

        Of a study from a file, tables, charts and sentences then quote no cell or row, describe no
        group of fewer than five people, and give only the name of a column that nothing uses. A
        text that so few have becomes "rare value 1", and so on. No fitted figure changes.

        ``below`` is stricter. It hides small counts too, and in a column of text or of yes and no,
        a value that so few people have becomes unknown, for models too.

        This does not promise that nobody can be identified: a hidden figure may be worked out from
        totals. Read any output before you publish it.

        Parameters
        ----------
        below : int
            Counts from 1 to ``below`` − 1 are not shown, and groups that small are not described.
        using : str, list or dict
            Names of columns, formulas, conditions, or options that hold them. The columns that they
            name are described, and a rare value that they quote keeps its name.

        Returns
        -------
        Study
            A new study. Its ``people`` still has a row for each person.

        Examples
        --------
        >>> hhlib.tables.cohort(study.suppressing(5), by="vaccinated")
        """
        least = check_whole(below, "suppress_below", 0)
        study = replace(self, least_count=least, least_group=least)
        if least > 1:
            people, changed = suppression.without_rare_values(self.people, least)
            withheld = tuple(dict.fromkeys([*self.withheld, *changed]))
            study = replace(study, people=people, withheld=withheld)
        # A built-in study has no readings. It is public, and its notes are hhlib's own.
        if not self.readings:
            return study
        least_group = max(least, suppression.LEAST_GROUP)
        # An open note may repeat the user's own condition, and that may quote a cell.
        vouched = [
            note
            for note in self.open_notes
            if not (least > 1 and suppression.has_condition(note))
            and not suppression.singles_out(note, self.people, self.readings, removes=True)
        ]
        notes = suppression.notes(self.notes, vouched, least_group)
        return replace(
            study,
            people=suppression.with_rare_values_renamed(study.people, using),
            least_group=least_group,
            undescribed=tuple(unused_columns(self.people, [using, self.randomised])),
            notes=notes,
            open_notes=notes,
            flow=tuple(
                (option, condition if any(condition in note for note in vouched) else "", *counts)
                for option, condition, *counts in self.flow
            ),
            readings=suppression.readings(self.readings),
            doubts=suppression.doubts(self.doubts),
            suspicions=suppression.suspicions(self.suspicions),
        )

    @property
    def suppression(self) -> str:
        if self.least_count <= 1:
            return ""
        return f"Counts from 1 to {self.least_count - 1} are suppressed."

    def is_small(self, count: Any) -> Any:
        return (count > 0) & (count < self.least_count)

    def is_too_few(self, people: Any) -> Any:
        """Whether a group of so many people is too small to describe.

        Parameters
        ----------
        people : int or array of int
            The number in each group.

        Returns
        -------
        bool or array of bool
            True from 1 to one less than ``least_group``.

        Examples
        --------
        >>> study.suppressing(5).is_too_few(3)
        True
        """
        return (people > 0) & (people < self.least_group)

    def hides_households(self, households: Any, size: Any) -> Any:
        """Whether so many households of one size are too few, or hold too few, to describe.

        Parameters
        ----------
        households, size : int or array of int
            The number of households, and the people in each.

        Returns
        -------
        bool or array of bool
            Whether tables leave that size out.

        Examples
        --------
        >>> study.suppressing(5).hides_households(2, 1)
        True
        """
        return self.is_small(households) | self.is_too_few(households * size)

    def count(self, count: int) -> str:
        """A count of people or households, as it may be shown."""
        return f"fewer than {self.least_count}" if self.is_small(count) else f"{count:,}"

    def veiled(self, counts: pd.Series) -> pd.Series:
        """A column of counts, with the small ones missing."""
        return counts.astype("Int64").mask(self.is_small(counts)) if self.least_count else counts

    def veil(self, text: str) -> str:
        """One of hhlib's own sentences, without its small counts."""
        if isinstance(text, Caution):
            return text.reworded(self.veil)
        return suppression.without_small_counts(text, self.least_count)

    def label(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of results, with a column that says so if they come from simulated data."""
        return table.assign(data="simulated") if self.simulated else table

    def describe(self) -> dict[str, str]:
        """The numbers to check against the source.

        Returns
        -------
        dict
            As text: the households, people, infected and unknown, and the sizes of household. Where
            the study has them, also index cases, the immune, onsets and days of follow-up.

        Examples
        --------
        >>> study.describe()["People"]
        '1,042'
        """
        people = self.people
        infected = self.people["infected"]
        sizes = people.drop_duplicates("household")["size"].value_counts().sort_index()
        facts = {
            "Households": self.count(self.households),
            "People": self.count(len(people)),
            "Infected": self.count(infected.sum()),
            "Unknown status": self.count(infected.isna().sum()),
        }
        for column, label in [("index_case", "Index cases"), ("immune", "Immune at the start")]:
            if self.has(column):
                facts[label] = self.count(people[column].sum())
        if self.timed:
            days = people["follow_up"]
            facts["Cases with an onset"] = self.count(people["onset"].count())
            facts["Days of follow-up"] = " to ".join(map(str, sorted({days.min(), days.max()})))
            if self.suppression or (self.least_group and days.nunique() > 1):
                facts["Days of follow-up"] = f"a median of {days.median():.0f}"
        if self.enrolled_by_case:
            each = self.enrolled_by_case == PROPORTIONAL
            facts["Enrolled"] = "in proportion to cases" if each else "through any case"
        rare = self.hides_households(sizes, sizes.index.to_numpy())
        parts = [f"{n:,} of size {size}" for size, n in sizes[~rare].items()]
        if rare.any():
            parts.append(f"{self.count(sizes[rare].sum())} of rarer sizes")
        facts["Household sizes"] = ", ".join(parts)
        return facts

    def __repr__(self) -> str:
        return self.in_words("python")

    def in_words(self, terms: Terms) -> str:
        facts = [f"  {label}: {value}" for label, value in self.describe().items()]
        first = [f"Caution: {caution.worded(terms)}" for caution in self.cautions]
        return "\n".join(
            [
                *first,
                f"Study: {self.title}",
                *facts,
                *(f"  {self.veil(note)}" for note in self.notes),
            ]
        )

    def _repr_html_(self) -> str:
        facts = self.describe().items()
        rows = "".join(f"<tr><th>{label}</th><td>{fact}</td></tr>" for label, fact in facts)
        notes = "".join(f"<p>{escape(self.veil(note))}</p>" for note in self.notes)
        cautions = "".join(f"<p><b>Caution.</b> {escape(text)}</p>" for text in self.cautions)
        return as_text(f"{cautions}<b>{escape(self.title)}</b><table>{rows}</table>{notes}")


def size_classes(size: Any) -> pd.Categorical:
    """The papers' two classes of household."""
    large = np.asarray(size) >= 4
    classes = pd.Categorical.from_codes(large.astype(np.int8), ["1-3", "4+"])
    return classes.remove_unused_categories()
