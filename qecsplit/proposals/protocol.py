"""What every estimator asks of a proposal. docs/code-map.md says how to add one."""

import abc
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space


class Draws(NamedTuple):
    sets: Patterns
    """Of effects, one for each stream."""
    log_term: Floats
    """ln of what each set adds to the density of a pattern that holds it; -inf for a void draw."""


class Proposal(abc.ABC):
    """At one scale, it draws a set of effects. Faults with those effects are then laid on ordinary noise."""

    @abc.abstractmethod
    def draw(self, streams: Hashes) -> Draws: ...

    @abc.abstractmethod
    def log_density(self, patterns: Patterns) -> Floats:
        """ln of the chance that a pattern is drawn in this way, over its probability."""

    def owns(self, streams: Hashes, patterns: Patterns) -> Bools:
        """Whether the density of each pattern counts the draw that it was made from. If not, that draw is void."""
        return np.ones(patterns.size, bool)


class Plain(Proposal):
    """Ordinary noise alone, which can give any pattern."""

    def draw(self, streams: Hashes) -> Draws:
        return Draws(Patterns.empty(len(streams)), np.zeros(len(streams)))

    def log_density(self, patterns: Patterns) -> Floats:
        return np.zeros(patterns.size)


class Family(Proposal):
    """Sets of some kind, each drawn in proportion to its chance and to the number of ways in which it is of that kind.

    This is Karp and Luby's way to measure a union: a pattern's density is the ways that it holds, over the bound.
    """

    space: Space
    scale: float
    size: int
    """Of its lightest sets."""
    log_bound: float
    """ln of at least the expected number of ways in a shot; -inf if the family is empty."""

    @abc.abstractmethod
    def sets(self, streams: Hashes) -> tuple[Patterns, Bools]:
        """Sorted sets of effects, and which of them are not void."""

    @abc.abstractmethod
    def ways(self, sets: Patterns) -> Floats:
        """How many of the family each sorted set of effects holds."""

    def every(self, most: int) -> Patterns | None:
        """The whole family, if it can be listed in so many sets."""
        return None

    def claims(self, patterns: Patterns) -> Bools:
        """The failures that a walk leaves to this family. It must go by the pattern alone."""
        return np.asarray(self.log_density(patterns) > -np.inf)

    def claims_cores(self, cores: Patterns) -> Bools:
        """The same for sorted sets of effects, no part of which fails."""
        return self.ways(cores) > 0

    def draw(self, streams: Hashes) -> Draws:
        sets, is_drawn = self.sets(streams)
        return Draws(sets, np.where(is_drawn, -self.log_bound, -np.inf))

    def log_density(self, patterns: Patterns) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.ways(self.space.effects_of(patterns))) - self.log_bound
