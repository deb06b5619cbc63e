"""A scenario with a fit's households, transmission at home and attack rate.

This is the work behind `Scenario.from_fit`, and the only part of `epidemic` that knows of fits.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy import optimize, special

from hhlib.epidemic.parameters import Parameters
from hhlib.inference.result import Fit
from hhlib.kernels.members import home_at
from hhlib.kernels.variation.pools import pair_hazard
from hhlib.population.results import Population
from hhlib.support.errors import InputError, suggest
from hhlib.vaccination.groups import EVERYONE
from hhlib.vaccination.strategy import Strategy

#: Larger households count as this size, since the equations grow steeply with it.
LARGEST = 7
_PLAIN = {"exposed_stages": 1, "detection": 0.0, "fatality": 0.0, "tau": 0.0}


def attack_rate(sizes: dict[int, float], outside: float, pair: float, stages: int) -> float:
    """The final-size equations, with an infectious period that is gamma-distributed."""
    cases = 0.0
    for n, share in sizes.items():
        chances = np.zeros(n + 1)
        for k in range(n + 1):
            spared = (1 + (n - k) * pair / stages) ** -stages
            j = np.arange(k + 1)
            weights = special.comb(n - j, k - j) / spared**j * np.exp((n - k) * outside)
            chances[k] = (special.comb(n, k) - weights @ chances[: k + 1]) / weights[k]
        cases += share * float(chances @ np.arange(n + 1))
    return cases / sum(n * share for n, share in sizes.items())


def _pair_chance(people: Population, cell: int) -> float:
    """The mean, over pairs of housemates, of the chance that one infects the other."""
    campaign = people.levels.community(Strategy.none())
    layout, theta = campaign.without_vaccine, people.levels.theta
    homes = campaign.arrays(layout, Strategy.none()).homes
    hazards = campaign.hazards(theta, Strategy.none())
    hazards = pair_hazard(hazards, campaign.variances(theta))
    hit = -np.expm1(-hazards).mean(axis=1)
    tally = layout.tally(1.0) @ layout.to_totals(campaign.people.size).T
    here = np.outer(campaign.cell == cell, np.arange(campaign.people.shape[1]) == EVERYONE).ravel()
    members = tally @ here
    total = 0.0
    pairs = 0.0
    for h in range(len(homes.first_type) - 1):
        home = home_at(homes, h)
        kind = np.arange(len(home.counts)).repeat(np.diff(home.first_option))
        others = home.counts - np.eye(len(home.counts))[kind]
        weights = (members[homes.first_type[h] + kind] * home.weight)[:, None] * others
        total += (weights * hit[home.hazard[:, 1:]]).sum()
        pairs += weights.sum()
    return total / pairs if pairs else 0.0


def scenario_keywords(
    fit: Fit, epidemic: object, population: dict, changes: dict
) -> dict[str, Any]:
    people = Population.from_fit(fit, feedback=1.0, draws=200, **population)
    setting = people.levels.setting
    if epidemic is None and len(setting.names) > 1:
        raise InputError(f"Choose an epidemic: {', '.join(map(repr, setting.names))}.")
    if epidemic is not None and str(epidemic) not in setting.names:
        raise InputError(
            f"There is no epidemic {epidemic!r}. {suggest(str(epidemic), setting.names)}"
        )
    e = 0 if epidemic is None else setting.names.index(str(epidemic))
    homes = setting.study.people.drop_duplicates("household")
    here = (homes[setting.columns] == list(setting.epidemics[e])).all(axis=1).to_numpy(dtype=bool)
    counts: dict[int, float] = defaultdict(float)
    for size, weight in zip(homes["size"][here], setting.weights[here], strict=True):
        counts[min(int(size), LARGEST)] += float(weight)
    given = Parameters().replace(**{**_PLAIN, "household_size": dict(counts), **changes})
    stages = given.infectious_stages
    chance = _pair_chance(people, e)
    pair = stages * ((1 - chance) ** (-1 / stages) - 1)
    rate = float(np.median(people.levels.attack_rates(people.levels.start)[:, e]))
    outside = optimize.brentq(
        lambda hazard: attack_rate(given.sizes, hazard, pair, stages) - rate,
        0,
        -1.01 * np.log1p(-rate),
    )
    # A small epidemic is barely above its threshold, and so is slow.
    days = min(36_500, int(80 * (1 / given.sigma + 1 / given.gamma) / rate))
    found = {"tau": pair * given.gamma, "beta": outside * given.gamma / (given.contacts * rate)}
    return {**vars(given), "household_size": given.sizes, **found, "days": days, **changes}
