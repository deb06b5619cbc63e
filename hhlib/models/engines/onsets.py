"""The likelihood of who had symptom onset on which day, with unknown days summed over.

Where every onset in a household is known, the log of the chance that a member escaped is minus a
sum of hazards. Most members are such, and most of their sums have the same terms. So they are taken
out of the histories as one table of escapes, which makes a gradient much quicker.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import chain
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from hhlib.data.study import Study
from hhlib.kernels.days.curves import gamma_weights
from hhlib.kernels.days.enumeration import Escapes, KnownOnsets, onset_logs
from hhlib.kernels.final_size.circuit import TOLERANCE
from hhlib.kernels.members import Homes
from hhlib.models.design import BaseModel
from hhlib.models.engines import DENSITY, Engine, fill_coordinates, fill_gradient
from hhlib.models.engines.final_sizes import FinalSizeLikelihood
from hhlib.models.hazards import HazardMap, hazards_at, pull_back
from hhlib.models.individuals import Individuals
from hhlib.models.observations import possible_days, untimed
from hhlib.models.priors import unfold
from hhlib.support.callbacks import callback, unpacked
from hhlib.support.compute import kernel


def no_escapes(hazards: int) -> Escapes:
    return Escapes(np.zeros(hazards), np.zeros((0, 4), np.int64), np.zeros(0))


def split_escapes(
    homes: Homes, known: KnownOnsets, hazards: int, longest: int
) -> tuple[KnownOnsets, Escapes]:
    """Histories and escapes whose log-likelihoods add up to that of `known`.

    There are so many distinct `hazards`, and a case infects for `longest` days at most.
    """
    outside = np.zeros(hazards)
    at_home: Counter[tuple[int, int, int, int]] = Counter()
    given = known.given.copy()
    needed = np.ones(len(known.days), dtype=bool)
    earliest, latest = known.earliest.tolist(), known.latest.tolist()
    groups = known.group.tolist()
    first_member = known.first_member.tolist()
    first_option = homes.first_option.tolist()
    for h in np.flatnonzero(known.last_home - known.first_home == 1).tolist():
        low, high = first_member[h], first_member[h + 1]
        onsets = earliest[low:high]
        if onsets != latest[low:high]:
            continue
        home, days, households = known.first_home[h], int(known.days[h]), int(known.frequency[h])
        options = first_option[homes.first_type[home] : homes.first_type[home + 1] + 1]
        numbers = homes.hazard[homes.first_hazard[home] : homes.first_hazard[home + 1]]
        numbers_of_option = numbers.reshape(-1, len(onsets) + 1).tolist()
        # Each case, with the days (since, upto] of their illness that are in follow-up.
        cases = [
            (j, min(max(-onset, 0), longest), min(days - onset, longest))
            for j, onset in enumerate(onsets)
            if onset <= days
        ]
        for k, onset in enumerate(onsets):
            if onset != days + 1 or options[k + 1] - options[k] > 1 or given[low + k]:
                continue
            given[low + k] = True
            community, *pairs = numbers_of_option[options[k] - options[0]]
            outside[community] += households
            for j, since, upto in cases:
                at_home[pairs[j], groups[low + j], since, upto] += households
        needed[h] = not given[low:high].all()
    spells = np.array(list(at_home), dtype=np.int64).reshape(-1, 4)
    escapes = Escapes(outside, spells, np.array(list(at_home.values()), dtype=float))
    return _chosen(known._replace(given=given), needed), escapes


def _chosen(known: KnownOnsets, kept: np.ndarray) -> KnownOnsets:
    sizes = np.diff(known.first_member)
    members = kept.repeat(sizes)
    return KnownOnsets(
        known.first_home[kept],
        known.last_home[kept],
        known.days[kept],
        known.frequency[kept],
        np.append(0, sizes[kept].cumsum()),
        known.earliest[members],
        known.latest[members],
        known.given[members],
        known.group[members],
        known.first_share[:-1][kept],
    )


class SerialInterval(NamedTuple):
    """Each group's serial interval: weight[group, day from 0], or where theta holds its logs."""

    given: np.ndarray
    estimated: bool
    mean: np.ndarray
    sd: np.ndarray


@kernel
def _gamma_slopes(
    log_mean: float, log_sd: float, weights: np.ndarray, by_day: np.ndarray
) -> tuple[float, float]:
    """From slopes by each day's weight, to those by the gamma's log mean and log sd.

    shape = (mean / sd)² and rate = mean / sd², and the weights are scaled to sum to 1.
    """
    rate = np.exp(log_mean - 2 * log_sd)
    shape = rate * np.exp(log_mean)
    usual = (weights * by_day).sum()
    by_mean = 0.0
    by_sd = 0.0
    for day in range(1, len(weights)):
        pull = weights[day] * (by_day[day] - usual)
        by_mean += pull * (2 * shape * np.log(day) - rate * day)
        by_sd -= 2 * pull * (shape * np.log(day) - rate * day)
    return by_mean, by_sd


@kernel
def evaluate_onsets(
    arrays: tuple, chances: np.ndarray, theta: np.ndarray, shares: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood, its gradient, and each history's log-probability."""
    mapping = HazardMap(*arrays[0])
    homes = Homes(*arrays[1])
    known = KnownOnsets(*arrays[2])
    escapes = Escapes(*arrays[3])
    interval = SerialInterval(*arrays[4])
    groups, length = interval.given.shape
    weights = np.empty((groups, length))
    for group in range(groups):
        if interval.estimated:
            own = gamma_weights(theta[interval.mean[group]], theta[interval.sd[group]], length)
        else:
            own = interval.given[group] / interval.given[group].sum()
        for day in range(length):
            weights[group, day] = own[day]
    hazards = hazards_at(mapping, theta)
    total, logs, slopes, by_day = onset_logs(
        homes, chances, known, escapes, hazards, weights, shares
    )
    gradient = pull_back(mapping, theta, hazards, slopes)
    if interval.estimated:
        for group in range(groups):
            mean, sd = interval.mean[group], interval.sd[group]
            by_mean, by_sd = _gamma_slopes(theta[mean], theta[sd], weights[group], by_day[group])
            gradient[mean] += by_mean
            gradient[sd] += by_sd
    return total, gradient, logs


_NO_SHARES = np.zeros(0)


@cache
def _density(kind: str) -> Any:
    """For a `Packed` frame, and the arguments of `evaluate_onsets`."""

    def onset_density(width: int, at: Any, slope: Any, value: Any, address: Any) -> int:
        frame, arrays, chances, no_shares = unpacked(address, kind)
        free = np.empty(len(frame.centre))
        fill_coordinates(frame, carray(at, len(free)), free)
        theta, prior, moves = unfold(frame.priors, free)
        log, slopes, _ = evaluate_onsets(arrays, chances, theta, no_shares)
        value[0] = prior + frame.heat[0] * log
        return fill_gradient(frame, moves, slopes, value[0], carray(slope, len(free)))

    return callback(onset_density, DENSITY)


class OnsetLikelihood(Engine):
    """The households that are `untimed` enter by their final size."""

    def __init__(self, study: Study, model: BaseModel) -> None:
        members = Individuals(study, model)
        self.names = members.grouped.names
        self.grouped = grouped = members.grouped
        self.design = members.design
        self.mapping = members.mapping
        timing = self.design.timing
        assert timing is not None
        interval = SerialInterval(
            timing.starting_weights(self.design),
            timing.setting.estimated,
            *timing.places(self.design),
        )
        aside = set(untimed(study).tolist())
        days = study.people["follow_up"].to_numpy()
        known = np.column_stack([possible_days(study.people), timing.groups.of_person])
        bounds = list(map(tuple, known[grouped.rows].tolist()))
        edges = grouped.first_row
        alike = defaultdict(list)
        for h, pattern in zip(members.households.tolist(), members.pattern.tolist(), strict=True):
            if h not in aside:
                alike[
                    pattern, days[grouped.rows[edges[h]]], *bounds[edges[h] : edges[h + 1]]
                ].append(h)
        patterns, spans = (np.array([key[i] for key in alike], dtype=np.int64) for i in (0, 1))
        sizes = np.array([len(key) - 2 for key in alike], dtype=np.int64)
        each = np.array(list(chain.from_iterable(key[2:] for key in alike)), dtype=np.int64)
        earliest, latest, given, group = each.reshape(-1, 4).T.copy()
        self.histories = KnownOnsets(
            members.first_home[patterns],
            members.first_home[patterns + 1],
            spans,
            np.array([len(homes) for homes in alike.values()], dtype=float),
            np.append(0, sizes.cumsum()),
            earliest,
            latest,
            given,
            group,
            np.append(0, (sizes * (sizes + 1)).cumsum()),
        )
        self._rest = FinalSizeLikelihood(study, model, aside) if aside else None
        #: The households that share each term, those with onsets first.
        self.households = [*alike.values(), *(self._rest.households if self._rest else ())]
        self.frequency = np.array([len(homes) for homes in self.households], dtype=float)
        onsets = [prod(late - early + 1 for early, late, *_ in key[2:]) for key in alike]
        #: For each history: the ways to fill in its onsets and gaps, and the steps that each takes.
        self.ways = np.array(onsets) * (self.histories.last_home - self.histories.first_home)
        self.steps_a_way = 4 * sizes**2
        self.steps = int(len(self.design.nodes[0]) * (self.steps_a_way @ np.array(onsets)))

        def arguments(known: KnownOnsets, escapes: Escapes) -> tuple:
            # numba finds the type of a plain tuple far faster than that of a named one.
            parts = self.mapping, members.homes, known, escapes, interval
            return tuple(map(tuple, parts)), members.chances

        hazards = len(self.mapping.offset)
        longest = interval.given.shape[1] - 1
        self._by_history = arguments(self.histories, no_escapes(hazards))
        self._in_total = arguments(*split_escapes(members.homes, self.histories, hazards, longest))
        #: All that one kernel needs for the whole likelihood; or nothing, if it takes more.
        self.arrays = () if self._rest else (*self._in_total, _NO_SHARES)

    def gradient(self, theta: np.ndarray, tolerance: float = TOLERANCE) -> tuple[float, np.ndarray]:
        value, gradient, _ = evaluate_onsets(*self._in_total, theta, _NO_SHARES)
        if self._rest is None:
            return value, gradient
        more, slopes = self._rest.gradient(theta, tolerance)
        return value + more, gradient + slopes

    def value(self, theta: np.ndarray) -> float:
        return self.gradient(theta)[0]

    def by_pattern(self, theta: np.ndarray) -> np.ndarray:
        logs = evaluate_onsets(*self._by_history, theta, _NO_SHARES)[2]
        return np.append(logs, self._rest.by_pattern(theta) if self._rest else [])

    def why_slow(self) -> str:
        if self.ways @ self.steps_a_way < 2 * self.steps_a_way.sum():
            return super().why_slow()
        if len(self.design.nodes[0]) > 1:
            return "each household's onsets are summed over the exposures that it may have shared"
        return "every way to fill in unknown onsets and missing values has a term"

    def density(self, kind: str) -> Any:
        return _density(kind) if self.arrays else None

    def sources(self, thetas: np.ndarray) -> Iterator[tuple]:
        """For each household: its members' rows, and chance[member, community or 1 + source]."""
        shares = np.zeros(self.histories.first_share[-1])
        for theta in thetas:
            evaluate_onsets(*self._by_history, theta, shares)
        tables = np.split(shares / len(thetas), self.histories.first_share[1:-1])
        sizes = np.diff(self.histories.first_member)
        rows, edges = self.grouped.rows, self.grouped.first_row
        for homes, table, size in zip(self.households, tables, sizes, strict=False):
            for h in homes:
                yield rows[edges[h] : edges[h + 1]], table.reshape(size, -1)
