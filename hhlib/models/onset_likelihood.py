"""The likelihood of who fell ill on which day."""

from collections import defaultdict
from collections.abc import Callable
from itertools import chain
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.study import Study
from hhlib.kernels.days.enumeration import Histories, onset_logs
from hhlib.kernels.members import Homes
from hhlib.models.covariates import CovariateDesign
from hhlib.models.design import BaseModel
from hhlib.models.hazards import HazardMap, hazards_at, pull_back
from hhlib.models.individuals import Individuals
from hhlib.models.patterns import flag
from hhlib.support.compute import bulk_allocation, kernel, source_stamp

#: The most combinations of unknown onsets that are summed over in one household.
WAYS_LIMIT = 4000


def _compile() -> Any:
    stamp = source_stamp(hazards_at, onset_logs)

    def evaluate(
        arrays: tuple,
        chances: np.ndarray,
        given: np.ndarray,
        at: int,
        theta: np.ndarray,
        shares: np.ndarray,
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """`at` is where theta holds the serial interval, if that is not `given`."""
        mapping, homes, known = HazardMap(*arrays[0]), Homes(*arrays[1]), Histories(*arrays[2])
        profile, hazards = given.copy(), hazards_at(mapping, theta)
        rate = np.exp(theta[at] - 2 * theta[at + 1]) if at >= 0 else 0.0
        shape, top = rate * np.exp(theta[at]), -np.inf
        for d in range(1, len(profile) if at >= 0 else 0):
            profile[d] = (shape - 1) * np.log(d) - rate * d
            top = max(top, profile[d])
        for d in range(1, len(profile) if at >= 0 else 0):
            profile[d] = np.exp(profile[d] - top)
        profile /= profile.sum()
        logs, slopes, by_day = onset_logs(homes, chances, known, hazards, profile, shares)
        gradient, usual = pull_back(mapping, theta, hazards, slopes), (profile * by_day).sum()
        for d in range(1, len(profile) if at >= 0 else 0):
            pull = profile[d] * (by_day[d] - usual)
            gradient[at] += pull * (2 * shape * np.log(d) - rate * d)
            gradient[at + 1] -= 2 * pull * (shape * np.log(d) - rate * d)
        return (logs * known.frequency).sum() + 0 * stamp, gradient, logs

    return kernel(evaluate)


_evaluate = _compile()
_NO_SHARES = np.zeros(0)


def possible_days(people: pd.DataFrame) -> np.ndarray:
    """For each person: the earliest and latest day of onset, and whether that is taken as given."""
    onset, days = people["onset"].to_numpy(float), people["follow_up"].to_numpy()
    infected, unknown = flag(people, "infected"), people["infected"].isna().to_numpy()
    dated, given = (
        infected & ~np.isnan(onset),
        flag(people, "index_case") | (infected & (onset <= 0)),
    )
    earliest = np.select([dated, infected | unknown], [people["earliest_onset"], 1], days + 1)
    latest = np.select([dated, infected], [onset, days], days + 1)
    return np.column_stack([earliest, latest, given]).astype(np.int64)


def untimed(study: Study) -> np.ndarray:
    """The households, by number, with too many unknown onsets or with an undated index case."""
    people = study.people
    (earliest, latest, given), home = possible_days(people).T, pd.factorize(people["household"])[0]
    ways = np.bincount(home, np.log(latest - earliest + 1) * ~flag(people, "immune"))
    adrift = np.bincount(home, given * people["onset"].isna()) > 0
    return np.flatnonzero(adrift | (ways > np.log(WAYS_LIMIT + 0.5)))


class OnsetLikelihood:
    """Like `Likelihood`. `final_sizes` makes one for the households that are `untimed`."""

    offset = 0.0

    @bulk_allocation()
    def __init__(self, study: Study, model: BaseModel, final_sizes: Callable[[set], Any]) -> None:
        members = Individuals(study, model)
        self.roster = roster = members.roster
        assert isinstance(roster.design, CovariateDesign)
        self.design, self.mapping = roster.design, members.mapping
        aside, days = set(untimed(study).tolist()), study.people["follow_up"].to_numpy()
        bounds, edges = (
            list(map(tuple, possible_days(study.people)[roster.rows].tolist())),
            roster.first_row,
        )
        alike = defaultdict(list)
        for h, pattern in zip(members.households.tolist(), members.pattern.tolist(), strict=True):
            if h not in aside:
                alike[
                    pattern, days[roster.rows[edges[h]]], *bounds[edges[h] : edges[h + 1]]
                ].append(h)
        patterns, spans = (np.array([key[i] for key in alike], dtype=np.int64) for i in (0, 1))
        sizes = np.array([len(key) - 2 for key in alike], dtype=np.int64)
        each = np.array(list(chain.from_iterable(key[2:] for key in alike)), dtype=np.int64)
        earliest, latest, given = each.reshape(-1, 3).T.copy()
        self.histories = Histories(
            members.first_home[patterns],
            members.first_home[patterns + 1],
            spans,
            np.array([len(homes) for homes in alike.values()], dtype=float),
            np.append(0, sizes.cumsum()),
            earliest,
            latest,
            given,
            np.append(0, (sizes * (sizes + 1)).cumsum()),
        )
        self._rest = final_sizes(aside) if aside else None
        #: The households that share each term, those with onsets first.
        self.households = [*alike.values(), *(self._rest.households if self._rest else ())]
        self.frequency = np.array([len(homes) for homes in self.households], dtype=float)
        ways = [prod(late - early + 1 for early, late, _ in key[2:]) for key in alike]
        #: Roughly, the multiplications in one evaluation.
        self.steps = int(4 * len(self.design.nodes[0]) * (sizes**2 @ np.array(ways)))
        arrays = tuple(self.mapping), tuple(members.homes), tuple(self.histories)
        profile = np.append(
            0, self.design.serial_interval(np.zeros((1, len(self.design.parameters))))
        )
        self._arguments = arrays, members.chances, profile, self.design.serial_at

    def gradient(self, theta: np.ndarray, *tolerance: float) -> tuple[float, np.ndarray]:
        value, gradient, _ = _evaluate(*self._arguments, theta, _NO_SHARES)
        more, slopes = self._rest.gradient(theta, *tolerance) if self._rest else (0.0, 0.0)
        return value + more, gradient + slopes

    def value(self, theta: np.ndarray) -> float:
        return self.gradient(theta)[0]

    def by_pattern(self, theta: np.ndarray) -> np.ndarray:
        logs = _evaluate(*self._arguments, theta, _NO_SHARES)[2]
        return np.append(logs, self._rest.by_pattern(theta) if self._rest else [])

    def sources(self, thetas: np.ndarray) -> list[np.ndarray]:
        """For each history, the mean chance[member, source]; source 0 is the community."""
        shares = np.zeros(self.histories.first_share[-1])
        for theta in thetas:
            _evaluate(*self._arguments, theta, shares)
        tables = np.split(shares / len(thetas), self.histories.first_share[1:-1])
        sizes = np.diff(self.histories.first_member)
        return [table.reshape(size, -1) for table, size in zip(tables, sizes, strict=False)]
