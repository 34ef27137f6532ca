"""Which faults each edge may force, and the features by which a tilt may favour them.

Before it is fitted, a tilt is Bhattacharyya's, under which a pattern and its rival explanation are equally likely: an
edge of probability P weighs sqrt(P) as a gap, and lifts its own faults by 1 / sqrt(P).

An effect's *partner* is its detectors outside the graph. A correlated decoder that sees a partner believes in the edges
that go with it. So an edge may also force a *decoy*: a fault elsewhere that shows the partner of one of its own. And
one fault may do that for two edges in a row, for which the graph gains a *stride* over both.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from qecsplit.arrays import Array, Floats, Ints
from qecsplit.crossings.graph import CrossingGraph
from qecsplit.faults.table import hash_rows, symptom_keys
from qecsplit.sampling.space import Space

WIDEST = 3.0  # of a logarithmic feature, so that what common faults teach cannot silence rare ones
_USUAL_LOG_BELIEF = -3.0
_GAP = -1


class Terms(NamedTuple):
    """Gaps and entries. The log of each is `offset` + `powers` . ln P(edges) + `features` . parameters."""

    effect: Ints
    """-1 for a gap."""
    edge: Ints
    offset: Floats
    powers: scipy.sparse.csr_array
    features: scipy.sparse.csr_array


def _bounded(logs: Floats) -> Floats:
    return np.clip(logs, -WIDEST, WIDEST)


def _strength(belief: Floats) -> Floats:
    return _bounded(np.log(belief) - _USUAL_LOG_BELIEF)


class _Builder:
    """An effect is offered only by edges that pass one given layer, of which a crossing takes one at most."""

    def __init__(self, space: Space, graph: CrossingGraph) -> None:
        table, chance = space.table, space.effect_chance(space.scaling.target)
        self.graph, self.own, self.edges = graph, graph.edge_of_effect, len(graph.ends)
        outside = np.arange(table.effects.shape[1]) < table.detectors
        outside[graph.detectors] = False
        hashes = np.append(np.uint64(0), hash_rows(table.effects, symptom_keys(len(outside)) * outside))
        self.partner = np.unique(hashes, return_inverse=True)[1][1:]
        """By effect; 0 for none."""
        self.belief = chance / np.maximum(np.bincount(self.partner, chance), 1e-300)[self.partner]
        """By effect: its chance, given its partner."""
        self.is_single = table.effects @ outside.astype(np.int32) == 1
        self.layer, high = graph.layer[graph.ends].T
        self.effects = np.flatnonzero(self.own >= 0)
        at, chances = self.own[self.effects], chance[self.effects]
        total, along = np.bincount(at, chances), self.layer == high
        self.size = _bounded(np.log(total) - np.average(np.log(total), weights=total))
        self.of_edge = [self.size, along, along * self.size, graph.ends.max(axis=1) >= len(graph.detectors)]
        self.partnered_share = np.bincount(at, chances * (self.partner[self.effects] > 0)) / total
        self.leads = self.effects[~along[at] & (self.partner[self.effects] > 0)]
        """The effects with a partner whose own edge goes forward."""
        self.pure = np.flatnonzero((self.own < 0) & (self.partner > 0) & (chance > 0))
        self.served = np.where(self.own >= 0, self.layer[self.own], -1)
        """By effect: its given layer. One with no edge gets that of its partner's likeliest."""
        rising, of_partner = self.leads[np.argsort(self.belief[self.leads])], np.full(self.partner.max() + 1, -1.0)
        of_partner[self.partner[rising]] = self.served[rising]
        self.served[self.pure] = of_partner[self.partner[self.pure]]

    def _terms(
        self, effect: Ints, edge: Ints, offset: Floats | float, powers: list[tuple[Ints, float]], features: list[Array]
    ) -> Terms:
        """`powers` has, for one edge of each term or two, the power of its probability."""
        rows, shape = np.arange(len(edge)), (len(edge), self.edges)
        matrices = [scipy.sparse.csr_array((np.full(len(edge), power), (rows, at)), shape) for at, power in powers]
        columns = scipy.sparse.csr_array(np.column_stack([np.ones(len(edge)), *features]))
        return Terms(effect, edge, np.zeros(len(edge)) + offset, sum(matrices, scipy.sparse.csr_array(shape)), columns)

    def _sharing_a_partner(self, some: Ints, others: Ints) -> tuple[Ints, Ints]:
        """Places in the two lists of effects, for every pair with one partner."""
        one, other = (
            scipy.sparse.csr_array(
                (np.ones(len(part)), (np.arange(len(part)), self.partner[part])), (len(part), self.partner.max() + 1)
            )
            for part in (some, others)
        )
        pairs = (one @ other.T).tocoo()
        return pairs.row, pairs.col

    def gaps(self) -> Terms:
        edges = np.arange(self.edges)
        return self._terms(np.full(self.edges, _GAP), edges, 0, [(edges, 0.5)], [*self.of_edge, self.partnered_share])

    def own_faults(self) -> Terms:
        effects, at, partnered = self.effects, self.own[self.effects], self.partner[self.effects] > 0
        features = [partnered, partnered * _strength(self.belief[effects]), self.is_single[effects]]
        return self._terms(effects, at, 0, [(at, -0.5)], [*(one[at] for one in self.of_edge), *features])

    def decoys(self) -> Terms:
        free = np.concatenate([self.leads, self.pure])
        decoy, lead = (
            part[rows] for part, rows in zip((free, self.leads), self._sharing_a_partner(free, self.leads), strict=True)
        )
        kept = (self.served[decoy] == self.served[lead]) & (self.own[decoy] != self.own[lead])
        decoy, at, belief = decoy[kept], self.own[lead[kept]], self.belief[lead[kept]]
        features = [self.size[at], _strength(belief), self.own[decoy] >= 0, self.is_single[decoy]]
        return self._terms(decoy, at, np.log(belief) / 2, [], features)

    def strides(self) -> tuple[Ints, list[Terms]]:
        """Their ends and root; and their terms: a fault of either edge, a decoy, and a gap."""
        first, second = (self.leads[rows] for rows in self._sharing_a_partner(self.leads, self.leads))
        in_a_row = self.graph.ends[self.own[first], 1] == self.graph.ends[self.own[second], 0]
        first, second = first[in_a_row], second[in_a_row]
        spans = np.column_stack([self.graph.ends[self.own[first], 0], self.graph.ends[self.own[second], 1]])
        spans = np.column_stack([spans, self.graph.root[self.own[first]]])
        ends, stride = np.unique(spans, axis=0, return_inverse=True)
        stride = self.edges + stride.ravel()

        fault, believed = np.concatenate([first, second]), np.concatenate([second, first])
        at, gap = self.own[fault], self.own[believed]
        features = [
            self.size[at],
            self.size[gap],
            _strength(self.belief[believed]),
            _strength(self.belief[fault]),
            self.is_single[fault],
        ]
        faults = self._terms(fault, np.tile(stride, 2), 0, [(at, -0.5), (gap, 0.5)], features)

        rows, pairs = self._sharing_a_partner(self.pure, first)
        kept = (self.served[self.pure[rows]] == self.served[first[pairs]]) | (
            self.served[self.pure[rows]] == self.served[second[pairs]]
        )
        decoy, pairs = self.pure[rows[kept]], pairs[kept]
        belief = np.sqrt(self.belief[first[pairs]] * self.belief[second[pairs]])
        decoys = self._terms(decoy, stride[pairs], np.log(belief), [], [_strength(belief), self.is_single[decoy]])
        never = self._terms(np.full(len(ends), _GAP), self.edges + np.arange(len(ends)), -np.inf, [], [])
        return ends, [faults, decoys, never]


def terms_of(space: Space, graph: CrossingGraph) -> tuple[CrossingGraph, Terms]:
    """The graph with its strides after its edges, and its terms. Each kind of term has parameters of its own."""
    builder = _Builder(space, graph)
    strides, of_strides = builder.strides()
    *columns, powers, features = zip(builder.gaps(), builder.own_faults(), builder.decoys(), *of_strides, strict=True)
    effect, edge, offset = map(np.concatenate, columns)
    terms = Terms(effect, edge, offset, scipy.sparse.vstack(powers, "csr"), scipy.sparse.block_diag(features, "csr"))
    ends, root = np.concatenate([graph.ends, strides[:, :2]]), np.append(graph.root, strides[:, 2])
    return graph._replace(ends=ends, root=root), terms
