"""Matching that discards a shot by its complementary gap.

The gap is how much likelier the best explanation of a syndrome is than the best one with another prediction, in dB.
For one observable, every edge that flips it is first moved to the boundary, by adding detectors to the observable. That
side of the boundary then becomes a detector, and the shot is matched with it quiet and with it fired.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import stim

from qecsplit.arrays import Bools, Bytes, Floats, Ints
from qecsplit.decoders.confidence import marked_below_cutoff
from qecsplit.decoders.matching import MatchingDecoder, plain_matching
from qecsplit.decoders.models import Part
from qecsplit.decoders.protocol import Decoder
from qecsplit.decoders.request import Request
from qecsplit.decoders.sides import Sides
from qecsplit.decoders.splitting import edge_chances
from qecsplit.errors import InputError
from qecsplit.faults.graphs import components

DECIBELS = 10 / math.log(10)
"""In one unit of matching weight."""

_NO_WAY = 2000.0  # the weight of an edge to the boundary, for a part of the graph that has none


class TwoSided(NamedTuple):
    """The part of the matching graph that one observable touches. Nodes n and n + 1 are its two sides."""

    observable: int
    inside: Bools
    """(n,): the detectors of this part."""
    added: Bools
    """(n,): those that are added to the observable. It is then flipped by the edges to side n, and by no others."""
    ends: Ints
    """(edges, 2), lower first."""
    weights: Floats


def two_sided(observable: int, count: int, edges: dict[Part, float]) -> TwoSided | None:
    """None if a closed loop flips the observable."""
    ends = np.array([(*detectors, -1, -1)[:2] for detectors, _ in edges], np.int64).reshape(-1, 2)
    flips, chances = np.array([observable in flipped for _, flipped in edges], bool), np.array([*edges.values()])
    is_inner = ends[:, 1] >= 0
    (one, other), odd = ends[is_inner].T, flips[is_inner]
    # Two copies of the graph, between which an edge crosses if it flips the observable.
    sheets = np.append(one, one + count), np.append(other + count * odd, other + count * ~odd)
    cover = components(np.column_stack(sheets), 2 * count)
    if (cover[:count] == cover[count:]).any():
        return None
    part = np.append(np.minimum(cover[:count], cover[count:]), -1)
    inside, added = np.isin(part, part[ends[flips, 0]]), np.append(cover[:count] > cover[count:], False)
    kept = np.where(ends[:, 0] >= 0, inside[ends[:, 0]], flips)
    side = np.where(flips ^ added[ends[:, 0]], count, count + 1)
    moved = np.column_stack([np.where(ends[:, 0] >= 0, ends[:, 0], count + 1), np.where(is_inner, ends[:, 1], side)])
    weights = np.log((1 - chances[kept]) / chances[kept])
    return TwoSided(observable, inside[:-1], (added & inside)[:-1], np.sort(moved[kept], axis=1), weights)


def with_ways_out(graph: TwoSided) -> tuple[Ints, Floats]:
    """Its ends and weights, and after them a heavy edge to the far side for each part that has no way there."""
    count, part = len(graph.inside), components(graph.ends, len(graph.inside) + 2)
    nodes = np.append(np.flatnonzero(graph.inside), count)
    apart = nodes[np.unique(part[nodes], return_index=True)[1]]
    apart = apart[part[apart] != part[count + 1]]
    ends = np.vstack([graph.ends, np.column_stack([apart, np.full(len(apart), count + 1)])])
    return ends, np.append(graph.weights, np.full(len(apart), _NO_WAY))


def two_sided_graphs(model: stim.DetectorErrorModel, request: Request) -> Iterator[TwoSided]:
    """Edges on post-selected detectors are left out if they close a loop, as they can in a colour code's part."""
    edges, count = edge_chances(model), model.num_detectors
    counted = request.setting("observables") or range(request.observables)
    for observable in sorted({*counted, *request.setting("postselect_observables")}):
        kept = ((edge, chance) for edge, chance in edges.items() if not request.postselected[[*edge[0]]].any())
        if not (graph := two_sided(observable, count, edges) or two_sided(observable, count, dict(kept))):
            raise InputError(
                f"min_gap: in {request.name} a closed loop of edges flips L{observable}, as on a torus, and matching "
                "cannot find the best explanation on each side of such a loop; remove min_gap"
            )
        yield graph


class Gaps:
    """It predicts the observables of `graphs`, and the gap is the least of theirs."""

    def __init__(self, graphs: list[TwoSided], observables: int) -> None:
        self._graphs, self._observables = graphs, observables
        self._sides = [Sides(graph.inside, *with_ways_out(graph)) for graph in graphs]

    def __call__(self, syndromes: Bytes) -> tuple[Bools, Floats]:
        """The predictions, (shots, observables), and the gaps in dB. Detectors past the syndromes' end are quiet."""
        count = len(self._graphs[0].inside)
        padded = np.zeros((len(syndromes), count // 8 + 1), np.uint8)
        padded[:, : syndromes.shape[1]] = syndromes
        predictions, gaps = np.zeros((len(padded), self._observables), bool), np.full(len(padded), np.inf)
        for graph, sides in zip(self._graphs, self._sides, strict=True):
            heavier = sides(padded)
            predictions[:, graph.observable] = (heavier < 0) ^ added_parity(graph, padded)
            gaps = np.minimum(gaps, DECIBELS * np.abs(heavier))
        return predictions, gaps


def added_parity(graph: TwoSided, padded: Bytes) -> Bools:
    """For bit-packed syndromes with room for one more detector."""
    added = np.packbits(np.append(graph.added, False), bitorder="little")
    return np.asarray(np.bitwise_count(np.bitwise_xor.reduce(padded & added, axis=1)) % 2 == 1)


class GapDecoder(MatchingDecoder):
    def __init__(self, model: stim.DetectorErrorModel, graphs: list[TwoSided], min_gap: float) -> None:
        super().__init__(model)
        self.graphs, self.min_gap, self.matches_exactly = graphs, min_gap, False
        self.with_gaps = Gaps(graphs, model.num_observables)

    def decode_batch(self, syndromes: Bytes) -> Bytes:
        return marked_below_cutoff(self, syndromes)

    def relevant_detectors(self, observables: Bools) -> Bools:
        return np.asarray(np.any([graph.inside for graph in self.graphs], axis=0))


def matching_with_gap(request: Request) -> Decoder:
    """Plain matching, which discards by its gap if `min_gap` is given."""
    plain = plain_matching(request)
    if not isinstance(plain, MatchingDecoder) or (min_gap := request.setting("min_gap")) is None:
        return plain
    return GapDecoder(plain.model, list(two_sided_graphs(plain.model, request)), min_gap)
