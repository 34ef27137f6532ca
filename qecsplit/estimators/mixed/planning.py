"""Trials at the target, which share a mixture out and size the run. Their shots never enter an estimate."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes
from qecsplit.discovery.discover import MATTERS, Brief, knows_its_failures
from qecsplit.discovery.findings import Findings
from qecsplit.discovery.overload import failing_heap
from qecsplit.discovery.reach import chance_beyond, common_scale
from qecsplit.discovery.tempered import tempered_estimate, walkers_for
from qecsplit.estimators.mixed.sampler import Mixed, MixturePlan
from qecsplit.passes.job import Job
from qecsplit.passes.state import Plan
from qecsplit.proposals.mixture import Mixture, best_shares, draws_for, faults_for
from qecsplit.sampling.counts import FAIR_COUNT, ROUGH_COUNT
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import systematic
from qecsplit.sampling.streams import Purpose, branch, fan_out, uniforms
from qecsplit.stats.estimates import log_sum

FIRST_SHOTS = 1000
_SAMPLES = 150
_LIGHT_SHARE = 0.85  # of the rate, at least, is under the cap
_UNIT_SHOTS, _UPPER_SHOTS = 6000, 2500  # at the target, and on the other rungs
_MOST_EFFORT, _MOST_HEAPS = 256, 3
_LONGEST_TAIL = 1000  # times the weight of a whole pass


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
    spent: int = 0
    """Decodes, by the search that it follows."""
    beyond: float = 0.0
    """The share of the rate that was then seen to lie beyond the mixture."""

    @property
    def core_size(self) -> float:
        """About how many faults a failure has more than any shot."""
        return max(float(self.failures.weight.mean()) - self.mixture.space.noise(self.mixture.scale).hazard.total, 1)

    @property
    def cost(self) -> float:
        """In decodes, of the worth of one independent failure."""
        return self.variance * self.decodes / self.shots


def _tallied(sampler: Mixed, job: Job, mixture: Mixture, streams: Hashes) -> tuple[Patterns, Bools, Floats]:
    shots, counts = sampler.tally(job, mixture, streams)
    return shots.patterns, counts, mixture.log_densities(shots.patterns)


def trial(
    sampler: Mixed, job: Job, parameters: Floats, findings: Findings, shares: Floats | None, shots: int, stream: Hashes
) -> Trial | None:
    """With even shares if none are given. None if too few fail, even in eight times the shots."""
    target, before = job.config.target, job.space.test.decodes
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
    parts = np.exp(logs - np.nan_to_num(np.logaddexp.reduce(logs, axis=0), neginf=0))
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
    )


def _share_beyond(job: Job, seen: Trial, findings: Findings, shots: float, top: float) -> float:
    """Of the rate: the failures that the mixture draws far too seldom.

    The pools show a class of rare faults. One of ordinary faults shows in a longer run of the second method.
    """
    space, target, stream, mixture = job.space, job.config.target, job.stream(Purpose.PILOT, 16), seen.mixture
    log_pass, listed = math.log(shots * seen.rate), len(mixture.members) - len(findings.families) - findings.is_listed
    # The tail also ends well short of 1, which is what a failure weighs if only plain noise draws it.
    own, log_tail = listed - len(findings.heaps), np.clip(-2 / 3 * log_pass, 0, math.log(_LONGEST_TAIL))

    def reaches(failures: Patterns, last: int = listed) -> Bools:
        """A failure in the ordinary tail may outweigh a pass, since the walkers find it. Any other must be drawn."""
        ordinary, whole = (Mixture(space, target, mixture.members[:end], mixture.shares[:end]) for end in (own, last))
        is_reached = ordinary.weighs_at_most(failures, log_pass + log_tail)
        is_reached[~is_reached] = whole.weighs_at_most(failures.take(~is_reached), log_pass - math.log(ROUGH_COUNT))
        return is_reached

    pooled = chance_beyond(space, reaches, findings, top, branch(stream, 0)) / seen.rate
    if findings.unreached or knows_its_failures(space):
        return pooled
    failures = tempered_estimate(space, round(walkers_for(seen.spent, seen.rate)), branch(stream, 1))[1]
    return max(pooled, np.count_nonzero(~reaches(failures, len(mixture.members))) / max(failures.size, 1))


def _with_heaps(sampler: Mixed, job: Job, seen: Trial) -> tuple[Trial, Findings]:
    """A decoder may have several limits."""
    found = Findings()
    for number in range(0 if knows_its_failures(job.space) else _MOST_HEAPS):
        stream, log_least = job.stream(Purpose.PILOT, 17, number), math.log(MATTERS * seen.rate)
        if not (heap := failing_heap(job.space, seen.mixture.log_weights, log_least, branch(stream, 0))):
            break
        more = Findings(heaps=(*found.heaps, (heap.load, heap.width)))
        if again := trial(sampler, job, seen.parameters, more, None, seen.shots, branch(stream, 1)):
            seen, found = again, more
    return seen, found


def with_findings(sampler: Mixed, job: Job, seen: Trial) -> tuple[Trial, Findings] | None:
    """Search for what the trial's mixture would miss, and share out one that has proposals for that too.

    A class that is too large to list may be beyond even those. It is `unreached` unless it is slight beside the error.
    """
    space, target, stream = job.space, job.config.target, job.stream(Purpose.PILOT, 6)
    seen, found = _with_heaps(sampler, job, seen)
    shots = max(seen.variance / job.config.rel_error**2, _UNIT_SHOTS)

    def patterns_of(sets: Patterns) -> Patterns:
        return faults_for(space, target, sets, fan_out(stream, sets.size)).sorted()

    def log_draws(sets: Patterns) -> Floats:
        return math.log(shots) - seen.mixture.log_weights(patterns_of(sets))

    def learn(sets: Patterns) -> None:
        nonlocal seen
        parameters = sampler.learnt(job, seen.parameters, patterns_of(sets))
        if len(members := sampler.members(job, target, parameters, found)) > len(seen.mixture.members):
            seen = seen._replace(parameters=parameters, mixture=Mixture(space, target, members, np.ones(len(members))))

    before, failures = space.test.decodes, Patterns.joined([seen.failures, seen.every])
    top = common_scale(space, seen.rate, seen.core_size)
    brief = Brief(failures, seen.rate, shots, log_draws, learn=learn, top=top, draws_crossings=True)
    findings = replace(job.discover(brief), heaps=found.heaps)
    spent = space.test.decodes - before
    is_same = len(sampler.members(job, target, seen.parameters, findings)) == len(seen.best_shares)
    shares = seen.best_shares if is_same and not len(findings.suspects) else None
    for number in range(2 * (shares is None)):
        count = max(seen.shots, 2 * FIRST_SHOTS) << number
        if not (again := trial(sampler, job, seen.parameters, findings, shares, count, branch(stream, number))):
            return None
        seen, shares = again, again.best_shares
    seen = seen._replace(spent=spent)
    if (beyond := _share_beyond(job, seen, findings, shots, top)) > math.sqrt(seen.variance / shots) / 2:
        findings = replace(findings, unreached=findings.unreached + beyond * seen.rate)
    return seen._replace(beyond=min(beyond, 1)), findings


def mixture_plan(job: Job, seen: Trial, findings: Findings | None, scales: Floats, rates: Floats, kept: float) -> Plan:
    """`rates` are guesses. A family whose failures are few among its sets gets the draws that they need."""
    # A pass that is small beside its own planning saves little, and meets too few of its heavy weights.
    unit = max(_UNIT_SHOTS, seen.spent / 8)
    counts = seen.best_shares * unit
    families = seen.mixture.members[len(counts) - len(findings.families) :] if findings else []
    needed = [draws_for(family, seen.rate) for family in families]
    counts[len(counts) - len(needed) :] += [draws for draws, _ in needed]
    shots, check_shots = np.append(np.full(len(scales) - 1, _UPPER_SHOTS), counts.sum()), FAIR_COUNT / rates[0]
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
