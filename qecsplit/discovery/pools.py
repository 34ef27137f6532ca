"""Pools: for a hidden class of cores that is too large to list, the effects that make it rare."""

import math

import numpy as np

from qecsplit.arrays import Bools, Ints
from qecsplit.discovery.search import ALIKE, MOST_CLASSES, log_chances
from qecsplit.proposals.pool import Pool
from qecsplit.sampling.counts import CROWDED, FAIR_COUNT
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space

Pools = tuple[tuple[Ints, Ints], ...]
"""The effects of each, and a core of its class."""


def _class_of_first(space: Space, top: float, sets: Patterns) -> tuple[Ints, Bools]:
    """For sets of one weight: the effects that make the first one's class rare, and the sets that are of it.

    Its likelier members are left to ordinary noise, since forcing them too would only crowd out the rare ones. So of
    all the ways to cut it in two, this takes that whose rare part is the least common at the scale `top`.
    """
    chance = space.effect_chance(space.scaling.target)
    members, cuts = sets.faults[:, : sets.heaviest], []
    rising = np.sort(chance[members], axis=1)
    for last in rising.T:
        most = np.min(rising[0][rising[0] > 2 * last[0]] / 2, initial=ALIKE * last[0])
        least, before = rising[0, 0], np.inf
        while least < before:
            is_alike = (least / 2 <= last) & (last <= most)
            least, before = rising[is_alike, 0].min(), least
        used = np.unique(members[is_alike])
        cuts.append((used[chance[used] <= most], is_alike))
    return min(cuts, key=lambda cut: Pool.of(space, top, cut[0], sets.row(0)).log_bound)


def _widened(space: Space, effects: Ints) -> Ints:
    chance = space.effect_chance(space.scaling.target)
    return np.flatnonzero((chance > 0) & (chance <= chance[effects].max()))


def wholly_pooled(space: Space, pools: Pools, sets: Patterns) -> Bools:
    """Whether a pool holds each set, and the like of it that no search has met."""
    wide = [pool for pool in pools if len(_widened(space, pool[0])) == len(pool[0])]
    held = [Pool.of(space, space.scaling.target, *pool).is_in(sets) for pool in wide]
    return np.asarray(np.any([np.zeros(sets.size, bool), *held], axis=0))


def pools_of(
    space: Space, hidden: Patterns, usual: Patterns, suspects: Ints, top: float, log_least: float, log_if_listed: float
) -> Pools:
    """`hidden` has the likeliest core of each weight first. The pools whose sets are the least common come last.

    A class gets none if one core has a chance of exp(`log_if_listed`). A pool is of use if its sets have a chance of
    at least exp(`log_least`), and are rare both in shots and among the `usual` failures.

    The search meets only a part of a large class, so a pool takes in all effects that are no likelier than its own.
    The narrow one serves where that is of no use, or would drown it. So does a group of `suspects`, if many cores hold
    several of them.
    """
    pools: dict[tuple[bytes, int], tuple[Ints, Ints]] = {}

    def log_bound(effects: Ints, core: Ints) -> float:
        return Pool.of(space, space.scaling.target, effects, core).log_bound

    def add(effects: Ints, core: Ints) -> bool:
        pool = Pool.of(space, space.scaling.target, effects, core)
        if is_of_use := log_least < pool.log_bound < math.log(CROWDED) and 2 * pool.holds(usual).sum() < usual.size:
            pools.setdefault((effects.tobytes(), pool.size), (effects, core))
        return is_of_use

    for group in np.unique(suspects[:, 1]):
        effects = np.sort(suspects[suspects[:, 1] == group, 0])
        sets = hidden.take(Pool(space, top, effects, 2).is_in(hidden))
        if sets.size >= FAIR_COUNT and log_chances(space, sets)[0] < log_if_listed and add(effects, sets.row(0)):
            hidden = hidden.take(~Pool.of(space, top, effects, sets.row(0)).is_in(hidden))
    for _ in range(2 * MOST_CLASSES):
        if not hidden.size or len(pools) >= MOST_CLASSES:
            break
        sets = hidden.take(rows := np.flatnonzero(hidden.weight == hidden.weight.min()))
        (narrow, is_alike), core = _class_of_first(space, top, sets), sets.row(0)
        hidden = hidden.take(np.setdiff1d(np.arange(hidden.size), rows[is_alike]))
        if log_chances(space, sets)[0] < log_if_listed:
            is_widened = add(wide := _widened(space, narrow), core)
            is_drowned = log_bound(narrow, core) < log_bound(wide, core) - 2 * math.log(FAIR_COUNT)
            if is_alike.sum() >= FAIR_COUNT and (is_drowned or not is_widened):
                add(narrow, core)
    return tuple(sorted(pools.values(), key=lambda pool: -log_bound(*pool)))
