"""Tables of a population's results.

The results come from the methods of `Population`. Users reach this through `hhlib.tables`.
"""

import numpy as np
import pandas as pd

from hhlib.population.results import STRATUM
from hhlib.results.guards import takes
from hhlib.support import wording
from hhlib.support.errors import InputError
from hhlib.support.frames import About, pick
from hhlib.support.showing import is_simulated, present


def largest_epidemic(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows of the epidemic with the highest estimate, and words that name it."""
    if "epidemic" not in table.columns:
        return table, ""
    if table.empty:
        raise InputError("This table has no rows. Filter it less, or give the whole of it.")
    names = table["epidemic"].to_numpy()
    # The last key leads. Ties go by the upper limit, and then by name.
    order = np.lexsort((names, -table["upper"].to_numpy(float), -table["median"].to_numpy(float)))
    name = names[order[0]]
    return pick(table, epidemic=name), f" in {stratum(table)} {name}"


def stratum(table: pd.DataFrame) -> str:
    """What the study calls its epidemics."""
    return wording.listed(sorted(set(table.get(STRATUM, ["epidemic"]))))


def unvaccinated(protection: pd.DataFrame) -> str:
    """Of a table's groups, the one that best shows a herd effect."""
    groups = set(protection["group"])
    for group in ("not offered", "everyone"):
        if group in groups:
            return group
    return str(min(groups))


def at_budget(frontier: pd.DataFrame, doses: float) -> pd.DataFrame:
    if (rows := pick(frontier, doses=doses)).empty:
        tried = wording.listed(f"{budget:g}" for budget in frontier["doses"].unique())
        raise InputError(f"This allocation is for doses of {tried}, and not {doses!r}.")
    return rows


@takes("doses", "plan", "median", "upper")
def allocation(frontier: pd.DataFrame, doses: float) -> pd.DataFrame:
    """From `Population.allocate`: whom the best allocation of one budget vaccinates.

    Of several epidemics, it takes the one with the highest R*.

    Parameters
    ----------
    frontier : pandas.DataFrame
        The table of ``Population.allocate``.
    doses : float
        One of that table's budgets, in doses for each person.

    Returns
    -------
    pandas.DataFrame
        A row for each order: in ``households of`` some make-up, whom to ``vaccinate``, in what
        ``share of them``, and the ``share of doses`` that this takes.

    Examples
    --------
    >>> frontier = population.allocate([0, 0.1, 0.2], efficacy=0.7)
    >>> hhlib.tables.allocation(frontier, 0.1)
    """
    About.of(frontier, "Population.allocate")
    rows, where = largest_epidemic(frontier)
    rows = at_budget(rows, doses)
    columns = ["households of", "vaccinate", "share of them", "share of doses"]
    orders = pd.DataFrame(frontier.attrs["orders"], columns=[*columns, "epidemic", "doses"])
    orders = pick(orders, doses=doses, epidemic=rows["epidemic"].iloc[0] if where else "")[columns]
    caption = f"The best allocation of {wording.number(100 * doses, 2)} doses per 100 people{where}"
    return present(
        orders,
        "best_allocation",
        caption,
        dict.fromkeys(columns[2:], wording.percent),
        simulated=is_simulated(frontier),
        folded=len(orders) > 12,
    )
