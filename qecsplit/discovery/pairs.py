"""Trying pairs of effects wherever they are. Belief propagation can be lost on two that share no detector."""

import math
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Hashes, Ints
from qecsplit.discovery.findings import PairsTried
from qecsplit.discovery.symmetries import symmetries_of
from qecsplit.discovery.trials import WORTH_OF_ALL
from qecsplit.sampling.counts import FEW_FAILURES
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.shots import ENTRIES_IN_BATCH
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, uniforms


class Pairs(NamedTuple):
    counts: PairsTried
    failing: Patterns
    stands_for: float = 1.0
    """How many failing pairs there are for each of those, which is more than 1 if they could not all be listed."""


def _failing_among(space: Space, effects: Ints, log_least: float, tried: int, stream: Hashes) -> Patterns:
    """Of so many pairs: one from each of as many even stretches of the list of all."""
    before, failing = np.cumsum(np.arange(len(effects) + 1) - 1) + 1, [Patterns.empty(0)]
    for stretches in np.array_split(np.arange(tried), 2 * tried // ENTRIES_IN_BATCH + 1):
        first, end = (one * before[-1] // tried for one in (stretches, stretches + 1))
        places = first + (uniforms(branch(stream, stretches)) * (end - first)).astype(np.int64)
        later = np.searchsorted(before, places, side="right") - 1
        pairs = Patterns.even(effects[np.column_stack([places - before[later], later])])
        pairs = pairs.take(space.log_chance(pairs, space.scaling.target) >= log_least)
        failing.append(pairs.take(space.test.sets_fail(pairs)))
    return Patterns.joined(failing)


def _with_failing_images(space: Space, sample: Patterns, share: float) -> Patterns | None:
    """From a `share` of some failing sets. None unless each has so many failing images that its like would be met."""
    found = [sample]
    while sample.size:
        images = symmetries_of(space).images(sample.take(slice(1)))
        found.append(failing := images.take(space.test.sets_fail(images)))
        if failing.size * share < FEW_FAILURES:
            return None
        sample = sample.take(slice(1, None)).without({*failing.names().tolist()})
    return Patterns.joined(found)


def any_pairs(space: Space, effects: Ints, log_least: float, decodes: int, stream: Hashes) -> Pairs:
    """The failing pairs of some `effects`, if a sample of so many shows one of a chance of exp(`log_least`) or more.

    None is drawn if it would be too small to meet even a pair that fails in every round and at every place.
    """
    count = math.comb(len(effects), 2)
    can_try_all, images_needed = count <= WORTH_OF_ALL * decodes, FEW_FAILURES * count / max(decodes, 1)
    if not (can_try_all or (images_needed <= space.table.detectors and images_needed <= symmetries_of(space).order)):
        return Pairs(PairsTried(count, 0, 0), Patterns.empty(0))
    sample = _failing_among(space, effects, log_least, tried := min(decodes, count), stream)
    counts = PairsTried(count, tried, sample.size)
    if tried == count or not sample.size:
        return Pairs(counts, sample)
    if (listed := _with_failing_images(space, sample, tried / count)) is not None:
        return Pairs(counts, listed)
    if not can_try_all:
        return Pairs(counts, sample, count / tried)
    every = _failing_among(space, effects, log_least, count, stream)
    return Pairs(PairsTried(count, count, every.size), every)
