"""How well a fit predicts each pattern of infection in families of typed members."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from hhlib.data.reading.counts import expand
from hhlib.data.study import Study
from hhlib.inference.result import Fit
from hhlib.models.component import PATTERN_CHECK
from hhlib.models.likelihood import Likelihood
from hhlib.support.about import About
from hhlib.support.compute import load
from hhlib.support.errors import NotApplicable
from hhlib.support.phrases import describe

#: The columns of a `pattern_check`.
PATTERN_COLUMNS = (
    "family",
    "cases",
    "infected",
    "households",
    "observed",
    "expected",
    "lower",
    "upper",
    "chance",
    "chance_without",
)
SERIES = {"observed": "Observed", "chance": "Model", "chance_without": "No transmission at home"}


def family_study(
    study: Study, types: list[str], members: np.ndarray, infected: np.ndarray
) -> tuple[Study, np.ndarray]:
    """A study with a household for each row of members[row, type], and each household's row."""
    people = expand(members, infected, np.ones(len(members)), "The families")
    rows = people.drop_duplicates("household")["row"].to_numpy()
    people["type"] = pd.Categorical.from_codes(people.pop("kind"), types)
    return replace(
        study, people=people.drop(columns="row"), counted=True, enrolled_by_case=False
    ), rows


def pattern_check(fit: Fit) -> pd.DataFrame:
    """How often each pattern of infection was seen in families, beside how often it is expected.

    A pattern is a family's make-up with the number of each type infected. Expected counts are at
    the posterior median. Households with anyone of unknown status are left out.

    Parameters
    ----------
    fit : Fit
        A fit to the final sizes of a cohort whose members have a ``type``.

    Returns
    -------
    pandas.DataFrame
        A row for every possible pattern of every make-up in the study.

        - ``family``, ``cases``: the make-up and who was infected, in words.
        - ``infected``: the number infected.
        - ``households``: how many have that make-up.
        - ``observed``, ``expected``: how many of those have the pattern.
        - ``lower``, ``upper``: the binomial 95% band for that number.
        - ``chance``, ``chance_without``: the pattern's chance given the make-up; and the same with
          no transmission at home.

    Examples
    --------
    >>> hhlib.pattern_check(family_fit).nlargest(5, "observed")
    """
    study = fit.study
    people = fit.study.people
    if not study.has("type") or study.has("immune") or fit.design.refusal(PATTERN_CHECK):
        raise NotApplicable(
            "The check of patterns needs a cohort whose members have a type, fitted by final size."
        )
    people = people[people["infected"].notna().groupby(people["household"]).transform("all")]
    if people.empty:
        raise NotApplicable(
            "The check of patterns needs households in which every status is known."
        )
    counts = people.groupby(["household", "type"], observed=True)["infected"].agg(["size", "sum"])
    counts = counts.unstack(fill_value=0).astype(int)
    types = list(counts["size"].columns)
    seen = counts.value_counts().to_dict()
    families = counts["size"].value_counts()
    rows = [
        (members, infected, homes)
        for members, homes in zip(
            families.index.to_frame().to_numpy().tolist(), families, strict=True
        )
        for infected in product(*(range(n + 1) for n in members))
    ]
    members, infected, homes = (np.array(column) for column in zip(*rows, strict=True))
    every, row_of = family_study(study, types, members, infected)
    likelihood = Likelihood(every, fit.model)
    theta = np.median(fit.thinned(), axis=0)
    at_home = [p.kind == "intensity" for p in fit.design.parameters]
    table = pd.DataFrame(
        {
            "family": [describe(dict(zip(types, row, strict=True))) for row in members],
            "cases": [describe(dict(zip(types, row, strict=True))) or "nobody" for row in infected],
            "infected": infected.sum(axis=1),
            "households": homes,
            "observed": [seen.get((*n, *ill), 0) for n, ill in zip(members, infected, strict=True)],
        }
    )
    for name, values in [("chance", theta), ("chance_without", theta - 100 * np.array(at_home))]:
        chances = np.empty(len(rows))
        for pattern, value in zip(
            likelihood.grouped.patterns, likelihood.by_pattern(values), strict=True
        ):
            chances[row_of[pattern.households]] = min(1, np.exp(value))
        table[name] = chances
    table["expected"] = homes * table["chance"]
    # Every chart imports this file, and few need scipy.stats, which is slow to import.
    binom = load("scipy.stats").binom
    table["lower"], table["upper"] = binom.ppf([[0.025], [0.975]], homes, table["chance"])
    table.attrs["least_count"] = study.least_count
    return About.from_fit(fit).attach(study.label(table))


def common_final_sizes(
    patterns: pd.DataFrame, families: int = 8, veiled: bool = True
) -> pd.DataFrame:
    """The chance of each number of cases in the commonest make-ups."""
    ordered = patterns.sort_values(
        ["households", "family", "infected"], ascending=[False, True, True]
    )
    top = ordered[ordered["family"].isin(ordered["family"].unique()[:families])]
    keys = ["family", "households", "infected"]
    if "data" in top.columns:
        keys.append("data")
    table = top.groupby(keys, sort=False)[list(SERIES)].sum().reset_index()
    least = About.of(patterns, "hhlib.pattern_check").least_count if veiled else 0
    table = table[table["households"] >= least]
    small = table["observed"].between(1, least - 1)
    table["observed"] = table["observed"].mask(small) / table["households"]
    return table.rename(columns=SERIES).melt(keys, var_name="series", value_name="share")


def divergence(patterns: pd.DataFrame) -> float:
    """The empirical Kullback–Leibler divergence (S12)."""
    seen = patterns[patterns["observed"] > 0]
    return float(np.average(np.log(seen["observed"] / seen["expected"]), weights=seen["observed"]))
