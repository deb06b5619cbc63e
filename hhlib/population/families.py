"""The reproduction number in a population of families like one that the user describes.

The household dashboard draws this as members are added to the family.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hhlib.inference.result import Fit
from hhlib.population.community import RARE
from hhlib.population.results import Population
from hhlib.vaccination.family_members import Member, Variation, family_hazards, family_table, solve
from hhlib.vaccination.prediction import tidy


def growing_reproduction_number(
    fit: Fit,
    population: Population,
    members: Sequence[Member],
    efficacy: float,
    dispersion: float | None = None,
) -> pd.DataFrame:
    """R* by feedback and size, if every family were the first `size` of `members`.

    As in `Population.by_size`, R* is the feedback times the pressure that a member of such a family
    puts on the community while infection is rare, over that of a person in `population` as it is.
    """
    theta = population.levels.theta
    mean_pressure = population.levels.pressure_per_person()[:, 0]
    variation = Variation.of(fit, theta, dispersion)
    sizes = range(2, len(members) + 1)
    full_feedback = []
    for size in sizes:
        # Any member may bring the infection in, in proportion to their hazard from outside.
        family = [member._replace(first_case=False) for member in members[:size]]
        hazards = family_hazards(fit, family, theta)
        hazards[:, 0] *= RARE
        cases = solve(family, hazards, efficacy, variation)[0] / RARE
        shedding = np.ones_like(cases)
        if fit.design.shedding_columns:
            shedding = fit.design.shedding(fit.design.columns(family_table(family)), theta)
        full_feedback.append((cases * shedding).mean(axis=0) / mean_pressure)
    values = np.array([feedback * np.array(full_feedback) for feedback in population.feedback])
    return tidy(values, {"feedback": population.feedback, "size": sizes})
