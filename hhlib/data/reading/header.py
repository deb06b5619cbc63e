"""Finds a table's header under any titles, or finds that it has none."""

import re
from collections.abc import Collection, Sequence

from hhlib.data.cells import cell_text, squash
from hhlib.data.reading.formats.sheet import Sheet
from hhlib.support.errors import InputError

Rows = list[list[str]]


def _is_number(text: str) -> bool:
    return re.fullmatch(r"[+-]?\d+([.,]\d+)?", text) is not None


def _recurring(top: Rows, at: int) -> list[bool]:
    """Whether each cell of a row comes again below it. A header's do not, unless it is repeated."""
    below = [row for row in top[at + 1 :] if row != top[at]]
    return [
        any(row[i : i + 1] == [cell] for row in below) for i, cell in enumerate(top[at]) if cell
    ]


def _is_data(top: Rows, at: int) -> bool:
    """A grid's header has numbers too, but not in its corner."""
    row = [cell for cell in top[at] if cell]
    again = _recurring(top, at)
    if top[at][0] and all(map(_is_number, row)):
        return True
    return bool(top[at][0]) and again[0] and sum(again) > len(row) / 2


def find_header(
    sheet: Sheet, name: str, known: Collection[str], given: Sequence[str] | None
) -> tuple[int, list[str]]:
    """The first row of data, and the name of each column."""
    top = [[cell_text(cell) for cell in row] for row in sheet.top]
    filled = [sum(map(bool, row)) for row in top]
    if max(filled, default=0) < 2:
        raise InputError(
            f"{name} has no table: it needs at least two columns, separated by commas, "
            "semicolons, tabs or spaces."
        )
    # Between spaces, a title has as many cells as it has words.
    width = max(set(filled) - {0}, key=filled.count) if sheet.delimiter == " " else max(filled)
    wide = [i for i, count in enumerate(filled) if max(2, width - 1) <= count <= max(2, width)]
    if sheet.delimiter == " ":
        wide = [
            i
            for i in wide
            if all(filled[j] in (0, width) for j in range(i + 1, min(i + 3, len(top))))
        ] or wide
    named = [
        i
        for i, row in enumerate(top)
        if len({squash(cell) for cell in row} & set(known)) >= 2
        and width / 2 < filled[i] <= width
        and (i <= wide[0] or not (any(map(_is_number, row)) or any(_recurring(top, i))))
    ]
    # In a grid, the heads of the two axes may stand above the row of numbers.
    at = named[0] if named else wide[0]
    header = top[at]
    is_data = _is_data(top, at)
    if given is not None:
        if not width <= len(given) <= len(sheet.columns):
            raise InputError(
                f"{name} has {width} columns, but the columns option names {len(given)}."
            )
        worded = not any(map(_is_number, header)) and not any(_recurring(top, at))
        return at + (worded and not is_data), list(map(cell_text, given))
    if is_data:
        raise InputError(
            f"{name} seems to have no header: its first row is {', '.join(header[:12])}. Name its "
            "columns in order with the columns option (--columns on the command line)."
        ).unless(columns=[f"column{i + 1}" for i in range(len(header))])
    # R writes each row's name, and no heading for them.
    unnamed = sheet.delimiter in " \t" and {len(row) for row in top[at + 1 :] if row} == {
        len(header) + 1
    }
    unnamed = unnamed and all(row[-1] for row in top[at + 1 :] if row)
    return at + 1, [""] * unnamed + header
