"""The likelihood of who fell ill on which day."""

from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import chain
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hhlib.data.study import Study
from hhlib.kernels.days.curves import gamma_profile
from hhlib.kernels.days.enumeration import Escapes, Histories, draw_onsets, onset_logs
from hhlib.kernels.members import Homes
from hhlib.models.hazards import HazardMap, hazards_at, pull_back
from hhlib.models.individuals import Individuals
from hhlib.models.patterns import flag
from hhlib.support.compute import kernel, source_stamp

# Takes those who were never infected out of a study's histories, as one table of exposures.
#
# Where every onset in a household is known, the log of such a member's chance is minus a sum of
# hazards. Most members are such, and most of their sums have the same terms, so a gradient is much
# quicker with each distinct term once.


def no_escapes(hazards: int) -> Escapes:
    return Escapes(np.zeros(hazards), np.zeros((0, 3), np.int64), np.zeros(0))


def split_escapes(
    homes: Homes, known: Histories, hazards: int, longest: int
) -> tuple[Histories, Escapes]:
    """Histories and escapes whose log-likelihoods add up to that of `known`.

    There are so many distinct `hazards`, and a case infects for `longest` days at most.
    """
    outside = np.zeros(hazards)
    at_home: Counter[tuple[int, int, int]] = Counter()
    given = known.given.copy()
    needed = np.ones(len(known.days), dtype=bool)
    earliest, latest = known.earliest.tolist(), known.latest.tolist()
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
                at_home[pairs[j], since, upto] += households
        needed[h] = not given[low:high].all()
    spells = np.array(list(at_home), dtype=np.int64).reshape(-1, 3)
    escapes = Escapes(outside, spells, np.array(list(at_home.values()), dtype=float))
    return _chosen(known._replace(given=given), needed), escapes


def _chosen(known: Histories, kept: np.ndarray) -> Histories:
    sizes = np.diff(known.first_member)
    members = kept.repeat(sizes)
    return Histories(
        known.first_home[kept],
        known.last_home[kept],
        known.days[kept],
        known.frequency[kept],
        np.append(0, sizes[kept].cumsum()),
        known.earliest[members],
        known.latest[members],
        known.given[members],
        known.first_share[:-1][kept],
    )


# The likelihood of who fell ill on which day.


#: The most combinations of unknown onsets that are summed over in one household.
WAYS_LIMIT = 4000
#: The most pairs of members, over all of those combinations in a whole study.
_MOST_TERMS = 250_000


class Profile(NamedTuple):
    """The serial interval: weights by day from day 0, or where theta holds its gamma's logs."""

    given: np.ndarray
    estimated: bool
    mean: int
    sd: int


@kernel
def _gamma_slopes(
    shape: float, rate: float, weights: np.ndarray, by_day: np.ndarray
) -> tuple[float, float]:
    """From slopes by each day's weight, to those by the gamma's log mean and log sd.

    shape = (mean / sd)² and rate = mean / sd², and the weights are scaled to sum to 1.
    """
    usual = (weights * by_day).sum()
    by_mean = 0.0
    by_sd = 0.0
    for day in range(1, len(weights)):
        pull = weights[day] * (by_day[day] - usual)
        by_mean += pull * (2 * shape * np.log(day) - rate * day)
        by_sd -= 2 * pull * (shape * np.log(day) - rate * day)
    return by_mean, by_sd


def _compile() -> Any:
    stamp = source_stamp(hazards_at, onset_logs, gamma_profile)

    def evaluate(
        arrays: tuple, chances: np.ndarray, theta: np.ndarray, shares: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood, its gradient, and each history's log-probability."""
        mapping = HazardMap(*arrays[0])
        homes = Homes(*arrays[1])
        known = Histories(*arrays[2])
        escapes = Escapes(*arrays[3])
        profile = Profile(*arrays[4])
        rate = np.exp(theta[profile.mean] - 2 * theta[profile.sd])
        shape = rate * np.exp(theta[profile.mean])
        if profile.estimated:
            weights = gamma_profile(theta[profile.mean], theta[profile.sd], len(profile.given))
        else:
            weights = profile.given / profile.given.sum()
        hazards = hazards_at(mapping, theta)
        total, logs, slopes, by_day = onset_logs(
            homes, chances, known, escapes, hazards, weights, shares
        )
        gradient = pull_back(mapping, theta, hazards, slopes)
        if profile.estimated:
            by_mean, by_sd = _gamma_slopes(shape, rate, weights, by_day)
            gradient[profile.mean] += by_mean
            gradient[profile.sd] += by_sd
        return total + 0 * stamp, gradient, logs

    return kernel(evaluate)


evaluate_onsets = _compile()
_NO_SHARES = np.zeros(0)


def possible_days(people: pd.DataFrame) -> np.ndarray:
    """For each person: the earliest and latest day of onset, and whether that is taken as given."""
    onset = people["onset"].to_numpy(float)
    days = people["follow_up"].to_numpy()
    infected = flag(people, "infected")
    unknown = people["infected"].isna().to_numpy()
    dated = infected & ~np.isnan(onset)
    given = flag(people, "index_case") | (infected & (onset <= 0))
    earliest = np.select([dated, infected | unknown], [people["earliest_onset"], 1], days + 1)
    latest = np.select([dated, infected], [onset, days], days + 1)
    return np.column_stack([earliest, latest, given]).astype(np.int64)


def untimed(study: Study) -> np.ndarray:
    """The households, by number, with too many unknown onsets or with an undated index case."""
    people = study.people
    earliest, latest, given = possible_days(people).T
    home = pd.factorize(people["household"])[0]
    ways = np.bincount(home, np.where(flag(people, "immune"), 0, np.log(latest - earliest + 1)))
    adrift = np.bincount(home, given * people["onset"].isna()) > 0
    return np.flatnonzero(adrift | (ways > np.log(WAYS_LIMIT + 0.5)))


def too_slow(study: Study) -> bool:
    """Whether summing over unknown onsets would take longer than sampling them."""
    people = study.people
    earliest, latest, given = possible_days(people).T
    if (given * people["onset"].isna()).any():
        return False
    home = pd.factorize(people["household"])[0]
    ways = np.bincount(home, np.where(flag(people, "immune"), 0, np.log(latest - earliest + 1)))
    summed = np.exp(ways.clip(max=np.log(WAYS_LIMIT))) - 1
    return bool(summed @ np.bincount(home) ** 2 > _MOST_TERMS)


class OnsetLikelihood:
    """Like `Likelihood`. `final_sizes` makes one for the households that are `untimed`."""

    offset = 0.0

    def __init__(
        self, members: Individuals, profile: Profile, final_sizes: Callable[[set], Any]
    ) -> None:
        study = members.study
        self.grouped = grouped = members.grouped
        self.design = members.design
        self.mapping = members.mapping
        aside = set(untimed(study).tolist())
        days = study.people["follow_up"].to_numpy()
        bounds = list(map(tuple, possible_days(study.people)[grouped.rows].tolist()))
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

        def arguments(known: Histories, escapes: Escapes) -> tuple:
            # numba finds the type of a plain tuple far faster than that of a named one.
            parts = self.mapping, members.homes, known, escapes, profile
            return tuple(map(tuple, parts)), members.chances

        hazards = len(self.mapping.offset)
        longest = len(profile.given) - 1
        self._by_history = arguments(self.histories, no_escapes(hazards))
        self._in_total = arguments(*split_escapes(members.homes, self.histories, hazards, longest))
        #: All that one kernel needs for the whole likelihood; or nothing, if it takes more.
        self.arrays = () if self._rest else (*self._in_total, _NO_SHARES)

    def gradient(self, theta: np.ndarray, *tolerance: float) -> tuple[float, np.ndarray]:
        value, gradient, _ = evaluate_onsets(*self._in_total, theta, _NO_SHARES)
        if self._rest is None:
            return value, gradient
        more, slopes = self._rest.gradient(theta, *tolerance)
        return value + more, gradient + slopes

    def value(self, theta: np.ndarray) -> float:
        return self.gradient(theta)[0]

    def by_pattern(self, theta: np.ndarray) -> np.ndarray:
        logs = evaluate_onsets(*self._by_history, theta, _NO_SHARES)[2]
        return np.append(logs, self._rest.by_pattern(theta) if self._rest else [])

    def sources(self, thetas: np.ndarray) -> list[np.ndarray]:
        """For each history, the mean chance[member, source]; source 0 is the community."""
        shares = np.zeros(self.histories.first_share[-1])
        for theta in thetas:
            evaluate_onsets(*self._by_history, theta, shares)
        tables = np.split(shares / len(thetas), self.histories.first_share[1:-1])
        sizes = np.diff(self.histories.first_member)
        return [table.reshape(size, -1) for table, size in zip(tables, sizes, strict=False)]


# Simulates the days of onset in a study's own households, for the timing component.


def true_onsets(
    members: Individuals,
    theta: np.ndarray,
    weights: np.ndarray,
    rng: np.random.Generator,
    horizon: int = 0,
    repeats: int = 1,
) -> np.ndarray:
    """Onset[repeat, person], or inf for none by the `horizon`: by default, follow-up's end.

    `weights` are those of the serial interval, from day 1.
    """
    people = members.study.people
    given = members.design.starts_infected(people)
    seeded = np.where(given, people["onset"].fillna(0), np.inf)[members.rows]
    last_members = members.rows[members.sizes.cumsum() - 1]
    days = np.tile(people["follow_up"].to_numpy()[last_members], repeats)
    drawn = draw_onsets(
        members.homes,
        members.draw_makeups(np.tile(members.pattern, repeats), rng),
        days,
        np.full_like(days, horizon) if horizon else days,
        np.tile(seeded, repeats),
        hazards_at(members.mapping, theta),
        np.append(0, weights),
        rng,
    )
    onsets = np.full((repeats, len(people)), np.inf)
    onsets[:, members.rows] = drawn.reshape(repeats, -1)
    return onsets


def recorded_onsets(
    members: Individuals, theta: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """A simulated study's statuses and onsets. Each is dated as well as a random real case."""
    people = members.study.people
    true = true_onsets(members, theta, weights, rng)[0]
    given = members.design.starts_infected(people)
    ill = np.isfinite(true) & people["infected"].notna().to_numpy()
    seen = people["onset"].to_numpy()
    real_cases = flag(people, "infected") & ~given
    widths = (seen - people["earliest_onset"].to_numpy())[real_cases] if real_cases.any() else [0.0]
    width = np.where(ill, rng.choice(widths, len(ill)), np.nan)
    last = true + np.floor(rng.random(len(ill)) * (width + 1))
    return {
        "infected": ill,
        "onset": np.where(given, seen, np.minimum(last, people["follow_up"].to_numpy())),
        "earliest_onset": np.where(given, seen, np.maximum(last - width, 1)),
    }
