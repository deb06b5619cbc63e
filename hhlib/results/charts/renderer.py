"""Shows hhlib's charts in a notebook with no network. Altair's default needs a CDN.

Importing `display.charts` turns this on. Outside a report, other people's charts keep the renderer
that they had.
"""

import json
from typing import Any

import altair as alt

from hhlib.results.charts import svg, theme
from hhlib.support.compute import in_report

#: JupyterLab, Voila and VS Code draw this themselves. They reject version 6.
_LIVE = "application/vnd.vegalite.v5+json"


def shown(spec: dict[str, Any]) -> tuple[dict, dict]:
    """A chart for front ends that can draw it, and a picture for those that cannot."""
    picture = {"image/svg+xml": svg.draw(spec), "text/plain": "chart"}
    if in_report():
        return picture, {}
    live = {**spec, "$schema": "https://vega.github.io/schema/vega-lite/v5.json"}
    options = {"embed_options": {"renderer": "svg"}}
    return {_LIVE: live, **picture}, {_LIVE: options}


def enable() -> None:
    """Other charts keep Altair's default, and a renderer that the user chose is left alone."""
    if alt.renderers.active != "default":
        return
    previous: Any = alt.renderers.get()

    def render(spec: dict[str, Any], **options: Any) -> Any:
        ours = f'"description": "{theme.MARK}' in json.dumps(spec, default=str)
        return shown(spec) if ours or in_report() else previous(spec, **options)

    alt.renderers.register("hhlib", render)
    alt.renderers.enable("hhlib")
