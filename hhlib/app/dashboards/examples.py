"""The built-in studies' fits, made once and kept in the user's cache.

The household and vaccination panels start from these when they are given no fit.
"""

from functools import cache

from filelock import FileLock
from platformdirs import user_cache_path

from hhlib import datasets
from hhlib.inference.fitting import fit
from hhlib.inference.result import Fit
from hhlib.support.errors import InputError

STUDIES = {
    "Influenza A, Hong Kong": "influenza_a",
    "Influenza B trial, Hong Kong": "influenza_b",
    "Families in Matsumoto": "matsumoto",
}


@cache
def example_fit(name: str) -> Fit:
    study = datasets.load(STUDIES[name])
    model = datasets.model(STUDIES[name])
    file = user_cache_path("hhlib") / "fits" / f"{study.fingerprint[:16]}.nc"
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        # Of several pages that start together, one fits and the others wait for it.
        with FileLock(file.with_suffix(".lock")):
            return fit(study, model, progress=False, cache=file, check=False)
    except (InputError, OSError):
        # The cache is damaged or cannot be written; it is only a convenience.
        return fit(study, model, progress=False, check=False)
