"""The errors and warnings that hhlib addresses to its users."""

import math
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, Self

from hhlib.support import wording
from hhlib.support.cautions import Caution, Terms


class InputError(ValueError):
    """Something the user gave cannot be used. The message says what, where and how to fix it.

    It is a ``ValueError``. An analysis that does not apply to a study raises it too, with the
    reason.

    Examples
    --------
    >>> try:
    ...     hhlib.Strategy.all_children(efficacy=70)
    ... except hhlib.InputError as error:
    ...     print(error)
    efficacy must be a number, from 0 to 1, not 70. Write 70% as 0.7.
    """

    #: Reading options that may get past this error.
    remedy: Mapping[str, Any] = {}
    #: The record behind a refusal whose remedies are worded for whoever shows it.
    caution: Caution | None = None
    _shared = ""

    @classmethod
    def because(cls, caution: Caution) -> Self:
        error = cls(str(caution))
        error.caution = caution
        return error

    def worded(self, terms: Terms) -> str:
        return self.caution.worded(terms) if self.caution else str(self)

    def unless(self, **remedy: Any) -> Self:
        self.remedy = remedy
        return self

    def shared_as(self, message: str) -> Self:
        """Give the words for a report that is handed on, where the message names a household."""
        self._shared = message
        return self

    @property
    def shareable(self) -> str:
        """The message as a report gives it."""
        return self._shared or self.worded("command line")

    def _render_traceback_(self) -> list[str]:
        # IPython shows this in place of a traceback, which would bury the message.
        return [f"{type(self).__name__}: {self}"]


class NotApplicable(InputError):
    """Nothing is wrong, but this analysis is not for this study. The message says why."""


class FitWarning(UserWarning):
    """A fit finished, but its results should not be trusted as they stand.

    The message gives the reason and the remedy. The same reasons stay in ``Fit.warnings``.

    Examples
    --------
    To have a script stop at such a fit:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", hhlib.FitWarning)
    ...     try:
    ...         hhlib.fit(study, draws=20)
    ...     except hhlib.FitWarning:
    ...         print("Not to be trusted")
    Not to be trusted
    """


def suggest(name: object, valid: Iterable[object]) -> str:
    """A sentence that offers the valid name nearest to `name`, or else lists them."""
    names = [str(option) for option in valid]
    by_folded = {option.casefold(): option for option in names}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    more = ", ..." if len(names) > 30 else ""
    return f"Choose from: {', '.join(map(repr, names[:30]))}{more}."


def check_whole(value: object, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def check_number(value: object, name: str, low: float = 0, high: float = math.inf) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (low <= number <= high and math.isfinite(number)):
        span = f"from {low:g} to {high:g}" if high < math.inf else f"{low:g} or more"
        hint = " Write 70% as 0.7." if high == 1 and 1 < number <= 100 else ""
        raise InputError(f"{name} must be a number, {span}, not {value!r}.{hint}")
    return number


def is_several(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)


def as_list(given: Any) -> list:
    """An argument that may be one value or several."""
    return list(given) if is_several(given) else [given]


#: A refusal names this many households at most.
_MOST_NAMED = 5


def refusal(before: str, households: Iterable[object], after: str) -> InputError:
    """A message with the households between its parts. A report that is handed on names none."""
    names = list(dict.fromkeys(map(str, households)))
    shared = f"{before} some household{after}"
    if not names:
        return InputError(shared)
    noun = "household" if len(names) == 1 else "households"
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED:] = [f"{len(names) - _MOST_NAMED:,} more"]
    return InputError(f"{before} {noun} {wording.listed(names)}{after}").shared_as(shared)
