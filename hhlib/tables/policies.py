"""Tables of an epidemic, and of the policy experiment.

The results come from `hhlib.epidemic`. Users reach this through `hhlib.tables`.
"""

from collections.abc import Mapping, Sequence

import pandas as pd

from hhlib.epidemic import Epidemic, Scenario, experiment
from hhlib.epidemic.experiment import RESULT_COLUMNS
from hhlib.results.guards import takes
from hhlib.support import wording
from hhlib.support.frames import stack
from hhlib.support.showing import present
from hhlib.support.wording import capital, percent, tenths, whole

OUTCOMES = {"peak_day": "peak day", "peak": "peak (people)", "size": "size (person-days)"}
_PARAMETERS = {
    "household_size": "Household size",
    "exposed_stages": "Exposed stages, J",
    "infectious_stages": "Infectious stages, K",
    "beta": "Transmission per community contact, β",
    "contacts": "Community contacts a day",
    "tau": "Transmission from a housemate, τ, a day",
    "sigma": "Progression, σ, a day",
    "gamma": "Recovery, γ, a day",
    "detection": "Detection, ν, a day",
    "detected_infectiousness": "Infectiousness once detected, f",
    "fatality": "Share of cases who die",
    "npi_start": "Day on which distancing begins",
    "vaccine_start": "Day on which vaccination begins",
    "population": "Population",
    "days": "Days",
}


def rounded(outcome: str, value: float) -> str:
    return tenths(value) if outcome == "peak_day" else whole(round(value, -2))


def _starred(row: dict, places: int) -> str:
    stars = "*" * sum(row["p"] < level for level in (0.1, 0.05, 0.01))
    style = wording.fixed(places)
    return f"{style(row['estimate'])}{stars} ({style(row['error'])})"


@takes()
def scenario(base: Scenario, designs: Mapping[str, Sequence[float]] | None = None) -> pd.DataFrame:
    """A scenario's parameters, and the levels of those that an experiment varies.

    Parameters
    ----------
    base : Scenario
        The scenario.
    designs : dict, optional
        The levels of each parameter that is varied, as for ``hhlib.epidemic.run_experiment``.

    Returns
    -------
    pandas.DataFrame
        As text, each main ``parameter`` with its ``base case`` and, with ``designs``, its levels
        ``in the experiment``.

    Examples
    --------
    >>> hhlib.tables.scenario(hhlib.epidemic.Scenario())
    """
    sizes = ", ".join(map(str, base.sizes))
    table = pd.DataFrame(
        {
            "parameter": label,
            "base case": sizes if name == "household_size" else f"{getattr(base, name):,.10g}",
            "in the experiment": ", ".join(map(str, (designs or {}).get(name, ["the same"]))),
        }
        for name, label in _PARAMETERS.items()
    )
    return present(table if designs else table.iloc[:, :2], "parameters", "Parameters")


@takes()
def epidemic(runs: Epidemic | Mapping[str, Epidemic], *, name: str = "epidemic") -> pd.DataFrame:
    """The outcomes of one epidemic, or of several by name.

    Parameters
    ----------
    runs : Epidemic or dict
        The result of ``Scenario.run``, or several by name.
    name : str
        The name of the table's CSV file, in a notebook that saves its tables.

    Returns
    -------
    pandas.DataFrame
        A row for each ``model``, with a column for each outcome of ``Epidemic.summary``.

    Examples
    --------
    >>> hhlib.tables.epidemic(hhlib.epidemic.Scenario().run())
    """
    named = {"this scenario": runs} if isinstance(runs, Epidemic) else runs
    table = pd.DataFrame({label: run.summary() for label, run in named.items()}).T.rename_axis(
        "model"
    )
    headings = {**OUTCOMES, "attack_rate": "attack rate", "deaths": "deaths"}
    headings |= {"household_share": "at home", "peak_with_exposed": "peak, with exposed"}
    shown = table[list(headings)].rename(columns=headings).reset_index()
    styles = {**dict.fromkeys(shown.columns, whole), "attack rate": percent, "at home": percent}
    notes = [
        f"{capital(str(label))}: {run.peak_note}" for label, run in named.items() if run.peak_note
    ]
    return present(table.reset_index(), name, "Outcomes", styles, shown=shown, notes=notes)


@takes(*RESULT_COLUMNS)
def outcomes(results: pd.DataFrame, *, effects: bool = False) -> pd.DataFrame:
    """From `run_experiment`: mean outcomes over the designs, or mean effects of intervening.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.epidemic.run_experiment``.
    effects : bool
        Whether to give each outcome less that with no intervention.

    Returns
    -------
    pandas.DataFrame
        A row for each ``linkage``, ``household_size`` and ``scenario``, with ``households`` and
        without. ``peak_day``, ``peak`` (people) and ``size`` (person-days) are means, and the same
        names with ``_sd`` are standard deviations over the designs.

    Examples
    --------
    >>> hhlib.tables.outcomes(experiment)
    """
    table = stack(
        "linkage",
        {
            each: experiment.means(rows, effects)
            for each, rows in results.groupby("linkage", sort=False)
        },
    )
    shown = table[["linkage", "household_size", "scenario", "households"]].rename(
        columns={"household_size": "size"}
    )
    for outcome, heading in OUTCOMES.items():
        pairs = zip(table[outcome], table[f"{outcome}_sd"], strict=True)
        shown[heading] = [
            f"{rounded(outcome, mean)} ({rounded(outcome, sd)})" for mean, sd in pairs
        ]
    name = "effects" if effects else "outcomes"
    return present(table, name, f"{name.capitalize()}: mean (SD)", shown=shown, folded=True)


@takes(*RESULT_COLUMNS)
def calibration(results: pd.DataFrame) -> pd.DataFrame:
    """From `run_experiment`: what leaving households out adds to β, regressed on the design.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.epidemic.run_experiment``.

    Returns
    -------
    pandas.DataFrame
        A row for each ``linkage`` and ``term``, with its least-squares ``estimate``, standard
        ``error`` and ``p``. HH3 is the intercept, and HH5 marks the larger size. E and I are the
        numbers of exposed and infectious stages, and ω is waning. Stars show p under 0.1, 0.05 and
        0.01.

    Examples
    --------
    >>> hhlib.tables.calibration(experiment)
    """
    fits = {
        each: experiment.regress(experiment.calibrations(rows), "excess")
        for each, rows in results.groupby("linkage", sort=False)
    }
    shown = {"term": next(iter(fits.values()))["term"]}
    shown |= {
        f"{each} linkage": [_starred(row, 3) for row in t.to_dict("records")]
        for each, t in fits.items()
    }
    caption = "How much larger β must be without households: estimate (standard error)"
    table = stack("linkage", fits).assign(
        scenario="Calibration", outcome="excess", interactions=False
    )
    return present(table, "calibration", caption, shown=pd.DataFrame(shown))


@takes(*RESULT_COLUMNS)
def bias(results: pd.DataFrame, scenarios: Sequence[str], *, name: str = "bias") -> pd.DataFrame:
    """From `run_experiment`: the bias from leaving households out, regressed on the design.

    The bias is an intervention's effect without households, less that with them.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.epidemic.run_experiment``.
    scenarios : list of str
        Interventions of the experiment, by name, such as ``"Distancing 60%"``.
    name : str
        The name of the table's CSV file, in a notebook that saves its tables.

    Returns
    -------
    pandas.DataFrame
        A row for each ``scenario``, ``linkage``, ``outcome`` and ``term``, with ``interactions``
        and without. The terms, and ``estimate``, ``error`` and ``p``, are as in ``calibration``.

    Examples
    --------
    >>> hhlib.tables.bias(experiment, ["Distancing 60%"])
    """
    table = experiment.bias_regressions(results, scenarios)
    cells: dict[tuple, dict[str, str]] = {}
    for row in table.to_dict("records"):
        key = (row["scenario"], row["linkage"], row["interactions"], row["term"])
        cells.setdefault(key, {})[OUTCOMES[row["outcome"]]] = _starred(
            row, int(row["outcome"] == "peak_day")
        )
    keys = pd.DataFrame(list(cells), columns=["scenario", "linkage", "interactions", "term"])
    shown = keys.join(pd.DataFrame(list(cells.values())))
    return present(table, name, "Bias: estimate (standard error)", shown=shown, folded=True)
