"""A mixture of proposals, which weighs each pattern by all of them, as in Veach and Guibas's balance heuristic."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.proposals.protocol import Family, Proposal
from qecsplit.sampling.counts import FAIR_COUNT
from qecsplit.sampling.patterns import Patterns, room_for
from qecsplit.sampling.population import Population, population_of
from qecsplit.sampling.shots import ENTRIES_IN_BATCH
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, chosen, fan_out, uniforms
from qecsplit.sampling.weighted_lists import WeightedLists, drawn_from, shared_lists

DEFENCE = 0.25  # of the shots go evenly to all members, whatever a trial says of them
_MOST_DRAWS = 1e6  # of a family, with a fast decoder


@functools.lru_cache(maxsize=2)
def _faults_of_effect(space: Space, scale: float) -> WeightedLists:
    return shared_lists(space.table.effect, space.table.effects.shape[0], space.fault_chance(scale))


def faults_for(space: Space, scale: float, sets: Patterns, streams: Hashes) -> Patterns:
    """A fault for each effect, in proportion to its chance. The rows are not sorted."""
    row, place = np.nonzero(sets.present())
    faults = drawn_from(_faults_of_effect(space, scale), sets.flat(), branch(streams[row], place))
    return Patterns.from_flat(faults, sets.weight)


def patterns_for(space: Space, scale: float, sets: Patterns, stream: Hashes) -> Patterns:
    """The same from a single stream, and sorted for the failure test."""
    return faults_for(space, scale, sets, fan_out(stream, sets.size)).sorted()


class Shots(NamedTuple):
    """Those that are not void."""

    rows: Ints
    """Among the streams, in rising order."""
    patterns: Patterns
    log_count: Floats
    """ln of the number of shots that each stands for."""

    def take(self, some: Ints) -> "Shots":
        return Shots(self.rows[some], self.patterns.take(some), self.log_count[some])

    @staticmethod
    def joined(parts: Sequence["Shots"]) -> "Shots":
        rows, patterns, log_counts = zip(*parts, strict=True)
        return Shots(np.concatenate(rows), Patterns.joined(patterns), np.concatenate(log_counts))


class Mixture:
    """At one scale. Each shot chooses a member by its share. The mean weight of the failing shots is the rate.

    A shot that is sure to weigh less than exp(`log_slight`) is made only in proportion, which saves its decode.
    """

    def __init__(
        self, space: Space, scale: float, members: Sequence[Proposal], shares: Floats, log_slight: float = -np.inf
    ) -> None:
        self.space, self.scale, self.members, self.shares = space, scale, members, shares / shares.sum()
        self._log_slight = log_slight

    def shots(self, streams: Hashes, wanted: Callable[[Patterns], Bools] | None = None) -> Shots:
        member = chosen(self.shares, streams)
        draws = [one.draw(branch(streams[member == at], 1)) for at, one in enumerate(self.members)]
        order = np.argsort(np.argsort(member, kind="stable"))
        log_term = np.concatenate([one.log_term for one in draws])[order] + np.log(self.shares)[member]
        rows = np.flatnonzero(log_term > -np.inf)
        log_count = np.maximum(log_term[rows] + self._log_slight, 0) if self._log_slight > -np.inf else 0.0 * rows
        is_made = uniforms(branch(streams[rows], 2)) < np.exp(-log_count)
        rows, sets = rows[is_made], Patterns.joined([one.sets for one in draws])
        forced = faults_for(self.space, self.scale, sets.take(order[rows]), branch(streams[rows], 3))
        fits, patterns = self.space.laid_on_noise(forced, self.scale, branch(streams[rows], 4))
        rows, kept = rows[fits], wanted(patterns) if wanted else np.ones(patterns.size, bool)
        for at, one in enumerate(self.members):
            own = np.flatnonzero(kept & (member[rows] == at))
            kept[own] = one.owns(branch(streams[rows[own]], 1), patterns.take(own))
        return Shots(rows[kept], patterns.take(kept), log_count[is_made][fits][kept])

    def log_densities(self, patterns: Patterns) -> Floats:
        """(patterns, members)."""
        return np.column_stack([one.log_density(patterns) for one in self.members])

    def log_weights(self, patterns: Patterns) -> Floats:
        """ln of each pattern's probability over its chance of being drawn."""
        return np.asarray(-np.logaddexp.reduce(self.log_densities(patterns) + np.log(self.shares), axis=1))

    def weighs_at_most(self, patterns: Patterns, log_cap: float) -> Bools:
        """Densities can be dear, and the member with the largest share settles most patterns."""
        log_density = np.full(patterns.size, -np.inf)
        for at in np.argsort(-self.shares):
            if len(rows := np.flatnonzero(log_density < -log_cap)):
                more = self.members[at].log_density(patterns.take(rows)) + np.log(self.shares[at])
                log_density[rows] = np.logaddexp(log_density[rows], more)
        return log_density >= -log_cap

    def in_batches(self, streams: Hashes, wanted: Callable[[Patterns], Bools] | None = None) -> Iterator[Shots]:
        size = max(ENTRIES_IN_BATCH // room_for(self.space.noise(self.scale).hazard.total), 64)
        for first in range(0, len(streams) or 1, size):
            shots = self.shots(streams[first : first + size], wanted)
            yield shots._replace(rows=first + shots.rows)

    def failing_shots(self, streams: Hashes) -> Shots:
        return Shots.joined(list(self.in_batches(streams, self.space.test.fails)))

    def failures(self, parents: Hashes, count: int, first: int = 0) -> Population:
        """From `count` shots for each parent stream, whose total weight is `count` times the rate."""
        rows, patterns, log_count = self.failing_shots(fan_out(parents, count, first))
        return population_of(patterns, rows // count, log_count + self.log_weights(patterns), len(parents))


class Fresh:
    """Independent draws of the failures that some families claim, with so many `draws` from each for a walker.

    A given `mixture` may have further members. Every failure that weighs at most exp(`log_cap`) in it is claimed too.
    """

    def __init__(
        self, families: Sequence[Family], draws: Floats, mixture: Mixture | None = None, log_cap: float | None = None
    ) -> None:
        self._families, self._draws, self._log_cap = families, float(draws.sum()), log_cap
        self._mixture = mixture or Mixture(families[0].space, families[0].scale, families, draws)

    def claims(self, patterns: Patterns) -> Bools:
        claimed = np.zeros(patterns.size, bool)
        if self._log_cap is not None:
            claimed = self._mixture.weighs_at_most(patterns, self._log_cap)
        for family in self._families:
            claimed[~claimed] = family.claims(patterns.take(~claimed))
        return claimed

    def shots_for(self, walkers: int) -> int:
        return max(round(self._draws * walkers), 1)

    def claimed(self, parents: Hashes, count: int, first: int = 0) -> Population:
        """As `Mixture.failures`."""
        return self._mixture.failures(parents, count, first).split(self.claims)[0]

    def failures(self, parents: Hashes, walkers: int) -> Population:
        return self.claimed(parents, count := self.shots_for(walkers)).times(-np.log(count))


def draws_for(family: Proposal, rate: float) -> tuple[float, float]:
    """How many draws a family needs for a few failures' worth of the rate, and the share of it that one stands for."""
    assert isinstance(family, Family)
    excess = math.exp(min(family.log_bound - math.log(rate), 50))
    draws = min(FAIR_COUNT * excess, _MOST_DRAWS / math.sqrt(family.space.test.cost))
    return draws, excess / max(draws, 1e-300)


def best_shares(log_densities: Floats, shares: Floats, parts: Floats, defence: float = DEFENCE) -> Floats:
    """The shares that would have made some estimates most precise, with a floor under each.

    The shots were drawn with `shares`. `parts` is (shots, estimates): the part of each estimate that a shot made.
    """
    log_mixed = np.logaddexp.reduce(log_densities + np.log(shares), axis=1, keepdims=True)
    relative, even = np.exp(log_densities - log_mixed), np.full(len(shares), 1 / len(shares))
    free = even
    for _ in range(50 * bool(parts.any())):
        density = relative @ ((1 - defence) * free + defence * even)
        variances = (1 / density) @ parts**2
        free = free * np.sqrt((parts**2 @ (variances / variances.max()) / density**2) @ relative)
        free /= free.sum()
    return (1 - defence) * free + defence * even
