"""Failures that hold a ring, where those are lighter than the pilot's and matter. All of them are drawn afresh."""

import math
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes
from qecsplit.estimators.walk.forcing import failures_around, replaced
from qecsplit.estimators.walk.pilot import Pilot
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import Population, resampled, side_by_side
from qecsplit.sampling.rings import RING_SIZES, Rings
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch

_WALKS_FOR_RING = 4
_SHOTS_AT_ONCE = 1024  # for each chain, which bounds the memory
_MATTERS = 0.3  # the relative variance that the class would give one ancestor at the top
_FAILURES_IN_TRIAL, _FEWEST_SHOTS = 5, 100  # for the smallest class that matters
_TRIED_ALONE = 8
_MOST_SHOTS = 500  # for a walker on a rung
_IF_NOT_SHOWN = 0.25  # of the shots; such a rung needs its rings only so that BAR can check it


class FailingRings(NamedTuple):
    """What a trial at the target found."""

    rings: Rings
    expected: float
    """Rings in a shot."""
    rate: float
    failures: Patterns
    is_counted: bool
    """Whether some fail with no noise around them. If not, their failures are left to the search."""


def ring_shots(seen: Pilot, counted: list[FailingRings], scales: Floats, shown: Bools) -> Floats | None:
    """By size and rung, for each walker: enough for the class to have its share of the failures."""
    shots, rates = np.zeros((len(RING_SIZES), len(scales))), np.exp([seen.log_rate(scale) for scale in scales])
    for found in counted:
        expected = found.expected * (scales / seen.space.scaling.target) ** found.rings.size
        shots[RING_SIZES.index(found.rings.size)] = np.clip(expected / rates, 1, _MOST_SHOTS)
    return shots * np.where(shown, 1, _IF_NOT_SHOWN) if counted else None


def _sample(rings: Rings, count: int, streams: Hashes) -> Population:
    return resampled(rings.drawn(_WALKS_FOR_RING * count, branch(streams, 0)), count, branch(streams, 1))


def failing_rings(seen: Pilot, top: float, decodes: float, stream: Hashes) -> list[FailingRings]:
    """Each size is tried on up to so many shots."""
    space, target, found = seen.space, seen.space.scaling.target, list[FailingRings]()
    if np.diff(space.test.effects.start).max(initial=0) <= 2:  # a ring of edges fires no detector
        return found
    for size in (size for size in RING_SIZES if size + 1 <= np.median(seen.core_size)):
        rings, streams = Rings(space, size, target), branch(stream, size)
        log_gain = seen.log_rate(top) - seen.log_rate(target) + size * math.log(target / top)
        least = _MATTERS * math.exp(min(seen.log_rate(target) - log_gain, 0))
        if rings.bound <= least:
            continue
        wanted = _FAILURES_IN_TRIAL * rings.bound / max(least, rings.bound / decodes)
        sample = _sample(rings, round(min(max(wanted, _FEWEST_SHOTS), decodes)), streams)
        failures = failures_around(space, sample, rings.ways, target, branch(streams, 2))
        if (own := math.exp(failures.log_total[0])) > least:
            hits, expected = np.flatnonzero(failures.log_weight[0] > -np.inf), math.exp(sample.log_total[0])
            alone = sample.patterns.take(hits[:: len(hits) // _TRIED_ALONE + 1])
            is_counted = bool(space.test.rough_chances(alone).any())
            found.append(FailingRings(rings, expected, own, failures.patterns.take(hits), is_counted))
    return found


def with_fresh_rings(
    space: Space, population: Population, scale: float, size: int, shots: int, streams: Hashes
) -> Population:
    """Replace the walkers that hold a ring of `size` faults by the failures among so many shots for each chain."""
    rings, parts, fresh = Rings(space, size, scale), math.ceil(shots / _SHOTS_AT_ONCE), list[Population]()
    for part in range(parts):
        sample = _sample(rings, math.ceil(shots / parts), draws := branch(streams, part))
        failures = failures_around(space, sample, rings.ways, scale, branch(draws, 2))
        kept = resampled(failures, population.walkers, branch(draws, 3))
        fresh.append(kept._replace(log_weight=kept.log_weight - math.log(parts)))
    return replaced(population, rings.ways, side_by_side(fresh))
