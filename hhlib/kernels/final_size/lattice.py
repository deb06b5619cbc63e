"""The exact model, by a recursion over generations of infection.

Subsets of members are numbered by `number_subsets`. A state is a pair of them (R, I): I are
infected, and R have had their turn to infect. Member k falls in the next generation with weight
e_k(R) − e_k(I), where e_k(B) is the chance of escaping the community and all of B. That
difference is formed as a product, so every term is positive and no digits are lost.

The last axis of every array holds draws of the hazards, so the inner loops vectorise.
`escape` and `hit` give exp(−hazard) and its complement for each numbered hazard.

This serves single households, and those whose likelihood `circuit` cannot give to enough digits.
"""

from typing import NamedTuple

import numpy as np

from hhlib.kernels.members import Home, first_type_in, number_subsets
from hhlib.support.compute import inline_kernel, inner_kernel, kernel

_COMMUNITY, _HOUSEHOLD, _INCONCLUSIVE = 0, 1, 2


class _Generations(NamedTuple):
    """A list of the sets J that can fall next. Each is an earlier one with one more member."""

    subset: np.ndarray
    parent: np.ndarray  # that earlier one's place in the list
    grown: np.ndarray  # the type of the added member
    ways: np.ndarray  # the ways to choose J, over the ways to choose its parent


@inner_kernel
def _exposure(
    home: Home, infected: np.ndarray, stride: np.ndarray, escape: np.ndarray, hit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each option and subset, the chance of escaping those housemates, and of not doing so."""
    draws = escape.shape[1]
    missed = np.empty((len(home.weight), len(infected), draws), escape.dtype)
    struck = np.empty_like(missed)
    for option in range(len(home.weight)):
        for draw in range(draws):
            missed[option, 0, draw] = 1
            struck[option, 0, draw] = 0
        for subset in range(1, len(infected)):
            t = first_type_in(infected, subset)
            pair, before = home.hazard[option, 1 + t], subset - stride[t]
            was_missed, was_struck = missed[option, before], struck[option, before]
            _multiply(missed[option, subset], 1.0, was_missed, escape[pair])
            now_struck, chance = struck[option, subset], hit[pair]
            for draw in range(draws):
                now_struck[draw] = was_struck[draw] + was_missed[draw] * chance[draw]
    return missed, struck


@inline_kernel
def _multiply(out: np.ndarray, scale: float, a: np.ndarray, b: np.ndarray) -> None:
    for draw in range(len(out)):
        out[draw] = scale * a[draw] * b[draw]


@inline_kernel
def _add_product(out: np.ndarray, scale: float, a: np.ndarray, b: np.ndarray) -> None:
    for draw in range(len(out)):
        out[draw] += scale * a[draw] * b[draw]


@kernel
def _scale_by(out: np.ndarray, a: np.ndarray) -> None:
    for draw in range(len(out)):
        out[draw] *= a[draw]


@inline_kernel
def _add(out: np.ndarray, scale: float, a: np.ndarray) -> None:
    for draw in range(len(out)):
        out[draw] += scale * a[draw]


@inline_kernel
def _mix(
    out: np.ndarray, home: Home, t: int, outside: np.ndarray, inside: np.ndarray, subset: int
) -> None:
    """Average, over type t's options, a chance from the community times one from housemates."""
    out[:] = 0
    for option in range(home.first_option[t], home.first_option[t + 1]):
        _add_product(
            out, home.weight[option], outside[home.hazard[option, 0]], inside[option, subset]
        )


@inner_kernel
def _first_generation(
    home: Home, infected: np.ndarray, stride: np.ndarray, hit: np.ndarray, missed: np.ndarray
) -> np.ndarray:
    """The weight of each subset being those whom the community infects."""
    first = np.empty((len(infected), hit.shape[1]), hit.dtype)
    chance = np.empty(hit.shape[1], hit.dtype)
    first[0] = 1
    for subset in range(1, len(infected)):
        t = first_type_in(infected, subset)
        _mix(chance, home, t, hit, missed, 0)
        ways = (home.counts[t] - infected[subset, t] + 1) / infected[subset, t]
        _multiply(first[subset], ways, first[subset - stride[t]], chance)
    return first


@inner_kernel
def _state_places(infected: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """State (R, I) is kept at row[I] + column[R], which wastes no space on R outside I."""
    subsets, types = infected.shape
    row = np.zeros(subsets, np.int64)
    column = np.zeros(subsets, np.int64)
    states = 1
    for t in range(types):
        for subset in range(subsets):
            row[subset] += states * (infected[subset, t] * (infected[subset, t] + 1) // 2)
            column[subset] += states * infected[subset, t]
        states *= (infected[-1, t] + 1) * (infected[-1, t] + 2) // 2
    return row, column, states


@inline_kernel
def _list_generations(
    counts: np.ndarray, caps: np.ndarray, now: np.ndarray, stride: np.ndarray, out: _Generations
) -> int:
    """List the sets that can fall when `now` of each type have, nobody first; return how many."""
    listed = 1
    for t in range(len(caps)):
        block = listed
        for more in range(1, caps[t] - now[t] + 1):
            for _ in range(block):
                out.parent[listed] = listed - block
                out.grown[listed] = t
                out.subset[listed] = out.subset[listed - block] + stride[t]
                out.ways[listed] = (counts[t] - now[t] - more + 1) / more
                listed += 1
    return listed


@inline_kernel
def _list_subsets(now: np.ndarray, stride: np.ndarray, out: np.ndarray) -> int:
    """List the subsets with at most `now` of each type, in order; return how many."""
    listed = 1
    for t in range(len(now)):
        block = listed
        for _ in range(block * now[t]):
            out[listed] = out[listed - block] + stride[t]
            listed += 1
    return listed


@inline_kernel
def _has_another(infected: np.ndarray, stride: np.ndarray, subset: int, k: int) -> bool:
    """Whether the subset has a member of type k, and somebody else."""
    return infected[subset, k] > 0 and subset != stride[k]


@inline_kernel
def _falls_next(
    out: np.ndarray,
    home: Home,
    t: int,
    escape: np.ndarray,
    missed: np.ndarray,
    struck: np.ndarray,
    done: int,
    now: int,
) -> None:
    """e_t(R) − e_t(I) = Σ_o w_o escape_o0 missed_o(R) struck_o(I − R), R `done` and I `now`."""
    out[:] = 0
    for option in range(home.first_option[t], home.first_option[t + 1]):
        share = home.weight[option]
        outside = escape[home.hazard[option, 0]]
        so_far = missed[option, done]
        newly = struck[option, now - done]
        for draw in range(len(out)):
            out[draw] += share * outside[draw] * so_far[draw] * newly[draw]


@inline_kernel
def _list_starts(
    infected: np.ndarray, stride: np.ndarray, done: int, now: int, out: np.ndarray
) -> int:
    """List the starts that can lead to the state (`done`, `now`); return how many."""
    holds_first_generation = done if done > 0 else now
    out[0] = 0
    listed = 1
    for k in range(len(out) - 1):
        if _has_another(infected, stride, holds_first_generation, k):
            out[listed] = 1 + k
            listed += 1
    return listed


@inner_kernel
def _spread(
    home: Home,
    infected: np.ndarray,
    stride: np.ndarray,
    escape: np.ndarray,
    missed: np.ndarray,
    struck: np.ndarray,
    first: np.ndarray,
    starts: int,
) -> np.ndarray:
    """The weight with which spread ends at each subset, before the others' escape is counted.

        W(∅, I) = first(I),    W(I, I ∪ J) = Σ_{R ⊊ I} W(R, I) Π_{k ∈ J} (e_k(R) − e_k(I)),
        ended(I) = Σ_{R ⊊ I} W(R, I).

    Start 0 is the household as it is. In start 1 + k, the community infects one given member of
    type k for certain, and somebody else as well.
    """
    subsets, types = infected.shape
    draws = escape.shape[1]
    caps, counts = infected[-1], home.counts
    row, column, states = _state_places(infected)
    weight = np.zeros((starts, states, draws), escape.dtype)
    ended = np.zeros((starts, subsets, draws), escape.dtype)
    ended[0, 0] = 1
    falls = np.empty((types, draws), escape.dtype)
    product = np.empty((subsets, draws), escape.dtype)
    product[0] = 1
    following = _Generations(
        subset=np.zeros(subsets, np.int64),
        parent=np.zeros(subsets, np.int64),
        grown=np.zeros(subsets, np.int64),
        ways=np.empty(subsets),
    )
    within = np.zeros(subsets, np.int64)
    live = np.zeros(starts, np.int64)
    for now in range(1, subsets):
        _add(weight[0, row[now]], 1.0, first[now])
        for k in range(starts - 1):
            if _has_another(infected, stride, now, k):
                others = (counts[k] - infected[now, k] + 1) / counts[k]
                _add(weight[1 + k, row[now]], others, first[now - stride[k]])
        generations = _list_generations(counts, caps, infected[now], stride, following)
        proper_subsets = _list_subsets(infected[now], stride, within) - 1
        for done in within[:proper_subsets]:
            state = row[now] + column[done]
            alive = _list_starts(infected, stride, done, now, live)
            for s in range(alive):
                _add(ended[live[s], now], 1.0, weight[live[s], state])
            for t in range(types):
                if infected[now, t] < caps[t]:
                    _falls_next(falls[t], home, t, escape, missed, struck, done, now)
            for j in range(1, generations):
                parent = product[following.parent[j]]
                _multiply(product[j], following.ways[j], parent, falls[following.grown[j]])
                target = row[now + following.subset[j]] + column[now]
                for s in range(alive):
                    _add_product(weight[live[s], target], 1.0, weight[live[s], state], product[j])
    return ended


@kernel
def outcome_probabilities(
    home: Home, caps: np.ndarray, escape: np.ndarray, hit: np.ndarray
) -> np.ndarray:
    """P[subset, draw] of each count of infected, up to `caps` of each type; type 0 runs fastest."""
    infected, stride = number_subsets(caps)
    missed, struck = _exposure(home, infected, stride, escape, hit)
    first = _first_generation(home, infected, stride, hit, missed)
    ended = _spread(home, infected, stride, escape, missed, struck, first, 1)[0]
    spared = np.empty(escape.shape[1], escape.dtype)
    for subset in range(len(infected)):
        for t in range(len(caps)):
            _mix(spared, home, t, escape, missed, subset)
            for _ in range(home.counts[t] - infected[subset, t]):
                _scale_by(ended[subset], spared)
    return ended


@inline_kernel
def _all_escape(out: np.ndarray, left: np.ndarray, spared: np.ndarray) -> None:
    """Π_t e_t^left_t: the chance that `left` members of each type all escape."""
    out[:] = 1
    for t in range(len(left)):
        for _ in range(left[t]):
            for draw in range(len(out)):
                out[draw] *= spared[t, draw]


@inline_kernel
def _add_to_options(
    out: np.ndarray, home: Home, k: int, chance: np.ndarray, edges: np.ndarray, subset: int
) -> None:
    """out[o] += chance × edges[o, subset], for each option of type k."""
    for option in range(home.first_option[k], home.first_option[k + 1]):
        _add_product(out[option], 1.0, chance, edges[option, subset])


@kernel
def source_risks(home: Home, escape: np.ndarray, hit: np.ndarray) -> np.ndarray:
    """Risk[type, source, draw] of one member: community, household, inconclusive."""
    counts = home.counts
    types, draws = len(counts), escape.shape[1]
    infected, stride = number_subsets(counts)
    missed, struck = _exposure(home, infected, stride, escape, hit)
    first = _first_generation(home, infected, stride, hit, missed)
    ended = _spread(home, infected, stride, escape, missed, struck, first, 1 + types)
    # Each source's chance, given that the member has an edge from the community or, for the
    # household, has none.
    given = np.zeros((3, len(home.weight), draws))
    spared = np.empty((types, draws))
    left = np.zeros(types, np.int64)
    escaped = np.empty(draws)
    chance = np.empty(draws)
    for subset in range(len(infected)):
        for t in range(types):
            left[t] = counts[t] - infected[subset, t]
            if left[t] > 0:
                _mix(spared[t], home, t, escape, missed, subset)
        _all_escape(escaped, left, spared)
        for k in range(types):
            if _has_another(infected, stride, subset, k):
                # The community infects k and somebody else. Has a housemate an edge onto k too?
                _multiply(chance, 1.0, ended[1 + k, subset], escaped)
                _add_to_options(given[_COMMUNITY], home, k, chance, missed, subset - stride[k])
                _add_to_options(given[_INCONCLUSIVE], home, k, chance, struck, subset - stride[k])
        for k in range(types):
            if left[k] == 0:
                continue
            left[k] -= 1
            _all_escape(escaped, left, spared)
            left[k] += 1
            _multiply(chance, 1 - infected[subset, k] / counts[k], ended[0, subset], escaped)
            if subset == 0:
                # k alone has an edge from the community.
                _add_to_options(given[_COMMUNITY], home, k, chance, missed, subset)
            else:
                # Spread among the others ends here, and then reaches k.
                _add_to_options(given[_HOUSEHOLD], home, k, chance, struck, subset)
    risk = np.zeros((types, 3, draws))
    for k in range(types):
        for option in range(home.first_option[k], home.first_option[k + 1]):
            number = home.hazard[option, 0]
            for source in range(3):
                outside = escape[number] if source == _HOUSEHOLD else hit[number]
                _add_product(risk[k, source], home.weight[option], given[source, option], outside)
    return risk
