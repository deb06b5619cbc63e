"""What every panel shares: an answer on top, controls, one chart, and errors on the page.

A panel is a subclass of `Panel` that makes its controls, and returns a `View` of their values. In a
report, which has no kernel, the same view is shown without the controls.
"""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast
from urllib.parse import parse_qsl, urlencode

import altair as alt
import anywidget
import ipywidgets as widgets
import pandas as pd
import traitlets
from filelock import FileLock
from IPython import get_ipython
from IPython.display import HTML, display
from platformdirs import user_cache_path

import hhlib
from hhlib.app.dashboards import PAGES, STYLE
from hhlib.results.charts import renderer, theme
from hhlib.support.errors import InputError
from hhlib.support.showing import bundle, csv_text
from hhlib.support.writing import atomic_file

#: Voila sets one of these in each kernel.
SERVED = {"VOILA_PREHEAT", "VOILA_KERNEL_ID", "VOILA_REQUEST_URL", "VOILA_BASE_URL"}
#: The built-in studies that a panel starts from when it is given no fit.
STUDIES = {
    "Influenza A, Hong Kong": "influenza_a",
    "Influenza B trial, Hong Kong": "influenza_b",
    "Families in Matsumoto": "matsumoto",
}


def live_chart() -> alt.JupyterChart:
    """An empty chart. It sends a megabyte when it is made, so a panel makes only one."""
    options = {"renderer": "svg", "actions": False}
    return _offline_kind()(cast(Any, None), embed_options=options)


@cache
def _offline_kind() -> type[alt.JupyterChart]:
    class OfflineChart(alt.JupyterChart):
        # anywidget's name for a widget's script.
        _esm = bundled_script()

    return OfflineChart


def bundled_script() -> str:
    """The chart's script, which must be in the page since there may be no network.

    Altair takes seconds to bundle it, so it is kept in the user's cache.
    """
    name = f"chart-{version('altair')}-{version('vl-convert-python')}.js"
    file = user_cache_path("hhlib") / name
    with suppress(OSError, UnicodeError):
        if script := file.read_text(encoding="utf-8"):
            return script
    alt.JupyterChart.enable_offline()
    script = str(alt.JupyterChart._esm)
    # The cache is only a convenience.
    with suppress(InputError), atomic_file(file) as partial:
        partial.write_text(script, encoding="utf-8")
    return script


@cache
def example_fit(name: str) -> "hhlib.Fit":
    """A built-in study's fit, made once and kept in the user's cache."""
    study = hhlib.datasets.load(STUDIES[name])
    model = hhlib.datasets.model(STUDIES[name])
    file = user_cache_path("hhlib") / "fits" / f"{study.fingerprint[:16]}.nc"
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        # Of several pages that start together, one fits and the others wait for it.
        with FileLock(file.with_suffix(".lock")):
            return hhlib.fit(study, model, progress=False, cache=file, check=False)
    except (InputError, OSError):
        # The cache is damaged or cannot be written; it is only a convenience.
        return hhlib.fit(study, model, progress=False, check=False)


def fit_in_python(name: str | None) -> list[str]:
    """The first lines of a panel's Python: they make the fit of a built-in study, if it is one."""
    if name not in STUDIES:
        return ["import hhlib", "", "# `fit` is your own, from hhlib.fit or hhlib.load_fit."]
    return [
        "import hhlib",
        "",
        f"study = hhlib.datasets.load({STUDIES[name]!r})",
        f"fit = hhlib.fit(study, hhlib.datasets.model({STUDIES[name]!r}))",
    ]


# Widgets with a script of their own.


def _script(name: str) -> str:
    return (Path(__file__).parent / name).read_text(encoding="utf-8")


class PageScript(anywidget.AnyWidget):
    """Unseen. It names controls, reads typed percentages, and says when the page has ended."""

    _esm = _script("page.js")


class Address(anywidget.AnyWidget):
    """Unseen. It gives `restore` the query that the page was opened with, and shows `query`."""

    _esm = _script("address.js")
    query = traitlets.Unicode().tag(sync=True)

    def __init__(self, restore: Callable[[str], None]) -> None:
        super().__init__()
        self.on_msg(lambda _, message, __: restore(str(message.get("query"))))


class Keep(anywidget.AnyWidget):
    """Downloads of the answer on the screen, and its Python. No file is made until it is wanted."""

    _esm = _script("keep.js")
    #: Each title, with the kinds of file that it comes as.
    files: Any = traitlets.List().tag(sync=True)
    code = traitlets.Unicode().tag(sync=True)

    def __init__(self) -> None:
        super().__init__()
        self.offer([], None, "")
        self.on_msg(self._send_file)

    def offer(
        self,
        charts: Sequence[Any],
        table: pd.DataFrame | Mapping[str, pd.DataFrame] | None,
        code: str,
        simulated: bool = False,
    ) -> None:
        """`table` is one, or several by title; a chart's title puts its numbers beside it.

        With no charts, table or code, nothing is shown.
        """
        self._charts = {title_of(chart): chart for chart in charts}
        self._tables = {"The numbers": table} if isinstance(table, pd.DataFrame) else table or {}
        self._simulated = simulated
        files = {title: ["png", "svg"] for title in self._charts}
        for title in self._tables:
            files.setdefault(title, []).append("csv")
        self.files = [[title, kinds] for title, kinds in files.items()]
        self.code = code

    def file(self, title: str, kind: str) -> bytes:
        if kind not in dict(self.files).get(title, []):
            raise InputError("The answer has changed since. Ask for the file again.")
        if kind == "csv":
            return csv_text(self._tables[title], self._simulated).encode("utf-8-sig")
        subtitle = "Simulated data" if self._simulated else ""
        svg = renderer.to_svg(theme.specification(self._charts[title], subtitle))
        if kind == "svg":
            return svg.encode()
        import vl_convert

        return vl_convert.svg_to_png(svg, scale=3)

    def _send_file(self, _: Any, wanted: dict, __: list) -> None:
        reply = {"request": wanted.get("request")}
        try:
            content = self.file(wanted["title"], wanted["kind"])
        except Exception as error:
            self.send(reply | {"problem": f"hhlib could not make this file. {error}"})
            return
        stem = "-".join(re.findall(r"\w+", wanted["title"].lower().replace("'", "")))[:80]
        self.send(reply | {"name": f"{stem}.{wanted['kind']}"}, [content])


def title_of(chart: Any) -> str:
    """The title of a chart, or of the first of several that are one above another."""
    if isinstance(chart, alt.VConcatChart):
        return title_of(chart.vconcat[0])
    described = isinstance(chart.description, str)
    return chart.description.removeprefix(theme.MARK) if described else "Chart"


# Settings, as the address holds them.


def _setting(control: Any) -> str:
    return f"{control.value:g}" if isinstance(control, widgets.FloatSlider) else control.label


def _set(control: Any, typed: str) -> None:
    """Set a control from an address, which anyone may have typed."""
    if not isinstance(control, widgets.FloatSlider):
        labels = [option[0] if isinstance(option, tuple) else option for option in control.options]
        if typed not in labels:
            raise InputError(f"It must be one of: {'; '.join(labels)}.")
        control.label = typed
        return
    try:
        value = float(typed)
    except ValueError:
        value = float("nan")
    if not control.min <= value <= control.max:
        raise InputError(f"It must be a number from {control.min:g} to {control.max:g}.")
    # No finer than the slider can show.
    _, digits, kind = control.readout_format
    control.value = round(value, int(digits) + (2 if kind == "%" else 0))


# Panels.


@dataclass
class View:
    """A panel's current state. `answer` and `note` are text, and `table` is HTML."""

    answer: str
    charts: list[Any]
    table: str = ""
    note: str = ""
    simulated: bool = False
    #: The reasons to distrust the fit behind the answer. A report lists them in its own place.
    cautions: Sequence[str] = ()
    #: The tables to download, by title.
    numbers: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    #: Python that gives the same numbers.
    code: Sequence[str] = ()


def text(words: str, kind: str = "hh-note") -> str:
    return (
        f"<div class='{kind} tex2jax_ignore mathjax_ignore'>{escape(words)}</div>" if words else ""
    )


def box(children: Sequence[Any], kind: str) -> widgets.Box:
    return widgets.Box(list(children)).add_class(kind)


def slider(
    label: str, value: float, low: float, high: float, step: float, form: str = ".0%"
) -> Any:
    options = {"min": low, "max": high, "step": step, "readout_format": form}
    return widgets.FloatSlider(value, description=label, continuous_update=False, **options)


def choice(label: str, options: Any, **more: Any) -> widgets.Dropdown:
    return widgets.Dropdown(options=options, description=label, **more)


def _is_served() -> bool:
    return bool(SERVED & os.environ.keys())


def _answer(view: View) -> str:
    return f"Simulated data. {view.answer}" if view.simulated else view.answer


def _cautions(view: View, listed_in: str) -> str:
    if view.cautions and listed_in:
        return text(f"The cautions in {listed_in} bear on this too.", "hh-caution")
    return text("\n".join(f"Caution: {caution}" for caution in view.cautions), "hh-caution")


def _picture(view: View) -> dict[str, Any]:
    subtitle = "Simulated data" if view.simulated else ""
    return theme.specification(view.charts, subtitle)


class Guarded:
    """Voila shows an exception in an observer nowhere, so each is caught and put on the page."""

    def __init__(self) -> None:
        self.error = widgets.HTML()
        self._changing = False

    def guard(self, action: Callable[[], object]) -> Callable[..., None]:
        def guarded(*_: object) -> None:
            if self._changing:
                return
            try:
                with self.changing():
                    self.error.value = ""
                    action()
            except InputError as error:
                self.failed(error.worded("page"))
            except Exception as error:
                self.failed(f"hhlib could not work this out ({type(error).__name__}: {error}).")

        return guarded

    def failed(self, message: str) -> None:
        self.error.value = text(message, "hh-error")

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Set controls without setting off their observers."""
        before = self._changing
        self._changing = True
        try:
            yield
        finally:
            self._changing = before

    widget: Any

    def _ipython_display_(self) -> None:
        display(self.widget, PageScript())


class Panel(Guarded):
    """A subclass gives `controls` and `view`."""

    controls: list[Any]
    #: Where the page lists the fit's cautions already, if it does.
    cautions_listed_in = ""
    #: The controls that the address holds, by name, in the order in which they are to be set.
    #: A panel that shows a user's study has none, since its choices may name what is in the data.
    in_address: Mapping[str, Any] = {}

    def view(self) -> View:
        raise NotImplementedError

    def settings(self) -> dict[str, str]:
        """The controls as they now stand, for the address."""
        return {name: _setting(control) for name, control in self.in_address.items()}

    def set_from_address(self, name: str, typed: str) -> None:
        _set(self.in_address[name], typed)

    def restore(self, query: str) -> None:
        """Take the settings in an address, and say which could not be used."""
        given = dict(parse_qsl(query))
        known = self.settings()
        # The server has its own uses for these.
        unknown = [
            name for name in given if name not in known and not name.startswith(("token", "voila-"))
        ]
        problems = [f"This page has no setting “{name[:40]}”." for name in unknown[:5]]

        def apply() -> None:
            for name in filter(given.__contains__, known):
                try:
                    self.set_from_address(name, given[name])
                except InputError as error:
                    problems.append(f"“{name}={given[name][:40]}” was not used. {error}")
            self.draw()

        self.guard(apply)()
        if problems:
            self.error.value += text("\n".join(["In the address:", *problems]), "hh-error")

    def _ipython_display_(self) -> None:
        """Live controls where someone is there to move them, and otherwise their default state."""
        # A front end takes typed input, and Voila names itself; papermill does neither.
        kernel = getattr(get_ipython(), "kernel", None)
        if _is_served() or getattr(kernel, "_allow_stdin", False):
            super()._ipython_display_()
            return
        view = self.view()
        ending = text(f"{view.note} In JupyterLab, and as a dashboard, this has controls.")
        for data, about in [
            bundle(text(_answer(view)), view.answer),
            renderer.shown(_picture(view)),
            bundle(view.table + ending, "table"),
        ]:
            display(data, raw=True, metadata=about)

    def watch(self, *controls: Any) -> None:
        for control in controls:
            control.observe(self.guard(self.draw), "value")

    def button(self, label: str, action: Callable[[], object]) -> widgets.Button:
        button = widgets.Button(description=label)

        def act() -> None:
            try:
                action()
            except InputError as refusal:
                # Nothing has changed, so what is on the page still stands.
                Guarded.failed(self, str(refusal))
            self.draw()

        button.on_click(self.guard(act))
        return button

    @cached_property
    def widget(self) -> widgets.Box:
        self.answer = widgets.HTML()
        self.table = widgets.HTML()
        self.chart = live_chart()
        self.keep = Keep()
        self.address = Address(self.restore) if self.in_address and _is_served() else None
        self.results = box([self.chart, self.table, self.keep], "hh-results")
        body = box([box(self.controls, "hh-controls"), self.results], "hh-body")
        page = box(
            [widgets.HTML(f"<style>{STYLE}</style>"), self.answer, self.error, body], "hh-panel"
        )
        if self.address:
            page.children += (self.address,)
        self.guard(self.draw)()
        return page

    def draw(self) -> None:
        if not hasattr(self, "results"):
            return
        if self.address:
            self.address.query = urlencode(
                {k: v for k, v in self.settings().items() if v}, safe=",:"
            )
        view = self.view()
        cautions = _cautions(view, self.cautions_listed_in)
        self.answer.value = text(_answer(view), "hh-answer") + cautions
        self.table.value = view.table + text(view.note)
        self.chart.spec = _picture(view)
        self.keep.offer(view.charts, view.numbers, "\n".join(view.code), view.simulated)
        self.results.remove_class("hh-stale")

    def failed(self, message: str) -> None:
        super().failed(message)
        self.answer.value = ""
        self.keep.offer([], None, "")
        self.results.add_class("hh-stale")


def heading(name: str) -> HTML:
    """The top of a dashboard's page.

    Parameters
    ----------
    name : {"vaccination", "household", "policy", "your_study"}
        Which dashboard.

    Returns
    -------
    IPython.display.HTML
        Its title and style, with a link to the list of dashboards.

    Examples
    --------
    >>> top = hhlib.dashboards.heading("policy")
    """
    link = "<a href='/'>All dashboards</a>"
    return HTML(
        f"<style>{STYLE}</style><div class='hh-heading'>{link}<h1>{PAGES[name][0]}</h1></div>"
    )
