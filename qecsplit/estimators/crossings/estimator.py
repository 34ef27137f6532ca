"""A ladder whose rungs are each drawn from crossings, and owe nothing to the rung before."""

import numpy as np

from qecsplit.arrays import Bools, Floats, Ints
from qecsplit.crossings.shadows import shadowing_edges, without
from qecsplit.discovery.suspects import group_of_effect
from qecsplit.estimators.crossings.planning import crossing_plan, graphs_for, tilts_for
from qecsplit.estimators.mixed.sampler import Mixed
from qecsplit.passes.job import Job
from qecsplit.passes.protocol import Answer, Declined, Wait, walk_asked_for
from qecsplit.passes.sampler import MOST_SETBACKS
from qecsplit.passes.survey import Survey
from qecsplit.proposals.crossings import crossing_proposals
from qecsplit.proposals.protocol import Proposal
from qecsplit.sampling.patterns import Patterns


def _shadows(job: Job) -> list[Bools]:
    tilts, target = job.cached(tilts_for), job.config.target
    return shadowing_edges(tilts.trellis, tilts.at(target, tilts.untrained), job.space.effect_chance(target))


class Crossings(Mixed):
    name, source, version = "crossings", "crossings", 4

    def proposals(self, job: Job, scale: float, parameters: Floats, suspects: Ints) -> list[Proposal]:
        """Where the search found one effect of an edge, the others on it are suspect too."""
        tilts, groups = job.cached(tilts_for), group_of_effect(job.space, suspects)
        groups = np.where(groups > 0, groups, tilts.along_edges(groups))
        fitted = [tilts.at(scale, one) for one in parameters]
        hidden = [without(tilts.at(scale, tilts.untrained), edges) for edges in job.cached(_shadows)]
        return crossing_proposals(job.space, scale, tilts.trellis, fitted + hidden, groups)

    def learnt(self, job: Job, parameters: Floats, failures: Patterns) -> Floats:
        tilts = job.cached(tilts_for)
        return np.vstack([parameters, tilts.fitted(job.config.target, tilts.untrained, failures)])

    def plan(self, job: Job, survey: Survey) -> Answer:
        if reason := walk_asked_for(job):
            return Declined(reason)
        if job.setbacks == MOST_SETBACKS and not job.estimator:
            return Declined("the checks have failed twice, so a method of another kind is used")
        if not job.cached(graphs_for):
            return Declined("the circuit has no matching graph")
        if not survey.is_screened:
            return Wait.FOR_SURVEY
        plan = job.on_leader(lambda: crossing_plan(self, job), job.cached(tilts_for).trellis)
        return plan if isinstance(plan, Declined) else self.offer(job, plan, "the circuit has a matching graph")
