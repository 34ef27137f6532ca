"""The self-checks of every sampler. Each compares the estimate with something that it did not use."""

import math
from dataclasses import replace

import numpy as np

from qecsplit.discovery.discover import MATTERS
from qecsplit.discovery.findings import Findings, rate_within
from qecsplit.discovery.search import likeliest_first
from qecsplit.discovery.tempered import WALKERS, tempered_estimate
from qecsplit.passes.job import Job, ShotCount
from qecsplit.passes.state import Passes, Rate
from qecsplit.passes.stopping import rests_on_few
from qecsplit.proposals.listed import Listed
from qecsplit.results.report import FAILED, PASSED, SKIPPED, Check, judged
from qecsplit.sampling.counts import ROUGH_COUNT
from qecsplit.sampling.patterns import Patterns, unpadded
from qecsplit.sampling.streams import Purpose
from qecsplit.stats.estimates import Estimate, blended, combined, pass_shares

_SIGMAS = 4
_SLACK = 0.05  # in ln(rate), for estimates whose error is nearly 0
_WIDEST = math.log(100)  # a check that allows more than this has shown nothing


def _allowance(variance: float, degrees: float) -> float:
    """In ln(rate). An error from few chains is itself uncertain."""
    return _SIGMAS * (1 + _SIGMAS / degrees) * math.sqrt(variance) + _SLACK


def _compared(name: str, excess: float, allowance: float, seen: str, doubt: str) -> Check:
    if excess > allowance:
        return Check(name, FAILED, doubt)
    return Check(name, PASSED, seen) if allowance < _WIDEST else Check(name, SKIPPED, f"{seen}: too rough to tell")


def _count_disagrees(job: Job, count: int, expected: float, estimate: Estimate) -> bool:
    # The square root of a count has nearly constant variance, even where the count is small.
    difference = 2 * (math.sqrt(count + 3 / 8) - math.sqrt(expected + 3 / 8))
    variance = estimate.variance * (1 + _SIGMAS / estimate.degrees) ** 2 + estimate.shared_variance
    return not abs(difference) <= _SIGMAS * math.sqrt(1 + expected * (variance + job.config.start_variance))


def against_count(job: Job, name: str, count: int, expected: float, estimate: Estimate, seen: str, doubt: str) -> Check:
    """`expected` follows from `estimate`, and shares its error. `seen` says what was counted."""
    if _count_disagrees(job, count, expected, estimate):
        return Check(name, FAILED, doubt)
    if not _count_disagrees(job, 0, expected, estimate):
        return Check(name, SKIPPED, f"{seen}: too few to tell")
    return Check(name, PASSED, seen)


def unless_doubted(state: Passes, name: str, detail: str) -> list[Check]:
    """For a check that is made on every rung, and leaves a doubt in the pass if it fails."""
    return [] if any(doubt.name == name for doubt in state.passes[-1].doubts) else [Check(name, PASSED, detail)]


def effective_chains(estimate: Estimate, *, are_weighted: bool) -> Check:
    name, worth = "effective chains", f"{estimate.chains} chains are worth {estimate.effective_chains:.1f}"
    if estimate.log_rate == -np.inf:
        return Check(name, FAILED, "every chain died out or found no failure; give more walkers")
    if not are_weighted:
        return Check(name, SKIPPED, "the chains count equally")
    if rests_on_few(estimate):
        return Check(name, FAILED, f"a few chains or ancestors carry the estimate: {worth}; give more walkers")
    if not rests_on_few(replace(estimate, effective_chains=1.0)):
        return Check(name, SKIPPED, f"{estimate.chains} chains are too few to tell")
    return Check(name, PASSED, worth)


def _over_passes(state: Passes, name: str) -> tuple[float, float]:
    table = np.array([getattr(one, name) for one in state.passes])
    value, error = blended(table[:, 0, 0], table[:, 1, 0], pass_shares([one.sampled for one in state.passes]))
    return float(value), float(error)


def against_bar(state: Passes, source: str) -> Check:
    gap, error = _over_passes(state, "bar_gap")
    if not (gap or error):
        return Check("BAR", SKIPPED, "BAR gives no second estimate here")
    seen = f"BAR gives {math.exp(min(gap, 700)):.3g} times the rate"
    doubt = (
        f"{source} and BAR disagree: {seen}, so the walkers were not distributed as they should be; ask for a smaller "
        "error, and check any move or decoder of your own"
    )
    return _compared("BAR", abs(gap), _allowance(error**2, state.sampled.degrees), seen, doubt)


def against_drift(state: Passes) -> Check:
    drift, error = _over_passes(state, "drift")
    if not (drift or error):
        return Check("balance", SKIPPED, "no failure passed between the proposals and the walkers")
    seen = f"the rate moved by {math.expm1(drift):+.2%} while the walkers settled"
    doubt = f"{seen}, so failures that are seldom drawn were still filling up, and it is too low; give more walkers"
    allowance = _allowance(error**2, state.sampled.degrees) - _SLACK + math.sqrt(state.sampled.variance) / _SIGMAS
    return _compared("balance", drift, allowance, seen, doubt)


def against_monte_carlo(job: Job, scale: float, rate: Rate, counts: ShotCount) -> list[Check]:
    checks, of_kept = [], ("kept shots", f"kept {counts.kept:,} of {counts.shots:,} shots", counts.kept, counts.shots)
    for (name, what, count, among), estimate in [
        *[(of_kept, rate.kept)] * job.space.test.can_discard,
        (("Monte Carlo", f"saw {counts.failures:,} failures", counts.failures, counts.kept), rate.failing),
    ]:
        expected = min(estimate.rate, 1) * among
        seen = f"at scale {scale:.4g} it {what} where the run predicts {expected:.4g}"
        doubt = f"an independent Monte Carlo disagrees: {seen}; start lower, and check any move or decoder of your own"
        checks.append(against_count(job, name, count, expected, estimate, seen, doubt))
    return checks


def against_known(job: Job, state: Passes, sampled: Patterns) -> Check:
    """Failures that hold a known core, or one of a family that fails, are measured apart. They are part of the rate."""
    name, space, target, estimate = "known cores", job.space, job.config.target, state.sampled
    findings = state.plan.findings or Findings()
    alone = Patterns.even(job.failing_alone[:, None])
    cores = likeliest_first(space, Patterns.joined([unpadded(findings.cores), space.effects_of(sampled), alone]))
    families = [Listed(space, target, cores), *findings.proposals(space, target)]
    if max(family.log_bound for family in families) < estimate.log_rate - _WIDEST / 2:
        return Check(name, SKIPPED, "those that are known are too small a part of the rate to bound it")
    known = rate_within(families, job.stream(Purpose.CHECK, 3))
    if known.value == -math.inf:
        return Check(name, SKIPPED, "no shot that held one was kept and failed")
    seen = f"known failing cores alone have probability {math.exp(known.value):.3g}"
    doubt = (
        f"{seen}, more than the estimate, so the samples missed them; see likeliest_cores, and use the default method"
    )
    allowance = _allowance(estimate.variance + known.variance, min(estimate.degrees, known.degrees))
    return _compared(name, known.value - estimate.log_rate, allowance, seen, doubt)


def _against_second(other: Estimate | None, estimate: Estimate) -> Check:
    """The second method is rough and can miss failures too, so only a higher rate from it is evidence."""
    if not other:
        return Check("second method", SKIPPED, "a tempered ladder was not run, or saw no failure to start from")
    excess = other.log_rate - estimate.log_rate
    seen = f"a tempered ladder gives {math.exp(min(excess, 700)):.3g} times the rate"
    doubt = f"{seen}, so the samples may lack a kind of failure; see likeliest_cores"
    return _compared(
        "second method", excess, (_SIGMAS - 1) * math.sqrt(other.variance + estimate.variance), seen, doubt
    )


def with_second_confirmed(job: Job, state: Passes) -> Passes:
    """One lucky walker can lift so small a ladder far above the rate. If it disagrees, a far larger one joins it."""
    findings = state.plan.findings
    if not (findings and findings.second) or _against_second(findings.second, state.sampled).outcome != FAILED:
        return state
    walkers, stream = round(ROUGH_COUNT * min(findings.second.effort, WALKERS[1])), job.stream(Purpose.CHECK, 5)
    larger = job.on_leader(lambda: tempered_estimate(job.space, walkers, stream)[0])
    # Its own variance knows nothing of lucky walkers, and so would make the check far too strict.
    second = replace(combined([findings.second, larger or findings.second]), variance=findings.second.variance)
    return replace(state, plan=replace(state.plan, findings=replace(findings, second=second)))


def against_findings(state: Passes, draws_families: bool) -> list[Check]:
    findings, estimate = state.plan.findings, state.sampled
    if findings is None:
        return [Check(name, SKIPPED, "every failure is within reach") for name in ("second method", "search")]
    shortage = None
    if findings.families and not draws_families:
        shortage = (
            f"{findings.families[0]} faults fail, which chains may never reach, so the rate may be far too low; "
            "use the default method"
        )
    elif findings.unreached and findings.unreached >= MATTERS * estimate.rate:
        shortage = (
            f"the search met failures that are out of the samples' reach, and could not fill out their class; those "
            f"that it met are {findings.unreached / estimate.rate:.2g} times the estimate, so that may be far too low; "
            "see likeliest_cores, and give more walkers"
        )
    return [
        _against_second(findings.second, estimate),
        judged("search", shortage, "what it met is within reach of the samples"),
    ]
