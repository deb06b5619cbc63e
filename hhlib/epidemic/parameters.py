"""The parameters of one epidemic, and their checks. `Scenario` adds the means to run them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from hhlib.support.errors import InputError, check_number, check_whole, suggest

LINKAGES = ("exact", "published")
STATE_LIMIT, TRANSITION_LIMIT = 250_000, 5_000_000
MOST_DAYS = 36_500
_MOST = {"exposed_stages": 30, "infectious_stages": 30, "days": MOST_DAYS}
_RATES = ("beta", "tau", "waning", "sigma", "gamma", "detection", "death_rate", "vaccine_waning")
_SHARES = ("npi_effectiveness", "vaccine_coverage", "vaccine_effectiveness", "fatality")


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Checked values. `Scenario` says what each means."""

    household_size: int | Mapping[int, float] = 3
    exposed_stages: int = 3
    infectious_stages: int = 2
    beta: float = 0.25
    tau: float = 0.4
    waning: float = 0.0
    npi_effectiveness: float = 0.0
    vaccine_coverage: float = 0.0
    vaccine_effectiveness: float = 1.0
    linkage: str = "exact"
    contacts: float = 10.0
    sigma: float = 0.35
    gamma: float = 0.2
    detection: float = 0.1
    detected_infectiousness: float = 0.2
    fatality: float = 0.02
    vaccine_waning: float = 0.0
    death_rate: float = 0.0
    birth_rate: float | None = None
    npi_start: float = 9.0
    npi_duration: float | None = None
    vaccine_start: float = 9.0
    vaccine_duration: float = 2.0
    population: float = 1_000_000
    initial_cases: float = 1.0
    days: int = 100

    def __post_init__(self) -> None:
        if self.linkage not in LINKAGES:
            raise InputError(
                f"linkage cannot be {self.linkage!r}. {suggest(self.linkage, LINKAGES)}"
            )
        for name, most in _MOST.items():
            check_number(check_whole(getattr(self, name), name, 1), name, 1, most)
        for name in (*_RATES, "contacts", "npi_start", "vaccine_start"):
            check_number(getattr(self, name), name, 0, 1e6)
        for name in (*_SHARES, "detected_infectiousness"):
            check_number(getattr(self, name), name, 0, 1)
        for name in ("sigma", "gamma", "vaccine_duration", "initial_cases"):
            check_number(getattr(self, name), name, 1e-6, 1e12)
        if self.npi_duration is not None:
            check_number(self.npi_duration, "npi_duration", 1e-6, 1e12)
        check_number(self.births, "birth_rate", 0, 1e6)
        if self.vaccine_coverage == 1:
            raise InputError("vaccine_coverage must be below 1, which would take an infinite rate.")
        sizes = self.sizes
        check_number(self.population, "population", max(1, self.initial_cases * max(sizes)), 1e12)
        if len(sizes) > 1 and self.linkage == "published":
            raise InputError("The published linkage takes one household size. Use linkage='exact'.")
        self._check_work(list(sizes))

    def _check_work(self, sizes: list[int]) -> None:
        exposed, infectious = self.exposed_stages, self.infectious_stages
        kinds = exposed + (2 * infectious + 4 if self.linkage == "exact" else infectious + 3)
        states = sum(math.comb(size + kinds - 1, size) for size in sizes)
        # Under the published linkage, any set of a household's members can advance at once.
        moves = math.comb(sizes[-1] + kinds + max(exposed, infectious) - 1, sizes[-1])
        if states > STATE_LIMIT or (self.linkage == "published" and moves > TRANSITION_LIMIT):
            raise InputError(
                f"Households of up to {sizes[-1]} with {exposed} exposed and {infectious} "
                f"infectious stages have {states:,} states. The limit is {STATE_LIMIT:,} states "
                f"and {TRANSITION_LIMIT:,} transitions. Use fewer stages or smaller households."
            )

    @property
    def sizes(self) -> dict[int, float]:
        """Each size's share of households."""
        given = self.household_size
        mix = given if isinstance(given, Mapping) else {check_whole(given, "household_size", 1): 1}
        for size, share in mix.items():
            check_number(check_whole(size, "household_size", 1), "household_size", 1, 100)
            check_number(share, f"The share of household_size {size}")
        if not (total := sum(mix.values())):
            raise InputError("household_size needs some households, as in {1: 0.3, 2: 0.7}.")
        return {int(size): mix[size] / total for size in sorted(mix) if mix[size]}

    @property
    def births(self) -> float:
        return self.death_rate if self.birth_rate is None else self.birth_rate

    def replace(self, **changes: Any) -> Self:
        """A scenario like this one, with some keywords changed.

        Parameters
        ----------
        **changes
            Keywords of ``Scenario``.

        Returns
        -------
        Scenario
            A new scenario.

        Examples
        --------
        >>> distanced = hhlib.epidemic.Scenario().replace(npi_effectiveness=0.6)
        """
        unknown = [name for name in changes if name not in vars(self)]
        if unknown:
            name = unknown[0]
            raise InputError(f"A scenario has no parameter {name!r}. {suggest(name, vars(self))}")
        return replace(self, **changes)

    def without_intervention(self) -> Self:
        """The same scenario with no distancing and no vaccination.

        Returns
        -------
        Scenario
            A new scenario.

        Examples
        --------
        >>> hhlib.epidemic.Scenario(npi_effectiveness=0.6).without_intervention().npi_effectiveness
        0.0
        """
        return replace(self, npi_effectiveness=0.0, vaccine_coverage=0.0)
