"""A ladder that lowers the noise in tubes, from where shots often fail to where it is the same as outside them."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.sampling.confinement import Tilted
from qecsplit.sampling.counts import FEW_FAILURES, ROUGH_COUNT, TRIAL_SHOTS
from qecsplit.sampling.patterns import Patterns, padded, unpadded
from qecsplit.sampling.pilot import STEPS, THINNING_LOSS, settling_moves
from qecsplit.sampling.population import Population, resampled, walked
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch
from qecsplit.sampling.tubes import Tubes

SLOWER = 4
"""Walkers must also spread from tube to tube. So they are so many times as many, and take so many times the steps."""
_COPIES = 5  # so that a little more than one survives a step


@dataclass(frozen=True, eq=False)
class TubeLadder:
    axes: Ints
    """Logical errors, padded with -1."""
    scale: float
    """Of the noise outside a tube."""
    extras: Floats
    """The mean number of extra faults in a tube, on each rung. The last is 0."""
    start_share: float
    """Of the shots on the first that fail."""
    core_size: float

    def start(self, space: Space, walkers: int, streams: Hashes) -> Population:
        return _tubes_of(self, space).failures(self.extras[0], streams, math.ceil(walkers / 2 / self.start_share))

    def stepped(self, space: Space, population: Population, rung: int, walkers: int, streams: Hashes) -> Population:
        """To the next rung."""
        tubes, (extra, fewer) = _tubes_of(self, space), self.extras[rung : rung + 2]
        plain = settling_moves(space, self.scale, self.core_size)
        moves = Tilted(functools.partial(tubes.log_density, extra=extra), plain)
        population = resampled(population, walkers, branch(streams, 0))
        population = walked(population, moves, 1, SLOWER * STEPS, branch(streams, 1))[0]
        return tubes.thinned(population, extra, fewer, _COPIES, branch(streams, 2))

    def failures(self, space: Space, walkers: int, streams: Hashes) -> Population:
        population = self.start(space, walkers, branch(streams, -1))
        for rung in range(len(self.extras) - 1):
            population = self.stepped(space, population, rung, walkers, branch(streams, rung))
        return population

    def claims(self, space: Space, top: float, start_rate: float, patterns: Patterns) -> Bools:
        """The failures that are commoner at its top than at the scale `top`, where shots fail at `start_rate`."""
        log_own = _tubes_of(self, space).log_density(patterns, self.extras[0]) - math.log(self.start_share)
        return log_own > space.log_ratio(patterns, self.scale, top) - math.log(start_rate)


@functools.lru_cache(maxsize=2)
def _tubes_of(ladder: TubeLadder, space: Space) -> Tubes:
    return Tubes(space, ladder.scale, unpadded(ladder.axes))


def tube_ladder(space: Space, scale: float, axes: Patterns, core_size: float, stream: Hashes) -> TubeLadder | None:
    """None if shots never fail often. It starts lower than where they do, since heavier classes crowd in there."""
    tubes, shots, rarer = Tubes(space, scale, axes), 4 * TRIAL_SHOTS, max(ROUGH_COUNT / space.test.cost, 1)

    def failing(extra: float, shots: int, stream: Hashes) -> int:
        return len(tubes.failures(extra, stream, shots).alive)

    extras = enumerate(core_size * np.geomspace(1 / 4, ROUGH_COUNT, 16))
    if not (often := next((one for at, one in extras if failing(one, shots, branch(stream, at)) >= ROUGH_COUNT), 0)):
        return None
    extra, shots, usual = often / rarer ** (1 / core_size), round(shots * rarer), float(tubes.odds.mean())
    span, share = math.log1p(extra / usual), max(failing(extra, shots, branch(stream, -1)), FEW_FAILURES) / shots
    rungs = np.linspace(span, 0, math.ceil(span * core_size / THINNING_LOSS) + 1)
    return TubeLadder(padded(axes, axes.size), scale, usual * np.expm1(rungs), share, core_size)
