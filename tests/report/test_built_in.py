import json
import re
from urllib.parse import unquote

import nbformat
import pandas as pd
import pytest
from commands import complaints, fresh_hhlib_command, hhlib_command
from viewport import resize

import hhlib


@pytest.fixture(scope="module")
def offline(tmp_path_factory):
    """Every built-in report, with no public data, and with notebooks side by side."""
    folder = tmp_path_factory.mktemp("offline")
    environment = {"HHLIB_DATA": str(folder), "HHLIB_CORES": "2"}
    result = fresh_hhlib_command("report", "--quick", "--output", folder / "out", **environment)
    assert (result.returncode, complaints(result)) == (0, "")
    return folder / "out"


def record(folder):
    return json.loads((folder / "report.json").read_text(encoding="utf-8"))


def test_a_report_has_all_its_parts(offline):
    folder = offline / "influenza_b"
    fit = hhlib.load_fit(offline / "fits" / "influenza_b.nc")
    estimates = pd.read_csv(folder / "tables" / "estimates.csv")
    assert estimates["median"].tolist() == pytest.approx(fit.summary()["median"].tolist())
    assert set(estimates["data"]) == {"simulated"}
    assert fit.study.fingerprint in (folder / "index.html").read_text(encoding="utf-8")
    assert record(folder)["parameters"]["sampling"]["seed"] == 1
    notebook = nbformat.read(folder / "3_inference.ipynb", 4)
    nbformat.validate(notebook)
    assert any(
        "image/svg+xml" in out.data for cell in notebook.cells for out in cell.get("outputs", [])
    )


def test_simulated_results_say_so_and_never_count(offline):
    for page in (offline / "influenza_a").glob("*.html"):
        top = page.read_text(encoding="utf-8").partition("<h2")[0]
        assert "hhlib data download" in top
        assert "This is a preview" in top
    scores = pd.read_csv(offline / "influenza_a" / "tables" / "scorecard.csv")
    assert scores.query("simulated")["verdict"].unique().tolist() == ["simulated: not counted"]


def test_no_link_is_dead_and_no_page_has_debris(offline):
    for page in offline.rglob("*.html"):
        html = page.read_text(encoding="utf-8")
        for link in re.findall(r"<a href=[\"']([^\"'#]+)", html):
            assert (page.parent / unquote(link)).is_file(), (page, link)
        text = re.sub(r"<(style|pre)>.*?</\1>|<[^>]+>", " ", html, flags=re.DOTALL)
        assert not re.findall(r"\bnan\b|NaN|Warning:|it/s|\$\$|np\.float", text), page


def test_pages_show_charts_and_maths_with_no_network(offline, tab):
    tab.goto((offline / "index.html").as_uri())
    assert "acquired at home" in tab.inner_text("main")
    assert not re.search("`|linkage|WBIC|deviance|hazard", tab.inner_text("main"))
    for study in tab.locator(".study").all():
        assert study.locator("figure .role-mark path").count()
        assert study.locator(".origin").inner_text() in ("Simulated data", "A model, with no data")
    tab.goto((offline / "influenza_a" / "report.html").as_uri())
    assert tab.locator("math[display=block]").first.bounding_box()["height"] > 10
    figures = tab.locator("figure").all()
    assert len(figures) > 8
    assert all(figure.locator(".role-mark path").count() for figure in figures)


def test_each_section_opens_with_its_answer_and_picture_and_fits_a_phone(offline, tab):
    for page in sorted(offline.glob("*/[0-9]*.html")):
        resize(tab, 1280, 900)
        tab.goto(page.as_uri())
        assert tab.locator(".answers").bounding_box()["y"] < 400, page
        assert tab.locator("figure").first.bounding_box()["y"] < 600, page
        assert tab.evaluate("document.body.scrollHeight") < 2600, page
        resize(tab, 375, 700)
        tab.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
        assert tab.evaluate("document.documentElement.scrollWidth") <= 375, page


def test_the_real_line_list_is_used_when_it_is_there(real_data, tmp_path):
    scored = ["--sections", "data", "prediction"]
    result = hhlib_command("report", "influenza_a", "--quick", *scored, "--output", tmp_path)
    assert result.returncode == 0, result.stderr
    assert not record(tmp_path / "influenza_a")["simulated"]
    scores = pd.read_csv(
        tmp_path / "influenza_a" / "tables" / "scorecard.csv", index_col="quantity"
    )
    assert scores["verdict"]["Infections in epidemic 4"] == "reproduced"
    assert scores["verdict"]["Infections in epidemic 1"] == "not reproduced"
    assert scores["ours"]["Share of infections acquired at home"] == pytest.approx(0.12, abs=0.01)


def test_the_uk_stand_in_is_labelled_and_never_counts(offline):
    folder = offline / "uk_households"
    assert "hhlib data download" in record(folder)["banners"][0]
    scores = pd.read_csv(folder / "tables" / "scorecard.csv")
    assert set(scores["verdict"]) == {"simulated: not counted"}


def test_the_uk_households_give_the_papers_generation_time(real_data, tmp_path):
    result = hhlib_command("report", "uk_households", "--output", tmp_path)
    assert result.returncode == 0, result.stderr
    assert not record(tmp_path / "uk_households")["simulated"]
    scores = pd.read_csv(
        tmp_path / "uk_households" / "tables" / "scorecard.csv", index_col="quantity"
    )
    for quantity in [
        "Households",
        "People of known status",
        "Mean generation time: posterior mean",
        "Hazard at home, λ: posterior mean",
        "Share of transmission before onset: posterior mean",
    ]:
        assert scores["verdict"][quantity] == "reproduced"
