"""Who is offered a vaccine, and what it does."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from typing import Any

import pandas as pd

from hhlib.data.conditions import Rule
from hhlib.data.study import Study
from hhlib.models.design import Design
from hhlib.models.patterns import flag
from hhlib.support import wording
from hhlib.support.errors import InputError, check_number, suggest
from hhlib.support.frames import pick

_WHO = {"none": "No vaccination", "one_child": "One child", "all_children": "All children"}
#: A rule that all meet.
#: A rule that every person meets.
ANYONE = "size > 0"
_PROTECTIONS = ("leaky", "all_or_nothing")


@dataclass(frozen=True)
class Strategy:
    """Who is offered a vaccine, how many take it, and what it does.

    Make one with ``none``, ``one_child``, ``all_children``, ``everyone`` or ``group``.

    Parameters
    ----------
    who : {"none", "one_child", "all_children", "group"}
        Who is offered the vaccine.
    rule : str, optional
        For a group, a condition on the study's columns.
    efficacy : float, optional
        The reduction in susceptibility, from 0 to 1. None takes the fit's own estimate, from the
        term ``vaccinated``.
    coverage : float
        The chance, from 0 to 1, that someone who is offered the vaccine takes it, each
        independently.
    infectiousness_efficacy : float, optional
        The reduction in the infectiousness of a vaccinated case, from 0 to 1. None takes the fit's
        own estimate, whether or not ``efficacy`` is given; that is no reduction, if the model's
        ``infectivity`` has no term ``vaccinated``. A number, 0 included, replaces the estimate.
    protection : {"leaky", "all_or_nothing"}
        A leaky vaccine multiplies the hazards onto everyone vaccinated by 1 − efficacy, so it
        lowers their risk by a little less. The other kind fully protects a share of them, and
        leaves the rest as susceptible as before. A fit estimates leaky protection only.

    Examples
    --------
    >>> strategy = hhlib.Strategy.all_children(0.7, coverage=0.8, protection="all_or_nothing")
    >>> hhlib.findings.protection(fit.predict(strategy))
    """

    who: str
    rule: str | None = None
    efficacy: float | None = None
    coverage: float = 1.0
    infectiousness_efficacy: float | None = None
    protection: str = "leaky"

    def __post_init__(self) -> None:
        if self.who not in (kinds := [*_WHO, "group"]):
            raise InputError(f"There is no strategy {self.who!r}. {suggest(self.who, kinds)}")
        if (self.who == "group") != (self.rule is not None):
            raise InputError("A rule goes with the strategy 'group', and with no other.")
        if self.rule is not None:
            Rule(self.rule)
        if self.protection not in _PROTECTIONS:
            hint = suggest(self.protection, _PROTECTIONS)
            raise InputError(f"protection cannot be {self.protection!r}. {hint}")
        check_number(self.coverage, "coverage", 0, 1)
        if self.infectiousness_efficacy is not None:
            check_number(self.infectiousness_efficacy, "infectiousness_efficacy", 0, 1)
        if self.efficacy is not None:
            check_number(self.efficacy, "efficacy", 0, 1)
        elif self.protection != "leaky":
            raise InputError("A fit estimates leaky protection. For all_or_nothing, give efficacy.")

    @classmethod
    def none(cls) -> "Strategy":
        """Nobody is vaccinated.

        Returns
        -------
        Strategy
            The strategy, for ``Fit.predict``.

        Examples
        --------
        >>> population.reproduction_number([hhlib.Strategy.none(), children])
        """
        return cls("none", efficacy=0.0, infectiousness_efficacy=0.0)

    @classmethod
    def one_child(cls, efficacy: float | None = None, **options: Any) -> "Strategy":
        """One child in each household that has any, averaged over which.

        Parameters
        ----------
        efficacy : float, optional
            The reduction in susceptibility, from 0 to 1. None takes the fit's own estimate.
        **options
            ``coverage``, ``infectiousness_efficacy`` and ``protection``, as for any ``Strategy``.

        Returns
        -------
        Strategy
            The strategy, for ``Fit.predict``.

        Examples
        --------
        >>> hhlib.Strategy.one_child().label
        'One child, estimated efficacy'
        """
        return cls("one_child", None, efficacy, **options)

    @classmethod
    def all_children(cls, efficacy: float | None = None, **options: Any) -> "Strategy":
        """Every child, as told from adults by the study's column ``adult``.

        Parameters
        ----------
        efficacy : float, optional
            The reduction in susceptibility, from 0 to 1. None takes the fit's own estimate.
        **options
            ``coverage``, ``infectiousness_efficacy`` and ``protection``, as for any ``Strategy``.

        Returns
        -------
        Strategy
            The strategy, for ``Fit.predict``.

        Examples
        --------
        >>> hhlib.Strategy.all_children(efficacy=0.7, coverage=0.8).label
        'All children, 70% efficacy, 80% coverage'
        """
        return cls("all_children", None, efficacy, **options)

    @classmethod
    def everyone(cls, efficacy: float | None = None, **options: Any) -> "Strategy":
        """Every member of every household.

        Parameters
        ----------
        efficacy : float, optional
            The reduction in susceptibility, from 0 to 1. None takes the fit's own estimate.
        **options
            ``coverage``, ``infectiousness_efficacy`` and ``protection``, as for any ``Strategy``.

        Returns
        -------
        Strategy
            The strategy, for ``Fit.predict``.

        Examples
        --------
        >>> hhlib.Strategy.everyone(efficacy=0.7, coverage=0.5).label
        'Everyone, 70% efficacy, 50% coverage'
        """
        return cls("group", ANYONE, efficacy, **options)

    @classmethod
    def group(cls, rule: str, efficacy: float | None = None, **options: Any) -> "Strategy":
        """Everyone who meets a rule.

        Parameters
        ----------
        rule : str
            A condition on the study's columns, such as ``"age >= 65"``.
        efficacy : float, optional
            The reduction in susceptibility, from 0 to 1. None takes the fit's own estimate.
        **options
            ``coverage``, ``infectiousness_efficacy`` and ``protection``, as for any ``Strategy``.

        Returns
        -------
        Strategy
            The strategy, for ``Fit.predict``.

        Examples
        --------
        >>> older = hhlib.Strategy.group("age >= 65", efficacy=0.5, infectiousness_efficacy=0.3)
        >>> older.label
        'People aged 65 or over, 50% efficacy, 30% less infectious'
        """
        return cls("group", rule, efficacy, **options)

    @staticmethod
    def main(strategies: Sequence["Strategy"]) -> "Strategy":
        """The one to lead with: the last for all children, or for one child, or else the last.

        Parameters
        ----------
        strategies : list of Strategy
            Those to choose from.

        Returns
        -------
        Strategy
            One of them.

        Examples
        --------
        >>> hhlib.Strategy.main(hhlib.usual_strategies(study, model)).label
        'All children, estimated efficacy'
        """
        return max(
            reversed(strategies), key=lambda s: (s.who == "all_children", s.who == "one_child")
        )

    def at(self, coverage: float) -> "Strategy":
        """The same strategy at another coverage.

        Parameters
        ----------
        coverage : float
            The chance, from 0 to 1, that someone who is offered the vaccine takes it.

        Returns
        -------
        Strategy
            The strategy, for ``Fit.predict``.

        Examples
        --------
        >>> table = fit.predict([children.at(coverage) for coverage in (0.4, 0.8)])
        """
        return replace(self, coverage=coverage)

    @property
    def takes(self) -> float:
        """The chance that a dose changes the hazards onto the one who has it."""
        return 1.0 if self.protection == "leaky" else float(self.efficacy or 0)

    @property
    def target(self) -> str:
        return _WHO.get(self.who) or wording.capital(group_words(self.rule or ANYONE))

    @property
    def label(self) -> str:
        """The strategy in words, as in the column `strategy` of a prediction.

        Returns
        -------
        Strategy
            The strategy, for ``Fit.predict``.

        Examples
        --------
        >>> hhlib.Strategy.one_child(efficacy=0.5).label
        'One child, 50% efficacy'
        """
        return self.target if self.who == "none" else f"{self.target}, {self.vaccine}"

    @property
    def vaccine(self) -> str:
        """The vaccine and its coverage, in words."""
        parts = [
            "estimated efficacy" if self.efficacy is None else f"{_percent(self.efficacy)} efficacy"
        ]
        if self.protection != "leaky":
            parts.append("all or nothing")
        if self.infectiousness_efficacy is not None:
            parts.append(f"{_percent(self.infectiousness_efficacy)} less infectious")
        if self.coverage < 1:
            parts.append(f"{_percent(self.coverage)} coverage")
        return ", ".join(parts)


def group_words(rule: str) -> str:
    """Those whom a condition picks, such as "adults" or "people aged 65 or over"."""
    rule = " ".join(rule.split())
    if ages := re.fullmatch(r"age ?(>=|<=|>|<) ?([\d.]+)", rule):
        spans = {">=": "{} or over", "<=": "{} or under", ">": "over {}", "<": "under {}"}
        return f"people aged {spans[ages[1]].format(ages[2])}"
    usual = {ANYONE: "everyone", "adult": "adults", "not adult": "children"}
    return usual.get(rule, f"those with {rule}")


def both_efficacies(strategy: Strategy, modelled: bool, randomised: bool) -> str:
    """Both, in a sentence. `modelled` says whether the fit has an effect on infectiousness."""
    is_observed = rests_on_estimate(strategy, modelled) and not randomised
    term = "Vaccine effectiveness" if is_observed else "Efficacy"
    infection = "as estimated" if strategy.efficacy is None else _percent(strategy.efficacy)
    if strategy.infectiousness_efficacy is not None:
        onward = _percent(strategy.infectiousness_efficacy)
    elif modelled:
        onward = "as estimated"
    else:
        onward = "0%, as the model has no such effect"
    return f"{term} against infection is {infection}, and against infectiousness {onward}."


def rests_on_estimate(strategy: Strategy, modelled: bool) -> bool:
    """Whether either efficacy comes from the fit."""
    return strategy.efficacy is None or (modelled and strategy.infectiousness_efficacy is None)


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"


# The columns from which a table's strategies are read back, however it was sorted or filtered.


#: A row's `Strategy` as JSON, and its place in the list that was asked for.
SETTINGS = "strategy_settings"
NUMBER = "strategy_number"
#: Whether the study randomised the vaccine, and whether its data leave the efficacy undecided.
RANDOMISED = "vaccine_randomised"
UNDECIDED = "efficacy_undecided"
#: Whether the model has an effect of the vaccine on infectiousness.
ONWARD = "infectiousness_modelled"
STRATEGY_COLUMNS = (SETTINGS, NUMBER, RANDOMISED, UNDECIDED, ONWARD)


def randomised(study: Study) -> bool:
    """Whether the study has arms, and nobody was vaccinated outside one of them."""
    if not study.has("arm") or not study.has("vaccinated"):
        return False
    arms = study.people["arm"]
    return bool(arms.nunique() > 1 and arms[flag(study.people, "vaccinated")].nunique() == 1)


def efficacy_parameters(design: Design) -> list[str]:
    """The vaccine's effects on susceptibility or, in a model with none, all of its effects."""
    protective = design.parameters_of("vaccinated", "susceptibility")
    return protective or design.parameters_of("vaccinated")


def efficacy_among(design: Design, names: Iterable[str]) -> bool:
    """Whether any of these parameters is part of the vaccine's efficacy."""
    return not set(efficacy_parameters(design)).isdisjoint(names)


def with_strategies(
    table: pd.DataFrame,
    strategies: Sequence[Strategy],
    study: Study,
    design: Design,
    undecided: bool,
) -> pd.DataFrame:
    """The table with `STRATEGY_COLUMNS`. If it has no column `strategy`, there is only one."""
    one_label = [strategies[0].label] * len(table)
    labels = table["strategy"].tolist() if "strategy" in table.columns else one_label
    settings = {each.label: json.dumps(asdict(each), default=float) for each in strategies}
    numbers = {each.label: number for number, each in enumerate(strategies, start=1)}
    table = table.assign(
        **{
            SETTINGS: [settings[label] for label in labels],
            NUMBER: [numbers[label] for label in labels],
            RANDOMISED: randomised(study),
            UNDECIDED: undecided,
            ONWARD: design.vaccine_acts_onward,
        }
    )
    return table


def row_strategies(table: pd.DataFrame) -> list[Strategy]:
    """The strategy of each row."""
    return [_read(text) for text in table[SETTINGS].tolist()]


@lru_cache(maxsize=256)
def _read(settings: str) -> Strategy:
    return Strategy(**json.loads(settings))


def strategies_in(table: pd.DataFrame) -> list[Strategy]:
    """A table's strategies as they were asked for; those of separate calls, weakest first."""
    if table.empty:
        raise InputError("This table has no rows. Filter it less, or give the whole of it.")
    place: dict[Strategy, int] = {}
    for text, number in sorted(set(zip(table[SETTINGS].tolist(), table[NUMBER], strict=True))):
        place[_read(text)] = number
    return sorted(place, key=lambda s: (place[s], s.efficacy or 0, s.coverage, s.label))


def vaccinating(table: pd.DataFrame) -> list[Strategy]:
    """Those of a table's strategies that vaccinate someone."""
    found = [each for each in strategies_in(table) if each.who != "none"]
    if not found:
        raise InputError(
            "No strategy in this table vaccinates anyone. Ask for one that does, such as "
            "Strategy.everyone(efficacy=0.7)."
        )
    return found


def rows_of(table: pd.DataFrame, strategy: Strategy) -> pd.DataFrame:
    """The rows of one strategy."""
    alike = [text for text in table[SETTINGS].unique() if _read(text).label == strategy.label]
    rows = pick(table, **{SETTINGS: alike})
    if rows.empty:
        held = "; ".join(each.label for each in strategies_in(table))
        raise InputError(f"This table has no rows for “{strategy.label}”. It has: {held}.")
    return rows
