"""One household with given hazards."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hhlib.kernels.digraphs import Edges, draw_records
from hhlib.kernels.final_size.lattice import outcome_probabilities, source_risks
from hhlib.kernels.final_size.plan import STATUS_WEIGHTS, StableProbability, gather_evidence
from hhlib.kernels.members import (
    COMMUNITY,
    HazardIndex,
    Home,
    MemberType,
    check_work,
    edge_chances,
    pack_home,
    pack_homes,
)
from hhlib.kernels.variation import risks as varied
from hhlib.kernels.variation.likelihood import ExactValue, final_size_plan
from hhlib.support.errors import InputError, NotApplicable, check_number, check_whole

#: Where the variance stands among the numbered hazards.
_VARIANCE = -1
SOURCES = ("community", "household", "inconclusive")


class Household:
    """The exact final-size model of one household.

    The community has an edge to member k with probability ``1 − exp(−community[k])``, and member j
    has one with probability ``1 − exp(−pairs[k, j])``, all independently. Those who can be reached
    from the community are infected.

    Parameters
    ----------
    community : array-like
        Each member's hazard from the community, over the whole epidemic.
    pairs : float or array-like
        ``pairs[k, j]`` is the hazard from j onto k, over j's whole illness. The diagonal is
        ignored. One number stands for every pair.
    dispersion : float, optional
        The shape k, where cases differ in infectiousness: each multiplies all its hazards onto
        housemates by its own gamma variable, of mean 1 and that shape. By default all are alike.
    name : str
        What an error calls this household.

    Examples
    --------
    >>> home = hhlib.Household([0.13, 0.13, 0.05], 0.07)  # two children and an adult
    >>> home.final_sizes()
    """

    def __init__(
        self,
        community: ArrayLike,
        pairs: ArrayLike,
        *,
        dispersion: float | None = None,
        name: str = "This household",
    ) -> None:
        alike = dispersion is None or dispersion == np.inf
        self.dispersion = None if alike else check_number(dispersion, "dispersion", 1e-3)
        self._name = name
        self.community = _numbers(community, "community")
        size = self.community.size
        if self.community.ndim != 1 or size == 0:
            raise InputError("community needs one hazard for each member, such as [0.1, 0.05].")
        self.pairs = _numbers(pairs, "pairs")
        check_work([size], name)
        if self.pairs.ndim == 0:
            self.pairs = np.full((size, size), self.pairs)
        if self.pairs.shape != (size, size):
            raise InputError(
                f"pairs has shape {self.pairs.shape}, but {size} members need ({size}, {size})."
            )
        np.fill_diagonal(self.pairs, 0)
        _check_hazards(self.community, "community")
        _check_hazards(self.pairs, "pairs")
        self.community.flags.writeable = self.pairs.flags.writeable = False
        self._groups = self._interchangeable(name)

    def __repr__(self) -> str:
        more = f", dispersion={self.dispersion:g}" if self.dispersion else ""
        return f"Household({self.community.tolist()}, {self.pairs.tolist()}{more})"

    @property
    def variance(self) -> float:
        """That of cases' infectiousness: 1/k."""
        return 1 / self.dispersion if self.dispersion else 0.0

    def probability(self, infected: Sequence[bool | None]) -> float:
        """The probability that the members end with these statuses.

        Parameters
        ----------
        infected : list of bool or None
            Each member's status. None is unknown, and is marginalised.

        Returns
        -------
        float
            The probability, to a relative error under 1e-8.

        Examples
        --------
        >>> home = hhlib.Household([0.13, 0.13, 0.05], 0.07)
        >>> round(float(home.probability([False, False, False])), 4)  # exp(-0.31)
        0.7334
        >>> home.probability([True, False, None])
        """
        stable, index, groups = self._evidence(infected)
        return stable.value(np.append(self._hazards(index, groups), self.variance)[stable.numbers])

    def gradient(self, infected: Sequence[bool | None]) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the log of `probability`, with respect to each hazard.

        Parameters
        ----------
        infected : list of bool or None
            Each member's status. None is unknown, and is marginalised.

        Returns
        -------
        community : numpy.ndarray
            For each member's hazard from the community.
        pairs : numpy.ndarray
            At ``[k, j]``, for the hazard from j onto k.

        Examples
        --------
        >>> home = hhlib.Household([0.13, 0.13, 0.05], 0.07)
        >>> community, pairs = home.gradient([True, False, None])
        """
        stable, index, groups = self._evidence(infected)
        hazards = np.append(self._hazards(index, groups), self.variance)[stable.numbers]
        probability = stable.value(hazards)
        if probability == 0:
            raise InputError("These statuses are impossible here, so they have no gradient.")
        community = np.zeros_like(self.community)
        pairs = np.zeros_like(self.pairs)
        slopes = stable.gradient(hazards) / probability
        pair_of = index.pairs()
        for number, slope in zip(stable.numbers, slopes, strict=True):
            if number == _VARIANCE:
                continue
            onto, source = pair_of[number - 2]
            members = groups[onto]
            if source == COMMUNITY:
                community[members] = slope / len(members)
            elif edges := len(members) * (len(groups[source]) - (onto == source)):
                pairs[np.ix_(members, groups[source])] = slope / edges
        np.fill_diagonal(pairs, 0)
        return community, pairs

    def final_sizes(self) -> np.ndarray:
        """The chance of each number infected.

        Returns
        -------
        numpy.ndarray
            The chances that 0, 1, and so on up to all of the members are infected.

        Examples
        --------
        >>> hhlib.Household([0.1, 0.1], 0.5).final_sizes().round(3).tolist()
        [0.819, 0.104, 0.077]
        """
        if self.dispersion:
            index = HazardIndex()
            counts = [len(group) for group in self._groups]
            plan = final_size_plan(self._types(), counts, index)
            return plan.values(self._hazards(index, self._groups), self.variance)
        home, hazards = self._arrays()
        escape, hit = edge_chances(hazards)
        chances = outcome_probabilities(home, home.counts, escape, hit)[:, 0]
        sizes = reduce(np.add.outer, [np.arange(count + 1) for count in home.counts[::-1]])
        return np.bincount(sizes.ravel(), chances)

    def sources(self) -> pd.DataFrame:
        """Each member's risk of infection from the community, the household, or either.

        An infection is inconclusive when the member has edges both from the community and from an
        infected housemate, and someone else has an edge from the community too.

        Returns
        -------
        pandas.DataFrame
            A row for each member. ``community``, ``household`` and ``inconclusive`` add up to their
            risk of infection.

        Examples
        --------
        >>> hhlib.Household([0.13, 0.13, 0.05], 0.07).sources()
        """
        home, hazards = self._arrays()
        if self.dispersion:
            if len(self.community) > varied.MOST_MEMBERS:
                raise NotApplicable(
                    f"{self._name} is too large: with a dispersion, risks by source allow "
                    f"{varied.MOST_MEMBERS} members. Use simulate."
                )
            draws = varied.Draws.of(hazards, np.array([self.variance]))
            by_type = varied.source_risks(home, home.weight[None], True, draws)[:, 0, :, 0]
        else:
            by_type = source_risks(home, *edge_chances(hazards))[:, :, 0]
        risks = np.empty((len(self.community), 3))
        for members, risk in zip(self._groups, by_type, strict=True):
            risks[members] = risk
        return pd.DataFrame(risks, columns=list(SOURCES)).rename_axis("member")

    def simulate(self, outbreaks: int = 1, *, seed: int = 1) -> pd.DataFrame:
        """Who is infected in some random outbreaks.

        Parameters
        ----------
        outbreaks : int
            How many to draw.
        seed : int
            The same seed gives the same outbreaks.

        Returns
        -------
        pandas.DataFrame
            True or False, with a row for each simulated outbreak and a column for each member.

        Examples
        --------
        >>> home = hhlib.Household([0.13, 0.13, 0.05], 0.4, dispersion=0.3)
        >>> risks = home.simulate(1000).mean()
        """
        rng = np.random.default_rng(check_whole(seed, "seed", 0))
        size, index = len(self.community), HazardIndex()
        members = [MemberType((k,), (1.0,), k) for k in range(size)]
        homes = pack_homes([(members, [1] * size)], index)
        edges = Edges.of(self._hazards(index, [[k] for k in range(size)]), self.variance)
        which = np.zeros(check_whole(outbreaks, "outbreaks", 1), dtype=np.int64)
        infected = draw_records(homes, which, np.tile([0.0, 1.0], (size, 1)), edges, rng)
        table = pd.DataFrame(infected.reshape(-1, size))
        return table.rename_axis(index="simulated outbreak", columns="member")

    def _interchangeable(self, name: str) -> list[list[int]]:
        groups: list[list[int]] = []
        for member in range(len(self.community)):
            for group in groups:
                if self._can_swap(group[0], member):
                    group.append(member)
                    break
            else:
                groups.append([member])
            check_work([len(group) for group in groups], name)
        return groups

    def _can_swap(self, a: int, b: int) -> bool:
        order = np.arange(len(self.community))
        order[[a, b]] = b, a
        return bool(
            self.community[a] == self.community[b]
            and np.array_equal(self.pairs[a], self.pairs[b, order])
            and np.array_equal(self.pairs[:, a], self.pairs[order, b])
        )

    def _hazards(self, index: HazardIndex, groups: list[list[int]]) -> np.ndarray:
        hazards = [
            self.community[groups[onto][0]]
            if source == COMMUNITY
            else self.pairs[groups[onto][0], groups[source][-1]]
            for onto, source in index.pairs()
        ]
        return np.array([0.0, np.inf, *hazards])

    def _types(self) -> list[MemberType]:
        return [MemberType((t,), (1.0,), t) for t in range(len(self._groups))]

    def _arrays(self) -> tuple[Home, np.ndarray]:
        """The household, and hazard[number, draw] with one draw."""
        index = HazardIndex()
        home = pack_home(self._types(), [len(group) for group in self._groups], index)
        return home, self._hazards(index, self._groups)[:, None]

    def _evidence(
        self, infected: Sequence[bool | None]
    ) -> tuple[StableProbability | ExactValue, HazardIndex, list[list[int]]]:
        statuses = _statuses(infected, len(self.community))
        groups = [
            alike
            for group in self._groups
            for status in STATUS_WEIGHTS
            if (alike := [member for member in group if statuses[member] is status])
        ]
        evidence = gather_evidence(
            (MemberType((t,), (1.0,), t), STATUS_WEIGHTS[statuses[member]])
            for t, group in enumerate(groups)
            for member in group
        )
        index = HazardIndex()
        if self.dispersion:
            return ExactValue([(1.0, evidence)], index, _VARIANCE), index, groups
        return StableProbability(evidence, index), index, groups


def _numbers(values: ArrayLike, name: str) -> np.ndarray:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers only, in rows of equal length.") from None


def _check_hazards(hazards: np.ndarray, name: str) -> None:
    bad = np.argwhere(~(np.isfinite(hazards) & (hazards >= 0)))
    if len(bad):
        raise InputError(
            f"{name}{bad[0].tolist()} is {hazards[tuple(bad[0])]}; "
            "a hazard must be a finite number, zero or more."
        )


def _statuses(infected: Sequence[bool | None], size: int) -> list[bool | None]:
    if np.ndim(np.asarray(infected, dtype=object)) != 1 or len(infected) != size:
        raise InputError(f"Give one status for each of the {size} members: True, False or None.")
    for member, status in enumerate(infected):
        if not pd.isna(status) and status not in (0, 1):
            raise InputError(f"Member {member} has status {status!r}; use True, False or None.")
    return [None if pd.isna(status) else bool(status) for status in infected]
