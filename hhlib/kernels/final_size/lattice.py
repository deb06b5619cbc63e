"""The exact model, by a recursion over generations of infection.

A node of the lattice counts the infected of each type. A state is a pair of nodes (R, I): I are
infected, and R have had their turn to infect. Member k falls in the next generation with weight
e_k(R) − e_k(I), where e_k(B) is the chance of escaping the community and all of B. That
difference is formed as a product, so every term is positive and no digits are lost.

The last axis of every array holds lanes, such as posterior draws, so the inner loops vectorise.
`escape` and `hit` give exp(−hazard) and its complement for each numbered hazard.

This serves single households, and those in which `risks` or `circuit` would lose digits.
"""

from typing import NamedTuple

import numpy as np

from hhlib.kernels.final_size.risks import Tally, terms
from hhlib.kernels.members import Home, Homes, home_at
from hhlib.support.compute import inline_kernel, inner_kernel, kernel

_MOST_LANES = 128
_MOST_CELLS = 4_000_000
_COMMUNITY, _HOUSEHOLD, _INCONCLUSIVE = 0, 1, 2


class _Generations(NamedTuple):
    """A list of the sets J that can fall next. Each is an earlier one with one more member."""

    node: np.ndarray
    parent: np.ndarray  # that earlier one's place in the list
    grown: np.ndarray  # the type of the added member
    ways: np.ndarray  # the ways to choose J, over the ways to choose its parent


@inner_kernel
def _nodes(caps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each node's counts, and the step between nodes that differ by one member of a type."""
    stride = np.ones(len(caps) + 1, np.int64)
    for t in range(len(caps)):
        stride[t + 1] = stride[t] * (caps[t] + 1)
    infected = np.zeros((stride[-1], len(caps)), np.int64)
    for t in range(len(caps)):
        for node in range(stride[t], stride[t + 1]):
            for u in range(t):
                infected[node, u] = infected[node - stride[t], u]
            infected[node, t] = infected[node - stride[t], t] + 1
    return infected, stride


@inline_kernel
def _first_present(infected: np.ndarray, node: int) -> int:
    t = 0
    while infected[node, t] == 0:
        t += 1
    return t


@inner_kernel
def _exposure(
    home: Home, infected: np.ndarray, stride: np.ndarray, escape: np.ndarray, hit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each option and node, the chance of escaping those housemates, and of not doing so."""
    lanes = escape.shape[1]
    missed = np.empty((len(home.weight), len(infected), lanes), escape.dtype)
    struck = np.empty_like(missed)
    for option in range(len(home.weight)):
        for lane in range(lanes):
            missed[option, 0, lane] = 1
            struck[option, 0, lane] = 0
        for node in range(1, len(infected)):
            t = _first_present(infected, node)
            pair, before = home.hazard[option, 1 + t], node - stride[t]
            was_missed, was_struck = missed[option, before], struck[option, before]
            _multiply(missed[option, node], 1.0, was_missed, escape[pair])
            now_struck, chance = struck[option, node], hit[pair]
            for lane in range(lanes):
                now_struck[lane] = was_struck[lane] + was_missed[lane] * chance[lane]
    return missed, struck


@inline_kernel
def _multiply(out: np.ndarray, scale: float, a: np.ndarray, b: np.ndarray) -> None:
    for lane in range(len(out)):
        out[lane] = scale * a[lane] * b[lane]


@inline_kernel
def _add_product(out: np.ndarray, scale: float, a: np.ndarray, b: np.ndarray) -> None:
    for lane in range(len(out)):
        out[lane] += scale * a[lane] * b[lane]


@kernel
def _scale_by(out: np.ndarray, a: np.ndarray) -> None:
    for lane in range(len(out)):
        out[lane] *= a[lane]


@inline_kernel
def _add(out: np.ndarray, scale: float, a: np.ndarray) -> None:
    for lane in range(len(out)):
        out[lane] += scale * a[lane]


@inline_kernel
def _mix(
    out: np.ndarray, home: Home, t: int, outside: np.ndarray, inside: np.ndarray, node: int
) -> None:
    """Average, over type t's options, a chance from the community times one from housemates."""
    out[:] = 0
    for option in range(home.first_option[t], home.first_option[t + 1]):
        _add_product(
            out, home.weight[option], outside[home.hazard[option, 0]], inside[option, node]
        )


@inner_kernel
def _first_generation(
    home: Home, infected: np.ndarray, stride: np.ndarray, hit: np.ndarray, missed: np.ndarray
) -> np.ndarray:
    """The weight of each node being those whom the community infects."""
    first = np.empty((len(infected), hit.shape[1]), hit.dtype)
    chance = np.empty(hit.shape[1], hit.dtype)
    first[0] = 1
    for node in range(1, len(infected)):
        t = _first_present(infected, node)
        _mix(chance, home, t, hit, missed, 0)
        ways = (home.counts[t] - infected[node, t] + 1) / infected[node, t]
        _multiply(first[node], ways, first[node - stride[t]], chance)
    return first


@inner_kernel
def _state_places(infected: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """State (R, I) is kept at row[I] + column[R], which wastes no room on R outside I."""
    nodes, types = infected.shape
    row = np.zeros(nodes, np.int64)
    column = np.zeros(nodes, np.int64)
    states = 1
    for t in range(types):
        for node in range(nodes):
            row[node] += states * (infected[node, t] * (infected[node, t] + 1) // 2)
            column[node] += states * infected[node, t]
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
                out.node[listed] = out.node[listed - block] + stride[t]
                out.ways[listed] = (counts[t] - now[t] - more + 1) / more
                listed += 1
    return listed


@inline_kernel
def _list_subsets(now: np.ndarray, stride: np.ndarray, out: np.ndarray) -> int:
    """List the nodes with at most `now` of each type, in order; return how many."""
    listed = 1
    for t in range(len(now)):
        block = listed
        for _ in range(block * now[t]):
            out[listed] = out[listed - block] + stride[t]
            listed += 1
    return listed


@inline_kernel
def _has_another(infected: np.ndarray, stride: np.ndarray, node: int, k: int) -> bool:
    """Whether the node has a member of type k, and somebody else."""
    return infected[node, k] > 0 and node != stride[k]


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
        for lane in range(len(out)):
            out[lane] += share * outside[lane] * so_far[lane] * newly[lane]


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
    """The weight with which spread ends at each node, before the others' escape is counted.

        W(∅, I) = first(I),    W(I, I ∪ J) = Σ_{R ⊊ I} W(R, I) Π_{k ∈ J} (e_k(R) − e_k(I)),
        ended(I) = Σ_{R ⊊ I} W(R, I).

    Start 0 is the household as it is. In start 1 + k, the community infects one given member of
    type k for certain, and somebody else as well.
    """
    nodes, types = infected.shape
    lanes = escape.shape[1]
    caps, counts = infected[-1], home.counts
    row, column, states = _state_places(infected)
    weight = np.zeros((starts, states, lanes), escape.dtype)
    ended = np.zeros((starts, nodes, lanes), escape.dtype)
    ended[0, 0] = 1
    falls = np.empty((types, lanes), escape.dtype)
    product = np.empty((nodes, lanes), escape.dtype)
    product[0] = 1
    following = _Generations(
        node=np.zeros(nodes, np.int64),
        parent=np.zeros(nodes, np.int64),
        grown=np.zeros(nodes, np.int64),
        ways=np.empty(nodes),
    )
    subsets = np.zeros(nodes, np.int64)
    live = np.zeros(starts, np.int64)
    for now in range(1, nodes):
        _add(weight[0, row[now]], 1.0, first[now])
        for k in range(starts - 1):
            if _has_another(infected, stride, now, k):
                others = (counts[k] - infected[now, k] + 1) / counts[k]
                _add(weight[1 + k, row[now]], others, first[now - stride[k]])
        generations = _list_generations(counts, caps, infected[now], stride, following)
        proper_subsets = _list_subsets(infected[now], stride, subsets) - 1
        for done in subsets[:proper_subsets]:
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
                target = row[now + following.node[j]] + column[now]
                for s in range(alive):
                    _add_product(weight[live[s], target], 1.0, weight[live[s], state], product[j])
    return ended


@kernel
def outcome_probabilities(
    home: Home, caps: np.ndarray, escape: np.ndarray, hit: np.ndarray
) -> np.ndarray:
    """P[node, lane] of each count of infected, up to `caps` of each type; type 0 runs fastest."""
    infected, stride = _nodes(caps)
    missed, struck = _exposure(home, infected, stride, escape, hit)
    first = _first_generation(home, infected, stride, hit, missed)
    ended = _spread(home, infected, stride, escape, missed, struck, first, 1)[0]
    spared = np.empty(escape.shape[1], escape.dtype)
    for node in range(len(infected)):
        for t in range(len(caps)):
            _mix(spared, home, t, escape, missed, node)
            for _ in range(home.counts[t] - infected[node, t]):
                _scale_by(ended[node], spared)
    return ended


@inline_kernel
def _all_escape(out: np.ndarray, left: np.ndarray, spared: np.ndarray) -> None:
    """Π_t e_t^left_t: the chance that `left` members of each type all escape."""
    out[:] = 1
    for t in range(len(left)):
        for _ in range(left[t]):
            for lane in range(len(out)):
                out[lane] *= spared[t, lane]


@inline_kernel
def _add_to_options(
    out: np.ndarray, home: Home, k: int, chance: np.ndarray, edges: np.ndarray, node: int
) -> None:
    """out[o] += chance × edges[o, node], for each option of type k."""
    for option in range(home.first_option[k], home.first_option[k + 1]):
        _add_product(out[option], 1.0, chance, edges[option, node])


@inline_kernel
def _weigh_options(
    risk: np.ndarray,
    home: Home,
    probes: np.ndarray,
    given: np.ndarray,
    escape: np.ndarray,
    hit: np.ndarray,
) -> None:
    """risk = Σ_o probe_o × given[source, o] × the chance of what the community did to o."""
    for k in range(len(home.counts)):
        for option in range(home.first_option[k], home.first_option[k + 1]):
            number = home.hazard[option, 0]
            for probe in range(len(probes)):
                weight = probes[probe, option]
                for source in range(3):
                    outside = escape[number] if source == _HOUSEHOLD else hit[number]
                    _add_product(
                        risk[k, 3 * probe + source], weight, given[source, option], outside
                    )


@kernel
def source_risks(home: Home, probes: np.ndarray, escape: np.ndarray, hit: np.ndarray) -> np.ndarray:
    """Risk[type, 3 × probe + source, lane] of one member: community, household, inconclusive.

    A probe is other weights for that one member's options. What reaches a member does not depend
    on their own susceptibility, so one pass also gives their risk without their own vaccine.
    """
    counts = home.counts
    types, lanes = len(counts), escape.shape[1]
    infected, stride = _nodes(counts)
    missed, struck = _exposure(home, infected, stride, escape, hit)
    first = _first_generation(home, infected, stride, hit, missed)
    ended = _spread(home, infected, stride, escape, missed, struck, first, 1 + types)
    # Each source's chance, given that the member has an edge from the community or, for the
    # household, has none.
    given = np.zeros((3, len(home.weight), lanes))
    spared = np.empty((types, lanes))
    left = np.zeros(types, np.int64)
    escaped = np.empty(lanes)
    chance = np.empty(lanes)
    for node in range(len(infected)):
        for t in range(types):
            left[t] = counts[t] - infected[node, t]
            if left[t] > 0:
                _mix(spared[t], home, t, escape, missed, node)
        _all_escape(escaped, left, spared)
        for k in range(types):
            if _has_another(infected, stride, node, k):
                # The community infects k and somebody else. Has a housemate an edge onto k too?
                _multiply(chance, 1.0, ended[1 + k, node], escaped)
                _add_to_options(given[_COMMUNITY], home, k, chance, missed, node - stride[k])
                _add_to_options(given[_INCONCLUSIVE], home, k, chance, struck, node - stride[k])
        for k in range(types):
            if left[k] == 0:
                continue
            left[k] -= 1
            _all_escape(escaped, left, spared)
            left[k] += 1
            _multiply(chance, 1 - infected[node, k] / counts[k], ended[0, node], escaped)
            if node == 0:
                # k alone has an edge from the community.
                _add_to_options(given[_COMMUNITY], home, k, chance, missed, node)
            else:
                # Spread among the others ends here, and then reaches k.
                _add_to_options(given[_HOUSEHOLD], home, k, chance, struck, node)
    risk = np.zeros((types, 3 * len(probes), lanes))
    _weigh_options(risk, home, probes, given, escape, hit)
    return risk


def tally_stably(
    homes: Homes,
    chosen: np.ndarray,
    probes: np.ndarray,
    tally: Tally,
    once: bool,
    escape: np.ndarray,
    hit: np.ndarray,
    out: np.ndarray,
) -> None:
    """What `tally_risks` does, for households in which that would lose digits."""
    for h in chosen:
        home = home_at(homes, h)
        low = homes.first_type[h]
        own = probes[:, homes.first_option[low] :][:, : len(home.weight)].copy()
        width = max(
            1, min(_MOST_LANES, _MOST_CELLS // terms(home.counts) // (len(home.counts) + 1))
        )
        for left in range(0, escape.shape[1], width):
            lanes = slice(left, left + width)
            hits = hit[:, lanes].copy()
            risk = source_risks(home, own, escape[:, lanes].copy(), hits)
            if once:
                members = own[-1] * home.counts.repeat(np.diff(home.first_option))
                risk /= np.minimum(members @ hits[home.hazard[:, 0]], 1)
            for t, by_source in enumerate(risk.reshape(len(risk), len(own), 3, -1)):
                for entry in range(*tally.first_entry[low + t : low + t + 2]):
                    out[tally.total[entry], :, :, lanes] += tally.amount[entry] * by_source
