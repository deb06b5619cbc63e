"""One look for every chart, and the plumbing that keeps users' text out of chart expressions.

The chart forms in this folder are assembled from these parts.
"""

from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from hhlib.support.errors import as_list
from hhlib.support.showing import is_simulated

#: Okabe and Ito's colours, which stay distinct to colour-blind readers.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
WIDTH = 720
#: Starts the description of each of hhlib's own charts.
MARK = "hhlib: "
Chart = Any
# The look is set on each part, since Altair cannot join charts that have a configuration.
_TITLE = {"anchor": "start", "fontSize": 15, "subtitleFontSize": 12, "offset": 10}
_AXIS = {
    "labelFontSize": 12,
    "titleFontSize": 12,
    "titleFontWeight": "normal",
    "gridColor": "#ececec",
    "domainColor": "#999",
    "tickColor": "#999",
    "labelLimit": 430,
}
_HEADER = {"labelFontSize": 12, "labelFontWeight": "bold", "labelLimit": 400}
_LEGEND = {
    "orient": "top",
    "labelFontSize": 12,
    "labelLimit": 400,
    "symbolOpacity": 1,
    "symbolSize": 100,
}
_STACKED: dict[str, Any] = {
    "spacing": 24,
    "resolve": {"scale": dict.fromkeys(("color", "strokeDash", "yOffset"), "independent")},
}
_NUMBERS = ("x", "y", "value", "lower", "upper", "observed")


def fields(table: pd.DataFrame, **roles: str | None) -> pd.DataFrame:
    """The columns in use under fixed names, since Vega reads dots and brackets in a name."""
    data = pd.DataFrame(
        {
            role: table[name].to_numpy(float, na_value=np.nan)
            if role in _NUMBERS
            else pd.Series([str(value) for value in table[name].tolist()], dtype=object)
            for role, name in roles.items()
            if name is not None and name in table.columns
        }
    )
    data.attrs["simulated"] = is_simulated(table)
    return data


def order(data: pd.DataFrame, role: str) -> list[str]:
    return list(dict.fromkeys(data[role].tolist()))


def colour(data: pd.DataFrame, series: list[str] | None = None) -> dict[str, Any]:
    if "colour" not in data:
        return {}
    names = order(data, "colour")
    palette = [COLOURS[(series or names).index(name) % len(COLOURS)] for name in names]
    across = max(1, WIDTH // (7 * max(map(len, names), default=1) + 30))
    legend = {"title": None, "columns": min(across, max(len(names), 1))}
    return {
        "color": {
            "field": "colour",
            "type": "nominal",
            "scale": {"domain": names, "range": palette},
            "legend": legend,
        }
    }


def quantity(
    field: str, title: str, percent: bool = False, domain: Any = None, **scale: Any
) -> dict[str, Any]:
    if domain is not None:
        scale |= {"domain": [float(end) for end in domain], "clamp": True, "nice": False}
    axis = {"format": ".3~p" if percent else ",.4~r", "tickCount": 5}
    return {"field": field, "type": "quantitative", "title": title, "axis": axis, "scale": scale}


def category(data: pd.DataFrame, field: str, title: str | None = None) -> dict[str, Any]:
    sort = order(data, field)
    axis = {"labelAngle": 0, "ticks": False, "labelPadding": 6}
    return {"field": field, "type": "nominal", "title": title, "sort": sort, "axis": axis}


def tooltip(data: pd.DataFrame, percent: bool, **titles: str) -> list[dict[str, str]]:
    names = {"panel": "Panel", "colour": "Series", "label": "Group", "value": "Value"}
    names |= {"lower": "Interval from", "upper": "Interval to", "observed": "Observed", **titles}
    form = {role: ".3~p" if percent and role != "x" else ",.3~r" for role in _NUMBERS}
    return [
        {"field": role, "title": title, "type": "quantitative", "format": form[role]}
        if role in form
        else {"field": role, "title": title, "type": "nominal"}
        for role, title in names.items()
        if role in data
    ]


def panel_width(data: pd.DataFrame, columns: int, labels: int = 0) -> int:
    across = min(columns, data["panel"].nunique()) if "panel" in data else 1
    return max(90, (WIDTH - labels) // across - 25)


def _styled(layer: dict[str, Any]) -> alt.Chart:
    encoding = dict(layer["encoding"])
    guides: list[tuple[str, str, dict]] = [("x", "axis", _AXIS), ("y", "axis", _AXIS)]
    for channel, guide, look in [
        *guides,
        ("color", "legend", _LEGEND),
        ("strokeDash", "legend", _LEGEND),
    ]:
        given = encoding.get(channel, {})
        if "field" in given and given.get(guide, {}) is not None:
            encoding[channel] = {**given, guide: look | given.get(guide, {})}
    mark = {"color": COLOURS[0], **layer["mark"]}
    return alt.Chart(**{**layer, "mark": mark, "encoding": alt.FacetedEncoding(**encoding)})


def _records(data: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows, with None for whatever JSON has no number for."""
    columns = {}
    for name, column in data.items():
        values = column.to_numpy(dtype=object, copy=True)
        values[pd.isna(values)] = None
        values[(values == np.inf) | (values == -np.inf)] = None
        columns[str(name)] = values.tolist()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def assemble(
    data: pd.DataFrame,
    layers: list[dict[str, Any]],
    title: str,
    width: int,
    height: Any,
    columns: int = 3,
    free: str = "",
) -> Chart:
    """Layers as one chart, with a panel for each value of the field `panel`."""
    values = {"values": _records(data)}
    heading = {"text": title, **_TITLE} | (
        {"subtitle": "Simulated data"} if data.attrs.get("simulated") else {}
    )
    common: dict[str, Any] = {"data": values, "title": heading, "description": MARK + title}
    # Altair's checks cost more than the drawing; the tests run them instead.
    with alt.utils.schemapi.debug_mode(False):
        view: dict[str, Any] = {"width": width, "height": height, "view": {"stroke": None}}
        if "panel" in data:
            names = order(data, "panel")
            chart: Chart = _panels(names, columns, free, spec=alt.LayerChart(**view), **common)
            layered = chart.spec
        else:
            chart = layered = alt.LayerChart(**common, **view)
        # Given to the constructors, the layers would be copied four times over.
        layered.layer = list(map(_styled, layers))
    return chart


def _panels(names: list[str], columns: int, free: str, **properties: Any) -> alt.FacetChart:
    facet: Any = {
        "field": "panel",
        "type": "nominal",
        "sort": names,
        "title": None,
        "header": _HEADER,
    }
    scales = dict.fromkeys(free, "independent")
    if "x" in free:
        scales["xOffset"] = "independent"
    resolve: Any = {"scale": scales}
    return alt.FacetChart(facet=facet, columns=columns, resolve=resolve, **properties)


def one_above_another(charts: list[Chart]) -> Chart:
    if len(charts) == 1:
        return charts[0]
    with alt.utils.schemapi.debug_mode(False):
        return alt.VConcatChart(vconcat=charts, **_STACKED)


def specification(charts: Chart | list[Chart], subtitle: str = "") -> dict[str, Any]:
    """A chart in Vega-Lite; or a list of them, one above another."""
    parts = [chart.to_dict(validate=False) for chart in as_list(charts)]
    spec = parts[0] if len(parts) == 1 else _stacked(parts)
    if subtitle:
        for part in spec.get("vconcat", [spec]):
            part["title"] = {**part.get("title", {"text": ""}), "subtitle": subtitle}
    return spec


def _stacked(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """As `one_above_another`, which copies each chart several times and so slows a slider."""
    spec: dict[str, Any] = {"vconcat": parts, "datasets": {}, **_STACKED}
    for part in parts:
        spec["datasets"] |= part.pop("datasets", {})
        for name in ("$schema", "config"):
            if name in part:
                spec[name] = part.pop(name)
    return spec
