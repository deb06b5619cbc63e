"""What the vaccination panel shows for a whole population.

`dashboards.vaccination` holds the controls. This file turns a `Population` into that panel's
`View`.
"""

from functools import lru_cache

import pandas as pd

from hhlib import findings, plot
from hhlib.dashboards.panel import View
from hhlib.data.study import Study
from hhlib.inference.result import Fit
from hhlib.population.results import Population
from hhlib.support.errors import NotApplicable
from hhlib.vaccination.strategy import Strategy

DRAWS = 40
#: A relative risk then has three decimals, and the panel shows two.
_LAST_STEP = 1e-2
_BUDGETS = [0, 0.05, 0.1, 0.2, 0.3, 0.5]


@lru_cache(maxsize=8)
def _laid_out(fit: Fit, households: Study, attack_rate: float | None) -> Population:
    options = {"feedback": [0, 0.5, 1], "attack_rate": attack_rate, "draws": DRAWS}
    population = Population.from_fit(fit, households=households, **options)  # type: ignore[arg-type]
    population.levels.last_step = _LAST_STEP
    population.cautions.insert(
        0, "The population is made of households like the study's, not a town's."
    )
    return population


@lru_cache(maxsize=8)
def population_for(
    fit: Fit, households: Study, attack_rate: float | None, scale: tuple[float, float]
) -> Population:
    return _laid_out(fit, households, attack_rate).scaled(*scale)


@lru_cache(maxsize=8)
def _frontier(population: Population, efficacy: float | None) -> pd.DataFrame | str:
    try:
        return population.allocate(_BUDGETS, efficacy)
    except NotApplicable as reason:
        return str(reason)


def protection_view(
    fit: Fit, population: Population, strategy: Strategy, feedback: float, opening: str
) -> View:
    population = population.with_feedback(sorted({0, 0.5, 1, round(feedback, 6)}))
    parts = population.protection(strategy)
    numbers = population.reproduction_number([Strategy.none(), strategy])
    said = findings.herd_protection(parts)
    note = [findings.reproduction_number(numbers).statement, *said.cautions, *said.notes]
    drawn = [plot.herd_protection(parts), plot.reproduction_number(numbers)]
    return _view(fit, opening + said.statement, drawn, note)


def frontier_view(fit: Fit, population: Population, strategy: Strategy, opening: str) -> View:
    frontier = _frontier(population, strategy.efficacy)
    if isinstance(frontier, str):
        raise NotApplicable(frontier)
    said = findings.allocation(frontier, 0.1).statement
    notes = [*population.cautions, *population.notes]
    return _view(fit, opening + said, [plot.frontier(frontier)], notes)


def _view(fit: Fit, answer: str, charts: list, notes: list[str]) -> View:
    study = fit.study
    cautions = fit.cautions
    notes = [note for note in notes if note not in cautions]
    source = f"Medians and 95% intervals, from {DRAWS} posterior draws of “{study.title}”."
    return View(answer, charts, "", " ".join([*notes, source]), study.simulated, cautions)
