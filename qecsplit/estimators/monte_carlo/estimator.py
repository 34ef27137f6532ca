"""Count the failures among independent shots: rate = failures / kept shots, with Clopper and Pearson's interval."""

import math
from typing import Any

import numpy as np

from qecsplit.config.keys import Config
from qecsplit.estimators.monte_carlo.failures import Examined
from qecsplit.estimators.monte_carlo.gaps import GapCounts
from qecsplit.passes.job import Job, ShotCount, Step
from qecsplit.passes.progress import Progress
from qecsplit.passes.protocol import Answer, Declined, Estimator, Offer, Wait
from qecsplit.passes.survey import NothingFound, Survey
from qecsplit.results.report import FAILED, PASSED, Check, Report
from qecsplit.sampling.counts import ROUGH_COUNT, TRIAL_SHOTS
from qecsplit.sampling.gaps import scored_decoder
from qecsplit.sampling.shots import shot_cost
from qecsplit.stats.intervals import binomial_interval

State = ShotCount | Examined | GapCounts
"""Earlier releases stored the first."""


def _failures_needed(config: Config, counts: ShotCount) -> float:
    return max((1 - counts.failures / (counts.kept + 1)) / config.rel_error**2, ROUGH_COUNT)


def share_stderr(count: int, shots: int) -> float:
    return math.sqrt(count * (shots - count) / shots) / shots


def counted(counts: ShotCount) -> dict[str, Any]:
    rate = counts.failures / counts.kept if counts.failures else None
    return {
        "logical_error_rate": rate,
        "stderr": rate and math.sqrt(rate * (1 - rate) / counts.kept),
        "ci95": list(binomial_interval(counts.failures, counts.kept)),
        "discard_rate": 1 - counts.kept / counts.shots if counts.shots else None,
        "discard_rate_stderr": share_stderr(counts.kept, counts.shots) if counts.shots else None,
        "shots": counts.shots,
        "discards": counts.shots - counts.kept,
        "failures": counts.failures,
    }


def _own(state: State) -> ShotCount:
    if isinstance(state, Examined):
        return state.counts
    return state.at(state.own) if isinstance(state, GapCounts) else state


def _gap_curve(state: GapCounts) -> list[dict[str, Any]]:
    """Up to the last cutoff that keeps a shot, and at least to `min_gap`."""
    shown = max(int(np.count_nonzero(state.counts[:, 0])), state.own + 1)
    return [{"min_gap": cutoff, **counted(state.at(at))} for at, cutoff in enumerate(state.cutoffs[:shown].tolist())]


class MonteCarlo(Estimator[State]):
    name = "monte-carlo"
    stored = (ShotCount, Examined, GapCounts)

    def resumes(self, version: int) -> bool:
        """Counts are the same in every version."""
        return True

    def plan(self, job: Job, survey: Survey) -> Answer:
        test = job.space.test
        first = GapCounts.none(test, decoder.min_gap) if (decoder := scored_decoder(test)) else ShotCount()
        if job.estimator == self.name:
            return Offer(first, "it was asked for")
        if not survey.is_over:
            return Wait.FOR_SURVEY
        if isinstance(survey.stage, NothingFound):
            return Declined("too few failures were seen")
        return Offer(first, "failures are common enough to count")

    def is_finished(self, job: Job, state: State) -> bool:
        counts = _own(state)
        return counts.failures >= _failures_needed(job.config, counts) or counts.shots >= job.config.max_shots

    def step(self, job: Job, state: State) -> Step:
        config, counts = job.config, _own(state)
        likely_left = counts.shots * min(_failures_needed(config, counts) / max(counts.failures, 1) - 1, 1)
        cost = shot_cost(job.space, config.target, (counts.kept + 1) / (counts.shots + 1))
        shots = max(math.ceil(likely_left), counts.shots // 20, TRIAL_SHOTS)
        shots = min(shots, job.shots_in_step(cost), config.max_shots - counts.shots)
        state, records = (Examined.none(job, state) if isinstance(state, ShotCount) else state).with_more(job, shots)
        counts = _own(state)
        fraction = min(max(counts.failures / _failures_needed(config, counts), counts.shots / config.max_shots), 1)
        progress = Progress("Monte Carlo", fraction, config.target)
        if counts.failures:
            rate = counts.failures / counts.kept
            progress = progress._replace(rate=rate, rel_error=math.sqrt((1 - rate) / counts.failures))
        return Step(state, progress, records)

    def report(self, state: State, config: Config, facts: dict[str, Any]) -> Report:
        counts = _own(state)
        fields = counted(counts) | {"method": self.name}
        if isinstance(state, GapCounts):
            fields["gap_curve"] = _gap_curve(state)
        elif isinstance(state, Examined) and state.failures:
            fields["observables"] = state.shares(facts["observables"])
        if counts.failures >= ROUGH_COUNT:
            return Report(fields, [Check("failures", PASSED, f"{counts.failures:,} were counted")])
        seen = f"only {counts.failures} failures" if counts.failures else "no failure"
        doubt = f"{seen} in {counts.shots:,} shots: the rate is below {fields['ci95'][1]:.2g}; raise max_shots"
        return Report(fields, [Check("failures", FAILED, doubt)])
