"""A report's pages, and the index of all reports: the answer first, and nothing from a network.

An executed notebook becomes a `Chapter`, by its cells' tags and the notes that `support.showing`
puts beside each output. The chapters then fill the templates in `templates/`.
"""

import datetime as dt
import hashlib
import json
import platform
import re
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from html import escape, unescape
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import mistune
import pandas as pd
from latex2mathml.converter import convert

from hhlib import __version__
from hhlib.app.papers import Score, score_table, tally
from hhlib.app.report.plan import Plan
from hhlib.support.showing import csv_text, html_table
from hhlib.support.writing import atomic_file

_markdown = mistune.create_markdown(escape=True, plugins=["table"])
#: The pixels that a phone has for a chart.
_PHONE = 360


class Answer(NamedTuple):
    """A finding's sentence, with and without its label of simulated data."""

    text: str
    statement: str
    simulated: bool


def labelled_once(answers: list[Answer]) -> list[str]:
    """Answers that are read together. If the first says that the data are simulated, that does."""
    if answers and answers[0].simulated:
        return [answers[0].text, *(answer.statement for answer in answers[1:])]
    return [answer.text for answer in answers]


@dataclass
class Chapter:
    """One notebook's page. `lead` and `body` are HTML, and the rest is text."""

    name: str
    title: str = ""
    lead: str = ""
    body: str = ""
    #: What opens the page, and its main picture, which is HTML.
    answers: list[Answer] = field(default_factory=list)
    picture: str = ""
    #: What goes on the front page.
    headlines: list[Answer] = field(default_factory=list)
    front_picture: str = ""
    front_cautions: list[str] = field(default_factory=list)
    #: Every caution on the page, and those of them that go with its opening.
    cautions: list[str] = field(default_factory=list)
    opening_cautions: list[str] = field(default_factory=list)
    scores: list[dict[str, Any]] = field(default_factory=list)

    @property
    def opening(self) -> list[str]:
        return labelled_once(self.answers)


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


@dataclass
class _Passage:
    heading: str = ""
    #: Each piece of HTML, with the cautions that came with it.
    parts: list[tuple[str, list[str]]] = field(default_factory=list)
    code: list[str] = field(default_factory=list)
    results: int = 0

    def html(self, said: set[str]) -> str:
        """A caution follows the first result that it concerns, and then joins those `said`."""
        listing = escape("\n\n".join(self.code))
        label = "Code" if self.heading else "Set-up code"
        code = f"<details class='code'><summary>{label}</summary><pre>{listing}</pre></details>"
        body = ""
        flag = ""
        tables = unescape("".join(html for html, _ in self.parts if "<table" in html))
        for html, cautions in self.parts:
            if "<table" not in html:
                # A sentence's notes are often its table's footnotes too.
                for note in re.findall(r"<p class='note'>.*?</p>", html):
                    if unescape(re.sub("<.*?>", "", note)) in tables:
                        html = html.replace(note, "")
            body += html
            for text in cautions:
                if text not in said:
                    body += f'<p class="caution"><b>Caution.</b> {inline(text)}</p>'
                    flag = " <small>has a caution</small>"
                said.add(text)
        if self.code:
            body += code
        if not self.heading:
            return body
        # A section whose code showed nothing was turned off.
        if self.is_optional and self.code and not self.results:
            return ""
        summary = f"<summary><h2>{self.heading}</h2>{flag}</summary>"
        return f"<details class='section'>{summary}{body}</details>"

    @property
    def is_optional(self) -> bool:
        return any(re.match(r"(if|with|for) |hhlib\.papers", source) for source in self.code)


def _shows_answer(cell: Any) -> bool:
    notes = [output.get("metadata", {}).get("hhlib", {}) for output in cell.get("outputs", [])]
    return any(about.get("answer") for about in notes)


def _tags(notebook: Any, invents_vaccine: bool) -> list[list[str]]:
    """Each cell's tags, once it is settled which cells open the page.

    Of the cells tagged `question`, the last that has an answer does. If the report's vaccine is
    one that nobody studied, those tagged `observed` do.
    """
    cells = notebook.cells
    tags = [list(cell.metadata.get("tags", [])) for cell in cells]
    answered = [n for n, cell in enumerate(cells) if "question" in tags[n] and _shows_answer(cell)]
    if answered:
        tags[answered[-1]] += ["answer", "picture", "front"]
    if invents_vaccine and any("observed" in own for own in tags):
        return [["answer", "picture"] if "observed" in own else [] for own in tags]
    return tags


def chapter(
    notebook: Any, name: str, invents_vaccine: bool = False, said: Collection[str] = ()
) -> Chapter:
    """Cells tagged `answer` and `picture` open the page, and with `front` the front page too.

    A cell tagged `doubts` sends only its cautions there. Where no cell has such a tag,
    the first finding and the first chart do. Cautions that every page has `said` are not repeated.
    """
    page = Chapter(name, title_of(notebook))
    sections = [_Passage()]
    every_cells_tags = _tags(notebook, invents_vaccine)
    tagged = {tag for tags in every_cells_tags for tag in tags}
    for cell, tags in zip(notebook.cells, every_cells_tags, strict=True):
        section = sections[-1]
        if cell.cell_type == "markdown":
            first, _, rest = cell.source.partition("\n")
            if first.startswith("# ") and not page.lead:
                page.lead = prose(rest)
            elif first.startswith("## "):
                heading = re.sub("</?h2>", "", prose(first)).strip()
                sections.append(_Passage(heading, [(prose(rest), [])]))
            else:
                section.parts.append((prose(cell.source), []))
        elif cell.cell_type == "code":
            section.code.append(cell.source)
            for output in cell.outputs:
                cautions = output.get("metadata", {}).get("hhlib", {}).get("cautions", [])
                section.parts.append((_place(page, output, tags, tagged), cautions))
                section.results += 1
    page.opening_cautions = [t for t in dict.fromkeys(page.opening_cautions) if t not in said]
    so_far = {*said, *page.opening_cautions}
    page.body = "".join(section.html(so_far) for section in sections)
    return page


def _place(page: Chapter, output: Any, tags: list[str], tagged: set[str]) -> str:
    """Lift what opens the page out of an output, and return what stays where it is."""
    about = output.get("metadata", {}).get("hhlib", {})
    page.scores += about.get("scores", [])
    page.cautions += [text for text in about.get("cautions", []) if text not in page.cautions]
    if "answer" in about:
        bears = "front" in tags or "doubts" in tags or "answer" not in tagged
        if bears:
            page.front_cautions += about["cautions"]
        leads = "answer" in tags or about.get("leads") or not ("answer" in tagged or page.answers)
        answer = about["answer"]
        if (answer and leads) or "doubts" in tags:
            page.opening_cautions += about["cautions"]
        if answer:
            found = Answer(answer, about["statement"], about["simulated"])
            if leads:
                page.answers.append(found)
            if "front" in tags or about.get("headline"):
                page.headlines.append(found)
        notes = "".join(f"<p class='note'>{inline(text)}</p>" for text in about["notes"])
        return f"<p>{inline(answer)}</p>{notes}" if answer and not leads else notes
    html = _html(output, about)
    if html.startswith("<figure"):
        page.front_picture = html if "front" in tags else page.front_picture
        if not page.picture and ("picture" in tags or "picture" not in tagged):
            page.picture = html
            return ""
    return html


def inline(text: str) -> str:
    """Plain text as HTML, in which one of hhlib's commands or flags in backticks is code."""
    return re.sub(r"`((?:hhlib |--)[\w \-]+)`", r"<code>\1</code>", escape(text))


def _html(output: Any, about: dict[str, Any]) -> str:
    data = output.get("data", {})
    if "image/svg+xml" in data:
        # On a phone a wide chart scrolls, since its words would be too small to read.
        width = re.search(r'width="(\d+)', data["image/svg+xml"])
        least = int(0.72 * int(width[1])) if width else 0
        wide = " class='wide'" if least > _PHONE else ""
        return f"<figure{wide} style='--least: {least}px'>{data['image/svg+xml']}</figure>"
    if "image/png" in data:
        return f"<figure><img alt='Chart' src='data:image/png;base64,{data['image/png']}'></figure>"
    if about.get("table"):
        link = f"<p class='download'><a href='tables/{about['table']}.csv'>Table as CSV</a></p>"
        return data["text/html"] + link
    if "text/html" in data:
        return data["text/html"]
    if "text/markdown" in data:
        return prose(data["text/markdown"])
    if "application/vnd.jupyter.widget-view+json" in data or output.get("name") == "stderr":
        return ""
    return f"<pre>{escape(data.get('text/plain') or output.get('text', ''))}</pre>"


# From chapters to files.


RECORD = "report.json"
MANUSCRIPT = "manuscript.docx"
GENERATOR = '<meta name="generator" content="hhlib">'
_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "nutpie", "arviz", "altair", "papermill")
_templates = jinja2.Environment(loader=jinja2.PackageLoader("hhlib.app.report"), autoescape=True)
_templates.filters |= {"inline": inline, "sentences": re.compile(r"(?<=\.) (?=[A-Z])").split}
_ORDER = ("own", "real", "none", "simulated")


def _render(template: str, **context: Any) -> str:
    return _templates.get_template(f"{template}.html").render(generator=GENERATOR, **context)


def _front_page(plan: Plan, chapters: list[Chapter]) -> dict[str, Any]:
    """A user's study opens with one answer and one picture. A paper's has each section's."""
    first = plan.first_cautions()
    leading = [page for page in chapters if plan.led_by in (None, page.name)]
    headlines = [answer for page in leading for answer in page.headlines]
    opening = labelled_once(headlines)
    pictures = [*(page.front_picture for page in leading), *(page.picture for page in leading)]
    doubts = {text for page in leading for text in page.front_cautions}
    cautions = dict.fromkeys(text for page in chapters for text in page.cautions)
    others = [text for text in cautions if text not in first]
    # A scenario's own answer comes last among its chapter's.
    asked = [p for p in chapters if plan.asks_what_if and p.name in plan.what_if and p.headlines]
    of_scenarios = {text for page in asked for text in page.front_cautions} - doubts
    return {
        "headlines": [answer.text for answer in headlines],
        "opening": [" ".join(opening)] if plan.led_by and opening else opening,
        "picture": next(filter(None, pictures), ""),
        "first_cautions": first,
        "cautions": others,
        "front_cautions": [text for text in others if text in doubts],
        "what_if": [page.headlines[-1].text for page in asked],
        "what_if_cautions": [text for text in others if text in of_scenarios],
    }


def write_report(folder: Path, plan: Plan, chapters: list[Chapter], sources: dict) -> None:
    scores = [Score(**score) for page in chapters for score in page.scores]
    versions = {"hhlib": __version__, "Python": platform.python_version()}
    versions |= {name: version(name) for name in _LIBRARIES}
    chapters = sorted(chapters, key=lambda page: page.name in plan.what_if)
    record = {
        "name": folder.name,
        "title": plan.title,
        "simulated": plan.simulated,
        "banners": plan.banners(),
        "origin": plan.origin,
        **_front_page(plan, chapters),
        "manuscript": MANUSCRIPT if (folder / MANUSCRIPT).is_file() else "",
        "left_out": list(filter(None, plan.left_out().values())),
        "tally": tally(scores) if scores else "",
        "scores": [asdict(score) for score in scores],
        "provenance": {
            **plan.provenance(),
            "Made": f"{dt.datetime.now(dt.UTC):%Y-%m-%d %H:%M} UTC",
        },
        "sources": sources,
        "versions": versions,
        "parameters": plan.shareable(plan.settings.model_dump()),
    }
    context = {"report": record, "chapters": chapters, "scorecard": "", "plan": plan}
    if scores:
        context["scorecard"] = html_table(score_table(scores), "Published values beside ours", {})
        rows = [{**asdict(s), "verdict": s.verdict, "comment": s.comment} for s in scores]
        table = pd.DataFrame(rows).drop(columns=["why", "style", "erratum"])
        (folder / "tables").mkdir(exist_ok=True)
        (folder / "tables" / "scorecard.csv").write_text(csv_text(table), encoding="utf-8-sig")
    pages = {page.name: _render("chapter", **context, chapter=page) for page in chapters}
    pages["index"] = _render("report", **context, single=False)
    single = _render("report", **context, single=True)
    pages["report"] = re.sub(r"<p class='download'>.*?</p>", "", single)
    for name, html in pages.items():
        (folder / f"{name}.html").write_text(html, encoding="utf-8")
    files = [path for path in folder.rglob("*") if path.is_file()]
    record["files"] = sorted(p.relative_to(folder).as_posix() for p in files)
    record["hashes"] = {p.relative_to(folder).as_posix(): file_hash(p) for p in sorted(files)}
    (folder / RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")


def file_hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def read_record(folder: Path) -> dict[str, Any] | None:
    """What a report says of itself, or None if the folder holds no report."""
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        return {**record, "name": folder.name} if "hhlib" in record["versions"] else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def write_index(output: Path) -> Path:
    records = [record for folder in sorted(output.iterdir()) if (record := read_record(folder))]
    records.sort(
        key=lambda r: _ORDER.index(r.get("origin", "simulated" if r["simulated"] else "none"))
    )
    with atomic_file(output / "index.html") as partial:
        html = _render("index", reports=records, has_fits=any(output.glob("fits/*.nc")))
        partial.write_text(html, encoding="utf-8")
    return output / "index.html"
