"""Final-size studies of people of every age, in households that differ. No code from hhlib.

A case j gives housemate k the hazard  rate * S_k * I_j * Z_j / (size - 1)**alpha,  where Z_j is a
gamma variable of mean 1 and shape k. From outside the hazard is  outside * S_k * E.  Columns that
start with "true_" hold the truth.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

SIZES = {2: 0.25, 3: 0.27, 4: 0.30, 5: 0.13, 6: 0.05}


@dataclass(frozen=True)
class Mixed:
    index_cases: bool = True
    rate: float = 0.22
    outside: float = 0.02
    alpha: float = 0.0
    k: float = np.inf
    child_susceptibility: float = 1.0
    child_infectivity: float = 1.0
    vaccine: float = 0.5  # the hazard ratio
    coverage: float = 0.4
    #: From this age on: the relative susceptibility, and the coverage.
    old: tuple[float, float, float] | None = None
    #: A column of households, and for each level the factors at home and outside, and the coverage.
    setting: str | None = None
    at_home: tuple[float, ...] = (1.0,)
    exposure: tuple[float, ...] = (1.0,)
    coverages: tuple[float, ...] | None = None
    #: The sd of the log of a factor that housemates share on the hazard from outside.
    shared: float = 0.0


def mixed(seed, households, truth):
    rng = np.random.default_rng(seed)
    size = rng.choice(list(SIZES), households, p=list(SIZES.values()))
    home = np.repeat(np.arange(households), size)
    n = len(home)
    place = np.arange(n) - np.repeat(size.cumsum() - size, size)
    child = (place >= 2) | ((place == 1) & (rng.random(n) < 0.15))
    elders = (rng.random(households) < np.where(size == 2, 0.6, 0.2))[home]
    adult_age = np.where(elders, rng.integers(50, 86, n), rng.integers(20, 56, n))
    age = np.where(child, rng.integers(0, 18, n), adult_age)
    level = rng.integers(len(truth.at_home), size=households)[home]
    coverage = np.array(truth.coverages)[level] if truth.coverages else truth.coverage
    susceptibility = np.where(child, truth.child_susceptibility, 1.0)
    if truth.old:
        first_age, ratio, their_coverage = truth.old
        susceptibility = susceptibility * np.where(age >= first_age, ratio, 1)
        coverage = np.where(age >= first_age, their_coverage, coverage)
    vaccinated = rng.random(n) < coverage
    susceptibility = susceptibility * np.where(vaccinated, truth.vaccine, 1)
    onto_others = truth.rate * np.where(child, truth.child_infectivity, 1)
    onto_others = onto_others * np.array(truth.at_home)[level] / (size[home] - 1) ** truth.alpha
    shed = onto_others * (rng.gamma(truth.k, 1 / truth.k, n) if np.isfinite(truth.k) else 1)
    shared = np.exp(truth.shared * rng.normal(size=households) - truth.shared**2 / 2)[home]
    outside = truth.outside * np.array(truth.exposure)[level] * shared * susceptibility

    index = (place == (rng.random(households) * size).astype(int)[home]) & truth.index_cases
    from_outside = ~index & (rng.exponential(size=n) < outside)
    infected = index | from_outside
    from_home = np.zeros(n, bool)
    threshold = rng.exponential(size=n)
    while True:
        pressure = np.bincount(home, shed * infected, households)[home] - shed * infected
        from_home = ~index & (susceptibility * pressure > threshold)
        if not (from_home & ~infected).any():
            break
        infected = infected | from_home
    # Someone whom both sources reach counts half, unless they alone brought the infection home.
    introductions = np.bincount(home, index | from_outside, households)[home]
    either = from_outside & from_home & (introductions > 1)
    table = pd.DataFrame(
        {
            "household": home + 1,
            "age": age,
            "vaccinated": vaccinated.astype(int),
            "infected": infected.astype(int),
            "true_at_home": (from_home & ~from_outside) + 0.5 * either,
            "true_susceptibility": susceptibility,
            "true_onto_others": onto_others,
        }
    )
    if truth.index_cases:
        table["index_case"] = index.astype(int)
    if truth.setting:
        table[truth.setting] = [f"{truth.setting} {each + 1}" for each in level]
    return table
