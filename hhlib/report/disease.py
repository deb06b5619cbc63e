"""A disease's name, as a report takes it: a short way to give `Timing` its incubation period."""

from collections.abc import Mapping
from typing import Any

from hhlib.models.delay import INCUBATION_PERIODS, disease_name
from hhlib.support.errors import InputError

NO_ONSETS = (
    "disease (--disease) sets the incubation period, which needs days of onset. Name their column "
    "and the end of follow-up, as in --onset onset_date --end 14, or leave the disease out."
)


def known_disease(disease: str) -> str:
    try:
        return disease_name(disease)
    except InputError:
        raise InputError(
            f"disease (--disease) cannot be {disease!r}. Choose from "
            f"{', '.join(INCUBATION_PERIODS)}. For any other, give its incubation period in a "
            "parameter file, as in `timing: {incubation: {mean: 3.2, sd: 1.8}}`."
        ) from None


def with_incubation(timing: Mapping[str, Any], disease: str, key: str) -> dict[str, Any]:
    """The keywords of `Timing` that a parameter file has under `key`, with the disease's name."""
    name = known_disease(disease)
    if timing.get("incubation") not in (None, disease, name):
        raise InputError(
            f"disease and {key}.incubation both give the incubation period. Keep one of them."
        )
    for serial in ("serial_interval", "mean", "sd"):
        if timing.get(serial) is not None:
            raise InputError(
                f"With a disease, the serial interval follows from the generation time. Remove "
                f"{key}.{serial}, or give {key}.generation, as in {{mean: 3, sd: 1.5}}."
            )
    return {**timing, "incubation": name}
