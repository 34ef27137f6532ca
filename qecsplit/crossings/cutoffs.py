"""Tilts for failures that pass a cutoff on the gap, on the graphs of the decoder that finds it.

The larger the cutoff, the more of a crossing must be faults. So a tilt is named by the share of edges that it fills.
"""

import numpy as np
import scipy.sparse.csgraph

from qecsplit.arrays import Floats, Ints
from qecsplit.crossings.graph import CrossingGraph
from qecsplit.crossings.support import Tilt
from qecsplit.crossings.trellis import trellis_of
from qecsplit.decoders.gap import TwoSided
from qecsplit.faults.graphs import adjacency
from qecsplit.sampling.space import Space


def _edges_of_effects(space: Space, graph: TwoSided, layer: Floats) -> tuple[Ints, Ints]:
    """Each effect as edges, by pairing off its nodes from the near side on: the effects, and the (edges, 2) ends."""
    table, count = space.table, len(graph.inside)
    detectors = table.effects[:, :count].astype(np.int32)
    odd = (table.effects[:, [count + graph.observable]].toarray()[:, 0] + detectors @ graph.added.astype(int)) % 2 == 1
    effect, node = detectors.multiply(graph.inside).nonzero()
    near, far = np.flatnonzero(odd), np.flatnonzero((np.bincount(effect, minlength=len(odd)) + odd) % 2)
    effect = np.concatenate([effect, near, far])
    node = np.concatenate([node, np.full(len(near), count), np.full(len(far), count + 1)])
    order = np.lexsort((node, layer[node], effect))
    effect, ends = effect[order][::2], node[order].reshape(-1, 2)
    possible = space.effect_chance(space.scaling.target)[effect] > 0
    return effect[possible], ends[possible]


def _laid_out(space: Space, graph: TwoSided) -> tuple[CrossingGraph, Floats, Floats]:
    """The decoder's edges, which set the layers, and any other that an effect makes.

    Also gives ln of the odds that the decoder gives each edge, and by effect those of its edges after the first, by
    which a crossing offers it.
    """
    nodes, inner = len(graph.inside) + 2, graph.ends[graph.ends[:, 1] <= len(graph.inside)]
    links = adjacency(inner, nodes)
    layer = scipy.sparse.csgraph.dijkstra(links, directed=False, indices=nodes - 2, unweighted=True)
    effect, of_effect = _edges_of_effects(space, graph, layer)
    names, edge = np.unique(np.sort(np.vstack([graph.ends, of_effect])) @ [nodes, 1], return_inverse=True)
    ends = np.column_stack(np.divmod(names, nodes))
    ends = np.where(layer[ends[:, :1]] <= layer[ends[:, 1:]], ends, ends[:, ::-1])
    # An edge that the decoder lacks is worth the usual edges that it spans.
    depth = np.minimum(layer, layer[graph.ends[graph.ends[:, 1] == nodes - 1, 0]].min(initial=nodes) + 1)
    usual = max(float(np.median(graph.weights)), 0) if len(graph.weights) else 0.0
    log_odds = -usual * np.maximum(np.diff(depth[ends])[:, 0], 1)
    log_odds[edge[: len(graph.ends)]] = np.minimum(-graph.weights, 0)
    edge, is_first = edge[len(graph.ends) :], np.diff(effect, prepend=-1) != 0
    first = np.full(space.table.effects.shape[0], -1)
    first[effect[is_first]] = edge[is_first]
    laid_out = CrossingGraph(np.arange(nodes - 2), layer, ends, first, ends[:0, 0], np.zeros(len(ends), int))
    return laid_out, log_odds, np.bincount(effect, log_odds[edge] * ~is_first, len(first)).astype(float)


class CutoffTilts:
    def __init__(self, space: Space, two_sided: list[TwoSided]) -> None:
        graphs, log_odds, further = zip(*(_laid_out(space, graph) for graph in two_sided), strict=True)
        self.trellis, self._log_odds = trellis_of(list(graphs)), np.concatenate(log_odds)
        own = np.column_stack([graph.edge_of_effect for graph in graphs])
        self._effect, graph = np.nonzero(own >= 0)
        self._edge = own[self._effect, graph] + np.cumsum([0, *map(len, log_odds)])[graph]
        self._log_further = np.column_stack(further)[self._effect, graph]
        self._first_entry = np.searchsorted(self._effect, np.arange(len(own) + 1))
        usual = np.array([np.median(one) if len(one) else 0 for one in log_odds])
        self._log_usual = usual[self.trellis.graph]
        chance = space.effect_chance(space.scaling.target)[self._effect]
        self._log_excess = np.maximum(np.log(chance) - self._log_odds[self._edge] - self._log_further, 0)
        edges = np.round(self._log_excess / np.maximum(-self._log_usual[self._edge], 1))
        self.underrated = np.zeros(len(own), np.int64)
        """By effect: how much likelier it is than the decoder believes, in whole usual edges."""
        np.maximum.at(self.underrated, self._effect, edges.astype(np.int64))

    def as_believed(self, filled: float) -> Tilt:
        """Without the advantage of the underrated effects, the deepest of which would take every draw."""
        tilt = self.at(filled)
        return tilt._replace(lift=tilt.lift * np.exp(-np.minimum(self._log_excess, 300)))

    def at(self, filled: float) -> Tilt:
        """With a half filled, gaps and faults weigh the root of their odds, as in Chernoff's bound on the rate."""
        gap = (1 / filled - 1) * np.exp(self._log_odds / 2 + (filled - 1 / 2) * self._log_usual)
        lift = np.exp(np.minimum((filled - 1) * self._log_odds[self._edge] - self._log_further, 300))
        return Tilt(np.append(gap, 1), self._first_entry, self._effect, self._edge, lift)
