"""The published results of Hart et al. (2022), as rows of the scorecard.

`scoring` calls these for the results of the notebook on the generation time.
"""

import numpy as np

from hhlib.app.papers import Score
from hhlib.data.study import Study
from hhlib.inference.result import Fit
from hhlib.models.patterns import flag

_WHOLE_DAYS = (
    "We work in whole days and cut the generation time off, by default at 40 days, which the paper "
    "does not. A later cut-off closes part of the gap."
)
#: The paper's model in which infectiousness does not depend on onset: a label, the posterior mean
#: and the 95% interval. λ and the share are from the authors' stored draws.
POSTERIOR = {
    "generation_time_mean": ("Mean generation time", 4.2, 3.3, 5.3),
    "generation_time_sd": ("SD of the generation time", 4.9, 3.0, 8.3),
    "household_probability": ("Hazard at home, λ", 1.68, 1.44, 1.93),
    "presymptomatic_share": ("Share of transmission before onset", 0.72, 0.63, 0.80),
}


def _for(study: Study, scores: list[Score]) -> list[Score]:
    if study.simulated:
        for score in scores:
            score.simulated = True
            score.why = "These are not the paper's data."
    return scores


def cohort(paper: str, study: Study) -> list[Score]:
    known = (~flag(study.people, "immune")).sum()
    scores = [
        Score("Households", 167, study.households, 0, style="whole"),
        Score("People of known status", 557, known, 0, style="whole"),
    ]
    return _for(study, scores)


def estimates(paper: str, fit: Fit) -> list[Score]:
    """The tolerance is a tenth of the published interval, as for the Matsumoto study."""
    posterior = fit.draws()
    scores = []
    for name, (label, mean, lower, upper) in POSTERIOR.items():
        if name not in posterior.columns:
            continue
        draws = posterior[name].to_numpy()
        if name == "household_probability":
            draws = -np.log1p(-draws)
        why = _WHOLE_DAYS if name.startswith("generation_time") else ""
        style = "percent" if name == "presymptomatic_share" else "number"
        tolerance = (upper - lower) / 10
        for what, published, ours in [
            ("posterior mean", mean, draws.mean()),
            ("lower 95% limit", lower, np.quantile(draws, 0.025)),
            ("upper 95% limit", upper, np.quantile(draws, 0.975)),
        ]:
            scores.append(Score(f"{label}: {what}", published, ours, tolerance, why, style))
    return _for(fit.study, scores)
