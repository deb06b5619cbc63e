"""What a report on a user's study leaves out of its settings and its executed notebooks.

`plan` applies this to the settings that a report keeps, and `runner` to its notebooks.
"""

from collections.abc import Collection, Mapping
from typing import Any

from hhlib.data.columns import texts_in
from hhlib.data.study import Study
from hhlib.data.suppression import is_code, singles_out

WITHHELD = "(withheld)"
_OWN_WORDS = ("first onset", "ignore", "proportional")
_FILES = ("file", "dataset", "strain")
#: What these quote is no longer in the study, so it cannot be seen to be common.
_REMOVING = ("where", "households_without")
_WIDGET = "application/vnd.jupyter.widget-view+json"


def personal_options(options: Mapping[str, Any], study: Study) -> dict[str, Any]:
    """The reading options, without those that may quote an identifier or a rare cell."""
    return {
        option: WITHHELD if _may_single_out(option, value, study) else value
        for option, value in options.items()
    }


def _may_single_out(option: str, value: Any, study: Study) -> bool:
    if option == "missing":
        # Free text among numbers is got past by listing it here.
        codes = list(value.values()) if isinstance(value, Mapping) else value
        return not all(map(is_code, texts_in(codes)))
    removes = option in _REMOVING
    return any(singles_out(text, study.people, study.readings, removes) for text in texts_in(value))


def quoting_options(options: Mapping[str, Any], study: Study) -> dict[str, Any]:
    """The reading options that only name columns. Any condition or code may quote a cell."""
    columns = study.readings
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
