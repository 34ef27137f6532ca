"""The rate under other noise: a mean of exact ratios of probabilities, and a search for what that mean would lack."""

import math
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.budgets.evidence import Sample
from qecsplit.discovery.discover import Brief, discover
from qecsplit.discovery.findings import failures_within
from qecsplit.discovery.reach import chance_beyond, common_scale
from qecsplit.discovery.tempered import WALKERS, tempered_estimate
from qecsplit.sampling.counts import CHECK_DECODES, TRIAL_SHOTS
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch, chosen, fan_out

_UNSEEN = 3  # patterns' worth, that a class can have and still not be met


class Reweighed(NamedTuple):
    """The mean ratio of probabilities."""

    mean: float
    variance: float
    unseen: float
    """What a class that the sample lacks could add."""

    @property
    def total_variance(self) -> float:
        return self.variance + self.unseen**2

    @property
    def can_tell(self) -> bool:
        return bool(_UNSEEN * self.unseen < self.mean / 2 and math.sqrt(self.variance) < self.mean / 4)


class Rescaling:
    """A factor on the rate of each location."""

    def __init__(self, space: Space, factors: Floats) -> None:
        rates = space.noise(space.scaling.target).rates
        self._space, self._factors = space, np.where(rates > 0, factors, 1)
        self._log_quiet = np.log1p(-rates * self._factors) - np.log1p(-rates)
        self.grows = bool(self._factors.max() > 1)

    def _ratios(self, patterns: Patterns) -> Floats:
        log_odds = np.log(np.maximum(self._factors, 1e-300)) - self._log_quiet
        log_ratios = patterns.sums(log_odds, self._space.table.location) + self._log_quiet.sum()
        return np.exp(np.clip(log_ratios, -690, 300))

    def reweighed(self, sample: Sample) -> Reweighed:
        ratios, factors = self._ratios(sample.patterns), self._factors
        # A class that was not met may hold one more of the faults that grow, or one fewer of those that shrink.
        most_if_fewer = math.exp(min(self._log_quiet.clip(0).sum(), 300))
        largest = max(ratios.max() * factors.max(), min(ratios.max() / max(factors.min(), 1e-300), most_if_fewer))
        mean, variance = map(float, sample.mean(ratios))
        return Reweighed(mean, variance, float(sample.resolution * largest))

    def searched(self, failures: Sample, rate: float, stream: Hashes) -> Reweighed:
        """For failures of this `rate` per shot. A class with several faults that grow can come from nowhere.

        So the search is run at the new noise, for failures whose ratio is above any in the sample.
        """
        old, target, found = self._space, self._space.scaling.target, self.reweighed(failures)
        if not found.can_tell:
            return found
        space, ratios = old.with_scaling(old.scaling.times(self._factors)), self._ratios(failures.patterns)
        usual = failures.patterns.take(chosen(failures.weight * ratios, fan_out(branch(stream, 0), TRIAL_SHOTS)))
        core_size = usual.weight.mean() - space.noise(target).hazard.total
        top = common_scale(space, rate * found.mean, core_size)

        def log_draws(sets: Patterns) -> Floats:
            return old.log_chance(sets, target) - space.log_chance(sets, target) - math.log(failures.resolution * rate)

        def reaches(patterns: Patterns) -> Bools:
            return self._ratios(patterns) <= ratios.max()

        brief = Brief(usual, rate * found.mean, CHECK_DECODES, log_draws, top=top)
        findings = discover(space, brief, _failing_alone(space), None, 1, branch(stream, 1))
        listed = failures_within(findings.proposals(space, target), branch(stream, 2)).split(reaches)[1]
        walkers = round(max(WALKERS[1] / space.test.cost, WALKERS[0]))
        second, walked = tempered_estimate(space, walkers, branch(stream, 3))
        beyond = max(
            float(np.exp(listed.log_total).mean()),
            chance_beyond(space, reaches, findings, top, branch(stream, 4)),
            second.rate * float(np.mean(~reaches(walked))) if second else 0,
        )
        return found._replace(unseen=math.hypot(found.unseen, beyond / rate))


def _failing_alone(space: Space) -> Ints:
    effects = np.flatnonzero(space.effect_chance(space.scaling.target))
    return effects[space.test.sets_fail(Patterns.even(effects[:, None]))]
