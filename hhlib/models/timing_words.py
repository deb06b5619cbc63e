"""What a fit to dates assumed, in words, for `components/timing.py`."""

from hhlib.data.study import SINCE, Study
from hhlib.kernels.days import outbreaks
from hhlib.models import onset_cautions, waves
from hhlib.models.day_layout import enrolment_rule
from hhlib.models.delay import INCUBATION_PERIODS, LONGEST, Delay
from hhlib.models.design import Design
from hhlib.models.timing_options import Timing
from hhlib.support import phrases
from hhlib.support.cautions import INTERVAL, SHARE, Caution, Remedy

NOT_SHARED = (
    "shared_exposure cannot be combined with sampled days of infection, which this model of dates "
    "needs. Leave out either it or timing."
)
MAY_START_AT_ZERO = Caution(
    "weights from day 0",
    "The serial interval's list of weights begins with 0, and is read as starting at day 1. If it "
    "starts at day 0, as those of EpiEstim do, every weight is a day late. Give the weights by "
    "day, as in serial_interval={1: 0.3, 2: 0.5, 3: 0.2}.",
    "serial_interval",
)
_RULES = {
    outbreaks.FIRST_ILL: "its index case being the first to fall ill",
    outbreaks.ANY_CASE: "its having a case",
    outbreaks.PROPORTIONAL: "its being found, with a chance in proportion to its cases",
    outbreaks.FIRST_DIAGNOSED: "its being found, to which each later case adds as much as the "
    "order of onsets implies",
}


def cut_off(timing: Timing, interval: str) -> Caution:
    text = f"The {interval} is cut off at {timing.days} days, and may be longer."
    remedies = [Remedy("longest", min(2 * timing.days, LONGEST), "timing")]
    if not timing.unseen:
        text += " One so wide also suggests transmission before onset."
        remedies.append(onset_cautions.INCUBATION._replace(when="To allow for that"))
    return Caution("interval cut off", text, "longest", remedies, [INTERVAL, SHARE])


def share_note(timing: Timing) -> str:
    counted = "outbreak is counted to its end, even beyond follow-up"
    start = f"Each {counted}."
    if timing.community is None:
        start = f"The risk from outside is taken as steady, and each {counted}."
    return f"{start} Housemates who catch it together outside can look like transmission at home."


def switching(study: Study, design: Design) -> list[str]:
    """The model's covariates that switch on during follow-up."""
    return [column for column in design.columns(study.people) if SINCE + column in study.people]


def _incubation(given: Delay | str) -> str:
    if isinstance(given, Delay):
        return f"The incubation period is taken to be {given.words()}."
    *_, disease, source = INCUBATION_PERIODS[given]
    return f"The incubation period is that of {disease}: {Delay.named(given).words()} ({source})."


def _unseen_days(timing: Timing, study: Study) -> list[str]:
    parts = [
        "Transmission runs on the unseen days of infection, and what was observed of each person "
        "is a weight on each day."
    ]
    if timing.incubation is not None:
        parts.append(_incubation(timing.incubation))
    if timing.positivity is not None:
        parts.append("The chance of a positive swab on each day since infection is taken as known.")
    parts.append(
        "The hazard from a housemate is spread over the generation time, which does not depend on "
        f"their onset, and is {timing.interval.words()}."
    )
    if timing.interval.weights is None:
        parts.append(f"It is cut off at {timing.days} days.")
    if study.has("index_case"):
        rule = _RULES[enrolment_rule(study, timing)]
        if timing.incubation is not None and onset_cautions.enrolled_late(study):
            rule += ", and on nobody else being ill by the day of enrolment"
        parts.append(
            "Anyone may have been infected first, and each household's probability is conditional "
            f"on {rule}."
        )
    return parts


def methods(timing: Timing, study: Study, design: Design) -> list[str]:
    if timing.unseen:
        parts = _unseen_days(timing, study)
    else:
        interval = timing.interval.words() if timing.estimated else "as given"
        parts = [
            "The likelihood is for each case's day of onset. The hazard from a housemate is spread "
            f"over the serial interval: {interval}. Unknown onsets are summed over."
        ]
    if timing.community is None:
        if not design.closed:
            parts.append("The hazard from the community is the same each day.")
    elif timing.community == waves.SPLINE:
        parts.append(
            "The log hazard from the community is a cubic spline in calendar time, whose "
            "coefficients are a random walk."
        )
    else:
        parts.append("The hazard from the community follows the counts that were given for it.")
    if columns := switching(study, design):
        names = phrases.listed([column.replace("_", " ") for column in columns])
        parts.append(f"For {names}, each person counts from their own day.")
    return parts
