"""Ways round a torus in the other basis, where no observable marks them.

Half of such a loop misleads the first matching of a correlated decoder. It then believes in edges of the observable's
graph that no fault is on, and can follow them all the way round.
"""

import itertools

import numpy as np
from scipy.sparse import csgraph

from qecsplit.arrays import Ints
from qecsplit.crossings.graph import CrossingGraph, laid_out
from qecsplit.faults.graphs import adjacency, components
from qecsplit.faults.shortest import first_two
from qecsplit.sampling.space import Space

_WAYS = 2  # round a torus


def _short_way(around: list[dict[int, int]], start: int, end: int) -> int | None:
    """The sum of the labels along two edges, or else three."""
    near = around[start].items()
    further = ((onward, label ^ more) for node, label in near for onward, more in around[node].items())
    ways = (label ^ around[end][node] for node, label in itertools.chain(near, further) if node in around[end])
    return next(ways, None)


def seams(ends: Ints, nodes: int) -> Ints:
    """For distinct, connected edges: a bit for each way round, set on a seam that no short loop crosses."""
    tree = csgraph.breadth_first_tree(adjacency(ends, nodes), ends[0, 0], directed=False)
    around: list[dict[int, int]] = [{} for _ in range(nodes)]
    for one, other in np.transpose(tree.nonzero()).tolist():
        around[one][other] = around[other][one] = 0
    left, bits = [(one, other) for one, other in ends.tolist() if other not in around[one]], 0
    while left:
        waiting = []
        for one, other in left:
            if (label := _short_way(around, one, other)) is None:
                waiting.append((one, other))
            else:
                around[one][other] = around[other][one] = label
        if len(waiting) == len(left):
            if bits == _WAYS:
                break
            (one, other), bits = waiting.pop(), bits + 1
            around[one][other] = around[other][one] = 1 << (bits - 1)
        left = waiting[::-1]
    return np.array([around[one].get(other, 0) for one, other in ends.tolist()])


def partner_graphs(space: Space, graphs: list[CrossingGraph]) -> list[CrossingGraph]:
    """In the largest connected part that the observables' graphs leave, if those are rings."""
    if not any(len(graph.exits) for graph in graphs):
        return []
    region = np.setdiff1d(np.arange(space.table.detectors), np.concatenate([graph.detectors for graph in graphs]))
    fired = space.table.effects[:, region]
    chance = space.effect_chance(space.scaling.target) * (np.diff(fired.indptr) == 2)
    if not chance.any():
        return []
    ends, edge = np.unique(first_two(fired)[chance > 0], axis=0, return_inverse=True)
    part = components(ends, len(region))[ends[:, 0]]
    is_inside = part == np.bincount(part).argmax()
    labels, of_effect = np.zeros(len(ends), int), np.zeros(len(chance), int)
    labels[is_inside] = seams(ends[is_inside], len(region))
    of_effect[chance > 0] = labels[edge.ravel()]
    crossed = [of_effect >> way & 1 > 0 for way in range(_WAYS)]
    return [graph for flips in crossed if flips.any() and (graph := laid_out(space, chance, region, flips, 0.0))]
