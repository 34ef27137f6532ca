"""Every way across the graphs that never steps back, as the paths of one acyclic graph.

A crossing goes from each layer to a later one, and within a layer only up or only down the order of the nodes. So it
never repeats an edge, and a sum over all crossings of a product over their edges is one pass over the arcs.

A planar graph has one *root*. A ring has one for each node on its cut, and only a *closed* crossing, which ends at the
root where it began, is a logical error.
"""

from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats, Ints
from qecsplit.crossings.graph import CrossingGraph
from qecsplit.crossings.lanes import LANES, Arcs, Lifts, aligned_rows, clear_row, sum_arcs
from qecsplit.jit import inline_kernel, kernel

_ARRIVED, _RISING, _FALLING, _LEAVING = range(4)


class Trellis(NamedTuple):
    """Arcs lead to later states. The first states are the sources, one for each root, and the last are their sinks."""

    out: Arcs
    into: Arcs
    """Edges are numbered through all the graphs. An arc that takes no edge has the number after the last."""
    sink: int
    """The first of them."""
    graph: Ints
    """(edges,): which graph each is in."""
    first_root: Ints
    """(graphs + 1,)."""
    rows: Floats
    lifts: Lifts
    """Scratch: a row of lanes for each state, and lifts that are left at zero."""

    @property
    def graph_of_root(self) -> Ints:
        return np.repeat(np.arange(len(self.first_root) - 1), np.diff(self.first_root))

    @property
    def has_rings(self) -> bool:
        return bool(self.first_root[-1] >= len(self.first_root))

    def sums(self) -> Floats:
        return np.empty(len(self.out.first) - 1)


def _arcs(graph: CrossingGraph) -> tuple[Ints, Ints]:
    """Rows of tails, heads, edges (or -1) and roots; and the states in an order that every arc follows.

    A node has a state for a crossing that has just arrived, one for each way along the layer, and one for leaving it.
    """
    nodes, (low, high), edges = len(graph.layer), graph.ends.T, np.arange(len(graph.ends))
    reached = np.isfinite(graph.layer)
    onward = (graph.layer[low] < graph.layer[high]) & (reached[high] | (high == nodes - 1))
    along = (graph.layer[low] == graph.layer[high]) & reached[low] & (low != high)
    lower, upper = np.sort(graph.ends[along], axis=1).T
    inner = np.flatnonzero(reached[:-2])
    groups = [
        (4 * low[onward] + _LEAVING, 4 * high[onward] + _ARRIVED, edges[onward], graph.root[onward]),
        *((4 * lower + _RISING, 4 * upper + state, edges[along], 0) for state in (_RISING, _LEAVING)),
        *((4 * upper + _FALLING, 4 * lower + state, edges[along], 0) for state in (_FALLING, _LEAVING)),
        *((4 * inner + _ARRIVED, 4 * inner + state, -1, 0) for state in (_RISING, _FALLING, _LEAVING)),
        (4 * graph.exits + _LEAVING, 4 * (nodes - 1), -1, np.arange(len(graph.exits))),
    ]
    node, state = np.divmod(np.arange(4 * (nodes - 2)), 4)
    order = np.lexsort((np.where(state == _FALLING, -node, node), state, graph.layer[node]))
    return np.concatenate([np.broadcast_arrays(*group) for group in groups], axis=1), order


def trellis_of(graphs: list[CrossingGraph]) -> Trellis:
    first_root = np.cumsum([0, *(len(graph.exits) or 1 for graph in graphs)])
    roots, no_edge = int(first_root[-1]), sum(len(graph.ends) for graph in graphs)
    sink = roots + sum(4 * (len(graph.layer) - 2) for graph in graphs)
    parts, states, edges = [], roots, 0
    for graph, first in zip(graphs, first_root, strict=False):
        (*ends, edge, root), order = _arcs(graph)
        number = np.concatenate([states + np.argsort(order), [first] * 4, [sink + first] * 4])
        numbered = [number[end] + root * (end >= len(order)) for end in ends]
        parts.append([*numbered, np.where(edge < 0, no_edge, edges + edge)])
        states, edges = states + len(order), edges + len(graph.ends)
    tail, head, edge = np.concatenate(parts, axis=1)
    states, of_edge = sink + roots, np.repeat(np.arange(len(graphs)), [len(graph.ends) for graph in graphs])
    out, into = Arcs.of(tail, head, edge, states), Arcs.of(head, tail, edge, states)
    lifts = Lifts(np.zeros(no_edge + 1, np.uint32), aligned_rows(no_edge + 1))
    return Trellis(out, into, sink, of_edge, first_root, aligned_rows(states), lifts)


@kernel
def find_slopes(trellis: Trellis, factor: Floats, onward: Floats, before: Floats, slope: Floats) -> float:
    """The sum over all crossings, closed or not, of the product of their edges' factors.

    slope[edge] = d ln(that) / d factor[edge], and onward[state] is the sum over the ways on from there.
    """
    whole, roots = 0.0, trellis.first_root[-1]
    for state in range(len(onward) - 1, -1, -1):
        total = 1.0 if state >= trellis.sink else 0.0
        for arc in range(trellis.out.first[state], trellis.out.first[state + 1]):
            total += factor[trellis.out.edge[arc]] * onward[trellis.out.other[arc]]
        onward[state], before[state] = total, 0
        whole += total if state < roots else 0
    for edge in range(len(slope)):
        slope[edge] = 0
    for state in range(trellis.sink):
        here = 1 / whole if state < roots else before[state]
        for arc in range(trellis.out.first[state], trellis.out.first[state + 1]):
            head, edge = trellis.out.other[arc], trellis.out.edge[arc]
            before[head] += here * factor[edge]
            slope[edge] += here * onward[head]
    return whole


@kernel
def sum_back(trellis: Trellis, factor: Floats) -> None:
    """From the rows of the sinks to all the others."""
    for state in range(trellis.sink - 1, -1, -1):
        sum_arcs(trellis.rows, state, trellis.out, factor, trellis.lifts)


@kernel
def sum_forth(trellis: Trellis, factor: Floats) -> None:
    """From the rows of the sources to all the others."""
    for state in range(trellis.first_root[-1], len(trellis.into.first) - 1):
        sum_arcs(trellis.rows, state, trellis.into, factor, trellis.lifts)


@kernel
def sum_to_roots(trellis: Trellis, factor: Floats, first: int) -> None:
    """Fill each lane of the rows with the sums over the ways on to one root of each graph, from its `first`."""
    rows = trellis.rows
    for graph in range(len(trellis.first_root) - 1):
        for root in range(trellis.first_root[graph], trellis.first_root[graph + 1]):
            clear_row(rows, trellis.sink + root)
            lane = root - trellis.first_root[graph] - first
            if 0 <= lane < LANES:
                rows[(trellis.sink + root) * LANES + lane] = 1
    sum_back(trellis, factor)


def places_of_roots(trellis: Trellis) -> Ints:
    """Of each, among those of its graph."""
    return np.asarray(np.arange(trellis.first_root[-1]) - trellis.first_root[trellis.graph_of_root])


def closed_sums(trellis: Trellis, factor: Floats) -> Floats:
    """By root: the sum over its closed crossings of the product of their edges' factors."""
    places = places_of_roots(trellis)
    sums = np.zeros(len(places))
    for first in range(0, places.max() + 1, LANES):
        sum_to_roots(trellis, factor, first)
        roots = np.flatnonzero(places // LANES == first // LANES)
        sums[roots] = trellis.rows[roots * LANES + places[roots] - first]
    return sums


@inline_kernel
def next_step(trellis: Trellis, factor: Floats, lane: int, state: int, point: float) -> tuple[int, int]:
    """The next state and edge of a crossing that is drawn by the sums in a lane, from a uniform `point`."""
    point, chosen = point * trellis.rows[state * LANES + lane], 0
    for arc in range(trellis.out.first[state], trellis.out.first[state + 1]):
        weight = factor[trellis.out.edge[arc]] * trellis.rows[np.int64(trellis.out.other[arc]) * LANES + lane]
        if weight > 0:
            point, chosen = point - weight, int(np.int64(arc))
            if point < 0:
                break
    return int(np.int64(trellis.out.other[chosen])), int(np.int64(trellis.out.edge[chosen]))
