"""The upload page. The browser's tests share one page, and each starts by choosing a file."""

import io
import re
import zipfile
from html import unescape
from pathlib import Path

import docx
import pandas as pd
import pytest
from commands import serving
from playwright.sync_api import expect

import hhlib
from hhlib.app.dashboards.forms import UPLOAD_LIMIT, Advice
from hhlib.app.dashboards.your_study import YourStudyPanel
from hhlib.datasets.standins import example_table
from hhlib.support import writing
from hhlib.support.cautions import Caution, Remedy

INPUTS = Path(__file__).parents[1] / "inputs"
TRIAL = INPUTS / "release_0_3_0" / "three_arms.csv"
ONSETS = writing.BUILT_IN / "parameters" / "simulated_onsets.csv"
PYTHON = re.compile(r"read_study|Model\(|Timing\(|\w=[\"'{]| --[a-z]|the \w+ option\b")
SMALL = example_table(80)
INFECTED = int((SMALL["infected"] == "yes").sum())
CODED = SMALL.assign(infected=SMALL["infected"].map({"yes": 1, "no": 2}))

expect.set_options(timeout=180_000)


# In a browser.


@pytest.fixture(scope="module")
def page(browser):
    context = browser.new_context(viewport={"width": 1280, "height": 800})
    outside = []

    def block(route):
        outside.append(route.request.url)
        route.abort()

    context.route(lambda url: not url.startswith("http://127.0.0.1:"), block)
    with serving() as (_, address):
        page = context.new_page()
        page.set_default_timeout(180_000)
        page.goto(address)
        page.get_by_role("link", name="Your own study").click()
        expect(page.locator(".hh-answer")).to_be_visible()
        yield page
        context.close()
    assert outside == []


def upload(page, name, table, picker="Your study's file"):
    content = table.read_bytes() if isinstance(table, Path) else table.to_csv(index=False).encode()
    file = {"name": name, "mimeType": "text/csv", "buffer": content}
    page.get_by_label(picker).set_input_files(file)
    expect(page.locator(".hh-receiving")).to_have_count(0)


def press(page, label):
    page.get_by_role("button", name=label, exact=True).click()


def type_in(page, label, words, folded_under):
    control = page.get_by_label(label, exact=True)
    if not control.is_visible():
        page.get_by_text(folded_under, exact=True).click()
    control.fill(words)
    control.press("Enter")


def fit(page):
    press(page, "Fit")
    expect(page.locator(".hh-message .hh-answer")).to_contain_text("transmission probability")


def fetch(page, control):
    with page.expect_download() as download:
        control.click()
    return download.value.path().read_bytes()


def test_a_large_file_with_an_odd_name_is_read_once_its_column_is_chosen(page):
    odd = "<b>$x$</b>"
    # Padding takes the file past what one websocket message may hold.
    upload(page, "mine.csv", SMALL.rename(columns={"infected": odd}).assign(notes="x" * 50_000))
    expect(page.locator(".hh-error")).to_contain_text(odd)
    expect(page.locator(".hh-error")).to_be_in_viewport(ratio=1)
    page.get_by_label("Infected", exact=True).select_option(label=odd)
    expect(page.locator(".hh-answer")).to_contain_text("80 households")
    expect(page.locator(".hh-error")).to_have_count(0)
    expect(page.locator("td", has_text=odd)).to_be_visible()


def test_buttons_say_what_codes_and_blanks_mean(page):
    upload(page, "coded.csv", CODED)
    expect(page.locator(".hh-error")).to_contain_text("Which means yes?")
    expect(page.get_by_role("button", name="2 means yes")).to_be_in_viewport()
    press(page, "1 means yes")
    expect(page.locator(".hh-answer")).to_contain_text(f"of whom {INFECTED} were infected")
    upload(page, "blanks.csv", SMALL.assign(infected=SMALL["infected"].map({"yes": "1"})))
    expect(page.locator(".hh-error")).to_contain_text("Does blank mean no?")
    press(page, "Blank means no")
    expect(page.locator(".hh-answer")).to_contain_text("blanks.csv")
    expect(page.locator(".hh-answer")).to_contain_text(f"of whom {INFECTED} were infected")


def test_onsets_are_found_a_join_is_removed_and_covariates_survive(page):
    upload(page, "dated.csv", ONSETS)
    expect(page.get_by_label("Disease", exact=True)).to_be_visible()
    page.get_by_text("Choose the model's covariates yourself").click()
    covariates = page.get_by_label("Susceptibility depends on")
    covariates.select_option(label="age")
    homes = pd.read_csv(ONSETS)[["household"]].drop_duplicates()
    upload(page, "homes.csv", homes.assign(rooms=homes.index % 3), "A further file to join")
    expect(page.locator("td", has_text="rooms")).to_be_visible()
    press(page, "Remove homes.csv")
    expect(page.locator("td", has_text="rooms")).to_have_count(0)
    expect(page.get_by_role("button", name="Fit", exact=True)).to_be_visible()
    expect(covariates.locator("option:checked")).to_have_text(["age"])


def test_an_answer_stands_by_the_button_and_goes_with_its_file(page, tmp_path):
    message = page.locator(".hh-message")
    upload(page, "first.csv", TRIAL)
    type_in(page, "Sensitivity", "most", "More options")
    press(page, "Fit")
    expect(page.locator(".hh-error")).to_contain_text("must be a number")
    expect(page.locator(".hh-error")).to_be_in_viewport(ratio=1)
    type_in(page, "Sensitivity", "0.8", "More options")
    expect(page.locator(".hh-error")).to_have_count(0)
    fit(page)
    expect(message).to_contain_text("first.csv. Changed from the defaults: Sensitivity: 0.8.")
    expect(page.locator(".hh-answer")).to_be_in_viewport(ratio=1)

    # The report is stopped as soon as it starts.
    press(page, "Make the Word file and the report")
    expect(page.get_by_text("This takes about a minute")).to_be_visible()
    with (tmp_path / "huge.csv").open("wb") as huge:
        huge.truncate(UPLOAD_LIMIT + 1)
    page.get_by_label("Your study's file").set_input_files(tmp_path / "huge.csv")
    expect(page.locator(".hh-error")).to_contain_text("over the limit of 100 MB")
    expect(page.locator(".hh-upload")).not_to_contain_text("first.csv", use_inner_text=True)
    expect(page.locator(".hh-upload")).not_to_contain_text("95% CrI")
    press(page, "Use the example")
    expect(message).to_contain_text("400 households")
    expect(page.get_by_label("Sensitivity", exact=True)).to_have_value("")


def test_the_page_the_report_and_the_downloads_say_the_same(page):
    upload(page, "trial.csv", TRIAL)
    expect(page.get_by_label("Compare", exact=True).locator("option:checked")).to_have_text("arm")
    page.get_by_label("It was assigned at random").check()
    page.get_by_label("Hide small counts").select_option("Counts below 5")
    fit(page)
    expect(page.locator(".hh-message")).to_contain_text("Hide small counts: Counts below 5")
    expect(page.locator(".hh-figure svg", has_text="Risk factors")).to_be_visible()
    expect(page.locator("th", has_text="Adjusted").first).to_be_visible()
    shown = page.locator(".hh-answer").inner_text()
    expect(page.locator(".hh-upload")).to_contain_text("The assignment was randomised")
    press(page, "Make the Word file and the report")
    word = page.get_by_role("link", name="Download the Word file")
    error = page.locator(".hh-error")
    expect(word.or_(error)).to_be_visible(timeout=900_000)
    assert error.all_inner_texts() == []
    manuscript = " ".join(p.text for p in docx.Document(io.BytesIO(fetch(page, word))).paragraphs)
    report = fetch(page, page.get_by_role("link", name="Download the report")).decode()
    report = unescape(re.sub("<[^>]+>", "", report))
    for sentence in re.split(r"(?<=\.)\s+(?=[A-Z])", shown):
        assert sentence in report
        assert sentence in manuscript

    packed = fetch(page, page.get_by_role("link", name="Download every table"))
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        in_report = pd.read_csv(io.BytesIO(archive.read("risk_factors.csv")))

    def kept(kind):
        return fetch(page, page.get_by_role("button", name=f"Download {kind}: Risk factors"))

    pd.testing.assert_frame_equal(pd.read_csv(io.BytesIO(kept("CSV"))), in_report)
    assert kept("PNG").startswith(b"\x89PNG")
    assert b"Risk factors" in kept("SVG")
    expect(page.locator(".hh-upload")).to_contain_text("read_study('trial.csv', randomised='arm')")

    expect(page.locator(".hh-results")).to_have_count(0)
    for title in ("Vaccination strategies", "Household size and make-up"):
        page.get_by_text(title, exact=True).click()
        expect(page.locator(".hh-results:visible .role-mark path").first).to_be_attached()
    expect(page.locator(".hh-error")).to_have_count(0)
    assert "?" not in page.url and "#" not in page.url


def test_the_caution_about_shared_exposure_stands_beside_the_answer(page):
    upload(page, "cohort.csv", INPUTS / "shared_exposure_only.csv")
    fit(page)
    caution = page.locator(".hh-message .hh-caution", has_text="cannot tell household transmission")
    expect(caution).to_be_in_viewport(ratio=1)
    expect(page.locator(".hh-answer")).to_be_in_viewport(ratio=1)


# On the panel itself.


def given(name, table):
    panel = YourStudyPanel()
    content = table.read_bytes() if isinstance(table, Path) else table.to_csv(index=False).encode()
    panel.guard(lambda: panel.receive(name, content))()
    return panel


def click(panel, label):
    next(button for button in panel.remedies.children if button.description == label).click()


def words(*parts):
    return unescape(re.sub("<[^>]+>", " ", " ".join(part.value for part in parts)))


def test_the_page_joins_files_takes_any_option_and_advises(tmp_path):
    panel = given("visits.csv", INPUTS / "visits.csv")
    click(panel, "Infected: copies > 0; A row for each test: yes")
    assert "Nearly every household has a case" in panel.cautions.value
    for file in INPUTS.glob("visits_*"):
        panel.join(file.name, file.read_bytes())
    panel.form.other.value = "immune: age > 100"
    assert panel.study.people[["infected", "vaccinated", "immune"]].sum().tolist() == [54, 38, 0]
    click(panel, "A cohort: yes")
    assert panel.study.cohort and not panel.cautions.value
    (tmp_path / "private.csv").write_text("household,secret\n1,a\n")
    panel.form.other.value += f"\njoin: {tmp_path / 'private.csv'}"
    assert panel.study is None
    assert "secret" not in panel.error.value + panel.reading.value


def test_each_caution_is_listed_once():
    rows = [(home, int(home < 2)) for home in range(8) for _ in range(3)]
    panel = given("tiny.csv", pd.DataFrame(rows, columns=["household", "infected"]))
    panel.fit()
    panel.explore.selected_index = 0
    explorer = panel.explore.children[0].children[0]
    below = [part for part in explorer.children if hasattr(part, "value")]
    everything = words(panel.answer, panel.cautions, panel.estimates, *below)
    assert everything.count(panel.result.cautions[0].sentence) == 1
    assert "The cautions in step 3" in everything
    assert "Choose a column under “Compare”" in everything and "risk_factors" not in everything


def test_a_new_file_leaves_no_setting():
    panel = given("dated.csv", ONSETS)
    panel.form.missing.value = "99"
    panel.form.simple["end"].value = "9"
    panel.form.apply("vaccinated", "age > 60")
    panel.form.apply("adult_age", 16.0)
    panel.model_form.disease.value = "rsv"
    panel.model_form.controls["sensitivity"].number.value = "0.8"
    panel.model_form.apply(Remedy("draws", 4000, "sampling"))
    panel.covariates.value = ["age"]
    panel.compare.value = "adult"
    panel.randomised.value = True
    panel.suppress.value = 5
    assert panel._provenance(panel.study).count(";") == 10
    panel.receive("dated.csv", ONSETS.read_bytes())
    fresh = given("dated.csv", ONSETS)
    settings = [p._settings(p.study, Path("a"), p._options({})) for p in (panel, fresh)]
    assert settings[0] == settings[1]
    assert panel._provenance(panel.study).endswith("with the default settings.")


def test_onsets_wait_for_the_end_of_follow_up_and_never_stand_in_for_a_status():
    table = pd.read_csv(ONSETS).drop(columns="last_day")
    panel = given("dated.csv", table)
    assert not panel.study.timed and "“End of follow-up”" in panel.cautions.value
    assert panel.form.more.selected_index == 0
    panel.form.simple["end"].value = "12"
    assert panel.study.timed and not panel.cautions.value
    unnamed = given("dated.csv", pd.read_csv(ONSETS).rename(columns={"infected": "lab"}))
    assert unnamed.study is None and "“Infected”" in unnamed.error.value


def test_vaccination_coded_1_and_2_gets_the_question_too():
    panel = given("coded.csv", SMALL.assign(vaccinated=SMALL.vaccinated.map({"yes": 1, "no": 2})))
    click(panel, "1 means yes")
    assert panel.study.people["vaccinated"].sum() == (SMALL["vaccinated"] == "yes").sum()


@pytest.mark.parametrize(("yes", "no"), [(1, 2), (2, 1)])
def test_the_reader_asks_which_of_1_and_2_is_yes(yes, no):
    table = SMALL.assign(infected=SMALL["infected"].map({"yes": yes, "no": no}))
    with pytest.raises(hhlib.InputError, match="Which means yes") as refusal:
        hhlib.read_study(table)
    assert "missing" not in str(refusal.value) and not refusal.value.remedy
    remedy = refusal.value.caution.remedies[yes - 1]
    study = hhlib.read_study(table, **{remedy.option: remedy.value})
    read = study.people["infected"]
    assert (read.sum(), (~read).sum()) == (INFECTED, (SMALL["infected"] == "no").sum())


def test_no_advice_on_any_test_file_is_python_and_each_button_that_it_names_is_there():
    panel = YourStudyPanel()
    advised = 0
    for file in INPUTS.rglob("*.csv"):
        if file.stat().st_size > 20_000:
            continue
        panel.guard(lambda file=file: panel.receive(file.name, file.read_bytes()))()
        said = words(panel.error, panel.cautions)
        assert not PYTHON.search(said), file.name
        assert "could not work this out" not in said, file.name
        named = re.findall("(?:[Pp]ress|button) “(.*?)”", said)
        assert set(named) <= {button.description for button in panel.remedies.children}, file.name
        advised += bool(named)
    assert advised >= 5


def test_a_remedy_with_no_control_is_a_button_that_can_be_undone():
    panel = given("dated.csv", ONSETS)
    remedies = [Remedy("longest", 20, "timing"), Remedy("draws", 4000, "sampling")]
    advice = Advice()
    assert "press “Longest: 20”" in advice.worded(Caution("a", "Weak.", remedies=remedies))
    for (remedy,) in advice.buttons.values():
        panel.model_form.apply(remedy)
    panel._model_changed()
    plan = panel._plan(panel._settings(panel.study, ONSETS, {}), panel.study)
    assert (plan.model.timing.longest, plan.settings.sampling.draws) == (20, 4000)
    panel.applied.children[0].click()
    assert panel._model_section(panel.study) == {}


def test_the_python_gives_the_pages_answer(tmp_path, monkeypatch, capsys):
    table = pd.read_csv(TRIAL)
    homes = table[["household", "arm"]].drop_duplicates("household")
    monkeypatch.chdir(tmp_path)
    table.drop(columns="arm").to_csv("Ann's people.csv", index=False)
    homes.to_csv("homes.csv", index=False)
    panel = given("Ann's people.csv", Path("Ann's people.csv"))
    panel.join("homes.csv", Path("homes.csv").read_bytes())
    panel.covariates.value = ["adult", "arm"]
    panel.fit()
    exec(panel.keep.code, {})
    printed = capsys.readouterr().out
    assert len(panel.results.said) > 4
    for finding in panel.results.said:
        assert finding.statement in printed
        assert finding.statement in words(panel.answer, panel.estimates)
