from hhlib.app.papers import Score, tally


def test_verdicts_follow_from_the_numbers():
    scores = [
        Score("a", 1, 1.05, 0.1),
        Score("b", 1, 1.5, 0.1, "Because."),
        Score("c", 1, 1, 0.1, simulated=True),
        Score("d", 1, 2, 0.1, erratum=True),
    ]
    verdicts = ["reproduced", "not reproduced", "simulated: not counted", "error in the paper"]
    assert [score.verdict for score in scores] == verdicts
    assert scores[1].comment == "Ours is 0.500 higher. Because."
    assert tally(scores).startswith("Of 4 published values: 1 reproduced; 1 not reproduced")
