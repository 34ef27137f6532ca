"""Whether post-selection is so heavy that it must be compiled away, and whether it can be."""

import math
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Floats
from qecsplit.clusters.conditioning import CLUSTER_ROOM, Conditioned
from qecsplit.clusters.depth import LEAST_VALID, TRIAL_WIDTH, room_for_decoding
from qecsplit.clusters.growth import Growth, growth_on
from qecsplit.clusters.hypergraph import ClusterModel
from qecsplit.clusters.sample import grown_clusters
from qecsplit.passes.job import Job
from qecsplit.passes.protocol import Declined
from qecsplit.sampling.counts import CHECK_DECODES, FEW_FAILURES, TRIAL_SHOTS
from qecsplit.sampling.streams import Purpose, branch, fan_out

_MOST_DISCARDING_FAULTS = math.log(10)  # in a shot, where a ladder can still start


class Growing(NamedTuple):
    model: ClusterModel
    growth: Growth


def growing_for(job: Job) -> Growing:
    model = ClusterModel(job.space)
    growth = growth_on(model, model.odds(job.config.target), logical=False)
    return Growing(model, growth._replace(cluster_room=CLUSTER_ROOM))


def a_ladder_can_start(job: Job) -> bool:
    """Whether plain Monte Carlo sees failures at some noise at which a tenth of the shots are kept."""
    space, target = job.space, job.config.target
    discarding = float(space.fault_chance(target)[job.cached(growing_for).model.mechanism >= 0].sum())
    if discarding > _MOST_DISCARDING_FAULTS:
        return False
    if not discarding:
        return True
    strongest = min(target * _MOST_DISCARDING_FAULTS / discarding, space.scaling.top)
    # From below, since the noise that discards so much may be far more than is needed, and slow to decode.
    for number, scale in enumerate(np.geomspace(target, strongest, math.ceil(math.log(strongest / target, 3)) + 1)):
        shots = CHECK_DECODES if scale == strongest else CHECK_DECODES // 16
        if job.count_failures(scale, job.stream(Purpose.PILOT, 7, number), 0, shots)[0].failures > FEW_FAILURES:
            return True
    return False


def cluster_room(job: Job) -> Floats | Declined:
    """By size: the share of the width that the growth of clusters gets."""
    (model, growth), stream, target = job.cached(growing_for), job.stream(Purpose.PILOT, 8), job.config.target
    if not model.odds(target).are_small:
        return Declined("some fault is likelier to happen than not")
    crowded = Declined("the noise is so strong that clusters do not stay apart")
    if (room := room_for_decoding(growth, TRIAL_WIDTH, branch(stream, 0))) is None:
        return crowded
    clusters = grown_clusters(growth, room * TRIAL_WIDTH, branch(stream, 1))
    if not Conditioned.has_faults(model, clusters):
        return Declined("no fault was found that a kept shot can show")
    conditioned = Conditioned(model, clusters)
    shots = conditioned.space.draw(target, fan_out(branch(stream, 2), TRIAL_SHOTS))
    if conditioned.expanded(shots, fan_out(branch(stream, 3), TRIAL_SHOTS))[1].mean() < LEAST_VALID:
        return crowded
    return room
