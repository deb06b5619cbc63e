"""A study's households as a model sees them: distinct patterns of member types."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hhlib.kernels.members import COMMUNITY, INDEX_CASE, HazardIndex, MemberType
from hhlib.models.design import DEVIATE, Design
from hhlib.models.hazards import HazardMap
from hhlib.models.profiles import Options, Profile, Profiles

UNINFECTED, INFECTED, UNKNOWN, INDEX, IMMUNE = range(5)


class Pattern(NamedTuple):
    """Households that look the same to the model."""

    profiles: tuple[Profile, ...]
    statuses: tuple[int, ...]
    households: list[int]
    name: str  # of the first of them


def flag(people: pd.DataFrame, column: str) -> np.ndarray:
    """Whether each person is marked in a column that the study need not have."""
    if column not in people.columns:
        return np.zeros(len(people), dtype=bool)
    return people[column].fillna(False).to_numpy(dtype=bool)


def statuses(people: pd.DataFrame) -> np.ndarray:
    observed = people["infected"].astype("Int64").fillna(UNKNOWN).to_numpy(dtype=np.int64)
    return np.where(flag(people, "index_case"), INDEX, observed)


def outcomes_to_redraw(people: pd.DataFrame, table: pd.DataFrame) -> dict[str, np.ndarray]:
    """In another epidemic, a contact would be silent or not by chance, whatever happened here."""
    if "asymptomatic" not in table.columns:
        return {}
    contacts = ~flag(people, "index_case")
    known = people["asymptomatic"].notna().to_numpy()
    only_of_cases = not (known & contacts & ~flag(people, "infected")).any()
    return {"asymptomatic": contacts} if only_of_cases and (known & contacts).any() else {}


class Patterns:
    """Gathers households into patterns, and numbers their member types and hazards.

    Members who are immune from the start take no part, beyond counting in their household's size,
    unless their status is IMMUNE.
    `extra` columns are carried along; they and the design's `known` columns have one value
    for each member of a variant.
    """

    def __init__(
        self,
        design: Design,
        people: pd.DataFrame,
        status: np.ndarray,
        extra: Mapping[str, pd.Series] | None = None,
        known: Sequence[str] = (),
        predicting: bool = False,
    ) -> None:
        self.design = design
        self._nodes = list(zip(*(part.tolist() for part in design.nodes), strict=True))
        self.index = HazardIndex()
        self.household_of, self.names = pd.factorize(people["household"])
        extra = dict(extra or {})
        table = design.columns(people).assign(**extra)
        redrawn = outcomes_to_redraw(people, table) if predicting else {}
        decisive = list(dict.fromkeys([*design.source_columns, *known, *extra]))
        self.profiles = Profiles(table, self.household_of, design.strata_columns, decisive, redrawn)
        self._source_columns = [self.profiles.columns.index(c) for c in design.source_columns]
        self._hazard_columns = range(len(table.columns) - len(extra))
        self._rows: list[tuple[Profile, int, float]] = []
        self._row_numbers: dict[tuple, int] = {}
        self._types: dict[tuple, MemberType] = {}

        code = self.profiles.of_person * 5 + status
        present = np.flatnonzero(~flag(people, "immune") | (status == IMMUNE))
        #: Rows of `people`: household h's members, in its pattern's order, start at first_row[h].
        self.rows = present[np.lexsort((code[present], self.household_of[present]))]
        self.first_row = np.searchsorted(self.household_of[self.rows], range(len(self.names) + 1))
        codes = code[self.rows].tolist()
        edges = self.first_row.tolist()
        alike: dict[tuple[int, ...], list[int]] = {}
        for household in range(len(self.names)):
            if key := tuple(codes[edges[household] : edges[household + 1]]):
                alike.setdefault(key, []).append(household)
        names = self.names.tolist()
        self.patterns = [
            Pattern(
                tuple([self.profiles.profiles[code // 5] for code in key]),
                tuple([code % 5 for code in key]),
                households,
                f"Household {names[households[0]]!r}",
            )
            for key, households in sorted(alike.items())
        ]

    def variants(self, pattern: Pattern) -> Iterator[tuple[float, tuple[Options, ...]]]:
        return self.profiles.variants(pattern.profiles, pattern.name)

    def exposed_variants(self, pattern: Pattern) -> Iterator[tuple[float, tuple, float]]:
        """The variants, once for each z of a shared exposure."""
        for chance, members in self.variants(pattern):
            for z, weight in self._nodes:
                yield chance * weight, members, z

    def value(self, options: Options, column: str) -> object:
        """A member's value in one of the extra or known columns."""
        return self.profiles.value(options[0][1], column)

    def member_type(
        self,
        options: Options,
        status: int,
        states: tuple[int, ...] = (0,),
        source_state: int = 0,
        z: float = 0.0,
    ) -> MemberType:
        """The type of a member. `states` are its possible states of vaccination."""
        key = (options, status == INDEX, states, source_state, z)
        if key not in self._types:
            source = self._row(options[0][1], source_state, self._source_columns)
            if status == INDEX:
                self._types[key] = MemberType((INDEX_CASE,), (1.0,), source)
            else:
                receivers = [
                    self._row(profile, state, self._hazard_columns, z)
                    for _, profile in options
                    for state in states
                ]
                weights = [chance for chance, _ in options for _ in states]
                self._types[key] = MemberType(tuple(receivers), tuple(weights), source)
        return self._types[key]

    @property
    def states(self) -> np.ndarray:
        """The state of vaccination of each receiver and source."""
        return np.array([state for _, state, _ in self._rows], dtype=np.int64)

    def hazards_at_nodes(self) -> np.ndarray:
        """For each hazard numbered so far, the number[node, hazard] that it has at each z."""
        numbers = np.arange(len(self.index.numbers) + 2)
        at_nodes = np.tile(numbers, (len(self._nodes), 1))
        for (receiver, source), number in list(self.index.numbers.items()):
            if source == COMMUNITY:
                profile, state, _ = self._rows[receiver]
                for node, (z, _) in enumerate(self._nodes):
                    exposed = self._row(profile, state, self._hazard_columns, z)
                    at_nodes[node, number] = self.index(exposed, COMMUNITY)
        return at_nodes

    def hazard_map(
        self, adjust: Callable[[pd.DataFrame], pd.DataFrame] = lambda table: table
    ) -> tuple[HazardMap, np.ndarray]:
        """The map for every hazard numbered so far, and each one's place in it."""
        table = adjust(self.profiles.table([profile for profile, *_ in self._rows]))
        if any(deviates := [z for *_, z in self._rows]):
            table[DEVIATE] = deviates
        onto, source = self.index.pairs().T
        return self.design.hazard_map(table, onto, source)

    def _row(self, profile: Profile, state: int, columns: Sequence[int], z: float = 0.0) -> int:
        """One number for all profiles that agree in `columns`."""
        key = (columns is self._source_columns, state, z, *[profile[c] for c in columns])
        if key not in self._row_numbers:
            self._row_numbers[key] = len(self._rows)
            self._rows.append((profile, state, z))
        return self._row_numbers[key]
