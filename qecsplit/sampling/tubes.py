"""Noise that is raised only in a tube around one set of effects, which each shot takes at random from many.

Such a shot can fail with few faults, so it shows the failures that stronger noise everywhere would bury under others.
The chance of a pattern is known over all the tubes, so walkers move between them, and out of them as the noise falls.
"""

import math

import numpy as np
import scipy.sparse
import scipy.special

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.sampling.patterns import Patterns, room_for
from qecsplit.sampling.population import Population, population_of, survivors
from qecsplit.sampling.shots import ENTRIES_IN_BATCH
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, fan_out, uniforms
from qecsplit.sampling.weighted_lists import drawn_from, shared_lists


def _members_of(space: Space, axes: Patterns) -> scipy.sparse.csr_array:
    """A row for each set: its own effects, and those that share a detector with them and discard no shot."""
    fired = space.table.effects[:, : space.table.detectors].astype(float)
    own, is_kept = axes.incidence(fired.shape[0]), fired @ space.test.postselected == 0
    return (own + (own @ fired @ fired.T) * is_kept > 0).tocsr()


class Tubes:
    """On the noise of one scale. A tube gets a Poisson number of `extra` faults, each in proportion to its odds.

    A shot that then has two faults at one location counts as void.
    """

    def __init__(self, space: Space, scale: float, axes: Patterns) -> None:
        self.space, self.scale, self._members, table = space, scale, _members_of(space, axes), space.table
        odds = space.fault_chance(scale) / (1 - space.noise(scale).rates[table.location])
        of_effect = np.bincount(table.effect, odds, table.effects.shape[0])
        tube, self._effect = self._members.nonzero()
        self._entries = shared_lists(tube, axes.size, of_effect[self._effect])
        self._faults, self._by_effect = shared_lists(table.effect, len(of_effect), odds), self._members.T.tocsr()
        self.odds: Floats = self._members @ of_effect
        """By tube: about the number of faults that it has with none extra."""
        self.depth = float(self.odds.sum() / of_effect[np.unique(self._effect)].sum())
        """The mean number of tubes that hold a fault, if any does."""

    def _gains(self, patterns: Patterns, extra: float) -> tuple[Ints, Ints, Floats, Floats]:
        """A pattern, a tube that holds some of it, and that tube's part of its density beyond the part that all have.

        Also gives, for each pattern, ln of the sum over the tubes of their factors on its probability.
        """
        held = (self.space.effects_of(patterns).incidence(self._members.shape[1]) @ self._by_effect).tocoo()
        row, tube, log_total = held.row, held.col, np.full(patterns.size, math.log(len(self.odds)))
        log_gain = held.data * np.log1p(extra / self.odds)[tube]
        np.maximum.at(log_total, row, log_gain)
        beyond = -np.expm1(-log_gain) * np.exp(log_gain - log_total[row])
        total = np.bincount(row, beyond, patterns.size) + len(self.odds) * np.exp(-log_total)
        return row, tube, beyond / total[row], log_total + np.log(total)

    def log_density(self, patterns: Patterns, extra: float) -> Floats:
        """ln of the chance that a pattern is drawn, over its probability."""
        return self._gains(patterns, extra)[-1] - extra - math.log(len(self.odds))

    def _any(self, streams: Hashes) -> Ints:
        return (uniforms(streams) * len(self.odds)).astype(int)

    def _origins(self, patterns: Patterns, extra: float, streams: Hashes) -> Ints:
        """For each, a tube in proportion to the chance that it draws the pattern."""
        (row, tube, parts, _), origins = self._gains(patterns, extra), self._any(branch(streams, 0))
        held = np.flatnonzero(uniforms(branch(streams, 1)) < np.bincount(row, parts, patterns.size))
        origins[held] = tube[drawn_from(shared_lists(row, patterns.size, parts), held, branch(streams[held], 2))]
        return origins

    def _added(self, patterns: Patterns, tube: Ints, extra: float, streams: Hashes) -> tuple[Bools, Patterns]:
        counts = np.searchsorted(scipy.special.pdtr(np.arange(room_for(extra)), extra), uniforms(streams), "right")
        row, place = np.nonzero(np.arange(counts.max(initial=0)) < counts[:, None])
        effects = self._effect[drawn_from(self._entries, tube[row], branch(streams[row], 1, place))]
        both = patterns.with_room(patterns.heaviest + counts.max(initial=0))
        both.faults[row, both.weight[row] + place] = drawn_from(self._faults, effects, branch(streams[row], 2, place))
        both = Patterns(both.faults, (both.weight + counts).astype(np.int32)).sorted()
        fits = ~((np.diff(self.space.table.location[both.faults]) == 0) & both.present()[:, 1:]).any(axis=1)
        return fits, both.take(fits)

    def failures(self, extra: float, parents: Hashes, count: int) -> Population:
        """From `count` shots for each parent stream."""
        every, rows, found = fan_out(parents, count), [], []
        size = ENTRIES_IN_BATCH // room_for(self.space.noise(self.scale).hazard.total + extra) + 1
        for first in range(0, len(every) or 1, size):
            noise = self.space.draw(self.scale, branch(streams := every[first : first + size], 1))
            fits, shots = self._added(noise, self._any(streams), extra, branch(streams, 2))
            rows.append(first + np.flatnonzero(fits)[failed := self.space.test.fails(shots)])
            found.append(shots.take(failed))
        chain = np.concatenate(rows) // count
        return population_of(Patterns.joined(found), chain, np.full(len(chain), -math.log(count)), len(parents))

    def thinned(self, population: Population, extra: float, fewer: float, copies: int, streams: Hashes) -> Population:
        """Each walker takes a tube that could have drawn it, and its copies drop different faults there."""
        streams, patterns = fan_out(streams, population.walkers), population.patterns
        tube, (row, place) = self._origins(patterns, extra, branch(streams, 0)), np.nonzero(patterns.present())
        is_inside = self._members[tube[row], self.space.table.effect[patterns.flat()]] if len(row) else row > 0
        keep, point = np.zeros((2, *patterns.faults.shape))
        keep[row, place] = np.where(is_inside, ((self.odds + fewer) / (self.odds + extra))[tube[row]], 1)
        point[row, place] = uniforms(branch(streams[row], 1, place))
        kept = ((point[:, None] + np.arange(copies)[:, None] / copies) % 1 < keep[:, None]).reshape(-1, keep.shape[1])
        lighter = Patterns.from_flat(patterns.faults.repeat(copies, axis=0)[kept], kept.sum(axis=1))

        def added(rows: Ints, streams: Hashes) -> tuple[Bools, Patterns]:
            return self._added(lighter.take(rows), tube[rows // copies], extra - fewer, streams)

        return survivors(self.space.test, population, lighter, copies, added, branch(streams, 2))
