"""A scenario that can be run, and the curves and summaries of the epidemic that results."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hhlib.epidemic.parameters import MOST_DAYS, Parameters
from hhlib.epidemic.solver import daily
from hhlib.support.errors import InputError
from hhlib.support.showing import as_text

if TYPE_CHECKING:
    from hhlib.inference.result import Fit


_COLUMNS = ["community_infections", "household_infections", "deaths"]
_COLUMNS += ["susceptible", "exposed", "undetected", "detected", "recovered", "vaccinated"]
OUTCOMES = ("peak_day", "peak", "size")
#: Beside the highest prevalence, a change smaller than this share may be the solver's error.
_NOISE = 1e-6


def peak_of(prevalence: np.ndarray) -> tuple[float, float]:
    """The day and height of a daily curve's peak. Both are NaN if it has yet to fall from there."""
    if prevalence[-1] > (1 - _NOISE) * prevalence.max():
        return np.nan, np.nan
    return int(prevalence.argmax()), float(prevalence.max())


@dataclass(frozen=True, eq=False, repr=False)
class Epidemic:
    """The course of an epidemic, from `Scenario.run`.

    Prevalence counts the infectious, detected or not, on whole days. An epidemic that is still
    growing on the scenario's last day is followed further for its peak. The curves and all other
    outcomes stop at that day.

    Attributes
    ----------
    scenario : Scenario
        The scenario that was run.

    Examples
    --------
    >>> run = hhlib.epidemic.Scenario().run()
    >>> run.peak_day, run.peak, run.size, run.attack_rate, run.deaths, run.household_share
    """

    #: The `Scenario` that was run.
    scenario: Any
    _people: np.ndarray

    def _column(self, name: str) -> np.ndarray:
        return self._people[:, _COLUMNS.index(name)]

    @property
    def prevalence(self) -> np.ndarray:
        """An array of the number of people infectious on each day, from day 0.

        Examples
        --------
        >>> hhlib.epidemic.Scenario().run().prevalence[:14]
        """
        return self._column("undetected") + self._column("detected")

    @property
    def _with_exposed(self) -> np.ndarray:
        return self.prevalence + self._column("exposed")

    @property
    def _growing(self) -> bool:
        curves = self.prevalence, self._with_exposed
        return any(curve[-1] > max(curve[-2], _NOISE * curve.max()) for curve in curves)

    @cached_property
    def _followed(self) -> "Epidemic":
        """This epidemic until it stops growing, or for as long as it can be solved."""
        run = self
        while run._growing and run.scenario.days < MOST_DAYS:
            try:
                run = run.scenario.replace(days=min(2 * run.scenario.days, MOST_DAYS)).run()
            except InputError:
                break
        return run

    @property
    def peak_day(self) -> float:
        """The day on which most people are infectious, which may be after the scenario's last.

        It is NaN if there is no peak, as when prevalence only rises to a steady level.

        Examples
        --------
        >>> hhlib.epidemic.Scenario().run().peak_day
        """
        return peak_of(self._followed.prevalence)[0]

    @property
    def peak(self) -> float:
        """The most people infectious on any one day: that of ``peak_day``.

        Examples
        --------
        >>> hhlib.epidemic.Scenario().run().peak
        """
        return peak_of(self._followed.prevalence)[1]

    @property
    def peak_note(self) -> str:
        """A sentence if there is no peak within the scenario's days, and otherwise empty.

        Examples
        --------
        >>> hhlib.epidemic.Scenario(beta=0.02).run().peak_note
        """
        days = self.scenario.days
        if self.peak_day <= days:
            return ""
        if np.isnan(self.peak_day):
            followed = self._followed.scenario.days
            return (
                f"Prevalence is still rising or level on day {followed:,}, so no peak is given. "
                f"The other figures stop at day {days:,}."
            )
        return (
            f"The peak comes after day {days:,}, where the curves and the other figures stop. "
            "Raise days to see the whole epidemic."
        )

    @property
    def size(self) -> float:
        """The sum of daily prevalence, in person-days.

        Examples
        --------
        >>> hhlib.epidemic.Scenario().run().size
        """
        return float(self.prevalence.sum())

    @property
    def attack_rate(self) -> float:
        """Infections per head. With waning it counts reinfections, and can pass 1.

        Examples
        --------
        >>> hhlib.epidemic.Scenario().run().attack_rate
        """
        outside = self._column("community_infections")[-1]
        at_home = self._column("household_infections")[-1]
        infections = outside + at_home + self.scenario.initial_cases
        return float(infections / self.scenario.population)

    @property
    def deaths(self) -> float:
        """The number of deaths from the disease, by the last day.

        Examples
        --------
        >>> hhlib.epidemic.Scenario().run().deaths
        """
        return float(self._column("deaths")[-1])

    @property
    def household_share(self) -> float:
        """The share of new infections that were acquired at home.

        Examples
        --------
        >>> hhlib.epidemic.Scenario().run().household_share
        """
        outside = self._column("community_infections")[-1]
        at_home = self._column("household_infections")[-1]
        return float(at_home / (outside + at_home)) if at_home else 0.0

    @cached_property
    def curves(self) -> pd.DataFrame:
        """A DataFrame with a row for each `day`, in numbers of people.

        ``susceptible``, ``exposed``, ``undetected``, ``detected``, ``recovered`` and ``vaccinated``
        count those in each state. ``prevalence`` is the infectious, detected or not, and
        ``prevalence_with_exposed`` adds the exposed. ``community_infections``,
        ``household_infections`` and ``deaths`` are running totals.

        Examples
        --------
        >>> hhlib.epidemic.Scenario().run().curves.set_index("day")["prevalence"]
        """
        table = pd.DataFrame(self._people, columns=_COLUMNS)
        table.insert(0, "day", range(len(table)))
        table.insert(1, "prevalence", self.prevalence)
        table.insert(2, "prevalence_with_exposed", self._with_exposed)
        return table

    def summary(self) -> pd.Series:
        """Every outcome of the epidemic.

        Returns
        -------
        pandas.Series
            ``peak_day``, ``peak``, ``size``, ``attack_rate``, ``deaths`` and ``household_share``.
            The first three come again with ``_with_exposed``, counting the exposed too, as in the
            paper's equation (13).

        Examples
        --------
        >>> hhlib.epidemic.Scenario().run().summary()
        """
        names = [*OUTCOMES, "attack_rate", "deaths", "household_share"]
        wider = *peak_of(self._followed._with_exposed), self._with_exposed.sum()
        more = zip(OUTCOMES, wider, strict=True)
        values = {name: getattr(self, name) for name in names}
        return pd.Series(values | {f"{name}_with_exposed": value for name, value in more})

    def __repr__(self) -> str:
        peak = f"peak of {self.peak:,.0f} on day {self.peak_day}"
        if np.isnan(self.peak):
            peak = "no peak"
        until = f" by day {self.scenario.days}" if self.peak_note else ""
        return (
            f"Epidemic({peak}, {self.size:,.0f} "
            f"person-days{until}, {self.household_share:.0%} of infections at home)"
        )

    def _repr_html_(self) -> str:
        scenario = self.scenario
        facts = {
            "Peak": f"{self.peak:,.0f} people infectious, on day {self.peak_day}",
            "Infected": f"{self.attack_rate:.1%} of {scenario.population:,.0f} people",
            "Acquired at home": f"{self.household_share:.0%} of infections",
            "Deaths": f"{self.deaths:,.0f}",
        }
        if pd.isna(self.peak):
            facts["Peak"] = "none"
        if self.peak_note:
            facts["Note"] = self.peak_note
        rows = "".join(f"<tr><th>{name}</th><td>{fact}</td></tr>" for name, fact in facts.items())
        return as_text(f"<b>An epidemic over {scenario.days:,} days</b><table>{rows}</table>")


class Scenario(Parameters):
    """An epidemic over time in a population of households, with distancing and vaccination.

    This is the deterministic SEIRSV model of Alarid-Escudero and others. It has no ages and no
    chance extinction, and allows 250,000 household states. Rates are per day, and times are in
    days.

    Parameters
    ----------
    household_size : int or dict
        One size or, under the exact linkage, each size's share or number of households.
    exposed_stages, infectious_stages : int
        J and K. More stages make those periods less variable, with the same means.
    beta : float
        Transmission per community contact.
    tau : float
        The rate of transmission from one infectious housemate.
    waning : float
        The rate at which the recovered become susceptible.
    npi_effectiveness : float
        The share, from 0 to 1, by which distancing cuts community transmission.
    vaccine_coverage : float
        From 0 to below 1. The rate of vaccination is a triangle of area −log(1 − coverage).
    vaccine_effectiveness : float
        From 0 to 1. The susceptible are protected at the rate of vaccination times this.
    linkage : {"exact", "published"}
        ``"exact"`` is one consistent model of households. ``"published"`` is the paper's pair of
        models, for the community and for households, which drift apart.
    contacts : float
        Community contacts each day.
    sigma, gamma : float
        One over the mean exposed period, and over the mean infectious period.
    detection : float
        The rate ν at which cases are found.
    detected_infectiousness : float
        The factor f, from 0 to 1, by which they then transmit.
    fatality : float
        The share of cases who die.
    vaccine_waning : float
        The rate at which the vaccinated become susceptible.
    death_rate, birth_rate : float
        Background rates; by default births match background deaths. Under the exact linkage
        newborns take the places of those dead, and any surplus forms new households.
    npi_start, npi_duration : float
        Distancing builds up over the day after its start and, if it has a duration, fades over the
        day after that has passed.
    vaccine_start, vaccine_duration : float
        The day on which the campaign begins, and how many days it lasts.
    population : float
        The number of people.
    initial_cases : float
        Each is in a household of its own that is otherwise susceptible.
    days : int
        How long to follow the epidemic. One that is still growing is followed further for its peak.

    Examples
    --------
    >>> sizes = {1: 0.3, 2: 0.4, 4: 0.3}
    >>> scenario = hhlib.epidemic.Scenario(household_size=sizes, npi_effectiveness=0.6)
    >>> scenario.run().summary()
    """

    @classmethod
    def from_fit(
        cls,
        fit: "Fit",
        *,
        epidemic: object = None,
        weights: Any = None,
        attack_rate: Any = None,
        **changes: Any,
    ) -> "Scenario":
        """A closed population with a fit's household sizes, transmission and attack rate.

        τ gives the fit's mean chance of infecting one housemate, and β its median attack rate, with
        no detection, deaths or intervention. People are all alike, and households above seven count
        as seven.

        Parameters
        ----------
        fit : Fit
            A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
        epidemic : str or int, optional
            Which epidemic to match, if the fit has several.
        weights : dict or str, optional
            Shares of households by size, or a column, as for ``Population``.
        attack_rate : float or dict, optional
            The share infected, as for ``Population``. A study enrolled through cases needs it.
        **changes
            Any other keywords of ``Scenario``.

        Returns
        -------
        Scenario
            A scenario that runs for long enough to see the epidemic out.

        Examples
        --------
        >>> hhlib.epidemic.Scenario.from_fit(fit).run().attack_rate
        """
        from hhlib.epidemic.from_fit import scenario_keywords

        population = {"weights": weights, "attack_rate": attack_rate}
        return cls(**scenario_keywords(fit, epidemic, population, changes))

    def run(self) -> Epidemic:
        """Solve the equations.

        Returns
        -------
        Epidemic
            The daily curves, and outcomes such as the peak.

        Examples
        --------
        >>> run = hhlib.epidemic.Scenario().run()
        >>> run.peak_day, run.peak
        """
        return Epidemic(self, daily(self))
