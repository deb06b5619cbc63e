"""The built-in studies' fits, made once and kept in the user's cache."""

from collections.abc import Callable
from functools import cache

from platformdirs import user_cache_path

from hhlib.data import datasets
from hhlib.data.study import Study
from hhlib.errors import InputError
from hhlib.inference.fitting import fit
from hhlib.inference.result import Fit
from hhlib.models.contacts import ContactModel
from hhlib.models.covariates import Model
from hhlib.models.design import BaseModel

_BY_SUBTYPE: dict = {
    "community_by": "epidemic",
    "household_by": ["subtype", "size_class"],
    "effects_by": "subtype",
}
_TRIAL: dict = {"household_by": "size_class", "priors": {"effects": "normal(0, 1.53)"}}
STUDIES: dict[str, tuple[Callable[[], Study], BaseModel]] = {
    "Influenza A, Hong Kong": (datasets.influenza_a, Model("age_group + titre", **_BY_SUBTYPE)),
    "Influenza B trial, Hong Kong": (
        datasets.influenza_b,
        Model("adult + titre_level + vaccinated", **_TRIAL),
    ),
    "Families in Matsumoto": (datasets.matsumoto, ContactModel.preset("12c")),
}


@cache
def example_fit(name: str) -> Fit:
    load, model = STUDIES[name]
    study = load()
    file = user_cache_path("hhlib") / "fits" / f"{study.fingerprint[:16]}.nc"
    try:
        return fit(study, model, progress=False, cache=file, check=False)
    except InputError:
        # The cache is damaged or cannot be written; it is only a convenience.
        return fit(study, model, progress=False, check=False)
