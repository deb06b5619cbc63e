"""Households as the kernels see them: counts of member types, numbered hazards and subsets.

Models pack their households into these arrays, and every other module of `kernels` reads them.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from math import comb, prod
from typing import NamedTuple, TypeVar

import numpy as np

from hhlib.support.compute import inline_kernel, kernel
from hhlib.support.errors import NotApplicable

#: The most terms one household may need: 12 distinct members, or 27 of three types.
WORK_LIMIT = 20_000_000
#: A household of up to this many members is within that, however they differ.
DISTINCT_LIMIT = 12
MEMBER_LIMIT = 200

#: Stands in the place of a source for infection from outside the household.
COMMUNITY = -1
#: Stands in the place of a receiver for someone who starts infected.
INDEX_CASE = -1
#: The numbers of the first two hazards, 0 and ∞. With them, index cases need no code of their own.
NO_HAZARD, INFINITE_HAZARD = 0, 1


#: From a receiver and a source to the number of their hazard.
Numbering = Callable[[int, int], int]
_T = TypeVar("_T")


class MemberType(NamedTuple):
    """Members with equal hazards.

    A member is one of `receivers`, with probabilities `weights`. There are several where a
    covariate is missing or a vaccine may not have taken; `source` is the same for all of them.
    """

    receivers: tuple[int, ...]
    weights: tuple[float, ...]
    source: int


class HazardIndex:
    """Gives a number to each hazard that some household needs."""

    def __init__(self) -> None:
        self.numbers: dict[tuple[int, int], int] = {}

    def __call__(self, receiver: int, source: int) -> int:
        if receiver == INDEX_CASE:
            return INFINITE_HAZARD if source == COMMUNITY else NO_HAZARD
        return self.numbers.setdefault((receiver, source), len(self.numbers) + 2)

    def find(self, receiver: int, source: int) -> int:
        """The number of a hazard, or NO_HAZARD for one that no calculation has had a use for."""
        if receiver == INDEX_CASE:
            return self(receiver, source)
        return self.numbers.get((receiver, source), NO_HAZARD)

    def pairs(self) -> np.ndarray:
        """The receiver and source of each hazard after the two constants."""
        return np.array(list(self.numbers), dtype=np.int64).reshape(-1, 2)


class Home(NamedTuple):
    """One household in arrays. An option is one possible receiver of one type."""

    counts: np.ndarray  # members of each type
    first_option: np.ndarray  # each type's range of options
    weight: np.ndarray  # each option's probability
    hazard: np.ndarray  # [option, 0] from the community; [option, 1 + t] from type t


class Homes(NamedTuple):
    """Many households end to end, in the arrays of `Home`."""

    first_type: np.ndarray
    counts: np.ndarray
    first_option: np.ndarray
    weight: np.ndarray
    first_hazard: np.ndarray
    hazard: np.ndarray


class Tally(NamedTuple):
    """A sparse matrix by rows, from each type of member to the totals that it counts in."""

    first_entry: np.ndarray
    total: np.ndarray
    amount: np.ndarray


def pack_homes(
    homes: Sequence[tuple[Sequence[MemberType], Sequence[int]]], index: Numbering
) -> Homes:
    """Lay households, each given as its types and their counts, end to end."""
    first_type, first_option, first_hazard = [0], [0], [0]
    counts: list[int] = []
    weight: list[float] = []
    hazard: list[int] = []

    @cache
    def numbered(receivers: tuple[int, ...], sources: tuple[int, ...]) -> list[int]:
        return [index(onto, source) for onto in receivers for source in sources]

    for types, type_counts in homes:
        sources = (COMMUNITY, *[member.source for member in types])
        for member in types:
            weight += member.weights
            hazard += numbered(member.receivers, sources)
            first_option.append(len(weight))
        counts += type_counts
        first_type.append(len(counts))
        first_hazard.append(len(hazard))
    return Homes(
        np.array(first_type, dtype=np.int64),
        np.array(counts, dtype=np.int64),
        np.array(first_option, dtype=np.int64),
        np.array(weight, dtype=np.float64),
        np.array(first_hazard, dtype=np.int64),
        np.array(hazard, dtype=np.int64),
    )


def pack_home(types: Sequence[MemberType], counts: Sequence[int], index: Numbering) -> Home:
    """One household in arrays."""
    return home_at(pack_homes([(types, counts)], index), 0)


def home_at(homes: Homes, h: int) -> Home:
    """One of many packed households."""
    low, high = homes.first_type[h : h + 2]
    options = homes.first_option[low : high + 1]
    hazard = homes.hazard[homes.first_hazard[h] : homes.first_hazard[h + 1]]
    weight = homes.weight[options[0] : options[-1]]
    return Home(
        homes.counts[low:high], options - options[0], weight, hazard.reshape(len(weight), -1)
    )


@kernel
def number_subsets(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The subsets of a household with `counts` of each type: members[subset, type], stride[type].

    A subset is a count of each type, and its number is Σ_t members_t × stride_t. So the first type
    runs fastest, the first subset is nobody, the last is everyone, and each follows all its own.
    """
    subsets = 1
    for count in counts:
        subsets *= count + 1
    members = np.empty((subsets, len(counts)), np.int64)
    stride = np.empty(len(counts) + 1, np.int64)
    fill_subsets(counts, members, stride)
    return members, stride


@inline_kernel
def fill_subsets(counts: np.ndarray, members: np.ndarray, stride: np.ndarray) -> int:
    """`number_subsets`, into the start of arrays that are large enough; returns how many."""
    types = len(counts)
    stride[0] = 1
    for t in range(types):
        stride[t + 1] = stride[t] * (counts[t] + 1)
        members[0, t] = 0
    for t in range(types):
        for subset in range(stride[t], stride[t + 1]):
            for u in range(types):
                members[subset, u] = members[subset - stride[t], u]
            members[subset, t] += 1
    return stride[types]


@inline_kernel
def first_type_in(members: np.ndarray, subset: int) -> int:
    """The first type of which a subset has a member. It must have somebody."""
    t = 0
    while members[subset, t] == 0:
        t += 1
    return t


def count_alike(members: Iterable[_T]) -> dict[_T, int]:
    """As `Counter`, which takes several times as long over the few members of one household."""
    counts: dict[_T, int] = {}
    for member in members:
        counts[member] = counts.get(member, 0) + 1
    return counts


def edge_chances(hazards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chance of escaping each hazard and of being hit by it, each to full precision."""
    hazards = np.ascontiguousarray(hazards)
    return np.exp(-hazards), -np.expm1(-hazards)


def work(counts: Iterable[int]) -> int:
    """The terms in the recursion over generations, with `counts` members of each type."""
    return prod(comb(n + 3, 3) for n in counts)


def check_work(counts: Sequence[int], name: str) -> None:
    """Refuse a household whose possible outcomes, `counts` of each type, are too many."""
    if sum(counts) > MEMBER_LIMIT or work(counts) > WORK_LIMIT:
        raise NotApplicable(
            f"{name} is too large for the exact calculation: it has {sum(counts)} or more members "
            f"who may be infected, of {len(counts)} or more distinct kinds. The limit is "
            f"{WORK_LIMIT:,} terms ({DISTINCT_LIMIT} distinct members, or 27 of three kinds) and "
            f"{MEMBER_LIMIT} members. Group a covariate into fewer classes, so that members "
            "share a kind, or leave this household out."
        ).shared_as(
            "A household is too large for the exact calculation. Group a covariate into fewer "
            "classes, so that members share a kind."
        )
