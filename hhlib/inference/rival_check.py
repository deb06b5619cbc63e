"""The cheap check of rival explanations that a written model gets: modes and likelihood ratios.

One likelihood is planned, for the model with every rival added. Each rival is then tested with
the others held at no effect, so little is planned and nothing is sampled. A variance changes the
likelihood's form, and would slow the others, so it has a likelihood to itself.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hhlib.data.study import Study
from hhlib.inference.posterior import Posterior
from hhlib.models.component import Rival
from hhlib.models.day_likelihood import DayLikelihood
from hhlib.models.default import WEAK_PRIOR
from hhlib.models.design import BaseModel, Design
from hhlib.models.likelihood import likelihood_of
from hhlib.models.priors import Parameter, Prior
from hhlib.models.rivals import parameters_added, remedy, rivals_of, with_rivals
from hhlib.support import phrases
from hhlib.support.cautions import Caution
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

    def caution(self, own: BaseModel, moved: list[str], clear: bool) -> Caution:
        """Names the rival, what it would change, and the argument that adds it."""
        how = "clearly better" if clear else "better"
        text = (
            f"Another explanation fits these data {how}: {self.rival.name[0].lower()}"
            f"{self.rival.name[1:]} (the deviance falls by {self.gain:,.1f})."
        )
        if moved:
            ends = "their intervals" if len(moved) > 1 else "its interval"
            text += f" It moves {phrases.listed(moved)} out of {ends}."
        return Caution("rival", text, self.rival.name, [remedy(self.rival, own)])


def compare_rivals(
    study: Study, model: BaseModel, design: Design, theta: np.ndarray
) -> list[Comparison]:
    """How much better each rival fits than the model, whose own estimates are `theta`."""
    estimates = dict(zip((p.name for p in design.parameters), theta, strict=True))
    rivals = rivals_of(study, model, design)
    effects = [rival for rival in rivals if not rival.at_edge]
    found = _compare(study, model, estimates, effects)
    if not found:
        # Cases that differ in infectivity can make a large household too large.
        others = [rival for rival in effects if rival.option != "infectivity"]
        found = _compare(study, model, estimates, others)
    for rival in rivals:
        if rival.at_edge:
            found += _compare(study, model, estimates, [rival])
    return found


def _compare(
    study: Study, model: BaseModel, own: dict[str, float], rivals: list[Rival]
) -> list[Comparison]:
    """Each of these rivals at its mode; or none, if the study is too large for them together."""
    if not rivals:
        return []
    widest = with_rivals(model, rivals)
    try:
        likelihood = likelihood_of(study, widest)
    except InputError:
        return []
    if isinstance(likelihood, DayLikelihood):
        # Its modes are not cheap.
        return []
    design = likelihood.design

    def holding(free: list[str]) -> list[Parameter]:
        """The parameters, with every added one but these held at no effect."""
        parameters = []
        for parameter in design.parameters:
            prior = parameter.prior
            if parameter.name not in own and parameter.name not in free:
                prior = Prior("fixed", (0.0,))
            elif parameter.name in free and parameter.kind != "inverse":
                prior = Prior.parse(WEAK_PRIOR if parameter.kind == "effect" else "normal(0, 1)")
            parameters.append(replace(parameter, prior=prior))
        return parameters

    def mode(free: list[str], near: dict[str, float]) -> np.ndarray:
        start = np.array([near.get(parameter.name, 0.0) for parameter in design.parameters])
        return Posterior(likelihood, parameters=holding(free)).mode_near(start)

    def value(theta: np.ndarray) -> float:
        # Sampling has compiled the kernels of the gradient, and not that of the value alone.
        return likelihood.gradient(theta)[0]

    own_mode = mode([], own)
    own_value = value(own_mode)
    at_mode = {p.name: x for p, x in zip(design.parameters, own_mode, strict=True) if p.name in own}
    found = []
    for rival in rivals:
        names = [name for name in parameters_added(rival, design) if name not in own]
        theta = mode(names, at_mode)
        gain = 2 * (value(theta) - own_value)
        if names and np.isfinite(gain):
            p_value = rival.p_value(gain, len(names))
            found.append(Comparison(rival, gain, p_value, theta, widest, design))
    return found
