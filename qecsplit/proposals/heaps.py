"""Faults anywhere, in such numbers that they fire many detectors. A decoder with bounded time or memory gives up."""

import numpy as np
import scipy.optimize
import scipy.special
import scipy.stats

from qecsplit.arrays import Floats, Hashes
from qecsplit.proposals.protocol import Draws, Proposal
from qecsplit.sampling.patterns import Patterns, room_for
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, chosen


def loads(space: Space) -> Floats:
    """The detectors that each effect fires; 0 if one of them discards the shot."""
    fired = space.table.effects[:, : space.table.detectors].astype(float)
    return np.asarray(fired.sum(axis=1) * (fired @ space.test.postselected == 0))


class Heaps(Proposal):
    """Each effect is made likelier by one factor for every detector that it fires, so that a shot has about `load`.

    No effect can be forced more than once, so a load that is too great is not met.
    """

    def __init__(self, space: Space, scale: float, load: float) -> None:
        self._space, chance = space, space.effect_chance(scale)
        self._effects = np.flatnonzero((chance > 0) & ((each := loads(space)) > 0))
        each, log_chance = each[self._effects], np.log(chance[self._effects])
        more = min(load - float(each @ chance[self._effects]), each.sum() / 4)

        def log_gains(tilt: float) -> Floats:
            return np.asarray(tilt * each + np.log(-np.expm1(-tilt * each)))

        def excess(tilt: float) -> float:
            return float(each @ scipy.special.expit(log_chance + log_gains(tilt))) - more

        least = np.finfo(float).eps
        tilt = scipy.optimize.brentq(excess, least, 1 - log_chance.min()) if excess(least) < 0 else least
        self._log_gain = np.full(len(chance), -np.inf)
        """Of an effect's odds of being forced, over its chance."""
        self._log_gain[self._effects] = log_gains(tilt)
        self._hazard = np.logaddexp(0, log_chance + log_gains(tilt))

    def draw(self, streams: Hashes) -> Draws:
        """An effect is forced if a Poisson process hits it."""
        total = float(self._hazard.sum())
        hits = chosen(scipy.stats.poisson.pmf(np.arange(2 * room_for(total)), total), streams)
        row, place = np.nonzero(np.arange(hits.max(initial=0)) < hits[:, None])
        hit = Patterns.from_flat(self._effects[chosen(self._hazard, branch(streams[row], 1, place))], hits).sorted()
        is_new = hit.present() & (np.diff(hit.faults, prepend=-1) != 0)
        sets = Patterns.from_flat(hit.faults[is_new], is_new.sum(axis=1))
        return Draws(sets, sets.sums(self._log_gain, np.arange(len(self._log_gain))) - total)

    def log_density(self, patterns: Patterns) -> Floats:
        """Two faults with one effect are each other's alternatives."""
        effects, count = self._space.table.effect[patterns.flat()], len(self._log_gain)
        held, copies = np.unique(np.nonzero(patterns.present())[0] * count + effects, return_counts=True)
        terms = np.logaddexp(0, np.log(copies) + self._log_gain[held % count])
        return np.asarray(np.bincount(held // count, terms, patterns.size) - self._hazard.sum())
