"""Simulated families with the make-up and the estimates of the Matsumoto survey."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hhlib.data.reading.matching import KINDS
from hhlib.data.reading.read import read_study
from hhlib.data.study import Study
from hhlib.datasets.standins import spread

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
