"""Sums over all crossings: for the noise as a whole, and for one pattern.

Each edge e has a weight a(e) as a gap, and lifts l(e, f) for the effects f that it may force. With p(f) f's chance,

    Z    = sum over crossings of the product of  a(e) + sum over all f of l(e, f) p(f),
    S(E) = sum over crossings of the product of  a(e) + sum over f in the pattern E of l(e, f).

No crossing may offer one effect twice. On a ring, S takes a pass over the trellis for each root. So it is summed only
over the few roots that a pattern's faults lead from and to, and a draw that has another root is void.
"""

import itertools
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Ints
from qecsplit.crossings.lanes import LANES, clear_row
from qecsplit.crossings.trellis import Trellis, find_slopes, sum_back, sum_forth
from qecsplit.jit import kernel
from qecsplit.sampling.patterns import Patterns

_ROOTS = 2  # of a ring, for one pattern
_PATTERNS_AT_ONCE = 16 * LANES


class Tilt(NamedTuple):
    """An entry is an effect that an edge may force. Entries are in the order of their effects."""

    gap: Floats
    """(edges + 1,), ending in a 1 for the arcs that take no edge."""
    first_entry: Ints
    """(effects + 1,)."""
    effect: Ints
    edge: Ints
    lift: Floats
    """(entries,)."""

    def factors(self, effect_chance: Floats) -> Floats:
        """Each edge's factor in Z."""
        return self.gap + np.bincount(self.edge, self.lift * effect_chance[self.effect], len(self.gap))


class _Sums(NamedTuple):
    trellis: Trellis
    tilt: Tilt
    effect_of_fault: Ints


@kernel
def _set_lifts(sums: _Sums, patterns: Patterns, first: int, clear: bool) -> None:
    """Give each lane the lifts of a pattern, from the `first` on; or take them away again."""
    tilt, (row_of_edge, rows), used = sums.tilt, sums.trellis.lifts, 0
    for index in range(first, min(first + LANES, len(patterns.weight))):
        for at in range(patterns.weight[index]):
            effect = sums.effect_of_fault[patterns.faults[index, at]]
            for entry in range(tilt.first_entry[effect], tilt.first_entry[effect + 1]):
                edge = tilt.edge[entry]
                if clear:
                    row_of_edge[edge] = 0
                    continue
                if not row_of_edge[edge]:
                    row_of_edge[edge] = used = used + 1
                    clear_row(rows, used)
                rows[np.int64(row_of_edge[edge]) * LANES + index - first] += tilt.lift[entry]


@kernel
def _sum_closed(sums: _Sums, patterns: Patterns, roots: Ints, out: Floats) -> None:
    """`roots` and `out` are (patterns, graphs). A root of -1 is none."""
    trellis, rows = sums.trellis, sums.trellis.rows
    for first in range(0, len(out), LANES):
        for root in range(trellis.first_root[-1]):
            clear_row(rows, trellis.sink + root)
        for lane in range(min(LANES, len(out) - first)):
            for root in roots[first + lane]:
                if root >= 0:
                    rows[(trellis.sink + root) * LANES + lane] = 1
        _set_lifts(sums, patterns, first, False)
        sum_back(trellis, sums.tilt.gap)
        _set_lifts(sums, patterns, first, True)
        for lane in range(min(LANES, len(out) - first)):
            for graph, root in enumerate(roots[first + lane]):
                out[first + lane, graph] = rows[root * LANES + lane] if root >= 0 else 0


@kernel
def _rank_roots(sums: _Sums, patterns: Patterns, out: Floats) -> None:
    """out[pattern, root] = the geometric mean of two sums: over the crossings that begin there, and that end there."""
    trellis, rows, roots = sums.trellis, sums.trellis.rows, out.shape[1]
    for first in range(0, len(out), LANES):
        _set_lifts(sums, patterns, first, False)
        for place in range(roots * LANES):
            rows[trellis.sink * LANES + place] = 1
        sum_back(trellis, sums.tilt.gap)
        for lane in range(min(LANES, len(out) - first)):
            for root in range(roots):
                out[first + lane, root] = np.sqrt(rows[root * LANES + lane])
        for place in range(roots * LANES):
            rows[place] = 1
        sum_forth(trellis, sums.tilt.gap)
        for lane in range(min(LANES, len(out) - first)):
            for root in range(roots):
                out[first + lane, root] *= np.sqrt(rows[(trellis.sink + root) * LANES + lane])
        _set_lifts(sums, patterns, first, True)


class Support:
    """S, over closed crossings. `closes` marks the roots that have any."""

    def __init__(self, trellis: Trellis, tilt: Tilt, effect_of_fault: Ints, closes: Bools) -> None:
        self._sums, self._closes = _Sums(trellis, tilt, effect_of_fault), closes

    def roots_of(self, patterns: Patterns) -> Ints:
        """(patterns, roots, graphs): those that count, padded with -1."""
        first_root = self._sums.trellis.first_root
        if not self._sums.trellis.has_rings:
            return np.tile(first_root[:-1], (patterns.size, 1, 1))
        roots = np.full((patterns.size, _ROOTS, len(first_root) - 1), -1)
        for first in range(0, patterns.size, _PATTERNS_AT_ONCE):
            some = patterns.take(rows := slice(first, first + _PATTERNS_AT_ONCE))
            _rank_roots(self._sums, some, ranks := np.empty((some.size, first_root[-1])))
            ranks[:, ~self._closes] = -1
            for graph, (low, high) in enumerate(itertools.pairwise(first_root)):
                for place in range(min(_ROOTS, high - low)):
                    roots[rows, place, graph] = best = low + ranks[:, low:high].argmax(axis=1)
                    ranks[np.arange(some.size), best] = -2
        return roots

    def sums(self, patterns: Patterns) -> Floats:
        """(patterns, graphs)."""
        roots = self.roots_of(patterns)
        copies, out = patterns.take(np.arange(patterns.size).repeat(roots.shape[1])), np.empty(roots.shape)
        _sum_closed(self._sums, copies, roots.reshape(-1, roots.shape[2]), out.reshape(-1, roots.shape[2]))
        return np.asarray(out.sum(axis=1))


def mean_use(trellis: Trellis, tilt: Tilt, effects: Patterns) -> Floats:
    """For each gap, and then each entry: the chance that the crossing behind one of these sets of effects used it."""
    of_gap, of_entry = np.zeros(len(tilt.gap)), np.zeros(len(tilt.lift))
    _, distinct, copies = np.unique(effects.names(), return_index=True, return_counts=True)
    for row, count in zip(map(effects.row, distinct), copies, strict=True):
        entries = np.concatenate([row[:0], *map(np.arange, tilt.first_entry[row], tilt.first_entry[row + 1])])
        np.add.at(factors := tilt.gap.copy(), tilt.edge[entries], tilt.lift[entries])
        of_gap += (slope := count * slopes(trellis, factors)[1])
        np.add.at(of_entry, entries, slope[tilt.edge[entries]])
    return np.append((of_gap * tilt.gap)[:-1], of_entry * tilt.lift) / effects.size


def slopes(trellis: Trellis, factor: Floats) -> tuple[float, Floats]:
    """The sum over all crossings, closed or not, and the derivative of its log by each factor."""
    slope = np.empty(len(factor))
    return find_slopes(trellis, factor, trellis.sums(), trellis.sums(), slope), slope
