"""Independent shots at one rung, a step at a time, of which each chain keeps a fair sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats, Hashes
from qecsplit.passes.job import Job
from qecsplit.passes.rung import Diagnostics
from qecsplit.passes.state import Held
from qecsplit.sampling.population import Population, resampled, side_by_side
from qecsplit.sampling.streams import branch
from qecsplit.stats.convergence import pooled_rhat

WALKERS = 16
"""That a chain keeps in a pass of unit effort."""


class Drawn(NamedTuple):
    """By some shots of each of this rank's chains."""

    parts: Sequence[Population]
    """Weighted shots of each kind, failures first."""
    sums: Floats | None = None
    """(chains, sums): whatever else is to be added up."""


@dataclass(frozen=True)
class Gathered:
    shots: int
    parts: tuple[Held, ...]
    sums: Floats
    """(chains, sums)."""
    moments: Floats
    """(chains, 3): of the number of faults in the shots of the first part."""

    @property
    def populations(self) -> list[Population]:
        return [part.population.times(-np.log(self.shots)) for part in self.parts]

    @property
    def diagnostics(self) -> Diagnostics:
        counts, sums, squares = self.moments.T
        rhat = pooled_rhat(counts, sums, squares, floor=1 / 12)  # what rounding to whole faults would give
        return Diagnostics(rhat, counts.sum(), counts.mean() / self.shots, self.shots)


def gathered(
    job: Job,
    chains: int,
    before: Gathered | None,
    count: int,
    draw: Callable[[Hashes, int, int], Drawn],
    keep: int | Callable[[Population, Hashes], Population],
    parents: Hashes,
) -> Gathered:
    """With `count` more shots a chain, from `draw(parents, count, first)`. `keep` thins a part out, or is its size."""
    first = before.shots if before else 0
    parts, sums = draw(parents, count, first)
    weight, alive = parts[0].by_chain(parts[0].patterns.weight.astype(float)), parts[0].log_weight > -np.inf
    moments = np.column_stack([np.sum(alive * weight**power, axis=1) for power in range(3)])
    both = job.team.rows(moments if sums is None else np.hstack([moments, sums]), chains)
    if before:
        both = both + np.hstack([before.moments, before.sums])
        parts = [side_by_side([old.population, new]) for old, new in zip(before.parts, parts, strict=True)]
    streams = [branch(parents, -1, first, at) for at in range(len(parts))]
    kept = (
        keep(*one) if callable(keep) else resampled(one[0], keep, one[1]) for one in zip(parts, streams, strict=True)
    )
    return Gathered(first + count, tuple(map(Held.of, kept)), both[:, 3:], both[:, :3])


def shots_in_step(job: Job, chains: int, before: Gathered | None, wanted: int, shot_cost: float) -> int:
    """For each chain, on the way to `wanted`."""
    return min(wanted - (before.shots if before else 0), job.shots_in_step(shot_cost) // chains + 1)
