"""The space of fault patterns that a run samples, and the noise on it at any scale."""

import copy
import functools
from dataclasses import dataclass

import numpy as np

from qecsplit.arrays import Bools, Floats, Hashes
from qecsplit.decoders.protocol import Decoder, IgnoresDetectors
from qecsplit.faults.scaling import Scaling
from qecsplit.faults.table import FaultTable
from qecsplit.sampling.failure import FailureTest
from qecsplit.sampling.moves.slide import Slide, prepare_slide
from qecsplit.sampling.moves.subregion import log_odds
from qecsplit.sampling.noise import Hazard, Outcomes, hazard_of, outcomes_among, overlaid, thickened
from qecsplit.sampling.patterns import Patterns


@dataclass(frozen=True)
class Noise:
    """The sampled faults at one scale."""

    scale: float
    rates: Floats

    @functools.cached_property
    def hazard(self) -> Hazard:
        return hazard_of(self.rates)

    @functools.cached_property
    def log_odds(self) -> Floats:
        return log_odds(self.rates)

    @functools.cached_property
    def log_quiet(self) -> float:
        """The log of the chance of no fault."""
        return float(np.log1p(-self.rates).sum())


class Space:
    """Faults that cannot change whether a shot fails are left out, which is exact; `completed` puts them back."""

    def __init__(
        self,
        table: FaultTable,
        scaling: Scaling,
        decoder: Decoder,
        name: str,
        postselected: Bools,
        observables: Bools,
        discarding: Bools,
        make_test: type[FailureTest] = FailureTest,
    ) -> None:
        self.full_table = table
        self.scaling = scaling
        relevant = np.ones(table.detectors, bool)
        if isinstance(decoder, IgnoresDetectors):
            relevant = decoder.relevant_detectors(observables | discarding) | postselected
        shown = np.concatenate([relevant, observables | discarding])
        self.table = table if shown.all() or make_test is not FailureTest else table.projected(shown)
        self.test = make_test(self.table, decoder, name, postselected, observables, discarding)
        self._visible = self.table.visible()
        self.outcomes, self._part = outcomes_among(self.table, self._visible)
        self._start_caches()

    def _start_caches(self) -> None:
        self.noise = functools.lru_cache(maxsize=4)(self._noise)
        self.effect_chance = functools.lru_cache(maxsize=4)(self._effect_chance)
        self.at = functools.lru_cache(maxsize=1)(self._at)
        self.origin: Space | None = None
        """The space whose `at` made this one."""

    def with_scaling(self, scaling: Scaling) -> "Space":
        """The same failures and the same slides, under other noise."""
        other = copy.copy(self)
        other.scaling, other.slide, other.slide_rates = scaling, self.slide, self.slide_rates
        other._start_caches()
        return other

    def _at(self, scale: float) -> "Space":
        """The same noise, with another scale as its target."""
        if scale == self.scaling.target:
            return self
        other = self.with_scaling(self.scaling.with_target(scale))
        other.origin = self
        return other

    def for_pruning(self) -> "Space":
        if (test := self.test.for_pruning()) is self.test:
            return self
        other = copy.copy(self)
        other.test = test
        return other

    def without_postselected(self, table: FaultTable, scaling: Scaling) -> "Space":
        """The same decoder and observables, for other faults, none of which fires a post-selected detector."""
        test, none = self.test, np.zeros_like(self.test.postselected)
        return Space(table, scaling, test.decoder, test.decoder_name, none, test.observables, test.discarding)

    def _noise(self, scale: float) -> Noise:
        return Noise(scale, self.scaling.rates(scale) * self._part)

    @functools.cached_property
    def _hidden_outcomes(self) -> Outcomes:
        return outcomes_among(self.table, ~self._visible)[0]

    @functools.cached_property
    def slide(self) -> Slide:
        return prepare_slide(self.test.effects, self.table.detectors, self.fault_chance(self.scaling.target))

    @functools.cached_property
    def slide_rates(self) -> Floats:
        """Those that `slide` is prepared for."""
        return self.noise(self.scaling.target).rates

    def fault_chance(self, scale: float) -> Floats:
        """The probability of each fault; 0 for those left out."""
        return self.scaling.rates(scale)[self.table.location] * self.table.share * self._visible

    def _effect_chance(self, scale: float) -> Floats:
        """The expected number of faults with each effect."""
        return np.bincount(self.table.effect, self.fault_chance(scale), self.table.effects.shape[0]).astype(float)

    def log_chance(self, sets: Patterns, scale: float) -> Floats:
        """For each set of effects, ln of the expected number of times that a shot holds it."""
        chance = self.effect_chance(scale)
        with np.errstate(divide="ignore"):
            return sets.sums(np.log(chance), np.arange(len(chance)))

    def effects_of(self, patterns: Patterns) -> Patterns:
        return Patterns(self.table.effect[patterns.faults * patterns.present()], patterns.weight).sorted()

    def draw(self, scale: float, streams: Hashes) -> Patterns:
        """An independent shot for each stream."""
        return thickened(Patterns.empty(len(streams)), self.outcomes, self.noise(scale).hazard, streams)

    def laid_on_noise(self, forced: Patterns, scale: float, streams: Hashes) -> tuple[Bools, Patterns]:
        """Each row's faults, in any order, in place of whatever a shot has at their locations.

        Gives the rows that take no location twice, and their patterns. If a row was drawn with probability q, it
        gives a pattern that holds it with q times the pattern's probability, over the chances of its faults.
        """
        return overlaid(self.draw(scale, streams), forced, self.table.location)

    def completed(self, patterns: Patterns, scale: float, streams: Hashes) -> Patterns:
        """The patterns with the faults that were left out drawn back in."""
        shown = self.noise(scale).rates
        hidden = np.where(self._part < 1 - 1e-12, (self.scaling.rates(scale) - shown) / (1 - shown), 0)
        return thickened(patterns, self._hidden_outcomes, hazard_of(hidden), streams)

    def without_hidden(self, patterns: Patterns) -> Patterns:
        """The inverse of `completed`."""
        keep = patterns.present()
        keep[keep] = self._visible[patterns.faults[keep]]
        return Patterns.from_flat(patterns.faults[keep], keep.sum(axis=1))

    def log_ratio(self, patterns: Patterns, scale: float, other: float) -> Floats:
        """ln of each pattern's probability at `other` over that at `scale`."""
        here, there = self.noise(scale), self.noise(other)
        return patterns.sums(there.log_odds - here.log_odds, self.table.location) + there.log_quiet - here.log_quiet

    def score(self, scale: float) -> Floats:
        """What a fault at each location adds to a pattern's d ln(probability) / d ln(scale)."""
        return self.scaling.growing(scale) / (1 - self.noise(scale).rates)
