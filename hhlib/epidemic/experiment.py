"""The paper's experiment: every design under every scenario, with and without households.

It runs and calibrates each `Scenario`; `analysis` summarises the table that results.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import pandas as pd

from hhlib.epidemic.calibration import calibrate
from hhlib.epidemic.outcomes import OUTCOMES
from hhlib.epidemic.scenario import Scenario
from hhlib.support.about import KIND
from hhlib.support.batch import Batch
from hhlib.support.errors import InputError, suggest

DESIGNS: dict[str, Sequence[float]] = {
    "household_size": (3, 5),
    "exposed_stages": (1, 2, 3),
    "infectious_stages": (1, 2, 3),
    "beta": (0.25, 0.35),
    "tau": (0.4, 0.5),
}
NONE = "No intervention"
#: The scenarios of Table A3, in its order.
SCENARIOS: dict[str, dict[str, float]] = {
    NONE: {},
    "Distancing 60%": {"npi_effectiveness": 0.6},
    "Distancing 20%": {"npi_effectiveness": 0.2},
    **{
        f"Coverage {coverage:.0%}, effectiveness {works:.0%}": {
            "vaccine_coverage": coverage,
            "vaccine_effectiveness": works,
        }
        for works in (0.5, 0.9)
        for coverage in (0.3, 0.9)
    },
    **{
        f"{name}, waning {waning}": {"waning": waning, "npi_effectiveness": npi}
        for waning in (0.01, 0.02)
        for name, npi in [(NONE, 0.0), ("Distancing 60%", 0.6)]
    },
}
#: For each scenario, the one with no intervention at the same waning.
BASELINES = {
    name: f"{NONE}, waning {changes['waning']}" if "waning" in changes else NONE
    for name, changes in SCENARIOS.items()
}
#: The columns of `run_experiment` that its tables and pictures need.
RESULT_COLUMNS = (
    "linkage",
    *DESIGNS,
    "scenario",
    "waning",
    "households",
    "calibrated_beta",
    *OUTCOMES,
    *(f"{outcome}_effect" for outcome in OUTCOMES),
)
#: The kind of result that `compare_curves` gives.
CURVES = "epidemic curves"
WITH_HOUSEHOLDS = "With households"


def check_scenario(name: str) -> str:
    if not isinstance(name, str) or name not in SCENARIOS:
        raise InputError(f"There is no scenario {name!r}. {suggest(name, SCENARIOS)}")
    return name


def _run_design(design: Scenario) -> list[dict[str, Any]]:
    rows = []
    simple = {}
    for name, changes in SCENARIOS.items():
        scenario = design.replace(**changes)
        if scenario.waning not in simple:
            simple[scenario.waning] = calibrate(scenario)
        alone = simple[scenario.waning].replace(**changes)
        for households, model in [(False, alone), (True, scenario)]:
            epidemic = model.run()
            about = {"scenario": name, "waning": scenario.waning, "households": households}
            names = [*OUTCOMES, "attack_rate", "deaths", "household_share"]
            rows.append(
                {**about, "calibrated_beta": alone.beta, **{n: getattr(epidemic, n) for n in names}}
            )
    return rows


def run_experiment(
    linkage: str | Sequence[str] = "exact",
    *,
    designs: Mapping[str, Sequence[float]] | None = None,
    base: Scenario | None = None,
    batch: Batch | None = None,
) -> pd.DataFrame:
    """Run the policy paper's experiment, on how wrong a model that ignores households is.

    Each design is run under eleven scenarios, such as ``"Distancing 60%"`` and
    ``"Coverage 90%, effectiveness 50%"``, both with households and in a model without them that is
    calibrated to its first days.

    Parameters
    ----------
    linkage : {"exact", "published"}, or a list of them
        How households and the community are joined; see ``Scenario``.
    designs : dict, optional
        Levels that replace some of the paper's. Those are ``household_size`` 3 and 5,
        ``exposed_stages`` and ``infectious_stages`` 1 to 3, ``beta`` 0.25 and 0.35, and ``tau`` 0.4
        and 0.5. Every combination is run.
    base : Scenario, optional
        Gives all other parameters.
    batch : Batch, optional
        Where to run the work. By default, on this computer's cores.

    Returns
    -------
    pandas.DataFrame
        A row for each ``linkage``, design and ``scenario``, with ``households`` and without.

        - ``waning``: the scenario's rate of waning, a day.
        - ``calibrated_beta``: β in the model without households.
        - ``peak_day``, ``peak``, ``size``, ``attack_rate``, ``deaths``, ``household_share``: as for
          an ``Epidemic``.
        - ``peak_day_effect``, ``peak_effect``, ``size_effect``: the outcome less that with no
          intervention, at the same waning.

    Examples
    --------
    >>> designs = {"household_size": [3], "exposed_stages": [1], "infectious_stages": [1]}
    >>> hhlib.epidemic.run_experiment("published", designs=designs)
    """
    if not isinstance(linkage, str):
        each = [run_experiment(name, designs=designs, base=base, batch=batch) for name in linkage]
        return pd.concat(each, ignore_index=True)
    levels = {**DESIGNS, **(designs or {})}
    base = (base or Scenario()).without_intervention().replace(waning=0.0)
    grid = [dict(zip(levels, values, strict=True)) for values in product(*levels.values())]
    tasks = [partial(_run_design, base.replace(**design, linkage=linkage)) for design in grid]
    results = (batch or Batch.default()).run(tasks, f"Designs, {linkage} linkage")
    rows = [
        {"linkage": linkage, **design, **row}
        for design, some in zip(grid, results, strict=True)
        for row in some
    ]
    table = pd.DataFrame(rows)
    # Within each waning rate, the scenario with no intervention comes first.
    alike = table.groupby([*levels, "waning", "households"])[list(OUTCOMES)]
    untouched = alike.transform("first", skipna=False)
    return table.join((table[list(OUTCOMES)] - untouched).add_suffix("_effect"))


def compare_curves(
    base: Scenario,
    scenarios: Sequence[str],
    linkages: Sequence[str] = ("exact",),
    *,
    baselines: bool = False,
) -> pd.DataFrame:
    """Daily prevalence with and without households, under the experiment's named scenarios.

    Parameters
    ----------
    base : Scenario
        Gives the parameters that the named scenarios do not set.
    scenarios : list of str
        Names from the column ``scenario`` of ``run_experiment``, such as ``"Distancing 60%"``.
    linkages : list of {"exact", "published"}
        How households and the community are joined; see ``Scenario``.
    baselines : bool
        Whether each scenario comes after the one with no intervention that it is judged by.

    Returns
    -------
    pandas.DataFrame
        A row for each ``scenario``, ``linkage``, ``model`` (with households or without) and
        ``day``. ``prevalence`` is the number of people infectious.

    Examples
    --------
    >>> curves = hhlib.epidemic.compare_curves(hhlib.epidemic.Scenario(), ["Distancing 60%"])
    >>> hhlib.plot.epidemic(curves)
    """
    names = [check_scenario(name) for name in scenarios]
    tables = []
    if baselines:
        names = list(dict.fromkeys(each for name in names for each in (BASELINES[name], name)))
    for name, linkage in product(names, linkages):
        scenario = base.replace(linkage=linkage, **SCENARIOS[name])
        for model, each in [(WITH_HOUSEHOLDS, scenario), ("Without", calibrate(scenario))]:
            curve = each.run().curves[["day", "prevalence"]]
            tables.append(curve.assign(model=model, scenario=name, linkage=linkage))
    return pd.concat(tables, ignore_index=True).assign(**{KIND: CURVES})
