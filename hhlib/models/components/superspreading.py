"""Superspreading: cases that differ in infectiousness.

Each case multiplies its hazards onto housemates by its own gamma variable, with mean 1 and shape
k, the dispersion. The sampler moves the variance 1/k, so that no variation is an edge of its range.
`household_probability` stays the per-contact transmission probability, averaged over cases. The
arithmetic is in `kernels/variation`.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Interval
from scipy import special

from hhlib.data.study import Study
from hhlib.models.component import DIGRAPH, Component, Option, Rival
from hhlib.models.design import BaseModel, outcome_of
from hhlib.models.priors import Parameter, Prior, PriorChoices
from hhlib.support.errors import InputError, check_number

DISPERSION = "dispersion"
#: Below this, nearly every case infects nobody, and the rest have hazards beyond a float.
LEAST = 0.02


class Superspreading(Component):
    name = "superspreading"
    option = Option(
        name,
        bool | Annotated[float, Interval(ge=LEAST)],
        False,
        "let cases differ in infectiousness: estimate the dispersion k, or hold it at a number",
        "switch or number",
        """
        superspreading : bool or float
            Whether cases differ in infectiousness, by a gamma factor of mean 1 and shape k. True
            estimates k, as the row `dispersion`, and a number holds it fixed. A small k means much
            variation. The prior "dispersion" is on 1/k.
        """,
    )
    in_contact_models = True
    # 95% of it puts k between 0.2 and 1,000.
    default_priors: ClassVar = {DISPERSION: "gamma(0.5, 0.5)"}
    conflicts: Mapping[str, str] = {
        DIGRAPH: "The digraph sampler cannot be combined with superspreading. Use method='exact'.",
    }
    dropped = "No superspreading"
    without_transmission: Mapping[str, Any] = {name: False}

    @classmethod
    def checked(cls, given: Any) -> bool | float:
        if isinstance(given, bool):
            return given
        if given == np.inf:
            return False
        try:
            return check_number(given, "superspreading", LEAST)
        except InputError:
            raise InputError(
                f"superspreading must be true, false, or a dispersion k of {LEAST} or more, not "
                f"{given!r}. A large k means that cases are alike."
            ) from None

    def parameters(self, priors: PriorChoices) -> list[Parameter]:
        prior = priors.pick(DISPERSION)
        if self.setting is not True:
            prior = Prior("fixed", (1 / self.setting,))
        return [Parameter(DISPERSION, "Dispersion of infectiousness", "inverse", prior, "k", ", ")]

    def model_sentences(self) -> list[str]:
        k = "which was estimated" if self.setting is True else f"fixed at {self.setting:g}"
        return [
            "To allow for superspreading, each case's infectiousness was multiplied by a gamma "
            f"factor with mean 1 and shape k, {k} (Ball 1986); the per-contact transmission "
            "probability was averaged over cases."
        ]

    @classmethod
    def rival(cls, study: Study, model: BaseModel) -> Rival | None:
        # With one contact to a case, only the mean risk shows.
        if model.superspreading or study.people["size"].max() < 3:
            return None
        # With dates it needs the sampler of days, which has no cheap check.
        if outcome_of(model.components(study)).dated:
            return None
        return Rival("Cases differ in infectiousness", cls.name, parameter=DISPERSION, at_edge=True)


def share_causing(dispersion: np.ndarray, part: float = 0.8) -> np.ndarray:
    """The least share of cases who hold this part of all infectiousness.

    Weighted by infectiousness, the gamma's shape k becomes k + 1.
    """
    shape = np.minimum(dispersion, 1e8)
    return special.gammaincc(shape, special.gammainccinv(shape + 1, part))
