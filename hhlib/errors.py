"""The errors and warnings that hhlib addresses to its users."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user gave cannot be used. The message says what, where and how to fix it."""

    def _render_traceback_(self) -> list[str]:
        # IPython shows this in place of a traceback, which would bury the message.
        return [f"{type(self).__name__}: {self}"]


class FitWarning(UserWarning):
    """A fit finished, but its results should not be trusted as they stand."""


def suggest(name: object, valid: Iterable[object]) -> str:
    """A sentence that offers the valid name nearest to `name`, or else lists them."""
    names = [str(option) for option in valid]
    by_folded = {option.casefold(): option for option in names}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    more = ", ..." if len(names) > 30 else ""
    return f"Choose from: {', '.join(map(repr, names[:30]))}{more}."
