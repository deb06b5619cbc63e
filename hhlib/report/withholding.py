"""What a report with suppression leaves out of its settings and its executed notebooks.

`plan` applies this to the settings that a report keeps, and `runner` to its notebooks.
"""

from collections.abc import Collection, Mapping
from typing import Any

WITHHELD = "(withheld)"
_OWN_WORDS = ("first onset", "ignore", "proportional")
_FILES = ("file", "dataset", "strain")
_WIDGET = "application/vnd.jupyter.widget-view+json"


def reading_options(options: Mapping[str, Any], columns: Collection[str]) -> dict[str, Any]:
    """The options that only name columns. A condition or a code may quote a cell."""
    shown = {}
    for option, value in options.items():
        is_length = option == "end" and str(value).isdigit()
        is_safe = option in _FILES or is_length or _quotes_nothing(value, columns)
        shown[option] = value if is_safe else WITHHELD
    return shown


def _quotes_nothing(value: Any, columns: Collection[str]) -> bool:
    if isinstance(value, str):
        return value in columns or value in _OWN_WORDS
    if isinstance(value, Mapping):
        return _quotes_nothing([*value.keys(), *value.values()], columns)
    if isinstance(value, list | tuple):
        return all(_quotes_nothing(each, columns) for each in value)
    return value is None or isinstance(value, bool | int | float)


def drop_widgets(notebook: Any) -> None:
    """A widget's saved state holds data that no page shows, and so that nobody has checked."""
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = [out for out in cell.outputs if _WIDGET not in out.get("data", {})]
