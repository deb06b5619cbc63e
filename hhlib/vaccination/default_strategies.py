"""The strategies that suit a study."""

from collections.abc import Sequence
from typing import Any

from hhlib.data.study import Study
from hhlib.inference import sparsity
from hhlib.models.default import usual_covariates
from hhlib.models.design import BaseModel
from hhlib.support.errors import as_list
from hhlib.vaccination.strategy import EVERYONE, Strategy
from hhlib.vaccination.strategy_columns import efficacy_among

Efficacy = float | str | None


def usual_strategies(
    study: Study,
    model: BaseModel,
    who: Sequence[str] = ("one_child", "all_children"),
    groups: Sequence[str] = (),
    efficacy: Efficacy | Sequence[Efficacy] = None,
    **options: Any,
) -> list[Strategy]:
    """A strategy for each of `who`, each rule in `groups`, and each efficacy.

    A study that does not tell children from adults gets its `groups` alone, or else everyone. By
    default the efficacy is "estimated" where the data can give it, and otherwise 30, 50 and 70%.
    `options` go to each `Strategy`.
    """
    if efficacy is None:
        design = model.design(study)
        estimable = (
            "vaccinated" in design.columns(study.people)
            # If only index cases were vaccinated, nothing is known of protection.
            and "vaccinated" in usual_covariates(study)
            and options.get("protection", "leaky") == "leaky"
        )
        sparse = sparsity.scarcity(study) or efficacy_among(
            design, sparsity.one_sided(study, design)
        )
        efficacy = "estimated" if estimable and not sparse else [0.3, 0.5, 0.7]
    who = as_list(who)
    groups = as_list(groups)
    targets = [
        *((name, None) for name in who if study.has_children),
        *(("group", rule) for rule in groups),
    ]
    return [
        Strategy(name, rule, None if each == "estimated" else each, **options)
        for name, rule in targets or [("group", EVERYONE)]
        for each in as_list(efficacy)
    ]
