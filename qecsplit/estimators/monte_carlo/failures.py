"""What counting keeps of its failures: the observables that they lose, and the first of the patterns."""

import math
from dataclasses import dataclass

import numpy as np

from qecsplit.arrays import Ints
from qecsplit.passes.job import Job, ShotCount
from qecsplit.sampling.streams import Purpose, branch
from qecsplit.store.records import COUNTED, ROW, Records

MOST_EXAMINED = 20_000


@dataclass(frozen=True)
class Examined:
    """The counts, and of the first failures how many lose each observable that counts."""

    counts: ShotCount
    failures: int
    lost: Ints

    @staticmethod
    def none(job: Job, counts: ShotCount) -> "Examined":
        return Examined(counts, 0, np.zeros(int(job.space.test.observables.sum()), np.int64))

    def with_more(self, job: Job, shots: int) -> tuple["Examined", Records | None]:
        space, target, stream = job.space, job.config.target, job.stream(Purpose.MONTE_CARLO)
        wanted = min(MOST_EXAMINED - self.failures, shots)
        more, hits = job.count_failures(target, stream, self.counts.shots, shots, wanted)
        lost = np.ones((len(hits), 1), np.int64)
        if len(self.lost) > 1 and len(hits):
            mine = space.test.lost_observables(space.draw(target, branch(stream, hits[job.team.share(len(hits))])))
            lost = job.team.rows(mine[:, space.test.observables].astype(np.int64), len(hits))
        after = Examined(self.counts + more, self.failures + len(hits), self.lost + lost.sum(axis=0))
        return after, stored(job, hits, self.failures)

    def shares(self, observables: list[int]) -> list[dict[str, float]]:
        """One more failure could lose an observable that none of these did, if there are several."""
        shares, unseen = self.lost / max(self.failures, 1), (len(observables) > 1) / max(self.failures, 1)
        return [
            {"observable": index, "share": share, "stderr": math.sqrt((share * (1 - share) + unseen) / self.failures)}
            for index, share in zip(observables, shares.tolist(), strict=True)
            if self.failures
        ]


def stored(job: Job, hits: Ints, earlier: int) -> Records | None:
    """The patterns of these failing shots, while there is room after so many `earlier` ones."""
    space, target = job.space, job.config.target
    hits = hits[: max(Records.room(1, True, 1 + space.scaling.rates(target).sum(), 0) - earlier, 0)]
    if not (len(hits) and job.team.leads):
        return None
    shots = space.draw(target, branch(job.stream(Purpose.MONTE_CARLO), hits))
    whole = space.completed(shots, target, branch(job.stream(Purpose.STORE), hits))
    row = dict.fromkeys(ROW.names or (), 0) | {"rung": COUNTED, "scale": target}
    return Records.of(row, whole.weight, whole.flat(), np.zeros((0, 0)))
