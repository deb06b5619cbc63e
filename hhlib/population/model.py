"""The two-level mixing model of Ball, Mollison and Scalia-Tomba (1997), calibrated to a fit."""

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
        self.setting, self.theta, self.scale = setting, theta.copy(), scale
        self.assortativity, self.attack_rate = assortativity, attack_rate
        self._laid_out: dict[tuple, Community] = like._laid_out if like else {}
        if setting.design.closed:
            self.theta[:, setting.design.outside] = np.log(0.1)
        #: The factors on the fit's community hazards, with no vaccination.
        self.start = np.ones((len(theta), len(setting.epidemics), setting.groups))
        if attack_rate is not None:
            self.start = self._calibrated(self._rates(attack_rate))
        self.baseline = self.town(_NONE).pressure(self.theta, self.start, _NONE, scale)
        self._felt = equations.felt(self.baseline, assortativity)
        self.next_generation = lru_cache(maxsize=32)(self._next_generation)
        self.response = lru_cache(maxsize=32)(self._response)
        self.infections = lru_cache(maxsize=16)(self._infections)
        self._unvaccinated = lru_cache(maxsize=8)(self._infections_before)
        self.options = lru_cache(maxsize=4)(self._options)

    def town(
        self, strategy: Strategy, by: str | None = None, kind: type[Community] = Community
    ) -> Community:
        key = kind, Shape.of(strategy, self.setting.design), by
        if key not in self._laid_out:
            self._laid_out[key] = kind(self.setting, *key[1:])
        return self._laid_out[key]

    def _rates(self, given: AttackRate) -> np.ndarray:
        names = self.setting.names
        rates = {level_name(k): v for k, v in given.items()} if isinstance(given, Mapping) else {}
        for name in sorted(rates.keys() ^ set(names)) if isinstance(given, Mapping) else ():
            raise InputError(
                f"attack_rate needs one number, or one for each epidemic, and {name!r} is "
                f"{'missing' if name in names else 'not one'}. {suggest(name, names)}"
            )
        return np.array(
            [check_number(rates.get(n, given), "attack_rate", 1e-6, 0.999) for n in names]
        )

    def attack_rates(self, factors: np.ndarray) -> np.ndarray:
        """Among those who are not immune, with no vaccination, by [draw, epidemic]."""
        town = self.town(_NONE)
        cases = town.cases(self.theta, factors, _NONE, self.scale, weighted=False)[:, -1, 0]
        people = town.by_cell(town.people[:, -1:]).sum(axis=-1)
        return town.by_cell(cases).sum(axis=-1) / np.maximum(people, 1e-300)

    def _calibrated(self, rates: np.ndarray) -> np.ndarray:
        # The fit's own hazard can be far out, so the search starts from one that suits the rate.
        outside = np.exp(self.theta[:, self.setting.design.outside]).mean(axis=1)
        guess = (-np.log1p(-rates) / outside[:, None])[..., None]

        def respond(x: np.ndarray) -> np.ndarray:
            reached = self.attack_rates(self.start * guess * x).clip(1e-12, 1 - 1e-12)
            return x * (np.log1p(-rates) / np.log1p(-reached))[..., None]

        free, noisy = np.zeros(guess.shape[:2], bool), bool(self.town(_NONE).simulated)
        return self.start * guess * equations.fixed_point(respond, guess**0, free, True, noisy)

    def _next_generation(self, strategy: Strategy) -> np.ndarray:
        """The matrix whose spectral radius is R* under full feedback."""
        town = self.town(strategy)
        return self._felt @ town.offspring(self.theta, self.start, strategy, self.scale)

    def reproduction(self, strategy: Strategy) -> np.ndarray:
        """R*[draw, epidemic] under full feedback."""
        return equations.spectral_radius(self.next_generation(strategy))

    def _response(self, strategy: Strategy, feedback: float) -> np.ndarray:
        """The factors on the fit's community hazards, once the population has responded."""
        town, x = self.town(strategy), np.ones_like(self.start)
        if not feedback or not town.mixing.vaccinates:
            return self.start
        fixed = self.baseline.sum(axis=-1) == 0
        if feedback == 1:
            ended = self.reproduction(strategy) <= 1
            x[ended], fixed = RARE, fixed | ended

        def respond(x: np.ndarray) -> np.ndarray:
            pressure = town.pressure(self.theta, self.start * x, strategy, self.scale)
            return 1 - feedback + feedback * (self._felt @ pressure[..., None])[..., 0]

        noisy = bool(town.simulated)
        return self.start * equations.fixed_point(respond, x, fixed, feedback == 1, noisy)

    def _infections_before(self, town: Community) -> np.ndarray:
        return town.infections(with_factors(self.theta, self.start), _NONE, self.scale)[0]

    def _infections(self, strategy: Strategy, by: str | None, feedback: float) -> tuple:
        """The people and offers at each level of `by`, and infections[scenario, level, ...].

        The scenarios are those of a campaign, and then no vaccine at home but the community's fall.
        """
        town = self.town(strategy, by)
        draws = with_factors(self.theta, self.response(strategy, feedback))
        after = town.infections(draws, strategy, self.scale)
        before = self._unvaccinated(town) if feedback else after[0]
        gather = np.eye(len(town.mixing.by_levels))[town.place].T
        infections = np.einsum("bl,sl...->sb...", gather, np.array([before, *after[1:], after[0]]))
        sums = {"people": gather @ town.people, "offers": gather @ town.offers}
        return SimpleNamespace(levels=town.mixing.by_levels, **sums), infections

    def critical_coverage(self, strategy: Strategy, feedback: float) -> np.ndarray:
        degree = 1 if strategy.who == "one_child" else self.setting.study.people["size"].max()
        return equations.crossing(
            lambda coverage: feedback * self.next_generation(strategy.at(coverage)),
            min(int(degree), 10),
        )

    def _options(self, strategy: Strategy, by: str | None) -> tuple[Options, np.ndarray]:
        """The options, and each one's part in R*[option, draw] under full feedback."""
        options = self.town(strategy, by, Options)
        assert isinstance(options, Options)
        offspring = options.offspring_by_option(self.theta, self.start, strategy, self.scale)
        return options, offspring * self._felt[:, options.epidemic, 0, 0].T

    def by_size(self, strategy: Strategy) -> tuple[list, np.ndarray]:
        """R*[epidemic, size, draw] under full feedback, were all households of that size.

        Each person keeps the contacts in the community that they have in the population as it is.
        """
        town = self.town(strategy, "size")
        sizes, epidemics = town.mixing.by_levels, len(self.setting.epidemics)
        shed = town.shed(self.theta, RARE * self.start, strategy, self.scale) / RARE
        place = town.cell // self.setting.groups * len(sizes) + town.place
        gather = np.eye(epidemics * len(sizes))[place].T
        with np.errstate(all="ignore"):
            each = (gather @ shed / (gather @ town.people[:, -1:])).reshape(
                epidemics, len(sizes), -1
            )
            return sizes, each / self.pressure_per_person().T[:, None]

    def pressure_per_person(self) -> np.ndarray:
        """The mean pressure[draw, epidemic] on the community, with no vaccination."""
        town = self.town(_NONE)
        return self.baseline.sum(axis=-1) / town.by_cell(town.people[:, -1:]).sum(axis=-1)
