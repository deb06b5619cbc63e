"""Progress bars, and the notice that some work will take over a minute."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from hhlib.support.compute import in_report

#: Whether to show a bar, or a function to call with the steps done and the steps in all.
Progress = bool | Callable[[int, int], None]
#: Each printed line about a long wait starts so, and a report passes those lines on.
WAITING = "Please wait: "
LONG_SECONDS = 60.0
#: A pace is judged over at least this long.
_PACE_SECONDS = 3.0
_BAR_WIDTH = 20


def _print(line: str) -> None:
    print(WAITING + line, file=sys.stderr, flush=True)


_say: ContextVar[Callable[[str], None]] = ContextVar("say", default=_print)
_current: ContextVar["Meter | None"] = ContextVar("meter", default=None)


@contextmanager
def announcing_to(say: Callable[[str], None]) -> Iterator[None]:
    """Give notices of long waits to a function, and print none."""
    token = _say.set(say)
    try:
        yield
    finally:
        _say.reset(token)


def _duration(seconds: float) -> str:
    if seconds < 90:
        return "a minute"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds / 3600:.0f} hours"


class Meter:
    """Call it with the steps done so far. Work that starts within it counts as part of one step.

    `draw` moves a bar. With none to see, as in a log, a long wait gets a line for each tenth.
    """

    def __init__(
        self, total: int, label: str, cause: str, draw: Callable[[int], None] | None, silent: bool
    ) -> None:
        self._total = total
        self._label = label
        self._cause = cause
        self._draw = draw
        self._silent = silent
        self._outer = _current.get()
        self._done = 0
        self._started = time.monotonic()
        #: When it first moved, and how far. Compiling and starting up are no part of the pace.
        self._first: tuple[float, float] | None = None
        self._announced = False
        self._tenths = 0

    def __call__(self, done: int) -> None:
        self._done = done
        if self._draw:
            self._draw(done)
        self._reached(done / max(self._total, 1))

    def expect(self, seconds: float, cause: str = "") -> None:
        """Say so, once, if the work is likely to be long. Silent work tells what it is part of."""
        cause = cause or self._cause
        if self._silent:
            if self._outer:
                self._outer.expect(seconds, cause)
        elif seconds > LONG_SECONDS and not self._announced:
            self._announced = True
            because = f", because {cause}" if cause else ""
            _say.get()(f"{self._label} will take about {_duration(seconds)}{because}.")

    def _reached(self, share: float) -> None:
        if outer := self._outer:
            outer._reached((outer._done + share) / outer._total)
        now = time.monotonic()
        if self._first is None:
            self._first = (now, share) if share else None
            return
        since, gained = now - self._first[0], share - self._first[1]
        if since >= _PACE_SECONDS and gained > 0 and share < 1:
            self.expect(now - self._started + (1 - share) * since / gained)
        if self._announced and not self._draw and int(10 * share) > self._tenths:
            self._tenths = int(10 * share)
            bar = "#" * round(share * _BAR_WIDTH)
            _say.get()(f"{self._label} [{bar:-<{_BAR_WIDTH}}] {share:.0%}")


@contextmanager
def progress_meter(
    progress: Progress, total: int, label: str, cause: str = "", only_if_long: bool = False
) -> Iterator[Meter]:
    """`cause` is a clause that says why the work is slow, should it be."""
    from tqdm.auto import tqdm

    # None hides the bar where output goes to a file.
    hidden = True if not progress or callable(progress) or only_if_long or in_report() else None
    with tqdm(total=total, desc=label, disable=hidden, leave=False) as bar:

        def draw(done: int) -> None:
            if callable(progress):
                progress(done, total)
            else:
                bar.update(done - bar.n)

        is_seen = callable(progress) or not bar.disable
        meter = Meter(total, label, cause, draw if is_seen else None, silent=not progress)
        token = _current.set(meter)
        try:
            yield meter
        finally:
            _current.reset(token)
