"""Finds the likelihood and the simulator that a study and a model call for."""

from collections.abc import Mapping

from hhlib.data.study import Study
from hhlib.models.design import BaseModel, outcome_of
from hhlib.models.engines import Engine
from hhlib.models.engines.day_simulation import DaySimulator
from hhlib.models.engines.days import DayLikelihood
from hhlib.models.engines.final_sizes import FinalSizeLikelihood
from hhlib.models.engines.onsets import OnsetLikelihood
from hhlib.models.individuals import Individuals, Simulator
from hhlib.models.priors import starting_point, unfold
from hhlib.support.errors import InputError


def likelihood_of(study: Study, model: BaseModel) -> Engine:
    if not outcome_of(model.components(study)).dated:
        return FinalSizeLikelihood(study, model)
    design = model.design(study)
    if design.timing and design.timing.samples_days:
        return DayLikelihood(study, design)
    return OnsetLikelihood(study, model)


def simulator_of(study: Study, model: BaseModel) -> Simulator:
    """It needs no likelihood, so it also serves studies that are too large to fit."""
    if outcome_of(model.components(study)).dated:
        return DaySimulator(study, model.design(study))
    return Individuals(study, model)


def refusals_at_the_fit(study: Study, model: BaseModel) -> None:
    """Raise the `InputError` that `fit` would for this model's terms and this study's rows."""
    likelihood = likelihood_of(study, model)
    design = likelihood.design
    design.check_terms()
    start = starting_point(design.parameters)
    if not len(start):
        raise InputError("Every parameter is fixed, so there is nothing to fit.")
    # A hazard that is estimated is above zero, and so can explain any infection. Where a
    # household's likelihood is only estimated, a zero proves nothing.
    if any(p.fixed for p in design.parameters) and likelihood.exact:
        theta = unfold(design.priors(design.parameters), start)[0]
        if likelihood.impossible(theta):
            raise likelihood.impossible_data(theta)


def log_likelihood(study: Study, model: BaseModel, values: Mapping[str, float]) -> float:
    """The exact log-likelihood of a study, at given values of a model's parameters.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    model : Model or ContactModel
        The model.
    values : dict or pandas.Series
        A value for each parameter, named and scaled as in ``Fit.summary``: probabilities and hazard
        ratios.

    Returns
    -------
    float
        The natural log of the likelihood, summed over households. Priors play no part.

    Examples
    --------
    >>> hhlib.log_likelihood(study, model, fit.summary()["median"])
    """
    likelihood = likelihood_of(study, model)
    return likelihood.value(likelihood.design.theta(values))


def simulate(
    study: Study, model: BaseModel, values: Mapping[str, float], *, seed: int = 1
) -> Study:
    """Simulate new infections in a study's households.

    Parameters
    ----------
    study : Study
        Gives the households, their members' covariates and the design.
    model : Model or ContactModel
        The model.
    values : dict or pandas.Series
        A value for each parameter, named and scaled as in ``Fit.summary``: probabilities and hazard
        ratios.
    seed : int
        The same seed gives the same result.

    Returns
    -------
    Study
        The same people, with new infections. It is labelled as simulated.

    Examples
    --------
    >>> values = {"community_probability": 0.1, "household_probability": 0.2}
    >>> hhlib.simulate(study, hhlib.Model(), values, seed=2).describe()
    """
    simulator = simulator_of(study, model)
    return simulator.simulate(simulator.design.theta(values), seed)
