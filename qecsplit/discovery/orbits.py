"""Cores that stand for all their images. In a long memory, a few thousand can then list most of the rate."""

import math

import numpy as np

from qecsplit.arrays import Hashes
from qecsplit.discovery.core_list import CoreList
from qecsplit.discovery.search import log_chances
from qecsplit.discovery.symmetries import Symmetries, symmetries_of
from qecsplit.sampling.counts import TRIAL_SHOTS
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import chosen, fan_out
from qecsplit.stats.estimates import log_sum, shares_of

_MOST_IMAGES = 300_000  # every rank holds them
_FAILING_IMAGES = 1 / 4  # at least: a decoder breaks its ties differently in each place, which can save over half


def _with_images(symmetries: Symmetries, cores: Patterns, most: int) -> tuple[Patterns, Patterns]:
    """The first of the cores, less most of those that are another's image; and their images, about `most` at most."""
    originals, images, names = [Patterns.empty(0)], [Patterns.empty(0)], set[int]()
    count, waiting, core_names = most // (4 * symmetries.order) + 1, np.arange(cores.size), cores.names()
    while len(waiting) and len(names) < most:
        originals.append(cores.take(waiting[:count]))
        images.append(new := symmetries.images(originals[-1]).without(names))
        names.update((new_names := new.names()).tolist())
        waiting = waiting[count:][~np.isin(core_names[waiting[count:]], new_names)]
        count = max(count, sum(some.size for some in originals) // 32)  # a set can have far fewer images than `order`
    return Patterns.joined(originals), Patterns.joined(images)


def originals_of(space: Space, known: CoreList, log_gain: float, decodes: float, stream: Hashes) -> Patterns:
    """The list is filled out in rounds, sized by a pass's `decodes`, while each gains a chance of exp(`log_gain`).

    There are none if the images would gain less than that, or if too few of them fail.
    """
    symmetries, most, originals = symmetries_of(space), round(min(2 * decodes, _MOST_IMAGES)), Patterns.empty(0)
    log_listed = log_sum(log_chances(space, cores := known.cores))
    while symmetries.order > 1:
        is_worth_listing = log_chances(space, cores) >= known.log_rate - math.log(10 * most)
        more, images = _with_images(symmetries, cores.take(is_worth_listing), most)
        if log_sum(log_chance := log_chances(space, images)) < np.logaddexp(log_listed, log_gain):
            break
        sample = images.take(chosen(shares_of(log_chance), fan_out(stream, TRIAL_SHOTS)))
        if space.test.sets_fail(sample).mean() < _FAILING_IMAGES:
            break
        if not originals.size:
            known.reopen()
        known.fill_out(most / 8 / math.sqrt(space.test.cost), symmetries)
        originals, log_listed, cores = more, log_sum(log_chance), known.cores
    return originals
