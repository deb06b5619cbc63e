"""Epidemic curves with and without households, under distancing, vaccination and waning.

The panel of the policy page. It needs no study: the curves come from `hhlib.epidemic`.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from functools import lru_cache

import numpy as np
import pandas as pd

from hhlib import plot
from hhlib.app.dashboards.panel import Panel, View, box, choice, slider, title_of
from hhlib.epidemic import Epidemic, Scenario, calibrate
from hhlib.epidemic.experiment import outcomes
from hhlib.support.errors import InputError
from hhlib.support.showing import html_table
from hhlib.support.wording import fixed, whole

_MIX = {1: 0.28, 2: 0.35, 3: 0.15, 4: 0.13, 5: 0.09}
_EFFECTS = "What the interventions do"
_MODELS = ("With households", "Without households")
#: The days for which an epidemic is run, in turn, until it has ended.
_DAYS = (150, 730, 3650, 36_500)
#: It has ended when fewer people than this are infected, and their number is falling.
_LAST_CASES = 0.01
#: With waning immunity it may never end, and is followed for at least this many days.
_DAYS_WITH_WANING = 365
#: A curve is drawn until it has fallen to this share of its height, at about so many points.
_VISIBLE, _POINTS = 0.002, 100
#: If one panel's peak is this many times the other's, each has its own axes.
_OWN_AXES = 10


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
        is_own = base is not None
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
        if not is_own:
            shares = {f"share{size}": share for size, share in self.shares.items()}
            self.in_address = {"size": self.size, **self.sliders, **shares}
        self._untouched = lru_cache(maxsize=32)(self._without_intervention)
        self.watch(self.size, *self.shares.values(), *self.sliders.values())

    def scenario(self) -> Scenario:
        """The scenario that the controls now describe.

        Returns
        -------
        Scenario
            One to run or change in your own code. The vaccine fully protects a share of people,
            its coverage times its effectiveness, and that is the scenario's ``vaccine_coverage``.

        Examples
        --------
        >>> hhlib.dashboards.PolicyPanel().scenario().run().summary()
        """
        size = self.size.value or {size: share.value for size, share in self.shares.items()}
        values = {name: control.value for name, control in self.sliders.items()}
        # A scenario's own effectiveness slows the campaign, which still reaches most people.
        protected = round(values["vaccine_coverage"] * values["vaccine_effectiveness"], 10)
        values |= {"vaccine_coverage": protected, "vaccine_effectiveness": 1.0}
        return self.base.replace(household_size=size, **values)

    def _without_intervention(
        self, sizes: tuple, beta: float, tau: float, waning: float
    ) -> list[Epidemic]:
        scenario = self.base.without_intervention().replace(
            household_size=dict(sizes), beta=beta, tau=tau, waning=waning
        )
        return [
            _to_the_end(scenario),
            _to_the_end(calibrate(scenario, highest_beta=_highest_beta(scenario))),
        ]

    def view(self) -> View:
        self.mix.layout.display = "none" if self.size.value else None
        s = self.scenario()
        with ThreadPoolExecutor(1) as beside:
            with_households = beside.submit(_to_the_end, s)
            before = self._untouched(tuple(s.sizes.items()), s.beta, s.tau, s.waning)
        alone = s.replace(household_size=1, tau=0.0, beta=before[1].scenario.beta)
        after = [with_households.result(), _to_the_end(alone)]
        days = max(run.scenario.days for run in [*before, *after])
        if s.waning:
            # Sizes go on growing, so they are comparable only over the same days.
            before, after = ([_for_days(run, days) for run in runs] for runs in (before, after))
        policies = {"No intervention": before, "With the interventions": after}
        heights = [max(run.prevalence.max() for run in runs) for runs in policies.values()]
        own_axes = max(heights) > _OWN_AXES * min(heights)
        curves = _curves(policies, own_axes)
        chart = plot.epidemic(_thinned(curves))
        if own_axes:
            chart.resolve = {"scale": {"x": "independent", "y": "independent"}}
        true, simple = (outcomes(b) - outcomes(a) for a, b in zip(before, after, strict=True))
        columns = {
            "outcome": ["Day of the peak", "Peak (people)", "Size (person-days)"],
            "with households": outcomes(after[0]),
            "change from no intervention": true,
            "change, without households": simple,
            "bias": simple - true,
        }
        effects = pd.DataFrame(columns)
        table = html_table(effects, _EFFECTS, dict.fromkeys(columns, fixed(0)))
        answer = (
            f"The epidemic {_peaks(after[0])}; in a model without households it {_peaks(after[1])}."
        )
        if coverage := self.sliders["vaccine_coverage"].value:
            works = self.sliders["vaccine_effectiveness"].value
            answer += (
                f" The vaccine, at {coverage:.0%} coverage and {works:.0%} effectiveness, protects "
                f"{100 * s.vaccine_coverage:.4g}% of those who are still susceptible."
            )
        ended = all(map(_has_ended, [*before, *after]))
        span = "Each epidemic is run to its end."
        if s.waning or not ended:
            span = f"Sizes are up to day {days:,}" + ("." if ended else ", when infection goes on.")
        note = (
            f"A population of {whole(s.population)}. {span} The model without households "
            "is tuned to the first 15 days with no intervention. The bias is its change less the "
            f"true one. Vaccination takes {s.vaccine_duration:g} days from day {s.vaccine_start:g}."
        )
        if own_axes:
            note = f"The two panels have different axes. {note}"
        numbers = {title_of(chart): curves, _EFFECTS: effects}
        return View(answer, [chart], table, note, numbers=numbers, code=_code(s.replace(days=days)))


def _highest_beta(scenario: Scenario) -> float:
    return round(3 * (scenario.beta + scenario.tau), 10)


def _has_ended(run: Epidemic) -> bool:
    before_last, last = run.curves["prevalence_with_exposed"].iloc[-2:]
    # The solver's error can make a number that is all but zero rise.
    return last < _LAST_CASES and (last <= before_last or last < _LAST_CASES**2)


def _to_the_end(scenario: Scenario) -> Epidemic:
    """With waning immunity, for a year or until well past the first peak."""
    if scenario.waning:
        run = scenario.replace(days=_DAYS_WITH_WANING).run()
        is_late = run.peak_day > _DAYS_WITH_WANING / 2
        return _for_days(run, min(2 * int(run.peak_day), _DAYS[-1])) if is_late else run
    run = scenario.replace(days=_DAYS[0]).run()
    for days in _DAYS[1:]:
        if _has_ended(run):
            break
        try:
            run = _for_days(run, days)
        except InputError:
            # It is too long to solve, and the note says where it stops.
            break
    return run


def _for_days(run: Epidemic, days: int) -> Epidemic:
    return run if run.scenario.days == days else run.scenario.replace(days=days).run()


def _curves(policies: dict[str, list[Epidemic]], own_axes: bool) -> pd.DataFrame:
    """Daily prevalence, for as long as there is something to see."""
    last_days = {
        policy: max(
            np.flatnonzero(run.prevalence >= _VISIBLE * run.prevalence.max())[-1] for run in runs
        )
        for policy, runs in policies.items()
    }
    parts = []
    for policy, runs in policies.items():
        last = last_days[policy] if own_axes else max(last_days.values())
        for model, run in zip(_MODELS, runs, strict=True):
            people = run.prevalence[: last + 1].clip(0)
            columns = {"scenario": policy, "model": model, "day": range(len(people))}
            parts.append(pd.DataFrame({**columns, "prevalence": people}))
    return pd.concat(parts, ignore_index=True)


def _thinned(curves: pd.DataFrame) -> pd.DataFrame:
    """Of a long curve, every few days and the peak."""
    if curves["day"].max() < 2 * _POINTS:
        return curves
    by_curve = curves.groupby(["scenario", "model"])
    step = np.maximum(1, by_curve["day"].transform("max") // _POINTS)
    is_peak = curves["prevalence"] == by_curve["prevalence"].transform("max")
    return curves[(curves["day"] % step == 0) | is_peak]


def _peaks(run: Epidemic) -> str:
    if pd.isna(run.peak):
        return "rises to a steady level, with no peak"
    if run.peak < 1.5:
        return "never takes off"
    people = round(run.peak, -2) if run.peak >= 10_000 else round(run.peak)
    return f"peaks on day {run.peak_day} at {whole(people)} people"


def _code(scenario: Scenario) -> list[str]:
    given = []
    for field in fields(scenario):
        value = getattr(scenario, field.name)
        if value != field.default:
            note = "  # coverage × effectiveness" if field.name == "vaccine_coverage" else ""
            shown = f"{value:.10g}" if isinstance(value, float) else repr(value)
            if isinstance(value, Mapping):
                shown = repr(dict(value))
            given.append(f"    {field.name}={shown},{note}")
    return [
        "import hhlib",
        "",
        "scenario = hhlib.epidemic.Scenario(",
        *given,
        ")",
        f"alone = hhlib.epidemic.calibrate(scenario, highest_beta={_highest_beta(scenario):g})",
        "with_households = scenario.run().summary()",
        "without_households = alone.run().summary()",
    ]
