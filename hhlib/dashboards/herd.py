"""What the vaccination panel shows for a whole population."""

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
_BUDGETS = [0, 0.05, 0.1, 0.2, 0.3, 0.5]


@lru_cache(maxsize=8)
def _laid_out(fit: Fit, households: Study, attack_rate: float | None) -> Population:
    options = {"feedback": [0, 0.5, 1], "attack_rate": attack_rate, "draws": DRAWS}
    town = Population.from_fit(fit, households=households, **options)  # type: ignore[arg-type]
    town.cautions.insert(0, "The population is made of households like the study's, not a town's.")
    return town


@lru_cache(maxsize=8)
def population(
    fit: Fit, households: Study, attack_rate: float | None, scale: tuple[float, float]
) -> Population:
    return _laid_out(fit, households, attack_rate).scaled(*scale)


@lru_cache(maxsize=8)
def _frontier(town: Population, efficacy: float | None) -> pd.DataFrame | str:
    try:
        return town.allocate(_BUDGETS, efficacy)
    except NotApplicable as reason:
        return str(reason)


def protection_view(town: Population, strategy: Strategy, feedback: float) -> View:
    town = town.with_feedback(sorted({0, 0.5, 1, round(feedback, 6)}))
    parts, numbers = (
        town.protection(strategy),
        town.reproduction_number([Strategy.none(), strategy]),
    )
    said = findings.herd_protection(parts)
    note = [findings.reproduction_number(numbers).statement, *said.cautions, *said.notes]
    drawn = [plot.herd_protection(parts), plot.reproduction_number(numbers)]
    return _view(town, said.statement, drawn, note)


def frontier_view(town: Population, strategy: Strategy) -> View:
    frontier = _frontier(town, strategy.efficacy)
    if isinstance(frontier, str):
        raise NotApplicable(frontier)
    said = findings.allocation(frontier, 0.1).statement
    return _view(town, said, [plot.frontier(frontier)], [*town.cautions, *town.notes])


def _view(town: Population, answer: str, charts: list, notes: list[str]) -> View:
    source = f"Medians and 95% intervals, from {DRAWS} posterior draws of “{town.study.title}”."
    return View(answer, charts, "", " ".join([*notes, source]), town.study.simulated)
