"""A small population sent down the ladder first, to learn how to space and step the real ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes, Ints
from qecsplit.sampling.confinement import Confined
from qecsplit.sampling.metropolis import MOVES, Metropolis, Mix, Walks
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.population import Population, carried, even_population, resampled, walked
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import branch

Within = Callable[[Patterns], Bools]
"""The patterns that a ladder keeps to. One that has more faults than such a pattern must be among them too."""

STEPS = 4
"""Of a walker on a rung."""
WIDEST_STEP = math.log(3)
"""Of any ladder, in ln(scale)."""
THINNING_LOSS = 1.35
"""-ln of the share of thinned copies that should still fail."""
_LOSS_IF_RANDOM = 2.3  # every step pays for the decoder's own variance, so fewer are better
_REWEIGHTING_SPREAD = 0.6  # the standard deviation of ln(weight) in one step
_THINNING_PRICE = 0.65  # variance, or its worth in decodes, for each factor e that the rate falls


def default_shares(thins: bool) -> tuple[float, ...]:
    """Thinning renews the faults itself, and leaves the moves little but sliding the core."""
    return Mix.shares_of(slide=0.8, subregion=0.1, bv=0.1) if thins else Mix.shares_of(slide=0.4, subregion=0.3, bv=0.3)


def slides_in_burst(core_size: float, spare: float) -> int:
    """Most slides move a spare fault and need no decode of their own. A burst should touch the core once or twice."""
    return round(1.5 * (1 + spare / max(core_size, 1)))


def settling_moves(space: Space, scale: float, core_size: float) -> Metropolis:
    burst = slides_in_burst(core_size, space.noise(scale).hazard.total)
    return Metropolis(space, scale, Mix(default_shares(True), 1 / max(core_size, 2), burst=burst))


def step_above(space: Space, scale: float) -> float:
    """In ln(scale), to a rung that is drawn afresh: 1.4 standard deviations of the number of faults suit BAR."""
    return min(1.4 / math.sqrt(space.noise(scale).hazard.total + 1), WIDEST_STEP)


def mixed(population: Population, moves: Walks, thins: bool, streams: Hashes) -> tuple[Population, Ints]:
    """The samples of a rung, and each chain's move counters.

    Thinning pays a decode for each sample, so it gets only the last state. Reweighting is free, and gets them all.
    """
    return walked(population, moves, *((1, STEPS - 1) if thins else (STEPS, 1)), streams)


@dataclass(frozen=True)
class FailureProfile:
    """What failures are like at one scale."""

    core_size: float
    """How many of a failure's faults it cannot lose: -d ln(survival) / d ln(scale) under thinning."""
    spare_variance: float
    """The variance of the number of spare faults: those that do not matter."""
    remaining: float
    """The share of the noise that is left at the end of the ladder."""
    thinning_loss: float

    @property
    def thins(self) -> bool:
        """Whether one more step of thinning adds less variance than it takes off reweighting all the rest."""
        log_variance = self.spare_variance * (1 - self.remaining) ** 2
        saved = math.exp(min(log_variance, 50)) * self.spare_variance * (1 - self.remaining**2)
        return saved > _THINNING_PRICE * self.core_size

    def width(self, downward: bool) -> float:
        """A good step, in ln(scale)."""
        if downward and self.thins:
            return min(self.thinning_loss / self.core_size, WIDEST_STEP)
        return min(
            _REWEIGHTING_SPREAD / math.sqrt(self.spare_variance + 0.25), WIDEST_STEP if downward else WIDEST_STEP / 2
        )

    def copies(self, scale: float, to: float) -> int:
        """Enough that a little more than one survives."""
        if to > scale or not self.thins:
            return 0
        most = 2 * math.exp(self.thinning_loss)
        return round(min(1.25 * (scale / to) ** self.core_size, most))

    @property
    def burst(self) -> int:
        return slides_in_burst(self.core_size, self.spare_variance)


@dataclass(frozen=True)
class Pilot:
    """The pilot's findings at falling scales. They are rough, and never enter an estimate."""

    space: Space
    scales: Floats
    log_rates: Floats
    core_size: Floats
    weight_variance: Floats
    acceptance: Floats
    """By move."""
    lightest: Patterns
    """The walkers at the last scale."""

    def _at(self, values: Floats, scale: float) -> float:
        return float(np.interp(-math.log(scale), -np.log(self.scales), values))

    def log_rate(self, scale: float) -> float:
        return self._at(self.log_rates, scale)

    def profile(self, scale: float) -> FailureProfile:
        core_size, variance = self._at(self.core_size, scale), self._at(self.weight_variance, scale)
        return _profile(self.space, scale, float(self.scales[-1]), core_size, variance)

    def with_known(self, log_known: Floats) -> "Pilot":
        """Allowing for failures that it may have missed, which have these rates at its scales."""
        share = np.exp(log_known - np.logaddexp(log_known, self.log_rates))
        slope = np.maximum(np.gradient(log_known, np.log(self.scales)), 1)
        log_rates = np.minimum(np.maximum(self.log_rates, log_known), self.log_rates.max())
        return replace(self, log_rates=log_rates, core_size=self.core_size + share * (slope - self.core_size))


def _profile(space: Space, scale: float, end: float, core_size: float, weight_variance: float) -> FailureProfile:
    expected = float(np.sum(space.noise(scale).rates * space.scaling.growing(scale) ** 2))
    # Post-selection discards the shots with spare faults that it can see.
    spare_variance = min(expected, weight_variance) if space.test.can_discard else expected
    loss = _LOSS_IF_RANDOM if space.test.is_random else THINNING_LOSS
    return FailureProfile(core_size, spare_variance, min(end / scale, 1), loss)


def _weight_variance(space: Space, population: Population, scale: float) -> float:
    return float(np.var(population.patterns.sums(space.scaling.growing(scale), space.table.location)))


def stepped(
    space: Space,
    population: Population,
    profile: FailureProfile,
    scales: tuple[float, float],
    streams: Hashes,
    within: Within | None = None,
) -> tuple[Population, Population, Ints]:
    """With the usual moves: the samples at the first scale, what they become at the second, and the move counters."""
    mix = Mix(default_shares(profile.thins), 1 / max(profile.core_size, 2), burst=profile.burst)
    moves = Metropolis(space, scales[0], mix)
    samples, counters = mixed(
        population, Confined(within, moves) if within else moves, profile.thins, branch(streams, 0)
    )
    moved = carried(space, samples, *scales, profile.copies(*scales), branch(streams, 1))
    return samples, moved.split(within)[0] if within else moved, counters


def run_pilot(
    space: Space,
    failing: Patterns,
    scale: float,
    log_rate: float,
    end: float,
    walkers: int,
    stream: Hashes,
    within: Within | None = None,
) -> Pilot:
    """Go down to `end` from patterns that fail at `scale`."""
    population = resampled(even_population(failing, np.array([log_rate]), failing.size), walkers, stream)
    core_size, variance = 3.0, _weight_variance(space, population, scale)
    seen: list[tuple[float, float, float, float]] = []
    counters = np.zeros((len(MOVES), 3), np.int64)
    attempt = 0
    while scale > end:
        attempt += 1
        streams, profile = branch(stream, attempt), _profile(space, scale, end, core_size, variance)
        to = max(scale * math.exp(-profile.width(downward=True)), end)
        samples, moved, new_counters = stepped(space, population, profile, (scale, to), streams, within)
        survival = np.mean(moved.log_weight > -np.inf)
        if not survival:
            core_size *= 2
            continue
        log_loss = -math.log(survival) if profile.thins else float(samples.log_total[0] - moved.log_total[0])
        trust = min(math.log(scale / to) / profile.width(downward=True), 1) * (0.5 if seen else 1)
        core_size += trust * (max(log_loss / math.log(scale / to), 0.5) - core_size)
        variance += 0.5 * (_weight_variance(space, samples, scale) - variance)
        seen.append((scale, float(population.log_total[0]), core_size, variance))
        population, scale = resampled(moved, walkers, branch(streams, 2)), to
        counters += new_counters[0]
    seen.append((scale, float(population.log_total[0]), core_size, variance))
    scales, log_rates, core_sizes, variances = map(np.array, zip(*seen, strict=True))
    acceptance = (counters[:, 2] + 1) / (counters[:, 0] + 3)
    return Pilot(space, scales, log_rates, core_sizes, variances, acceptance, population.patterns)
