"""Drawing from one of many weighted lists."""

from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.jit import inline_kernel, kernel
from qecsplit.sampling.noise import last_not_above
from qecsplit.sampling.streams import uniform


class WeightedLists(NamedTuple):
    """Weighted lists, end to end."""

    start: Ints
    member: Ints
    cumulative: Floats


@kernel
def _fill(owner: Ints, member: Ints, weight_of_member: Floats, totals: Floats, lists: WeightedLists) -> None:
    """A counting sort. `lists.start` has room for one more, since it first serves as each list's place to write."""
    start = lists.start
    for at in range(len(owner)):
        start[owner[at] + 2] += 1
        totals[owner[at]] += weight_of_member[member[at]]
    for one in range(2, len(start)):
        start[one] += start[one - 1]
    for at in range(len(owner)):
        place, total = start[owner[at] + 1], totals[owner[at]]
        lists.member[place], start[owner[at] + 1] = member[at], place + 1
        lists.cumulative[place + 1] = weight_of_member[member[at]] / (total if total > 0 else 1)
    for place in range(1, len(lists.cumulative)):
        lists.cumulative[place] += lists.cumulative[place - 1]


def weighted_lists(owner: Ints, owners: int, member: Ints, weight_of_member: Floats) -> WeightedLists:
    """Each list adds up to 1, so that one of tiny weights keeps its precision in the running sum."""
    lists = WeightedLists(np.zeros(owners + 2, np.int32), np.empty(len(member), np.int32), np.zeros(len(member) + 1))
    owner, member = (np.ascontiguousarray(some, np.int32) for some in (owner, member))
    assert owner.max(initial=-1) < owners  # the kernel checks no bounds
    _fill(owner, member, np.ascontiguousarray(weight_of_member, float), np.zeros(owners), lists)
    return lists._replace(start=lists.start[:-1])


def shared_lists(owner: Ints, owners: int, weight: Floats) -> WeightedLists:
    """Member i is on the list of `owner[i]`."""
    members = np.flatnonzero(weight > 0)
    return weighted_lists(owner[members], owners, members, weight)


@inline_kernel
def draw(lists: WeightedLists, owner: int, streams: Hashes, walker: int) -> int:
    first, end = lists.start[owner], lists.start[owner + 1]
    low, high = lists.cumulative[first], lists.cumulative[end]
    point = low + uniform(streams, walker) * (high - low)
    return int(lists.member[last_not_above(lists.cumulative, point, first, end - 1)])


@kernel
def _draw_each(lists: WeightedLists, owners: Ints, streams: Hashes, out: Ints) -> None:
    for at in range(len(out)):
        out[at] = draw(lists, owners[at], streams, at)


def drawn_from(lists: WeightedLists, owners: Ints, streams: Hashes) -> Ints:
    """A member of each owner's list, which must not be empty."""
    out = np.empty(len(owners), np.int32)
    _draw_each(lists, np.ascontiguousarray(owners, np.int32), streams.copy(), out)
    return out
