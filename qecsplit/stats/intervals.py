"""95% intervals for a rate, and one rate from several runs."""

import math

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

_TAIL = 0.025
_ALIKE = 2.0  # relative errors within this factor of the best may differ by luck alone


def log_interval(rate: float, stderr: float, degrees: float) -> tuple[float, float]:
    """Student's interval on the log scale, which stays positive and reaches further up than down.

    `degrees` may be inf. Where nothing is known (no rate, no degrees or no finite error) it is (0, 1).
    """
    if not (rate > 0 and degrees > 0 and math.isfinite(stderr)):
        return 0.0, 1.0
    quantile = scipy.special.ndtri(1 - _TAIL) if math.isinf(degrees) else scipy.special.stdtrit(degrees, 1 - _TAIL)
    reach = min(float(quantile) * float(stderr) / float(rate), 700.0)
    return min(float(rate) * math.exp(-reach), 1.0), min(float(rate) * math.exp(reach), 1.0)


def _beta_quantile(hits: float, misses: float, level: float) -> float:
    """By bisection of its log: SciPy's own inverse is far off for a rare event with 1000 hits."""
    low, high = -100.0, 0.0
    for _ in range(55):
        middle = (low + high) / 2
        low, high = (middle, high) if scipy.special.betainc(hits, misses, math.exp(middle)) < level else (low, middle)
    return math.exp(high)


def binomial_interval(failures: int, shots: int) -> tuple[float, float]:
    """Clopper and Pearson's interval, which holds the rate at least 95% of the time. (0, 1) with no shots."""
    hits, misses = float(failures), float(shots - failures)
    low = _beta_quantile(hits, misses + 1, _TAIL) if hits else 0.0
    high = _beta_quantile(hits + 1, misses, 1 - _TAIL) if misses else 1.0
    return low, high


def pooled(rates: ArrayLike, stderrs: ArrayLike) -> tuple[float, float]:
    """The rate and standard error from independent runs of one problem.

    A run that misses a rare contribution reports both a low rate and a small error, so inverse variances as weights
    are biased low. Here runs of like relative error count equally, and only a clearly rougher one counts less. The
    error grows by the Birge ratio when the runs scatter more than their own errors allow.
    """
    values, errors = np.asarray(rates, float), np.asarray(stderrs, float)
    if not values.size:
        raise ValueError("there are no runs to pool")
    # A run that saw no failure is about as rough as one that saw one.
    relative = np.divide(errors, values, out=np.ones_like(values), where=values > 0)
    alike = _ALIKE * relative.min()
    weights = np.divide(alike, relative, out=np.ones_like(values), where=relative > alike) ** 2
    counted = weights > 0
    values, errors, weights = values[counted], errors[counted], weights[counted] / weights.sum()
    rate = float(weights @ values)
    unit = rate or 1.0  # squares of tiny rates underflow
    variances = (errors / unit) ** 2
    variance = float(weights**2 @ variances)
    if len(values) > 1 and math.isfinite(variance):
        scatter = float(weights @ ((values - rate) / unit) ** 2)
        expected = float(weights * (1 - weights) @ variances)
        widened = variance * scatter / expected if expected > 0 else scatter / (len(values) - 1)
        variance = max(variance, widened)
    return rate, unit * math.sqrt(variance)
