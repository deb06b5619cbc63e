"""The two-level mixing model of Ball, Mollison and Scalia-Tomba (1997), calibrated to a fit.

Mixing between the households of `community` gives a fixed point, a reproduction number and a
critical coverage. Arrays are [draw, epidemic, group], and every draw and epidemic is solved at
once. `results` makes tables of them.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hhlib.data.columns import level_name
from hhlib.population.allocation import Allocations
from hhlib.population.community import RARE, Community, Setting, with_factors
from hhlib.support.errors import InputError, NotApplicable, check_number, suggest
from hhlib.vaccination.groups import Scheme
from hhlib.vaccination.strategy import Strategy

_MOST_STEPS = 60
#: The iteration converges faster than linearly, so a step this small leaves an error far smaller.
SETTLED = 1e-5
_SETTLED_IF_NOISY = 2e-3


class Solution(NamedTuple):
    x: np.ndarray
    #: Those of the residual near x. With them, a similar problem is solved in fewer steps.
    slopes: np.ndarray | None = None


def felt(baseline: np.ndarray, assortativity: float) -> np.ndarray:
    """M diag(1/Z): from each group's pressure to the factor that each group feels."""
    groups = baseline.shape[-1]
    with np.errstate(divide="ignore"):
        pooled, own = (
            np.where(z > 0, 1 / z, 0) for z in (baseline.sum(-1, keepdims=True), baseline)
        )
    # A group that nobody is in has no pressure of its own to feel.
    share = np.where(baseline > 0, assortativity, 0.0)
    return ((1 - share) * pooled)[..., None] + (share * own)[..., None] * np.eye(groups)


def spectral_radius(matrices: np.ndarray) -> np.ndarray:
    if matrices.shape[-1] == 1:
        return matrices[..., 0, 0]
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)


def from_threshold(reproduction: np.ndarray, known: np.ndarray, known_x: np.ndarray) -> Solution:
    """A guess under full feedback in one group, given the solution where R* is `known`.

    The relative residual is 1/R* − 1 at x = 0, and rises from there nearly in a straight line.
    """
    growing = ((reproduction > 1) & (known > 1))[..., None]
    with np.errstate(all="ignore"):
        slope = np.where(growing, (1 - 1 / known[..., None]) / known_x, 1.0)
        x = np.where(growing, (1 - 1 / reproduction[..., None]) / slope, 1.0)
    return Solution(x, slope[..., None])


def fixed_point(
    respond: Callable[[np.ndarray], np.ndarray],
    start: Solution,
    fixed: np.ndarray,
    relative: bool,
    noisy: bool,
    last_step: float = SETTLED,
) -> Solution:
    """The largest x with respond(x) = x, by Broyden's method. `fixed` epidemics keep `start`.

    With `relative` the residual is x / respond(x) − 1, which has no root at zero and stays steep
    near the threshold. A `noisy` response comes from simulation, and is met only roughly. Any other
    is met once no step is a larger share of x than `last_step`.
    """
    x = start.x
    last = None
    groups = x.shape[-1]
    most_steps = 12 if noisy else _MOST_STEPS
    for _ in range(most_steps):
        new = np.where(fixed[..., None], x, np.maximum(respond(x), 1e-300))
        residual = x / new - 1 if relative else x - new
        if last is None and start.slopes is not None:
            slopes = start.slopes.copy()
        elif last is None:
            slopes = np.eye(groups) / (new if relative else np.ones_like(new))[..., None]
        else:
            moved = x - last[0]
            change = residual - last[1]
            miss = change - (slopes @ moved[..., None])[..., 0]
            length = (moved**2).sum(axis=-1, keepdims=True)
            trusted = length > (1e-4 if noisy else 1e-22) * (x**2).sum(axis=-1, keepdims=True)
            direction = np.divide(moved, length, out=np.zeros_like(x), where=trusted)
            slopes = slopes + miss[..., None] * direction[..., None, :]
        # A slope that noise or a long step has spoilt gives way to plain iteration.
        spoilt = ~(np.linalg.det(slopes) > 0)
        slopes[spoilt] = np.eye(groups)
        step = np.linalg.solve(slopes, residual[..., None])[..., 0]
        target = np.where(spoilt[..., None], new, x - step)
        # A step of plain iteration says little about how far there is to go.
        plain = spoilt.any() or (last is None and start.slopes is None)
        small = SETTLED if plain else last_step
        if noisy:
            small = _SETTLED_IF_NOISY
        settled = np.abs(target - x) <= small * np.maximum(x, 0.01)
        last = (x, residual)
        x = np.clip(target, x / 20, x * 20)
        if settled.all():
            return Solution(x, slopes)
    if noisy or np.abs(new - last[0]).max() < 1e-6:  # type: ignore[index]
        return Solution(x, slopes)
    raise NotApplicable(
        "The community hazard does not settle in this population. Check the attack rate, or "
        "lower the assortativity."
    )


def crossing(
    matrices: Callable[[float], np.ndarray], degree: int, halvings: int = 40
) -> np.ndarray:
    """The coverage at which a spectral radius falls to 1: 0 if it starts there, inf if never.

    The entries are polynomials in coverage, so `degree` + 1 evaluations give them everywhere.
    """
    nodes = chebyshev.chebpts1(degree + 1)
    values = np.array([matrices((1 + node) / 2) for node in nodes])
    series = chebyshev.chebfit(nodes, values.reshape(len(nodes), -1), degree).reshape(values.shape)

    def above(coverage: np.ndarray) -> np.ndarray:
        at = 2 * coverage[..., None, None] - 1
        return spectral_radius(chebyshev.chebval(at, series, tensor=False)) > 1

    low = np.zeros(values.shape[1:-2])
    high = np.ones(values.shape[1:-2])
    needless = ~above(low)
    hopeless = above(high)
    for _ in range(halvings):
        still = above(middle := (low + high) / 2)
        low = np.where(still, middle, low)
        high = np.where(still, high, middle)
    return np.where(needless, 0.0, np.where(hopeless, np.inf, high))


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
        self.last_step: float = like.last_step if like else SETTLED
        self._laid_out: dict[tuple, Community] = like._laid_out if like else {}
        #: For each kind of strategy and feedback, the last one and its solution.
        self._solved: dict[tuple, tuple[Strategy, Solution]] = {}
        if setting.design.closed:
            self.theta[:, setting.design.outside] = np.log(0.1)
        #: The factors on the fit's community hazards, with no vaccination.
        self.start = np.ones((len(theta), len(setting.epidemics), setting.groups))
        self._no_change = Solution(np.ones_like(self.start))
        if attack_rate is not None:
            self.start = self._calibrated(self._rates(attack_rate))
        self.baseline = self.community(_NONE).pressure(self.theta, self.start, _NONE, scale)
        self._felt = felt(self.baseline, assortativity)
        self.next_generation = lru_cache(maxsize=32)(self._next_generation)
        self.response = lru_cache(maxsize=32)(self._response)
        self.infections = lru_cache(maxsize=16)(self._infections)
        self._unvaccinated = lru_cache(maxsize=8)(self._infections_before)
        self.options = lru_cache(maxsize=4)(self._options)

    def community(
        self, strategy: Strategy, by: str | None = None, kind: type[Community] = Community
    ) -> Community:
        key = kind, Scheme.of(strategy, self.setting.design), by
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
        level = Solution(np.ones_like(guess))
        return self.start * guess * fixed_point(respond, level, free, True, noisy).x

    def _next_generation(self, strategy: Strategy) -> np.ndarray:
        """The matrix whose spectral radius is R* under full feedback."""
        community = self.community(strategy)
        return self._felt @ community.offspring(self.theta, self.start, strategy, self.scale)

    def reproduction(self, strategy: Strategy) -> np.ndarray:
        """R*[draw, epidemic] under full feedback."""
        return spectral_radius(self.next_generation(strategy))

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

        solved = fixed_point(
            respond, start._replace(x=x), fixed, feedback == 1, noisy, self.last_step
        )
        self._solved[strategy.at(1.0), feedback] = strategy, solved
        return self.start * solved.x

    def _first_guess(self, strategy: Strategy, feedback: float) -> Solution:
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
        return from_threshold(self.reproduction(strategy), known, known_x)

    def _infections_before(self, community: Community, by_source: bool) -> np.ndarray:
        draws = with_factors(self.theta, self.start)
        return community.infections(draws, _NONE, self.scale, by_source).without_vaccine

    def _infections(
        self, strategy: Strategy, by: str | None, feedback: float, by_source: bool = True
    ) -> tuple:
        """The people and offers at each level of `by`, and infections[scenario, level, ...].

        The scenarios are those of a campaign, and then no vaccine at home but the community's fall.
        """
        community = self.community(strategy, by)
        draws = with_factors(self.theta, self.response(strategy, feedback))
        after = community.infections(draws, strategy, self.scale, by_source)
        before = self._unvaccinated(community, by_source) if feedback else after.without_vaccine
        gather = np.eye(len(community.mixing.by_levels))[community.place].T
        scenarios = [before, after.with_vaccine, after.housemates_only, after.without_vaccine]
        infections = np.einsum("bl,sl...->sb...", gather, np.array(scenarios))
        sums = {"people": gather @ community.people, "offers": gather @ community.offers}
        return SimpleNamespace(levels=community.mixing.by_levels, **sums), infections

    def critical_coverage(self, strategy: Strategy, feedback: float) -> np.ndarray:
        degree = 1 if strategy.who == "one_child" else self.setting.study.people["size"].max()
        return crossing(
            lambda coverage: feedback * self.next_generation(strategy.at(coverage)),
            min(int(degree), 10),
        )

    def _options(self, strategy: Strategy, by: str | None) -> tuple[Allocations, np.ndarray]:
        """The options, and each one's part in R*[option, draw] under full feedback."""
        options = self.community(strategy, by, Allocations)
        assert isinstance(options, Allocations)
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
