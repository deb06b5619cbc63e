"""Draws each function of `hhlib.plot` by running the example in its docstring."""

import doctest
import hashlib
import inspect
import shutil
import warnings
from collections import ChainMap
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path

import hhlib
from hhlib.results.charts import renderer

#: Each heading, by the file in `hhlib/results` that draws its charts. Any other file comes last.
SECTIONS = {
    "rates": "A study",
    "risk_factors": "Risk factors",
    "methods": "The model",
    "estimates": "Estimates",
    "risks": "Risks",
    "contrasts": "Contrasts and effectiveness",
    "checks": "Checks",
    "comparison": "Comparing models",
    "sensitivity": "Other assumptions",
    "predictions": "Predictions",
    "trials": "Trials",
    "populations": "Herd effects",
    "timing": "Onsets and days of infection",
    "families": "Families",
    "policies": "Epidemics over time",
}


def example(function: Callable) -> list[str]:
    return [each.source for each in doctest.DocTestParser().get_examples(inspect.getdoc(function))]


def draw(statements: list[str], shared: Mapping) -> str:
    """The chart that the last statement gives, as SVG."""
    names = ChainMap({}, shared)
    with warnings.catch_warnings():
        # The examples' fits are short.
        warnings.simplefilter("ignore", hhlib.FitWarning)
        exec("".join(statements[:-1]), {"hhlib": hhlib}, names)
        return renderer.to_svg(eval(statements[-1], {"hhlib": hhlib}, names).to_dict())


def entry(name: str, docs: Path, cache: Path, shared: Mapping) -> str:
    function = getattr(hhlib.plot, name)
    statements = example(function)
    if not statements:
        raise SystemExit(f"hhlib.plot.{name} needs an example that ends by drawing it.")
    code = "".join(statements)
    picture = cache / f"{hashlib.sha256(code.encode()).hexdigest()}.svg"
    if not picture.exists():
        picture.write_text(draw(statements, shared), encoding="utf-8")
    shutil.copy(picture, docs / "images" / f"plot.{name}.svg")
    summary = " ".join(inspect.getdoc(function).split("\n\n")[0].split())
    image = f"![Drawn by hhlib.plot.{name}](images/plot.{name}.svg)"
    with (docs / "reference" / f"hhlib.plot.{name}.rst").open("a", encoding="utf-8") as page:
        page.write(f"\n.. image:: ../images/plot.{name}.svg\n   :alt: The example's chart\n")
    link = f"{{py:func}}`hhlib.plot.{name}`"
    return f"### {name}\n\n{link}: {summary}\n\n```python\n{code}```\n\n{image}\n"


def write(docs: Path, cache: Path) -> str:
    """Draw the pictures, put each on its page of the reference, and return the gallery's text."""
    cache.mkdir(parents=True, exist_ok=True)
    shared = import_module("examples").namespace()
    sections: dict[str, list[str]] = {file: [] for file in SECTIONS}
    for name in hhlib.plot.__all__:
        file = inspect.unwrap(getattr(hhlib.plot, name)).__module__.rpartition(".")[2]
        sections.setdefault(file, []).append(entry(name, docs, cache, shared))
    return "\n".join(
        "\n".join([f"## {SECTIONS.get(file, file.capitalize())}\n", *entries])
        for file, entries in sections.items()
    )
