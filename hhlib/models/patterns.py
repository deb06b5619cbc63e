"""A study's households as a model sees them: distinct patterns of member types."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from hhlib.kernels.members import COMMUNITY, INDEX_CASE, HazardIndex, MemberType
from hhlib.models.design import DEVIATE, Design
from hhlib.models.hazards import HazardMap, distinct_rows
from hhlib.support.errors import InputError
from hhlib.support.frames import digest

# People as profiles of covariates, and the values that a missing covariate may take.


#: A code for each column's value; MISSING where it is not known.
Profile = tuple[int, ...]
#: The complete profiles that one member may have, with their probabilities.
Options = tuple[tuple[float, Profile], ...]
#: A member's options, gathered by the values of the columns that must be enumerated.
Parts = list[tuple[float, Options]]

MISSING = -1
#: A missing covariate with more values than this is summed over this many quantiles.
VALUE_LIMIT = 32
#: The most combinations of missing values that are enumerated in one household.
COMBINATION_LIMIT = 4096
_FEW_LEVELS = 12
_ENOUGH = 10


class Profiles:
    """The distinct profiles in a table with a row for each person.

    A missing value is marginalised, weighted by its frequency among like members. That is a cheap
    mixture within one member, unless the column is in `decisive` or belongs to the household:
    those are enumerated. `redrawn` gives, for a column that is an outcome, the people whose values
    are to be drawn afresh from among their own.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        household: np.ndarray,
        strata: Sequence[str],
        decisive: Sequence[str],
        redrawn: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self.columns = list(table.columns)
        self._decisive = [self.columns.index(column) for column in decisive]
        self._values = []
        self._shared = []
        codes = np.empty((len(table), len(self.columns)), dtype=np.int64)
        for c, column in enumerate(self.columns):
            codes[:, c], values = pd.factorize(table[column], sort=True)
            self._values.append(values)
            if (codes[:, c] == MISSING).any():
                filled = _household_values(codes[:, c], household, column in strata)
                if filled is not None:
                    codes[:, c] = filled
                    self._shared.append(c)
        donors = codes.copy()
        for column, afresh in (redrawn or {}).items():
            donors[~afresh, self.columns.index(column)] = MISSING
            codes[afresh, self.columns.index(column)] = MISSING
        distinct, self.of_person = _sorted_rows(codes)
        self.profiles: list[Profile] = list(map(tuple, distinct.tolist()))
        self._distinct, of_donor = _sorted_rows(donors) if redrawn else (distinct, self.of_person)
        self._frequency = np.bincount(of_donor)
        self._is_known = np.ascontiguousarray(self._distinct.T != MISSING)
        self._donors = _known_donors(self._distinct.shape, digest(self._distinct, self._frequency))
        self._parts: dict[Profile, Parts] = {}

    @property
    def has_shared_gaps(self) -> bool:
        """Whether a value may be missing that all of a household have in common."""
        return bool(self._shared)

    def value(self, profile: Profile, column: str) -> object:
        c = self.columns.index(column)
        return self._values[c][profile[c]]

    def table(self, profiles: Sequence[Profile]) -> pd.DataFrame:
        """Complete profiles as a table."""
        codes = np.array(profiles, dtype=np.int64).reshape(len(profiles), len(self.columns))
        columns = zip(self.columns, self._values, codes.T, strict=True)
        return pd.DataFrame(
            {name: values.take(code).array for name, values, code in columns},
            index=range(len(profiles)),
        )

    def parts(self, members: Sequence[Profile]) -> Iterator[tuple[float, list[Parts]]]:
        """For each value that the household's own gaps may take: its chance, and the members."""
        shared = tuple(c for c in self._shared if members[0][c] == MISSING)
        fillings: list[tuple[float, Profile]] = [(1.0, ())]
        if shared:
            common = [c for c in range(len(self.columns)) if len({m[c] for m in members}) == 1]
            fillings = self._likely(members[0], shared, common)
        for chance, values in fillings:
            yield chance, [self._split(_filled(member, shared, values)) for member in members]

    def variants(
        self, members: Sequence[Profile], name: str
    ) -> Iterator[tuple[float, tuple[Options, ...]]]:
        """Each make-up that a household may have: its probability, and each member's options."""
        if not any(MISSING in member for member in members):
            yield 1.0, tuple([((1.0, member),) for member in members])
            return
        for chance, parts in self.parts(members):
            if prod(map(len, parts)) > COMBINATION_LIMIT:
                columns = ", ".join(repr(self.columns[c]) for c in self._decisive)
                raise InputError(
                    f"{name} has too many members with a missing value of {columns}: more than "
                    f"{COMBINATION_LIMIT:,} combinations. Fill some in, or group the values."
                ).shared_as(
                    f"A household has too many members with a missing value of {columns}. Fill "
                    "some in, or group the values."
                )
            for choice in product(*parts):
                yield chance * prod([part[0] for part in choice]), tuple([p[1] for p in choice])

    def options(self, profile: Profile) -> Options:
        """The complete profiles that one member may have, taken apart from their housemates."""
        return tuple(
            (share * chance, complete)
            for share, part in self._split(profile)
            for chance, complete in part
        )

    def _split(self, profile: Profile) -> Parts:
        """A member's possible profiles, gathered by the values of the decisive columns."""
        if MISSING not in profile:
            return [(1.0, ((1.0, profile),))]
        if profile not in self._parts:
            gaps = tuple(c for c, code in enumerate(profile) if code == MISSING)
            gathered = defaultdict(list)
            for chance, values in self._likely(profile, gaps, range(len(profile))):
                complete = _filled(profile, gaps, values)
                gathered[tuple(complete[c] for c in self._decisive)].append((chance, complete))
            self._parts[profile] = []
            for options in gathered.values():
                total = sum(chance for chance, _ in options)
                scaled = tuple((chance / total, complete) for chance, complete in options)
                self._parts[profile].append((total, scaled))
        return self._parts[profile]

    def _likely(
        self, profile: Profile, gaps: tuple[int, ...], compared: Sequence[int]
    ) -> list[tuple[float, Profile]]:
        """The values of `gaps` among members who match this one in its other, coarse columns."""
        like = tuple(
            (c, profile[c])
            for c in compared
            if profile[c] != MISSING and len(self._values[c]) <= _FEW_LEVELS
        )
        if (gaps, like) not in self._donors:
            donors = np.flatnonzero(self._is_known[list(gaps)].all(axis=0))
            if not len(donors):
                columns = " and ".join(repr(self.columns[c]) for c in gaps)
                raise InputError(f"Nobody has a value for all of {columns}; leave one out.")
            for c, code in like:
                closer = donors[self._distinct[donors, c] == code]
                if self._frequency[closer].sum() >= _ENOUGH:
                    donors = closer
            # Reversed, so that the values are in order of the first gap.
            reversed_values, which = _sorted_rows(self._distinct[donors[:, None], gaps[::-1]])
            values = reversed_values[:, ::-1]
            frequency = self._frequency[donors]
            chances = np.bincount(which, frequency) / frequency.sum()
            if len(values) > VALUE_LIMIT:
                middles = (np.arange(VALUE_LIMIT) + 0.5) / VALUE_LIMIT
                kept, times = np.unique(chances.cumsum().searchsorted(middles), return_counts=True)
                values = values[kept]
                chances = times / VALUE_LIMIT
            pairs = zip(chances.tolist(), map(tuple, values.tolist()), strict=True)
            self._donors[gaps, like] = list(pairs)
        return self._donors[gaps, like]


@lru_cache(maxsize=4)
def _known_donors(shape: tuple, contents: str) -> dict[tuple, list[tuple[float, Profile]]]:
    """What `Profiles._likely` has found in one table. Refits and predictions ask the same again."""
    return {}


def _sorted_rows(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and which each row is. Sorted, so that a file's order changes nothing."""
    distinct, which = distinct_rows(codes)
    order = np.lexsort(distinct.T) if codes.shape[1] else np.arange(len(distinct))
    return distinct[order], np.argsort(order)[which]


def _filled(profile: Profile, gaps: tuple[int, ...], values: Profile) -> Profile:
    if not gaps:
        return profile
    codes = list(profile)
    for c, code in zip(gaps, values, strict=True):
        codes[c] = code
    return tuple(codes)


def _household_values(codes: np.ndarray, household: np.ndarray, stratum: bool) -> np.ndarray | None:
    """Each person's household's code, if housemates always agree in this column; else None."""
    known = codes != MISSING
    of_household = np.full(household.max() + 1, MISSING)
    of_household[household[known]] = codes[known]
    filled = of_household[household]
    witnesses = (np.bincount(household[known]) > 1).sum()
    agree = (filled[known] == codes[known]).all()
    return filled if agree and witnesses >= (1 if stratum else _ENOUGH) else None


# Households as patterns of those profiles.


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
