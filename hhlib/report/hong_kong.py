"""The published results of the two Hong Kong papers, as rows of the scorecard."""

import pandas as pd

from hhlib.report.scorecard import Score
from hhlib.report.study import StudyRun
from hhlib.wording import one

_OTHER_DATA = (
    "The public files are not quite the paper's data, and have three age groups, not five."
)
_CHANCE = "One simulated study scatters around the values that it was drawn from."
_INFECTIONS_A = [695, 257, 246, 344, 91, 101]  # Table S1
# Table 6; its hazards become probabilities here.
_MEDIANS_B = {
    "community_probability": 0.1219,
    "household_probability[1-3]": 0.1813,
    "household_probability[4+]": 0.0676,
    "susceptibility[adult]": 0.39,
    "susceptibility[titre_level=20-40]": 0.48,
    "susceptibility[titre_level=80+]": 0.42,
    "susceptibility[vaccinated]": 0.29,
}


def _score(
    run: StudyRun, quantity: str, *values: float, style: str = "number", why: str = ""
) -> Score:
    published, ours, tolerance = values
    why = _CHANCE if run.simulated else why or _OTHER_DATA
    return Score(quantity, published, ours, tolerance, why, style, run.simulated)


def _half_width(row: pd.Series) -> float:
    return (row["upper"] - row["lower"]) / 2


def cohort(run: StudyRun) -> list[Score]:
    if run.settings.paper != "influenza_a":
        return []
    counts = run.study.people.groupby("epidemic")["infected"].sum()
    why = "The public file does not give the paper's count by the four-fold rule."
    return [
        _score(
            run, f"Infections in epidemic {epidemic}", published, count, 0, style="whole", why=why
        )
        for (epidemic, count), published in zip(counts.items(), _INFECTIONS_A, strict=True)
    ]


def estimates(run: StudyRun) -> list[Score]:
    """The paper prints no intervals here, so the tolerance is half the width of our own."""
    if run.settings.paper != "influenza_b":
        return []
    summary = run.fit.summary()
    return [
        _score(run, run.fit.labels[name], published, row["median"], _half_width(row), style="fine")
        for name, published in _MEDIANS_B.items()
        if name in summary.index
        for row in [summary.loc[name]]
    ]


def household_share(run: StudyRun, share: pd.Series) -> list[Score]:
    """Both abstracts say 10%. The tolerance is the 2022 paper's own interval, 7% to 13%."""
    quantity = "Share of infections acquired at home"
    return [_score(run, quantity, 0.10, share["median"], 0.03, style="percent")] * bool(
        run.settings.paper
    )


def protection(run: StudyRun) -> list[Score]:
    """The tolerance is one unit in the last digit that the abstract prints."""
    from hhlib.vaccination.strategy import Strategy

    wanted = {"source": "total", "measure": "relative risk"}
    if run.settings.paper == "influenza_a":
        table = run.predict(Strategy.all_children(0.7), by="epidemic")
        ratios = [
            one(rows, group="adult contacts", **wanted)["median"]
            for _, rows in table.groupby("epidemic")
        ]
        quantity = "Adults' relative risk, all children vaccinated at 70% efficacy: {} epidemic"
        return [
            _score(run, quantity.format("lowest"), 0.91, min(ratios), 0.01, style="fine"),
            _score(run, quantity.format("highest"), 0.94, max(ratios), 0.01, style="fine"),
        ]
    if run.settings.paper == "influenza_b" and "susceptibility[vaccinated]" in run.fit.labels:
        ratio = one(run.predict(Strategy.one_child()), group="not offered", **wanted)["median"]
        efficacy = 1 - run.fit.summary().loc["susceptibility[vaccinated]", "median"]
        quantity = "Fall in risk for the housemates of a vaccinated child"
        return [
            _score(run, "Vaccine efficacy", 0.71, efficacy, 0.01, style="percent"),
            _score(run, quantity, 0.05, 1 - ratio, 0.01, style="percent"),
        ]
    return []
