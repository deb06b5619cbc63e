"""Transmission that falls as a power of size: each hazard at home is divided by (size − 1)^α."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from hhlib.data.study import Study
from hhlib.models.component import Component, Option, Rival
from hhlib.models.design import BaseModel
from hhlib.models.hazards import LogHazards
from hhlib.models.priors import Parameter, PriorChoices
from hhlib.support.errors import InputError

_ALPHA = "size_exponent"
_AS_RIVAL = "Transmission falls as a power of size"


class SizeExponent(Component):
    name = "size_exponent"
    option = Option(
        name,
        bool,
        False,
        "let transmission fall as a power of size",
        "switch",
        """
        size_exponent : bool
            Whether to estimate α. Otherwise it is 0.
        """,
    )
    default_priors: ClassVar = {_ALPHA: "normal(0.5, 1)"}
    dropped = "No power of household size"
    without_transmission: Mapping[str, Any] = {name: False}

    @classmethod
    def checked(cls, given: Any) -> bool:
        if not isinstance(given, bool):
            raise InputError(
                "size_exponent must be true or false. To hold it at a value, also give the "
                "prior {'size_exponent': 'fixed(1)'}."
            )
        return given

    def parameters(self, priors: PriorChoices) -> list[Parameter]:
        return [Parameter(_ALPHA, "Exponent of household size", "exponent", priors.pick(_ALPHA))]

    def columns(self, others: list[str]) -> list[str]:
        return ["size"]

    def adjust(self, logs: LogHazards) -> None:
        housemates = np.maximum(logs.of_receiver("size") - 1, 1)
        logs.terms[_ALPHA] = np.where(logs.at_home, -np.log(housemates), 0.0)

    def model_sentences(self) -> list[str]:
        return [
            "The hazard of transmission within a household was divided by a power of the number "
            "of other members."
        ]

    @classmethod
    def rival(cls, study: Study, model: BaseModel) -> Rival | None:
        sizes = study.people["size"]
        by_size = model.size_exponent or {"size", "size_class"} & set(model.household_by)
        if by_size or sizes[sizes > 1].nunique() < 2:
            return None
        return Rival(_AS_RIVAL, cls.name, parameter=_ALPHA)

    @classmethod
    def assumptions(cls, study: Study, model: BaseModel) -> dict[str, dict[str, Any]]:
        if model.size_exponent or study.people["size"].nunique() <= 2:
            return {}
        strata = [column for column in model.household_by if column != "size_class"]
        return {_AS_RIVAL: {cls.name: True, "household_by": strata}}
