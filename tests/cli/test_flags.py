"""The flags, the schema and the form, against the declarations that they stand for."""

import inspect

import public_names
from commands import run_python

import hhlib
from hhlib.app import cli
from hhlib.app.dashboards.forms import ModelForm, ReadingForm
from hhlib.app.flags import model_options
from hhlib.data.reading.options import Reading, meaning
from hhlib.models import covariates
from hhlib.models.component import Option

READING = {
    name: parameter.default
    for name, parameter in inspect.signature(hhlib.read_study).parameters.items()
    if name not in ("source", "name")
}


def model_from(flags):
    return model_options(cli.parse(["report", *flags.split()]))


def test_the_schema_has_the_options_and_defaults_of_read_study():
    as_yaml = {name: [] if default == () else default for name, default in READING.items()}
    assert Reading().model_dump() == as_yaml


def test_each_option_of_read_study_has_a_flag():
    assert set(vars(cli.parse(["check", "a.csv"]))) == {*READING, "command", "file", "save"}
    assert {f"--{name.replace('_', '-')}" for name in READING} <= set(public_names.flags("check"))


def test_each_option_is_explained_in_the_help():
    assert all(len(meaning(name)) > 10 for name in READING)


def test_the_upload_form_has_only_options_of_read_study():
    form = ReadingForm()
    assert {*form.columns, *form.simple, *form.options({})} <= set(READING)


def test_flags_become_the_model_section():
    assert model_from("") == {}
    assert model_from("--covariates a b --exposure c --shared-exposure 0 --sensitivity 0.8") == {
        "susceptibility": ["a", "b"],
        "exposure": "c",
        "shared_exposure": 0,
        "detection": {"sensitivity": 0.8},
    }


def test_a_new_option_gets_its_flag(monkeypatch):
    new = Option("new_option", bool | float, False, "for 20% of cases", "switch or number")
    monkeypatch.setattr(covariates, "OPTIONS", (*covariates.OPTIONS, new))
    assert model_from("--new-option") == {"new_option": True}
    assert model_from("--new-option 0.3") == {"new_option": 0.3}


def test_the_form_gives_the_model_that_the_flags_do():
    form = ModelForm()
    assert form.options() == {}
    form.controls["size_exponent"].switch.value = True
    form.controls["shared_exposure"].switch.value = True
    form.controls["shared_exposure"].number.value = "0.5"
    form.controls["sensitivity"].number.value = "0,8"
    assert form.options() == model_from("--size-exponent --shared-exposure 0.5 --sensitivity 0.8")


def test_the_help_loads_no_numerical_code():
    code = (
        "import atexit, sys; from hhlib.app.cli import main\n"
        "atexit.register(lambda: print({'numba', 'pandas'} & set(sys.modules))); main(['--help'])"
    )
    assert run_python(code).stdout.endswith("set()\n")
