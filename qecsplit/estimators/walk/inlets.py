"""A short ladder of its own for a pool, by which its walkers join the main one.

At the top of the main ladder a pool's failures are ordinary ones with some spare faults, and few are of its class. So
they join at a rung where ordinary failures are rare. They start from that rung's noise with the pool's own made strong.
"""

import math
from dataclasses import dataclass

import numpy as np

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.proposals.mixture import Mixture
from qecsplit.proposals.pool import Pool
from qecsplit.sampling.counts import ROUGH_COUNT, TRIAL_SHOTS
from qecsplit.sampling.pilot import FailureProfile, run_pilot, stepped
from qecsplit.sampling.population import Population, resampled
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, fan_out
from qecsplit.sampling.tempering import tempered


def _raised(space: Space, scale: float, effects: Ints) -> Space:
    table = space.table
    return tempered(space, scale, np.bincount(table.location, table.share * np.isin(table.effect, effects)))


def _forcing(pool: Pool) -> Mixture:
    return Mixture(pool.space, pool.scale, [pool], np.ones(1))


@dataclass(frozen=True)
class Inlet:
    rung: int
    """Of the main ladder."""
    scales: Floats
    """Of the pool's own noise. The last is that rung's."""
    profiles: tuple[FailureProfile, ...]
    """For each step."""
    start_share: float
    """Of the forced shots at the first scale that fail."""

    def failures(self, space: Space, effects: Ints, core: Ints, walkers: int, streams: Hashes) -> Population:
        """At its rung, all those that the pool holds."""
        space = _raised(space, float(self.scales[-1]), effects)
        pool, shots = Pool.of(space, float(self.scales[0]), effects, core), math.ceil(walkers / self.start_share)
        population = _forcing(pool).failures(branch(streams, 0), shots).times(-math.log(shots))
        for step, profile in enumerate(self.profiles):
            population, (scale, to) = resampled(population, walkers, branch(streams, 1, step)), self.scales[step:][:2]
            population = stepped(space, population, profile, (scale, to), branch(streams, 2, step), pool.holds)[1]
        return population


def inlet_for(
    space: Space, effects: Ints, core: Ints, rung: int, scale: float, walkers: int, stream: Hashes
) -> Inlet | None:
    """From the weakest noise at which forced shots often fail, if there is any. `walkers` are those of its pilot."""
    space = _raised(space, scale, effects)
    starts = np.geomspace(scale, space.scaling.top, math.ceil(math.log(space.scaling.top / scale, 1.4)) + 1)
    for number, start in enumerate(starts.tolist()):
        pool = Pool.of(space, start, effects, core)
        failing = _forcing(pool).failing_shots(fan_out(branch(stream, 0, number), 2 * TRIAL_SHOTS)).patterns
        if failing.size >= ROUGH_COUNT:
            seen = run_pilot(space, failing, start, 0.0, scale, walkers, branch(stream, 1), pool.holds)
            profiles = tuple(seen.profile(one) for one in seen.scales[:-1])
            return Inlet(rung, seen.scales, profiles, failing.size / (2 * TRIAL_SHOTS))
    return None
