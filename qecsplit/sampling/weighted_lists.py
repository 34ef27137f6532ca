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


def weighted_lists(owner: Ints, owners: int, member: Ints, weight_of_member: Floats) -> WeightedLists:
    """Each list adds up to 1, so that one of tiny weights keeps its precision in the running sum."""
    order, totals = np.argsort(owner, kind="stable"), np.bincount(owner, weight_of_member[member], owners)
    start = np.concatenate([[0], np.cumsum(np.bincount(owner, minlength=owners))])
    member, cumulative = member[order].astype(np.int32, copy=False), np.zeros(len(member) + 1)
    np.cumsum(weight_of_member[member] / np.where(totals > 0, totals, 1).repeat(np.diff(start)), out=cumulative[1:])
    return WeightedLists(start.astype(np.int32), member, cumulative)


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
