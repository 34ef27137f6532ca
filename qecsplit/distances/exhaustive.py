"""Every undetected logical error of one size that holds no smaller undetected set.

Start from its lowest member, which flips an observable. While a detector fires, one more member must be on it. The
last is looked up by its syndrome.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from qecsplit.arrays import Bools, Hashes, Ints
from qecsplit.clusters.hypergraph import Hypergraph, hypergraph_of
from qecsplit.faults.table import hash_rows, symptom_keys
from qecsplit.jit import inline_kernel, kernel

NODES_IN_PIECE = 1_000_000
_EXHAUSTED, _PAUSED, _FOUND = range(3)
_MEMBER, _NEXT, _END, _PIVOT = range(4)


class _Search(NamedTuple):
    stack: Ints
    """(size, 4). A member of -1 is not yet chosen."""
    depth: Ints
    fired: Ints
    """Its first entry counts the others."""
    place: Ints
    """By detector: where it is in `fired`, or 0."""
    bar: Ints
    """By detector: the lowest member on it that may still join."""
    hashes: Hashes
    widest: int


@inline_kernel
def _toggle(graph: Hypergraph, search: _Search, member: int) -> None:
    fired, place = search.fired, search.place
    search.hashes[0] ^= graph.syndrome[member]
    search.hashes[1] ^= graph.flips[member]
    for entry in range(graph.start[member], graph.start[member + 1]):
        detector = graph.detectors[entry]
        if place[detector]:
            last = fired[fired[0]]
            fired[place[detector]], place[last] = last, place[detector]
            place[detector], fired[0] = 0, fired[0] - 1
        else:
            fired[0] += 1
            fired[fired[0]], place[detector] = detector, fired[0]


@kernel
def _advance(graph: Hypergraph, search: _Search, nodes: int) -> int:
    stack, last = search.stack, len(search.stack) - 1
    for _ in range(nodes):
        depth = search.depth[0]
        if stack[depth, _MEMBER] >= 0:
            _toggle(graph, search, stack[depth, _MEMBER])
            stack[depth, _MEMBER] = -1
        if stack[depth, _NEXT] == stack[depth, _END]:
            if not depth:
                return _EXHAUSTED
            search.bar[stack[depth, _PIVOT]], search.depth[0] = 0, depth - 1
            continue
        entry = stack[depth, _NEXT]
        stack[depth, _NEXT] += 1
        member = entry if not depth else graph.bucket[entry] if depth == last else graph.on[entry]
        is_allowed = not depth or member > stack[0, _MEMBER]
        if depth == last:
            is_allowed &= graph.syndrome[member] == search.hashes[0] and graph.flips[member] != search.hashes[1]
        for at in range(graph.start[member], graph.start[member + 1] if is_allowed else 0):
            is_allowed &= member >= search.bar[graph.detectors[at]]
        if not is_allowed:
            continue
        _toggle(graph, search, member)
        stack[depth, _MEMBER] = member
        if depth == last:
            return _FOUND
        if depth:
            search.bar[stack[depth, _PIVOT]] = member + 1
        if not 0 < search.fired[0] <= (last - depth) * search.widest:
            continue
        pivot = graph.width
        if depth + 1 == last:
            bucket = np.int64(search.hashes[0] & np.uint64(len(graph.bucket_start) - 2))
            stack[last, _NEXT], stack[last, _END] = graph.bucket_start[bucket], graph.bucket_start[bucket + 1]
        else:
            for at in range(1, search.fired[0] + 1):
                pivot = min(pivot, search.fired[at])
            stack[depth + 1, _NEXT], stack[depth + 1, _END] = graph.on_start[pivot], graph.on_start[pivot + 1]
        stack[depth + 1, _PIVOT], search.depth[0] = pivot, depth + 1
    return _PAUSED


class Exhaustive:
    """Over the distinct rows of `effects`, on the marked detectors."""

    def __init__(self, effects: scipy.sparse.csr_array, detectors: Bools) -> None:
        keys = symptom_keys(effects.shape[1])
        flips = hash_rows(effects, keys * (np.arange(len(keys)) >= len(detectors)))
        shown = np.flatnonzero(detectors)
        shown = shown[np.argsort(np.bincount(effects.indices, minlength=len(keys))[shown], kind="stable")]
        names = hash_rows(effects, keys * np.append(detectors, np.ones(len(keys) - len(detectors), bool)))
        # Of the rows that look alike here, the one with the fewest other detectors stands for all.
        order = np.argsort(np.diff(effects.indptr), kind="stable")
        rows = order[np.unique(names[order], return_index=True)[1]]
        self._rows = (rows := rows[names[rows] > 0])[np.argsort(flips[rows] == 0, kind="stable")]
        matrix = effects[self._rows][:, shown].tocsr()
        self._graph = hypergraph_of(matrix, len(shown), np.ones(len(rows), int), flips[self._rows])

    def of_size(self, size: int) -> Iterator[Ints | None]:
        """The rows of each; and None after each piece of work, so that the search can be left."""
        graph, stack = self._graph, np.zeros((size, 4), np.int64)
        stack[:, _MEMBER], stack[0, _END] = -1, np.count_nonzero(graph.flips)
        depth, fired, place, bar = (np.zeros(length, np.int64) for length in (1, *[graph.width + 1] * 3))
        search = _Search(
            stack, depth, fired, place, bar, np.zeros(2, np.uint64), int(np.diff(graph.start).max(initial=0))
        )
        while (status := _advance(graph, search, NODES_IN_PIECE)) != _EXHAUSTED:
            yield self._rows[stack[:, _MEMBER]] if status == _FOUND else None
