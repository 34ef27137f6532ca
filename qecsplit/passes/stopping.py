"""The stop rule: the size of each pass is fixed by samples that it does not count.

A run that stops as soon as its error looks small enough favours the samples that lack their heaviest weights. So the
first pass is sized, from the pilot or from a pass that is then dropped, to end the run with room to spare.
"""

import math

import numpy as np

from qecsplit.config.keys import Config
from qecsplit.passes.job import Job
from qecsplit.passes.state import Passes, PassSize, Plan
from qecsplit.stats.estimates import Estimate

FEWEST_CHAINS = 10
_MARGIN = 1.5  # on the effort, since the variance that it is worked out from is itself noisy
_FASTEST_GROWTH = 4
_CURVE_ERROR = 2  # times that of the target
_SLOW = 20  # times the cost of a fast decode


def variance_wanted(config: Config, shared: float = 0.0) -> float:
    """No amount of work shrinks the error of a known start, nor what the passes have in common."""
    return max(config.rel_error**2 - config.start_variance - shared, config.rel_error**2 / 4)


def rests_on_few(estimate: Estimate) -> bool:
    """A walker's descendants stay in its chain, so this also catches a few ancestors."""
    return estimate.effective_chains < max(min(FEWEST_CHAINS, estimate.chains / 3), estimate.chains / 50)


def _size(job: Job, plan: Plan, number: int, effort: float) -> PassSize:
    """Less than unit effort is fewer chains."""
    fewest = FEWEST_CHAINS * (2 if number <= 0 else 1)
    chains = min(max(math.ceil(max(effort, plan.least_effort) * job.chains), fewest), job.chains)
    return PassSize(number, chains, float(np.clip(effort, 1, plan.most_effort)))


def is_slow(job: Job) -> bool:
    """Whether even the least pass is worth making smaller."""
    return job.space.test.cost >= _SLOW


def _planned(job: Job, variance: float) -> float:
    """The effort that ends the run, if unit effort has this variance. Only a slow decoder is spared chains."""
    effort = _MARGIN * math.sqrt(job.thoroughness) * variance / variance_wanted(job.config)
    return effort if is_slow(job) and job.config.chains is None else max(effort, 1)


def chains_needed(job: Job, variance: float) -> float:
    """The work that ends the run, in chains of unit effort, if one such chain has this variance."""
    return max(_planned(job, variance / job.chains) * job.chains, min(2 * FEWEST_CHAINS, job.chains))


def first_size(job: Job, plan: Plan) -> PassSize:
    """Where much more is needed than a pilot can vouch for, a small pass measures the variance first."""
    effort = min(_planned(job, plan.variance), plan.most_effort)
    return _size(job, plan, 0, effort) if effort <= _FASTEST_GROWTH else _size(job, plan, -1, max(effort / 8, 1))


def _shortfall(config: Config, rate: Estimate, curve: list[Estimate]) -> float:
    """The variance over that wanted. A few large weights say little of the error, so they ask for more work too."""
    if rate.log_rate == -np.inf:
        return _FASTEST_GROWTH
    variance = max([rate.variance, *(point.variance / _CURVE_ERROR**2 for point in curve)])
    too_few = rate.effective_chains < FEWEST_CHAINS and rests_on_few(rate)
    return max(variance / variance_wanted(config, rate.shared_variance), 2.0 * too_few)


def size_after_trial(job: Job, plan: Plan, rate: Estimate, curve: list[Estimate]) -> PassSize:
    variance = _shortfall(job.config, rate, curve) * variance_wanted(job.config) * rate.effort / job.chains
    return _size(job, plan, 0, _planned(job, variance))


def why_more(job: Job, state: Passes) -> str | None:
    """For a run that has met the error asked for, and yet gets another pass."""
    rate = state.target.failing
    if rate.log_rate == -np.inf or rate.variance > variance_wanted(job.config, rate.shared_variance):
        return None
    if rests_on_few(rate):
        return "a few chains carry the estimate, so its error is not yet known"
    return f"some cutoffs of the curve are not yet within {_CURVE_ERROR} times the error asked for"


def next_size(job: Job, state: Passes) -> PassSize | None:
    """None if no more passes are to be run."""
    rate, count = state.target.failing, len(state.passes)
    shortfall = _shortfall(job.config, rate, [point.failing for point in state.curve])
    most = job.config.max_passes if rate.rate else min(job.config.max_passes, _FASTEST_GROWTH)
    # More passes that fail a check would only put a smaller error bar on a wrong number.
    if shortfall <= 1 or state.passes[-1].doubts or count >= most:
        return None
    growth = min(shortfall * math.sqrt(_MARGIN) - 1, _FASTEST_GROWTH)
    return _size(job, state.plan, count, growth * rate.effort / job.chains)
