"""Rare edges whose crossings take nearly all the draws, and so hide the others.

A tilt weighs an edge by the root of its probability. So it overrates a crossing through a rare edge, by up to one over
that root, and a short way through very rare edges can outweigh the ways that set the rate.
"""

import numpy as np

from qecsplit.arrays import Bools, Floats
from qecsplit.crossings.support import Tilt, slopes
from qecsplit.crossings.trellis import Trellis

_FAR = 10  # times less: of a rare edge's probability, and of what is hidden


def without(tilt: Tilt, edges: Bools) -> Tilt:
    return tilt._replace(gap=tilt.gap * ~edges, lift=tilt.lift * ~edges[tilt.edge])


def shadowing_edges(trellis: Trellis, tilt: Tilt, effect_chance: Floats) -> list[Bools]:
    """Growing sets of rare edges. Each leaves crossings that are hidden while it is there, and that could matter."""
    gap = tilt.gap[:-1]
    if not gap.any():
        return []
    is_rare = np.append((gap > 0) & (_FAR * gap**2 < np.average(gap**2, weights=(gap / gap.max()) ** 2)), False)
    decade = np.unique(np.floor(2 * np.log10(np.where(is_rare, tilt.gap, 1))), return_inverse=True)[1]
    factors, left_out, found = tilt.factors(effect_chance), np.zeros(len(tilt.gap), bool), []
    last, slope = slopes(trellis, factors)
    first = last
    while (use := np.bincount(decade, slope * factors * (is_rare & ~left_out))).sum() > 1 / 2:
        left_out = left_out | (is_rare & (decade == use.argmax()))
        total, slope = slopes(trellis, factors * ~left_out)
        if not total > first * tilt.gap[left_out].min() / _FAR**3:
            break
        if total < last / _FAR:
            found.append(left_out)
            last = total
    return found
