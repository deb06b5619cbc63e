"""People who have no row of their own. They take only what belongs to their household."""

import numpy as np
import pandas as pd

from hhlib.data.cells import squash
from hhlib.data.household_columns import kind_of_setting
from hhlib.data.reading.naming import USUAL
from hhlib.data.reading.table import Table
from hhlib.data.study import ENTRY, ONSET_FROM_SWABS, START_DAY, TESTS

_PERSONAL = {"sex", "gender", "type"}
_PERSONAL |= {name for role in ("age", "adult", "vaccinated", "infected") for name in USUAL[role]}
#: Housemates who agree less often than this by chance agree because the column is their home's.
_CHANCE = 0.01


def belongs_to_household(table: Table, column: str, home: np.ndarray) -> bool:
    """By the file's shape, by its name, or because housemates agree beyond chance."""
    cells = table.cells[column]
    known = pd.DataFrame({"home": home, "code": cells.codes})[cells.known]
    homes = known.groupby("home")["code"].agg(["size", "min", "max"])
    if (homes["min"] != homes["max"]).any():
        return False
    name = squash(column)
    if column in table.of_household:
        return True
    if name in _PERSONAL:
        return False
    if kind_of_setting(column) or name in ("simulated", "sizeclass"):
        return True
    if name.startswith(("household", "hh", "home", "index")):
        return True
    shares = known["code"].value_counts(normalize=True).to_numpy()
    log_chance = 0.0
    for members, count in homes["size"].value_counts().items():
        log_chance += count * np.log((shares**members).sum() + 1e-300)
    return bool(log_chance < np.log(_CHANCE))


def with_unlisted(people: pd.DataFrame, shared: set[str], timed: bool) -> pd.DataFrame:
    """With a row for each member who counts in a size. `shared` are the households' columns."""
    homes = people.groupby("household", sort=False)
    absent = (homes["size"].first() - homes.size()).to_numpy()
    last = people.drop_duplicates("household", keep="last").index.repeat(absent)
    added: dict[str, object] = {}
    for column in people.columns:
        if column in ("index_case", "immune", ONSET_FROM_SWABS):
            added[column] = False
        elif column in (ENTRY, TESTS):
            added[column] = 0
        elif timed and column == "follow_up":
            added[column] = homes[column].transform("max").loc[last].array
        elif column in ("household", "size", START_DAY, *shared):
            added[column] = homes[column].transform("first").loc[last].array
        else:
            added[column] = people[column].reindex(np.full(len(last), -1)).array
    everyone = pd.concat([people, pd.DataFrame(added, last)])
    return everyone.sort_index(kind="stable").reset_index(drop=True)
