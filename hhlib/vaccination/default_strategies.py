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
    """The vaccination strategies that a report tries for a study.

    A study that does not tell children from adults gets its ``groups`` alone, or else everyone.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    model : Model or ContactModel
        The model.
    who : list of {"one_child", "all_children"}
        Which children are offered the vaccine.
    groups : list of str
        Further groups, each as a rule such as ``"age >= 65"``.
    efficacy : float, "estimated" or a list of them, optional
        From 0 to 1. By default it is ``"estimated"`` where the data can give it, and otherwise 0.3,
        0.5 and 0.7.
    **options
        ``coverage``, ``infectiousness_efficacy`` and ``protection``, as for any ``Strategy``.

    Returns
    -------
    list of Strategy
        One for each of ``who``, each rule in ``groups``, and each efficacy.

    Examples
    --------
    >>> [strategy.label for strategy in hhlib.usual_strategies(study, model)]
    ['One child, estimated efficacy', 'All children, estimated efficacy']
    """
    if efficacy is None:
        design = model.design(study)
        estimable = (
            "vaccinated" in design.columns(study.people)
            # If only index cases were vaccinated, nothing is known of protection.
            and "vaccinated" in usual_covariates(study)
            and options.get("protection", "leaky") == "leaky"
        )
        doubts = [*sparsity.one_sided(study, design), *study.cautions]
        in_doubt = [name for caution in doubts for name in caution.figures]
        sparse = sparsity.scarcity(study) or efficacy_among(design, in_doubt)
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
