"""Epidemic curves with and without households, under distancing, vaccination and waning.

The panel of the policy page. It needs no study: the curves come from `hhlib.epidemic`.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import pandas as pd

from hhlib import plot
from hhlib.app.dashboards.panel import Panel, View, box, choice, slider
from hhlib.epidemic import Epidemic, Scenario, calibrate
from hhlib.epidemic.experiment import outcomes
from hhlib.support.showing import html_table
from hhlib.support.wording import fixed, whole

_MIX = {1: 0.28, 2: 0.35, 3: 0.15, 4: 0.13, 5: 0.09}


class PolicyPanel(Panel):
    """Live controls for comparing an epidemic with households against a model without them.

    It uses the exact linkage. As a cell's last expression, it shows its controls in JupyterLab, and
    its default state in a report.

    Parameters
    ----------
    base : Scenario, optional
        Gives the parameters that have no control.

    Examples
    --------
    >>> panel = hhlib.dashboards.PolicyPanel(hhlib.epidemic.Scenario(household_size=4))
    """

    def __init__(self, base: Scenario | None = None) -> None:
        super().__init__()
        self.base = base = (base or Scenario()).replace(linkage="exact")
        sizes = [*((f"{size} people", size) for size in range(2, 6)), ("A mix of sizes", 0)]
        self.size = choice("Household size", sizes, value=min(5, max(2, *base.sizes)))
        self.shares = {
            size: slider(f"Households of {size}", p, 0, 1, 0.01) for size, p in _MIX.items()
        }
        self.mix = box(list(self.shares.values()), "hh-group")
        self.sliders = {
            "npi_effectiveness": slider("Distancing: cut in contact", 0.6, 0, 0.95, 0.05),
            "npi_start": slider("Distancing begins on day", base.npi_start, 0, 40, 1, ".0f"),
            "vaccine_coverage": slider("Vaccine coverage", 0, 0, 0.95, 0.05),
            "vaccine_effectiveness": slider("Vaccine effectiveness", 0.9, 0, 1, 0.05),
            "waning": slider("Immunity lost each day", base.waning, 0, 0.05, 0.005, ".1%"),
            "beta": slider("Transmission per contact", base.beta, 0.05, 0.5, 0.01, ".2f"),
            "tau": slider("Transmission at home, each day", base.tau, 0, 1, 0.05, ".2f"),
        }
        self.controls = [self.size, self.mix, *self.sliders.values()]
        self._untouched = lru_cache(maxsize=32)(self._without_intervention)
        self.watch(self.size, *self.shares.values(), *self.sliders.values())

    def scenario(self) -> Scenario:
        """The scenario that the controls now describe.

        Returns
        -------
        Scenario
            One to run or change in your own code.

        Examples
        --------
        >>> hhlib.dashboards.PolicyPanel().scenario().run().summary()
        """
        size = self.size.value or {size: share.value for size, share in self.shares.items()}
        values = {name: control.value for name, control in self.sliders.items()}
        return self.base.replace(household_size=size, **values)

    def _without_intervention(
        self, sizes: tuple, beta: float, tau: float, waning: float
    ) -> list[Epidemic]:
        scenario = self.base.without_intervention().replace(
            household_size=dict(sizes), beta=beta, tau=tau, waning=waning
        )
        return [scenario.run(), calibrate(scenario, highest_beta=3 * (beta + tau)).run()]

    def view(self) -> View:
        self.mix.layout.display = "none" if self.size.value else None
        s = self.scenario()
        with ThreadPoolExecutor(1) as beside:
            with_households = beside.submit(s.run)
            before = self._untouched(tuple(s.sizes.items()), s.beta, s.tau, s.waning)
        alone = s.replace(household_size=1, tau=0.0, beta=before[1].scenario.beta)
        after = [with_households.result(), alone.run()]
        curves = pd.concat(
            run.curves[["day", "prevalence"]].assign(model=model, scenario=policy)
            for policy, runs in [("No intervention", before), ("With the interventions", after)]
            for model, run in zip(["With households", "Without households"], runs, strict=True)
        )
        chart = plot.epidemic(curves, limit=0.7 * s.population)
        true, simple = (outcomes(b) - outcomes(a) for a, b in zip(before, after, strict=True))
        columns = {
            "outcome": ["Day of the peak", "Peak (people)", "Size (person-days)"],
            "with households": outcomes(after[0]),
            "change from no intervention": true,
            "change, without households": simple,
            "bias": simple - true,
        }
        table = html_table(
            pd.DataFrame(columns), "What the interventions do", dict.fromkeys(columns, fixed(0))
        )
        answer = (
            f"The epidemic {_peaks(after[0])}; in a model without households it "
            f"{_peaks(after[1])}. {after[0].peak_note or after[1].peak_note}"
        ).strip()
        note = (
            f"A population of {whole(s.population)}, over {s.days} days. The model without "
            "households "
            "is tuned to the first 15 days with no intervention. The bias is its change less the "
            f"true one. Vaccination takes {s.vaccine_duration:g} days from day {s.vaccine_start:g}."
        )
        return View(answer, [chart], table, note)


def _peaks(run: Epidemic) -> str:
    if pd.isna(run.peak):
        return "has no peak"
    return f"peaks on day {run.peak_day} at {whole(round(run.peak, -2))} people"
