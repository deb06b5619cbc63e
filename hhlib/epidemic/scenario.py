"""An epidemic that can be run: the public face of `parameters`, `solver` and `outcomes`."""

from typing import TYPE_CHECKING, Any

from hhlib.epidemic.outcomes import Epidemic
from hhlib.epidemic.parameters import Parameters
from hhlib.epidemic.solver import daily

if TYPE_CHECKING:
    from hhlib.inference.result import Fit


class Scenario(Parameters):
    """An epidemic in a population of households. Rates are per day.

    Attributes
    ----------
    household_size
        One size or, under the exact linkage, each size's share or number of households.
    exposed_stages, infectious_stages
        J and K. More stages make those periods less variable, with the same means.
    beta, contacts
        Transmission per community contact, and those contacts each day.
    tau
        Transmission from one infectious housemate.
    sigma, gamma
        One over the mean exposed period, and over the mean infectious period.
    detection, detected_infectiousness
        The rate ν at which cases are found, and the factor f by which they then transmit.
    fatality
        The share of cases who die.
    waning, vaccine_waning
        The rates at which the recovered and the vaccinated become susceptible.
    death_rate, birth_rate
        Background rates; by default births match background deaths. Under the exact linkage
        newborns take the places of those dead, and any surplus forms new households.
    npi_effectiveness, npi_start, npi_duration
        Distancing cuts community transmission by this share. It builds up over the day after its
        start and, if it has a duration, fades over the day after that has passed.
    vaccine_coverage, vaccine_effectiveness, vaccine_start, vaccine_duration
        The rate of vaccination is a triangle of area −log(1 − coverage). The susceptible are
        protected at that rate times the effectiveness.
    population, initial_cases, days
        Each initial case is in a household of its own that is otherwise susceptible.
    linkage
        "exact" is one consistent model of households. "published" is the paper's pair of models.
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

        τ gives the fit's mean chance of infecting one housemate, and β its median attack rate,
        with no detection, deaths or intervention. People are all alike, and households above
        seven count as seven. `weights` and `attack_rate` are as for `Population`, and `changes`
        set any other attribute.
        """
        from hhlib.epidemic.from_fit import scenario_keywords

        population = {"weights": weights, "attack_rate": attack_rate}
        return cls(**scenario_keywords(fit, epidemic, population, changes))

    def run(self) -> Epidemic:
        """Solve the equations."""
        return Epidemic(self, daily(self))
