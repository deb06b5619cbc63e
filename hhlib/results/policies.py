"""An epidemic over time, and the experiment on what leaving households out does to policy."""

from collections.abc import Mapping, Sequence

import pandas as pd

from hhlib.epidemic import Epidemic, Scenario, experiment
from hhlib.epidemic.experiment import (
    BASELINES,
    CURVES,
    RESULT_COLUMNS,
    SCENARIOS,
    WITH_HOUSEHOLDS,
    check_scenario,
)
from hhlib.results import charts, takes
from hhlib.results.charts import theme
from hhlib.results.charts.theme import Chart
from hhlib.support import wording
from hhlib.support.errors import InputError
from hhlib.support.frames import KIND, pick, require, stack
from hhlib.support.showing import Finding, present
from hhlib.support.wording import capital, listed, percent, tenths, whole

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


def _rounded(outcome: str, value: float) -> str:
    return tenths(value) if outcome == "peak_day" else whole(round(value, -2))


def _starred(row: dict, places: int) -> str:
    stars = "".join("*" for level in (0.1, 0.05, 0.01) if row["p"] < level)
    style = wording.fixed(places)
    return f"{style(row['estimate'])}{stars} ({style(row['error'])})"


@takes()
def scenario_table(
    base: Scenario, designs: Mapping[str, Sequence[float]] | None = None
) -> pd.DataFrame:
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
    if not designs:
        table = table[["parameter", "base case"]]
    return present(table, "parameters", "Parameters")


@takes()
def epidemic_table(
    runs: Epidemic | Mapping[str, Epidemic], *, name: str = "epidemic"
) -> pd.DataFrame:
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


@takes("day", "prevalence", "scenario")
def epidemic_chart(
    runs: Epidemic | Mapping[str, Epidemic] | pd.DataFrame, *, limit: float | None = None
) -> Chart:
    """People infectious each day: in one epidemic, in several by name, or from `compare_curves`.

    Parameters
    ----------
    runs : Epidemic, dict or pandas.DataFrame
        The result of ``Scenario.run``, several by name, or the table of
        ``hhlib.epidemic.compare_curves``.
    limit : float, optional
        The top of the axis, in people.

    Returns
    -------
    altair.Chart
        A line for each model and, from ``compare_curves``, a panel for each scenario.

    Examples
    --------
    >>> curves = hhlib.epidemic.compare_curves(hhlib.epidemic.Scenario(), ["Distancing 60%"])
    >>> hhlib.plot.epidemic(curves)
    """
    if isinstance(runs, Epidemic):
        curves = runs.curves
    elif isinstance(runs, pd.DataFrame):
        curves = runs.assign(panel=runs["scenario"])
        if "linkage" in runs.columns and runs["linkage"].nunique() > 1:
            curves["panel"] += " (" + runs["linkage"] + ")"
    else:
        curves = stack("model", {name: run.curves for name, run in runs.items()})
    colour = "model" if "model" in curves else None
    panel = "panel" if "panel" in curves else None
    domain = None if limit is None else (0, limit)
    titles = ("People infectious each day", "Day", "People")
    return charts.lines(
        curves,
        "day",
        "prevalence",
        *titles,
        colour=colour,
        panel=panel,
        columns=2,
        domain=domain,
        height=200,
    )


@takes()
def epidemic_finding(runs: Epidemic | Mapping[str, Epidemic]) -> Finding:
    """The peak of one epidemic, or of several by name, and the share of infections at home.

    Parameters
    ----------
    runs : Epidemic or dict
        The result of ``Scenario.run``, or several by name.

    Returns
    -------
    str
        A sentence for each epidemic.

    Examples
    --------
    >>> hhlib.findings.epidemic(hhlib.epidemic.Scenario().run())
    """
    named = {"": runs} if isinstance(runs, Epidemic) else runs
    sentences = []
    for name, run in named.items():
        text = (
            f"{percent(run.household_share)} of infections happen at home. {run.peak_note}".strip()
        )
        if pd.notna(run.peak):
            text = (
                f"the peak is {_rounded('peak', run.peak)} people on day {run.peak_day}, and {text}"
            )
        sentences.append(capital(f"{name}: {text}" if name else text))
    return Finding(" ".join(sentences))


@takes(*RESULT_COLUMNS)
def outcomes_table(results: pd.DataFrame, *, effects: bool = False) -> pd.DataFrame:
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
            f"{_rounded(outcome, mean)} ({_rounded(outcome, sd)})" for mean, sd in pairs
        ]
    name = "effects" if effects else "outcomes"
    return present(table, name, f"{name.capitalize()}: mean (SD)", shown=shown, folded=True)


@takes(*RESULT_COLUMNS)
def calibration_table(results: pd.DataFrame) -> pd.DataFrame:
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


def _range_over_designs(
    rows: pd.DataFrame, label: str, outcome: str, title: str, axis: str
) -> Chart:
    rows = rows.assign(
        series=rows["linkage"] + " linkage, size " + rows["household_size"].astype(str)
    )
    ranges = rows.groupby([label, "series"], sort=False)[outcome].agg(
        median="median", lower="min", upper="max"
    )
    title = f"{title}: median and range over designs"
    return charts.intervals(ranges.reset_index(), label, title, axis, colour="series", reference=0)


@takes(*RESULT_COLUMNS)
def calibration_chart(results: pd.DataFrame) -> Chart:
    """From `run_experiment`: how much larger β must be without households.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.epidemic.run_experiment``.

    Returns
    -------
    altair.Chart
        The median and range over the designs, for each rate of waning, linkage and household size.

    Examples
    --------
    >>> hhlib.plot.calibration(experiment)
    """
    rows = experiment.calibrations(results)
    rows = rows.assign(
        label=[f"Waning {rate:g} a day" if rate else "No waning" for rate in rows["waning"]]
    )
    return _range_over_designs(
        rows,
        "label",
        "excess",
        "What leaving households out adds to β",
        "β without households, less that with",
    )


@takes(*RESULT_COLUMNS)
def bias_table(
    results: pd.DataFrame, scenarios: Sequence[str], *, name: str = "bias"
) -> pd.DataFrame:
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
        places = 1 if row["outcome"] == "peak_day" else 0
        cells.setdefault(key, {})[OUTCOMES[row["outcome"]]] = _starred(row, places)
    keys = pd.DataFrame(list(cells), columns=["scenario", "linkage", "interactions", "term"])
    shown = keys.join(pd.DataFrame(list(cells.values())))
    return present(table, name, "Bias: estimate (standard error)", shown=shown, folded=True)


@takes(*RESULT_COLUMNS)
def bias_chart(results: pd.DataFrame, scenarios: Sequence[str]) -> Chart:
    """From `run_experiment`: the bias in each outcome from leaving households out.

    The bias is an intervention's effect without households, less that with them.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.epidemic.run_experiment``.
    scenarios : list of str
        Interventions of the experiment, by name, such as ``"Distancing 60%"``.

    Returns
    -------
    altair.Chart
        The median and range over the designs, for the peak's day, its height and the epidemic's
        size.

    Examples
    --------
    >>> hhlib.plot.bias(experiment, ["Distancing 60%", "Distancing 20%"])
    """
    gaps = pick(experiment.biases(results), scenario=list(scenarios))
    axis = "Effect without households, less that with"
    return theme.one_above_another(
        [
            _range_over_designs(gaps, "scenario", outcome, f"Bias in {words}", axis)
            for outcome, words in OUTCOMES.items()
        ]
    )


def _intervention(scenario: str) -> str:
    """One of the experiment's scenarios, as the subject of a sentence."""
    changes = SCENARIOS[scenario]
    if "vaccine_coverage" in changes:
        return (
            f"vaccination with coverage {changes['vaccine_coverage']:.0%} and effectiveness "
            f"{changes['vaccine_effectiveness']:.0%}"
        )
    words = f"cutting contact outside the home by {changes['npi_effectiveness']:.0%}"
    if "waning" in changes:
        return f"{words}, with immunity lost at a daily rate of {changes['waning']:g},"
    return words


def _days(days: float) -> str:
    return f"{round(abs(days), 1):g} {'day' if round(abs(days), 1) == 1 else 'days'}"


def _on_the_peak(days: pd.Series, people: pd.Series) -> str:
    """From the changes in the peak's day and height, each by whether the model has households."""
    if days.isna().any():
        return (
            "has no known effect on the peak, since an epidemic is still rising or level on its "
            "last day. Raise the scenario's days."
        )
    delay, delay_without = days[True], days[False]
    rise, rise_without = people[True], people[False]
    if delay >= 0:
        when = f"delays the epidemic's peak by {_days(delay)}"
    else:
        when = f"brings the epidemic's peak forward by {_days(delay)}"
    height = "lowers" if rise <= 0 else "raises"
    their_days = f"{'a delay' if delay_without >= 0 else 'an advance'} of {_days(delay_without)}"
    their_height = "a fall" if rise_without <= 0 else "a rise"
    their_people = f"{their_height} of {_rounded('peak', abs(rise_without))} people"
    return (
        f"{when}, and {height} it by {_rounded('peak', abs(rise))} people. A model that "
        f"ignores households gives {their_days} and {their_people}."
    )


def _peaks(curves: pd.DataFrame, scenario: str) -> pd.DataFrame:
    """The day and height of the peak, by whether the model has households."""
    rows = pick(curves, scenario=scenario).sort_values(
        ["prevalence", "day"], ascending=[False, True]
    )
    peaks = rows.drop_duplicates("model")
    if len(peaks) != 2:
        raise InputError(
            f"This needs both models' curves for {scenario!r}. Give compare_curves the scenario, "
            "and baselines=True."
        )
    # A curve that is highest on its last day has not shown its peak.
    last_day = peaks["model"].map(rows.groupby("model")["day"].max())
    figures = peaks[["day", "prevalence"]].mask(peaks["day"] == last_day, axis=0)
    return figures.set_index(peaks["model"] == WITH_HOUSEHOLDS)


@takes("linkage", "scenario")
def bias_finding(results: pd.DataFrame, scenario: str) -> Finding:
    """From `run_experiment`: a scenario's mean effects with and without households.

    It uses the exact linkage, if the table has it.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.epidemic.run_experiment``; or that of ``hhlib.epidemic.compare_curves``
        with ``baselines=True``, for the effects in those curves.
    scenario : str
        An intervention of the experiment, by name, such as ``"Distancing 60%"``.

    Returns
    -------
    str
        What the intervention does to the peak's day and height, in each model.

    Examples
    --------
    >>> hhlib.findings.bias(experiment, "Distancing 60%")
    """
    if check_scenario(scenario) in BASELINES.values():
        raise InputError(f"{scenario!r} has no effect to report. Name an intervention.")
    linkage = "exact" if "exact" in set(results["linkage"]) else "published"
    results = pick(results, linkage=linkage)
    subject = _intervention(scenario)
    if KIND in results.columns and results[KIND].eq(CURVES).all():
        require(results, ["day", "prevalence", "model"], "This takes the table of compare_curves")
        change = _peaks(results, scenario) - _peaks(results, BASELINES[scenario])
        return Finding(
            f"In the base case, {subject} {_on_the_peak(change['day'], change['prevalence'])}"
        )
    effects = [f"{outcome}_effect" for outcome in OUTCOMES]
    require(results, ["households", *effects], "This takes the table of run_experiment")
    rows = pick(results, scenario=scenario).groupby("households")
    if rows.ngroups != 2:
        raise InputError(f"This needs the rows of {scenario!r}, with households and without.")
    day, peak, size = (rows[effect].agg(pd.Series.mean, skipna=False) for effect in effects)
    designs = int(rows.size().max())
    start = f"On average over {designs:,} settings, {subject}" if designs > 1 else capital(subject)
    with_homes, without = (
        f"{_rounded('size', abs(size[homes]))} {'fewer' if size[homes] <= 0 else 'more'}"
        for homes in (True, False)
    )
    note = (
        f"The person-days of infectiousness are {with_homes} with households, and {without} "
        f"without. All are means over the designs, under the {linkage} linkage."
    )
    return Finding(f"{start} {_on_the_peak(day, peak)}", notes=[note])


@takes("a model without households", "holds", "judged_under")
def conclusions_finding(table: pd.DataFrame) -> Finding:
    """From `papers.conclusions`: which of the paper's conclusions fail.

    Parameters
    ----------
    table : pandas.DataFrame
        The table of ``hhlib.papers.conclusions``.

    Returns
    -------
    str
        How many of the policy paper's conclusions hold, and those that fail.

    Examples
    --------
    >>> hhlib.findings.conclusions(hhlib.papers.conclusions(experiment))
    """
    failed = sorted(table.loc[~table["holds"], "a model without households"])
    text = (
        f"Of {len(table)} conclusions in the paper, {table['holds'].sum()} hold under the "
        f"{listed(sorted(set(table['judged_under'])))} linkage."
    )
    if failed:
        text += f" What fails: that a model without households {'; and that it '.join(failed)}."
    return Finding(text)
