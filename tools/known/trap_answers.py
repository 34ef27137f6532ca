"""The rate of a trap, from Stim and its decoder alone: a sum over the numbers of suspect and ordinary errors."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_MOST_ENUMERATED, _BATCH, _MOST_BATCHES = 5_000_000, 50_000, 100


class Answer(NamedTuple):
    rate: float
    stderr: float


class Errors(NamedTuple):
    """Independent mechanisms. A row of `symptoms` has the packed detectors, and then a byte for the observable."""

    chance: np.ndarray
    symptoms: np.ndarray

    @property
    def odds(self) -> np.ndarray:
        return self.chance / (1 - self.chance)

    def every_set(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The symptoms and the odds of each."""
        listed = itertools.chain.from_iterable(itertools.combinations(range(len(self.chance)), size))
        sets = np.fromiter(listed, int).reshape(math.comb(len(self.chance), size), size)
        return np.bitwise_xor.reduce(self.symptoms[sets], axis=1), self.odds[sets].prod(axis=1)

    def drawn_sets(self, size: int, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The symptoms of each, and a weight whose mean over any kind of set is the odds of that kind."""
        odds = self.odds
        sets = np.sort(generator.choice(len(odds), (_BATCH, size), p=odds / odds.sum()), axis=1)
        weight = odds.sum() ** size / math.factorial(size) * np.diff(sets, axis=1).all(axis=1)
        return np.bitwise_xor.reduce(self.symptoms[sets], axis=1), weight


Fails = Callable[[np.ndarray], np.ndarray]


@dataclass
class _Stratum:
    parts: tuple[tuple[Errors, int], tuple[Errors, int]]
    batches: int = 0
    failures: int = 0
    total: float = 0.0

    @property
    def sets(self) -> int:
        return math.prod(math.comb(len(errors.chance), size) for errors, size in self.parts)

    @property
    def ceiling(self) -> float:
        return math.prod(errors.odds.sum() ** size / math.factorial(size) for errors, size in self.parts)

    @property
    def variance(self) -> float:
        """With one failure more than were seen, so that a stratum that showed none is not taken as certain."""
        return (self.failures + 1) * (self.ceiling / (self.batches * _BATCH)) ** 2

    def enumerated(self, fails: Fails) -> float:
        (first, first_odds), (second, second_odds) = (errors.every_set(size) for errors, size in self.parts)
        symptoms = (first[:, None] ^ second).reshape(-1, first.shape[1])
        return float(np.outer(first_odds, second_odds).ravel() @ fails(symptoms))

    def sample(self, fails: Fails, generator: np.random.Generator) -> None:
        (first, first_weight), (second, second_weight) = (one.drawn_sets(size, generator) for one, size in self.parts)
        weights = (first_weight * second_weight)[fails(first ^ second)]
        self.batches, self.failures = self.batches + 1, self.failures + np.count_nonzero(weights)
        self.total += weights.sum() / _BATCH


def by_strata(suspect: Errors, ordinary: Errors, fails: Fails, corrected: int, rel_error: float) -> Answer:
    """The decoder is known to correct up to `corrected` ordinary errors. Strata that are left out add to the error."""
    generator, exact, left_out, sampled = np.random.default_rng(1), 0.0, 0.0, list[_Stratum]()
    strata = [_Stratum(((suspect, few), (ordinary, many))) for few in range(5) for many in range(12)]

    def rate() -> float:
        return exact + sum(one.total / one.batches for one in sampled)

    for stratum in sorted(strata[corrected + 1 :], key=lambda one: -one.ceiling):
        if not stratum.sets or stratum.ceiling < rel_error * rate() / 30:
            left_out += stratum.ceiling * bool(stratum.sets)
        elif stratum.sets <= _MOST_ENUMERATED:
            exact += stratum.enumerated(fails)
        else:
            stratum.sample(fails, generator)
            sampled.append(stratum)
    for _ in range(_MOST_BATCHES):
        if sum(one.variance for one in sampled) <= (rel_error * rate()) ** 2:
            break
        max(sampled, key=lambda one: one.variance / one.batches).sample(fails, generator)
    quiet = float(np.prod(1 - suspect.chance) * np.prod(1 - ordinary.chance))
    return Answer(float(quiet * rate()), quiet * math.sqrt(sum(one.variance for one in sampled) + left_out**2))
