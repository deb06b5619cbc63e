"""A refusal at the fit names the household, and `hhlib check` gives it first."""

from pathlib import Path

import pandas as pd
import pytest
import yaml
from commands import hhlib_command

import hhlib
from hhlib import InputError, Model
from hhlib.models.engines.choice import refusals_at_the_fit

INPUTS = Path(__file__).parents[1] / "inputs" / "release_0_3_0"
LATE = INPUTS / "one_late_onset.csv"
NO_COMMUNITY = {"community": "fixed(0)"}
TIMING = {"serial_interval": [0, 0.25, 0.5, 0.25]}


@pytest.mark.parametrize("attempt", [hhlib.fit, refusals_at_the_fit])
def test_an_onset_with_no_source(attempt):
    study = hhlib.read_study(LATE, onset="onset", end=21)
    with pytest.raises(InputError, match=r"in household 9\. ") as refusal:
        attempt(study, Model(timing=TIMING, priors=NO_COMMUNITY))
    assert "9" not in refusal.value.shareable
    refusals_at_the_fit(study, Model(timing=TIMING))


def test_cases_with_no_index_case():
    homes = list("abcdefghi")
    table = pd.DataFrame({"household": sorted(homes * 2), "infected": [1, 0] * 9})
    table["index_case"] = table.index.isin([0, 4])
    with pytest.raises(InputError, match=r"households b, d, e, f, g,? and 2 more\."):
        refusals_at_the_fit(hhlib.read_study(table), Model(priors=NO_COMMUNITY))


@pytest.mark.parametrize("dose", [0, -1])
def test_a_term_that_is_undefined(dose):
    table = pd.DataFrame({"household": [4, 4, 7, 7], "infected": [1, 0, 0, 0]})
    study = hhlib.read_study(table.assign(dose=[2, 3, dose, 5]))
    with pytest.raises(InputError, match=r"undefined.* in household 7\."):
        refusals_at_the_fit(study, Model("log(dose)"))


def test_check_refuses_what_the_fit_would(tmp_path):
    file = tmp_path / "late.yaml"
    data = {"file": str(LATE), "onset": "onset", "end": 21}
    model = {"susceptibility": "", "timing": TIMING, "priors": NO_COMMUNITY}
    file.write_text(yaml.safe_dump({"data": data, "model": model}))
    result = hhlib_command("check", file)
    assert (result.returncode, "household 9" in result.stderr) == (2, True)
    assert "ready to run" not in result.stdout
    result = hhlib_command("check", file, "--end", "14")
    assert (result.returncode, "go with a data file" in result.stderr) == (2, True)


def test_check_shows_the_study_that_python_reads(tmp_path):
    file, saved = tmp_path / "homes.csv", tmp_path / "homes.yaml"
    table = {"household": [1, 1, 2, 2], "size": [4, 4, 3, 3], "infected": [1, 0, 0, 0]}
    pd.DataFrame(table | {"age": [40, 9, 35, 6]}).to_csv(file, index=False)
    study = hhlib.read_study(file)
    assert len(study.people) == 7
    for arguments in [(file, "--save", saved), (saved,)]:
        assert study.in_words("command line") in hhlib_command("check", *arguments).stdout
