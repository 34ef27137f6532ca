"""Moves with a second Metropolis test, which keeps walkers to a kind of pattern or tilts their distribution."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qecsplit.arrays import Array, Bools, Hashes
from qecsplit.sampling.metropolis import Walk, Walks
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.streams import branch, uniforms


@dataclass(frozen=True)
class Confined:
    """A step that would change a pattern's value is rejected, which keeps it reversible."""

    value_of: Callable[[Patterns], Array]
    moves: Walks

    def _passes(self, before: Array, after: Array, streams: Hashes) -> Bools:
        return np.asarray(after == before)

    def walk(self, patterns: Patterns, streams: Hashes, steps: int) -> Walk:
        values, counters = self.value_of(patterns), []
        for step in range(steps):
            walk = self.moves.walk(patterns, branch(streams, step), 1)
            passes = self._passes(values, new := self.value_of(walk.patterns), branch(streams, step, 1))
            patterns = Patterns.joined([patterns, walk.patterns]).take(np.arange(len(new)) + len(new) * passes)
            values = np.where(passes, new, values)
            counters.append(walk.counters)
        return Walk(patterns, np.sum(counters, axis=0), np.zeros((len(values), 0, 0)))


class Tilted(Confined):
    """The value is ln of a factor on a pattern's probability."""

    def _passes(self, before: Array, after: Array, streams: Hashes) -> Bools:
        return np.asarray(np.log1p(-uniforms(streams)) <= after - before)
