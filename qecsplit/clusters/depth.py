"""A trial growth, which shows how large the clusters that matter are, and how much room each size should get."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats, Hashes
from qecsplit.clusters.growth import Growth, levels
from qecsplit.clusters.sample import Clusters

TRIAL_WIDTH = 1000
LEAST_VALID = 0.1  # of the draws of the gas: with fewer, its clusters do not stay apart
MOST_MEMBERS = 48
NEGLIGIBLE = 1e-4
"""The share of a sum that may be left to larger clusters."""
_LEAST_ROOM = 1 / 16
SPARE_SIZES = 2


class Trial(NamedTuple):
    clusters: Clusters
    totals: Floats
    """(scales, sizes): the clusters' weight."""
    left: Floats
    """(scales,): that of the sets that were still unfinished at the end."""


def trial(growth: Growth, ratios: Floats, width: int, stream: Hashes, poll: Callable[[], None]) -> Trial:
    """`ratios` is (scales, mechanisms): the odds at each scale over those of the growth, which is for the last.

    It ends when the unfinished sets are negligible at every scale: beside the logical errors found, or for the gas
    beside 1. Past the usual number of members it goes on only for the last scale, and while they dwindle.
    """
    grown, found, left = [], np.zeros(len(ratios)), np.full(len(ratios), np.inf)
    for level in levels(growth, np.full(5 * MOST_MEMBERS, width), stream, poll):
        grown.append(level)
        found += [Clusters(level.clusters.members, level.clusters.weight).weight_at(one).sum() for one in ratios]
        unfinished = Clusters(level.unfinished.members, level.unfinished.weight)
        before, left = left, np.array([unfinished.weight_at(one).sum() for one in ratios])
        is_enough = left <= NEGLIGIBLE * (found if growth.logical else 1)
        if is_enough.all() or (len(grown) >= MOST_MEMBERS and (is_enough[-1] or left[-1] >= before[-1])):
            break
    clusters = Clusters.of(grown)
    return Trial(clusters, np.array([clusters.by_size(clusters.weight_at(ratio)) for ratio in ratios]), left)


def still_to_come(totals: Floats) -> Floats:
    """For each size, the weight at that size and above."""
    return np.asarray(np.cumsum(totals[..., ::-1], axis=-1)[..., ::-1])


def room_by_size(to_come: Floats, least: float) -> Floats:
    """Each size's share of the full width, up to two sizes past the last at which `to_come` is over `least`."""
    depth = np.count_nonzero(to_come > least) + SPARE_SIZES
    return np.asarray(np.maximum(np.sqrt(np.append(to_come, [0, 0])[:depth] / (to_come[0] or 1)), _LEAST_ROOM))


def room_for_decoding(growth: Growth, width: int, stream: Hashes) -> Floats | None:
    """`room_by_size` where the clusters are decoded, for their weight and for their worth by each guide.

    None if large clusters are so likely that no size is enough.
    """
    found, depth = np.zeros((3, MOST_MEMBERS)), 0
    for size, level in enumerate(levels(growth, np.full(MOST_MEMBERS, width), stream)):
        found[:, size] = level.clusters.weight.sum(), *level.worth
        if level.unfinished.weight.sum() <= NEGLIGIBLE * min(found[1].sum(), 1):
            depth = size + 1 + SPARE_SIZES
            break
    to_come = still_to_come(found)
    to_come[1:] /= np.maximum(to_come[1:, :1], np.finfo(float).tiny)
    to_come[0] /= min(to_come[0, 0], 1) or 1
    room = room_by_size(np.minimum(to_come, 1).max(axis=0), NEGLIGIBLE)
    if len(room) >= MOST_MEMBERS - SPARE_SIZES:
        return None
    # The guides are only guesses, so every size that the trial reached gets some room.
    return np.maximum(np.pad(room, (0, max(depth - len(room), 0))), 2 * _LEAST_ROOM)
