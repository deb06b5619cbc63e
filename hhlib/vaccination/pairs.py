"""The chance of infection from one source, averaged over the study's own people.

A pair is a member who is at risk, and any housemate as the case. Each has its own hazard h, and so
the probability 1 − exp(−h); or 1 − (1 + κh)^(−1/κ), where infectiousness has the variance κ. A
person with a missing covariate counts as each profile of covariates that they may have, by its
chance.
"""

from math import ceil
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hhlib.kernels.members import COMMUNITY
from hhlib.kernels.variation.pools import pair_hazard
from hhlib.models.hazards import hazards_by_draw
from hhlib.models.patterns import Profiles, flag, outcomes_to_redraw

if TYPE_CHECKING:
    from hhlib.inference.result import Fit

#: Hazards times draws that are held at once, and that are worked out in all.
_AT_ONCE, _IN_ALL = 4_000_000, 200_000_000
#: Hazards 0 and ∞ come first, and belong to no pair.
_CONSTANTS = 2


def mean_probability(fit: "Fit", levels: np.ndarray, at_home: bool = True) -> np.ndarray:
    """Probability[level, draw] from one housemate, or from the community. It is NaN for nobody.

    `levels` numbers each person's group, from 0, and is negative for those in none.
    """
    design = fit.design
    members, covariates = _members(fit)
    members["level"] = levels[members["person"]]
    receivers = members[members["at_risk"] & (members["level"] >= 0)]
    pairs = _with_housemates(receivers, members) if at_home else _with_community(receivers)
    pairs = pairs.groupby(["level", "receiver", "source"], as_index=False)[["weight"]].sum()
    if pairs.empty:
        return np.full((levels.max() + 1, 1), np.nan)

    mapping, hazard_of_pair = design.hazard_map(
        covariates, pairs["receiver"].to_numpy(), pairs["source"].to_numpy()
    )
    distinct = len(mapping.offset)
    pairs_by_hazard = np.zeros((levels.max() + 1, distinct))
    np.add.at(pairs_by_hazard, (pairs["level"], hazard_of_pair[_CONSTANTS:]), pairs["weight"])
    pairs_by_hazard = pairs_by_hazard[:, _CONSTANTS:]

    theta = fit.thinned(max(200, _IN_ALL // distinct))
    batches = min(ceil(len(theta) * distinct / _AT_ONCE), len(theta))
    infections = []
    for draws in np.array_split(theta, batches):
        hazards = hazards_by_draw(mapping, np.ascontiguousarray(draws))[_CONSTANTS:]
        if at_home:
            risks = -np.expm1(-pair_hazard(hazards, design.variance(draws)))
        else:
            _, chances = design.nodes
            exposures = zip(design.exposures(draws).T, chances, strict=True)
            risks = sum(-np.expm1(-hazards * exposure) * chance for exposure, chance in exposures)
        infections.append(pairs_by_hazard @ risks)
    with np.errstate(invalid="ignore"):
        return np.hstack(infections) / pairs_by_hazard.sum(axis=1, keepdims=True)


def _members(fit: "Fit") -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each profile that each person may have, with its chance; and those profiles.

    The columns `receiver` and `source` of the first table are rows of the second.
    """
    people = fit.study.people
    design = fit.design
    home, _ = pd.factorize(people["household"])
    table = design.columns(people)
    profiles = Profiles(table, home, design.strata_columns, [], outcomes_to_redraw(people, table))
    completions = pd.DataFrame(
        [
            (number, chance, complete)
            for number, profile in enumerate(profiles.profiles)
            for chance, complete in profiles.options(profile)
        ],
        columns=["profile", "chance", "complete"],
    )
    covariates = profiles.table(completions.pop("complete").tolist())
    completions["receiver"] = np.arange(len(completions))
    # As a source, a profile is known by the first that has the same infectivity.
    if design.source_columns:
        infectivity = covariates.groupby(design.source_columns, observed=True).ngroup()
        completions["source"] = completions.groupby(infectivity)["receiver"].transform("first")
    else:
        completions["source"] = 0
    persons = pd.DataFrame(
        {
            "person": np.arange(len(people)),
            "home": home,
            "profile": profiles.of_person,
            "at_risk": ~flag(people, "index_case"),
        }
    )
    return persons[~flag(people, "immune")].merge(completions, on="profile"), covariates


def _with_community(receivers: pd.DataFrame) -> pd.DataFrame:
    return receivers.assign(source=COMMUNITY, weight=receivers["chance"])


def _with_housemates(receivers: pd.DataFrame, members: pd.DataFrame) -> pd.DataFrame:
    """A row for each receiver and each kind of source in their home. `weight` counts the pairs."""
    in_home = members.groupby(["home", "source"], as_index=False).agg(in_home=("chance", "sum"))
    oneself = members.groupby(["person", "source"], as_index=False).agg(oneself=("chance", "sum"))
    pairs = receivers.drop(columns="source").merge(in_home, on="home")
    pairs = pairs.merge(oneself, how="left", on=["person", "source"])
    housemates = pairs["in_home"] - pairs["oneself"].fillna(0)
    pairs["weight"] = pairs["chance"] * housemates
    return pairs[pairs["weight"] > 1e-12]
