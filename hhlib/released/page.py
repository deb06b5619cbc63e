"""The page that notebooks of release 0.1.0 write to."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import display

from hhlib import notebook
from hhlib.display import showing as showing
from hhlib.display.charts import renderer, theme
from hhlib.display.showing import Finding
from hhlib.papers.scorecard import Score
from hhlib.papers.scoring import scorecard


class Page:
    def __init__(self, output: str | Path = "", simulated: bool = False) -> None:
        self._output = str(output)
        self.simulated = simulated
        notebook.write_to(self._output)

    def about_simulated(self, simulated: bool = True) -> "Page":
        return Page(self._output, simulated)

    def finding(self, text: str, headline: bool = False) -> None:
        found = text if isinstance(text, Finding) else Finding(text, simulated=self.simulated)
        data, about = found._repr_mimebundle_()
        display(
            data,
            raw=True,
            metadata={"hhlib": about["hhlib"] | {"leads": True, "headline": headline}},
        )

    def note(self, *texts: str) -> None:
        display(*[Finding(notes=[text]) for text in texts if text])

    def caution(self, *texts: str) -> None:
        display(*[Finding(cautions=[text]) for text in texts])

    def leave_out(self, reason: str) -> None:
        notebook.leave_out(reason)

    def save(self, table: pd.DataFrame, name: str) -> None:
        showing.save(table.assign(data="simulated") if self.simulated else table, name)

    def table(self, *given: Any, **options: Any) -> None:
        display(showing.present(*given, **options, simulated=self.simulated))

    def estimates(self, *given: Any, **options: Any) -> None:
        display(showing.present_estimates(*given, **options, simulated=self.simulated))

    def chart(self, chart: Any) -> None:
        notice = "Simulated data" if self.simulated else ""
        data, about = renderer.shown(theme.specification(chart, notice))
        display(data, raw=True, metadata=about)

    def panel(self, panel: Any) -> None:
        display(panel)

    def scores(self, scores: Sequence[Score]) -> None:
        if scores:
            display(scorecard(scores))
