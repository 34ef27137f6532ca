"""Counts at every cutoff on the complementary gap, from the same shots."""

from dataclasses import dataclass

import numpy as np

from qecsplit.arrays import Floats, Ints
from qecsplit.estimators.monte_carlo.failures import stored
from qecsplit.passes.job import Job, ShotCount
from qecsplit.sampling.failure import BATCH, FailureTest
from qecsplit.sampling.gaps import cutoffs_for, fates
from qecsplit.sampling.streams import Purpose, branch
from qecsplit.store.records import Records


@dataclass(frozen=True)
class GapCounts:
    cutoffs: Floats
    own: int
    """Which of them is `min_gap`."""
    shots: int
    counts: Ints
    """(cutoffs, 2): the shots that are kept, and those of them that fail."""

    @staticmethod
    def none(test: FailureTest, min_gap: float) -> "GapCounts":
        cutoffs = cutoffs_for(test, beyond=True)
        return GapCounts(cutoffs, cutoffs.tolist().index(min_gap), 0, np.zeros((len(cutoffs), 2), np.int64))

    def at(self, cutoff: int) -> ShotCount:
        return ShotCount(self.shots, *self.counts[cutoff].tolist())

    def with_more(self, job: Job, shots: int) -> tuple["GapCounts", Records | None]:
        streams = branch(job.stream(Purpose.MONTE_CARLO), numbers := self.shots + job.team.share(shots))
        mine, failing = np.zeros_like(self.counts), [numbers[:0]]
        for first in range(0, len(streams), BATCH):
            gap, wrong = fates(
                job.space.test, job.space.draw(job.config.target, streams[first : first + BATCH]), job.stop.poll
            )
            kept = gap >= self.cutoffs[:, None]
            mine += np.column_stack([kept.sum(axis=1), (kept & wrong).sum(axis=1)])
            failing.append(numbers[first : first + BATCH][kept[self.own] & wrong])
        hits = np.sort(np.concatenate([numbers[:0], *job.team.gather(np.concatenate(failing))]))
        after = GapCounts(self.cutoffs, self.own, self.shots + shots, self.counts + job.team.sum(mine))
        return after, stored(job, hits, int(self.counts[self.own, 1]))
