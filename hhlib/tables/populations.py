"""Tables of a population's results."""

import pandas as pd

from hhlib import wording
from hhlib.display import present
from hhlib.errors import InputError
from hhlib.wording import pick


def largest_epidemic(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows of the epidemic with the highest estimate, and words that name it."""
    if "epidemic" not in table.columns:
        return table, ""
    name = table["epidemic"][table["median"].idxmax()]
    return pick(table, epidemic=name), f" in {table.attrs.get('stratum', 'epidemic')} {name}"


def unvaccinated(protection: pd.DataFrame) -> str:
    """The group that best shows a herd effect."""
    return "not offered" if "not offered" in set(protection["group"]) else "everyone"


def at_budget(frontier: pd.DataFrame, doses: float) -> pd.DataFrame:
    if (rows := pick(frontier, doses=doses)).empty:
        tried = wording.listed(f"{budget:g}" for budget in frontier["doses"].unique())
        raise InputError(f"This allocation is for doses of {tried}, and not {doses!r}.")
    return rows


def allocation(frontier: pd.DataFrame, doses: float) -> pd.DataFrame:
    """From `Population.allocate`: whom the best allocation of one budget vaccinates."""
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
        simulated=bool(frontier.attrs.get("simulated")),
        folded=len(orders) > 12,
    )
