import numpy as np
import pytest

from hhlib.kernels.final_size.lattice import tally_stably
from hhlib.kernels.final_size.risks import MOST_MEMBERS, Tally, tally_risks
from hhlib.kernels.members import INDEX_CASE, HazardIndex, MemberType, edge_chances, pack_homes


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
    hazards = 10 ** (rng.uniform(-4, 1, 130) + rng.normal(0, 0.4, (len(outside), 130)))
    hazards *= np.where(outside, rng.choice([1, 1e-30], 130), 1)
    chances = edge_chances(np.vstack([np.zeros(130), np.full(130, np.inf), hazards]))
    probes, each = (
        np.array([homes.weight, rng.random(len(homes.weight))]),
        np.arange(len(counts) + 1),
    )
    tally, once = Tally(each, each, np.ones(len(counts))), seed % 4 == 2
    ours, stable, totals = np.zeros((3, len(counts), 2, 3, 130))
    tally_risks(homes, each[:1], probes, tally, (True, once), *chances, ours)
    tally_risks(homes, each[:1], probes, tally, (False, once), *chances, totals)
    tally_stably(homes, each[:1], probes, tally, once, *chances, stable)
    risk = stable.sum(axis=2, keepdims=True)
    np.testing.assert_allclose(ours / risk, stable / risk, atol=1e-11)
    np.testing.assert_allclose(ours[:, :, 1], stable[:, :, 1], rtol=1e-11)
    np.testing.assert_allclose(totals.sum(axis=2), risk[:, :, 0], rtol=1e-11)
