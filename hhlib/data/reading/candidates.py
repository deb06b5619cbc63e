"""Which columns could hold a role. One is suggested only if its name and its values both say so."""

import re
from collections.abc import Sequence

from hhlib.data import cells
from hhlib.data.cells import squash
from hhlib.data.conditions import written
from hhlib.data.reading import statuses
from hhlib.data.reading.missing_codes import looks_like_code
from hhlib.data.reading.table import Table

_NAMES = {
    "household": r"hh|house|^hoco|^fam|home|dwelling|hogar|m[eé]nage|haushalt|foyer|domicil",
    "infected": r"inf(ect|$)|pcr|cov(id|\d|$)|flu(?!id)|sars|rsv|positiv|seroconv|^ill|swab|result"
    r"|^test\d*$|antib|copies|viral",
}
#: Words that make a column about something else, as in flu_vaccine or household_size.
_OTHER_NAMES = {
    "household": r"size|member|income|type|room|area|head|role|(?<!men)age|n(um)?(of|in)"
    r"|child|adult|postcode|visit|date|contact",
    "infected": r"vac|vax|jab|shot|dose|consent|prior|prev|past|histor|ever|base|tested|done|taken"
    r"|collect|date|day|index|primary|contact|expos|sympt|like|hosp|know|avail|valid|hiv|preg",
}
_SHOWN = 8


def _statuses(table: Table, column: str) -> tuple[int, int] | None:
    """The numbers of yes and of no, if nearly every value is a status or a code for none."""
    counts = table.counts(column)
    if len(counts) > 8:
        return None
    reader = statuses.by_label(table, column, cells.status)
    read = {text: reader(text) for text in counts if cells.reads(reader, text)}
    stray = sum(n for text, n in counts.items() if text not in read and not looks_like_code(text))
    if not read or stray > 0.05 * counts.total():
        return None
    yes = sum(counts[text] for text in read if read[text] is True)
    no = sum(counts[text] for text in read if read[text] is False)
    return yes, no


def _for_infected(table: Table, column: str) -> tuple[str, str] | None:
    """The option's value, and what the column holds; if its values could say who was infected."""
    counts = table.counts(column)
    if statuses := _statuses(table, column):
        return column, f"{statuses[0]:,} yes, {statuses[1]:,} no"
    is_amount = len(counts) > 6 and all(cells.reads(cells.number, text) for text in counts)
    if is_amount and counts["0"] > counts.total() / 3:
        above = sum(n for text, n in counts.items() if cells.number(text) > 0)
        return f"{written(column)} > 0", f"{above:,} yes, {counts.total() - above:,} no"
    return None


def _for_household(table: Table, column: str) -> tuple[str, str] | None:
    counts = table.counts(column)
    rows = len(table.lines)
    if rows / 30 <= len(counts) < rows and counts.total() > 0.9 * rows:
        return column, f"{len(counts):,} different values in {rows:,} rows"
    return None


def candidates(table: Table, columns: Sequence[str], role: str) -> dict[str, tuple[str, str]]:
    """By column, for those whose values suit the role: the option's value, and their counts."""
    if role not in _NAMES:
        return {}
    judge = _for_household if role == "household" else _for_infected
    return {column: found for column in columns if (found := judge(table, column))}


def in_words(found: dict[str, tuple[str, str]], role: str) -> str:
    if not found:
        return ""
    likeliest = sorted(found, key=lambda column: not is_named_like(column, role))[:_SHOWN]
    listed = ", ".join(f"{found[column][0]!r} ({found[column][1]})" for column in likeliest)
    return f" By their values, it could be: {listed}."


def is_named_like(column: str, role: str) -> bool:
    name = squash(column)
    return bool(re.search(_NAMES[role], name)) and not re.search(_OTHER_NAMES[role], name)


def suggestion(table: Table, found: dict[str, tuple[str, str]], role: str) -> dict[str, object]:
    """The option, if just one candidate also has a name that suits the role."""
    named = [column for column in found if is_named_like(column, role)]
    if len(named) != 1 or len(table.counts(named[0])) < 2:
        return {}
    return {role: found[named[0]][0]}
