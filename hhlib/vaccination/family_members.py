"""One family, member by member, under a contact-model fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hhlib.inference.result import Fit
from hhlib.kernels.final_size.lattice import outcome_probabilities
from hhlib.kernels.members import Home, check_work, edge_chances
from hhlib.kernels.variation import risks as varied
from hhlib.kernels.variation.pools import mean_hazard, pair_hazard
from hhlib.models.contacts import GAMMA
from hhlib.support.errors import InputError
from hhlib.vaccination.families import member_hazards
from hhlib.vaccination.prediction import INTERVAL, intervals


class Member(NamedTuple):
    type: str
    vaccinated: bool = False
    first_case: bool = False


def family_table(family: Sequence[Member]) -> pd.DataFrame:
    return pd.DataFrame({"household": "1", "type": [m.type for m in family], "size": len(family)})


def family_hazards(fit: Fit, family: Sequence[Member], theta: np.ndarray) -> np.ndarray:
    return member_hazards(fit.design, family_table(family), theta)


def grown(family: Sequence[Member], watched: int, extra: str, largest: int) -> list[Member]:
    """The members in the order in which a family grows: the watched one, any first case, the rest.

    Members of type `extra` then bring it to the size `largest`.
    """
    order = sorted(range(len(family)), key=lambda k: (k != watched, not family[k].first_case))
    return [*(family[k] for k in order), *[Member(extra)] * (largest - len(family))]


class Variation(NamedTuple):
    """The variance of cases' infectiousness at each draw: as fitted, and as it is to be."""

    fitted: np.ndarray
    wanted: np.ndarray

    @classmethod
    def of(cls, fit: Fit, theta: np.ndarray, dispersion: float | None) -> "Variation":
        """With no `dispersion`, it stays as fitted."""
        fitted = fit.design.variance(theta)
        return cls(fitted, fitted if dispersion is None else np.full(len(theta), 1 / dispersion))


def solve(
    family: Sequence[Member], hazards: np.ndarray, efficacy: float, variation: Variation
) -> tuple[np.ndarray, np.ndarray]:
    """Risk[member, draw] and chance[number infected, draw].

    Under another variation, each pair keeps the risk that was fitted, on average over cases.
    """
    kinds = list(dict.fromkeys(family))
    first = np.array([family.index(kind) for kind in kinds])
    counts = np.array([family.count(kind) for kind in kinds])
    check_work(counts.tolist(), "This family")
    hazards = hazards[np.ix_(first, np.append(0, first + 1))]
    if not np.array_equal(*variation):
        hazards[:, 1:] = mean_hazard(
            pair_hazard(hazards[:, 1:], variation.fitted), variation.wanted
        )
    hazards *= np.array([1 - efficacy * kind.vaccinated for kind in kinds])[:, None, None]
    hazards[[kind.first_case for kind in kinds], 0] = np.inf
    numbers = 1 + np.arange(hazards[..., 0].size).reshape(len(kinds), -1)
    # The hazard numbered 0 is always that of never.
    numbered = np.vstack([np.zeros(hazards.shape[2]), hazards.reshape(numbers.size, -1)])
    if variation.wanted.any():
        chances = varied.definite_outcomes(
            counts, numbers, varied.Lanes.of(numbered, variation.wanted)
        )
    else:
        home = Home(counts, np.arange(len(kinds) + 1), np.ones(len(kinds)), numbers)
        chances = outcome_probabilities(home, counts, *edge_chances(numbered))
    infected = np.indices(counts[::-1] + 1).reshape(len(kinds), -1)[::-1]
    risks = infected @ chances / counts[:, None]
    sizes = (infected.sum(axis=0) == np.arange(len(family) + 1)[:, None]) @ chances
    return risks[[kinds.index(member) for member in family]], sizes


def outlook(
    fit: Fit,
    family: Sequence[Member],
    efficacy: float,
    draws: int = 1000,
    dispersion: float | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each member's risk, and the chance of each number infected."""
    if fit.design.closed and not any(member.first_case for member in family):
        raise InputError("This fit has no risk from outside. Choose who brings the infection home.")
    theta = fit.thinned(draws)
    variation = Variation.of(fit, theta, dispersion)
    risks, sizes = solve(family, family_hazards(fit, family, theta), efficacy, variation)
    by_size = pd.DataFrame(intervals(sizes), columns=INTERVAL).rename_axis("infected").reset_index()
    return pd.DataFrame(intervals(risks), columns=INTERVAL), by_size


def risk_by_size(
    fit: Fit,
    family: Sequence[Member],
    watched: int,
    extra: str,
    efficacy: float,
    largest: int,
    dispersion: float | None = None,
) -> pd.DataFrame:
    """One member's risk at the posterior median, as the family shrinks or gains type `extra`.

    There is a curve for γ = 0, for γ = 1 and for the fitted γ. Hazards are scaled to agree with
    the fitted ones in the family as it is given.
    """
    theta = np.tile(np.median(fit.thinned(), axis=0), (3, 1))
    gamma = fit.design.position[GAMMA]
    names = ["Density dependent", "Frequency dependent", f"As fitted (γ = {theta[0, gamma]:.2f})"]
    theta[:2, gamma] = 0, 1
    everyone = grown(family, watched, extra, largest)
    given = family_hazards(fit, everyone[: len(family)], theta)[:, 1:].sum(axis=1)
    anchor = given[:, 2:] / np.maximum(given, 1e-300)
    anchor = np.vstack([anchor, np.tile(anchor.mean(axis=0), (largest - len(family), 1))])
    rows = []
    variation = Variation.of(fit, theta, dispersion)
    for size in range(2, largest + 1):
        hazards = family_hazards(fit, everyone[:size], theta)
        hazards[:, 1:] *= anchor[:size, None]
        risks = solve(everyone[:size], hazards, efficacy, variation)[0][0]
        rows += [(size, name, risk) for name, risk in zip(names, risks, strict=True)]
    return pd.DataFrame(rows, columns=["size", "scaling", "risk"])
