"""How much heavier a least-weight matching is with one side of the boundary fired than with it quiet.

PyMatching floods the whole graph from that side. With a table of distances only the fired detectors are looked at,
which is tens of times faster for as long as the table fits and few detectors fire.
"""

import functools

import numpy as np
import pymatching
import scipy.sparse
import scipy.sparse.csgraph

from qecsplit.arrays import Bools, Bytes, Floats, Ints
from qecsplit.bits import lowest, without_lowest
from qecsplit.decoders.blossom import MOST_VERTICES, Blossoms, join, solve
from qecsplit.decoders.matching import keep_clock_short
from qecsplit.faults.graphs import components
from qecsplit.jit import kernel

_MOST_NODES = 8192  # so the table has at most 270 MB
_MOST_FIRED = MOST_VERTICES - 16  # rows of a power of two would evict each other from the cache
_LONGEST = 1 << 29  # in the table's units, the way to the boundary


@kernel
def _list_fired(shots: Bytes, row_of: Ints, start: Ints, fired: Ints) -> None:
    for shot in range(len(shots)):
        end = start[shot]
        for byte in range(shots.shape[1]):
            bits = np.uint64(shots[shot, byte])
            while bits:
                fired[end], end, bits = row_of[8 * byte + lowest(bits)], end + 1, without_lowest(bits)


@kernel
def _difference(table: Ints, to_boundary: Ints, fired: Ints, work: Blossoms) -> int:
    """The table's last node is the side."""
    count = len(fired)
    for one in range(count + 1):
        node = fired[one] if one < count else len(table) - 1
        work.to_boundary[one], row, weight = to_boundary[node], table[node], work.weight[one]
        for other in range(one):
            weight[other] = work.weight[other, one] = row[np.uint32(fired[other])]
    solve(work, count)
    return join(work, count)


@kernel
def _differences(
    table: Ints, to_boundary: Ints, part: Ints, start: Ints, fired: Ints, work: Blossoms, out: Floats
) -> None:
    """Parts that meet only at the boundary, such as the two bases of a code, are matched one by one."""
    for shot in range(len(out)):
        first, quiet, loud = start[shot], 0, to_boundary[-1]
        while first < start[shot + 1]:
            end, own = first, part[fired[first]]
            for at in range(first, start[shot + 1]):
                fired[at], fired[end] = fired[end], fired[at]
                end += part[fired[end]] == own
            heavier = _difference(table, to_boundary, fired[first:end], work)
            first, quiet, loud = end, min(quiet, loud + heavier), min(loud, quiet + heavier)
        out[shot] = loud - quiet


class Sides:
    """`ends` are the detectors of `inside`, then the side that can fire, then the rest of the boundary."""

    def __init__(self, inside: Bools, ends: Ints, weights: Floats) -> None:
        self._count, self._ends, self._weights = len(inside), ends, weights
        self._inside = np.packbits(np.append(inside, False), bitorder="little")
        part = components(ends[ends[:, 1] < len(inside)], len(inside))
        # A part's rows lie together, so that its distances share the cache.
        order = np.flatnonzero(inside)[np.argsort(part[inside], kind="stable")]
        self._part, self._row_of, nodes = part[order], np.zeros(len(inside) + 2, np.int32), len(order) + 1
        self._row_of[[*order, -2, -1]] = np.arange(nodes + 1)
        self._has_table = nodes <= _MOST_NODES and bool((weights > 0).all())
        if self._has_table:
            self._prepare_table(nodes)

    def _prepare_table(self, nodes: int) -> None:
        pairs, which = np.unique(self._row_of[self._ends], axis=0, return_inverse=True)
        weights = np.full(len(pairs), np.inf)
        for at, weight in zip(which.ravel().tolist(), self._weights.tolist(), strict=True):
            old = weights[at]  # parallel edges are independent errors
            weights[at] = weight if old == np.inf else np.logaddexp(0, old + weight) - np.logaddexp(old, weight)

        def graph(lengths: Floats) -> scipy.sparse.csr_array:
            both = np.vstack([pairs, pairs[:, ::-1]]).T
            return scipy.sparse.csr_array((np.tile(lengths, 2), both), shape=(nodes + 1,) * 2)

        self._unit = scipy.sparse.csgraph.dijkstra(graph(weights), indices=nodes).max() / _LONGEST
        whole = graph(4 * np.maximum(np.round(weights / self._unit / 4), 1))
        self._to_boundary = scipy.sparse.csgraph.dijkstra(whole, indices=nodes)[:-1].astype(np.int64)
        self._graph, self._work = whole[:-1, :-1], Blossoms.with_room(_MOST_FIRED + 1)
        self._table, self._is_known = np.zeros((nodes, nodes), np.int32), np.zeros(nodes, bool)

    def _fill(self, fired: Ints) -> None:
        """Rows are worked out when they are first needed."""
        wanted = np.append(fired, len(self._table) - 1)
        missing = np.unique(wanted[~self._is_known[wanted]])
        for first in range(0, len(missing), 256):
            rows = missing[first : first + 256]
            self._table[rows] = np.minimum(scipy.sparse.csgraph.dijkstra(self._graph, indices=rows), 3 * _LONGEST)
        self._is_known[missing] = True

    @functools.cached_property
    def _matching(self) -> pymatching.Matching:
        count, ends = self._count, self._ends
        entries = np.ones(ends.size, np.uint8), (ends.ravel(), np.arange(len(ends)).repeat(2))
        matching = pymatching.Matching.from_check_matrix(
            scipy.sparse.csc_matrix(entries, shape=(count + 2, len(ends)))[: count + 1],
            self._weights,
            faults_matrix=scipy.sparse.csc_matrix((1, len(ends)), dtype=np.uint8),
            merge_strategy="independent",
            use_virtual_boundary_node=True,
        )
        keep_clock_short(matching, np.where(ends > count, -1, ends), self._weights)
        return matching

    def by_flooding(self, shots: Bytes) -> Floats:
        shots = shots & self._inside
        quiet = self._matching.decode_batch(shots, return_weights=True, bit_packed_shots=True)[1]
        shots[:, -1] |= np.uint8(1 << self._count % 8)
        return np.asarray(self._matching.decode_batch(shots, return_weights=True, bit_packed_shots=True)[1] - quiet)

    def __call__(self, shots: Bytes) -> Floats:
        """For bit-packed rows with room for one more detector."""
        shots, out = shots & self._inside, np.zeros(len(shots))
        counts = np.bitwise_count(shots).sum(axis=1, dtype=np.int64)
        is_light = (counts <= _MOST_FIRED) & self._has_table
        if not is_light.all():
            out[~is_light] = self.by_flooding(shots[~is_light])
        if is_light.any():
            start, light = np.append(0, np.cumsum(counts[is_light])), out[is_light]
            _list_fired(shots[is_light], self._row_of, start, fired := np.empty(start[-1], np.int32))
            self._fill(fired)
            _differences(self._table, self._to_boundary, self._part, start, fired, self._work, light)
            out[is_light] = light * self._unit
        return out
