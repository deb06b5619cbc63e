"""The one way from a result to its look in a notebook.

IPython asks an object for its own HTML, but nothing above `display/` makes any. So a result passes
the question on through this file, which imports `display` only when something is shown.
"""

from types import ModuleType
from typing import Any, NamedTuple

import pandas as pd


def _display() -> ModuleType:
    from hhlib.display import results

    return results


def html_of(result: object) -> str:
    """The HTML of a result that is not a table, such as a `Study` or a `Fit`."""
    return _display().html_of(result)


class Look(NamedTuple):
    """What `display` needs to show a table."""

    #: The name of the table's CSV file. `display.results` chooses the wording by it.
    name: str
    #: The rows as they were made. A table that has been changed since shows as any DataFrame does.
    made_from: pd.DataFrame
    #: What the wording depends on, besides the rows.
    details: dict[str, Any]
    #: Empty, unless `display` made the table and has worded it already.
    html: str = ""


class Table(pd.DataFrame):
    """A DataFrame that shows as a table for a paper. Anything made from it shows as usual."""

    _metadata = ["_look"]  # noqa: RUF012
    _look: Look

    @property
    def _constructor(self) -> Any:
        return pd.DataFrame

    def _repr_mimebundle_(self, **_: Any) -> tuple[dict, dict]:
        look = look_of(self)
        if look is None:
            return {}, {}
        return _display().table_bundle(look)

    def _repr_html_(self) -> str | None:
        look = look_of(self)
        if look is None:
            return super()._repr_html_()
        data, _ = _display().table_bundle(look)
        return data["text/html"]


def look_of(table: Table) -> Look | None:
    """A table's look, or None if its rows have been changed."""
    look = getattr(table, "_look", None)
    if look is None or not look.made_from.equals(table):
        return None
    return look


def is_simulated(table: pd.DataFrame) -> bool:
    """Whether a table is of simulated data."""
    marked = "data" in table.columns and bool(table["data"].eq("simulated").all())
    return marked or bool(table.attrs.get("simulated"))


def shown_as(table: pd.DataFrame, name: str, *, html: str = "", **details: Any) -> Table:
    """The same rows, which show as `display.results` words the table of that `name`."""
    result = Table(table.copy())
    result.attrs = {**table.attrs, "simulated": is_simulated(table)}
    result._look = Look(name, table.copy(), details, html)
    return result
