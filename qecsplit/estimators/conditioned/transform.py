"""From the problem with no post-selected detector back to the circuit.

Its shots are the gas of clusters, and kept shots are the valid ones among them. Its clusters are themselves a sample:
they come from independent growths, whose spread gives that part of the error.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.clusters.conditioning import Conditioned
from qecsplit.passes.job import Job
from qecsplit.sampling.cores import shortest_graphlike_logical
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import Population
from qecsplit.sampling.streams import fan_out

GROWTHS = 10
"""A few wide ones lose far less to their roulette than many narrow ones."""
_BLOCKS = 5


@dataclass(frozen=True)
class ClusterTransform:
    job: Job
    conditioned: Conditioned
    grown_by: Ints
    """(clusters,): which growth, if any."""

    def inner_job(self) -> Job:
        """What the code's distance promises does not hold where a cluster counts as one fault."""
        job, space = self.job, self.conditioned.space
        config = replace(job.config, postselect=(), estimator=None, distance=None, min_weight=None)
        inputs, logical = replace(job.problem.inputs, code=None), shortest_graphlike_logical(space.table)
        problem = replace(job.problem, config=config, inputs=inputs, space=space, logical=logical)
        return Job(problem, job.team, job.stop, job.chains, plans=job.plans, transform=self)

    def expanded(self, shots: Population, streams: Hashes) -> Population:
        patterns, is_valid = self.conditioned.expanded(shots.patterns, fan_out(streams, shots.walkers))
        return Population(patterns, shots.log_weight + self.conditioned.log_weight).only(is_valid)

    def _influence(self, per_weight: Floats) -> Floats:
        """Each growth's, on a number whose derivative by each kind's weight is this."""
        conditioned = self.conditioned
        own = np.bincount(self.grown_by, conditioned.clusters.weight * per_weight[conditioned.kind], GROWTHS)[:GROWTHS]
        return np.asarray((own - own.mean()) * math.sqrt(GROWTHS / (GROWTHS - 1)))

    def shared_variances(self, failures: Patterns) -> tuple[float, float]:
        """`failures` are in the order of their chains.

        A kind that one chain holds by luck adds to the chains' own spread, and more passes dilute it. So only the
        products of the influences that different chains see are counted.
        """
        weight = np.where(self.conditioned.weight > 0, self.conditioned.weight, 1)
        blocks = [failures.take(rows) for rows in np.array_split(np.arange(failures.size), _BLOCKS)]
        held = [np.bincount(self.conditioned.kinds_in(one)[1], None, len(weight)) / max(one.size, 1) for one in blocks]
        seen = np.array([self._influence(one / weight - (np.arange(len(weight)) > 0)) for one in held])
        failing = max(float((seen @ seen.T)[np.triu_indices(_BLOCKS, 1)].mean()), 0)
        # Shots that are all valid show no spread, but one more might not have been.
        unseen = min(1 / max(failures.size, 1), float(self.conditioned.weight.sum()))
        return failing, float(np.sum(self._influence(np.ones(len(weight))) ** 2)) + unseen**2

    def share_with_largest(self, failures: Patterns) -> float:
        """Of the failures that hold a cluster of one of the last two sizes."""
        clusters, (shot, kind) = self.conditioned.clusters, self.conditioned.kinds_in(failures)
        sizes = np.zeros(len(self.conditioned.weight), int)
        sizes[self.conditioned.kind] = clusters.sizes
        return len(np.unique(shot[sizes[kind] > clusters.members.shape[1] - 2])) / max(failures.size, 1)
