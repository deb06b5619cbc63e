import pytest

from hhlib.app.cli import main

GOOD = "data:\n  dataset: influenza_b\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD + "samplng: {seed: 1}", "samplng is not a setting. Did you mean 'sampling'?"),
        (GOOD + "sampling: {drws: 1}", "sampling.drws is not a setting. Did you mean 'draws'?"),
        (GOOD + "sampling: {draws: -5}", "sampling.draws cannot be -5"),
        (GOOD + "sampling: {draws: true}", "sampling.draws cannot be True"),
        (GOOD + "prediction: {efficacy: [70]}", "prediction.efficacy cannot be"),
        (GOOD + "prediction: {strategies: [all_child]}", "Did you mean 'all_children'?"),
        (GOOD + "prediction: {by: amr}", "Did you mean 'arm'?"),
        (GOOD + "model: {susceptibility: adlt}", "Did you mean 'adult'?"),
        (GOOD + "model: {priors: {effects: 'normel(0, 1)'}}", "Did you mean 'normal'?"),
        (GOOD + "title: a\ntitle: b", "line 4: the key 'title' is given twice"),
        (GOOD + "format: 2", "Upgrade hhlib"),
        ("data: {dataset: influenza}", "Did you mean 'influenza_"),
        ("data: {file: nowhere.csv}", "There is no file"),
        ("data: [", "Correct the YAML"),
        ("title: !!python/name:os.getcwd", "Correct the YAML"),
        ("title: x", "data is missing"),
    ],
)
def test_a_wrong_file_is_refused_before_anything_runs(tmp_path, capsys, text, message):
    (tmp_path / "p.yaml").write_text(text)
    assert main(["report", str(tmp_path / "p.yaml"), "--output", str(tmp_path / "out")]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert "p.yaml" in error
    assert not (tmp_path / "out").exists()


def test_a_misspelt_report_name(capsys):
    assert main(["report", "influenza_bb"]) == 2
    assert "Did you mean 'influenza_b'?" in capsys.readouterr().err
