"""How runs are held to a known answer, allowing for its error and for the noise of a few seeds."""

import math
from collections.abc import Callable

import scipy.stats

from known import measuring
from known.trap_answers import Answer

MOST_SIGMAS = 4.5
_LEVEL, _FALSE_ALARM = 0.95, 0.001


def sigmas(run: measuring.Summary, truth: Answer) -> float:
    if not (rate := run["logical_error_rate"]):
        return -math.inf
    return math.log(rate / truth.rate) / math.hypot(run["stderr"] / rate, truth.stderr / truth.rate, 1e-9)


def points_of(run: measuring.Summary, along: str = "scale") -> list[measuring.Summary]:
    """Its rungs; or, `along` min_gap, its cutoffs."""
    return run["rungs"] if along == "scale" else run.get("gap_curve", [])


def points_with_truth(
    run: measuring.Summary, rate_at: Callable[[float], float], along: str = "scale"
) -> list[tuple[measuring.Summary, Answer]]:
    """Those that the run vouches for. A rate that a list carries has next to no error, so the truth is given 0.5%."""
    return [(one, Answer(rate := rate_at(one[along]), rate / 200)) for one in points_of(run, along) if one["converged"]]


def worst_rung(run: measuring.Summary, rate_at: Callable[[float], float]) -> float:
    """In sigma."""
    return max(abs(sigmas(*pair)) for pair in points_with_truth(run, rate_at))


def covers(run: measuring.Summary, truth: Answer) -> bool:
    """Whether the run's interval, with the answer's own added in quadrature, holds the answer."""
    if not (rate := run["logical_error_rate"]):
        return False
    reach = run["ci95"][int(truth.rate > rate)] - rate
    return abs(truth.rate - rate) <= math.hypot(reach, 1.96 * truth.stderr)


def fewest_covered(runs: int) -> int:
    """What intervals of a true 95% give 999 times in 1000: 87 of 100, and 179 of 200."""
    return int(scipy.stats.binom.ppf(_FALSE_ALARM, runs, _LEVEL))
