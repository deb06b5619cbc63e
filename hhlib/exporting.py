"""Tables as CSV that a spreadsheet cannot mistake for formulas."""

import re

import pandas as pd


def _inert(value: object) -> object:
    risky = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
    return f"'{value}" if risky else value


def csv_text(table: pd.DataFrame, simulated: bool = False) -> str:
    """Text that starts like a formula gains a leading apostrophe."""
    if simulated and "data" not in table.columns:
        table = table.assign(data="simulated")
    safe = table.astype(object).map(_inert).rename(columns=_inert)
    return safe.to_csv(index=False, lineterminator="\n")
