"""A model without households, tuned to look like one with them, and the bias that follows.

`experiment` does this for each of the paper's designs.
"""

import numpy as np
import pandas as pd
import scipy

from hhlib.epidemic.outcomes import OUTCOMES, Epidemic
from hhlib.epidemic.scenario import Scenario
from hhlib.epidemic.solver import daily
from hhlib.epidemic.system import build
from hhlib.support.errors import InputError, check_number, check_whole


def calibrate(scenario: Scenario, *, days: int = 15, highest_beta: float = 0.8) -> Scenario:
    """The scenario with no households, and the β that best fits its first days by least squares.

    This is the model that someone who ignored households would arrive at. The fit is to prevalence
    without intervention; the result keeps the interventions.

    Parameters
    ----------
    scenario : Scenario
        A scenario with households.
    days : int
        How many of the first days to fit.
    highest_beta : float
        The largest β to try. If that is not enough, the scenario is refused.

    Returns
    -------
    Scenario
        One in which everyone lives alone, with the fitted ``beta``.

    Examples
    --------
    >>> hhlib.epidemic.calibrate(hhlib.epidemic.Scenario()).beta
    """
    early = scenario.without_intervention().replace(days=check_whole(days, "days", 2) - 1)
    target = early.run().prevalence
    alone = early.replace(household_size=1, tau=0.0)
    system = build(alone)

    def misfit(beta: float) -> float:
        # β is in one rate alone, and building a system takes longer than solving it.
        rates = system.rates._replace(community=float(alone.contacts * beta))
        prevalence = Epidemic(alone, daily(alone, system._replace(rates=rates))).prevalence
        return float(np.sum((prevalence - target) ** 2))

    top = check_number(highest_beta, "highest_beta", 1e-6)
    beta = scipy.optimize.minimize_scalar(misfit, bounds=(0, top), options={"xatol": 1e-7}).x
    if beta > top * (1 - 1e-4):
        raise InputError(
            f"No β up to {top:g} lets a model without households grow as fast. Raise highest_beta."
        )
    return scenario.replace(household_size=1, tau=0.0, beta=float(beta))


def bias(scenario: Scenario, simple: Scenario | None = None) -> pd.DataFrame:
    """The effect of a scenario's interventions with and without households, and the difference.

    An effect is the outcome less that with no intervention.

    Parameters
    ----------
    scenario : Scenario
        A scenario with households, and with distancing or vaccination.
    simple : Scenario, optional
        The model without households. By default it is ``calibrate(scenario)``.

    Returns
    -------
    pandas.DataFrame
        Rows for ``peak_day`` (days), ``peak`` (people) and ``size`` (person-days).
        ``with_households`` and ``without`` are the effects, and ``bias`` is the second less the
        first.

    Examples
    --------
    >>> hhlib.epidemic.bias(hhlib.epidemic.Scenario(npi_effectiveness=0.6))
    """
    effects = {}
    for name, model in [("with_households", scenario), ("without", simple or calibrate(scenario))]:
        effects[name] = outcomes(model.run()) - outcomes(model.without_intervention().run())
    table = pd.DataFrame(effects, index=list(OUTCOMES))
    return table.assign(bias=table["without"] - table["with_households"])


def outcomes(epidemic: Epidemic) -> np.ndarray:
    return np.array([getattr(epidemic, name) for name in OUTCOMES], dtype=float)
