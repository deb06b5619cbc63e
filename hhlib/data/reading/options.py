"""The options of `read_study`, for parameter files, flags and the upload page.

Its signature and docstring are their only declaration, and all here is made from those.
"""

import inspect
import operator
import os
import re
from collections.abc import Mapping, Sequence
from functools import reduce
from types import GenericAlias, UnionType
from typing import TYPE_CHECKING, Any, Union, get_args, get_origin

import pandas as pd
from pydantic import BaseModel, ConfigDict, create_model

from hhlib.data.reading.read import read_study

OPTIONS = {
    name: parameter
    for name, parameter in inspect.signature(read_study).parameters.items()
    if name not in ("source", "name")
}


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    def cap(self, **limits: int) -> None:
        for name, limit in limits.items():
            setattr(self, name, min(getattr(self, name), limit))


def alternatives(annotation: Any) -> tuple[Any, ...]:
    """The kinds of value that an option takes."""
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _in_a_file(annotation: Any) -> Any:
    """The type as YAML holds it: lists and dictionaries, with only text for a source."""
    kinds = []
    for kind in alternatives(annotation):
        container = {Sequence: list, Mapping: dict}.get(get_origin(kind))
        if container:
            kinds.append(GenericAlias(container, tuple(map(_in_a_file, get_args(kind)))))
        elif kind is not pd.DataFrame and get_origin(kind) is not os.PathLike:
            kinds.append(kind)
    return reduce(operator.or_, kinds)


def meaning(name: str) -> str:
    """An option's entry in the docstring, as plain text."""
    entry = re.search(rf"^{name} : .*\n((?: +.*\n)+)", inspect.getdoc(read_study) or "", re.M)
    return " ".join(entry[1].replace("``", "").split()) if entry else ""


if TYPE_CHECKING:
    Reading = Section
else:
    Reading = create_model(
        "Reading",
        __base__=Section,
        **{
            name: (_in_a_file(option.annotation), [] if option.default == () else option.default)
            for name, option in OPTIONS.items()
        },
    )
