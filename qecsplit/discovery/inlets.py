"""A short ladder of its own for a pool, by which its walkers join the main one, or a mixture's reach is tried.

At the top of the main ladder a pool's failures are ordinary ones with some spare faults, and few are of its class. So
they join at a rung where ordinary failures are rare. They start from that rung's noise with the pool's own made strong.
"""

import math
from dataclasses import dataclass

import numpy as np

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.discovery.pools import Pools
from qecsplit.proposals.mixture import Mixture
from qecsplit.proposals.pool import Pool
from qecsplit.sampling.counts import PILOT_WALKERS, ROUGH_COUNT, TRIAL_SHOTS
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.pilot import FailureProfile, run_pilot, stepped
from qecsplit.sampling.population import Population, resampled, side_by_side
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, fan_out
from qecsplit.sampling.tempering import tempered


def _raised(space: Space, scale: float, pool: tuple[Ints, Ints], lift: float) -> Space:
    """An effect that is rarer than any of the core's grows only as fast as that, lest a lighter class take over."""
    (effects, core), table = pool, space.table
    room = -np.log(2 * np.clip(space.effect_chance(scale), 1e-300, 1 / 4))
    growth = np.full(len(room), math.log(lift))
    growth[effects] = room[core].max()
    among = np.minimum(growth / room, 1)
    return tempered(space, scale, np.bincount(table.location, table.share * among[table.effect]).astype(float))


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
    lift: float
    """The most that the other noise grows by."""

    def failures(self, space: Space, members: tuple[Ints, Ints], walkers: int, streams: Hashes) -> Population:
        """At its rung, all those that the pool holds."""
        space = _raised(space, float(self.scales[-1]), members, self.lift)
        pool, shots = Pool.of(space, float(self.scales[0]), *members), math.ceil(walkers / self.start_share)
        population = _forcing(pool).failures(branch(streams, 0), shots).times(-math.log(shots))
        for step, profile in enumerate(self.profiles):
            population, (scale, to) = resampled(population, walkers, branch(streams, 1, step)), self.scales[step:][:2]
            population = stepped(space, population, profile, (scale, to), branch(streams, 2, step), pool.holds)[1]
        return population


def inlet_for(space: Space, members: tuple[Ints, Ints], ladder: Floats, rung: int, stream: Hashes) -> Inlet | None:
    """From the weakest noise at which forced shots often fail, if there is any.

    The other noise grows too, towards the top of the `ladder`, if it is too weak to supply the rest of a core.
    """
    scale, shots = float(ladder[rung]), 2 * TRIAL_SHOTS
    for sweep, lift in enumerate(np.unique([1, max(ladder[0] / scale, 1)]).tolist()):
        raised = _raised(space, scale, members, lift)
        starts = np.geomspace(scale, raised.scaling.top, math.ceil(math.log(raised.scaling.top / scale, 1.4)) + 1)
        for number, start in enumerate(starts.tolist()):
            pool = Pool.of(raised, start, *members)
            failing = _forcing(pool).failing_shots(fan_out(branch(stream, sweep, number), shots)).patterns
            if failing.size >= ROUGH_COUNT:
                seen = run_pilot(raised, failing, start, 0.0, scale, PILOT_WALKERS, branch(stream, 2), pool.holds)
                profiles = tuple(seen.profile(one) for one in seen.scales[:-1])
                return Inlet(rung, seen.scales, profiles, failing.size / shots, lift)
    return None


def pooled_failures(space: Space, pools: Pools, top: float, stream: Hashes) -> Population:
    """A rough sample of the failures at the target that the pools hold. They are common at the scale `top`."""
    target, earlier = space.scaling.target, list[Pool]()
    parts = [Population(Patterns.empty(1), np.full((1, 1), -np.inf))]
    for number, members in enumerate(pools):
        if inlet := inlet_for(space, members, np.array([top, target]), 1, branch(stream, number, 0)):
            part = inlet.failures(space, members, 2 * PILOT_WALKERS, branch(stream, number, 1))
            for pool in earlier:
                part = part.split(pool.holds)[1]
            parts.append(part)
            earlier.append(Pool.of(space, target, *members))
    return side_by_side(parts)
