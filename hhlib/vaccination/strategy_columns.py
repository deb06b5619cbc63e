"""The columns from which a table's strategies are read back, however it was sorted or filtered."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import lru_cache

import pandas as pd

from hhlib.data.study import Study
from hhlib.models.design import Design
from hhlib.models.patterns import flag
from hhlib.support.about import Settings
from hhlib.support.errors import InputError
from hhlib.support.frames import pick
from hhlib.vaccination.strategy import Strategy

#: A row's `Strategy` as JSON, and its place in the list that was asked for.
SETTINGS = "strategy_settings"
NUMBER = "strategy_number"
#: Whether the study randomised the vaccine, and whether its data leave the efficacy undecided.
RANDOMISED = "vaccine_randomised"
UNDECIDED = "efficacy_undecided"
#: Whether the model has an effect of the vaccine on infectiousness.
ONWARD = "infectiousness_modelled"
STRATEGY_COLUMNS = (SETTINGS, NUMBER, RANDOMISED, UNDECIDED, ONWARD)


def randomised(study: Study) -> bool:
    """Whether the study has arms, and nobody was vaccinated outside one of them."""
    if not study.has("arm") or not study.has("vaccinated"):
        return False
    arms = study.people["arm"]
    return bool(arms.nunique() > 1 and arms[flag(study.people, "vaccinated")].nunique() == 1)


def efficacy_parameters(design: Design) -> list[str]:
    """The vaccine's effects on susceptibility or, in a model with none, all of its effects."""
    protective = design.parameters_of("vaccinated", "susceptibility")
    return protective or design.parameters_of("vaccinated")


def efficacy_among(design: Design, names: Iterable[str]) -> bool:
    """Whether any of these parameters is part of the vaccine's efficacy."""
    return not set(efficacy_parameters(design)).isdisjoint(names)


def with_strategies(
    table: pd.DataFrame,
    strategies: Sequence[Strategy],
    study: Study,
    design: Design,
    undecided: bool,
) -> pd.DataFrame:
    """The table with `STRATEGY_COLUMNS`. If it has no column `strategy`, there is only one."""
    one_label = [strategies[0].label] * len(table)
    labels = table["strategy"].tolist() if "strategy" in table.columns else one_label
    settings = {each.label: json.dumps(asdict(each), default=float) for each in strategies}
    numbers = {each.label: number for number, each in enumerate(strategies, start=1)}
    table = table.assign(
        **{
            SETTINGS: [settings[label] for label in labels],
            NUMBER: [numbers[label] for label in labels],
            RANDOMISED: randomised(study),
            UNDECIDED: undecided,
            ONWARD: design.vaccine_acts_onward,
        }
    )
    # Users' programs read these keys. hhlib reads the columns.
    table.attrs |= {
        "strategies": Settings(asdict(each) for each in strategies),
        "randomised": randomised(study),
        "efficacy_undecided": undecided,
    }
    return table


def row_strategies(table: pd.DataFrame) -> list[Strategy]:
    """The strategy of each row."""
    return [_read(text) for text in table[SETTINGS].tolist()]


@lru_cache(maxsize=256)
def _read(settings: str) -> Strategy:
    return Strategy(**json.loads(settings))


def strategies_in(table: pd.DataFrame) -> list[Strategy]:
    """A table's strategies as they were asked for; those of separate calls, weakest first."""
    if table.empty:
        raise InputError("This table has no rows. Filter it less, or give the whole of it.")
    place: dict[Strategy, int] = {}
    for text, number in sorted(set(zip(table[SETTINGS].tolist(), table[NUMBER], strict=True))):
        place[_read(text)] = number
    return sorted(place, key=lambda s: (place[s], s.efficacy or 0, s.coverage, s.label))


def vaccinating(table: pd.DataFrame) -> list[Strategy]:
    """Those of a table's strategies that vaccinate someone."""
    found = [each for each in strategies_in(table) if each.who != "none"]
    if not found:
        raise InputError(
            "No strategy in this table vaccinates anyone. Ask for one that does, such as "
            "Strategy.everyone(efficacy=0.7)."
        )
    return found


def rows_of(table: pd.DataFrame, strategy: Strategy) -> pd.DataFrame:
    """The rows of one strategy."""
    alike = [text for text in table[SETTINGS].unique() if _read(text).label == strategy.label]
    rows = pick(table, **{SETTINGS: alike})
    if rows.empty:
        held = "; ".join(each.label for each in strategies_in(table))
        raise InputError(f"This table has no rows for “{strategy.label}”. It has: {held}.")
    return rows
