"""What a saved fit keeps of a study: the columns that it needs, and nothing of the others."""

from dataclasses import replace
from typing import Any

from hhlib.data import suppression
from hhlib.data.columns import named_in, unused_columns
from hhlib.data.study import Study


def trimmed(study: Study, using: Any) -> Study:
    """The study without the columns that have no role, and that `using` does not name."""
    # A built-in study has no readings, and is public.
    if not study.readings:
        return study
    unused = unused_columns(study.people, using)
    kept = study.people.drop(columns=unused)
    # What the reader said of a column may quote it, whether or not it became a covariate.
    roles = suppression.readings(study.readings)
    gone = {*unused, *named_in(unused, roles)}
    gone |= {c for c, role in roles.items() if role in ("left out", "not used", "person")}
    gone -= set(kept.columns)

    def is_safe(text: str) -> bool:
        return text in study.open_notes or not any(repr(column) in text for column in gone)

    def role_alone(column: str, reading: str) -> bool:
        return column in gone or any(f"(as {name!r})" in reading for name in unused)

    suspicions = suppression.suspicions(study.suspicions)
    suspicions |= {option: text for option, text in study.suspicions.items() if is_safe(text)}
    return replace(
        study,
        people=kept,
        unsaved=(*study.unsaved, *unused),
        notes=tuple(filter(is_safe, study.notes)),
        readings={c: roles[c] if role_alone(c, r) else r for c, r in study.readings.items()},
        doubts={column: doubt for column, doubt in study.doubts.items() if column not in unused},
        suspicions=suspicions,
    )
