"""What a fit would refuse, found without sampling."""

import numpy as np

from hhlib.data.study import Study
from hhlib.models.design import BaseModel
from hhlib.models.engines.days import DayLikelihood
from hhlib.models.engines.final_sizes import AnyLikelihood, likelihood_of
from hhlib.models.engines.onsets import OnsetLikelihood
from hhlib.models.priors import starting_point, unfold
from hhlib.models.refusals import refusal
from hhlib.support.errors import InputError


def refusals_at_the_fit(study: Study, model: BaseModel) -> None:
    """Raise the `InputError` that `fit` would for this model's terms and this study's rows."""
    likelihood = likelihood_of(study, model)
    design = likelihood.design
    design.check_terms()
    start = starting_point(design.parameters)
    if not len(start):
        raise InputError("Every parameter is fixed, so there is nothing to fit.")
    # A hazard that is estimated is above zero, and so can explain any infection. Where days are
    # sampled, a household's likelihood is only estimated, and a zero proves nothing.
    if any(p.fixed for p in design.parameters) and not isinstance(likelihood, DayLikelihood):
        theta = unfold(design.priors(design.parameters), start)[0]
        if _impossible(likelihood, theta):
            raise impossible_data(likelihood, theta)


def _impossible(likelihood: AnyLikelihood, theta: np.ndarray) -> list[int]:
    """Those, by number, whose records have no probability at theta."""
    with np.errstate(all="ignore"):
        terms = np.flatnonzero(~np.isfinite(likelihood.by_pattern(theta)))
    return sorted(household for term in terms for household in likelihood.households[term])


def impossible_data(likelihood: AnyLikelihood, theta: np.ndarray) -> InputError:
    """The refusal of a study whose likelihood at theta is zero."""
    fix = "Correct the rows, or let the community hazard be estimated."
    rule = "every household with a case needs an index case"
    if isinstance(likelihood, OnsetLikelihood | DayLikelihood):
        rule += ", and each onset must follow a housemate's within the serial interval"
        fix = (
            "Correct the rows, allow a longer serial interval, or let the community hazard be "
            "estimated."
        )
    if isinstance(likelihood, DayLikelihood):
        names = likelihood.layout.study.people["household"].unique()
    else:
        names = likelihood.grouped.names
    return refusal(
        "The data is impossible under this model: no hazard can have caused the infections in",
        [names[number] for number in _impossible(likelihood, theta)],
        f". If the community hazard is fixed at zero, {rule}. {fix}",
    )
