"""The user's settings for a fit to dates. `components/timing.py` puts them to work."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from hhlib.data.columns import find_column, group_name, level_name, ordered_levels
from hhlib.data.study import ENTRY, SINCE, START_DAY, Study
from hhlib.kernels.days.curves import lognormal_weights
from hhlib.models.delay import LONGEST, Delay, by_day, disease_name
from hhlib.support.errors import InputError, check_number, check_whole, refusal, suggest

# The wave outside, z(t): a series that the user gives, or a spline to estimate.
#
# Either is scaled to a mean of 1 over the study's person-days, so that the daily hazard from the
# community is its mean over follow-up.


SPLINE = "spline"
#: A day with no counts keeps this share of the mean, since surveillance misses most cases.
_FLOOR = 1e-3
#: The sd of the step in log z from one of the spline's coefficients to the next.
_STEP = 1.5
_DAYS_TO_A_KNOT, _FEWEST, _MOST = 12, 4, 16


def checked(given: Any) -> str | dict[str, float]:
    """ "spline", or counts in order by ISO date or by day number, as text."""
    if isinstance(given, str) and given == SPLINE:
        return given
    if not isinstance(given, Mapping | pd.Series) or len(given) < 2:
        raise InputError(
            'community must be "spline", or two or more counts by date or by day, as in a pandas '
            "Series of weekly cases."
        )
    pairs = [(_key(day), check_number(n, f"community on {day}")) for day, n in given.items()]
    counts = dict(sorted(pairs, key=lambda pair: _day_number(pair[0])))
    if len(counts) < len(pairs) or not any(counts.values()):
        raise InputError("community needs one count for each date or day, and not all zero.")
    return counts


def _key(day: Any) -> str:
    if isinstance(day, pd.Period):
        day = day.start_time
    if isinstance(day, dt.date | np.datetime64) and not pd.isna(day):
        return pd.Timestamp(day).date().isoformat()
    if whole := re.fullmatch(r"(-?\d{1,6})(\.0)?", str(day)):
        return whole[1]
    try:
        return dt.datetime.fromisoformat(str(day)).date().isoformat()
    except ValueError:
        raise InputError(
            f"community has {day!r}, which is no date such as 2024-02-01, and no whole day."
        ) from None


def _is_date(key: str) -> bool:
    return "-" in key[1:]


def _day_number(key: str) -> int:
    """Dates count from 1970, as a study's do."""
    return (dt.date.fromisoformat(key) - dt.date(1970, 1, 1)).days if _is_date(key) else int(key)


class Calendar:
    """The days on which a study's people were followed, counted as their dates or days were."""

    def __init__(self, people: pd.DataFrame) -> None:
        self.origin, self.first, self.last = _periods(people)
        self.begins = int(self.origin.min()) + 1
        self.ends = int(self.last.max())
        changes = np.bincount(self.first - self.begins, minlength=self.ends - self.begins + 2)
        changes -= np.bincount(self.last + 1 - self.begins, minlength=len(changes))
        #: The share of person-days on each day.
        self.at_risk = changes.cumsum()[:-1] / changes.cumsum().sum()

    def series(self, counts: Mapping[str, float]) -> np.ndarray:
        """z on each day. A count is spread over the days until the next; the last, over as many."""
        starts = np.array([_day_number(key) for key in counts])
        lengths = np.append(np.diff(starts), starts[-1] - starts[-2])
        if starts[0] > self.begins or starts[-1] + lengths[-1] <= self.ends:
            keys = list(counts)
            span = [self.begins, self.ends]
            shown = [np.datetime64(day, "D") for day in span] if self.begins > 5000 else span
            raise InputError(
                f"community runs from {keys[0]} to {keys[-1]}, but follow-up runs from {shown[0]} "
                f"to {shown[1]}. Give counts for all of it, by date if the onsets are dates, and "
                "otherwise by day number."
            )
        daily = np.repeat(np.array(list(counts.values())) / lengths, lengths)
        wave = daily[self.begins - starts[0] : self.ends + 1 - starts[0]]
        if not wave @ self.at_risk > 0:
            raise InputError("community is zero on every day of follow-up. Check its dates.")
        wave = np.maximum(wave, _FLOOR * (wave @ self.at_risk))
        return wave / (wave @ self.at_risk)

    def basis(self) -> np.ndarray:
        """B[day, bend], such that standard normal bends make the coefficients a random walk."""
        days = len(self.at_risk)
        count = int(np.clip(days // _DAYS_TO_A_KNOT + 3, _FEWEST, _MOST))
        knots = np.arange(-3, count + 1) * days / (count - 3)
        splines = scipy.interpolate.BSpline.design_matrix(np.arange(days) + 0.5, knots, 3).toarray()
        walk = splines @ np.tri(count, count - 1, -1) * _STEP
        return walk - self.at_risk @ walk

    def exposure(self, wave: np.ndarray, people: pd.DataFrame) -> np.ndarray:
        """Σ z(t) over each person's own follow-up, with the wave level beyond its ends."""
        _, first, last = _periods(people)
        total = np.append(0, wave.cumsum())
        within = (
            (first - self.begins).clip(0, len(wave)),
            (last + 1 - self.begins).clip(0, len(wave)),
        )
        beyond = (last - first + 1) - (within[1] - within[0])
        return total[within[1]] - total[within[0]] + beyond


def _periods(people: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each person's household's day 0, and their own first and last day, on the calendar."""
    origin = whole_days(people, START_DAY)
    return origin, origin + whole_days(people, ENTRY) + 1, origin + whole_days(people, "follow_up")


def whole_days(people: pd.DataFrame, column: str) -> np.ndarray:
    """A column of days that a study need not have, and that is then 0."""
    if column not in people.columns:
        return np.zeros(len(people), dtype=np.int64)
    # pandas may otherwise give a read-only view, for which numba would compile every kernel again.
    return people[column].fillna(0).to_numpy(dtype=np.int64, copy=True)


class Outside(NamedTuple):
    """The wave on every day that a kernel may ask for. It is level beyond the ends of follow-up."""

    wave: np.ndarray
    basis: np.ndarray
    at_risk: np.ndarray
    #: Where each person's household has its day 0 in those.
    origin: np.ndarray

    @classmethod
    def of(cls, community: Any, people: pd.DataFrame, before: int, after: int) -> "Outside":
        """Padded by so many days `before` a household's day 0, and `after` its last."""
        if community is None:
            days = before + int(people["follow_up"].max()) + after + 2
            origin = np.full(len(people), before + 1)
            return cls(np.ones(days), np.zeros((days, 0)), np.zeros(days), origin)
        calendar = Calendar(people)
        padding = (before + 2, after + 1)
        wave = np.ones(len(calendar.at_risk))
        basis = np.zeros((len(wave), 0))
        if community == SPLINE:
            basis = calendar.basis()
        else:
            wave = calendar.series(community)
        nearest = np.pad(np.arange(len(wave)), padding, "edge")
        origin = calendar.origin - calendar.begins + padding[0]
        return cls(wave[nearest], basis[nearest], np.pad(calendar.at_risk, padding), origin)


# The groups that each have a generation time or serial interval.


_MOST_GROUPS = 8
#: What became of a person. A simulation draws these afresh, so they cannot divide its people.
OUTCOMES = ("infected", "asymptomatic", "onset", "earliest_onset")


class Groups(NamedTuple):
    """With no `column`, everyone is in one group. The first level is the reference."""

    column: str | None
    levels: list
    #: Each person's place among the levels.
    of_person: np.ndarray

    @classmethod
    def of(cls, study: Study, by: str | None) -> "Groups":
        if by is None:
            return cls(None, [None], np.zeros(len(study.people), dtype=np.int64))
        people = study.with_traits(by).people
        column = find_column(people, by, "Timing's by")
        if column in OUTCOMES or SINCE + column in people:
            raise InputError(
                f"Timing's by needs a column that is settled before follow-up, and {column!r} is "
                "not. Use a household's column, or a trait of its index case."
            )
        if column in study.doubts:
            raise InputError(study.doubts[column])
        values = of_everyone(people, column)
        takes_part = np.ones(len(people), dtype=bool)
        if "immune" in people:
            takes_part = ~people["immune"].fillna(False).to_numpy(dtype=bool)
        levels = ordered_levels(values[takes_part])
        if not 2 <= len(levels) <= _MOST_GROUPS:
            fix = "Leave out by." if len(levels) < 2 else "Group them into fewer classes."
            raise InputError(
                f"Timing's by needs from 2 to {_MOST_GROUPS} values of {column!r}, and the study "
                f"has {len(levels)}. {fix}"
            )
        if (unknown := values.isna() & takes_part).any():
            rare = " A value too rare to describe counts as missing." if study.suppression else ""
            raise refusal(
                f"Timing's by needs everyone's {column!r}. It is missing in",
                people["household"][unknown],
                ". Fill it in, make 'unknown' a value of its own, or leave those households out."
                + rare,
            )
        of_person = pd.Index(levels).get_indexer(values).clip(0)
        return cls(column, levels, of_person.astype(np.int64))

    def rows(self, name: str) -> list[str]:
        """Each group's row of the summary."""
        if self.column is None:
            return [name]
        return [f"{name}[{level_name(level)}]" for level in self.levels]

    @property
    def words(self) -> list[str]:
        if self.column is None:
            return [""]
        return [in_a_sentence(self.column, level) for level in self.levels]


def of_everyone(people: pd.DataFrame, column: str) -> pd.Series:
    """A column's values. One that housemates share may have been typed for only some of them."""
    homes = people.groupby("household", sort=False)[column]
    if people[column].isna().any() and homes.nunique().max() <= 1:
        return homes.transform("first")
    return people[column]


def in_a_sentence(column: str, level: Any) -> str:
    """A group's name, without the capital that it has as a label."""
    label = group_name(column, level)
    return label if label.startswith(level_name(level)) else label[0].lower() + label[1:]


# The settings themselves.


FIRST_DIAGNOSED = "first diagnosed"
RULES = ("first ill", "any case", "proportional", FIRST_DIAGNOSED)


class ByDay(tuple[float, ...]):
    """Weights from day 1 that were given by day, so that a first weight of 0 is meant."""


@dataclass(frozen=True)
class Timing:
    """Makes a `Model` use dates.

    With no arguments, a case's day of onset stands for their day of infection, and the serial
    interval is estimated. With `incubation` or `positivity`, transmission runs on the unseen days
    of infection, and the generation time is estimated.

    Parameters
    ----------
    serial_interval : dict, pandas.Series or list, optional
        Weights by day after a case's onset, which sum to 1. A plain list starts at day 1.
    mean, sd : float, optional
        In place of those weights: the mean and sd in days of a gamma distribution on whole days.
    longest : int, optional
        The last day of a serial interval or generation time that has no weights of its own.
    incubation : Delay or str, optional
        From infection to onset. By name: "influenza_a", "influenza_b", "rsv" or "sars_cov_2".
    generation : Delay, optional
        From a case's infection to that of those whom they infect. By default it is a gamma, and
        is estimated.
    positivity : dict, optional
        The chance that a swab is positive, by days since infection. On other days, and for the
        uninfected, it is 1 − the specificity of the model's `Detection`.
    community : pandas.Series, dict or "spline", optional
        The wave outside: counts by date or day, each for the days until the next. "spline"
        estimates it. By default the hazard from outside is steady.
    enrolment : {"first ill", "any case", "proportional", "first diagnosed"}, optional
        With unseen days of infection, what made someone the index case. By default they were the
        first with symptoms, unless the onsets show otherwise.
    by : str, optional
        A column: the generation time, or serial interval, is estimated for each of its values. It
        may be the household's, such as ``"variant"`` or ``"index_vaccinated"``, or the infecting
        case's own, such as ``"adult"``. The groups share the incubation period.

    Examples
    --------
    >>> dated = hhlib.datasets.simulated_onsets()
    >>> hhlib.fit(dated, hhlib.Model("adult", timing=hhlib.Timing(mean=3.2, sd=1.5)), draws=400)

    To estimate the generation time, give the incubation period:

    >>> unseen = hhlib.Model("adult", timing=hhlib.Timing(incubation="influenza_a"))

    For that of adults and that of children, with the difference:

    >>> by_age = hhlib.Timing(incubation="influenza_a", by="adult")
    """

    serial_interval: Sequence[float] | Mapping[Any, float] | pd.Series | None = None
    mean: float | None = None
    sd: float | None = None
    longest: int | None = None
    incubation: Any = None
    generation: Any = None
    positivity: Any = None
    community: Any = None
    enrolment: str | None = None
    by: str | None = None

    def __post_init__(self) -> None:
        if (self.mean is None) != (self.sd is None):
            raise InputError("Timing needs both mean and sd, or neither.")
        if self.longest is not None:
            check_number(check_whole(self.longest, "longest", 3), "longest", 3, LONGEST)
        if self.enrolment not in (None, *RULES):
            hint = suggest(self.enrolment, RULES)
            raise InputError(f"enrolment cannot be {self.enrolment!r}. {hint}")
        for name, check in _CHECKS.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check(getattr(self, name)))
        self._check_together()
        if not self.estimated:
            self.weights()

    def _check_together(self) -> None:
        by_weights = self.serial_interval is not None
        if by_weights and (self.mean is not None or self.longest is not None):
            raise InputError("Give Timing either serial_interval, or mean, sd and longest.")
        if self.mean is not None:
            check_number(self.mean, "The serial interval's mean", 1, LONGEST)
            check_number(self.sd, "The serial interval's sd", 0.01, LONGEST)
        if self.unseen and (by_weights or self.mean is not None):
            raise InputError(
                "With incubation or positivity, the serial interval follows from the generation "
                "time. Leave it out, or give generation=Delay(mean=3, sd=1.5)."
            )
        if not self.unseen and (self.generation or self.enrolment):
            raise InputError(
                "generation and enrolment go with incubation or positivity. Give one of those, as "
                "in Timing(incubation='influenza_a'), or give the serial interval instead."
            )
        if self.by is not None and not self.estimated:
            raise InputError(
                "Timing's by estimates a serial interval or generation time for each group, so "
                "none can be given. Leave out either by or the one that is given."
            )

    @classmethod
    def of(cls, given: "Timing | Mapping[str, Any] | bool | None") -> "Timing | None":
        if isinstance(given, Mapping):
            if unknown := [name for name in given if name not in cls.__dataclass_fields__]:
                hint = suggest(unknown[0], cls.__dataclass_fields__)
                raise InputError(f"Timing has no option {unknown[0]!r}. {hint}")
            return cls(**given)
        if not isinstance(given, cls | bool | None):
            raise InputError("timing must be a hhlib.Timing, such as Timing(mean=3, sd=1.5).")
        return cls() if given is True else given or None

    def settings(self) -> dict[str, Any]:
        """The keywords that make it again, as plain values."""
        weights: Any = None if self.serial_interval is None else list(self.serial_interval)
        # Any other list means the same as its weights by day.
        if isinstance(self.serial_interval, ByDay) and weights[0] == 0:
            weights = {str(day): weight for day, weight in enumerate(weights, 1)}
        found = {"serial_interval": weights, "mean": self.mean, "sd": self.sd}
        found["longest"] = self.longest
        for name in ("incubation", "generation", "positivity", "community", "enrolment", "by"):
            value = getattr(self, name)
            if isinstance(value, Delay):
                found[name] = value.settings()
            elif isinstance(value, Mapping):
                found[name] = {str(day): number for day, number in value.items()}
            elif value is not None:
                found[name] = value
        return found

    def __hash__(self) -> int:
        return hash(repr(self.settings()))

    @property
    def unseen(self) -> bool:
        """Whether days of infection differ from the days that were recorded."""
        return self.incubation is not None or self.positivity is not None

    @property
    def may_start_at_day_zero(self) -> bool:
        """Whether the weights are a list that begins with 0, as those of EpiEstim do."""
        if self.serial_interval is None or isinstance(self.serial_interval, ByDay):
            return False
        return bool(self.weights()[0] == 0)

    @property
    def interval(self) -> Delay:
        """The generation time; or where days of infection are seen, the serial interval."""
        if self.serial_interval is not None:
            return Delay(dict(enumerate(self.serial_interval, 1)))
        return self.generation or Delay(mean=self.mean, sd=self.sd)

    @property
    def estimated(self) -> bool:
        return self.interval.estimated

    @property
    def days(self) -> int:
        """The last day of that interval."""
        interval = self.interval
        if self.serial_interval is not None:
            return len(self.serial_interval)
        if interval.weights is not None:
            return max(interval.weights)
        if interval.mean is not None:
            reach = int(np.ceil(interval.mean + 5 * (interval.sd or 0)))
        elif interval.family == "lognormal":
            reach = 40
        else:
            reach = 21 if self.unseen else 14
        return self.longest or min(max(reach, 3), LONGEST)

    def weights(self) -> np.ndarray:
        """The given weights of that interval, for day 1 onwards."""
        interval = self.interval
        if self.serial_interval is not None:
            return np.array(self.serial_interval) / sum(self.serial_interval)
        if interval.weights is not None:
            return interval.on_days()[1:]
        return self.weights_at(self.logs_for(interval.mean or 0, interval.sd or 0)[None])[0]

    def weights_at(self, logs: np.ndarray) -> np.ndarray:
        """Weight[draw, day from 1] of that interval, from the log of its mean and of its sd."""
        if self.interval.family == "gamma":
            return gamma_weights(logs, self.days)
        return np.array([lognormal_weights(mean, sd, self.days + 1)[1:] for mean, sd in logs])

    def reported(self, logs: np.ndarray) -> np.ndarray:
        """The mean and sd: of a gamma's weights, which whole days shift; or a lognormal's own."""
        return moments(self.weights_at(logs)) if self.interval.family == "gamma" else np.exp(logs)

    def logs_for(self, mean: float, sd: float) -> np.ndarray:
        """The inverse of `reported`."""
        if self.interval.family == "gamma":
            return matching(mean, sd, self.days)
        return np.log([mean, sd])

    def incubation_weights(self) -> np.ndarray:
        """The incubation period from day 0. With none, onset is on the day of infection."""
        if self.incubation is None:
            return np.ones(1)
        named = isinstance(self.incubation, str)
        return (Delay.named(self.incubation) if named else self.incubation).on_days()


def _serial_interval(given: Any) -> tuple[float, ...]:
    # The index of a Series is its days, unless it only numbers the rows from 0.
    numbered = isinstance(given, pd.Series) and given.index.equals(pd.RangeIndex(len(given)))
    weights: tuple[float, ...]
    if isinstance(given, ByDay):
        weights = given
    elif isinstance(given, Mapping | pd.Series) and not numbered:
        weights = _from_day_one(by_day(given, "serial_interval"), "serial_interval", "onset")
    else:
        weights = tuple(
            check_number(w, "Each of serial_interval") for w in np.ravel(given).tolist()
        )
    if abs(sum(weights) - 1) > 0.02 or len(weights) > LONGEST:
        raise InputError(
            f"serial_interval needs weights for day 1, day 2 and so on, up to {LONGEST}, that sum "
            f"to 1; these sum to {sum(weights):g}. For a mean and a standard deviation, write "
            "Timing(mean=3, sd=1.5)."
        )
    return weights


def _from_day_one(weights: Mapping[int, float], name: str, event: str) -> ByDay:
    days = [day for day, weight in weights.items() if weight > 0]
    if outside := [day for day in days if not 1 <= day <= LONGEST]:
        raise InputError(
            f"{name} has weight on day {outside[0]}, but the model allows only days 1 to {LONGEST} "
            f"after a case's {event}. Leave that day out, and scale the rest to sum to 1."
        )
    return ByDay(weights.get(day, 0.0) for day in range(1, max(days, default=0) + 1))


def _incubation(given: Any) -> Delay | str:
    if isinstance(given, str):
        return disease_name(given)
    delay = Delay.of(given, "incubation")
    if delay.estimated:
        raise InputError(
            "Onsets alone cannot give the incubation period. Give its mean and sd, its weights by "
            "day, or a disease's name such as 'influenza_a'."
        )
    return delay


def _generation(given: Any) -> Delay:
    delay = Delay.of(given, "generation")
    if delay.weights is not None:
        _from_day_one(dict(delay.weights), "generation", "infection")
    elif delay.mean is not None:
        check_number(delay.mean, "The generation time's mean", 1, LONGEST)
    return delay


def _positivity(given: Any) -> dict[int, float]:
    if not isinstance(given, Mapping | pd.Series):
        raise InputError("positivity goes by days since infection, as in {2: 0.9, 3: 0.9}.")
    chances = by_day(given, "positivity")
    for day, chance in chances.items():
        check_number(day, "Each day of positivity", 0, 365)
        check_number(chance, f"positivity on day {day}", 0, 1)
    if not any(chances.values()):
        raise InputError("positivity needs a day on which a swab can be positive.")
    return chances


def _by(given: Any) -> str:
    if not isinstance(given, str) or not given.strip():
        raise InputError("Timing's by takes the name of one column, as in by='variant'.")
    return given


_CHECKS = {
    "by": _by,
    "serial_interval": _serial_interval,
    "incubation": _incubation,
    "generation": _generation,
    "positivity": _positivity,
    "community": checked,
}


def gamma_weights(logs: np.ndarray, days: int) -> np.ndarray:
    """Weight[..., day], in proportion to a gamma density with the log mean and log sd given."""
    mean = np.exp(logs[..., :1])
    sd = np.exp(logs[..., 1:])
    day = np.arange(1, days + 1)
    heights = ((mean / sd) ** 2 - 1) * np.log(day) - day * mean / sd**2
    weights = np.exp(heights - heights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def moments(weights: np.ndarray) -> np.ndarray:
    """The mean and sd of weights, on the last axis."""
    day = np.arange(1, weights.shape[-1] + 1)
    mean = weights @ day
    return np.stack([mean, np.sqrt((weights * (day - mean[..., None]) ** 2).sum(axis=-1))], axis=-1)


def matching(mean: float, sd: float, days: int) -> np.ndarray:
    """The `logs` whose weights have exactly this mean and sd, which whole days shift a little."""

    def miss(logs: np.ndarray) -> np.ndarray:
        return moments(gamma_weights(logs, days)) - [mean, sd]

    found = scipy.optimize.least_squares(
        miss, np.log([mean, sd]), bounds=(-5, 6), gtol=1e-14, xtol=1e-14
    )
    if np.abs(found.fun).max() > 0.01:
        raise InputError(
            f"No gamma distribution on days 1 to {days} has a mean of {mean:g} and an sd of "
            f"{sd:g}. Give the weights themselves, as Timing(serial_interval=[...])."
        )
    return found.x
