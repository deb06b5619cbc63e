"""Who should get a budget of doses.

A kind of household is its number of members in each class, by default children and adults. An
option is a kind with its number of doses for each class, given at random within the class.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import product
from math import comb, prod

import numpy as np
import pandas as pd
from scipy import optimize, sparse, special

from hhlib.data.columns import group_name
from hhlib.models.patterns import IMMUNE
from hhlib.population.community import RARE, Community, Setting, with_factors
from hhlib.support import wording
from hhlib.support.errors import NotApplicable
from hhlib.vaccination.groups import Scheme
from hhlib.vaccination.layout import UNVACCINATED, VACCINATED
from hhlib.vaccination.strategy import Strategy

BEST = "Best allocation"
_NAMED = 4
_MOST_TERMS = 10_000_000


class Allocations(Community):
    """Every option in every household. A total is an option's cases at one level, dosed or not."""

    def __init__(self, setting: Setting, scheme: Scheme, by: str | None) -> None:
        self._by = by
        self._terms = 0.0
        self._options: dict[tuple, int] = {}
        self._totals: dict[tuple[int, int, bool], int] = {}
        self._homes: dict[tuple, float] = defaultdict(float)
        super().__init__(setting, scheme._replace(enumerates_uptake=True), by)
        self.people = np.zeros((len(self._totals), 1))
        epidemics, members, doses = zip(*self._options, strict=True)
        self.epidemic, self.members, self.doses = map(np.array, (epidemics, members, doses))
        #: How many households are of each option's kind, and a number for that kind.
        self.homes = np.array([self._homes[key[:2]] for key in self._options])
        self.kind = pd.factorize(pd.Series([key[:2] for key in self._options]))[0]

    def _too_large(self, members: Sequence, statuses: Sequence[int]) -> bool:
        self._terms += self._cost(members, statuses)
        if self._terms > _MOST_TERMS:
            raise NotApplicable(
                "These households have too many ways to be vaccinated to compare them all. Give "
                "the largest sizes a weight of 0, or group a covariate into fewer classes."
            )
        return False

    def _add(self, members: Sequence, statuses: Sequence[int], households: float) -> None:
        grouped = self.grouped
        levels = self.mixing.levels
        classes = len(self.mixing.by_levels)
        alike = Counter[tuple]()
        sizes = [0] * classes
        for member, status in zip(members, statuses, strict=True):
            tag = self.mixing.tags(grouped, member)
            plain = grouped.member_type(member, status, tag.states[:1])
            dosed, _ = self._vaccinated(member, status, tag.states)
            alike[tag.level, status != IMMUNE, plain, dosed] += 1
            sizes[levels[tag.level][0]] += 1
        kind = tag.cell, tuple(sizes)
        self._homes[kind] += households
        for takers in product(*(range(count + 1) for count in alike.values())):
            doses = [0] * classes
            present = []
            for ((level, at_risk, plain, dosed), count), taken in zip(
                alike.items(), takers, strict=True
            ):
                doses[levels[level][0]] += taken
                if at_risk:
                    present += [(level, (dosed, VACCINATED))] * taken
                    present += [(level, (plain, UNVACCINATED))] * (count - taken)
            option = self._options.setdefault((*kind, tuple(doses)), len(self._options))
            chance = prod(map(comb, alike.values(), takers)) / prod(map(comb, sizes, doses))
            totals = [
                [
                    self._totals.setdefault(
                        (option, level, member[1] == VACCINATED), len(self._totals)
                    )
                ]
                for level, member in present
            ]
            if present:
                self.with_vaccine.add(
                    [member for _, member in present], totals, households * chance
                )

    def offspring_by_option(
        self, theta: np.ndarray, factors: np.ndarray, strategy: Strategy, scale: tuple
    ) -> np.ndarray:
        """B[option, draw], if every household of the option's kind had it."""
        option, level, dosed = np.array(list(self._totals), dtype=int).T
        gather = sparse.csr_array(
            (np.ones(len(option)), (option, np.arange(len(option)))), (len(self.kind), len(option))
        )

        def summary(totals: np.ndarray, draws: np.ndarray) -> np.ndarray:
            shed = self.shedding(draws[:, : theta.shape[1]], strategy)[dosed, level]
            return gather @ (shed * self.exposed(totals[:, :1], draws)[:, 0])

        draws = with_factors(theta, RARE * factors)
        return self.exact(self.with_vaccine, draws, strategy, scale, summary) / RARE

    def plans(self, epidemic: int, cost: np.ndarray, budget: float) -> dict[str, np.ndarray]:
        """For each way to spend `budget` doses a person, the share of its kind at each option."""
        here = self.epidemic == epidemic
        members = self.members[here]
        doses = self.doses[here]
        bare = ~doses.any(axis=1)
        full = (doses == members).all(axis=1)
        people = self.homes[here][bare] @ members[bare]

        def at_random(uptake: np.ndarray) -> np.ndarray:
            ways = special.comb(members, doses)
            return (ways * uptake**doses * (1 - uptake) ** (members - doses)).prod(axis=1)

        kind = pd.factorize(self.kind[here])[0]
        spent = self.homes[here] * doses.sum(axis=1) / people.sum()
        # Of two allocations that are equally good, the one with fewer doses wins.
        best = optimize.linprog(
            cost[here] / cost[here][bare].sum() + 1e-6 * spent,
            [spent],
            [budget],
            sparse.csr_array((np.ones(len(kind)), (kind, np.arange(len(kind))))),
            np.ones(kind.max() + 1),
        )
        found = {BEST: best.x.clip(0)}
        for c, name in enumerate(self._class_names(2)):
            if people[c] and len(people) > 1 and (self._by != "adult" or c == 0):
                uptake = min(1.0, budget * people.sum() / people[c])
                found[f"{wording.capital(name)} at random"] = at_random(
                    np.eye(len(people))[c] * uptake
                )
        found["Everyone at random"] = at_random(np.full(len(people), budget))
        found["Whole households"] = budget * full + (1 - budget) * bare
        return {name: self._spread(here, shares) for name, shares in found.items()}

    @staticmethod
    def _spread(here: np.ndarray, shares: np.ndarray) -> np.ndarray:
        everywhere = np.zeros(len(here))
        everywhere[here] = shares
        return everywhere

    def _class_names(self, count: int) -> list[str]:
        if self._by == "adult":
            names = [("child", "children"), ("adult", "adults")]
            return [names[bool(level)][int(count != 1)] for level in self.mixing.by_levels]
        people = "person" if count == 1 else "people"
        if self._by is None:
            return [people]
        return [f"{people} ({group_name(self._by, level)})" for level in self.mixing.by_levels]

    def _people(self, counts: np.ndarray) -> str:
        return wording.listed(f"{n} {self._class_names(n)[c]}" for c, n in enumerate(counts) if n)

    def orders(self, shares: np.ndarray) -> pd.DataFrame:
        """What a plan does in each kind of household, from the most doses to the fewest."""
        doses = shares * self.homes * self.doses.sum(axis=1)
        used = [o for o in np.argsort(-doses, kind="stable") if doses[o] > 1e-7 * doses.sum()]
        return pd.DataFrame(
            {
                "households of": [self._people(self.members[o]) for o in used],
                "vaccinate": [self._people(self.doses[o]) for o in used],
                "share of them": shares[used],
                "share of doses": doses[used] / doses.sum(),
            }
        )


def in_words(orders: pd.DataFrame) -> str:
    parts = [
        f"{whom} in "
        f"{'every household' if share > 0.9995 else f'{wording.percent(share)} of households'} of "
        f"{kind}"
        for kind, whom, share, _ in orders.head(_NAMED).itertuples(index=False)
    ]
    if len(rest := orders[_NAMED:]):
        share = wording.percent(rest["share of doses"].sum())
        parts.append(f"and {share} of the doses in other kinds of household")
    return "; ".join(parts) or "nobody, since this vaccine lowers no transmission"
