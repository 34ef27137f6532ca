"""The matching graph of each observable, found from the faults alone and laid out from one side to the other.

A poor layout costs precision but never biases an estimate, so all that is decided here may be rough.
"""

import heapq
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from qecsplit.arrays import Bools, Floats, Ints
from qecsplit.faults.graphs import adjacency, components
from qecsplit.faults.shortest import first_two
from qecsplit.sampling.space import Space

_SMOOTHING_STEPS = 40
_RARITIES = (1 / 30, 1 / 3000, 0.0)  # an edge below this share of the likeliest at its ends does not shape the graph


class CrossingGraph(NamedTuple):
    """Nodes are some detectors, then the near side, then the far side."""

    detectors: Ints
    layer: Floats
    """(nodes,): the number of edges from the near side. It is inf where they do not lead, and at the far side."""
    ends: Ints
    """(edges, 2), with the lower layer first."""
    edge_of_effect: Ints
    """-1 for an effect that leaves this graph alone."""
    exits: Ints
    """Where a ring has been cut open, the nodes that lie on the far side themselves."""
    root: Ints
    """(edges,): for one that leads into a ring from the near side, which of the exits it was cut from; else 0."""


def gauge_of(ends: Ints, flips: Bools, nodes: int) -> Bools | None:
    """A bit a node, which differs across just the inner edges that flip. None if a loop flips, as on a torus."""
    inner = ends[:, 1] >= 0
    shift = np.outer(flips[inner], [0, nodes])
    two_sheets = np.concatenate([ends[inner] + shift, ends[inner] + nodes - shift])
    even, odd = components(two_sheets, 2 * nodes).reshape(2, nodes)
    return None if (even == odd).any() else even > odd


def _is_usual(ends: Ints, chance: Floats, rarity: float) -> Bools:
    """Whether each row of `ends`, with -1 for none, is not far rarer than the likeliest on its nodes."""
    likeliest = np.zeros(ends.max(initial=0) + 2)
    np.maximum.at(likeliest, ends, chance[:, None])
    likeliest[-1] = 0
    return np.asarray(chance > rarity * likeliest[ends].max(axis=1))


def _parts(space: Space, chance: Floats, rarity: float) -> tuple[Ints, Ints]:
    """The connected part of each detector, and that of each effect which is an edge in one; -1 for the others."""
    table, hashes = space.table, space.test.effects.hashes
    fired = table.effects[:, : table.detectors]
    ends, count, keys = first_two(fired), np.diff(fired.indptr) * (chance > 0), hashes[:, 0] ^ hashes[:, 1]
    singles = np.flatnonzero(count == 1)
    single_at = np.zeros(table.detectors + 1, np.uint64)
    single_at[ends[singles, 0]] = keys[singles]
    # Such as a Y on a corner, which would join the X part to the Z part.
    is_two_singles = (count == 2) & np.isin(keys ^ single_at[ends[:, 0]], keys[singles])
    edges = np.flatnonzero((count > 0) & (count <= 2) & ~is_two_singles)
    edges = edges[_is_usual(ends[edges], chance[edges], rarity)]
    part = components(ends[edges[count[edges] == 2]], table.detectors)
    of_effect = np.full(len(count), -1)
    of_effect[edges] = part[ends[edges, 0]]
    return part, of_effect


def _near_ends(inner: Ints, seam: Ints, nodes: int) -> Bools:
    """Which nodes lie just past a seam. They are found by spreading from one, nearest first, without crossing it."""
    around, across = (adjacency(np.concatenate([edges, edges[:, ::-1]]), nodes).tolil().rows for edges in (inner, seam))
    side, distance = np.zeros(nodes, int), np.full(nodes, nodes)
    queue = [(0, int(seam[0, 0]))]
    while queue:
        steps, node = heapq.heappop(queue)
        if across[node] and not side[node]:
            side[node], steps = 1, 0
            side[[other for other in across[node] if not side[other]]] = -1
        if steps < distance[node]:
            distance[node] = steps
            for other in around[node]:
                heapq.heappush(queue, (steps + 1, other))
    return side > 0


def _between_sides(ends: Ints, flips: Bools, bit: Bools) -> tuple[Ints, Ints, Ints] | None:
    """With each boundary named as near or far. None if a fault acts as two edges, one at each side."""
    near, far, inner = len(bit), len(bit) + 1, ends[:, 1] >= 0
    crosses = flips ^ np.logical_xor.reduce(np.append(bit, False)[ends], axis=1)
    if crosses[inner].any():
        return None
    sides = np.column_stack([np.full(len(ends), near), np.where(crosses, far, near)])
    return np.where(ends >= 0, ends, sides), ends[:0, 0], np.zeros(len(ends), int)


def _flattened(ends: Ints, flips: Bools, usual: Bools, nodes: int) -> Bools:
    """The same observable, with detectors added to it so that the edges that flip it form a flat seam.

    A Floquet code's seam zigzags in time. Diffusion, with a change of sign across the seam, smooths it.
    """
    signed = scipy.sparse.csr_array((1 - 2.0 * flips[usual], ends[usual].T), shape=(nodes, nodes))
    signed += signed.T
    level, degree = np.ones(nodes), np.maximum(abs(signed).sum(axis=1), 1)
    for _ in range(_SMOOTHING_STEPS):
        level = (level + signed @ level / degree) / 2
    return np.asarray(flips ^ np.logical_xor(*(level < 0)[ends].T))


def _cut_open(ends: Ints, flips: Bools, usual: Bools, nodes: int) -> tuple[Ints, Ints, Ints] | None:
    """A ring, cut along the edges that flip: these lead in from the near side, and their other ends are exits."""
    if (ends < 0).any():
        return None
    flips = _flattened(ends, flips, usual, nodes)
    is_near = _near_ends(ends[usual & ~flips], ends[usual & flips], nodes)
    entry, outlet = np.where(is_near[ends[:, :1]], ends, ends[:, ::-1]).T
    opened = np.where(flips[:, None], np.column_stack([np.full(len(ends), nodes), entry]), ends)
    exits = np.unique(outlet[flips])
    return opened, exits, np.searchsorted(exits, outlet) * flips


def laid_out(space: Space, chance: Floats, region: Ints, flips: Bools, rarity: float) -> CrossingGraph | None:
    fired, nodes = space.table.effects[:, region], len(region)
    count = np.diff(fired.indptr)
    effects = np.flatnonzero(((count > 0) | flips) & (chance > 0))
    if not nodes or count[effects].max() > 2:
        return None
    listed = np.column_stack([first_two(fired)[effects] + 1, flips[effects]])
    _, first, edge = np.unique(listed @ [2 * nodes + 2, 2, 1], return_index=True, return_inverse=True)
    ends, flips = listed[first, :2] - 1, listed[first, 2] > 0
    usual = _is_usual(ends, np.bincount(edge, chance[effects]).astype(float), rarity) & (ends[:, 0] >= 0)
    bit = gauge_of(ends[usual], flips[usual], nodes)
    sided = _cut_open(ends, flips, usual, nodes) if bit is None else _between_sides(ends, flips, bit)
    if sided is None:
        return None
    ends, exits, root = sided
    reaches_far = ends[:, 1] == nodes + 1
    links = adjacency(ends[usual & ~reaches_far], nodes + 2)
    layer = csgraph.shortest_path(links, directed=False, unweighted=True, indices=nodes)
    last = exits[root[usual & (ends[:, 0] == nodes)]] if len(exits) else ends[usual & reaches_far, 0]
    if np.isinf(layer[last]).all():
        return None
    edge_of_effect = np.full(len(chance), -1, np.int32)
    edge_of_effect[effects] = edge
    ends = np.where(layer[ends[:, :1]] <= layer[ends[:, 1:]], ends, ends[:, ::-1])
    return CrossingGraph(region, layer, ends, edge_of_effect, exits, root)


def crossing_graphs(space: Space) -> list[CrossingGraph] | None:
    """One for each observable that counts and can be flipped. None if any has a hyperedge, or no two sides."""
    table = space.table
    chance = space.effect_chance(space.scaling.target)
    all_flips = table.effects[:, table.detectors + np.flatnonzero(space.test.observables)].T.toarray() > 0
    for rarity in _RARITIES:
        part, part_of_effect = _parts(space, chance, rarity)
        graphs = [
            laid_out(space, chance, np.flatnonzero(np.isin(part, part_of_effect[flips])), flips, rarity)
            for flips in all_flips
            if chance[flips].any()
        ]
        if graphs and all(graphs):
            return [graph for graph in graphs if graph]
    return None
