"""A user's report leads with the study's own question, whatever its design."""

import json
import re
from html import unescape

import docx
import numpy as np
import pandas as pd
import pytest
from commands import complaints, hhlib_command
from markers import cohort_with_sera, decoded

import hhlib
from hhlib.app.cli import main
from hhlib.app.report.runner import prepare
from hhlib.datasets.standins import example_table


def trial_table():
    """An index case and three contacts. Masks cut the contacts' risk from 40% to 15%."""
    rng = np.random.default_rng(3)
    home, member = np.divmod(np.arange(4 * 120), 4)
    arm = np.array(["control", "masks"])[home % 2]
    infected = (member == 0) | (rng.random(len(home)) < np.where(arm == "masks", 0.15, 0.4))
    columns = {"household": home, "index_case": member == 0, "infected": infected, "arm": arm}
    return pd.DataFrame(columns | {"sex": rng.choice(["female", "male"], len(home)), "town": "X"})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("question")
    trial_table().to_csv(folder / "trial.csv", index=False)
    example_table(100).to_csv(folder / "cohort.csv", index=False)
    example_table(100).drop(columns="vaccinated").to_csv(folder / "plain.csv", index=False)
    return folder


def plan(folder, file="trial.csv", quick=False, **settings):
    data = {"file": str(folder / file), **settings.pop("data", {})}
    return prepare({"data": data, **settings}, "a", "a.yaml", quick)


def sections(plan):
    return {name.partition("_")[2] for name in plan.sections if name not in plan.left_out()}


def test_the_question_is_the_arm_or_else_vaccination_or_else_nothing(folder):
    assert plan(folder).compared == "arm"
    assert plan(folder, data={"randomised": "sex"}).compared == "sex"
    assert plan(folder, "cohort.csv").compared == "vaccinated"
    assert plan(folder, "plain.csv").compared == ""
    assert plan(folder, compare=False).compared == ""


@pytest.mark.parametrize("column", ["sex", "index_sex"])
def test_only_the_default_model_gains_the_compared_column(folder, column):
    found = plan(folder, compare=column.upper())
    assert column in found.model.susceptibility
    assert not found.study.randomised
    assert "sex" not in plan(folder).model.susceptibility
    written = plan(folder, compare=column, model={"susceptibility": "arm"})
    assert written.model.susceptibility == "arm"


def test_sections_come_by_default_by_name_or_by_being_configured(folder):
    usual = sections(plan(folder, "cohort.csv", quick=True))
    assert {"results", "prediction", "population"} <= usual
    on_request = {"trial", "comparison", "sensitivity"}
    assert sections(plan(folder, "cohort.csv", sections="all")) - usual == on_request
    assert "sensitivity" in sections(plan(folder, sigmas=[0, 1]))
    assert sections(plan(folder, "cohort.csv", trial={"households": 90})) - usual == {"trial"}
    assert "comparison" in sections(plan(folder, checks={"dic_simulations": 100}))
    assert sections(plan(folder, "cohort.csv", sections=["default", "trial"])) == {*usual, "trial"}
    assert sections(plan(folder, sections="data")) == {"results", "data"}
    paper = prepare({"data": {"dataset": "influenza_b"}}, "a", "a")
    assert sections(paper) == usual - {"results"} | on_request


def test_slow_checks_come_only_on_request(folder):
    def studies(**settings):
        return plan(folder, **settings).parameters()["recovery_studies"]

    assert studies() == 0
    assert studies(sections=["default", "validation"]) == 50
    assert studies(checks={"recovery_studies": 7}) == 7


@pytest.mark.parametrize(
    ("flags", "fix"),
    [
        (["--compare", "amr"], "Did you mean 'arm'?"),
        (["--compare", "town"], "only one value"),
        (["--compare", "infected"], "Name a trait"),
        (["--factors", "arm", "sx"], "Did you mean 'sex'?"),
        (["--sections", "trail"], "Did you mean 'trial'?"),
    ],
)
def test_a_bad_name_is_refused_before_any_work(folder, tmp_path, capsys, flags, fix):
    output = tmp_path / "out"
    assert main(["report", "--data", str(folder / "trial.csv"), *flags, "--out", str(output)]) == 2
    assert fix in capsys.readouterr().err
    assert not output.exists()


def test_a_label_needs_its_column_and_never_names_a_rare_level(folder):
    with pytest.raises(hhlib.InputError, match="Did you mean 'arm'"):
        plan(folder, labels={"amr=masks": "Masks"})
    cohort_with_sera().to_csv(folder / "sera.csv", index=False)
    labels = {"arm=north": "North", "arm=zqx hospice": "Hospice"}
    found = plan(folder, "sera.csv", data={"infected": "infected"}, labels=labels)
    assert found.parameters()["labels"] == {"arm=north": "North"}
    assert "zqx" not in str(found.shareable(found.settings.model_dump()))


@pytest.fixture(scope="module")
def outputs(folder):
    files = {
        "trial": "data: {file: trial.csv, randomised: arm}\nlabels: {arm=masks: Face masks}\n"
        "factors: [sex]\nsections: prediction\n",
        "written": "data: {file: trial.csv}\ncompare: sex\nmodel: {susceptibility: arm}\n"
        "sections: results\n",
        "plain": "data: {file: plain.csv}\nprediction: {efficacy: 0.6}\nsections: prediction\n",
    }
    for name, text in files.items():
        (folder / f"{name}.yaml").write_text(text)
    result = hhlib_command("report", *(f"{name}.yaml" for name in files), "--quick", cwd=folder)
    assert (result.returncode, complaints(result)) == (0, "")
    return folder / "outputs"


def record(folder):
    return json.loads((folder / "report.json").read_text(encoding="utf-8"))


def test_a_trial_opens_with_its_result_and_links_its_manuscript(outputs):
    [answer] = record(outputs / "trial")["opening"]
    table = trial_table()
    rates = table[~table["index_case"]].groupby("arm")["infected"].mean()
    ratio = float(re.search(r"risk ratio (\d\.\d+)", answer)[1])
    assert answer.startswith("Face masks")
    assert ratio == pytest.approx(rates["masks"] / rates["control"], abs=0.08)
    front = decoded(outputs / "trial" / "index.html")
    assert front.count("<figure") == 1
    assert 'href="manuscript.docx"' in front
    assert "Vaccinating" not in front
    assert front.index("What if") < front.index("6_prediction.html")
    assert "manuscript.docx" in record(outputs / "trial")["hashes"]
    assert f"risk ratio {ratio:.2f}" in decoded(outputs / "trial" / "manuscript.docx")
    factors = pd.read_csv(outputs / "trial" / "tables" / "risk_factors.csv")["factor"]
    assert list(factors.unique()) == ["arm", "sex"]


def test_a_scenario_leads_only_if_it_was_asked_for(outputs):
    def opening(name):
        return decoded(outputs / name / "6_prediction.html").partition("<details")[0]

    assert "hypothetical" in opening("trial")
    assert "% efficacy" not in opening("trial")
    assert "60% efficacy" in opening("plain")
    before, _, after = decoded(outputs / "plain" / "index.html").partition("What if")
    assert "60% efficacy" in after
    assert "efficacy" not in before


def test_with_nothing_to_compare_it_gives_the_attack_rate_and_who_is_at_risk(outputs):
    [answer] = record(outputs / "plain")["opening"]
    known = example_table(100)["infected"].replace("", None).dropna()
    assert f"{(known == 'yes').sum()} of {len(known)}" in answer
    assert "Adults" in answer


def test_what_a_written_model_lacks_is_compared_by_regression(outputs):
    [answer] = record(outputs / "written")["opening"]
    assert "male" in answer
    assert "95% CI" in answer
    assert "CrI" not in answer
    assert "no term for 'sex'" in decoded(outputs / "written" / "0_results.html")


def test_a_page_says_each_caution_once(outputs):
    pages = [page for page in outputs.glob("*/*.html") if page.name != "report.html"]
    said = [re.findall(r"Caution\.</b>(.*?)</p>", decoded(page)) for page in pages]
    assert any(said)
    assert all(len(each) == len(set(each)) for each in said)


def test_attack_rates_in_words_have_the_counts_of_each_group():
    table = trial_table()
    said = hhlib.findings.attack_rates(hhlib.read_study(table), "arm", labels={"arm=masks": "M"})
    masks = table[~table["index_case"] & (table["arm"] == "masks")]["infected"]
    assert f"M, {masks.mean():.1%} ({masks.sum()} of {len(masks)}; 95% CI" in said


@pytest.mark.parametrize("name", ["trial", "written", "plain"])
def test_every_number_among_the_manuscripts_results_is_in_the_report(outputs, name):
    def numbers(text):
        return set(re.findall(r"−?\d(?:[\d,.]*\d)?%?", text))

    blocks = list(docx.Document(outputs / name / "manuscript.docx").iter_inner_content())
    texts = [getattr(block, "text", None) for block in blocks]
    words = []
    for block in blocks[texts.index("Results") : texts.index("Discussion")]:
        cells = [cell for row in getattr(block, "rows", []) for cell in row.cells]
        words += [each.text for each in cells or [block]]
    written = numbers(re.sub(r"(Table|Figure)s?\s\d+( and \d+)?", "", " ".join(words)))
    page = (outputs / name / "0_results.html").read_text(encoding="utf-8")
    shown = re.sub(r"<(style|pre)>.*?</\1>|<[^>]+>", " ", page, flags=re.DOTALL)
    assert len(written) > 50
    assert written - numbers(unescape(shown)) == set()
