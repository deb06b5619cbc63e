"""The two-level mixing model of Ball, Mollison and Scalia-Tomba (1997), calibrated to a fit.

It joins the households of `community` to the mixing of `equations`, and gives arrays by posterior
draw. `results` makes tables of them.
"""

from collections.abc import Mapping
from functools import lru_cache
from types import SimpleNamespace

import numpy as np

from hhlib.data.columns import level_name
from hhlib.population import equations
from hhlib.population.allocation import Options
from hhlib.population.community import RARE, Community, Setting, with_factors
from hhlib.support.errors import InputError, check_number, suggest
from hhlib.vaccination.groups import Shape
from hhlib.vaccination.strategy import Strategy

AttackRate = float | Mapping[object, float] | None
_NONE = Strategy.none()
#: From a coverage this near, the last solution is a better start than no change.
_NEAR = 0.15


class TwoLevels:
    """Results for each draw. Whatever does not depend on the feedback is worked out once."""

    def __init__(
        self,
        setting: Setting,
        theta: np.ndarray,
        assortativity: float,
        attack_rate: AttackRate,
        scale: tuple[float, float] = (1.0, 1.0),
        like: "TwoLevels | None" = None,
    ) -> None:
        self.setting = setting
        self.theta = theta.copy()
        self.scale = scale
        self.assortativity = assortativity
        self.attack_rate = attack_rate
        #: How closely the population's response is solved for.
        self.last_step: float = like.last_step if like else equations.SETTLED
        self._laid_out: dict[tuple, Community] = like._laid_out if like else {}
        #: For each kind of strategy and feedback, the last one and its solution.
        self._solved: dict[tuple, tuple[Strategy, equations.Solution]] = {}
        if setting.design.closed:
            self.theta[:, setting.design.outside] = np.log(0.1)
        #: The factors on the fit's community hazards, with no vaccination.
        self.start = np.ones((len(theta), len(setting.epidemics), setting.groups))
        self._no_change = equations.Solution(np.ones_like(self.start))
        if attack_rate is not None:
            self.start = self._calibrated(self._rates(attack_rate))
        self.baseline = self.community(_NONE).pressure(self.theta, self.start, _NONE, scale)
        self._felt = equations.felt(self.baseline, assortativity)
        self.next_generation = lru_cache(maxsize=32)(self._next_generation)
        self.response = lru_cache(maxsize=32)(self._response)
        self.infections = lru_cache(maxsize=16)(self._infections)
        self._unvaccinated = lru_cache(maxsize=8)(self._infections_before)
        self.options = lru_cache(maxsize=4)(self._options)

    def community(
        self, strategy: Strategy, by: str | None = None, kind: type[Community] = Community
    ) -> Community:
        key = kind, Shape.of(strategy, self.setting.design), by
        if key not in self._laid_out:
            self._laid_out[key] = kind(self.setting, *key[1:])
        return self._laid_out[key]

    def _rates(self, given: AttackRate) -> np.ndarray:
        names = self.setting.names
        rates = {}
        if isinstance(given, Mapping):
            rates = {level_name(level): rate for level, rate in given.items()}
            unmatched = rates.keys() ^ set(names)
            if unmatched:
                name = min(unmatched)
                raise InputError(
                    f"attack_rate needs one number, or one for each epidemic, and {name!r} is "
                    f"{'missing' if name in names else 'not one'}. {suggest(name, names)}"
                )
        return np.array(
            [check_number(rates.get(n, given), "attack_rate", 1e-6, 0.999) for n in names]
        )

    def attack_rates(self, factors: np.ndarray) -> np.ndarray:
        """Among those who are not immune, with no vaccination, by [draw, epidemic]."""
        community = self.community(_NONE)
        cases = community.cases(self.theta, factors, _NONE, self.scale, weighted=False)[:, -1, 0]
        people = community.by_cell(community.people[:, -1:]).sum(axis=-1)
        return community.by_cell(cases).sum(axis=-1) / np.maximum(people, 1e-300)

    def _calibrated(self, rates: np.ndarray) -> np.ndarray:
        # The fit's own hazard can be far out, so the search starts from one that suits the rate.
        outside = np.exp(self.theta[:, self.setting.design.outside]).mean(axis=1)
        guess = (-np.log1p(-rates) / outside[:, None])[..., None]

        def respond(x: np.ndarray) -> np.ndarray:
            reached = self.attack_rates(self.start * guess * x).clip(1e-12, 1 - 1e-12)
            return x * (np.log1p(-rates) / np.log1p(-reached))[..., None]

        free = np.zeros(guess.shape[:2], bool)
        noisy = bool(self.community(_NONE).simulated)
        level = equations.Solution(np.ones_like(guess))
        return self.start * guess * equations.fixed_point(respond, level, free, True, noisy).x

    def _next_generation(self, strategy: Strategy) -> np.ndarray:
        """The matrix whose spectral radius is R* under full feedback."""
        community = self.community(strategy)
        return self._felt @ community.offspring(self.theta, self.start, strategy, self.scale)

    def reproduction(self, strategy: Strategy) -> np.ndarray:
        """R*[draw, epidemic] under full feedback."""
        return equations.spectral_radius(self.next_generation(strategy))

    def _response(self, strategy: Strategy, feedback: float) -> np.ndarray:
        """The factors on the fit's community hazards, once the population has responded."""
        community = self.community(strategy)
        if not feedback or not community.mixing.vaccinates:
            return self.start
        noisy = bool(community.simulated)
        # A noisy solution would depend on where it started.
        start = self._no_change if noisy else self._first_guess(strategy, feedback)
        x = start.x.copy()
        fixed = self.baseline.sum(axis=-1) == 0
        if feedback == 1:
            ended = self.reproduction(strategy) <= 1
            x[ended] = RARE
            fixed = fixed | ended

        def respond(x: np.ndarray) -> np.ndarray:
            pressure = community.pressure(self.theta, self.start * x, strategy, self.scale)
            return 1 - feedback + feedback * (self._felt @ pressure[..., None])[..., 0]

        solved = equations.fixed_point(
            respond, start._replace(x=x), fixed, feedback == 1, noisy, self.last_step
        )
        self._solved[strategy.at(1.0), feedback] = strategy, solved
        return self.start * solved.x

    def _first_guess(self, strategy: Strategy, feedback: float) -> equations.Solution:
        """A slider moves by small steps, so the last solution is usually near."""
        earlier, last = self._solved.get((strategy.at(1.0), feedback), (_NONE, self._no_change))
        if abs(earlier.coverage - strategy.coverage) > _NEAR:
            earlier, last = _NONE, self._no_change
        if feedback < 1 or self.setting.groups > 1:
            return last if last.x.min() > 0.01 else self._no_change
        # An epidemic that had ended says nothing of its size under less vaccine.
        usable = self.reproduction(earlier) > 1.001
        known = np.where(usable, self.reproduction(earlier), self.reproduction(_NONE))
        known_x = np.where(usable[..., None], last.x, 1.0)
        return equations.from_threshold(self.reproduction(strategy), known, known_x)

    def _infections_before(self, community: Community, by_source: bool) -> np.ndarray:
        draws = with_factors(self.theta, self.start)
        return community.infections(draws, _NONE, self.scale, by_source)[0]

    def _infections(
        self, strategy: Strategy, by: str | None, feedback: float, by_source: bool = True
    ) -> tuple:
        """The people and offers at each level of `by`, and infections[scenario, level, ...].

        The scenarios are those of a campaign, and then no vaccine at home but the community's fall.
        """
        community = self.community(strategy, by)
        draws = with_factors(self.theta, self.response(strategy, feedback))
        after = community.infections(draws, strategy, self.scale, by_source)
        before = self._unvaccinated(community, by_source) if feedback else after[0]
        gather = np.eye(len(community.mixing.by_levels))[community.place].T
        infections = np.einsum("bl,sl...->sb...", gather, np.array([before, *after[1:], after[0]]))
        sums = {"people": gather @ community.people, "offers": gather @ community.offers}
        return SimpleNamespace(levels=community.mixing.by_levels, **sums), infections

    def critical_coverage(self, strategy: Strategy, feedback: float) -> np.ndarray:
        degree = 1 if strategy.who == "one_child" else self.setting.study.people["size"].max()
        return equations.crossing(
            lambda coverage: feedback * self.next_generation(strategy.at(coverage)),
            min(int(degree), 10),
        )

    def _options(self, strategy: Strategy, by: str | None) -> tuple[Options, np.ndarray]:
        """The options, and each one's part in R*[option, draw] under full feedback."""
        options = self.community(strategy, by, Options)
        assert isinstance(options, Options)
        offspring = options.offspring_by_option(self.theta, self.start, strategy, self.scale)
        return options, offspring * self._felt[:, options.epidemic, 0, 0].T

    def by_size(self, strategy: Strategy) -> tuple[list, np.ndarray]:
        """R*[epidemic, size, draw] under full feedback, were all households of that size.

        Each person keeps the contacts in the community that they have in the population as it is.
        """
        community = self.community(strategy, "size")
        sizes = community.mixing.by_levels
        epidemics = len(self.setting.epidemics)
        shed = community.shed(self.theta, RARE * self.start, strategy, self.scale) / RARE
        place = community.cell // self.setting.groups * len(sizes) + community.place
        gather = np.eye(epidemics * len(sizes))[place].T
        with np.errstate(all="ignore"):
            each = (gather @ shed / (gather @ community.people[:, -1:])).reshape(
                epidemics, len(sizes), -1
            )
            return sizes, each / self.pressure_per_person().T[:, None]

    def pressure_per_person(self) -> np.ndarray:
        """The mean pressure[draw, epidemic] on the community, with no vaccination."""
        community = self.community(_NONE)
        return self.baseline.sum(axis=-1) / community.by_cell(community.people[:, -1:]).sum(axis=-1)
