import numpy as np
import pytest

import hhlib
from hhlib import InputError, Model
from hhlib.datasets.standins import example_table
from hhlib.models.formulas import AsReleased, Terms

TABLE = example_table(60)
STUDY = hhlib.read_study(
    TABLE.assign(x=np.array(["a", "b", "c/d"])[TABLE.index % 3], n=TABLE.index % 3)
)
PEOPLE = STUDY.people
AGE, X = PEOPLE["age"], PEOPLE["x"]
FROM_B = {"x=a": X == "a", "x=c/d": X == "c/d"}


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("age + age^2", {"age": AGE, "age ** 2": AGE**2}),
        ("I(age^2 + 1)", {"age ** 2 + 1": AGE**2 + 1}),
        ("(age + n)^2", {"age": AGE, "n": PEOPLE["n"], "age:n": AGE * PEOPLE["n"]}),
        ('I(vaccinated == "yes")', {"vaccinated == 'yes'": PEOPLE["vaccinated"]}),
        ("I(x != 'B')", {"x != 'B'": X != "b"}),
        ("0 + x", {"x=b": X == "b", "x=c/d": X == "c/d"}),
        ('C(x, Treatment("b"))', FROM_B),
        ('C(x, Treatment(reference="b"))', FROM_B),
        ('C(x, contr.treatment("b"))', FROM_B),
        ("C(x, levels=['b', 'a', 'c/d'])", FROM_B),
        ("C(n, Treatment(2))", {"n=0": PEOPLE["n"] == 0, "n=1": PEOPLE["n"] == 1}),
    ],
)
def test_a_formula_means_what_was_meant(formula, columns):
    terms = Terms(formula, PEOPLE, "test")
    assert terms.names == list(columns)
    assert (np.array(list(columns.values()), float) == terms.matrix(PEOPLE).T).all()


def test_a_spline_does_not_repeat_the_baseline():
    matrix = Terms("cr(age, df=3)", PEOPLE, "test").matrix(PEOPLE)
    assert np.linalg.matrix_rank(np.column_stack([matrix, np.ones(len(matrix))])) == 4


@pytest.mark.parametrize(
    ("formula", "fix"),
    [
        ("C(x, levels=['a', 'b'])", "leaves 'c/d' out"),
        ("C(x, levels=['a', 'b', 'cd'])", "Did you mean 'c/d'"),
        ("C(x, Treatment('z'))", "not a value of 'x'"),
        ("I(vaccinated == 'twice')", "holds yes and no"),
        ("I(age > 200)", "same for everyone"),
        ("age * age", r"Write I\(age \* age\)"),
        ("age - 18", r"Write I\(age - 18\)"),
    ],
)
def test_or_is_refused_with_the_fix(formula, fix):
    with pytest.raises(InputError, match=fix):
        Model(formula).check(STUDY)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("adult + vaccinated", ["child", "unvaccinated"]),
        ("center(age)", [f"age = {AGE.mean():.3g}"]),
        ("I(age < 18)", [f"age from {AGE[AGE >= 18].min():g} to {AGE.max():g}"]),
        ("I(age - 40.5) + C(x, Treatment('b'))", ["age = 40.5", "x b"]),
        ("poly(age, 2)", ["an average over age"]),
    ],
)
def test_the_reference_group_is_whoever_has_every_term_at_zero(formula, words):
    assert Model(formula).design(STUDY).reference() == {"susceptibility": words}


def test_a_fit_of_a_misread_formula_keeps_its_meaning_and_says_so(tmp_path):
    old = Model(AsReleased("age + age^2"))
    hhlib.fit(STUDY, old, draws=50, warmup=50, progress=False).save(tmp_path / "a.nc")
    fit = hhlib.load_fit(tmp_path / "a.nc")
    assert list(fit.labels)[2:] == ["susceptibility[age]"]
    assert any("0.1.0 misread" in text for text in fit.warnings)
    assert not Model(AsReleased("age")).outdated(STUDY)


def test_a_slash_in_a_level_reaches_arviz():
    fit = hhlib.fit(STUDY, Model("x"), draws=50, warmup=50, progress=False)
    assert len(fit.to_arviz().posterior.data_vars) == 4
