"""Who is offered a vaccine, and what it does."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from hhlib.data.conditions import Rule
from hhlib.support.errors import InputError, check_number, suggest

_WHO = {"none": "No vaccination", "one_child": "One child", "all_children": "All children"}
#: A rule that all meet.
EVERYONE = "size > 0"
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
        return cls("group", EVERYONE, efficacy, **options)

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
        'Those with age >= 65, 50% efficacy, 30% less infectious'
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
        return _WHO.get(
            self.who, "Everyone" if self.rule == EVERYONE else f"Those with {self.rule}"
        )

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
        efficacy = "estimated" if self.efficacy is None else _percent(self.efficacy)
        parts = [f"{efficacy} efficacy"]
        if self.protection != "leaky":
            parts.append("all or nothing")
        if self.infectiousness_efficacy is not None:
            parts.append(f"{_percent(self.infectiousness_efficacy)} less infectious")
        if self.coverage < 1:
            parts.append(f"{_percent(self.coverage)} coverage")
        return ", ".join(parts)


def both_efficacies(strategy: Strategy, modelled: bool) -> str:
    """Both, in a sentence. `modelled` says whether the fit has an effect on infectiousness."""
    infection = "as estimated" if strategy.efficacy is None else _percent(strategy.efficacy)
    if strategy.infectiousness_efficacy is not None:
        onward = _percent(strategy.infectiousness_efficacy)
    elif modelled:
        onward = "as estimated"
    else:
        onward = "0%, as the model has no such effect"
    return f"Efficacy against infection is {infection}, and against infectiousness {onward}."


def rests_on_estimate(strategy: Strategy, modelled: bool) -> bool:
    """Whether either efficacy comes from the fit."""
    return strategy.efficacy is None or (modelled and strategy.infectiousness_efficacy is None)


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"
