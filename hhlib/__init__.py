"""Infection in households: exact final-size inference and vaccination predictions."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Each name is loaded when first used, so that `import hhlib` costs nothing.
_HOMES = {
    "Batch": "hhlib.batch",
    "ContactModel": "hhlib.models.contacts",
    "Detection": "hhlib.models.detection",
    "Fit": "hhlib.inference.result",
    "FitWarning": "hhlib.errors",
    "Household": "hhlib.finalsize.household",
    "InputError": "hhlib.errors",
    "Model": "hhlib.models.covariates",
    "Strategy": "hhlib.vaccination.strategy",
    "Study": "hhlib.data.study",
    "compare": "hhlib.inference.comparison",
    "family_risks": "hhlib.vaccination.families",
    "final_size_check": "hhlib.inference.checks",
    "fit": "hhlib.inference.fitting",
    "load_fit": "hhlib.inference.result",
    "log_likelihood": "hhlib.models.likelihood",
    "read_study": "hhlib.data.reading",
    "read_survey": "hhlib.data.survey",
    "wbic_table": "hhlib.inference.wbic",
    "recovery_study": "hhlib.inference.checks",
    "simulate": "hhlib.models.individuals",
}
__all__ = sorted([*_HOMES, "datasets", "epidemic"])


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("hhlib.data.datasets")
    if name == "epidemic":
        return import_module("hhlib.epidemic")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'hhlib' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
