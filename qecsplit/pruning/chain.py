"""Failing patterns from Metropolis steps: more of them, or the consecutive states of one chain."""

from qecsplit.arrays import Hashes
from qecsplit.sampling.metropolis import Metropolis
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.streams import branch

_STEPS_TO_FORGET = 10
"""For each fault of a core. A subregion step redraws about one location in that many."""


def settled(sampler: Metropolis, patterns: Patterns, streams: Hashes, weight: int) -> Patterns:
    """The patterns after enough steps to have new fluff."""
    return sampler.walk(patterns, streams, _STEPS_TO_FORGET * weight).patterns


def consecutive_states(sampler: Metropolis, start: Patterns, stream: Hashes, steps: int) -> Patterns:
    states = [start]
    for step in range(steps):
        states.append(sampler.walk(states[-1], branch(stream, step), 1).patterns)
    return Patterns.joined(states[1:])
