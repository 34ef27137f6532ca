"""Plain Monte Carlo. Each shot has a stream of its own, so a failing one can be drawn again from its number."""

from collections.abc import Callable

import numpy as np

from qecsplit.arrays import Array, Hashes, Ints
from qecsplit.sampling.patterns import room_for
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch

ENTRIES_IN_BATCH = 1 << 19
_DRAWS_PER_DECODE = 50


def shot_verdicts(space: Space, scale: float, parents: Hashes, shots: Ints, poll: Callable[[], None]) -> Array:
    """By parent stream and shot: CORRECTED, FAILED or DISCARDED. `poll` is called between batches."""
    streams = branch(parents[:, None], shots).ravel()
    size = max(ENTRIES_IN_BATCH // room_for(space.noise(scale).hazard.total), 64)
    verdicts = np.empty(len(streams), np.int8)
    for first in range(0, len(streams), size):
        poll()
        verdicts[first : first + size] = space.test.verdicts(space.draw(scale, streams[first : first + size]))
    return verdicts.reshape(len(parents), len(shots))


def shot_cost(space: Space, scale: float, kept: float) -> float:
    """Roughly, in decodes. Shots with no fault need none, nor do those that a detector discards."""
    faults = space.noise(scale).hazard.total
    test = space.test
    decoded = 0 if test.postselected.all() else -np.expm1(-faults) * (1 if test.decoder_discards else kept)
    return float(decoded + (1 + faults) / _DRAWS_PER_DECODE)
