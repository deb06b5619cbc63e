import numpy as np
import pytest

from hhlib.kernels.final_size.lattice import source_risks
from hhlib.kernels.final_size.risks import MOST_MEMBERS, tally_risks
from hhlib.kernels.members import (
    INDEX_CASE,
    HazardIndex,
    MemberType,
    Tally,
    edge_chances,
    number_subsets,
    pack_home,
    pack_homes,
)

#: More than the kernel takes in one block.
DRAWS = 258
HOUSEHOLD = 1


def some_types(counts, rng):
    sources = rng.integers(3, size=len(counts)).tolist()
    return [MemberType((2 * t, 2 * t + 1), (0.3, 0.7), s) for t, s in enumerate(sources)]


def some_hazards(index, rng):
    outside = index.pairs()[:, 1:] < 0
    hazards = 10 ** (rng.uniform(-4, 1, DRAWS) + rng.normal(0, 0.4, (len(outside), DRAWS)))
    hazards *= np.where(outside, rng.choice([1, 1e-30], DRAWS), 1)
    return np.vstack([np.zeros(DRAWS), np.full(DRAWS, np.inf), hazards])


def closed_form(homes, weightings, hazards, by_source=True, once=False):
    """Risk[type, weighting, source, draw]."""
    rows = np.arange(len(homes.counts) + 1)
    tally = Tally(rows, rows, np.ones(len(homes.counts)))
    out = np.zeros((len(homes.counts), len(weightings), 3, DRAWS))
    given = homes, np.array(weightings), tally, hazards, np.zeros(DRAWS), out
    tally_risks(*given, by_source=by_source, once=once)
    return out


def test_subsets_are_numbered_with_the_first_type_fastest():
    members, stride = number_subsets(np.array([2, 0, 1]))
    assert members.tolist() == [[a, 0, c] for c in range(2) for a in range(3)]
    assert (members @ stride[:-1]).tolist() == list(range(stride[-1]))


@pytest.mark.parametrize("seed", range(24))
def test_the_closed_form_agrees_with_the_stable_recursion(seed):
    rng, index = np.random.default_rng(seed), HazardIndex()
    counts = [[1], [2, 1, 1, 3], [MOST_MEMBERS], [14, 6, 1], [1] * 6, [2, 2]][seed % 6]
    types = some_types(counts, rng)
    if seed % 4 == 1:
        types[-1] = MemberType((INDEX_CASE,), (1.0,), 0)
    homes, home = pack_homes([(types, counts)], index), pack_home(types, counts, index)
    hazards = some_hazards(index, rng)
    escape, hit = edge_chances(hazards)
    stable = source_risks(home, escape, hit)
    once = seed % 4 == 2
    if once:
        members = home.weight * home.counts.repeat(np.diff(home.first_option))
        stable /= np.minimum(members @ hit[home.hazard[:, 0]], 1)
    ours = closed_form(homes, [homes.weight], hazards, once=once)[:, 0]
    totals = closed_form(homes, [homes.weight], hazards, by_source=False, once=once)[:, 0]
    risk = stable.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(ours / risk, stable / risk, atol=1e-11)
    np.testing.assert_allclose(ours[:, HOUSEHOLD], stable[:, HOUSEHOLD], rtol=1e-11)
    np.testing.assert_allclose(totals.sum(axis=1), risk[:, 0], rtol=1e-11)


def test_another_weighting_gives_the_risk_of_one_member_who_alone_has_those_weights():
    rng, index = np.random.default_rng(1), HazardIndex()
    first, second = some_types([3, 2], rng)
    homes = pack_homes([([first, second], [3, 2])], index)
    apart = pack_home([first._replace(weights=(0.9, 0.1)), first, second], [1, 2, 2], index)
    hazards = some_hazards(index, rng)
    ours = closed_form(homes, [homes.weight, [0.9, 0.1, 0.3, 0.7]], hazards)[0, 1]
    stable = source_risks(apart, *edge_chances(hazards))[0]
    risk = stable.sum(axis=0)
    np.testing.assert_allclose(ours / risk, stable / risk, atol=1e-11)


@pytest.mark.parametrize(("by_source", "once"), [(True, False), (False, False), (True, True)])
def test_a_home_takes_nothing_from_the_one_before(by_source, once):
    rng, index = np.random.default_rng(1), HazardIndex()
    sizes = [2, 1, 1, 3], [1], [1] * 6, [9], [2, 2], [1, 1]
    listed = [(some_types(counts, rng), counts) for counts in sizes]
    packed = [pack_homes(homes, index) for homes in [listed, *([home] for home in listed)]]
    hazards = some_hazards(index, rng)
    together, *apart = (closed_form(h, [h.weight], hazards, by_source, once) for h in packed)
    assert (together.sum(axis=2) > 0).all()
    np.testing.assert_array_equal(together, np.concatenate(apart))
