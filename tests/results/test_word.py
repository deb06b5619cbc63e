"""Word files, read back and set beside the HTML that a notebook or a report shows."""

import getpass
import io
import pickle
import re
import struct
import zipfile
from html import unescape
from pathlib import Path

import altair as alt
import docx
import pandas as pd
import pytest
from commands import hhlib_command
from docx.enum.text import WD_COLOR_INDEX

import hhlib
from hhlib import InputError, findings, plot, tables
from hhlib.support.cautions import Caution
from hhlib.support.frames import About
from hhlib.support.showing import Finding, present

SHORT = {"draws": 150, "chains": 2, "progress": False, "check": False}
NUMBER = re.compile(r"−?\d+(?:[,.]\d+)*%?")
EXHIBIT = re.compile(r"(?:Table|Figure) \d+")


@pytest.fixture(scope="module")
def study():
    return hhlib.datasets.simulated_onsets()


@pytest.fixture(scope="module")
def risks(study):
    return hhlib.risk_factors(study, ["adult", "vaccinated"])


@pytest.fixture(scope="module")
def fit():
    cohort = hhlib.read_study(Path(__file__).parents[2] / "parameters" / "simulated_example.csv")
    return hhlib.fit(cohort, hhlib.Model("adult + vaccinated"), **SHORT)


@pytest.fixture
def write(tmp_path):
    return lambda *items: docx.Document(hhlib.to_word(tmp_path / "out.docx", items))


def texts(document, style=None):
    return [p.text for p in document.paragraphs if p.text and style in (None, p.style.name)]


def cells(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def text_of(html):
    return unescape(re.sub(r"<[^>]+>", " ", html))


def html_tables(html):
    return [
        [
            [text_of(cell).strip() for cell in re.findall(r"<t[dh]\b[^>]*>(.*?)</t[dh]>", row)]
            for row in re.findall(r"<tr>(.*?)</tr>", table, re.S)
        ]
        for table in re.findall(r"<table.*?</table>", html, re.S)
    ]


def between(document, first, last):
    headings = [p.text if p.style.name == "Heading 1" else None for p in document.paragraphs]
    return document.paragraphs[headings.index(first) + 1 : headings.index(last)]


def gaps(paragraphs):
    runs = [run for paragraph in paragraphs for run in paragraph.runs]
    return [run.text for run in runs if run.font.highlight_color == WD_COLOR_INDEX.YELLOW]


# Tables.


def test_a_table_has_the_cells_that_a_notebook_shows(write, risks):
    shown = tables.risk_factors(risks)
    document = write(shown)
    (table,) = document.tables
    assert [cells(table)] == html_tables(shown._repr_html_())
    row = risks.iloc[1]
    assert f"{row.crude:.2f} ({row.crude_lower:.2f} to {row.crude_upper:.2f})" in cells(table)[3]
    assert [bool(r._tr.xpath(".//w:tblHeader")) for r in table.rows[:2]] == [True, False]
    heading, level = (table.cell(k, 0).paragraphs[0] for k in (1, 2))
    assert heading.runs[0].bold and not heading.paragraph_format.left_indent
    assert level.paragraph_format.left_indent and not level.runs[0].bold
    above, below = table._tbl.getprevious().text, table._tbl.getnext().text
    assert above.startswith("Table 1. Risk factors")
    assert below in text_of(shown._repr_html_()) and "clustered" in below


def test_tables_that_are_worded_when_shown(write, fit):
    children = hhlib.Strategy.all_children(efficacy=0.7)
    herd = hhlib.Population.from_fit(fit, feedback=[0, 1], draws=5).predict(children)
    for shown in (fit.predict(children, draws=20), herd):
        assert list(map(cells, write(shown).tables)) == html_tables(shown._repr_html_())


def test_a_pickled_table_keeps_its_cells(write, risks):
    shown = tables.risk_factors(risks)
    (table,) = write(pickle.loads(pickle.dumps(shown))).tables
    assert [cells(table)] == html_tables(shown._repr_html_())


def test_a_changed_table_gives_its_own_rows(write):
    shown = present(pd.DataFrame({"n": [1, 2]}), "counts", "Counts")
    shown.loc[0, "n"] = 7
    assert cells(write(shown).tables[0]) == [["N"], ["7"], ["2"]]


def test_a_plain_dataframe(write):
    columns = {"year": [2020, 2021], "risk": [0.12345, None], "seen": [True, False]}
    table = pd.DataFrame(columns, index=pd.Index(["a", "b"], name="site"))
    document = write(table, table["year"], table.iloc[:0])
    assert cells(document.tables[0]) == [
        ["Site", "Year", "Risk", "Seen"],
        ["a", "2020", "0.123", "yes"],
        ["b", "2021", "–", "no"],
    ]
    assert cells(document.tables[1]) == [["Site", "Year"], ["a", "2020"], ["b", "2021"]]
    assert len(gaps(document.paragraphs)) == 3
    table.attrs["caption"] = "Hong Kong's sites"
    assert texts(write(table)) == [
        "Table 1 shows “Hong Kong's sites”.",
        "Table 1. Hong Kong's sites",
    ]


def test_a_wide_table_turns_its_page(write):
    wide = pd.DataFrame({f"group {k}": ["10.5 (10.27 to 11.08)"] for k in range(7)})
    document = write("Before.", wide, "After.")
    assert [page.page_width > page.page_height for page in document.sections] == [0, 1, 0]
    page = document.sections[1]
    room = page.page_width - page.left_margin - page.right_margin
    assert sum(column.width for column in document.tables[0].columns) <= room


def test_small_counts_stay_hidden(write, study):
    hidden = study.suppressing(40)
    shown = tables.attack_rates(hidden, by="size")
    written = cells(write(shown).tables[0])
    assert [written] == html_tables(shown._repr_html_())
    assert written != cells(write(tables.attack_rates(study, by="size")).tables[0])
    with pytest.raises(InputError, match="small counts"):
        write(About(least_count=5).attach(pd.DataFrame({"households": [1]})))


# Figures and text.


def test_figures_are_at_300_ppi_and_fit_the_page(write, risks):
    tall = alt.Chart(pd.DataFrame({"x": [1, 2]}), height=2000).mark_point().encode(y="x")
    chart = plot.risk_factors(risks)
    document = write(chart, tall)
    page = document.sections[0]
    assert len(document.inline_shapes) == 2
    for shape in document.inline_shapes:
        png = document.part.related_parts[shape._inline.xpath(".//a:blip/@r:embed")[0]].blob
        across, down = struct.unpack(">II", png[16:24])
        assert png.startswith(b"\x89PNG")
        assert across / shape.width.inches == pytest.approx(300, abs=0.5)
        assert down / shape.height.inches == pytest.approx(300, abs=0.5)
        assert shape.width <= page.page_width - page.left_margin - page.right_margin
        assert shape.height < page.page_height - page.top_margin - page.bottom_margin
    described = document.inline_shapes[0]._inline.docPr.get("descr")
    assert "Risk factors" in described and "Vaccinated" in described
    assert chart.title["text"] in texts(document, "Caption")[0]


def test_the_text_refers_to_each_table_and_figure_first(write, study, risks):
    said, table = findings.risk_factors(risks), tables.risk_factors(risks)
    document = write("# A", tables.cohort(study), "## B", said, table, plot.risk_factors(risks))
    assert (texts(document, "Heading 1"), texts(document, "Heading 2")) == (["A"], ["B"])
    referred, captioned = [], []
    for paragraph in document.paragraphs:
        names = EXHIBIT.findall(paragraph.text)
        (captioned if paragraph.style.name == "Caption" else referred).extend(names)
        assert set(captioned) <= set(referred)
    assert captioned == referred == ["Table 1", "Table 2", "Figure 1"]
    assert said.answer in " ".join(texts(document))


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
def test_a_caution_is_given_once(write, order):
    caution = Caution("few cases", "There are few cases.")
    rows = About([caution]).attach(pd.DataFrame({"n": [1]}))
    table = present(rows, "counts", "Counts", notes=["A note.", f"Caution: {caution}"])
    items = [Finding("One.", [caution]), Finding("Two.", [caution, "Another doubt."]), table]
    text = " ".join(texts(write(*(items[k] for k in order))))
    assert [text.count(each) for each in (caution, "Another doubt.", "A note.")] == [1, 1, 1]


def test_users_text_stays_text(write, study):
    odd = "<w:p>&amp; {=1+1} a\x00b\x0bc\ud800"
    kept = "<w:p>&amp; {=1+1} a b c "
    labelled = hhlib.risk_factors(study, ["adult"], labels={"adult": odd[:-1]})
    table = pd.DataFrame([[odd]], columns=pd.Index([odd], dtype=object), dtype=object)
    document = write(f"# {odd}", f"{odd}.", table, plot.risk_factors(labelled), Finding("# 1"))
    assert texts(document, "Heading 1") == [kept]
    assert {f"{kept}.", "# 1"} <= set(texts(document, "Normal"))
    assert cells(document.tables[0]) == [[kept], [kept]]
    assert kept.strip() in document.inline_shapes[0]._inline.docPr.get("descr")


@pytest.mark.parametrize("form", [findings, tables, plot])
def test_simulated_data_is_labelled(write, risks, form):
    document = write("# Results", form.risk_factors(risks))
    first, *rest = texts(document)
    assert "simulated data" in first and "simulated data" in " ".join(rest).lower()
    assert document.sections[0].header.paragraphs[0].text == "Simulated data"


def test_real_data_is_not_labelled(write):
    document = write(tables.attack_rates(hhlib.datasets.influenza_b_final_sizes()))
    assert "imulated" not in " ".join(texts(document))


# The file.


def test_the_file_names_no_user_or_path(tmp_path, risks):
    path = hhlib.to_word(tmp_path / "out.docx", [plot.risk_factors(risks)])
    properties = docx.Document(path).core_properties
    assert (properties.author, properties.last_modified_by, properties.comments) == ("", "", "")
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
        for name in archive.namelist():
            assert tmp_path.name.encode() not in archive.read(name)
            assert f">{getpass.getuser()}<".encode() not in archive.read(name)


def test_only_a_word_document_is_replaced(tmp_path):
    path = tmp_path / "new" / "out.docx"
    hhlib.to_word(path, "First.")
    hhlib.to_word(path, ["Second.", None])
    with pytest.raises(InputError, match="Item 2 is a dict"):
        hhlib.to_word(path, ["Third.", {}])
    assert texts(docx.Document(path)) == ["Second."]
    for name in ("study.csv", "study.docx"):
        (tmp_path / name).write_text("household,infected")
        with pytest.raises(InputError, match="Word"):
            hhlib.to_word(tmp_path / name, ["Text."])
        assert (tmp_path / name).read_text() == "household,infected"
    with pytest.raises(InputError, match="Cannot write"):
        hhlib.to_word(tmp_path / "study.csv" / "out.docx", ["Text."])
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ([], "nothing to write"),
        ([pd.DataFrame()], "no columns"),
        ([pd.DataFrame({"n": range(5000)})], "too many to print"),
    ],
)
def test_what_cannot_be_printed_is_refused(tmp_path, items, message):
    with pytest.raises(InputError, match=message):
        hhlib.to_word(tmp_path / "out.docx", items)
    assert not list(tmp_path.iterdir())


# The manuscript.


def manuscript(folder, fit, *results, **options):
    return docx.Document(hhlib.manuscript(folder / "paper.docx", fit, results, **options))


def assert_citations_match_references(document):
    text = " ".join(texts(document, "Normal"))
    cited = re.findall(r"([A-Z]\w+)(?: et al\.| and [A-Z]\w+)? \(?((?:19|20)\d\d)\b", text)
    listed = [
        re.match(r"(\w+)[^(]* \(((?:19|20)\d\d)\)\.", reference).groups()
        for reference in texts(document, "Reference")
    ]
    assert set(cited) == set(listed)
    assert "doi:" not in text


def test_the_methods_are_those_of_the_results_that_are_present(tmp_path, fit):
    bare = manuscript(tmp_path, fit, tables.estimates(fit))
    odds = hhlib.risk_factors(fit.study, ["adult", "vaccinated"], measure="odds ratio")
    full = manuscript(
        tmp_path,
        fit,
        tables.risk_factors(odds),
        tables.effectiveness(fit.effectiveness(draws=20)),
        tables.contrast(fit.contrast("adult", draws=20)),
        labels={"adult": "Life stage"},
    )
    without, said = (
        " ".join(p.text for p in between(d, "Methods", "Results")) for d in (bare, full)
    )
    for words in ("logistic regression", "standardised", "effectiveness", "Life stage was set"):
        assert words in said and words not in without
    assert "Poisson" not in said and "randomised" not in said
    assert_citations_match_references(bare)
    assert_citations_match_references(full)


def test_gaps_and_the_strobe_list(tmp_path, fit):
    results = ["# Results", "# Who took part", tables.cohort(fit.study), tables.estimates(fit)]
    document = manuscript(tmp_path, fit, *results)
    wanted = " ".join(gaps(document.paragraphs))
    for words in ("title", "setting", "dates", "eligible", "a case", "ethics", "funding"):
        assert words in wanted
    assert texts(document, "Heading 1").count("Results") == 1
    assert "Who took part" in texts(document, "Heading 2")
    _, *items = cells(document.tables[-1])
    assert [int(item.partition(".")[0]) for item, _, _ in items] == list(range(1, 23))
    assert all(met != "–" or left.startswith("[Author: ") for _, met, left in items)
    assert [items[number - 1][1] for number in (13, 14, 16)] == ["–", "Table 1", "Table 2"]
    # No result carried the short fit's cautions, and they are given all the same.
    assert len(texts(document, "Caution")) == len(fit.cautions) > 0


def test_a_reference_that_is_not_whole_has_a_gap(tmp_path, fit):
    document = manuscript(tmp_path, fit, tables.estimates(fit))
    entries = [p for p in document.paragraphs if p.style.name == "Reference"]
    wanted = {p.text.partition(").")[0]: gaps([p]) for p in entries}
    assert "title" in wanted["Tsang et al. (2022"][0]
    assert [found for entry, found in wanted.items() if entry.startswith("Vehtari")] == [[]]


def test_a_manuscript_needs_a_fit(tmp_path, study):
    with pytest.raises(InputError, match="to_word"):
        hhlib.manuscript(tmp_path / "paper.docx", study, ["Text."])


@pytest.fixture(scope="module")
def report(tmp_path_factory, study):
    """A trial's Word file, and its pages."""
    folder = tmp_path_factory.mktemp("word")
    people = study.people[["household", "age", "infected", "index_case"]]
    people = people[people["household"].factorize()[0] < 120]
    arms = people["household"].factorize()[0] % 2
    people.assign(arm=[("control", "masks")[k] for k in arms]).to_csv(
        folder / "trial.csv", index=False
    )
    flags = ["--randomised", "arm", "--quick", "--sections", "results", "inference"]
    done = hhlib_command("report", "--data", "trial.csv", *flags, cwd=folder)
    assert done.returncode == 0, done.stderr
    (path,) = folder.glob("outputs/*/manuscript.docx")
    pages = {page.stem: page.read_text(encoding="utf-8") for page in path.parent.glob("*.html")}
    return docx.Document(path), pages


def test_every_number_in_the_word_file_is_the_reports(report):
    document, pages = report
    *results, _ = map(cells, document.tables)
    assert len(results) >= 4
    assert all(table in html_tables(pages["0_results"]) for table in results)

    def numbers(text):
        """In order, without those of tables, figures and citations."""
        text = re.sub(r"\[[^\]]*doi:[^\]]*\]|\([^()]*[a-z.] (19|20)\d\d\)", "", text)
        return f" {' '.join(NUMBER.findall(EXHIBIT.sub('', text)))} "

    page = re.sub(r"<(svg|style|script)\b.*?</\1>", "", pages["report"], flags=re.S)
    in_report = numbers(text_of(page))
    checked = 0
    for paragraph in between(document, "Methods", "Discussion"):
        if paragraph.text.startswith("The secondary attack rate was the proportion"):
            assert numbers(paragraph.text) == " 95% "
            continue
        for sentence in re.split(r"(?<=\.)\s(?=[A-Z])", paragraph.text):
            if found := numbers(sentence).split():
                assert numbers(sentence) in in_report, sentence
                checked += len(found)
    assert checked > 60


def test_a_reports_manuscript_is_whole(report):
    document, _ = report
    assert_citations_match_references(document)
    text = " ".join(texts(document))
    assert "score test" in text and "CONSORT" in text and "effectiveness" not in text
    assert len(document.inline_shapes) >= 3
