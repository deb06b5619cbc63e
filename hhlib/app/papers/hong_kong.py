"""The published results of the two Hong Kong papers, as rows of the scorecard.

`scoring` calls these for the results of the study notebooks.
"""

import math
from typing import Any

import pandas as pd

from hhlib import datasets
from hhlib.analysis.checks import final_size_check
from hhlib.app.papers import Score
from hhlib.data.study import Study
from hhlib.datasets.standins import TRUTH_B
from hhlib.inference.fitting import fit as fit_model
from hhlib.inference.result import Fit
from hhlib.models.covariates import Model
from hhlib.support.frames import one
from hhlib.support.wording import fine_percent
from hhlib.vaccination.strategy import Strategy
from hhlib.vaccination.trial import power

_OTHER_DATA = (
    "The public files are not quite the paper's data, and have three age groups, not five."
)
_CHANCE = "One simulated study scatters around the values that it was drawn from."
_INFECTIONS_A = [695, 257, 246, 344, 91, 101]  # Table S1
# Table 6; its hazards become probabilities here.
_MEDIANS_B = {
    **{
        name: round(-math.expm1(-TRUTH_B[key]), 4)
        for name, key in [
            ("community_probability", "community"),
            ("household_probability[1-3]", "small"),
            ("household_probability[4+]", "large"),
        ]
    },
    "susceptibility[adult]": TRUTH_B["adult"],
    "susceptibility[titre_level=20-40]": TRUTH_B["20-40"],
    "susceptibility[titre_level=80+]": TRUTH_B["80+"],
    "susceptibility[vaccinated]": TRUTH_B["vaccinated"],
}
_COVERED_B = dict(zip(_MEDIANS_B, [43, 47, 44, 45, 48, 50, 46], strict=True))


def _score(
    study: Study, quantity: str, *values: float, style: str = "number", why: str = ""
) -> Score:
    published, ours, tolerance = values
    why = _CHANCE if study.simulated else why or _OTHER_DATA
    return Score(quantity, published, ours, tolerance, why, style, study.simulated)


def _half_width(row: pd.Series) -> float:
    return (row["upper"] - row["lower"]) / 2


def cohort(paper: str, study: Study) -> list[Score]:
    if paper != "influenza_a":
        return []
    counts = study.people.groupby("epidemic")["infected"].sum()
    why = "The public file does not give the paper's count by the four-fold rule."
    return [
        _score(
            study, f"Infections in epidemic {epidemic}", published, count, 0, style="whole", why=why
        )
        for (epidemic, count), published in zip(counts.items(), _INFECTIONS_A, strict=True)
    ]


def estimates(paper: str, fit: Fit) -> list[Score]:
    """The paper prints no intervals here, so the tolerance is half the width of our own."""
    if paper != "influenza_b":
        return []
    summary = fit.summary()
    return [
        _score(
            fit.study, fit.labels[name], published, row["median"], _half_width(row), style="fine"
        )
        for name, published in _MEDIANS_B.items()
        if name in summary.index
        for row in [summary.loc[name]]
    ]


def published_counts(
    paper: str, *, predictive_draws: int = 1000, seed: int = 1, **sampling: Any
) -> pd.DataFrame:
    """The paper's table of real counts, with a fit to those counts beside the paper's own.

    The influenza B table leaves out the randomised child, whose susceptibility is held at the
    paper's estimates.

    Parameters
    ----------
    paper : {"influenza_a", "influenza_b"}
        Tsang et al. (2022), or Tsang et al. (2019).
    predictive_draws : int
        How many studies to simulate for the expected counts.
    seed : int
        The same seed gives the same result.
    **sampling
        Keywords for ``hhlib.fit``, such as ``draws`` and ``chains``.

    Returns
    -------
    pandas.DataFrame
        The table of ``hhlib.final_size_check``, by ``epidemic`` or ``arm``. The paper's values are
        beside ours, as ``expected_published``, ``lower_published``, ``upper_published`` and
        ``inside_published``.

    Examples
    --------
    >>> counts = hhlib.papers.published_counts("influenza_b", predictive_draws=200, draws=200)
    >>> hhlib.findings.final_sizes(counts)
    """

    published = datasets.published_final_sizes(paper)
    flat = {"community": "uniform(0, 10)", "household": "uniform(0, 10)"}
    if paper == "influenza_a":
        study = datasets.influenza_a_final_sizes()
        by = "epidemic"
        model = Model(community_by="epidemic", household_by=["subtype", "size_class"], priors=flat)
    else:
        study = datasets.influenza_b_final_sizes()
        by = "arm"
        # Contacts alone say little about the randomised child, so Table 6's values are assumed:
        # a vaccinated child's ratio is 0.29, and a child's is 1 / 0.516 of the average contact's.
        assumed = {
            "susceptibility[vaccinated]": "fixed(-1.238)",
            "susceptibility[trial_child]": "fixed(0.662)",
        }
        model = Model("trial_child + vaccinated", household_by="size_class", priors=flat | assumed)
    fit = fit_model(study, model, seed=seed, check=False, **sampling)
    ours = final_size_check(fit, by, draws=predictive_draws, seed=seed)
    published = published.set_axis(
        [by, "members", "infected", "observed", *published.columns[4:]], axis=1
    )
    published[by] = published[by].astype(str)
    published["inside"] = published["observed"].between(published["lower"], published["upper"])
    ours[by] = ours[by].astype(str)
    both = ours.merge(
        published, on=[by, "members", "infected", "observed"], suffixes=("", "_published")
    )
    both.attrs = ours.attrs | {"outside": int((~published["inside"]).sum())}
    return both


def counts(paper: str, both: pd.DataFrame) -> list[Score]:
    return [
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
            both.attrs["outside"],
            0,
            "The text says that every interval covers its count; the table disagrees.",
            "whole",
            erratum=True,
        ),
    ]


def recovery(paper: str, table: pd.DataFrame) -> list[Score]:
    """The tolerance is two standard errors of the difference between two coverages near 95%."""
    if paper != "influenza_b":
        return []
    rows = table[table.index.isin(list(_COVERED_B))]
    tolerance = 2 * (0.95 * 0.05 * (1 / 50 + 1 / table["studies"].iloc[0])) ** 0.5
    return [
        Score(
            f"Intervals that cover the truth: {table.loc[name, 'label']}",
            _COVERED_B[name] / 50,
            row["covered"] / row["studies"],
            tolerance,
            "Coverage from few studies is noisy.",
            "percent",
            simulated=True,
        )
        for name, row in rows.iterrows()
    ]


def trial_power(paper: str) -> list[Score]:
    """These need no data. The paper does not give its formula, so two points are allowed."""
    if paper != "influenza_b":
        return []
    plain = power(0.05, 0.4, 800, 1200)
    clustered = power(0.05, 0.4, 800, 1200, cluster_size=2.5, correlation=0.29)
    why = f"The paper's assumptions give {fine_percent(plain)} even if clustering is ignored."
    return [
        Score("Power for the direct effect", 0.75, power(0.1, 0.5, 320, 480), 0.02, "", "percent"),
        Score("Power for the indirect effect", 0.77, clustered, 0.02, why, "percent"),
    ]


def household_share(paper: str, fit: Fit, draws: int = 1000) -> list[Score]:
    """Both abstracts say 10%. The tolerance is the 2022 paper's own interval, 7% to 13%."""
    quantity = "Share of infections acquired at home"
    share = one(fit.household_share(draws=draws), group="everyone")
    return [_score(fit.study, quantity, 0.10, share["median"], 0.03, style="percent")]


def protection(paper: str, fit: Fit, draws: int = 1000) -> list[Score]:
    """The tolerance is one unit in the last digit that the abstract prints."""

    wanted = {"source": "total", "measure": "relative risk"}
    if paper == "influenza_a":
        # The paper's vaccine leaves infectiousness as it is, whatever the fit estimates.
        children = Strategy.all_children(0.7, infectiousness_efficacy=0.0)
        table = fit.predict(children, by="epidemic", draws=draws)
        ratios = [
            one(rows, group="adult contacts", **wanted)["median"]
            for _, rows in table.groupby("epidemic")
        ]
        quantity = "Adults' relative risk, all children vaccinated at 70% efficacy: {} epidemic"
        return [
            _score(fit.study, quantity.format("lowest"), 0.91, min(ratios), 0.01, style="fine"),
            _score(fit.study, quantity.format("highest"), 0.94, max(ratios), 0.01, style="fine"),
        ]
    if paper == "influenza_b" and "susceptibility[vaccinated]" in fit.labels:
        ratio = one(fit.predict(Strategy.one_child(), draws=draws), group="not offered", **wanted)[
            "median"
        ]
        efficacy = 1 - fit.summary().loc["susceptibility[vaccinated]", "median"]
        quantity = "Fall in risk for the housemates of a vaccinated child"
        return [
            _score(fit.study, "Vaccine efficacy", 0.71, efficacy, 0.01, style="percent"),
            _score(fit.study, quantity, 0.05, 1 - ratio, 0.01, style="percent"),
        ]
    return []
