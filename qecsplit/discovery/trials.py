"""Trying the sets of a family by themselves: all of them where they are few, and a sample where not."""

import bisect
import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.special

from qecsplit.arrays import Floats, Hashes
from qecsplit.proposals.protocol import Family
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import fan_out

WORTH_OF_ALL = 10  # trying every set settles the matter, and so may take this many times the decodes of a sample
_VOID_DRAWS = 10  # for each decode, at most
_BATCH = 1 << 16


class Trial(NamedTuple):
    tried: int
    failing: Patterns
    log_weight: Floats
    """For each of those, ln of the chance of the sets that it stands for."""
    at_most: float
    """A 95% bound on the chance of the failing sets that were not tried."""
    is_whole: bool = False


def _sampled(family: Family, decodes: int, most_draws: int, stream: Hashes) -> Trial:
    draws, tried, failing = 0, 0, [Patterns.empty(0)]
    while tried < decodes and draws < most_draws:
        count = min(_BATCH, most_draws - draws, max((decodes - tried) * (draws + 1) // (tried + 1), decodes // 8))
        sets, is_drawn = family.sets(fan_out(stream, count, draws))
        sets = sets.take(is_drawn)
        failing.append(sets.take(family.space.test.sets_fail(sets)))
        draws, tried = draws + count, tried + sets.size
    found, log_each = Patterns.joined(failing), family.log_bound - math.log(draws)
    # No draw stands for more than the bound over the draws, and Poisson's limit is on the number that fail.
    at_most = math.exp(min(family.log_bound, log_each + math.log(scipy.special.gammaincinv(found.size + 1, 0.95)), 0))
    return Trial(tried, found, log_each - np.log(family.ways(found)), at_most)


def trial_of(family: Family, log_least: float, decodes: int, stream: Hashes) -> Trial:
    """In about so many decodes, or as few as show that its failures have a chance under exp(`log_least`)."""
    if family.log_bound <= log_least or decodes < 1:
        return Trial(0, Patterns.empty(0), np.zeros(0), math.exp(min(family.log_bound, 0)))
    test, enough = family.space.test, 3 * math.exp(min(family.log_bound - log_least, 40))
    if (sets := family.every(round(min(WORTH_OF_ALL * decodes, _VOID_DRAWS * enough)))) is None:
        return _sampled(family, decodes, math.ceil(min(enough, _VOID_DRAWS * decodes)), stream)
    failing = sets.take(test.sets_fail(sets))
    log_chance = family.space.log_chance(sets, family.scale)
    # One try of a set says little of a random decoder: up to three tries' worth of failures can stay unseen.
    unseen = scipy.special.gammaincinv(failing.size + 1, 0.95) * np.exp(log_chance.max(initial=-np.inf))
    at_most = float(unseen) if test.is_random else 0.0
    return Trial(sets.size, failing, family.space.log_chance(failing, family.scale), at_most, not test.is_random)


def sets_to_try(space: Space, size: int, log_least: float) -> int:
    """How many sets there are of the effects that can be in one with a chance of exp(`log_least`)."""
    chance = space.effect_chance(space.scaling.target)
    logs = np.sort(np.log(chance[chance > 0]))[::-1]
    return math.comb(np.count_nonzero(logs + logs[: size - 1].sum() >= log_least), size)


def among_likeliest(space: Space, size: int, log_least: float, decodes: float) -> tuple[Patterns, Floats]:
    """The failing sets, of any shape, among as many of the likeliest effects as so many decodes can try in every way.

    Also gives, for each, the chance of all the other effects over that of its own rarest.
    """
    chance = space.effect_chance(space.scaling.target)
    order = np.argsort(-chance, kind="stable")[: np.count_nonzero(chance)]
    count = bisect.bisect(range(1, len(order) + 1), decodes, key=lambda some: math.comb(some, size))
    sets = Patterns.even(np.array([*itertools.combinations(np.sort(order[:count]), size)], int).reshape(-1, size))
    sets = sets.take(space.log_chance(sets, space.scaling.target) >= log_least)
    failing = sets.take(space.test.sets_fail(sets))
    return failing, chance[order[count:]].sum() / chance[failing.faults].min(axis=1)
