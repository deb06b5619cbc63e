"""The published results of the two Hong Kong papers, as rows of the scorecard."""

import pandas as pd

from hhlib.report.scorecard import Score
from hhlib.report.study import StudyRun
from hhlib.vaccination.trial import power
from hhlib.wording import fine_percent, one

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
_COVERED_B = dict(zip(_MEDIANS_B, [43, 47, 44, 45, 48, 50, 46], strict=True))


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


def published_table(run: StudyRun) -> tuple[pd.DataFrame, list[Score]]:
    """The paper's table of real counts, with a fit to those counts beside the paper's own."""
    from hhlib.data import datasets
    from hhlib.inference.checks import final_size_check
    from hhlib.models.covariates import Model

    published = datasets.published_final_sizes(run.settings.paper)
    if run.settings.paper == "influenza_a":
        study, by = datasets.influenza_a_final_sizes(), "epidemic"
        model = Model(community_by="epidemic", household_by=["subtype", "size_class"])
    else:
        study, by = datasets.influenza_b_final_sizes(), "arm"
        # Contacts alone say little about the randomised child, so Table 6's values are assumed:
        # a vaccinated child's ratio is 0.29, and a child's is 1 / 0.516 of the average contact's.
        assumed = {
            "susceptibility[vaccinated]": "fixed(-1.238)",
            "susceptibility[trial_child]": "fixed(0.662)",
        }
        model = Model("trial_child + vaccinated", household_by="size_class", priors=assumed)
    draws = run.settings.checks.predictive_draws
    ours = final_size_check(run.refit(model, study), by, draws=draws, seed=run.seed)
    published = published.set_axis(
        [by, "members", "infected", "observed", *published.columns[4:]], axis=1
    )
    published[by] = published[by].astype(str)
    published["inside"] = published["observed"].between(published["lower"], published["upper"])
    ours[by] = ours[by].astype(str)
    both = ours.merge(
        published, on=[by, "members", "infected", "observed"], suffixes=("", "_published")
    )
    scores = [
        Score(
            "Published counts inside the intervals of our fit to them",
            1,
            both["inside"].mean(),
            0.05,
            "The table has no ages or titres, so our model of it is simpler than the paper's.",
            "percent",
        ),
        Score(
            "Published counts outside the paper's own intervals",
            0,
            (~published["inside"]).sum(),
            0,
            "The text says that every interval covers its count; the table disagrees.",
            "whole",
            erratum=True,
        ),
    ]
    return both, scores


def recovery(run: StudyRun, table: pd.DataFrame) -> list[Score]:
    """The tolerance is two standard errors of the difference between two coverages near 95%."""
    if run.settings.paper != "influenza_b":
        return []
    rows = table[table.index.isin(list(_COVERED_B))]
    tolerance = 2 * (0.95 * 0.05 * (1 / 50 + 1 / table["studies"].iloc[0])) ** 0.5
    return [
        Score(
            f"Intervals that cover the truth: {run.fit.labels[name]}",
            _COVERED_B[name] / 50,
            row["covered"] / row["studies"],
            tolerance,
            "Coverage from few studies is noisy.",
            "percent",
            simulated=True,
        )
        for name, row in rows.iterrows()
    ]


def trial_power(run: StudyRun) -> list[Score]:
    """These need no data. The paper does not give its formula, so two points are allowed."""
    if run.settings.paper != "influenza_b":
        return []
    plain = power(0.05, 0.4, 800, 1200)
    clustered = power(0.05, 0.4, 800, 1200, cluster_size=2.5, correlation=0.29)
    why = f"The paper's assumptions give {fine_percent(plain)} even if clustering is ignored."
    return [
        Score("Power for the direct effect", 0.75, power(0.1, 0.5, 320, 480), 0.02, "", "percent"),
        Score("Power for the indirect effect", 0.77, clustered, 0.02, why, "percent"),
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
