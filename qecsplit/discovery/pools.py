"""Pools: for a hidden class of cores that is too large to list, the effects that make it rare."""

from collections.abc import Callable

import numpy as np

from qecsplit.arrays import Bools, Ints
from qecsplit.discovery.search import ALIKE, log_chances
from qecsplit.proposals.pool import Pool
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space

Pools = tuple[tuple[Ints, Ints], ...]
"""The effects of each, and a core of its class."""

_MOST_CLASSES = 4


def _rarest_part(space: Space, used: Ints, core: Ints) -> Ints:
    """Of the effects that a class uses, those up to the chance that makes its sets the least common.

    The core's likelier members are left to ordinary noise. Forcing them too would only crowd out the rare ones.
    """
    target, chance = space.scaling.target, space.effect_chance(space.scaling.target)
    parts = [used[chance[used] <= ALIKE * most] for most in np.unique(chance[core])]
    return min(parts, key=lambda effects: Pool.of(space, target, effects, core).log_bound)


def held_by(space: Space, pools: Pools, sets: Patterns) -> Bools:
    ways = [Pool.of(space, space.scaling.target, *pool).ways(sets) for pool in pools]
    return np.asarray(sum(ways, np.zeros(sets.size)) > 0)


def pools_of(space: Space, hidden: Patterns, log_least: float, is_rare: Callable[[Ints, Ints], bool]) -> Pools:
    """`hidden` has the likeliest core of each weight first. Of two pools, the narrower comes later.

    The search meets only a part of a large class, so a pool takes in all effects that are as rare as its own, if it
    `is_rare` even then. A class gets none if one core has a chance of exp(`log_least`), since a list can then hold it;
    or if all the sets of the pool have less.
    """
    target, chance = space.scaling.target, space.effect_chance(space.scaling.target)
    narrow, wide, hidden = list[tuple[Ints, Ints]](), list[tuple[Ints, Ints]](), hidden.take(hidden.weight > 1)
    for _ in range(_MOST_CLASSES):
        if not hidden.size:
            break
        sets = hidden.take(is_lightest := hidden.weight == hidden.weight.min())
        effects = _rarest_part(space, np.unique(sets.flat()), core := sets.row(0))
        pool, alike = (
            Pool.of(space, target, effects, core),
            np.flatnonzero((chance > 0) & (chance <= chance[effects].max())),
        )
        if not (log_chances(space, sets)[0] < log_least < pool.log_bound and is_rare(effects, core)):
            hidden = hidden.take(~is_lightest)
            continue
        hidden, wider = hidden.take(pool.ways(hidden) == 0), Pool.of(space, target, alike, core)
        is_widened = wider.size == pool.size and is_rare(alike, core)
        if is_widened and not held_by(space, tuple(wide), sets.take(slice(1)))[0]:
            wide.append((alike, core))
        if not is_widened or wider.log_bound > pool.log_bound + np.log(ALIKE):
            narrow.append((effects, core))
    return (*wide, *narrow)
