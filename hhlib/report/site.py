"""Writes a report's pages, and the index of all reports.

It fills the templates in `templates/` with the chapters that `export` makes.
"""

import datetime as dt
import hashlib
import json
import platform
import re
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from hhlib import __version__
from hhlib.display.exporting import csv_text, html_table
from hhlib.papers.scorecard import Score, score_table, tally
from hhlib.report.export import Chapter, inline, labelled_once
from hhlib.report.plan import Plan
from hhlib.support.writing import atomic_file

RECORD = "report.json"
GENERATOR = '<meta name="generator" content="hhlib">'
_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "nutpie", "arviz", "altair", "papermill")
_templates = jinja2.Environment(loader=jinja2.PackageLoader("hhlib.report"), autoescape=True)
_templates.filters |= {"inline": inline, "sentences": re.compile(r"(?<=\.) (?=[A-Z])").split}
_ORDER = ("own", "real", "none", "simulated")


def _render(template: str, **context: Any) -> str:
    return _templates.get_template(f"{template}.html").render(generator=GENERATOR, **context)


def write_report(folder: Path, run: Plan, chapters: list[Chapter], sources: dict) -> None:
    scores = [Score(**score) for page in chapters for score in page.scores]
    versions = {"hhlib": __version__, "Python": platform.python_version()}
    versions |= {name: version(name) for name in _LIBRARIES}
    first = run.first_cautions()
    cautions = dict.fromkeys(text for page in chapters for text in page.cautions)
    pictures = [*(page.front_picture for page in chapters), *(page.picture for page in chapters)]
    record = {
        "name": folder.name,
        "title": run.title,
        "simulated": run.simulated,
        "banners": run.banners(),
        "headlines": [answer.text for page in chapters for answer in page.headlines],
        "opening": labelled_once([answer for page in chapters for answer in page.headlines]),
        "origin": run.origin,
        "first_cautions": first,
        "cautions": [text for text in cautions if text not in first],
        "front_cautions": [
            t for t in cautions if t not in first and any(t in p.front_cautions for p in chapters)
        ],
        "picture": next(filter(None, pictures), ""),
        "left_out": list(filter(None, run.left_out().values())),
        "tally": tally(scores) if scores else "",
        "scores": [asdict(score) for score in scores],
        "provenance": {**run.provenance(), "Made": f"{dt.datetime.now(dt.UTC):%Y-%m-%d %H:%M} UTC"},
        "sources": sources,
        "versions": versions,
        "parameters": run.shareable(run.settings.model_dump()),
    }
    context = {"report": record, "chapters": chapters, "scorecard": ""}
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
