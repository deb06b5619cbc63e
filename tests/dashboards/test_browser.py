import io
import os
import sys
import zipfile

import pandas as pd
import pytest
from commands import serving
from playwright.sync_api import expect
from viewport import resize

import hhlib
from hhlib.app.dashboards.forms import UPLOAD_LIMIT
from hhlib.app.dashboards.panel import example_fit
from hhlib.app.dashboards.server import Browser
from hhlib.datasets.standins import example_table
from hhlib.epidemic import Scenario
from hhlib.support import frames, wording

expect.set_options(timeout=180_000)


@pytest.fixture(scope="module")
def address(browser):
    with serving() as (_, url):
        yield url


def visit(tab, address, title):
    tab.set_default_timeout(180_000)
    tab.goto(address)
    tab.get_by_role("link", name=title).click()
    expect(tab.locator(".hh-answer")).to_be_visible()


def slide(tab, label, key, times):
    handle = tab.locator(".widget-slider", has_text=label).locator(".noUi-handle")
    # A hidden handle takes no focus, and its keys would go to the last slider that did.
    expect(handle).to_be_visible()
    for _ in range(times):
        handle.press(key)


def assert_drawn(tab):
    expect(tab.locator(".hh-results .role-mark path").first).to_be_attached()
    expect(tab.locator(".hh-error")).to_have_count(0)
    for width in (1280, 800):
        resize(tab, width, 900)
        for part in (".hh-results svg", ".hh-controls"):
            edges = tab.locator(part).last.bounding_box()
            assert edges["width"] > 200, part
            assert edges["x"] + edges["width"] <= width, part


def fall_for_the_unvaccinated(fit, efficacy):
    table = fit.predict(hhlib.Strategy.all_children(efficacy), draws=100)
    return wording.reduction(
        frames.one(table, group="not offered", source="total", measure="relative risk")
    )


def test_vaccination(tab, address):
    visit(tab, address, "Vaccination strategies")
    tab.get_by_label("Study", exact=True).select_option("Influenza B trial, Hong Kong")
    fit, answer = example_fit("Influenza B trial, Hong Kong"), tab.locator(".hh-answer")
    expect(answer).to_contain_text(fall_for_the_unvaccinated(fit, 0.7))
    expect(answer).to_contain_text("Simulated data")
    tab.get_by_role("button", name="Pin this scenario").click()
    slide(tab, "Vaccine efficacy", "ArrowLeft", 4)
    expect(answer).to_contain_text(fall_for_the_unvaccinated(fit, 0.5))
    expect(tab.locator(".hh-results")).to_contain_text(
        "Pinned: all children, 100% coverage, 70% efficacy"
    )
    assert_drawn(tab)
    for question, words in [
        ("Herd effects", "with feedback 0.5"),
        ("Who should get the doses", "least R*"),
    ]:
        tab.get_by_label("Show", exact=True).select_option(question)
        expect(answer).to_contain_text(words)
        assert_drawn(tab)


def test_household(tab, address):
    visit(tab, address, "Household size and make-up")
    tab.get_by_role("button", name="Add this member").click()
    family = {"student": 1, "sibling": 2, "father": 1, "mother": 1}
    risks = hhlib.family_risks(
        example_fit("Families in Matsumoto"), family, introduced_by="student", draws=100
    )
    expected = wording.estimate(
        frames.one(risks, type="sibling", source="total"), wording.fine_percent
    )
    expect(tab.locator(".hh-answer")).to_contain_text(expected)
    assert_drawn(tab)


def test_policy_shows_an_error_and_recovers(tab, address):
    visit(tab, address, "Policy over time")
    slide(tab, "Distancing: cut", "ArrowLeft", 2)
    peak = f"{round(Scenario(npi_effectiveness=0.5).run().peak, -2):,.0f} people"
    expect(tab.locator(".hh-answer")).to_contain_text(peak)
    tab.get_by_label("Household size").select_option("A mix of sizes")
    for size in range(1, 6):
        slide(tab, f"Households of {size}", "Home", 1)
    expect(tab.locator(".hh-error")).to_contain_text("needs some households")
    tab.get_by_label("Household size").select_option("3 people")
    expect(tab.locator(".hh-answer")).to_contain_text(peak)
    assert_drawn(tab)


def fetch(tab, label):
    with tab.expect_download() as download:
        tab.get_by_role("link", name=label).click()
    return download.value.path().read_bytes()


def test_your_study_from_upload_to_report(tab, address, tmp_path):
    odd = "<b>$x$</b>"
    table = example_table().rename(columns={"infected": odd})
    # Padding takes the file past what one websocket message may hold.
    table.assign(notes="x" * 10_000).to_csv(tmp_path / "mine.csv", index=False)
    with (tmp_path / "huge.csv").open("wb") as huge:
        huge.truncate(UPLOAD_LIMIT + 1)
    visit(tab, address, "Your own study")
    tab.get_by_label("Your study's file").set_input_files(tmp_path / "huge.csv")
    expect(tab.locator(".hh-error")).to_contain_text("over the limit of 100 MB")
    tab.get_by_label("Your study's file").set_input_files(tmp_path / "mine.csv")
    expect(tab.locator(".hh-error")).to_contain_text(odd)
    tab.get_by_label("Infected", exact=True).select_option(label=odd)
    expect(tab.locator(".hh-answer")).to_contain_text("400 households")
    expect(tab.locator("td", has_text=odd)).to_be_visible()

    other = tab.context.new_page()
    visit(other, address, "Your own study")
    assert "mine.csv" not in other.content()
    other.close()

    tab.get_by_role("button", name="Fit", exact=True).click()
    fit = hhlib.fit(hhlib.read_study(table, infected=odd), progress=False)
    expect(tab.locator(".hh-answer").last).to_contain_text(fall_for_the_unvaccinated(fit, 0.7))
    estimates = pd.read_csv(io.BytesIO(fetch(tab, "Download the estimates")))
    assert estimates["median"].tolist() == pytest.approx(fit.summary()["median"].tolist())
    assert_drawn(tab)
    tab.get_by_role("button", name="Make the full report").click()
    expect(tab.get_by_role("link", name="Download the report")).to_be_visible(timeout=900_000)
    assert b"acquired at home" in fetch(tab, "Download the report")
    assert (
        "estimates.csv"
        in zipfile.ZipFile(io.BytesIO(fetch(tab, "Download every table"))).namelist()
    )


def test_the_login_form_takes_only_the_token(tab):
    with serving("--token") as (_, url):
        address, token = url.split("?token=")
        tab.goto(address)
        for typed, shown in [("wrong", "That is not the token."), (token, "Policy over time")]:
            tab.get_by_label("Token").fill(typed)
            tab.get_by_role("button", name="Log in").click()
            tab.get_by_text(shown).wait_for()
        assert tab.url == address


def test_the_file_that_the_browser_is_given_logs_in(tab, address, tmp_path):
    Browser(tmp_path, {**os.environ, "BROWSER": f"{sys.executable} -V %s"}).open(address)
    (page,) = tmp_path.glob("*.html")
    visit(tab, page.as_uri(), "Policy over time")
    assert "token" not in tab.url
