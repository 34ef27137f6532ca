"""Walkers for the failures that a proposal seldom draws, fed at one scale by those that it draws well.

A Metropolis step keeps the distribution of failures. So if the claimed failures and the rest are each estimated without
bias, then after a step of both, what lies outside the claim is again the rest. Step by step, that estimate comes to
rest on the flow out of the claim, which is well sampled, and not on the rare draws that it began with.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes
from qecsplit.sampling.metropolis import Walks
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import Population, resampled, side_by_side, walked
from qecsplit.sampling.streams import branch

Claims = Callable[[Patterns], Bools]


class Settled(NamedTuple):
    failures: Population
    """The claimed ones, and the rest as they were over the later half of the steps."""
    log_early: Floats
    """By chain: the total that the earlier half gives. It is lower if the rest are still filling up."""


def settled(
    claimed: Population,
    rest: Population,
    claims: Claims,
    moves: Walks,
    walkers: int,
    steps: int,
    streams: Hashes,
    stride: int = 1,
) -> Settled:
    """Each of the two parts gets so many `walkers` a chain. A step is `stride` moves, as a claim can be dear."""
    visited = []
    for step in range(steps):
        parts = [resampled(part, walkers, branch(streams, step, at)) for at, part in enumerate((claimed, rest))]
        before = side_by_side(parts)
        after, _ = walked(before, moves, 1, stride, branch(streams, step, 2))
        # A walker that has not moved is on the side that it was.
        is_rest = np.tile(np.arange(2 * walkers) >= walkers, len(streams))
        moved = before.alive[(after.patterns.names() != before.patterns.names())[before.alive]]
        is_rest[moved] = ~claims(after.patterns.take(moved))
        visited.append(rest := after.only(is_rest))
    early, late = (
        side_by_side(half).times(-np.log(len(half))) for half in (visited[: steps // 2], visited[steps // 2 :])
    )
    return Settled(side_by_side([claimed, late]), np.logaddexp(claimed.log_total, early.log_total))
