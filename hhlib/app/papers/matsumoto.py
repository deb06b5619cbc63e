"""The published results of Endo et al. (2019), as rows of the scorecard.

`scoring` calls these for the results of the family notebooks.
"""

import numpy as np
import pandas as pd

from hhlib.analysis.checks import kl_divergence
from hhlib.app.papers import Score
from hhlib.inference.result import Fit
from hhlib.support.showing import is_simulated

# Table S1, then Tables S3 to S5 and the text.
_WBIC = dict(
    zip(
        map(str, range(1, 25)),
        [
            *(33269.16, 33054.70, 33259.36, 32731.10, 33243.32, 32277.92),
            *(31215.16, 31151.08, 31205.44, 31150.78, 31186.64, 31134.20),
            *(33267.72, 33061.14, 33256.72, 32752.26, 33241.46, 32182.18),
            *(31223.68, 31167.16, 31212.52, 31168.08, 31194.82, 31151.98),
        ],
        strict=True,
    )
)
_WBIC |= {"12a": 31119.78, "12a-printed": 31119.78, "12b": 31134.72, "12c": 31116.88}
_WBIC["12c-size"] = _WBIC["12c"] + 8.8
#: The authors' posterior for model 12c: median and 95% interval, with ε as a hazard.
POSTERIOR = {
    "community_probability[student]": (0.197, 0.188, 0.207),
    "community_probability[sibling]": (0.161, 0.153, 0.169),
    "community_probability[father]": (0.0345, 0.030, 0.039),
    "community_probability[mother]": (0.038, 0.033, 0.043),
    "community_probability[other]": (0.0136, 0.010, 0.018),
    "contact[child-child]": (1.04, 0.88, 1.23),
    "contact[mother-child]": (1.16, 1.00, 1.32),
    "contact[other-other]": (1.97, 1.10, 3.24),
    "contact[across generations]": (0.43, 0.35, 0.52),
    "gamma": (0.51, 0.32, 0.69),
}


def _for(simulated: bool, scores: list[Score]) -> list[Score]:
    for score in scores:
        if simulated:
            score.simulated = True
            score.why = "These are not the paper's data."
    return scores


def selection(paper: str, table: pd.DataFrame) -> list[Score]:
    """The tolerance is 5, the difference that the paper calls strong support."""
    scores = []
    for name, row in table[table.index.isin(list(_WBIC))].iterrows():
        why = "The paper gives no Monte Carlo error for its own value."
        if name in ("4", "6", "16", "18"):
            why = "Our chains mix well here. The mode is on the boundary, where short ones may not."
        if name == "12a-printed":
            why = "The matrix printed in (S2) is not the one that gives Table S3; model 12a is."
        score = Score(f"WBIC of model {name}", _WBIC[name], row["wbic"], 5, why, "tenths")
        score.erratum = name == "12a-printed"
        scores.append(score)
    numbered = table["wbic"][table.index.str.isdigit()]
    if len(numbered) == 24:
        scores.append(Score("Best of models 1 to 24", 12, int(numbered.idxmin()), 0, style="whole"))
    if {"12", "12c"} <= set(table.index):
        gain = table["wbic"]["12c"] - table["wbic"]["12"]
        scores.append(Score("WBIC of model 12c less that of 12", -17.32, gain, 5, style="tenths"))
    if "12c-size" in table.index:
        gamma = table["medians"]["12c-size"]["gamma"]
        scores.append(Score("γ when scaling by household size", 0.52, gamma, 0.04, style="fine"))
    return _for(is_simulated(table), scores)


def estimates(paper: str, fit: Fit) -> list[Score]:
    """The tolerance, a tenth of the published interval, covers rounding and Monte Carlo error."""
    ours = fit.summary()["median"]
    scores = []
    for name, (median, lower, upper) in POSTERIOR.items():
        if name in ours.index:
            hazard = name.startswith("community")
            label = fit.labels[name].replace("Risk", "Hazard")
            value = -np.log1p(-ours[name]) if hazard else ours[name]
            scores.append(Score(label, median, value, (upper - lower) / 10))
    return _for(
        fit.study.simulated, [*scores, Score("Transmissibility β", 0.202, ours["beta"], 0.01)]
    )


def sensitivity(paper: str, table: pd.DataFrame) -> list[Score]:
    gamma = table["median"][table["name"] == "gamma"]
    if gamma.empty:
        return []
    furthest = gamma[(gamma - 0.5).abs().idxmax()]
    why = "The paper gives 0.50 ± 0.02; our fits to the public file move γ further."
    return _for(
        is_simulated(table),
        [Score("γ furthest from 0.5 in analyses (i) and (ii)", 0.5, furthest, 0.02, why, "fine")],
    )


def goodness_of_fit(paper: str, patterns: pd.DataFrame) -> list[Score]:
    homes = patterns.drop_duplicates("family")["households"]
    share = homes.head(8).sum() / homes.sum()
    return _for(
        is_simulated(patterns),
        [
            Score(
                "Kullback–Leibler divergence", 0.05, kl_divergence(patterns), 0.005, style="fine"
            ),
            Score(
                "Households in the eight commonest make-ups", 0.84, share, 0.005, style="percent"
            ),
        ],
    )
