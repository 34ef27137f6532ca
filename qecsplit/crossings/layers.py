"""Finer layers for a ring in which some edges take shortcuts, as in a Floquet code.

Shortcuts make thick layers, and a crossing may not turn within one. The ways that do turn would never be drawn.
"""

import numpy as np
import scipy.sparse.linalg

from qecsplit.arrays import Floats
from qecsplit.crossings.graph import CrossingGraph


def _way_round(graph: CrossingGraph, weight: Floats) -> tuple[Floats, Floats]:
    """The harmonic coordinate that rises by 1 round the ring: at each node, and its rise along each edge."""
    nodes = len(graph.detectors)
    is_seam = graph.ends[:, 0] == nodes
    ends = np.column_stack([np.where(is_seam, graph.exits[graph.root], graph.ends[:, 0]), graph.ends[:, 1]])
    rise = scipy.sparse.csr_array((np.tile([-1.0, 1], len(ends)), ends.ravel(), 2 * np.arange(len(ends) + 1)))
    place = scipy.sparse.linalg.cg((rise.T * weight) @ rise, -(weight * is_seam) @ rise, atol=0, maxiter=nodes)[0]
    return place - place.min(), rise @ place + is_seam


def best_layered(graph: CrossingGraph, effect_chance: Floats) -> CrossingGraph:
    """By that coordinate, if the nodes lie on even slices of it, and those are more than the layers."""
    if not len(graph.exits) or np.isinf(graph.layer[:-1]).any():
        return graph
    weight = np.sqrt(np.bincount(graph.edge_of_effect + 1, effect_chance)[1:])
    place, rise = _way_round(graph, weight)
    slices = round(1 / np.median(abs(rise)[abs(rise) > np.average(abs(rise), weights=weight) / 2]))
    if slices <= graph.layer[:-1].max() or abs(place * slices - (layer := np.round(place * slices))).max() > 1 / 4:
        return graph
    layer = np.append(1 + layer, [0, np.inf])
    is_rising = layer[graph.ends[:, :1]] <= layer[graph.ends[:, 1:]]
    return graph._replace(layer=layer, ends=np.where(is_rising, graph.ends, graph.ends[:, ::-1]))
