"""The probability of one household's evidence, where it has too many cases to plan.

With n distinct cases a plan has 3ⁿ steps, and its subtractions lose more digits the less likely the
outcome is. Here the same sums are loops, in a form that keeps its digits. For any numbers z_k,

    Σ_{B ⊆ A} q(B) Π_{k ∈ A∖B} (e_k(B) − z_k)  =  Π_{k ∈ A} (1 − z_k),

as multiplying out the z shows; `plan` has z = 0. Take z_k to be the chance that k escapes even if
everyone who may be a case is one. Then d_k(B) = e_k(B) − z_k is a product of positive numbers, and
every term shrinks with the hazards as q(A) does. With the term for B = ∅ moved to the right,

    q(A) = G(A) − Σ_{∅ ≠ B ⊊ A} q(B) Π_{k ∈ A∖B} d_k(B),     G(A) = Π (1 − z_k) − Π d_k(∅),

and the probability is  P = Σ_B weight(B) q(B) Π_{k ∉ B} e_k(B).  Its gradient comes from going
through the subsets backwards, with pull(A) = ∂P/∂G(A). That also bounds its rounding error.

Subsets are numbered by `number_subsets`, and hold no index case: those count with the community.
Each household's −log P joins the study's hazards, so that a plan can use P as it uses any escape.
"""

from typing import NamedTuple

import numpy as np

from hhlib.kernels.members import Home, first_type_in, number_subsets
from hhlib.support.compute import inline_kernel, inner_kernel, kernel

_EPSILON = float(np.finfo(float).eps)


class Unplanned(NamedTuple):
    """Households end to end, in the arrays of `Homes` and a few more."""

    first_type: np.ndarray
    counts: np.ndarray  # [type]: its members, but for index cases
    index_cases: np.ndarray  # [type]
    caps: np.ndarray  # [type]: the most of `counts` who may be infected
    evidence: np.ndarray  # [type, infected]: the weight on so many of `counts` being infected
    first_option: np.ndarray
    weight: np.ndarray
    first_hazard: np.ndarray
    hazard: np.ndarray  # [node of a shared exposure, entry]


class _Chances(NamedTuple):
    """What follows directly from the hazards."""

    escape: np.ndarray  # [subset, option]: e
    delayed: np.ndarray  # [subset, type]: d
    introduced: np.ndarray  # [subset]: G


class _Supersets(NamedTuple):
    """A list of the sets A that contain one set B, which comes first."""

    subset: np.ndarray
    factor: np.ndarray  # Π_t C(a_t, b_t) d_t(B)^(a_t − b_t)
    pull: np.ndarray


@inner_kernel
def _chances(
    home: Home,
    index_cases: np.ndarray,
    infected: np.ndarray,
    stride: np.ndarray,
    hazards: np.ndarray,
) -> _Chances:
    subsets, types = infected.shape
    options = len(home.weight)
    everyone = subsets - 1
    escape = np.empty((subsets, options))
    # The chance of an edge from some member of the subset, and from one member of a type.
    struck = np.zeros((subsets, options))
    hit = np.zeros((types, options))
    missed = np.zeros((types, options))
    at_first = np.zeros(types)
    for t in range(types):
        for option in range(home.first_option[t], home.first_option[t + 1]):
            outside = hazards[home.hazard[option, 0]]
            for source in range(types):
                pair = hazards[home.hazard[option, 1 + source]]
                if index_cases[source]:
                    outside += index_cases[source] * pair
                elif infected[everyone, source]:
                    hit[source, option] = -np.expm1(-pair)
                    missed[source, option] = np.exp(-pair)
            escape[0, option] = np.exp(-outside)
            at_first[t] -= home.weight[option] * np.expm1(-outside)
    for subset in range(1, subsets):
        source = first_type_in(infected, subset)
        before = subset - stride[source]
        for option in range(options):
            so_far = struck[before, option]
            struck[subset, option] = so_far + (1 - so_far) * hit[source, option]
            escape[subset, option] = escape[before, option] * missed[source, option]
    delayed = np.zeros((subsets, types))
    for subset in range(subsets):
        for t in range(types):
            for option in range(home.first_option[t], home.first_option[t + 1]):
                by_the_rest = struck[everyone - subset, option]
                delayed[subset, t] += home.weight[option] * escape[subset, option] * by_the_rest
    # Of those who all fall in the end, somebody falls at first (G), or all of them later.
    introduced = np.zeros(subsets)
    all_later = np.ones(subsets)
    for subset in range(1, subsets):
        t = first_type_in(infected, subset)
        before = subset - stride[t]
        all_later[subset] = all_later[before] * delayed[0, t]
        introduced[subset] = introduced[before] * (at_first[t] + delayed[0, t])
        introduced[subset] += all_later[before] * at_first[t]
    return _Chances(escape, delayed, introduced)


@inline_kernel
def _list_supersets(
    b: int, infected: np.ndarray, stride: np.ndarray, delayed: np.ndarray, out: _Supersets
) -> int:
    """Each is an earlier one with one more member. Returns how many there are."""
    out.subset[0] = b
    out.factor[0] = 1.0
    listed = 1
    for t in range(infected.shape[1]):
        block = listed
        for more in range(1, infected[-1, t] - infected[b, t] + 1):
            step = delayed[b, t] * (infected[b, t] + more) / more
            added = stride[t]
            earlier, later = np.uint64(listed - block), np.uint64(listed)
            for j in range(np.uint64(block)):
                out.subset[later + j] = out.subset[earlier + j] + added
                out.factor[later + j] = out.factor[earlier + j] * step
            listed += block
    return listed


@inline_kernel
def _pull_of_supersets(
    b: int,
    infected: np.ndarray,
    delayed: np.ndarray,
    listed: int,
    supersets: _Supersets,
    by_delayed: np.ndarray,
) -> float:
    """Σ pull × factor over the list. Horner's rule also gives its slope by each d_t(B)."""
    pull, factor = supersets.pull, supersets.factor
    for t in range(infected.shape[1] - 1, -1, -1):
        by_delayed[t] = 0.0
        room = infected[-1, t] - infected[b, t]
        block = listed // (room + 1) if room else listed
        for more in range(room, 0, -1):
            ways = (infected[b, t] + more) / more
            step = ways * delayed[b, t]
            listed -= block
            earlier, later = np.uint64(listed - block), np.uint64(listed)
            by_step = 0.0
            for j in range(np.uint64(block)):
                by_step += pull[later + j] * factor[earlier + j]
                pull[earlier + j] += pull[later + j] * step
            by_delayed[t] += ways * by_step
    return pull[0]


@inline_kernel
def _rest_escape(
    home: Home, evidence: np.ndarray, infected: np.ndarray, escape: np.ndarray, spared: np.ndarray
) -> float:
    """weight(B) Π_{k ∉ B} e_k(B), given B's rows of the arrays. It fills in each e in `spared`."""
    chance = 1.0
    for t in range(len(infected)):
        chance *= evidence[t, infected[t]]
        if chance == 0:
            return 0.0
    for t in range(len(infected)):
        spared[t] = 0.0
        for option in range(home.first_option[t], home.first_option[t + 1]):
            spared[t] += home.weight[option] * escape[option]
        for _ in range(home.counts[t] - infected[t]):
            chance *= spared[t]
    return chance


@inner_kernel
def _probability(
    home: Home,
    index_cases: np.ndarray,
    caps: np.ndarray,
    evidence: np.ndarray,
    hazards: np.ndarray,
    slopes: np.ndarray,
) -> tuple[float, float]:
    """P and its rounding error. `slopes` gains ∂P by each entry of `home.hazard`."""
    infected, stride = number_subsets(caps)
    subsets, types = infected.shape
    escape, delayed, introduced = _chances(home, index_cases, infected, stride, hazards)
    supersets = _Supersets(np.empty(subsets, np.uint32), np.empty(subsets), np.empty(subsets))

    all_infected = introduced.copy()
    all_infected[0] = 1.0
    for b in range(1, subsets):
        listed = _list_supersets(b, infected, stride, delayed, supersets)
        solved = all_infected[b]
        for j in range(np.uint64(1), np.uint64(listed)):
            all_infected[supersets.subset[j]] -= solved * supersets.factor[j]

    probability = 0.0
    rounded = 0.0
    pull = np.zeros(subsets)
    spared = np.empty(types)
    by_delayed = np.empty(types)
    # ∂P by the whole hazard on each option from a subset, and then from its supersets too.
    by_hazard = np.zeros(escape.shape)
    for b in range(subsets - 1, -1, -1):
        listed = _list_supersets(b, infected, stride, delayed, supersets)
        for j in range(np.uint64(listed)):
            supersets.pull[j] = pull[supersets.subset[j]]
        above = _pull_of_supersets(b, infected, delayed, listed, supersets, by_delayed)
        rest_escape = _rest_escape(home, evidence, infected[b], escape[b], spared)
        pull[b] = rest_escape - above
        probability += all_infected[b] * rest_escape
        rounded += abs(pull[b]) * introduced[b]
        for t in range(types):
            by_escape = -by_delayed[t]
            if rest_escape > 0 and home.counts[t] > infected[b, t]:
                by_escape += rest_escape * (home.counts[t] - infected[b, t]) / spared[t]
            by_escape *= all_infected[b]
            for option in range(home.first_option[t], home.first_option[t + 1]):
                by_hazard[b, option] -= by_escape * home.weight[option] * escape[b, option]
        if b > 0:
            source = first_type_in(infected, b)
            for option in range(len(home.weight)):
                slopes[option, 1 + source] += by_hazard[b, option]
                by_hazard[b - stride[source], option] += by_hazard[b, option]
    for option in range(len(home.weight)):
        slopes[option, 0] = by_hazard[0, option]
        for source in range(types):
            slopes[option, 1 + source] += index_cases[source] * by_hazard[0, option]
    return probability, caps.sum() * _EPSILON * rounded


@kernel
def with_unplanned(
    homes: Unplanned, hazards: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The hazards, and then −log P for each node and household; and its slopes[node, entry].

    It is NaN where its relative error may be over the `tolerance`.
    """
    count = len(homes.first_type) - 1
    leaves = np.empty(len(hazards) + len(homes.hazard) * count)
    for h in range(len(hazards)):
        leaves[h] = hazards[h]
    slopes = np.zeros(homes.hazard.shape)
    for node in range(len(homes.hazard)):
        for h in range(count):
            low, high = homes.first_type[h], homes.first_type[h + 1]
            first_option = homes.first_option[low : high + 1]
            weight = homes.weight[first_option[0] : first_option[-1]]
            entries = slice(homes.first_hazard[h], homes.first_hazard[h + 1])
            shape = len(weight), high - low + 1
            numbers = homes.hazard[node][entries].reshape(shape)
            home = Home(homes.counts[low:high], first_option - first_option[0], weight, numbers)
            own_slopes = slopes[node][entries]
            probability, error = _probability(
                home,
                homes.index_cases[low:high],
                homes.caps[low:high],
                homes.evidence[low:high],
                hazards,
                own_slopes.reshape(shape),
            )
            sound = error <= tolerance * probability
            leaves[len(hazards) + node * count + h] = -np.log(probability) if sound else np.nan
            for entry in range(len(own_slopes)):
                own_slopes[entry] /= -probability
    return leaves, slopes


@kernel
def without_unplanned(
    homes: Unplanned, leaves: np.ndarray, slopes: np.ndarray, by_leaf: np.ndarray
) -> np.ndarray:
    """From derivatives by the `leaves` of `with_unplanned`, to those by the hazards."""
    count = len(homes.first_type) - 1
    hazards = len(leaves) - len(homes.hazard) * count
    for node in range(len(homes.hazard)):
        for h in range(count):
            leaf = hazards + node * count + h
            if np.isfinite(leaves[leaf]):
                for entry in range(homes.first_hazard[h], homes.first_hazard[h + 1]):
                    by_leaf[homes.hazard[node, entry]] += by_leaf[leaf] * slopes[node, entry]
    return by_leaf[:hazards]
