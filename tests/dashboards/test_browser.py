import io
import os
import re
import shutil
import sys

import firefox
import pandas as pd
import pytest
from commands import serving
from conftest import unavailable
from playwright.sync_api import expect
from viewport import resize

import hhlib
from hhlib.app.dashboards.panel import example_fit
from hhlib.app.dashboards.server import Browser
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


def type_in(tab, label, typed):
    box = tab.get_by_role("textbox", name=f"{label}, typed")
    box.fill(typed)
    box.press("Enter")
    box.blur()


def assert_named(tab, title):
    expect(tab).to_have_title(title)
    for role in ("slider", "combobox"):
        named = tab.get_by_role(role, name=re.compile(r"\w"))
        assert named.count() == tab.get_by_role(role).count() > 0


def download(tab, kind):
    with tab.expect_download() as started:
        tab.get_by_role("button", name=f"Download {kind}").first.click()
    assert started.value.suggested_filename.endswith(f".{kind.lower()}")
    return started.value.path().read_bytes()


def assert_kept(tab, chart):
    """Gives the first chart's numbers, and the Python that was copied."""
    assert download(tab, "PNG").startswith(b"\x89PNG")
    assert chart in download(tab, "SVG").decode()
    tab.context.grant_permissions(["clipboard-read", "clipboard-write"])
    tab.get_by_text("The same in Python").click()
    tab.get_by_role("button", name="Copy the Python").click()
    expect(tab.get_by_role("button", name="Copied")).to_be_visible()
    code = tab.evaluate("navigator.clipboard.readText()")
    return pd.read_csv(io.BytesIO(download(tab, "CSV"))), code


def assert_a_reload_gives_the_same(tab):
    answer = tab.locator(".hh-answer").inner_text()
    results = tab.locator(".hh-results .hh-note").inner_text()
    url = tab.url
    tab.reload()
    expect(tab.locator(".hh-answer")).to_have_text(answer)
    expect(tab.locator(".hh-results .hh-note")).to_have_text(results)
    assert tab.url == url and "token" not in url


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
    for typed, share in [("60", 0.6), ("35%", 0.35), ("0.8", 0.8), ("63 %", 0.63)]:
        type_in(tab, "Vaccine efficacy", typed)
        expect(answer).to_contain_text(fall_for_the_unvaccinated(fit, share))
    type_in(tab, "Vaccine efficacy", "lots")
    for label, typed, shown in [("Vaccine efficacy", "63", "63%"), ("Coverage", "200", "100%")]:
        type_in(tab, label, typed)
        expect(tab.get_by_role("textbox", name=f"{label}, typed")).to_have_text(shown)
    type_in(tab, "Transmission at home (× estimate)", "2")
    expect(answer).to_contain_text("transmission at home is 2 times its estimate")
    expect(answer).to_contain_text("At 63% efficacy")
    expect(tab.locator(".hh-results svg")).to_contain_text("against its own baseline")
    assert_named(tab, "Vaccination strategies")
    numbers, code = assert_kept(tab, "Risk of infection, by source")
    names = {}
    exec(code, names)
    ours = numbers.query("strategy == 'This scenario'")
    assert ours["median"].tolist() == pytest.approx(names["table"]["median"].tolist(), nan_ok=True)
    assert_a_reload_gives_the_same(tab)
    assert_drawn(tab)
    for question, words in [
        ("Herd effects", "with feedback 0.5"),
        ("Who should get the doses", "least R*"),
    ]:
        tab.get_by_label("Show", exact=True).select_option(question)
        expect(answer).to_contain_text(words)
        assert_drawn(tab)
    type_in(tab, "Budget: doses, as a share of people", "25")
    expect(answer).to_contain_text("25 doses per 100 people")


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
    for number in range(1, 6):
        tab.get_by_role("checkbox", name=f"Member {number} is vaccinated").check()
    tab.get_by_label("Whose risk is drawn against size").select_option("Sibling 5")
    chart = tab.locator(".hh-results svg")
    expect(chart).to_contain_text("Sibling 5's risk in smaller and larger families")
    expect(chart).to_contain_text("8: + sibling (vaccinated)")
    assert_named(tab, "Household size and make-up")
    numbers, code = assert_kept(tab, "Each member")
    assert numbers["member"].tolist() == [2, 3, 4, 5]
    assert "vaccinated=[1, 2, 3, 4, 5]" in code
    assert_a_reload_gives_the_same(tab)
    expect(chart).to_contain_text("Sibling 5's risk")
    for number in (5, 4, 3, 2):
        tab.get_by_role("button", name=f"Remove member {number}").click()
    expect(tab.locator(".hh-answer")).to_contain_text("(vaccinated), living alone")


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
    type_in(tab, "Vaccine coverage", "95")
    type_in(tab, "Vaccine effectiveness", "50%")
    type_in(tab, "Distancing: cut in contact", "95")
    type_in(tab, "Transmission per contact", "0.08")
    slow = {"beta": 0.08, "npi_effectiveness": 0.95, "vaccine_coverage": 0.95 * 0.5}
    expect(tab.locator(".hh-answer")).to_contain_text(
        f"at {Scenario(**slow).run().peak:.0f} people"
    )
    expect(tab.locator(".hh-results")).to_contain_text("Each epidemic is run to its end")
    assert_named(tab, "Policy over time")
    numbers, code = assert_kept(tab, "People infectious each day")
    names = {}
    exec(code, names)
    ours = numbers.query("scenario != 'No intervention' and model == 'With households'")
    assert ours["prevalence"].max() == pytest.approx(names["with_households"]["peak"], rel=1e-4)

    tab.goto(tab.url.replace("tau=0.4", "tau=7"))
    expect(tab.locator(".hh-error")).to_contain_text("“tau=7” was not used")
    expect(tab.locator(".hh-answer")).to_contain_text("protects 47.5%")


def assert_ended(tab):
    expect(tab.get_by_role("alert").filter(has_text="This page has ended")).to_be_visible()
    expect(tab.locator(".hh-panel")).to_have_css("opacity", "0.3")
    expect(tab.locator(".hh-panel")).to_have_attribute("inert", "")


def test_a_page_says_that_it_has_ended_when_idle_and_when_the_server_stops(tab):
    with serving("--idle-minutes", "0.2") as (_, url):
        visit(tab, url, "Policy over time")
        slide(tab, "Distancing: cut", "ArrowLeft", 1)
        expect(tab).to_have_url(re.compile("npi_effectiveness=0.55"))
        answer = tab.locator(".hh-answer")
        peak = f"{round(Scenario(npi_effectiveness=0.55).run().peak, -2):,.0f} people"
        expect(answer).to_contain_text(peak)
        assert_ended(tab)
        tab.get_by_role("button", name="Start it again").click()
        expect(tab.locator(".hh-ended-notice")).to_have_count(0)
        expect(answer).to_contain_text(peak)
    assert_ended(tab)


def test_each_page_works_in_firefox(address, tmp_path):
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    if not program:
        unavailable("needs Firefox on the PATH")
    with firefox.running(program, tmp_path) as page:
        for title, label, words in [
            ("Vaccination strategies", "Vaccine efficacy", "At 40% efficacy"),
            ("Household size and make-up", "Vaccine efficacy", "against infection is 40%"),
            ("Policy over time", "Vaccine coverage", "at 40% coverage"),
        ]:
            page.open(address)
            page.click("a", title)
            page.find(".hh-results .role-mark path")
            if title.startswith("Household"):
                page.click("[aria-label='Member 2 is vaccinated']")
            page.fill(f"[aria-label='{label}, typed']", "40")
            page.find(".hh-answer", words)
            assert "=0.4" in page.value("location.search")
            assert page.value("document.title") == title
            numbers = pd.read_csv(page.download(".hh-keep button", "CSV", tmp_path))
            assert len(numbers) > 1 and {"median", "prevalence"} & set(numbers)
        page.open(address)
        page.click("a", "Your own study")
        page.click("button", "Use the example")
        page.find(".hh-answer", "400 households")
        page.click("button", "Fit")
        page.find(".hh-answer", "95% CrI")
        page.find(".hh-panel .role-mark path")
        assert page.value("document.querySelectorAll('.hh-error, .hh-ended').length") == 0


def fetch(tab, label):
    with tab.expect_download() as download:
        tab.get_by_role("link", name=label).click()
    return download.value.path().read_bytes()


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
