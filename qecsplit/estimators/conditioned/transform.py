"""From the problem with no post-selected detector back to the circuit.

Its shots are the gas of clusters, and kept shots are the valid ones among them. Its clusters are themselves a sample:
they come from independent growths, whose spread gives that part of the error.
"""

from dataclasses import dataclass, replace

import numpy as np

from qecsplit.arrays import Floats, Hashes, Ints
from qecsplit.clusters.conditioning import Conditioned
from qecsplit.passes.job import Job
from qecsplit.sampling.cores import shortest_graphlike_logical
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import Population
from qecsplit.sampling.streams import fan_out
from qecsplit.stats.estimates import Linearized

GROWTHS = 10
"""A few wide ones lose far less to their roulette than many narrow ones."""


@dataclass(frozen=True)
class ClusterTransform:
    job: Job
    conditioned: Conditioned
    grown_by: Ints
    """(clusters,): which growth."""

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

    def _variance(self, per_weight: Floats) -> float:
        """Of a number whose derivative by each kind's weight is this."""
        conditioned = self.conditioned
        own = np.bincount(self.grown_by, conditioned.clusters.weight * per_weight[conditioned.kind], GROWTHS)
        return Linearized(0.0, own - own.mean()).variance

    def shared_variances(self, failures: Patterns) -> tuple[float, float]:
        weight = np.where(self.conditioned.weight > 0, self.conditioned.weight, 1)
        held = np.bincount(self.conditioned.kinds_in(failures)[1], minlength=len(weight)) / max(failures.size, 1)
        # Shots that are all valid show no spread, but one more might not have been.
        unseen = min(1 / max(failures.size, 1), float(self.conditioned.weight.sum()))
        failing = self._variance(held / weight - (np.arange(len(weight)) > 0))
        return failing, self._variance(np.ones(len(weight))) + unseen**2

    def share_with_largest(self, failures: Patterns) -> float:
        """Of the failures that hold a cluster of one of the last two sizes."""
        clusters, (shot, kind) = self.conditioned.clusters, self.conditioned.kinds_in(failures)
        sizes = np.zeros(len(self.conditioned.weight), int)
        sizes[self.conditioned.kind] = clusters.sizes
        return len(np.unique(shot[sizes[kind] > clusters.members.shape[1] - 2])) / max(failures.size, 1)
