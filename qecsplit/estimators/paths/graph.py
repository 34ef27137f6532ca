"""The ways across the matching graph that flip one observable.

A least-weight matching errs only if some of the faults, in some order, lead from one side of the graph to the other
with gaps between them that are no longer, in all, than the faults themselves. Such a list of faults is a *path*, and
its *excess* is the length of its faults less that of its gaps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from qecsplit.arrays import Array, Bools, Floats, Ints
from qecsplit.crossings.graph import gauge_of
from qecsplit.decoders.protocol import MatchingGraph
from qecsplit.faults.graphs import adjacency, components
from qecsplit.faults.shortest import first_two
from qecsplit.faults.table import FaultTable
from qecsplit.jit import kernel
from qecsplit.parallel.team import Team

UNREACHABLE = 65535
BLOCK = 32
"""Nodes whose gaps are summed together."""
_LONGEST_EDGE = 1024
_ROUNDING = 3  # gaps are rounded down, and this on each fault covers its own rounding and the decoder's
_ROWS_AT_ONCE = 256


class GapGraph(NamedTuple):
    """Nodes are some detectors, then the near side, then the far side. A hop is a fault's edge with a direction."""

    node_of_detector: Ints
    """-1 for a detector that is not in this part of the graph, and in one more entry, for the boundary."""
    gap: Array
    """From node to node, through neither side, as uint16."""
    nearest: Array
    """From node to block."""
    tail: Ints
    head: Ints
    length: Ints
    """By hop: the lightest correction of its faults."""
    hops_of_effect: Ints
    """A row an effect: forth and back, with -1 for none."""


class Work(NamedTuple):
    """Who shares the rows of a large graph, and what to call between pieces of work."""

    team: Team
    poll: Callable[[], None]

    def on(self, nodes: int) -> Team:
        """Each rank does a small graph whole, which is quicker than the messages."""
        return self.team if nodes > _ROWS_AT_ONCE else Team()


def regions_of(graph: MatchingGraph, detectors: int, observables: Bools) -> dict[int, Ints]:
    """For each observable that counts, the detectors that can change its prediction."""
    component = components(graph.ends[graph.ends[:, 1] >= 0], detectors)
    return {
        observable: np.flatnonzero(np.isin(component, component[graph.ends[graph.flips[:, observable], 0]]))
        for observable in np.flatnonzero(observables).tolist()
    }


def _ends_of_effects(table: FaultTable, region: Ints, possible: Bools) -> Ints | None:
    """Each effect's two nodes, with -1 for none. None if some effect has more."""
    fired = table.effects[:, region]
    return (
        None
        if np.diff(fired.indptr)[possible].max(initial=0) > 2
        else np.where(possible[:, None], first_two(fired), -1)
    )


def _directed(ends: Ints, flips: Bools, gauge: Bools) -> Ints:
    """Two rows an edge, forth and back, or -1. An edge leaves the near side or enters the far one, not the reverse."""
    (one, other), near, far = ends.T, len(gauge), len(gauge) + 1
    inner, enters_far = other >= 0, flips ^ np.append(gauge, False)[one]
    tail = np.where(inner | ((one >= 0) & enters_far), one, near)
    head = np.where(inner, other, np.where(enters_far, far, one))
    forth = np.where(head[:, None] >= 0, np.column_stack([tail, head]), -1)
    return np.hstack([forth, np.where(inner[:, None], forth[:, ::-1], -1)]).reshape(-1, 2)


def _places(arcs: Ints, nodes: int) -> Ints:
    """New numbers that go across the graph layer by layer, so that a block's nodes are alike. The sides and -1 stay."""
    layer = csgraph.shortest_path(adjacency(arcs[arcs[:, 0] >= 0], nodes), unweighted=True, indices=nodes - 2)
    return np.append(np.argsort(np.argsort(layer[:-2], kind="stable")), [nodes - 2, nodes - 1, -1])


@kernel
def _spread(
    first: Ints, other: Ints, length: Floats, step: float, distance: Floats, lists: Array, waits: Bools
) -> None:
    """From the node `lists[0, 0]`, in rounds of the nodes that wait within a `step` of the nearest.

    This is Meyer and Sanders's delta-stepping, which on a lattice is several times as fast as a heap.
    """
    now, later, count, nearest = lists[0], lists[1], 1, 0.0
    distance[now[0]] = 0
    while count:
        left, limit, nearest = 0, nearest + step, np.inf
        for node in now[:count]:
            here = distance[node]
            waits[node] = here > limit
            if here > limit:
                later[left], left, nearest = node, left + 1, min(nearest, here)
                continue
            for arc in range(first[node], first[node + 1]):
                onward, through = other[arc], here + length[arc]
                if through < distance[onward]:
                    distance[onward], nearest = through, min(nearest, through)
                    if not waits[onward]:
                        waits[onward], later[left], left = True, onward, left + 1
        now, later, count = later, now, left


def all_gaps(arcs: Ints, lengths: Floats, nodes: int, work: Work) -> Array:
    """Rounded down. A row of `arcs` that starts with -1 is none."""
    real, team = arcs[:, 0] >= 0, work.on(nodes)
    links, gap = adjacency(arcs[real], nodes, lengths[real]), np.empty((nodes, nodes), np.uint16)
    graph = (
        links.indptr.astype(np.uint32),
        links.indices.astype(np.uint32),
        links.data,
        lengths.sum() / (len(lengths) or 1),
    )
    lists, waits = np.empty((2, nodes), np.uint32), np.zeros(nodes, bool)
    for first in range(0, nodes, _ROWS_AT_ONCE * team.size):
        work.poll()
        count = min(_ROWS_AT_ONCE * team.size, nodes - first)
        mine = np.empty((len(sources := first + team.share(count)), nodes), np.uint16)
        for row, source in zip(mine, sources.tolist(), strict=True):
            lists[0, 0] = source
            _spread(*graph, distance := np.full(nodes, np.inf), lists, waits)
            row[:] = np.minimum(distance, UNREACHABLE - 1) + np.isinf(distance)
        gap[first : first + count] = team.rows(mine, count)
    return gap


def gap_graph(
    table: FaultTable, possible: Bools, graph: MatchingGraph, observable: int, region: Ints, work: Work
) -> GapGraph | None:
    """None if the observable might be lost without a path. `possible` marks the effects that can happen."""
    effects, nodes = _ends_of_effects(table, region, possible), len(region) + 2
    if effects is None or not 0 < graph.weights.min(initial=np.inf) <= graph.weights.max(initial=0) < np.inf:
        return None
    node_of_detector = np.full(table.detectors + 1, -1)
    node_of_detector[region] = np.arange(len(region))
    inside = node_of_detector[graph.ends[:, 0]] >= 0
    edges, edge_flips = node_of_detector[graph.ends[inside]], graph.flips[inside, observable]
    effect_flips = (table.effects[:, [table.detectors + observable]].toarray()[:, 0] > 0) & possible
    gauge = gauge_of(np.concatenate([edges, effects]), np.concatenate([edge_flips, effect_flips]), len(region))
    if gauge is None:
        return None

    lengths = graph.weights[inside] * (_LONGEST_EDGE / graph.weights.max())
    place = _places(arcs := _directed(edges, edge_flips, gauge), nodes)
    node_of_detector, gap = place[node_of_detector], all_gaps(place[arcs], lengths.repeat(2), nodes, work)
    hops, of_effect = np.unique(place[_directed(effects, effect_flips, gauge)] @ [nodes, 1], return_inverse=True)
    tail, head = np.divmod(hops[hops >= 0], nodes)
    to_a_side = np.minimum(gap[-2], gap[:, -1]).astype(np.int64)
    length = np.minimum(gap[tail, head], to_a_side[tail] + to_a_side[head]) + _ROUNDING
    if length.max(initial=0) >= UNREACHABLE:
        return None
    nearest, of_effect = np.minimum.reduceat(gap, np.arange(0, nodes, BLOCK), axis=1), of_effect - np.sum(hops < 0)
    return GapGraph(node_of_detector, gap, nearest, tail, head, length, of_effect.reshape(-1, 2))
