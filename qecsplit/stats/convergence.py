"""Do independent chains agree, and how many samples are they worth? All from per-chain summaries."""

import math

import numpy as np
from numpy.typing import ArrayLike

_ROUNDING = 1e-12


def _variance_ratio(means: ArrayLike, within: ArrayLike) -> float:
    """The variance of the means over the mean variance within: NaN if nothing varies, inf if only the means do."""
    centres, inside = np.asarray(means, float), float(np.mean(np.asarray(within, float)))
    if len(centres) < 2:
        raise ValueError(f"comparing chains takes at least 2 of them, not {len(centres)}")
    between = float(centres.var(ddof=1))
    if not math.isfinite(between + inside):
        return math.inf
    # The mean and variance of a constant trace are off by rounding, which is not movement.
    floor = (_ROUNDING * float(np.abs(centres).max())) ** 2
    if inside <= floor:
        return math.nan if between <= floor else math.inf
    return between / inside


def rhat(means: ArrayLike, variances: ArrayLike, draws: int) -> float:
    """Gelman and Rubin's R-hat, from each chain's mean and variance (ddof=1) of `draws` draws.

    1 if nothing varies at all; inf if the chains are frozen at different values.
    """
    ratio = _variance_ratio(means, variances)
    return 1.0 if math.isnan(ratio) else math.sqrt((draws - 1) / draws + ratio)


def nested_rhat(means: ArrayLike, within: ArrayLike) -> float:
    """The nested R-hat of Margossian et al., from each superchain's mean and the variance within it.

    1 if nothing varies at all; inf if the superchains are frozen at different values.
    """
    ratio = _variance_ratio(means, within)
    return 1.0 if math.isnan(ratio) else math.sqrt(1 + ratio)


def pooled_rhat(counts: ArrayLike, sums: ArrayLike, squares: ArrayLike, floor: float = 0.0) -> float:
    """R-hat for chains of a few draws each, and not equally many: the spread of all draws over that within a chain.

    From each chain's count, sum and sum of squares. 1 if no chain has two different draws.
    `floor` is added to both variances, so that one odd draw among equal ones is not taken for disagreement.
    """
    count, total, square = (np.asarray(values, float)[np.asarray(counts) > 0] for values in (counts, sums, squares))
    within = np.sum(square - total**2 / count)
    if within <= _ROUNDING * square.sum():
        return 1.0
    overall = (square.sum() - total.sum() ** 2 / count.sum()) / (count.sum() - 1)
    return math.sqrt((overall + floor) / (within / np.sum(count - 1) + floor))


def effective_samples(means: ArrayLike, variances: ArrayLike, draws: int) -> float:
    """The independent samples that all chains together are worth, judged by the spread of their means.

    One a chain if they are frozen at different values, and never more than the draws taken.
    """
    chains, ratio = np.size(means), _variance_ratio(means, variances)
    each = 1 + (draws - 1) / draws / ratio if ratio > 0 else draws
    return float(chains * min(each, draws))


def effective_count(weights: ArrayLike) -> float:
    """Kish's count: how many equal weights would average as well as these. 0 if there is no weight."""
    given = np.asarray(weights, float)
    largest = given.max(initial=0)
    if largest <= 0:
        return 0.0
    scaled = given / largest  # squares of rare-event weights underflow
    return float(scaled.sum() ** 2 / np.square(scaled).sum())
