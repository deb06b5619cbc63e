"""The netCDF file of a fit: numbers and JSON text, never a pickle."""

import hashlib
import io
import json
import os
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hhlib import __version__
from hhlib.data import suppression
from hhlib.data.columns import named_in, unused_columns
from hhlib.data.study import Study
from hhlib.models.contacts import ContactModel
from hhlib.models.covariates import Model
from hhlib.models.design import BaseModel, Choice
from hhlib.models.formulas import AsReleased
from hhlib.support.errors import InputError
from hhlib.support.writing import atomic_file

# What a saved fit keeps of a study: the columns that it needs, and nothing of the others.


def trimmed(study: Study, using: Any) -> Study:
    """The study without the columns that have no role, and that `using` does not name."""
    # A built-in study has no readings, and is public.
    if not study.readings:
        return study
    unused = unused_columns(study.people, [using, study.randomised])
    kept = study.people.drop(columns=unused)
    # What the reader said of a column may quote it, whether or not it became a covariate.
    roles = suppression.readings(study.readings)
    gone = {*unused, *named_in(unused, roles)}
    gone |= {c for c, role in roles.items() if role in ("left out", "not used", "person")}
    gone -= set(kept.columns)

    def is_safe(text: str) -> bool:
        return text in study.open_notes or not any(repr(column) in text for column in gone)

    def role_alone(column: str, reading: str) -> bool:
        return column in gone or any(f"(as {name!r})" in reading for name in unused)

    suspicions = suppression.suspicions(study.suspicions)
    suspicions |= {option: text for option, text in study.suspicions.items() if is_safe(text)}
    return replace(
        study,
        people=kept,
        unsaved=(*study.unsaved, *unused),
        notes=tuple(filter(is_safe, study.notes)),
        readings={c: roles[c] if role_alone(c, r) else r for c, r in study.readings.items()},
        doubts={column: doubt for column, doubt in study.doubts.items() if column not in unused},
        suspicions=suspicions,
    )


# Writing and reading the file.


FORMAT = 4
_FORMULAS = ("susceptibility", "infectivity", "exposure")
#: The file's arrays, and the type in which each enters its digest.
_STORED = {"theta": "<f8", "diverging": "i1", "people": "<i4", "about": "u1"}
_MODELS = {"Model": Model, "ContactModel": ContactModel}


def as_saved(study: Study, model: BaseModel, keep: Sequence[str] = ()) -> Study:
    """The study with the columns that have a role, that the model uses, or that are in `keep`."""
    used = list(model.design(study).columns(study.people))
    return trimmed(study, [used, model.settings(), list(keep)])


def check_replaceable(path: str | os.PathLike[str]) -> None:
    """Refuse a path at which there is anything but a fit or an empty file."""
    import h5netcdf

    if not os.path.isfile(path) or not os.path.getsize(path):
        return
    try:
        with h5netcdf.File(os.fspath(path), "r", phony_dims="sort") as file:
            is_fit = "hhlib_format" in file.attrs
    except OSError:
        is_fit = False
    if not is_fit:
        raise InputError(
            f"{path} exists and does not open as an hhlib fit, so it is left as it is. Choose "
            "another name for the fit, such as 'fit.nc'."
        )


def write(path: str | os.PathLike[str], parts: dict[str, Any], keep: Sequence[str] = ()) -> None:
    """`parts` are the fields of a `Fit`, and any "checks" that were worked out from them."""
    import xarray

    check_replaceable(path)
    model = parts["model"]
    study = as_saved(parts["study"], model, keep)
    columns = [_encode(column) for _, column in study.people.items()]
    about = {
        "study": {f.name: getattr(study, f.name) for f in fields(study) if f.name != "people"},
        "whole_study": parts["study"].fingerprint,
        "columns": [description for _, description in columns],
        "model": {"kind": type(model).__name__, "settings": model.settings()},
        "choice": model.choice,
        "as_released": [r for r in _FORMULAS if isinstance(getattr(model, r, None), AsReleased)],
        "parameters": [parameter.name for parameter in model.design(study).parameters],
        **{name: parts[name] for name in ("settings", "seconds", "confounded")},
        # Another release makes its own checks.
        "checks": {__version__: parts.get("checks", {})},
    }
    data = xarray.Dataset(
        {
            "theta": (("chain", "draw", "parameter"), parts["theta"]),
            "diverging": (("chain", "draw"), parts["diverging"].astype(np.int8)),
            "people": (("column", "person"), np.array([codes for codes, _ in columns], np.int32)),
            "about": ("byte", np.frombuffer(json.dumps(about).encode(), np.uint8)),
        },
        coords={"parameter": about["parameters"]},
        attrs={"hhlib_format": FORMAT, "simulated": int(study.simulated)},
    )
    data.attrs["sha256"] = _digest(data)
    contents = _netcdf(data)
    with atomic_file(path, private=True) as partial:
        partial.write_bytes(contents)


def _netcdf(data: Any) -> bytes:
    """The file, made in memory: after a failed write to disk, HDF5 crashes the interpreter."""
    import h5netcdf
    from xarray.backends import H5NetCDFStore

    packed = {name: {"zlib": True} for name in ("people", "about")}
    memory = io.BytesIO()
    # Given a buffer, `to_netcdf` in older versions of xarray writes netCDF 3 whatever the engine.
    with h5netcdf.File(memory, "w") as file:
        data.dump_to_store(H5NetCDFStore(file, mode="w"), encoding=packed)
    return memory.getvalue()


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    import h5netcdf

    if not Path(path).is_file():
        raise InputError(f"There is no file {str(path)!r}. Check its name and folder.")
    try:
        # xarray would take longer to import than the file takes to read.
        with h5netcdf.File(os.fspath(path), "r", phony_dims="sort") as file:
            version = int(file.attrs["hhlib_format"])
            data = {name: file[name][...] for name in _STORED if version <= FORMAT}
            whole = version > FORMAT or file.attrs["sha256"] == _digest(data)
    except Exception:
        whole = False
    if not whole:
        raise InputError(
            f"{path} is not a whole hhlib fit: it is cut short, damaged, or another kind of file. "
            "Copy it again, or repeat the fit and save it under another name."
        )
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, from a newer hhlib; this one reads up to format "
            f"{FORMAT}. Upgrade hhlib to open it."
        )
    about = json.loads(data["about"].tobytes())
    settings = about["model"]["settings"]
    # Format 1 read some formulas otherwise, and its draws belong to that reading.
    for role in about.get("as_released", _FORMULAS):
        if isinstance(settings.get(role), str):
            settings[role] = AsReleased(settings[role])
    columns = zip(about["columns"], data["people"], strict=True)
    people = pd.DataFrame({column["name"]: _decode(column, codes) for column, codes in columns})
    known: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in about["study"].items()
    }
    # Before format 4, the threshold on counts was the only one on groups.
    study = Study(people, **{"least_group": known.get("least_count", 0), **known})
    if version < 4 and about["model"]["kind"] == "Model":
        settings["priors"] = _flat_priors(settings) | settings["priors"]
    if version < 4 and settings.get("superspreading") is True:
        settings["priors"] = {"dispersion": "gamma(0.5, 0.15)"} | settings["priors"]
    model = _MODELS[about["model"]["kind"]](**settings)
    if about.get("choice"):
        model = model.chosen(Choice(*map(tuple, about["choice"])))
    wanted = [parameter.name for parameter in model.design(study).parameters]
    order = _find_parameters(path, version, about["parameters"], wanted)
    return {
        "study": study,
        "model": model,
        "theta": np.ascontiguousarray(data["theta"][..., order]),
        "diverging": data["diverging"].astype(bool),
        **{name: about[name] for name in ("settings", "seconds", "confounded")},
        "whole_study": about.get("whole_study") or study.fingerprint,
        "checks": about.get("checks", {}).get(__version__, {}) if version == FORMAT else {},
    }


def _flat_priors(settings: dict[str, Any]) -> dict[str, str]:
    """The priors that formats 1 to 3 took for granted, with one baseline for all subgroups."""
    priors = {
        "community": "uniform(0, 1)" if settings.get("timing") else "uniform(0, 10)",
        "household": "uniform(0, 10)",
        "effects": "normal(0, 3)",
    }
    return priors | {"subgroups": "fixed(0)"} if settings.get("effects_by") else priors


def _find_parameters(path: object, version: int, saved: list[str], wanted: list[str]) -> list[int]:
    """Where the file holds each of the model's parameters, found by name."""
    if sorted(saved) == sorted(wanted):
        return [saved.index(name) for name in wanted]
    if version == 1 and len(saved) == len(wanted):
        # Format 1 spelt some terms otherwise. Those keep their places within their formula.
        renamed = iter(i for i, name in enumerate(saved) if name not in wanted)
        return [saved.index(name) if name in saved else next(renamed) for name in wanted]
    differing = ", ".join(sorted(set(saved) ^ set(wanted)))
    raise InputError(
        f"{path} does not hold the parameters that its model has: they differ in {differing}. "
        "Repeat the fit, and save it under another name."
    )


def _digest(data: Any) -> str:
    digest = hashlib.sha256()
    for name, kind in _STORED.items():
        digest.update(np.asarray(data[name]).astype(kind).tobytes())
    return digest.hexdigest()


def _encode(column: pd.Series) -> tuple[np.ndarray, dict[str, Any]]:
    """A column as codes into its distinct values; -1 is missing."""
    about: dict[str, Any] = {"name": column.name, "dtype": str(column.dtype)}
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        values = column.cat.categories
        about["ordered"] = bool(column.cat.ordered)
    else:
        codes, values = pd.factorize(column)
    plain = [v.item() if isinstance(v, np.generic) else v for v in values.tolist()]
    return codes, {**about, "values": [v if isinstance(v, int | float) else str(v) for v in plain]}


def _decode(about: dict[str, Any], codes: np.ndarray) -> pd.Series:
    if about["dtype"] == "category":
        return pd.Series(pd.Categorical.from_codes(codes, about["values"], about["ordered"]))
    return pd.Series(pd.array(about["values"], dtype=about["dtype"]).take(codes, allow_fill=True))
