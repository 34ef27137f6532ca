"""How much of the rate lies beyond an estimator that walks no ladder, by rough samples from ladders.

The search's list gets no credit for a large class: such a sample could not show that it lacks a tenth of one.
"""

from collections.abc import Callable

import numpy as np

from qecsplit.arrays import Bools, Hashes, Ints
from qecsplit.discovery.findings import Findings
from qecsplit.discovery.inlets import pooled_failures
from qecsplit.proposals.catalog import FAMILIES
from qecsplit.proposals.mixture import patterns_for
from qecsplit.proposals.pool import Pool
from qecsplit.sampling.counts import FAIR_COUNT
from qecsplit.sampling.patterns import Patterns, unpadded
from qecsplit.sampling.population import Population
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch

Reaches = Callable[[Patterns], Bools]
"""Which failures an estimator reaches without the search's list."""


def common_scale(space: Space, rate: float, core_size: float) -> float:
    """About where failures are common, if they have this rate at the target."""
    return min(space.scaling.target * min(FAIR_COUNT * rate, 1) ** (-1 / max(core_size, 1)), space.scaling.top)


def _is_cut_off(space: Space, reaches: Reaches, pool: tuple[Ints, Ints], cores: Patterns, stream: Hashes) -> bool:
    """Whether many of its cores of some weight are beyond reach."""
    target = space.scaling.target
    cores = Patterns.joined([Patterns.even(pool[1][None]), cores.take(Pool.of(space, target, *pool).is_in(cores))])
    some = (cores.take(cores.weight == weight).spread(FAIR_COUNT) for weight in np.unique(cores.weight))
    return any(reaches(patterns_for(space, target, sets, stream)).mean() < 3 / 4 for sets in some)


def pooled_beyond(space: Space, reaches: Reaches, findings: Findings, top: float, stream: Hashes) -> Population:
    """A rough sample, among the failures that the pools hold. Failures are common at the scale `top`."""
    cores = unpadded(findings.cores)
    pools = tuple(one for one in findings.pools if _is_cut_off(space, reaches, one, cores, branch(stream, 0)))
    beyond = pooled_failures(space, pools, top, branch(stream, 1))
    if not pools:
        return beyond
    for is_reached in [*(FAMILIES[name](space, space.scaling.target).claims for name in findings.families), reaches]:
        beyond = beyond.split(is_reached)[1]
    return beyond


def chance_beyond(space: Space, reaches: Reaches, findings: Findings, top: float, stream: Hashes) -> float:
    return float(np.exp(pooled_beyond(space, reaches, findings, top, stream).log_total[0]))
