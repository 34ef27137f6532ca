"""Connected sets: a few faults that share detectors, in any shape. A decoder's blind spots are of this kind.

A set is drawn as a tree, each of whose links is a shared detector. The total chance of all trees of one shape is a
few products of sparse matrices, if a tree may meet an effect twice; such a draw is void. So a set is drawn in
proportion to its chance and to its spanning trees, which Kirchhoff's determinant counts.
"""

import functools
import math

import numpy as np
import scipy.sparse

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.jit import kernel
from qecsplit.proposals.protocol import Family
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, chosen
from qecsplit.sampling.weighted_lists import drawn_from, shared_lists

_TREES: dict[int, dict[tuple[int, ...], int]] = {
    2: {(0,): 2},
    3: {(0, 0): 2},
    4: {(0, 0, 1): 2, (0, 0, 0): 6},
    5: {(0, 0, 1, 2): 2, (0, 0, 0, 1): 2, (0, 0, 0, 0): 24},
}
"""By size, every shape of tree, as the parent of each node after the first; and its number of symmetries."""
SIZES = tuple(_TREES)


@kernel
def _list_connected(first: Ints, other: Ints, size: int, most: int, work: Ints, out: Ints) -> int:
    """Redelmeier's listing of a graph's connected sets. Writes those that fit, and counts up to one past `most`."""
    seen, frontier, members, place, end, count = work[0], work[1], work[2], work[3], work[4], 0
    for root in range(len(first) - 1):
        depth, frontier[0], place[0], end[0] = 0, root, 0, 1
        while depth >= 0 and count <= most:
            if place[depth] == end[depth]:
                for at in range(end[depth - 1] if depth else 0, end[depth]):
                    seen[frontier[at]] = 0
                depth -= 1
                continue
            members[depth] = node = frontier[place[depth]]
            place[depth] += 1
            if depth == size - 1:
                for at in range(size if count < len(out) else 0):
                    out[count, at] = members[at]
                count += 1
                continue
            depth += 1
            place[depth], end[depth] = place[depth - 1], end[depth - 1]
            for near in other[first[node] : first[node + 1]]:
                if near > root and not seen[near]:
                    seen[near], frontier[end[depth]] = 1, near
                    end[depth] += 1
    return count


def _connected_sets(links: scipy.sparse.csr_array, size: int, most: int) -> Ints | None:
    graph, work = (links.indptr.astype(np.int64), links.indices.astype(np.int64)), (5, links.shape[0] + size)
    count = _list_connected(*graph, size, most, np.zeros(work, np.int64), np.empty((0, size), np.int32))
    if count > most:
        return None
    _list_connected(*graph, size, most, np.zeros(work, np.int64), out := np.empty((count, size), np.int32))
    return np.sort(out, axis=1)


class Connected(Family):
    def __init__(self, space: Space, scale: float, size: int) -> None:
        self.space, self.scale, self.size = space, scale, size
        self._chance = space.effect_chance(scale)
        fired = space.table.effects[:, : space.table.detectors].astype(float).tocsr()
        self._fired = fired[:, (self._chance > 0) @ fired != 1]  # a detector of one effect would give only void draws
        self._unit = float(self._chance.sum()) or 1.0  # so that products of rare chances do not underflow
        self._below = [self._sums_below(parents) for parents in _TREES[size]]
        self._totals = np.array([below[0].sum() for below in self._below]) / [*_TREES[size].values()]
        self.log_bound = math.log(total) + size * math.log(self._unit) if (total := self._totals.sum()) else -math.inf

    def _sums_below(self, parents: tuple[int, ...]) -> Floats:
        """By node and effect: the total chance of that node's part of the tree, with this effect at the node."""
        below = np.tile(self._chance / self._unit, (self.size, 1))
        for node in range(self.size - 1, 0, -1):
            below[parents[node - 1]] *= self._fired @ (below[node] @ self._fired)
        return below

    @functools.cached_property
    def _by_detector(self) -> tuple[Ints, Ints]:
        """The entries in this order, since sorting them anew for each node would be most of the cost of a draw."""
        detector, effect = self._fired.T.tocsr().nonzero()
        return detector, effect

    def _neighbours(self, effects: Ints, weight: Floats, streams: Hashes) -> Ints:
        """For each, an effect on one of its detectors, in proportion to `weight`."""
        (effect, detector), (count, detectors) = self._fired.nonzero(), self._fired.shape
        by_effect = shared_lists(effect, count, (weight @ self._fired)[detector])
        through = detector[drawn_from(by_effect, effects, branch(streams, 0))]
        detector, effect = self._by_detector
        return np.asarray(effect[drawn_from(shared_lists(detector, detectors, weight[effect]), through, streams)])

    def sets(self, streams: Hashes) -> tuple[Patterns, Bools]:
        nodes, shape = np.zeros((len(streams), self.size), np.int32), chosen(self._totals, streams)
        for number, (parents, below) in enumerate(zip(_TREES[self.size], self._below, strict=True)):
            rows = np.flatnonzero(shape == number)
            nodes[rows, 0] = chosen(below[0], branch(streams[rows], 1, 0))
            for node, parent in enumerate(parents, 1):
                nodes[rows, node] = self._neighbours(nodes[rows, parent], below[node], branch(streams[rows], 1, node))
        nodes.sort(axis=1)
        return Patterns.even(nodes), np.asarray(np.diff(nodes, axis=1).all(axis=1))

    def every(self, most: int) -> Patterns | None:
        possible = np.flatnonzero(self._chance)
        fired = self._fired[possible]
        if np.sum(fired.sum(axis=0) ** 2) > 8 * most + fired.nnz:  # the links alone would be too many
            return None
        found = _connected_sets((fired @ fired.T).tocsr(), self.size, most)
        return None if found is None else Patterns.even(possible[found])

    def _held(self, sets: Patterns) -> tuple[Ints, Patterns, Floats]:
        """The connected subsets of each set: its row, their effects, and their numbers of spanning trees."""
        owner, effects = np.repeat(np.arange(sets.size), sets.weight), sets.flat()
        entry, detector = self._fired[effects].nonzero()
        places, column = np.unique(owner[entry] * self._fired.shape[1] + detector, return_inverse=True)
        fired = scipy.sparse.csr_array((np.ones(len(entry)), (entry, column)), (len(effects), len(places)))
        links = (fired @ fired.T).tocsr()
        found = _connected_sets(links, self.size, np.iinfo(np.int64).max - 1)
        assert found is not None
        found = found[np.diff(effects[found], axis=1).all(axis=1)]
        laplacian = np.zeros((len(found), self.size, self.size))
        for one, other in zip(*np.triu_indices(self.size * bool(len(found)), 1), strict=True):
            laplacian[:, one, other] = laplacian[:, other, one] = -links[found[:, one], found[:, other]]
        laplacian -= laplacian.sum(axis=2)[:, None] * np.eye(self.size)
        return owner[found[:, 0]], Patterns.even(effects[found]), np.round(np.linalg.det(laplacian[:, 1:, 1:]))

    def ways(self, sets: Patterns) -> Floats:
        row, _, trees = self._held(sets)
        return np.bincount(row, trees, sets.size).astype(float)

    def claims(self, patterns: Patterns) -> Bools:
        """Those that hold a connected set which can fail by itself. Nearly every failure holds one that cannot."""
        (row, held, _), test = self._held(self.space.effects_of(patterns)), self.space.test
        failed = test.sets_fail(held.take(np.arange(held.size).repeat(test.tries)))
        return np.bincount(row.repeat(test.tries), failed, patterns.size) > 0

    def claims_cores(self, cores: Patterns) -> Bools:
        return np.asarray(super().claims_cores(cores) & (cores.weight == self.size))
