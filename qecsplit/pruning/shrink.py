"""Drop faults from failing patterns for as long as they still fail. Each step decodes one batch."""

import numpy as np

from qecsplit.arrays import Bools, Hashes
from qecsplit.sampling.failure import FailureTest
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.streams import branch


def _kept(faults: np.ndarray, keep: Bools) -> Patterns:
    return Patterns.from_flat(faults[keep], keep.sum(axis=1))


def remove_one_at_a_time(test: FailureTest, patterns: Patterns, streams: Hashes) -> Patterns:
    """Cores from which no single fault can be dropped. Each pattern's stream fixes the order of its tries."""
    unsettled = np.ones(patterns.size, bool)
    while unsettled.any():
        keep = patterns.present()
        keys = branch(streams[:, None], np.where(keep, patterns.faults, 0))
        order = np.lexsort((keys, ~keep), axis=1)
        for turn in range(int(patterns.weight[unsettled].max())):
            rows = np.flatnonzero(unsettled & (patterns.weight > turn))
            keep[rows, order[rows, turn]] = False
            needed = rows[~test.fails(_kept(patterns.faults[rows], keep[rows]))]
            keep[needed, order[needed, turn]] = True
        # A fault that was needed may be so no longer, once another has gone.
        unsettled = keep.sum(axis=1) < patterns.weight
        patterns = _kept(patterns.faults, keep)
    return patterns
