"""What a notebook shows. Each output carries a note, from which the HTML report is built."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from IPython import get_ipython
from IPython.display import display

from hhlib import wording
from hhlib.exporting import csv_text, html_table
from hhlib.report.scorecard import Score, score_table

#: Set by `hhlib report` in the kernels that it starts.
BATCH = "HHLIB_BATCH"


def in_batch() -> bool:
    return BATCH in os.environ


class Page:
    """Shows sentences, tables and charts. All that it is given is text, never markup."""

    def __init__(self, output: str | Path = "", simulated: bool = False) -> None:
        self._output = Path(output) if output else None
        self.simulated = simulated

    def about_simulated(self, simulated: bool = True) -> "Page":
        """The same page, for results from other data."""
        return Page(self._output or "", simulated)

    def _show(self, html: str, text: str, **about: Any) -> None:
        shown = {"text/html": f"<div class='tex2jax_ignore mathjax_ignore'>{html}</div>"}
        display({**shown, "text/plain": text}, raw=True, metadata={"hhlib": about})

    def _label(self, text: str) -> str:
        return f"{text} (simulated data)" if self.simulated else text

    def finding(self, text: str, headline: bool = False) -> None:
        """An answer. It opens its page, and a headline also opens the index."""
        text = f"Simulated data. {text}" if self.simulated else text
        self._show(f"<p><b>{escape(text)}</b></p>", text, finding=text, headline=headline)

    def note(self, *texts: str) -> None:
        for text in texts:
            self._show(f"<p>{escape(text)}</p>", text)

    def caution(self, *texts: str) -> None:
        """A reason to distrust the results, which the index repeats."""
        for text in texts:
            self._show(f"<p class='caution'><b>Caution.</b> {escape(text)}</p>", text, caution=text)

    def leave_out(self, reason: str) -> None:
        """Stands in for the rest of this section."""
        text = f"This section is left out: {reason}"
        self._show(f"<p><i>{escape(text)}</i></p>", text, left_out=True)

    def save(self, table: pd.DataFrame, name: str) -> None:
        if self._output:
            path = self._output / "tables" / f"{name}.csv"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(csv_text(table, self.simulated), encoding="utf-8-sig")

    def table(
        self,
        table: pd.DataFrame,
        name: str,
        caption: str,
        styles: Mapping[str, wording.Style] | None = None,
        *,
        shown: pd.DataFrame | None = None,
        folded: bool = False,
    ) -> None:
        """Show a table, or the shorter `shown`, and save it in full as tables/<name>.csv."""
        self.save(table, name)
        shown = table if shown is None else shown
        if "data" in shown.columns and shown["data"].eq("simulated").all() and self.simulated:
            shown = shown.drop(columns="data")
        html = html_table(shown, self._label(caption), styles or {})
        if folded or len(shown) > 30:
            html = f"<details><summary>Table: {escape(caption)}</summary>{html}</details>"
        self._show(html, caption, table=name)

    def estimates(
        self,
        table: pd.DataFrame,
        name: str,
        caption: str,
        rows: Sequence[str | None],
        across: str | None = None,
        style: wording.Style = wording.percent,
    ) -> None:
        """Medians and intervals, with a column for each value of `across`."""
        keys = [row for row in rows if row]
        cells: dict[tuple, dict[str, str]] = {}
        for row in table.to_dict("records"):
            heading = str(row[across]) if across else "estimate"
            cells.setdefault(tuple(row[k] for k in keys), {})[heading] = wording.compact(row, style)
        shown = pd.concat(
            [pd.DataFrame(list(cells), columns=keys), pd.DataFrame(list(cells.values()))], axis=1
        )
        self.table(table, name, f"{caption}: median and 95% interval", shown=shown)

    def chart(self, chart: Any) -> None:
        from hhlib.charts import svg, theme

        spec = theme.specification(chart, "Simulated data" if self.simulated else "")
        if in_batch():
            # The runner draws it, which saves starting the renderer in every kernel.
            display({"text/plain": "chart"}, raw=True, metadata={"hhlib": {"chart": spec}})
        else:
            display({"image/svg+xml": svg.draw(spec), "text/plain": "chart"}, raw=True)

    def panel(self, panel: Any) -> None:
        """Live controls where someone is there to move them, and otherwise their default state."""
        # A front end takes typed input; papermill does not.
        if getattr(getattr(get_ipython(), "kernel", None), "_allow_stdin", False):
            display(panel)
            return
        view = panel.view()
        self.note(view.answer)
        for chart in view.charts:
            self.chart(chart)
        self._show(view.table, "table")
        self.note(view.note, "In JupyterLab, and as a dashboard, this has controls.")

    def scores(self, scores: Sequence[Score]) -> None:
        """Rows of the scorecard."""
        if scores:
            html = html_table(score_table(scores), "Beside the published values", {})
            self._show(html, "scorecard", scores=[asdict(score) for score in scores])
