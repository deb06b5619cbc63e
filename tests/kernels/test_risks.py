import numpy as np
import pytest

from hhlib.kernels.final_size.lattice import tally_stably
from hhlib.kernels.final_size.risks import MOST_MEMBERS, Tally, tally_risks
from hhlib.kernels.members import INDEX_CASE, HazardIndex, MemberType, edge_chances, pack_homes

#: More than the kernel takes in one block.
LANES = 258


@pytest.mark.parametrize("seed", range(24))
def test_the_closed_form_agrees_with_the_stable_recursion(seed):
    rng, index = np.random.default_rng(seed), HazardIndex()
    counts = [[1], [2, 1, 1, 3], [MOST_MEMBERS], [14, 6, 1], [1] * 6, [2, 2]][seed % 6]
    types = [
        MemberType((2 * t, 2 * t + 1), (0.3, 0.7), int(rng.integers(3))) for t in range(len(counts))
    ]
    if seed % 4 == 1:
        types[-1] = MemberType((INDEX_CASE,), (1.0,), 0)
    homes = pack_homes([(types, counts)], index)
    outside = index.pairs()[:, 1:] < 0
    hazards = 10 ** (rng.uniform(-4, 1, LANES) + rng.normal(0, 0.4, (len(outside), LANES)))
    hazards *= np.where(outside, rng.choice([1, 1e-30], LANES), 1)
    chances = edge_chances(np.vstack([np.zeros(LANES), np.full(LANES, np.inf), hazards]))
    probes, each = (
        np.array([homes.weight, rng.random(len(homes.weight))]),
        np.arange(len(counts) + 1),
    )
    tally, once = Tally(each, each, np.ones(len(counts))), seed % 4 == 2
    ours, stable, totals = np.zeros((3, len(counts), 2, 3, LANES))
    tally_risks(homes, each[:1], probes, tally, (True, once), *chances, ours)
    tally_risks(homes, each[:1], probes, tally, (False, once), *chances, totals)
    tally_stably(homes, each[:1], probes, tally, once, *chances, stable)
    risk = stable.sum(axis=2, keepdims=True)
    np.testing.assert_allclose(ours / risk, stable / risk, atol=1e-11)
    np.testing.assert_allclose(ours[:, :, 1], stable[:, :, 1], rtol=1e-11)
    np.testing.assert_allclose(totals.sum(axis=2), risk[:, :, 0], rtol=1e-11)


@pytest.mark.parametrize("rules", [(True, False), (False, False), (True, True)])
def test_a_home_takes_nothing_from_the_one_before(rules):
    rng, index = np.random.default_rng(1), HazardIndex()
    listed = []
    for counts in ([2, 1, 1, 3], [1], [1] * 6, [9], [2, 2], [1, 1]):
        types = [
            MemberType((2 * t, 2 * t + 1), (0.3, 0.7), int(rng.integers(3)))
            for t in range(len(counts))
        ]
        listed.append((types, counts))
    homes = pack_homes(listed, index)
    hazards = rng.random((len(index.pairs()), 5))
    chances = edge_chances(np.vstack([np.zeros(5), np.full(5, np.inf), hazards]))
    rows = np.arange(len(homes.counts) + 1)
    given = homes.weight[None], Tally(rows, rows, np.ones(len(homes.counts))), rules, *chances
    together, apart = np.zeros((2, len(homes.counts), 1, 3, 5))
    tally_risks(homes, np.arange(len(listed)), *given, together)
    for h in range(len(listed)):
        tally_risks(homes, np.array([h]), *given, apart)
    assert (together[:, 0, 0] > 0).all()
    np.testing.assert_array_equal(together, apart)
