"""Moves that keep each walker among the patterns of its own kind."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qecsplit.arrays import Array, Hashes
from qecsplit.sampling.metropolis import Walk, Walks
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.streams import branch


@dataclass(frozen=True)
class Confined:
    """A step that would change the kind is rejected, which keeps it reversible."""

    kind_of: Callable[[Patterns], Array]
    moves: Walks

    def walk(self, patterns: Patterns, streams: Hashes, steps: int) -> Walk:
        home, counters = self.kind_of(patterns), []
        for step in range(steps):
            walk = self.moves.walk(patterns, branch(streams, step), 1)
            stays = self.kind_of(walk.patterns) == home
            patterns = Patterns.joined([patterns, walk.patterns]).take(np.arange(len(home)) + len(home) * stays)
            counters.append(walk.counters)
        return Walk(patterns, np.sum(counters, axis=0), np.zeros((len(home), 0, 0)))
