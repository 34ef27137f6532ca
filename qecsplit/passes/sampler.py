"""Passes by independent chains, until the error is small enough; then the checks."""

import abc
import json
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from qecsplit.config.keys import Config
from qecsplit.discovery.findings import Findings
from qecsplit.discovery.search import likeliest_first, pruned
from qecsplit.measures.causes import likeliest_cores
from qecsplit.passes import checks, stopping
from qecsplit.passes.fields import fields_of, incomplete, uncleared
from qecsplit.passes.gathering import Gathered
from qecsplit.passes.job import FINEST_SEARCH, Job, ShotCount, Step
from qecsplit.passes.progress import Progress
from qecsplit.passes.protocol import Estimator, Offer
from qecsplit.passes.rung import Sample, finish_rung
from qecsplit.passes.state import STORED, Checking, Descent, Done, Passes, Plan, Rate
from qecsplit.results.report import FAILED, SKIPPED, Check, Report
from qecsplit.sampling.patterns import Patterns, padded, unpadded
from qecsplit.sampling.shots import shot_cost
from qecsplit.sampling.streams import Purpose

MOST_SETBACKS = 2
_UNDERFLOW = "the rate is below 1e-308, the least number that can be stored; choose a noisier target"


class Pending(NamedTuple):
    """A rung that needs another step."""

    within: Any
    progress: Progress


@dataclass(frozen=True)
class Setback:
    """In place of a state: plan again, with more work."""

    findings: Findings | None
    count: int = 1
    """0 if no check has failed."""


def may_plan_again(job: Job, setbacks: int, state: Passes) -> bool:
    """After a failed check, with so many setbacks before it."""
    return setbacks < MOST_SETBACKS and len(state.passes) < job.config.max_passes


def _needs_more_search(job: Job, state: Passes) -> bool:
    """As when a finished run is asked for a far smaller error. A slow decoder's search would be no longer."""
    error = state.plan.search_error(state.sampled) / math.sqrt(job.space.test.cost)
    return error > max(job.config.rel_error, FINEST_SEARCH) / 2 and len(state.passes) < job.config.max_passes


class Sampler(Estimator[Passes]):
    """An estimator that says only how it gets a weighted sample of the failures at each rung."""

    stored: tuple[type, ...] = (*STORED, Gathered)
    source = "the samples"
    """In messages."""
    bar_span = math.inf
    """BAR checks the target against so many rungs before it: all, one or none."""
    is_weighted = True
    """Whether each chain carries an estimate of its own, which the search's proposals are part of."""

    @abc.abstractmethod
    def sample(self, job: Job, plan: Plan, stage: Descent) -> Sample | Pending:
        """A step of a rung."""

    def checks(self, job: Job, state: Passes) -> list[Check]:
        """Its own, after the last pass."""
        return []

    def offer(self, job: Job, plan: Plan, reason: str) -> Offer:
        """A pass that only sizes the run begins at the target, unless that needs the rungs before it."""
        size = stopping.first_size(job, plan)
        rung = len(plan.scales) - 1 if size.number < 0 and self.bar_span <= 1 else 0
        return Offer(Passes(plan, Descent(size, rung)), reason)

    def is_finished(self, job: Job, state: Passes) -> bool:
        return isinstance(state.stage, Done) and not (stopping.next_size(job, state) or _needs_more_search(job, state))

    def step(self, job: Job, state: Passes) -> Step:
        if isinstance(stage := state.stage, Checking):
            return self._check(job, state, stage.counts)
        if isinstance(stage, Done) and _needs_more_search(job, state):
            reason = "its search was too short for the error that is now asked for"
            return Step(Setback(state.plan.findings, 0), Progress("planning again"), sets_aside=reason)
        if isinstance(stage, Done):
            return Step(self._after_pass(job, state), Progress(f"pass {len(state.passes) + 1}", 0.0))
        if isinstance(sample := self.sample(job, state.plan, stage), Pending):
            return Step(replace(state, stage=replace(stage, within=sample.within)), sample.progress)
        onward, progress, records, finished = finish_rung(job, state.plan, stage, sample, self.bar_span)
        if stage.size.number < 0 and finished:
            curve = [point.failing for point in finished.curve]
            onward = Descent(stopping.size_after_trial(job, state.plan, finished.target.failing, curve))
            progress = progress._replace(note="that pass only sized the run: to stop on its error would bias the rate")
        elif finished:
            state = self._after_pass(job, replace(state, passes=(*state.passes, finished)))
            note = stopping.why_more(job, state) if isinstance(state.stage, Descent) else None
            return Step(state, progress._replace(note=note), records)
        return Step(replace(state, stage=onward), progress, records if stage.size.number >= 0 else None)

    def _after_pass(self, job: Job, state: Passes) -> Passes:
        size = stopping.next_size(job, state)
        return replace(state, stage=Descent(size) if size else Checking())

    def _check(self, job: Job, state: Passes, counts: ShotCount) -> Step:
        plan, scale = state.plan, state.plan.scales[state.plan.check_rung]
        shots = min(plan.check_shots - counts.shots, job.shots_in_step(shot_cost(job.space, scale, plan.kept)))
        counts += job.count_failures(scale, job.stream(Purpose.CHECK, 0), counts.shots, shots)[0]
        progress = Progress("checking", counts.shots / plan.check_shots, scale)
        if counts.shots < plan.check_shots:
            return Step(replace(state, stage=Checking(counts)), progress)
        doubts, rate = state.passes[-1].doubts, state.target.failing
        spread = [checks.effective_chains(rate, are_weighted=self.is_weighted)] * (rate.rate > 0 or not doubts)
        if rate.log_rate == -math.inf:
            done = Done((*doubts, *spread, Check("others", SKIPPED, "there is no rate")))
            return Step(replace(state, stage=done), progress)
        state = checks.with_second_confirmed(job, state)
        known, cores, findings = job.on_leader(lambda: self._cores(job, state))
        compared = [
            checks.against_bar(state, self.source),
            checks.against_drift(state),
            *checks.against_monte_carlo(job, scale, Rate.over([one.at_check_rung for one in state.passes]), counts),
            known,
            *checks.against_findings(state, self.is_weighted),
            *self.checks(job, state),
        ]
        failed = [check for check in compared if check.outcome == FAILED]
        if failed and self.is_weighted and may_plan_again(job, job.setbacks, state) and not doubts:
            return Step(Setback(findings), Progress("planning again"), sets_aside=failed[0].detail)
        start = checks.unless_doubted(state, "start rate", "the run finds the same there") * bool(job.config.start_rate)
        return Step(replace(state, stage=Done((*doubts, *spread, *compared, *start), cores)), progress)

    def _cores(self, job: Job, state: Passes) -> tuple[Check, str, Findings]:
        """The check by known cores, the likeliest of them, and the findings with those that were sampled."""
        last, stream, findings = state.passes[-1], job.stream(Purpose.CHECK, 1), state.plan.findings or Findings()
        sampled, found = pruned(job.space, unpadded(last.survivors), stream), unpadded(findings.cores)
        if job.transform:
            user = job.transform.job
            examples = pruned(user.space, unpadded(last.examples), stream)
            shown = likeliest_cores(user.problem, examples, Patterns.empty(0))
        else:
            others = found if found.size else Patterns.even(job.failing_alone[:, None])
            shown = likeliest_cores(job.problem, sampled, others)
        every = likeliest_first(job.space, Patterns.joined([found, job.space.effects_of(sampled)]))
        return checks.against_known(job, state, sampled), shown, replace(findings, cores=padded(every, every.size))

    def report(self, state: Passes, config: Config, facts: dict[str, Any]) -> Report:
        fields = fields_of(state, config, facts)
        if not isinstance(state.stage, Done):
            return Report(fields)
        outcomes, cautions = (
            list(state.stage.checks),
            [*state.plan.cautions, *incomplete(state.plan), *uncleared(fields)],
        )
        if fields["logical_error_rate"] is None and all(check.outcome != FAILED for check in outcomes):
            outcomes.append(Check("underflow", FAILED, _UNDERFLOW))
        if state.sampled.chains < stopping.FEWEST_CHAINS:
            cautions.append(
                "the error comes from the spread of so few chains that it is rough; quote ci95, or add chains"
            )
        return Report(fields | {"likeliest_cores": json.loads(state.stage.likeliest_cores)}, outcomes, cautions)
