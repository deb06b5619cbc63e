"""Finds the likelihood and the simulator that a study and a model call for."""

from collections.abc import Mapping

import numpy as np

from hhlib.data.study import Study
from hhlib.models.design import BaseModel, outcome_of
from hhlib.models.engines import Engine
from hhlib.models.engines.day_simulation import DaySimulator
from hhlib.models.engines.days import DayLikelihood
from hhlib.models.engines.final_sizes import FinalSizeLikelihood
from hhlib.models.engines.onsets import OnsetLikelihood
from hhlib.models.individuals import Individuals, Simulator
from hhlib.models.observations import possible_days, untimed
from hhlib.models.patterns import flag
from hhlib.models.priors import starting_point, unfold
from hhlib.support.errors import InputError

#: NUTS takes about a second for every 10,000 steps of a gradient. Below this it is quick anyway.
_STEPS_WORTH_SAVING = 50_000
#: With this many parameters, Metropolis steps and NUTS cost about the same for known onsets.
_EVEN_PARAMETERS = 12
#: Moving a household's days costs about as much as this many of its terms do under NUTS.
_WAYS_TO_A_MOVE = 2


def likelihood_of(study: Study, model: BaseModel) -> Engine:
    if not outcome_of(model.components(study)).dated:
        return FinalSizeLikelihood(study, model)
    design = model.design(study)
    if design.timing and design.timing.samples_days:
        return DayLikelihood(study, design)
    return OnsetLikelihood(study, model)


def days_to_sample(study: Study, likelihood: Engine) -> DayLikelihood | None:
    """The same likelihood for the sampler of days, if that is needed or is likely to be quicker."""
    if isinstance(likelihood, DayLikelihood):
        return likelihood
    if not isinstance(likelihood, OnsetLikelihood):
        return None
    if _sampling_is_quicker(likelihood) and _engines_agree(study, likelihood):
        return DayLikelihood(study, likelihood.design)
    return None


def _sampling_is_quicker(onsets: OnsetLikelihood) -> bool:
    """By the cost of an effective draw, in the steps of one gradient.

    NUTS sums over every way to fill in each distinct household. Metropolis steps take one way for
    each household, but need more steps as the parameters grow in number.
    """
    parameters = sum(not parameter.fixed for parameter in onsets.design.parameters)
    households_moved = np.where(onsets.ways > 1, onsets.histories.frequency, 0)
    terms = 1 + _WAYS_TO_A_MOVE * households_moved
    by_sampling = (terms @ onsets.steps_a_way) * (max(parameters, 6) / _EVEN_PARAMETERS) ** 2
    by_nuts = onsets.ways @ onsets.steps_a_way
    return by_nuts > max(by_sampling, _STEPS_WORTH_SAVING)


def _engines_agree(study: Study, onsets: OnsetLikelihood) -> bool:
    """Whether the study and the model have nothing that the two engines treat differently."""
    design = onsets.design
    earliest, latest, given = possible_days(study.people).T
    vague_source = (earliest < latest) & ((given > 0) | (earliest < 1))
    shared_exposure = len(design.nodes[0]) > 1
    # With a hazard fixed at zero the data may be impossible, which only the exact sum shows.
    fixed_hazard = any(p.fixed and p.kind == "hazard" for p in design.parameters)
    return not (
        vague_source.any()
        or shared_exposure
        or fixed_hazard
        or len(untimed(study))
        # These two change the chances of missing values.
        or onsets.grouped.profiles.has_shared_gaps
        or flag(study.people, "immune").any()
    )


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
