"""Sums over all crossings: for the noise as a whole, and for one pattern.

Each edge e has a weight a(e) as a gap, and lifts l(e, f) for the effects f that it may force. With p(f) f's chance,

    Z    = sum over crossings of the product of  a(e) + sum over all f of l(e, f) p(f),
    S(E) = sum over crossings of the product of  a(e) + sum over f in the pattern E of l(e, f).

No crossing may offer one effect twice.
"""

from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats, Ints
from qecsplit.crossings.tracks import TRACKS, add_product, clear_row
from qecsplit.crossings.trellis import Trellis, find_slopes, sum_onward
from qecsplit.jit import inline_kernel, kernel
from qecsplit.sampling.patterns import Patterns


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


class Support(NamedTuple):
    """What it takes to find S. `factor` holds the gaps between calls."""

    trellis: Trellis
    tilt: Tilt
    effect_of_fault: Ints
    factor: Floats
    onward: Floats

    @staticmethod
    def of(trellis: Trellis, tilt: Tilt, effect_of_fault: Ints) -> "Support":
        return Support(trellis, tilt, effect_of_fault, tilt.gap.copy(), trellis.sums())

    def sums(self, patterns: Patterns) -> Floats:
        """S. Where there is one track, the places in a row serve that many patterns at once."""
        out = np.empty(patterns.size)
        if self.trellis.tracks == 1 and patterns.size >= TRACKS:
            _supports_in_rows(self, patterns, self.tilt.gap.repeat(TRACKS), np.empty(len(self.onward) * TRACKS), out)
        else:
            _supports(self, patterns, out)
        return out

    def mean_use(self, patterns: Patterns) -> Floats:
        """For each gap, and then each entry: the chance that the crossing behind one of these patterns used it."""
        use = np.zeros(len(self.tilt.gap) - 1 + len(self.tilt.lift))
        _add_use(self, patterns, np.empty_like(self.onward), np.empty_like(self.tilt.gap), use)
        return use / patterns.size


@inline_kernel
def _set_factors(support: Support, row: Ints, clear: bool) -> None:
    """Turn the factors from the gaps alone into those of S for a pattern, or back."""
    tilt, factor = support.tilt, support.factor
    for fault in row:
        effect = support.effect_of_fault[fault]
        for entry in range(tilt.first_entry[effect], tilt.first_entry[effect + 1]):
            edge = tilt.edge[entry]
            factor[edge] = tilt.gap[edge] if clear else factor[edge] + tilt.lift[entry]


@kernel
def _supports(support: Support, patterns: Patterns, out: Floats) -> None:
    for index in range(len(out)):
        row = patterns.faults[index, : patterns.weight[index]]
        _set_factors(support, row, False)
        out[index] = sum_onward(support.trellis, support.factor, support.onward)
        _set_factors(support, row, True)


@inline_kernel
def _set_rows(support: Support, patterns: Patterns, first: int, factors: Floats, clear: bool) -> None:
    """As `_set_factors`, for a pattern at each place in the rows."""
    tilt = support.tilt
    for index in range(first, min(first + TRACKS, len(patterns.weight))):
        for at in range(patterns.weight[index]):
            effect = support.effect_of_fault[patterns.faults[index, at]]
            for entry in range(tilt.first_entry[effect], tilt.first_entry[effect + 1]):
                place = tilt.edge[entry] * TRACKS + index - first
                factors[place] = tilt.gap[tilt.edge[entry]] if clear else factors[place] + tilt.lift[entry]


@kernel
def _supports_in_rows(support: Support, patterns: Patterns, factors: Floats, onward: Floats, out: Floats) -> None:
    trellis = support.trellis
    for first in range(0, len(out), TRACKS):
        _set_rows(support, patterns, first, factors, False)
        for place in range(TRACKS):
            onward[trellis.sink * TRACKS + place] = 1
        for state in range(trellis.sink - 1, -1, -1):
            clear_row(onward, state)
            for arc in range(trellis.first_arc[state], trellis.first_arc[state + 1]):
                add_product(onward, state, trellis.head[arc], factors, trellis.edge[arc])
        for index in range(first, min(first + TRACKS, len(out))):
            out[index] = onward[index - first]
        _set_rows(support, patterns, first, factors, True)


@kernel
def _add_use(support: Support, patterns: Patterns, before: Floats, slope: Floats, use: Floats) -> None:
    tilt, edges = support.tilt, len(slope) - 1
    for index in range(len(patterns.weight)):
        row = patterns.faults[index, : patterns.weight[index]]
        _set_factors(support, row, False)
        sum_onward(support.trellis, support.factor, support.onward)
        find_slopes(support.trellis, support.factor, support.onward, before, slope)
        _set_factors(support, row, True)
        for edge in range(edges):
            use[edge] += slope[edge] * tilt.gap[edge]
        for fault in row:
            effect = support.effect_of_fault[fault]
            for entry in range(tilt.first_entry[effect], tilt.first_entry[effect + 1]):
                use[edges + entry] += slope[tilt.edge[entry]] * tilt.lift[entry]


def slopes(trellis: Trellis, factor: Floats) -> tuple[float, Floats]:
    """The sum over all crossings, and the derivative of its log by each factor."""
    onward, slope = trellis.sums(), np.empty(len(factor))
    total = sum_onward(trellis, factor, onward)
    find_slopes(trellis, factor, onward, trellis.sums(), slope)
    return total, slope
