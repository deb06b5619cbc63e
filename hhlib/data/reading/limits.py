"""How large a study may be."""

from hhlib.data import cells
from hhlib.data.cells import CellError
from hhlib.support.errors import InputError

PEOPLE_LIMIT = 10_000_000
MEMBER_LIMIT = 200


def check_people(people: float, name: str) -> None:
    if people > PEOPLE_LIMIT:
        raise InputError(
            f"{name} describes {people:,.0f} people; the limit is {PEOPLE_LIMIT:,}. Check the "
            "counts, or analyse a part of it."
        )


def check_members(members: float, where: str, fix: str) -> None:
    if members > MEMBER_LIMIT:
        raise InputError(
            f"{where} has {members:,.0f} members, which is over the limit of {MEMBER_LIMIT} "
            f"members. {fix}"
        )


def member_count(text: str) -> int:
    value = cells.count(text)
    if value > MEMBER_LIMIT:
        raise CellError(f"which is over the limit of {MEMBER_LIMIT} members. {cells.DECLARE}")
    return value
