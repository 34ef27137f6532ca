"""Estimates on the log scale, whose errors are carried through sums and ratios by independent chains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qecsplit.arrays import Floats


def log_sum(logs: Floats) -> float:
    """-inf for none."""
    return float(np.logaddexp.reduce(logs, axis=None, initial=-np.inf))


def shares_of(log_weights: Floats) -> Floats:
    """Weights that add up to 1; equal ones if all are 0."""
    top = log_weights.max()
    weights = np.exp(log_weights - top) if top > -np.inf else np.ones(len(log_weights))
    return np.asarray(weights / weights.sum())


def shared_variance(totals: Floats, influences: Floats) -> float:
    """Of a total over chains, from a sample that they all rest on. Each chain sums its weights times their influences.

    What one chain holds by luck adds to the chains' own spread, and more passes dilute it. So only the products of
    the influences that different chains see are counted.
    """
    if not (total := totals.sum()):
        return 0.0
    shares, influences = totals / total, influences / total
    products, pairs = np.sum(influences.sum(axis=0) ** 2) - np.sum(influences**2), 1 - np.sum(shares**2)
    return max(float(products / pairs), 0.0) if pairs > 0 else 0.0


@dataclass(frozen=True)
class Linearized:
    """A value, and each chain's influence on it to first order, as in the delta method.

    Influences add up when values do, so the variance counts whatever is correlated within a chain: its steps, and the
    samples that neighbouring ratios share.
    """

    value: float
    influence: Floats

    @staticmethod
    def exact(value: float, chains: int) -> "Linearized":
        return Linearized(value, np.zeros(chains))

    @staticmethod
    def mean(values: Floats, shares: Floats) -> "Linearized":
        value = float(np.sum(values * shares))
        return Linearized(value, shares * (values - value))

    @staticmethod
    def log_mean(logs: Floats) -> "Linearized":
        """The log of the mean of the chains' estimates, which is unbiased where the mean of their logs is not."""
        return Linearized(float(np.logaddexp.reduce(logs)) - math.log(len(logs)), shares_of(logs) - 1 / len(logs))

    @staticmethod
    def log_of_mean(totals: Floats) -> "Linearized":
        with np.errstate(divide="ignore"):
            return Linearized.log_mean(np.log(totals))

    def log(self) -> "Linearized":
        return Linearized(math.log(self.value), self.influence / self.value)

    def __add__(self, other: "Linearized") -> "Linearized":
        return Linearized(self.value + other.value, self.influence + other.influence)

    def __sub__(self, other: "Linearized") -> "Linearized":
        return Linearized(self.value - other.value, self.influence - other.influence)

    @property
    def variance(self) -> float:
        return float(np.sum(self.influence**2)) * len(self.influence) / (len(self.influence) - 1)

    @property
    def degrees(self) -> float:
        """Of freedom in the variance, after Satterthwaite: fewer than the chains when a few dominate."""
        squares, chains = self.influence**2, len(self.influence)
        unevenness = float(np.sum((squares / squares.sum()) ** 2)) - 1 / chains if squares.any() else 0
        return min(2 / unevenness, chains - 1) if unevenness > 0 else chains - 1


@dataclass(frozen=True)
class Estimate:
    """A rate from one pass down the ladder, or from several."""

    log_rate: float
    variance: float
    """Of the rate, over its square."""
    effort: float
    """Its weight among passes, fixed before it was sampled."""
    degrees: float
    chains: int
    effective_chains: float
    shared_variance: float = 0.0
    """A further part of the variance, which all the passes have in common and so do not shrink."""

    @property
    def rate(self) -> float:
        return math.exp(self.log_rate)


def pass_shares(passes: Sequence[Estimate]) -> Floats:
    """How much of the combined rate each pass holds."""
    return shares_of(np.array([one.log_rate + math.log(one.effort) for one in passes]))


def combined(passes: Sequence[Estimate]) -> Estimate:
    if len(passes) == 1:
        return passes[0]
    effort, squares = sum(one.effort for one in passes), pass_shares(passes) ** 2
    variances = squares * [one.variance for one in passes]
    parts = variances / variances.sum() if variances.any() else squares
    # Equal rates must give that rate to the last bit, or a run that keeps every shot would seem to discard some.
    top = max(one.log_rate for one in passes)
    total = sum(one.effort * math.exp(one.log_rate - top) for one in passes) if top > -math.inf else effort
    return Estimate(
        log_rate=top + math.log(total / effort),
        variance=float(variances.sum()),
        effort=effort,
        degrees=float(1 / np.sum(parts**2 / [one.degrees for one in passes])),
        chains=sum(one.chains for one in passes),
        effective_chains=float(1 / np.sum(squares / [one.effective_chains for one in passes])),
        shared_variance=float(pass_shares(passes) @ [one.shared_variance for one in passes]),
    )


def blended(values: Floats, variances: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The weighted mean over the first axis, and its standard error."""
    shares = shares.reshape(-1, *[1] * (values.ndim - 1))
    return np.sum(values * shares, axis=0), np.sqrt(np.sum(variances * shares**2, axis=0))
