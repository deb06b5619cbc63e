import enumeration
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from hhlib import Household, InputError


def family(vaccinated=()):
    s = np.array([1, 1, 0.39, 0.39])
    s[list(vaccinated)] *= 0.29
    return Household(0.13 * s, 0.07 * np.outer(s, np.ones(4)))


def random_hazards(seed, n, low=-2, high=0.3):
    rng = np.random.default_rng(seed)
    return 10 ** rng.uniform(low, high, n), 10 ** rng.uniform(low, high, (n, n))


def test_reference_final_sizes():
    expected = [0.69670026, 0.23208471, 0.05986810, 0.01042984, 0.00091709]
    assert_allclose(family().final_sizes(), expected, atol=5e-9)


@pytest.mark.parametrize(
    ("vaccinated", "member", "expected"),
    [
        ((), 0, (0.119872, 0.013876, 0.002033)),
        ((), 2, (0.048979, 0.008172, 0.000457)),
        ((0,), 1, (0.120691, 0.008398, 0.001213)),
        ((0,), 3, (0.049127, 0.005644, 0.000309)),
        ((0, 1), 2, (0.049259, 0.003289, 0.000178)),
    ],
)
def test_reference_sources(vaccinated, member, expected):
    assert_allclose(family(vaccinated).sources().iloc[member], expected, atol=5e-7)


def test_reference_tiny_hazards():
    chance = Household([1e-5] * 6, 1e-5).probability([True] * 6)
    assert_allclose(chance, 1.6804657858825e-26, rtol=1e-11)


@given(st.integers(0, 10**6), st.integers(1, 3))
def test_agrees_with_every_digraph(seed, n):
    community, pairs = random_hazards(seed, n)
    home, table = Household(community, pairs), enumeration.outcomes(community, pairs)
    for outcome, chance in table.items():
        assert_allclose(home.probability(outcome), chance, rtol=1e-11)
    either = sum(chance for outcome, chance in table.items() if all(outcome[1:]))
    assert_allclose(home.probability([None] + [True] * (n - 1)), either, rtol=1e-11)
    assert_allclose(home.sources(), enumeration.sources(community, pairs), atol=1e-14)


def test_members_of_one_type_agree_with_every_digraph():
    community, pairs = [0.3, 0.3, 0.1], [[0, 0.5, 0.2], [0.5, 0, 0.2], [0.7, 0.7, 0]]
    assert_allclose(Household(community, pairs).sources(), enumeration.sources(community, pairs))


@pytest.mark.parametrize(("n", "low", "high"), [(10, -6, -5), (8, -6, 1), (8, 0, 1), (9, -3, -1)])
def test_keeps_its_digits_at_extreme_hazards(n, low, high):
    community, pairs = random_hazards(n, n, low, high)
    for infected in ([True] * n, [True] * (n - 2) + [False] * 2):
        expected = enumeration.precise_probability(community, pairs, infected)
        assert_allclose(Household(community, pairs).probability(infected), expected, rtol=1e-10)


def test_gradient_agrees_with_finite_differences():
    community, pairs = random_hazards(1, 4)
    infected, step = [True, None, False, True], 1e-6
    by_community, by_pairs = Household(community, pairs).gradient(infected)

    def slope(a, b):
        up, down = (
            Household(community + s * a, pairs + s * b).probability(infected) for s in (step, -step)
        )
        return np.log(up / down) / (2 * step)

    assert_allclose(by_community, [slope(unit, 0) for unit in np.eye(4)], atol=1e-6)
    assert_allclose(by_pairs.ravel(), [slope(0, u.reshape(4, 4)) for u in np.eye(16)], atol=1e-6)


def test_twenty_members_of_three_types():
    s = np.repeat([1, 0.5, 0.2], [7, 7, 6])
    home = Household(0.1 * s, 0.05 * np.outer(s, s))
    assert_allclose(home.final_sizes().sum(), 1)
    assert_allclose(home.sources().to_numpy().sum(), home.final_sizes() @ np.arange(21))


def test_no_transmission_is_binomial():
    expected = stats.binom.pmf(range(8), 7, 1 - np.exp(-0.4))
    assert_allclose(Household([0.4] * 7, 0).final_sizes(), expected)


@pytest.mark.parametrize(
    ("community", "pairs", "message"),
    [
        (np.linspace(0.1, 0.2, 30), 0.1, "The Lams is too large"),
        ([0.1, -1], 0.1, r"community\[1\] is -1"),
        ([0.1, 0.1], [[0, np.nan], [0, 0]], r"pairs\[0, 1\]"),
        ([0.1, 0.1], np.zeros((3, 3)), "shape"),
    ],
)
def test_refusals(community, pairs, message):
    with pytest.raises(InputError, match=message):
        Household(community, pairs, name="The Lams")
