"""Walkers of their own for the failures that hold a suspect, however rare those are at the top of the ladder.

A pattern's stratum is the highest group among its faults' effects, and 0 if it holds no suspect. A class that is still
hidden there has a pool, and the patterns with as many of its effects as a core has are a further stratum. Each keeps
its number of walkers at every resampling, and confines their moves. Weights stay exact throughout, so the sum over the
strata is unbiased whichever effects are suspected.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.estimators.walk.tubes import SLOWER
from qecsplit.proposals.pool import Pool
from qecsplit.sampling.confinement import Confined
from qecsplit.sampling.metropolis import Walks
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import Population, resampled, side_by_side
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch

_SUSPECT_SHARE = 0.75  # walkers and starting shots of a group, for each ordinary one


@dataclass(frozen=True)
class Strata:
    space: Space
    group_of_effect: Ints
    pools: tuple[tuple[Ints, Ints], ...] = ()
    """As in the findings."""
    is_in_tubes: Callable[[Patterns], Bools] | None = None
    """The last stratum, if there is one, of the patterns that have no other."""

    @property
    def start_shares(self) -> Floats:
        """Of the strata that have shots at the top."""
        return np.append(1.0, np.full(self.first_pool - 1 + len(self.pools), _SUSPECT_SHARE))

    @property
    def shares(self) -> Floats:
        return np.append(self.start_shares, [SLOWER] * bool(self.is_in_tubes))

    @property
    def first_pool(self) -> int:
        return int(self.group_of_effect.max(initial=0)) + 1

    @functools.cached_property
    def _pools(self) -> list[Pool]:
        return [Pool.of(self.space, self.space.scaling.target, *pool) for pool in self.pools]

    def of(self, patterns: Patterns) -> Ints:
        sets = self.space.effects_of(patterns)
        present = sets.present()
        stratum = np.asarray((self.group_of_effect[sets.faults * present] * present).max(axis=1))
        for at, pool in enumerate(self._pools, self.first_pool):
            stratum[pool.is_in(sets)] = at
        if self.is_in_tubes:
            stratum[(stratum == 0) & self.is_in_tubes(patterns)] = len(self.shares) - 1
        return stratum

    def resampled(self, population: Population, walkers: int, streams: Hashes) -> Population:
        """`walkers` for the ordinary stratum, and more for each other."""
        stratum = self.of(population.patterns)
        return side_by_side(
            [
                resampled(population.only(stratum == at), math.ceil(share * walkers), branch(streams, at))
                for at, share in enumerate(self.shares)
            ]
        )

    def replaced(self, population: Population, at: int, new: Population) -> Population:
        """With the walkers of one stratum from another ladder."""
        return side_by_side(
            [population.only(self.of(population.patterns) != at), new.only(self.of(new.patterns) == at)]
        )

    def confining(self, moves: Walks) -> Walks:
        return Confined(self.of, moves) if len(self.shares) > 1 else moves
