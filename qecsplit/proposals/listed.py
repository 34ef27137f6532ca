"""Sets of effects from a list, such as the cores that a search has found."""

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.jit import kernel
from qecsplit.proposals.protocol import Family
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import chosen, name_of, name_of_one
from qecsplit.stats.estimates import log_sum, shares_of


@kernel
def _count(first: Ints, starts: Hashes, lacking: Ints, sets: Patterns, work: Hashes, out: Floats) -> None:
    """Follow every rising choice of a row's entries for as long as its sum is among the `starts` of the listed sets.

    `first` says where each value of their top bits begins, and `lacking` how many entries the shortest set needs next.
    """
    sums, places, shift, weight = work[0], work[1], np.uint64(first[-1]), sets.weight
    for row in range(len(out)):
        depth, sums[0], places[0] = 0, 0, 0
        while depth >= 0:
            place = np.int64(places[depth])
            if place == weight[row]:
                depth -= 1
                continue
            places[depth], name = place + 1, sums[depth] + name_of_one(sets.faults[row, place])
            for at in range(first[np.int64(name >> shift)], first[np.int64(name >> shift) + 1]):
                if starts[at] == name and lacking[at] < weight[row] - place:
                    out[row] += lacking[at] == 0
                    depth += 1
                    sums[depth], places[depth] = name, place + 1


class SetIndex:
    """Counts the members of a list that a set holds, in time that grows with the count and not with the list."""

    def __init__(self, listed: Patterns) -> None:
        present = listed.present()
        self._starts, which = np.unique(np.cumsum(name_of(listed.faults), axis=1)[present], return_inverse=True)
        self._lacking = np.full(len(self._starts), listed.heaviest)
        np.minimum.at(self._lacking, which, (listed.weight[:, None] - present.cumsum(axis=1))[present])
        bits = len(self._starts).bit_length() + 1
        first = np.searchsorted(self._starts >> np.uint64(64 - bits), np.arange(2**bits + 1, dtype=np.uint64))
        self._first = np.append(first, 64 - bits)

    def held_by(self, sets: Patterns) -> Floats:
        out, work = np.zeros(sets.size), np.zeros((2, sets.faults.shape[1] + 1), np.uint64)
        _count(self._first, self._starts, self._lacking, sets, work, out)
        return out


class Listed(Family):
    """`listed` are distinct sorted sets of distinct effects."""

    def __init__(self, space: Space, scale: float, listed: Patterns, index: SetIndex | None = None) -> None:
        self.space, self.scale, self._listed, self._index = space, scale, listed, index or SetIndex(listed)
        self._log_chance = space.log_chance(listed, scale)
        self.size, self.log_bound = int(listed.weight.min(initial=listed.heaviest)), log_sum(self._log_chance)

    def sets(self, streams: Hashes) -> tuple[Patterns, Bools]:
        return self._listed.take(chosen(shares_of(self._log_chance), streams)), np.ones(len(streams), bool)

    def ways(self, sets: Patterns) -> Floats:
        return self._index.held_by(sets)
