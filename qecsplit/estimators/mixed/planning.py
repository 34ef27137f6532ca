"""Trials at the target, which share a mixture out and size the run. Their shots never enter an estimate."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes
from qecsplit.discovery.findings import Findings
from qecsplit.estimators.mixed.sampler import Mixed, MixturePlan
from qecsplit.passes.job import Job
from qecsplit.passes.state import Plan
from qecsplit.proposals.mixture import Mixture, best_shares, draws_for
from qecsplit.sampling.counts import FAIR_COUNT, ROUGH_COUNT
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import systematic
from qecsplit.sampling.streams import branch, fan_out, uniforms
from qecsplit.stats.estimates import log_sum

FIRST_SHOTS = 1000
_SAMPLES = 150
_LIGHT_SHARE = 0.85  # of the rate, at least, is under the cap
UNIT_SHOTS, UPPER_SHOTS = 6000, 2500  # at the target, and on the other rungs
_MOST_EFFORT = 256


class Trial(NamedTuple):
    mixture: Mixture
    parameters: Floats
    rate: float
    variance: float
    """Of the rate over its square, for one shot, once the heaviest weights have been spread out."""
    cap: float
    """Over the rate: the weight below which most of the rate lies."""
    shots: int
    decodes: int
    failures: Patterns
    """A fair sample, but that no failure has much of it."""
    every: Patterns
    """All that were drawn."""
    best_shares: Floats
    sums: Floats
    """Those of the estimator's tally, for one shot."""
    spent: int = 0
    """Decodes, by the search that it follows."""
    beyond: float = 0.0
    """The share of the rate that was then seen to lie beyond the mixture."""

    @property
    def core_size(self) -> float:
        """About how many faults a failure has more than any shot."""
        return max(float(self.failures.weight.mean()) - self.mixture.space.noise(self.mixture.scale).hazard.total, 1)

    def shots_needed(self, job: Job) -> float:
        return max(self.variance / job.config.rel_error**2, UNIT_SHOTS)

    @property
    def cost(self) -> float:
        """In decodes, of the worth of one independent failure."""
        return self.variance * self.decodes / self.shots


def _tallied(sampler: Mixed, job: Job, mixture: Mixture, streams: Hashes) -> tuple[Patterns, Bools, Floats]:
    shots, counts = sampler.tally(job, mixture, streams)
    return shots.patterns, counts, mixture.log_densities(shots.patterns)


def trial(
    sampler: Mixed,
    job: Job,
    parameters: Floats,
    findings: Findings,
    shares: Floats | None,
    shots: int,
    stream: Hashes,
    scale: float | None = None,
) -> Trial | None:
    """With even shares, and at the target, unless others are given. None if too few fail in eight times the shots."""
    target, before = scale or job.config.target, job.space.test.decodes
    members = sampler.members(job, target, parameters, findings)
    mixture = Mixture(job.space, target, members, np.ones(len(members)) if shares is None else shares)
    work, faults = functools.partial(_tallied, sampler, job, mixture), 2 + job.space.noise(target).hazard.total
    for count in (shots, 8 * shots):
        patterns, counts, densities = job.space.test.shared(work, count * faults, fan_out(branch(stream, count), count))
        if np.count_nonzero(failed := counts[:, 0]) >= ROUGH_COUNT:
            break
    else:
        return None
    log_weight = -np.logaddexp.reduce(densities + np.log(mixture.shares), axis=1)
    logs = np.where(counts, log_weight[:, None], -np.inf)
    parts = np.exp(logs - np.nan_to_num(log_sums := np.logaddexp.reduce(logs, axis=0), neginf=0))
    parts[:, 2:] /= 2  # a curve may have twice the error
    if not (rate := math.exp(log_sum(log_weight[failed])) / count):
        return None
    weight, failures = parts[failed, 0] * count, patterns.take(failed)
    rising = np.sort(weight)
    cap = min(rising[np.searchsorted(np.cumsum(rising), _LIGHT_SHARE * count)], count / ROUGH_COUNT)
    clipped = np.minimum(weight, 4 * cap)
    with np.errstate(divide="ignore"):
        copies = systematic(np.log(clipped)[None], _SAMPLES, uniforms(stream))[0]
    return Trial(
        mixture=mixture,
        parameters=parameters,
        rate=rate,
        variance=max(float(weight @ clipped) / count - 1, 0.1),
        cap=cap,
        shots=count,
        decodes=job.space.test.decodes - before,
        failures=failures.take(np.repeat(np.arange(failures.size), copies)),
        every=failures,
        best_shares=best_shares(densities, mixture.shares, parts),
        sums=np.exp(log_sums) / count,
    )


def mixture_plan(job: Job, seen: Trial, findings: Findings | None, scales: Floats, rates: Floats, kept: float) -> Plan:
    """`rates` are guesses. A family whose failures are few among its sets gets the draws that they need."""
    # A pass that is small beside its own planning saves little, and meets too few of its heavy weights.
    unit = max(UNIT_SHOTS, seen.spent / 8)
    counts = seen.best_shares * unit
    families = seen.mixture.members[len(counts) - len(findings.families) :] if findings else []
    needed = [draws_for(family, seen.rate) for family in families]
    counts[len(counts) - len(needed) :] += [draws for draws, _ in needed]
    shots, check_shots = np.append(np.full(len(scales) - 1, UPPER_SHOTS), counts.sum()), FAIR_COUNT / rates[0]
    own = MixturePlan(
        parameters=seen.parameters,
        shares=counts / counts.sum(),
        rates=rates,
        cap=seen.cap * counts.sum() / unit,
        shots=np.ceil(shots / job.chains).astype(np.int64),
        core_size=seen.core_size,
        resolution=max([seen.beyond, *(resolution for _, resolution in needed)]),
    )
    return Plan(
        scales=scales,
        shown=np.ones(len(scales), bool),
        kept=kept,
        variance=0.0 if needed else seen.variance / unit,
        most_effort=_MOST_EFFORT,
        check_rung=0,
        check_shots=max(round(check_shots) if check_shots < 2 * shots.sum() else 0, FIRST_SHOTS // 4),
        sampler=own,
        findings=findings,
    )


def plan_at_target(job: Job, seen: Trial, findings: Findings | None, kept: float, cutoffs: Floats) -> Plan:
    plan = mixture_plan(job, seen, findings, np.array([job.config.target]), np.array([seen.rate]), kept)
    return replace(plan, cutoffs=cutoffs, check_shots=max(plan.check_shots, 2 * FIRST_SHOTS))
