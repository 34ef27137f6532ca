"""BAR's link between two rungs, and what it needs to know of their samples."""

from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats
from qecsplit.measures.samples import FEW, Samples, chain_means, few_of
from qecsplit.parallel.team import Team
from qecsplit.sampling.space import Space
from qecsplit.stats.bar import bar, fermi
from qecsplit.stats.estimates import Linearized


class Probes(NamedTuple):
    """Of a rung's samples, with a row for each of this rank's chains."""

    weight: Floats
    score: Floats
    """d ln(probability) / d ln(scale), less that of a shot with no fault."""
    forward: Floats
    """ln(probability at the next rung / probability here)."""
    backward: Floats

    @staticmethod
    def of(space: Space, samples: Samples, before: float, scale: float, following: float) -> "Probes":
        patterns = samples.patterns
        weight, score = patterns.weight.astype(float), patterns.sums(space.score(scale), space.table.location)
        ratios = (space.log_ratio(patterns, scale, other) for other in (following, before))
        return Probes(*map(samples.by_chain, (weight, score, *ratios)))


def rough_bar(forward: Floats, backward: Floats, forward_shares: Floats, shares: Floats) -> float:
    """BAR on `few_of` each chain's samples."""
    return bar(forward.ravel(), backward.ravel(), forward_shares.repeat(FEW), shares.repeat(FEW))


def bridge(
    team: Team, forward: Floats, backward: Floats, forward_shares: Floats, shares: Floats
) -> tuple[Linearized, float]:
    """BAR's ln(P here / P before), and the two rungs' overlap, from 0 to 1.

    Bennett's identity holds for any constant and is flat near the best one, so a few samples suffice to find it.
    """
    few = team.rows(np.stack([few_of(forward), few_of(backward)], axis=1), len(shares))
    constant = rough_bar(few[:, 0], few[:, 1], forward_shares, shares)
    mine = np.column_stack([chain_means(fermi(constant - forward)), chain_means(fermi(-constant - backward))])
    means = np.maximum(team.rows(mine, len(shares)), 1e-300)
    before, here = Linearized.mean(means[:, 0], forward_shares), Linearized.mean(means[:, 1], shares)
    return Linearized.exact(constant, len(shares)) + before.log() - here.log(), min(before.value + here.value, 1.0)
