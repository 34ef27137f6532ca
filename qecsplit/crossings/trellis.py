"""Every way across the graphs that never steps back, as the paths of one acyclic graph.

A crossing goes from each layer to a later one, and within a layer only up or only down the order of the nodes. So it
never repeats an edge, and a sum over all crossings of a product over their edges is one pass over the arcs.
"""

from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Array, Bools, Floats, Hashes, Ints
from qecsplit.crossings.graph import CrossingGraph
from qecsplit.crossings.tracks import TRACKS, add_scaled, clear_row, dot
from qecsplit.jit import inline_kernel, kernel
from qecsplit.sampling.streams import uniform

_ARRIVED, _RISING, _FALLING, _LEAVING = range(4)


class Trellis(NamedTuple):
    """Arcs lead to later states. The first states are the sources, one for each track, and the last are the sinks.

    An array of sums has `tracks` numbers for each state in turn.
    """

    first_arc: Array
    """(states + 1,). All three are unsigned, which spares each lookup a test for a negative index."""
    head: Array
    edge: Array
    """(arcs,): numbered through all the graphs. An arc that takes no edge has the number after the last."""
    sink: int
    """The first of them."""
    graph: Ints
    """(edges,): which graph each is in."""
    enters: Bools
    """(edges,): whether it leads in from the near side, as just one edge of every crossing does."""
    tracks: int

    def sums(self) -> Floats:
        return np.empty((len(self.first_arc) - 1) * self.tracks)


def _arcs(graph: CrossingGraph) -> tuple[Ints, Ints]:
    """Rows of tails, heads, edges (or -1) and tracks; and the states in an order that every arc follows.

    A node has a state for a crossing that has just arrived, one for each way along the layer, and one for leaving it.
    """
    nodes, (low, high), edges = len(graph.layer), graph.ends.T, np.arange(len(graph.ends))
    reached = np.isfinite(graph.layer)
    onward = (graph.layer[low] < graph.layer[high]) & (reached[high] | (high == nodes - 1))
    along = (graph.layer[low] == graph.layer[high]) & reached[low] & (low != high)
    lower, upper = np.sort(graph.ends[along], axis=1).T
    inner, (exits, tracks) = np.flatnonzero(reached[:-2]), graph.exits[reached[graph.exits[:, 0]]].T
    # Each graph has a last state of its own, so that even an edge from side to side is known to be of that graph.
    groups = [
        (4 * low[onward] + _LEAVING, 4 * high[onward] + _ARRIVED, edges[onward], graph.track[onward]),
        (np.array([4 * (nodes - 1) + _ARRIVED]), 4 * (nodes - 1) + _LEAVING, -1, 0),
        *((4 * lower + _RISING, 4 * upper + state, edges[along], 0) for state in (_RISING, _LEAVING)),
        *((4 * upper + _FALLING, 4 * lower + state, edges[along], 0) for state in (_FALLING, _LEAVING)),
        *((4 * inner + _ARRIVED, 4 * inner + state, -1, 0) for state in (_RISING, _FALLING, _LEAVING)),
        (4 * exits + _LEAVING, 4 * (nodes - 1) + _LEAVING, -1, tracks),
    ]
    node, state = np.divmod(np.arange(4 * (nodes - 2)), 4)
    order = np.lexsort((np.where(state == _FALLING, -node, node), state, graph.layer[node]))
    return np.concatenate([np.broadcast_arrays(*group) for group in groups], axis=1), order


def trellis_of(graphs: list[CrossingGraph]) -> Trellis:
    tracks = TRACKS if any(len(graph.exits) for graph in graphs) else 1
    sink = tracks + sum(4 * (len(graph.layer) - 2) + 1 for graph in graphs)
    no_edge = sum(len(graph.ends) for graph in graphs)
    parts, states, edges = [], tracks, 0
    for graph in graphs:
        (*ends, edge, track), order = _arcs(graph)
        number = np.concatenate([states + np.argsort(order), [0] * 4, [states + len(order)], [sink] * 3])
        numbered = [number[end] + track * (end >= len(order)) for end in ends]
        parts.append([*numbered, np.where(edge < 0, no_edge, edges + edge)])
        states, edges = states + len(order) + 1, edges + len(graph.ends)
    tail, head, edge = np.concatenate(parts, axis=1)
    order = np.argsort(tail, kind="stable")
    first_arc = np.searchsorted(tail[order], np.arange(sink + tracks + 1))
    unsigned = [column.astype(np.uint32) for column in (first_arc, head[order], edge[order])]
    of_edge = np.repeat(np.arange(len(graphs)), [len(graph.ends) for graph in graphs])
    enters = np.concatenate([graph.ends[:, 0] == len(graph.detectors) for graph in graphs])
    return Trellis(unsigned[0], unsigned[1], unsigned[2], sink, of_edge, enters, tracks)


@inline_kernel
def _total(trellis: Trellis, onward: Floats) -> float:
    total = 0.0
    for track in range(trellis.tracks):
        total += onward[track * trellis.tracks + track]
    return total


@kernel
def sum_onward(trellis: Trellis, factor: Floats, onward: Floats) -> float:
    """onward[state, track] = the sum, over the ways from there to that sink, of the product of their edges' factors.

    Returns the sum over all crossings.
    """
    tracks, sink = trellis.tracks, trellis.sink
    if tracks == 1:
        onward[sink] = 1
        for state in range(sink - 1, -1, -1):
            total = 0.0
            for arc in range(trellis.first_arc[state], trellis.first_arc[state + 1]):
                total += factor[trellis.edge[arc]] * onward[trellis.head[arc]]
            onward[state] = total
        return float(onward[0])
    for track in range(TRACKS):
        clear_row(onward, sink + track)
        onward[(sink + track) * TRACKS + track] = 1
    for state in range(sink - 1, -1, -1):
        clear_row(onward, state)
        for arc in range(trellis.first_arc[state], trellis.first_arc[state + 1]):
            add_scaled(onward, state, trellis.head[arc], factor[trellis.edge[arc]])
    return _total(trellis, onward)


@kernel
def find_slopes(trellis: Trellis, factor: Floats, onward: Floats, before: Floats, slope: Floats) -> None:
    """slope[edge] = d ln(the sum over all crossings) / d factor[edge]. `before` is like `onward`, for scratch."""
    for place in range(len(before)):
        before[place] = 0
    for edge in range(len(slope)):
        slope[edge] = 0
    for track in range(trellis.tracks):
        before[track * trellis.tracks + track] = 1 / _total(trellis, onward)
    for state in range(trellis.sink):
        for arc in range(trellis.first_arc[state], trellis.first_arc[state + 1]):
            head, edge = trellis.head[arc], trellis.edge[arc]
            if trellis.tracks == 1:
                before[head] += before[state] * factor[edge]
                slope[edge] += before[state] * onward[head]
            else:
                add_scaled(before, head, state, factor[edge])
                slope[edge] += dot(before, state, onward, head)


@inline_kernel
def first_state(trellis: Trellis, onward: Floats, streams: Hashes, shot: int) -> int:
    """The source of a crossing that is drawn in proportion to the product of its factors, and so its track."""
    point, chosen = uniform(streams, shot) * _total(trellis, onward) if trellis.tracks > 1 else 0.0, 0
    for track in range(trellis.tracks):
        weight = onward[track * trellis.tracks + track]
        if weight > 0 and point >= 0:
            point, chosen = point - weight, track
    return chosen


@inline_kernel
def head_and_edge(trellis: Trellis, arc: int) -> tuple[int, int]:
    return int(np.int64(trellis.head[arc])), int(np.int64(trellis.edge[arc]))


@inline_kernel
def next_arc(trellis: Trellis, factor: Floats, onward: Floats, track: int, state: int, point: float) -> int:
    """A step of such a crossing, from a uniform `point`."""
    point, chosen = point * onward[state * trellis.tracks + track], 0
    for arc in range(trellis.first_arc[state], trellis.first_arc[state + 1]):
        weight = factor[trellis.edge[arc]] * onward[np.int64(trellis.head[arc]) * trellis.tracks + track]
        if weight > 0:
            point, chosen = point - weight, int(np.int64(arc))
            if point < 0:
                break
    return chosen
