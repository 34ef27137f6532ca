"""A ladder whose walkers are drawn afresh from paths on every rung, and owe nothing to the rung before."""

import math
from typing import Any

import numpy as np

from qecsplit.arrays import Hashes
from qecsplit.config.keys import Config
from qecsplit.decoders.protocol import matches_exactly
from qecsplit.errors import InputError
from qecsplit.estimators.paths.planning import PathPlan, crossings_are_cheaper, path_graphs_for, path_plan
from qecsplit.estimators.paths.shots import HIT, STRAY, path_shots
from qecsplit.passes.checks import unless_doubted
from qecsplit.passes.gathering import WALKERS, Drawn, gathered, shots_in_step
from qecsplit.passes.job import Job
from qecsplit.passes.protocol import Answer, Declined, Wait, walk_asked_for
from qecsplit.passes.rung import Sample, progress_at
from qecsplit.passes.sampler import Pending, Sampler
from qecsplit.passes.state import Descent, Passes, Plan
from qecsplit.passes.survey import FirstFailures, Survey
from qecsplit.results.report import FAILED, Check, Report
from qecsplit.sampling.population import population_of
from qecsplit.sampling.streams import Purpose, fan_out

_STRAYED = "the decoder failed where a least-weight matching cannot, so paths miss some failures; use --paths off"


class Paths(Sampler):
    name = source = "paths"
    stored = (*Sampler.stored, PathPlan)

    def plan(self, job: Job, survey: Survey) -> Answer:
        if reason := walk_asked_for(job):
            return Declined(reason)
        if not matches_exactly(job.space.test.decoder):
            return Declined("the decoder does not promise a least-weight matching")
        if not job.estimator and job.on_leader(lambda: crossings_are_cheaper(job)):
            return Declined("on so large a graph, crossings are cheaper")
        if not survey.is_over:
            return Wait.FOR_SURVEY
        if not isinstance(found := survey.stage, FirstFailures):
            return Declined("too few failures were seen to try it on")
        plan = path_plan(job, found)
        return plan if isinstance(plan, Declined) else self.offer(job, plan, "the decoder matches at least weight")

    def sample(self, job: Job, plan: Plan, stage: Descent) -> Sample | Pending:
        size, rung, own, graphs = stage.size, stage.rung, plan.sampler, job.cached(path_graphs_for)
        if not (shots := graphs and job.latest(rung, lambda: path_shots(graphs, plan.scales[rung], own.tilts[rung]))):
            raise InputError(
                "this run drew its failures from paths, which its decoder no longer allows; start a new one"
            )

        def draw(parents: Hashes, count: int, first: int) -> Drawn:
            verdicts = shots.verdicts(streams := fan_out(parents, count, first))
            hits, strays = np.flatnonzero(verdicts == HIT), np.sum(verdicts.reshape(-1, count) == STRAY, axis=1)
            log_weight = np.full(len(hits), math.log(shots.bound))
            return Drawn(
                [population_of(shots.patterns(streams[hits]), hits // count, log_weight, len(parents))], strays[:, None]
            )

        # Only the target's error is asked for, and the rungs above it cost more.
        growth = size.growth ** (1 if rung == len(plan.scales) - 1 else 0.5)
        wanted, each = math.ceil(own.shots[rung] * growth), min(round(WALKERS * growth), WALKERS**2)
        parents = job.chain_streams(size.chains, Purpose.RUNG, size.number, rung)
        count = shots_in_step(job, size.chains, stage.within, wanted, own.shot_costs[rung])
        drawn = gathered(job, size.chains, stage.within, count, draw, each, parents)
        if drawn.shots < wanted:
            return Pending(drawn, progress_at(plan, stage, drawn.shots / wanted))
        doubts = (Check("least weight", FAILED, _STRAYED),) * bool(drawn.sums.any())
        return Sample(drawn.populations[0], each, drawn.diagnostics, 1 / (size.chains * wanted), doubts=doubts)

    def checks(self, job: Job, state: Passes) -> list[Check]:
        return unless_doubted(state, "least weight", "every failure that was seen holds a path")

    def report(self, state: Passes, config: Config, facts: dict[str, Any]) -> Report:
        report = super().report(state, config, facts)
        return report._replace(fields={**report.fields, "paths": True})
