"""From the problem with no post-selected detector back to the circuit.

Its shots are the gas of clusters, and kept shots are the valid ones among them. Its clusters are themselves a sample:
they come from independent growths, whose spread gives that part of the error.
"""

import functools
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
from qecsplit.stats.estimates import shared_variance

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

    @functools.cached_property
    def _grown(self) -> Floats:
        """(kinds, growths): the weight that each growth gave a kind, as a term of the variance of their sum."""
        conditioned, own = self.conditioned, np.zeros((len(self.conditioned.weight), GROWTHS + 1))
        np.add.at(own, (conditioned.kind, self.grown_by), conditioned.clusters.weight)
        return (own[:, :-1] - own[:, :-1].mean(axis=1, keepdims=True)) * math.sqrt(GROWTHS / (GROWTHS - 1))

    @functools.cached_property
    def _of_any_shot(self) -> Floats:
        return np.asarray(-self._grown[1:].sum(axis=0))

    def influences(self, shots: Patterns) -> Floats:
        shot, kind = self.conditioned.kinds_in(shots)
        np.add.at(
            total := np.tile(self._of_any_shot, (shots.size, 1)),
            shot,
            self._grown[kind] / self.conditioned.weight[kind, None],
        )
        return total

    def shared_variances(self, failures: Patterns) -> tuple[float, float]:
        """`failures` are in the order of their chains."""
        blocks = np.array_split(self.influences(failures), _BLOCKS)
        failing = shared_variance(np.array([len(one) for one in blocks]), np.array([one.sum(axis=0) for one in blocks]))
        # Shots that are all valid show no spread, but one more might not have been.
        unseen = min(1 / max(failures.size, 1), float(self.conditioned.weight.sum()))
        return failing, float(np.sum(self._grown.sum(axis=0) ** 2)) + unseen**2

    def share_with_largest(self, failures: Patterns) -> float:
        """Of the failures that hold a cluster of one of the last two sizes."""
        clusters, (shot, kind) = self.conditioned.clusters, self.conditioned.kinds_in(failures)
        sizes = np.zeros(len(self.conditioned.weight), int)
        sizes[self.conditioned.kind] = clusters.sizes
        return len(np.unique(shot[sizes[kind] > clusters.members.shape[1] - 2])) / max(failures.size, 1)
