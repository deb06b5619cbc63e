"""Makes the tutorials' files in notebooks/data, from simulators that share no code with hhlib.

Usage: .venv/bin/python docs/site/tutorial_data.py
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT / "tests"))

import world  # noqa: E402

SWAB_DAYS = (0, 3, 6, 9, 12, 14)
#: The chance of a positive swab, by days since infection.
POSITIVITY = {1: 0.3, 2: 0.8, 3: 0.95, 4: 0.95, 5: 0.9, 6: 0.8, 7: 0.6, 8: 0.4, 9: 0.2}


def yes_or_no(flags):
    return np.where(flags, "yes", "no")


def people(truth, rng):
    child = truth["age"] < 18
    ages = np.where(child, rng.integers(2, 18, len(truth)), rng.integers(25, 60, len(truth)))
    return pd.DataFrame({"household": truth["household"], "member": truth["person"], "age": ages})


def sera(rng):
    """Children meet three times the infection outside, and are no more susceptible."""
    values = world.Truth(pair=0.2, child_exposure=3, coverage=0.3, ve_s=0.5)
    truth = world.cohort(2, 600, truth=values, season=0.1)
    before = rng.choice(4, len(truth), p=[0.5, 0.25, 0.15, 0.1])
    rise = np.where(truth["infected"], rng.integers(2, 5, len(truth)), rng.random(len(truth)) < 0.1)
    table = people(truth, rng).assign(vaccinated=yes_or_no(truth["vaccinated"]))
    for name, doublings in [("titre_pre", before), ("titre_post", before + rise)]:
        table[name] = np.where(doublings == 0, "<10", (5 * 2**doublings).astype(str))
    table.loc[rng.random(len(truth)) < 0.06, "titre_post"] = ""
    return truth, {"sera": table}


def contacts(rng):
    """The index case is member 0, and no column says so."""
    values = world.Truth(pair=0.12, child_susceptibility=2)
    truth = world.case_study(2, 300, truth=values, daily=0)
    truth = truth.sort_values(["household", "index_case"], ascending=[True, False])
    truth["person"] = truth.groupby("household").cumcount()
    results = np.where(truth["infected"], "positive", "negative")
    untested = (rng.random(len(truth)) < 0.04) & (truth["index_case"] == 0)
    return truth, {"contacts": people(truth, rng).assign(pcr=np.where(untested, "", results))}


def swabs(rng):
    """Much is passed on before onset, and a fifth of the cases never fall ill."""
    values = world.Truth(pair=0.25, silent=0.2, silent_infectivity=1)
    truth = world.case_study(3, 200, world.OMICRON, values, daily=0)
    visits = truth.merge(pd.DataFrame({"day": SWAB_DAYS}), how="cross")
    since = visits["day"] - np.floor(visits["true_infected_at"])
    positive = rng.random(len(visits)) < since.map(POSITIVITY).fillna(0)
    tests = visits[["household", "person", "day"]].rename(columns={"person": "member"})
    tests["pcr"] = np.where(positive, "positive", "negative")
    diaries = people(truth, rng).assign(
        index_case=yes_or_no(truth["index_case"]),
        symptoms=yes_or_no(truth["onset"].notna()),
        onset=truth["onset"].astype("Int64"),
    )
    return truth, {"diaries": diaries, "swabs": tests}


def season(rng):
    """A few cases do most of the infecting."""
    values = world.Truth(pair=0.4, child_susceptibility=1.5, k=0.2)
    truth = world.cohort(4, 700, truth=values, season=0.12)
    return truth, {"season": people(truth, rng).assign(infected=yes_or_no(truth["infected"]))}


def vaccine_contacts(rng):
    """Only contacts have rows. A vaccine protects them, and makes cases less infectious."""
    values = world.Truth(pair=0.3, child_susceptibility=1.5, coverage=0.5, ve_s=0.5, ve_i=0.4)
    truth = world.case_study(6, 600, truth=values, daily=0)
    table = people(truth, rng).assign(vaccinated=yes_or_no(truth["vaccinated"]))
    old = (table["age"] >= 18) & (rng.random(len(table)) < 0.012)
    table.loc[old, "age"] += 40
    is_index = truth["index_case"] == 1
    cases = table[is_index].set_index("household")[["age", "vaccinated"]].add_prefix("index_")
    table = table.assign(infected=yes_or_no(truth["infected"]))[~is_index].drop(columns="member")
    return truth, {"vaccine_contacts": table.join(cases, on="household")}


def trial(rng):
    """Households are randomised. Masks halve the hazard at home, and hand hygiene does less."""
    arms = []
    for number, (arm, pair) in enumerate(
        {"control": 0.2, "hand hygiene": 0.14, "masks": 0.1}.items()
    ):
        truth = world.case_study(7 + number, 120, truth=world.Truth(pair=pair), daily=0)
        homes = 3 * pd.factorize(truth["household"])[0] + number + 1
        arms.append(truth.assign(household=homes, arm=arm))
    truth = pd.concat(arms).sort_values(["household", "person"], ignore_index=True)
    table = people(truth, rng).assign(
        sex=rng.choice(["female", "male"], len(truth)),
        arm=truth["arm"],
        index_case=yes_or_no(truth["index_case"]),
        infected=yes_or_no(truth["infected"]),
    )
    return truth, {"trial": table}


if __name__ == "__main__":
    for make in (sera, contacts, swabs, season, vaccine_contacts, trial):
        truth, tables = make(np.random.default_rng(1))
        print(make.__name__, {name: round(float(x), 3) for name, x in world.facts(truth).items()})
        for name, table in tables.items():
            if name != "swabs":
                table["simulated"] = "yes"
            table.to_csv(ROOT / "notebooks" / "data" / f"{name}.csv", index=False)
