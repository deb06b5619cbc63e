"""The kinds of chart: a data frame in, an Altair chart out. These know nothing of epidemiology.

Arguments such as `label`, `colour` and `panel` name a table's columns. Each topic chooses its rows
and words and calls one of these, and `theme` gives them their look.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hhlib.results.charts import renderer, theme
from hhlib.results.charts.theme import WIDTH, Chart, assemble

renderer.enable()


def _label_width(data: pd.DataFrame) -> int:
    return min(430, int(5.8 * max(map(len, data["label"]), default=0)))


def _reference(channel: str, value: float | None) -> list[dict[str, Any]]:
    mark = {"type": "rule", "color": "#777", "strokeDash": [4, 3], "aria": False}
    once = [{"aggregate": [{"op": "count", "as": "rows"}]}]
    rule = {"mark": mark, "transform": once, "encoding": {channel: {"datum": value}}}
    return [] if value is None else [rule]


def intervals(
    table: pd.DataFrame,
    label: str,
    title: str,
    axis: str,
    *,
    colour: str | None = None,
    panel: str | None = None,
    percent: bool = False,
    log: bool = False,
    reference: float | None = None,
    domain: Any = None,
    columns: int = 3,
    free: bool = False,
    series: list[str] | None = None,
) -> Chart:
    """Medians with their intervals, a row for each label. `series` fixes the order of colours."""
    roles = {"label": label, "colour": colour, "panel": panel}
    data = theme.fields(table, **roles, value="median", lower="lower", upper="upper")
    scale: dict[str, Any] = {"type": "log"} if log else {"zero": percent and reference is None}
    shared = {"y": theme.category(data, "label"), **theme.colour(data, series)}
    series = theme.order(data, "colour") if colour else [""]
    if colour:
        shared["y"]["scale"] = {"paddingInner": 0.35, "paddingOuter": 0.2}
        shared["yOffset"] = {"field": "colour", "type": "nominal", "sort": series}
    x = theme.quantity("value", axis, percent, domain, **scale)
    if log:
        low = data["lower"].min()
        high = data["upper"].max()
        steps = (1, 2, 5) if high < 300 * low else (1,)
        x["axis"]["values"] = [step * 10.0**power for power in range(-6, 7) for step in steps]
        x["scale"]["nice"] = False
        x["scale"]["padding"] = 12
    bar = {"x": {**x, "field": "lower"}, "x2": {"field": "upper"}, **shared}
    dot = {"x": x, **shared, "tooltip": theme.tooltip(data, percent)}
    layers = [
        *_reference("x", reference),
        {
            "mark": {"type": "rule", "strokeWidth": 2, "aria": False, "color": theme.COLOURS[0]},
            "encoding": bar,
        },
        {"mark": {"type": "point", "filled": True, "size": 55, "opacity": 1}, "encoding": dot},
    ]
    width = theme.panel_width(data, columns, _label_width(data))
    height = data["label"].nunique() * (14 + 10 * len(series))
    return theme.assemble(data, layers, title, width, height, columns, "x" if free else "")


_LINE_HEIGHT = 24
_LETTER_WIDTH = 6.6


def _log_ticks(low: float, high: float) -> list[float]:
    """Round values, from the last at or below `low` to the first at or above `high`."""
    if high < 4 * low:
        ticks = [0.2, 0.25, 0.33, 0.5, 0.67, 0.8, 1, 1.25, 1.5, 2, 3, 4, 5]
    else:
        steps = (1, 2, 5) if high < 100 * low else (1,)
        ticks = [step * 10.0**power for power in range(-9, 10) for step in steps]
    first = max((tick for tick in ticks if tick <= low), default=ticks[0])
    last = min((tick for tick in ticks if tick >= high), default=ticks[-1])
    return [tick for tick in ticks if first <= tick <= last]


def forest(
    lines: list[dict[str, Any]],
    points: pd.DataFrame,
    title: str,
    axis: str,
    left: list[str],
    right: list[str],
    *,
    log: bool,
) -> Chart:
    """Intervals in the middle of a printed table.

    Each line has a `label`, a text for each column in `left` and `right`, and may be marked
    `is_heading` or `is_reference`. Each point has the number of its `line`, its `series`, which is
    one of `right`, and `median`, `lower` and `upper`.
    """
    null = 1.0 if log else 0.0
    widths = {
        column: 16 + _LETTER_WIDTH * max(len(column), *(len(n.get(column, "")) for n in lines))
        for column in ["label", *left, *right]
    }
    width = int(max(220, WIDTH - sum(widths.values())))
    # In pixels from the left edge of the intervals.
    starts = {}
    position = -sum(widths[column] for column in ["label", *left])
    for column in widths:
        if column == right[0]:
            position = width + 20
        starts[column] = position
        position += widths[column]

    texts = [{"y": -1, "at": starts[c], "text": c, "kind": "bold"} for c in [*left, *right]]
    for number, line in enumerate(lines):
        kind = "bold" if line.get("is_heading") else "plain"
        for column in filter(line.get, widths):
            indent = 12 if column == "label" and kind == "plain" else 0
            at = starts[column] + indent
            texts.append({"y": number, "at": at, "text": line[column], "kind": kind})
        if line.get("is_reference"):
            texts.append({"y": number, "value": null, "kind": "reference"})
    data = theme.fields(points, colour="series", value="median", lower="lower", upper="upper")
    shift = 0.32 * (data["colour"].map(right.index).astype(float) - (len(right) - 1) / 2)
    names = [lines[number]["label"] for number in points["line"]]
    data = data.assign(y=points["line"].to_numpy() + shift, kind="point", label=names)
    colour = theme.colour(data, right) if len(right) > 1 else {}
    tips = [tip for tip in theme.tooltip(data, False) if tip["field"] != "y"]

    low, high = min(null, data["lower"].min()), max(null, data["upper"].max())
    if log:
        ticks = _log_ticks(low / 1.02, high * 1.02)
        x = theme.quantity("value", axis, domain=[ticks[0], ticks[-1]], type="log")
        x["axis"]["values"] = ticks
    else:
        x = theme.quantity("value", axis, padding=8)
    x["axis"] |= {"grid": False, "labelFlush": False}
    down = {"domain": [len(lines) - 0.4, -1.5], "nice": False, "zero": False}
    y = {"field": "y", "type": "quantitative", "axis": None, "scale": down}
    words = {
        "x": {"field": "at", "type": "quantitative", "scale": None, "axis": None},
        "y": y,
        "text": {"field": "text", "type": "nominal"},
    }
    ink = {"color": "#222", "aria": False}
    letters = {"type": "text", "align": "left", "fontSize": 12, **ink}
    square = {"type": "point", "shape": "square", "size": 60, "opacity": 1}
    bar = {"x": {**x, "field": "lower"}, "x2": {"field": "upper"}, "y": y, **colour}
    parts: list[tuple[str, dict, dict]] = [
        ("point", {"type": "rule", "strokeWidth": 1.5, "aria": False}, bar),
        ("point", {**square, "filled": True}, {"x": x, "y": y, "tooltip": tips, **colour}),
        ("reference", {**square, "fill": "white", "strokeWidth": 1, **ink}, {"x": x, "y": y}),
        ("plain", letters, words),
        ("bold", {**letters, "fontWeight": "bold"}, words),
    ]
    layers = _reference("x", null) + [
        {"transform": [{"filter": {"field": "kind", "equal": kind}}], "mark": mark, "encoding": by}
        for kind, mark, by in parts
    ]
    everything = pd.concat([data, pd.DataFrame(texts)], ignore_index=True)
    everything.attrs["simulated"] = data.attrs["simulated"]
    return assemble(everything, layers, title, width, _LINE_HEIGHT * (len(lines) + 1))


def bars(
    table: pd.DataFrame,
    label: str,
    value: str,
    title: str,
    axis: str,
    *,
    label_axis: str | None = None,
    colour: str | None = None,
    panel: str | None = None,
    percent: bool = False,
    stacked: bool = False,
    horizontal: bool = False,
    domain: Any = None,
    columns: int = 3,
    free: str = "",
) -> Chart:
    data = theme.fields(table, label=label, value=value, colour=colour, panel=panel)
    along, across = ("x", "y") if horizontal else ("y", "x")
    encoding = {
        across: theme.category(data, "label", label_axis),
        along: theme.quantity("value", axis, percent, domain),
        "tooltip": theme.tooltip(data, percent),
        **theme.colour(data),
    }
    series = theme.order(data, "colour") if colour else [""]
    if colour and not stacked:
        encoding[f"{across}Offset"] = {"field": "colour", "type": "nominal", "sort": series}
    width = theme.panel_width(data, columns, _label_width(data) if horizontal else 0)
    if "y" in free:
        width -= 25
    if horizontal:
        height = data["label"].nunique() * (26 if stacked else 12 + 12 * len(series))
    else:
        height = 110 if panel else 170
    layers = [{"mark": {"type": "bar"}, "encoding": encoding}]
    return theme.assemble(data, layers, title, width, height, columns, free)


def lines(
    table: pd.DataFrame,
    x: str,
    y: str,
    title: str,
    x_axis: str,
    y_axis: str,
    *,
    colour: str | None = None,
    panel: str | None = None,
    percent: bool = False,
    points: bool = False,
    reference: float | None = None,
    domain: Any = None,
    columns: int = 3,
    free: str = "",
    log_x: bool = False,
    height: int = 0,
    thin: bool = False,
) -> Chart:
    """Curves, with a band where the table has `lower` and `upper`."""
    roles = {"x": x, "value": y, "colour": colour, "panel": panel}
    data = theme.fields(table, **roles, lower="lower", upper="upper")
    across = theme.quantity("x", x_axis, zero=False, nice=False, type="log" if log_x else "linear")
    if log_x:
        across["axis"]["values"] = [10**power for power in range(12)]
    elif data["x"].nunique() <= 12:
        across["axis"] = {"values": sorted(set(data["x"])), "format": ",.4~r"}
    shared = {"x": across, **theme.colour(data)}
    up = theme.quantity("value", y_axis, percent, domain)
    tips = theme.tooltip(data, percent, x=x_axis or "Value")
    line = {**shared, "y": up}
    if colour and not points and not thin:
        line["strokeDash"] = {**shared["color"], "scale": {"domain": theme.order(data, "colour")}}
    layers = [
        *_reference("y", reference),
        {"mark": {"type": "line", "aria": False, "strokeWidth": 2 - 1.2 * thin}, "encoding": line},
    ]
    if points or len(data) <= 500:
        mark = {"type": "point", "filled": True, "size": 45, "opacity": int(points), "aria": points}
        layers.append({"mark": mark, "encoding": {**shared, "y": up, "tooltip": tips}})
    else:
        line["tooltip"] = tips
    if "lower" in data:
        band = {**shared, "y": {**up, "field": "lower"}, "y2": {"field": "upper"}}
        layers.insert(
            0, {"mark": {"type": "area", "opacity": 0.18, "aria": False}, "encoding": band}
        )
    width = theme.panel_width(data, columns)
    if "y" in free:
        width -= 30
    return theme.assemble(
        data, layers, title, width, height or (150 if panel else 200), columns, free
    )


def over_time(table: pd.DataFrame, y: str, title: str, y_axis: str, height: int) -> Chart:
    """A curve over dates, or over days if the file had no dates."""
    if "date" not in table:
        across = "Days since follow-up began"
        return lines(table, "day", y, title, across, y_axis, height=height)
    data = theme.fields(table, value=y, lower="lower", upper="upper")
    # Read and shown in UTC, so that a reader's own time zone moves no date.
    data["date"] = table["date"].dt.strftime("%Y-%m-%d").tolist()
    date = {"field": "date", "type": "temporal", "timeUnit": "utcyearmonthdate", "title": "Date"}
    x = date | {"axis": {"format": "%-d %b %Y", "tickCount": 5}}
    up = theme.quantity("value", y_axis)
    line = {"x": x, "y": up, "tooltip": [date, *theme.tooltip(data, False)]}
    layers = [{"mark": {"type": "line", "aria": False, "strokeWidth": 2}, "encoding": line}]
    if "lower" in data:
        band = {"x": x, "y": up | {"field": "lower"}, "y2": {"field": "upper"}}
        area = {"type": "area", "opacity": 0.18, "aria": False}
        layers.insert(0, {"mark": area, "encoding": band})
    return assemble(data, layers, title, theme.panel_width(data, 1), height)


def densities(draws: pd.DataFrame, title: str) -> Chart:
    """The posterior density of each column."""
    parts = []
    for name, values in draws.items():
        low, high = np.quantile(values, [0.002, 0.99])
        counts, edges = np.histogram(values, 36, (low, high + 1e-12), density=True)
        smooth = np.convolve(np.pad(counts, 2, "edge"), np.array([1, 4, 6, 4, 1]) / 16, "valid")
        parts.append(pd.DataFrame({"panel": name, "x": (edges[1:] + edges[:-1]) / 2, "y": smooth}))
    data = pd.concat(parts)
    data.attrs = draws.attrs
    encoding = {
        "x": theme.quantity("x", "", zero=False),
        "y": {"field": "y", "type": "quantitative", "axis": None, "stack": None},
        "tooltip": theme.tooltip(data, False, x="Value"),
    }
    layers = [{"mark": {"type": "area", "opacity": 0.7, "aria": False}, "encoding": encoding}]
    return theme.assemble(data, layers, title, 350, 50, 2, "xy")


def observed_expected(
    table: pd.DataFrame,
    label: str,
    title: str,
    label_axis: str,
    *,
    panel: str | None = None,
    model: str | None = None,
    columns: int = 4,
    unit: str = "Households",
) -> Chart:
    """Bars for `observed`; points and intervals for `expected`, `lower` and `upper`."""
    roles = {"label": label, "panel": panel, "colour": model, "observed": "observed"}
    data = theme.fields(table, **roles, value="expected", lower="lower", upper="upper")
    if model is None:
        data["colour"] = "Expected, with 95% predictive interval"
    series = theme.order(data, "colour")
    scale = {"domain": ["Observed", *series], "range": ["#c4ccd4", *theme.COLOURS]}
    x = theme.category(data, "label", label_axis)
    y = theme.quantity("value", unit)
    shared = {
        "x": x,
        "color": {"field": "colour", "type": "nominal", "scale": scale, "title": None},
    }
    tips = theme.tooltip(data, False, value="Expected")
    seen = {"x": x, "y": {**y, "field": "observed", "stack": None}, "color": {"datum": "Observed"}}
    span = {**shared, "y": {**y, "field": "lower"}, "y2": {"field": "upper"}}
    rule = {"type": "rule", "strokeWidth": 2, "aria": False}
    dot = {"type": "point", "filled": True, "opacity": 1}
    layers: list[dict[str, Any]] = [{"mark": {"type": "bar", "aria": False}, "encoding": seen}]
    for i, name in enumerate(series):
        only = [{"filter": {"field": "colour", "equal": name}}]
        shift = 7 * i - 3.5 * (len(series) - 1)
        for mark, encoding in [(rule, span), (dot, {**shared, "y": y, "tooltip": tips})]:
            layers.append(
                {"mark": {**mark, "xOffset": shift}, "encoding": encoding, "transform": only}
            )
    width = theme.panel_width(data, columns) - 25
    return theme.assemble(data, layers, title, width, 110, columns, "xy")


def heat_map(
    table: pd.DataFrame, x: str, y: str, value: str, title: str, *, panel: str | None = None
) -> Chart:
    """A matrix with its numbers written in."""
    data = theme.fields(table, label=x, row=y, value=value, panel=panel)
    top = float(data["value"].max())
    cell = {"x": theme.category(data, "label", "From"), "y": theme.category(data, "row", "Onto")}
    blues = {"scheme": "blues", "domain": [0, top]}
    shade = {"field": "value", "type": "quantitative", "legend": None, "scale": blues}
    ink = {"condition": {"test": f"datum.value > {0.6 * top}", "value": "white"}, "value": "black"}
    text = {"field": "value", "type": "quantitative", "format": ".2f"}
    tips = theme.tooltip(data, False, label="From", row="Onto")
    layers = [
        {
            "mark": {"type": "rect", "stroke": "white"},
            "encoding": {**cell, "fill": shade, "tooltip": tips},
        },
        {"mark": {"type": "text", "aria": False}, "encoding": {**cell, "text": text, "color": ink}},
    ]
    size = data["label"].nunique()
    return theme.assemble(data, layers, title, 56 * size, 28 * size, 2)


def pattern_frequencies(patterns: pd.DataFrame, title: str) -> Chart:
    """Observed counts against the expected curve and its band."""
    ranked = patterns.sort_values("expected", ascending=False).assign(
        rank=range(1, len(patterns) + 1)
    )
    ranked = ranked[(ranked["expected"] > 0.1) | (ranked["observed"] > 0)]
    ranked = ranked.assign(label=ranked["family"] + ". Infected: " + ranked["cases"])
    roles = {"x": "rank", "value": "expected", "lower": "lower", "upper": "upper"}
    data = theme.fields(ranked, **roles, observed="observed", label="label")
    x = theme.quantity("x", "Pattern, ranked by its expected count", type="log", nice=False)
    y = theme.quantity("value", "Households", type="symlog")
    x["axis"]["values"] = [1, 10, 100, 1000]
    y["axis"]["values"] = [0, 1, 10, 100, 1000, 10_000]
    band = {"x": x, "y": {**y, "field": "lower"}, "y2": {"field": "upper"}}
    series = ["Expected, with 95% band", "Observed"]
    scale = {"domain": series, "range": theme.COLOURS}
    shared = {
        "x": x,
        "color": {"field": "colour", "type": "nominal", "scale": scale, "title": None},
    }
    tips = theme.tooltip(data, False, value="Expected", label="Pattern")
    seen = {**shared, "y": {**y, "field": "observed"}, "tooltip": tips}
    model, dots = ([{"calculate": repr(name), "as": "colour"}] for name in series)
    layers: list[dict[str, Any]] = [
        {"mark": {"type": "area", "opacity": 0.2, "aria": False}, "encoding": band},
        {
            "mark": {"type": "line", "aria": False},
            "encoding": {**shared, "y": y},
            "transform": model,
        },
        {
            "mark": {"type": "point", "filled": True, "size": 16},
            "encoding": seen,
            "transform": dots,
        },
    ]
    return theme.assemble(data, layers, title, theme.WIDTH - 40, 280)


# A household's digraph, and whom it infects.
#
# `plot.digraph` draws its picture of the model with this.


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


# What stands in for a chart whose every figure is suppressed.
#
# A plot returns this so that its caller has a chart in either case.


def withheld(title: str) -> Chart:
    words = pd.DataFrame({"label": ["Every figure here rests on too few people to be shown."]})
    layer = {
        "mark": {"type": "text", "fontSize": 13},
        "encoding": {"text": {"field": "label", "type": "nominal"}},
    }
    return assemble(words, [layer], title, WIDTH, 30)


def flow(boxes: Sequence[tuple[bool, Sequence[str]]], title: str, simulated: bool) -> Chart:
    """Boxes of lines, from top to bottom. Each is on the main path, or else beside it."""
    line_height, padding, gap, stem = 15, 7, 14, 130
    rows: list[dict[str, Any]] = []
    top = 1
    for is_main, lines in boxes:
        left, right = (1, 2 * stem) if is_main else (stem + 50, stem + 410)
        bottom = top + 2 * padding + line_height * len(lines)
        rows.append({"part": "box", "x": left, "x2": right, "y": top, "y2": bottom})
        if not is_main:
            middle = (top + bottom) / 2
            rows.append({"part": "line", "x": stem, "x2": left, "y": middle, "y2": middle})
        for number, line in enumerate(lines):
            place = {"x": left + 10, "y": top + padding + line_height * (number + 0.5)}
            rows.append({"part": "text", "label": line, **place})
        last_top, top = top, bottom + gap
    rows.append({"part": "line", "x": stem, "x2": stem, "y": 1, "y2": last_top})
    at = {
        axis: {"field": axis, "type": "quantitative", "scale": None, "axis": None} for axis in "xy"
    }
    ends = at | {"x2": {"field": "x2"}, "y2": {"field": "y2"}}
    words = at | {"text": {"field": "label", "type": "nominal"}}
    parts: dict[str, tuple[dict, dict]] = {
        "line": ({"type": "rule", "color": "#333", "aria": False}, ends),
        "box": ({"type": "rect", "fill": "white", "stroke": "#333", "aria": False}, ends),
        "text": ({"type": "text", "align": "left", "fontSize": 12, "color": "#111"}, words),
    }
    layers = [
        {"transform": [{"filter": {"field": "part", "equal": part}}], "mark": mark, "encoding": how}
        for part, (mark, how) in parts.items()
    ]
    data = pd.DataFrame(rows)
    data.attrs["simulated"] = simulated
    return assemble(data, layers, title, stem + 412, top - gap + 1)
