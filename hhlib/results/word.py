"""Sentences, tables and charts as a Word document, laid out as a journal wants them."""

import io
import os
import re
import textwrap
import zipfile
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from html import unescape
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import altair as alt
import docx
import pandas as pd
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_COLOR_INDEX
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Mm, Pt, RGBColor

from hhlib.results.charts import theme
from hhlib.results.charts.renderer import check_address_space
from hhlib.support.cautions import Caution
from hhlib.support.errors import InputError
from hhlib.support.frames import About
from hhlib.support.showing import (
    Finding,
    Printed,
    ShownTable,
    is_simulated,
    look_of,
    printed,
    worded,
)
from hhlib.support.writing import atomic_file

PPI = 300
#: The text's width on A4, upright and on its side, and a figure's greatest height, in inches.
_WIDTH, _LANDSCAPE_WIDTH, _FIGURE_HEIGHT = 6.25, 9.65, 8.0
#: Word's limit, and more rows than anyone would print.
_MOST_COLUMNS, _MOST_ROWS = 63, 2000
#: A table of up to so many rows is kept on one page.
_ROWS_ON_A_PAGE = 30
#: In a table, the width of a digit and of a cell's margins, in inches.
_DIGIT, _PADDING = 0.0625, 0.19
_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_HEADING = re.compile(r"(#{1,2}) (.*)", re.DOTALL)
#: Captions that follow "Table 1 shows" without "the".
_NEEDS_NO_ARTICLE = re.compile(r"(The|An?|Each|How|What|When|Where|Whether|Which|Who|Why|One)\b")
_SIMULATED = "Simulated data"

# What a document is made of.


class Heading(NamedTuple):
    text: str
    level: int


class Gap(NamedTuple):
    """What only the author can write."""

    wanted: str


class Table(NamedTuple):
    cells: Printed
    #: The rows that it was made from, and the name of hhlib's own table.
    source: pd.DataFrame
    name: str
    cautions: Sequence[Caution]
    number: int = 0
    kind: str = "Table"

    @property
    def caption(self) -> str:
        return self.cells.caption

    @property
    def simulated(self) -> bool:
        return self.cells.simulated

    @property
    def is_ours(self) -> bool:
        return bool(self.name)


class Figure(NamedTuple):
    spec: dict[str, Any]
    caption: str
    simulated: bool
    #: Whether hhlib wrote the caption.
    is_ours: bool
    number: int = 0
    kind: str = "Figure"


Part = Heading | Gap | Table | Figure | str


def _plain(table: pd.DataFrame) -> Printed:
    """Any DataFrame, with its index unless that only numbers the rows."""
    shown = pd.DataFrame(table).copy()
    if is_simulated(table):
        shown = shown.drop(columns="data", errors="ignore")
    headings = [
        ", ".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)
        for name in shown.columns
    ]
    shown.columns = _cleaned(headings)
    if any(shown.index.names) or not pd.api.types.is_integer_dtype(shown.index):
        names = [str(name or "") for name in shown.index.names]
        shown = shown.reset_index(names=names, allow_duplicates=True)
    # Whole numbers may be years or codes, which take no comma.
    styles = dict.fromkeys(shown.select_dtypes("integer").columns, str)
    cells = printed(shown, str(table.attrs.get("caption", "")), styles)
    return cells._replace(simulated=is_simulated(table))


def _tables(table: pd.DataFrame, which: str) -> list[Table]:
    about = About.of(table, "") if isinstance(table.attrs.get("about"), dict) else About()
    cautions = [worded(each) for each in about.cautions]
    look = look_of(table) if isinstance(table, ShownTable) else None
    if look is not None and (shown := look.tables()):
        return [Table(cells, table, look.name, cautions) for cells in shown]
    if about.least_count > 1:
        raise InputError(
            f"{which} is a raw result of a study whose small counts are to be hidden. Give it to "
            "its function in hhlib.tables first, and do not change the table that you get."
        )
    if table.columns.empty:
        raise InputError(f"{which} is a table with no columns. Leave it out.")
    if len(table) > _MOST_ROWS or table.shape[1] + table.index.nlevels > _MOST_COLUMNS:
        raise InputError(
            f"{which} has {len(table):,} rows and {table.shape[1]:,} columns, too many to print. "
            f"Keep at most {_MOST_ROWS:,} and {_MOST_COLUMNS - 1}, or save it with to_csv."
        )
    return [Table(_plain(table), table, "", cautions)]


def _title_of(spec: dict[str, Any], key: str = "text") -> str:
    title = spec.get("title") or ""
    if not isinstance(title, dict):
        title = {"text": title}
    lines = title.get(key, "")
    return lines if isinstance(lines, str) else " ".join(lines)


def _panels(spec: dict[str, Any]) -> list[dict[str, Any]]:
    """A chart, and all that it is joined from."""
    inner = [part for key in ("vconcat", "hconcat", "concat") for part in spec.get(key, [])]
    return [spec, *(panel for part in inner for panel in _panels(part))]


def _figure(chart: Any) -> Figure:
    with alt.data_transformers.enable("default", max_rows=None):
        spec = theme.specification(chart)
    panels = _panels(spec)
    simulated = any(_title_of(panel, "subtitle") == _SIMULATED for panel in panels)
    descriptions = [panel.get("description", "") for panel in panels]
    if caption := _title_of(spec):
        # The title moves to the caption. A subtitle stays, so a copied picture keeps its label.
        subtitle = _title_of(spec, "subtitle")
        del spec["title"]
        if subtitle:
            look = {"anchor": "start", "fontSize": 12, "fontWeight": "normal"}
            spec["title"] = {"text": subtitle, **look}
        is_ours = theme.MARK + caption in descriptions
        return Figure(spec, caption, simulated, is_ours)
    titles = list(dict.fromkeys(filter(None, map(_title_of, panels))))
    is_ours = len(titles) == 1 and theme.MARK + titles[0] in descriptions
    return Figure(spec, ". ".join(titles), simulated, is_ours)


def _parts_of(item: Any, which: str) -> Sequence[Part]:
    if isinstance(item, Finding):
        return [item]
    if isinstance(item, str):
        heading = _HEADING.fullmatch(item)
        return [Heading(heading[2].strip(), len(heading[1])) if heading else item]
    if isinstance(item, pd.Series):
        return _tables(item.to_frame(item.name or "value"), which)
    if isinstance(item, pd.DataFrame):
        return _tables(item, which)
    if isinstance(item, alt.TopLevelMixin):
        return [_figure(item)]
    raise InputError(
        f"{which} is a {type(item).__name__}, and Word takes sentences, tables and Altair charts. "
        "Make one with hhlib.findings, hhlib.tables or hhlib.plot."
    )


def parts_of(items: Any) -> list[Part]:
    """The items, checked, with their tables and figures numbered. None stands for nothing."""
    if isinstance(items, str | pd.DataFrame | pd.Series | dict) or not isinstance(items, Iterable):
        items = [items]
    parts: list[Part] = []
    counts = {"Table": 0, "Figure": 0}
    for place, item in enumerate(items, start=1):
        for part in [] if item is None else _parts_of(item, f"Item {place}"):
            if isinstance(part, Table | Figure):
                counts[part.kind] += 1
                part = part._replace(number=counts[part.kind])
            parts.append(part)
    if not parts:
        raise InputError("There is nothing to write. Give a list of sentences, tables and charts.")
    return parts


def name_of(exhibit: Table | Figure) -> str:
    return f"{exhibit.kind} {exhibit.number}"


def _subject(exhibit: Table | Figure) -> str:
    """What follows "Table 1 shows"."""
    if not exhibit.is_ours:
        return f"“{exhibit.caption}”" if exhibit.caption else ""
    subject = re.split(": |, compared with ", exhibit.caption)[0].rstrip(".")
    article = "" if _NEEDS_NO_ARTICLE.match(subject) else "the "
    is_abbreviation = subject[1:2].isupper()
    return article + (subject if is_abbreviation else subject[:1].lower() + subject[1:])


# Pictures and the widths of columns.


def _picture(figure: Figure) -> tuple[bytes, float, list[str]]:
    """A PNG, the width in inches at which it has `PPI` and fits the page, and the text in it."""
    import vl_convert

    check_address_space()
    try:
        svg = vl_convert.vegalite_to_svg(_cleaned(figure.spec), allowed_base_urls=[])
    except ValueError as error:
        raise InputError(
            f"{name_of(figure)} cannot be drawn. Its data must be a DataFrame, and not an address. "
            f"Vega says: {' '.join(str(error).split())[:200]}"
        ) from None
    width, height = (
        float(re.findall(f' {side}="([^"]+)"', svg)[0]) for side in ("width", "height")
    )
    # A screen has 96 pixels an inch, and no chart is enlarged. vl-convert counts 72.
    inches_a_pixel = min(1 / 96, _WIDTH / max(width, 1), _FIGURE_HEIGHT / max(height, 1))
    png = vl_convert.svg_to_png(svg, scale=72 * inches_a_pixel, ppi=PPI)
    pixels_across = int.from_bytes(png[16:20])
    words = [unescape(text) for text in re.findall(r">([^<]+)</(?:text|tspan)>", svg)]
    return png, pixels_across / PPI, words


def _cleaned(value: Any) -> Any:
    """Text, or all the text in a chart, with a space for each character that XML cannot hold."""
    if isinstance(value, dict):
        return {key: _cleaned(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_cleaned, value))
    return _NOT_IN_XML.sub(" ", value) if isinstance(value, str) else value


def _is_estimate(text: str) -> bool:
    return bool(re.match(r"[<−\d]", text)) and len(text) <= 28


def _inches(text: str) -> float:
    """About how wide a cell must be to hold this on one line, in 9-point Times."""
    narrow = sum(character in " .,:;()/-'fijlrt" for character in text)
    broad = sum(character in "%mw\u2003" or character.isupper() for character in text)
    return _PADDING + _DIGIT * (len(text) - 0.42 * narrow + 0.6 * broad)


def _column_widths(cells: Printed) -> list[list[float]]:
    """Three sets of widths: with labels and headings wrapped, only headings, and neither."""
    least, middling, most = [], [], []
    for heading, *below in zip(cells.headings, *cells.rows, strict=True):
        texts = ["–", *(cell.text for cell in below)]
        words = [word[:30] for text in [heading.text, *texts] for word in text.split()]
        unbroken = max(map(_inches, [*words, *filter(_is_estimate, texts)]))
        longest = max(map(_inches, texts))
        # A long label wraps, but not at every word.
        least.append(max(unbroken + 0.03, min(longest, 1.1)))
        middling.append(max(least[-1], min(longest + 0.05, 4.0)))
        most.append(max(middling[-1], min(1.05 * _inches(heading.text), 4.0)))
    return [least, middling, most]


def _fitted(choices: list[list[float]], page: float) -> list[float]:
    """Widths that fill the page: between the two sets that are either side of it."""
    for low, high in pairwise(choices):
        if sum(low) <= page < sum(high):
            share = (page - sum(low)) / (sum(high) - sum(low))
            return [a + share * (b - a) for a, b in zip(low, high, strict=True)]
    nearest = choices[0] if page < sum(choices[0]) else choices[-1]
    return [width * page / sum(nearest) for width in nearest]


# Word's own parts.


def _element(tag: str, *children: Any, **attributes: object) -> Any:
    element = OxmlElement(f"w:{tag}", {qn(f"w:{k}"): str(v) for k, v in attributes.items()})
    element.extend(children)
    return element


def _rule(side: str, eighths_of_a_point: int = 8) -> Any:
    return _element(side, val="single", sz=eighths_of_a_point, space=0, color="000000")


def _add_field(paragraph: Any, code: str, text: str, bold: bool | None = None) -> None:
    """Text that Word renews, such as a table's number after the author has moved it."""
    instruction = _element("instrText")
    instruction.text = code
    for mark in (
        _element("fldChar", fldCharType="begin"),
        instruction,
        _element("fldChar", fldCharType="separate"),
    ):
        run = paragraph.add_run()
        run.bold = bold
        run.element.append(mark)
    paragraph.add_run(text).bold = bold
    paragraph.add_run().element.append(_element("fldChar", fldCharType="end"))


def _bookmark(exhibit: Table | Figure) -> str:
    return f"_Ref{exhibit.kind}{exhibit.number}"


def _blank_document() -> Any:
    """A4, in black Times, with numbered pages and properties that name nobody."""
    document = docx.Document()
    # The name of each style, its size, the space before and after it, and whether it is bold.
    for name, size, before, after, bold in [
        ("Normal", 11, 0, 8, False),
        ("Title", 18, 0, 12, True),
        ("Heading 1", 14, 18, 6, True),
        ("Heading 2", 12, 14, 4, True),
        ("Heading 3", 11, 10, 4, True),
        ("Caption", 10, 10, 4, False),
        ("Table Text", 9, 2, 2, False),
        ("Small Table Text", 8, 2, 2, False),
        ("Table Note", 9, 4, 10, False),
        ("Caution", 10, 0, 8, False),
        ("Reference", 10, 0, 4, False),
    ]:
        if name not in document.styles:
            added = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
            added.base_style = document.styles["Normal"]
        style: Any = document.styles[name]
        # A theme's font would win over the one named here.
        for themed in style.element.xpath(".//w:rFonts | .//w:pBdr"):
            themed.getparent().remove(themed)
        style.font.name = "Times New Roman"
        style.font.size = Pt(size)
        style.font.bold = bold
        style.font.color.rgb = RGBColor(0, 0, 0)
        style.paragraph_format.space_before = Pt(before)
        style.paragraph_format.space_after = Pt(after)
        style.paragraph_format.line_spacing = 1.25 if name == "Normal" else 1.0
    styles: Any = document.styles
    styles["Caution"].paragraph_format.left_indent = Inches(0.3)
    styles["Reference"].paragraph_format.left_indent = Inches(0.3)
    styles["Reference"].paragraph_format.first_line_indent = Inches(-0.3)
    page = document.sections[0]
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Inches(1)
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    _add_field(footer, "PAGE", "1")
    # The template has a picture of another document, and would open in compatibility mode.
    relations = document.part.package.rels
    for key in [key for key, each in relations.items() if each.reltype.endswith("/thumbnail")]:
        del relations[key]
    for mode in document.settings.element.xpath(".//w:compatSetting[@w:name='compatibilityMode']"):
        mode.set(qn("w:val"), "15")
    properties = document.core_properties
    properties.author = properties.last_modified_by = properties.comments = ""
    properties.created = properties.modified = datetime.now(UTC).replace(microsecond=0)
    return document


def check_target(path: Any) -> Path:
    """Refuse a name that Word would not open, or whose file is something else."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f'Give the name of the file first, such as "results.docx", not a {type(path).__name__}.'
        )
    target = Path(path).expanduser()
    if target.suffix.lower() != ".docx":
        raise InputError(f"Cannot write {path}: a Word file's name ends in .docx. Choose another.")
    if os.path.exists(target) and not _is_word(target):
        raise InputError(
            f"{path} exists and is not a Word document, so it is left alone. Choose another name."
        )
    return target


def _is_word(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "word/document.xml" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


class Writer:
    """A document as it is written. It says each caution once."""

    def __init__(self, simulated: bool, title: str = "") -> None:
        self._document = _blank_document()
        self._document.core_properties.title = _cleaned(title)[:255]
        self._said: set[str] = set()
        self._bookmarks = 0
        self._on_its_side = False
        #: The cautions that have been given, by their sentences.
        self.cautions: dict[str, Caution] = {}
        if simulated:
            header = self._document.sections[0].header.paragraphs[0]
            header.add_run(_SIMULATED).bold = True
            notice = "This document has results from simulated data, which describe no real study."
            self.paragraph().add_run(notice).bold = True

    def paragraph(self, text: str = "", style: str = "Normal") -> Any:
        return self._document.add_paragraph(_cleaned(text), style)

    def gap(self, wanted: str, paragraph: Any = None) -> None:
        run = (paragraph or self.paragraph()).add_run(f"[Author: {_cleaned(wanted)}]")
        run.font.highlight_color = WD_COLOR_INDEX.YELLOW

    def write(self, parts: Sequence[Part]) -> None:
        """Each run of tables and figures follows a sentence that refers to them."""
        tables = [part for part in parts if isinstance(part, Table)]
        footnotes = " ".join(note for table in tables for note in table.cells.notes)
        last = None
        for are_exhibits, run in groupby(parts, lambda part: isinstance(part, Table | Figure)):
            group: list[Any] = list(run)
            if not are_exhibits:
                self._turn_page(on_its_side=False)
                for part in group:
                    last = self._text(part, footnotes)
                continue
            self._refer(group, last or self.paragraph())
            for exhibit in group:
                if isinstance(exhibit, Table):
                    self._table(exhibit)
                else:
                    self._figure(exhibit)

    def save(self, path: Path) -> None:
        with atomic_file(path) as partial:
            self._document.save(str(partial))

    def _text(self, part: Heading | Gap | str, footnotes: str) -> Any:
        """Gives its paragraph, if a reference to a table may follow in it."""
        if isinstance(part, Heading):
            self.paragraph(part.text, f"Heading {part.level}")
        elif isinstance(part, Gap):
            self.gap(part.wanted)
        elif isinstance(part, Finding):
            return self._finding(part, footnotes)
        else:
            for text in filter(str.strip, re.split(r"\n\s*\n", part)):
                self.paragraph(text.strip())
        return None

    def _finding(self, finding: Finding, footnotes: str) -> Any:
        """Its notes are left to the footnotes of a table that has them too."""
        notes = [note for note in finding.notes if note not in footnotes and note not in self._said]
        self._said.update(notes)
        text = " ".join(filter(None, [finding.answer, *notes]))
        paragraph = self.paragraph(text) if text else None
        self._warn(finding.cautions, text)
        return paragraph

    def _warn(self, cautions: Iterable[Caution], beside: str) -> None:
        """Give those that are new, unless the text `beside` them has done so."""
        for caution in cautions:
            if caution.sentence not in self.cautions and caution.sentence not in beside:
                paragraph = self.paragraph(style="Caution")
                paragraph.add_run("Caution. ").bold = True
                paragraph.add_run(_cleaned(str(caution)))
            self.cautions.setdefault(caution.sentence, caution)

    def _refer(self, exhibits: list[Table | Figure], paragraph: Any) -> None:
        # A table of "risks" and a chart of "risk" share a sentence.
        for _, alike in groupby(exhibits, lambda each: re.sub(r"s\b", "", _subject(each))):
            named = list(alike)
            subject = _subject(named[0])
            paragraph.add_run((" " if paragraph.text else "") + ("" if subject else "See "))
            for place, exhibit in enumerate(named):
                if place:
                    paragraph.add_run(" and " if place == len(named) - 1 else ", ")
                _add_field(paragraph, f"REF {_bookmark(exhibit)} \\* CHARFORMAT", name_of(exhibit))
            verb = "shows" if len(named) == 1 else "show"
            paragraph.add_run(_cleaned(f" {verb} {subject}.") if subject else ".")

    def _caption(self, exhibit: Table | Figure) -> Any:
        paragraph = self.paragraph(style="Caption")
        self._bookmarks += 1
        start = _element("bookmarkStart", id=self._bookmarks, name=_bookmark(exhibit))
        label = paragraph.add_run(f"{exhibit.kind} ")
        label.bold = True
        label.element.addprevious(start)
        _add_field(paragraph, f"SEQ {exhibit.kind} \\* ARABIC", str(exhibit.number), bold=True)
        stop = paragraph.add_run(". ")
        stop.bold = True
        stop.element.addprevious(_element("bookmarkEnd", id=self._bookmarks))
        if exhibit.caption:
            paragraph.add_run(_cleaned(exhibit.caption))
        else:
            self.gap("write the caption.", paragraph)
        if exhibit.simulated:
            paragraph.add_run(" (simulated data)")
        return paragraph

    def _figure(self, figure: Figure) -> None:
        png, width, words = _picture(figure)
        self._turn_page(on_its_side=False)
        paragraph = self.paragraph()
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
        paragraph.paragraph_format.keep_with_next = True
        paragraph.paragraph_format.line_spacing = 1.0
        run = paragraph.add_run()
        run.add_picture(io.BytesIO(png), width=Inches(width))
        described = f"{figure.caption or 'A chart'}. Its text reads: {'; '.join(words)}"
        (properties,) = run.element.xpath(".//wp:docPr")
        properties.set("name", name_of(figure))
        properties.set("descr", textwrap.shorten(_cleaned(described), 1000, placeholder=" …"))
        caption = self._caption(figure).paragraph_format
        caption.space_before, caption.space_after = Pt(0), Pt(12)

    def _turn_page(self, on_its_side: bool) -> None:
        """Start a page the other way up, unless it is that way already."""
        if on_its_side != self._on_its_side:
            page = self._document.add_section()
            page.orientation = WD_ORIENT.LANDSCAPE if on_its_side else WD_ORIENT.PORTRAIT
            page.page_width, page.page_height = page.page_height, page.page_width
            self._on_its_side = on_its_side

    def _table(self, table: Table) -> None:
        choices = _column_widths(table.cells)
        # Smaller type saves about a tenth of the width.
        is_wide = sum(choices[0]) > 1.1 * _WIDTH
        page = _LANDSCAPE_WIDTH if is_wide else _WIDTH
        self._turn_page(on_its_side=is_wide)
        self._caption(table).paragraph_format.keep_with_next = True
        self.grid(table.cells, _fitted(choices, page), small=sum(choices[0]) > page)
        notes = [note for note in map(self._without_old_cautions, table.cells.notes) if note]
        # Even with no note, a paragraph must part one table from the next.
        self.paragraph("\n".join(notes), "Table Note").paragraph_format.keep_together = True
        self._warn(table.cautions, " ".join(notes))

    def _without_old_cautions(self, note: str) -> str:
        for caution in self.cautions.values():
            for text in (caution, caution.worded("python")):
                note = re.sub(f"(Caution: )?{re.escape(text)} ?", "", note)
        return note.strip()

    def grid(self, cells: Printed, widths: Sequence[float], small: bool = False) -> Any:
        """A table with three rules, whose first row is repeated on each page."""
        table = self._document.add_table(rows=0, cols=len(widths))
        table.autofit = False
        (layout,) = table._tbl.xpath("w:tblPr/w:tblLayout")
        layout.addprevious(_element("tblBorders", _rule("top"), _rule("bottom")))
        for column, width in zip(table.columns, widths, strict=True):
            column.width = Inches(width)
        # Looking up a style by name for each cell would take most of the time.
        style = self._document.styles["Small Table Text" if small else "Table Text"].style_id
        lines = [cells.headings, *cells.rows]
        to_the_right = [
            place > 0 and any(cell.is_figure or _is_estimate(cell.text) for cell in below)
            for place, (_, *below) in enumerate(zip(*lines, strict=True))
        ]
        for number, line in enumerate(lines):
            row = table.add_row()
            row_properties = row._tr.get_or_add_trPr()
            row_properties.append(_element("cantSplit"))
            is_heading = number == 0 or (len(line) > 1 and not any(c.text for c in line[1:]))
            for cell, shown, is_right in zip(row.cells, line, to_the_right, strict=True):
                paragraph = cell.paragraphs[0]
                paragraph._p.style = style
                text = shown.text.lstrip("\u2003")
                paragraph.add_run(_cleaned(text)).bold = is_heading or None
                if indents := len(shown.text) - len(text):
                    paragraph.paragraph_format.left_indent = Pt(10 * indents)
                if is_right:
                    paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
                if is_heading or len(lines) <= _ROWS_ON_A_PAGE:
                    paragraph.paragraph_format.keep_with_next = True
                if number == 0:
                    rule = _element("tcBorders", _rule("bottom", 4))
                    cell._tc.get_or_add_tcPr().extend([rule, _element("vAlign", val="bottom")])
            if number == 0:
                row_properties.append(_element("tblHeader"))
        return table


def has_simulated(parts: Iterable[Part]) -> bool:
    return any(isinstance(part, Finding | Table | Figure) and part.simulated for part in parts)


def to_word(path: str | os.PathLike[str], items: Iterable[Any]) -> Path:
    """Write sentences, tables and charts as a Word document.

    Tables have the cells that a notebook shows, and figures are at 300 ppi. Both are numbered and
    captioned, and the text refers to them. Each caution is given once.

    Parameters
    ----------
    path : str or Path
        A name that ends in ``.docx``. It replaces a Word document, but no other kind of file.
    items : list
        In order: sentences from ``hhlib.findings`` or your own, tables from ``hhlib.tables`` or
        any DataFrame, and Altair charts. Your own text is a heading if it starts with ``"# "`` or
        ``"## "``. Your own DataFrame's caption is its ``attrs["caption"]``.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> risks = hhlib.risk_factors(study)
    >>> items = [hhlib.findings.risk_factors(risks), hhlib.tables.risk_factors(risks)]
    >>> hhlib.to_word("results.docx", ["# Results", *items, hhlib.plot.risk_factors(risks)])
    """
    target = check_target(path)
    parts = parts_of(items)
    writer = Writer(has_simulated(parts))
    writer.write(parts)
    writer.save(target)
    return target
