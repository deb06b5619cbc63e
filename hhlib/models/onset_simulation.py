"""Simulates the days of onset in a study's own households, for the timing component."""

import numpy as np

from hhlib.kernels.days.enumeration import draw_onsets
from hhlib.models.hazards import hazards_at
from hhlib.models.individuals import Individuals
from hhlib.models.patterns import flag


def true_onsets(
    members: Individuals,
    theta: np.ndarray,
    weights: np.ndarray,
    rng: np.random.Generator,
    horizon: int = 0,
    repeats: int = 1,
) -> np.ndarray:
    """Onset[repeat, person], or inf for none by the `horizon`: by default, follow-up's end.

    `weights` are those of the serial interval, from day 1.
    """
    people = members.study.people
    given = members.design.starts_infected(people)
    seeded = np.where(given, people["onset"].fillna(0), np.inf)[members.rows]
    last_members = members.rows[members.sizes.cumsum() - 1]
    days = np.tile(people["follow_up"].to_numpy()[last_members], repeats)
    drawn = draw_onsets(
        members.homes,
        members.draw_makeups(np.tile(members.pattern, repeats), rng),
        days,
        np.full_like(days, horizon) if horizon else days,
        np.tile(seeded, repeats),
        hazards_at(members.mapping, theta),
        np.append(0, weights),
        rng,
    )
    onsets = np.full((repeats, len(people)), np.inf)
    onsets[:, members.rows] = drawn.reshape(repeats, -1)
    return onsets


def recorded_onsets(
    members: Individuals, theta: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """A simulated study's statuses and onsets. Each is dated as well as a random real case."""
    people = members.study.people
    true = true_onsets(members, theta, weights, rng)[0]
    given = members.design.starts_infected(people)
    ill = np.isfinite(true) & people["infected"].notna().to_numpy()
    seen = people["onset"].to_numpy()
    real_cases = flag(people, "infected") & ~given
    widths = (seen - people["earliest_onset"].to_numpy())[real_cases] if real_cases.any() else [0.0]
    width = np.where(ill, rng.choice(widths, len(ill)), np.nan)
    last = true + np.floor(rng.random(len(ill)) * (width + 1))
    return {
        "infected": ill,
        "onset": np.where(given, seen, np.minimum(last, people["follow_up"].to_numpy())),
        "earliest_onset": np.where(given, seen, np.maximum(last - width, 1)),
    }
