"""How sentences and tables show in a notebook, and go into HTML and CSV with users' text kept text.

Showing writes nothing: `hhlib.notebook` has IPython call `save`.
"""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple, Self

import pandas as pd

from hhlib.support import wording
from hhlib.support.cautions import Caution
from hhlib.support.compute import in_report
from hhlib.support.writing import atomic_file


def _inert(value: object) -> object:
    risky = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
    return f"'{value}" if risky else value


def csv_text(table: pd.DataFrame, simulated: bool = False) -> str:
    """Text that starts like a formula gains a leading apostrophe."""
    if simulated and "data" not in table.columns:
        table = table.assign(data="simulated")
    safe = table.astype(object).map(_inert).rename(columns=_inert)
    return safe.to_csv(index=False, lineterminator="\n")


class Cell(NamedTuple):
    """One cell's text. Figures are set to the right."""

    text: str
    is_figure: bool = False


class Printed(NamedTuple):
    """A table as its reader sees it. Both its HTML and its Word form are made from this."""

    caption: str
    headings: list[Cell]
    rows: list[list[Cell]]
    notes: tuple[str, ...] = ()
    simulated: bool = False

    def html(self) -> str:
        def tagged(tag: str, attribute: str, cells: list[Cell]) -> str:
            return "".join(
                f"<{tag}{attribute if cell.is_figure else ''}>{escape(cell.text)}</{tag}>"
                for cell in cells
            )

        caption = f"{self.caption} (simulated data)" if self.simulated else self.caption
        head = tagged("th", " class=figure", self.headings)
        lines = (tagged("td", " class='figure'", row) for row in self.rows)
        body = "".join(f"<tr>{line}</tr>" for line in lines)
        parts = f"<caption>{escape(caption)}</caption><thead><tr>{head}</tr></thead>"
        table = f"<table>{parts}<tbody>{body}</tbody></table>"
        html = f"<div class='table tex2jax_ignore mathjax_ignore'>{table}</div>"
        return html + paragraphs(self.notes)


def printed(table: pd.DataFrame, caption: str, styles: Mapping[str, wording.Style]) -> Printed:
    """Each value as text, in its column's style."""
    worded = {name for name, values in table.items() if any(isinstance(v, str) for v in values)}

    def cell(column: Any, value: Any) -> Cell:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return Cell("–", column not in worded)
        if isinstance(value, bool):
            return Cell("yes" if value else "no")
        if isinstance(value, int | float):
            style = styles.get(column, wording.whole if isinstance(value, int) else wording.number)
            return Cell(style(value), True)
        return Cell(str(value))

    numeric = table.select_dtypes("number").columns
    headings = [Cell(wording.capital(name), name in numeric) for name in table.columns]
    rows = [
        [cell(*pair) for pair in zip(table.columns, row, strict=True)]
        for row in table.astype(object).to_numpy().tolist()
    ]
    return Printed(caption, headings, rows)


def html_table(table: pd.DataFrame, caption: str, styles: Mapping[str, wording.Style]) -> str:
    return printed(table, caption, styles).html()


class TableHtml(str):
    """The HTML of one or more tables, which keeps what it was made from. `+` joins two."""

    tables: tuple[Printed, ...]

    def __new__(cls, html: str, tables: Iterable[Printed] = ()) -> Self:
        made = super().__new__(cls, html)
        made.tables = tuple(tables)
        return made

    def __add__(self, other: str) -> "TableHtml":
        more = other.tables if isinstance(other, TableHtml) else ()
        return TableHtml(f"{self}{other}", [*self.tables, *more])


# Tables that show as a paper would print them.


class Look(NamedTuple):
    """How a table is to be shown."""

    #: The name of the table's CSV file.
    name: str
    #: The rows as they were made. A table that has been changed since shows as any DataFrame does.
    made_from: pd.DataFrame
    #: What `table_html` gave, or a function of the rows that gives that once it is wanted.
    html: str | Callable[[pd.DataFrame], str]
    #: What a report reads beside the table.
    details: dict[str, Any]

    def worded(self) -> str:
        return self.html if isinstance(self.html, str) else self.html(self.made_from)

    def tables(self) -> tuple[Printed, ...]:
        """The cells, captions and notes that the HTML shows."""
        html = self.worded()
        return html.tables if isinstance(html, TableHtml) else ()


class ShownTable(pd.DataFrame):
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
        return bundle(look.worded(), f"Table: {look.name}", table=look.name, **look.details)

    def _repr_html_(self) -> str | None:
        shown, _ = self._repr_mimebundle_()
        return shown.get("text/html") or super()._repr_html_()


def look_of(table: ShownTable) -> Look | None:
    """A table's look, or None if its rows have been changed."""
    look = getattr(table, "_look", None)
    if look is None or not look.made_from.equals(table):
        return None
    return look


def is_simulated(table: pd.DataFrame) -> bool:
    """Whether a table is of simulated data."""
    marked = "data" in table.columns and bool(table["data"].eq("simulated").all())
    return marked or bool(table.attrs.get("simulated"))


def shown_as(
    table: pd.DataFrame, name: str, html: str | Callable[[pd.DataFrame], str], **details: Any
) -> ShownTable:
    """The same rows, which show as `html` and are saved under `name`."""
    result = ShownTable(table.copy())
    result.attrs = {**table.attrs, "simulated": is_simulated(table)}
    result._look = Look(name, table.copy(), html, details)
    return result


# Sentences and captioned tables. Each carries a note, which `app.report.pages` reads.


#: The environment variable that names the folder, if any, under which `save` writes.
OUTPUT = "HHLIB_OUTPUT"
_CAUTION = "padding: 6px 12px; border-left: 4px solid #d55e00; background: rgba(213, 94, 0, 0.1)"


def as_text(html: str) -> str:
    """Keeps JupyterLab from reading dollar signs as maths."""
    return f"<div class='tex2jax_ignore mathjax_ignore'>{html}</div>"


def bundle(html: str, text: str, **about: Any) -> tuple[dict, dict]:
    return {"text/html": as_text(html), "text/plain": text}, {"hhlib": about}


def paragraphs(notes: Iterable[str] = (), cautions: Iterable[str] = ()) -> str:
    warned = (f"<p style='{_CAUTION}'><b>Caution.</b> {escape(text)}</p>" for text in cautions)
    return "".join([*warned, *(f"<p>{escape(text)}</p>" for text in notes)])


def worded(caution: str) -> Caution:
    """A report is made from the command line, so its remedies are flags."""
    return Caution.of(caution).worded("command line" if in_report() else "python")


def not_given(what: str, caution: Caution) -> str:
    """What stands in the place of a figure that is withheld."""
    return f"{what} is not given. {worded(caution.changed(figures=()))}"


class Finding(str):
    """A result in words, with whatever must be said beside it. It is a string of all its parts."""

    answer: str
    #: The answer without its label of simulated data, for a page that has said so already.
    statement: str
    simulated: bool
    cautions: list[Caution]
    notes: list[str]

    def __new__(
        cls,
        answer: str = "",
        cautions: Iterable[str] = (),
        notes: Iterable[str] = (),
        simulated: bool = False,
    ) -> Self:
        statement = answer
        if simulated and answer:
            answer = f"Simulated data. {answer}"
        records = list(dict.fromkeys(worded(text) for text in cautions if text))
        notes = list(dict.fromkeys(filter(None, notes)))
        parts = [answer, *(f"Caution: {text}" for text in _unsaid(records, answer)), *notes]
        finding = super().__new__(cls, " ".join(filter(None, parts)))
        finding.answer = answer
        finding.cautions = records
        finding.notes = notes
        finding.statement = statement
        finding.simulated = bool(simulated)
        return finding

    def _repr_mimebundle_(self, **_: Any) -> tuple[dict, dict]:
        html = f"<p><b>{escape(self.answer)}</b></p>" if self.answer else ""
        html += paragraphs(self.notes, _unsaid(self.cautions, self.answer))
        return bundle(html, str(self), **vars(self))


def _unsaid(cautions: list[Caution], answer: str) -> list[Caution]:
    return [caution for caution in cautions if caution.sentence not in answer]


def save(table: pd.DataFrame, name: str) -> None:
    """Write a table as `<output>/tables/<name>.csv`, if `set_up` was given an `output` folder.

    Otherwise it does nothing.

    Parameters
    ----------
    table : pandas.DataFrame
        Any table.
    name : str
        The file's name, without ``.csv``.

    Examples
    --------
    >>> hhlib.notebook.save(prediction, "prediction")
    """
    if folder := os.environ.get(OUTPUT):
        with atomic_file(Path(folder, "tables", f"{name}.csv")) as partial:
            partial.write_text(csv_text(table, is_simulated(table)), encoding="utf-8-sig")


def table_html(
    table: pd.DataFrame,
    caption: str,
    styles: Mapping[str, wording.Style] | None = None,
    *,
    shown: pd.DataFrame | None = None,
    folded: bool = False,
    simulated: bool = False,
    notes: Iterable[str] = (),
) -> TableHtml:
    """A table, or the shorter `shown` in its place, with its caption and notes."""
    if shown is None:
        shown = table
    if is_simulated(shown):
        shown = shown.drop(columns="data", errors="ignore")
    cells = printed(shown, caption, styles or {})._replace(
        notes=tuple(filter(None, notes)), simulated=simulated or is_simulated(table)
    )
    html = cells.html()
    if folded or len(shown) > 30:
        html = f"<details><summary>Table: {escape(caption)}</summary>{html}</details>"
    return TableHtml(html, [cells])


def present(
    table: pd.DataFrame,
    name: str,
    caption: str,
    styles: Mapping[str, wording.Style] | None = None,
    *,
    shown: pd.DataFrame | None = None,
    folded: bool = False,
    simulated: bool = False,
    notes: Iterable[str] = (),
    **about: Any,
) -> ShownTable:
    """The table in full, which shows as the shorter `shown`, and is saved under `name`."""
    html = table_html(
        table, caption, styles, shown=shown, folded=folded, simulated=simulated, notes=notes
    )
    result = shown_as(table, name, html=html, **about)
    if simulated:
        result.attrs["simulated"] = True
    return result


def side_by_side(
    table: pd.DataFrame,
    rows: Sequence[str | None],
    across: str | None,
    style_of: Callable[[str], wording.Style],
) -> pd.DataFrame:
    """Estimates as text, with a column for each value of `across` in that column's own style."""
    keys = [row for row in rows if row]
    cells: dict[tuple, dict[str, str]] = {}
    for row in table.to_dict("records"):
        heading = str(row[across]) if across else "estimate"
        text = wording.compact(row, style_of(heading))
        cells.setdefault(tuple(row[k] for k in keys), {})[heading] = text
    parts = [pd.DataFrame(list(cells), columns=keys), pd.DataFrame(list(cells.values()))]
    return pd.concat(parts, axis=1)


def with_interval(caption: str) -> str:
    return f"{caption}: median and 95% CrI"


def present_estimates(
    table: pd.DataFrame,
    name: str,
    caption: str,
    rows: Sequence[str | None],
    across: str | None = None,
    style: wording.Style = wording.percent,
    *,
    only: pd.DataFrame | None = None,
    **options: Any,
) -> ShownTable:
    """Medians and intervals, of `only` some rows, with a column for each value of `across`."""
    shown = side_by_side(table if only is None else only, rows, across, lambda _: style)
    return present(table, name, with_interval(caption), shown=shown, **options)
