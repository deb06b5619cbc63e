"""The groups that predictions are for, and the columns that put people in them."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from hhlib.data.columns import find_column, with_traits
from hhlib.data.conditions import Rule
from hhlib.data.study import Study
from hhlib.models.design import Design
from hhlib.models.formulas import LEVEL_LIMIT
from hhlib.models.patterns import IMMUNE, INDEX, Options, Patterns
from hhlib.support.errors import InputError, NotApplicable
from hhlib.vaccination.strategy import Strategy

GROUPS = ("child contacts", "adult contacts", "offered", "not offered", "everyone")
CHILDREN, ADULTS, OFFERED, NOT_OFFERED, EVERYONE = range(len(GROUPS))
_IS_ADULT = "hhlib adult"
_IS_OFFERED = "hhlib offered"
_LEVEL = "hhlib level"


class Scheme(NamedTuple):
    """The part of a strategy that decides how households are laid out, whatever its numbers."""

    #: As in `Strategy`; or "observed", for vaccination as it was in the study.
    who: str
    rule: str | None = None
    #: Whether the fit gives the vaccine's effect on the hazards onto the vaccinated.
    efficacy_from_fit: bool = False
    #: And on the hazards from them.
    onward_efficacy_from_fit: bool = False
    changes_infectiousness: bool = False
    #: Whether each pattern of uptake is a household of its own. Members can be averaged over one
    #: at a time only if a dose leaves their infectiousness as it is.
    enumerates_uptake: bool = False

    @classmethod
    def of(cls, strategy: Strategy, design: Design) -> "Scheme":
        onward_from_fit = strategy.infectiousness_efficacy is None and design.vaccine_acts_onward
        changes_infectiousness = onward_from_fit or bool(strategy.infectiousness_efficacy)
        return cls(
            strategy.who,
            strategy.rule,
            efficacy_from_fit=strategy.efficacy is None,
            onward_efficacy_from_fit=onward_from_fit,
            changes_infectiousness=changes_infectiousness,
            enumerates_uptake=changes_infectiousness and strategy.coverage < 1,
        )


class Tags(NamedTuple):
    """What decides a member's groups."""

    adult: bool | None
    eligible: bool
    level: int
    #: Members in one cell have one factor on their community hazard.
    cell: int = 0

    @property
    def states(self) -> tuple[int, int]:
        """The states for this member, unprotected and protected."""
        return 2 * self.cell, 2 * self.cell + 1


class Grouping:
    """Numbers the totals: one for each group, at each level of the column `by`."""

    #: The design's columns that `tags` reads.
    known: Sequence[str] = ()

    def __init__(self, study: Study, design: Design, scheme: Scheme, by: str | None) -> None:
        self.columns = extra_columns(study, design, scheme, by)
        self.levels: list = list(pd.factorize(self.columns[_LEVEL], sort=True)[1]) if by else [None]
        self.vaccinates = _IS_OFFERED in self.columns
        self.one_only = scheme.who == "one_child"
        self._level_of = {level: i for i, level in enumerate(self.levels)}
        self._tags: dict[Options, Tags] = {}

    def survey(self, grouped: Patterns) -> None:
        """Complete `levels`, where they depend on who is in the study."""

    def tags(self, grouped: Patterns, member: Options) -> Tags:
        if member not in self._tags:
            adult, offered, level = (
                grouped.value(member, column) if column in self.columns else None
                for column in (_IS_ADULT, _IS_OFFERED, _LEVEL)
            )
            grown = None if adult is None else bool(adult)
            self._tags[member] = Tags(grown, bool(offered), self._level_of[level])
        return self._tags[member]

    def totals(self, tags: Tags, status: int, offered: bool) -> list[int]:
        """Those that a member counts in. Index cases and the immune are not at risk."""
        groups = [EVERYONE, OFFERED if offered else NOT_OFFERED]
        if tags.adult is not None and not (self.one_only and offered):
            groups.append(ADULTS if tags.adult else CHILDREN)
        return [tags.level * len(GROUPS) + g for g in groups if status not in (INDEX, IMMUNE)]


def extra_columns(
    study: Study, design: Design, scheme: Scheme, by: str | None
) -> dict[str, pd.Series]:
    people = study.people
    extra = {}
    if "adult" in people.columns and people["adult"].notna().any():
        extra[_IS_ADULT] = people["adult"].astype("boolean")
    if scheme.rule is not None:
        extra[_IS_OFFERED] = Rule(scheme.rule).select(people)
    elif scheme.who in ("one_child", "all_children"):
        if _IS_ADULT not in extra:
            raise InputError(
                "The study does not say who is a child. Give read_study a column for age or "
                "adult, or choose whom to vaccinate with Strategy.group."
            )
        extra[_IS_OFFERED] = ~extra[_IS_ADULT]
    if _IS_OFFERED in extra and not extra[_IS_OFFERED].any():
        who = "is a child" if scheme.rule is None else f"meets the rule {scheme.rule!r}"
        raise InputError(f"Nobody in the study {who}, so nobody would be vaccinated.")
    if scheme.efficacy_from_fit and "vaccinated" not in design.columns(people).columns:
        raise InputError(
            "The model has no term 'vaccinated' from which to estimate efficacy. Assume one, as "
            "in Strategy.all_children(efficacy=0.7)."
        )
    if scheme.who != "observed" and "index_vaccinated" in design.columns(people).columns:
        raise NotApplicable(
            "A campaign cannot be predicted from a model with 'index_vaccinated', which stays as "
            "it was observed. Put 'vaccinated' in the infectivity formula in its place."
        )
    if by:
        people = with_traits(people, by)
        extra[_LEVEL] = people[find_column(people, by, "by")]
        if extra[_LEVEL].nunique() > LEVEL_LIMIT:
            raise InputError(f"by={by!r} has over {LEVEL_LIMIT} values. Group them first.")
    return extra
