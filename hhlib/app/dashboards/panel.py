"""What every panel shares: an answer on top, controls, one chart, and errors on the page.

A panel is a subclass of `Panel` that makes its controls, and returns a `View` of their values. In a
report, which has no kernel, the same view is shown without the controls.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, cached_property
from html import escape
from importlib.metadata import version
from typing import Any, cast

import altair as alt
import ipywidgets as widgets
from filelock import FileLock
from IPython import get_ipython
from IPython.display import HTML, display
from platformdirs import user_cache_path

import hhlib
from hhlib.app.dashboards import PAGES, STYLE
from hhlib.results.charts import renderer, theme
from hhlib.support.errors import InputError
from hhlib.support.showing import bundle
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
        display(self.widget)


class Panel(Guarded):
    """A subclass gives `controls` and `view`."""

    controls: list[Any]
    #: Where the page lists the fit's cautions already, if it does.
    cautions_listed_in = ""

    def view(self) -> View:
        raise NotImplementedError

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
        self.results = box([self.chart, self.table], "hh-results")
        body = box([box(self.controls, "hh-controls"), self.results], "hh-body")
        page = box(
            [widgets.HTML(f"<style>{STYLE}</style>"), self.answer, self.error, body], "hh-panel"
        )
        self.guard(self.draw)()
        return page

    def draw(self) -> None:
        if not hasattr(self, "results"):
            return
        view = self.view()
        cautions = _cautions(view, self.cautions_listed_in)
        self.answer.value = text(_answer(view), "hh-answer") + cautions
        self.table.value = view.table + text(view.note)
        self.chart.spec = _picture(view)
        self.results.remove_class("hh-stale")

    def failed(self, message: str) -> None:
        super().failed(message)
        self.answer.value = ""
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
