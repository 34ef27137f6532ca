"""The self-checks. Each compares the estimate with something that it did not use."""

import math
from dataclasses import replace

import numpy as np

from qecsplit.estimators.job import Job, ShotCount
from qecsplit.estimators.ladder.causes import KnownCores
from qecsplit.estimators.ladder.review import rests_on_few
from qecsplit.estimators.ladder.state import LadderState
from qecsplit.pruning.likeliest import core_odds
from qecsplit.pruning.suspects import holds_suspect
from qecsplit.results.report import FAILED, PASSED, SKIPPED, Check
from qecsplit.sampling.cores import candidate_cores, least_probability
from qecsplit.sampling.patterns import Patterns
from qecsplit.stats.estimates import Estimate, blended, combined, pass_shares

_SIGMAS = 4
_UNSEEN_SHARE, _UNSAMPLED_SHARE = 0.4, 1e-3  # of the estimate, in cores lighter than any that was sampled
_SLACK = 0.05  # in ln(rate), for estimates whose error is nearly 0
_MOST_FAULTS_FOR_CORES = 10  # past this, a core alone is too unlikely to bound anything


def _allowance(variance: float, degrees: float) -> float:
    """In ln(rate). An error from few chains is itself uncertain."""
    return _SIGMAS * (1 + _SIGMAS / degrees) * math.sqrt(variance) + _SLACK


def _count_disagrees(job: Job, count: int, expected: float, estimate: Estimate) -> bool:
    # The square root of a count has nearly constant variance, even where the count is small.
    difference = 2 * (math.sqrt(count + 3 / 8) - math.sqrt(expected + 3 / 8))
    variance = estimate.variance * (1 + _SIGMAS / estimate.degrees) ** 2 + job.config.start_variance
    return not abs(difference) <= _SIGMAS * math.sqrt(1 + expected * variance)


def against_count(job: Job, name: str, count: int, expected: float, estimate: Estimate, seen: str, doubt: str) -> Check:
    """`expected` follows from `estimate`, and shares its error. `seen` says what was counted."""
    if _count_disagrees(job, count, expected, estimate):
        return Check(name, FAILED, doubt)
    if not _count_disagrees(job, 0, expected, estimate):
        return Check(name, SKIPPED, f"{seen}: too few to tell")
    return Check(name, PASSED, seen)


def unless_doubted(state: LadderState, name: str, detail: str) -> list[Check]:
    """For a check that is made on every rung, and leaves a doubt in the pass if it fails."""
    return [] if any(doubt.name == name for doubt in state.passes[-1].doubts) else [Check(name, PASSED, detail)]


def _few_chains(estimate: Estimate) -> Check:
    name, worth = "effective chains", f"{estimate.chains} chains are worth {estimate.effective_chains:.1f}"
    if estimate.log_rate == -np.inf:
        return Check(name, FAILED, "every chain died out on the way down; give more walkers")
    if rests_on_few(estimate):
        return Check(name, FAILED, f"a few chains or ancestors carry the estimate: {worth}; give more walkers")
    if not rests_on_few(replace(estimate, effective_chains=1.0)):
        return Check(name, SKIPPED, f"{estimate.chains} chains are too few to tell")
    return Check(name, PASSED, worth)


def _against_bar(state: LadderState, estimate: Estimate, source: str, fix: str) -> Check:
    gaps = np.array([one.bar_gap for one in state.passes])
    if not gaps.any():
        return Check("BAR", SKIPPED, "BAR gives no second estimate here")
    gap, error = blended(gaps[:, 0], gaps[:, 1], pass_shares([one.target for one in state.passes]))
    found = f"BAR gives {math.exp(min(float(gap), 700)):.3g} times the rate"
    if abs(gap) <= _allowance(float(error) ** 2, estimate.degrees):
        return Check("BAR", PASSED, found)
    doubt = (
        f"{source} and BAR disagree: {found}, so the walkers were not distributed as they should be; {fix}, and check "
        "any move or decoder of your own"
    )
    return Check("BAR", FAILED, doubt)


def _against_monte_carlo(job: Job, state: LadderState, counts: ShotCount) -> Check:
    at_check_rung, plan = combined([one.at_check_rung for one in state.passes]), state.plan
    expected = min(at_check_rung.rate, 1) * counts.kept
    seen = (
        f"at scale {plan.scales[plan.check_rung]:.4g} it saw {counts.failures} failures where the ladder predicts "
        f"{expected:.3g}"
    )
    doubt = f"an independent Monte Carlo disagrees: {seen}; start lower, and check any move or decoder of your own"
    return against_count(job, "Monte Carlo", counts.failures, expected, at_check_rung, seen, doubt)


def _against_cores(job: Job, state: LadderState, estimate: Estimate, known: KnownCores) -> Check:
    name, space, target = "known cores", job.space, job.config.target
    if space.noise(target).hazard.total > _MOST_FAULTS_FOR_CORES:
        return Check(name, SKIPPED, "a shot has too many faults for cores alone to bound the rate")
    candidates = candidate_cores(space, job.problem.logical)
    cores = Patterns.joined([candidates.take(space.test.fails(candidates)), *known])
    least = least_probability(space, target, cores, job.failing_alone) / state.passes[-1].kept
    if not least:
        return Check(name, SKIPPED, "no core is known")
    found = f"known failing cores alone have probability {least:.3g}"
    allowed = estimate.log_rate + _allowance(estimate.variance + job.config.start_variance, estimate.degrees)
    if math.log(least) <= allowed:
        return Check(name, PASSED, found)
    return Check(
        name, FAILED, f"{found}, more than the estimate, so the ladder missed them; see them with qecsplit prune"
    )


def _against_search(
    job: Job, state: LadderState, estimate: Estimate, known: KnownCores, samples_suspects: bool
) -> Check:
    """Known cores are a small part of their class, so suspects that got no share of their own need very little."""
    findings, space, lightest = state.plan.findings, job.space, int(known.sampled.weight.min(initial=1 << 30))
    if findings is None or not known.sampled.size:
        return Check("search", SKIPPED, "none was made, or there is no sample to compare it with")
    lighter = known.found.take(known.found.weight < lightest)
    shares = core_odds(space, lighter) * space.test.rough_chances(lighter) / estimate.rate
    is_suspect = holds_suspect(space, lighter, findings.suspects)
    if shares.sum() < _UNSEEN_SHARE and (samples_suspects or shares[is_suspect].sum() < _UNSAMPLED_SHARE):
        return Check("search", PASSED, "the samples account for the likeliest failures that it found")
    doubt = (
        f"the search found failures of {lighter.weight.min()} faults, and no sampled one has under {lightest}; the "
        f"few that it met are {shares.sum():.2g} times the estimate, so that may be far too low; see likeliest_cores, "
        "and use the default estimator or more walkers"
    )
    return Check("search", FAILED, doubt)


def core_checks(job: Job, state: LadderState, known: KnownCores, samples_suspects: bool) -> list[Check]:
    estimate = combined([one.target for one in state.passes])
    return [_against_cores(job, state, estimate, known), _against_search(job, state, estimate, known, samples_suspects)]


def common_checks(job: Job, state: LadderState, counts: ShotCount, source: str, fix: str) -> list[Check]:
    """`source` names what gives the rate, and `fix` what to try if BAR disagrees with it."""
    estimate = combined([one.target for one in state.passes])
    known_start = unless_doubted(state, "start rate", "the run finds the same there") if job.config.start_rate else []
    return [
        _few_chains(estimate),
        _against_bar(state, estimate, source, fix),
        _against_monte_carlo(job, state, counts),
        *known_start,
    ]
