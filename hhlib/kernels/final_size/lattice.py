"""The exact model, by a recursion over generations of infection.

A node of the lattice counts the infected of each type. A state is a pair of nodes (R, I): I are
infected, and R have had their turn to infect. Member k falls in the next generation with weight
e_k(R) − e_k(I), where e_k(B) is the chance of escaping the community and all of B. That
difference is formed as a product, so every term is positive and no digits are lost.

The last axis of every array holds lanes, such as posterior draws, so the inner loops vectorise.
`escape` and `hit` give exp(−hazard) and its complement for each numbered hazard.
"""

import numpy as np

from hhlib.kernels.final_size.risks import Tally, terms
from hhlib.kernels.members import Home, Homes, home_at
from hhlib.support.compute import kernel

_MOST_LANES = 128
_MOST_CELLS = 4_000_000


@kernel
def _nodes(caps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each node's counts, and the step between nodes that differ by one member of a type."""
    stride = np.ones(len(caps) + 1, np.int64)
    for t in range(len(caps)):
        stride[t + 1] = stride[t] * (caps[t] + 1)
    infected = np.zeros((stride[-1], len(caps)), np.int64)
    for node in range(1, stride[-1]):
        carry = 1
        for t in range(len(caps)):
            value = infected[node - 1, t] + carry
            carry = 1 if value > caps[t] else 0
            infected[node, t] = 0 if carry else value
    return infected, stride


@kernel
def _first_present(infected: np.ndarray, node: int) -> int:
    t = 0
    while infected[node, t] == 0:
        t += 1
    return t


@kernel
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


@kernel
def _multiply(out: np.ndarray, scale: float, a: np.ndarray, b: np.ndarray) -> None:
    for lane in range(len(out)):
        out[lane] = scale * a[lane] * b[lane]


@kernel
def _add_product(out: np.ndarray, scale: float, a: np.ndarray, b: np.ndarray) -> None:
    for lane in range(len(out)):
        out[lane] += scale * a[lane] * b[lane]


@kernel
def _scale_by(out: np.ndarray, a: np.ndarray) -> None:
    for lane in range(len(out)):
        out[lane] *= a[lane]


@kernel
def _mix(
    out: np.ndarray, home: Home, t: int, outside: np.ndarray, inside: np.ndarray, node: int
) -> None:
    """Average, over type t's options, a chance from the community times one from housemates."""
    out[:] = 0
    for option in range(home.first_option[t], home.first_option[t + 1]):
        _add_product(
            out, home.weight[option], outside[home.hazard[option, 0]], inside[option, node]
        )


@kernel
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


@kernel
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

    Start 0 is the household as it is. In start 1 + k, the community infects one given member of
    type k for certain, and somebody else as well.
    """
    nodes, types = infected.shape
    lanes, caps, counts = escape.shape[1], infected[-1], home.counts
    # State (R, I) is kept at row[I] + column[R], which wastes no room on R outside I.
    row, column, states = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64), 1
    for t in range(types):
        for node in range(nodes):
            row[node] += states * (infected[node, t] * (infected[node, t] + 1) // 2)
            column[node] += states * infected[node, t]
        states *= (caps[t] + 1) * (caps[t] + 2) // 2
    weight = np.zeros((starts, states, lanes), escape.dtype)
    ended = np.zeros((starts, nodes, lanes), escape.dtype)
    ended[0, 0] = 1
    falls = np.empty((types, lanes), escape.dtype)
    product = np.empty((nodes, lanes), escape.dtype)
    product[0] = 1
    step, parent, grown = np.zeros(nodes, np.int64), np.empty(nodes, np.int64), np.empty_like(row)
    below, live, ways = np.zeros(nodes, np.int64), np.empty(starts, np.int64), np.empty(nodes)
    for now in range(1, nodes):
        _multiply(weight[0, row[now]], 1.0, first[now], product[0])
        for k in range(starts - 1):
            if infected[now, k] > 0 and now != stride[k]:
                others = (counts[k] - infected[now, k] + 1) / counts[k]
                _multiply(weight[1 + k, row[now]], others, first[now - stride[k]], product[0])
        steps, belows = 1, 1
        for t in range(types):
            block = steps
            for more in range(1, caps[t] - infected[now, t] + 1):
                for _ in range(block):
                    parent[steps], grown[steps] = steps - block, t
                    step[steps] = step[steps - block] + stride[t]
                    ways[steps] = (counts[t] - infected[now, t] - more + 1) / more
                    steps += 1
            block = belows
            for _ in range(block * infected[now, t]):
                below[belows] = below[belows - block] + stride[t]
                belows += 1
        for done in below[: belows - 1]:
            state, alive = row[now] + column[done], 0
            seed = done if done else now
            for start in range(starts):
                if start == 0 or (infected[seed, start - 1] > 0 and seed != stride[start - 1]):
                    live[alive] = start
                    alive += 1
                    _add_product(ended[start, now], 1.0, weight[start, state], product[0])
            for t in range(types):
                if infected[now, t] == caps[t]:
                    continue
                falls[t] = 0
                for option in range(home.first_option[t], home.first_option[t + 1]):
                    share, outside = home.weight[option], escape[home.hazard[option, 0]]
                    so_far, newly = missed[option, done], struck[option, now - done]
                    out = falls[t]
                    for lane in range(lanes):
                        out[lane] += share * outside[lane] * so_far[lane] * newly[lane]
            for s in range(1, steps):
                _multiply(product[s], ways[s], product[parent[s]], falls[grown[s]])
                target = row[now + step[s]] + column[now]
                for start in live[:alive]:
                    _add_product(weight[start, target], 1.0, weight[start, state], product[s])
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


@kernel
def source_risks(home: Home, probes: np.ndarray, escape: np.ndarray, hit: np.ndarray) -> np.ndarray:
    """Risk[type, 3 × probe + source, lane] of one member: community, household, inconclusive.

    A probe is other weights for that one member's options. What reaches a member does not depend
    on their own susceptibility, so one pass also gives their risk without their own vaccine.
    """
    counts, types, lanes = home.counts, len(home.counts), escape.shape[1]
    infected, stride = _nodes(counts)
    missed, struck = _exposure(home, infected, stride, escape, hit)
    first = _first_generation(home, infected, stride, hit, missed)
    ended = _spread(home, infected, stride, escape, missed, struck, first, 1 + types)
    by_option = np.zeros((len(home.weight), 3, lanes))
    spared = np.empty((types, lanes))
    others, everyone = np.empty(lanes), np.empty(lanes)
    for node in range(len(infected)):
        everyone[:] = 1
        for t in range(types):
            if infected[node, t] < counts[t]:
                _mix(spared[t], home, t, escape, missed, node)
                for _ in range(counts[t] - infected[node, t]):
                    _scale_by(everyone, spared[t])
        for k in range(types):
            options = range(home.first_option[k], home.first_option[k + 1])
            if infected[node, k] > 0 and node != stride[k]:
                _multiply(others, 1.0, ended[1 + k, node], everyone)
                for option in options:
                    _add_product(
                        by_option[option, 0], 1.0, others, missed[option, node - stride[k]]
                    )
                    _add_product(
                        by_option[option, 2], 1.0, others, struck[option, node - stride[k]]
                    )
            if infected[node, k] < counts[k]:
                # Spread among the others ends here and then reaches k; or, at the empty node,
                # k alone has an edge from the community.
                _multiply(others, 1 - infected[node, k] / counts[k], ended[0, node], ended[0, 0])
                for t in range(types):
                    for _ in range(counts[t] - infected[node, t] - (t == k)):
                        _scale_by(others, spared[t])
                for option in options:
                    reached = struck[option, node] if node else missed[option, 0]
                    _add_product(by_option[option, 1 if node else 0], 1.0, others, reached)
    risk = np.zeros((types, 3 * len(probes), lanes))
    for k in range(types):
        for option in range(home.first_option[k], home.first_option[k + 1]):
            for column in range(3 * len(probes)):
                probe, source = divmod(column, 3)
                outside = (escape if source == 1 else hit)[home.hazard[option, 0]]
                _add_product(
                    risk[k, column], probes[probe, option], by_option[option, source], outside
                )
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
        home, low = home_at(homes, h), homes.first_type[h]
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
