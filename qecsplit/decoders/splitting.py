"""Errors as edges of a matching graph, also where post-selected detectors keep Stim from decomposing them."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import stim

from qecsplit.decoders.models import Part
from qecsplit.decoders.request import Request
from qecsplit.faults.table import FaultTable

_ERROR = re.compile(r"^error(?:\[[^\]]*\])?\(([^)]*)\)(.*)$", re.MULTILINE)
_MOST_DETECTORS = 8
_Edges = dict[tuple[int, ...], dict[tuple[int, ...], float]]
"""By detectors and then by observables: the probability."""


def _part(piece: str) -> Part:
    words = piece.split()
    detectors, observables = (tuple(sorted(int(word[1:]) for word in words if word[0] == kind)) for kind in "DL")
    return detectors, observables


def error_line(chance: float, parts: Iterable[Part]) -> str:
    words = ([*(f"D{at}" for at in ends), *(f"L{at}" for at in flips)] for ends, flips in parts)
    return f"error({chance!r}) " + " ^ ".join(map(" ".join, words))


def errors_of(model: stim.DetectorErrorModel) -> Iterator[tuple[float, list[Part]]]:
    for chance, targets in _ERROR.findall(str(model.flattened())):
        if float(chance):
            yield float(chance), [_part(piece) for piece in targets.split("^")]


def edge_chances(model: stim.DetectorErrorModel) -> dict[Part, float]:
    """For each part of at most two detectors, the chance that an odd number of its errors happen."""
    chances: dict[Part, float] = defaultdict(float)
    for chance, parts in errors_of(model):
        for part in parts:
            if len(part[0]) <= 2:
                chances[part] += chance * (1 - 2 * chances[part])
    return dict(chances)


def _ways(detectors: tuple[int, ...], edges: _Edges) -> Iterator[list[Part]]:
    """Every way to share the detectors out among known edges."""
    if not detectors:
        yield []
    for others in [(), *zip(detectors[1:])] if detectors else []:
        ends, rest = (detectors[0], *others), tuple(one for one in detectors[1:] if one not in others)
        for observables, parts in itertools.product(edges.get(ends, ()), _ways(rest, edges) if ends in edges else ()):
            yield [(ends, observables), *parts]


def _likeliest(error: Part, edges: _Edges) -> list[Part] | None:
    def fits(parts: list[Part]) -> bool:
        flipped = [*error[1], *(index for _, observables in parts for index in observables)]
        return all(flipped.count(index) % 2 == 0 for index in flipped)

    ways = filter(fits, _ways(error[0], edges)) if len(error[0]) <= _MOST_DETECTORS else iter(())
    return max(ways, key=lambda parts: math.prod(edges[ends][flips] for ends, flips in parts), default=None)


def _true_pairs(table: FaultTable) -> set[tuple[int, ...]]:
    """The pairs of detectors that some fault fires, unless other outcomes at its location fire each of them alone.

    That is Stim's rule. It keeps a Y error at a boundary from joining the graphs of the two bases.
    """
    fired = table.effects[:, : table.detectors].sorted_indices()
    size, first = np.diff(fired.indptr)[table.effect], fired.indptr[table.effect]
    place = table.location.astype(np.int64) * table.detectors
    pairs = fired.indices[first[size == 2, None] + np.arange(2)]
    is_two = np.isin(place[size == 2, None] + pairs, place[size == 1] + fired.indices[first[size == 1]]).all(axis=1)
    return {*map(tuple, pairs[~is_two].tolist())}


def split_where_kept(request: Request) -> stim.DetectorErrorModel:
    """The model, with the errors that fire no post-selected detector decomposed, if Stim has left hyperedges there.

    Stim gives up on a whole circuit if one error is too large, although the others are all that a kept shot can have
    alone. An error that cannot be split stays as it is.
    """
    model, postselected = request.model(graphlike=True), request.postselected
    if not postselected.any() or "^" in str(model):
        return model
    errors = [(chance, error) for chance, (error,) in errors_of(model)]
    if all(len(detectors) <= 2 or postselected[[*detectors]].any() for _, (detectors, _) in errors):
        return model
    pairs, edges = _true_pairs(request.faults()[0]), _Edges()
    for (detectors, observables), chance in edge_chances(model).items():
        if (len(detectors) == 1 or detectors in pairs) and not postselected[[*detectors]].any():
            edges.setdefault(detectors, {})[observables] = chance
    lines = [f"detector D{model.num_detectors - 1}", f"logical_observable L{model.num_observables - 1}"]
    for chance, error in errors:
        is_edge = not error[0] or error[1] in edges.get(error[0], ())
        parts = None if is_edge else _likeliest(error, edges)
        lines.append(error_line(chance, parts or [error]))
    return stim.DetectorErrorModel("\n".join(lines))
