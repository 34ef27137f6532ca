"""PyMatching."""

import numpy as np
import pymatching
import scipy.sparse.csgraph
import stim

from qecsplit.arrays import Bools, Bytes, Floats, Ints
from qecsplit.decoders.checks import ZeroDecoder
from qecsplit.decoders.models import graph_parts
from qecsplit.decoders.protocol import Decoder, MatchingGraph, Traits
from qecsplit.decoders.request import Request
from qecsplit.decoders.splitting import split_where_kept
from qecsplit.errors import InputError
from qecsplit.faults.graphs import adjacency, components
from qecsplit.faults.statements import collector_paused

_LONGEST_REACH = 48  # times the heaviest edge


def widest_reach(ends: Ints, weights: Floats, nodes: int) -> tuple[int, float]:
    """The node furthest from the boundary, which is -1 in `ends`, and its distance."""
    links = adjacency(ends % (nodes + 1), nodes + 1, np.abs(weights) + 1e-9)
    distance = np.nan_to_num(scipy.sparse.csgraph.dijkstra(links, directed=False, indices=nodes), posinf=0)
    return int(np.argmax(distance)), float(distance.max())


def keep_clock_short(matching: pymatching.Matching, ends: Ints, weights: Floats) -> None:
    """PyMatching counts time in 32 bits, 2^25 to its heaviest edge, and hangs on a match of 64 such edges.

    A heavier edge, which no least-weight matching takes, makes its units coarser.
    """
    node, reach = widest_reach(ends, weights, matching.num_nodes)
    if reach > _LONGEST_REACH * np.abs(weights).max(initial=0):
        matching.add_boundary_edge(node, weight=1.01 * reach, merge_strategy="replace")


class MatchingDecoder:
    """Minimum-weight perfect matching, built as sinter builds it."""

    traits = Traits(is_random=False)

    def __init__(self, model: stim.DetectorErrorModel, *, correlated: bool = False) -> None:
        self.model = model
        self._detectors = count = model.num_detectors  # Stim reads the whole model each time that it is asked
        self._correlated = correlated
        self.matches_exactly = not correlated
        self._matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)
        self._graph: MatchingGraph | None = None
        edges = np.array([(*ends, -1)[:2] for ends, _ in graph_parts(model) if 0 < len(ends) <= 2], int).reshape(-1, 2)
        edges = np.column_stack(np.divmod(np.unique(edges % (count + 1) @ [count + 1, 1]), count + 1))
        if widest_reach(edges, np.ones(len(edges)), count)[1] > _LONGEST_REACH:
            self._graph = self.matching_graph()
            keep_clock_short(self._matching, self._graph.ends, self._graph.weights)

    def decode_batch(self, syndromes: Bytes) -> Bytes:
        predictions: Bytes = self._matching.decode_batch(
            syndromes, bit_packed_shots=True, bit_packed_predictions=True, enable_correlations=self._correlated
        )
        return predictions

    def correction(self, detectors: Ints) -> list[tuple[int, int]]:
        syndrome = np.zeros(self._detectors, np.uint8)
        syndrome[detectors] = 1
        edges = self._matching.decode_to_edges_array(syndrome, enable_correlations=self._correlated)
        return [(int(max(edge)), -1) if min(edge) < 0 else (int(min(edge)), int(max(edge))) for edge in edges]

    @collector_paused()
    def matching_graph(self) -> MatchingGraph:
        if self._graph:
            return self._graph
        edges = self._matching.edges()
        flips = np.zeros((len(edges), self.model.num_observables), bool)
        for row, (_, _, edge) in zip(flips, edges, strict=True):
            if edge["fault_ids"]:
                row[list(edge["fault_ids"])] = True
        ends = np.array([(one, -1 if other is None else other) for one, other, _ in edges], np.int64).reshape(-1, 2)
        return MatchingGraph(ends, np.array([edge["weight"] for _, _, edge in edges]), flips)

    def matched_pairs(self, syndrome: Bytes) -> Ints:
        fired = np.unpackbits(syndrome, count=self._detectors, bitorder="little")
        pairs: Ints = self._matching.decode_to_matched_dets_array(fired.view(bool))
        return pairs

    def relevant_detectors(self, observables: Bools) -> Bools:
        """Each connected part of the graph is matched on its own, so a part with no observable cannot matter."""
        count = self._detectors
        if self._correlated or not count:
            return np.ones(count, bool)
        parts = graph_parts(self.model)
        edges = np.array([detectors for detectors, _ in parts if len(detectors) == 2], int).reshape(-1, 2)
        component = components(edges, count)
        touching = [fired[0] for fired, flipped in parts if fired and any(observables[one] for one in flipped)]
        return np.isin(component, component[touching])


def require_graphlike(model: stim.DetectorErrorModel, postselected: Bools, name: str) -> None:
    """PyMatching drops hyperedges without a word. That is harmless only if they discard the shot anyway."""
    for detectors, _ in graph_parts(model):
        if len(detectors) > 2 and not postselected[list(detectors)].any():
            listed = " ".join(f"D{detector}" for detector in detectors[:6])
            raise InputError(
                f"{name} is not graphlike: one error flips {listed}, which matching would ignore; "
                "choose another --decoder (relay-bp, bposd, tesseract, chromobius or table)"
            )


def _matching(request: Request, *, correlated: bool) -> Decoder:
    # Only an error that is likelier than not can make matching predict a flip when nothing fires.
    if request.postselected.all() and request.faults()[1].max(initial=0) <= 0.5:
        return ZeroDecoder(request.observables)
    model = split_where_kept(request)
    require_graphlike(model, request.postselected, request.name)
    return MatchingDecoder(model, correlated=correlated)


def plain_matching(request: Request) -> Decoder:
    return _matching(request, correlated=False)


def correlated_matching(request: Request) -> Decoder:
    return _matching(request, correlated=True)
