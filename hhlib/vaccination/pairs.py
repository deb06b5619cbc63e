"""The chance of infection from one source, averaged over the study's own people.

A pair is a member who is at risk, and any housemate as the case. Each has its own hazard h, and so
the probability 1 − exp(−h); or 1 − (1 + κh)^(−1/κ), where infectiousness has the variance κ.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hhlib.models.hazards import hazards_by_draw
from hhlib.models.patterns import flag, outcomes_to_redraw
from hhlib.models.profiles import Profiles

if TYPE_CHECKING:
    from hhlib.inference.result import Fit

#: Hazards times draws that are held at once, and that are worked out in all.
_AT_ONCE, _IN_ALL = 4_000_000, 200_000_000


def _members(fit: "Fit") -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each profile that each person may have, with its chance; and those profiles."""
    people = fit.study.people
    design = fit.design
    home = pd.factorize(people["household"])[0]
    table = design.columns(people)
    profiles = Profiles(table, home, design.strata_columns, [], outcomes_to_redraw(people, table))
    options = [
        (number, chance, complete)
        for number, profile in enumerate(profiles.profiles)
        for chance, complete in profiles.options(profile)
    ]
    choices = pd.DataFrame(options, columns=["profile", "chance", "complete"])
    rows = profiles.table(choices.pop("complete").tolist())
    choices["row"] = np.arange(len(choices))
    # As a source, a profile is known by the first that has the same infectivity.
    columns = design.source_columns
    alike = rows.groupby(columns, observed=True).ngroup() if columns else np.zeros(len(rows))
    choices["source"] = choices.groupby(alike)["row"].transform("first")
    persons = pd.DataFrame({"home": home, "profile": profiles.of_person}).reset_index(
        names="person"
    )
    persons["at_risk"] = ~flag(people, "index_case")
    return persons[~flag(people, "immune")].merge(choices, on="profile"), rows


def _weights(members: pd.DataFrame, levels: np.ndarray, at_home: bool) -> pd.DataFrame:
    """The number of pairs, or of people, with each `level`, receiver's `row` and `source`."""
    members = members.assign(level=levels[members["person"]])
    receivers = members[members["at_risk"] & (members["level"] >= 0)]
    if not at_home:
        found = receivers.assign(source=-1, weight=receivers["chance"])
        return found.groupby(["level", "row", "source"], as_index=False)["weight"].sum()
    in_home = members.groupby(["home", "source"], as_index=False)["chance"].sum()
    oneself = members.groupby(["person", "source"], as_index=False)["chance"].sum()
    pairs = receivers[["person", "home", "level", "row", "chance"]]
    pairs = pairs.merge(in_home.rename(columns={"chance": "housemates"}), on="home")
    pairs = pairs.merge(oneself.rename(columns={"chance": "own"}), "left", ["person", "source"])
    pairs["weight"] = pairs["chance"] * (pairs["housemates"] - pairs["own"].fillna(0))
    pairs = pairs[pairs["weight"] > 1e-12]
    return pairs.groupby(["level", "row", "source"], as_index=False)["weight"].sum()


def mean_probability(fit: "Fit", levels: np.ndarray, at_home: bool = True) -> np.ndarray:
    """Probability[level, draw] from one housemate, or from the community. It is NaN for nobody.

    `levels` numbers each person's group, from 0, and is negative for those in none.
    """
    members, rows = _members(fit)
    pairs = _weights(members, levels, at_home)
    if pairs.empty:
        return np.full((levels.max() + 1, 1), np.nan)
    design = fit.design
    mapping, slot = design.hazard_map(rows, pairs["row"].to_numpy(), pairs["source"].to_numpy())
    weights = np.zeros((levels.max() + 1, len(mapping.offset)))
    np.add.at(weights, (pairs["level"], slot[2:]), pairs["weight"])
    theta = fit.thinned(max(200, _IN_ALL // len(mapping.offset)))
    pieces = -(-len(theta) * len(mapping.offset) // _AT_ONCE)
    sums = []
    for part in np.array_split(theta, min(pieces, len(theta))):
        hazards = hazards_by_draw(mapping, np.ascontiguousarray(part))[2:]
        if at_home:
            variance = design.variance(part).clip(1e-12)
            risks = -np.expm1(-np.log1p(variance * hazards) / variance)
        else:
            factors = zip(design.exposures(part).T, design.nodes[1], strict=True)
            risks = sum(-np.expm1(-hazards * factor) * weight for factor, weight in factors)
        sums.append(weights[:, 2:] @ risks)
    with np.errstate(invalid="ignore"):
        return np.hstack(sums) / weights.sum(axis=1, keepdims=True)
