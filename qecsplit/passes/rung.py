"""The end of a rung, for every sampler: its estimate, its record, and at the target all that the pass measured."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qecsplit.arrays import Floats, Hashes
from qecsplit.measures.bridge import Probes, bridge
from qecsplit.measures.causes import culprits
from qecsplit.measures.samples import Kept, Samples, kept_of, ordinary_shots
from qecsplit.measures.shares import error_budget, observable_shares, sensitivity, table_of, undetected_share
from qecsplit.passes.job import Job
from qecsplit.passes.progress import Progress
from qecsplit.passes.state import Descent, Link, Pass, Plan, Rate
from qecsplit.results.report import FAILED, Check
from qecsplit.sampling.patterns import Patterns, padded
from qecsplit.sampling.population import Population, even_population
from qecsplit.sampling.streams import Purpose, branch, fan_out
from qecsplit.stats.convergence import effective_count
from qecsplit.stats.estimates import Estimate, Linearized, shared_variance
from qecsplit.store.packing import PerChain
from qecsplit.store.records import Records

_LEAST_OVERLAP = 0.05
_SURVIVORS = 32
_NONE_KEPT = "post-selection kept no shot at the target, so the rate per kept shot is not known; post-select less"


class Diagnostics(NamedTuple):
    """How well all the chains together mixed."""

    rhat: float
    effective_samples: float
    acceptance: float
    steps: int


class Sample(NamedTuple):
    """What an estimator makes of a rung."""

    failures: Population
    """Of this rank's chains. Each one's total weight is its own unbiased estimate of the failures per shot."""
    each: int
    """About how many of a chain's are worth keeping."""
    diagnostics: Diagnostics
    resolution: float
    """The share of the rate that one more sample could have had. Samples that all agree show no spread."""
    onward: Any = None
    """The estimator's own state at the next rung."""
    doubts: tuple[Check, ...] = ()
    kept: Kept | None = None
    """None leaves it to plain Monte Carlo."""
    log_early: Floats | None = None
    """By this rank's chains: the totals from the earlier half of a settling."""
    curve: tuple[tuple[Linearized, Linearized], ...] = ()
    """At each cutoff, ln of the failures and of the kept shots, per shot."""
    influences: Floats = np.zeros((0, 0, 0))
    """By cutoff and chain: the weighted sum of `Job.influences` over the failures."""
    own: Floats = np.zeros((2, 0))
    probes: Probes | None = None
    """Where the chains carry no estimates, after the first rung: what BAR takes the rate from."""
    worth: int = 0
    """How many independent samples a chain's are worth, if that is more than `each`."""


class Ended(NamedTuple):
    stage: Descent
    progress: Progress
    records: Records | None = None
    finished: Pass | None = None


def scales_around(plan: Plan, rung: int) -> Floats:
    """Before, at and after the rung; at an end of the ladder, the rung stands in for its missing neighbour."""
    return plan.scales[np.clip([rung - 1, rung, rung + 1], 0, len(plan.scales) - 1)]


def progress_at(plan: Plan, stage: Descent, part: float) -> Progress:
    """When so much of the rung is done."""
    number, rungs = stage.size.number, len(plan.scales)
    phase = f"pass {number + 1}" if number >= 0 else "sizing the run"
    return Progress(phase, (stage.rung + part) / rungs, plan.scales[stage.rung], (stage.rung + 1, rungs))


def _kept(job: Job, plan: Plan, stage: Descent, sample: Sample, streams: Hashes) -> Kept:
    """From enough shots that the denominator is known better than the numerator."""
    if sample.kept or not (job.space.test.can_discard or job.transform):
        return sample.kept or Kept(Linearized.exact(0, stage.size.chains))
    count = 4 * max(sample.each, sample.worth) * max((1 - plan.kept) / plan.kept, bool(job.transform))
    shots = ordinary_shots(job.space, plan.scales[stage.rung], round(count), streams)
    kept = kept_of(job.team, stage.size.chains, shots, streams)
    return kept._replace(resolution=job.space.test.can_discard / (stage.size.chains * shots.walkers))


def _estimate(stage: Descent, value: Linearized, shares: Floats, resolution: float = 0.0) -> Estimate:
    size = stage.size
    if not math.isfinite(value.value):
        return Estimate(-math.inf, 0.0, size.effort, size.chains - 1, size.chains, 1.0)
    variance = value.variance + resolution**2
    return Estimate(value.value, variance, size.effort, value.degrees, size.chains, effective_count(shares))


def _rate(stage: Descent, joint: Linearized, kept: Linearized, shares: Floats, resolution: float) -> Rate:
    return Rate(_estimate(stage, joint - kept, shares, resolution), _estimate(stage, kept, np.ones(len(shares))))


def _anchored(job: Job, plan: Plan, stage: Descent, own: Linearized) -> tuple[Linearized | None, list[Check]]:
    """At a known start, the correction that makes the estimate equal to it."""
    config = job.config
    if not config.start_rate or stage.rung != np.argmax(plan.shown):
        return stage.correction, []
    if not math.isfinite(own.value):
        return None, [Check("start rate", FAILED, "no walker reached the known start; give more walkers")]
    correction = Linearized.exact(math.log(config.start_rate), stage.size.chains) - own
    doubt = f"start_rate is {config.start_rate:.3g}, but the run itself finds {math.exp(own.value):.3g} there; check it"
    is_far = abs(correction.value) > 0.2 + 4 * math.sqrt(correction.variance + config.start_variance)
    return correction, [Check("start rate", FAILED, doubt)] * is_far


def _expanded(job: Job, samples: Samples, streams: Hashes) -> Samples:
    assert job.transform
    chains = len(samples.log_totals)
    mine = even_population(samples.patterns, samples.log_totals[job.team.share(chains)], samples.each)
    return Samples.of(job.team, chains, job.transform.expanded(mine, branch(streams, 0)), samples.each, streams)


def _stored(job: Job, plan: Plan, stage: Descent, failures: Samples) -> Patterns:
    """On the leader, a fair sample. Later passes, long ladders and heavy patterns get fewer."""
    faults = 1 + job.space.scaling.rates(plan.scales[stage.rung]).sum()
    count = Records.room(int(plan.shown.sum()), stage.rung == len(plan.scales) - 1, faults, max(stage.size.number, 0))
    return failures.fair_sample(count, job.stream(Purpose.STORE, stage.size.number, stage.rung))


def _few(job: Job, patterns: Patterns) -> Any:
    few = patterns.take(slice(None, None, patterns.size // _SURVIVORS + 1))
    return job.team.broadcast(padded(few, few.size))


def finish_rung(job: Job, plan: Plan, stage: Descent, sample: Sample, bar_span: float) -> Ended:
    """BAR's own estimate starts afresh after `bar_span` rungs."""
    team, size, rung, (before, scale, following) = job.team, stage.size, stage.rung, scales_around(plan, stage.rung)
    streams, is_target = job.chain_streams(size.chains, Purpose.KEPT, size.number, rung), rung == len(plan.scales) - 1
    failures = Samples.of(team, size.chains, sample.failures, sample.each, branch(streams, 0))
    joint, doubts = failures.log_mean, list(sample.doubts)
    if sample.probes:
        failures = failures._replace(log_totals=np.zeros(size.chains))
    probes = sample.probes or Probes.of(job.space, failures, before, scale, following)
    bar, overlap = joint, 1.0
    if stage.link and bar_span:
        ratio, overlap = bridge(team, stage.link.forward.rows, probes.backward, stage.link.shares, failures.shares)
        bar = stage.link.bar + ratio
    if sample.probes:
        joint, apart = bar, f"the rung at scale {scale:.4g} hardly overlaps the one before it; use more rungs"
        doubts += [Check("overlap", FAILED, apart)] * (overlap < _LEAST_OVERLAP)
    gap = bar - joint if math.isfinite(joint.value + bar.value) else Linearized.exact(0, size.chains)
    link = Link(bar if bar_span > 1 else joint, PerChain(probes.forward), failures.shares)
    diagnostics, onward = sample.diagnostics, replace(stage, rung=rung + 1, within=sample.onward, link=link)
    progress = progress_at(plan, stage, 1)._replace(rhat=diagnostics.rhat, acceptance=diagnostics.acceptance)

    def doubted(stage: Descent) -> Descent:
        """A long ladder keeps only the first few of each name."""
        names = [doubt.name for doubt in stage.doubts]
        return replace(stage, doubts=(*stage.doubts, *(doubt for doubt in doubts if names.count(doubt.name) < 3)))

    if not plan.shown[rung] or (job.transform and not is_target and rung != plan.check_rung):
        return Ended(doubted(onward), progress._replace(rate=math.exp(min(joint.value, 0))))

    kept = _kept(job, plan, stage, sample, branch(streams, 1))
    correction, at_start = _anchored(job, plan, stage, joint - kept.log_share)
    sampled = _estimate(stage, joint, failures.shares, sample.resolution)
    resolution = sample.resolution * (correction is stage.correction)
    joint, doubts = joint + (correction or Linearized.exact(0, size.chains)), doubts + at_start
    if kept.log_share.value == -math.inf and is_target:
        doubts.append(Check("kept shots", FAILED, _NONE_KEPT))
    rate = _rate(stage, joint, kept.log_share, failures.shares, resolution)
    onward = doubted(
        replace(onward, correction=correction, at_check_rung=rate if rung == plan.check_rung else stage.at_check_rung)
    )
    if job.transform and not is_target:
        return Ended(onward, progress)

    early = joint if sample.log_early is None else Linearized.log_mean(team.rows(sample.log_early, size.chains))
    drift = joint - early if math.isfinite(joint.value + early.value) else Linearized.exact(0, size.chains)
    if sample.log_early is not None and correction:
        drift -= correction
    own = undetected_share(job.space, failures) if sample.curve else sample.own
    stored = survivors = _stored(job, plan, stage, failures)
    user, points, shared = job, [*sample.curve, (joint, kept.log_share)], (0.0, 0.0)
    if (transform := job.transform) and kept.shots:
        user, shared = transform.job, job.on_leader(lambda: transform.shared_variances(survivors))
        shots, expanded = _expanded(job, kept.shots, branch(streams, 2)), _expanded(job, failures, branch(streams, 3))
        factors = expanded.log_mean - failures.log_mean, shots.log_mean - kept.shots.log_mean
        points = [(failing + factors[0], share + factors[1]) for failing, share in points]
        failures, kept = expanded, kept._replace(log_share=points[-1][1], shots=shots)
        probes, stored = Probes.of(user.space, failures, scale, scale, scale), _stored(user, plan, stage, failures)
    searched = plan.search_error(sampled) ** 2 * (correction is stage.correction)
    # Other clusters carry the rate at each cutoff below the target's.
    lower = {at: shared_variance(one[:, 0], one[:, 1:]) for at, one in enumerate(sample.influences[:-1])}
    *curve, rate = (
        Rate(
            replace(one.failing, shared_variance=lower.get(at, shared[0]) + searched),
            replace(one.kept, variance=one.kept.variance + kept.resolution**2, shared_variance=shared[1]),
        )
        for at, one in enumerate(_rate(stage, *point, failures.shares, resolution) for point in points)
    )
    space, estimate = user.space, rate.failing
    slope = sensitivity(space, scale, space.score(scale), failures.mean(probes.score), kept)
    trace = team.rows(Records.thinned_trace(probes.weight, 0 if size.number else len(plan.scales)), size.chains)
    whole = space.completed(stored, scale, fan_out(job.stream(Purpose.STORE, size.number, rung, 1), stored.size))
    row = {
        "pass": size.number,
        "rung": 0 if job.transform else np.count_nonzero(plan.shown[:rung]),
        "scale": scale,
        "expected_faults": space.scaling.rates(scale).sum(),
        "bar_gap": gap.value,
        "kept": max(min(rate.kept.rate, 1), math.ulp(0) * math.isfinite(rate.kept.log_rate)),
        "slope": slope.value,
        "slope_variance": slope.variance + failures.resolution**2,
        "overlap": overlap,
        "converged": not doubts and scale not in plan.lacking,
    }
    records = Records.of(row | vars(estimate) | diagnostics._asdict(), whole.weight, whole.flat(), trace)
    bar_rate = math.exp(min(estimate.log_rate + gap.value, 0)) if gap.value else None
    progress = progress._replace(rate=min(estimate.rate, 1), rel_error=math.sqrt(estimate.variance), bar=bar_rate)
    if not is_target:
        return Ended(onward, progress, records)
    finished = Pass(
        target=rate,
        sampled=sampled,
        at_check_rung=onward.at_check_rung or rate,
        curve=tuple(curve),
        bar_gap=table_of([gap]),
        drift=table_of([drift]),
        budget=error_budget(space, scale, failures, kept),
        observables=observable_shares(space, failures, branch(streams, 4)),
        own=own,
        doubts=onward.doubts,
        culprits=job.on_leader(lambda: culprits(space, stored, estimate.effective_chains)),
        survivors=_few(job, survivors),
        examples=_few(job, stored),
    )
    return Ended(onward, progress, records, finished)
