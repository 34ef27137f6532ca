"""A whole estimator in one file: shots at stronger noise, weighed back to the target. It has no ladder or survey."""

from dataclasses import dataclass

import numpy as np

from qecsplit.passes.job import Step
from qecsplit.passes.progress import Progress
from qecsplit.passes.protocol import Declined, Estimator, Offer
from qecsplit.results.report import Report, judged, rate_fields
from qecsplit.sampling.streams import Purpose, fan_out
from qecsplit.stats.estimates import Estimate, Linearized

_BOOST, _SHOTS, _STEPS = 90, 100, 3


@dataclass(frozen=True)
class WeighedShots:
    steps: int
    totals: np.ndarray
    """(chains,)."""


class Toy(Estimator[WeighedShots]):
    name = "toy"
    stored = (WeighedShots,)

    def plan(self, job, survey):
        if job.space.test.can_discard:
            return Declined("it cannot post-select")
        return Offer(WeighedShots(0, np.zeros(job.chains)), "nothing is discarded")

    def step(self, job, state):
        space, target = job.space, job.config.target
        shots = space.draw(_BOOST * target, fan_out(job.chain_streams(job.chains, Purpose.RUNG, state.steps), _SHOTS))
        weights = np.exp(space.log_ratio(shots, _BOOST * target, target)) * space.test.fails(shots)
        totals = state.totals + job.team.rows(weights.reshape(-1, _SHOTS).sum(axis=1), job.chains)
        return Step(WeighedShots(state.steps + 1, totals), Progress("weighing", state.steps / _STEPS))

    def is_finished(self, job, state):
        return state.steps == _STEPS

    def report(self, state, config, facts):
        if not state.totals.any():
            return Report(checks=[judged("failures", "no shot failed", "")])
        chains = len(state.totals)
        mean = Linearized.mean(state.totals / state.steps / _SHOTS, np.full(chains, 1 / chains)).log()
        estimate = Estimate(mean.value, mean.variance, 1, mean.degrees, chains, chains)
        return Report(rate_fields(estimate, config), [judged("failures", None, "some shots failed")])
