"""About half of a crossing, as a family: a code's ordinary failures, for estimators that do not start from them."""

import functools
import math

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes
from qecsplit.crossings.graph import crossing_graphs
from qecsplit.crossings.tilts import Tilts
from qecsplit.proposals.crossings import CrossingDraws
from qecsplit.proposals.mixture import Mixture, patterns_for
from qecsplit.proposals.protocol import Draws, Family
from qecsplit.sampling.counts import ROUGH_COUNT
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import fan_out, root


@functools.lru_cache(maxsize=1)
def _tilts_of(space: Space) -> Tilts | None:
    return Tilts(space, graphs) if (graphs := crossing_graphs(space)) else None


class Halves(Family):
    """It is empty without a matching graph.

    Just half of a crossing, by weight, counts as several ways, since a decoder may fail on somewhat less.
    """

    def __init__(self, space: Space, scale: float) -> None:
        self.space, self.scale, self.size, self.log_bound = space, scale, 1, -math.inf
        if tilts := _tilts_of(space):
            self._crossings = CrossingDraws(space, scale, tilts.trellis, tilts.at(scale, tilts.untrained))
            self.log_bound = self._crossings.log_total + math.log(ROUGH_COUNT)

    def draw(self, streams: Hashes) -> Draws:
        return self._crossings.draw(streams)

    def owns(self, streams: Hashes, patterns: Patterns) -> Bools:
        return self._crossings.owns(streams, patterns)

    def log_density(self, patterns: Patterns) -> Floats:
        return self._crossings.log_density(patterns)

    def claims(self, patterns: Patterns) -> Bools:
        return self.log_density(patterns) + self.log_bound >= 0

    def sets(self, streams: Hashes) -> tuple[Patterns, Bools]:
        return (sets := self.draw(streams).sets.sorted()), sets.weight > 0

    def ways(self, sets: Patterns) -> Floats:
        """Any fault with an effect will do."""
        patterns = patterns_for(self.space, self.scale, sets, root(0))
        return np.exp(np.minimum(self.log_density(patterns) + self.log_bound, 700))

    def claims_cores(self, cores: Patterns) -> Bools:
        return self.ways(cores) >= 1


def failing_halves(space: Space, shots: int, stream: Hashes) -> Patterns:
    """The failures among so many shots at the target."""
    if not shots or (halves := Halves(space, space.scaling.target)).log_bound == -math.inf:
        return Patterns.empty(0)
    return Mixture(space, halves.scale, [halves], np.ones(1)).failing_shots(fan_out(stream, shots)).patterns
