"""Drawing afresh the failures that hold a core of some kind, by Karp and Luby's method.

A shot with one core forced has the law P(E) N(E) / C, where N(E) counts the ways in which E holds such a core, and C is
the mean of N. So a failure weighs C / N(E), however rare the kind is at the top of the ladder.
"""

from collections.abc import Callable

import numpy as np

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.estimators.walk.floor import with_fault
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import Population, side_by_side
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, fan_out, uniforms

Ways = Callable[[Patterns], Floats]
"""N(E). A core is its effects, whichever faults have them."""


def _faults_of(space: Space, effects: Ints, scale: float, streams: Hashes) -> Ints:
    """For each effect, one of its faults, in proportion to their chances."""
    effect, chance = space.table.effect, space.fault_chance(scale)
    faults = np.flatnonzero(np.isin(effect, effects) & (chance > 0))
    faults = faults[np.argsort(effect[faults], kind="stable")]
    ranks = np.unique(effects, return_inverse=True)[1]
    # Each effect's shares add up to 1, so that a rare one keeps its precision beside a common one.
    cumulative = np.cumsum(chance[faults] / space.effect_chance(scale)[effect[faults]])
    first, end = (np.searchsorted(effect[faults], effects, side) for side in ("left", "right"))
    return faults[np.clip(np.searchsorted(cumulative, ranks + uniforms(streams)), first, end - 1)]


def failures_around(space: Space, cores: Population, ways: Ways, scale: float, streams: Hashes) -> Population:
    """Lay each of a weighted sample of the kind's cores on ordinary noise. `streams` has one a chain."""
    chosen, streams, table = cores.patterns, fan_out(streams, cores.walkers), space.table
    fresh, places = space.draw(scale, branch(streams, 1)), list[Ints]()
    for at in range(chosen.heaviest):
        # A core with no more faults has its first forced again, which changes nothing.
        column = np.where(at < chosen.weight, at, 0)
        effects = table.effect[chosen.faults[np.arange(chosen.size), column]]
        faults = _faults_of(space, effects, scale, branch(streams, 2, column))
        fresh = with_fault(fresh, faults, table.location)
        places.append(table.location[faults])
    is_possible = np.count_nonzero(np.diff(np.sort(places, axis=0), axis=0), axis=0) + 1 == chosen.weight
    failed = np.flatnonzero(is_possible & (cores.log_weight.ravel() > -np.inf) & space.test.fails(fresh))
    log_weight = np.full(fresh.size, -np.inf)
    log_weight[failed] = cores.log_weight.ravel()[failed] - np.log(ways(fresh.take(failed)))
    return Population(fresh, cores.by_chain(log_weight))


def replaced(population: Population, ways: Ways, fresh: Population) -> Population:
    """With `fresh` in place of the walkers that hold a core of its kind."""
    log_weight = population.log_weight.flatten()
    alive = np.flatnonzero(log_weight > -np.inf)
    log_weight[alive[ways(population.patterns.take(alive)) > 0]] = -np.inf
    return side_by_side([Population(population.patterns, population.by_chain(log_weight)), fresh])
