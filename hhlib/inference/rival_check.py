"""The cheap check of rival explanations that every fit makes: modes and likelihood ratios.

One likelihood is planned, for the model with every rival added. Each rival is then tested with
the others held at no effect, so nothing is planned twice and nothing is sampled.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from hhlib.data.study import Study
from hhlib.inference.posterior import Posterior
from hhlib.models.component import Rival
from hhlib.models.default import WEAK_PRIOR
from hhlib.models.design import BaseModel, Design
from hhlib.models.likelihood import Likelihood, likelihood_of
from hhlib.models.onset_likelihood import OnsetLikelihood
from hhlib.models.priors import Parameter, Prior
from hhlib.models.rivals import argument, parameters_added, rivals_of, with_rivals
from hhlib.support import phrases
from hhlib.support.errors import InputError

#: If no rival is true, the chance that one of them still seems to fit clearly better.
CLEAR = 0.02
#: The same for a rival that also moves a headline out of its interval, which needs less.
SUGGESTIVE = 0.05


class Comparison(NamedTuple):
    """One rival at its mode."""

    rival: Rival
    #: The fall in deviance from the model's own mode, and its chi-squared tail probability.
    gain: float
    p_value: float
    #: The mode, as parameters of `model`, which has every rival.
    theta: np.ndarray
    model: BaseModel
    design: Design

    def caution(self, own: BaseModel, moved: list[str], clear: bool) -> str:
        """Names the rival, what it would change, and the argument that adds it."""
        how = "clearly better" if clear else "better"
        text = (
            f"Another explanation fits these data {how}: {self.rival.name[0].lower()}"
            f"{self.rival.name[1:]} (the deviance falls by {self.gain:,.1f})."
        )
        if moved:
            ends = "their intervals" if len(moved) > 1 else "its interval"
            text += f" It moves {phrases.listed(moved)} out of {ends}."
        return f"{text} To allow for it, give the model {argument(self.rival, own)}."


def compare_rivals(
    study: Study, model: BaseModel, design: Design, theta: np.ndarray
) -> list[Comparison]:
    """How much better each rival fits than the model, whose own estimates are `theta`."""
    estimates = dict(zip((p.name for p in design.parameters), theta, strict=True))
    rivals = rivals_of(study, model, design)
    # Cases that differ in infectivity can make a large household too large.
    for tried in (rivals, [rival for rival in rivals if rival.option != "infectivity"]):
        if not tried:
            break
        widest = with_rivals(model, tried)
        try:
            likelihood = likelihood_of(study, widest)
        except InputError:
            continue
        return _compare(likelihood, widest, estimates, tried)
    return []


def _compare(
    likelihood: Likelihood | OnsetLikelihood,
    widest: BaseModel,
    own: dict[str, float],
    rivals: list[Rival],
) -> list[Comparison]:
    design = likelihood.design
    added = [p.name for p in design.parameters if p.name not in own]

    def holding(free: list[str]) -> list[Parameter]:
        priors = {name: Prior("fixed", (0.0,)) for name in added}
        priors |= {name: Prior.parse(WEAK_PRIOR) for name in free}
        return [replace(p, prior=priors.get(p.name, p.prior)) for p in design.parameters]

    start = np.array([own.get(parameter.name, 0.0) for parameter in design.parameters])
    own_mode = Posterior(likelihood, parameters=holding([])).mode_near(start)
    own_value, found = likelihood.value(own_mode), []
    for rival in rivals:
        names = [name for name in parameters_added(rival, design) if name in added]
        theta = Posterior(likelihood, parameters=holding(names)).mode_near(own_mode)
        gain = 2 * (likelihood.value(theta) - own_value)
        if names and np.isfinite(gain):
            p_value = float(chdtrc(len(names), max(gain, 0.0)))
            found.append(Comparison(rival, gain, p_value, theta, widest, design))
    return found
