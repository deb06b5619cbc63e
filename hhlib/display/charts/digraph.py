"""A household's digraph, and whom it infects.

`plot.digraph` draws its picture of the model with this.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hhlib.display.charts import theme

_STATES = ["Infected", "Not infected", "Community"]


def digraph(
    names: Sequence[str], outside: np.ndarray, edges: np.ndarray, infected: np.ndarray
) -> theme.Chart:
    """`edges[k, j]` runs from j onto k. An edge is solid if its source is infected."""
    turns = np.exp(2j * np.pi * (np.arange(len(names) + 1) / (len(names) + 1) + 0.25))
    states = ["Community", *(_STATES[0] if case else _STATES[1] for case in infected)]
    rows: list[dict[str, Any]] = [
        {"x": z.real, "y": z.imag, "label": name, "colour": state}
        for z, name, state in zip(turns, ["Community", *names], states, strict=True)
    ]
    for k, j in np.argwhere(np.column_stack([outside, edges])):
        way = (turns[k + 1] - turns[j]) / abs(turns[k + 1] - turns[j])
        start = turns[j] + way * (0.32 + 0.05j)
        end = turns[k + 1] - way * (0.36 - 0.05j)
        live = bool(j == 0 or infected[j - 1])
        ends = {"x": end.real, "y": end.imag, "x0": start.real, "y0": start.imag}
        rows.append({**ends, "angle": (90 - np.degrees(np.angle(way))) % 360, "live": live})
    scale = {"domain": [-1.35, 1.35]}
    at = {
        axis: {"field": axis, "type": "quantitative", "axis": None, "scale": scale} for axis in "xy"
    }
    palette = {"domain": _STATES, "range": ["#f2b48a", "#dfe4e9", "#a9d3ee"]}
    fill = {"field": "colour", "type": "nominal", "scale": palette, "title": None}
    dash = {"condition": {"test": "datum.live", "value": [1, 0]}, "value": [3, 4]}
    angle = {"field": "angle", "type": "quantitative", "scale": None}
    ink = {"color": "#333", "aria": False}
    parts: list[tuple[str, dict, dict]] = [
        (
            "x0",
            {"type": "rule", "strokeWidth": 1.5, **ink},
            {"x2": {"field": "x0"}, "y2": {"field": "y0"}, "strokeDash": dash},
        ),
        (
            "x0",
            {
                "type": "point",
                "shape": "triangle",
                "filled": True,
                "size": 110,
                "opacity": 1,
                **ink,
            },
            {"angle": angle},
        ),
        ("label", {"type": "circle", "size": 5200, "opacity": 1, "aria": False}, {"color": fill}),
        (
            "label",
            {"type": "text", "fontSize": 12, **ink},
            {"text": {"field": "label", "type": "nominal"}},
        ),
    ]
    layers = [
        {
            "transform": [{"filter": f"datum.{field} != null"}],
            "mark": mark,
            "encoding": {**at, **more},
        }
        for field, mark, more in parts
    ]
    return theme.assemble(pd.DataFrame(rows), layers, "One random digraph", 360, 360)
