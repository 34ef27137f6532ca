"""Rings: a few faults that lead from detector to detector and back to the first, with no short cut.

Belief propagation can be lost for good on a ring that is far lighter than half a logical error. Rings are a tiny part
of all sets of their size, so they can be drawn directly, whichever of them fail.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import scipy.sparse

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.jit import kernel
from qecsplit.proposals.protocol import Family
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, chosen, uniform

SIZES = (3, 4)


class _Rows(NamedTuple):
    first: Ints
    columns: Ints
    values: Floats

    @staticmethod
    def of(matrix: scipy.sparse.sparray) -> "_Rows":
        rows = scipy.sparse.csr_array(matrix).sorted_indices()
        return _Rows(rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data.astype(float))


@kernel
def _draw_columns(one: _Rows, rows: Ints, other: _Rows, other_rows: Ints, streams: Hashes, drawn: Ints) -> None:
    for draw in range(len(drawn)):
        total, there, end = 0.0, other.first[other_rows[draw]], other.first[other_rows[draw] + 1]
        for here in range(one.first[rows[draw]], one.first[rows[draw] + 1]):
            while there < end and other.columns[there] < one.columns[here]:
                there += 1
            if there < end and other.columns[there] == one.columns[here]:
                weight = one.values[here] * other.values[there]
                total += weight
                if uniform(streams, draw) * total <= weight:
                    drawn[draw] = one.columns[here]


def _column_of_both(one: _Rows, rows: Ints, other: _Rows, other_rows: Ints, streams: Hashes) -> Ints:
    """For each pair of rows, a column in proportion to the product of their entries."""
    drawn = np.zeros(len(rows), np.int64)
    _draw_columns(one, rows, other, other_rows, streams, drawn)
    return drawn


class Rings(Family):
    """Each is `2 * size` closed walks: from any detector, either way. A walk with a short cut is void."""

    def __init__(self, space: Space, scale: float, size: int) -> None:
        self.space, self.scale, self.size, self.log_bound = space, scale, size, -math.inf
        self._fired = fired = space.table.effects[:, : space.table.detectors].astype(float).tocsr()
        if np.diff(fired.indptr).max(initial=0) <= 2:  # a ring of edges fires no detector
            return
        likely = fired.multiply(space.effect_chance(scale)[:, None])
        above = scipy.sparse.triu(fired.T @ likely, 1).tocsr()
        one_step = above + above.T
        two_steps = one_step @ one_step
        self._steps = _Rows.of(one_step)
        self._corners = two_steps.multiply(two_steps if size == 4 else one_step).tocoo()
        """For two detectors, the chance of the closed walks that have them two steps apart."""
        self._effects, self._likely_effects = _Rows.of(fired.T), _Rows.of(likely.T)
        if total := self._corners.data.sum():
            self.log_bound = math.log(total / (2 * size))

    def _walks(self, streams: Hashes) -> list[Ints]:
        """The detectors of closed walks, in proportion to their chances."""
        corners, steps, pair = self._corners, self._steps, chosen(self._corners.data, streams)
        first, third = corners.row[pair].astype(np.int64), corners.col[pair].astype(np.int64)
        between = [_column_of_both(steps, first, steps, third, branch(streams, 1, at)) for at in range(self.size - 2)]
        return [first, between[0], third, *between[1:]]

    def sets(self, streams: Hashes) -> tuple[Patterns, Bools]:
        if not len(streams):
            return Patterns.empty(0), np.zeros(0, bool)
        visited = self._walks(streams)
        effects = [
            _column_of_both(self._likely_effects, visited[at - 1], self._effects, visited[at], branch(streams, 2, at))
            for at in range(self.size)
        ]
        touches = sum(self._fired[effect, detector] for effect in effects for detector in visited)
        is_ring = (touches == 2 * self.size) & np.diff(np.sort(visited, axis=0), axis=0).all(axis=0)
        return Patterns.even(np.sort(np.column_stack(effects))), np.asarray(is_ring)

    def ways(self, sets: Patterns) -> Floats:
        start, detectors, ways = self._fired.indptr, self._fired.indices, np.zeros(sets.size)
        # A fault on a ring shares two of its detectors, which spares most sets the count.
        owner, fired = np.repeat(np.arange(sets.size), sets.weight), self._fired[sets.flat()].tocoo()
        _, place, users = np.unique(
            owner[fired.row] * fired.shape[1] + fired.col, return_inverse=True, return_counts=True
        )
        is_linked = np.bincount(fired.row, users[place] > 1, len(owner)) > 1
        for row in np.flatnonzero(np.bincount(owner, is_linked, sets.size) >= self.size).tolist():
            faults = [set(detectors[start[one] : start[one + 1]].tolist()) for one in sets.row(row)]
            ways[row] = _count_rings(faults, self.size)
        return ways


def _count_rings(faults: list[set[int]], size: int) -> int:
    """`faults` has the detectors of each. A ring is walked from its least detector, once each way."""
    on_detector = defaultdict(list)
    for fault in faults:
        for detector in fault:
            on_detector[detector].append(fault)
    shared = {detector for detector, some in on_detector.items() if len(some) > 1}

    def closings(visited: list[int], used: list[set[int]]) -> int:
        onward = on_detector[visited[-1]]
        if len(visited) == size:
            last = (fault for fault in onward if visited[0] in fault)
            return sum(all(len(one.intersection(visited)) == 2 for one in [*used, fault]) for fault in last)
        return sum(
            closings([*visited, detector], [*used, fault])
            for fault in onward
            for detector in fault & shared
            if detector > visited[0] and detector not in visited
        )

    return sum(closings([start], []) for start in shared) // 2
