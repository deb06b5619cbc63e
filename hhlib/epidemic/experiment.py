"""The paper's experiment: every design under every scenario, with and without households.

For each design, a model without households is tuned to look like the one with them. The bias that
follows is then summarised by means and regressions.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import scipy

from hhlib.epidemic.scenario import OUTCOMES, Epidemic, Scenario
from hhlib.epidemic.solver import build, daily
from hhlib.support.batch import Batch
from hhlib.support.errors import InputError, check_number, check_whole, suggest
from hhlib.support.frames import KIND


def calibrate(scenario: Scenario, *, days: int = 15, highest_beta: float = 0.8) -> Scenario:
    """The scenario with no households, and the β that best fits its first days by least squares.

    This is the model that someone who ignored households would arrive at. The fit is to prevalence
    without intervention; the result keeps the interventions.

    Parameters
    ----------
    scenario : Scenario
        A scenario with households.
    days : int
        How many of the first days to fit.
    highest_beta : float
        The largest β to try. If that is not enough, the scenario is refused.

    Returns
    -------
    Scenario
        One in which everyone lives alone, with the fitted ``beta``.

    Examples
    --------
    >>> hhlib.epidemic.calibrate(hhlib.epidemic.Scenario()).beta
    """
    early = scenario.without_intervention().replace(days=check_whole(days, "days", 2) - 1)
    target = early.run().prevalence
    alone = early.replace(household_size=1, tau=0.0)
    system = build(alone)

    def misfit(beta: float) -> float:
        # β is in one rate alone, and building a system takes longer than solving it.
        rates = system.rates._replace(community=float(alone.contacts * beta))
        prevalence = Epidemic(alone, daily(alone, system._replace(rates=rates))).prevalence
        return float(np.sum((prevalence - target) ** 2))

    top = check_number(highest_beta, "highest_beta", 1e-6)
    beta = scipy.optimize.minimize_scalar(misfit, bounds=(0, top), options={"xatol": 1e-7}).x
    if beta > top * (1 - 1e-4):
        raise InputError(
            f"No β up to {top:g} lets a model without households grow as fast. Raise highest_beta."
        )
    return scenario.replace(household_size=1, tau=0.0, beta=float(beta))


def bias(scenario: Scenario, simple: Scenario | None = None) -> pd.DataFrame:
    """The effect of a scenario's interventions with and without households, and the difference.

    An effect is the outcome less that with no intervention.

    Parameters
    ----------
    scenario : Scenario
        A scenario with households, and with distancing or vaccination.
    simple : Scenario, optional
        The model without households. By default it is ``calibrate(scenario)``.

    Returns
    -------
    pandas.DataFrame
        Rows for ``peak_day`` (days), ``peak`` (people) and ``size`` (person-days).
        ``with_households`` and ``without`` are the effects, and ``bias`` is the second less the
        first.

    Examples
    --------
    >>> hhlib.epidemic.bias(hhlib.epidemic.Scenario(npi_effectiveness=0.6))
    """
    effects = {}
    for name, model in [("with_households", scenario), ("without", simple or calibrate(scenario))]:
        effects[name] = outcomes(model.run()) - outcomes(model.without_intervention().run())
    table = pd.DataFrame(effects, index=list(OUTCOMES))
    return table.assign(bias=table["without"] - table["with_households"])


def outcomes(epidemic: Epidemic) -> np.ndarray:
    return np.array([getattr(epidemic, name) for name in OUTCOMES], dtype=float)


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


# Each function below takes the table from `run_experiment`, and gives one of the paper's.


_EFFECTS = [f"{name}_effect" for name in OUTCOMES]
_TERMS = {"exposed_stages": "E", "infectious_stages": "I", "tau": "τ", "beta": "β", "waning": "ω"}


def means(results: pd.DataFrame, effects: bool = False) -> pd.DataFrame:
    """Means and SDs over designs: Tables A3 and A4, or with `effects` A5 and A6."""
    if effects:
        results = results[~results["scenario"].isin(BASELINES.values())]
        results = results.assign(**dict(zip(OUTCOMES, results[_EFFECTS].to_numpy().T, strict=True)))
    groups = results.groupby(["household_size", "scenario", "households"], sort=False)[
        list(OUTCOMES)
    ]
    # A design with no peak leaves the mean unknown, since the others are the faster epidemics.
    complete = groups.count().eq(groups.size(), axis=0)
    spread = groups.std().where(complete).add_suffix("_sd")
    return groups.mean().where(complete).join(spread).reset_index()


def biases(results: pd.DataFrame) -> pd.DataFrame:
    """For each design and intervention, the effect without households less that with."""
    rows = results[~results["scenario"].isin(BASELINES.values())]
    rows = rows.set_index(["linkage", *DESIGNS, "scenario"])
    gap = rows.loc[~rows["households"], _EFFECTS] - rows.loc[rows["households"], _EFFECTS]
    return gap.set_axis(list(OUTCOMES), axis=1).reset_index()


def calibrations(results: pd.DataFrame) -> pd.DataFrame:
    """For each design and waning rate, how much larger β must be without households."""
    keys = ["linkage", *DESIGNS, "waning"]
    rows = results.drop_duplicates(keys)[[*keys, "calibrated_beta"]]
    return rows.assign(excess=rows["calibrated_beta"] - rows["beta"])


def regress(rows: pd.DataFrame, outcome: str, interactions: bool = False) -> pd.DataFrame:
    """Least squares on the design. "HH3" is the intercept, and "HH5" marks the larger size."""
    from statsmodels.regression.linear_model import OLS

    sizes = sorted(rows["household_size"].unique())
    base = f"HH{sizes[0]}"
    larger = [f"HH{size}" for size in sizes[1:]]
    x = pd.DataFrame(
        {f"HH{size}": (rows["household_size"] == size) | (size == sizes[0]) for size in sizes}
    )
    for column, term in _TERMS.items():
        if column in rows and rows[column].nunique() > 1:
            x[term] = rows[column]
    if interactions:
        for term in ("E", "I"):
            if term in x:
                x = x.assign(**{f"{term} × {size}": x[term] * x[size] for size in larger})
    terms = pd.DataFrame(np.eye(x.shape[1]), x.columns)
    for size in larger:
        terms.loc[f"{base} + {size}"] = terms.loc[base] + terms.loc[size]
    with np.errstate(all="ignore"):
        test = OLS(rows[outcome].to_numpy(float), x.to_numpy(float)).fit().t_test(terms.to_numpy())
    columns = {"estimate": test.effect, "error": test.sd, "p": test.pvalue}
    return pd.DataFrame({"term": terms.index, **{name: np.ravel(v) for name, v in columns.items()}})


def bias_regressions(results: pd.DataFrame, scenarios: Sequence[str]) -> pd.DataFrame:
    """Tables A7 to A13: each outcome's bias, without and with interactions."""
    gaps = biases(results)
    parts = [
        regress(rows, outcome, interactions).assign(
            linkage=linkage, scenario=name, outcome=outcome, interactions=interactions
        )
        for name in scenarios
        for linkage, rows in gaps[gaps["scenario"] == name].groupby("linkage", sort=False)
        for outcome in OUTCOMES
        for interactions in (False, True)
    ]
    return pd.concat(parts, ignore_index=True)
