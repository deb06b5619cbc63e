"""Turns an executed notebook into a page: the answer first, code folded, nothing from a network."""

import re
from dataclasses import dataclass, field
from html import escape
from typing import Any

import mistune
from latex2mathml.converter import convert

from hhlib.charts import svg

_markdown = mistune.create_markdown(escape=True, plugins=["table"])


@dataclass
class Chapter:
    """One notebook's page. `lead` and `body` are HTML, and the rest is text."""

    name: str
    title: str = ""
    lead: str = ""
    body: str = ""
    findings: list[str] = field(default_factory=list)
    headlines: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    scores: list[dict[str, Any]] = field(default_factory=list)


def prose(text: str) -> str:
    """Markdown as HTML, with maths as MathML."""
    formulas: list[str] = []

    def hide(match: re.Match[str]) -> str:
        formulas.append(convert(match[1] or match[2], display="block" if match[1] else "inline"))
        return f"HHLIBMATH{len(formulas) - 1}X"

    html = str(_markdown(re.sub(r"\$\$(.+?)\$\$|\$([^$\n]+)\$", hide, text, flags=re.DOTALL)))
    return re.sub(r"HHLIBMATH(\d+)X", lambda match: formulas[int(match[1])], html)


def title_of(notebook: Any) -> str:
    first = next((cell.source for cell in notebook.cells if cell.cell_type == "markdown"), "")
    return first.partition("\n")[0].lstrip("# ")


def draw_charts(notebook: Any) -> None:
    """Put a picture in the place of each chart's specification."""
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if spec := output.get("metadata", {}).get("hhlib", {}).pop("chart", None):
                output.data["image/svg+xml"] = svg.draw(spec)


def chapter(notebook: Any, name: str) -> Chapter:
    page = Chapter(name, title_of(notebook))
    # Each section is its heading, its HTML and its code.
    sections: list[tuple[str, list[str], list[str]]] = [("", [], [])]
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            first, _, rest = cell.source.partition("\n")
            if first.startswith("# ") and not page.lead:
                page.lead = prose(rest)
            elif first.startswith("## "):
                sections.append((prose(first), [prose(rest)], []))
            else:
                sections[-1][1].append(prose(cell.source))
        elif cell.cell_type == "code":
            _, parts, code = sections[-1]
            if "injected-parameters" not in cell.metadata.get("tags", []):
                code.append(cell.source)
            for output in cell.outputs:
                about = output.get("metadata", {}).get("hhlib", {})
                if about.get("left_out"):
                    parts.clear()
                    code.clear()
                _collect(page, about)
                if "finding" not in about:
                    parts.append(_html(output, about))
    for heading, parts, code in sections:
        listing = escape("\n\n".join(code))
        label = "Code" if heading else "Set-up code"
        folded = f"<details class='code'><summary>{label}</summary><pre>{listing}</pre></details>"
        page.body += heading + "".join(parts) + (folded if code else "")
    return page


def _collect(page: Chapter, about: dict[str, Any]) -> None:
    if "finding" in about:
        page.findings.append(about["finding"])
        page.headlines += [about["finding"]] * about["headline"]
    if "caution" in about:
        page.cautions.append(about["caution"])
    page.scores += about.get("scores", [])


def _html(output: Any, about: dict[str, Any]) -> str:
    data = output.get("data", {})
    if "image/svg+xml" in data:
        return f"<figure>{data['image/svg+xml']}</figure>"
    if "image/png" in data:
        return f"<figure><img alt='Chart' src='data:image/png;base64,{data['image/png']}'></figure>"
    if "table" in about:
        link = f"<p class='download'><a href='tables/{about['table']}.csv'>Table as CSV</a></p>"
        return data["text/html"] + link
    if "text/html" in data:
        return data["text/html"]
    if "text/markdown" in data:
        return prose(data["text/markdown"])
    if "application/vnd.jupyter.widget-view+json" in data or output.get("name") == "stderr":
        return ""
    return f"<pre>{escape(data.get('text/plain') or output.get('text', ''))}</pre>"
