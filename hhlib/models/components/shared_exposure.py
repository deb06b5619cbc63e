"""Exposure outside that housemates share.

Each household's community hazards are multiplied by exp(σz − σ²/2), with z standard normal. The
likelihood and the predictions average over z by Gauss–Hermite quadrature.
"""

from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Interval

from hhlib.models.component import Component, Option
from hhlib.models.design import DEVIATE, Design
from hhlib.models.hazards import LogHazards
from hhlib.models.priors import Parameter, Prior, PriorChoices
from hhlib.support.errors import check_number

_SIGMA = "shared_exposure"


class SharedExposure(Component):
    name = "shared_exposure"
    option = Option(
        name,
        bool | Annotated[float, Interval(ge=0, le=3)],
        False,
        "let exposure outside vary between households: estimate σ, or hold it at a number",
        "switch or number",
        """
        shared_exposure : bool or float
            Whether households differ in their exposure outside. Each one's community hazards are
            then multiplied by exp(σz − σ²/2), with z standard normal. True estimates σ, and a
            number holds it fixed.
        """,
    )
    default_priors: ClassVar = {_SIGMA: "uniform(0, 2)"}
    share_note = ""
    dropped = "No shared exposure"

    @classmethod
    def checked(cls, given: Any) -> bool | float:
        if isinstance(given, bool):
            return given
        return check_number(given, "shared_exposure, unless true or false,", 0, 3)

    def parameters(self, priors: PriorChoices) -> list[Parameter]:
        prior = priors.pick(_SIGMA) if self.setting is True else Prior("fixed", (self.setting,))
        heading = "Spread of exposure between households"
        return [Parameter(_SIGMA, heading, "spread", prior, "σ", ", ")]

    def nodes(self, design: Design) -> tuple[np.ndarray, np.ndarray]:
        """Enough nodes for seven decimals up to σ = 1. None of them is zero."""
        parameter = design.parameters[design.position[_SIGMA]]
        sigma = parameter.prior.arguments[0] if parameter.fixed else 1.0
        z, weights = np.polynomial.hermite_e.hermegauss(2 * int(np.ceil(2 + 7.5 * sigma)))
        return z, weights / weights.sum()

    def adjust(self, logs: LogHazards) -> None:
        # Predictions lay households out with no z, and use `community_factors` instead.
        if DEVIATE in logs.profiles.columns:
            logs.deviates = np.where(logs.at_home, 0.0, logs.of_receiver(DEVIATE))
            logs.spread = _SIGMA

    def community_factors(self, design: Design, theta: np.ndarray) -> np.ndarray:
        """Factor[draw, node] on a household's community hazards."""
        sigma = np.exp(theta[:, [design.position[_SIGMA]]])
        return np.exp(sigma * (design.nodes[0] - sigma / 2))

    def model_sentences(self) -> list[str]:
        return ["Within a household, community hazards shared a lognormal factor of mean 1."]
