"""An epidemic, and the policy experiment, in words.

The results come from `hhlib.epidemic`. Users reach this through `hhlib.findings`.
"""

from collections.abc import Mapping

import pandas as pd

from hhlib.epidemic import Epidemic
from hhlib.epidemic.experiment import BASELINES, CURVES, SCENARIOS, WITH_HOUSEHOLDS, check_scenario
from hhlib.results.guards import takes
from hhlib.support.errors import InputError
from hhlib.support.frames import KIND, pick, require
from hhlib.support.showing import Finding
from hhlib.support.wording import capital, listed, percent
from hhlib.tables.policies import OUTCOMES, rounded


@takes()
def epidemic(runs: Epidemic | Mapping[str, Epidemic]) -> Finding:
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
                f"the peak is {rounded('peak', run.peak)} people on day {run.peak_day}, and {text}"
            )
        sentences.append(capital(f"{name}: {text}" if name else text))
    return Finding(" ".join(sentences))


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
    if days[True] >= 0:
        when = f"delays the epidemic's peak by {_days(days[True])}"
    else:
        when = f"brings the epidemic's peak forward by {_days(days[True])}"
    height = "lowers" if people[True] <= 0 else "raises"
    their_days = f"{'a delay' if days[False] >= 0 else 'an advance'} of {_days(days[False])}"
    their_height = "a fall" if people[False] <= 0 else "a rise"
    their_people = f"{their_height} of {rounded('peak', abs(people[False]))} people"
    return (
        f"{when}, and {height} it by {rounded('peak', abs(people[True]))} people. A model that "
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
def bias(results: pd.DataFrame, scenario: str) -> Finding:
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
        f"{rounded('size', abs(size[homes]))} {'fewer' if size[homes] <= 0 else 'more'}"
        for homes in (True, False)
    )
    note = (
        f"The person-days of infectiousness are {with_homes} with households, and {without} "
        f"without. All are means over the designs, under the {linkage} linkage."
    )
    return Finding(f"{start} {_on_the_peak(day, peak)}", notes=[note])


@takes("a model without households", "holds", "judged_under")
def conclusions(table: pd.DataFrame) -> Finding:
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
