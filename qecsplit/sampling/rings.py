"""Rings: a few faults that lead from detector to detector and back to the first, with no short cut.

Belief propagation can be lost for good on a ring that is far lighter than half a logical error. Rings are a tiny part
of all sets of their size, so they can be drawn directly, whichever of them fail.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import scipy.sparse

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.jit import kernel
from qecsplit.sampling.cores import likeliest_faults
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import Population
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, fan_out, uniform, uniforms

RING_SIZES = (3, 4)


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


class Rings:
    """Those of one of `RING_SIZES`, at one scale. Each is `2 * size` closed walks: from any detector, either way."""

    def __init__(self, space: Space, size: int, scale: float) -> None:
        self._space, self.size = space, size
        self._fired = fired = space.table.effects[:, : space.table.detectors].astype(float).tocsr()
        likely = fired.multiply(space.effect_chance(scale)[:, None])
        above = scipy.sparse.triu(fired.T @ likely, 1).tocsr()
        one_step = above + above.T
        two_steps = one_step @ one_step
        self._steps = _Rows.of(one_step)
        self._corners = two_steps.multiply(two_steps if size == 4 else one_step).tocoo()
        """For two detectors, the chance of the closed walks that have them two steps apart."""
        self._effects, self._likely_effects = _Rows.of(fired.T), _Rows.of(likely.T)
        self._fault = np.zeros(fired.shape[0], np.int32)
        self._fault[space.table.effect[likeliest_faults(space)]] = likeliest_faults(space)

    @property
    def bound(self) -> float:
        """On the expected number in a shot: the total chance of all closed walks, those with short cuts too."""
        return float(self._corners.data.sum()) / (2 * self.size)

    def _walks(self, streams: Hashes) -> list[Ints]:
        """The detectors of closed walks, in proportion to their chances."""
        corners, steps, cumulative = self._corners, self._steps, np.cumsum(self._corners.data)
        chosen = np.searchsorted(cumulative, uniforms(streams) * cumulative[-1], side="right")
        first, third = corners.row[chosen].astype(np.int64), corners.col[chosen].astype(np.int64)
        between = [_column_of_both(steps, first, steps, third, branch(streams, 1, at)) for at in range(self.size - 2)]
        return [first, between[0], third, *between[1:]]

    def drawn(self, tries: int, streams: Hashes) -> Population:
        """A weighted sample of all rings for each chain, from so many walks. `bound` must not be 0."""
        chains, streams, size = len(streams), fan_out(streams, tries), self.size
        visited = self._walks(streams)
        effects = [
            _column_of_both(self._likely_effects, visited[at - 1], self._effects, visited[at], branch(streams, 2, at))
            for at in range(size)
        ]
        touches = sum(self._fired[effect, detector] for effect in effects for detector in visited)
        is_ring = (touches == 2 * size) & np.diff(np.sort(visited, axis=0), axis=0).all(axis=0)
        rings = Patterns(np.sort(self._fault[np.column_stack(effects)]), np.full(len(streams), size, np.int32))
        return Population(rings, np.where(is_ring, np.log(self.bound / tries), -np.inf).reshape(chains, tries))

    def ways(self, patterns: Patterns) -> Floats:
        """How many rings each pattern holds."""
        start, detectors, effect = self._fired.indptr, self._fired.indices, self._space.table.effect
        rows = (effect[patterns.row(row)] for row in range(patterns.size))
        faults = ([set(detectors[start[one] : start[one + 1]].tolist()) for one in row] for row in rows)
        return np.array([_count_rings(some, self.size) for some in faults], float)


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
