"""All chains' samples at a rung. Each average is an allreduce of per-chain numbers."""

import math
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Array, Floats, Hashes, Ints
from qecsplit.discovery.discover import MATTERS
from qecsplit.parallel.team import Team
from qecsplit.sampling.failure import DISCARDED
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import Population, resampled, systematic
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, fan_out, uniforms
from qecsplit.stats.estimates import Linearized, shares_of

FEW = 16
"""Of a chain's samples, where each costs a decode or must be sent to every rank."""
_MOST_KEPT_SHOTS = 5000  # for each chain


def chain_means(values: Floats) -> Floats:
    """A contiguous copy is summed in the same order however many chains a rank has."""
    return np.asarray(np.ascontiguousarray(values).mean(axis=1))


def few_of(values: Array) -> Array:
    """Not a fair sample: it favours the two ends of each row."""
    return values[:, np.linspace(0, values.shape[1] - 1, FEW).astype(int)]


class Samples(NamedTuple):
    """Patterns of equal weight within each chain."""

    team: Team
    patterns: Patterns
    """This rank's, chain after chain."""
    each: int
    log_totals: Floats
    """(chains,): each one's own estimate of the chance of such a shot."""

    @staticmethod
    def of(team: Team, chains: int, population: Population, each: int, streams: Hashes) -> "Samples":
        log_totals = team.rows(population.log_total, chains)
        return Samples(team, resampled(population, each, streams).patterns, each, log_totals)

    @property
    def shares(self) -> Floats:
        return shares_of(self.log_totals)

    @property
    def log_mean(self) -> Linearized:
        return Linearized.log_mean(self.log_totals)

    def by_chain(self, values: Array) -> Array:
        return values.reshape(-1, self.each)

    def mean(self, values: Floats) -> Linearized:
        """`values` has a row for each of this rank's chains."""
        return Linearized.mean(self.team.rows(chain_means(values), len(self.log_totals)), self.shares)

    @property
    def resolution(self) -> float:
        """The share of a class that may not have been met: that of one pattern, or what the search passes over.

        Patterns may be copies of a few, and the rate's variance is about the share of one of those.
        """
        return max(float(self.shares @ self.shares) / self.each, MATTERS, self.log_mean.variance)

    def _at(self, chain: Ints, turns: Floats) -> Patterns:
        """A chain's patterns are in the order of their kinds, so even steps round it must start at a random place."""
        return self.patterns.take(chain * self.each + (turns % 1 * self.each).astype(int))

    def few(self, streams: Hashes) -> "Samples":
        """A fair sample of each chain's."""
        count = min(FEW, self.each)
        chain, step = np.divmod(np.arange(len(streams) * count), count)
        return self._replace(patterns=self._at(chain, uniforms(streams)[chain] + step / count), each=count)

    def fair_sample(self, count: int, stream: Hashes) -> Patterns:
        """On the leading rank, up to so many of all chains' patterns."""
        team, chains = self.team, len(self.log_totals)
        count = min(count, chains * self.each) if self.log_totals.max() > -np.inf else 0
        counts = systematic(self.log_totals[None], count, uniforms(stream))[0]
        owner = np.repeat(np.arange(chains), counts)
        mine = np.flatnonzero(owner % team.size == team.rank)
        turns = uniforms(fan_out(stream, chains))[owner[mine]] + mine / counts[owner[mine]]
        if not (parts := team.gather((mine, self._at(owner[mine] // team.size, turns)))):
            return Patterns.empty(0)
        return Patterns.joined([part for _, part in parts]).take(np.argsort(np.concatenate([at for at, _ in parts])))


class Kept(NamedTuple):
    """The shots that post-selection keeps at one scale: the denominator of the rate."""

    log_share: Linearized
    shots: Samples | None = None
    """None where nothing is ever discarded."""
    resolution: float = 0.0
    """Where the share was counted, that of one shot. Discards may be too rare to have been met."""


def ordinary_shots(space: Space, scale: float, count: int, streams: Hashes) -> Population:
    """So many shots for each chain, whose weight is the share of them that is kept."""
    test, count = space.test, int(np.clip(count, 2 * FEW, _MOST_KEPT_SHOTS))
    shots = space.draw(scale, fan_out(streams, count))
    is_kept = test.verdicts(shots, decode=test.decoder_discards) != DISCARDED
    return Population(shots, np.where(is_kept, -math.log(count), -np.inf).reshape(-1, count))


def rough_kept_share(space: Space, stream: Hashes) -> float:
    """At the target, for a plan."""
    if not space.test.can_discard:
        return 1.0
    return max(math.exp(ordinary_shots(space, space.scaling.target, FEW**2, stream).log_total[0]), 1 / FEW**2)


def kept_of(team: Team, chains: int, shots: Population, streams: Hashes) -> Kept:
    samples = Samples.of(team, chains, shots, min(shots.walkers, FEW**2), branch(streams, -1))
    return Kept(samples.log_mean, samples)
