"""Herd effects, as tables.

`Population` is the folder's public class. It checks the user's options, and summarises the draws
that `model` gives. The last functions say how each table shows in a notebook.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.columns import find_column
from hhlib.data.study import Study
from hhlib.inference.result import Fit
from hhlib.models.design import BaseModel
from hhlib.models.formulas import Strata
from hhlib.population.allocation import BEST, in_words
from hhlib.population.community import (
    RARE,
    UNWEIGHTED,
    Setting,
    Weights,
    at_large,
    epidemic_columns,
    household_weights,
    needs_attack_rate,
)
from hhlib.population.model import AttackRate, TwoLevels
from hhlib.support import wording
from hhlib.support.compute import in_report
from hhlib.support.errors import InputError, NotApplicable, as_list, check_number, is_several
from hhlib.support.frames import DIVIDED_BY, KIND, About, digest, pick
from hhlib.support.showing import shown_as, side_by_side, table_html, with_interval
from hhlib.vaccination import prediction
from hhlib.vaccination.campaign import Infections
from hhlib.vaccination.families import Member, Variation, family_hazards, family_table, solve
from hhlib.vaccination.groups import GROUPS
from hhlib.vaccination.prediction import tidy
from hhlib.vaccination.strategy import STRATEGY_COLUMNS, Strategy, efficacy_among, with_strategies

PARTS = ("own vaccine", "housemates' vaccines", "less infection in the community", "all three")
UNKNOWN_FEEDBACK = (
    "The data do not determine the feedback. A feedback of 1 says that this was one closed wave, "
    "with no immunity beyond the model's covariates. A mild season then seems to need few doses to "
    "end it."
)
NEEDS_ATTACK_RATE = (
    "A study enrolled through cases says nothing reliable about the community probability of "
    "infection. Give the population's attack_rate, the share of people infected with no campaign, "
    "such as attack_rate=0.15."
)
NOT_SIZE_ALONE = (
    "Households of different sizes also differ in who lives in them, so this is not the effect of "
    "size alone."
)
#: The kinds of result.
PROTECTION = "herd protection"
REPRODUCTION = "reproduction number"
BY_SIZE = "reproduction number by size"
COVERAGE = "critical coverage"
ALLOCATION = "allocation"
#: The column that names the study's columns whose values tell epidemics apart.
STRATUM = "epidemics_by"
POPULATION_COLUMNS = (KIND, STRATUM, "assortativity", *STRATEGY_COLUMNS)
Strategies = Strategy | Sequence[Strategy] | None


def mixing_by_age(assortativity: float) -> str:
    """The assumption about who meets whom outside the home, which no household study can test."""
    if assortativity == 0:
        return (
            "This assumes that all ages mix alike outside the home (assortativity 0); if they keep "
            "to their own, the result can be very different."
        )
    return (
        f"This assumes that children and adults each keep {100 * assortativity:.4g}% of their "
        f"contact outside the home to their own age group (assortativity {assortativity:g})."
    )


class Population:
    """Households whose community hazard comes from each other, and so responds to a campaign.

    This gives herd effects, by the two-level mixing model of Ball, Mollison and Scalia-Tomba
    (1997). Make one from a fit with ``from_fit``, or from given values.

    Parameters
    ----------
    study : Study
        The study, whose households stand for the population unless ``households`` is given.
    model : Model or ContactModel
        The model.
    values : dict or pandas.Series
        A value for each parameter, named and scaled as in ``Fit.summary``.
    feedback : float or list of float
        The share of the community hazard that comes from this population's own cases. You must give
        it, since the data do not determine it. With 0 the hazard is fixed, as in ``Fit.predict``. 1
        means one closed wave, with no immunity beyond the covariates. With a list, such as
        ``[0, 0.5, 1]``, each result has rows for each.
    assortativity : float
        The share of community contact that children keep among children, and adults among adults.
        The data do not determine it, and it can move the critical coverage far.
    weights : dict or str, optional
        Shares of households by size, such as ``{1: 0.3, 2: 0.35, 3: 0.15, "4+": 0.2}``, or the name
        of a column. By default each of the study's households counts once.
    households : Study, optional
        Households to stand for the population, in place of the study's own. They are needed for
        sizes that the study lacks.
    attack_rate : float or dict, optional
        The share infected with no campaign, among those not immune; or one for each epidemic. The
        community hazard is scaled to give it, and its uncertainty is not in the intervals. A study
        enrolled through cases needs it.

    Attributes
    ----------
    cautions : list of str
        Reasons to doubt the results, which every sentence about them carries.

    Examples
    --------
    >>> population = hhlib.Population(study, model, fit.summary()["median"], feedback=0.5)
    >>> population.reproduction_number()
    """

    def __init__(
        self,
        study: Study,
        model: BaseModel,
        values: Mapping[str, float] | np.ndarray,
        *,
        feedback: float | Sequence[float] | None = None,
        assortativity: float = 0.0,
        weights: Weights = None,
        households: Study | None = None,
        attack_rate: AttackRate = None,
    ) -> None:
        self.feedback = _feedbacks(feedback)
        self._several = is_several(feedback)
        if not (isinstance(study, Study) and isinstance(model, BaseModel)):
            raise InputError(
                "Population takes a Study, a model and values. For a fit, use from_fit."
            )
        design = model.design(study)
        if isinstance(attack_rate, pd.Series):
            attack_rate = attack_rate.to_dict()
        if attack_rate is None and needs_attack_rate(study, design):
            raise NotApplicable(NEEDS_ATTACK_RATE)
        if not isinstance(households, Study | None):
            raise InputError("households must be a Study. Make one with hhlib.read_study.")
        people = at_large(households or study, study)
        if households:
            model.check(people)
        if check_number(assortativity, "assortativity", 0, 1) and not people.has_children:
            raise InputError("assortativity needs a study with both children and adults.")
        columns = epidemic_columns(people, design.epidemic_columns)
        shares = household_weights(people, weights)
        groups = 2 if assortativity else 1
        epidemics = Strata(people.people, columns, "community_by").levels
        setting = Setting(people, design, shares, columns, epidemics, groups)
        theta = values if isinstance(values, np.ndarray) else design.theta(values)[None]
        self.levels = TwoLevels(setting, theta, assortativity, attack_rate)
        self.study = study
        self._stratum = ", ".join(columns)
        self._efficacy_undecided = False
        self.cautions = [UNWEIGHTED] if weights is None and households is None else []
        self.cautions += prediction.unmodelled_vaccination(study, design)
        self.notes = [UNKNOWN_FEEDBACK]
        if attack_rate is not None:
            self.notes.append(
                "The attack rate is as given, and intervals leave out its uncertainty."
            )

    @classmethod
    def from_fit(cls, fit: Fit, *, draws: int = 1000, **options: Any) -> "Population":
        """A population with a fit's posterior, so that its results have intervals.

        Parameters
        ----------
        fit : Fit
            A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
        draws : int
            How many posterior draws to use, at most.
        **options
            Keywords of ``Population``. ``feedback`` is required.

        Returns
        -------
        Population
            The population, with the fit's cautions.

        Examples
        --------
        >>> population = hhlib.Population.from_fit(fit, feedback=[0, 0.5, 1], draws=100)
        >>> hhlib.findings.herd_protection(population.protection(children))
        """
        if not isinstance(fit, Fit):
            raise InputError("from_fit needs a Fit. Make one with hhlib.fit.")
        population = cls(fit.study, fit.model, fit.thinned(draws), **options)
        population._efficacy_undecided = efficacy_among(fit.design, fit.in_doubt)
        population.cautions = fit.cautions + population.cautions
        return population

    def with_feedback(self, feedback: float | Sequence[float]) -> "Population":
        """The same population under another feedback. What is already worked out is shared.

        Parameters
        ----------
        feedback : float or list of float
            The share of the community hazard that comes from this population's own cases, from 0 to
            1.

        Returns
        -------
        Population
            A new population.

        Examples
        --------
        >>> population.with_feedback(0.25).reproduction_number()
        """
        other = copy.copy(self)
        other.feedback = _feedbacks(feedback)
        other._several = is_several(feedback)
        return other

    def scaled(self, outside: float, at_home: float) -> "Population":
        """The same population, with the hazards from the community and at home multiplied.

        Parameters
        ----------
        outside : float
            The multiplier of the hazards from the community.
        at_home : float
            The multiplier of the hazards between housemates.

        Returns
        -------
        Population
            A new population.

        Examples
        --------
        >>> population.scaled(outside=1, at_home=2).reproduction_number()
        """
        other = copy.copy(self)
        levels = self.levels
        scale = check_number(outside, "outside", 1e-6), check_number(at_home, "at_home")
        other.levels = TwoLevels(
            levels.setting, levels.theta, levels.assortativity, levels.attack_rate, scale, levels
        )
        return other

    def __repr__(self) -> str:
        feedback = wording.listed(f"{value:g}" for value in self.feedback)
        return f"Population like {self.study.title}, with feedback {feedback}"

    def _finish(
        self, table: pd.DataFrame, strategies: Sequence[Strategy], kind: str
    ) -> pd.DataFrame:
        levels = self.levels
        table = self.study.label(table).assign(
            **{KIND: kind, STRATUM: self._stratum}, assortativity=float(levels.assortativity)
        )
        design = levels.setting.design
        table = with_strategies(table, strategies, self.study, design, self._efficacy_undecided)
        # An allocation has no one strategy whose households could be simulated.
        laid_out = [Strategy.none()] if kind == ALLOCATION else [Strategy.none(), *strategies]
        simulated = max(levels.community(each).simulated for each in laid_out)
        notes = list(self.notes)
        if simulated:
            notes.append(
                f"{simulated:,} large households are simulated, so results are a little noisy."
            )
        origin = digest(levels.theta, levels.baseline, np.array([levels.assortativity], float))
        return About(list(self.cautions), notes, origin=origin).attach(table)

    def _shown(self, table: pd.DataFrame, name: str, html: Callable[..., str]) -> pd.DataFrame:
        if not self._stratum:
            table = table.drop(columns="epidemic", errors="ignore")
        return shown_as(table, name, partial(html, assortativity=self.levels.assortativity))

    def predict(
        self,
        strategy: Strategy | Sequence[Strategy],
        *,
        by: str | None = None,
        inconclusive: str | Sequence[str] = "half",
    ) -> pd.DataFrame:
        """Risks with and without vaccination, once the community hazard has responded.

        Parameters
        ----------
        strategy : Strategy or list of Strategy
            Who is offered which vaccine.
        by : str, optional
            A column, such as ``"epidemic"`` or ``"size"``: results for each of its values.
        inconclusive : {"half", "community", "household"}, or a list of them
            Where to count an infection that could have come either from outside or from a
            housemate.

        Returns
        -------
        pandas.DataFrame
            The rows and columns of ``Fit.predict``. The indirect measure is now all protection but
            that of one's own dose; ``protection`` divides it. With a list of feedbacks there is a
            column ``feedback`` as well.

        Examples
        --------
        >>> population.predict(children).query("group == 'not offered' and source == 'total'")
        """
        strategies = prediction.as_strategies(strategy)
        rules = as_list(inconclusive)
        tables = []
        for each in strategies:
            for feedback in self.feedback:
                sums, infections = self.levels.infections(each, by, feedback)
                table = prediction.measures(sums, Infections(*infections[:3]), each, rules)
                tables.append(table.assign(feedback=feedback) if self._several else table)
        table = pd.concat(tables, ignore_index=True)
        levels = prediction.level_name(table, by)
        among = prediction.among(self.levels.setting.study, self.levels.setting.design)
        table = prediction.with_levels(table, by).assign(among=among)
        table = self._finish(table, strategies, prediction.IN_POPULATION)
        return prediction.summarised(
            table.assign(**{DIVIDED_BY: levels}), mixing_by_age(self.levels.assortativity)
        )

    def protection(self, strategy: Strategy | Sequence[Strategy]) -> pd.DataFrame:
        """Relative risks from the three parts of protection, and their product, for each group.

        Parameters
        ----------
        strategy : Strategy or list of Strategy
            Who is offered which vaccine.

        Returns
        -------
        pandas.DataFrame
            A row for each ``strategy``, ``feedback``, ``group`` and ``part``. The parts are one's
            own vaccine, housemates' vaccines, less infection in the community, and all three.
            ``median``, ``lower``, ``upper`` and ``mean`` give the relative risk, with its 95%
            interval.

        Examples
        --------
        >>> population.protection(children).query("group == 'not offered'")
        """
        strategies = prediction.as_strategies(strategy)
        values = []
        for each in strategies:
            for feedback in self.feedback:
                _, infections = self.levels.infections(each, None, feedback, by_source=False)
                none, both, housemates, community = infections[:, 0].sum(axis=2)
                with np.errstate(all="ignore"):
                    ratios = [
                        both / housemates,
                        housemates / community,
                        community / none,
                        both / none,
                    ]
                # Where an epidemic ends, a simulated household has no cases to compare.
                values.append(np.where(np.isnan(ratios) & (none > 0), 1.0, ratios))
        axes: dict = {"strategy": [each.label for each in strategies], "feedback": self.feedback}
        table = tidy(np.array(values), {**axes, "part": PARTS, "group": GROUPS})
        return self._shown(
            self._finish(table, strategies, PROTECTION), "herd_protection", _herd_protection
        )

    def _axes(self, strategies: Sequence[Strategy]) -> dict[str, Sequence]:
        labels = [each.label for each in strategies]
        return {
            "strategy": labels,
            "feedback": self.feedback,
            "epidemic": self.levels.setting.names,
        }

    def reproduction_number(self, strategy: Strategies = None) -> pd.DataFrame:
        """R*, the number of households that one infected household infects, early in an epidemic.

        It is in proportion to the feedback. Below 1, an epidemic cannot sustain itself.

        Parameters
        ----------
        strategy : Strategy or list of Strategy, optional
            Who is offered which vaccine. By default, nobody.

        Returns
        -------
        pandas.DataFrame
            A row for each ``strategy``, ``feedback`` and, if there are several, ``epidemic``.
            ``median``, ``lower``, ``upper`` and ``mean`` give R*, with its 95% CrI.
            ``above_one`` is the posterior chance that it is over 1.

        Examples
        --------
        >>> population.reproduction_number([hhlib.Strategy.none(), children])
        """
        strategies = prediction.as_strategies(strategy or Strategy.none())
        values = np.array(
            [
                [rho * self.levels.reproduction(each).T for rho in self.feedback]
                for each in strategies
            ]
        )
        table = tidy(values, self._axes(strategies)).assign(above_one=(values > 1).mean(-1).ravel())
        return self._shown(
            self._finish(table, strategies, REPRODUCTION),
            "reproduction_number",
            _reproduction_number,
        )

    def by_size(self, strategy: Strategies = None) -> pd.DataFrame:
        """R* if every household were like the study's own of one size.

        Those differ in who lives in them too, so this is not the effect of size alone. Community
        contact is unchanged. A size that under 1% of the households have is left out, since they
        are seldom typical.

        Parameters
        ----------
        strategy : Strategy or list of Strategy, optional
            Who is offered which vaccine. By default, nobody.

        Returns
        -------
        pandas.DataFrame
            A row for each ``strategy``, ``feedback``, ``size`` and, if there are several,
            ``epidemic``. ``median``, ``lower``, ``upper`` and ``mean`` give R*, with its 95%
            interval.

        Examples
        --------
        >>> population.by_size()
        """
        strategies = prediction.as_strategies(strategy or Strategy.none())
        found = [self.levels.by_size(each) for each in strategies]
        values = np.array([[rho * full for rho in self.feedback] for _, full in found])
        table = self._finish(
            tidy(values, {**self._axes(strategies), "size": found[0][0]}), strategies, BY_SIZE
        )
        study = self.levels.setting.study
        homes = table["size"].map(study.people.drop_duplicates("household")["size"].value_counts())
        typical = (homes / study.households >= 0.01) & ~study.hides_households(homes, table["size"])
        if not typical.any():
            # The table cannot be empty, and the commonest size tells least about any one home.
            typical = homes == homes.max()
        table = table[typical].reset_index(drop=True)
        return self._shown(table, "reproduction_by_size", _reproduction_by_size)

    def critical_coverage(self, strategy: Strategy | Sequence[Strategy]) -> pd.DataFrame:
        """The coverage of a strategy that brings R* to 1. Its own coverage is ignored.

        Parameters
        ----------
        strategy : Strategy or list of Strategy
            Who is offered which vaccine.

        Returns
        -------
        pandas.DataFrame
            A row for each ``strategy``, ``feedback`` and, if there are several, ``epidemic``.

            - ``median``, ``lower``, ``upper``: the share of those offered the vaccine who must take
              it, with its 95% CrI. It is 0 where R* is below 1 already, and inf where no
              coverage is enough.
            - ``enough``: the posterior chance that full coverage is enough.
            - ``verdict``: the median in words.

        Examples
        --------
        >>> population.critical_coverage(children)
        """
        strategies = [each.at(1.0) for each in prediction.as_strategies(strategy)]
        values = np.array(
            [[self.levels.critical_coverage(s, rho).T for rho in self.feedback] for s in strategies]
        )
        axes = self._axes(strategies)
        ends = np.quantile(values, [0.5, 0.025, 0.975], axis=-1, method="inverted_cdf")
        table = pd.DataFrame(
            ends.reshape(3, -1).T,
            pd.MultiIndex.from_product(list(axes.values()), names=list(axes)),
            ["median", "lower", "upper"],
        ).assign(enough=np.isfinite(values).mean(axis=-1).ravel())
        table["verdict"] = np.select(
            [table["median"] == 0, np.isinf(table["median"])],
            ["R* is below 1 already", "no coverage is enough"],
            "this coverage brings R* to 1",
        )
        table = self._finish(table.reset_index(), strategies, COVERAGE)
        return self._shown(table, "critical_coverage", _critical_coverage)

    def allocate(
        self,
        doses: float | Sequence[float],
        efficacy: float | None = None,
        *,
        by: str | None = None,
        **vaccine: Any,
    ) -> pd.DataFrame:
        """The least R* for a budget of `doses` a person, beside three simple ways to spend it.

        The best allocation is the one with the least posterior mean of R*, which need not prevent
        the most illness. It needs ``assortativity=0``, and refuses households with too many ways to
        be vaccinated.

        Parameters
        ----------
        doses : float or list of float
            Doses for each person in the population, from 0 to 1. A list of budgets gives the
            frontier.
        efficacy : float, optional
            The reduction in susceptibility, from 0 to 1. None takes the fit's own estimate.
        by : str, optional
            A column. Households are told apart by their numbers with each of its values; by
            default, of children and adults.
        **vaccine
            ``infectiousness_efficacy`` and ``protection``, as for a ``Strategy``.

        Returns
        -------
        pandas.DataFrame
            A row for each budget of ``doses``, ``plan``, ``feedback`` and, if there are several,
            ``epidemic``. The plans are the best allocation, children at random, everyone at random,
            and whole households. ``median``, ``lower``, ``upper`` and ``mean`` give R*, with its
            95% CrI. ``vaccinate`` gives the best allocation in words, and
            ``tables.allocation`` gives it in full.

        Examples
        --------
        >>> frontier = population.allocate(doses=[0, 0.1, 0.2], efficacy=0.7)
        >>> hhlib.findings.allocation(frontier, 0.1)
        """
        levels = self.levels
        people = self.levels.setting.study
        if levels.assortativity:
            raise NotApplicable("The best allocation is known only for assortativity=0.")
        unknown = vaccine.keys() - {"infectiousness_efficacy", "protection"}
        if unknown:
            name = min(unknown)
            raise InputError(f"allocate takes infectiousness_efficacy and protection, not {name}.")
        budgets = [check_number(d, "doses, a person,", 0, 1) for d in np.ravel(doses).tolist()]
        if not budgets:
            raise InputError("doses needs at least one budget, such as 0.1 doses a person.")
        strategy = Strategy.everyone(efficacy, **vaccine)
        if by:
            by = find_column(people.people, by, "by")
        else:
            by = "adult" if people.has_children else None
        options, parts = levels.options(strategy, by)
        rows = []
        orders: list[Any] = []
        for e, name in enumerate(levels.setting.names):
            if not (options.epidemic == e).any():
                continue
            for budget in budgets:
                for plan, shares in options.plans(e, parts.mean(axis=1), budget).items():
                    words = "nobody" if plan == BEST else ""
                    if plan == BEST and budget:
                        found = options.orders(shares)
                        words = in_words(found)
                        orders += found.assign(epidemic=name, doses=budget).to_dict("records")
                    full = prediction.intervals(shares @ parts)
                    rows += [(name, budget, plan, rho, *rho * full, words) for rho in self.feedback]
        columns = ["epidemic", "doses", "plan", "feedback", *prediction.INTERVAL, "vaccinate"]
        table = self._finish(pd.DataFrame(rows, columns=columns), [strategy], ALLOCATION)
        table.attrs["orders"] = orders
        return self._shown(
            table, "allocation", partial(_allocation, several_budgets=len(budgets) > 1)
        )


def _feedbacks(given: float | Sequence[float] | None) -> list[float]:
    values = as_list(given)
    if not values or None in values:
        raise InputError(
            "Give feedback: the share of the community hazard that comes from this population's "
            "own cases. The data do not determine it, so compare several: feedback=[0, 0.5, 1]."
        )
    return list(dict.fromkeys(float(check_number(v, "feedback", 0, 1)) for v in values))


def growing_reproduction_number(
    fit: Fit,
    population: Population,
    members: Sequence[Member],
    efficacy: float,
    dispersion: float | None = None,
) -> pd.DataFrame:
    """R* by feedback and size, if every family were the first `size` of `members`.

    As in `Population.by_size`, R* is the feedback times the pressure that a member of such a family
    puts on the community while infection is rare, over that of a person in `population` as it is.
    """
    theta = population.levels.theta
    mean_pressure = population.levels.pressure_per_person()[:, 0]
    variation = Variation.of(fit, theta, dispersion)
    sizes = range(2, len(members) + 1)
    full_feedback = []
    for size in sizes:
        # Any member may bring the infection in, in proportion to their hazard from outside.
        family = [member._replace(first_case=False) for member in members[:size]]
        hazards = family_hazards(fit, family, theta)
        hazards[:, 0] *= RARE
        cases = solve(family, hazards, efficacy, variation)[0] / RARE
        shedding = np.ones_like(cases)
        if fit.design.shedding_columns:
            shedding = fit.design.shedding(fit.design.columns(family_table(family)), theta)
        full_feedback.append((cases * shedding).mean(axis=0) / mean_pressure)
    values = np.array([feedback * np.array(full_feedback) for feedback in population.feedback])
    return tidy(values, {"feedback": population.feedback, "size": sizes})


# How each table shows in a notebook.


def _by_feedback(
    table: pd.DataFrame,
    caption: str,
    rows: list[str],
    assortativity: float,
    *,
    style: wording.Style = wording.ratio,
    only: pd.DataFrame | None = None,
    note: str = "",
    folded: bool = False,
) -> str:
    """A population's estimates, of `only` some rows, with a column for each feedback."""
    notes = [note]
    # A report says these once, beside its answer.
    if not in_report():
        about = About.of(table, "Population")
        notes.append(" ".join([*about.cautions, *about.notes, mixing_by_age(assortativity)]))
    if only is None:
        only = table
    only = only.assign(feedback=[f"feedback {value:g}" for value in only["feedback"]])
    keys = [row for row in ["epidemic", *rows] if row in table.columns]
    shown = side_by_side(only, keys, "feedback", lambda _: style)
    return table_html(table, with_interval(caption), shown=shown, notes=notes, folded=folded)


def _herd_protection(table: pd.DataFrame, assortativity: float) -> str:
    only = pd.concat([pick(table, group=group) for group in GROUPS[2:4]])
    rows = ["strategy", "group", "part"]
    return _by_feedback(table, "Relative risk", rows, assortativity, only=only)


def _reproduction_number(table: pd.DataFrame, assortativity: float) -> str:
    return _by_feedback(table, "Household reproduction number", ["strategy"], assortativity)


def _reproduction_by_size(table: pd.DataFrame, assortativity: float) -> str:
    caption = "Household reproduction number, if all were like the study's households of a size"
    return _by_feedback(table, caption, ["strategy", "size"], assortativity, note=NOT_SIZE_ALONE)


def _coverage(share: float) -> str:
    return wording.percent(share) if np.isfinite(share) else "none is enough"


def _critical_coverage(table: pd.DataFrame, assortativity: float) -> str:
    return _by_feedback(table, "Critical coverage", ["strategy"], assortativity, style=_coverage)


def _allocation(table: pd.DataFrame, assortativity: float, several_budgets: bool) -> str:
    caption = "Household reproduction number, by doses a person"
    rows = ["doses", "plan"] if several_budgets else ["doses", "plan", "vaccinate"]
    only = table.assign(doses=[f"{budget:g}" for budget in table["doses"]])
    return _by_feedback(table, caption, rows, assortativity, only=only, folded=several_budgets)
