"""Each member's risk by source, in closed form, for many households and draws at once.

Let e_j(B) be member j's chance of escaping the community and the members B, and G(A) the chance
that the community infects somebody in A. The chance q(A) that all of A are infected, were they to
live alone, solves

    Σ over ∅ ≠ B ⊆ A of  q(B) Π_{j ∈ A − B} e_j(B)  =  G(A).

Where A is everyone but k, those terms are the chances of each outcome among k's housemates, which
gives k's risk from home. With k added to every B as a source they give the inconclusive risk.
Every term is of the order of G, so a rare introduction loses no digits. The subtractions can ruin
one q, but their errors cancel in a risk: that keeps 13 digits up to `MOST_MEMBERS`, 9 at 50 members
and none at 70. Larger households are simulated, by `thresholds`.

Subsets of members are numbered by `number_subsets`. Members who infect alike form a class, and a
mix is a count of each class: e is worked out once for each mix. The last axis of every array holds
draws of the hazards. `variation.risks` has the same public names, for cases who differ.
"""

from collections.abc import Iterable
from math import ceil, comb, prod
from typing import NamedTuple

import numpy as np

from hhlib.kernels.final_size import lattice
from hhlib.kernels.members import Home, Homes, Tally, edge_chances, fill_subsets
from hhlib.support.compute import borrowing_kernel, inline_kernel

MOST_MEMBERS = 40
#: A household of up to this many members is cheap, however they differ.
FEW_MEMBERS = 5
#: With no more draws than this, a second thread costs as much to set up as it saves.
FEW_DRAWS = 64
_DRAWS_IN_BLOCK = 256
#: Loops over a multiple of this many draws are all in vector instructions.
_VECTOR = 4
_COMMUNITY, _HOUSEHOLD, _INCONCLUSIVE = 0, 1, 2


def terms(types: Iterable[tuple[int, int]]) -> int:
    """The terms in one pass, from the members and the options of each type. Options add none."""
    return prod(comb(members + 2, 2) for members, _ in types)


class _Sets(NamedTuple):
    """A household's subsets and mixes. The first of each is nobody, and the last everyone."""

    infected: np.ndarray  # [subset, type]: its members
    stride: np.ndarray  # [type]: from a subset to that with one more of the type
    mix: np.ndarray  # [subset]
    class_of: np.ndarray  # [type]
    example: np.ndarray  # [class]: one of its types
    step: np.ndarray  # [class]: from a mix to that with one more of the class


class _Chances(NamedTuple):
    """What follows directly from the hazards, in one block of draws."""

    escape: np.ndarray  # [hazard]
    hit: np.ndarray  # [hazard]
    struck: np.ndarray  # [option, mix]: an edge from some of those housemates; 0 from nobody
    spared: np.ndarray  # [type, mix]: e
    introduced: np.ndarray  # [subset]: G


class _Pass(NamedTuple):
    """One solution of the triangular system."""

    possible: np.ndarray  # [subset]: whether it leaves out somebody who can be k
    all_infected: np.ndarray  # [subset]: q
    term: np.ndarray  # [subset A]: the term of the current B in A's equation
    above: np.ndarray  # a list of the subsets A that contain the current B


class _Workspace(NamedTuple):
    """Arrays that hold any of the households. Making them takes longer than one household does.

    A household uses the start of each axis, and finds there what the last one left.
    """

    first_option: np.ndarray
    sets: _Sets
    chances: _Chances
    system: _Pass
    #: [option]: an outbreak that others brought home has an edge onto k, who infects nobody.
    reached: np.ndarray
    reached_as_case: np.ndarray  # the same where k is a case too
    scale: np.ndarray


@inline_kernel
def _infect_alike(hazard: np.ndarray, t: int, u: int) -> bool:
    differences = 0
    for option in range(len(hazard)):
        if hazard[option, 1 + t] != hazard[option, 1 + u]:
            differences += 1
    return differences == 0


@inline_kernel
def _number_classes(home: Home, sets: _Sets) -> int:
    """Fill in `class_of`, `example` and `step`, and return the number of classes."""
    classes = 0
    for t in range(len(home.counts)):
        c = 0
        while c < classes and not _infect_alike(home.hazard, t, sets.example[c]):
            c += 1
        if c == classes:
            classes += 1
        sets.class_of[t] = c
        sets.example[c] = t
    sets.step[0] = 1
    for c in range(classes):
        members = 0
        for t in range(len(home.counts)):
            if sets.class_of[t] == c:
                members += home.counts[t]
        sets.step[c + 1] = sets.step[c] * (members + 1)
    return classes


@inline_kernel
def _number_mixes(home: Home, sets: _Sets) -> None:
    """Fill in each subset's mix. The first class runs fastest."""
    sets.mix[0] = 0
    for t in range(len(home.counts)):
        for subset in range(sets.stride[t], sets.stride[t + 1]):
            sets.mix[subset] = sets.mix[subset - sets.stride[t]] + sets.step[sets.class_of[t]]


@inline_kernel
def _clear(out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = 0


@inline_kernel
def _copy(out: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = values[i]


@inline_kernel
def _add(out: np.ndarray, scale: float, values: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] += scale * values[i]


@inline_kernel
def _either(out: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    """The chance of either of two independent events, a + (1 − a) b."""
    for i in range(len(out)):
        out[i] = a[i] + (1 - a[i]) * b[i]


@inline_kernel
def _add_product(out: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] += a[i] * b[i]


@inline_kernel
def _fill_escapes(home: Home, sets: _Sets, chances: _Chances) -> None:
    """struck_o(B) = 1 − Π_{j ∈ B} escape_oj, and e_t(B) = Σ_o w_o escape_o0 (1 − struck_o(B))."""
    everyone = sets.step[-1] - 1
    for t in range(len(home.counts)):
        for option in range(home.first_option[t], home.first_option[t + 1]):
            struck = chances.struck[option]
            weight = home.weight[option]
            outside = chances.escape[home.hazard[option, 0]]
            for c in range(len(sets.example)):
                pair = chances.hit[home.hazard[option, 1 + sets.example[c]]]
                for m in range(sets.step[c], min(sets.step[c + 1], everyone)):
                    _either(struck[m], struck[m - sets.step[c]], pair)
                    spared = chances.spared[t, m]
                    if option == home.first_option[t]:
                        _clear(spared)
                    for i in range(len(spared)):
                        spared[i] += weight * outside[i] * (1 - struck[m, i])


@inline_kernel
def _fill_introduced(home: Home, sets: _Sets, hit: np.ndarray, introduced: np.ndarray) -> None:
    """G(A) = 1 − Π_{j ∈ A} (1 − G(j)), where G(j) = Σ_o w_o hit_o0."""
    everyone = len(sets.mix) - 1
    for t in range(len(home.counts)):
        alone = sets.stride[t]
        _clear(introduced[alone])
        for option in range(home.first_option[t], home.first_option[t + 1]):
            _add(introduced[alone], home.weight[option], hit[home.hazard[option, 0]])
        for subset in range(alone + 1, min(sets.stride[t + 1], everyone)):
            _either(introduced[subset], introduced[subset - alone], introduced[alone])


@inline_kernel
def _subtract_terms(
    home: Home, sets: _Sets, spared: np.ndarray, b: int, sources: int, system: _Pass
) -> None:
    """Take B's term, q(B) Π_t C(a_t, b_t) e_t^(a_t − b_t), from q(A) for every A that contains B.

    Each term is an earlier one with one more member spared. e is at the mix `sources`.
    """
    term, all_infected, above = system.term, system.all_infected, system.above
    above[0] = b
    listed = 1
    for t in range(len(home.counts)):
        escapes = spared[t, sources]
        done = 0
        while done < listed:
            fewer = above[done]
            done += 1
            a = fewer + sets.stride[t]
            members = sets.infected[fewer, t] + 1
            if members > home.counts[t] or not system.possible[a]:
                continue
            above[listed] = a
            listed += 1
            ways = members / (members - sets.infected[b, t])
            earlier = all_infected[b] if fewer == b else term[fewer]
            for i in range(len(escapes)):
                value = ways * earlier[i] * escapes[i]
                term[a, i] = value
                all_infected[a, i] -= value


@inline_kernel
def _solve(
    home: Home,
    sets: _Sets,
    chances: _Chances,
    c: int,
    as_source: bool,
    system: _Pass,
    reached: np.ndarray,
) -> None:
    """Solve for q, smallest B first, and add Σ_B P(just B infected) struck_o(B) to reached_o.

    That chance is B's term where A is all but k. With `as_source`, k is of class c and infects the
    others. Otherwise k is of any class, and absent.
    """
    everyone = len(sets.mix) - 1
    extra = sets.step[c] if as_source else 0
    for subset in range(1, everyone):
        system.possible[subset] = not as_source or _leaves_one_out(sets, sets.mix[subset], c)
        if system.possible[subset]:
            _copy(system.all_infected[subset], chances.introduced[subset])
    system.possible[everyone] = False
    for b in range(1, everyone):
        if not system.possible[b]:
            continue
        _subtract_terms(home, sets, chances.spared, b, sets.mix[b] + extra, system)
        for k in range(len(home.counts)):
            if sets.infected[b, k] < home.counts[k] and (not as_source or sets.class_of[k] == c):
                housemates = everyone - sets.stride[k]
                just_these = system.all_infected[b] if b == housemates else system.term[housemates]
                for option in range(home.first_option[k], home.first_option[k + 1]):
                    _add_product(reached[option], just_these, chances.struck[option, sets.mix[b]])


@inline_kernel
def _leaves_one_out(sets: _Sets, mix: int, c: int) -> bool:
    """Whether some member of class c is not in the mix."""
    return mix % sets.step[c + 1] + sets.step[c] < sets.step[c + 1]


@inline_kernel
def _per_introduction(home: Home, weights: np.ndarray, hit: np.ndarray, scale: np.ndarray) -> None:
    """scale = 1 / min(1, the expected number of edges from the community)."""
    _clear(scale)
    for t in range(len(home.counts)):
        for option in range(home.first_option[t], home.first_option[t + 1]):
            _add(scale, home.counts[t] * weights[option], hit[home.hazard[option, 0]])
    for i in range(len(scale)):
        scale[i] = 1 / min(scale[i], 1.0)


@inline_kernel
def _add_risks(
    out: np.ndarray,
    amount: float,
    option: int,
    outside: int,
    by_source: bool,
    workspace: _Workspace,
) -> None:
    """Add one option's risks to out[source], given the number of its hazard from `outside`.

    household = escape × reached,  inconclusive = hit × reached_as_case,
    community = hit − inconclusive.
    """
    scale = workspace.scale
    escape, hit = workspace.chances.escape[outside], workspace.chances.hit[outside]
    reached, reached_as_case = workspace.reached[option], workspace.reached_as_case[option]
    for i in range(len(scale)):
        out[_HOUSEHOLD, i] += amount * scale[i] * escape[i] * reached[i]
    if by_source:
        for i in range(len(scale)):
            edge = amount * scale[i] * hit[i]
            both = edge * min(reached_as_case[i], 1.0)
            out[_COMMUNITY, i] += edge - both
            out[_INCONCLUSIVE, i] += both
    else:
        for i in range(len(scale)):
            out[_COMMUNITY, i] += amount * scale[i] * hit[i]


@inline_kernel
def _add_to_totals(
    home: Home,
    first_type: int,
    first_option: int,
    weightings: np.ndarray,
    tally: Tally,
    by_source: bool,
    workspace: _Workspace,
    out: np.ndarray,
) -> None:
    """Count each type's risks in the totals of its row of the tally, under each weighting."""
    for t in range(len(home.counts)):
        row = first_type + t
        for entry in range(tally.first_entry[row], tally.first_entry[row + 1]):
            for weighting in range(len(weightings)):
                total = out[tally.total[entry], weighting]
                for option in range(home.first_option[t], home.first_option[t + 1]):
                    amount = tally.amount[entry] * weightings[weighting, first_option + option]
                    if amount != 0:
                        _add_risks(
                            total, amount, option, home.hazard[option, 0], by_source, workspace
                        )


def _aligned(*shape: int) -> np.ndarray:
    """An empty array that starts on a line of the processor's cache, where it is read fastest."""
    size = prod(shape)
    spare = np.empty(size + 8)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + size].reshape(shape)


def _make_workspace(homes: Homes, hazards: int, width: int) -> _Workspace:
    types = np.diff(homes.first_type).max(initial=0)
    options = np.diff(homes.first_option[homes.first_type]).max(initial=0)
    subsets = np.multiply.reduceat(homes.counts + 1, homes.first_type[:-1]).max(initial=0)
    sets = _Sets(
        infected=np.empty((subsets, types), np.int64),
        stride=np.empty(types + 1, np.int64),
        mix=np.empty(subsets, np.int64),
        class_of=np.empty(types, np.int64),
        example=np.empty(types, np.int64),
        step=np.empty(types + 1, np.int64),
    )
    # There are never more mixes than subsets.
    chances = _Chances(
        escape=_aligned(hazards, width),
        hit=_aligned(hazards, width),
        struck=_aligned(options, subsets, width),
        spared=_aligned(types, subsets, width),
        introduced=_aligned(subsets, width),
    )
    chances.struck[:, :1] = 0
    system = _Pass(
        possible=np.empty(subsets, np.int64),
        all_infected=_aligned(subsets, width),
        term=_aligned(subsets, width),
        above=np.empty(subsets, np.int64),
    )
    return _Workspace(
        first_option=np.empty(types + 1, np.int64),
        sets=sets,
        chances=chances,
        system=system,
        reached=_aligned(options, width),
        reached_as_case=_aligned(options, width),
        scale=np.ones(width),
    )


@borrowing_kernel
def tally_block(
    homes: Homes,
    weightings: np.ndarray,
    tally: Tally,
    by_source: bool,
    once: bool,
    workspace: _Workspace,
    out: np.ndarray,
) -> None:
    """`tally_risks`, for the block of draws whose hazards are in `workspace`."""
    chances = workspace.chances
    for h in range(len(homes.first_type) - 1):
        first_type, end_type = homes.first_type[h], homes.first_type[h + 1]
        first_option, end_option = homes.first_option[first_type], homes.first_option[end_type]
        types = end_type - first_type
        for t in range(types + 1):
            workspace.first_option[t] = homes.first_option[first_type + t] - first_option
        hazard = homes.hazard[homes.first_hazard[h] : homes.first_hazard[h + 1]]
        home = Home(
            homes.counts[first_type:end_type],
            workspace.first_option,
            homes.weight[first_option:end_option],
            hazard.reshape((end_option - first_option, types + 1)),
        )

        classes = _number_classes(home, workspace.sets)
        subsets = fill_subsets(home.counts, workspace.sets.infected, workspace.sets.stride)
        _number_mixes(home, workspace.sets)
        infected, stride, mix, class_of, example, step = workspace.sets
        sets = _Sets(
            infected, stride, mix[:subsets], class_of, example[:classes], step[: classes + 1]
        )
        _fill_escapes(home, sets, chances)
        _fill_introduced(home, sets, chances.hit, chances.introduced)
        for option in range(len(home.weight)):
            _clear(workspace.reached[option])
            if by_source:
                _clear(workspace.reached_as_case[option])
        # One pass has k absent. Each further one has k, of one class, as a source.
        for number in range(1 + classes if by_source else 1):
            as_source = number > 0
            reached = workspace.reached_as_case if as_source else workspace.reached
            _solve(home, sets, chances, number - 1, as_source, workspace.system, reached)
        if once:
            _per_introduction(home, weightings[-1, first_option:], chances.hit, workspace.scale)
        _add_to_totals(home, first_type, first_option, weightings, tally, by_source, workspace, out)


def tally_risks(
    homes: Homes,
    weightings: np.ndarray,
    tally: Tally,
    hazards: np.ndarray,
    variance: np.ndarray,
    out: np.ndarray,
    *,
    by_source: bool,
    once: bool,
) -> None:
    """Add the homes' expected infections to out[total, weighting, source, draw].

    The sources are community, household and inconclusive. Unless `by_source`, inconclusive
    infections count among those of the community.

    Each of weightings[weighting, option] gives the options of the one member whose risk is
    wanted; housemates keep the weights in `homes`. What reaches a member does not depend on their
    own susceptibility, so one pass gives their risk both with and without their own vaccine.

    With `once`, risks are for one introduction, under the last weighting. The `variance` of
    infectiousness is zero here.
    """
    escape, hit = edge_chances(hazards)
    for first in range(0, hazards.shape[1], _DRAWS_IN_BLOCK):
        used = min(_DRAWS_IN_BLOCK, hazards.shape[1] - first)
        draws = slice(first, first + used)
        width = used if used < _VECTOR else ceil(used / _VECTOR) * _VECTOR
        workspace = _make_workspace(homes, len(hazards), width)
        for given, padded in [(escape, workspace.chances.escape), (hit, workspace.chances.hit)]:
            padded[:, :used] = given[:, draws]
            padded[:, used:] = 0
        block = _aligned(*out.shape[:-1], width)
        block[...] = 0
        tally_block(homes, weightings, tally, by_source, once, workspace, block)
        out[..., draws] += block[..., :used]


def outcome_probabilities(home: Home, hazards: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """P[subset, draw] that just those are infected. The `variance` of infectiousness is zero."""
    return lattice.outcome_probabilities(home, home.counts, *edge_chances(hazards))
