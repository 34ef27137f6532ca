"""Correlated matching that discards a shot by its gap.

The prediction is that of correlated matching itself. The shot is then matched, with correlations, on each side of each
observable. The gap is how much heavier the other side is than the predicted one, and 0 if it is lighter.
"""

import math

import numpy as np
import pymatching
import stim

from qecsplit.arrays import Bools, Bytes, Floats
from qecsplit.decoders.confidence import marked_below_cutoff
from qecsplit.decoders.gap import DECIBELS, TwoSided, added_parity, two_sided_graphs, with_ways_out
from qecsplit.decoders.matching import MatchingDecoder, correlated_matching, keep_clock_short
from qecsplit.decoders.models import Part
from qecsplit.decoders.protocol import Decoder, Traits
from qecsplit.decoders.request import Request
from qecsplit.decoders.splitting import error_line, errors_of

_NEVER = 1e-300  # the chance of an edge that only keeps a part of the graph from having no way out
_WEIGHING = {"return_weights": True, "bit_packed_shots": True, "enable_correlations": True}


def _matching_of(model: stim.DetectorErrorModel, graph: TwoSided) -> pymatching.Matching:
    """With one side of the boundary as a last detector."""
    count, (ends, weights) = model.num_detectors, with_ways_out(graph)

    def moved(part: Part) -> Part:
        flips = (graph.observable in part[1]) ^ bool(graph.added[[*part[0]]].sum() % 2)
        return (*part[0], *[count] * flips), ()

    lines = [f"detector D{count}", *(error_line(_NEVER, [((node,), ())]) for node in ends[len(graph.ends) :, 0])]
    for chance, parts in errors_of(model):
        if edges := [edge for edge in map(moved, parts) if 0 < len(edge[0]) <= 2]:
            lines.append(error_line(chance, edges))
    text = stim.DetectorErrorModel("\n".join(lines))
    matching = pymatching.Matching.from_detector_error_model(text, enable_correlations=True)
    keep_clock_short(matching, np.where(ends > count, -1, ends), np.minimum(weights, -math.log(_NEVER)))
    return matching


class CorrelatedGap:
    traits = Traits(is_random=False, cost=3.0)

    def __init__(self, decoder: MatchingDecoder, graphs: list[TwoSided], min_gap: float) -> None:
        self._decoder, self._graphs, self.min_gap = decoder, graphs, min_gap
        self._matchings = [_matching_of(decoder.model, graph) for graph in graphs]
        self._detectors, self._observables = decoder.model.num_detectors, decoder.model.num_observables

    def with_gaps(self, syndromes: Bytes) -> tuple[Bools, Floats]:
        gaps = np.full(len(syndromes), np.inf)
        answers = self._decoder.decode_batch(syndromes)
        predictions = np.unpackbits(answers, axis=1, count=self._observables, bitorder="little").view(bool)
        for graph, matching in zip(self._graphs, self._matchings, strict=True):
            shots, weights = np.zeros((len(syndromes), self._detectors // 8 + 1), np.uint8), []
            shots[:, : syndromes.shape[1]] = syndromes
            side = predictions[:, graph.observable] ^ added_parity(graph, shots)
            for change in (side, np.ones_like(side)):
                shots[:, -1] ^= change.astype(np.uint8) << self._detectors % 8
                weights.append(matching.decode_batch(shots, **_WEIGHING)[1])
            gaps = np.minimum(gaps, DECIBELS * np.maximum(weights[1] - weights[0], 0))
        return predictions, gaps

    def decode_batch(self, syndromes: Bytes) -> Bytes:
        return marked_below_cutoff(self, syndromes)


def correlated_with_gap(request: Request) -> Decoder:
    """Correlated matching, which discards by its gap if `min_gap` is given."""
    plain = correlated_matching(request)
    if not isinstance(plain, MatchingDecoder) or (min_gap := request.setting("min_gap")) is None:
        return plain
    return CorrelatedGap(plain, list(two_sided_graphs(plain.model, request)), min_gap)
