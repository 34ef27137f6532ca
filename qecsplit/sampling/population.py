"""Weighted failing patterns, and the steps that carry them from one noise strength to the next.

Every step keeps one property: for any f, the weighted sum of f over a chain has the expectation
sum of probability(x) f(x) over all failing x. So a chain's total weight is an unbiased failure rate, however few
its walkers and however badly they mix; those cost only variance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Array, Bools, Floats, Hashes, Ints
from qecsplit.sampling.failure import FailureTest
from qecsplit.sampling.metropolis import MOVES, Walks
from qecsplit.sampling.noise import hazard_of, thickened, thinned
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, fan_out, uniforms

_MOST_TRIALS = 10_000

Thickening = Callable[[Ints, Hashes], tuple[Bools, Patterns]]
"""For some rows and their streams: those that have room for the faults drawn, and their patterns with them."""


class Population(NamedTuple):
    patterns: Patterns
    """Chain after chain, the same number each."""
    log_weight: Floats
    """(chains, walkers). A pattern of weight 0 need not fail."""

    @property
    def log_total(self) -> Floats:
        return np.logaddexp.reduce(self.log_weight, axis=1)

    @property
    def walkers(self) -> int:
        return int(self.log_weight.shape[1])

    @property
    def alive(self) -> Ints:
        """The rows of `patterns` that have weight."""
        return np.flatnonzero(self.log_weight > -np.inf)

    def times(self, log_factor: float | Floats) -> "Population":
        return Population(self.patterns, self.log_weight + log_factor)

    def split(self, belongs: Callable[[Patterns], Bools]) -> tuple["Population", "Population"]:
        """The part that belongs, and the rest."""
        inside, alive = np.zeros(self.patterns.size, bool), self.alive
        inside[alive] = belongs(self.patterns.take(alive))
        return self.only(inside), self.only(~inside)

    def as_one_chain(self) -> "Population":
        """The mean of the chains."""
        return Population(self.patterns, self.log_weight.reshape(1, -1) - np.log(len(self.log_weight)))

    def only(self, rows: Bools) -> "Population":
        return Population(self.patterns, np.where(self.by_chain(rows), self.log_weight, -np.inf))

    def by_chain(self, values: Array) -> Array:
        return values.reshape(*self.log_weight.shape, *values.shape[1:])


def even_population(patterns: Patterns, log_total: Floats, walkers: int) -> Population:
    return Population(patterns, np.repeat(log_total[:, None] - np.log(walkers), walkers, axis=1))


def population_of(patterns: Patterns, chain: Ints, log_weight: Floats, chains: int) -> Population:
    """Each chain's patterns in a row, which is padded with patterns of no weight."""
    order, counts = np.argsort(chain, kind="stable"), np.bincount(chain, minlength=chains)
    rows = np.full((chains, counts.max(initial=1)), len(order))
    rows[np.arange(rows.shape[1]) < counts[:, None]] = order
    with_padding = Patterns.joined([patterns, Patterns.empty(1)])
    return Population(with_padding.take(rows.ravel()), np.append(log_weight, -np.inf)[rows])


def systematic(log_weight: Floats, count: int, offsets: Floats) -> Ints:
    """How often each entry of each row is chosen among `count`: its expected number, rounded up or down."""
    top = log_weight.max(axis=1, keepdims=True)
    alive = top > -np.inf
    cumulative = np.cumsum(np.where(alive, np.exp(log_weight - np.where(alive, top, 0)), 1), axis=1)
    passed = np.minimum(np.floor(cumulative / cumulative[:, -1:] * count + offsets[:, None]), count)
    return np.diff(passed.astype(np.int64), axis=1, prepend=0)


def resampled(population: Population, walkers: int, streams: Hashes) -> Population:
    """Equal weights in each chain. One that has no weight gets empty patterns."""
    copies, log_total = systematic(population.log_weight, walkers, uniforms(streams)).ravel(), population.log_total
    chosen = population.patterns.take(np.repeat(np.arange(len(copies)), copies))
    chosen.weight[np.repeat(log_total == -np.inf, walkers)] = 0
    return even_population(chosen, log_total, walkers)


def side_by_side(populations: list[Population]) -> Population:
    """The sum of populations of the same chains, with any numbers of walkers."""
    firsts = np.cumsum([0, *(one.patterns.size for one in populations)])
    rows = np.hstack(
        [one.by_chain(np.arange(one.patterns.size)) + first for one, first in zip(populations, firsts, strict=False)]
    )
    patterns = Patterns.joined([one.patterns for one in populations]).take(rows.ravel())
    return Population(patterns, np.hstack([one.log_weight for one in populations]))


def walked(
    population: Population, metropolis: Walks, samples: int, spacing: int, streams: Hashes
) -> tuple[Population, Ints]:
    """Every `spacing`-th state of each walker, so that no decode is wasted; and each chain's move counters."""
    alive, visited = population.alive, []
    patterns, rows = population.patterns.take(alive), np.full(population.patterns.size, len(alive))
    rows[alive] = np.arange(len(alive))
    counters = np.zeros((len(population.log_weight), len(MOVES), 3), np.int64)
    for sample in range(samples):
        walk = metropolis.walk(patterns, fan_out(branch(streams, sample), population.walkers)[alive], spacing)
        patterns = walk.patterns
        everyone = Patterns.joined([patterns, Patterns.empty(1)]).take(rows)
        visited.append(Population(everyone, population.log_weight - np.log(samples)))
        np.add.at(counters, alive // population.walkers, walk.counters)
    return side_by_side(visited), counters


def reweighted(space: Space, population: Population, scale: float, other: float) -> Population:
    """Costs no decode, but every fault adds variance, whether it matters or not."""
    log_ratio = population.by_chain(space.log_ratio(population.patterns, scale, other))
    return Population(population.patterns, population.log_weight + log_ratio)


def survivors(
    test: FailureTest, population: Population, lighter: Patterns, copies: int, added: Thickening, streams: Hashes
) -> Population:
    """Those of the thinned copies of each walker that still fail. There is a stream for each walker.

    They are too few by b, the chance that they still fail when faults are `added` back. The number of trials
    until they do has mean 1 / b, so it is their weight.
    """
    log_weight, trials = population.log_weight.repeat(copies, axis=1), np.zeros(lighter.size)
    streams = fan_out(streams, copies)
    waiting = np.flatnonzero(log_weight > -np.inf)
    is_whole = lighter.weight == population.patterns.weight.repeat(copies)
    waiting = waiting[test.fails(lighter.take(waiting), is_whole[waiting])]
    for trial in range(1, _MOST_TRIALS):
        if not len(waiting):
            break
        trials[waiting] += 1
        is_back, heavier = added(waiting, branch(streams[waiting], trial))
        is_back[is_back] = test.fails(heavier, heavier.weight == lighter.weight[waiting[is_back]])
        waiting = waiting[~is_back]
    with np.errstate(divide="ignore"):
        return Population(lighter, log_weight + np.log(trials / copies).reshape(log_weight.shape))


def thinned_down(
    space: Space, population: Population, scale: float, lower: float, copies: int, streams: Hashes
) -> Population:
    """Drop faults at random and keep what still fails. Faults that do not matter add no variance."""
    rates, lower_rates = space.noise(scale).rates, space.noise(lower).rates
    streams, hazard = fan_out(streams, population.walkers), hazard_of((rates - lower_rates) / (1 - lower_rates))
    keep = lower_rates / np.where(rates > 0, rates, 1)
    lighter = thinned(population.patterns, space.table.location, keep, branch(streams, 0), copies)

    def added(rows: Ints, streams: Hashes) -> tuple[Bools, Patterns]:
        return np.ones(len(rows), bool), thickened(lighter.take(rows), space.outcomes, hazard, streams)

    return survivors(space.test, population, lighter, copies, added, branch(streams, 1))


def carried(space: Space, samples: Population, scale: float, to: float, copies: int, streams: Hashes) -> Population:
    """By thinning so many copies, or with none by reweighting."""
    if copies:
        return thinned_down(space, samples, scale, to, copies, streams)
    return reweighted(space, samples, scale, to)
