"""Tables as CSV and HTML, in which users' text stays text.

Notebooks, reports and dashboards all write their tables through these two functions.
"""

import re
from collections.abc import Mapping
from html import escape
from typing import Any

import pandas as pd

from hhlib.display import wording
from hhlib.support import phrases


def _inert(value: object) -> object:
    risky = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
    return f"'{value}" if risky else value


def csv_text(table: pd.DataFrame, simulated: bool = False) -> str:
    """Text that starts like a formula gains a leading apostrophe."""
    if simulated and "data" not in table.columns:
        table = table.assign(data="simulated")
    safe = table.astype(object).map(_inert).rename(columns=_inert)
    return safe.to_csv(index=False, lineterminator="\n")


def html_table(table: pd.DataFrame, caption: str, styles: Mapping[str, wording.Style]) -> str:
    worded = {name for name, values in table.items() if any(isinstance(v, str) for v in values)}

    def cell(column: Any, value: Any) -> str:
        if pd.isna(value):
            return "<td>–</td>" if column in worded else "<td class='figure'>–</td>"
        if isinstance(value, bool):
            return f"<td>{'yes' if value else 'no'}</td>"
        if isinstance(value, int | float):
            style = styles.get(column, wording.whole if isinstance(value, int) else wording.number)
            return f"<td class='figure'>{escape(style(value))}</td>"
        return f"<td>{escape(str(value))}</td>"

    numeric = table.select_dtypes("number").columns

    def heading(name: Any) -> str:
        opening = "<th class=figure>" if name in numeric else "<th>"
        return f"{opening}{escape(phrases.capital(name))}</th>"

    head = "".join(heading(name) for name in table.columns)
    rows = "".join(
        f"<tr>{''.join(cell(*pair) for pair in zip(table.columns, row, strict=True))}</tr>"
        for row in table.astype(object).to_numpy().tolist()
    )
    parts = (
        f"<caption>{escape(caption)}</caption><thead><tr>{head}</tr></thead><tbody>{rows}</tbody>"
    )
    return f"<div class='table tex2jax_ignore mathjax_ignore'><table>{parts}</table></div>"
