"""The rungs above the target. Nothing walks down to them, so what the target's search passed over is sought here."""

import math
from dataclasses import replace

import numpy as np

from qecsplit.arrays import Floats, Hashes
from qecsplit.discovery.discover import COUNTS, MATTERS, knows_its_failures
from qecsplit.discovery.findings import Findings
from qecsplit.discovery.knees import knee_of, with_others
from qecsplit.discovery.overload import failing_heap
from qecsplit.discovery.tempered import Start, common_failures
from qecsplit.estimators.mixed.planning import FIRST_SHOTS, UPPER_SHOTS, Trial, mixture_plan, trial
from qecsplit.estimators.mixed.sampler import Mixed
from qecsplit.estimators.mixed.searching import reach_of, with_findings
from qecsplit.passes.job import Job
from qecsplit.passes.state import Plan
from qecsplit.proposals.mixture import Mixture
from qecsplit.sampling.counts import MOST_BEYOND, PILOT_WALKERS
from qecsplit.sampling.pilot import run_pilot, step_above
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import Purpose, branch

CHEAP_COST = 100
"""In decodes, for the worth of one independent failure."""
FEW_FAULTS = 10
_MOST_RUNGS = 5


def _rungs(job: Job, trials: list[Trial]) -> tuple[Floats, Floats]:
    """For the curve and for BAR's check; and a guess at the rate on each."""
    space, target = job.space, job.config.target
    scales, rates = [target], [trials[-1].rate]
    slopes = np.array([one.core_size for one in trials])
    while scales[-1] < space.scaling.top and len(scales) < _MOST_RUNGS:
        is_high = space.noise(scales[-1]).hazard.total > FEW_FAULTS or rates[-1] > 0.1 / CHEAP_COST
        if len(scales) > 1 and (is_high or job.transform):
            break
        scales.append(min(scales[-1] * math.exp(step_above(space, scales[-1])), space.scaling.top))
        rates.append(min(np.max([one.rate for one in trials] * (scales[-1] / target) ** slopes), 1.0))
    return np.array(scales[::-1]), np.array(rates[::-1])


def _walked(space: Space, scales: Floats, stream: Hashes) -> list[Start]:
    """Rough samples of the failures at these falling scales, which owe nothing to crossings."""
    walkers, samples = 2 * PILOT_WALKERS, list[Start]()
    if start := common_failures(space.at(float(scales[0])), walkers, branch(stream, -1)):
        for rung, scale in enumerate(scales.tolist()):
            seen = run_pilot(space, *start, scale, walkers, branch(stream, rung))
            samples.append(start := Start(seen.lightest, scale, float(seen.log_rates[-1])))
    return samples


def _at_knee(sampler: Mixed, job: Job, seen: Trial, findings: Findings, scale: float) -> tuple[Findings, bool]:
    """With what a search at this scale finds; and whether all of that is within reach."""
    there = trial(sampler, job, seen.parameters, findings, None, FIRST_SHOTS, job.stream(Purpose.PILOT, 21), scale)
    if not (there and (found := with_findings(sampler, job, there, findings))):
        return findings, False
    return with_others(job.space, findings, found[1]), found[1].unreached < MATTERS * found[0].rate


def ladder_plan(sampler: Mixed, job: Job, ordinary: Trial, seen: Trial, findings: Findings, kept: float) -> Plan:
    """The trial of `ordinary` failures came before the search, and that which was `seen` came after it."""
    (scales, rates), space, stream = _rungs(job, [ordinary, seen]), job.space, job.stream(Purpose.PILOT, 22)
    above, is_reached, beyond = findings, True, np.zeros(len(scales) - 1)
    if job.transform or not len(beyond):
        return mixture_plan(job, seen, findings, scales, rates, kept)
    if (knee := knee_of(scales, np.log(rates), ordinary.core_size)) is not None:
        above, is_reached = _at_knee(sampler, job, seen, findings, float(scales[knee]))

    def mixture_at(scale: float) -> Mixture:
        members = sampler.members(job, scale, seen.parameters, above)
        return Mixture(space, scale, members, seen.best_shares if above is findings else np.ones(len(members)))

    # A class that is heavier than the ordinary one has its largest share at the top.
    for rung, walked in enumerate([] if knows_its_failures(space) else _walked(space, scales[:-1], branch(stream, -1))):
        failures, scale, mixture = walked.failing, walked.scale, mixture_at(walked.scale)
        rate = max(rates[rung], math.exp(walked.log_rate))
        if heap := failing_heap(space.at(scale), mixture.log_weights, math.log(COUNTS * rate), branch(stream, rung)):
            above = replace(above, heaps=(*above.heaps, (heap.load, heap.width)))
            mixture = mixture_at(scale)
        reaches = reach_of(mixture, above, UPPER_SHOTS * rate)
        beyond[rung] = np.mean(~reaches(failures, len(mixture.members))) * math.exp(walked.log_rate) / rate
        rates[rung] = rates[rung] if above is findings else rate
    plan = mixture_plan(job, seen, findings, scales, rates, kept)
    own = replace(plan.sampler, above=None if above is findings else above, beyond=beyond)
    return replace(plan, sampler=own, lacking=scales[:-1][(beyond > MOST_BEYOND) | (not is_reached)])
