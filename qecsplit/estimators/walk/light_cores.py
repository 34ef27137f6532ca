"""Failures that hold a known core of fewer faults than most.

Like a fault that fails alone, such a class can be too rare at the top of the ladder for the walkers to stand for it,
and it may be scattered over too many effects to be a stratum. So its part of the failing set is drawn afresh at every
rung. The cores of the class that the search did not meet are left to the walkers.
"""

import functools

import numpy as np
import scipy.sparse

from qecsplit.arrays import Floats, Hashes
from qecsplit.estimators.walk.forcing import failures_around, replaced
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import Population, even_population
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import fan_out, uniforms


def _effect_counts(space: Space, patterns: Patterns) -> scipy.sparse.csr_array:
    owner = np.repeat(np.arange(patterns.size), patterns.weight)
    entries = (np.ones(len(owner)), (owner, space.table.effect[patterns.flat()]))
    return scipy.sparse.csr_array(entries, (patterns.size, space.table.effects.shape[0]))


def _ways(space: Space, cores: Patterns, patterns: Patterns) -> Floats:
    counts, of_core = _effect_counts(space, patterns), _effect_counts(space, cores)
    shared = (counts.sign() @ of_core.T).tocoo()
    is_held = shared.data == cores.weight[shared.col]
    row, core = shared.row[is_held], shared.col[is_held]
    log_ways = counts[row].multiply(of_core[core])
    log_ways.data = np.log(log_ways.data)
    return np.bincount(row, np.exp(log_ways.sum(axis=1)), patterns.size).astype(float)


def with_fresh_cores(
    space: Space, population: Population, scale: float, cores: Patterns, streams: Hashes
) -> Population:
    """Replace the walkers that hold one of the cores by as many independent draws as there are walkers."""
    with np.errstate(divide="ignore"):
        cumulative = np.cumsum(np.exp(cores.sums(np.log(space.effect_chance(scale)), space.table.effect)))
    points = uniforms(fan_out(streams, population.walkers)) * cumulative[-1]
    chosen, ways = cores.take(np.searchsorted(cumulative, points, side="right")), functools.partial(_ways, space, cores)
    sample = even_population(chosen, np.full(len(streams), np.log(cumulative[-1])), population.walkers)
    return replaced(population, ways, failures_around(space, sample, ways, scale, streams))
