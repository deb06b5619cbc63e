"""A study member by member, to simulate its final sizes and for the digraph sampler."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from hhlib.data.study import PROPORTIONAL, Study
from hhlib.kernels.digraphs import Edges, draw_enrolled, draw_records, match_rates
from hhlib.kernels.members import COMMUNITY, pack_homes
from hhlib.models.component import SIMULATED_DIC
from hhlib.models.design import BaseModel, Design
from hhlib.models.hazards import hazards_at
from hhlib.models.observations import Observations, log_arrangements
from hhlib.models.patterns import INDEX, INFECTED, UNKNOWN
from hhlib.support.errors import InputError, NotApplicable, check_whole


class Simulator(ABC):
    """Draws new outcomes in a study's own households."""

    study: Study
    design: Design

    @abstractmethod
    def recorded(self, theta: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The columns of `study.people` that are new in one simulated study."""

    def records(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Who is recorded as a case in one simulated study, in the order of `study.people`."""
        return self.recorded(theta, rng)["infected"]

    def simulate(self, theta: np.ndarray, seed: int) -> Study:
        """A study with this one's households, covariates and gaps, and new infections."""
        people = self.study.people
        rng = np.random.default_rng(check_whole(seed, "seed", 0))
        new: dict = self.recorded(theta, rng)
        timed = self.design.outcome.dated
        new["infected"] = pd.arrays.BooleanArray(
            new["infected"], people["infected"].isna().to_numpy()
        )
        if self.study.timed and not timed:
            people = people.drop(columns=["onset", "earliest_onset"])
        note = f"Infections were simulated in the households of {self.study.name}."
        marks: dict = {"simulated": True, "notes": (note,), "readings": {}, "timed": timed}
        return replace(self.study, people=people.assign(**new), **marks)


class Individuals(Simulator):
    """Each possible make-up of each pattern of household is a home, with a type for each member."""

    def __init__(self, study: Study, model: BaseModel) -> None:
        observations = Observations(study, model)
        if observations.censored:
            raise InputError("A study with censored siblings can only be fitted by method='exact'.")
        self.study = study
        self.grouped = observations.grouped
        self.design = self.grouped.design
        grouped = self.grouped
        homes = []
        chances = []
        first_home = [0]
        status: list[int] = []
        accuracy: list[tuple[float, float]] = []
        for pattern in grouped.patterns:
            for chance, members, z in grouped.exposed_variants(pattern):
                pairs = zip(members, pattern.statuses, strict=True)
                homes.append(
                    ([grouped.member_type(*pair, z=z) for pair in pairs], [1] * len(members))
                )
                chances.append(chance)
                status += pattern.statuses
                accuracy += map(observations.accuracy, members)
            first_home.append(len(homes))
        packed = pack_homes(homes, grouped.index)
        self.mapping, slot = grouped.hazard_map()
        self._outside = slot[2:][grouped.index.pairs()[:, 1] == COMMUNITY]
        self.homes = packed._replace(hazard=slot[packed.hazard])
        self.chances = np.array(chances)
        self.first_home = np.array(first_home)
        self.status = np.array(status)
        self._sensitivity, self._specificity = np.array(accuracy).T
        #: The households in order of pattern, and the pattern of each.
        self.households = np.concatenate([p.households for p in grouped.patterns])
        self.pattern = np.repeat(
            range(len(first_home) - 1), [len(p.households) for p in grouped.patterns]
        )
        sizes = np.diff(grouped.first_row)[self.households]
        shift = np.repeat(grouped.first_row[self.households] - (sizes.cumsum() - sizes), sizes)
        #: Each of those households' members, and their rows of `study.people`, end to end.
        self.sizes = sizes
        self.rows = grouped.rows[np.arange(sizes.sum()) + shift]
        led = np.add.reduceat(self.status == INDEX, self.homes.first_type[:-1]) > 0
        self.needs_case = ~led & bool(study.enrolled_by_case)

    def positive(self, ceiling: float = 1.0) -> np.ndarray:
        """Chance[member, truly infected] of a record as a case; `ceiling` caps test accuracy."""
        chances = [
            1 - np.minimum(self._specificity, ceiling),
            np.minimum(self._sensitivity, ceiling),
        ]
        recorded = np.where(self.status == INDEX, [[0], [1]], chances)
        return np.ascontiguousarray((recorded * (self.status != UNKNOWN)).T)

    def weights(self, ceiling: float = 1.0) -> np.ndarray:
        """Chance[member, truly infected] of the record that each member has."""
        positive = self.positive(ceiling)
        return np.where(np.isin(self.status, [INFECTED, INDEX])[:, None], positive, 1 - positive)

    def _edges(self, theta: np.ndarray) -> Edges:
        return Edges.of(hazards_at(self.mapping, theta), float(self.design.variance(theta)))

    def draw_makeups(self, patterns: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A household for each of these patterns, by the chances of their missing covariates."""
        # Each pattern's chances add up to 1, so pattern p spans p to p + 1 in their running sum.
        which = self.chances.cumsum().searchsorted(patterns + rng.random(len(patterns)))
        return which.clip(self.first_home[patterns], self.first_home[patterns + 1] - 1)

    def recorded(self, theta: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        which = self.draw_makeups(self.pattern, rng)
        selected = self.needs_case[which]
        by_case = np.repeat(selected, self.sizes)
        cases = np.zeros(len(self.study.people), bool)
        cases[self.rows[~by_case]] = draw_records(
            self.homes, which[~selected], self.positive(), self._edges(theta), rng
        )
        if selected.any():
            cases[self.rows[by_case]] = np.concatenate(list(self._enrolled(theta, rng)))
        return {"infected": cases}

    def _enrolled(self, theta: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """The records of each pattern of household that joined through an unmarked case."""
        edges = self._edges(theta)
        hit = edges.hit
        positive = self.positive()
        once = self.grouped.design.one_introduction
        if once:
            # Given one introduction, who makes it goes by the odds, whatever their scale.
            outside = self._outside
            odds = 0.05 * hit[outside] / hit[outside].max()
            hit[outside] = odds / (1 + odds)
        rules = (self.study.enrolled_by_case == PROPORTIONAL, once)
        for pattern, (low, high) in zip(
            self.grouped.patterns, pairwise(self.first_home), strict=True
        ):
            if self.needs_case[low]:
                records = np.zeros((len(pattern.households), len(pattern.statuses)), bool)
                running = self.chances[low:high].cumsum()
                if not draw_enrolled(
                    self.homes, low, running, positive, edges, rules, rng, records
                ):
                    raise InputError(
                        "With these values hardly any household has a case, so none can enrol."
                    )
                yield records.ravel()

    def simulated_log_likelihood(
        self, theta: np.ndarray, tries: int, accuracy: float, rng: np.random.Generator
    ) -> float:
        """The papers' estimate: how often a simulated household matches the observed one."""
        if reason := why_no_simulated_likelihood(self.design):
            raise NotApplicable(reason)
        makeups = np.diff(self.first_home)[self.pattern]
        starts = makeups.cumsum() - makeups
        which = np.arange(makeups.sum()) + np.repeat(
            self.first_home[self.pattern] - starts, makeups
        )

        def rates(weights: np.ndarray) -> np.ndarray:
            matched = match_rates(self.homes, which, weights, tries, self._edges(theta), rng)
            return np.add.reduceat(matched * self.chances[which], starts)

        total = np.log(rates(self.weights(accuracy))).sum()
        if self.needs_case.any():
            unseen = rates(1 - self.positive(accuracy))[self.needs_case[which[starts]]]
            total -= np.log1p(-unseen).sum()
        return float(total + log_arrangements(self.study, self.grouped).sum())


def why_no_simulated_likelihood(design: Design) -> str:
    if design.one_introduction:
        return "The papers' simulated likelihood needs a community hazard."
    return design.refusal(SIMULATED_DIC)
