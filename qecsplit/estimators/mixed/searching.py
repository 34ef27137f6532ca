"""What a mixture would miss: the search on its behalf, the proposals that follow, and a test of their reach."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes
from qecsplit.discovery.discover import MATTERS, Brief, knows_its_failures
from qecsplit.discovery.findings import Findings
from qecsplit.discovery.overload import failing_heap
from qecsplit.discovery.reach import chance_beyond, common_scale
from qecsplit.discovery.tempered import tempered_estimate, walkers_for
from qecsplit.estimators.mixed.planning import FIRST_SHOTS, Trial, trial
from qecsplit.estimators.mixed.sampler import Mixed
from qecsplit.passes.job import Job
from qecsplit.proposals.mixture import Mixture, patterns_for
from qecsplit.sampling.counts import ROUGH_COUNT
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.streams import Purpose, branch

_MOST_HEAPS = 3
_LONGEST_TAIL = 1000  # times the weight of a whole pass


def reach_of(mixture: Mixture, findings: Findings, weight: float) -> Callable[..., Bools]:
    """Which failures a pass of this total `weight` reaches: without the list and the families, or with some members."""
    log_pass, listed = math.log(weight), len(mixture.members) - len(findings.families) - findings.is_listed
    # The tail also ends well short of 1, which is what a failure weighs if only plain noise draws it.
    own, log_tail = listed - len(findings.heaps), np.clip(-2 / 3 * log_pass, 0, math.log(_LONGEST_TAIL))

    def reaches(failures: Patterns, last: int = listed) -> Bools:
        """A failure in the ordinary tail may outweigh a pass, since the walkers find it. Any other must be drawn."""
        ordinary, whole = (
            Mixture(mixture.space, mixture.scale, mixture.members[:end], mixture.shares[:end]) for end in (own, last)
        )
        is_reached = ordinary.weighs_at_most(failures, log_pass + log_tail)
        is_reached[~is_reached] = whole.weighs_at_most(failures.take(~is_reached), log_pass - math.log(ROUGH_COUNT))
        return is_reached

    return reaches


def draws_of_sets(mixture: Mixture, shots: float, stream: Hashes, sets: Patterns) -> Floats:
    """A brief's `log_draws`."""
    return math.log(shots) - mixture.log_weights(patterns_for(mixture.space, mixture.scale, sets, stream))


def _share_beyond(job: Job, seen: Trial, findings: Findings, shots: float, top: float) -> float:
    """Of the rate: the failures that the mixture draws far too seldom.

    The pools show a class of rare faults. One of ordinary faults shows in a longer run of the second method.
    """
    space, stream, mixture = job.space.at(seen.mixture.scale), job.stream(Purpose.PILOT, 16), seen.mixture
    reaches = reach_of(mixture, findings, shots * seen.rate)
    pooled = chance_beyond(space, reaches, findings, top, branch(stream, 0)) / seen.rate
    if findings.unreached or knows_its_failures(space):
        return pooled
    second, failures = tempered_estimate(space, round(walkers_for(seen.spent, seen.rate)), branch(stream, 1))
    # So rough a ladder can be far too low. But it can also stay in a heavy class that is nothing at the target.
    most = min(second.rate / (MATTERS * seen.rate), 1) if second else 0
    return max(pooled, most * np.count_nonzero(~reaches(failures, len(mixture.members))) / max(failures.size, 1))


def _with_heaps(sampler: Mixed, job: Job, seen: Trial) -> tuple[Trial, Findings]:
    """A decoder may have several limits."""
    found, scale = Findings(), seen.mixture.scale
    for number in range(0 if knows_its_failures(job.space) else _MOST_HEAPS):
        stream, log_least = job.stream(Purpose.PILOT, 17, number), math.log(MATTERS * seen.rate)
        if not (heap := failing_heap(job.space.at(scale), seen.mixture.log_weights, log_least, branch(stream, 0))):
            break
        more = Findings(heaps=(*found.heaps, (heap.load, heap.width)))
        if again := trial(sampler, job, seen.parameters, more, None, seen.shots, branch(stream, 1), scale):
            seen, found = again, more
    return seen, found


def shared_anew(sampler: Mixed, job: Job, seen: Trial, findings: Findings, stream: Hashes) -> Trial | None:
    """Two more trials, the first with even shares, for a mixture that has gained members."""
    shares, scale = None, seen.mixture.scale
    for number in range(2):
        count = max(seen.shots, 2 * FIRST_SHOTS) << number
        if not (again := trial(sampler, job, seen.parameters, findings, shares, count, branch(stream, number), scale)):
            return None
        seen, shares = again, again.best_shares
    return seen


def with_findings(
    sampler: Mixed, job: Job, seen: Trial, at_target: Findings | None = None
) -> tuple[Trial, Findings] | None:
    """Search for what the trial's mixture would miss, and share out one that has proposals for that too.

    A class that is too large to list may be beyond even those. It is `unreached` unless it is slight beside the error.
    A trial on another rung comes with what was found `at_target`, and keeps its parameters.
    """
    target, stream = seen.mixture.scale, job.stream(Purpose.PILOT, 6)
    space = job.space.at(target)
    seen, found = _with_heaps(sampler, job, seen)
    shots = seen.shots_needed(job)

    def log_draws(sets: Patterns) -> Floats:
        return draws_of_sets(seen.mixture, shots, stream, sets)

    def learn(sets: Patterns) -> None:
        nonlocal seen
        parameters = sampler.learnt(job, seen.parameters, patterns_for(space, target, sets, stream))
        if len(members := sampler.members(job, target, parameters, found)) > len(seen.mixture.members):
            seen = seen._replace(parameters=parameters, mixture=Mixture(space, target, members, np.ones(len(members))))

    before, failures = space.test.decodes, Patterns.joined([seen.failures, seen.every])
    top = common_scale(space, seen.rate, seen.core_size)
    brief = Brief(failures, seen.rate, shots, log_draws, top=top, draws_crossings=True)
    findings = job.discover_at(target, brief, at_target) if at_target else job.discover(brief._replace(learn=learn))
    findings = replace(findings, heaps=found.heaps)
    spent = space.test.decodes - before
    is_same = len(sampler.members(job, target, seen.parameters, findings)) == len(seen.best_shares)
    again = seen if is_same and not len(findings.suspects) else shared_anew(sampler, job, seen, findings, stream)
    if not again:
        return None
    seen = again._replace(spent=spent)
    if (beyond := _share_beyond(job, seen, findings, shots, top)) > math.sqrt(seen.variance / shots) / 2:
        findings = replace(findings, unreached=findings.unreached + beyond * seen.rate)
    return seen._replace(beyond=min(beyond, 1)), findings
