"""The decoder of end-to-end magic state cultivation, after Gidney, Shutty and Jones.

It discards a shot if a detector of the cultivation fires, or one of two colours in the colour code's corner of the
large code. What is left of that corner can be matched, with a virtual node for each pair of detectors of two colours.
docs/cultivation.md gives the rules.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import stim

from qecsplit.arrays import Bools, Bytes, Floats, Ints
from qecsplit.decoders.confidence import marked_below_cutoff
from qecsplit.decoders.gap import Gaps, two_sided
from qecsplit.decoders.models import Part
from qecsplit.decoders.protocol import Traits
from qecsplit.decoders.request import Request
from qecsplit.decoders.splitting import errors_of
from qecsplit.errors import InputError

_HIDDEN, _X_RED, _Z_GREEN = -9, 0, 4
_BASIS, _COLOUR = "XXXZZZXZ", "rgbrgb--"
_DETECTORS_IN_UNIT_COST = 500
_Error = tuple[float, list[Part]]


def _labels(model: stim.DetectorErrorModel, name: str) -> Ints:
    places = model.get_detector_coordinates()
    labels = np.array([places[at][4] if len(places[at]) > 4 else _HIDDEN for at in range(model.num_detectors)])
    unknown = np.flatnonzero(~np.isin(labels, [_HIDDEN, *range(len(_BASIS))]))
    if len(unknown) or (labels == _HIDDEN).all():
        seen = f"that of D{unknown[0]} is {labels[unknown[0]]:g}" if len(unknown) else "none has one"
        raise InputError(
            "desaturation needs a fifth coordinate on the detectors that it matches: 0, 1 or 2 for a red, green or "
            f"blue X detector, 3, 4 or 5 for a Z one, 6 for plain X and 7 for plain Z. In {name}, {seen}; add them, "
            "or choose another --decoder"
        )
    if model.num_observables != 1:
        raise InputError(f"desaturation decodes one observable, and {name} has {model.num_observables}; keep one")
    return labels.astype(int)


def _whole(parts: list[Part]) -> Part:
    detectors: set[int] = set()
    for fired, _ in parts:
        detectors ^= set(fired)
    return tuple(sorted(detectors)), (0,) * (sum(len(flips) for _, flips in parts) % 2)


class _Rules:
    """From errors to edges."""

    def __init__(self, errors: list[tuple[float, Part]], labels: Ints) -> None:
        self._errors, self._known = errors, {part for _, part in errors}
        self._basis = ["-" if label == _HIDDEN else _BASIS[label] for label in labels]
        self._colour = ["-" if label == _HIDDEN else _COLOUR[label] for label in labels]
        self.hidden = labels == _HIDDEN
        for _, (fired, flips) in errors:
            if flips and len(fired) == 2 and self._bases(fired) in ("XX", "ZZ"):
                self.hidden[[*fired]] = True
        pairs = {
            pair for _, (fired, _) in errors if self._is_coloured(fired) for pair in itertools.combinations(fired, 2)
        }
        self._node = {pair: len(labels) + at for at, pair in enumerate(sorted(pairs))}
        self.nodes = len(labels) + len(pairs)

    def _bases(self, fired: tuple[int, ...]) -> str:
        return "".join(sorted(self._basis[at] for at in fired))

    def _is_coloured(self, fired: tuple[int, ...]) -> bool:
        """Two or three detectors of one basis, each of its own colour."""
        colours = {self._colour[at] for at in fired} - {"-"}
        return len(fired) == len(colours) > 1 and len(set(self._bases(fired))) == 1

    def _split(self, error: Part) -> list[Part] | None:
        (fired, flips), bases = error, self._bases(error[0])
        if not (0 < bases.count("X") <= 2 and 0 < bases.count("Z") <= 2):
            return None
        xs, zs = (tuple(at for at in fired if self._basis[at] == basis) for basis in "XZ")
        for own in ((), (0,)):
            if set(parts := [(xs, own), (zs, flips if not own else (0,) * (not flips))]) <= self._known:
                return parts
        return None

    def edges(self) -> Iterator[_Error]:
        for chance, (fired, flips) in self._errors:
            if self._is_coloured(fired) and len(fired) == 2:
                yield from ((chance, [edge]) for edge in [(fired, flips), ((self._node[fired],), flips)])
            elif self._is_coloured(fired):
                for one in fired:
                    others = tuple(at for at in fired if at != one)
                    yield chance, [((one, self._node[others[0], others[1]]), flips)]
            elif self._bases(fired) in ("", "X", "XX", "Z", "ZZ"):
                yield chance, [(fired, flips)]
            elif parts := self._split((fired, flips)):
                yield chance, parts


def _ways_out(errors: list[_Error], nodes: int) -> tuple[Floats, Bools]:
    """For each node, the weight of the shortest path to the boundary over whole errors, and whether that flips."""
    lightest: dict[tuple[int, int], float] = {}
    for chance, ((fired, flips), *others) in errors:
        if fired and not others:
            one, other = (*fired, nodes)[:2]
            # A second copy of the graph holds the paths that have flipped the observable.
            for side in (0, 1):
                ends = one + side * (nodes + 1), other + (side ^ len(flips)) * (nodes + 1)
                lightest[ends] = min(lightest.get(ends, math.inf), max(math.log((1 - chance) / chance), 1e-9))
    ends_by_edge = np.array([*lightest], np.int32).reshape(-1, 2).T
    graph = scipy.sparse.csr_array(([*lightest.values()], ends_by_edge), shape=(2 * nodes + 2,) * 2)
    even, odd = scipy.sparse.csgraph.dijkstra(graph, directed=False, indices=nodes).reshape(2, -1)
    return np.minimum(even, odd), odd < even


def desaturated(model: stim.DetectorErrorModel, name: str) -> tuple[dict[Part, float], int, Bools]:
    """The chance of each edge, the number of nodes, and the detectors that discard a shot."""
    labels = _labels(model, name)
    rules = _Rules([(chance, _whole(parts)) for chance, parts in errors_of(model)], labels)
    errors, hidden = list(rules.edges()), {*np.flatnonzero(rules.hidden).tolist()}
    weights, flips = _ways_out(errors, rules.nodes)
    stranded = hidden - {parts[0][0][0] for _, parts in errors if len(parts) == len(parts[0][0]) == 1}
    errors = [error for error in errors if sum(at in hidden for fired, _ in error[1] for at in fired) < 2]
    errors += [
        (1 / (1 + math.exp(weights[at])), [((at,), (0,) * int(flips[at]))])
        for at in sorted(stranded)
        if weights[at] < -math.log(np.finfo(float).tiny)
    ]
    edges: dict[Part, float] = {}
    for chance, parts in errors:
        for part in parts:
            edges[part] = edges.get(part, 0) * (1 - 2 * chance) + chance
    return edges, rules.nodes, rules.hidden | np.isin(labels, [_X_RED, _Z_GREEN])


class Desaturation:
    def __init__(self, request: Request) -> None:
        edges, nodes, self.postselected_detectors = desaturated(request.model(whole=True), request.name)
        if not (graph := two_sided(0, nodes, edges)):
            raise InputError(
                f"desaturation: in {request.name} a closed loop of edges flips the observable, so it has no gap; "
                "the observable must run along a boundary of the large code"
            )
        self._gaps, self.min_gap = Gaps([graph], 1), float(request.setting("min_gap") or 0)
        self.traits = Traits(is_random=False, cost=nodes / _DETECTORS_IN_UNIT_COST)

    def with_gaps(self, syndromes: Bytes) -> tuple[Bools, Floats]:
        return self._gaps(syndromes)

    def decode_batch(self, syndromes: Bytes) -> Bytes:
        return marked_below_cutoff(self, syndromes)
