"""An epidemic that can be run: the public face of `parameters`, `solver` and `outcomes`."""

from typing import TYPE_CHECKING, Any

from hhlib.epidemic.outcomes import Epidemic
from hhlib.epidemic.parameters import Parameters
from hhlib.epidemic.solver import daily

if TYPE_CHECKING:
    from hhlib.inference.result import Fit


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
