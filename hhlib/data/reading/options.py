"""The options of `read_study`, as parameter files and the upload page check them.

The signature of `read_study` is the declaration. Tests hold this schema, the flags and the upload
form to it.
"""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Column = str | Literal[False] | None
Codes = list[str | float] | str | float


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    def cap(self, **limits: int) -> None:
        for name, limit in limits.items():
            setattr(self, name, min(getattr(self, name), limit))


class Reading(Section):
    household: Column | list[str] = None
    infected: Column = None
    person: Column = None
    age: Column = None
    age_unit: Column = None
    adult: Column = None
    vaccinated: Column = None
    size: Column = None
    index: Column | int = None
    immune: Column = None
    titres: Column | list[str] = None
    dates: Column | list[str] = None
    vaccinated_between: Column = None
    frequency: Column = None
    onset: Column = None
    start: Column | int = None
    end: Column | int = None
    follow_up: Column | int = None
    symptoms: Column = None
    known_by: Column = None
    swab_day: Column = None
    since: dict[str, str] | None = None
    reinfections: Literal["first"] | None = None
    other_onsets: Literal["ignore"] | None = None
    first_positive: bool | Literal["between"] = False
    types: dict[str, list[str]] | None = None
    grid: Literal["sizes_in_rows", "sizes_in_columns"] | None = None
    columns: list[str] | None = None
    join: list[str] | str = []
    contacts: str | None = None
    contacts_only: bool = False
    wide: bool = False
    repeated: bool = False
    first_visit: bool = False
    where: str | None = None
    households_where: str | None = None
    households_without: str | None = None
    instrument: str | None = None
    negative_index: Literal["case", "leave_out"] | None = None
    accept_ids: bool = False
    missing: Codes | dict[str, Codes] = []
    sheet: str | int | None = None
    encoding: str | None = None
    titre_scale: Literal["dilution", "doublings", "continuous"] | None = None
    day_first: bool | None = None
    adult_age: Annotated[float, Field(gt=0, le=120)] = 18
    add_unlisted: bool = True
    raise_members: bool = False
    enrolled_by_case: bool | Literal["proportional"] = False
    cohort: bool = False
    simulated: bool = False
