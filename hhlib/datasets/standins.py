"""Simulated studies with the shape of the published ones, for use with no download."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.reading.measures import LEVELS, titre_levels
from hhlib.data.reading.read import read_study
from hhlib.data.reading.survey import KINDS
from hhlib.data.study import Study, size_classes

# Simulated line lists with the shape of the Hong Kong studies, for use with no download.


AGE_GROUPS = ["child", "adult", "older adult"]
#: Tsang et al. (2019), Table 6: hazards, then hazard ratios.
TRUTH_B = {"community": 0.13, "small": 0.20, "large": 0.07}
TRUTH_B |= {"adult": 0.39, "20-40": 0.48, "80+": 0.42, "vaccinated": 0.29}
# The maximum-likelihood estimates from the real influenza A files, H1N1 then H3N2.
_COMMUNITY_A = np.array([0.364, 0.157, 0.397, 0.488, 0.224, 0.161])
_HOUSEHOLD_A = np.array([[0.189, 0.184], [0.165, 0.096]])
_AGE_A = np.array([[1, 0.337, 0.270], [1, 0.588, 0.594]])
_TITRE_A = np.array([0.575, 0.741])
# Tsang et al. (2022), Table S1: shares with a titre of 2–3 doublings, and of 4 or more.
_RAISED_A = np.array(
    [[0, 0.122, 0.164, 0.119, 0.311, 0.285], [0, 0.32, 0.219, 0.259, 0.151, 0.221]]
)


def spread(
    home: np.ndarray,
    kind: np.ndarray,
    community: np.ndarray,
    from_kind: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Who is infected: each falls once their total hazard passes an exponential threshold.

    `from_kind[k, t]` is the hazard onto person k from an infected housemate of kind t.
    """
    threshold = rng.exponential(size=len(home))
    infected = np.zeros(len(home), dtype=bool)
    while True:
        cases = np.zeros((home.max() + 1, from_kind.shape[1]))
        np.add.at(cases, (home[infected], kind[infected]), 1)
        fallen = infected | (community + (from_kind * cases[home]).sum(axis=1) > threshold)
        if (fallen == infected).all():
            return infected
        infected = fallen


def subtypes(epidemic: Any) -> pd.Categorical:
    return pd.Categorical.from_codes((np.asarray(epidemic) + 1) % 2, ["H1N1", "H3N2"])


def label_influenza_a(people: pd.DataFrame) -> pd.DataFrame:
    """Name the codes of epidemic and age group, and add the columns that follow from them."""
    age = people["age_group"]
    people.insert(3, "size_class", pd.Categorical(size_classes(people["size"])))
    return people.assign(
        subtype=subtypes(people["epidemic"]),
        epidemic=pd.Categorical(people["epidemic"].astype(str)),
        age_group=pd.Categorical.from_codes(age, AGE_GROUPS),
        adult=(age > 0).astype("boolean").mask(age < 0),
    )


def _members(homes: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """A row for each person, their household's number, and their place in it."""
    homes = homes.loc[homes.index.repeat(homes["households"])].reset_index(drop=True)
    people = homes.loc[homes.index.repeat(homes["size"])]
    place = people.groupby(level=0).cumcount().to_numpy()
    return people.reset_index(drop=True), people.index.to_numpy(), place


def _outcomes(
    home: np.ndarray, community: Any, housemate: Any, unknown: float, rng: np.random.Generator
) -> pd.arrays.BooleanArray:
    infected = spread(home, np.zeros_like(home), community, housemate[:, None], rng)
    return pd.arrays.BooleanArray(infected, rng.random(len(home)) < unknown)


def influenza_a(final_sizes: pd.DataFrame) -> Study:
    rng = np.random.default_rng(2022)
    rows, home, place = _members(final_sizes)
    epidemic = rows["epidemic"].to_numpy() - 1
    size = rows["size"].to_numpy()
    grown = (place == 1) | ((place > 1) & (rng.random(len(home)) < 0.7))
    age = grown * (1 + (rng.random(len(home)) < 0.22))
    chance = rng.random(len(home))
    (middle, high) = _RAISED_A[:, epidemic]
    band = np.select([chance < high, chance < high + middle], [4, 2])
    titre = band + (rng.random(len(home)) < np.where(band, 0.5, 0.15))
    subtype = epidemic % 2
    susceptibility = _AGE_A[subtype, age] * _TITRE_A[subtype] ** titre
    community = _COMMUNITY_A[epidemic]
    housemate = _HOUSEHOLD_A[subtype, (size >= 4).astype(int)]
    columns = {
        "household": (home + 1).astype(str),
        "infected": _outcomes(
            home, community * susceptibility, housemate * susceptibility, 0.05, rng
        ),
        "size": size,
        "epidemic": epidemic + 1,
        "age_group": age,
        "titre": titre.astype(float),
        "titre_level": titre_levels(titre),
    }
    note = (
        "These are simulated infections, standing in for the real line list. To use the real one, "
        "run `hhlib data download`, or set HHLIB_DATA to a folder that holds it. Household sizes "
        "follow Table S2 of Tsang et al. (2022), titres follow its Table S1, and the hazards are "
        "estimates from the real files. One status in twenty is hidden."
    )
    people = label_influenza_a(pd.DataFrame(columns))
    return Study(people, "Influenza A in Hong Kong", simulated=True, notes=(note,))


def influenza_b(final_sizes: pd.DataFrame) -> Study:
    rng = np.random.default_rng(2019)
    truth = TRUTH_B
    rows, home, place = _members(final_sizes.assign(size=final_sizes["contacts"] + 1))
    size = rows["size"].to_numpy()
    trial_child = place == 0
    # Every home has an adult, and 20.6% of all contacts are children.
    children = 0.206 * (place > 0).sum() / (place > 1).sum()
    adult = (place == 1) | ((place > 1) & (rng.random(len(home)) >= children))
    level = rng.choice(3, len(home), p=[0.8, 0.1, 0.1])
    vaccinated = trial_child & (rows["arm"] == "vaccine").to_numpy()
    by_titre = np.array([1, truth["20-40"], truth["80+"]])[level]
    susceptibility = truth["adult"] ** adult * by_titre * truth["vaccinated"] ** vaccinated
    housemate = np.where(size < 4, truth["small"], truth["large"]) * susceptibility
    columns = {
        "household": (home + 1).astype(str),
        "infected": _outcomes(home, truth["community"] * susceptibility, housemate, 0.1, rng),
        "size": size,
        "size_class": pd.Categorical(size_classes(size)),
        "arm": pd.Categorical(rows["arm"]),
        "trial_child": trial_child,
        "adult": pd.array(adult, dtype="boolean"),
        "vaccinated": pd.array(vaccinated, dtype="boolean"),
        "titre_level": pd.Categorical.from_codes(
            np.where(rng.random(len(home)) < 0.01, -1, level), LEVELS, ordered=True
        ),
    }
    note = (
        "These are simulated infections: the line list of Tsang et al. (2019) is not public, so "
        "there is no real one to download. Hazards follow its Table 6, household sizes and arms "
        "its Table 5, and the share of children its Table 1. Titres are assumed to be 80% low, "
        "10% intermediate and 10% high. One status in ten and one titre in a hundred are hidden."
    )
    name = "Influenza B vaccine trial in Hong Kong"
    return Study(pd.DataFrame(columns), name, simulated=True, notes=(note,))


def example_table(households: int = 400) -> pd.DataFrame:
    """A simulated cohort, laid out as a user's own file might be."""
    rng = np.random.default_rng(7)
    homes = pd.DataFrame({"size": rng.choice([2, 3, 4, 5], households, p=[0.2, 0.3, 0.35, 0.15])})
    _, home, place = _members(homes.assign(households=1))
    adult = (place == 0) | ((place == 1) & (rng.random(len(home)) < 0.7))
    vaccinated = rng.random(len(home)) < 0.25
    susceptibility = 0.5**adult * 0.4**vaccinated
    infected = _outcomes(home, 0.2 * susceptibility, 0.25 * susceptibility, 0.04, rng)
    columns = {
        "household": [f"H{h + 1:03}" for h in home],
        "person": place + 1,
        "age": np.where(adult, rng.integers(22, 75, len(home)), rng.integers(1, 18, len(home))),
        "vaccinated": np.where(vaccinated, "yes", "no"),
        "infected": pd.Series(infected).map({True: "yes", False: "no"}),
        "simulated": "yes",
    }
    return pd.DataFrame(columns)


# Simulated families with the make-up and the estimates of the Matsumoto survey.


_TYPES = ("student", "sibling", "father", "mother", "other")
# Endo et al. (2019), model 12c.
_OUTSIDE = np.array([0.197, 0.161, 0.034, 0.038, 0.013])
_BETA = 0.2
_GAMMA = 0.51
_CONTACTS = np.array(
    [
        [1.04, 1.04, 0.43, 1.16, 0.43],
        [1.04, 1.04, 0.43, 1.16, 0.43],
        [0.43, 0.43, 1.00, 1.00, 0.43],
        [1.16, 1.16, 1.00, 1.00, 0.43],
        [0.43, 0.43, 0.43, 0.43, 1.97],
    ]
)


def _families(rng: np.random.Generator) -> np.ndarray:
    """Members[household, type], with the survey's margins."""
    siblings = np.repeat(range(6), [1575, 5657, 2787, 392, 68, 7])
    others = np.repeat(range(6), [7957, 937, 1326, 236, 26, 4])
    parents = np.repeat([[1, 1], [0, 1], [1, 0], [0, 0]], [9142, 1191, 117, 36], axis=0)
    shuffled = [rng.permutation(part) for part in (siblings, parents, others)]
    return np.column_stack([np.ones_like(siblings), *shuffled])


def _infect(members: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Each person's household, type and status."""
    home, kind = np.divmod(np.repeat(np.arange(members.size), members.ravel()), len(_TYPES))
    total = (_CONTACTS[kind] * members[home]).sum(axis=1) - _CONTACTS[kind, kind]
    hazards = _BETA * _CONTACTS[kind] / np.maximum(total, 1e-9)[:, None] ** _GAMMA
    return home, kind, spread(home, kind, _OUTSIDE[kind], hazards, rng)


def matsumoto() -> Study:
    rng = np.random.default_rng(2015)
    members = _families(rng)
    home, kind, infected = _infect(members, rng)
    cases = np.bincount(home * len(_TYPES) + kind, infected, members.size).reshape(members.shape)
    names = [f"{kind}.{what}" for what in ("num", "inf") for kind in _TYPES]
    study = read_study(pd.DataFrame(np.hstack([members, cases]), columns=names), simulated=True)
    note = (
        "These are simulated families, standing in for the real survey. To use the real one, run "
        "`hhlib data download`, or set HHLIB_DATA to a folder that holds it. Their make-up has the "
        "margins of Endo et al. (2019), and infections follow its model 12c."
    )
    return replace(study, name="Influenza in families in Matsumoto", notes=(note,), readings={})


def survey_records(households: int = 4000, seed: int = 2015) -> pd.DataFrame:
    """Simulated answers in the columns of `read_survey`, and each respondent's true household.

    In one family in five with siblings, a second child is at the school and also answers.
    """
    rng = np.random.default_rng(seed)
    members = _families(rng)[:households]
    second = (members[:, 1] > 0) & (rng.random(len(members)) < 0.2)
    members[second, :2] += [1, -1]
    home, _, infected = _infect(members, rng)
    rows = []
    for h, ill in enumerate(np.split(infected, np.flatnonzero(np.diff(home)) + 1)):
        students, siblings, father, mother, others = members[h].tolist()
        children = students + siblings
        place = rng.permutation(children)
        girl = rng.integers(0, 2, children)
        grades = np.sort(rng.choice(6, students, replace=False))[::-1][
            place[:students].argsort().argsort()
        ]
        family = {
            "school": f"school {rng.integers(100) + 1}",
            "true_household": h,
            "siblings": children - 1,
        }
        ends = np.cumsum([children, father, mother, others])
        for i, name in enumerate(["father", "mother", "others"]):
            family |= {
                name: ends[i + 1] - ends[i],
                f"{name}_infected": ill[ends[i] : ends[i + 1]].sum(),
            }
        for k in range(students):
            row = {
                **family,
                "grade": grades[k] + 1,
                "sex": ("male", "female")[girl[k]],
                "infected": int(ill[k]),
            }
            which = np.where(place == place[k], -1, 2 * (place > place[k]) + girl)
            for code, name in enumerate(KINDS):
                row |= {
                    name: int(code in which),
                    f"{name}_infected": int(code in which[ill[:children]]),
                }
            rows.append(row)
    return pd.DataFrame(rows).assign(data="simulated")
